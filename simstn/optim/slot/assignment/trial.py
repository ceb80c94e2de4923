"""Solve a plan exactly, with the native solver. That is a *trial* of the plan."""

import sys
from typing import NamedTuple

import numpy as np

from simstn.optim.slot.assignment.antenna_copies import AntennaCopies
from simstn.optim.slot.assignment.arrays import NO_RESOURCE, Plan
from simstn.optim.slot.assignment.fixed import FixedAssignment, fix_assignment
from simstn.optim.slot.assignment.resources import Resources
from simstn.optim.slot.native import overload
from simstn.optim.slot.native.schedule import search
from simstn.optim.slot.native.solver import NativeSolver
from simstn.optim.slot.tuning import DEFAULT_TUNING
from simstn.support.arrays import Complexes

# Tiles know nothing of bands. A large slot is kept quick by the small clusters of `fixed.py`.
_TUNING = DEFAULT_TUNING.updated(tile_max_users=sys.maxsize)
# The native search over phases needs `AntennaCopies`. They are made up to so many dimensions.
_MOST_COPIES = 64
# With more bands than this, the streams of a large slot have large clusters, and a native descent
# would take minutes. The clusters are then left to the price model.
_MOST_BANDS_FOR_LARGE_DESCENT = 4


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
    if resources.is_large:
        return _large_trial(resources, plan)
    fixed = fix_assignment(resources, plan)
    solver = NativeSolver(fixed.problem, fixed.start, _TUNING)
    solver.state.admitted[:] = plan.has_resource[fixed.order]
    solver.make_feasible()
    if chooses_users and not solver.serves_everyone:
        overload.choose_users(solver, is_quick=True)
        solver.restore_best()
    _descend(solver)
    return _result(resources, fixed, solver, solver.state.weights)


def _large_trial(resources: Resources, plan: Plan) -> Trial:
    """Make a quick trial of a large slot, on narrow clusters and without admission control."""
    fixed = fix_assignment(resources, plan, is_narrow=True)
    solver = NativeSolver(fixed.problem, fixed.start, _TUNING)
    if np.count_nonzero(~plan.has_resource) > _TUNING.whole_readmitted_users:
        solver.state.admitted[:] = plan.has_resource[fixed.order]
    solver.make_feasible(may_overload=False)
    is_overloaded = solver.best_served < solver.served
    if is_overloaded or len(resources.noise) <= _MOST_BANDS_FOR_LARGE_DESCENT:
        _descend(solver)
    return _result(resources, fixed, solver, solver.state.weights)


def full_trial(resources: Resources, plan: Plan, effort: float) -> Trial:
    """Run the whole native search from a plan."""
    fixed = fix_assignment(resources, plan)
    band_count = len(resources.noise)
    if fixed.problem.not_hearing is not None and fixed.start.shape[1] * band_count <= _MOST_COPIES:
        copies = AntennaCopies(fixed.problem, fixed.user_band)
        solver = NativeSolver(copies.problem, copies.spread(fixed.start), _TUNING)
        return _result(resources, fixed, solver, copies.gather(search(solver, effort)))

    solver = NativeSolver(fixed.problem, fixed.start, _TUNING)
    if fixed.problem.not_hearing is not None:
        # The search would judge whom a start serves as if all its streams shared one band.
        solver.has_start = False
        solver.state.admitted[:] = plan.has_resource[fixed.order]
    return _result(resources, fixed, solver, search(solver, effort))


def _descend(solver: NativeSolver) -> None:
    """Take the solved state to a local optimum within all limits."""
    style = _TUNING.quick_descent if solver.has_many_aps else _TUNING.full_descent
    solver.make_pass(solver.problem.finite_rho, style, perturbations=0)
    solver.restore_best()


def _result(
    resources: Resources, fixed: FixedAssignment, solver: NativeSolver, weights: Complexes
) -> Trial:
    """Read the solver's state, whose weights on the slot's dimensions are `weights`."""
    slot = resources.reduced
    state = solver.state
    place = fixed.order.argsort()  # where each user of the slot is in the solver's arrays
    is_served = state.admitted[place] > 0
    noise = resources.noise[fixed.user_band[place]]
    ap_factor = state.limit_factor[: len(slot.ap_node)]
    node_factor = state.limit_factor[len(slot.ap_node) + slot.ap_node]
    plan = Plan(
        resource=np.where(is_served, fixed.user_resource, NO_RESOURCE),
        wish=fixed.user_resource,
        weights=weights[fixed.user_stream] * is_served[:, None],
        price=state.price[place] * is_served / noise,
        power_price=np.maximum(ap_factor * node_factor, 1.0),
    )
    billed_mbps = float(np.vdot(state.cluster, slot.billed_mbps))
    return Trial(plan, solver.served, solver.power_w + slot.finite_rho * billed_mbps)
