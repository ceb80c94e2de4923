"""Pose the problem that is left when every user's resource is fixed.

That is the paper's problem again, with one group for each stream. A stream may use only the APs of
its resource, and a user hears only the streams of its own band. The streams of one content still
share what an AP has fetched, and all streams share its power.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simstn.optim.slot.assignment.arrays import Plan
from simstn.optim.slot.assignment.resources import Resources
from simstn.optim.slot.reduction import ReducedProblem
from simstn.support.arrays import Bools, Complexes, Ints
from simstn.world.slot import SlotProblem
from simstn.world.streams import StreamSet, stream_set

# In a narrow problem, a stream may use the APs that it has, and so many of each user's strongest.
_NEAR_APS_PER_USER = 2


class FixedAssignment(NamedTuple):
    """The problem for the native solver, and how its users and groups are numbered.

    Attributes:
        problem: The problem. Its groups are the streams.
        start: (streams, dimensions) the plan's weights.
        order: (users,) the number in the slot of each user of `problem`.
        user_band: (users,) the band of each user of `problem`.
        user_resource: (users,) the resource of each user of the slot.
        user_stream: (users,) the stream of each user of the slot.
    """

    problem: ReducedProblem
    start: Complexes
    order: Ints
    user_band: Ints
    user_resource: Ints
    user_stream: Ints


def fix_assignment(resources: Resources, plan: Plan, is_narrow: bool = False) -> FixedAssignment:
    """Return the problem with a plan's resources.

    A user whom the plan leaves out gets its `wish`, so that admission control can still find room
    for it. With `is_narrow`, a stream may use only the APs that it has in the plan, and those
    nearest to its users.
    """
    slot = resources.reduced
    has_resource = plan.has_resource
    user_resource = np.where(has_resource, plan.resource, plan.wish)
    stream_key = slot.user_group * len(resources.band) + user_resource
    _, leaders, user_stream = np.unique(stream_key, return_index=True, return_inverse=True)
    order = user_stream.argsort(kind="stable")
    start = np.zeros((len(leaders), slot.channel.shape[1]), dtype=complex)
    start[user_stream[has_resource]] = plan.weights[has_resource]

    stream_group = slot.user_group[leaders]
    permitted = slot.permitted[stream_group] & resources.aps[user_resource[leaders]]
    if is_narrow:
        sends = (start != 0) @ slot.ap_dimensions.T
        permitted &= sends | _near_aps(resources, user_resource, user_stream)

    user_band = resources.band[user_resource]
    not_hearing = user_band[leaders, None] != user_band[order]
    noise = resources.noise[user_band, None]
    problem = replace(
        slot,
        channel=(slot.channel / np.sqrt(noise))[order],
        gain=(slot.gain * permitted[user_stream] / noise)[order],
        target=resources.target[order, user_band[order]],
        user_group=user_stream[order],
        group_content=slot.group_content[stream_group],
        allowed=slot.allowed & (slot.content_groups[:, stream_group] @ permitted),
        permitted=permitted,
        users=slot.users[order],
        groups=np.arange(len(leaders)),
        full_group_count=len(leaders),
        not_hearing=not_hearing if not_hearing.any() else None,
    )
    return FixedAssignment(problem, start, order, user_band[order], user_resource, user_stream)


def _near_aps(resources: Resources, user_resource: Ints, user_stream: Ints) -> Bools:
    """Return bool (streams, APs), true for the strongest few APs of each of the stream's users."""
    gain = resources.usable_gain * resources.aps[user_resource]
    strongest = (-gain).argsort(axis=1, kind="stable")[:, :_NEAR_APS_PER_USER]
    is_near = np.zeros((user_stream.max() + 1, gain.shape[1]), dtype=bool)
    is_near[user_stream[:, None], strongest] = True
    return is_near


def streams_of_plan(problem: SlotProblem, resources: Resources, plan: Plan) -> StreamSet:
    """Return a plan as streams of the full problem. A user who is left out decodes nothing."""
    slot = resources.reduced
    leaders = plan.leaders(slot.user_group)
    is_member = slot.user_group[:, None] == slot.user_group[leaders]
    is_member &= plan.resource[:, None] == plan.resource[leaders]
    decodes: list[list[int]] = [[] for _ in problem.user_group]
    for user, stream in np.argwhere(is_member).tolist():
        decodes[slot.users[user]].append(stream)

    weights = plan.weights[leaders] @ slot.basis
    if slot.antenna_scale is not None:
        weights *= slot.antenna_scale
    contents = slot.contents[resources.user_content[leaders]].tolist()
    carries = [{content: problem.rate_mbps.item(content)} for content in contents]
    return stream_set(weights, carries, resources.band[plan.resource[leaders]], decodes)
