import re
import warnings

import numpy as np
import pytest

import simstn
from simstn.actors.network.cache import Cache
from simstn.actors.network.lateness_warning import LatenessWarning
from simstn.actors.packets import Stream
from simstn.actors.timeline import Timeline
from simstn.analysis.audit import audit
from simstn.scenario.advice import scenario_warnings
from simstn.trace.schema import NodeState
from simstn.world import geometry
from simstn.world.room import Room
from tests import support
from tests.support import QUICK


class BothSend:
    """One beam and the base station send the only group."""

    def plan(self, view):
        return simstn.DeliveryPlan(view.beam_centers_deg, np.full((1, 2), 0.1))


class StationHolds:
    def place(self, view):
        return {1: [0]}


TINY = {
    "users": {"town": 1, "remote": 0, "town_radius_km": 0.0},
    "satellite": {"beams": 1, "feeds": 1, "cache_share": 0.0},
    "base_stations": {"count": 1, "antennas": 1, "cache_share": 1.0},
    "content.items": 1,
}


def test_one_slots_whole_message_sequence():
    trace = support.run(1, TINY, delivery=BothSend(), cache=StationHolds())
    satellite = f"satellite_{trace.read('slots/satellite_id')[0, 0]}"
    range_m = geometry.length(
        trace.read("slots/satellite_ecef_m")[0, 0] - trace.read("network/gateway_ecef_m")[0]
    )

    def near(size):  # 2 Mbit/s, then 10 ms
        return size * 8 / 2e6 + 0.01

    def far(size):  # and two trunk links of 1000 Mbit/s, and the way up
        return near(size) + 2 * size * 8 / 1e9 + range_m / 299_792_458

    planned = far(40)
    fill_asked, fill_sent = near(33), 2 * near(33)
    near_plan, far_plan = planned + near(48), planned + far(56)
    near_stream, far_stream = near_plan + near(36), far_plan + far(36)
    # The fill has all 20 Mbit/s until the stream takes 4 of them.
    filled = near_stream + (4 - 20 * (near_stream - fill_sent)) / 16 + 0.01
    station = "base_station_0"
    expected = [
        ("report", satellite, "origin", 40, 0, far(40)),
        ("report", station, "origin", 48, 0, near(48)),
        ("placement", "origin", station, 33, 0, fill_asked),
        ("fill_request", station, "origin", 33, fill_asked, fill_sent),
        ("plan", "origin", satellite, 56, planned, far_plan),
        ("plan", "origin", station, 48, planned, near_plan),
        ("fill", "origin", station, 500_000, fill_sent, filled),
        ("stream_request", station, "origin", 36, near_plan, near_stream),
        ("stream_request", satellite, "origin", 36, far_plan, far_stream),
        ("stream", "origin", station, 500_000, near_stream, near_stream + 0.01),
        ("stream", "origin", satellite, 500_000, far_stream, far_stream + far(0)),
    ]
    found = trace.messages()[["kind", "source", "destination", "size_bytes", "sent_s", "arrived_s"]]
    assert [tuple(row) for row in found.to_numpy()] == [
        pytest.approx(row, abs=1e-9) for row in expected
    ]
    assert trace.read("slots/backhaul_mbps").tolist() == [8]


@support.rough
def test_a_fill_takes_hold_at_the_first_slot_after_it_has_arrived():
    # 4 Mbit at the 1.5 Mbit/s that the stream leaves, less a head start: 2.6 s.
    trace = support.run(
        5, TINY | {"base_stations.backhaul_mbps": 5.5}, delivery=BothSend(), cache=StationHolds()
    )
    assert trace.read("slots/group_cached")[:, 0, 1].tolist() == [False, False, False, True, True]
    assert trace.read("slots/backhaul_mbps").tolist() == [8, 8, 8, 4, 4]


def test_an_old_content_stays_until_its_replacement_has_arrived():
    cache = Cache(Room(np.ones(10), 2, by_size=False), range(10))
    assert cache.want(frozenset({1, 2})) == [1, 2]
    cache.receive(1), cache.receive(2)
    assert (cache.held, cache.commit(0)) == (set(), ([], [1, 2]))
    assert cache.want(frozenset({3, 4})) == [3, 4]
    cache.receive(4), cache.receive(9)
    assert cache.commit(0) == ([2], [4])
    cache.want(frozenset())
    assert cache.commit(0) == ([1, 4], [])


def test_with_defaults_a_slot_equals_the_static_model(default_trace):
    messages = default_trace.messages()
    assert set(messages["outcome"]) == {"arrived"}
    planned = default_trace.table("rounds").groupby("slot")["cost"].min()
    assert default_trace.read("slots/cost") == pytest.approx(planned, rel=1e-9)
    assert default_trace.requests()["latency_s"].to_numpy() == pytest.approx(1.1)


@pytest.mark.parametrize(
    ("changes", "reason", "words"),
    [
        ({"control.planning_s": 0.2}, "late", "Nobody.*planning_s = 0.2.*transmit_delay_s = 0.1"),
        ({"control.planning_s": 0.079}, "late", "Only cached.*no stream.*Try .* = 0.219"),
        ({"backhaul.terrestrial_delay_s": 0.03}, "late", "Only cached.*terrestrial_delay_s = 0.03"),
        ({"backhaul.terrestrial_delay_s": 0.05}, "not_reported", "Nobody.*report_deadline_s"),
        (
            {"backhaul.control_mbps": 0.02},
            "not_reported",
            "reports.*deadline_s = 0.05.*control_mbps",
        ),
        ({"control.planning_s": 0.0599}, "late", "streams of a base.*transmit_delay_s.*planning_s"),
    ],
)
def test_a_timeline_that_cannot_work_is_warned_of_once(changes, reason, words):
    with pytest.warns(simstn.SimstnWarning, match=words) as caught:
        trace = support.run(4, changes | {"control.cache": "none", "control.effort": 0.0})
    assert (trace.summary()["unserved"], trace.summary()["cost"], len(caught)) == (
        {reason: 24},
        0,
        1,
    )
    assert audit(trace).passed


@pytest.mark.parametrize("key", ["control.planning_s", "backhaul.terrestrial_delay_s"])
def test_the_timeline_that_a_warning_suggests_works(key):
    (doubt,) = scenario_warnings(support.scenario(3, {key: 0.2}))
    deadline_s, transmit_s = re.search(r"Try (?:(.*), with )?.* = (.*)\.", doubt).groups("0.05")
    times = {"report_deadline_s": float(deadline_s), "transmit_delay_s": float(transmit_s)}
    changes = {key: 0.2, "time": times, "control.effort": 0.0}
    assert support.run(3, changes).summary()["served_share"] == 1


def test_a_route_too_long_for_the_timeline_is_warned_of():
    with pytest.warns(simstn.SimstnWarning, match="of a satellite keep arriving after time"):
        support.run(3, QUICK | {"gateways.sites_deg": [[30.0, 135.0]]})


def test_with_every_message_lost_nobody_is_reported():
    summary = support.run(4, QUICK | {"backhaul.loss_probability": 1.0}, cache="none").summary()
    assert (summary["unserved"], summary["cost"]) == ({"not_reported": 24}, 0)


def test_cached_contents_need_only_the_plan():
    changes = {"satellite.cache_share": 1.0, "base_stations.cache_share": 1.0}
    changes |= {"control.scheme": "pac", "backhaul.terrestrial_delay_s": 0.03}
    with pytest.warns(simstn.SimstnWarning, match="Only cached contents"):
        assert support.run(8, changes).summary()["served_share"] == 1


class LookAway:
    def plan(self, view):
        return simstn.DeliveryPlan(view.beam_centers_deg + 15, np.zeros((1, 16)))


@pytest.mark.parametrize(("spare_db", "reason"), [(0.05, "not_planned"), (-0.05, "out_of_reach")])
@pytest.mark.parametrize("limit", ["power_dbm", "beam_power_dbm"])
def test_out_of_reach_holds_for_any_pointing(spare_db, reason, limit):
    lone = {"users.town": 0, "users.remote": 1, "base_stations.count": 0, "control.cache": "none"}
    both_w = support.run(1, lone | {"control.rho": 0.0}).summary()["power_w"]  # from both beams
    allowed_dbm = 10 * np.log10(both_w / (1 if limit == "power_dbm" else 2)) + 30 + spare_db
    trace = support.run(1, lone | {f"satellite.{limit}": allowed_dbm}, delivery=LookAway())
    assert trace.summary()["unserved"] == {reason: 1}
    assert audit(trace).passed


def test_without_a_satellite_the_base_stations_carry_on():
    trace = support.run(4, {"constellation.min_elevation_deg": 89.9})
    assert (trace.read("slots/satellite_id") == -1).all()
    assert (trace.read("slots/node_state")[:, 0] == NodeState.NONE_IN_VIEW).all()
    assert trace.read("slots/served").mean(axis=0).tolist() == [1] * 9 + [0] * 3
    assert trace.summary()["unserved"] == {"no_satellite": 6}
    assert audit(trace).passed


@pytest.mark.parametrize("period", [10, 1000])  # at a period's start, and when a satellite sets
@pytest.mark.filterwarnings("ignore:.*stand lower")
@pytest.mark.slow
def test_each_satellite_has_its_own_cache_which_a_prefetch_fills(period):
    changes = QUICK | {
        "time.slot_s": 20.0,
        "time.cache_period_slots": period,
        "time.warmup_slots": 0,
        "control.history_slots": 1000,
    }
    for handover, ready in (("prefetched", True), ("cold", False)):
        trace = support.run(25, changes | {"satellite.handover": handover})
        first = trace.table("handovers").iloc[0]
        caches = trace.table("caches").query(f"name == 'satellite_{first['to_id']}'")
        assert caches["slot"].tolist() == [first["slot"] + (not ready)] * 2
        assert (first["slot"] % period == 0) == (period == 10)
        assert trace.summary()["handover_fill_mbit"] >= 2 * 4 * 20
        assert audit(trace).passed


def test_several_satellites_serve_at_once():
    trace = support.run(4, {"satellite.count": 2, "users.remote": 6, "control.effort": 0.1})
    assert trace.read("network/ap_node").tolist() == [0, 0, 1, 1, 2, 3, 4, 5]
    assert trace.read("slots/beam_center_deg").shape == (4, 4, 2)
    sending = trace.read("slots/group_sent").any(axis=(0, 1))
    assert sending[:2].any() and sending[2:4].any()
    assert audit(trace).passed


@pytest.mark.parametrize("slot_s", [0.1, 0.03, 0.3])
def test_slots_shorter_than_their_planning_overlap_safely(slot_s):
    trace = support.run(25, {"time.slot_s": slot_s, "control.effort": 0.0, "control.cache": "pac"})
    assert trace.summary()["served_share"] == 1
    assert trace.read("slots/time_s") == pytest.approx(np.arange(25) * slot_s)
    assert audit(trace).passed


def test_queued_requests_are_tried_oldest_first_until_patience_ends():
    changes = {"requests": {"arrivals": "poisson", "rate_per_s": 1.5, "patience_s": 2.5}}
    trace = support.run(30, QUICK | changes | {"constellation.min_elevation_deg": 89.9})
    requests = trace.requests()
    served = requests.query("outcome == 'served'")
    assert served["latency_s"].between(1.1, 2.5 + 1.1).all()
    assert (
        served.assign(end_s=served["arrival_s"] + served["latency_s"])
        .groupby("user")["end_s"]
        .diff()
        .dropna()
        > 0.99
    ).all()
    assert requests["attempts"].sum() == (trace.read("slots/request") >= 0).sum()
    assert requests["attempts"].max() == 3
    assert {"expired", "no_satellite"} <= set(requests["reason"])


@pytest.mark.filterwarnings("ignore:.*stand lower")
def test_a_prefetch_without_a_route_is_made_up_for_at_the_handover():
    changes = {"time.slot_s": 60.0, "time.warmup_slots": 0, "backhaul.inter_satellite_links": False}
    trace = support.run(10, QUICK | changes)
    assert "no_route" in set(trace.messages().query("kind == 'placement'")["outcome"])
    handover = trace.table("handovers").iloc[-1]
    caches = trace.table("caches").query(f"name == 'satellite_{handover['to_id']}'")
    assert caches["slot"].tolist() == [handover["slot"] + 1] * 2


@pytest.mark.parametrize(("slots", "warmup", "handovers"), [(10, 0, 0), (11, 10, 1)])
def test_a_prefetch_is_counted_with_its_handover(slots, warmup, handovers):
    summary = support.run(
        slots, QUICK | {"time.slot_s": 10.0, "time.warmup_slots": warmup}
    ).summary()
    assert (summary["handovers"], summary["handover_fill_mbit"]) == (handovers, 80 * handovers)


def test_on_slot_counts_the_slots_done():
    done = []
    simstn.Simulation(support.scenario(3, QUICK)).run(on_slot=done.append)
    assert done == [1, 2, 3]


def test_the_first_satellite_of_a_shell_can_serve():
    under_it = {"area": {"latitude_deg": 0.0, "longitude_deg": -100.0}}
    trace = support.run(1, QUICK | under_it)
    assert trace.read("slots/satellite_id").tolist() == [[1]]
    assert trace.read("slots/group_sent")[..., :2].any()


def test_unicast_leaves_the_groups_of_idle_users_empty():
    class ByUser:
        def plan(self, view):
            return simstn.DeliveryPlan(view.beam_centers_deg, np.zeros((12, 24)), np.arange(12))

    changes = {"requests.arrivals": "poisson", "time.warmup_slots": 0}
    trace = support.run(3, changes, delivery=ByUser(), cache=support.Script({0: [9]}))
    assert np.array_equal(
        trace.read("slots/group_cached")[2, :, 0], trace.read("slots/request")[2] == 9
    )


@pytest.mark.parametrize(("late_slots", "warned"), [([0, 1, 3, 4], False), ([0, 2, 3, 4], True)])
def test_it_takes_three_late_slots_in_a_row_to_be_warned(late_slots, warned):
    scenario = support.scenario(9)
    timeline = Timeline(scenario.time)
    lateness_warning = LatenessWarning(timeline, scenario)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for slot in range(5):
            timeline.env.run(slot + (0.2 if slot in late_slots else 0.05))
            lateness_warning.check_arrival(Stream("base_station_0", slot, 1, 0, 1))
    assert len(caught) == warned
