"""Solve a slot in which every user's resource is fixed.

That is the paper's problem again, with one group for each stream. A stream may use only the APs of
its resource, and each band gets its own copy of the antennas, so that bands do not interfere. The
copies belong to the same AP. So they share its power, and a content that it has fetched.
"""

from dataclasses import replace

import numpy as np

from simstn.optim.slot.assignment.resources import Resources
from simstn.optim.slot.reduction import ReducedProblem
from simstn.support.arrays import Bools, Complexes, Ints
from simstn.world.slot import SlotProblem
from simstn.world.streams import StreamSet, stream_set


class FixedAssignment:
    """The problem that is left when each user has a resource.

    Args:
        resources: The slot.
        user_resource: (users,) each user's resource, which must reach the user.

    Attributes:
        problem: The problem for a back end. Its groups are the streams.
        order: (users,) the number in `resources` of each user of `problem`.
        user_stream: (users,) the stream of each user of `resources`.
        leaders: (streams,) one user of `resources` for each stream.
    """

    def __init__(self, resources: Resources, user_resource: Ints) -> None:
        self.resources = resources
        self.user_resource = user_resource
        slot = resources.reduced
        stream_key = slot.user_group * len(resources.band) + user_resource
        _, self.leaders, self.user_stream = np.unique(
            stream_key, return_index=True, return_inverse=True
        )
        self.order = order = self.user_stream.argsort(kind="stable")

        stream_group = slot.user_group[self.leaders]
        stream_resource = user_resource[self.leaders]
        self._stream_band = resources.band[stream_resource]
        user_band = resources.band[user_resource[order]]
        noise = resources.noise[user_band, None]
        permitted = slot.permitted[stream_group] & resources.aps[stream_resource]
        self._dimension, self._dimension_band = _copies(slot, permitted, self._stream_band)
        is_in_band = user_band[:, None] == self._dimension_band
        self.problem = replace(
            slot,
            channel=slot.channel[order][:, self._dimension] * is_in_band / np.sqrt(noise),
            gain=slot.gain[order] * permitted[self.user_stream[order]] / noise,
            target=resources.target[order, user_band],
            user_group=self.user_stream[order],
            group_content=slot.group_content[stream_group],
            dimension_ap=slot.dimension_ap[self._dimension],
            allowed=slot.allowed & (slot.content_groups[:, stream_group] @ permitted),
            permitted=permitted,
            basis=slot.basis[self._dimension],
            users=slot.users[order],
            groups=np.arange(len(self.leaders)),
            full_group_count=len(self.leaders),
        )

    def to_streams(self, weights: Complexes, has_weights: Bools) -> Complexes:
        """Turn the weights of each user's stream into those of `problem`, (streams, dimensions)."""
        folded = np.zeros((len(self.leaders), weights.shape[1]), dtype=complex)
        folded[self.user_stream[has_weights]] = weights[has_weights]
        return folded[:, self._dimension] * (self._stream_band[:, None] == self._dimension_band)

    def from_streams(self, weights: Complexes) -> Complexes:
        """Turn weights of `problem` into those of each user's stream, on the slot's dimensions."""
        streams, copies = (self._stream_band[:, None] == self._dimension_band).nonzero()
        folded = np.zeros((len(weights), self.resources.reduced.channel.shape[1]), dtype=complex)
        folded[streams, self._dimension[copies]] = weights[streams, copies]
        return folded[self.user_stream]


def _copies(slot: ReducedProblem, permitted: Bools, stream_band: Ints) -> tuple[Ints, Ints]:
    """Return the dimension and the band of each copy of a dimension that some stream may use."""
    band_streams = np.arange(stream_band.max() + 1)[:, None] == stream_band
    is_used = (band_streams @ permitted)[:, slot.dimension_ap]
    dimension, band = is_used.T.nonzero()
    return dimension, band


def streams_of_users(
    problem: SlotProblem, resources: Resources, user_resource: Ints, weights: Complexes
) -> StreamSet:
    """Return the streams of the full problem, given the weights of each user's stream.

    A user whose weights are all zero decodes nothing.
    """
    slot = resources.reduced
    stream_of: dict[tuple[int, int], int] = {}
    leaders = []
    decodes: list[list[int]] = [[] for _ in problem.user_group]
    for user in np.flatnonzero(weights.any(axis=1)).tolist():
        key = (slot.user_group.item(user), user_resource.item(user))
        if key not in stream_of:
            stream_of[key] = len(leaders)
            leaders.append(user)
        decodes[slot.users[user]].append(stream_of[key])

    antenna_weights = weights[leaders] @ slot.basis
    if slot.antenna_scale is not None:
        antenna_weights *= slot.antenna_scale
    contents = slot.contents[resources.user_content[leaders]].tolist()
    carries = [{content: problem.rate_mbps.item(content)} for content in contents]
    return stream_set(antenna_weights, carries, resources.band[user_resource[leaders]], decodes)
