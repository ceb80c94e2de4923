"""Random changes that take a solution out of its local optimum, for `search.py`.

The random numbers come from a generator with a fixed seed, so a problem always gives the same
answer. A perturbed content is locked, so that the next descent does not simply undo the change.
"""

import math

from simstn.optim.jit import kernel
from simstn.optim.slot.native.arrays import NO_AP, TABLE_SIZE, Backhaul, Moves, State, States
from simstn.optim.slot.native.beamformers import copy_state
from simstn.optim.slot.native.descent import hash_state, reset_phases, unlock
from simstn.optim.slot.tuning import KernelTuning

# The constants of the MINSTD generator (Park, Miller and Stockmeyer, 1993).
_MINSTD_MULTIPLIER = 48_271
_MINSTD_MODULUS = 2**31 - 1
# The fractional parts of the multiples of an irrational number spread evenly over [0, 1). These
# two are those of the golden ratio and of the square root of 2.
_KIND_STEP = 0.61803399
_USER_STEP = 0.41421356


@kernel
def _uniform(moves: Moves) -> float:
    """Return a pseudo-random number between 0 and 1."""
    moves.random_state[0] = moves.random_state[0] * _MINSTD_MULTIPLIER % _MINSTD_MODULUS
    return moves.random_state[0] / _MINSTD_MODULUS


@kernel
def perturb_clusters(
    backhaul: Backhaul, states: States, moves: Moves, tuning: KernelTuning
) -> None:
    """Set `states.current` to the base with a few clusters changed, if possible in a new way."""
    state = states.current
    for _ in range(tuning.perturbation_draws):
        copy_state(states.base, state)
        unlock(moves)
        # A pass has few perturbations, so they are spread evenly over the kinds and the users.
        moves.perturbations_drawn[0] += 1
        kind = moves.perturbations_drawn[0] * _KIND_STEP % 1.0
        first_place = moves.perturbations_drawn[0] * _USER_STEP % 1.0
        for part in range(1 + int(tuning.most_perturbed_contents * _uniform(moves))):
            place = first_place if part == 0 else _uniform(moves)
            user = int(len(state.admitted) * place)
            content = backhaul.user_content[user]
            reset_phases(backhaul, state, content)
            moves.locked[content] = True
            if kind < tuning.drop_ap_share:
                _drop_random_ap(backhaul, state, moves, content)
            else:
                _replace_cluster(backhaul, state, moves, user, tuning.replacement_noise)

        state_key = hash_state(state)
        key = state_key + 1  # Perturbations share the descent's hash table, under other keys.
        entry = key % TABLE_SIZE
        if state_key != hash_state(states.base) and moves.tried_key[entry] != key:
            moves.tried_key[entry] = key
            moves.tried_cost[entry] = 0.0
            return


@kernel
def _drop_random_ap(backhaul: Backhaul, state: State, moves: Moves, content: int) -> None:
    """Take one of the APs that fetch a content out of its cluster, if there is any."""
    chosen = NO_AP
    highest_draw = 0.0
    for ap in range(len(backhaul.ap_node)):
        if state.cluster[content, ap] and backhaul.rate_mbps[content, ap] > 0.0:
            draw = _uniform(moves)
            if draw > highest_draw:
                chosen = ap
                highest_draw = draw
    if chosen != NO_AP:
        state.cluster[content, chosen] = 0.0


@kernel
def _replace_cluster(
    backhaul: Backhaul, state: State, moves: Moves, user: int, noise: float
) -> None:
    """Replace the APs that fetch a user's content by one AP that the user hears fairly well."""
    content = backhaul.user_content[user]
    chosen = NO_AP
    highest_gain = 0.0
    for ap in range(len(backhaul.ap_node)):
        if 0.0 < backhaul.rate_mbps[content, ap] < math.inf:
            state.cluster[content, ap] = 0.0
            noisy_gain = backhaul.gain[user, ap] * math.exp(noise * _uniform(moves))
            if noisy_gain > highest_gain:
                chosen = ap
                highest_gain = noisy_gain
    if chosen != NO_AP:
        state.cluster[content, chosen] = 1.0
