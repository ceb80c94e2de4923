"""Turn a problem with bands into the paper's kind of problem, which the back ends solve."""

import numpy as np

from simstn.support.arrays import Bools, Floats
from simstn.world.bands import Band, aps_of_bands
from simstn.world.slot import SlotProblem

# This stands for the SINR target of a rate that no mode carries. No user is within reach of it.
_UNREACHABLE_SINR = 1e200


def band_aps(problem: SlotProblem) -> Bools:
    """Return bool (bands, APs), true where the AP may use the band."""
    if problem.bands is None:
        return np.ones((1, len(problem.ap_node)), dtype=bool)
    return aps_of_bands(problem.bands, len(problem.ap_node))


def band_noise_w(problem: SlotProblem) -> Floats:
    """Return (bands,): the noise power in each band."""
    if problem.bands is None:
        return np.array([problem.noise_w])
    return np.array([band.noise_w for band in problem.bands])


def band_targets(problem: SlotProblem) -> Floats:
    """Return (contents, bands): the SINR that a stream of the whole content needs in each band."""
    if problem.bands is None:
        return np.minimum(problem.sinr_target, _UNREACHABLE_SINR)[:, None]
    # A catalogue has many contents, but few rates.
    _, first_contents, rate_index = np.unique(
        problem.rate_mbps, return_index=True, return_inverse=True
    )
    targets = np.zeros((len(first_contents), problem.band_count))
    for row, content in enumerate(first_contents.tolist()):
        carries = {content: problem.rate_mbps.item(content)}
        targets[row] = [problem.stream_target(carries, band) for band in range(problem.band_count)]
    return np.minimum(targets, _UNREACHABLE_SINR)[rate_index]


def is_one_band_in_sync(problem: SlotProblem) -> bool:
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
    return problem.updated(
        bands=None,
        ap_sync=None,
        bandwidth_mhz=problem.bands[band].bandwidth_mhz,
        noise_w=problem.bands[band].noise_w,
        sinr_target=band_targets(problem)[:, band],
        ap_power_w=np.where(band_aps(problem)[band], problem.ap_power_w, 0.0),
    )


def in_pooled_band(problem: SlotProblem) -> SlotProblem:
    """Return the problem with all APs in sync, in one band as wide as all its bands together."""
    if problem.bands is None:
        return in_band(problem)
    pooled = Band(
        bandwidth_mhz=sum(band.bandwidth_mhz for band in problem.bands),
        noise_w=sum(band.noise_w for band in problem.bands),
        aps=np.flatnonzero(band_aps(problem).any(axis=0)),
    )
    return in_band(problem.updated(bands=[pooled]))


def in_best_band(problem: SlotProblem) -> SlotProblem:
    """Return the problem with all APs in sync, in one band that has the best of every band.

    That band has the least noise and the lowest targets, and every AP that has a band may use it.
    So a user who is out of reach there is out of reach in the problem itself.
    """
    if problem.bands is None:
        return in_band(problem)
    return problem.updated(
        bands=None,
        ap_sync=None,
        bandwidth_mhz=max(band.bandwidth_mhz for band in problem.bands),
        noise_w=float(band_noise_w(problem).min()),
        sinr_target=band_targets(problem).min(axis=1),
        ap_power_w=np.where(band_aps(problem).any(axis=0), problem.ap_power_w, 0.0),
    )
