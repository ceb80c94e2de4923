"""Let a solution's `beamformers` stand for its streams, even if they are not one for each group.

A policy usually ends with `DeliveryPlan(centres, solution.beamformers)`, and passes the same array
on as a warm start. But an array (groups, antennas) cannot say that a content is sent twice, or in
band 1. So where the solver's streams do not have the paper's form, its `beamformers` are a
`GroupWeights`: an array that also holds those streams. Such a policy then works on any network.
"""

from typing import Any

import numpy as np

from simstn.support.arrays import Complexes, frozen
from simstn.support.errors import InputError
from simstn.world.slot import SlotProblem
from simstn.world.streams import StreamSet, layout_of_groups

ADVICE = (
    "Return DeliveryPlan.of(centres, streams, decodes), for example with solution.streams and "
    "solution.decodes."
)


class GroupWeights(np.ndarray):
    """An array (groups, antennas) that stands for a `StreamSet`, for as long as it is unchanged.

    Row g is the sum of the streams from which the users of group g get their content. That is a
    usable warm start, but it is not what is sent.
    """

    _streams: StreamSet | None
    _original: Complexes | None

    def __array_finalize__(self, source: Any) -> None:
        """NumPy calls this for every copy, part or multiple of the array."""
        self._streams = getattr(source, "_streams", None)
        self._original = getattr(source, "_original", None)


def group_weights(problem: SlotProblem, streams: StreamSet) -> Complexes:
    """Return the weights (groups, antennas) that stand for some streams."""
    if streams.layout.is_one_for_each_group:
        return streams.weights
    original = frozen(streams_of_each_group(problem, streams) @ streams.weights)
    weights = original.copy().view(GroupWeights)
    weights._streams = streams
    weights._original = original
    return weights


def streams_of_each_group(problem: SlotProblem, streams: StreamSet) -> Any:
    """Return bool (groups, streams): true where a user of the group gets its content from it."""
    layout = streams.layout
    group_content = problem.group_content.tolist()
    is_source = np.zeros((len(group_content), len(layout.band)), dtype=bool)
    for group, order in zip(problem.user_group.tolist(), layout.decodes, strict=True):
        for stream in order:
            if group >= 0 and group_content[group] in layout.carries[stream]:
                is_source[group, stream] = True
    return is_source


def held_streams(weights: object) -> StreamSet | None:
    """Return the streams that an unchanged `GroupWeights` holds, or None for anything else."""
    if not isinstance(weights, GroupWeights) or weights._original is None:
        return None
    return weights._streams if np.array_equal(weights, weights._original) else None


def streams_of(problem: SlotProblem, weights: Complexes) -> StreamSet:
    """Return the streams that some weights (groups, antennas) stand for.

    Raises:
        InputError: If they are a solution's weights that held further streams, but were changed.
    """
    if not isinstance(weights, GroupWeights):
        group_mbps = problem.rate_mbps[problem.group_content]
        layout = layout_of_groups(
            tuple(problem.user_group.tolist()),
            tuple(problem.group_content.tolist()),
            tuple(group_mbps.tolist()),
        )
        return StreamSet(weights, layout)
    streams = held_streams(weights)
    if streams is None:
        raise InputError(
            "beamformers were changed from those of a solution with several bands, or with more "
            f"than one stream for a group. Change solution.streams instead. {ADVICE}"
        )
    return streams
