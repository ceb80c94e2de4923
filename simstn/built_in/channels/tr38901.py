"""The terrestrial channels `uma`, `umi` and `rma` of 3GPP TR 38.901, with flat fading.

`_Cell` does all that the three have in common. Each subclass adds the report's formulas for the
path loss (Table 7.4.1-1) and for the probability of line of sight (Table 7.4.2-1). The numbers in
those formulas are the report's own. LOS and NLOS mean with and without line of sight. As in the
report, the 2D distance is along the ground, and the 3D distance is between the antennas.
"""

import abc
import math
import warnings
from dataclasses import dataclass, fields
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtr

from simstn import InputError, Links, SimstnWarning, toolkit

_MIN_DISTANCE_M = 10.0  # The formulas start at this 2D distance, and nearer users are put there.
_MIN_CARRIER_GHZ = 0.5
_USER_HEIGHTS_M = (1.1, 10.0)
_SPEED_OF_LIGHT_M_PER_S = 3e8  # as the report rounds it

# The mean sizes that the report assumes for a rural area.
_RURAL_BUILDING_HEIGHT_M = 5.0
_RURAL_STREET_WIDTH_M = 20.0


class _PathLoss(NamedTuple):
    """The path loss of each link, (users, stations), and the shadowing that goes with it."""

    loss_db: toolkit.Floats
    shadowing_std_db: toolkit.Floats | float


class _Paths(NamedTuple):
    """The geometry of the links. All arrays broadcast to (users, stations)."""

    distance_2d_m: toolkit.Floats
    distance_3d_m: toolkit.Floats
    station_height_m: toolkit.Floats
    user_height_m: toolkit.Floats
    carrier_ghz: float


class _CorrelationDistances(NamedTuple):
    """How far a user must move for the correlation of each random quantity to fall to 1/e."""

    los_state_m: float
    los_shadowing_m: float
    nlos_shadowing_m: float


@dataclass
class _Cell(abc.ABC):
    """Line of sight, shadowing and fading, around the path loss that a subclass gives."""

    station_height_m: float
    user_height_m: float = 1.5
    line_of_sight: bool | None = None
    shadowing: bool = True
    fading: bool = True

    _max_carrier_ghz: ClassVar[float]
    _station_heights_m: ClassVar[tuple[float, float]] = (10.0, 150.0)  # the lowest and the highest
    _correlation: ClassVar[_CorrelationDistances]

    def __post_init__(self) -> None:
        toolkit.check_number("station_height_m", self.station_height_m, *self._station_heights_m)
        toolkit.check_number("user_height_m", self.user_height_m, *_USER_HEIGHTS_M)
        toolkit.check_choice("line_of_sight", self.line_of_sight, (None, True, False))
        toolkit.check_choice("shadowing", self.shadowing, (True, False))
        toolkit.check_choice("fading", self.fading, (True, False))
        self._large_scale = toolkit.LargeScaleState()
        self._has_warned = False

    def draw(self, links: Links) -> toolkit.Complexes:
        """Return the amplitudes, (users, stations, antennas)."""
        if links.slot == 0 and not links.again:  # A run begins.
            self._large_scale = toolkit.LargeScaleState()
            self._has_warned = False
            self._warn_if_outside_range(links.carrier_ghz)
        self._check_heights(links)
        # Fading is drawn even if it is switched off. With `radio.ageing`, the simulator would add
        # fading of its own to a channel that never asks for any.
        rayleigh_fading = links.fading()
        amplitude = np.sqrt(self.mean_gain(links))[..., None]
        if self.fading:
            return amplitude * rayleigh_fading
        return amplitude * self._direct_path_phases(links)

    def mean_gain(self, links: Links) -> toolkit.Floats:
        """Return the power gains without fast fading, (users, stations)."""
        paths = self._paths(links, _MIN_DISTANCE_M)
        # Each of these holds a standard normal number for every link.
        los_state_normal, los_shadowing_normal, nlos_shadowing_normal = self._large_scale.of(
            links, self._correlation
        )

        if self.line_of_sight is None:
            # `ndtr`, the normal distribution function, makes the numbers uniform from 0 to 1.
            has_los = ndtr(los_state_normal) < self._los_probability(paths.distance_2d_m)
        else:
            has_los = np.full(links.shape[:2], self.line_of_sight)

        los = self._los_path_loss(paths)
        nlos = self._nlos_path_loss(paths)
        # A link without line of sight never has less path loss than it would have with it.
        loss_db = np.where(has_los, los.loss_db, np.maximum(los.loss_db, nlos.loss_db))
        if self.shadowing:
            loss_db += np.where(
                has_los,
                los_shadowing_normal * los.shadowing_std_db,
                nlos_shadowing_normal * nlos.shadowing_std_db,
            )
        return 10 ** (-loss_db / 10)

    def _paths(self, links: Links, min_distance_m: float) -> _Paths:
        """Return the links' geometry. An end that is on the ground has the option's height."""
        station_m = np.where(links.node_height_m > 0, links.node_height_m, self.station_height_m)
        user_m = np.where(links.user_height_m > 0, links.user_height_m, self.user_height_m)[:, None]
        distance_2d_m = np.maximum(links.ground_distance_m, min_distance_m)
        distance_3d_m = np.hypot(distance_2d_m, station_m - user_m)
        return _Paths(
            distance_2d_m,
            distance_3d_m,
            station_m,
            user_m.clip(*_USER_HEIGHTS_M),
            links.carrier_ghz,
        )

    def _check_heights(self, links: Links) -> None:
        """Refuse a station at a height for which the formulas were not made, and warn of a user."""
        lowest_m, highest_m = self._station_heights_m
        given_m = links.node_height_m[links.node_height_m > 0]
        outside_m = given_m[(given_m < lowest_m) | (given_m > highest_m)]
        if len(outside_m):
            raise InputError(
                f"A station of the tier {links.tier} has height_m = {outside_m[0]:,g}, but this "
                f"model of TR 38.901 holds from {lowest_m:g} to {highest_m:g} m. Change that, or "
                'set the tier\'s channel: "umi" is for low masts, "uma" for high ones, '
                '"air-to-ground" for drones and "3gpp" for high-altitude platforms.'
            )
        default_height_m = fields(self)[0].default  # that of `station_height_m`
        if len(given_m) == links.shape[1] and self.station_height_m != default_height_m:
            self._warn_once(
                f"The option station_height_m has no effect on the tier {links.tier}, which has "
                "a height_m."
            )
        if links.user_height_m.max() > _USER_HEIGHTS_M[1]:
            self._warn_once(
                f"The channel of the tier {links.tier} is a model of TR 38.901, which does not "
                f'hold for users above {_USER_HEIGHTS_M[1]:g} m. Use "free-space" for them.'
            )

    def _warn_once(self, message: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(message, SimstnWarning, stacklevel=4)

    def _direct_path_phases(self, links: Links) -> toolkit.Complexes:
        """Return exp(-j 2 pi d / wavelength), where d is a user's distance from each antenna.

        A station's antennas stand in a line from west to east, half a wavelength apart. Users are
        in the far field, so an antenna that is x east of the middle is nearer by x times the
        cosine of the angle between east and the direction of the user.
        """
        distance_3d_m = self._paths(links, min_distance_m=0.0).distance_3d_m
        station_to_user_m = links.user_ecef_m[:, None] - links.node_ecef_m
        user_east_m = np.vecdot(station_to_user_m, _east_vectors(links.node_positions_deg))
        cosine = user_east_m / distance_3d_m

        antenna_count = links.shape[2]
        steps_from_middle = np.arange(antenna_count) - (antenna_count - 1) / 2
        antenna_east_m = steps_from_middle * links.wavelength_m / 2

        path_m = distance_3d_m[..., None] - cosine[..., None] * antenna_east_m
        return np.exp(-2j * np.pi * (path_m / links.wavelength_m % 1))

    def _warn_if_outside_range(self, carrier_ghz: float) -> None:
        if not _MIN_CARRIER_GHZ <= carrier_ghz <= self._max_carrier_ghz:
            warnings.warn(
                f"radio.carrier_ghz = {carrier_ghz:g} is outside the {_MIN_CARRIER_GHZ:g} to "
                f"{self._max_carrier_ghz:g} GHz of this model of TR 38.901.",
                SimstnWarning,
                stacklevel=3,
            )

    @abc.abstractmethod
    def _los_probability(self, distance_2d_m: toolkit.Floats) -> toolkit.Floats:
        """Return the probability that each link has line of sight."""

    @abc.abstractmethod
    def _los_path_loss(self, paths: _Paths) -> _PathLoss:
        """Return the path loss that each link has with line of sight."""

    @abc.abstractmethod
    def _nlos_path_loss(self, paths: _Paths) -> _PathLoss:
        """Return the path loss without line of sight, before it is raised to at least that with."""


def _urban_los_probability(distance_2d_m: toolkit.Floats, scale_m: float) -> toolkit.Floats:
    """Return P(LOS) of UMa or UMi, which differ only in how quickly it falls."""
    near_term = np.minimum(18 / distance_2d_m, 1)
    return near_term + np.exp(-distance_2d_m / scale_m) * (1 - near_term)


def _urban_distance_db(paths: _Paths, near_slope_db: float) -> toolkit.Floats:
    """Return the term of the LOS loss of UMa or UMi that depends on the distance.

    It grows by `near_slope_db` in each decade up to the breakpoint, and by 40 dB beyond it.
    """
    # The breakpoint uses the heights above an environment that is 1 m high.
    height_product_m2 = (paths.station_height_m - 1) * (paths.user_height_m - 1)
    breakpoint_m = 4 * height_product_m2 * paths.carrier_ghz * 1e9 / _SPEED_OF_LIGHT_M_PER_S
    height_difference_m = paths.station_height_m - paths.user_height_m

    decades = np.log10(paths.distance_3d_m)
    joining_db = (40 - near_slope_db) / 2 * np.log10(breakpoint_m**2 + height_difference_m**2)
    is_near = paths.distance_2d_m <= breakpoint_m
    return np.where(is_near, near_slope_db * decades, 40 * decades - joining_db)


def _east_vectors(positions_deg: toolkit.Floats) -> toolkit.Floats:
    """Return the Earth-fixed unit vectors, (places, 3), that point east at some places."""
    longitude = np.radians(positions_deg[:, 1])
    return np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=-1)


@dataclass
class UrbanMacro(_Cell):
    """3GPP TR 38.901 urban macro cell (UMa), for outdoor users, with Rayleigh fading.

    With the distance d2 along the ground and the distance d3 between the antennas in m, the
    carrier f in GHz, and the heights hs of the station and hu of the user in m, the path loss
    in dB is::

        LOS, d2 <= db:  28 + 22 log10(d3) + 20 log10(f)
        LOS, d2 > db:   28 + 40 log10(d3) + 20 log10(f) - 9 log10(db^2 + (hs - hu)^2)
        NLOS:           13.54 + 39.08 log10(d3) + 20 log10(f) - 0.6 (hu - 1.5)

        breakpoint db = 4 (hs - 1) (hu - 1) / wavelength
        P(LOS) = 18 / d2 + exp(-d2 / 63) (1 - 18 / d2), or 1 within 18 m

    The loss without line of sight (NLOS) is at least that with it (LOS). The Gaussian shadowing
    has a standard deviation of 4 dB with line of sight, and 6 dB without. A link keeps its state
    and its shadowing while the user stands still. They lose their correlation as the user moves,
    over 37 to 50 m. Each antenna has flat Rayleigh fading, also with line of sight.

    d2 is at least 10 m, and the formulas go on beyond the report's 5 km. A carrier outside 0.5 to
    100 GHz brings a warning, and so does a user above 10 m. A station's `height_m` is hs, and is
    refused outside 10 to 150 m.

    Attributes:
        station_height_m: The height of the stations whose `height_m` is 0, from 10 to 150.
        user_height_m: The height of every user's antenna, from 1.1 to 10.
        line_of_sight: True or false fixes the state of every link. By default it is random.
        shadowing: False switches the shadowing off.
        fading: False replaces the fading by one direct path, whose phase follows from the
            distance. A station's antennas then stand in a line from west to east, half a
            wavelength apart.
    """

    station_height_m: float = 25.0

    _max_carrier_ghz = 100.0
    _correlation = _CorrelationDistances(
        los_state_m=50.0, los_shadowing_m=37.0, nlos_shadowing_m=50.0
    )

    def _los_probability(self, distance_2d_m: toolkit.Floats) -> toolkit.Floats:
        return _urban_los_probability(distance_2d_m, scale_m=63)

    def _los_path_loss(self, paths: _Paths) -> _PathLoss:
        distance_db = _urban_distance_db(paths, near_slope_db=22)
        loss_db = 28 + distance_db + 20 * math.log10(paths.carrier_ghz)
        return _PathLoss(loss_db, shadowing_std_db=4.0)

    def _nlos_path_loss(self, paths: _Paths) -> _PathLoss:
        loss_db = (
            13.54
            + 39.08 * np.log10(paths.distance_3d_m)
            + 20 * math.log10(paths.carrier_ghz)
            - 0.6 * (paths.user_height_m - 1.5)
        )
        return _PathLoss(loss_db, shadowing_std_db=6.0)


@dataclass
class UrbanMicro(_Cell):
    """3GPP TR 38.901 urban micro cell (UMi, street canyon), for small cells below the rooftops.

    With the symbols of `uma`, the path loss in dB is::

        LOS, d2 <= db:  32.4 + 21 log10(d3) + 20 log10(f)
        LOS, d2 > db:   32.4 + 40 log10(d3) + 20 log10(f) - 9.5 log10(db^2 + (hs - hu)^2)
        NLOS:           22.4 + 35.3 log10(d3) + 21.3 log10(f) - 0.3 (hu - 1.5)

        P(LOS) = 18 / d2 + exp(-d2 / 36) (1 - 18 / d2), or 1 within 18 m

    The Gaussian shadowing has a standard deviation of 4 dB with line of sight, and 7.82 dB without.
    It loses its correlation over 10 to 13 m. The report's stations are 10 m high. Here a station's
    `height_m` may be from 3 to 25 m. All else is as for `uma`.

    Attributes:
        station_height_m: The height of the stations whose `height_m` is 0, from 3 to 25.
        user_height_m: The height of every user's antenna, from 1.1 to 10.
        line_of_sight: True or false fixes the state of every link. By default it is random.
        shadowing: False switches the shadowing off.
        fading: False replaces the fading by one direct path, as for `uma`.
    """

    station_height_m: float = 10.0

    _max_carrier_ghz = 100.0
    _station_heights_m = (3.0, 25.0)
    _correlation = _CorrelationDistances(
        los_state_m=50.0, los_shadowing_m=10.0, nlos_shadowing_m=13.0
    )

    def _los_probability(self, distance_2d_m: toolkit.Floats) -> toolkit.Floats:
        return _urban_los_probability(distance_2d_m, scale_m=36)

    def _los_path_loss(self, paths: _Paths) -> _PathLoss:
        distance_db = _urban_distance_db(paths, near_slope_db=21)
        loss_db = 32.4 + distance_db + 20 * math.log10(paths.carrier_ghz)
        return _PathLoss(loss_db, shadowing_std_db=4.0)

    def _nlos_path_loss(self, paths: _Paths) -> _PathLoss:
        loss_db = (
            22.4
            + 35.3 * np.log10(paths.distance_3d_m)
            + 21.3 * math.log10(paths.carrier_ghz)
            - 0.3 * (paths.user_height_m - 1.5)
        )
        return _PathLoss(loss_db, shadowing_std_db=7.82)


@dataclass
class RuralMacro(_Cell):
    """3GPP TR 38.901 rural macro cell (RMa), for outdoor users, with Rayleigh fading.

    With the distance d2 along the ground and the distance d3 between the antennas in m, the
    carrier f in GHz, the heights hs of the station and hu of the user in m, buildings of the
    height h = 5 m and streets of the width W = 20 m, the path loss in dB is::

        LOS, d2 <= db:  L(d3)
        LOS, d2 > db:   L(db) + 40 log10(d3 / db)
        NLOS:           161.04 - 7.1 log10(W) + 7.5 log10(h) - (24.37 - 3.7 (h / hs)^2) log10(hs)
                        + (43.42 - 3.1 log10(hs)) (log10(d3) - 3) + 20 log10(f)
                        - (3.2 log10(11.75 hu)^2 - 4.97)

        L(d) = 20 log10(40 pi d f / 3) + min(0.03 h^1.72, 10) log10(d)
               - min(0.044 h^1.72, 14.77) + 0.002 d log10(h)
        breakpoint db = 2 pi hs hu / wavelength
        P(LOS) = exp(-(d2 - 10) / 1000)

    The loss without line of sight (NLOS) is at least that with it (LOS). With line of sight, the
    Gaussian shadowing has a standard deviation of 4 dB up to the breakpoint, and 6 dB beyond it.
    Without, it has 8 dB. A link keeps its state and its shadowing while the user stands still.
    They lose their correlation as the user moves, over 37 to 120 m. Each antenna has flat Rayleigh
    fading, also with line of sight.

    d2 is at least 10 m, and the formulas go on beyond the report's 5 or 10 km. A carrier outside
    0.5 to 30 GHz brings a warning. Heights are as for `uma`.

    Attributes:
        station_height_m: The height of the stations whose `height_m` is 0, from 10 to 150.
        user_height_m: The height of every user's antenna, from 1.1 to 10.
        line_of_sight: True or false fixes the state of every link. By default it is random.
        shadowing: False switches the shadowing off.
        fading: False replaces the fading by one direct path, as for `uma`.
    """

    station_height_m: float = 35.0

    _max_carrier_ghz = 30.0
    _correlation = _CorrelationDistances(
        los_state_m=60.0, los_shadowing_m=37.0, nlos_shadowing_m=120.0
    )

    def _los_probability(self, distance_2d_m: toolkit.Floats) -> toolkit.Floats:
        return np.exp(-(distance_2d_m - _MIN_DISTANCE_M) / 1000)

    def _los_path_loss(self, paths: _Paths) -> _PathLoss:
        """Return the loss L up to the breakpoint, plus 40 dB for each decade beyond it."""
        distance_2d_m, distance_3d_m, station_height_m, user_height_m, carrier_ghz = paths
        height_term_m2 = math.tau * station_height_m * user_height_m
        breakpoint_m = height_term_m2 * carrier_ghz * 1e9 / _SPEED_OF_LIGHT_M_PER_S
        is_far = distance_2d_m > breakpoint_m
        near_distance_m = np.where(is_far, breakpoint_m, distance_3d_m)

        building_term = _RURAL_BUILDING_HEIGHT_M**1.72
        near_db = (
            20 * np.log10(40 * math.pi * near_distance_m * carrier_ghz / 3)
            + min(0.03 * building_term, 10) * np.log10(near_distance_m)
            - min(0.044 * building_term, 14.77)
            + 0.002 * near_distance_m * math.log10(_RURAL_BUILDING_HEIGHT_M)
        )
        far_db = 40 * np.log10(distance_3d_m / near_distance_m)  # 0 up to the breakpoint
        return _PathLoss(near_db + far_db, shadowing_std_db=np.where(is_far, 6.0, 4.0))

    def _nlos_path_loss(self, paths: _Paths) -> _PathLoss:
        """Return the NLOS formula of the class's docstring, term by term."""
        _, distance_3d_m, station_height_m, user_height_m, carrier_ghz = paths
        log_station_height = np.log10(station_height_m)
        height_ratio = _RURAL_BUILDING_HEIGHT_M / station_height_m
        loss_db = (
            161.04
            - 7.1 * math.log10(_RURAL_STREET_WIDTH_M)
            + 7.5 * math.log10(_RURAL_BUILDING_HEIGHT_M)
            - (24.37 - 3.7 * height_ratio**2) * log_station_height
            + (43.42 - 3.1 * log_station_height) * (np.log10(distance_3d_m) - 3)
            + 20 * math.log10(carrier_ghz)
            - (3.2 * np.log10(11.75 * user_height_m) ** 2 - 4.97)
        )
        return _PathLoss(loss_db, shadowing_std_db=8.0)
