"""The moves that change which APs send.

The native solver's descent finds the clusters for a given decoding. But some clusters only work
with another decoding, as when two streams are to share one satellite beam. So the other moves here
change both at once.
"""

from collections.abc import Iterator

import numpy as np

from simstn.optim.slot.superposition.decoding import repaired
from simstn.optim.slot.superposition.plan import Plan
from simstn.optim.slot.superposition.search import Search


def improve_clusters(search: Search, perturbations: int = 0) -> bool:
    """Search the clusters for the best plan's decoding. Say whether that helped."""
    return search.may_go_on and search.offer(search.solve_clusters(search.best, perturbations))


def drop_aps(search: Search) -> bool:
    """Try to save backhaul or circuit power with new steps. Say whether that helped."""
    has_improved = False
    for ap in np.flatnonzero(search.best.network.reduced.ap_circuit_power_w).tolist():
        for candidate in _switched(search.best, ap):
            has_improved |= _attempt(search, candidate)
    if search.best.network.rho > 0:
        for stream, ap in np.argwhere(search.best.cluster * search.best.billed_mbps).tolist():
            for candidate in _dropped(search.best, stream, ap):
                has_improved |= _attempt(search, candidate)
    return has_improved


def _attempt(search: Search, plan: Plan) -> bool:
    return search.may_go_on and search.offer(repaired(search, plan, search.best.cost.total))


def _dropped(plan: Plan, stream: int, ap: int) -> Iterator[Plan]:
    """Yield the plan in which an AP does not send a stream, if its other APs might do without."""
    cluster = plan.cluster.copy()
    cluster[stream, ap] = False
    candidate = plan.changed(cluster=cluster)
    saving_w = plan.backhaul_cost - candidate.backhaul_cost
    if _alone_w(candidate, stream) < saving_w + plan.cost.power_w:
        yield candidate


def _switched(plan: Plan, ap: int) -> Iterator[Plan]:
    """Yield the plan with an AP switched off, or on. A stream that loses it gets another."""
    is_on = plan.is_on.copy()
    is_on[ap] = not is_on[ap]
    candidate = plan.changed(is_on=is_on)
    if not candidate.permitted.any(axis=1).all():
        return
    cluster = plan.cluster & is_on
    for stream in np.flatnonzero(plan.cluster[:, ap]).tolist():
        worst_gain = plan.network.gain[plan.wanted[stream]].min(axis=0)
        cluster[stream, (worst_gain * candidate.permitted[stream]).argmax()] = True
    yield candidate.changed(cluster=cluster)


def _alone_w(plan: Plan, stream: int) -> float:
    """Return the power that a stream's weakest user would need without any interference."""
    network = plan.network
    gain = network.gain[plan.wanted[stream]] @ plan.cluster[stream]
    least_gain = float(gain.min() * network.band_gain[plan.band[stream]])
    return float(plan.target[stream]) / least_gain if least_gain > 0 else np.inf
