"""Say whether any plan at all could serve a user.

When a user goes unserved, the air interface records the reason. It asks this module whether the
user was out of reach, in which case the policy is not to blame. The audit asks the same.
"""

from typing import NamedTuple

import numpy as np

from simstn.support.arrays import Bools, Floats, Ints
from simstn.world.network import Network
from simstn.world.radio.channels import Channels


class Reach(NamedTuple):
    """Which users no plan could serve.

    Attributes:
        out_of_reach: (users,) true where all working nodes together could not meet the target.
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
    target = network.sinr_target[requests]
    belongs_to_ap = network.antenna_ap[:, None] == np.arange(len(network.ap_node))
    channel_norm = np.sqrt(np.abs(channels.at_best()) ** 2 @ belongs_to_ap)  # (users, APs)
    out_of_reach = _best_snr(network, channel_norm, working) < target

    is_station = np.arange(len(working)) >= network.satellite_count
    if working[~is_station].any():
        lacks_satellite = np.zeros_like(out_of_reach)
    else:
        lacks_satellite = _best_snr(network, channel_norm, is_station) < target
    return Reach(out_of_reach, lacks_satellite)


def _best_snr(network: Network, channel_norm: Floats, transmitting: Bools) -> Floats:
    """Return the highest SNR that the `transmitting` nodes can give each user, (users,).

    Each AP a uses maximum-ratio weights with the power P_a, and all APs add up in phase::

        SNR = (sum over a of |h_a| sqrt(P_a))^2 / noise

    A satellite's beams all have the same channel when they point at the same user. It is then best
    to share the satellite's power equally among them.
    """
    node_power_w = np.where(transmitting, network.node_power_w, 0.0)
    aps_per_node = np.bincount(network.ap_node)
    equal_share_w = (node_power_w / aps_per_node)[network.ap_node]
    ap_power_w = np.minimum(network.ap_power_w, equal_share_w)
    return (channel_norm @ np.sqrt(ap_power_w)) ** 2 / network.noise_w
