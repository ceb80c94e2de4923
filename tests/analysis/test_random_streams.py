"""Random combinations of the air interface with all else, which are audited and explained."""

import numpy as np
import pytest

import simstn
from simstn.analysis.audit import audit
from simstn.analysis.report.map_data import map_data
from tests import support
from tests.analysis.stream_policies import Lossy, Medley
from tests.analysis.test_audit import random_changes

SLOTS = 6
CHOICES = {
    "radio.cooperation": ["all", "tier", "stations", "none"],
    "radio.subbands": [1, 1, 2, 3],
    "satellite.carrier_ghz": [None, None, 2.0, 20.0],
    "radio.link": ["shannon", "dvb-s2x", "nr"],
    "radio.link_options": [{}, {"gap_db": 1.5, "roll_off": 0.2}],
    "tiers": [{}, {"small": {"count": 2, "radius_km": 0.5, "eviction": "lru"}}],
    "base_stations.circuit_power_w": [0.0, 0.5],
    "control.margin_db": [0.0, 1.0],
}


def random_run(seed):
    """Return a scenario, and the plug-ins to run it with."""
    rng = np.random.default_rng([seed, 1])
    changes = random_changes(seed) | {"users.town": 3, "users.remote": 2, "control.effort": 0.0}
    if seed % 2:  # Most of the rough runs serve few users, so half of them are made milder.
        changes |= {"time.slot_s": 1.0, "backhaul.loss_probability": 0.03, "requests": {}}
        changes |= {"faults": {}, "constellation.min_elevation_deg": 25.0}
    changes |= {key: values[rng.integers(len(values))] for key, values in CHOICES.items()}
    plug_ins = {"delivery": Medley()}
    if rng.random() < 0.25:
        plug_ins["link"] = Lossy()
        changes["radio.link_options"] = {}
    return support.scenario(SLOTS, changes), plug_ins


def check_run(trace):
    assert audit(trace).mismatches == []
    slots = trace.slots()
    by_node = trace.nodes().groupby("slot")[["backhaul_mbps", "peer_mbps", "consumed_w"]].sum()
    assert np.allclose(by_node, slots[by_node.columns])
    assert (slots["ready_s"].dropna() <= trace.scenario.time.transmit_delay_s + 1e-9).all()

    users = trace.users()
    if trace.attributes["link"] == "shannon":
        assert (users["rate_mbps"] >= users["delivered_mbps"] * (1 - 1e-5)).all()
    decodes = trace.table("decodes")
    received = decodes[decodes["decoded"]].groupby(["slot", "user"])["own_mbps"].sum()
    served = users[users["served"]].set_index(["slot", "user"])
    assert (received[served.index] >= served["delivered_mbps"] * (1 - 1e-5)).all()

    for slot in range(1, len(trace), 3):
        explanation = trace.explain(slot)
        assert (
            str(explanation).count("is unserved") == slots["requests"][slot] - slots["served"][slot]
        )
        assert explanation.groups["backhaul_mbps"].sum() == pytest.approx(
            slots["backhaul_mbps"][slot]
        )
        if trace.scenario.trace.channels:
            assert explanation.groups["cost"].sum() == pytest.approx(slots["cost"][slot])
    for frame in map_data(trace)["frames"]:
        is_served = [outcome == simstn.Outcome.SERVED for outcome in frame["outcomes"]]
        assert list(map(bool, frame["serving"])) == is_served


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore::simstn.SimstnWarning")
@pytest.mark.slow
def test_any_run_with_streams_passes_the_audit_and_is_explained(seed):
    scenario, plug_ins = random_run(seed)
    with simstn.Simulation(scenario, **plug_ins) as simulation:
        cut_short = simulation.run(until=3 * scenario.time.slot_s + 0.04)
        assert audit(cut_short).mismatches == []
        check_run(simulation.run())
