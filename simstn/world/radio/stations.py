"""Draw the channels from the stations, tier by tier.

Each tier has a source of its own: a channel plug-in, or its part of `radio.terrestrial_file`.
`model` asks `StationChannels` for all of them at once, and adds the satellites.

The stations of a tier may differ in their number of antennas. The source then gives each of them as
many as the largest has, and each station keeps the first of those.
"""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simstn.files.channel_file import ChannelFile
from simstn.plugins.loader import LoadedPlugIn
from simstn.scenario.kinds import tier_kind
from simstn.scenario.scenario import Scenario
from simstn.scenario.tiers import BASE_STATION_TIER, Tier, tiers_of
from simstn.support.arrays import Complexes, Floats, frozen
from simstn.world.decibels import from_db
from simstn.world.places.motion import Motion
from simstn.world.radio.calling import ChannelCaller, DrawnLinks, stream_of_tier
from simstn.world.radio.errors import error_variance
from simstn.world.radio.fading import gaussian

# A source is given the number of a slot, and returns the tier's links with their antenna gains.
_Source = Callable[[int], DrawnLinks]


class StationDraw(NamedTuple):
    """One slot's channels from some stations. Their antennas follow each other, station by station.

    Attributes:
        true: (users, antennas) the channels at the start of transmission.
        estimated: (users, antennas) the channels as the stations measured them at the slot's start.
        mean_gain: (users, stations) the power gain without the fast fading, summed over a station's
            antennas.
        error_variance: (users, stations) the variance of `estimated` less `true`, for one antenna.
    """

    true: Complexes
    estimated: Complexes
    mean_gain: Floats
    error_variance: Floats


def channel_kind_of(tier: Tier) -> str:
    """Return the kind of the plug-in that models a tier's channel: its own, or the default."""
    if tier.settings.channel is None:
        return "terrestrial_channel"
    return tier_kind(tier.section, "channel").name


class StationChannels:
    """The source of the channels from the stations of all tiers. Call `draw` for each slot in turn.

    Args:
        scenario: the scenario, with the tiers' counts and columns filled in.
        plug_ins: the loaded plug-ins, with the channels among them.
        users: the users' positions over time.
        stations: those of each tier's stations, by the tier's name.
        estimate_rng: draws the errors of the base stations' estimates. Each further tier has a
            random stream of its own.
    """

    def __init__(
        self,
        scenario: Scenario,
        plug_ins: Mapping[str, LoadedPlugIn],
        users: Motion,
        stations: Mapping[str, Motion],
        estimate_rng: np.random.Generator,
    ) -> None:
        self._user_count = len(users)
        tiers = [tier for tier in tiers_of(scenario) if len(stations[tier.name])]
        sources = _file_sources(scenario, tiers, len(users))
        used_kinds = set()
        self._tiers = []
        for tier in tiers:
            if tier.name not in sources:
                kind = channel_kind_of(tier)
                # A channel keeps state, such as its shadowing, so no two tiers may share an object.
                channel = plug_ins[kind].copy() if kind in used_kinds else plug_ins[kind]
                used_kinds.add(kind)
                sources[tier.name] = _ModelSource(
                    scenario, tier, channel, users, stations[tier.name]
                )
            rng = estimate_rng
            if tier.name != BASE_STATION_TIER:
                rng = stream_of_tier(scenario.seed, "estimates", tier.name)
            self._tiers.append(_TierChannels(scenario, tier, sources[tier.name], rng))

    def draw(self, slot: int) -> StationDraw:
        """Return the channels of all stations in the next slot."""
        if not self._tiers:
            no_antennas = np.zeros((self._user_count, 0), dtype=complex)
            return StationDraw(no_antennas, no_antennas, no_antennas.real, no_antennas.real)
        draws = [tier.draw(slot) for tier in self._tiers]
        if len(draws) == 1:
            return draws[0]
        return StationDraw(*(np.concatenate(parts, axis=1) for parts in zip(*draws, strict=True)))


class _TierChannels:
    """Keeps each station's own antennas of what a source gives, and adds the estimates' errors."""

    def __init__(
        self, scenario: Scenario, tier: Tier, source: _Source, estimate_rng: np.random.Generator
    ) -> None:
        self._source = source
        self._estimate_rng = estimate_rng
        self._estimate_error_db = scenario.radio.estimate_error_db
        self._is_exact = scenario.radio.is_exact()
        self._antenna_counts = np.array(tier.settings.of_each_station("antennas"))
        # (stations, antennas of the largest station)
        self._has_antenna = np.arange(_most_antennas(tier)) < self._antenna_counts[:, None]

    def draw(self, slot: int) -> StationDraw:
        """Return the channels of the tier's stations in the next slot."""
        drawn = self._source(slot)
        estimated = drawn.measured[:, self._has_antenna]
        if self._estimate_error_db is not None:
            error = math.sqrt(from_db(self._estimate_error_db))
            deviation = error * np.sqrt(drawn.mean_gain).repeat(self._antenna_counts, axis=1)
            estimated += deviation * gaussian(self._estimate_rng, deviation.shape)
        true = drawn.at_transmission[:, self._has_antenna]
        if self._is_exact:
            variance = np.zeros(drawn.mean_gain.shape)
        else:
            moved = drawn.moved_wavelengths
            variance = error_variance(drawn.mean_gain, self._estimate_error_db, moved)
        return StationDraw(true, estimated, drawn.mean_gain * self._antenna_counts, variance)


class _ModelSource:
    """The links of one tier from a channel plug-in, with the stations' antenna gains."""

    def __init__(
        self, scenario: Scenario, tier: Tier, channel: LoadedPlugIn, users: Motion, stations: Motion
    ) -> None:
        self._slot_s = scenario.time.slot_s
        self._stations = stations
        self._station_ids = frozen(np.arange(len(stations)))
        self._caller = ChannelCaller(
            scenario, channel, tier.name, _most_antennas(tier), users, stations
        )
        gains = [from_db(gain_dbi) for gain_dbi in tier.settings.of_each_station("gain_dbi")]
        self._gain = np.array(gains)
        self._amplitude_gain = np.array([[gain**0.5] for gain in gains])  # (stations, 1)

    def __call__(self, slot: int) -> DrawnLinks:
        station_ecef_m = self._stations.ecef_m(slot * self._slot_s)
        links = self._caller.links(slot, station_ecef_m, self._station_ids)
        drawn = self._caller.draw(links, in_view=np.True_)
        return DrawnLinks(
            drawn.measured * self._amplitude_gain,
            drawn.at_transmission * self._amplitude_gain,
            drawn.mean_gain * self._gain,
            drawn.moved_wavelengths,
        )


class _FileSource:
    """The links of one tier from a file, whose values include all gains."""

    def __init__(self, file: ChannelFile, first_station: int, tier: Tier) -> None:
        self._file = file
        self._antenna_counts = np.array(tier.settings.of_each_station("antennas"))
        self._stations = slice(first_station, first_station + len(self._antenna_counts))
        self._has_antenna = np.arange(_most_antennas(tier)) < self._antenna_counts[:, None]

    def __call__(self, slot: int) -> DrawnLinks:
        channel = self._file.at(slot)[:, self._stations, : self._has_antenna.shape[1]]
        total_gain = (np.abs(channel) ** 2 * self._has_antenna).sum(axis=2)
        return DrawnLinks(channel, channel, total_gain / self._antenna_counts)


def _file_sources(scenario: Scenario, tiers: list[Tier], user_count: int) -> dict[str, _Source]:
    """Return the source of each tier that names no channel, if there is a file for those."""
    covered = [tier for tier in tiers if tier.settings.channel is None]
    if scenario.radio.terrestrial_file is None or not covered:
        return {}
    counts = [tier.settings.station_count() or 0 for tier in covered]
    shape = (user_count, sum(counts), max(map(_most_antennas, covered)))
    file = ChannelFile(Path(scenario.radio.terrestrial_file), scenario.time.slots, shape)
    return {
        tier.name: _FileSource(file, sum(counts[:index]), tier)
        for index, tier in enumerate(covered)
    }


def _most_antennas(tier: Tier) -> int:
    return max(tier.settings.of_each_station("antennas"))
