"""Local search over the clusters: try the most promising move exactly, and keep it if it helps.

`estimates.py` and `choice.py` propose the moves, and `beamformers.py` solves each trial. A hash
table remembers the clusters that have been tried, so that no trial is solved twice in vain.
"""

import math

from simstn.optim.jit import kernel
from simstn.optim.jit.arithmetic import squared_magnitude
from simstn.optim.slot.native.arrays import (
    NO_AP,
    NO_CONTENT,
    STALE,
    TABLE_SIZE,
    TINY,
    Backhaul,
    Move,
    Moves,
    Radio,
    State,
    States,
    Workspace,
)
from simstn.optim.slot.native.beamformers import copy_state, must_end, solve_beamformers
from simstn.optim.slot.native.choice import choose_moves, penalised_backhaul
from simstn.optim.slot.native.estimates import (
    content_priced_power,
    leaves,
    update_estimates,
    users_of,
)
from simstn.optim.slot.native.group import scale_group, update_group
from simstn.optim.slot.native.power_control import measure_power
from simstn.optim.slot.tuning import KernelTuning

_COST_PRECISION = 1e-14  # A smaller share of a cost may be only an error of rounding.
# The hash is a polynomial modulo a prime. The product of these two fits in 63 bits.
_HASH_BASE = 8191
_HASH_PRIME = 2**49 - 81


@kernel
def descend(
    radio: Radio, backhaul: Backhaul, states: States, space: Workspace, moves: Moves
) -> float:
    """Improve the solved `states.current` until no move helps. Return its penalised cost.

    Locked contents move only after the others have adapted to them. The result is infinite if the
    descent leads back to `states.base`, as it would then find nothing new.
    """
    tuning = space.tuning
    state = states.current
    trial = states.trial
    base_key = hash_state(states.base)
    power = measure_power(radio, state, space.power_control)
    cost = power + penalised_backhaul(backhaul, state, moves)
    if len(moves.change) == 0:  # A tiled network has no moves of its own.
        return cost

    failures = 0  # in a row; after many, the estimates are no longer worth following
    large_failures = 0
    style = moves.style
    most_failures = style.failed_trials + style.failed_trials_per_content * len(moves.locked)
    adds_sure_drops = style.makes_sure_drops  # This ends at the first trial that fails with them.
    while True:
        least_gain = _least_gain(tuning, cost, power, moves.user_worth_w)
        # With many APs, estimating is slow, and a drift as small as a gain or two is ignored.
        negligible_w = 2.0 * least_gain if len(backhaul.ap_node) > tuning.few_aps else 0.0
        update_estimates(radio, backhaul, state, space, moves, negligible_w)
        # Admitting a user may well double the power, so no move is large if users have a worth.
        rise_limit_w = tuning.large_rise * power if moves.user_worth_w == 0.0 else math.inf
        move, partner = choose_moves(backhaul, state, moves, tuning, -least_gain, rise_limit_w)
        is_large = move.content == NO_CONTENT and large_failures < tuning.failed_large_trials
        if is_large:
            move, partner = choose_moves(backhaul, state, moves, tuning, -least_gain, math.inf)
        if move.content == NO_CONTENT or failures > most_failures:
            if not unlock(moves):
                return cost
            failures = 0
            continue

        copy_state(state, trial)
        if adds_sure_drops:
            adds_sure_drops = _make_sure_drops(backhaul, trial, moves, tuning, move, partner)
        estimated_rise = moves.change[move.content, move.leaving, move.joining]
        if not adds_sure_drops:  # The move is tried alone, so it need not be proposed again.
            moves.change[move.content, move.leaving, move.joining] = math.inf
        _apply(backhaul, trial, moves, move)
        _apply(backhaul, trial, moves, partner)
        key = hash_state(trial)
        if key == base_key:
            return math.inf
        if must_end(space):
            return cost

        cost_to_beat = cost - least_gain
        trial_backhaul = penalised_backhaul(backhaul, trial, moves)
        entry = key % TABLE_SIZE
        failed_before = moves.tried_key[entry] == key and moves.tried_cost[entry] >= cost_to_beat
        if trial_backhaul >= cost_to_beat or failed_before or key == hash_state(state):
            adds_sure_drops = False
            continue

        ceiling_w = min(cost_to_beat - trial_backhaul, backhaul.power_ceiling)
        for user in users_of(backhaul, move.content):  # Take their worth out of the estimate.
            estimated_rise += moves.user_worth_w * (trial.admitted[user] - state.admitted[user])
        rise_w = max(0.0, min(estimated_rise, ceiling_w - power))
        expected_w = content_priced_power(radio, backhaul, state, move.content) + rise_w
        group = backhaul.content_first_group[move.content]
        trial_power = _solve_trial(radio, trial, space, group, expected_w, ceiling_w)
        moves.tried_key[entry] = key
        moves.tried_cost[entry] = min(cost_to_beat, trial_power + trial_backhaul)
        if trial_power < math.inf:
            failures = 0
            mark_changes(trial, state, moves)
            moves.estimated_at[move.content] = STALE
            copy_state(trial, state)
            power = trial_power
            cost = trial_power + trial_backhaul
        else:
            failures += 1
            if partner.content != NO_CONTENT:
                moves.change[partner.content, partner.leaving, partner.joining] = math.inf
            large_failures += is_large
            adds_sure_drops = False


@kernel
def _least_gain(tuning: KernelTuning, cost: float, power: float, user_worth_w: float) -> float:
    """Return the least fall in the penalised cost for which a move is worth a trial."""
    reference_w = max(tuning.least_gain_cost_share * cost, power)
    reference_w = min(reference_w, tuning.least_gain_most_powers * power)
    least_gain = tuning.least_gain * reference_w + tuning.least_gain_worth_share * user_worth_w
    return least_gain + _COST_PRECISION * cost


@kernel
def _solve_trial(
    radio: Radio, trial: State, space: Workspace, group: int, expected_w: float, ceiling_w: float
) -> float:
    """Solve a state in which a group's cluster has changed. Return its power, or infinity.

    Until the others have steered away from its users, the group would need a far higher priced
    power than `expected_w`, and that would upset all prices. So it starts with no more than that.
    """
    accuracy = space.tuning.trial_accuracy
    if not update_group(radio, trial, space, group, accuracy.step):
        return math.inf
    priced_w = TINY
    for dimension in range(len(radio.dimension_ap)):
        priced_w += squared_magnitude(trial.weights[group, dimension])
    for user in range(len(radio.target)):
        if not radio.group_start[group] <= user < radio.group_start[group + 1]:
            priced_w += trial.price[user] * trial.received[group, user]
    scale_group(trial, group, min(1.0, expected_w / priced_w))
    return solve_beamformers(radio, trial, space, group + 1, ceiling_w, accuracy)


@kernel
def _make_sure_drops(
    backhaul: Backhaul, state: State, moves: Moves, tuning: KernelTuning, move: Move, partner: Move
) -> bool:
    """Make the surest drop of each content that the two moves leave alone. Say if there was any."""
    aps = len(backhaul.ap_node)
    none = aps  # the index of a move in which no AP joins
    made_any = False
    for content in range(len(backhaul.rate_mbps)):
        if content == move.content or content == partner.content or moves.locked[content]:
            continue
        surest = NO_AP
        least_excess = 0.0
        for ap in range(aps):
            sure_w = tuning.sure_drop_share * backhaul.cost_w[content, ap]
            excess = moves.change[content, ap, none] - sure_w
            if excess < least_excess and leaves(backhaul, state, content, ap, ap):
                surest = ap
                least_excess = excess
        if surest != NO_AP:
            _apply(backhaul, state, moves, Move(content, surest, none))
            made_any = True
    return made_any


@kernel
def _apply(backhaul: Backhaul, state: State, moves: Moves, move: Move) -> None:
    """Change a state's clusters and users by a move. Its beamformers must then be solved again."""
    if move.content == NO_CONTENT:
        return
    reset_phases(backhaul, state, move.content)
    for ap in range(len(backhaul.ap_node)):
        if leaves(backhaul, state, move.content, ap, move.leaving):
            state.cluster[move.content, ap] = 0.0
    if move.joining < len(backhaul.ap_node):
        state.cluster[move.content, move.joining] = 1.0
    if moves.user_worth_w > 0.0:
        for user in users_of(backhaul, move.content):
            state.admitted[user] = 1.0 if moves.admits[move.leaving, move.joining, user] else 0.0
            state.price[user] *= state.admitted[user]


@kernel
def mark_changes(state: State, before: State, moves: Moves) -> None:
    """Mark the estimates of every content whose cluster has changed as out of date."""
    for content in range(len(state.cluster)):
        for ap in range(state.cluster.shape[1]):
            if state.cluster[content, ap] != before.cluster[content, ap]:
                moves.estimated_at[content] = STALE


@kernel
def reset_phases(backhaul: Backhaul, state: State, content: int) -> None:
    """Let a content whose cluster has changed choose its users' phases afresh."""
    for user in users_of(backhaul, content):
        state.signal[user] = 0.0


@kernel
def unlock(moves: Moves) -> bool:
    """Free the locked contents, and say whether there were any."""
    any_locked = False
    for content in range(len(moves.locked)):
        any_locked = any_locked or moves.locked[content]
        moves.locked[content] = False
    return any_locked


@kernel
def hash_state(state: State) -> int:
    """Return a hash of a state's clusters and admitted users."""
    key = 1
    for content in range(len(state.cluster)):
        for ap in range(state.cluster.shape[1]):
            key = (key * _HASH_BASE + int(state.cluster[content, ap])) % _HASH_PRIME
    for user in range(len(state.admitted)):
        key = (key * _HASH_BASE + int(state.admitted[user])) % _HASH_PRIME
    return key
