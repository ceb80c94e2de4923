"""The resources of a slot, of which each user gets one: a band, and a set of APs in sync."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from simstn.optim.slot.one_band import band_aps, band_noise_w, band_targets, in_best_band
from simstn.optim.slot.reduction import ReducedProblem, full_power_amplitude, reduce_problem
from simstn.support.arrays import Bools, Floats, Ints
from simstn.world.scoring import TOLERANCE
from simstn.world.slot import SlotProblem

# A slot with more users than this is *large*, and its streams get only a few APs to choose from.
_LARGE_SLOT_USERS = 140


@dataclass(frozen=True, eq=False)
class Resources:
    """A reduced slot, and the resources on which its users can be served.

    The users of one group who have the same resource share a stream. Users, groups and contents
    have the numbers of `reduced`, in which every user is within reach of some resource.

    Attributes:
        reduced: The slot, as if it had one band and all APs were in sync. Its channels are scaled
            by the least noise of any band. Its targets are not used.
        band: (resources,) the band of each resource.
        aps: Bool (resources, APs), true for the APs that may send on the resource.
        noise: (bands,) each band's noise, as a multiple of the least.
        target: (users, bands) the SINR that the user needs in each band.
        reaches: Bool (users, resources), true where the resource could serve the user alone.
    """

    reduced: ReducedProblem
    band: Ints
    aps: Bools
    noise: Floats
    target: Floats
    reaches: Bools

    @property
    def is_large(self) -> bool:
        """Whether a search over all clusters would take too long."""
        return len(self.reduced.users) > _LARGE_SLOT_USERS

    @cached_property
    def user_content(self) -> Ints:
        """(users,) each user's content."""
        return self.reduced.group_content[self.reduced.user_group]

    @cached_property
    def usable_gain(self) -> Floats:
        """(users, APs) the reduced slot's gains, but 0 where the AP cannot send to the user."""
        return self.reduced.gain * self.reduced.allowed[self.user_content]

    @cached_property
    def alone_w(self) -> Floats:
        """(users, resources) the power needed without interference. It is inf if out of reach."""
        needed = (self.target * self.noise)[:, self.band]
        gain = self.usable_gain @ self.aps.T
        return np.divide(needed, gain, out=np.full(gain.shape, math.inf), where=self.reaches)


def list_resources(problem: SlotProblem, clusters: Bools | None) -> Resources:
    """Return the resources of a slot. Only the APs in `clusters` (groups, APs) may send."""
    reduced = reduce_problem(in_best_band(problem), clusters)
    # Circuit power is left to `switching.py`, and must not raise the native solver's penalties.
    reduced = replace(reduced, ap_circuit_power_w=np.zeros(len(problem.ap_node)))
    in_sync = np.ones((1, len(problem.ap_node)), dtype=bool)
    if problem.ap_sync is not None:
        in_sync = np.unique(problem.ap_sync)[:, None] == problem.ap_sync
    aps = band_aps(problem)[:, None] & in_sync  # (bands, sync sets, APs)
    band, sync_set = np.nonzero(aps.any(axis=2))
    aps = aps[band, sync_set]

    noise_w = band_noise_w(problem)
    noise = noise_w / noise_w.min()
    content = reduced.group_content[reduced.user_group]
    target = band_targets(problem)[reduced.contents[content]]
    amplitude = full_power_amplitude(reduced.gain * reduced.allowed[content], reduced.ap_power_w)
    best_snr = (amplitude @ aps.T) ** 2 / noise[band]
    reaches = (best_snr > 0) & (best_snr >= target[:, band] * (1 - TOLERANCE))

    out_of_reach = reduced.users[~reaches.any(axis=1)]
    if len(out_of_reach):
        user_group = problem.user_group.copy()
        user_group[out_of_reach] = -1
        return list_resources(problem.updated(user_group=user_group), clusters)
    return Resources(reduced, band, aps, noise, target, reaches)
