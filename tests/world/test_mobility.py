"""Users and stations that move by a plug-in, by random waypoints or along tracks."""

import numpy as np
import pandas as pd
import pymap3d
import pytest
from scipy.special import j0

import simstn
from simstn import InputError, PolicyError, SimstnWarning
from simstn.analysis.audit import audit
from simstn.built_in.mobility import RandomWaypoint
from simstn.world import geometry
from tests import support
from tests.support import QUICK

pytestmark = support.rough


class Moving:
    """Everyone moves east at one speed, from the start or from a given place."""

    def __init__(self, east_m_per_s=10.0, place_deg=None):
        self.east_m_per_s = east_m_per_s
        self.place_deg = place_deg

    def positions(self, time_s, start_deg):
        start_deg = start_deg if self.place_deg is None else 0 * start_deg + self.place_deg
        east_m = np.full(len(start_deg), self.east_m_per_s * time_s)
        latitude_deg, longitude_deg, _ = pymap3d.enu2geodetic(east_m, 0, 0, *start_deg.T, 0)
        return np.column_stack([latitude_deg, longitude_deg])


MOVING = f"{__name__}:Moving"


@pytest.mark.filterwarnings("ignore:.*moves someone by")
def test_the_users_are_where_the_plug_in_says_at_any_height():
    class Climbing:
        def positions(self, time_s, start_deg):
            return np.column_stack([start_deg + 0.01 * time_s, np.full(12, 3000 * time_s)])

    idle = support.Idle()
    changes = {"radio.terrestrial_channel": "free-space"}
    trace = support.run(3, changes, delivery=idle, cache="none", mobility=Climbing)
    start_deg = support.delivery_views(1)[0].user_positions_deg
    expected_m = np.column_stack(pymap3d.geodetic2ecef(*(start_deg + 0.02).T, 6000))
    assert trace.read("slots/user_ecef_m")[2] == pytest.approx(expected_m, abs=1e-4)
    assert idle.views[2].user_positions_deg == pytest.approx(start_deg + 0.02, abs=1e-9)
    result = audit(trace)
    assert result.passed and any("mobility model 'Climbing'" in text for text in result.unchecked)
    with pytest.raises(InputError, match=r"users\.mobility stands for an object"):
        simstn.run(trace.scenario)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda start: start[:1], r"shape is \(1, 2\)"),
        (lambda start: start.T, "shape is"),
        (lambda start: start * np.nan, "NaN"),
        (lambda start: start[:, ::-1] + 10, "latitude beyond 90"),
        (lambda start: np.column_stack([start, -start[:, 0]]), "heights must be"),
        (lambda start: None, "array of real numbers"),
    ],
)
def test_a_bad_answer_stops_the_run_in_its_own_slot_and_keeps_the_trace(answer, words, tmp_path):
    class Failing:
        def positions(self, time_s, start_deg):
            return answer(start_deg) if time_s >= 4 else start_deg

    with pytest.raises(PolicyError, match=f"mobility model 'Failing' in slot 4.*{words}"):
        support.run(9, QUICK, mobility=Failing, output=tmp_path / "t.h5")
    with pytest.warns(SimstnWarning, match="unfinished"):
        assert len(simstn.open_trace(tmp_path / "t.h5")) == 4


@pytest.mark.parametrize(
    ("user_m_per_s", "station_m_per_s"), [(0.0, 0.0), (0.16, 0.0), (0.0, 0.16), (0.06, -0.08)]
)
def test_channels_age_as_the_ends_of_their_links_move(user_m_per_s, station_m_per_s):
    changes = {"radio.ageing": True, "users.town": 1500, "users.remote": 0, "satellite.count": 0}
    for section, speed in (("users", user_m_per_s), ("base_stations", station_m_per_s)):
        changes[section] = {"mobility": MOVING, "mobility_options": {"east_m_per_s": speed}}
    draw = support.world(changes).channel_model.draw(0, np.zeros((0, 3)), [])
    scale = draw.mean_gain.repeat(2, axis=1) ** 0.5
    now, later = draw.estimated.terrestrial / scale, draw.true.terrestrial / scale
    phases = 2 * np.pi * np.array([user_m_per_s, station_m_per_s]) * 0.1 / 0.074948
    correlation = (np.vdot(now, later) / np.vdot(now, now)).real
    assert correlation == pytest.approx(j0(phases).prod(), abs=0.02)


@pytest.mark.filterwarnings("ignore:.*moves someone by")
def test_a_traveller_takes_the_region_and_the_taste_of_each_place():
    """One user passes three stations 4 km apart, and leaves the town."""
    changes = {"users.town": 1, "users.remote": 0, "users.town_radius_km": 0.0}
    changes["base_stations.sites_deg"] = [[0.0, 0.0], [0.0, 0.036], [0.0, 0.072]]
    changes["content"] = {"items": 500, "head_share": 0.002, "head_request_share": 1.0}
    changes["content.regional_share"] = 1.0
    script = support.Script()
    trace = support.run(
        11,
        changes | {"time.cache_period_slots": 5},
        delivery="zf",
        cache=script,
        mobility=Moving(1900.0, [0, 0]),
    )
    regions = [0, 0, 1, 1, 2, 2, 2, 2, 2, 2, -1]
    assert trace.read("slots/region")[:, 0].tolist() == regions
    items = trace.read("slots/request")[:, 0]
    assert (np.diff(items) != 0).tolist() == (np.diff(regions) != 0).tolist()
    assert [past.user_region[0] for past in script.views[-1].history] == regions[:10]
    assert script.views[1].user_region.tolist() == [2] and audit(trace).passed


def test_the_priced_cache_learns_from_users_who_change_their_region():
    changes = {"content.regional_share": 1.0, "time.cache_period_slots": 5, "users.town": 24}
    changes |= {"control.cache": "priced", "content.zipf_exponent": 3.0, "content.head_share": 0.0}
    changes["users"] = {
        "mobility": "random-waypoint",
        "speed_m_per_s": 300.0,
        "town_radius_km": 0.0,
    }
    changes["tiers.small"] = {"count": 3, "radius_km": 0.8}
    trace = support.run(30, QUICK | changes)
    regions = trace.read("slots/region")
    assert len(np.unique(regions)) > len(np.unique(regions[0]))
    assert trace.summary()["cache_hit_share"] > 0.1 and audit(trace).passed


@pytest.mark.parametrize("count", [1, 2])
def test_satellites_and_beams_follow_users_who_are_far_from_the_centre(count):
    gateways = {"gateways.sites_deg": [[-20.0, 10.0]], "satellite.count": count}
    changes = gateways | {"control.effort": 0.1, "users.town": 2, "users.remote": 0}
    trace = support.run(2, changes, delivery="priced", cache="lru", mobility=Moving(0.0, [-20, 10]))
    satellites_m = trace.read("slots/satellite_ecef_m")[0]
    assert geometry.elevation_deg(geometry.normal_of([-20, 10]), satellites_m).min() > 25
    assert trace.summary()["served_share"] == 1


def test_random_waypoints_keep_their_speed_and_their_disc_in_any_order_of_times():
    start_deg = np.array([[0.0, 179.999], [60.0, 10.0], [89.999, 0.0]])
    times_s = np.arange(0, 3000, 2.0)
    model = RandomWaypoint(speed_m_per_s=20.0, radius_km=0.5, seed=3)
    places_deg = np.array([model.positions(time_s, start_deg) for time_s in times_s])
    ecef_m = geometry.ecef_of(geometry.normal_of(places_deg))
    steps_m = geometry.length(np.diff(ecef_m, axis=0))
    assert np.median(steps_m, axis=0) == pytest.approx([40] * 3) and steps_m.max() < 40.001
    assert geometry.length(ecef_m - ecef_m[0]).max(axis=0) == pytest.approx([480] * 3, abs=20)
    fresh = RandomWaypoint(speed_m_per_s=20.0, radius_km=0.5, seed=3)
    for index in (1400, 3, 700, 0):
        assert np.array_equal(fresh.positions(times_s[index], start_deg), places_deg[index])


def test_random_waypoints_pause_for_their_share_of_the_time():
    # The mean distance between two points of a disc is 128 R / (45 pi).
    model = RandomWaypoint(speed_m_per_s=10.0, radius_km=0.1, pause_s=128 * 10 / (45 * np.pi))
    start_deg = np.zeros((2000, 2))
    stands = model.positions(500.0, start_deg) == model.positions(500.001, start_deg)
    assert stands.all(axis=1).mean() == pytest.approx(0.5, abs=0.04)


def test_each_seed_and_each_group_has_waypoints_of_its_own():
    def ways_m(seed):
        changes = {"seed": seed, "users": {"town": 4, "remote": 0, "mobility": "random-waypoint"}}
        layout = support.world(changes | {"base_stations.mobility": "random-waypoint"}).layout
        groups = (layout.users, layout.tiers["base_station"])
        return [group.ecef_m(10.0) - group.ecef_m(0.0) for group in groups]

    (users, stations), (other_users, _) = ways_m(0), ways_m(1)
    assert geometry.length(users) == pytest.approx([14] * 4, rel=1e-4)
    assert min(abs(users - stations).max(), abs(users - other_users).max()) > 5
    assert np.array_equal(users, ways_m(0)[0])


def test_a_speed_that_the_plug_in_does_not_take_brings_a_warning():
    with pytest.warns(SimstnWarning, match="speed_m_per_s has no effect with the mobility"):
        support.world({"users.speed_m_per_s": 3.0, "users.mobility": MOVING})


def test_users_follow_their_tracks_over_the_antimeridian_and_wait_at_the_ends():
    tracks = pd.DataFrame(
        [
            ("ship", 0, 0, 179.0),
            ("ship", 4000, 0, -179.0),
            ("buoy", 2000, 1, 180.0),
            ("buoy", 3000, 2, 180.0),
        ],
        columns=["id", "time", "lat", "lon"],
    )
    changes = {"users.track_file": tracks, "users.count": 3, "time.slot_s": 1000.0}
    trace = support.run(6, QUICK | changes)
    places_deg = geometry.ground_below_deg(trace.read("slots/user_ecef_m"))
    assert places_deg[:, 0, 1] % 360 == pytest.approx([179, 179.5, 180, 180.5, 181, 181])
    assert places_deg[:, 1, 0] == pytest.approx([1, 1, 1, 2, 2, 2])
    assert np.array_equal(places_deg[:, 2], places_deg[:, 0])
    assert "1 begin later, and 2 end before" in " ".join(trace.attributes["notes"])
    assert audit(trace).passed


def test_a_gpx_track_is_a_user(tmp_path):
    points = "".join(
        f'<trkpt lat="{48 + 0.001 * second}" lon="11">'
        f"<time>2024-05-01T10:00:{second:02}Z</time></trkpt>"
        for second in (0, 10)
    )
    (tmp_path / "train.gpx").write_text(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")
    trace = support.run(3, QUICK | {"users.track_file": tmp_path / "train.gpx"})
    places_deg = geometry.ground_below_deg(trace.read("slots/user_ecef_m"))
    assert places_deg.ravel() == pytest.approx([48, 11, 48.001, 11, 48.002, 11])
    assert trace.summary()["served_share"] == 1


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda time_s, start_deg: start_deg[:, ::-1], "swap latitude and longitude"),
        (lambda time_s, start_deg: start_deg + 1.4 * time_s, "Positions are in degrees"),
    ],
)
def test_positions_that_look_like_a_mistake_bring_a_warning(answer, words):
    class Mistaken:
        positions = staticmethod(answer)

    scenario = simstn.Scenario().updated(QUICK | {"time.slots": 2, "satellite.count": 0})
    with pytest.warns(SimstnWarning, match=words):
        simstn.run(scenario, mobility=Mistaken)
