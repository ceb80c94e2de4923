"""Random combinations of tiers, motion, energy, air interfaces and controllers pass the audit."""

import warnings

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest

import simstn
from simstn import figures
from simstn.analysis.audit import audit
from simstn.analysis.report.map_data import map_data
from simstn.plugins.built_in_names import BUILT_IN
from simstn.world.world import build_world
from tests import support

MODELS = sorted((support.ROOT / "models").glob("*.toml"))
HEIGHTS_M = {"paper": 0, "uma": 30, "umi": 6, "air-to-ground": 150, "3gpp": 2e4, "free-space": 900}


def random_network(seed):
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    def tier():
        count = pick(1, 2, 3)
        channel = pick(*HEIGHTS_M)

        def each(*values):
            return [pick(*values) for _ in range(count)]

        return {
            "count": count,
            "radius_km": 1.0,
            "channel": channel,
            "height_m": float(HEIGHTS_M[channel]),
            "antennas": each(1, 2, 4),
            "power_dbm": each(25.0, 43.0),
            "cache_share": each(0.0, 0.1, 0.4),
            "backhaul_mbps": each(0.0, 3.0, 9.0, 40.0),
            "backhaul_delay_s": each(0.001, 0.01, 0.03),
            "circuit_power_w": each(0.0, 0.0, 5.0),
            "amplifier_efficiency": each(1.0, 0.3),
            "eviction": pick(None, "lru"),
            "mobility": pick(None, "random-waypoint"),
        }

    return {
        "seed": seed,
        "time": {"slot_s": 20.0, "cache_period_slots": 3, "selection_period_slots": pick(1, 2, 5)},
        "base_stations": pick(tier(), {"count": 0}),
        "tiers": {"a": tier(), "b-2": tier()},
        "satellite": {"count": pick(0, 1, 2), "circuit_power_w": pick(0.0, 2.0), "feeds": 2},
        "users": {"town": 5, "remote": 1, "mobility": pick(None, "random-waypoint")},
        "satellite.carrier_ghz": pick(None, None, 2.0),
        "radio": {
            "ageing": pick(False, False, True),
            "estimate_error_db": pick(None, -30.0),
            "cooperation": pick("all", "all", "tier", "stations", "none"),
            "subbands": pick(1, 1, 2, 3),
            "link": pick(*BUILT_IN["link"]),
        },
        "content": {"segments": pick(1, 1, 3), "regional_share": pick(0.0, 0.5)},
        "requests": {
            "arrivals": pick("per-slot", "poisson"),
            "rate_per_s": 0.04,
            "patience_s": 50.0,
        },
        "backhaul": {
            "peer_price": pick(None, 0.2),
            "loss_probability": pick(0.0, 0.05),
            "control_relay": True,
        },
        "gateways.min_elevation_deg": pick(10.0, 10.0, 90.0),
        "faults.node_uptime_s": pick(np.inf, 100.0),
        "control": {
            "delivery": pick(*support.PLANNING_POLICIES),
            "cache": pick(*BUILT_IN["cache"]),
            "selection": pick(*BUILT_IN["selection"]),
            "effort": 0.1,
        },
    }


def quiet_run(changes, **arguments):
    with warnings.catch_warnings(action="ignore", category=simstn.SimstnWarning):
        return support.run(8, changes, **arguments)


@pytest.mark.parametrize("seed", range(8))
def test_any_network_passes_the_audit_and_can_be_explained(seed):
    trace = quiet_run(random_network(seed))
    assert audit(trace).mismatches == []
    assert trace.explain(6).groups["cost"].sum() == pytest.approx(trace.slots()["cost"][6])


class PlacesByName:
    """Gives random contents to the nodes, and to the satellites that will serve."""

    def place(self, view):
        keys = [*range(len(view.rooms)), *view.passes["name"][::2]]
        rooms = [view.rooms[0 if isinstance(key, str) else key] for key in keys]
        ranked = [view.rng.permutation(view.content_count) for _ in keys]
        return {k: room.fitting(order) for k, room, order in zip(keys, rooms, ranked, strict=True)}


def random_control(seed):
    """Return a random network, or a random one of the models, with its controllers anywhere."""
    rng = np.random.default_rng([1, seed])

    def pick(*values):
        return values[rng.integers(len(values))]

    if seed % 2:
        scenario = support.scenario(8, random_network(seed))
    else:
        model = MODELS[seed // 2 % len(MODELS)]
        scenario = simstn.Scenario.load(model).updated({"seed": seed, "time.warmup_slots": 0})
        scenario = scenario.updated({"time.slots": 8, "time.cache_period_slots": 3})
    nodes = [node.name for node in build_world(scenario).network.nodes]
    slot_s = scenario.time.slot_s
    outages = [
        {
            "node": pick("origin", "origin", "gateway_0", *nodes),
            "start_s": slot_s * pick(1, 3, 5) + pick(0.0, 0.002, 0.03, 0.09),
            "duration_s": pick(0.02, slot_s, 2 * slot_s),
        }
        for _ in range(pick(0, 1, 3))
    ]
    policies = [name for name in BUILT_IN["delivery"] if seed % 2 or name in ("zf", "fbd", "none")]
    changes = {
        "control.location": pick("origin", nodes[0], pick(*nodes)),
        "control.delivery": pick("none", *policies),
        "control.local": pick("none", *policies),
        "control.planning_s": pick(0.0, 0.0, 0.02),
        "control.effort": 0.1,
        "backhaul.control_relay": pick(False, True),
        "backhaul.peer_price": pick(None, 0.2),
        "backhaul.loss_probability": pick(0.0, 0.15),
        "backhaul.terrestrial_delay_s": pick(0.01, 0.01, 0.03, 0.06),
        "faults.outages": outages,
        "faults.link_uptime_s": pick(np.inf, 20 * slot_s),
        "satellite.handover": pick("cold", "prefetched"),
    }
    return scenario.updated(changes), pick(None, PlacesByName)


@pytest.mark.filterwarnings("ignore::simstn.SimstnWarning")
@pytest.mark.parametrize(
    "seed", [1, 3, 5, 7, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 32))]
)
def test_any_model_with_its_controllers_anywhere_passes_the_audit(seed):
    scenario, cache = random_control(seed)
    trace = simstn.run(scenario, cache=cache)
    assert audit(trace).mismatches == []
    nodes = trace.nodes()
    assert (nodes.loc[nodes["power_w"] > 0, "planned_by"] != "").all()
    slots = trace.slots().query("served > 0")
    assert slots["ready_s"].between(0, scenario.time.transmit_delay_s + 1e-9).all()
    if seed % 2:
        assert trace.explain(5).groups["cost"].sum() == pytest.approx(trace.slots()["cost"][5])


@pytest.fixture(scope="module")
def drone(tmp_path_factory):
    tier = {"count": 1, "height_m": 100.0, "channel": "air-to-ground", "circuit_power_w": 1.0}
    changes = {"tiers.drone": tier | {"mobility": "random-waypoint"}, "satellite.count": 0}
    changes |= {"users.mobility": "random-waypoint", "base_stations.amplifier_efficiency": 0.5}
    output = tmp_path_factory.mktemp("drone") / "drone.h5"
    return quiet_run(support.QUICK | changes, output=output)


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("slots/station_ecef_m", "station_ecef_m does not follow"),
        ("slots/user_ecef_m", "user_ecef_m does not follow"),
        ("slots/region", "region does not follow"),
        ("slots/consumed_w", "consumed_w is"),
        ("network/ap_circuit_power_w", "ap_circuit_power_w does not follow"),
        ("network/node_tier", "node_tier does not follow"),
    ],
)
def test_the_audit_finds_an_altered_dataset(drone, path, words, tmp_path):
    drone.save(tmp_path / "altered.h5")
    with h5py.File(tmp_path / "altered.h5", "r+") as file:
        values = file[path][()]
        file[path][...] = values[::-1] if values.dtype.kind == "S" else values + 1
    assert words in " ".join(audit(simstn.open_trace(tmp_path / "altered.h5")).mismatches)


def test_the_maps_show_each_tier_and_follow_its_motion(drone):
    data = map_data(drone)
    assert data["ap_names"][3:] == ["base station 3", "drone 0"]
    first, last = (np.array(data["frames"][slot]["stations"]) for slot in (0, 7))
    assert np.hypot(*(last - first).T) == pytest.approx([0, 0, 0, 0, 7 * 1.4e-3], abs=1.5e-3)
    legend = figures.network_map(drone, 7, town=True).get_legend()
    assert [text.get_text() for text in legend.get_texts()][:2] == ["Base station", "Tier drone"]
    plt.close("all")
