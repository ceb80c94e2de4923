"""One slot's channels, kept in parts so that they give the channel matrix for any beam centres.

A satellite's channel depends on where its beams point, and a delivery policy chooses that only
after the channels have been measured. So `model` does not draw a finished matrix. It draws a
`Channels`, which the policy and the air interface then evaluate at the centres of a plan.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from simstn.support.arrays import Complexes, Floats, frozen, memoised
from simstn.world import geometry
from simstn.world.radio.calling import Pattern


@dataclass(frozen=True, eq=False)
class BeamLayout:
    """The beams and feeds of a serving satellite. All satellites have the same.

    Attributes:
        per_satellite: the number of beams of each satellite.
        feeds: the number of feeds, or antennas, of each beam.
        spacing_wavelengths: the distance between the feeds of a beam. With 0, they are in one spot.
        pattern: the pattern of one feed.
    """

    per_satellite: int
    feeds: int
    spacing_wavelengths: float
    pattern: Pattern

    @cached_property
    def feed_places(self) -> Floats:
        """The positions of a beam's feeds, (feeds, 2) as east and north, in wavelengths."""
        return self.spacing_wavelengths * geometry.square_grid(self.feeds)


@dataclass(frozen=True, eq=False)
class Channels:
    """The channels of one slot, from which a policy gets the channel matrix for any beam centres.

    A delivery policy finds them in `view.channels`. There they are the channels as the nodes
    reported them, so they may have errors, and they are 0 where nothing was reported.

    The channels from the stations are fixed. The channel from feed k of beam b to user n
    depends on the angle between the user and the beam's axis::

        h[n, feed k of beam b] = beam_on_axis[n, b] * pattern(angle) * feed_phases[n, b, k]

    "Beams" always means those of all satellites together: first the beams of satellite 0, then
    those of satellite 1, and so on. "Earth-fixed" means Earth-centred, Earth-fixed coordinates.

    Attributes:
        terrestrial: complex (users, antennas of all stations), the channels from the stations
            of all tiers, station by station.
        on_axis: complex (users, satellites), the channel from one feed if its beam pointed
            straight at the user. It includes the antenna gains.
        satellite_ecef_m: (satellites, 3) the satellites' Earth-fixed positions, in metres. The row
            of a serving node that has no satellite is NaN.
        user_ecef_m: (users, 3) the users' Earth-fixed positions, in metres.
        layout: the beams of each satellite. `layout.per_satellite` is their number, `layout.feeds`
            the number of feeds of each, and `layout.spacing_wavelengths` the feeds' spacing.
        slot: the number of the slot.
        feed_estimates: complex (users, satellites, feeds of all beams of one satellite), an
            estimate like `on_axis` for each single feed. It is None unless the feeds are spaced
            and `radio.estimate_error_db` is set.

    Example:
        The default scenario has 12 users. Its 24 antennas are two beams of 8 feeds, and four base
        stations with 2 antennas:

        >>> import simstn
        >>> scenario = simstn.Scenario().updated({"time.slots": 2, "control.cache": "lru"})
        >>> with simstn.Simulation(scenario) as simulation:
        ...     view = simulation.next_view("delivery")
        >>> view.channels.at(view.beam_centers_deg).shape
        (12, 24)

        Point beam 0 at the last user, and beam 1 at the first. The last user then has the full gain
        of beam 0, and less from beam 1:

        >>> centres_deg = view.user_positions_deg[[-1, 0]]
        >>> pattern = abs(view.channels.pattern(centres_deg))
        >>> round(float(pattern[-1, 0]), 6), bool(pattern[-1, 1] < 1)
        (1.0, True)
    """

    terrestrial: Complexes
    on_axis: Complexes
    satellite_ecef_m: Floats
    user_ecef_m: Floats
    layout: BeamLayout = field(repr=False)
    slot: int
    feed_estimates: Complexes | None = field(default=None, repr=False)

    def at(self, beam_centers_deg: ArrayLike) -> Complexes:
        """Return the channel matrix for beams that point at these places.

        Args:
            beam_centers_deg: (beams, 2) the latitude and longitude of each beam's centre.

        Returns:
            The read-only matrix h, complex (users, antennas), as in `SlotProblem.channel`. The
            feeds of all beams come first, and then the antennas of the stations.
        """
        return _channel_matrix(self, np.asarray(beam_centers_deg, dtype=float))

    def at_best(self) -> Complexes:
        """Return the best channel that each user could have: with all beams pointing at that user.

        No single choice of centres gives this matrix. It is a bound, which shows for example
        whether a user can be reached at all.

        Returns:
            Complex (users, antennas), in the order of `at`.
        """
        return self._matrix_from_beams(self.beam_on_axis)

    def beams(self, beam_centers_deg: ArrayLike) -> Complexes:
        """Return one coefficient for each beam, which is the channel without the feeds' phases.

        This is less work than `at`, and it takes many choices of centres at once. So it suits a
        search over centres.

        Args:
            beam_centers_deg: (..., beams, 2) the latitude and longitude of each beam's centre. Any
                leading axes hold the different choices.

        Returns:
            Complex (..., users, beams), the channel from a feed in the middle of each beam's array.
        """
        return self.beam_on_axis * self.pattern(beam_centers_deg)

    def pattern(self, beam_centers_deg: ArrayLike) -> Floats:
        """Return the amplitude of each beam towards each user, relative to that on its axis.

        Args:
            beam_centers_deg: (..., beams, 2) the latitude and longitude of each beam's centre.

        Returns:
            (..., users, beams) the amplitudes, which do not depend on what was reported.
        """
        centres_deg = np.asarray(beam_centers_deg, dtype=float)
        off_axis_deg = _off_axis_deg(centres_deg, self.beam_origins_m, self.user_ecef_m)
        return self.layout.pattern.amplitude(off_axis_deg, self.slot)

    def of_satellites(self) -> Complexes:
        """Return the coefficients that the satellites put into their reports.

        Returns:
            Complex (users, satellites, coefficients). These are the `feed_estimates` if there are
            any, and else `on_axis`, as the only coefficient.
        """
        if self.feed_estimates is None:
            return self.on_axis[..., None]
        return self.feed_estimates

    def with_feed_estimates(self, estimates: Complexes) -> "Channels":
        """Return a copy whose satellite channels follow from an estimate for each single feed.

        Args:
            estimates: complex (users, satellites, feeds of all beams of one satellite), the channel
                from each feed if its beam pointed straight at the user.

        Returns:
            The channels with these `feed_estimates`. Their `on_axis` is the least-squares fit of
            the array's known response to the estimates.
        """
        response = self._array_response.reshape(estimates.shape)
        on_axis = (estimates * response.conj()).mean(axis=2)
        return replace(self, on_axis=frozen(on_axis), feed_estimates=frozen(estimates))

    @cached_property
    def beam_on_axis(self) -> Complexes:
        """The `on_axis` channel of each beam's satellite, complex (users, beams)."""
        return frozen(self.on_axis.repeat(self.layout.per_satellite, axis=1))

    @cached_property
    def beam_origins_m(self) -> Floats:
        """The Earth-fixed position of each beam's satellite, (beams, 3) in metres.

        A beam without a satellite has the position (1, 1, 1) in place of NaN. Its channel is 0
        anyway, and so the angles that are computed from these positions stay finite.
        """
        positions_m = np.where(np.isnan(self.satellite_ecef_m), 1.0, self.satellite_ecef_m)
        return frozen(positions_m.repeat(self.layout.per_satellite, axis=0))

    @cached_property
    def user_directions(self) -> Floats:
        """Earth-fixed unit vectors from each beam's satellite to each user, (users, beams, 3)."""
        return frozen(_directions_to_users(self.beam_origins_m, self.user_ecef_m))

    @cached_property
    def elevation_deg(self) -> Floats:
        """The elevation of each satellite as each user sees it, (users, satellites) in degrees.

        It is -90 for a serving node that has no satellite.
        """
        paths = geometry.slant_paths(self.user_ecef_m, self.satellite_ecef_m)
        return frozen(np.fmax(paths.elevation_deg, -90))  # np.fmax replaces NaN.

    @cached_property
    def feed_phases(self) -> Complexes:
        """The channel of each feed relative to that of its beam, complex (users, beams, feeds).

        This is the response of the array towards the user, and all 1 for feeds in one spot. With
        `feed_estimates` it includes their errors, and its magnitude is then not exactly 1.
        """
        if self.feed_estimates is None:
            return self._array_response
        estimates = self.feed_estimates.reshape(self._array_response.shape)
        on_axis = self.beam_on_axis[..., None]
        return frozen(estimates / np.where(on_axis == 0, 1, on_axis))

    @cached_property
    def _array_response(self) -> Complexes:
        """The phase factor that each feed's position adds, complex (users, beams, feeds).

        It is exp(j 2 pi r . u), for a feed at r, in wavelengths, and a user in the direction u. The
        array faces the Earth, so its two axes point east and north at the satellite.
        """
        if not self.layout.spacing_wavelengths:
            return np.broadcast_to(1 + 0j, (*self.beam_on_axis.shape, self.layout.feeds))
        array_axes = geometry.east_north(geometry.degrees_of(self.beam_origins_m))  # (beams, 2, 3)
        direction_cosines = np.einsum("ubi,bki->ubk", self.user_directions, array_axes)
        return frozen(np.exp(2j * np.pi * direction_cosines @ self.layout.feed_places.T))

    def _matrix_from_beams(self, beams: Complexes) -> Complexes:
        """Expand the beams' coefficients (users, beams) into the matrix h (users, antennas)."""
        if self.layout.spacing_wavelengths:
            feeds = (beams[..., None] * self.feed_phases).reshape(len(beams), -1)
        else:
            feeds = beams.repeat(self.layout.feeds, axis=1)
        return np.concatenate([feeds, self.terrestrial], axis=1)


# The same centres are evaluated several times in a slot: by the policy, and then by the air
# interface. So the three functions with `memoised` keep their last results.


@memoised
def _channel_matrix(channels: Channels, centres_deg: Floats) -> Complexes:
    return frozen(channels._matrix_from_beams(channels.beams(centres_deg)))


@memoised
def _off_axis_deg(centres_deg: Floats, origins_m: Floats, user_ecef_m: Floats) -> Floats:
    """Return the angle between each user and each beam's axis, (..., users, beams)."""
    beam_axes = geometry.unit(_ground_ecef_m(centres_deg) - origins_m)  # (..., beams, 3)
    to_users = _directions_to_users(origins_m, user_ecef_m)
    return frozen(geometry.angle_between_deg(to_users, beam_axes[..., None, :, :]))


@memoised
def _ground_ecef_m(position_deg: Floats) -> Floats:
    return geometry.ecef_of(geometry.normal_of(position_deg))


def _directions_to_users(origins_m: Floats, user_ecef_m: Floats) -> Floats:
    """Return the unit vectors from the beams' satellites to the users, (users, beams, 3)."""
    return geometry.unit(user_ecef_m[:, None] - origins_m)
