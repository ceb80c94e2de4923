"""Turn a problem with bands into the paper's kind of problem, which the back ends solve."""

import numpy as np

from simstn.support.arrays import Bools
from simstn.world.slot import SlotProblem

# This stands for the SINR target of a rate that no mode carries. No user is within reach of it.
_UNREACHABLE_SINR = 1e200


def band_aps(problem: SlotProblem) -> Bools:
    """Return bool (bands, APs), true where the AP may use the band."""
    allowed = np.ones((problem.band_count, len(problem.ap_node)), dtype=bool)
    for number, band in enumerate(problem.bands or ()):
        if band.aps is not None:
            allowed[number] = np.isin(np.arange(len(problem.ap_node)), list(band.aps))
    return allowed


def has_one_channel(problem: SlotProblem) -> bool:
    """Say whether there is one band and all APs are in sync, as in the paper."""
    sync = problem.ap_sync
    return problem.band_count == 1 and (sync is None or bool((sync == sync[:1]).all()))


def in_band(problem: SlotProblem, band: int = 0) -> SlotProblem:
    """Return the problem as if it had only this band, and all APs were in sync.

    The band's noise and targets are then in `noise_w` and `sinr_target`. An AP that may not use the
    band has no power.
    """
    if problem.bands is None:
        return problem if problem.ap_sync is None else problem.updated(ap_sync=None)
    _, first_contents, rate_index = np.unique(
        problem.rate_mbps, return_index=True, return_inverse=True
    )
    targets = [
        problem.stream_target({content: problem.rate_mbps.item(content)}, band)
        for content in first_contents.tolist()
    ]
    return problem.updated(
        bands=None,
        ap_sync=None,
        bandwidth_mhz=problem.bands[band].bandwidth_mhz,
        noise_w=problem.bands[band].noise_w,
        sinr_target=np.minimum(targets, _UNREACHABLE_SINR)[rate_index],
        ap_power_w=np.where(band_aps(problem)[band], problem.ap_power_w, 0.0),
    )
