"""A country, with several satellites."""

import numpy as np
import pytest

import simstn
from simstn.analysis.figures.scenes import MapProjection, footprints_m
from simstn.world import geometry
from tests import support

pytestmark = support.rough
COUNTRY = simstn.Scenario.load(support.SAMPLES / "country" / "country.toml").updated(
    {"time.slots": 2, "control.delivery": "paper", "control.cache": "none", "control.effort": 0.0}
)


def elevations_deg(trace, places):
    return geometry.elevation_deg(places[:, None], trace.read("slots/satellite_ecef_m")[0])


def test_satellites_cover_the_users_and_beams_start_where_they_see_well():
    trace = simstn.run(COUNTRY.updated({"users.min_elevation_deg": 25.0}))
    users = geometry.normal_at(trace.read("slots/user_ecef_m")[0])
    assert elevations_deg(trace, users).max(axis=1).min() > 35
    centres = geometry.normal_of(trace.read("slots/beam_center_deg")[0])
    assert elevations_deg(trace, centres)[np.arange(16), np.arange(16) // 2].min() > 25
    apart_km = geometry.length(users[:, None] - centres) * 6378
    assert apart_km.min(axis=1).max() < 10 and apart_km.min(axis=0).max() < 10  # No beam is idle.
    assert trace.summary()["served_share"] == 1
    assert MapProjection(trace).town_square(next(MapProjection(trace).scenes([0])))[1] < 3


def test_service_from_below_the_mask_is_warned_of_and_can_be_ruled_out():
    changes = support.QUICK | {"users.town": 0, "users.remote": 6, "users.remote_radius_km": 2500.0}
    changes |= {"satellite.beams": 6, "base_stations.count": 0, "content.rate_mbps": 0.5}
    with pytest.warns(simstn.SimstnWarning, match=r"stand lower.*users\.min_elevation_deg"):
        support.run(1, changes)
    trace = support.run(1, changes | {"users.min_elevation_deg": 25.0})
    high = elevations_deg(trace, geometry.normal_at(trace.read("slots/user_ecef_m")[0]))[:, 0] > 25
    assert np.array_equal(trace.read("slots/channel")[0].any(axis=1), high) and not high.all()


@pytest.mark.parametrize("longitude_deg", [0, 12, 20])
def test_a_footprint_is_the_ground_within_the_cone_and_the_horizon(longitude_deg):
    origin_m, centre_m = (
        np.array([[6.93e6, 0, 0]]),
        geometry.ecef_of(geometry.normal_of([[0, longitude_deg]])),
    )
    (outline_m,) = footprints_m(origin_m, centre_m, 10.0)
    places = geometry.normal_at(outline_m)
    assert geometry.length(geometry.ecef_of(places) - outline_m).max() < 1
    cosine = geometry.unit(outline_m - origin_m) @ geometry.unit(centre_m - origin_m)[0]
    off_axis_deg, elevation_deg = (
        np.degrees(np.arccos(cosine)),
        geometry.elevation_deg(places, origin_m),
    )
    assert (off_axis_deg < 10.001).all() and (elevation_deg > 0).all()
    assert ((off_axis_deg > 9.999) | (elevation_deg < 0.1)).all()
    assert (elevation_deg < 0.1).any() == (longitude_deg > 0)
