"""The moves of the price model: one user, or all users of one stream, take another resource.

A move changes two streams, the one that its users leave and the one that they join or open. Its
estimate is the change in the cost of those two (`design.py`), while all other streams keep their
weights and their prices.
"""

import math
from typing import NamedTuple

from simstn.optim.jit import by_reference, entry_point, kernel
from simstn.optim.slot.assignment.arrays import (
    NO_RESOURCE,
    ONE_USER,
    WHOLE_STREAM,
    Plan,
    Slot,
    Workspace,
)
from simstn.optim.slot.assignment.design import least_cost, present_cost
from simstn.optim.slot.assignment.totals import (
    OFF,
    ON,
    copy_group,
    leads_stream,
    switch_group,
    switch_stream,
    users_of,
)
from simstn.optim.slot.native.arrays import NO_USER
from simstn.support.arrays import Ints

# A descent makes a move only if it costs at most this share of what it saves. The margin keeps it
# from going back and forth between resources that are equally good.
_WORTHWHILE_SHARE = 0.99


class Move(NamedTuple):
    """A user, or the whole stream of which it is the first user, takes a resource."""

    kind: int  # ONE_USER or WHOLE_STREAM
    user: int
    resource: int


NO_MOVE = Move(ONE_USER, NO_USER, NO_RESOURCE)


@entry_point
def visit_users(
    slot: Slot, plan: Plan, space: Workspace, first_move: Move, users: Ints, makes_moves: bool
) -> None:
    """Make `first_move`, and then estimate the moves of these users, one user after another.

    With `makes_moves`, a user's best move is made at once if it is worthwhile. The users of
    `first_move` stay where it has put them. The totals must be zero at the call.
    """
    slot = by_reference(slot)
    plan = by_reference(plan)
    space = by_reference(space)
    for user in range(len(plan.resource)):
        space.is_locked[user] = False
    for group in range(len(slot.group_content)):
        switch_group(slot, plan, space.totals, group, ON)

    if first_move.user != NO_USER:
        _select(slot, plan, space, first_move.kind, first_move.user)
        for user in users_of(slot, slot.user_group[first_move.user]):
            space.is_locked[user] = space.is_moving[user]
        _leave(slot, plan, space, first_move.user)
        _join(slot, plan, space, slot.user_group[first_move.user], first_move.resource, True)

    for place in range(len(users)):
        user = users[place]
        if makes_moves and leads_stream(slot, plan, user):
            # A move of nobody lets the stream adapt to the moves that have been made so far.
            _select(slot, plan, space, ONE_USER, user)
            space.is_moving[user] = False
            _join(slot, plan, space, slot.user_group[user], plan.resource[user], True)
        for kind in range(WHOLE_STREAM + 1):
            if _select(slot, plan, space, kind, user):
                _try_resources(slot, plan, space, kind, user, makes_moves)


@kernel
def _select(slot: Slot, plan: Plan, space: Workspace, kind: int, user: int) -> bool:
    """Mark the users of a move, and the APs that send their content. Say if there is such a move.

    The users of a group who are left out count as one stream here, so that they can join together.
    """
    group = slot.user_group[user]
    for ap in range(len(slot.ap_node)):
        space.design.was_sending[ap] = space.totals.stream_count[slot.group_content[group], ap] > 0
    count = 0
    is_allowed = True
    for other in users_of(slot, group):
        shares_stream = plan.resource[other] == plan.resource[user]
        space.is_moving[other] = other == user or (kind == WHOLE_STREAM and shares_stream)
        if space.is_moving[other]:
            count += 1
            is_allowed = is_allowed and other >= user and not space.is_locked[other]
    return is_allowed and (kind == ONE_USER or count > 1)


@kernel
def _try_resources(
    slot: Slot, plan: Plan, space: Workspace, kind: int, user: int, makes_moves: bool
) -> None:
    """Estimate the selected move to every resource. Make the best, or leave the plan as it was."""
    group = slot.user_group[user]
    source = plan.resource[user]
    costs_w = space.estimates.cost_w[kind, user]
    has_choice = False
    for resource in range(len(costs_w)):
        is_open = resource != source and _reaches_all(slot, space, group, resource)
        costs_w[resource] = 0.0 if is_open else math.inf
        has_choice = has_choice or is_open
    if not has_choice:
        return

    copy_group(slot, plan, space.before, group)
    saving_w = _leave(slot, plan, space, user)
    space.estimates.saving_w[kind, user] = saving_w
    best = 0
    for resource in range(len(costs_w)):
        if costs_w[resource] == 0.0:
            costs_w[resource] = _join(slot, plan, space, group, resource, False)
        if costs_w[resource] < costs_w[best]:
            best = resource

    if source == NO_RESOURCE and kind == ONE_USER and costs_w[best] < math.inf:
        plan.wish[user] = best
    if makes_moves and costs_w[best] < _WORTHWHILE_SHARE * saving_w:
        _join(slot, plan, space, group, best, True)
    else:
        switch_stream(slot, plan, space.totals, group, source, OFF)
        copy_group(slot, space.before, plan, group)
        switch_stream(slot, plan, space.totals, group, source, ON)


@kernel
def _reaches_all(slot: Slot, space: Workspace, group: int, resource: int) -> bool:
    """Say whether a resource reaches every moving user."""
    for user in users_of(slot, group):
        if space.is_moving[user] and not slot.reaches[user, resource]:
            return False
    return True


@kernel
def _leave(slot: Slot, plan: Plan, space: Workspace, user: int) -> float:
    """Take the moving users out of the stream that this one of them has. Return what that saves."""
    group = slot.user_group[user]
    resource = plan.resource[user]
    if resource == NO_RESOURCE:
        return slot.admission_w
    switch_stream(slot, plan, space.totals, group, resource, OFF)
    before_w = present_cost(slot, plan, space, group, resource)
    _give_resource(slot, plan, space, group, NO_RESOURCE)
    after_w = least_cost(slot, plan, space, group, resource, True)
    switch_stream(slot, plan, space.totals, group, resource, ON)
    return before_w - after_w


@kernel
def _join(
    slot: Slot, plan: Plan, space: Workspace, group: int, resource: int, is_kept: bool
) -> float:
    """Return what it costs to serve the moving users on a resource. If `is_kept`, do so."""
    switch_stream(slot, plan, space.totals, group, resource, OFF)
    before_w = present_cost(slot, plan, space, group, resource)
    _give_resource(slot, plan, space, group, resource)
    after_w = least_cost(slot, plan, space, group, resource, is_kept)
    if not is_kept:
        _give_resource(slot, plan, space, group, NO_RESOURCE)
    switch_stream(slot, plan, space.totals, group, resource, ON)
    return after_w - before_w if after_w < math.inf else math.inf


@kernel
def _give_resource(slot: Slot, plan: Plan, space: Workspace, group: int, resource: int) -> None:
    for user in users_of(slot, group):
        if space.is_moving[user]:
            plan.resource[user] = resource
