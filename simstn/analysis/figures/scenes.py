"""Project the slots of a trace onto a plane, in km east and north of the area's centre.

A `MapProjection` turns each slot into a `Scene`. `maps` draws a scene with Matplotlib, and the HTML
report hands many of them to the browser.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstn.analysis.trace import Trace
from simstn.analysis.traces.streams import OnAir, StreamReader
from simstn.support.arrays import Bools, Floats, Ints
from simstn.trace.reader import Row
from simstn.world import geometry
from simstn.world.geometry import ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS_M, Area
from simstn.world.places.density import TOWN_KM

# The datasets under slots/ that a scene is made from. A trace may lack the last.
_SCENE_COLUMNS = [
    "user_ecef_m",
    "station_ecef_m",
    "satellite_ecef_m",
    "satellite_id",
    "beam_center_deg",
    "request",
    "served",
    "channel",
]
# An AP is drawn as serving a user if it gives more than this share of a stream's amplitude there.
_SERVING_SHARE = 0.1

# The search for the town compares sites in pairs, so it samples at most this many of them.
_MAX_TOWN_SITES = 500
# The close-up of the town includes the users within this distance of one of its sites.
_TOWN_USER_RADIUS_KM = 3
_MIN_TOWN_WIDTH_KM = 0.2
# The close-up is this many times as wide as what it must show.
_TOWN_MARGIN = 1.2

# A footprint is a polygon with this many sides.
_FOOTPRINT_SIDES = 36
# Bisection finds the horizon to a millionth of the beam's half-angle in this many steps.
_HORIZON_STEPS = 20
# Stretching the polar axis by this factor turns the Earth's ellipsoid into a sphere.
_TO_SPHERE = np.array([1, 1, 1 / math.sqrt(1 - ECCENTRICITY_SQUARED)])


@dataclass(frozen=True, eq=False)
class Scene:
    """One slot as seen from above. The last axis of a position is east, then north.

    Attributes:
        slot: The number of the slot.
        users: The users' positions in km, (users, 2).
        stations_km: The point below each station of all tiers, (stations, 2).
        satellites_km: The point below each serving satellite, (satellites, 2). It is NaN where no
            satellite serves.
        satellite_ids: The number of each serving satellite, (satellites,), or -1.
        beam_centres_km: Where each beam points, (beams, 2).
        footprints_km: Each beam's 3 dB contour, (beams, points, 2). It is NaN without a satellite.
        requests: The content that each user asked for, (users,), or -1 for an idle user.
        served: Whether each user was served, (users,).
        serving: Which APs are drawn as serving each user, (users, APs). The beams come first.
    """

    slot: int
    users: Floats
    stations_km: Floats
    satellites_km: Floats
    satellite_ids: Ints
    beam_centres_km: Floats
    footprints_km: Floats
    requests: Ints
    served: Bools
    serving: Bools


class Square(NamedTuple):
    """A square part of the map."""

    centre_km: Floats
    half_width_km: float


class MapProjection:
    """Projects a trace's positions onto a plane, keeping distance and direction from the centre.

    Attributes:
        station_tier: The name of each station's tier, (stations,).
        gateways_km: The positions of the gateways, (gateways, 2).
    """

    def __init__(self, trace: Trace) -> None:
        area = trace.scenario.area
        self._trace = trace
        self._area = Area.around(area.latitude_deg or 0, area.longitude_deg or 0)
        # A user's antenna may have another 3 dB angle than the scenario's, so the trace records it.
        self._half_angle_deg = trace.attributes.get(
            "half_power_deg", trace.scenario.satellite.half_angle_deg
        )
        self._antenna_ap = trace.read("network/antenna_ap")
        node_tier = trace.read("network/node_tier").astype(str)
        self.station_tier = node_tier[trace.scenario.satellite.count :]
        self.gateways_km = self.project(trace.read("network/gateway_ecef_m"))

    def project(self, ecef_m: Floats) -> Floats:
        """Return the map positions in km, (..., 2), of the ground below ECEF points, (..., 3)."""
        offsets_deg = self._area.offsets_deg(geometry.ground_below_deg(ecef_m))
        return np.radians(offsets_deg) * self._area.metres_per_radian() / 1000

    def town_square(self, scene: Scene) -> Square:
        """Return the square for a close-up of the place with the most stations.

        If there are no stations, it is the place with the most users.
        """
        users_km = scene.users
        sites_km = scene.stations_km if len(scene.stations_km) else users_km
        candidates_km = sites_km[:: math.ceil(len(sites_km) / _MAX_TOWN_SITES)]
        is_near = geometry.length(candidates_km[:, None] - sites_km) < TOWN_KM
        # The candidate with the most sites near it wins. Of equals, the most central one does.
        best = np.lexsort([geometry.length(candidates_km), -is_near.sum(axis=1)])[0]
        town_sites_km = sites_km[is_near[best]]

        distances_km = geometry.length(users_km[:, None] - town_sites_km[:_MAX_TOWN_SITES])
        is_in_town = distances_km.min(axis=1) < _TOWN_USER_RADIUS_KM
        shown_km = np.vstack([town_sites_km, users_km[is_in_town]])
        south_west_km = shown_km.min(axis=0)
        north_east_km = shown_km.max(axis=0)
        width_km = max(float((north_east_km - south_west_km).max()), _MIN_TOWN_WIDTH_KM)
        return Square((south_west_km + north_east_km) / 2, _TOWN_MARGIN * width_km / 2)

    def scenes(self, slots: Sequence[int]) -> Iterator[Scene]:
        """Yield the scene of each of some slots, which must rise in equal steps."""
        columns = [name for name in _SCENE_COLUMNS if f"slots/{name}" in self._trace]
        step = slots[1] - slots[0] if len(slots) > 1 else 1
        reader = StreamReader(self._trace, weights=True)
        for slot, row, on_air in reader.each_slot(columns, range(slots[0], slots[-1] + 1, step)):
            yield self._scene(slot, row, on_air)

    def _scene(self, slot: int, row: Row, on_air: OnAir) -> Scene:
        """Return the scene of one row of the datasets under slots/."""
        beams_per_satellite = self._trace.scenario.satellite.beams
        origins_m = row["satellite_ecef_m"].repeat(beams_per_satellite, axis=0)
        centres_m = geometry.ecef_of(geometry.normal_of(row["beam_center_deg"]))
        return Scene(
            slot=slot,
            users=self.project(row["user_ecef_m"]),
            stations_km=self.project(row["station_ecef_m"]),
            satellites_km=self.project(row["satellite_ecef_m"]),
            satellite_ids=row["satellite_id"],
            beam_centres_km=self.project(centres_m),
            footprints_km=self.project(footprints_m(origins_m, centres_m, self._half_angle_deg)),
            requests=row["request"],
            served=row["served"],
            serving=self._main_aps(row, on_air) & row["served"][:, None],
        )

    def _main_aps(self, row: Row, on_air: OnAir) -> Bools:
        """Return the APs that give each user a notable part of its signal, (users, APs).

        Only the streams from which the user got its own content count. If the trace has no channels
        and beamformers, all APs of those streams do.
        """
        user = on_air.decodes["user"][on_air.step_delivers]
        stream = on_air.step_stream[on_air.step_delivers]
        is_notable = on_air.streams["sent"][stream]  # (steps, APs)
        ap_count = is_notable.shape[1]
        if "channel" in row:
            antenna_of_ap = self._antenna_ap[:, None] == np.arange(ap_count)  # (antennas, APs)
            signal_by_antenna = row["channel"][user].conj() * on_air.streams["beamformer"][stream]
            amplitude = np.abs(signal_by_antenna @ antenna_of_ap)
            # In a large cluster no AP may reach the share, so the strongest one always counts.
            just_below_strongest = 0.99 * amplitude.max(axis=1)
            threshold = np.minimum(_SERVING_SHARE * amplitude.sum(axis=1), just_below_strongest)
            is_notable = amplitude > threshold[:, None]

        main_aps = np.zeros((len(row["request"]), ap_count), dtype=bool)
        np.logical_or.at(main_aps, user, is_notable)
        return main_aps


def footprints_m(origins_m: Floats, centres_m: Floats, half_angle_deg: float) -> Floats:
    """Return the outline of the ground within each beam's cone, cut at the horizon.

    Args:
        origins_m: The ECEF position of each beam's satellite, (beams, 3).
        centres_m: The ECEF point on the ground that each beam aims at, (beams, 3).
        half_angle_deg: The angle between the axis of a cone and its surface.

    Returns:
        ECEF points around each outline, (beams, points, 3). The last point repeats the first.
    """
    axis = geometry.unit(centres_m - origins_m)
    sideways = _directions_around(axis)

    def ground_m(off_axis_rad: Floats) -> Floats:
        """Return where the rays at these angles, (beams, points, 1), meet the ground, or NaN."""
        directions = np.cos(off_axis_rad) * axis[:, None] + np.sin(off_axis_rad) * sideways
        return _first_ground_point_m(origins_m[:, None], directions)

    outer_rad = np.full((*sideways.shape[:2], 1), math.radians(half_angle_deg))
    outline_m = ground_m(outer_rad)
    misses = np.isnan(outline_m[..., :1])
    if not misses.any():
        return outline_m

    # A ray that misses the Earth is turned towards the axis until it touches the horizon. In this
    # bisection, the ray at `inner_rad` always hits. Rays that hit from the start do not move.
    inner_rad = np.where(misses, 0.0, outer_rad)
    for _ in range(_HORIZON_STEPS):
        middle_rad = (inner_rad + outer_rad) / 2
        hits = np.isfinite(ground_m(middle_rad)[..., :1])
        inner_rad = np.where(hits, middle_rad, inner_rad)
        outer_rad = np.where(hits, outer_rad, middle_rad)
    return ground_m(inner_rad)


def _directions_around(axis: Floats) -> Floats:
    """Return a full circle of unit vectors at right angles to each axis, (beams, points, 3)."""
    # The cross product needs a vector that is not parallel to the axis. The coordinate direction
    # in which the axis has its smallest component is always one.
    least_parallel = np.eye(3)[np.abs(np.nan_to_num(axis)).argmin(axis=1)]
    first = geometry.unit(np.cross(axis, least_parallel))
    second = np.cross(axis, first)
    angles_rad = np.linspace(0, math.tau, _FOOTPRINT_SIDES + 1)[:, None]
    return np.cos(angles_rad) * first[:, None] + np.sin(angles_rad) * second[:, None]


def _first_ground_point_m(origins_m: Floats, directions: Floats) -> Floats:
    """Return where rays first meet the Earth's ellipsoid, (..., 3), or NaN for those that miss.

    Space is stretched so that the Earth is a sphere of radius R. A ray from p in the unit direction
    d is closest to the centre after a distance c = -p . d, and enters the sphere after::

        c - sqrt(R^2 - |p|^2 + c^2)
    """
    start_m = origins_m * _TO_SPHERE
    direction = geometry.unit(directions * _TO_SPHERE)
    closest_m = -(start_m * direction).sum(axis=-1, keepdims=True)
    start_squared = (start_m**2).sum(axis=-1, keepdims=True)
    half_chord_squared = EQUATORIAL_RADIUS_M**2 - start_squared + closest_m**2
    hits = (half_chord_squared >= 0) & (closest_m > 0)
    distance_m = closest_m - np.sqrt(np.where(hits, half_chord_squared, np.nan))
    return (start_m + distance_m * direction) / _TO_SPHERE
