"""What each content would cost from other APs, if its users could change their resources.

`simstn.cluster_prices` needs this, because a cache at a base station can take a user away from the
satellite. A *cluster* is here any set of APs. It may span several resources, and then sends the
content in several streams.
"""

import math

from simstn.optim.jit import by_reference, entry_point, kernel
from simstn.optim.slot.assignment.arrays import NO_RESOURCE, Plan, Slot, Workspace
from simstn.optim.slot.assignment.design import list_members, priced_power, store_design
from simstn.optim.slot.assignment.totals import (
    OFF,
    ON,
    copy_group,
    leads_stream,
    switch_group,
    switch_stream,
    users_of,
)
from simstn.support.arrays import Bools, Floats


@entry_point
def price_clusters(
    slot: Slot, plan: Plan, space: Workspace, clusters: Bools, watts: Floats
) -> None:
    """Add to `watts` (C, n) each content's priced power from each of its `clusters` (C, n, A).

    A group's users either all keep their resources, or each takes the one that would be cheapest
    for it alone. The better of the two counts. The totals must be zero at the call.
    """
    slot = by_reference(slot)
    plan = by_reference(plan)
    space = by_reference(space)
    for group in range(len(slot.group_content)):
        switch_group(slot, plan, space.totals, group, ON)
    for group in range(len(slot.group_content)):
        content = slot.group_content[group]
        switch_group(slot, plan, space.totals, group, OFF)
        copy_group(slot, plan, space.before, group)
        for option in range(clusters.shape[1]):
            senders = clusters[content, option]
            least_w = _group_power(slot, plan, space, group, senders)
            if _choose_resources(slot, plan, space, group, senders):
                least_w = min(least_w, _group_power(slot, plan, space, group, senders))
            watts[content, option] += least_w
            copy_group(slot, space.before, plan, group)
        switch_group(slot, plan, space.totals, group, ON)


@kernel
def _group_power(slot: Slot, plan: Plan, space: Workspace, group: int, senders: Bools) -> float:
    """Return the priced power of a group's streams, each against those before it."""
    total_w = 0.0
    for user in users_of(slot, group):
        if leads_stream(slot, plan, user):
            resource = plan.resource[user]
            count = list_members(slot, plan, space.design, group, resource)
            power_w = _stream_power(slot, plan, space, resource, senders, count)
            total_w += power_w
            # A stream that is out of the question must not swamp the totals.
            store_design(slot, plan, space, resource, count, power_w < slot.user_worth_w)
            switch_stream(slot, plan, space.totals, group, resource, ON)
    switch_group(slot, plan, space.totals, group, OFF)
    return total_w


@kernel
def _choose_resources(slot: Slot, plan: Plan, space: Workspace, group: int, senders: Bools) -> bool:
    """Give each served user the resource that is cheapest for it alone. Say if anyone has moved."""
    has_moved = False
    for user in users_of(slot, group):
        if plan.resource[user] == NO_RESOURCE:
            continue
        space.design.members[0] = user
        least_w = _stream_power(slot, plan, space, plan.resource[user], senders, 1)
        for resource in range(len(slot.resource_band)):
            power_w = _stream_power(slot, plan, space, resource, senders, 1)
            if power_w < least_w:
                least_w = power_w
                plan.resource[user] = resource
                has_moved = True
    return has_moved


@kernel
def _stream_power(
    slot: Slot, plan: Plan, space: Workspace, resource: int, senders: Bools, count: int
) -> float:
    """Return the listed members' priced power from those `senders` that belong to a resource."""
    has_sender = False
    for ap in range(len(senders)):
        sends = senders[ap] and slot.resource_aps[resource, ap] and slot.ap_limit_w[ap] > 0.0
        space.design.cluster[ap] = sends
        has_sender = has_sender or sends
    return priced_power(slot, plan, space, resource, count) if has_sender else math.inf
