"""The way into this package: search the assignments, and switch APs off where that pays."""

import numpy as np

from simstn.optim.slot.assignment.arrays import Plan, empty_plan
from simstn.optim.slot.assignment.fixed import streams_of_plan
from simstn.optim.slot.assignment.resources import Resources, list_resources
from simstn.optim.slot.assignment.search import AssignmentSearch
from simstn.optim.slot.assignment.starts import plan_of_start
from simstn.optim.slot.back_ends import solve_groups
from simstn.optim.slot.one_band import in_best_band, in_pooled_band
from simstn.optim.slot.solution import SlotSolution, solution_of
from simstn.optim.slot.switching import ApSearch, has_circuit_power
from simstn.support.arrays import Bools, Complexes
from simstn.world.scoring import details_of
from simstn.world.slot import SlotProblem
from simstn.world.streams import StreamSet


def assign_and_solve(
    problem: SlotProblem,
    effort: float,
    start: Complexes | None,
    start_streams: StreamSet | None,
    clusters: Bools | None,
) -> SlotSolution:
    """Solve a slot with several bands, or with APs that are not in sync, by multicast.

    Args:
        problem: The slot.
        effort: As for `solve_slot`.
        start: Weights (groups, antennas) to start from.
        start_streams: Streams to start from. They take the place of `start`.
        clusters: Boolean array (groups, APs) of the APs that may send to each group, or None.
    """
    solution = _solve(problem, effort, start, start_streams, clusters)
    if not has_circuit_power(problem):
        return solution
    if clusters is None:
        clusters = np.ones((len(problem.group_content), len(problem.ap_node)), dtype=bool)

    def solve_on(is_on: Bools, effort: float = 0) -> SlotSolution:
        return _solve(problem, effort, None, details_of(switching.best).streams, clusters & is_on)

    switching = ApSearch(in_best_band(problem), clusters, solution, solve_on)
    if start is not None:
        sends = np.bincount(problem.antenna_ap, start.any(axis=0), len(problem.ap_node)) > 0
        is_on = sends | (problem.ap_circuit_power_w == 0)
        if not is_on.all():
            switching.record(is_on, _solve(problem, 0, start, start_streams, clusters & is_on))
    switching.improve(effort)
    if switching.best is not solution and effort > 0:
        switching.record(switching.is_on, solve_on(switching.is_on, effort))
    return switching.best


def _solve(
    problem: SlotProblem,
    effort: float,
    start: Complexes | None,
    start_streams: StreamSet | None,
    clusters: Bools | None,
) -> SlotSolution:
    """Solve a slot without regard to its circuit power."""
    resources = list_resources(problem, clusters)
    if start is None and start_streams is None and resources.is_large:
        # The tiles of the native solver find good clusters far sooner than this search would.
        relaxed = in_pooled_band(problem).updated(ap_circuit_power_w=None)
        start = solve_groups(relaxed, "native", min(effort, 1), None, clusters).beamformers
    plan = find_plan(problem, resources, effort, start, start_streams)
    return solution_of(problem, streams_of_plan(problem, resources, plan))


def find_plan(
    problem: SlotProblem,
    resources: Resources,
    effort: float,
    start: Complexes | None,
    start_streams: StreamSet | None,
) -> Plan:
    """Return the best plan that the search finds on some resources, with its dual variables."""
    if not len(resources.reduced.users):
        return empty_plan(resources)
    first_plan = plan_of_start(problem, resources, start, start_streams)
    return AssignmentSearch(resources).run(first_plan, effort)
