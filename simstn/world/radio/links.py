"""The interface of the radio's plug-ins: what they must offer, and what they are given.

A channel plug-in follows the protocol `Channel`, and is given the `Links` of each slot. An antenna
plug-in follows the protocol `Antenna`. `calling` builds the links and calls both kinds.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from simstn.scenario.sections import RadioSection
from simstn.scenario.tiers import SATELLITE_TIER
from simstn.support.arrays import Bools, Complexes, Floats, Ints, frozen
from simstn.world import geometry

# A path counts as at least this many wavelengths, so that one of length 0 causes no division by 0.
_SHORTEST_PATH_WAVELENGTHS = 1e-9
# For the horizon, an antenna on the ground counts as this high, as a terminal in the hand is.
_LEAST_ANTENNA_HEIGHT_M = 1.5


def carrier_wavelength_m(radio: RadioSection) -> float:
    """Return the wavelength of the scenario's carrier."""
    return geometry.SPEED_OF_LIGHT_M_PER_S / (radio.carrier_ghz * 1e9)


@dataclass(frozen=True, eq=False)
class Links:
    """The links that a channel plug-in is asked to draw in one slot, with their geometry.

    A satellite channel gets the links from all serving satellites to all users. A terrestrial
    channel gets those from the stations of one tier. So "nodes" below means only that one tier.
    simstn makes this object and passes it to `Channel.draw`.

    Attributes:
        shape: (users, nodes, antennas), the shape of what `draw` must return. A satellite counts as
            one antenna, because simstn adds its beams and feeds afterwards. If the stations differ,
            it is the most antennas that any has, and each keeps the first of them.
        slot: the number of the slot, from 0.
        time_s: the time of the slot's start. If `again` is true, it is the start of transmission.
        user_ecef_m: (users, 3) the users' Earth-centred, Earth-fixed positions, in metres.
        node_ecef_m: (nodes, 3) the nodes' positions, in the same frame.
        node_ids: (nodes,) the satellites' catalogue numbers, or the stations' numbers from 0.
            A serving node that has no satellite has the id -1 and an arbitrary position. What is
            drawn for it is not used.
        radio: the scenario's keys under [radio], as attributes, such as `radio.bandwidth_mhz`.
            For satellites with a band of their own, the carrier and the width are that band's.
        rng: this channel's own NumPy generator, which follows from the scenario's seed.
        stream: a function. `stream(name)` returns a further generator of this channel, and the same
            one whenever it gets the same name. Drawing from one generator never changes another.
        fading: a function. `fading()` returns Rayleigh fading with a mean power of 1, as a complex
            array of `shape`. It is new in each slot. With `radio.ageing`, it is instead correlated
            in time as the motion makes it. Several calls in one draw are independent.
        again: whether this is the slot's second draw, which is made only with `radio.ageing`.
        tier: the nodes' tier: "satellite", "base_station", or the NAME of `[tiers.NAME]`.

    Example:
        A channel that shows what it is given, in a run of 12 users and 4 base stations:

        >>> import simstn
        >>> class Showing:
        ...     def draw(self, links):
        ...         print(links.slot, links.shape, links.distance_m.shape, links.carrier_ghz)
        ...         return links.free_space[..., None] * links.fading()
        >>> changes = {"time.slots": 2, "control.delivery": "zf", "control.cache": "lru"}
        >>> trace = simstn.run(simstn.Scenario().updated(changes), terrestrial_channel=Showing)
        0 (12, 4, 2) (12, 4) 4.0
        1 (12, 4, 2) (12, 4) 4.0
    """

    shape: tuple[int, int, int]
    slot: int
    time_s: float
    user_ecef_m: Floats
    node_ecef_m: Floats
    node_ids: Ints
    radio: RadioSection = field(repr=False)
    rng: np.random.Generator = field(repr=False)
    stream: Callable[[str], np.random.Generator] = field(repr=False)
    fading: Callable[[], Complexes] = field(repr=False)
    again: bool = False
    tier: str = ""

    @property
    def carrier_ghz(self) -> float:
        """The carrier frequency, in GHz."""
        return self.radio.carrier_ghz

    @property
    def wavelength_m(self) -> float:
        """The wavelength of the carrier, in metres."""
        return carrier_wavelength_m(self.radio)

    @property
    def user_positions_deg(self) -> Floats:
        """The latitude and longitude of each user, (users, 2) in degrees."""
        return frozen(geometry.degrees_of(geometry.normal_below(self.user_ecef_m)))

    @property
    def node_positions_deg(self) -> Floats:
        """The latitude and longitude of each node, (nodes, 2) in degrees.

        For a satellite, this is where the line from it to the Earth's centre meets the ground.
        """
        normal_of = geometry.normal_at if self.tier == SATELLITE_TIER else geometry.normal_below
        return frozen(geometry.degrees_of(normal_of(self.node_ecef_m)))

    @cached_property
    def user_height_m(self) -> Floats:
        """The height of each user above the ground, (users,). It is 0 unless its motion has one."""
        return frozen(geometry.height_m(self.user_ecef_m))

    @cached_property
    def node_height_m(self) -> Floats:
        """The height of each node above the ground, (nodes,) in metres."""
        return frozen(geometry.height_m(self.node_ecef_m))

    @cached_property
    def ground_distance_m(self) -> Floats:
        """The distance between the places below the two ends of each link, (users, nodes)."""
        if not (self.user_height_m.any() or self.node_height_m.any()):
            return self.distance_m
        below_users_m = geometry.ecef_of(geometry.normal_below(self.user_ecef_m))
        below_nodes_m = geometry.ecef_of(geometry.normal_below(self.node_ecef_m))
        return frozen(geometry.length(below_users_m[:, None] - below_nodes_m))

    @cached_property
    def within_horizon(self) -> Bools:
        """Whether the line of each link passes above the smooth Earth, bool (users, nodes).

        An end that is on the ground counts as 1.5 m high. From the height h, the horizon of a
        sphere of radius R is sqrt(2 R h + h^2) away. The link is clear if it is no longer than
        those two distances together.
        """

        def to_horizon_m(height_m: Floats) -> Floats:
            height_m = np.maximum(height_m, _LEAST_ANTENNA_HEIGHT_M)
            return np.sqrt(height_m * (2 * geometry.MEAN_EARTH_RADIUS_M + height_m))

        longest_m = to_horizon_m(self.user_height_m)[:, None] + to_horizon_m(self.node_height_m)
        return frozen(self.distance_m <= longest_m)

    @cached_property
    def array_response(self) -> Complexes:
        """The phase factor of each antenna on the direct path, complex (users, nodes, antennas).

        A node's antennas form a horizontal square grid, half a wavelength apart. For an antenna at
        r from the middle, in wavelengths, and a user in the direction u, it is exp(j 2 pi r . u).
        """
        to_users_m = self.user_ecef_m[:, None] - self.node_ecef_m
        shortest_m = _SHORTEST_PATH_WAVELENGTHS * self.wavelength_m
        directions = to_users_m / np.maximum(self.distance_m, shortest_m)[..., None]
        grid_axes = geometry.east_north(self.node_positions_deg)  # (nodes, 2, 3)
        direction_cosines = np.einsum("uni,nki->unk", directions, grid_axes)
        antenna_places = geometry.square_grid(self.shape[2]) / 2
        return frozen(np.exp(2j * np.pi * direction_cosines @ antenna_places.T))

    @cached_property
    def distance_m(self) -> Floats:
        """The length of each link in a straight line (the slant range), (users, nodes) in metres.

        It includes the heights. Those are 0 by default, also for base stations.
        """
        return geometry.slant_paths(self.user_ecef_m, self.node_ecef_m).distance_m

    @cached_property
    def elevation_deg(self) -> Floats:
        """The elevation of each node above each user's horizon, (users, nodes) in degrees."""
        return geometry.slant_paths(self.user_ecef_m, self.node_ecef_m).elevation_deg

    @cached_property
    def free_space(self) -> Complexes:
        """The amplitude and phase of each link in free space, complex (users, nodes).

        For the distance d, it is::

            wavelength / (4 pi d) * exp(-j 2 pi d / wavelength)
        """
        wavelengths = self.distance_m / self.wavelength_m
        phase_factor = np.exp(-2j * np.pi * (wavelengths % 1))
        spreading = 4 * np.pi * np.maximum(wavelengths, _SHORTEST_PATH_WAVELENGTHS)
        return frozen(phase_factor / spreading)


class Channel(Protocol):
    """A channel plug-in: a model of the links from the satellites, or from a tier of stations.

    Write any class with a method `draw`; it need not inherit from this one. Give the class or an
    object of it to `simstn.run` as `satellite_channel=` or `terrestrial_channel=`, or name it in
    the scenario's `radio.satellite_channel` or `radio.terrestrial_channel`. The keys
    `radio.satellite_channel_options` and `radio.terrestrial_channel_options` hold the arguments for
    the class. A tier may name a channel of its own, in `channel` with `channel_options`. Each tier
    has its own object, or its own copy of one.

    The class may also have a method `mean_gain(links)`. It returns the power gain of each link
    without the fast fading, as (users, nodes). That is a ratio of powers, not dB, and it leaves out
    the antenna gains. It is called after the first `draw` of each slot, with the same links. The
    mean gain decides which node reports a user's request, and it scales the error of
    `radio.estimate_error_db`. Without the method, simstn uses the power of what `draw` returned,
    averaged over the antennas.

    Example:
        A path loss that grows with a power of the distance, and Rayleigh fading:

        >>> import simstn
        >>> import numpy as np
        >>> class PowerLaw:
        ...     def __init__(self, exponent=3.5):
        ...         self.exponent = exponent
        ...
        ...     def mean_gain(self, links):
        ...         at_one_metre = (links.wavelength_m / (4 * np.pi)) ** 2
        ...         return at_one_metre * np.maximum(links.distance_m, 10.0) ** -self.exponent
        ...
        ...     def draw(self, links):
        ...         amplitude = np.sqrt(self.mean_gain(links))  # (users, nodes)
        ...         return amplitude[..., None] * links.fading()  # (users, nodes, antennas)
        >>> changes = {"time.slots": 2, "control.delivery": "zf", "control.cache": "lru"}
        >>> scenario = simstn.Scenario().updated(changes)
        >>> trace = simstn.run(scenario, terrestrial_channel=PowerLaw(exponent=3.2))
        >>> len(trace.slots())
        2
    """

    def draw(self, links: Links, /) -> ArrayLike:
        """Return the complex amplitude of every link in one slot.

        simstn calls this once in each slot, in the order of the slots. The result becomes the
        channel h, from which a user receives `conj(h) @ w` for the weights w.

        Include the path loss, the shadowing, the fading and the phase of the path. Leave out what
        simstn adds itself: the antenna gains, the patterns of beams and dishes, the phases of a
        satellite's feeds, the rain, and the errors of phases and estimates. simstn also sets a
        satellite's link to 0 if the user cannot see the satellite.

        Take all random numbers from `links.rng`, `links.stream(name)` or `links.fading()`, so that
        a seed always gives the same channels. Set up any state that lasts from slot to slot when
        `links.slot` is 0, so that one object can serve for several runs.

        With `radio.ageing`, the channel changes between its measurement and the transmission:

        - If `draw` calls `links.fading()`, it is called a second time in each slot. `links.again`
          is then true, `links.time_s` is the start of transmission, and the generators repeat the
          numbers of the first call. Leave your state unchanged in that call.
        - In the second call, a terrestrial channel also gets the later positions of the users
          and the stations. For a satellite channel, simstn itself adds the phase that the users'
          motion causes.
        - A terrestrial channel that does not call `links.fading()` is drawn only once. simstn then
          lets it decorrelate as Rayleigh fading would.

        Args:
            links: the slot's links, with their geometry and the random numbers to use.

        Returns:
            Amplitudes, not powers and not dB, in an array that broadcasts to `links.shape`, which
            is (users, nodes, antennas). An array of the shape (users, nodes) needs a last axis:
            write `values[..., None]`. A wrong shape, or NaN or infinity on a link that is used,
            stops the run with a `PolicyError`.
        """


class Antenna(Protocol):
    """An antenna plug-in: the pattern of a satellite's beam, which is the same all round its axis.

    Write any class with a method `amplitude`; it need not inherit from this one. Give the class or
    an object of it to `simstn.run` as `antenna=`, or name it in the scenario's `satellite.antenna`.
    The key `satellite.antenna_options` holds the arguments for the class. If the class has an
    argument `half_angle_deg`, it gets `satellite.half_angle_deg`, unless those options set it.

    Example:
        A Gaussian beam, whose power halves at the scenario's half-angle:

        >>> import simstn
        >>> class GaussianBeam:
        ...     def __init__(self, half_angle_deg):
        ...         self.half_angle_deg = half_angle_deg
        ...
        ...     def amplitude(self, off_axis_deg):
        ...         power = 0.5 ** ((off_axis_deg / self.half_angle_deg) ** 2)
        ...         return power**0.5
        >>> changes = {"time.slots": 2, "control.delivery": "zf", "control.cache": "lru"}
        >>> scenario = simstn.Scenario().updated({**changes, "satellite.half_angle_deg": 5.0})
        >>> trace = simstn.run(scenario, antenna=GaussianBeam)
        >>> round(float(trace.attributes["half_power_deg"]), 2)
        5.0
    """

    def amplitude(self, off_axis_deg: Floats, /) -> ArrayLike:
        """Return the pattern at some angles off the beam's axis, relative to that on the axis.

        The channel from each feed of a beam to a user is::

            h = amplitude(angle) * sqrt(the satellite's gain * the user's gain) * the link's channel

        So the pattern must be 1 on the axis, and the gain there belongs in `satellite.gain_dbi`.
        The pattern is an amplitude: where the power is 3 dB down, it is 0.707. With spaced feeds,
        it is the pattern of one feed, and simstn adds the response of the array.

        The result must depend on the angles alone. simstn keeps results to use them again, and the
        whale search steers the beams by a table of the pattern that is made only once.

        Args:
            off_axis_deg: angles up to 180 degrees, in a NumPy array of any shape. No angle is
                exactly 0, so a formula such as `sin(x) / x` needs no special case.

        Returns:
            Real amplitudes in an array of the same shape, or one number for all angles. A wrong
            shape, NaN, infinity, or a power on the axis that is more than 2% away from 1, stops the
            run with a `PolicyError`.
        """
