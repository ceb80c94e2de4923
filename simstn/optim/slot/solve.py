"""Solve one slot: find the clusters and the weights of least cost (the paper's Algorithm 2).

`solve_slot` is the one way into the three back ends. It checks the arguments, reduces the problem
(`reduction.py`), calls a back end (`native/`, `relaxed.py` or `gurobi.py`), and scores the weights
on the full problem. Each back end is imported when it is first used, to keep the start-up short.

If the APs have circuit power, the back end is called several times, with different APs on
(`switching.py`). Only Gurobi has the circuit power in its own programs.
"""

import math
import time
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simstn.optim.slot.power import control_power
from simstn.optim.slot.reduction import ReducedProblem, reduce_problem
from simstn.optim.slot.switching import ApSearch, has_circuit_power
from simstn.optim.slot.tuning import DEFAULT_TUNING, Tuning
from simstn.support.arrays import Bools, Complexes, Floats
from simstn.support.errors import InputError, SimstnWarning, suggest
from simstn.world.scoring import Score, score
from simstn.world.slot import SlotProblem

_METHODS = ("native", "cvxpy", "gurobi")
_HIGHEST_EFFORT = 1000

# cvxpy ignores the caller's effort. Its solves are slow, so it gets few trials of sets of APs.
_CVXPY_SWITCHING_EFFORT = 0.25

# This is for a trial of a set of APs that is of no use unless it serves everyone. Admission control
# would take most of its time, and seldom finds room for all the users who were left out.
_FULL_SERVICE_TUNING = DEFAULT_TUNING.updated(chooses_users=False)


@dataclass(frozen=True, eq=False)
class SlotSolution(Score):
    """The weights that `solve_slot` found for a slot, together with their `Score`.

    Attributes:
        beamformers: Complex array (groups, antennas) of the weights w, in sqrt(W). They are exactly
            zero outside a group's cluster.
        method: The back end that found them: "native", "cvxpy" or "gurobi".
        solver_s: The wall-clock time of the solve, in seconds. For Gurobi, it is only the time
            spent inside Gurobi.
        hit_time_limit: Whether Gurobi stopped at its time limit.
        gap: If Gurobi stopped at its time limit, the relative optimality gap of its last
            program, or infinity if it had none yet. Otherwise None.
        prices: Array (users,) of the dual variable of each user's SINR constraint, in W. If that
            user's noise rose by 1%, the least consumed power would rise by about 1% of this value.
            It is None unless the method is "native" and some user is within reach.
        sinr: Array (users,) of each user's SINR, as a ratio. It is 0 for a user without a group.
        served: Boolean array (users,), true where the SINR meets its target.
        clusters: Boolean array (groups, APs), true where the AP sends to the group.
        power_w: The transmit power of all APs together, in W.
        ap_power_w: Array (APs,) of each AP's transmit power, in W.
        consumed_w: The power that the APs consume, in W, with amplifier losses and circuits.
        backhaul_mbps: The total rate of the streams that the nodes must fetch, in Mbit/s.
        peer_mbps: The part of `backhaul_mbps` that comes from neighbours' caches, in Mbit/s.
        cost: `consumed_w` plus rho times backhaul, or the backhaul alone if rho is infinite.
            `peer_mbps` counts at the problem's `peer_price`.
        pairs_sent: The number of (content, AP) pairs that are sent.
        pairs_cached: How many of those pairs come from the cache of the AP's node.
        violations: A phrase for each broken power or backhaul limit. `solve_slot` breaks none.

    Example:
        The user needs an SINR of 4, and its power gain is 4, so the least power is 1 W. That power
        is proportional to the noise, so the user's price is 1 W too.

        >>> import simstn
        >>> problem = simstn.SlotProblem(
        ...     channel=[[2.0]], noise_w=1.0, antenna_ap=[0], ap_node=[0],
        ...     user_group=[0], group_content=[0], sinr_target=[4.0], rate_mbps=[3.0],
        ...     cached=[[False]], rho=2.0,
        ...     ap_power_w=[10], node_power_w=[10], node_backhaul_mbps=[5],
        ... )
        >>> solution = simstn.solve_slot(problem)
        >>> round(solution.power_w, 3), solution.backhaul_mbps, round(solution.cost, 3)
        (1.0, 3.0, 7.0)
        >>> solution.prices.round(3).tolist()
        [1.0]
    """

    beamformers: Complexes
    method: str
    solver_s: float
    hit_time_limit: bool
    gap: float | None = None
    prices: Floats | None = None


class _BackEndResult(NamedTuple):
    """What a back end found. All fields but the first are as in `SlotSolution`, where given."""

    weights: Complexes  # (groups, dimensions) of the reduced problem
    solver_s: float | None = None
    gap: float | None = None
    prices: Floats | None = None


def solve_slot(
    problem: SlotProblem,
    method: str = "native",
    *,
    effort: float = 1.0,
    start: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
    time_limit_s: float = math.inf,
) -> SlotSolution:
    """Choose the clusters and the weights that serve a slot's users at the least cost.

    This is the problem of Algorithm 2 in Yuan, Sun and Peng (2024)::

        minimise     consumed power + rho backhaul
        subject to   SINR_n >= target_n   for each user n
                     the power limit of each AP and of each node
                     the backhaul limit of each node

    The consumed power is the transmit power, unless the problem gives the APs an amplifier
    efficiency or a circuit power. An AP is then switched off where that pays, but not if fewer
    users would be served. Circuit power makes a solve take several times as long.

    If not all users can be served, the solver serves as many as it can find room for. The problem
    is not convex, so the result is a local optimum. It always keeps the power and backhaul limits.

    Args:
        problem: The slot.
        method: The back end. "native" is simstn's own fast solver. "gurobi" solves the paper's
            mixed-integer programs, and needs gurobipy. "cvxpy" solves their convex relaxations.
        effort: How long the native solver searches, from 0 to 1000. At 0 it stops at the first
            local optimum. The other back ends ignore it.
        start: Complex array (groups, antennas) of weights to start from, in sqrt(W). They need not
            be feasible. The native solver takes over their clusters and phases, and solves the
            beamformers again. So it may end slightly worse than a start that was very good.
        clusters: Boolean array (groups, APs). Only the APs that are marked may send to each group.
            By default, all may.
        time_limit_s: The time limit for Gurobi, in seconds. At the limit, it returns its best
            solution so far, with a warning. The other back ends ignore it.

    Returns:
        The weights, with the SINR, power, backhaul and cost that they give.

    Raises:
        InputError: If an argument has the wrong type, shape or range.
        SolverError: If the back end is not installed, has no licence for the problem, or fails.

    Example:
        One user hears two APs, of which only the weaker one has the content in its cache. While
        backhaul is free, both send. At 5 W per Mbit/s, it is cheaper to use the weaker one alone.

        >>> import simstn
        >>> problem = simstn.SlotProblem(
        ...     channel=[[1.0, 2.0]], noise_w=1.0, antenna_ap=[0, 1], ap_node=[0, 1],
        ...     user_group=[0], group_content=[0], sinr_target=[4.0], rate_mbps=[1.0],
        ...     cached=[[True, False]], rho=0.0,
        ...     ap_power_w=[10, 10], node_power_w=[10, 10], node_backhaul_mbps=[5, 5],
        ... )
        >>> solution = simstn.solve_slot(problem)
        >>> solution.clusters.tolist(), round(solution.power_w, 3)
        ([[True, True]], 0.8)
        >>> solution = simstn.solve_slot(problem.updated(rho=5.0))
        >>> solution.clusters.tolist(), round(solution.power_w, 3)
        ([[True, False]], 4.0)
    """
    _check_arguments(problem, method, effort, time_limit_s)
    group_count = len(problem.group_content)
    start = _checked_array("start", start, complex, (group_count, len(problem.antenna_ap)))
    clusters = _checked_array("clusters", clusters, bool, (group_count, len(problem.ap_node)))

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
            stacklevel=4,
        )
    return _BackEndResult(weights, solver_s=solver_s, gap=gap)


def _describe_gap(gap: float) -> str:
    if not math.isfinite(gap):
        return "before it had a gap to report"
    # Python shows a repeated warning only once. With one digit, most solves of a run repeat one.
    rounded = float(f"{gap:.1g}")
    return f"at a gap of about {100 * rounded:g}%"


def _check_arguments(problem: object, method: str, effort: float, time_limit_s: float) -> None:
    """Raise InputError for a bad argument. The comparisons are written so that NaN fails them."""
    if not isinstance(problem, SlotProblem):
        raise InputError("solve_slot takes a SlotProblem; read a file with SlotProblem.load(path).")
    if method not in _METHODS:
        raise InputError(f"There is no solver {method!r}. {suggest(str(method), _METHODS)}")
    if not 0 <= effort <= _HIGHEST_EFFORT:
        raise InputError(f"effort = {effort}: it must be from 0 to {_HIGHEST_EFFORT}.")
    if not time_limit_s > 0:
        raise InputError(f"time_limit_s = {time_limit_s}: it must be above 0.")


def _checked_array(
    name: str, values: ArrayLike | None, dtype: type, shape: tuple[int, int]
) -> np.ndarray | None:
    """Return an optional argument as an array. Raise InputError unless it is finite and fits."""
    if values is None:
        return None
    array: np.ndarray = np.asarray(values, dtype=dtype)
    if array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"{name} has shape {array.shape}; it must be {shape}, and finite.")
    return array
