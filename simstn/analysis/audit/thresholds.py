"""The audit's law of the SINR targets: each follows from a rate and the width of a band.

This repeats `world/link_table.py` on purpose. Only the numbers of a built-in link model are taken
from the simulator: its modes, its gap and its roll-off. For the rate R in a band of the width W::

    bits   = R / W * (1 + roll-off)
    target = gap * (2^bits - 1)                                       without modes
    target = gap * the least SINR of the modes that carry those bits  with modes

A user's link plug-in is never run. Its stored targets are trusted, as far as they agree.
"""

from collections.abc import Iterator

import numpy as np

from simstn.analysis.audit.audited_run import AuditedRun
from simstn.analysis.traces.streams import OnAir
from simstn.support.arrays import Floats
from simstn.world.link_table import LinkTable

# The fraction by which a target may differ, and by which a rate may exceed that of its mode.
_RELATIVE_ROUNDING = 1e-9


def targets_follow_from_rates_and_bands(run: AuditedRun) -> Iterator[str]:
    """Check the SINR target of each whole content in each band, and that of each stream."""
    network = run.network
    if run.link is not None:
        bits_per_hz = network["content_rate_mbps"] / network["band_bandwidth_mhz"][:, None]
        expected = _threshold(run.link.instance, bits_per_hz)
        if not np.allclose(network["band_sinr_target"], expected, _RELATIVE_ROUNDING, atol=0):
            yield "network/band_sinr_target does not follow from the rates and the link"

    if run.trace.row_count("streams") == 0:
        return
    for _, on_air in run.stream_blocks():
        streams = on_air.streams
        expected = _stream_targets(run, on_air)
        agrees = np.isclose(streams["sinr_target"], expected, _RELATIVE_ROUNDING, atol=0)
        for row in np.flatnonzero(~agrees):
            yield (
                f"slot {streams['slot'][row]}: streams/sinr_target[{streams['number'][row]}] is "
                f"{streams['sinr_target'][row]:.12g}, but recomputes to {expected[row]:.12g}"
            )


def _stream_targets(run: AuditedRun, on_air: OnAir) -> Floats:
    """Return (streams,) the SINR that each stream needs."""
    network = run.network
    band = on_air.streams["band"]
    rate_mbps = on_air.stream_mbps
    if run.link is not None:
        target = _threshold(run.link.instance, rate_mbps / network["band_bandwidth_mhz"][band])
    else:
        # A plug-in must give a positive target, and the same as for a content of that rate.
        stored = on_air.streams["sinr_target"]
        target = np.where(stored > 0, stored, np.nan)
        whole_rates_mbps, contents = np.unique(network["content_rate_mbps"], return_index=True)
        for whole_mbps, content in zip(whole_rates_mbps, contents, strict=True):
            has_that_rate = rate_mbps == whole_mbps
            target[has_that_rate] = network["band_sinr_target"][band[has_that_rate], content]
    return np.where(rate_mbps > 0, target, 0.0)


def _threshold(link: LinkTable, bits_per_hz: Floats) -> Floats:
    """Return the linear SINR that each rate needs, or infinity if no mode carries it."""
    bits = bits_per_hz * (1 + link.roll_off)
    gap = 10 ** (link.gap_db / 10)
    if link.modes is None:
        return np.asarray(gap * np.expm1(bits * np.log(2)))  # This is exact even for a tiny rate.
    mode_bits, mode_sinr_db = np.array(link.modes).T
    carries = bits[..., None] <= mode_bits * (1 + _RELATIVE_ROUNDING)
    return np.asarray(gap * np.where(carries, 10 ** (mode_sinr_db / 10), np.inf).min(axis=-1))
