"""Places on the Earth, and the distances and angles between them.

The Earth is the WGS-84 ellipsoid. A place has three forms, and the name of a variable tells which:

- `position_deg`, (..., 2): the geodetic latitude and longitude. Users give and read this form.
- `normal`, (..., 3): the unit vector that points straight up from the place. Most of the code uses
  this form, since it needs no special case at the poles or at the antimeridian.
- `ecef_m`, (..., 3): Earth-centred, Earth-fixed coordinates in metres. Distances come from this
  form, and it is the only one that can hold a height.

The last axis of every array holds the coordinates. `Area` adds a flat map around one place.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from simstn.support.arrays import Floats, frozen, memoised

EQUATORIAL_RADIUS_M = 6_378_137.0  # WGS-84 (NIMA TR8350.2)
ECCENTRICITY_SQUARED = 6.69437999014e-3  # WGS-84
SPEED_OF_LIGHT_M_PER_S = 299_792_458.0

MEAN_EARTH_RADIUS_M = 6_371_008.8  # IUGG

# A degree of a great circle, rounded. It turns satellite.steering_km into degrees of arc.
KM_PER_DEGREE = 111.0

# A point on the ellipsoid lies in the direction of its normal with z scaled by 1 - e^2.
_NORMAL_TO_POSITION = np.array([1, 1, 1 - ECCENTRICITY_SQUARED])

_ON_GROUND_M = 1e-4  # A position that is nearer to the ellipsoid than this lies on it.
# Each iteration shrinks the error of a normal about 150 times. Four leave less than a micrometre.
_HEIGHT_ITERATIONS = 4

# Divisors are raised to at least these, so that two points in one spot give 0 and not 0 / 0.
_SMALLEST_DISTANCE_M = 1e-9
_SMALLEST_SINE = 1e-300


def length(vectors: Floats) -> Floats:
    """Return the Euclidean length of each vector along the last axis."""
    return np.sqrt(np.vecdot(vectors, vectors))


def unit(vectors: Floats) -> Floats:
    """Return the vectors scaled to length 1."""
    return vectors / length(vectors)[..., None]


def angle_between_deg(first: Floats, second: Floats) -> Floats:
    """Return the angles between unit vectors. The two arrays broadcast.

    The angle comes from the chord between the two vectors. The arc cosine of their dot product
    would lose most of its digits at the small angles near a beam's axis.
    """
    chord = length(first - second)
    return 2 * np.degrees(np.arcsin(np.minimum(chord / 2, 1)))


def normal_of(position_deg: ArrayLike) -> Floats:
    """Return the normals of (latitude, longitude) pairs."""
    radians = np.radians(position_deg)
    cosine = np.cos(radians)
    sine = np.sin(radians)
    normal = np.empty((*radians.shape[:-1], 3))
    normal[..., 0] = cosine[..., 0] * cosine[..., 1]  # cos(latitude) cos(longitude)
    normal[..., 1] = cosine[..., 0] * sine[..., 1]  # cos(latitude) sin(longitude)
    normal[..., 2] = sine[..., 0]  # sin(latitude)
    return normal


def degrees_of(normal: Floats) -> Floats:
    """Return the (latitude, longitude) pairs of normals. This is the inverse of `normal_of`."""
    x = normal[..., 0]
    y = normal[..., 1]
    z = normal[..., 2]
    latitude = np.arctan2(z, np.hypot(x, y))
    longitude = np.arctan2(y, x)
    return np.degrees(np.stack([latitude, longitude], axis=-1))


def ecef_of(normal: Floats) -> Floats:
    """Return the Earth-fixed position, in metres, of the ground at each normal."""
    return _prime_vertical_m(normal) * normal * _NORMAL_TO_POSITION


def _prime_vertical_m(normal: Floats) -> Floats:
    """Return the distance along each normal from the ground to the polar axis, (..., 1)."""
    sine_of_latitude = normal[..., 2:]
    return EQUATORIAL_RADIUS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * sine_of_latitude**2)


def normal_at(ground_ecef_m: Floats) -> Floats:
    """Return the normals of Earth-fixed positions on the ground. This is the inverse of `ecef_of`.

    For a point above the ground, use `normal_below`.
    """
    return unit(ground_ecef_m / _NORMAL_TO_POSITION)


def ecef_above(normal: Floats, height_m: Floats) -> Floats:
    """Return the Earth-fixed positions, (..., 3), at heights (...) above places on the ground."""
    return ecef_of(normal) + height_m[..., None] * normal


def normal_below(ecef_m: Floats) -> Floats:
    """Return the normals of the places straight below positions of users or stations."""
    normal = normal_at(ecef_m)
    if _all_on_ground(ecef_m):
        return normal
    # The line of a normal meets the polar axis e^2 N sin(latitude) below the Earth's centre, where
    # N is the radius of curvature in the prime vertical. This is solved by fixed-point iteration.
    for _ in range(_HEIGHT_ITERATIONS):
        from_axis_m = ecef_m.copy()
        from_axis_m[..., 2:] += ECCENTRICITY_SQUARED * _prime_vertical_m(normal) * normal[..., 2:]
        normal = unit(from_axis_m)
    return normal


def height_m(ecef_m: Floats) -> Floats:
    """Return the heights of users or stations above the ground, rounded to a millimetre."""
    if _all_on_ground(ecef_m):
        return np.zeros(ecef_m.shape[:-1])
    normal = normal_below(ecef_m)
    return np.abs(np.vecdot(ecef_m - ecef_of(normal), normal).round(3))


def _all_on_ground(ecef_m: Floats) -> bool:
    """Say whether all positions lie on the ellipsoid. In most runs they do, which saves work."""
    sphere_radius_m = np.sqrt(ecef_m**2 @ (1 / _NORMAL_TO_POSITION))
    return bool(np.abs(sphere_radius_m - EQUATORIAL_RADIUS_M).max(initial=0) < _ON_GROUND_M)


def ground_below_deg(ecef_m: Floats) -> Floats:
    """Return the (latitude, longitude) straight below Earth-fixed positions; NaN stays NaN."""
    import pymap3d  # Few runs need it, and importing it would slow the start of all.

    position_deg = np.full((*ecef_m.shape[:-1], 2), np.nan)
    known = np.isfinite(ecef_m).all(axis=-1)
    if known.any():
        latitude_deg, longitude_deg, _ = pymap3d.ecef2geodetic(*ecef_m[known].T)
        position_deg[known] = np.column_stack([latitude_deg, longitude_deg])
    return position_deg


def elevation_deg(normal: Floats, target_ecef_m: Floats) -> Floats:
    """Return the elevation of targets above the horizon of places. The two arrays broadcast."""
    direction = unit(target_ecef_m - ecef_of(normal))
    sine = np.einsum("...i,...i->...", direction, normal)
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


class SlantPaths(NamedTuple):
    """The straight lines from users to targets. Both arrays are read-only."""

    distance_m: Floats  # (users, targets)
    elevation_deg: Floats  # (users, targets)


# Users who stand still have the same normals in every slot.
_memoised_normal_below = memoised(normal_below)


@memoised
def slant_paths(user_ecef_m: Floats, target_ecef_m: Floats) -> SlantPaths:
    """Return the paths from each of the users (users, 3) to each of the targets (targets, 3)."""
    path_m = target_ecef_m - user_ecef_m[:, None]
    distance_m = length(path_m)
    upwards = _memoised_normal_below(user_ecef_m)
    above_horizon_m = (path_m @ upwards[..., None])[..., 0]
    sine = above_horizon_m / np.maximum(distance_m, _SMALLEST_DISTANCE_M)
    sine = np.minimum(np.maximum(sine, -1), 1)  # On small arrays, np.clip is slower.
    return SlantPaths(frozen(distance_m), frozen(np.degrees(np.arcsin(sine))))


def east_north(position_deg: ArrayLike) -> Floats:
    """Return the unit vectors that point east and north from places, (..., 2, 3)."""
    longitude = np.radians(np.asarray(position_deg)[..., 1])
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=-1)
    north = np.cross(normal_of(position_deg), east)
    return np.stack([east, north], axis=-2)


def travel(normal: Floats, arc: Floats) -> Floats:
    """Return the normals of the places that are reached from `normal` along great circles.

    Args:
        normal: (..., 3) where each journey starts.
        arc: (..., 3) a horizontal vector at the start. It points in the direction of travel, and
            its length is the angle to travel, in radians.
    """
    angle = length(arc)[..., None]
    sine_over_angle = np.sinc(angle / np.pi)  # Unlike the plain quotient, this is 1 at angle 0.
    return np.cos(angle) * normal + sine_over_angle * arc


def arc_between(start: Floats, end: Floats) -> Floats:
    """Return the arc, as `travel` takes it, of the shortest way between normals (..., 3)."""
    cosine = np.vecdot(start, end)[..., None]
    horizontal = end - cosine * start
    sine = length(horizontal)[..., None]
    return horizontal * np.arctan2(sine, cosine) / np.maximum(sine, _SMALLEST_SINE)


def square_grid(count: int) -> Floats:
    """Return `count` points, (count, 2) as east and north, on a grid with a spacing of 1.

    The grid is as square as the count allows, and is centred on (0, 0). It is filled from west to
    east, and then northwards.
    """
    column_count = max(math.ceil(math.sqrt(count)), 1)
    rows, columns = np.divmod(np.arange(count), column_count)
    points = np.column_stack([columns, rows])
    return points - points.max(axis=0, initial=0) / 2


@dataclass(frozen=True, eq=False)
class Area:
    """A flat map around the centre of the area served, on which a policy can move beams.

    Latitude and longitude are poor coordinates for a search. A degree of longitude shrinks towards
    the poles, and longitude jumps at the antimeridian. An area gives each place an offset (east,
    north) from the centre instead, in degrees of arc. One such degree is about 111 km in any
    direction. The map is the azimuthal equidistant projection: the length of an offset is the
    angle from the centre along a great circle.

    A delivery policy finds the area of its run in `view.area`.

    Attributes:
        normal: (3,) the unit vector that points straight up at the centre, in Earth-fixed
            coordinates.
        axes: (2, 3) the unit vectors that point east and north at the centre.

    Example:
        Move every beam one degree of arc to the north:

        >>> import simstn
        >>> scenario = simstn.Scenario().updated({"time.slots": 2, "control.cache": "lru"})
        >>> with simstn.Simulation(scenario) as simulation:
        ...     view = simulation.next_view("delivery")
        >>> offsets_deg = view.area.offsets_deg(view.beam_centers_deg)
        >>> view.area.position_deg(offsets_deg + [0.0, 1.0]).shape
        (2, 2)

        The offset (0, 0) is the centre itself:

        >>> view.area.position_deg([0.0, 0.0]).round(4).tolist()
        [41.7642, 86.6513]
    """

    normal: Floats
    axes: Floats

    @classmethod
    def around(cls, latitude_deg: float, longitude_deg: float) -> Self:
        """Make the map around any place.

        Args:
            latitude_deg: the geodetic latitude of the centre.
            longitude_deg: the longitude of the centre, positive to the east.

        Returns:
            The area with that centre.

        Example:
            Offsets have no jump at the antimeridian:

            >>> import simstn
            >>> area = simstn.Area.around(0.0, 179.5)
            >>> east_deg, north_deg = area.offsets_deg([0.0, -179.5])
            >>> round(float(east_deg), 6)
            1.0
        """
        centre_deg = (latitude_deg, longitude_deg)
        return cls(frozen(normal_of(centre_deg)), frozen(east_north(centre_deg)))

    def position_deg(self, offsets_deg: ArrayLike) -> Floats:
        """Turn offsets from the centre into latitudes and longitudes.

        Args:
            offsets_deg: (..., 2) east and north, in degrees of arc.

        Returns:
            (..., 2) latitude and longitude, in degrees. Longitudes lie from -180 to 180.
        """
        arc = np.radians(offsets_deg) @ self.axes
        return degrees_of(travel(self.normal, arc))

    def offsets_deg(self, position_deg: ArrayLike) -> Floats:
        """Turn latitudes and longitudes into offsets from the centre.

        Args:
            position_deg: (..., 2) latitude and longitude, in degrees.

        Returns:
            (..., 2) east and north, in degrees of arc.
        """
        normal = normal_of(position_deg)
        horizontal = normal @ self.axes.T
        sine = length(horizontal)[..., None]
        cosine = (normal @ self.normal)[..., None]
        angle = np.arctan2(sine, cosine)
        return np.degrees(horizontal * angle / np.maximum(sine, _SMALLEST_SINE))

    def metres_per_radian(self) -> Floats:
        """Return the scale of the map at its centre, to turn small offsets into metres.

        Returns:
            (2,) the metres that one radian of arc spans eastwards and northwards. These are the
            ellipsoid's two radii of curvature at the centre.
        """
        sine_of_latitude = self.normal[2]
        denominator = 1 - ECCENTRICITY_SQUARED * sine_of_latitude**2
        east_m = EQUATORIAL_RADIUS_M / np.sqrt(denominator)
        north_m = east_m * (1 - ECCENTRICITY_SQUARED) / denominator
        return np.array([east_m, north_m])
