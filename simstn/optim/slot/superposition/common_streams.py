"""The moves of rate splitting that add a stream. `split.py` then chooses its rates.

A *common* stream takes a part of several flows, and is decoded first. A *private* stream takes a
part of one flow, and is decoded last.
"""

from collections.abc import Iterator

import numpy as np

from simstn.optim.slot.superposition.decoding import repaired
from simstn.optim.slot.superposition.estimates import estimate_decoding, priced_power
from simstn.optim.slot.superposition.plan import Plan
from simstn.optim.slot.superposition.search import Search
from simstn.optim.slot.superposition.split import with_best_split
from simstn.support.arrays import Bools

# A new stream begins with this share of the rates.
_FIRST_SHARE = 0.25
# A new stream is only tried if the interference that it could avoid costs this many least gains.
_LEAST_PROMISE = 20
# `add_streams` ends after this many new streams in a row have failed.
_MOST_FAILURES = 6


def improve_split(search: Search) -> bool:
    """Choose the best plan's split again. Say whether that helped."""
    return search.offer(with_best_split(search, search.best))


def add_streams(search: Search) -> bool:
    """Add streams to the best plan for as long as that pays. Say whether it did."""
    has_improved = False
    tried: set[tuple[object, ...]] = set()
    failures = 0
    while search.may_go_on and failures < _MOST_FAILURES:
        candidate = _next_candidate(search, tried)
        if candidate is None:
            break
        if candidate.is_overloaded:
            continue
        candidate = repaired(search, candidate, np.inf)
        if candidate.is_feasible:
            candidate = with_best_split(search, candidate)
        if search.offer(candidate):
            has_improved = True
            failures = 0
        else:
            failures += 1
    return has_improved


def _next_candidate(search: Search, tried: set[tuple[object, ...]]) -> Plan | None:
    """Return the most promising plan with a new stream that has not been tried, and note it."""
    plan = search.best
    ideas = sorted(_ideas(plan), key=lambda idea: -idea[0])
    for promise_w, kind, streams in ideas:
        key = (kind, *(tuple(np.flatnonzero(plan.parts_mbps[stream])) for stream in streams))
        if promise_w < _LEAST_PROMISE * search.least_gain_w:
            break
        if key not in tried:
            tried.add(key)
            if kind == "common":
                return with_common_stream(plan, streams)
            cluster = plan.cluster[streams[0]]
            if kind == "cached":
                cluster = plan.permitted[streams[0]] & (plan.billed_mbps[streams[0]] == 0)
            return _with_private_stream(plan, streams[0], cluster)
    return None


def _ideas(plan: Plan) -> Iterator[tuple[float, str, list[int]]]:
    network = plan.network
    relief_w = estimate_decoding(plan).relief_w
    stream_w = priced_power(plan)
    step_share = plan.price * plan.decodes
    step_share = step_share / step_share.sum(axis=1, keepdims=True).clip(min=1e-300)
    foreign_w = step_share * ~plan.wanted * stream_w[:, None]
    coupling_w = (relief_w + foreign_w) @ plan.wanted.T
    coupling_w = coupling_w + coupling_w.T
    for first, second in np.argwhere(np.triu(plan.same_band)).tolist():
        if plan.sync[first] != plan.sync[second]:
            continue
        if plan.carries[first].keys() & plan.carries[second].keys():
            continue
        extra_mbps = plan.billed_mbps[first] @ (plan.cluster[second] & ~plan.cluster[first])
        extra_mbps += plan.billed_mbps[second] @ (plan.cluster[first] & ~plan.cluster[second])
        promise_w = coupling_w[first, second] - _FIRST_SHARE * network.rho * extra_mbps
        yield promise_w, "common", [first, second]
    for stream in range(len(plan.band)):
        yield foreign_w[stream].sum(), "private", [stream]
        free = plan.permitted[stream] & (plan.billed_mbps[stream] == 0)
        gain = (network.gain[plan.wanted[stream]] @ free).min() * network.band_gain[
            plan.band[stream]
        ]
        if gain > 0:
            saving_w = network.rho * plan.billed_mbps[stream] @ plan.cluster[stream]
            alone_w = np.log1p(plan.target[stream]) / gain
            yield _FIRST_SHARE * (saving_w - alone_w), "cached", [stream]


def with_common_stream(plan: Plan, streams: list[int]) -> Plan:
    """Return the plan with a part of these streams in a common one, which all their APs send."""
    parts_mbps = plan.parts_mbps.copy()
    common_mbps = _FIRST_SHARE * parts_mbps[streams].sum(axis=0)
    parts_mbps[streams] *= 1 - _FIRST_SHARE
    decodes = plan.decodes.copy()
    decodes[streams] &= ~plan.wanted[streams].any(axis=0)
    plan = plan.changed(parts_mbps=parts_mbps).with_decodes(decodes)
    cluster = plan.cluster[streams].any(axis=0)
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
    return plan.with_stream(private_mbps, plan.band[stream], plan.sync[stream], cluster, False)
