"""All that stays the same while the search changes the streams of a slot."""

import math
from functools import cached_property

import numpy as np

from simstn.optim.slot.one_band import band_aps
from simstn.optim.slot.reduction import LIMIT_FACTOR, full_power_amplitude, reduce_problem
from simstn.support.arrays import Bools, Floats
from simstn.world.link_table import SHANNON, as_table
from simstn.world.slot import SlotProblem

# With this SINR target, the reduction keeps every user who hears some AP.
_NEGLIGIBLE_SINR = 1e-12
# Superposition multiplies the power by 1 + SINR for each layer. It is taken to stop at this factor.
_MOST_LAYERING_FACTOR = 1e12
# For an infinite rho, a whole content costs this many times a very high power. That power is the
# sum of the limits, or the second number times the power that the users need without interference.
_DECISIVE_FACTOR = 100
_HIGH_POWER_FACTOR = 1e6


class Network:
    """A slot without its streams: the users, the APs, the bands and the prices of backhaul.

    Users and groups have the numbers of `reduced`, and contents have those of `problem`.

    Args:
        problem: The slot.
        clusters: Boolean array (groups, APs) of the APs that may send to each group, or None.

    Attributes:
        problem: The slot.
        reduced: Its channels and power limits, for the noise of band 0. Its targets and its
            backhaul mean nothing.
        gain: (users, APs) the SNR that one watt from the AP gives the user in band 0.
        group_content: (groups,) each group's content.
        group_mbps: (groups,) the rate of that content.
        fetches: Boolean array (groups, APs), true where the AP's node lacks that content.
        billed_share: (groups, APs) the share of what the AP sends that the cost counts as backhaul.
        limit_mbps: (nodes,) the backhaul limits.
        band_aps: Boolean array (bands, APs), true where the AP has power and may use the band.
        band_gain: (bands,) the noise of band 0, divided by that of each band.
        bits_per_mbps: (bands, groups) the bit/s/Hz that 1 Mbit/s of the group's content takes.
        link: The link model.
        mode_bits: The bit/s/Hz of each mode, in rising order. It is empty if there is no table.
        ap_sync: (APs,) APs with the same number may send one stream together.
        power_ceiling_w: A finite power that no plan is expected to exceed.
        rho: The problem's rho, but finite.
    """

    def __init__(self, problem: SlotProblem, clusters: Bools | None) -> None:
        self.problem = problem
        noise_w = np.array([band.noise_w for band in problem.bands or ()] or [problem.noise_w])
        without_streams = problem.updated(
            bands=None,
            link=None,
            noise_w=noise_w[0],
            sinr_target=np.full(len(problem.rate_mbps), _NEGLIGIBLE_SINR),
            cached=np.ones_like(problem.cached),
        )
        self.reduced = reduce_problem(without_streams, clusters)
        self.gain = np.abs(self.reduced.channel) ** 2 @ self.reduced.ap_dimensions.T

        contents = problem.group_content[self.reduced.groups]
        self.group_content = contents
        self.group_mbps = problem.rate_mbps[contents]
        self.fetches = ~problem.cached[contents][:, problem.ap_node]
        node_share = np.where(problem.from_peers(contents), problem.peer_price, 1.0)
        self.billed_share = self.fetches * node_share[:, problem.ap_node]
        self.limit_mbps = problem.node_backhaul_mbps * LIMIT_FACTOR

        is_heard = self.reduced.ap_dimensions.any(axis=1)
        self.band_aps = band_aps(problem) & (self.reduced.ap_power_w > 0) & is_heard
        self.band_gain = noise_w[0] / noise_w
        self.bits_per_mbps = self._bits_per_mbps()
        self.link = problem.link or SHANNON
        table = as_table(self.link)
        self.mode_bits: list[float] = []
        if table is not None and table.modes is not None:
            self.mode_bits = sorted(bits / (1 + table.roll_off) for bits, _ in table.modes)
        ap_sync = problem.ap_sync
        self.ap_sync = np.zeros(len(problem.ap_node), np.int64) if ap_sync is None else ap_sync

        limits_w = float(self.reduced.ap_power_w.sum())
        alone_w = self._alone_w()
        self.power_ceiling_w = min(limits_w, _MOST_LAYERING_FACTOR * alone_w)
        high_w = min(limits_w, _HIGH_POWER_FACTOR * alone_w) + self.reduced.ap_circuit_power_w.sum()
        least_mbps = self.group_mbps.min(initial=math.inf)
        least_share = self.billed_share.min(initial=1.0, where=self.billed_share > 0)
        self.rho = min(problem.rho, float(_DECISIVE_FACTOR * high_w / (least_mbps * least_share)))

    @property
    def user_count(self) -> int:
        """The number of users who have a group, and hear some AP."""
        return len(self.reduced.users)

    @cached_property
    def is_in_reach(self) -> Bools:
        """Boolean array (users,), true for a user whom some APs could serve if it were alone."""
        reduced = self.reduced
        amplitude = full_power_amplitude(reduced.gain, reduced.ap_power_w)
        in_sync = self.ap_sync[:, None] == np.unique(self.ap_sync)
        wholes = zip(self.group_content.tolist(), self.group_mbps.tolist(), strict=True)
        carries = [{content: mbps} for content, mbps in wholes]
        is_in_reach = np.zeros(self.user_count, dtype=bool)
        for band, aps in enumerate(self.band_aps):
            snr = ((amplitude * aps) @ in_sync).max(axis=1) ** 2 * self.band_gain[band]
            target = np.array([self.problem.stream_target(whole, band) for whole in carries])
            is_in_reach |= snr >= target[reduced.user_group]
        return is_in_reach

    def _bits_per_mbps(self) -> Floats:
        """Return (bands, groups), by the rule of `SlotProblem.stream_target`."""
        problem = self.problem
        if problem.bands is not None:
            width_mhz = [band.bandwidth_mhz for band in problem.bands]
        elif problem.bandwidth_mhz is not None:
            width_mhz = [problem.bandwidth_mhz]
        else:
            return np.log2(1 + problem.sinr_target[None, self.group_content]) / self.group_mbps
        return np.outer(1 / np.array(width_mhz), np.ones(len(self.group_mbps)))

    def _alone_w(self) -> float:
        """Return a cautious sum of the powers that bring each user an SNR of 1 from one AP."""
        gain = self.reduced.gain
        weakest_gain = gain.min(axis=1, where=gain > 0, initial=np.inf)
        return float((1 / weakest_gain).sum() / self.band_gain.min())
