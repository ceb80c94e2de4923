"""One group's best beamformer, at the prices that the other users put on interference::

    minimise w^H R_g w   subject to   |h_n^H w|^2 >= gamma_n (1 + I_n)  for the users n of g
    R_g = diag(price of power) + sum over the other users n of pi_n h_n h_n^H

`update_group` does it in four steps. It builds R_g and its Cholesky factor L. It whitens the
channels with L, which turns the objective into a plain norm. It lets `multicast.least_power` solve
that problem. And it transforms the answer back.

In this module, `count` is the number of the group's admitted users, who are its *members*, and
`size` is the number of its cluster's dimensions.

Who hears whom is decided in two places. `_store_beamformer` writes what each user receives from a
group, and `build_covariance` charges a group for the users who receive it. Both leave out the users
who do not hear the group.
"""

import math

from simstn.optim.jit import kernel
from simstn.optim.jit.arithmetic import squared_magnitude, times_real
from simstn.optim.slot.native.arrays import TINY, GroupWork, Multicast, Radio, State, Workspace
from simstn.optim.slot.native.multicast import least_power, single_sca_step, unit
from simstn.support.arrays import Floats

LEAST_GAIN = 1e-200  # A user with less than this does not hear the cluster at all.
LEAST_PRICE = 1e-100
_MOST_POWER = 1e100  # More than this means that there is no solution.
_OLD_PRICE_SHARE = 1e-3  # This keeps `adaptation_gain` finite when a price has fallen to 0.


@kernel
def update_group(radio: Radio, state: State, space: Workspace, group: int, step: float) -> bool:
    """Give a group its best beamformer, and move its users' prices by `step` towards the new ones.

    The result is false if the cluster cannot serve every member.
    """
    work = space.group
    multicast = space.multicast
    tuning = space.tuning
    count = list_members(radio, state, work, group, False)
    if radio.margin > 0.0 and count > 1:
        _add_margins(radio, state, work, count, tuning.whole_widest_margin)
    cluster = state.cluster[radio.group_content[group]]
    size = list_dimensions(radio, work, cluster, radio.permitted[group])
    if count == 0:
        size = 0  # A group without members sends nothing.

    own_users = range(radio.group_start[group], radio.group_start[group + 1])
    build_covariance(radio, state, work, size, own_users, users_not_hearing(radio, group))
    factor_covariance(work, size)
    if not whiten(radio, work, multicast, size, count):
        return False

    # Near the optimum, a group may have equally good phases that harm different users. Jumping
    # between those never converges. So once the prices are damped, the phases move by plain SCA.
    warm_start = recall_phases(state, work, multicast, count)
    is_damped = warm_start and step < tuning.damped_step
    solved = count == 0 or (is_damped and single_sca_step(multicast, count))
    if not solved:
        power = least_power(multicast, count, warm_start, tuning.group_tolerance)
        if not power < _MOST_POWER:
            return False

    for member in range(count):
        user = work.members[member]
        state.price[user] += step * (new_price(radio, space, member) - state.price[user])
        if count > 1:
            state.signal[user] = unit(multicast.amplitude[member])
    _unwhiten(work, multicast, size, count)
    _store_beamformer(radio, state, work, group, size)
    return True


@kernel
def users_not_hearing(radio: Radio, group: int) -> range:
    """Return the places in `radio.not_hearing_users` of the users who do not hear a group."""
    return range(radio.not_hearing_start[group], radio.not_hearing_start[group + 1])


@kernel
def interference(received: Floats, group: int, user: int) -> float:
    """Return I_n, which is what a user of `group` receives from all other groups."""
    total = 0.0
    for other in range(len(received)):
        total += 0.0 if other == group else received[other, user]
    return total


@kernel
def node_price(radio: Radio, limit_factor: Floats, ap: int) -> float:
    """Return the factor by which the limit of an AP's node raises the price of the AP's power."""
    share = radio.node_limit_share[ap]
    factor = limit_factor[len(radio.ap_node) + radio.ap_node[ap]]
    if share == 1.0:  # The formula below would add a rounding error.
        return factor
    return 1.0 + share * (factor - 1.0)


@kernel
def power_price(radio: Radio, limit_factor: Floats, dimension: int) -> float:
    """Return the price of a watt on a dimension. It is 1 unless a power limit binds."""
    ap = radio.dimension_ap[dimension]
    return limit_factor[ap] * node_price(radio, limit_factor, ap)


@kernel
def list_members(radio: Radio, state: State, work: GroupWork, group: int, everyone: bool) -> int:
    """Fill `members` and `demand` for a group, and return the number of members.

    With `everyone`, the group's users who are not admitted are listed too.
    """
    count = 0
    for user in range(radio.group_start[group], radio.group_start[group + 1]):
        if everyone or state.admitted[user]:
            work.members[count] = user
            noise = 1.0 + interference(state.received, group, user)
            work.demand[count] = radio.target[user] * noise
            count += 1
    return count


@kernel
def list_dimensions(radio: Radio, work: GroupWork, senders: Floats, permitted: Floats) -> int:
    """Fill `dimensions` with those of the APs in both masks (A,), and return their number."""
    size = 0
    block_start = 0
    for place in range(len(radio.dimension_ap)):
        dimension = radio.dimension_order[place]
        ap = radio.dimension_ap[dimension]
        if senders[ap] and permitted[ap]:
            tile = radio.dimension_tile[dimension]
            if size > 0 and tile != radio.dimension_tile[work.dimensions[size - 1]]:
                block_start = size
            work.dimensions[size] = dimension
            work.block_start[size] = block_start
            size += 1
    return size


@kernel
def build_covariance(
    radio: Radio,
    state: State,
    work: GroupWork,
    size: int,
    own_users: range,
    not_hearing_places: range,
) -> None:
    """Fill the lower triangle of `covariance` with R_g, on the listed dimensions."""
    real = radio.channel_re
    imaginary = radio.channel_im
    users = len(radio.target)
    for row in range(size):
        first = work.dimensions[row]
        for user in range(users):
            work.row_re[user] = state.price[user] * real[first, user]
            work.row_im[user] = state.price[user] * imaginary[first, user]
        for user in own_users:
            work.row_re[user] = 0.0
            work.row_im[user] = 0.0
        for place in not_hearing_places:
            work.row_re[radio.not_hearing_users[place]] = 0.0
            work.row_im[radio.not_hearing_users[place]] = 0.0
        for column in range(work.block_start[row], row + 1):
            second = work.dimensions[column]
            sum_re = 0.0
            sum_im = 0.0
            for user in range(users):
                left_re = work.row_re[user]
                left_im = work.row_im[user]
                sum_re += left_re * real[second, user] + left_im * imaginary[second, user]
                sum_im += left_im * real[second, user] - left_re * imaginary[second, user]
            work.covariance[row, column] = complex(sum_re, sum_im)
        work.covariance[row, row] += power_price(radio, state.limit_factor, first)


@kernel
def factor_covariance(work: GroupWork, size: int) -> None:
    """Replace `covariance` by L, with R_g = L L^H. The diagonal of L is stored inverted."""
    factor = work.covariance
    for row in range(size):
        start = work.block_start[row]
        entries = factor[row, start : row + 1]  # Loops from zero over slices compile best.
        for column in range(len(entries)):
            entry = entries[column]
            earlier_row = factor[start + column, start:]
            for inner in range(column):
                entry -= entries[inner] * earlier_row[inner].conjugate()
            if start + column < row:
                entries[column] = times_real(entry, earlier_row[column].real)
            else:  # R_g is at least the identity, so only rounding can take a pivot below 1.
                entries[column] = 1.0 / math.sqrt(max(entry.real, 1.0))


@kernel
def whiten(radio: Radio, work: GroupWork, multicast: Multicast, size: int, count: int) -> bool:
    """Pose the members' problem in whitened coordinates. Say whether they all hear the cluster.

    With z_n = L^-1 h_n and u_n = z_n / |z_n|, this sets `whitened` to z, `gram` to u_m^H u_n, and
    `needed` to sqrt(demand_n) / |z_n|.
    """
    all_hear = True
    for member in range(count):
        user = work.members[member]
        squared_norm = 0.0
        for row in range(size):
            dimension = work.dimensions[row]
            entry = complex(radio.channel_re[dimension, user], radio.channel_im[dimension, user])
            start = work.block_start[row]
            factors = work.covariance[row, start:row]
            known = work.whitened[member, start:row]
            for column in range(len(known)):
                entry -= factors[column] * known[column]
            entry = times_real(entry, work.covariance[row, row].real)
            work.whitened[member, row] = entry
            squared_norm += squared_magnitude(entry)
        if squared_norm > LEAST_GAIN:
            work.inverse_norm[member] = 1.0 / math.sqrt(squared_norm)
            multicast.needed[member] = math.sqrt(work.demand[member]) * work.inverse_norm[member]
        else:
            all_hear = False
            work.inverse_norm[member] = 0.0
            multicast.needed[member] = math.inf

        multicast.gram[member, member] = 1.0
        for other in range(member):
            entry = 0.0j
            for row in range(size):
                entry += work.whitened[member, row].conjugate() * work.whitened[other, row]
            entry = times_real(entry, work.inverse_norm[member] * work.inverse_norm[other])
            multicast.gram[member, other] = entry
            multicast.gram[other, member] = entry.conjugate()
    return all_hear


@kernel
def recall_phases(state: State, work: GroupWork, multicast: Multicast, count: int) -> bool:
    """Prepare a warm start from the members' present phases. Say whether they all have one."""
    if count <= 1:
        return False
    all_have_one = True
    for member in range(count):
        user = work.members[member]
        all_have_one = all_have_one and squared_magnitude(state.signal[user]) > 0.0
        multicast.phase[member] = state.signal[user]
        multicast.multiplier[member] = state.price[user]
    return all_have_one


@kernel
def adaptation_gain(radio: Radio, state: State, group: int) -> float:
    """Estimate what a group would save by adapting to how the prices have moved since its update.

    That is the sum, over the other users, of received_n (change in pi_n)^2 / pi_n.
    """
    total = 0.0
    for user in range(len(radio.target)):
        price = state.price[user]
        old_price = state.solved_at[group, user]
        # Multiplying by 0 or 1, in place of a branch, lets the loop vectorise.
        is_other = not radio.group_start[group] <= user < radio.group_start[group + 1]
        divisor = price + _OLD_PRICE_SHARE * old_price + LEAST_PRICE
        total += is_other * state.received[group, user] * (price - old_price) ** 2 / divisor
    return total


@kernel
def new_price(radio: Radio, space: Workspace, member: int) -> float:
    """Return pi_n = lambda_n gamma_n for a member of the group that was just solved."""
    work = space.group
    multiplier = math.sqrt(
        squared_magnitude(space.multicast.coefficient[member]) / work.demand[member]
    )
    return multiplier * work.inverse_norm[member] * radio.target[work.members[member]]


@kernel
def scale_group(state: State, group: int, factor: float) -> None:
    """Multiply a group's power by `factor`."""
    weights = state.weights[group]
    received = state.received[group]
    root = math.sqrt(factor)
    for dimension in range(len(weights)):
        weights[dimension] = times_real(weights[dimension], root)
    for user in range(len(received)):
        received[user] *= factor


@kernel
def _add_margins(radio: Radio, state: State, work: GroupWork, count: int, widest: float) -> None:
    """Raise each member's demand by as much as an equal part of the group's margin pays for.

    A group that spans a city has members who receive far more interference than noise. Scaling all
    groups up does nothing for their SINR, but they are cheap to serve above their targets.
    """
    part = 0.0
    for member in range(count):
        part += radio.margin / count * state.price[work.members[member]] * work.demand[member]
    for member in range(count):
        member_cost = state.price[work.members[member]] * work.demand[member]
        work.demand[member] *= 1.0 + part / (member_cost + part / widest + TINY)


@kernel
def _unwhiten(work: GroupWork, multicast: Multicast, size: int, count: int) -> None:
    """Set `vector` to the beamformer w = L^-H v, where v is the sum of coefficient_n u_n."""
    for row in range(size - 1, -1, -1):
        entry = 0.0j
        for member in range(count):
            coefficient = times_real(multicast.coefficient[member], work.inverse_norm[member])
            entry += work.whitened[member, row] * coefficient
        for below in range(row + 1, size):
            if work.block_start[below] > row:
                break
            entry -= work.covariance[below, row].conjugate() * work.vector[below]
        work.vector[row] = times_real(entry, work.covariance[row, row].real)


@kernel
def _store_beamformer(radio: Radio, state: State, work: GroupWork, group: int, size: int) -> None:
    """Make `vector` the group's weights, and work out what every user receives from it."""
    users = len(radio.target)
    for dimension in range(len(radio.dimension_ap)):
        state.weights[group, dimension] = 0.0
    for user in range(users):
        work.row_re[user] = 0.0
        work.row_im[user] = 0.0
    for row in range(size):
        dimension = work.dimensions[row]
        weight = work.vector[row]
        state.weights[group, dimension] = weight
        for user in range(users):
            real = radio.channel_re[dimension, user]
            imaginary = radio.channel_im[dimension, user]
            work.row_re[user] += real * weight.real + imaginary * weight.imag
            work.row_im[user] += real * weight.imag - imaginary * weight.real
    for user in range(users):
        state.solved_at[group, user] = state.price[user]
        state.received[group, user] = work.row_re[user] ** 2 + work.row_im[user] ** 2
    for place in users_not_hearing(radio, group):
        state.received[group, radio.not_hearing_users[place]] = 0.0
