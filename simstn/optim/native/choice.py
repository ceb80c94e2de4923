"""Backhaul accounting, and the choice of the most promising change to the clusters."""

import math

from simstn.optim.jit import kernel
from simstn.optim.native.layout import Moves, State, Tariff
from simstn.optim.native.pricing import leaves

# The estimates hold the other groups still. Those adapt, so a rise in power is discounted.
_OPTIMISM = 0.6


@kernel
def count_load(tariff: Tariff, state: State, moves: Moves) -> float:
    """Fill `moves.load` with each node's backhaul, and return the Mbit/s over the limits."""
    for node in range(len(moves.load)):
        moves.load[node] = 0.0
    for content in range(len(tariff.charge)):
        for ap in range(len(tariff.ap_node)):
            if state.cluster[content, ap]:
                moves.load[tariff.ap_node[ap]] += tariff.charge[content, ap]
    overload = 0.0
    for node in range(len(moves.load)):
        overload += max(0.0, moves.load[node] - tariff.backhaul_limit[node])
    return overload


@kernel
def backhaul_merit(tariff: Tariff, state: State, moves: Moves) -> float:
    """Return the cost of the backhaul, with the penalty for what is over the limits."""
    merit = tariff.overload_price * count_load(tariff, state, moves)
    for node in range(len(moves.load)):
        merit += tariff.rho * moves.load[node]
    return merit


@kernel
def apply_move(tariff: Tariff, state: State, content: int, leaving: int, joining: int) -> None:
    for ap in range(len(tariff.ap_node)):
        if leaves(tariff, state, content, ap, leaving):
            state.cluster[content, ap] = 0.0
    if joining < len(tariff.ap_node):
        state.cluster[content, joining] = 1.0


@kernel
def choose_move(tariff: Tariff, state: State, moves: Moves, threshold: float) -> int:
    """Put the best move whose estimate is below `threshold` in `moves.chosen`.

    A move onto a full node comes with a second one, of another content, that makes room there.
    Returns the number of moves chosen: 0, 1 or 2.
    """
    aps, chosen = len(tariff.ap_node), 0
    count_load(tariff, state, moves)
    for node in range(len(moves.load)):
        moves.release_cost[node, 0] = moves.release_cost[node, 1] = math.inf
    for final in range(2):  # The first pass only finds the ways to make room.
        for content in range(len(tariff.charge)):
            for leaving in range(0 if moves.locked[content] else aps + 2):
                if leaving < aps and not leaves(tariff, state, content, leaving, leaving):
                    continue
                relief = _relief(tariff, state, moves, content, leaving)
                for joining in range(aps + 1):
                    change = moves.change[content, leaving, joining]
                    if change == math.inf:
                        continue
                    estimate = min(change, _OPTIMISM * change) - relief
                    penalty = 0.0
                    if joining < aps:
                        estimate += tariff.rho * tariff.charge[content, joining]
                        penalty = _crowding(tariff, state, moves, content, leaving, joining)
                    if not final:
                        if leaving < aps and penalty == 0.0:
                            _offer_room(tariff, moves, content, leaving, joining, estimate)
                        continue
                    place = node = -1
                    if penalty > 0.0:
                        node = tariff.ap_node[joining]
                        place = 1 if moves.release[node, 0, 0] == content else 0
                        if moves.release_cost[node, place] < penalty:
                            penalty = moves.release_cost[node, place]
                            penalty += tariff.overload_price * min(
                                tariff.charge[content, joining],
                                max(0.0, moves.load[node] - tariff.backhaul_limit[node]),
                            )
                        else:
                            place = -1
                    if estimate + penalty < threshold:
                        threshold, chosen = estimate + penalty, 1 if place < 0 else 2
                        moves.chosen[0, 0], moves.chosen[0, 1] = content, leaving
                        moves.chosen[0, 2] = joining
                        for field in range(3 if place >= 0 else 0):
                            moves.chosen[1, field] = moves.release[node, place, field]
    return chosen


@kernel
def _relief(tariff: Tariff, state: State, moves: Moves, content: int, leaving: int) -> float:
    """Return what the APs that leave save in backhaul and in penalty."""
    total = 0.0
    for ap in range(len(tariff.ap_node)):
        if leaves(tariff, state, content, ap, leaving):
            node, charge = tariff.ap_node[ap], tariff.charge[content, ap]
            over = max(0.0, moves.load[node] - tariff.backhaul_limit[node])
            total += tariff.rho * charge + tariff.overload_price * min(charge, over)
    return total


@kernel
def _crowding(
    tariff: Tariff, state: State, moves: Moves, content: int, leaving: int, joining: int
) -> float:
    """Return the penalty for what the AP that joins takes its node over the limit."""
    node, charge = tariff.ap_node[joining], tariff.charge[content, joining]
    over = moves.load[node] + charge - tariff.backhaul_limit[node]
    for ap in range(len(tariff.ap_node) if over > 0.0 else 0):
        if tariff.ap_node[ap] == node and leaves(tariff, state, content, ap, leaving):
            over -= charge
    return tariff.overload_price * min(charge, max(0.0, over))


@kernel
def _offer_room(
    tariff: Tariff, moves: Moves, content: int, leaving: int, joining: int, estimate: float
) -> None:
    """Keep, for each node, the two cheapest moves of different contents that relieve it."""
    node = tariff.ap_node[leaving]
    if joining < len(tariff.ap_node) and tariff.ap_node[joining] == node:
        return
    release, cost = moves.release[node], moves.release_cost[node]
    leads = cost[0] < math.inf and release[0, 0] == content
    place = 0 if estimate < cost[0] else 1
    if place == 1 and (leads or estimate >= cost[1]):
        return
    if place == 0 and not leads:
        cost[1] = cost[0]
        for field in range(3):
            release[1, field] = release[0, field]
    cost[place] = estimate
    release[place, 0], release[place, 1], release[place, 2] = content, leaving, joining
