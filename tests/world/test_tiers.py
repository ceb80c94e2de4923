"""Tiers and single stations with their own keys, and networks without satellites."""

import numpy as np
import pandas as pd
import pymap3d
import pytest

import simstn
from simstn import InputError, SimstnWarning
from simstn.analysis.audit import audit
from simstn.plugins.built_in_names import SCHEMES
from simstn.rl import CacheEnv, SteeringEnv
from simstn.world import geometry
from tests import support
from tests.support import QUICK

pytestmark = support.rough

SMALL = {"count": 2, "radius_km": 1.0, "antennas": [1, 3], "power_dbm": [20.0, 30.0]}
MASTS = pd.DataFrame(
    {"lat": [10, 10.01, 10.5], "lon": [20, 20, 20], "dbm": [30, 40, 20], "n": [1, 4, 2]}
)


def test_the_nodes_follow_the_tiers_in_the_order_written():
    tiers = {
        "zeta": SMALL | {"cache_share": [0.3, 0.0]},
        "alpha": {"count": 1, "backhaul_mbps": 7.0},
    }
    trace = support.run(2, QUICK | {"base_stations.count": 1, "tiers": tiers})
    nodes = trace.nodes().query("slot == 0")
    assert nodes["name"][1:].tolist() == ["base_station_0", "zeta_0", "zeta_1", "alpha_0"]
    assert nodes["tier"].tolist() == ["satellite", "base_station", "zeta", "zeta", "alpha"]
    assert nodes["power_limit_w"][2:4].tolist() == pytest.approx([0.1, 1.0])
    assert nodes["backhaul_limit_mbps"].tolist() == [40, 20, 20, 20, 7]
    assert trace.read("network/node_capacity").tolist() == [2, 1, 3, 0, 1]
    assert np.bincount(trace.read("network/antenna_ap")).tolist() == [8, 8, 2, 1, 3, 2]


def test_two_tiers_with_the_same_values_are_one_network():
    """With one file of channels, only the names and the sections differ."""
    channels = 1e-6 * np.random.default_rng(0).normal(size=(4, 12, 4, 4)).view(complex)
    common = {"radio.terrestrial_file": channels, "control.cache": "pac", "control.effort": 0.1}
    whole = support.run(4, common)
    split = support.run(4, common | {"base_stations.count": 1, "tiers.rest.count": 3})
    for name in ("channel", "beamformer", "cost"):
        assert np.array_equal(whole.read(f"slots/{name}"), split.read(f"slots/{name}"))


def test_adding_a_tier_changes_no_user_request_or_other_channel():
    errors = {"radio.estimate_error_db": -20.0}
    plain, more = (
        support.delivery_views(3, errors | changes)[-1]
        for changes in ({}, {"tiers.small": SMALL, "tiers.far.sites_deg": [[42.0, 87.0]]})
    )
    assert np.array_equal(plain.requests, more.requests)
    assert np.array_equal(plain.problem().channel, more.problem().channel[:, :24])
    assert more.node_tier == ("satellite", *["base_station"] * 4, "small", "small", "far")


def test_tiers_on_the_same_sites_have_independent_shadowing_and_fading():
    changes = {"tiers.twin": {}, "users.town": 200, "users.town_radius_km": 0.0, "users.remote": 0}
    gain = abs(support.delivery_views(1, changes)[0].channels.terrestrial)
    assert abs(np.corrcoef(np.log(gain[:, :8]).ravel(), np.log(gain[:, 8:]).ravel())[0, 1]) < 0.1


def test_each_station_has_its_own_gain_and_keeps_its_first_antennas():
    class Numbered:
        def draw(self, links):
            return 1e-6 * (1 + np.arange(links.shape[2]))

    stations = {"count": 3, "antennas": [1, 3, 2], "gain_dbi": [0.0, 20.0, 40.0]}
    trace = support.run(1, QUICK | {"base_stations": stations}, terrestrial_channel=Numbered)
    assert 1e6 * trace.read("slots/channel")[0, 0, 16:] == pytest.approx([1, 10, 20, 30, 100, 200])


def test_values_come_from_the_columns_of_the_sites_that_are_chosen():
    tier = {"file": MASTS[::-1], "count": 2, "power_dbm": "dbm", "antennas": "n"}
    trace = support.run(1, QUICK | {"tiers.masts": tier})
    recorded = trace.scenario.tiers["masts"]
    assert (recorded.power_dbm, recorded.antennas) == ([40, 30], [4, 1])
    assert trace.read("network/node_power_w")[-2:] == pytest.approx([10, 1])
    assert trace.scenario.area.latitude_deg == pytest.approx(10.005)
    assert support.same_slots(trace, simstn.run(trace.scenario)) and audit(trace).passed


@pytest.mark.parametrize(
    ("cell", "words"), [("", "is blank"), ("2.5", "holds 2.5"), ("0", "holds 0")]
)
def test_a_bad_value_in_a_column_names_its_line(tmp_path, cell, words):
    (tmp_path / "masts.csv").write_text(f"lat,lon,n\n10,20,2\n10,20.01,{cell}\n")
    with pytest.raises(InputError, match=rf"masts.csv, line 3: .*tiers.m.antennas {words}.*whole"):
        support.world({"tiers.m": {"file": tmp_path / "masts.csv", "antennas": "n"}})


def test_the_limits_on_size_count_the_files_of_all_tiers():
    sites = np.column_stack([np.linspace(10, 10.1, 200), np.full(200, 20)])
    with pytest.raises(InputError, match="404 stations in all tiers"):
        support.world({"tiers.a.file": sites, "tiers.b.file": sites})
    with pytest.raises(InputError, match="2,424 antennas"):
        support.world({"tiers.a": {"file": sites, "antennas": 12}})
    with pytest.raises(InputError, match="lists 2 values for 200 stations"):
        support.world({"tiers.a": {"file": sites, "height_m": [1.0, 2.0]}})


def test_each_station_has_its_own_delay_and_rate_of_backhaul():
    tier = {"count": 2, "backhaul_delay_s": [0.002, 0.02], "backhaul_mbps": [2.0, 8.0]}
    trace = support.run(4, {"tiers.t": tier}, delivery=support.Idle(), cache="pac")
    fills = trace.messages().query("kind == 'fill'").set_index("destination")
    taken_s = fills["arrived_s"] - fills["sent_s"]
    assert taken_s[["t_0", "t_1"]].tolist() == pytest.approx([4 / 2 + 0.002, 4 / 8 + 0.02])


def test_a_neighbour_lends_at_its_own_rate_or_not_at_all():
    """Stations 0 and 1 hold content 0 from the first period. Station 2 wants it in the second."""

    def fill(lender_mbps):
        stations = {"count": 3, "backhaul_mbps": [20.0, 20.0, 20.0], "pitch_km": 1.0}
        stations["backhaul_mbps"][0] = lender_mbps
        changes = {"base_stations": stations, "backhaul.peer_price": 0.1, "content.rate_mbps": 4.0}
        changes["time.cache_period_slots"] = 4
        script = support.Script({1: [0]}, {3: [0]})
        trace = support.run(8, changes, delivery=support.Idle(), cache=script)
        assert audit(trace).passed
        row = trace.messages().query("kind == 'fill' and destination == 'base_station_2'").iloc[0]
        return row["source"], round(row["arrived_s"] - row["sent_s"], 1)

    assert fill(lender_mbps=5.0) == ("base_station_0", 0.8)
    assert fill(lender_mbps=2.0) == ("origin", 0.2)


def test_each_tier_has_its_own_eviction_rule_and_outages():
    changes = {
        "tiers.small": SMALL | {"eviction": "lru", "power_dbm": 43.0},
        "control.cache": "none",
    }
    changes["faults.outages"] = [{"link": ["origin", "small_1"], "start_s": 3, "duration_s": 1}]
    trace = support.run(8, QUICK | changes)
    assert set(trace.table("caches")["name"].str[:5]) == {"small"}
    offline = trace.nodes().query("state != 'online'")
    assert offline[["slot", "name"]].to_numpy().tolist() == [[3, "small_1"]]
    assert audit(trace).passed
    everywhere = support.run(8, QUICK | changes, eviction="fifo")
    assert everywhere.attributes["tiers.small.eviction"] == "fifo"


def test_a_platform_has_the_slant_range_and_elevation_of_its_height():
    seen = []

    class Looking:
        def draw(self, links):
            seen.append(links)
            return 0.0

    platform = {"sites_deg": [[42.0, 87.0]], "height_m": 20_000.0}
    changes = QUICK | {"base_stations.count": 0, "tiers.haps": platform}
    support.run(1, changes, terrestrial_channel=Looking)
    (links,) = seen
    _, elevation_deg, range_m = pymap3d.geodetic2aer(42, 87, 20e3, *links.user_positions_deg.T, 0)
    assert links.distance_m[:, 0] == pytest.approx(range_m, abs=1e-3)
    assert links.elevation_deg[:, 0] == pytest.approx(elevation_deg, abs=1e-6)
    assert links.node_positions_deg[0] == pytest.approx([42, 87], abs=1e-10)
    assert (links.tier, links.node_height_m.tolist()) == ("haps", [20_000])


def test_heights_and_places_are_recovered_exactly():
    rng = np.random.default_rng(1)
    places_deg, heights_m = rng.uniform(-90, 90, (50, 2)), rng.uniform(0, 1e5, 50)
    ecef_m = np.column_stack(pymap3d.geodetic2ecef(*places_deg.T, heights_m))
    assert geometry.degrees_of(geometry.normal_below(ecef_m)) == pytest.approx(places_deg, abs=1e-9)
    assert geometry.height_m(ecef_m) == pytest.approx(heights_m, abs=1e-3)


@pytest.mark.parametrize(
    ("channel", "height_m"),
    [("paper", 20e3), ("air-to-ground", 20e3), ("air-to-ground", 0.0), ("3gpp", 100.0)],
)
def test_a_channel_warns_at_a_height_for_which_it_was_not_made(channel, height_m):
    with pytest.warns(SimstnWarning, match=f'"{channel}" of the tier t .*height') as caught:
        support.run(3, QUICK | {"tiers.t": {"channel": channel, "height_m": height_m}})
    assert sum("tier t" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize(("channel", "height_m"), [("uma", 200.0), ("rma", 5.0), ("umi", 40.0)])
def test_a_standard_channel_refuses_a_height_outside_its_range(channel, height_m):
    with pytest.raises(InputError, match=f"tier t has height_m = {height_m:g}"):
        support.run(1, QUICK | {"tiers.t": {"channel": channel, "height_m": height_m}})


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.slow
def test_without_satellites_the_users_requests_and_ground_channels_stay(scheme, tmp_path):
    changes = {"control.scheme": scheme, "time.cache_period_slots": 2, "control.effort": 0.1}
    changes |= {"content.regional_share": 0.5}
    full = support.run(5, changes | QUICK)
    ground = support.run(5, changes | {"satellite.count": 0})
    for name in ("request", "user_ecef_m"):
        assert np.array_equal(full.read(f"slots/{name}"), ground.read(f"slots/{name}"))
    assert np.array_equal(full.read("slots/channel")[..., 16:], ground.read("slots/channel"))
    assert ground.summary()["unserved"]["no_satellite"] == 3 * 3  # the remote users
    assert ground.summary()["served_share"] > 0.6 and audit(ground).passed
    assert "no_satellite" in repr(ground.explain(4))


@pytest.mark.parametrize("delivery", support.PLANNING_POLICIES)
@pytest.mark.slow
def test_every_delivery_policy_runs_on_unequal_stations_alone(delivery):
    changes = {"satellite.count": 0, "tiers.small": SMALL, "control.effort": 0.1}
    trace = support.run(2, changes, delivery=delivery, cache="lru")
    assert trace.summary()["served_share"] > 0.1 and audit(trace).passed


def test_the_parts_of_a_slot_add_up_to_its_consumed_power_and_cost():
    changes = {"satellite": {"circuit_power_w": 3.0, "amplifier_efficiency": 0.5}}
    changes["base_stations"] = {
        "circuit_power_w": [1.0, 2.0, 0.0, 4.0],
        "amplifier_efficiency": 0.25,
    }
    trace = support.run(3, changes | {"control.effort": 0.1}, delivery="ucd", cache="lru")
    sent_w = trace.read("slots/ap_sent_w")
    by_ap_w = sent_w * [2, 2, 4, 4, 4, 4] + (sent_w > 0) * [3, 3, 1, 2, 0, 4]
    slots = trace.slots()
    assert slots["consumed_w"].to_numpy() == pytest.approx(by_ap_w.sum(axis=1))
    assert slots["cost"].to_numpy() == pytest.approx(by_ap_w.sum(axis=1) + slots["backhaul_mbps"])
    by_node_w = trace.nodes().query("slot == 2")["consumed_w"].to_numpy()
    assert by_node_w == pytest.approx([by_ap_w[2, :2].sum(), *by_ap_w[2, 2:]])
    assert trace.explain(2).groups["cost"].sum() == pytest.approx(slots["cost"][2])
    replayed = simstn.score(trace.problem(2), trace.read("slots/beamformer")[2])
    assert replayed.cost == pytest.approx(slots["cost"][2])
    summary = trace.summary()
    assert summary["mbit_per_joule"] == pytest.approx(
        summary["delivered_mbps"] / summary["consumed_w"]
    )
    assert audit(trace).passed


def test_the_environments_take_tiers_or_refuse_by_name():
    changes = QUICK | {"tiers.small": SMALL | {"circuit_power_w": 500.0}}
    for env in (CacheEnv(support.scenario(3, changes)), SteeringEnv(support.scenario(3, changes))):
        env.reset(seed=0)
        observation, _, _, _, info = env.step(np.zeros(env.action_space.shape))
        assert observation in env.observation_space and observation["cached"].shape == (7, 10)
        assert env.unserved_cost > max(1000, info["cost"])
        env.close()
    ground = support.scenario(3, changes | {"satellite.count": 0})
    assert CacheEnv(ground).action_space.shape == (6, 10)
    with pytest.raises(InputError, match=r"SteeringEnv.*satellite\.count = 0"):
        SteeringEnv(ground)


def test_a_misspelt_tier_brings_a_warning_but_a_numbered_one_does_not():
    scenario = simstn.Scenario().updated({"tiers.pico1.count": 2})
    with pytest.warns(SimstnWarning, match="Did you mean tiers.pico1"):
        scenario.updated({"tiers.picco1.power_dbm": 30.0})
    assert list(scenario.updated({"tiers.pico2.count": 1}).tiers) == ["pico1", "pico2"]


def test_a_column_with_the_name_of_a_key_is_noted_unless_it_is_used():
    masts = MASTS.rename(columns={"dbm": "power_dbm"})
    for keys, is_noted in [({}, True), ({"power_dbm": "power_dbm"}, False)]:
        notes = support.world({"tiers.mast": {"file": masts, **keys}}).notes
        assert any("column power_dbm is not used" in note for note in notes) == is_noted
