"""Put a stream on the air or take it off, and keep the sums in `Totals` up to date."""

from simstn.optim.jit import kernel
from simstn.optim.jit.arithmetic import squared_magnitude, times_real
from simstn.optim.slot.assignment.arrays import NO_RESOURCE, Plan, Slot, Totals
from simstn.optim.slot.native.arrays import NO_USER

ON = 1
OFF = -1


@kernel
def users_of(slot: Slot, group: int) -> range:
    """Return the users of a group."""
    return range(slot.group_start[group], slot.group_start[group + 1])


@kernel
def first_user(slot: Slot, plan: Plan, group: int, resource: int) -> int:
    """Return the first user of a group's stream on a resource, or NO_USER if it has none."""
    if resource != NO_RESOURCE:
        for user in users_of(slot, group):
            if plan.resource[user] == resource:
                return user
    return NO_USER


@kernel
def leads_stream(slot: Slot, plan: Plan, user: int) -> bool:
    """Say whether a user is the first of a stream."""
    return first_user(slot, plan, slot.user_group[user], plan.resource[user]) == user


@kernel
def copy_group(slot: Slot, source: Plan, destination: Plan, group: int) -> None:
    """Copy the rows of a group's users from one plan to another."""
    for user in users_of(slot, group):
        destination.resource[user] = source.resource[user]
        destination.price[user] = source.price[user]
        for dimension in range(source.weights.shape[1]):
            destination.weights[user, dimension] = source.weights[user, dimension]


@kernel
def ap_power_w(slot: Slot, plan: Plan, user: int, ap: int) -> float:
    """Return the power that an AP spends on a user's stream."""
    power_w = 0.0
    for dimension in range(slot.ap_start[ap], slot.ap_start[ap + 1]):
        power_w += squared_magnitude(plan.weights[user, dimension])
    return power_w


@kernel
def switch_group(slot: Slot, plan: Plan, totals: Totals, group: int, sign: int) -> None:
    """Put all streams of a group `ON` the air, or take them `OFF`."""
    for user in users_of(slot, group):
        if leads_stream(slot, plan, user):
            switch_stream(slot, plan, totals, group, plan.resource[user], sign)


@kernel
def switch_stream(
    slot: Slot, plan: Plan, totals: Totals, group: int, resource: int, sign: int
) -> None:
    """Put a group's stream on a resource `ON` the air, or take it `OFF`, if there is one."""
    leader = first_user(slot, plan, group, resource)
    if leader == NO_USER:
        return
    band = slot.resource_band[resource]
    _add_signal(slot, plan, totals, leader, band, sign)
    for user in users_of(slot, group):
        if plan.resource[user] == resource and plan.price[user] > 0.0:
            _add_price(slot, totals, user, band, sign * plan.price[user])

    content = slot.group_content[group]
    for ap in range(len(slot.ap_node)):
        power_w = ap_power_w(slot, plan, leader, ap)
        if power_w > 0.0:
            totals.ap_power_w[ap] += sign * power_w
            was_fetched = totals.stream_count[content, ap] > 0
            totals.stream_count[content, ap] += sign
            if was_fetched != (totals.stream_count[content, ap] > 0):
                totals.load_mbps[slot.ap_node[ap]] += sign * slot.fetch_mbps[content, ap]


@kernel
def _add_signal(slot: Slot, plan: Plan, totals: Totals, leader: int, band: int, sign: int) -> None:
    """Add what every user receives of the leader's stream, times `sign`."""
    weights = plan.weights[leader]
    # Most weights are zero in a large network, so the sum skips those at both ends.
    first = 0
    end = len(weights)
    while first < end and squared_magnitude(weights[first]) == 0.0:
        first += 1
    while first < end and squared_magnitude(weights[end - 1]) == 0.0:
        end -= 1
    for user in range(len(slot.channel)):
        amplitude = 0.0j
        for dimension in range(first, end):
            amplitude += slot.channel[user, dimension].conjugate() * weights[dimension]
        totals.received[band, user] += sign * squared_magnitude(amplitude)


@kernel
def _add_price(slot: Slot, totals: Totals, user: int, band: int, price: float) -> None:
    """Add `price` times h h^H to a band's covariance."""
    channel = slot.channel[user]
    for row in range(len(channel)):
        left = times_real(channel[row], price)
        entries = totals.covariance[band, row]
        for column in range(row + 1):
            entries[column] += left * channel[column].conjugate()
