"""Draw each slot's channels: the true ones, and those that the nodes measure and report.

The channel plug-ins give only the propagation. `ChannelModel` adds all that lies around it:

- the antenna gains, the pattern of the users' dishes, and the rain;
- what changes between measurement and transmission: the users' motion, and errors of phase;
- the errors of the nodes' estimates.

The module `stations` does that for the stations, and this one for the satellites.

The air interface calls `draw` once in each slot. It gives the estimates to the nodes, and scores
the slot on the true channels. The audit draws the channels again, to check those in a trace.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from simstn.plugins.loader import LoadedPlugIn
from simstn.scenario.kinds import kinds_of
from simstn.scenario.scenario import Scenario
from simstn.scenario.tiers import SATELLITE_TIER
from simstn.support.arrays import Bools, Complexes, Floats, Ints, frozen
from simstn.world import geometry
from simstn.world.decibels import from_db
from simstn.world.places.motion import Motion
from simstn.world.radio.calling import ChannelCaller, DrawnLinks, pattern_of
from simstn.world.radio.channels import BeamLayout, Channels
from simstn.world.radio.dish import Dish
from simstn.world.radio.errors import error_variance
from simstn.world.radio.fading import gaussian
from simstn.world.radio.links import Links
from simstn.world.radio.stations import StationChannels
from simstn.world.randomness import random_stream

_RADIO_GROUPS = ("satellite_channel", "terrestrial_channel", "antenna")


def radio_kinds(scenario: Scenario) -> list[str]:
    """Return the kinds of plug-in that a `ChannelModel` of this scenario may need."""
    return [kind.name for kind in kinds_of(scenario).values() if kind.group in _RADIO_GROUPS]


@dataclass(frozen=True, eq=False)
class ChannelDraw:
    """The channels of one slot.

    Attributes:
        true: the channels at the start of transmission, on which the slot is scored.
        estimated: the channels as the nodes measured them at the slot's start.
        mean_gain: (users, nodes) the power gain without the fast fading. It is summed over the
            antennas of a station, or over the feeds of one beam that points at the user.
        error_variance: (users, nodes) the variance of the estimate less the truth, for one antenna
            of a station, or one feed of a beam that points at the user. It is None if the scenario
            has no errors.
    """

    true: Channels
    estimated: Channels
    mean_gain: Floats
    error_variance: Floats | None = None


class ChannelModel:
    """The source of a run's channels.

    Call `draw` once for each slot, in order. The random numbers that it uses do not depend on what
    the policies do, so all policies meet the same channels.

    Args:
        scenario: the scenario, with the tiers' counts and columns filled in.
        plug_ins: the loaded plug-ins, with those of `radio_kinds` among them.
        users: the users' positions over time.
        stations: those of each tier's stations, by the tier's name.

    Attributes:
        beam_layout: the beams and feeds of each satellite.
    """

    def __init__(
        self,
        scenario: Scenario,
        plug_ins: Mapping[str, LoadedPlugIn],
        users: Motion,
        stations: Mapping[str, Motion],
    ) -> None:
        self._scenario = scenario
        self._radio = scenario.radio
        self._users = users
        self._dish = Dish(scenario.users)
        self.beam_layout = BeamLayout(
            per_satellite=scenario.satellite.beams,
            feeds=scenario.satellite.feeds,
            spacing_wavelengths=scenario.satellite.feed_spacing_wavelengths,
            pattern=pattern_of(plug_ins["antenna"]),
        )

        self._rain_rng = random_stream(scenario.seed, "rain")
        self._estimate_rng = random_stream(scenario.seed, "estimates")
        self._phase_error_rng = random_stream(scenario.seed, "phase errors")
        self._satellite_channel = ChannelCaller(
            scenario, plug_ins["satellite_channel"], SATELLITE_TIER, antenna_count=1, users=users
        )
        self._stations = StationChannels(scenario, plug_ins, users, stations, self._estimate_rng)

    def draw(
        self, slot: int, satellite_ecef_m: Floats, satellite_ids: Ints, working: Bools | None = None
    ) -> ChannelDraw:
        """Draw the channels of the next slot.

        Args:
            slot: its number.
            satellite_ecef_m: (satellites, 3) the positions of the serving satellites, with NaN for
                a serving node that has none.
            satellite_ids: (satellites,) their catalogue numbers, with -1 for such a node.
            working: (satellites,) whether a dish may point at each. By default, it may at any.
        """
        if working is None:
            working = np.ones(len(satellite_ids), dtype=bool)
        user_ecef_m = self._users.ecef_m(slot * self._scenario.time.slot_s)
        from_stations = self._stations.draw(slot)

        def as_channels(terrestrial: Complexes, on_axis: Complexes) -> Channels:
            return Channels(
                terrestrial=terrestrial,
                on_axis=on_axis[..., 0],
                satellite_ecef_m=satellite_ecef_m,
                user_ecef_m=user_ecef_m,
                layout=self.beam_layout,
                slot=slot,
            )

        if len(satellite_ids) == 0:
            no_links = np.zeros((len(user_ecef_m), 0, 1), dtype=complex)
            true = as_channels(from_stations.true, no_links)
            estimated = as_channels(from_stations.estimated, no_links)
            variance = None if self._radio.is_exact() else from_stations.error_variance
            return ChannelDraw(true, estimated, from_stations.mean_gain, variance)

        links = self._satellite_links(slot, user_ecef_m, satellite_ecef_m, satellite_ids)
        from_satellites = self._draw_from_satellites(links, working)
        true = as_channels(from_stations.true, from_satellites.at_transmission)
        estimated = as_channels(from_stations.estimated, from_satellites.measured)
        if self._radio.estimate_error_db is not None:
            error = math.sqrt(from_db(self._radio.estimate_error_db))
            estimated = self._with_errors(estimated, error, from_satellites.mean_gain, links)

        beam_gain = from_satellites.mean_gain * self.beam_layout.feeds
        mean_gain = np.concatenate([beam_gain, from_stations.mean_gain], axis=1)
        if self._radio.is_exact():
            return ChannelDraw(true, estimated, mean_gain)
        of_satellites = self._error_variance(from_satellites, links)
        variance = np.concatenate([of_satellites, from_stations.error_variance], axis=1)
        return ChannelDraw(true, estimated, mean_gain, variance)

    def _error_variance(self, drawn: DrawnLinks, links: Links) -> Floats:
        """Return the variance of the error in each link from a satellite, (users, satellites)."""
        # Users move horizontally, so only this part of their way changes the length of the path.
        along_path = drawn.moved_wavelengths * np.cos(np.radians(links.elevation_deg))
        radio = self._radio
        return error_variance(
            drawn.mean_gain, radio.estimate_error_db, along_path, radio.phase_error_deg
        )

    def _satellite_links(
        self, slot: int, user_ecef_m: Floats, satellite_ecef_m: Floats, satellite_ids: Ints
    ) -> Links:
        """Return what the satellite channel is given in this slot."""
        # NaN could make a plug-in's formulas fail. So a node without a satellite is put high above
        # the first user, and its links are set to 0 afterwards.
        placeholder_m = 2 * user_ecef_m[0]
        node_ecef_m = np.where(np.isnan(satellite_ecef_m), placeholder_m, satellite_ecef_m)
        return self._satellite_channel.links(slot, frozen(node_ecef_m), frozen(satellite_ids))

    def _draw_from_satellites(self, links: Links, working: Bools) -> DrawnLinks:
        """Return the links from the satellites, as if a beam pointed straight at each user."""
        users = self._scenario.users
        in_view = (links.elevation_deg > users.min_elevation_deg) & (links.node_ids >= 0)
        drawn = self._satellite_channel.draw(links, in_view)

        gain = from_db(users.gain_dbi + self._scenario.satellite.gain_dbi)
        dish_amplitude = self._dish.amplitude(links, in_view, working)
        scale = gain**0.5 * dish_amplitude[..., None]
        if self._radio.rain_median_db:
            scale = scale * self._draw_rain_amplitude(user_count=links.shape[0])

        at_transmission = drawn.at_transmission * scale
        if self._radio.ageing:
            at_transmission *= self._phase_of_user_motion(links)
        if self._radio.phase_error_deg:
            deviation = math.radians(self._radio.phase_error_deg)
            at_transmission *= np.exp(
                1j * self._phase_error_rng.normal(0, deviation, at_transmission.shape)
            )
        mean_gain = drawn.mean_gain * gain * dish_amplitude**2
        return DrawnLinks(
            drawn.measured * scale, at_transmission, mean_gain, drawn.moved_wavelengths
        )

    def _draw_rain_amplitude(self, user_count: int) -> Floats:
        """Return the factor by which rain weakens all of a user's satellite links, (users, 1, 1).

        The loss in dB is log-normal, and is new in each slot.
        """
        over_median = self._rain_rng.lognormal(0, self._radio.rain_spread, (user_count, 1, 1))
        loss_db = self._radio.rain_median_db * over_median
        return 10 ** (-loss_db / 20)

    def _phase_of_user_motion(self, links: Links) -> Complexes:
        """Return the phase factor that the users' motion adds by the start of transmission.

        The result is (users, satellites, 1). A satellite moves too, but its motion is known, so we
        assume that its Doppler shift is predicted and removed.
        """
        later_user_ecef_m = self._users.ecef_m(links.time_s + self._scenario.time.transmit_delay_s)
        later_distance_m = geometry.length(links.node_ecef_m - later_user_ecef_m[:, None])
        extra_path_m = later_distance_m - links.distance_m
        return np.exp(-2j * np.pi * extra_path_m / links.wavelength_m)[..., None]

    def _with_errors(
        self, measured: Channels, error: float, mean_gain: Floats, links: Links
    ) -> Channels:
        """Add an independent error to each coefficient that the satellites estimate.

        Feeds in one spot share one coefficient, and so they share its error. Spaced feeds each have
        their own.

        Args:
            measured: the channels without this error.
            error: the standard deviation of the error, as a fraction of sqrt(mean_gain).
            mean_gain: (users, satellites) the power gain of one feed.
            links: the links from the satellites.
        """
        # The error turns with the phase of the path. That does not change its distribution.
        path_phase = np.exp(1j * np.angle(links.free_space))
        scale = error * (np.sqrt(mean_gain) * path_phase)  # (users, satellites)
        if not self.beam_layout.spacing_wavelengths:
            errors = scale * gaussian(self._estimate_rng, scale.shape)
            return replace(measured, on_axis=measured.on_axis + errors)
        feed_phases = measured.feed_phases.reshape(*scale.shape, -1)  # (users, satellites, feeds)
        estimates = feed_phases * measured.on_axis[..., None]
        estimates += scale[..., None] * gaussian(self._estimate_rng, estimates.shape)
        return measured.with_feed_estimates(estimates)
