"""Solve a plan exactly, with the native solver. That is a *trial* of the plan."""

from typing import NamedTuple

import numpy as np

from simstn.optim.slot.assignment.arrays import NO_RESOURCE, Plan
from simstn.optim.slot.assignment.fixed import FixedAssignment
from simstn.optim.slot.assignment.resources import Resources
from simstn.optim.slot.native import overload
from simstn.optim.slot.native.schedule import search
from simstn.optim.slot.native.solver import NativeSolver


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
    fixed, solver = _solver_for(resources, plan)
    if solver.tiling:
        search(solver, effort=0)
        return _result(fixed, solver)

    tuning = solver.tuning
    style = tuning.quick_descent if solver.has_many_aps else tuning.full_descent
    solver.state.admitted[:] = plan.resource[fixed.order] != NO_RESOURCE
    solver.make_feasible()
    if chooses_users and not solver.serves_everyone:
        overload.choose_users(solver, is_quick=True)
        solver.restore_best()
    solver.descend(fixed.problem.finite_rho, style)
    solver.restore_best()
    return _result(fixed, solver)


def full_trial(resources: Resources, plan: Plan, effort: float) -> Trial:
    """Run the whole native search from a plan."""
    fixed, solver = _solver_for(resources, plan)
    search(solver, effort)
    return _result(fixed, solver)


def _solver_for(resources: Resources, plan: Plan) -> tuple[FixedAssignment, NativeSolver]:
    """Return a solver that starts from a plan. Users who are left out get their best resource."""
    has_resource = plan.resource != NO_RESOURCE
    user_resource = np.where(has_resource, plan.resource, resources.alone_w.argmin(axis=1))
    fixed = FixedAssignment(resources, user_resource)
    return fixed, NativeSolver(fixed.problem, fixed.to_streams(plan.weights, has_resource))


def _result(fixed: FixedAssignment, solver: NativeSolver) -> Trial:
    """Read the solver's state."""
    resources = fixed.resources
    slot = resources.reduced
    state = solver.state
    is_served = np.zeros(len(fixed.order), dtype=bool)
    is_served[fixed.order] = state.admitted
    price = np.zeros(len(fixed.order))
    price[fixed.order] = state.price
    ap_factor = state.limit_factor[: len(slot.ap_node)]
    node_factor = state.limit_factor[len(slot.ap_node) + slot.ap_node]
    plan = Plan(
        resource=np.where(is_served, fixed.user_resource, NO_RESOURCE),
        weights=fixed.from_streams(state.weights) * is_served[:, None],
        price=price * is_served / resources.noise[resources.band[fixed.user_resource]],
        power_price=np.maximum(ap_factor * node_factor, 1.0),
    )
    billed_mbps = float(np.vdot(state.cluster, slot.billed_mbps))
    return Trial(plan, solver.served, solver.power_w + slot.finite_rho * billed_mbps)
