"""Solve a plan exactly, with the native solver. That is a *trial* of the plan."""

import sys
from typing import NamedTuple

import numpy as np

from simstn.optim.slot.assignment.arrays import NO_RESOURCE, Plan
from simstn.optim.slot.assignment.fixed import FixedAssignment, fix_assignment
from simstn.optim.slot.assignment.resources import Resources
from simstn.optim.slot.native import overload
from simstn.optim.slot.native.schedule import search
from simstn.optim.slot.native.solver import NativeSolver
from simstn.optim.slot.tuning import DEFAULT_TUNING

# Tiles know nothing of bands. A large slot is kept quick by the small clusters of `fixed.py`.
_TUNING = DEFAULT_TUNING.updated(tile_max_users=sys.maxsize)


class Trial(NamedTuple):
    """A plan that keeps every limit, and serves every user who has a resource in it.

    Attributes:
        plan: The plan, with exact weights and prices.
        served: The number of users that it serves.
        cost: Its cost, without circuit power.
    """

    plan: Plan
    served: int
    cost: float

    @property
    def rank(self) -> tuple[int, float]:
        """A key by which the best trial comes first."""
        return (-self.served, self.cost)


def quick_trial(resources: Resources, plan: Plan, chooses_users: bool) -> Trial:
    """Solve a plan's beamformers, and take its clusters to the next local optimum.

    With `chooses_users`, admission control follows if somebody is left out.
    """
    fixed = fix_assignment(resources, plan, is_narrow=resources.is_large)
    solver = NativeSolver(fixed.problem, fixed.start, _TUNING)
    has_resource = plan.has_resource[fixed.order]
    # Admission control is too slow for a large slot. There, a few more users are simply tried.
    if not resources.is_large or (~has_resource).sum() > _TUNING.whole_readmitted_users:
        solver.state.admitted[:] = has_resource
    solver.make_feasible()
    if chooses_users and not resources.is_large and not solver.serves_everyone:
        overload.choose_users(solver, is_quick=True)
        solver.restore_best()
    style = _TUNING.quick_descent if solver.has_many_aps else _TUNING.full_descent
    solver.descend(fixed.problem.finite_rho, style)
    solver.restore_best()
    return _result(resources, fixed, solver)


def full_trial(resources: Resources, plan: Plan, effort: float) -> Trial:
    """Run the whole native search from a plan."""
    fixed = fix_assignment(resources, plan)
    solver = NativeSolver(fixed.problem, fixed.start, _TUNING)
    search(solver, effort)
    return _result(resources, fixed, solver)


def _result(resources: Resources, fixed: FixedAssignment, solver: NativeSolver) -> Trial:
    """Read the solver's state."""
    slot = resources.reduced
    state = solver.state
    place = fixed.order.argsort()  # where each user of the slot is in the solver's arrays
    is_served = state.admitted[place] > 0
    noise = resources.noise[resources.band[fixed.user_resource]]
    ap_factor = state.limit_factor[: len(slot.ap_node)]
    node_factor = state.limit_factor[len(slot.ap_node) + slot.ap_node]
    plan = Plan(
        resource=np.where(is_served, fixed.user_resource, NO_RESOURCE),
        weights=state.weights[fixed.user_stream] * is_served[:, None],
        price=state.price[place] * is_served / noise,
        power_price=np.maximum(ap_factor * node_factor, 1.0),
    )
    billed_mbps = float(np.vdot(state.cluster, slot.billed_mbps))
    return Trial(plan, solver.served, solver.power_w + slot.finite_rho * billed_mbps)
