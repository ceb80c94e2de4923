"""Which of a group's users are worth serving from a cluster, if each is worth so many watts.

In an overloaded slot, the descent minimises the cost plus M for each user who is left out. We call
M the *worth* of a user. Every move then also chooses anew which of its content's users to admit.

The choice is greedy, in the whitened coordinates of `multicast.py`. Suppose that the beamformer for
the users chosen so far brings user n the amplitude a_n. Making up the rest, in phase with a_n,
raises the priced power by::

    needed_n^2 - |a_n|^2

The users are taken in the order of that rise, and the list is cut where the total gain is greatest.
"""

import math

from simstn.optim.jit import kernel
from simstn.optim.jit.arithmetic import squared_magnitude
from simstn.optim.slot.native.arrays import NO_USER, Moves, Radio, State, Workspace
from simstn.optim.slot.native.multicast import clear_coefficients, update_coordinate
from simstn.optim.slot.native.reaction import saving_for_user


@kernel
def choose_members(
    radio: Radio, state: State, space: Workspace, moves: Moves, group: int, count: int
) -> int:
    """Set `needed` to 0 for the listed users who are not worth serving, and return their number."""
    multicast = space.multicast
    worth_w = moves.user_worth_w
    turn_of = moves.member_turn
    for member in range(count):
        turn_of[member] = count
        moves.member_discount[member] = _discount(radio, state, space, moves, group, member)

    clear_coefficients(multicast, count)
    gain_w = 0.0
    best_gain_w = 0.0
    chosen = 0
    for turn in range(count):
        cheapest = NO_USER
        # A rise above the worth of all remaining users could never pay.
        least_rise_w = worth_w * (count - turn)
        for member in range(count):
            rise_w = multicast.needed[member] ** 2 - squared_magnitude(multicast.amplitude[member])
            rise_w *= moves.member_discount[member]
            if turn_of[member] == count and rise_w < least_rise_w:
                cheapest = member
                least_rise_w = rise_w
        if cheapest == NO_USER:
            break
        turn_of[cheapest] = turn
        update_coordinate(multicast, count, cheapest)
        gain_w += worth_w - max(least_rise_w, 0.0)
        if gain_w > best_gain_w:
            best_gain_w = gain_w
            chosen = turn + 1

    for member in range(count):
        if turn_of[member] >= chosen:
            multicast.needed[member] = 0.0
    return count - chosen


@kernel
def _discount(
    radio: Radio, state: State, space: Workspace, moves: Moves, group: int, member: int
) -> float:
    """Return the share of a user's priced power that is left once the other groups have reacted.

    No group avoids a user who is left out, so such a user looks far more costly than it would be.
    """
    user = space.group.members[member]
    alone_w = space.multicast.needed[member] ** 2
    price_rise = alone_w * radio.target[user] / space.group.demand[member] - state.price[user]
    if not (moves.style.anticipates_reaction and 0.0 < price_rise < math.inf):
        return 1.0
    return 1.0 - saving_for_user(state, moves, group, user, price_rise) / alone_w
