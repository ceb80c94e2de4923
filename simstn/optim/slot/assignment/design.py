"""The cheapest stream for some users of one group, at the prices that the other users set::

    minimise    w^H R w + the cost of the backhaul that the stream adds
    subject to  |h_n^H w|^2 >= gamma_n (noise + I_n)   for each of its users n
    R = diag(price of power) + sum over the other users m of its band of pi_m h_m h_m^H

This is step 1 of the native solver's sweep, but on any resource, and with a short search for the
cluster. The stream itself must be off the air. Its users are its *members*, and `count` is their
number. The limits are only penalties here, since every plan is solved exactly afterwards.
"""

import math

from simstn.optim.jit import kernel
from simstn.optim.jit.arithmetic import squared_magnitude, times_real
from simstn.optim.slot.assignment.arrays import Design, Plan, Slot, Totals, Workspace
from simstn.optim.slot.assignment.totals import ap_power_w, users_of
from simstn.optim.slot.native.multicast import least_power
from simstn.support.arrays import Bools

# For each member, so many of its strongest APs are tried: of those that must fetch the content, and
# again of those that need not.
_CANDIDATES_PER_USER = 3
# A stream of up to so many users gets the whole search for its cluster.
_SMALL_STREAM_USERS = 6
# A watt above an AP's limit counts as so many further watts.
_EXCESS_POWER_FACTOR = 10.0
# A stream whose priced power is above so many users' worth is kept off the air. It cannot be sent,
# and its rounding errors would stay in the totals.
_MOST_WORTHS = 1e3
# The multicast problem is solved to this relative accuracy, which is enough to rank moves.
_MULTICAST_TOLERANCE = 1e-2
# This is added to every gain. A member who hears nothing then gives a huge cost, not a division by
# zero, and of two such clusters the search can still prefer the one that reaches more members.
_LEAST_GAIN = 1e-100


@kernel
def present_cost(slot: Slot, plan: Plan, space: Workspace, group: int, resource: int) -> float:
    """Return the cost of a stream on the cluster that it has, or 0 if there is no such stream."""
    design = space.design
    count = list_members(slot, plan, design, group, resource)
    if count == 0:
        return 0.0
    _list_candidates(slot, space, group, resource, count)
    for ap in range(len(design.cluster)):
        sends = ap_power_w(slot, plan, design.members[0], ap) > 0.0
        is_free = _is_free(slot, space.totals, slot.group_content[group], ap)
        design.cluster[ap] = design.is_candidate[ap] and (sends or is_free)
    return _cluster_cost(slot, plan, space, group, resource, count)


@kernel
def least_cost(
    slot: Slot, plan: Plan, space: Workspace, group: int, resource: int, is_kept: bool
) -> float:
    """Return the cost of a stream on its best cluster. If `is_kept`, write it into the plan."""
    design = space.design
    count = list_members(slot, plan, design, group, resource)
    if count == 0:
        return 0.0
    _list_candidates(slot, space, group, resource, count)
    _list_switchable(slot, space, group, resource, count)
    cost = _search_clusters(slot, plan, space, group, resource, count)
    if is_kept:
        _copy(design.best_cluster, design.cluster)
        power_w = priced_power(slot, plan, space, resource, count)
        is_solved = power_w < _MOST_WORTHS * slot.user_worth_w
        store_design(slot, plan, space, resource, count, is_solved)
    return cost


@kernel
def list_members(slot: Slot, plan: Plan, design: Design, group: int, resource: int) -> int:
    """Fill `members`, and return their number."""
    count = 0
    for user in users_of(slot, group):
        if plan.resource[user] == resource:
            design.members[count] = user
            count += 1
    return count


@kernel
def _is_free(slot: Slot, totals: Totals, content: int, ap: int) -> bool:
    """Say whether an AP has a content already: in its cache, or for another stream."""
    return slot.fetch_mbps[content, ap] == 0.0 or totals.stream_count[content, ap] > 0


@kernel
def _list_candidates(slot: Slot, space: Workspace, group: int, resource: int, count: int) -> None:
    """Mark the APs that the present move has taken off the air, and those near some member."""
    design = space.design
    content = slot.group_content[group]
    for ap in range(len(slot.ap_node)):
        is_usable = slot.resource_aps[resource, ap] and slot.may_send[group, ap]
        has_fetched = design.was_sending[ap] and not _is_free(slot, space.totals, content, ap)
        design.is_candidate[ap] = is_usable and has_fetched
    for member in range(count):
        _mark_strongest(slot, space.totals, design.members[member], resource, design.is_candidate)


@kernel
def _list_switchable(slot: Slot, space: Workspace, group: int, resource: int, count: int) -> None:
    """Mark the candidates that the search may switch in or out. They are those that must fetch.

    In a large stream, they are only those near the moving users, which saves most of the time.
    """
    design = space.design
    for ap in range(len(slot.ap_node)):
        design.is_switchable[ap] = count <= _SMALL_STREAM_USERS
    for user in users_of(slot, group):
        if space.is_moving[user]:
            _mark_strongest(slot, space.totals, user, resource, design.is_switchable)
    for ap in range(len(slot.ap_node)):
        is_free = _is_free(slot, space.totals, slot.group_content[group], ap)
        design.is_switchable[ap] &= design.is_candidate[ap] and not is_free


@kernel
def _mark_strongest(slot: Slot, totals: Totals, user: int, resource: int, marks: Bools) -> None:
    """Mark a user's strongest APs on a resource: a few that are free, and a few that are not."""
    group = slot.user_group[user]
    free_aps = 0
    fetching_aps = 0
    for place in range(len(slot.ap_node)):
        ap = slot.strongest_aps[user, place]
        if not (slot.resource_aps[resource, ap] and slot.may_send[group, ap]):
            continue
        if _is_free(slot, totals, slot.group_content[group], ap):
            marks[ap] |= free_aps < _CANDIDATES_PER_USER
            free_aps += 1
        else:
            marks[ap] |= fetching_aps < _CANDIDATES_PER_USER
            fetching_aps += 1


@kernel
def _search_clusters(
    slot: Slot, plan: Plan, space: Workspace, group: int, resource: int, count: int
) -> float:
    """Leave the best cluster in `best_cluster`, and return its cost.

    The free candidates are in every cluster. To them, the search adds the APs that sent the content
    so far. For a small stream, it also tries each other candidate in their place. It then switches
    each AP in or out, if that is cheaper.
    """
    design = space.design
    content = slot.group_content[group]
    ap_count = len(slot.ap_node)
    for ap in range(ap_count):
        is_free = _is_free(slot, space.totals, content, ap)
        design.best_cluster[ap] = design.is_candidate[ap] and (is_free or design.was_sending[ap])
    _copy(design.best_cluster, design.cluster)
    best_cost = _cluster_cost(slot, plan, space, group, resource, count)

    if count <= _SMALL_STREAM_USERS:
        for ap in range(ap_count):
            if design.is_switchable[ap]:
                for other in range(ap_count):
                    is_free = _is_free(slot, space.totals, content, other)
                    design.cluster[other] = other == ap or (is_free and design.is_candidate[other])
                best_cost = _try_cluster(slot, plan, space, group, resource, count, best_cost)
    for ap in range(ap_count):
        if design.is_switchable[ap]:
            _copy(design.best_cluster, design.cluster)
            design.cluster[ap] = not design.cluster[ap]
            best_cost = _try_cluster(slot, plan, space, group, resource, count, best_cost)
    return best_cost


@kernel
def _try_cluster(
    slot: Slot,
    plan: Plan,
    space: Workspace,
    group: int,
    resource: int,
    count: int,
    best_cost: float,
) -> float:
    """Make `cluster` the best if it costs less than `best_cost`. Return the lower cost."""
    if _backhaul_cost(slot, space, slot.group_content[group]) < best_cost:
        cost = _cluster_cost(slot, plan, space, group, resource, count)
        if cost < best_cost:
            _copy(space.design.cluster, space.design.best_cluster)
            return cost
    return best_cost


@kernel
def _backhaul_cost(slot: Slot, space: Workspace, content: int) -> float:
    """Return the cost of what `cluster` must fetch. To overload a node costs a user's worth."""
    cost = 0.0
    for ap in range(len(slot.ap_node)):
        if space.design.cluster[ap] and not _is_free(slot, space.totals, content, ap):
            node = slot.ap_node[ap]
            cost += slot.fetch_cost_w[content, ap]
            if space.totals.load_mbps[node] + slot.fetch_mbps[content, ap] > slot.limit_mbps[node]:
                cost += slot.user_worth_w
    return cost


@kernel
def _cluster_cost(
    slot: Slot, plan: Plan, space: Workspace, group: int, resource: int, count: int
) -> float:
    """Return the priced power on `cluster`, plus its backhaul and the penalties for the limits."""
    design = space.design
    cost = priced_power(slot, plan, space, resource, count)
    if cost == math.inf:
        return math.inf

    place = 0
    for ap in range(len(slot.ap_node)):
        if design.cluster[ap]:
            power_w = space.totals.ap_power_w[ap]
            limit_w = max(slot.ap_limit_w[ap], power_w)
            for _ in range(slot.ap_start[ap], slot.ap_start[ap + 1]):
                power_w += squared_magnitude(design.weights[place])
                place += 1
            cost += _EXCESS_POWER_FACTOR * max(power_w - limit_w, 0.0)
    return cost + _backhaul_cost(slot, space, slot.group_content[group])


@kernel
def priced_power(slot: Slot, plan: Plan, space: Workspace, resource: int, count: int) -> float:
    """Find the best `weights` on `cluster`, and return w^H R w. It is inf if there are none."""
    band = slot.resource_band[resource]
    size = _factor_covariance(slot, plan, space, band)
    if size == 0:
        return math.inf
    _whiten(slot, space, band, size, count)
    power_w = least_power(space.design.multicast, count, False, _MULTICAST_TOLERANCE)
    _unwhiten(space.design, size, count)
    return power_w if power_w < math.inf else math.inf  # This turns NaN into inf.


@kernel
def _factor_covariance(slot: Slot, plan: Plan, space: Workspace, band: int) -> int:
    """List the dimensions of `cluster`, factor R on them, and return their number."""
    design = space.design
    factor = design.factor
    row = 0
    for ap in range(len(slot.ap_node)):
        if not design.cluster[ap]:
            continue
        for dimension in range(slot.ap_start[ap], slot.ap_start[ap + 1]):
            design.dimensions[row] = dimension
            for column in range(row + 1):
                entry = space.totals.covariance[band, dimension, design.dimensions[column]]
                for inner in range(column):
                    entry -= factor[row, inner] * factor[column, inner].conjugate()
                if column < row:
                    factor[row, column] = times_real(entry, factor[column, column].real)
                else:  # Only rounding can make the entry negative.
                    factor[row, row] = 1.0 / math.sqrt(plan.power_price[ap] + max(entry.real, 0.0))
            row += 1
    return row


@kernel
def _noise_and_interference(slot: Slot, totals: Totals, band: int, user: int) -> float:
    return slot.noise[band] + max(totals.received[band, user], 0.0)


@kernel
def _whiten(slot: Slot, space: Workspace, band: int, size: int, count: int) -> None:
    """Pose the members' multicast problem in the coordinates v = L^H w."""
    design = space.design
    for member in range(count):
        user = design.members[member]
        whitened = design.whitened[member]
        gain = _LEAST_GAIN
        for row in range(size):
            entry = slot.channel[user, design.dimensions[row]]
            for column in range(row):
                entry -= design.factor[row, column] * whitened[column]
            whitened[row] = times_real(entry, design.factor[row, row].real)
            gain += squared_magnitude(whitened[row])
        demand = slot.target[user, band] * _noise_and_interference(slot, space.totals, band, user)
        design.multicast.needed[member] = math.sqrt(demand / gain)

        inverse_length = 1.0 / math.sqrt(gain)
        for row in range(size):
            whitened[row] = times_real(whitened[row], inverse_length)
        design.multicast.gram[member, member] = 1.0
        for other in range(member):
            product = 0.0j
            for row in range(size):
                product += whitened[row].conjugate() * design.whitened[other, row]
            design.multicast.gram[member, other] = product
            design.multicast.gram[other, member] = product.conjugate()


@kernel
def _unwhiten(design: Design, size: int, count: int) -> None:
    """Turn the solution of the multicast problem into `weights`, by w = L^-H v."""
    for row in range(size - 1, -1, -1):
        entry = 0.0j
        for member in range(count):
            entry += design.multicast.coefficient[member] * design.whitened[member, row]
        for below in range(row + 1, size):
            entry -= design.factor[below, row].conjugate() * design.weights[below]
        design.weights[row] = times_real(entry, design.factor[row, row].real)


@kernel
def store_design(
    slot: Slot, plan: Plan, space: Workspace, resource: int, count: int, is_solved: bool
) -> None:
    """Give the members the weights on `cluster`, and their new prices; or zeros if not solved."""
    design = space.design
    band = slot.resource_band[resource]
    for member in range(count):
        user = design.members[member]
        # A member's part of the priced power is pi_n (noise + I_n).
        coefficient = math.sqrt(squared_magnitude(design.multicast.coefficient[member]))
        priced_w = min(coefficient * design.multicast.needed[member], slot.user_worth_w)
        price = priced_w / _noise_and_interference(slot, space.totals, band, user)
        plan.price[user] = price if is_solved else 0.0
        place = 0
        for ap in range(len(slot.ap_node)):
            for dimension in range(slot.ap_start[ap], slot.ap_start[ap + 1]):
                plan.weights[user, dimension] = 0.0
                if design.cluster[ap] and is_solved:
                    plan.weights[user, dimension] = design.weights[place]
                    place += 1


@kernel
def _copy(source: Bools, destination: Bools) -> None:
    for index in range(len(source)):
        destination[index] = source[index]
