"""The move that changes which of two streams comes first.

Single steps cannot reverse the order of two streams, since each step on the way would cost more.
The prices also underrate a new step that the other streams would adapt to. So this move forces an
order, and only then lets the steps settle.
"""

import numpy as np

from simstn.optim.slot.superposition.decoding import improve_decoding, repaired, restarted
from simstn.optim.slot.superposition.estimates import interference_cost
from simstn.optim.slot.superposition.plan import Plan
from simstn.optim.slot.superposition.search import Search
from simstn.support.arrays import Bools

# Two streams are only reordered if what they pay for each other is this share of the cost.
_LEAST_INTERFERENCE_SHARE = 0.05
# The steps are only left to settle if the new order needs at most this many times the power.
_MOST_POWER_FACTOR = 3.0


def reorder_streams(search: Search) -> bool:
    """Try other orders for the pairs of streams that disturb each other most. Say if one paid."""
    plan = search.best
    interference_w = interference_cost(plan) @ plan.wanted.T
    mutual_w = (interference_w + interference_w.T) * plan.same_band
    least_w = _LEAST_INTERFERENCE_SHARE * plan.cost.total
    pairs = np.argwhere(mutual_w > least_w).tolist()
    pairs.sort(key=lambda pair: -mutual_w[pair[0], pair[1]])

    ceiling = plan.backhaul_cost + _MOST_POWER_FACTOR * (plan.cost.total - plan.backhaul_cost)
    for first, second in pairs:
        for candidate in _forced_orders(plan, first, second):
            if not search.may_go_on:
                return False
            if search.explore(repaired(search, candidate, ceiling), improve_decoding):
                return True
    return False


def _forced_orders(plan: Plan, first: int, second: int) -> list[Plan]:
    """Return plans in which the second stream's users decode the first, or no longer do so."""
    decodes = plan.decodes.copy()
    if (decodes[first] & plan.wanted[second] & ~plan.wanted[first]).any():
        decodes[first] &= ~plan.wanted[second]
        return [restarted(plan.with_decodes(decodes))]
    decodes[first] |= plan.wanted[second]
    if plan.turn[first] < plan.turn[second]:
        return [_in_order(plan, plan.turn.argsort().tolist(), decodes)]
    early = [stream for stream in plan.turn.argsort().tolist() if stream != first]
    early.insert(early.index(second), first)
    late = [stream for stream in plan.turn.argsort().tolist() if stream != second]
    late.insert(late.index(first) + 1, second)
    orders = [early] if early == late else [early, late]
    return [_in_order(plan, order, decodes) for order in orders]


def _in_order(plan: Plan, order: list[int], decodes: Bools) -> Plan:
    turn = np.argsort(order).astype(float)
    return restarted(plan.changed(turn=turn).with_decodes(decodes))
