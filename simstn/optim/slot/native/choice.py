"""The accounting of backhaul, and the choice of the most promising move.

During the search, a backhaul limit is only a penalty, which outweighs any cost. A state's
*penalised cost* is its power, plus the cost of its backhaul, plus that penalty, plus the worth of
the users who are left out. So the same descent that lowers the cost also repairs an overload.
"""

import math

from simstn.optim.jit import kernel
from simstn.optim.slot.native.arrays import NO_CONTENT, Backhaul, Move, Moves, State
from simstn.optim.slot.native.estimates import count_left_out, leaves
from simstn.optim.slot.tuning import KernelTuning


@kernel
def measure_overload(backhaul: Backhaul, state: State, moves: Moves) -> float:
    """Return the Mbit/s over the limits, and fill `moves.load_mbps` with each node's backhaul."""
    for node in range(len(moves.load_mbps)):
        moves.load_mbps[node] = 0.0
    for content in range(len(backhaul.rate_mbps)):
        for ap in range(len(backhaul.ap_node)):
            if state.cluster[content, ap]:
                moves.load_mbps[backhaul.ap_node[ap]] += backhaul.rate_mbps[content, ap]
    overload_mbps = 0.0
    for node in range(len(moves.load_mbps)):
        overload_mbps += max(0.0, moves.load_mbps[node] - backhaul.limit_mbps[node])
    return overload_mbps


@kernel
def penalised_backhaul(backhaul: Backhaul, state: State, moves: Moves) -> float:
    """Return a state's penalised cost, less its power."""
    cost = backhaul.overload_penalty * measure_overload(backhaul, state, moves)
    cost += moves.user_worth_w * count_left_out(state, range(len(state.admitted)))
    for content in range(len(backhaul.cost_w)):
        for ap in range(len(backhaul.ap_node)):
            cost += state.cluster[content, ap] * backhaul.cost_w[content, ap]
    return cost


@kernel
def choose_moves(
    backhaul: Backhaul,
    state: State,
    moves: Moves,
    tuning: KernelTuning,
    threshold: float,
    rise_limit_w: float,
) -> tuple[Move, Move]:
    """Return the move that is estimated to lower the penalised cost most, and its partner.

    A move onto a full node may have a partner, which moves another content off that node. The
    first move has NO_CONTENT if no estimate is below `threshold`. Moves that are estimated to raise
    the power by `rise_limit_w` or more are passed over.
    """
    aps = len(backhaul.ap_node)
    no_move = Move(NO_CONTENT, aps, aps)
    best = no_move
    best_partner = no_move
    measure_overload(backhaul, state, moves)
    for node in range(len(moves.load_mbps)):
        moves.relief_cost[node, 0] = math.inf
        moves.relief_cost[node, 1] = math.inf

    # The first scan only lists the partners, among the moves in which one AP leaves.
    for scan in range(0 if tuning.pairs_moves else 1, 2):
        lists_partners = scan == 0
        for content in range(len(backhaul.rate_mbps)):
            if moves.locked[content]:
                continue
            for leaving in range(aps if lists_partners else aps + 2):
                if leaving < aps and not leaves(backhaul, state, content, leaving, leaving):
                    continue
                saving = _leaving_saves(backhaul, state, moves, content, leaving)
                for joining in range(aps + 1):
                    if moves.change[content, leaving, joining] >= rise_limit_w:
                        continue
                    move = Move(content, leaving, joining)
                    estimate = _added_cost(backhaul, moves, tuning, move) - saving
                    penalty = _joining_penalty(backhaul, state, moves, move)
                    if lists_partners:
                        if penalty == 0.0:
                            _list_partner(backhaul, moves, move, estimate)
                        continue
                    partner = no_move
                    if penalty > 0.0:
                        penalty, partner = _find_partner(backhaul, moves, move, penalty)
                    if estimate + penalty < threshold:
                        threshold = estimate + penalty
                        best = move
                        best_partner = partner
    return best, best_partner


@kernel
def _added_cost(backhaul: Backhaul, moves: Moves, tuning: KernelTuning, move: Move) -> float:
    """Return a move's estimated change in power, plus the backhaul cost of the AP that joins."""
    cost = moves.change[move.content, move.leaving, move.joining]
    if cost > 0.0 and not moves.style.anticipates_reaction and moves.user_worth_w == 0.0:
        cost *= tuning.rise_discount
    if move.joining < len(backhaul.ap_node):
        cost += backhaul.cost_w[move.content, move.joining]
    return cost


@kernel
def _stream_penalty(backhaul: Backhaul, moves: Moves, content: int, ap: int) -> float:
    """Return the part of the present penalty that one such stream at the AP accounts for."""
    node = backhaul.ap_node[ap]
    overload_mbps = max(0.0, moves.load_mbps[node] - backhaul.limit_mbps[node])
    return backhaul.overload_penalty * min(backhaul.rate_mbps[content, ap], overload_mbps)


@kernel
def _leaving_saves(
    backhaul: Backhaul, state: State, moves: Moves, content: int, leaving: int
) -> float:
    """Return what the APs that leave save in backhaul cost and in penalty."""
    total = 0.0
    for ap in range(len(backhaul.ap_node)):
        if leaves(backhaul, state, content, ap, leaving):
            total += backhaul.cost_w[content, ap]
            total += _stream_penalty(backhaul, moves, content, ap)
    return total


@kernel
def _joining_penalty(backhaul: Backhaul, state: State, moves: Moves, move: Move) -> float:
    """Return the penalty for the overload that the joining AP adds to its node."""
    if move.joining == len(backhaul.ap_node):
        return 0.0
    node = backhaul.ap_node[move.joining]
    rate_mbps = backhaul.rate_mbps[move.content, move.joining]
    overload_mbps = moves.load_mbps[node] + rate_mbps - backhaul.limit_mbps[node]
    if overload_mbps > 0.0:
        # An AP of the same node that leaves, such as a satellite's other beam, frees as much.
        present_mbps = moves.load_mbps[node] - backhaul.limit_mbps[node]
        for ap in range(len(backhaul.ap_node)):
            is_same_node = backhaul.ap_node[ap] == node
            if is_same_node and leaves(backhaul, state, move.content, ap, move.leaving):
                overload_mbps = max(overload_mbps - rate_mbps, present_mbps)
    return backhaul.overload_penalty * min(rate_mbps, max(0.0, overload_mbps))


@kernel
def _find_partner(
    backhaul: Backhaul, moves: Moves, move: Move, penalty: float
) -> tuple[float, Move]:
    """Return the cheaper of paying the penalty and moving another content off the node."""
    node = backhaul.ap_node[move.joining]
    place = 1 if moves.relief_move[node, 0, 0] == move.content else 0
    # If the node is overloaded already, this move undoes what the partner saves in penalty.
    undone = _stream_penalty(backhaul, moves, move.content, move.joining)
    cost = moves.relief_cost[node, place] + undone
    partner = moves.relief_move[node, place]
    if cost < penalty:
        return cost, Move(partner[0], partner[1], partner[2])
    return penalty, Move(NO_CONTENT, move.leaving, move.joining)


@kernel
def _list_partner(backhaul: Backhaul, moves: Moves, move: Move, estimate: float) -> None:
    """Keep a move if it is one of the two cheapest that take a stream off its node.

    The two are of different contents, so that every other move finds a partner among them.
    """
    node = backhaul.ap_node[move.leaving]
    if move.joining < len(backhaul.ap_node) and backhaul.ap_node[move.joining] == node:
        return
    listed = moves.relief_move[node]
    cost = moves.relief_cost[node]
    content_is_first = cost[0] < math.inf and listed[0, 0] == move.content
    place = 0 if estimate < cost[0] else 1
    if place == 1 and (content_is_first or estimate >= cost[1]):
        return
    if place == 0 and not content_is_first:
        cost[1] = cost[0]
        for field in range(len(move)):
            listed[1, field] = listed[0, field]
    cost[place] = estimate
    listed[place, 0] = move.content
    listed[place, 1] = move.leaving
    listed[place, 2] = move.joining
