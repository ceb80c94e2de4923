"""The beamformers of least power for given clusters, within every power limit.

This is the fixed-point iteration of the manual's page on the native solver. One *sweep* gives every
group its best beamformer at the present prices (`group.py`). It then solves for all powers and
prices together (`power_control.py`), and updates the limit factors (`power_limits.py`).
"""

import math

from simstn.optim.jit import kernel
from simstn.optim.slot.native.arrays import Radio, State, Workspace
from simstn.optim.slot.native.group import adaptation_gain, update_group
from simstn.optim.slot.native.power_control import (
    measure_power,
    measure_shortfall,
    meet_targets,
    scale_powers_and_prices,
)
from simstn.optim.slot.native.power_limits import (
    apply_node_shares,
    limits_term,
    most_priced_power,
    update_limit_factors,
    within_limits,
)
from simstn.optim.slot.tuning import Accuracy


@kernel
def solve_beamformers(
    radio: Radio,
    state: State,
    space: Workspace,
    first_group: int,
    ceiling_w: float,
    accuracy: Accuracy,
) -> float:
    """Sweep over the groups, from `first_group`, until the power converges. Return that power.

    A finite result means that the state meets every admitted user's target and every power limit.
    The result is infinite if that fails, or as soon as the power cannot get below `ceiling_w`.
    """
    work = space.power_control
    tuning = space.tuning
    for limit in range(len(work.limit_step)):
        work.limit_step[limit] = 0.0
    last_lagrangian = math.inf
    last_fall = math.inf
    negligible_w = 0.0
    infeasible_sweeps = 0
    step = accuracy.step
    usual_sweeps = int(1.0 / math.sqrt(accuracy.tolerance))  # Then any feasible point will do.

    for sweep in range(2 * usual_sweeps):
        # The first sweep comes back to its first group, to which the others have then reacted.
        updates = len(state.weights) + (1 if sweep == 0 else 0)
        if not _sweep(radio, state, space, first_group, updates, step, negligible_w):
            break
        negligible_w = 0.0
        work.sweeps[0] += 1

        if not scale_powers_and_prices(radio, state, work):
            infeasible_sweeps += 1
            if _is_infeasible(radio, state, space, infeasible_sweeps, ceiling_w):
                break
            if infeasible_sweeps > 1:
                step = max(tuning.infeasible_damping * step, tuning.least_step)
            continue

        # The Lagrangian estimates the power that the state will have once it keeps the limits.
        power = measure_power(radio, state, work)
        apply_node_shares(radio, work)
        lagrangian = power + limits_term(radio, state, work)
        fall = last_lagrangian - lagrangian
        oscillates = fall / last_fall < -tuning.oscillation_share
        last_fall = fall
        last_lagrangian = lagrangian
        if lagrangian - tuning.hopeless_changes * abs(fall) > ceiling_w:
            break
        shortfall = measure_shortfall(radio, state, work)
        if sweep > 1 and (shortfall > abs(fall) or oscillates):  # The groups overreact.
            step = max(tuning.oscillation_damping * step, min(tuning.least_step, 1.0 / sweep))

        error = max(abs(fall), shortfall, abs(lagrangian - power))
        allowed_error = _allowed_error(radio, space, accuracy, power, ceiling_w - lagrangian)
        is_late = sweep >= usual_sweeps
        if error <= allowed_error or is_late:
            if not meet_targets(radio, state, work):
                continue
            power = measure_power(radio, state, work)
            apply_node_shares(radio, work)
            if within_limits(radio, work):
                return power if power < ceiling_w else math.inf

        margin = tuning.late_limit_margin if is_late else tuning.early_limit_margin
        if not update_limit_factors(radio, state, space, accuracy.tolerance * margin, step):
            negligible_w = tuning.skip_share * allowed_error / len(state.weights)
    return math.inf


@kernel
def _sweep(
    radio: Radio,
    state: State,
    space: Workspace,
    first_group: int,
    updates: int,
    step: float,
    negligible_w: float,
) -> bool:
    """Update the groups in turn, but skip those with a negligible gain. Say whether that worked."""
    for turn in range(first_group, first_group + updates):
        group = turn % len(state.weights)
        if negligible_w:
            gain_w = space.power_control.shortfall_w[group] + adaptation_gain(radio, state, group)
            if gain_w < negligible_w:
                continue
        if space.stop[0] or not update_group(radio, state, space, group, step):
            return False
    return True


@kernel
def _is_infeasible(
    radio: Radio, state: State, space: Workspace, infeasible_sweeps: int, ceiling_w: float
) -> bool:
    """Say whether to give up on a state for which no positive powers have been found so far."""
    # By duality, the sum of the prices tends to the least power, and from below while they rise.
    price_sum = 0.0
    for user in range(len(state.price)):
        price_sum += state.price[user]
    most = most_priced_power(radio, state, space.tuning.infeasible_price_factor * ceiling_w)
    return price_sum > most or infeasible_sweeps == space.tuning.infeasible_sweeps


@kernel
def _allowed_error(
    radio: Radio, space: Workspace, accuracy: Accuracy, power: float, gain_w: float
) -> float:
    """Return the error in watts at which a solve may end, when it is `gain_w` below its ceiling."""
    tuning = space.tuning
    if radio.margin > 0.0:
        return tuning.whole_tolerance_margins * radio.margin * power
    allowed = accuracy.tolerance * power
    if accuracy.accepts_clear_gain:
        clear = min(tuning.clear_gain_share * gain_w, tuning.clear_gain_most_error * power)
        allowed = max(allowed, clear)
    return allowed


@kernel
def must_end(space: Workspace) -> bool:
    """Say whether the search has used up its sweeps, or has been told to stop."""
    work = space.power_control
    return work.sweeps[0] > work.last_sweep[0] or space.stop[0] != 0


@kernel
def reset_prices(state: State) -> None:
    """Start the prices, phases and interference afresh, as is needed after a failed solve."""
    for user in range(len(state.price)):
        state.price[user] = 0.0
        state.signal[user] = 0.0
        for group in range(len(state.received)):
            state.received[group, user] = 0.0
    for limit in range(len(state.limit_factor)):
        state.limit_factor[limit] = 1.0


@kernel
def copy_state(source: State, destination: State) -> None:
    """Copy a whole state. A loop compiles much faster than an assignment to a slice."""
    for index in range(len(source.memory)):
        destination.memory[index] = source.memory[index]
