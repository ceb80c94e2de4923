"""The moves that change which APs send.

The native solver's descent finds the clusters for a given decoding. But some clusters only work
with another decoding, as when two streams are to share one satellite beam. So the other moves here
change the clusters, and then let `repaired` change the decoding.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simstn.optim.slot.native.arrays import NO_AP
from simstn.optim.slot.native.group import LEAST_GAIN
from simstn.optim.slot.superposition.decoding import repaired
from simstn.optim.slot.superposition.estimates import priced_power
from simstn.optim.slot.superposition.plan import Plan
from simstn.optim.slot.superposition.search import Search

# `replace_aps` ends after this many moves in a row have failed.
_MOST_FAILURES = 6


class Replacement(NamedTuple):
    """A move in which one AP leaves a stream's cluster, and another may join it."""

    stream: int
    leaving: int
    joining: int  # or NO_AP

    def applied_to(self, plan: Plan) -> Plan:
        """Return the plan after this move."""
        cluster = plan.cluster.copy()
        cluster[self.stream, self.leaving] = False
        if self.joining != NO_AP:
            cluster[self.stream, self.joining] = True
        return plan.changed(cluster=cluster)


def improve_clusters(search: Search) -> bool:
    """Search the clusters for the best plan's decoding. Say whether that helped."""
    return search.may_go_on and search.offer(search.solve_clusters(search.best))


def replace_aps(search: Search) -> bool:
    """Drop or replace APs of the best plan, with new steps as needed. Say whether that helped."""
    has_improved = False
    tried: set[Replacement] = set()
    while search.may_go_on:
        plan = search.best
        saving_w = replacements(plan)
        moves = [move for move in saving_w if saving_w[move] > search.least_gain_w]
        for move in [move for move in moves if move not in tried][:_MOST_FAILURES]:
            tried.add(move)
            if _attempt(search, move.applied_to(plan)):
                has_improved = True
                break
        else:
            break
    return has_improved


def replacements(plan: Plan) -> dict[Replacement, float]:
    """Return the moves that take an AP which needs backhaul out of a cluster, the best first.

    Each has the watts that it would save if superposition could remove all of the stream's
    interference. Of the APs that could join, only the best is listed.
    """
    network = plan.network
    stream_w = priced_power(plan)
    backhaul_w = network.rho * plan.billed_mbps
    room_mbps = plan.room_mbps[network.reduced.ap_node]
    saving_w = {}
    for stream, leaving in np.argwhere(plan.cluster & (plan.charge_mbps > 0)).tolist():
        staying = plan.cluster[stream].copy()
        staying[leaving] = False
        gain = network.gain[plan.wanted[stream]] * network.band_gain[plan.band[stream]]
        staying_gain = gain @ staying + LEAST_GAIN
        alone_w = plan.target[stream] / staying_gain.min()
        freed_w = stream_w[stream] + backhaul_w[stream, leaving]
        saving_w[Replacement(stream, leaving, NO_AP)] = freed_w - alone_w

        same_node = network.reduced.ap_node == network.reduced.ap_node[leaving]
        has_room = same_node | (plan.charge_mbps[stream] <= room_mbps)
        may_join = np.flatnonzero(plan.permitted[stream] & ~plan.cluster[stream] & has_room)
        if len(may_join):
            least_gain = (staying_gain[:, None] + gain[:, may_join]).min(axis=0)
            cost_w = plan.target[stream] / least_gain + backhaul_w[stream, may_join]
            joining = int(may_join[cost_w.argmin()])
            saving_w[Replacement(stream, leaving, joining)] = freed_w - cost_w.min()
    return dict(sorted(saving_w.items(), key=lambda entry: -entry[1]))


def switch_aps(search: Search) -> bool:
    """Try to switch each AP with circuit power off. Say whether that helped."""
    has_improved = False
    circuit_w = search.best.network.reduced.ap_circuit_power_w
    sent_w = (np.abs(search.best.weights) ** 2).sum(axis=0)
    ap_w = search.best.network.reduced.ap_dimensions @ sent_w
    for ap in (ap_w - circuit_w).argsort(kind="stable").tolist():
        if circuit_w[ap] > 0 and search.best.is_on[ap]:
            for candidate in _switched_off(search.best, ap):
                has_improved |= _attempt(search, candidate)
    return has_improved


def _switched_off(plan: Plan, ap: int) -> Iterator[Plan]:
    """Yield the plan with an AP off, if its streams can do without it or find other APs."""
    is_on = plan.is_on.copy()
    is_on[ap] = False
    streams = np.flatnonzero(plan.cluster[:, ap]).tolist()
    plan = plan.changed(is_on=is_on, cluster=plan.cluster & is_on)
    for stream in streams:
        gain = plan.network.gain[plan.wanted[stream]]
        weakest_user = (gain @ plan.cluster[stream]).argmin()
        usable_gain = gain[weakest_user] * (plan.has_room(stream) | plan.cluster[stream])
        if not usable_gain.any():
            return
        plan = plan.with_sender(stream, int(usable_gain.argmax()))
    yield plan


def _attempt(search: Search, plan: Plan) -> bool:
    return search.may_go_on and search.offer(repaired(search, plan, search.best.cost.total))
