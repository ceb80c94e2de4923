"""Call the radio's plug-ins: a channel through `ChannelCaller`, and an antenna through `Pattern`.

These two classes give a plug-in its inputs, and have `answers` check what it returns. If it raises
an error, they add the plug-in's name and the slot. `model` uses them to draw each slot's channels.

Keep every call into a channel or an antenna in this file. `support.errors` knows the file by name,
and shows users the part of a traceback that comes after it.
"""

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import j0

from simstn.files.channel_file import advice_on_decibels
from simstn.plugins.guards import annotating_errors, as_policy_error
from simstn.plugins.loader import LoadedPlugIn, is_built_in
from simstn.scenario.scenario import Scenario
from simstn.scenario.tiers import BASE_STATION_TIER, SATELLITE_TIER
from simstn.support.arrays import Complexes, Floats, Ints, memoised
from simstn.support.errors import InputError, SimstnWarning
from simstn.world.places.motion import Motion
from simstn.world.radio import answers
from simstn.world.radio.fading import ClarkeFading, gaussian
from simstn.world.radio.links import Links, carrier_wavelength_m
from simstn.world.randomness import random_stream
from simstn.world.spectrum import radio_of_tier

# This random stream has a name that does not follow the usual rule. With any other name, every seed
# would give other terrestrial channels than in the released versions.
_IRREGULAR_STREAM_NAMES = {"terrestrial channel: shadowing": "shadowing"}

# If nobody moves, the two draws of one slot should agree to within this fraction.
_REPEATED_DRAW_TOLERANCE = 1e-2

# An antenna gets this angle in place of 0, where formulas such as J1(x) / x have no value.
_ON_AXIS_DEG = 1e-9
_ON_AXIS_POWER_TOLERANCE = 0.02
# A pattern whose power rises this far above that on the axis probably has the wrong sign in its dB.
_SUSPICIOUS_POWER = 4

# The half-power angle is looked for among these angles. Geometric steps are fine enough for both
# narrow and wide beams.
_SEARCH_ANGLES_DEG = np.append(0, np.geomspace(1e-3, 180, 2000))
_MAX_HALF_POWER_DEG = 90.0

# The table of a pattern has this many steps from the axis to the half-power angle. To limit its
# size, a beam that is narrower than `_NARROWEST_TABULATED_DEG` gets the steps of that width.
_TABLE_STEPS_TO_HALF_POWER = 2000
_NARROWEST_TABULATED_DEG = 0.1


class DrawnLinks(NamedTuple):
    """One slot's links from the satellites, or from the stations of one tier.

    Attributes:
        measured: (users, nodes, antennas) the amplitudes at the slot's start.
        at_transmission: the same at the start of transmission. They differ with ageing, and
            where `model.py` adds a phase error.
        mean_gain: (users, nodes) the power gain of one antenna, without the fast fading.
        moved_wavelengths: how far the ends of each link move in between, if channels age. It
            broadcasts to (users, nodes).
    """

    measured: Complexes
    at_transmission: Complexes
    mean_gain: Floats
    moved_wavelengths: Floats | float = 0.0


def mean_power(amplitudes: Complexes) -> Floats:
    """Return the power of links (users, nodes, antennas), averaged over the antennas."""
    return (np.abs(amplitudes) ** 2).mean(axis=2)


def stream_of_tier(seed: int, name: str, tier: str) -> np.random.Generator:
    """Return a tier's own random stream, so that adding one tier changes no other's channels."""
    has_plain_names = tier in (SATELLITE_TIER, BASE_STATION_TIER)
    return random_stream(seed, name if has_plain_names else f"{name} of tier {tier}")


class _RepeatableStreams:
    """A channel's random streams, which can repeat a slot's numbers for a second draw.

    Args:
        seed: the scenario's seed.
        tier: the tier whose channel it is.
        repeatable: whether `repeating` will be used. If not, no time is spent on saving states.
    """

    def __init__(self, seed: int, tier: str, *, repeatable: bool) -> None:
        self._seed = seed
        self._tier = tier
        self._repeatable = repeatable
        self._generators: dict[str, np.random.Generator] = {}
        self._states_at_slot_start: dict[str, Any] = {}  # of the streams used in this slot

    def begin_slot(self) -> None:
        """Make the present point of each stream the one from which `repeating` starts."""
        self._states_at_slot_start = {}

    def get(self, name: str) -> np.random.Generator:
        """Return the generator of the random stream with this name."""
        if name not in self._generators:
            self._generators[name] = stream_of_tier(self._seed, name, self._tier)
        generator = self._generators[name]
        if self._repeatable and name not in self._states_at_slot_start:
            self._states_at_slot_start[name] = generator.bit_generator.state
        return generator

    def repeating(self, draw: Callable[[], Complexes]) -> Complexes:
        """Call `draw` with the streams rewound to the slot's start, and then restore them."""
        present_states = {
            name: self._generators[name].bit_generator.state for name in self._states_at_slot_start
        }
        self._set_states(self._states_at_slot_start)
        drawn = draw()
        self._set_states(present_states)
        return drawn

    def _set_states(self, states: dict[str, Any]) -> None:
        for name, state in states.items():
            self._generators[name].bit_generator.state = state


class ChannelCaller:
    """Calls one channel plug-in, and provides its random streams and its fading.

    In each slot, call `links` and then pass the result to `draw`.

    Args:
        scenario: gives the seed, the times and the keys under [radio].
        channel: the plug-in.
        tier: the tier whose links it draws, which may be that of the satellites.
        antenna_count: the antennas of each node, as the plug-in sees them.
        users: the users' positions over time.
        stations: those of the tier's stations. It is None for the satellites, whose own motion is
            known in advance and so does not age their channels.
    """

    def __init__(
        self,
        scenario: Scenario,
        channel: LoadedPlugIn,
        tier: str,
        antenna_count: int,
        users: Motion,
        stations: Motion | None = None,
    ) -> None:
        self._scenario = scenario
        self._channel = channel
        self._tier = tier
        self._radio = radio_of_tier(scenario, tier)
        self._antenna_count = antenna_count
        self._users = users
        self._stations = stations
        self._main_stream = "satellite channel" if stations is None else "terrestrial channel"
        self._fading_stream = "rician" if stations is None else "fading"
        self._streams = _RepeatableStreams(scenario.seed, tier, repeatable=scenario.radio.ageing)
        self._fading_calls = 0  # how often the plug-in has called `links.fading` in this draw
        self._has_warned = False

        # These are used only with ageing. There is one process for each call of `links.fading`.
        self._fading_processes: list[ClarkeFading] = []
        self._last_start_s = 0.0
        self._way_wavelengths: Floats = np.zeros((1, 1))  # of each link, from time 0 until then

    def links(self, slot: int, node_ecef_m: Floats, node_ids: Ints) -> Links:
        """Begin a slot, and return what the plug-in is given in it."""
        self._streams.begin_slot()
        shape = (len(self._users), len(node_ecef_m), self._antenna_count)
        time_s = slot * self._scenario.time.slot_s
        if self._scenario.radio.ageing:
            since_last_slot = self._moved_wavelengths(self._last_start_s, time_s)
            self._way_wavelengths = self._way_wavelengths + since_last_slot
            self._last_start_s = time_s
        return Links(
            shape=shape,
            slot=slot,
            time_s=time_s,
            user_ecef_m=self._users.ecef_m(time_s),
            node_ecef_m=node_ecef_m,
            node_ids=node_ids,
            radio=self._radio,
            rng=self._streams.get(self._main_stream),
            stream=self._named_stream,
            fading=functools.partial(self._fading, shape, self._way_wavelengths),
            tier=self._tier,
        )

    def draw(self, links: Links, in_view: Any) -> DrawnLinks:
        """Draw the links as they are measured, and as they are when transmission starts.

        The two differ only with `radio.ageing`. `Channel.draw` explains how.

        Args:
            links: what `links` returned for this slot.
            in_view: booleans that broadcast to (users, nodes). The other links are set to 0.
        """
        measured = self._call_draw(links, in_view)
        if callable(getattr(self._channel.instance, "mean_gain", None)):
            mean_gain = self._call(
                "mean_gain", links, answers.checked_mean_gain, links.shape[:2], in_view
            )
        else:
            mean_gain = mean_power(measured)
        if links.slot == 0:
            advice = advice_on_decibels(measured)
            if advice:
                self._warn_once(f"gives an amplitude of {advice}")

        if not self._scenario.radio.ageing:
            return DrawnLinks(measured, measured, mean_gain)

        transmit_s = links.time_s + self._scenario.time.transmit_delay_s
        moved_wavelengths = self._moved_wavelengths(links.time_s, transmit_s)
        if self._fading_calls > 0:
            at_transmission = self._draw_again(links, in_view, transmit_s, moved_wavelengths)
            if not moved_wavelengths.any():
                self._warn_if_changed_without_motion(measured, at_transmission)
        elif self._stations is not None:
            at_transmission = self._aged_like_rayleigh(measured, mean_gain, moved_wavelengths)
        else:
            at_transmission = measured
        return DrawnLinks(measured, at_transmission, mean_gain, moved_wavelengths)

    def _moved_wavelengths(self, from_s: float, until_s: float) -> Floats:
        """Return how far the ends of each link move, in a form that broadcasts to (users, nodes).

        If both ends move, their ways add as squares. For short ways, that gives the correlation
        J0(2 pi x_user) J0(2 pi x_station) of a link between two moving ends.
        """
        moved_m = self._users.moved_m(from_s, until_s)[:, None]
        if self._stations is not None:
            moved_m = np.hypot(moved_m, self._stations.moved_m(from_s, until_s))
        return moved_m / carrier_wavelength_m(self._radio)

    def _draw_again(
        self, links: Links, in_view: Any, transmit_s: float, moved_wavelengths: Floats
    ) -> Complexes:
        """Draw the links at the start of transmission, with the first draw's random numbers."""
        way_wavelengths = self._way_wavelengths + moved_wavelengths
        fading = functools.partial(self._fading, links.shape, way_wavelengths)
        later_links = replace(links, time_s=transmit_s, fading=fading, again=True)
        if self._stations is not None:  # For satellites, `model` adds the effect of the motion.
            later_links = replace(
                later_links,
                user_ecef_m=self._users.ecef_m(transmit_s),
                node_ecef_m=self._stations.ecef_m(transmit_s),
            )
        return self._streams.repeating(lambda: self._call_draw(later_links, in_view))

    def _aged_like_rayleigh(
        self, measured: Complexes, mean_gain: Floats, moved_wavelengths: Floats
    ) -> Complexes:
        """Return the links at the start of transmission, for a plug-in that is drawn only once.

        They keep the correlation r that Rayleigh fading has over the way moved, by Clarke's model::

            sent = r measured + sqrt((1 - r^2) mean_gain) z,  with r = J0(2 pi moved_wavelengths)

        Here z is a new complex Gaussian number of variance 1.
        """
        correlation = j0(math.tau * moved_wavelengths)
        deviation = np.sqrt((1 - correlation**2) * mean_gain)[..., None]
        innovation = gaussian(self._streams.get("ageing"), measured.shape)
        return correlation[..., None] * measured + deviation * innovation

    def _call_draw(self, links: Links, in_view: Any) -> Complexes:
        self._fading_calls = 0
        return self._call("draw", links, answers.checked_links, links.shape, in_view[..., None])

    def _call(
        self,
        method: str,
        links: Links,
        check: Callable[[Any, tuple[int, ...], Any], Any],
        shape: tuple[int, ...],
        in_view: Any,
    ) -> Any:
        """Call a method of the plug-in, and pass its answer through a check from `answers`."""
        where = f"{self._channel} in slot {links.slot}"
        with annotating_errors(where):
            answer = getattr(self._channel.instance, method)(links)
        with as_policy_error(f"What {method}() returned for {where}"):
            return check(answer, shape, in_view)

    def _named_stream(self, name: str) -> np.random.Generator:
        """Serve as `links.stream`. The prefix keeps the channels' streams apart."""
        full_name = f"{self._main_stream}: {name}"
        return self._streams.get(_IRREGULAR_STREAM_NAMES.get(full_name, full_name))

    def _fading(self, shape: tuple[int, ...], way_wavelengths: Floats) -> Complexes:
        """Serve as `links.fading`.

        With ageing, the n-th call within a draw always reads the n-th fading process. So each call
        is correlated with the same call in other draws, and is independent of the other calls.
        """
        self._fading_calls += 1
        if not self._scenario.radio.ageing:
            return gaussian(self._streams.get(self._fading_stream), shape)
        if len(self._fading_processes) < self._fading_calls:
            name = f"{self._fading_stream} in time {self._fading_calls}"
            rng = stream_of_tier(self._scenario.seed, name, self._tier)
            self._fading_processes.append(ClarkeFading(rng, shape))
        return self._fading_processes[self._fading_calls - 1].at(way_wavelengths[..., None])

    def _warn_if_changed_without_motion(
        self, measured: Complexes, at_transmission: Complexes
    ) -> None:
        """Warn of a plug-in that seems not to expect a second draw."""
        if np.allclose(at_transmission, measured, rtol=_REPEATED_DRAW_TOLERANCE, atol=0):
            return
        self._warn_once(
            "changes within a slot, though nobody moves. With radio.ageing it is drawn "
            "twice: leave its state alone when links.again is true, and use links.rng."
        )

    def _warn_once(self, complaint: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(f"The {self._channel} {complaint}", SimstnWarning, stacklevel=2)


class Pattern:
    """Calls one antenna plug-in, and works out the width of its beam and a table of its pattern."""

    def __init__(self, antenna: LoadedPlugIn) -> None:
        self._antenna = antenna

    @memoised
    def amplitude(self, off_axis_deg: Floats, slot: int) -> Floats:
        """Return the pattern at angles of any shape. `slot` is only for error messages."""
        where = f"{self._antenna} in slot {slot}"
        with annotating_errors(f"{where}, given a NumPy array of {off_axis_deg.shape} angles"):
            answer = self._antenna.instance.amplitude(np.maximum(off_axis_deg, _ON_AXIS_DEG))
        with as_policy_error(f"What amplitude() returned for {where}"):
            return answers.checked_pattern(answer, off_axis_deg.shape)

    @functools.cached_property
    def half_power_deg(self) -> float:
        """The first angle at which the power has halved, but at most 90 degrees.

        Every run asks for this at its start, so the pattern as a whole is also checked here.
        """
        power = self.amplitude(_SEARCH_ANGLES_DEG, 0) ** 2
        self._check_scale(power)
        halved = np.flatnonzero(power <= 0.5)
        if not len(halved):
            return _MAX_HALF_POWER_DEG
        # These are the angles on either side of the crossing, by rising power as np.interp needs.
        pair = [halved[0], halved[0] - 1]
        crossing_deg = float(np.interp(0.5, power[pair], _SEARCH_ANGLES_DEG[pair]))
        return min(crossing_deg, _MAX_HALF_POWER_DEG)

    @functools.cached_property
    def table(self) -> Floats:
        """The pattern at equal steps of sin(angle / 2) from 0 to 1, for linear interpolation.

        The compiled whale search cannot call a plug-in, so it reads this table. It finds
        sin(angle / 2) without trigonometry, as half the distance between two unit vectors.
        """
        half_power_deg = max(self.half_power_deg, _NARROWEST_TABULATED_DEG)
        sine_at_half_power = math.sin(math.radians(half_power_deg) / 2)
        step_count = math.ceil(_TABLE_STEPS_TO_HALF_POWER / sine_at_half_power)
        sines = np.linspace(0, 1, step_count + 1)
        return self.amplitude(2 * np.degrees(np.arcsin(sines)), 0)

    def _check_scale(self, power: Floats) -> None:
        """Refuse a pattern that is not 1 on the axis, and warn of one that rises far above that."""
        on_axis = power[0]
        if abs(on_axis - 1) > _ON_AXIS_POWER_TOLERANCE:
            with as_policy_error(f"The pattern of {self._antenna} in slot 0"):
                raise InputError(
                    f"it is {math.sqrt(on_axis):.4g} on the axis, not 1. Give amplitudes, not dB, "
                    "relative to the axis, and the gain in satellite.gain_dbi."
                )
        if power.max() > _SUSPICIOUS_POWER:
            warnings.warn(
                f"The {self._antenna} rises to {power.max() ** 0.5:.3g} off its axis. "
                "Check the sign of its dB.",
                SimstnWarning,
                stacklevel=3,
            )


def pattern_of(antenna: LoadedPlugIn) -> Pattern:
    """Return the `Pattern` of an antenna plug-in.

    Making a pattern's table takes as long as simulating a slot, so runs share the patterns of the
    built-in antennas. A user's own antenna might change between runs, and gets a new one each time.
    """
    if is_built_in("antenna", antenna.name):
        return _shared_pattern(antenna)
    return Pattern(antenna)


_shared_pattern = functools.lru_cache(maxsize=4)(Pattern)
