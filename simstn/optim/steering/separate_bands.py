"""Pose streams that are in several bands as the paper's problem, for the descent of the beams.

Each band gets its own copy of the antennas, and a user hears only the copy of its band. Streams in
different bands then do not interfere. The copies belong to the same AP, and so share its power.
"""

from typing import NamedTuple

import numpy as np

from simstn.support.arrays import Complexes, Floats, Ints
from simstn.world.scoring import stream_noise_w, stream_targets
from simstn.world.slot import SlotProblem
from simstn.world.streams import StreamSet

# This stands for the target of a stream that carries nothing, since a target must be above 0.
_LEAST_TARGET = 1e-100


class SeparateBands(NamedTuple):
    """A slot with one group for each stream, and one copy of the antennas for each band in use.

    Attributes:
        problem: The slot. It has no backhaul, which does not change while the clusters are fixed.
        weights: (streams, copies x antennas) the streams' weights, each on its own band's copy.
        user_copy: (users,) the copy that each user hears.
        user_scale: (users,) the factor on the user's channel that allows for its band's noise.
    """

    problem: SlotProblem
    weights: Complexes
    user_copy: Ints
    user_scale: Floats


def separate_bands(problem: SlotProblem, streams: StreamSet) -> SeparateBands:
    """Return the slot for streams of which no user decodes more than one."""
    layout = streams.layout
    user_stream = np.array([order[0] if order else -1 for order in layout.decodes])
    if layout.is_one_for_each_group and problem.bands is None:
        one_copy = np.zeros_like(user_stream)
        return SeparateBands(problem, streams.weights, one_copy, np.ones(len(user_stream)))

    bands, stream_copy = np.unique(layout.band, return_inverse=True)
    antenna_copy = np.arange(len(bands)).repeat(len(problem.antenna_ap))
    user_copy = stream_copy[user_stream]
    user_scale = np.sqrt(problem.noise_w / stream_noise_w(problem, layout))[user_stream]
    channel = np.tile(problem.channel * user_scale[:, None], len(bands))
    stream_count = len(stream_copy)
    separate = SlotProblem(
        channel=channel * (user_copy[:, None] == antenna_copy),
        noise_w=problem.noise_w,
        antenna_ap=np.tile(problem.antenna_ap, len(bands)),
        ap_node=problem.ap_node,
        user_group=user_stream,
        group_content=np.arange(stream_count),
        sinr_target=np.nan_to_num(stream_targets(problem, layout)).clip(_LEAST_TARGET),
        rate_mbps=np.ones(stream_count),
        cached=np.ones((stream_count, len(problem.node_power_w)), dtype=bool),
        ap_power_w=problem.ap_power_w,
        node_power_w=problem.node_power_w,
        node_backhaul_mbps=problem.node_backhaul_mbps,
        rho=0.0,
        ap_amplifier_efficiency=problem.ap_amplifier_efficiency,
    )
    weights = np.tile(streams.weights, len(bands)) * (stream_copy[:, None] == antenna_copy)
    return SeparateBands(separate, weights, user_copy, user_scale)
