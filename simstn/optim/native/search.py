"""The whole search: a first solution, then kicks that shake it out of its local optimum."""

import math
from typing import NamedTuple

from simstn.optim.jit import entry_point, kernel
from simstn.optim.native.admission import add_strongest, evict, make_feasible
from simstn.optim.native.balance import measure_power
from simstn.optim.native.choice import count_load
from simstn.optim.native.descent import descend
from simstn.optim.native.layout import Moves, Radio, State, Tariff, Workspace
from simstn.optim.native.pricing import first_user
from simstn.optim.native.weights import copy_state, forget_prices, settle

_FINAL_TOLERANCE = 2e-5


class States(NamedTuple):
    best: State
    current: State
    trial: State


@entry_point
def search(
    radio: Radio, tariff: Tariff, states: States, space: Workspace, moves: Moves, kicks: int
) -> None:
    """Leave the best solution found in `states.best`, starting from `states.current`."""
    best, current, trial = states
    users = len(radio.target)
    served, merit = -1, math.inf
    turn = 0
    while turn <= kicks:
        keep, spare = -1, users
        if turn > 0:
            copy_state(best, current)
            spare = 0
            _kick(radio, tariff, current, moves)
        turn += 1
        if not make_feasible(radio, tariff, current, space, moves, kicks >= 0, spare, keep):
            continue
        found = math.inf
        for stage in range(3):
            for content in range(len(moves.locked)):
                if stage > 0 and moves.locked[content]:
                    moves.locked[content] = False
                if stage != 1:
                    moves.priced_at[content] = -1.0
            found = descend(radio, tariff, current, trial, space, moves)
            if stage > 0:
                if count_load(tariff, current, moves) == 0.0:
                    break
                evict(radio, tariff, current, moves)
                found = math.inf
                if not make_feasible(radio, tariff, current, space, moves, kicks < 0, spare, keep):
                    break
        count = 0
        for user in range(users):
            count += int(current.admitted[user])
        if found < math.inf and (count > served or (count == served and found < merit)):
            served, merit = count, found
            copy_state(current, best)
    copy_state(best, current)
    power = measure_power(radio, best, space.balance)
    if settle(radio, current, space, power * 1.02, _FINAL_TOLERANCE) < power:
        copy_state(current, best)


@kernel
def _draw(moves: Moves, count: int) -> int:
    """Return a pseudo-random whole number below `count`, from Knuth's MMIX generator."""
    moves.random[0] = moves.random[0] * 6364136223846793005 + 1442695040888963407
    return ((moves.random[0] >> 33) & (2**31 - 1)) % count


@kernel
def _kick(radio: Radio, tariff: Tariff, state: State, moves: Moves) -> None:
    contents, aps = tariff.charge.shape
    for content in range(contents):
        moves.locked[content] = False
    kind = _draw(moves, 3)
    for _ in range(1 + _draw(moves, 3)):
        content = _draw(moves, contents)
        moves.locked[content] = kind > 0
        for ap in range(aps):
            charge = tariff.charge[content, ap]
            if kind == 0:
                state.cluster[content, ap] = 1.0 if charge < math.inf and aps < 9 else state.cluster[content, ap]
            elif charge > 0.0 and (kind == 1 or _draw(moves, 2)):
                state.cluster[content, ap] = 0.0
        first, last = first_user(radio, tariff, content), first_user(radio, tariff, content + 1)
        for user in range(first, last):
            state.signal[user] = 0.0
        if kind > 0:
            user = first + _draw(moves, last - first)
            best, gain = 0, -1.0
            for ap in range(aps):
                value = tariff.gain[user, ap] * math.exp(_draw(moves, 100) * 0.06)
                if 0.0 < tariff.charge[content, ap] < math.inf and value > gain:
                    best, gain = ap, value
            if gain > 0:
                state.cluster[content, best] = 1.0
