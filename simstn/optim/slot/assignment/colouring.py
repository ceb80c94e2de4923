"""A textbook choice of bands, for the linear baselines: greedy colouring by least interference.

It needs no dual variables and no compiled code.
"""

from dataclasses import replace

import numpy as np

from simstn.optim.slot.assignment.arrays import NO_RESOURCE
from simstn.optim.slot.assignment.resources import Resources
from simstn.optim.slot.power import matched_weights
from simstn.support.arrays import Floats, Ints

# A floor for a gain that may be zero. Dividing a target by it cannot overflow.
_LEAST_GAIN = 1e-100


def gain_in_best_band(resources: Resources) -> Floats:
    """Return (users, APs): the gain of each link, less what the AP's best band has against it.

    A band counts against a link by its noise, and by a target above that of `resources.reduced`.
    """
    slot = resources.reduced
    band_aps = (np.arange(len(resources.noise))[:, None] == resources.band) @ resources.aps
    quality = slot.target[:, None] / (resources.target * resources.noise)  # (users, bands)
    return slot.gain * (quality[:, :, None] * band_aps).max(axis=1)


def colour_streams(resources: Resources, user_ap: Ints) -> Ints:
    """Return each user's resource, given the AP that it has joined, or a negative number for none.

    A group's users share a stream if their APs have the same resources. The streams choose in turn,
    the most powerful first. Each takes the band in which it adds the least power, counting the
    interference to and from the earlier ones to first order.
    """
    slot = resources.reduced
    user_resource = np.full(len(user_ap), NO_RESOURCE)
    users = np.flatnonzero(user_ap >= 0)
    if not len(users):
        return user_resource
    kind_resources, ap_kind = np.unique(resources.aps.T, axis=0, return_inverse=True)
    stream_key = slot.user_group[users] * len(kind_resources) + ap_kind[user_ap[users]]
    stream_keys, user_stream = np.unique(stream_key, return_inverse=True)

    gain = _matched_gains(resources, users, user_ap[users], user_stream)
    signal_gain = np.maximum(gain[np.arange(len(users)), user_stream], _LEAST_GAIN)
    watts_per_noise = resources.target[users] / signal_gain[:, None]  # (users, bands)
    alone_w = np.zeros((len(stream_keys), len(resources.noise)))
    np.maximum.at(alone_w, user_stream, watts_per_noise * resources.noise)

    interference = np.zeros_like(watts_per_noise)
    price = np.zeros_like(watts_per_noise)  # what a unit of interference at each user costs
    for stream in (-alone_w.min(axis=1)).argsort(kind="stable").tolist():
        members = user_stream == stream
        own_w = (watts_per_noise[members] * (resources.noise + interference[members])).max(axis=0)
        choices = np.flatnonzero(kind_resources[stream_keys[stream] % len(kind_resources)])
        added_w = own_w * (1 + gain[:, stream] @ price)
        resource = choices[added_w[resources.band[choices]].argmin()]

        band = resources.band[resource]
        user_resource[users[members]] = resource
        interference[:, band] += alone_w[stream, band] * gain[:, stream]
        price[members, band] = watts_per_noise[members, band] / members.sum()
    return user_resource


def _matched_gains(resources: Resources, users: Ints, user_ap: Ints, user_stream: Ints) -> Floats:
    """Return (users, streams): what these users get from one watt of each stream's matched beam."""
    slot = resources.reduced
    stream_count = user_stream.max() + 1
    stream_aps = np.zeros((stream_count, len(slot.ap_node)), dtype=bool)
    stream_aps[user_stream, user_ap] = True
    channel = slot.channel[users] * stream_aps[user_stream][:, slot.dimension_ap]
    streams = replace(
        slot, target=slot.target[users], user_group=user_stream, groups=np.arange(stream_count)
    )
    beams = matched_weights(streams, channel, channel)
    beam_w = np.maximum(np.vecdot(beams, beams).real, _LEAST_GAIN)
    return np.abs(slot.channel[users].conj() @ beams.T) ** 2 / beam_w
