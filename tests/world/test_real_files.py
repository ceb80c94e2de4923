"""Catalogues with high and falling objects, and site files with strays."""

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

from simstn import InputError, SimstnWarning
from simstn.analysis.audit import audit
from simstn.world import geometry
from simstn.world.places.density import densest_place
from tests import support
from tests.support import SAMPLES

MIXED = {"constellation.file": SAMPLES / "mixed.tle", "time.slots": 20, "time.slot_s": 60.0}
MIXED |= {"time.cache_period_slots": 2}


def seats(world):
    serving = support.serving(world, world.scenario.time.slots)
    return [world.constellation.ids[nodes[0]] for nodes in serving]


@support.rough
def test_high_objects_serve_only_if_there_are_no_low_ones():
    world = support.world(MIXED)
    assert seats(world) == seats(support.world(MIXED | {"constellation.exclude": ["NAV"]}))
    assert "300 of its satellites, at heights of 9" in world.notes[0]
    assert "30 rise above 2,000 km" in world.notes[0]
    high = support.run(
        1, support.QUICK | MIXED | {"constellation.include": ["NAV"], "time.slots": 1}
    )
    assert geometry.length(high.read("slots/satellite_ecef_m")).item() > 2e7
    for changes in ({}, MIXED):
        with pytest.raises(InputError, match="max_altitude_km"):
            support.world(changes | {"constellation.max_altitude_km": 500.0})


def test_nothing_serves_from_under_100_km_and_the_losses_are_counted():
    changes = {"constellation.file": SAMPLES / "low.tle", "constellation.min_elevation_deg": 5.0}
    changes |= {"time.slot_s": 86_400.0, "control.delivery": "mrt", "control.cache": "none"}
    with pytest.warns(SimstnWarning, match=r"\d+ of 200 satellites decay during the run") as said:
        trace, world = support.run(14, changes), support.world(changes | {"time.slots": 14})
    assert audit(trace).passed
    scale, lines = load.timescale(builtin=True), (SAMPLES / "low.tle").read_text().splitlines()
    days = scale.from_datetime(world.constellation.start) + np.arange(14)
    heights_km = np.array(
        [
            wgs84.height_of(EarthSatellite(*lines[at : at + 2], ts=scale).at(days)).km
            for at in range(0, 400, 2)
        ]
    )
    flying = np.array([world.constellation.positions_m(86_400 * d)[:, 0] for d in range(14)]).T
    assert (heights_km[np.isfinite(flying)] > 100).all()
    assert np.isfinite(flying[np.minimum.accumulate(heights_km, axis=1) > 125]).all()
    assert f"{np.isnan(flying[:, -1]).sum()} of 200" in str(said[0].message)
    assert np.isnan(flying[:, -1]).any() and (np.diff(np.isnan(flying) * 1) >= 0).all()


def test_a_stray_site_does_not_move_the_centre():
    world = support.world({"base_stations.file": SAMPLES / "stray-site.csv"})
    assert world.layout.centre_deg == pytest.approx((31.2405, 121.445), abs=1e-3)
    assert "densest place of base_stations.file, with 100 of its 101 sites" in world.notes[0]


@pytest.mark.parametrize("apart_deg", [0.07, 0.5, 20])
@pytest.mark.parametrize("town_deg", [(48, 11), (-17, 179.999)])
def test_the_centre_is_in_the_largest_of_several_towns(town_deg, apart_deg):
    rng = np.random.default_rng(0)
    towns = np.repeat(town_deg + np.array([[0, 0], [1, 0], [0, 1]]) * apart_deg, [60, 40, 30], 0)
    sites = geometry.normal_of(rng.permutation(towns + rng.normal(0, 0.003, towns.shape)))
    assert geometry.length(densest_place(sites) - geometry.normal_of(town_deg)) * 6378 < 0.3
