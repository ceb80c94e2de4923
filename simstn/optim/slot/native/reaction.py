"""How the other groups would react if a user's price changed.

A user who loses its strongest AP seems very costly, because that AP's other streams still reach it
loudly. But those streams can often steer away from it cheaply. Suppose that the user's price rises
by d, and that it receives the power r from group j. Then R_j gets a rank-one update. By the
Sherman-Morrison formula, that group's priced power rises not by d r, but by::

    d r / (1 + d q),    where q = h^H R_j^-1 h

The *sensitivity* q is taken only in the directions that leave the group's own users as they are.
"""

from simstn.optim.jit import kernel
from simstn.optim.slot.native.arrays import Moves, Radio, State, Workspace
from simstn.optim.slot.native.covariance import add_users, copy_total_covariance
from simstn.optim.slot.native.group import (
    factor_covariance,
    list_dimensions,
    list_members,
    new_price,
    users_not_hearing,
)

# The true d q is above -1. A q that is out of date could take it there, and divide by zero.
_LEAST_PRODUCT = -0.5


@kernel
def measure_sensitivity(
    radio: Radio, state: State, space: Workspace, moves: Moves, group: int
) -> None:
    """Set `moves.sensitivity[:, group]` to the group's q for every user."""
    work = space.group
    users = len(radio.target)
    cluster = state.cluster[radio.group_content[group]]
    size = list_dimensions(radio, work, cluster, radio.permitted[group])
    copy_total_covariance(work, moves, size)
    count = list_members(radio, state, work, group, False)
    own_price_factor = space.tuning.own_price_factor
    add_users(radio, state, work, size, work.members, range(count), own_price_factor)
    add_users(
        radio, state, work, size, radio.not_hearing_users, users_not_hearing(radio, group), -1.0
    )
    factor_covariance(work, size)

    # q is |L^-1 h|^2. The forward substitution is done for all users at once.
    sensitivity = moves.sensitivity[:, group]
    for user in range(users):
        sensitivity[user] = 0.0
    for row in range(size):
        real = moves.whitened[0, row]
        imaginary = moves.whitened[1, row]
        channel_re = radio.channel_re[work.dimensions[row]]
        channel_im = radio.channel_im[work.dimensions[row]]
        inverse_pivot = work.covariance[row, row].real
        for user in range(users):
            real[user] = inverse_pivot * channel_re[user]
            imaginary[user] = inverse_pivot * channel_im[user]
        for column in range(row):
            entry = work.covariance[row, column] * inverse_pivot
            known_re = moves.whitened[0, column]
            known_im = moves.whitened[1, column]
            for user in range(users):
                real[user] -= entry.real * known_re[user] - entry.imag * known_im[user]
                imaginary[user] -= entry.real * known_im[user] + entry.imag * known_re[user]
        for user in range(users):
            sensitivity[user] += real[user] ** 2 + imaginary[user] ** 2


@kernel
def saving_by_reaction(
    radio: Radio, state: State, space: Workspace, moves: Moves, group: int, count: int
) -> float:
    """Return the sum of d r - d r / (1 + d q), for the cluster that was just priced."""
    total = 0.0
    for member in range(count):
        user = space.group.members[member]
        price_rise = new_price(radio, space, member) - state.price[user]
        if price_rise != 0.0:
            total += saving_for_user(state, moves, group, user, price_rise)
    return total


@kernel
def saving_for_user(state: State, moves: Moves, group: int, user: int, price_rise: float) -> float:
    """Return the sum of d r - d r / (1 + d q) over the other groups, for one user of `group`."""
    sensitivity = moves.sensitivity[user]
    received = state.received[:, user]
    total = 0.0
    for other in range(len(sensitivity)):
        # Multiplying by 0 or 1, in place of a branch, lets the loop vectorise.
        product = max(price_rise * sensitivity[other], _LEAST_PRODUCT) * (other != group)
        total += price_rise * received[other] * product / (1.0 + product)
    return total
