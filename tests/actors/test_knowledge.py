"""A view holds what messages could have told its controller, and no more."""

import copy
import pickle

import numpy as np
import pytest

import simstn
from simstn.analysis.audit import audit
from tests import support
from tests.support import Idle, Script

pytestmark = support.rough
NEIGHBOURS = {"backhaul.peer_price": 0.2, "control.cache": "pac"}
ONE_CONTENT = {"backhaul.peer_price": 0.2, "content.items": 1, "satellite.cache_share": 0.0}
ONE_CONTENT |= {"base_stations.cache_share": 1.0}
BETWEEN_STATIONS = {"link": ["base_station_0", "base_station_1"]}


def seen(view):
    """Return all that a delivery view shows, in a form that can be compared."""
    problem = view.problem()
    arrays = [view.requests, view.backlog, view.waiting_s, view.last_outcome, view.last_sinr]
    arrays += [problem.channel, problem.node_backhaul_mbps, problem.cached, problem.nearby]
    return [
        np.asarray(array).tobytes() for array in (*arrays, view.neighbours, view.error_variance)
    ]


def views_by_time(changes, outage=None):
    """Return what each call of a policy saw, by the time of the call and by its node."""
    calls = {}

    class Watching(Idle):
        def plan(self, view):
            calls[simulation.env.now, view.node] = seen(view)
            return super().plan(view)

    changes = NEIGHBOURS | changes | {"faults.outages": [outage] if outage else []}
    central = changes.get("control.delivery") or Watching
    local = Watching if central == "none" else None
    simulation = simstn.Simulation(support.scenario(5, changes), delivery=central, local=local)
    simulation.run()
    return calls


def first_difference_s(changes, element, start_s):
    """Return the time of the first view that a fault changes, or infinity if it changes none."""
    plain = views_by_time(changes)
    faulty = views_by_time(changes, element | {"start_s": start_s, "duration_s": 9})
    times_s = [
        time_s for (time_s, node), view in faulty.items() if plain.get((time_s, node)) != view
    ]
    return min(times_s, default=np.inf)


@pytest.mark.parametrize(
    ("changes", "element", "start_s", "first_slot"),
    [
        # The reports of slot 2 have left, and the controller has yet to plan.
        ({}, BETWEEN_STATIONS, 2.005, 3),
        ({}, BETWEEN_STATIONS, 1.99, 2),
        ({}, {"node": "base_station_0"}, 2.012, 3),
        # The origin is 10 ms or more from any node, which is longer than these plans take.
        ({"control.delivery": "none"}, {"node": "origin"}, 1.995, 3),
        ({"control.delivery": "none"}, {"node": "origin"}, 1.98, 2),
        ({"control.delivery": "none"}, {"link": ["origin", "gateway_0"]}, 2.0, 3),
        (
            {"control.location": "serving_0", "backhaul.control_relay": True},
            {"node": "origin"},
            2,
            3,
        ),
    ],
)
def test_a_view_changes_only_when_news_could_have_come(changes, element, start_s, first_slot):
    assert first_slot <= first_difference_s(changes, element, start_s) < first_slot + 0.1


def test_a_controller_that_gets_no_reports_learns_of_no_outage():
    changes = {"backhaul.loss_probability": 1.0}
    assert first_difference_s(changes, BETWEEN_STATIONS, 1.5) == np.inf


@pytest.mark.parametrize("seed", range(6))
def test_no_fault_shows_at_the_origin_sooner_than_the_ground_delay(seed):
    rng = np.random.default_rng(seed)
    changes = {"seed": seed, "satellite.count": 2}
    (satellite_ids,) = support.run(1, support.QUICK | changes).read("slots/satellite_id")
    elements = [{"node": f"satellite_{satellite_ids[0] + 1}"}, {"node": "base_station_2"}]
    elements += [{"link": ["serving_1", "gateway_0"]}, BETWEEN_STATIONS]
    start_s = 2 + rng.uniform(0, 0.02)
    assert first_difference_s(changes, elements[seed % 4], start_s) >= start_s + 0.01


def test_a_node_turns_to_the_origin_until_the_controller_hears_of_a_broken_link():
    class FromStationZero(Idle):
        def plan(self, view):
            plan = super().plan(view)
            plan.beamformers[:, view.problem().antenna_ap == 2] = 0.1
            return plan

    changes = ONE_CONTENT | {
        "faults.outages": [BETWEEN_STATIONS | {"start_s": 2.005, "duration_s": 1.5}]
    }
    trace = support.run(5, changes, delivery=FromStationZero(), cache=Script({2: [0]}))
    asked = trace.messages().query("kind == 'stream_request'").groupby("slot")["destination"]
    lender = "base_station_1"
    expected = [["origin"], [lender], [lender, "origin"], ["origin"], [lender]]
    assert asked.agg(list).tolist() == expected and audit(trace).passed


def test_the_origin_replaces_a_failed_fill_only_when_it_could_have_heard():
    changes = ONE_CONTENT | {
        "faults.outages": [BETWEEN_STATIONS | {"start_s": 2.025, "duration_s": 9}]
    }
    changes |= {"time.cache_period_slots": 2}
    trace = support.run(3, changes, delivery=Idle(), cache=Script({2: [0]}, {1: [0]}))
    failed, replacement = trace.messages().query("kind == 'fill' and slot == 2").itertuples()
    assert (failed.outcome, replacement.source) == ("outage", "origin")
    # The fill of 4 Mbit passes the link of 20 Mbit/s, and word of its failure takes 10 ms.
    assert replacement.sent_s - failed.sent_s == pytest.approx(4 / 20 + 0.01)


@pytest.mark.parametrize("location", ["origin", "serving_0"])
def test_the_queues_are_those_of_the_table_of_requests(location):
    class EveryThirdSlot(Idle):
        def plan(self, view):
            idle = super().plan(view)
            solution = view.solve(view.problem(), effort=0)
            busy = simstn.DeliveryPlan(view.beam_centers_deg, solution.beamformers)
            return idle if view.slot % 3 else busy

    changes = {"requests": {"arrivals": "poisson", "rate_per_s": 0.6, "patience_s": 4.0}}
    policy = EveryThirdSlot()
    trace = support.run(12, changes | {"control.location": location}, delivery=policy, cache="none")
    requests = trace.requests()
    served_s = requests["arrival_s"] + requests["latency_s"] - 1.1  # the start of that slot
    last_s = served_s.fillna(requests["arrival_s"] + 4) + 1e-6
    for view in policy.views:
        waiting = requests[(requests["arrival_s"] <= view.time_s) & (view.time_s <= last_s)]
        by_user = (view.time_s - waiting["arrival_s"]).groupby(waiting["user"])
        assert view.backlog.tolist() == by_user.size().reindex(range(12), fill_value=0).tolist()
        assert view.waiting_s == pytest.approx(by_user.max().reindex(range(12), fill_value=0))
    assert max(view.backlog.max() for view in policy.views) >= 4


def test_a_queue_is_known_only_from_a_report_and_adds_to_its_size():
    poisson = {"requests.arrivals": "poisson", "base_stations.count": 0, "control.cache": "none"}
    policy = Idle()
    trace = support.run(8, poisson | {"backhaul.loss_probability": 0.4}, delivery=policy)
    reports = trace.messages().query("kind == 'report'").set_index("slot")
    asking = (trace.read("slots/request") >= 0).sum(axis=1)
    # Each user who asks has a coefficient, a request and a queue, of 8 bytes each.
    assert reports["size_bytes"].tolist() == (32 + 24 * asking).tolist()
    known = [int((view.backlog > 0).sum()) for view in policy.views]
    assert known == (asking * (reports["outcome"] == "arrived")).tolist()
    assert set(reports["outcome"]) == {"arrived", "lost"}


def test_without_queues_or_errors_the_view_says_so():
    (view,) = support.delivery_views(1)
    assert view.backlog.tolist() == [1] * 12 and not view.waiting_s.any()
    assert view.error_variance.shape == (12, 24) and not view.error_variance.any()


@pytest.mark.parametrize(
    "changes",
    [
        {"radio.estimate_error_db": -15.0},
        {"radio.estimate_error_db": -15.0, "satellite.feed_spacing_wavelengths": 0.5},
        {"radio.estimate_error_db": -20.0, "radio.phase_error_deg": 20.0},
        {"radio.ageing": True, "users.speed_m_per_s": 0.1},
    ],
)
def test_the_error_variance_is_that_of_the_reported_channels(changes):
    policy = Idle()
    changes = changes | {"users.town": 40, "satellite.half_angle_deg": 3.0, "users.remote": 20}
    trace = support.run(25, changes, delivery=policy, cache="none")
    reported = np.array([view.problem().channel for view in policy.views])
    variance = np.array([view.error_variance for view in policy.views])
    ratio = abs(reported - trace.read("slots/channel")) ** 2 / variance
    assert ratio[..., 16:].mean() == pytest.approx(1, rel=0.06)
    # With ageing, each user keeps its heading, so there are only 60 samples for the satellite.
    assert ratio[..., :16].mean() == pytest.approx(
        1, rel=0.25 if "radio.ageing" in changes else 0.1
    )


def test_a_cache_view_with_passes_can_be_copied_and_pickled():
    with simstn.Simulation(support.scenario(2, {"time.slot_s": 30.0})) as simulation:
        view = simulation.next_view("cache")
    for twin in (copy.deepcopy(view), pickle.loads(pickle.dumps(view))):
        assert len(twin.passes) > 2 and twin.passes.equals(view.passes)
