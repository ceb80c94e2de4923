"""Solve the paper's kind of slot: multicast in one band, with all APs in sync.

`solve_groups` reduces the problem (`reduction.py`), calls a back end (`native/`, `relaxed.py` or
`gurobi.py`), and scores the weights on the full problem. Each back end is imported when it is first
used, to keep the start-up short.

If the APs have circuit power, the back end is called several times, with different APs on
(`switching.py`). Only Gurobi has the circuit power in its own programs.
"""

import math
import time
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simstn.optim.slot.power import control_power
from simstn.optim.slot.reduction import ReducedProblem, reduce_problem
from simstn.optim.slot.solution import SlotSolution
from simstn.optim.slot.switching import ApSearch, has_circuit_power
from simstn.optim.slot.tuning import DEFAULT_TUNING, Tuning
from simstn.support.arrays import Bools, Complexes, Floats
from simstn.support.errors import SimstnWarning
from simstn.world.scoring import score
from simstn.world.slot import SlotProblem

# cvxpy ignores the caller's effort. Its solves are slow, so it gets few trials of sets of APs.
_CVXPY_SWITCHING_EFFORT = 0.25

# This is for a trial of a set of APs that is of no use unless it serves everyone. Admission control
# would take most of its time, and seldom finds room for all the users who were left out.
_FULL_SERVICE_TUNING = DEFAULT_TUNING.updated(chooses_users=False)


class _BackEndResult(NamedTuple):
    """What a back end found. All fields but the first are as in `SlotSolution`, where given."""

    weights: Complexes  # (groups, dimensions) of the reduced problem
    solver_s: float | None = None
    gap: float | None = None
    prices: Floats | None = None


def solve_groups(
    problem: SlotProblem,
    method: str,
    effort: float,
    start: Complexes | None,
    clusters: Bools | None,
    time_limit_s: float = math.inf,
) -> SlotSolution:
    """Solve a problem without `bands` and `ap_sync`. The arguments are those of `solve_slot`."""
    if method == "gurobi":
        return _solve_once(problem, method, effort, start, clusters, time_limit_s)
    if not has_circuit_power(problem):
        return _solve_for_most_users(problem, method, effort, start, clusters)
    if method == "cvxpy":
        effort = _CVXPY_SWITCHING_EFFORT
    return _solve_and_switch(problem, method, effort, start, clusters)


def _solve_once(
    problem: SlotProblem,
    method: str,
    effort: float,
    start: Complexes | None,
    clusters: Bools | None,
    time_limit_s: float = math.inf,
    tuning: Tuning | None = None,
) -> SlotSolution:
    """Reduce the problem, call a back end, and score its weights."""
    began_s = time.perf_counter()
    reduced = reduce_problem(problem, clusters)
    if method != "gurobi" and has_circuit_power(problem):
        # This keeps the solver's penalties, and so its choice of users, as without circuit power.
        reduced = replace(reduced, ap_circuit_power_w=np.zeros(len(problem.ap_node)))
    reduced_start = None if start is None else reduced.project(start)

    if not len(reduced.users):
        result = _BackEndResult(weights=np.zeros((0, 0), dtype=complex))
    elif method == "gurobi":
        result = _solve_with_gurobi(reduced, reduced_start, time_limit_s)
    elif method == "cvxpy":
        result = _solve_with_cvxpy(reduced, reduced_start)
    else:
        result = _solve_natively(reduced, reduced_start, effort, len(problem.user_group), tuning)
    beamformers = reduced.expand(result.weights)

    if method != "native" and reduced_start is not None and len(reduced.users):
        # These two begin with every AP sending, and may end far worse than their start.
        feasible_start = reduced.expand(control_power(reduced, reduced_start))
        if score(problem, feasible_start).rank < score(problem, beamformers).rank:
            beamformers = feasible_start

    return SlotSolution(
        **vars(score(problem, beamformers)),
        beamformers=beamformers,
        method=method,
        solver_s=time.perf_counter() - began_s if result.solver_s is None else result.solver_s,
        hit_time_limit=result.gap is not None,
        gap=result.gap,
        prices=result.prices,
    )


def _solve_for_most_users(
    problem: SlotProblem,
    method: str,
    effort: float,
    start: Complexes | None,
    clusters: Bools | None,
) -> SlotSolution:
    """Solve a slot so that it serves at least as many users as it would with ideal amplifiers.

    The efficiencies do not change who can be served. But they lead the search along another path,
    which in an overloaded slot may end with fewer users.
    """
    began_s = time.perf_counter()
    solution = _solve_once(problem, method, effort, start, clusters)
    efficiency = problem.ap_amplifier_efficiency
    if efficiency is None or (efficiency == 1).all():
        return solution

    ideal_problem = problem.updated(ap_amplifier_efficiency=None)
    if solution.served.sum() < len(reduce_problem(ideal_problem, clusters).users):
        ideal = _solve_once(ideal_problem, method, effort, start, clusters)
        if ideal.served.sum() > solution.served.sum():
            rescored = replace(ideal, **vars(score(problem, ideal.beamformers)))
            adapted = _solve_once(problem, method, effort, ideal.beamformers, clusters)
            solution = min(adapted, rescored, key=lambda candidate: candidate.rank)
    return replace(solution, solver_s=time.perf_counter() - began_s)


def _solve_and_switch(
    problem: SlotProblem,
    method: str,
    effort: float,
    start: Complexes | None,
    clusters: Bools | None,
) -> SlotSolution:
    """Run a back end on several sets of APs, and return the best solution."""
    began_s = time.perf_counter()
    if clusters is None:
        clusters = np.ones((len(problem.group_content), len(problem.ap_node)), dtype=bool)

    def solve_on(is_on: Bools, effort: float, start: Complexes) -> SlotSolution:
        return _solve_once(problem, method, effort, start, clusters & is_on)

    def solve_on_all(effort: float) -> SlotSolution:
        return _solve_for_most_users(problem, method, effort, start, clusters)

    def make_trial(is_on: Bools) -> SlotSolution:
        tuning = _FULL_SERVICE_TUNING if search.serves_everyone else None
        return _solve_once(problem, method, 0, None, clusters & is_on, tuning=tuning)

    def switch(effort: float) -> None:
        """Make the trials, which are quick solves. Solve the best set again at the full effort."""
        if search.improve(effort) and effort > 0:
            search.record(search.is_on, solve_on(search.is_on, effort, search.best.beamformers))

    # A higher effort first does all that effort 1 does, so that it never ends worse.
    first_effort = min(effort, 1)
    search = ApSearch(problem, clusters, solve_on_all(first_effort), make_trial)
    if start is not None:
        on_in_start = search.on_for(score(problem, start))
        if not on_in_start.all():
            search.record(on_in_start, solve_on(on_in_start, first_effort, start))
    switch(first_effort)

    if effort > first_effort:
        search.record(np.ones_like(search.is_on), solve_on_all(effort))
        search.record(search.is_on, solve_on(search.is_on, effort, search.best.beamformers))
        switch(effort)
    return replace(search.best, solver_s=time.perf_counter() - began_s)


def _solve_natively(
    problem: ReducedProblem,
    start: Complexes | None,
    effort: float,
    all_users: int,
    tuning: Tuning | None,
) -> _BackEndResult:
    """Run the native solver. `all_users` counts the users of the full problem, for the prices."""
    from simstn.optim.slot.native.schedule import search
    from simstn.optim.slot.native.solver import NativeSolver

    solver = NativeSolver(problem, start, tuning)
    weights = search(solver, effort)
    prices = np.zeros(all_users)
    prices[problem.users] = solver.state.price
    return _BackEndResult(weights, prices=prices)


def _solve_with_cvxpy(problem: ReducedProblem, start: Complexes | None) -> _BackEndResult:
    from simstn.optim.slot import relaxed

    return _BackEndResult(relaxed.solve(problem, start))


def _solve_with_gurobi(
    problem: ReducedProblem, start: Complexes | None, time_limit_s: float
) -> _BackEndResult:
    """Run Gurobi, and warn the caller of `solve_slot` if it reached its time limit."""
    from simstn.optim.slot import gurobi

    weights, solver_s, gap = gurobi.solve(problem, start, time_limit_s)
    if gap is not None:
        warnings.warn(
            f"Gurobi reached its time limit of {time_limit_s:g} s {_describe_gap(gap)}; this is "
            "its best so far. Raise time_limit_s for a better one.",
            SimstnWarning,
            stacklevel=5,
        )
    return _BackEndResult(weights, solver_s=solver_s, gap=gap)


def _describe_gap(gap: float) -> str:
    if not math.isfinite(gap):
        return "before it had a gap to report"
    # Python shows a repeated warning only once. With one digit, most solves of a run repeat one.
    rounded = float(f"{gap:.1g}")
    return f"at a gap of about {100 * rounded:g}%"
