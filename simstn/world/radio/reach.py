"""Say whether any plan at all could serve a user.

When a user goes unserved, the air interface records the reason. It asks this module whether the
user was out of reach, in which case the policy is not to blame. The audit asks the same.
"""

from typing import NamedTuple

import numpy as np

from simstn.support.arrays import Bools, Floats, Ints
from simstn.world.bands import aps_of_bands
from simstn.world.network import Network
from simstn.world.radio.channels import Channels


class Reach(NamedTuple):
    """Which users no plan could serve.

    Attributes:
        out_of_reach: (users,) true where no stream from the working nodes could meet the target.
        lacks_satellite: (users,) true where no satellite works, and the stations could not
            meet the target even if all of them worked.
    """

    out_of_reach: Bools
    lacks_satellite: Bools


def reach_of(network: Network, channels: Channels, working: Bools, requests: Ints) -> Reach:
    """Judge each user as if it were alone, with all beams pointing at it and all power for it.

    Args:
        network: gives the limits on power, the noise and the SINR targets.
        channels: the slot's true channels.
        working: (nodes,) whether each node can transmit.
        requests: (users,) the content that each user wants. For a user who wants none (-1), the
            result has no meaning.
    """
    belongs_to_ap = network.antenna_ap[:, None] == np.arange(len(network.ap_node))
    channel_norm = np.sqrt(np.abs(channels.at_best()) ** 2 @ belongs_to_ap)  # (users, APs)
    out_of_reach = ~_can_reach(network, channel_norm, working, requests)

    is_station = np.arange(len(working)) >= network.satellite_count
    if working[~is_station].any():
        lacks_satellite = np.zeros_like(out_of_reach)
    else:
        lacks_satellite = ~_can_reach(network, channel_norm, is_station, requests)
    return Reach(out_of_reach, lacks_satellite)


def _can_reach(
    network: Network, channel_norm: Floats, transmitting: Bools, requests: Ints
) -> Bools:
    """Say whether one stream from the `transmitting` nodes can serve each user, (users,).

    The stream may be in any band, and come from any set of APs that are in sync.

    Each AP a uses maximum-ratio weights with the power P_a, and the APs add up in phase::

        SNR = (sum over a of |h_a| sqrt(P_a))^2 / noise

    A satellite's beams all have the same channel when they point at the same user. It is then best
    to share the satellite's power equally among those that are in sync.
    """
    node_power_w = np.where(transmitting, network.node_power_w, 0.0)
    ap_count = len(network.ap_node)
    is_in_set = network.ap_sync[:, None] == np.unique(network.ap_sync)  # (APs, sets)
    _, node_and_set, ap_counts = np.unique(
        network.ap_node * ap_count + network.ap_sync, return_inverse=True, return_counts=True
    )
    equal_share_w = node_power_w[network.ap_node] / ap_counts[node_and_set]
    amplitude = channel_norm * np.sqrt(np.minimum(network.ap_power_w, equal_share_w))

    may_use_band = aps_of_bands(network.bands, ap_count)
    can_reach = np.zeros(len(requests), dtype=bool)
    for number, band in enumerate(network.bands):
        may_send = is_in_set & may_use_band[number, :, None]
        best_snr = (amplitude @ may_send).max(axis=1) ** 2 / band.noise_w
        can_reach |= best_snr >= network.band_sinr_target[number, requests]
    return can_reach
