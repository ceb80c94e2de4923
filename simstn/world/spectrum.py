"""The air interface that a scenario describes: its bands, its link model and who is in sync.

`Network` holds what these functions return, and puts it into the problem of each slot.

Keep every call into a link plug-in in this file. `support.errors` knows the file by name, and shows
users the part of a traceback that comes after it.
"""

import functools
import math
import numbers
import warnings
from collections.abc import Sequence

import numpy as np

from simstn.plugins.guards import annotating_errors
from simstn.plugins.loader import LoadedPlugIn
from simstn.scenario.scenario import Scenario
from simstn.scenario.sections import RadioSection
from simstn.scenario.tiers import SATELLITE_TIER
from simstn.support.arrays import Floats, Ints, frozen
from simstn.support.errors import InputError, PolicyError, SimstnWarning
from simstn.world.bands import Band
from simstn.world.decibels import watts
from simstn.world.link_table import LinkModel, as_table
from simstn.world.nodes import NodeRow

_REMEMBERED_RATES = 4096  # A solver asks a link plug-in for the same few rates again and again.
# A threshold that is given in dB by mistake is negative at so low a rate, and so is noticed.
_PROBE_BITS_PER_HZ = 0.05


def radio_of_tier(scenario: Scenario, tier: str) -> RadioSection:
    """Return the keys under [radio], with the carrier and the width of the tier's own band."""
    satellite = scenario.satellite
    if tier != SATELLITE_TIER or satellite.carrier_ghz is None:
        return scenario.radio
    own_band = {
        "carrier_ghz": satellite.carrier_ghz,
        "bandwidth_mhz": satellite.bandwidth_mhz or scenario.radio.bandwidth_mhz,
    }
    return scenario.radio.model_copy(update=own_band)


def bands_of(scenario: Scenario, ap_tier: Sequence[str]) -> tuple[Band, ...]:
    """Return the sub-bands of the stations' band, and then those of the satellites' own, if any."""
    if scenario.satellite.carrier_ghz is None:
        return _subbands(scenario.radio, aps=None)
    beams = [ap for ap, tier in enumerate(ap_tier) if tier == SATELLITE_TIER]
    stations = [ap for ap, tier in enumerate(ap_tier) if tier != SATELLITE_TIER]
    satellite_radio = radio_of_tier(scenario, SATELLITE_TIER)
    return _subbands(scenario.radio, stations) + _subbands(satellite_radio, beams)


def _subbands(radio: RadioSection, aps: list[int] | None) -> tuple[Band, ...]:
    width_mhz = radio.bandwidth_mhz / radio.subbands
    noise_w_per_hz = watts(radio.noise_dbm_per_hz + radio.noise_figure_db)
    return (Band(width_mhz, noise_w_per_hz * width_mhz * 1e6, aps),) * radio.subbands


def ap_sync_of(cooperation: str, node_of_each_ap: Sequence[NodeRow]) -> Ints:
    """Return a number for each AP, (APs,). Those with equal numbers may send a stream together."""
    numbers_by_label: dict[object, int] = {}
    sync = []
    for ap, node in enumerate(node_of_each_ap):
        label_under = {
            "all": None,
            "tier": node.tier,
            "stations": ap if node.tier == SATELLITE_TIER else None,
            "none": ap,
        }
        sync.append(numbers_by_label.setdefault(label_under[cooperation], len(numbers_by_label)))
    return frozen(sync, np.int64)


def link_of(plug_in: LoadedPlugIn) -> LinkModel:
    """Return a run's link model. The answers of any but a plain table are checked."""
    return as_table(plug_in.instance) or _CheckedLink(plug_in)


def band_targets(link: LinkModel, bands: Sequence[Band], rate_mbps: Floats) -> Floats:
    """Return the SINR that each whole content needs in each band, (bands, contents)."""
    rates_mbps, rate_index = np.unique(rate_mbps, return_inverse=True)
    targets = [
        [link.threshold(mbps / band.bandwidth_mhz) for mbps in rates_mbps.tolist()]
        for band in bands
    ]
    return frozen(np.array(targets)[:, rate_index])


def check_rates_are_carried(
    link_name: str, bands: Sequence[Band], rate_mbps: Floats, targets: Floats
) -> None:
    """Refuse a content whose `targets` (bands, contents) are infinite in every band with an AP.

    Warn if only some of those bands cannot carry a content.
    """
    usable = [number for number, band in enumerate(bands) if band.aps != ()]
    is_carried = np.isfinite(targets[usable]).any(axis=0)
    if not is_carried.all():
        mbps = rate_mbps[~is_carried].min()
        width_mhz = max(bands[number].bandwidth_mhz for number in usable)
        raise InputError(
            f"content.rate_mbps = {mbps:g} needs {mbps / width_mhz:.3g} bit/s/Hz in a band of "
            f'{width_mhz:g} MHz, and no mode of radio.link = "{link_name}" carries that. Lower the '
            "rate or radio.subbands, or raise radio.bandwidth_mhz."
        )
    for number in usable:
        if np.isinf(targets[number]).any():
            warnings.warn(
                f"The APs of band {number} cannot send a whole content of "
                f"{rate_mbps[np.isinf(targets[number])].min():g} Mbit/s: no mode of radio.link = "
                f'"{link_name}" carries it in {bands[number].bandwidth_mhz:g} MHz.',
                SimstnWarning,
                stacklevel=2,
            )
            return


class _CheckedLink:
    """Calls a link plug-in, and checks its answers."""

    def __init__(self, plug_in: LoadedPlugIn) -> None:
        self._plug_in = plug_in
        self._remembered_threshold = functools.lru_cache(_REMEMBERED_RATES)(self._ask_plug_in)
        self.threshold(_PROBE_BITS_PER_HZ)

    def __reduce__(self) -> tuple[type, tuple[LoadedPlugIn]]:
        """Let a problem be copied or pickled, which the remembered answers would prevent."""
        return _CheckedLink, (self._plug_in,)

    def threshold(self, bits_per_hz: float) -> float:
        """Return the SINR that the plug-in asks for."""
        return self._remembered_threshold(float(bits_per_hz))

    def _ask_plug_in(self, bits_per_hz: float) -> float:
        where = f"{self._plug_in} for {bits_per_hz:.4g} bit/s/Hz"
        with annotating_errors(where):
            sinr = self._plug_in.instance.threshold(bits_per_hz)
        if sinr is None:
            return math.inf
        if isinstance(sinr, np.ndarray) and sinr.shape == ():
            sinr = sinr.item()
        if not (isinstance(sinr, numbers.Real) and float(sinr) > 0):
            raise PolicyError(
                f"What threshold() returned for {where} is refused: it is {sinr!r}. Give the SINR "
                "as a ratio above 0 and not in dB, or math.inf if no mode carries the rate."
            )
        return float(sinr)
