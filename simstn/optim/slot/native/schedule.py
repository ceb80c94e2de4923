"""The top of the native solver: the stages of a search, and how many of them an effort buys.

The first unit of effort takes a slot through these stages:

1. Find clusters on which the users can be served, and descend from them at a low rho.
2. If some users had to be left out, choose whom to serve (`overload.py`).
3. Raise rho in steps, with a descent at each.
4. Make a pass at the problem's own rho.
5. Search the phases (`phases.py`).

Each further unit repeats the exchanges of stage 2, and stages 4 and 5, with other random numbers. A
large network goes through the stages one tile at a time.
"""

import math
from functools import partial

import numpy as np

from simstn.optim.slot.native import overload
from simstn.optim.slot.native.arrays import State
from simstn.optim.slot.native.phases import admit_by_phases, groups_to_search, search_phases
from simstn.optim.slot.native.solver import NativeSolver
from simstn.optim.slot.native.tile_search import TileSearch, rho_for_tiles
from simstn.optim.slot.reduction import ReducedProblem
from simstn.optim.slot.tiles import Tiling
from simstn.optim.slot.tuning import DescentStyle, Tuning
from simstn.support.arrays import Complexes


def search(solver: NativeSolver, effort: float) -> Complexes:
    """Search with this effort, and return the best weights (groups, dimensions)."""
    if solver.tiling:
        _search_tiles(solver, solver.tiling, int(effort))
        return solver.state.weights
    if solver.has_start:
        overload.admit_as_in_start(solver)
    _search_whole(solver, effort)
    return solver.state.weights


def _search_whole(solver: NativeSolver, effort: float) -> None:
    """Search a network without cutting it into tiles, and leave the best solution in its state."""
    style = _first_round(solver, min(effort, 1))
    for round_number in range(1, math.ceil(effort)):
        _later_round(solver, min(effort - round_number, 1), round_number, style)


def _first_round(solver: NativeSolver, effort: float) -> DescentStyle:
    """Spend up to one unit of effort. Return the style of descent that suits the slot."""
    tuning = solver.tuning
    is_quick = effort < tuning.full_descent_effort
    style = tuning.quick_descent if solver.has_many_aps and is_quick else tuning.full_descent

    rho = _descend_at_low_rho(solver, is_quick)
    if not solver.serves_everyone:
        if tuning.chooses_users:
            rho = overload.choose_users(solver, is_quick)
        if not is_quick:
            overload.exchange_users(solver, effort, round_number=0)
        solver.restore_best()

    perturbations = 0
    if not solver.serves_everyone:  # With the backhaul full, a perturbation can seldom be repaired.
        style = tuning.short_descent
    elif not is_quick or not solver.has_many_aps:
        perturbations = _perturbations(solver, effort, 0)

    if _backhaul_dominates(solver):
        _raise_rho(solver, rho, math.inf, style, perturbations)
        perturbations = 0
    else:
        _raise_rho(solver, rho, solver.problem.finite_rho, style, perturbations)
    _pass_from_best(solver, style, perturbations)
    if effort == 1:
        _improve_phases(solver, 0, style)
    return style


def _later_round(
    solver: NativeSolver, effort: float, round_number: int, style: DescentStyle
) -> None:
    """Spend up to one more unit of effort on the best solution."""
    overload.exchange_users(solver, effort, round_number)
    _pass_from_best(solver, style, _perturbations(solver, effort, round_number))
    if effort == 1:
        _improve_phases(solver, round_number, style)


def _perturbations(solver: NativeSolver, effort: float, round_number: int) -> int:
    """Return the number of perturbations of a pass. A very large slot gets none at first."""
    tuning = solver.tuning
    problem = solver.problem
    size_share = min(1.0, tuning.full_search_size / problem.channel.size)
    if round_number > 0:
        return round(effort * math.ceil(tuning.perturbations * size_share))
    user_share = solver.share_for_users(tuning.full_search_users)
    return int(effort * round(tuning.perturbations * user_share * size_share**2))


def _pass_from_best(solver: NativeSolver, style: DescentStyle, perturbations: int) -> None:
    """Make a pass from the best solution at the problem's own rho, and go to the new best."""
    solver.restore_best()
    solver.make_pass(solver.problem.finite_rho, style, perturbations)
    solver.restore_best()


# Raising rho


def _descend_at_low_rho(solver: NativeSolver, is_quick: bool) -> float:
    """Make the state feasible, and descend if it then serves everyone. Return the rho of that.

    At a high rho, a descent would strip each cluster as soon as it could. The other contents would
    then have no room left to shrink theirs. A start has good clusters already, so it gets the
    problem's own rho at once.
    """
    tuning = solver.tuning
    solver.make_feasible()
    rho = solver.problem.finite_rho
    if not solver.has_start:
        share = tuning.quick_first_stream_share if is_quick else tuning.first_stream_share
        rho = min(rho, share * solver.power_w / solver.stream_mbps)

    # If this is a solution within all limits, the pass at the same rho can do the whole descent.
    pass_suffices = solver.best_served == solver.served and rho == solver.problem.finite_rho
    if solver.serves_everyone and not (is_quick and pass_suffices):
        solver.descend(rho, tuning.quick_descent if solver.has_many_aps else tuning.full_descent)
    return rho


def _backhaul_dominates(solver: NativeSolver) -> bool:
    """Say whether one stream costs far more than the state's power, at the problem's own rho.

    All such rhos get the very same search, up to the highest rho that makes a difference. Each then
    takes the best of the same solutions, so that their answers lie on one trade-off curve.
    """
    stream_cost_w = solver.problem.finite_rho * solver.stream_mbps
    return stream_cost_w > solver.tuning.dominant_stream_share * solver.power_w


def _raise_rho(
    solver: NativeSolver, rho: float, below_rho: float, style: DescentStyle, perturbations: int
) -> None:
    """Raise rho in steps from the one that the state was found at, and search at each step.

    The steps stay below `below_rho`. They also end once a stream costs so much that power no longer
    decides any move.
    """
    tuning = solver.tuning
    rho *= tuning.rho_factor
    while 0 < rho < below_rho:
        stream_cost_w = rho * solver.stream_mbps
        is_last = stream_cost_w > tuning.dominant_stream_share * solver.power_w
        if perturbations and stream_cost_w > tuning.perturbed_stream_share * solver.power_w:
            solver.make_pass(rho, style, perturbations)
        else:
            solver.descend(rho, style)
        if is_last:
            return
        rho *= tuning.rho_factor


# Phases


def _improve_phases(solver: NativeSolver, round_number: int, style: DescentStyle) -> None:
    """Look for phases that serve more users, and then for phases that need less power."""
    tuning = solver.tuning
    problem = solver.problem
    rng = np.random.default_rng(round_number)
    while solver.leaves_some_out and admit_by_phases(problem, solver.state, rng, tuning) < math.inf:
        solver.keep_if_best()
        _pass_from_best(solver, style, perturbations=0)
    if solver.served == 0:
        return

    share = tuning.first_phase_gain if round_number == 0 else tuning.later_phase_gain
    groups = groups_to_search(problem, solver.state, share * solver.best_cost, tuning)
    if not groups:
        return
    rng = np.random.default_rng(round_number)
    solve_below = partial(solver.solve_beamformers, None)
    if search_phases(problem, solver.state, groups, solve_below, rng, tuning) > 0:
        solver.keep_if_best()
        _pass_from_best(solver, style, perturbations=0)


# Tiles


def _search_tiles(solver: NativeSolver, tiles: Tiling, rounds: int) -> None:
    """Search all tiles with rising effort, and solve the whole network after each time."""
    tuning = solver.tuning
    problem = solver.problem
    if solver.has_start:
        _keep_start(solver)
    rho = rho_for_tiles(problem, tuning)
    make_feasible = partial(_make_tile_feasible, tuning=tuning)
    TileSearch(problem, tiles, solver.state, rho, tuning).improve(make_feasible)

    efforts = [0.0, tuning.full_descent_effort, *[tuning.whole_later_effort] * rounds]
    for effort in efforts[: rounds + 1]:
        search_tile = partial(_search_tile, effort=effort, tuning=tuning)
        for _ in range(tuning.whole_attempts):
            TileSearch(problem, tiles, solver.state, rho, tuning).improve(search_tile)
            chosen_mbps = (solver.state.cluster * problem.charge_mbps).sum()
            solver.make_feasible(may_overload=solver.serves_everyone)
            solver.descend(problem.finite_rho, tuning.full_descent)
            needed_mbps = (solver.state.cluster * problem.charge_mbps).sum()
            solver.restore_best()
            if needed_mbps <= tuning.whole_most_backhaul * chosen_mbps:
                break
            rho /= tuning.whole_rho_divisor  # The tiles' clusters were too small for the whole.


def _keep_start(solver: NativeSolver) -> None:
    """Remember the start if its clusters can serve everyone, as the tiles may not find it again."""
    start = solver.state.memory.copy()
    if solver.solve_beamformers() < math.inf:
        solver.keep_if_best()
    solver.state.memory[:] = start


def _make_tile_feasible(tile: ReducedProblem, start: Complexes | None, tuning: Tuning) -> State:
    solver = NativeSolver(tile, start, tuning)
    solver.make_feasible()
    return solver.state


def _search_tile(
    tile: ReducedProblem, start: Complexes | None, effort: float, tuning: Tuning
) -> State:
    solver = NativeSolver(tile, start, tuning)
    _search_whole(solver, effort)
    return solver.state
