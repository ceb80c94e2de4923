"""The example controllers that use queues, error variances and passes."""

import numpy as np
import pytest

import simstn
from simstn.analysis.audit import audit
from simstn.built_in.cache import priced
from tests import support

CONTROLLERS = support.ROOT / "controllers"
MODELS = support.ROOT / "models"
ROBUST = f"{CONTROLLERS}/robust_delivery.py:RobustDelivery"


def mean(traces, name):
    return np.mean([trace.summary()[name] for trace in traces])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("delivery", "beam_hopping.py:LongestQueue"),
        ("delivery", "beam_hopping.py:RoundRobin"),
        ("delivery", "robust_delivery.py:RobustDelivery"),
        ("cache", "carry_cache.py:CarryCache"),
    ],
)
def test_the_examples_hold_in_awkward_scenarios(kind, name):
    assert len(simstn.check_policy(**{"delivery": "mrt", kind: f"{CONTROLLERS}/{name}"})) == 25


def test_the_beams_go_to_the_longest_queues_and_users_wait_less_than_in_turn():
    scenario = simstn.Scenario.load(MODELS / "beam_hopping.toml").updated({"time.slots": 60})
    with simstn.Simulation(scenario) as simulation:
        views = list(iter(lambda: simulation.next_view("delivery"), None))
        longest = simulation.run()
    for view, centres_deg in zip(views, longest.read("slots/beam_center_deg"), strict=True):
        distance_deg = np.linalg.norm(view.user_positions_deg - centres_deg[0], axis=1)
        assert view.backlog[distance_deg.argmin()] == view.backlog.max()
    in_turn = simstn.run(scenario, delivery=f"{CONTROLLERS}/beam_hopping.py:RoundRobin")
    assert longest.summary()["latency_s"] < in_turn.summary()["latency_s"] / 1.5


@pytest.mark.slow
def test_the_robust_design_serves_more_for_less_than_a_fixed_margin():
    def runs(changes):
        fixed = {"radio.estimate_error_db": -14.0, "control.cache": "pac", "time.warmup_slots": 4}
        return [support.run(30, fixed | changes | {"seed": seed}) for seed in (101, 102, 103)]

    robust = runs({"control.delivery": ROBUST, "control.delivery_options.loss_w": 3.0})
    margin = runs({"control.margin_db": 2.0, "control.delivery_options.rounds": 1})
    assert mean(robust, "served_share") > mean(margin, "served_share")
    assert mean(robust, "cost") < mean(margin, "cost")


def test_the_robust_design_works_with_bands_and_as_a_local_policy():
    changes = {"radio.estimate_error_db": -20.0, "radio.subbands": 2, "control.cache": "none"}
    assert support.run(2, changes, delivery=ROBUST).summary()["served_share"] > 0.9
    assert audit(support.run(2, changes, delivery="none", local=ROBUST)).passed


@pytest.mark.slow
def test_satellites_carry_their_caches_from_city_to_city():
    scenario = simstn.Scenario.load(MODELS / "three_cities.toml")
    carried = simstn.run(scenario)
    by_number = simstn.run(scenario, cache="priced")
    assert carried.summary()["served_share"] == 1 and audit(carried).passed
    assert carried.summary()["fill_mbps"] < 0.9 * by_number.summary()["fill_mbps"]
    # A satellite that comes to a second city keeps most of what it had in the first.
    changes = carried.table("caches").query("slot > 200")
    assert (~changes["added"]).sum() < 0.5 * changes["added"].sum()


@support.rough
def test_priced_leaves_out_what_would_not_repay_its_fill_at_each_handover(monkeypatch):
    changes = {"time.slot_s": 30.0, "time.selection_period_slots": 1, "control.delivery": "zf"}
    changes |= {"content": {"items": 100, "head_share": 0.0}, "base_stations.count": 0}
    changes |= {"satellite": {"cache_share": 0.5, "backhaul_mbps": 400.0}, "users.town": 0}
    counting = support.run(60, changes, cache="priced").summary()
    monkeypatch.setattr(priced._Handovers, "refills_per_slot", lambda self, contents: 0.0)
    blind = support.run(60, changes, cache="priced").summary()
    assert counting["served_share"] >= blind["served_share"]
    assert counting["fill_mbps"] < blind["fill_mbps"] / 3
    assert counting["cost_with_fills"] < 0.9 * blind["cost_with_fills"]
