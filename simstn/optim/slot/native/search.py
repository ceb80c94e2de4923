"""The entry point of the kernels, and one pass of the iterated local search over the clusters.

A pass takes the state that it is given to a local optimum. It then perturbs that state, descends
again, and so on. It keeps the best of these candidates, which all serve the same users.
"""

import enum
import math
from typing import NamedTuple

from simstn.optim.jit import by_reference, entry_point, kernel
from simstn.optim.slot.native.admission import make_feasible, remove_overload
from simstn.optim.slot.native.arrays import TINY, Backhaul, Moves, Radio, State, States, Workspace
from simstn.optim.slot.native.beamformers import copy_state, must_end, solve_beamformers
from simstn.optim.slot.native.choice import measure_overload
from simstn.optim.slot.native.descent import descend, mark_changes, unlock
from simstn.optim.slot.native.perturbations import perturb_clusters
from simstn.optim.slot.native.power_control import measure_power
from simstn.support.arrays import Floats


class Task(enum.IntEnum):
    """What `run_task` does. The tasks share one entry point, so that they are compiled once."""

    SOLVE_BEAMFORMERS = 1  # Solve `states.current` on its clusters, and return its power.
    MAKE_FEASIBLE = 2  # Make `states.current` serve its admitted users, or fewer. Return 0.
    DESCEND = 3  # Take the solved `states.current` to a local optimum, and return its cost.
    PASS = 4  # Do that too, and make a pass. Return the cost of its `states.best`.


class Job(NamedTuple):
    """A task with its arguments."""

    task: int  # the value of a `Task`; numba would be slow to find the type of the member itself
    perturbations: int = 0  # how many a pass makes
    most_sweeps: float = math.inf  # that those perturbations may take
    ceiling_w: float = math.inf  # the power above which solving the beamformers is given up
    may_overload: bool = True  # whether `MAKE_FEASIBLE` may add APs past the backhaul limits


@entry_point
def run_task(
    radio: Radio, backhaul: Backhaul, states: States, space: Workspace, moves: Moves, job: Job
) -> float:
    """Do the job's task on `states.current`. `Task` says what each one returns."""
    radio = by_reference(radio)
    backhaul = by_reference(backhaul)
    states = by_reference(states)
    space = by_reference(space)
    moves = by_reference(moves)
    space.power_control.last_sweep[0] = math.inf
    if job.task == Task.SOLVE_BEAMFORMERS:
        accuracy = space.tuning.fine_accuracy
        return solve_beamformers(radio, states.current, space, 0, job.ceiling_w, accuracy)
    if job.task == Task.MAKE_FEASIBLE:
        make_feasible(radio, backhaul, states.current, space, moves, True, job.may_overload)
        return 0.0
    cost = _find_local_optimum(radio, backhaul, states, space, moves, True)
    if job.task == Task.DESCEND or cost == math.inf:
        return cost
    return _make_pass(radio, backhaul, states, space, moves, job, cost)


@kernel
def _make_pass(
    radio: Radio,
    backhaul: Backhaul,
    states: States,
    space: Workspace,
    moves: Moves,
    job: Job,
    cost: float,
) -> float:
    """Perturb `states.current`, a local optimum of this cost. Return the cost of `states.best`."""
    tuning = space.tuning
    least_cost = math.inf  # Candidates are compared with this, as they are solved less exactly.
    polished_cost = math.inf  # of `states.best`
    space.power_control.last_sweep[0] = space.power_control.sweeps[0] + job.most_sweeps
    perturbations = 0
    while True:
        if cost < least_cost:
            polished_cost = _keep_best(radio, states, space, cost, least_cost, polished_cost)
            least_cost = cost
        _update_base(states, moves, cost <= tuning.acceptance_factor * least_cost)
        if perturbations == job.perturbations or must_end(space):
            return polished_cost

        perturb_clusters(backhaul, states, moves, tuning)
        perturbations += 1
        cost = math.inf
        if make_feasible(radio, backhaul, states.current, space, moves, False, True):
            cost = _find_local_optimum(radio, backhaul, states, space, moves, False)


@kernel
def _find_local_optimum(
    radio: Radio, backhaul: Backhaul, states: States, space: Workspace, moves: Moves, may_drop: bool
) -> float:
    """Take the solved `states.current` to a local optimum within all limits. Return its cost.

    In a first attempt the backhaul limits are only a penalty, so that the descent can repair an
    overload by moving streams. If it cannot, streams are removed, which with `may_drop` may cost
    users their place. The result is infinite if that fails too.
    """
    state = states.current
    for attempt in range(2):
        if attempt > 0:
            remove_overload(backhaul, state, moves)
            if not make_feasible(radio, backhaul, state, space, moves, may_drop, False):
                break
        mark_changes(state, states.base, moves)
        if _excess_streams(backhaul, state, moves) <= space.tuning.most_repaired_streams:
            cost = descend(radio, backhaul, states, space, moves)
            if cost == math.inf or measure_overload(backhaul, state, moves) == 0.0:
                return cost
    return math.inf


@kernel
def _keep_best(
    radio: Radio, states: States, space: Workspace, cost: float, before: float, kept: float
) -> float:
    """Polish `states.current`, and make it `states.best` if it beats that. Return the best's cost.

    The candidate has `cost`. The best one until now cost `before`, and `kept` once polished. To
    polish is to solve the beamformers more exactly.
    """
    tuning = space.tuning
    if cost < kept:
        copy_state(states.current, states.best)
        kept = cost
    power = measure_power(radio, states.current, space.power_control)
    # A candidate often comes back to the best solution, with only a slightly lower power.
    is_new = before - cost > tuning.polish_gain * power
    if not is_new or radio.margin > 0.0:  # The margins of a tiled network would hide any gain.
        return kept

    backhaul_cost = cost - power
    accuracy = tuning.fine_accuracy
    copy_state(states.current, states.trial)
    for _ in range(2 if backhaul_cost < power else 1):  # The last digits count where power does.
        ceiling_w = tuning.polish_ceiling * power
        polished_power = solve_beamformers(radio, states.trial, space, 0, ceiling_w, accuracy)
        if polished_power + backhaul_cost < kept:
            copy_state(states.trial, states.best)
            kept = polished_power + backhaul_cost
        if polished_power < power:
            power = polished_power
        else:
            copy_state(states.current, states.trial)
        accuracy = tuning.final_accuracy
    return kept


@kernel
def _update_base(states: States, moves: Moves, is_accepted: bool) -> None:
    """Make `states.current` the base if it is accepted, and otherwise go back to the base."""
    if is_accepted:
        copy_state(states.current, states.base)
        _copy(moves.estimates, moves.base_estimates)
    else:
        copy_state(states.base, states.current)
        _copy(moves.base_estimates, moves.estimates)
    unlock(moves)


@kernel
def _excess_streams(backhaul: Backhaul, state: State, moves: Moves) -> float:
    """Return the overload, divided by the highest rate of any stream."""
    highest_mbps = TINY
    for content in range(len(backhaul.rate_mbps)):
        for ap in range(len(backhaul.ap_node)):
            if state.cluster[content, ap]:
                highest_mbps = max(highest_mbps, backhaul.rate_mbps[content, ap])
    return measure_overload(backhaul, state, moves) / highest_mbps


@kernel
def _copy(source: Floats, destination: Floats) -> None:
    for index in range(len(source)):
        destination[index] = source[index]
