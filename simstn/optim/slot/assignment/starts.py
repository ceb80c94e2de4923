"""Turn the caller's warm start into a plan."""

import numpy as np

from simstn.optim.slot.assignment.arrays import Plan, empty_plan
from simstn.optim.slot.assignment.resources import Resources
from simstn.optim.slot.native.arrays import ROUNDING
from simstn.support.arrays import Complexes, Ints
from simstn.world.slot import SlotProblem
from simstn.world.streams import StreamSet


def plan_of_start(
    problem: SlotProblem, resources: Resources, start: Complexes | None, streams: StreamSet | None
) -> Plan | None:
    """Return the plan that is nearest to a warm start, or None if that tells nothing.

    Each user keeps the band of its stream, and takes the set of APs in sync from which it receives
    most of that stream. Plain weights name no band, so their groups take the bands in turn.
    """
    slot = resources.reduced
    if streams is not None and len(streams.layout.decodes) == len(problem.user_group):
        weights, band = _main_streams(resources, streams)
        is_open = resources.reaches & (band[:, None] == resources.band)
    elif start is not None:
        weights = start[slot.groups[slot.user_group]]
        is_open = resources.reaches
    else:
        return None

    if slot.antenna_scale is not None:
        weights = weights / slot.antenna_scale
    weights = weights @ slot.basis.conj().T * (resources.usable_gain > 0)[:, slot.dimension_ap]
    resource_dimensions = resources.aps[:, slot.dimension_ap]
    amplitude = np.abs((slot.channel.conj() * weights) @ resource_dimensions.T)
    amplitude *= is_open
    has_stream = amplitude.any(axis=1)
    if not has_stream.any():
        return None

    is_best = amplitude >= (1 - ROUNDING) * amplitude.max(axis=1, keepdims=True)
    turn = slot.user_group % is_best.sum(axis=1)
    resource = (is_best.cumsum(axis=1) > turn[:, None]).argmax(axis=1)
    plan = empty_plan(resources)
    plan.resource[has_stream] = resource[has_stream]
    plan.weights[has_stream] = (weights * resource_dimensions[resource])[has_stream]
    return plan


def _main_streams(resources: Resources, streams: StreamSet) -> tuple[Complexes, Ints]:
    """Return the weights and the band of the stream that brings each user most of its content."""
    slot = resources.reduced
    layout = streams.layout
    weights = np.zeros((len(slot.users), streams.weights.shape[1]), dtype=complex)
    band = np.zeros(len(slot.users), dtype=np.int64)
    for user, content in enumerate(slot.contents[resources.user_content].tolist()):
        most_mbps = 0.0
        for stream in layout.decodes[slot.users[user]]:
            mbps = layout.carries[stream].get(content, 0.0)
            if mbps > most_mbps:
                most_mbps = mbps
                weights[user] = streams.weights[stream]
                band[user] = layout.band[stream]
    return weights, band
