"""Local search over the clusters: try the most promising move exactly, and keep it if it helps."""

import math

from simstn.optim.jit import kernel
from simstn.optim.native.balance import measure_power
from simstn.optim.native.choice import apply_move, backhaul_merit, choose_move
from simstn.optim.native.group import update_group
from simstn.optim.native.layout import MEMO_SIZE, Moves, Radio, State, Tariff, Workspace
from simstn.optim.native.pricing import first_user, price_moves
from simstn.optim.native.weights import copy_state, settle

SEARCH_TOLERANCE = 2e-3
_LEAST_GAIN = 5e-4  # of the power; a move must save this much


@kernel
def descend(
    radio: Radio, tariff: Tariff, state: State, trial: State, space: Workspace, moves: Moves
) -> float:
    """Improve a settled `state` until no move helps; return its cost plus overload penalty."""
    power = measure_power(radio, state, space.balance)
    merit = power + backhaul_merit(tariff, state, moves)
    while True:
        price_moves(radio, tariff, state, space, moves)
        count = choose_move(tariff, state, moves, -_LEAST_GAIN * power)
        if count == 0:
            return merit
        copy_state(state, trial)
        for content, leaving, joining in moves.chosen[:count]:
            apply_move(tariff, trial, content, leaving, joining)
        moves.change[moves.chosen[0, 0], moves.chosen[0, 1], moves.chosen[0, 2]] = math.inf
        aim = merit - _LEAST_GAIN * power
        key = fingerprint(trial)
        memo = key % MEMO_SIZE
        if moves.memo_key[memo] == key and moves.memo_merit[memo] >= aim:
            continue
        backhaul = backhaul_merit(tariff, trial, moves)
        found, reached = math.inf, aim > backhaul
        for place in range(count):
            reached = reached and restart(radio, tariff, trial, space, moves.chosen[place, 0])
        if reached:
            ceiling = min(aim - backhaul, tariff.power_ceiling)
            found = settle(radio, trial, space, ceiling, SEARCH_TOLERANCE)
        moves.memo_key[memo], moves.memo_merit[memo] = key, min(aim, found + backhaul)
        if found < math.inf:
            copy_state(trial, state)
            power, merit = found, found + backhaul
            for place in range(count):
                moves.priced_at[moves.chosen[place, 0]] = -1.0


@kernel
def restart(radio: Radio, tariff: Tariff, state: State, space: Workspace, content: int) -> bool:
    """Give a content whose cluster has changed new weights, before the others react to it."""
    for user in range(first_user(radio, tariff, content), first_user(radio, tariff, content + 1)):
        state.signal[user] = 0.0
    reached = True
    for group in range(tariff.content_start[content], tariff.content_start[content + 1]):
        reached = reached and update_group(radio, state, space, group, 1.0)
    return reached


@kernel
def fingerprint(state: State) -> int:
    """Return a hash of the clusters and the admitted users."""
    key = 1
    for content in range(len(state.cluster)):
        for ap in range(state.cluster.shape[1]):
            key = key * 1_000_003 + int(state.cluster[content, ap])
    for user in range(len(state.admitted)):
        key = key * 1_000_003 + int(state.admitted[user])
    return (key ^ (key >> 29)) & (2**62 - 1)
