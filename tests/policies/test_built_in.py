import numpy as np
import pymap3d
import pytest

import simstn
from simstn.analysis.audit import audit
from simstn.analysis.traces.replay import CacheReplay
from simstn.built_in.channels.paper import LogDistance
from simstn.built_in.channels.tr38811 import NonTerrestrial
from simstn.built_in.channels.tr38901 import UrbanMacro
from simstn.optim.steering import whales
from simstn.optim.steering.descent import BeamDescent
from simstn.plugins.built_in_names import SCHEMES
from simstn.world.scoring import details_of
from tests import support


def first_view(changes=None):
    return support.delivery_views(1, changes)[0]


def held_in(trace, slot):
    return CacheReplay(trace).at(slot, trace.read("slots/satellite_id")[slot])


@pytest.mark.parametrize(
    ("delivery", "cache"),
    [
        ("paper", "paper"),
        ("priced", "priced"),
        ("ucd", "ucd"),
        ("fbd", "lru"),
        ("zf", "lfu"),
        ("mrt", "fbd"),
    ],
)
@pytest.mark.slow
def test_built_in_policies_hold_on_awkward_slots(delivery, cache):
    assert len(simstn.check_policy(delivery=delivery, cache=cache)) == 25


@pytest.mark.slow
def test_all_schemes_meet_the_same_world():
    traces = [support.run(12, {"control.scheme": name, "control.effort": 0.1}) for name in SCHEMES]
    for trace in traces:
        assert audit(trace).passed
        assert np.array_equal(trace.read("slots/request"), traces[0].read("slots/request"))
        assert np.array_equal(
            trace.read("slots/channel")[..., 16:], traces[0].read("slots/channel")[..., 16:]
        )
    _, pac, fbd, ucd, _ = traces
    satellite, *stations = held_in(pac, 5)
    assert stations == [stations[0]] * 4 and set() < stations[0] < satellite < {0, 1, 2}
    assert (ucd.read("slots/user_group") == np.arange(12)).all()
    assert held_in(ucd, 5) == held_in(ucd, 11)
    below_deg = np.column_stack(
        pymap3d.ecef2geodetic(*fbd.read("slots/satellite_ecef_m")[:, 0].T)[:2]
    )
    assert fbd.read("slots/beam_center_deg")[:, 1] == pytest.approx(below_deg)


def test_lru_and_lfu_follow_their_definitions():
    changes = support.QUICK | {"users.town": 1, "users.remote": 0, "control.history_slots": 10}
    lru, lfu = (support.run(35, changes, cache=name) for name in ("lru", "lfu"))
    asked = lru.read("slots/request")[:30, 0].tolist()
    assert held_in(lru, 34)[0] == set(list(dict.fromkeys(asked[::-1]))[:2])
    counts = np.bincount(asked, minlength=10)
    assert sorted(counts[list(held_in(lfu, 34)[0])]) == sorted(counts)[-2:]


def test_whales_find_a_lone_user_and_never_do_worse():
    view = first_view(
        {"users.town": 0, "users.remote": 1, "satellite.beams": 1, "base_stations.count": 0}
    )
    astray = view.user_positions_deg + 1.5
    plan = simstn.DeliveryPlan(astray, view.solve(view.problem(astray)).beamformers)
    found = simstn.steer_beams(view, plan, np.random.default_rng(0))
    assert found == pytest.approx(view.user_positions_deg, abs=0.02)

    view = first_view()
    plan = simstn.DeliveryPlan(view.beam_centers_deg, view.solve(view.problem()).beamformers)
    for seed in range(5):
        moved = simstn.steer_beams(view, plan, np.random.default_rng(seed))
        after = view.score(simstn.DeliveryPlan(moved, plan.beamformers))
        assert after.served.all()
        assert np.log1p(after.sinr).sum() >= np.log1p(view.score(plan).sinr).sum() - 1e-6


@pytest.mark.parametrize(
    ("r1", "r2", "p1", "p2", "expected"),
    [
        (0.75, 0.6, 0.7, 0.0, 1 + 2 * np.exp(0.5) * np.cos(np.pi)),  # [22], r3 = 0.5
        (0.3, 0.0, 0.2, 0.9, 0.5 + 1.9640276 * abs(0.6 * 0.5 - 3)),  # [25], around whale 1
        (0.3, 0.6, 0.2, 0.5, 1 - 0.3928055 * abs(0.6 * 1 - 3)),  # [21]
        (0.625, 0.6, 0.2, 0.95, 3 + 1 / (2.5 * np.pi)),  # [24], r4 = 2.5 pi
    ],
)
def test_each_of_the_four_moves(r1, r2, p1, p2, expected):
    draws = np.tile([r1, r2, p1, p2], (10, 2, 1))
    pod = whales.Population(np.array([[3.0], [0.5]]), np.array([1.0]), draws, 100.0, 1.0, None)
    whales._move_whale(pod, draws[0, 0], pod.whales[0], 1.9640276)
    assert pod.whales[0, 0] == pytest.approx(expected)


def test_rounds_are_recorded_and_the_best_is_kept():
    options = {
        "control.delivery_options": {"rounds": 4, "random_start": 1},
        "satellite.steering_km": 100.0,
    }
    trace = support.run(3, options)
    rounds = trace.table("rounds")
    assert rounds["round"].tolist() == [1, 2, 3, 4] * 3
    assert trace.read("slots/cost") == pytest.approx(rounds.groupby("slot")["cost"].min())
    assert trace.attributes["delivery_parameters"]["rounds"] == 4


def test_the_priced_gradient_is_the_slope_of_the_least_power():
    view = first_view({"seed": 2})
    problem, area = view.problem(), view.area
    solution = view.solve(problem)
    descent = BeamDescent(
        problem, details_of(solution).streams, solution.served, view.channels, area
    )
    offsets_deg = area.offsets_deg(view.beam_centers_deg).ravel() + 0.2
    gradient = descent._evaluate(offsets_deg)[1]
    ends = [
        [descent._evaluate(offsets_deg + step * side)[0] for side in (1, -1)]
        for step in 0.05 * np.eye(4)
    ]
    assert np.abs(gradient).max() > 0.02
    assert gradient == pytest.approx(-np.diff(ends).ravel() / 0.1, abs=0.1 * np.abs(gradient).max())


@pytest.mark.slow
def test_priced_beats_paper():
    changes = {
        "satellite.cache_share": 0.3,
        "base_stations.cache_share": 0.3,
        "time.warmup_slots": 30,
        "seed": 77,
        "control.effort": 0.1,
    }
    paper, priced = (
        support.run(80, changes | {"control.scheme": name}).summary()
        for name in ("paper", "priced")
    )
    assert priced["served_share"] >= paper["served_share"]
    assert priced["cost"] < 0.95 * paper["cost"]
    assert priced["fill_mbps"] < 0.5 * paper["fill_mbps"]


def test_priced_follows_a_jump_in_popularity():
    changes = support.QUICK | {
        "content.shuffle_period_slots": 60,
        "content.head_request_share": 0.9,
    }
    changes |= {"content.items": 20, "seed": 2, "content.head_share": 0.1}
    trace = support.run(80, changes, cache="priced")
    requests = trace.read("slots/request")
    before, after = (
        set(np.bincount(part.ravel()).argsort()[-2:]) for part in (requests[:60], requests[60:])
    )
    assert not before & after
    old, new = (held_in(trace, slot)[0] for slot in (59, 79))  # on the satellite
    assert before <= old and not after <= old
    assert after <= new


@support.rough
def test_priced_fills_the_cache_of_a_node_without_backhaul_to_spare():
    changes = {
        "satellite.backhaul_mbps": 4.0,
        "base_stations.backhaul_mbps": 4.0,
        "control.effort": 0.1,
    }
    served = {
        name: support.run(40, changes, cache=name).summary()["served_share"]
        for name in ("none", "priced")
    }
    assert served["priced"] > served["none"]


@pytest.mark.parametrize("switch", ["shadowing", "fading"])
@pytest.mark.parametrize("model", [NonTerrestrial, UrbanMacro])
def test_a_switch_without_an_automatic_setting_refuses_none(model, switch):
    with pytest.raises(simstn.InputError, match=f"{switch} = None: it must be one of true, false"):
        model(**{switch: None})


def test_the_papers_ground_channel_forgets_its_gain_between_runs():
    channel = LogDistance()
    for loss_db in (140.0, 150.0):  # The distances are the same in both runs.
        changes = support.QUICK | {"radio.path_loss_db": loss_db}
        reused = support.run(2, changes, terrestrial_channel=channel)
        assert support.same_slots(reused, support.run(2, changes))
