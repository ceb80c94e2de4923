import itertools
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pymap3d
import pytest
from scipy import stats
from sgp4.exporter import export_tle
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.framelib import itrs

from simstn.world import geometry
from simstn.world.sky import crosslinks
from simstn.world.world import build_world
from tests import support


def skyfield_at(constellation, index, time_s):
    scale = load.timescale(builtin=True)
    moment = scale.from_datetime(constellation.start + timedelta(seconds=time_s))
    return EarthSatellite.from_satrec(constellation.satrecs[index], scale), moment


@pytest.fixture(params=["UTC0", "NZST-12", "PST8"])
def any_zone(request, monkeypatch):
    monkeypatch.setenv("TZ", request.param)
    getattr(time, "tzset", int)()
    yield
    monkeypatch.undo()
    getattr(time, "tzset", int)()


@pytest.mark.parametrize("start", [None, "2019-06-30T23:59:00.75"])
def test_positions_agree_with_skyfield(any_zone, start):
    constellation = support.world({"time.start": start}).constellation
    assert constellation.start == (
        datetime(2019, 6, 30, 23, 59, 0, 750_000, UTC)
        if start
        else datetime(2024, 1, 1, tzinfo=UTC)
    )
    for index, time_s in [(0, 0.0), (123, 500.0), (599, 86_400.0)]:
        satellite, moment = skyfield_at(constellation, index, time_s)
        expected_m = satellite.at(moment).frame_xyz(itrs).m
        assert np.linalg.norm(constellation.positions_m(time_s)[index] - expected_m) < 500


def test_the_walker_shell_has_its_height_inclination_and_phasing():
    constellation = support.world().constellation
    radius_km = geometry.length(constellation.positions_m(0)) / 1000
    assert np.abs(radius_km - 7378).max() < 10
    first, ahead, beside = (constellation.satrecs[index] for index in (0, 1, 30))
    assert np.degrees([first.inclo, ahead.mo, beside.nodeo, beside.mo]) == pytest.approx(
        [45, 12, 18, 0.6]
    )


@pytest.mark.parametrize("centre", [(41.7642, 86.6513), (-17.0, 179.999), (89.99, -30.0)])
def test_the_highest_satellite_serves(centre):
    changes = {"area.latitude_deg": centre[0], "area.longitude_deg": centre[1]}
    shell = {
        "planes": 6,
        "satellites_per_plane": 30,
        "inclination_deg": 88.0,
        "min_elevation_deg": 5,
    }
    world = support.world(changes | {"constellation": shell})
    observer, elevations = wgs84.latlon(*centre), []
    for index in range(180):
        satellite, moment = skyfield_at(world.constellation, index, 20)
        elevations.append((satellite - observer).at(moment).altaz()[0].degrees)
    assert support.serving(world, 21)[20] == (np.argmax(elevations),)


def test_a_satellite_is_replaced_between_periods_only_when_it_sets():
    world = support.world({"time.cache_period_slots": 10_000, "time.slot_s": 10.0})
    seats = [nodes[0] for nodes in support.serving(world, 80)]
    changes = np.flatnonzero(np.diff(seats)) + 1
    assert len(changes)
    for slot in changes:
        positions_m = (
            world.constellation.positions_m(10.0 * s)[seats[slot - 1]] for s in (slot - 1, slot)
        )
        before, after = (geometry.elevation_deg(world.layout.area.normal, p) for p in positions_m)
        assert before >= 25 > after


def test_several_satellites_keep_their_seats():
    world = support.world({"satellite.count": 3, "time.slot_s": 5.0})
    seats = np.array(support.serving(world, 100))
    assert len(np.unique(seats)) > 4
    for before, after in itertools.pairwise(seats):
        assert len(set(after)) == 3
        assert all(before[seat] == index for seat, index in enumerate(after) if index in before)


@pytest.mark.parametrize("centre", [(0, 0), (41.7, 86.6), (-30, -180), (90, 0), (-89.9, 179.9)])
def test_geometry_holds_everywhere(centre):
    area, offsets_deg = geometry.Area.around(*centre), np.array([[0, 0], [3, -2], [-0.01, 0.02]])
    places_deg = area.position_deg(offsets_deg)
    assert area.offsets_deg(places_deg) == pytest.approx(offsets_deg, abs=1e-9)
    expected_m = np.column_stack(pymap3d.geodetic2ecef(*places_deg.T, 0))
    assert geometry.ecef_of(geometry.normal_of(places_deg)) == pytest.approx(expected_m, abs=1e-3)
    layout = support.world({"area.latitude_deg": centre[0], "area.longitude_deg": centre[1]}).layout
    stations_m = geometry.ecef_of(layout.station_starts)
    distances_m = geometry.length(stations_m[1:] - stations_m[0])
    assert distances_m == pytest.approx([1000, 1000, 1414.21], abs=0.1)


@pytest.mark.parametrize(
    ("planes", "per_plane", "pattern", "links"),
    [
        (20, 30, "delta", 1200),
        (6, 11, "star", 121),
        (1, 20, "delta", 20),
        (2, 10, "star", 30),
        (1, 1, "delta", 0),
        (1, 2, "delta", 1),
    ],
)
def test_the_grid_has_no_loops_or_doubles(planes, per_plane, pattern, links):
    shell = {"planes": planes, "satellites_per_plane": per_plane, "pattern": pattern}
    pairs = crosslinks.plus_grid(support.scenario(1, {"constellation": shell}).constellation)
    assert (
        len({tuple(sorted(pair)) for pair in pairs.tolist() if pair[0] != pair[1]})
        == len(pairs)
        == links
    )


def test_the_last_plane_joins_the_first_at_the_same_latitude_step():
    world = support.world({"constellation.phasing": 7})
    anomaly_deg = np.degrees([satrec.mo for satrec in world.constellation.satrecs])
    pairs = crosslinks.plus_grid(world.scenario.constellation)
    across = pairs[pairs[:, 0] // 30 != pairs[:, 1] // 30]
    steps_deg = np.abs((anomaly_deg[across[:, 0]] - anomaly_deg[across[:, 1]] + 180) % 360 - 180)
    assert steps_deg == pytest.approx(7 * 360 / 600)


def test_links_cannot_pass_through_the_earth():
    radius_m = 7_378_137.0
    limit = 2 * np.arccos(crosslinks.GRAZING_RADIUS_M / radius_m)
    others = radius_m * np.array(
        [[np.cos(angle), np.sin(angle), 0] for angle in (limit - 0.01, limit + 0.01)]
    )
    assert crosslinks.in_sight(np.array([radius_m, 0, 0]), others).tolist() == [True, False]


@pytest.mark.parametrize("from_file", [False, True])
def test_seeds_start_all_over_the_span_on_the_same_orbits(from_file, tmp_path):
    shell = {"constellation": {"planes": 2, "satellites_per_plane": 2}}
    fixed = support.world(shell).constellation
    if from_file:
        for satrec in fixed.satrecs:
            satrec.classification, satrec.intldesg = "U", ""
        (tmp_path / "a.tle").write_text("\n".join(itertools.chain(*map(export_tle, fixed.satrecs))))
        shell = {"constellation.file": tmp_path / "a.tle"}
    worlds = [support.world(shell | {"seed": s, "time.start_spread_s": 7200.0}) for s in range(30)]
    delays_s = [(world.constellation.start - fixed.start).total_seconds() for world in worlds]
    assert stats.kstest(delays_s, stats.uniform(0, 7200).cdf).pvalue > 0.01
    for world, delay_s in zip(worlds[:3], delays_s, strict=False):
        assert world.constellation.positions_m(5) == pytest.approx(
            fixed.positions_m(delay_s + 5), abs=5
        )
        assert build_world(world.scenario).constellation.start == world.constellation.start
