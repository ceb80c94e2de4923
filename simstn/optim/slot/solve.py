"""Solve one slot: find the clusters and the weights of least cost (the paper's Algorithm 2).

`solve_slot` is the one way into the solvers. It checks the arguments, and takes up to two steps:

1. It finds the best multicast solution. With one band and all APs in sync, that is the paper's
   problem (`back_ends.py`). Otherwise each user must also be given a band and a set of APs that are
   in sync (`assignment/`).
2. For NOMA or rate splitting, it improves on that solution (`superposition/`).
"""

import math
import time
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from simstn.optim.slot.back_ends import solve_groups
from simstn.optim.slot.one_band import in_band, is_one_band_in_sync
from simstn.optim.slot.solution import SlotSolution
from simstn.support.errors import InputError, suggest
from simstn.world.group_weights import held_streams
from simstn.world.slot import SlotProblem

_METHODS = ("native", "cvxpy", "gurobi")
_ACCESSES = ("multicast", "noma", "rate-splitting")
_HIGHEST_EFFORT = 1000


def solve_slot(
    problem: SlotProblem,
    method: str = "native",
    *,
    access: str = "multicast",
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

    With several `bands`, or with APs that are not in sync, the solver also gives each user a band
    and a set of APs that are in sync. A group may then get its content in several streams.

    If not all users can be served, the solver serves as many as it can find room for. The problem
    is not convex, so the result is a local optimum. It always keeps the power and backhaul limits.

    Args:
        problem: The slot.
        method: The back end. "native" is simstn's own fast solver. "gurobi" solves the paper's
            mixed-integer programs, and needs gurobipy. "cvxpy" solves their convex relaxations.
        access: With "multicast", each user decodes one stream. With "noma", it may first decode and
            remove the streams of other groups. With "rate-splitting", it may also decode common
            streams, which carry parts of several contents. Neither of these serves fewer users than
            multicast, nor costs more for as many.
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
        InputError: If an argument has the wrong type, shape or range. Also if the method is not
            "native", with several bands, APs that are not in sync, or another access.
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
    _check_arguments(problem, method, access, effort, time_limit_s)
    start_streams = held_streams(start)
    group_count = len(problem.group_content)
    start = _checked_array("start", start, complex, (group_count, len(problem.antenna_ap)))
    clusters = _checked_array("clusters", clusters, bool, (group_count, len(problem.ap_node)))

    began_s = time.perf_counter()
    if is_one_band_in_sync(problem):
        solution = solve_groups(in_band(problem), method, effort, start, clusters, time_limit_s)
        if access == "multicast":
            return solution
    else:
        from simstn.optim.slot.assignment import assign_and_solve

        solution = assign_and_solve(problem, effort, start, start_streams, clusters)
    if access != "multicast":
        from simstn.optim.slot.superposition import superpose

        solution = superpose(problem, access, solution, effort, start_streams, clusters)
    return replace(solution, solver_s=time.perf_counter() - began_s)


def _check_arguments(
    problem: object, method: str, access: str, effort: float, time_limit_s: float
) -> None:
    """Raise InputError for a bad argument. The comparisons are written so that NaN fails them."""
    if not isinstance(problem, SlotProblem):
        raise InputError("solve_slot takes a SlotProblem; read a file with SlotProblem.load(path).")
    if method not in _METHODS:
        raise InputError(f"There is no solver {method!r}. {suggest(str(method), _METHODS)}")
    if access not in _ACCESSES:
        raise InputError(f"There is no access {access!r}. {suggest(str(access), _ACCESSES)}")
    if method != "native" and (access != "multicast" or not is_one_band_in_sync(problem)):
        form = "APs that are not in sync (ap_sync)" if problem.band_count == 1 else "several bands"
        form = form if access == "multicast" else f"the access {access!r}"
        raise InputError(f'The solver {method!r} does not handle {form}. Use "native".')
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
