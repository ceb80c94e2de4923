"""The moves of rate splitting that add a stream. `split.py` then chooses its rates.

A *common* stream takes a part of several flows, and is decoded first. A *private* stream takes a
part of one flow, and is decoded last.
"""

import enum
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simstn.optim.slot.superposition.decoding import repaired
from simstn.optim.slot.superposition.estimates import interference_cost
from simstn.optim.slot.superposition.plan import Plan
from simstn.optim.slot.superposition.search import Search
from simstn.optim.slot.superposition.split import with_best_split
from simstn.support.arrays import Bools, Floats

# A new stream begins with this share of the rates.
_FIRST_SHARE = 0.25
# A new stream is only tried if the interference that it could avoid costs this many least gains.
_LEAST_SAVING = 20
# `add_streams` ends after this many new streams in a row have failed.
_MOST_FAILURES = 4
# Common streams are considered for this many pairs of streams, which disturb each other most.
_MOST_PAIRS = 12


class _Kind(enum.Enum):
    COMMON = enum.auto()
    PRIVATE = enum.auto()  # from the same APs, so that other users need to decode less
    CACHED = enum.auto()  # a private stream from only the APs that need no backhaul for it


class _NewStream(NamedTuple):
    """A move in which a new stream takes over a part of some others."""

    kind: _Kind
    sources: tuple[int, ...]

    def applied_to(self, plan: Plan) -> Plan:
        """Return the plan after this move."""
        if self.kind is _Kind.COMMON:
            return _with_common_stream(plan, list(self.sources))
        (stream,) = self.sources
        is_cached = self.kind is _Kind.CACHED
        cluster = _unbilled_aps(plan, stream) if is_cached else plan.cluster[stream]
        return _with_private_stream(plan, stream, cluster)


def improve_split(search: Search) -> bool:
    """Choose the best plan's split again. Say whether that helped."""
    return search.offer(with_best_split(search, search.best))


def add_streams(search: Search) -> bool:
    """Add streams to the best plan for as long as that pays. Say whether it did."""
    has_improved = False
    tried: set[_NewStream] = set()
    while search.may_go_on:
        plan = search.best
        expected_w = _expected_savings(plan)
        least_w = _LEAST_SAVING * search.least_gain_w
        moves = [move for move in expected_w if expected_w[move] > least_w and move not in tried]
        moves.sort(key=lambda move: -expected_w[move])
        for move in moves[:_MOST_FAILURES]:
            tried.add(move)
            if _attempt(search, move.applied_to(plan)):
                has_improved = True
                break
        else:
            break
    return has_improved


def _attempt(search: Search, plan: Plan) -> bool:
    if plan.is_overloaded or not search.may_go_on:
        return False
    plan = repaired(search, plan, math.inf)
    return plan.is_feasible and search.offer(with_best_split(search, plan))


def _expected_savings(plan: Plan) -> dict[_NewStream, float]:
    """Return each new stream that could be tried, with a rough figure for the watts at stake."""
    interference_w = interference_cost(plan)
    expected_w = dict(_common_savings(plan, interference_w @ plan.wanted.T))

    network = plan.network
    for stream, reaching_w in enumerate((interference_w * plan.decodes).sum(axis=1).tolist()):
        expected_w[_NewStream(_Kind.PRIVATE, (stream,))] = reaching_w
        gain = (network.gain[plan.wanted[stream]] @ _unbilled_aps(plan, stream)).min()
        if gain > 0:
            backhaul_w = network.rho * plan.billed_mbps[stream] @ plan.cluster[stream]
            # At a low rate, the SINR target grows in proportion to the rate.
            alone_w = math.log1p(plan.target[stream]) / gain / network.band_gain[plan.band[stream]]
            expected_w[_NewStream(_Kind.CACHED, (stream,))] = _FIRST_SHARE * (backhaul_w - alone_w)
    return expected_w


def _common_savings(plan: Plan, interference_w: Floats) -> Iterator[tuple[_NewStream, float]]:
    """Yield common streams for two streams, and for all that are in one band and in sync.

    `interference_w` (streams, streams) is what the first stream pays for the users of the second.
    """
    sources: list[list[int]] = []
    may_share = plan.same_band & (plan.sync[:, None] == plan.sync)
    mutual_w = (interference_w + interference_w.T) * may_share
    sources += np.argwhere(np.triu(mutual_w) > 0).tolist()
    sources.sort(key=lambda pair: -mutual_w[pair[0], pair[1]])
    del sources[_MOST_PAIRS:]
    for stream in np.unique(may_share.argmax(axis=1)).tolist():
        partners = np.flatnonzero(may_share[stream]).tolist()
        if len(partners) > 1 and stream < partners[0]:
            sources.append([stream, *partners])

    for streams in sources:
        contents = [content for stream in streams for content in plan.carries[stream]]
        flow_count = np.count_nonzero(plan.parts_mbps[streams].any(axis=0))
        if len(set(contents)) == flow_count:  # Two flows of one content must stay apart.
            cluster = plan.cluster[streams]
            new_senders = cluster.any(axis=0) & ~cluster
            more_mbps = _FIRST_SHARE * np.vdot(plan.billed_mbps[streams], new_senders)
            saving_w = interference_w[streams][:, streams].sum() - plan.network.rho * more_mbps
            yield _NewStream(_Kind.COMMON, tuple(streams)), saving_w


def _unbilled_aps(plan: Plan, stream: int) -> Bools:
    """Return (APs,): true where the AP may send a stream, and its backhaul would cost nothing."""
    return plan.permitted[stream] & (plan.billed_mbps[stream] == 0)


def _with_common_stream(plan: Plan, streams: list[int]) -> Plan:
    """Return the plan with a part of these streams in a common one, which all their APs send.

    The users of these streams no longer decode each other's.
    """
    parts_mbps = plan.parts_mbps.copy()
    common_mbps = _FIRST_SHARE * parts_mbps[streams].sum(axis=0)
    parts_mbps[streams] *= 1 - _FIRST_SHARE
    decodes = plan.decodes.copy()
    decodes[streams] &= ~plan.wanted[streams].any(axis=0)
    plan = plan.changed(parts_mbps=parts_mbps).with_decodes(decodes)
    cluster = plan.cluster[streams].sum(axis=0) > 0
    first = streams[0]
    return plan.with_stream(common_mbps, plan.band[first], plan.sync[first], cluster, is_first=True)


def _with_private_stream(plan: Plan, stream: int, cluster: Bools) -> Plan:
    """Return the plan with a part of a stream's largest flow in a new stream from these APs."""
    flow = plan.parts_mbps[stream].argmax()
    private_mbps = np.zeros(len(plan.flow_group))
    private_mbps[flow] = _FIRST_SHARE * plan.parts_mbps[stream, flow]
    parts_mbps = plan.parts_mbps.copy()
    parts_mbps[stream] -= private_mbps
    plan = plan.changed(parts_mbps=parts_mbps)
    band = plan.band[stream]
    return plan.with_stream(private_mbps, band, plan.sync[stream], cluster, is_first=False)
