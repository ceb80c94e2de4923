import itertools

import numpy as np
import pytest
from scipy import stats

from simstn import InputError, SimstnWarning
from simstn.world import geometry
from simstn.world.demand.popularity import popularity_by_rank
from tests import support


def arrivals(changes, slots):
    return list(itertools.islice(support.world(changes).demand, slots))


def test_the_default_popularity():
    shares = popularity_by_rank(support.scenario().content)
    tail = 1 / np.arange(4, 11)
    assert shares == pytest.approx([1 / 6] * 3 + list(0.5 * tail / tail.sum()))
    counts = np.bincount(np.concatenate([slot.item for slot in arrivals({}, 400)]))
    assert stats.chisquare(counts, shares * counts.sum()).pvalue > 0.01


@pytest.mark.parametrize("items", [*range(1, 13), 50, 1000])
def test_popularity_falls_with_rank(items):
    shares = popularity_by_rank(support.scenario(1, {"content.items": items}).content)
    assert shares.sum() == pytest.approx(1)
    assert (np.diff(shares) <= 1e-15).all()


def test_popularity_jumps_and_drifts_among_the_same_shares():
    jumping = np.array(
        [slot.popularity for slot in arrivals({"content.shuffle_period_slots": 5}, 12)]
    )
    assert np.flatnonzero(np.diff(jumping, axis=0).any(axis=1)).tolist() == [4, 9]
    drifting = arrivals({"content.drift_swaps_per_slot": 1.0}, 50)[-1].popularity
    assert sorted(drifting) == sorted(jumping[0])
    assert not np.array_equal(drifting, jumping[0])


def test_poisson_gaps_are_exponential_for_each_user():
    slots = arrivals({"requests.arrivals": "poisson", "time.slot_s": 2.0}, 500)
    time_s, user = (
        np.concatenate([getattr(slot, name) for slot in slots]) for name in ("time_s", "user")
    )
    assert stats.kstest(np.diff(time_s[user == 3]), stats.expon(scale=2).cdf).pvalue > 0.01
    assert all((slot.time_s <= 2 * number).all() for number, slot in enumerate(slots))


def test_a_log_is_mapped_compressed_and_accounted_for(tmp_path):
    rows = [
        (1020, "b", "u3"),
        (1000, "a", "u1"),
        (1005, "b", "u2"),
        (1012, "rare", "u1"),
        (1030, "a", "u1"),
        (1900, "b", "u1"),
    ]
    (tmp_path / "log.csv").write_text(
        "timestamp,url,host\n" + "\n".join(",".join(map(str, r)) for r in rows)
    )
    changes = {"requests.file": tmp_path / "log.csv", "requests.speedup": 10, "content.items": 2}
    changes |= {
        "users.town": 2,
        "users.remote": 0,
        "satellite.cache_share": 0,
        "base_stations.cache_share": 0,
    }
    trace = support.run(5, changes | support.QUICK)
    found = trace.requests()[["arrival_s", "slot", "user", "content"]].to_numpy().tolist()
    assert found == [[0, 0, 0, 1], [0.5, 1, 1, 0], [2, 2, 0, 0], [3, 3, 0, 1]]
    assert (
        "using 4 of 6 rows; 1 lie outside the run and 1 ask for other"
        in trace.attributes["notes"][0]
    )
    with pytest.warns(SimstnWarning, match="requests.speedup = 227"):
        support.world(changes | {"requests.speedup": 1, "time.slots": 5})


def test_sites_nearest_the_middle_are_picked_across_the_antimeridian(tmp_path):
    longitudes = [179.9, 179.999, -179.999, -179.9]
    (tmp_path / "sites.csv").write_text("lon,lat\n" + "\n".join(f"{lon},-17" for lon in longitudes))
    changes = {"base_stations.file": tmp_path / "sites.csv", "users.file": tmp_path / "sites.csv"}
    world = support.world(changes | {"base_stations.count": 2})
    assert abs(world.scenario.area.longitude_deg) == pytest.approx(180)
    assert geometry.degrees_of(world.layout.station_starts)[:, 1] == pytest.approx(longitudes[1:3])
    assert len(world.layout.users.starts) == 4
    assert "using the 2 of 4 sites" in world.notes[1]
    with pytest.raises(InputError, match="it must be at most 4"):
        support.world(changes | {"base_stations.count": 5})


def test_users_are_uniform_on_their_disc_and_stay_on_it_when_they_move():
    world = support.world({"users.town": 800, "users.remote": 0, "users.speed_m_per_s": 10.0})
    centre_m = geometry.ecef_of(world.layout.area.normal)
    radii = [
        geometry.length(geometry.ecef_of(world.layout.users.normals(t)) - centre_m) / 1200
        for t in (0, 1000)
    ]
    assert stats.kstest(radii[0] ** 2, "uniform").pvalue > 0.01
    assert radii[1].max() < 1.005
    steps_m = geometry.length(
        np.diff(
            geometry.ecef_of(np.array([world.layout.users.normals(t) for t in (50, 51)])), axis=0
        )
    )
    assert np.median(steps_m) == pytest.approx(10, rel=0.005)


def test_cache_sizes_round_down_but_not_by_binary_error():
    shares = {"satellite.cache_share": 0.29, "base_stations.cache_share": 0.015}
    assert support.world({"content.items": 100} | shares).network.capacity == (29, 1, 1, 1, 1)
    with pytest.warns(SimstnWarning, match="rounds down to no cache"):
        support.world({"base_stations.cache_share": 0.05})


def test_random_outages_take_their_share_of_the_time():
    faults = support.world({"faults.node_uptime_s": 30.0, "faults.repair_s": 10.0}).faults
    down = [faults.is_down("gateway_0", float(time_s)) for time_s in range(0, 100_000, 5)]
    assert np.mean(down) == pytest.approx(10 / 40, abs=0.02)
    assert not any(faults.is_down("origin", float(time_s)) for time_s in range(500))


@pytest.mark.parametrize(
    ("changes", "expected_mbps"),
    [
        ({"users.town": 1}, 2),
        ({"users.town": 997}, 20),  # a report of 8 x 1,000 x 3 bytes in 10 ms: 19.2
        ({"users.town": 97, "content.items": 1000}, 11),  # a plan of 8 x 100 x 16 + 125: 10.3
    ],
)
def test_the_default_control_rate_sends_any_message_in_10_ms(changes, expected_mbps):
    assert support.world(changes).scenario.backhaul.control_mbps == expected_mbps
