"""The delivery controller on a node, and nodes that plan for themselves."""

import shutil

import h5py
import numpy as np
import pytest

import simstn
from simstn.analysis.audit import audit
from tests import support

pytestmark = support.rough
LIGHT_M_PER_S = 299_792_458
FULL_CACHES = {
    "satellite": {"cache_share": 1.0, "backhaul_mbps": 1000.0},
    "base_stations": {"cache_share": 1.0, "backhaul_mbps": 1000.0},
    "control.cache": "pac",
    "control.delivery": "paper",
    "time.warmup_slots": 0,
}
# Messages take no time to send, so only the propagation is left.
QUICK_LINKS = {"backhaul.control_mbps": 1e9, "backhaul.trunk_mbps": 1e9}
DISTRIBUTED = {"control.delivery": "none", "control.local": "zf", "control.cache": "none"}


def outage(node, start_s, duration_s=np.inf):
    return {"faults.outages": [{"node": node, "start_s": start_s, "duration_s": duration_s}]}


def delays_s(trace, kind, slot):
    """Return the delay of each node's message of one kind, in the order of the nodes."""
    rows = trace.messages().query("kind == @kind and slot == @slot")
    by_node = rows.set_index("source" if kind == "report" else "destination")
    names = trace.nodes().query("slot == @slot")["name"]
    return (by_node["arrived_s"] - by_node["sent_s"])[names].to_numpy()


def positions_m(trace, slot):
    satellites_m = trace.read("slots/satellite_ecef_m")[slot]
    return np.concatenate([satellites_m, trace.read("network/base_station_ecef_m")])


def planners(trace):
    return trace.nodes().pivot(index="slot", columns="node", values="planned_by")


class Recording:
    """Zero forcing that keeps its views in the class, where each node's copy adds to them."""

    views = None

    def plan(self, view):
        type(self).views.append(view)
        weights = simstn.toolkit.linear_beamformers(
            view.problem(view.kmeans_deg), zero_forcing=True
        )
        return simstn.DeliveryPlan(view.kmeans_deg, weights)


@pytest.fixture
def views(monkeypatch):
    monkeypatch.setattr(Recording, "views", [])
    return Recording.views


@pytest.mark.parametrize("kind", ["report", "plan"])
@pytest.mark.parametrize(
    "case", ["gateway", "relay", "fibre", "origin"], ids=lambda case: f"through the {case}"
)
def test_messages_to_a_host_take_the_delay_of_their_route(case, kind):
    changes = {
        "gateway": {"control.location": "serving_0"},
        "relay": {"control.location": "serving_0", "backhaul.control_relay": True},
        "fibre": {"control.location": "base_station_0", "backhaul.peer_price": 0.5},
        "origin": {"control.location": "base_station_0"},
    }[case]
    trace = support.run(2, support.QUICK | QUICK_LINKS | changes)
    nodes_m = positions_m(trace, 1)
    feeder_s = np.linalg.norm(nodes_m[0] - trace.read("network/gateway_ecef_m")[0]) / LIGHT_M_PER_S
    from_satellite_m = np.linalg.norm(nodes_m - nodes_m[0], axis=1)
    from_station_m = np.linalg.norm(nodes_m - nodes_m[1], axis=1)
    expected_s = {
        "gateway": [0, *[0.02 + feeder_s] * 4],
        "relay": from_satellite_m / LIGHT_M_PER_S,
        "fibre": [0.02 + feeder_s, 0, *(0.001 + from_station_m[2:] / 2e8)],
        "origin": [0.02 + feeder_s, 0, 0.02, 0.02, 0.02],
    }[case]
    assert delays_s(trace, kind, 1) == pytest.approx(expected_s, abs=1e-9)
    assert audit(trace).passed


def test_two_satellites_reach_each_other_over_the_mesh_without_any_gateway():
    changes = {"satellite.count": 2, "base_stations.count": 0, "control.location": "serving_0"}
    changes |= {"gateways.min_elevation_deg": 90.0, "time.report_deadline_s": 0.5}
    trace = support.run(1, support.QUICK | QUICK_LINKS | changes | {"time.transmit_delay_s": 0.9})
    report = trace.messages().query("kind == 'report' and source != destination").iloc[0]
    first_m, second_m = trace.read("slots/satellite_ecef_m")[0]
    assert report["arrived_s"] >= np.linalg.norm(first_m - second_m) / LIGHT_M_PER_S
    assert trace.nodes()["state"].tolist() == ["cache_only"] * 2


@pytest.mark.parametrize("cached", [True, False])
@pytest.mark.parametrize("control", ["origin", "on board", "local"])
def test_ready_s_counts_the_crossings_of_the_route(control, cached):
    changes = {
        "origin": {},
        "on board": {"control.location": "serving_0"},
        "local": {"control.delivery": "none", "control.local": "paper"},
    }[control]
    changes |= {"base_stations.count": 0, "control.planning_s": 0.004, "users.remote": 0}
    changes |= {} if cached else {"control.cache": "none"}
    trace = support.run(3, FULL_CACHES | QUICK_LINKS | {"base_stations": {}} | changes)
    feeder_m = np.linalg.norm(positions_m(trace, 2)[0] - trace.read("network/gateway_ecef_m")[0])
    crossings = 2 * (control == "origin") + 2 * (not cached)
    expected_s = 0.004 + crossings * (0.01 + feeder_m / LIGHT_M_PER_S)
    assert trace.slots()["ready_s"][2] == pytest.approx(expected_s, abs=1e-9)


@pytest.mark.parametrize("location", ["serving_0", "base_station_2"])
def test_the_place_of_the_controller_changes_no_plan_if_all_is_in_time(location):
    changes = {"time.cache_period_slots": 3, "control.cache": "lfu", "control.delivery": "zf"}
    at_origin = support.run(9, changes)
    on_node = support.run(9, changes | {"control.location": location})
    assert support.same_slots(at_origin, on_node)
    assert on_node.messages().query("kind == 'history'")["slot"].tolist() == list(range(9))


@pytest.mark.parametrize(
    ("changes", "senders"),
    [
        ({}, []),
        ({"control.location": "serving_0"}, [0]),
        ({"control.location": "serving_0", "backhaul.control_relay": True}, [0, 1, 2, 3, 4]),
        ({"control.location": "base_station_1"}, [2]),
        ({"control.location": "base_station_1", "backhaul.peer_price": 0.5}, [1, 2, 3, 4]),
    ],
)
def test_without_the_origin_the_nodes_that_reach_the_controller_serve(changes, senders):
    trace = support.run(4, FULL_CACHES | outage("origin", 2) | changes)
    nodes = trace.nodes().query("slot == 3")
    assert nodes.loc[nodes["planned_by"] != "", "node"].tolist() == senders
    assert nodes.loc[nodes["state"] == "cache_only", "node"].tolist() == senders
    served = trace.slots()["served"][3]
    assert (served > 0) == bool(senders) and (served == 12 or len(senders) < 5)
    assert audit(trace).passed


def test_the_controller_moves_with_each_handover():
    trace = support.run(12, support.QUICK | {"control.location": "serving_0", "time.slot_s": 40.0})
    hosts = [f"satellite_{number}" for number in trace.slots()["satellite_id"]]
    assert len(set(hosts)) > 2
    assert (planners(trace).to_numpy() == np.array(hosts)[:, None]).all()


@pytest.mark.parametrize("start_s", [2.0, 2.01])
def test_the_controller_stops_while_its_host_is_down(views, start_s):
    changes = {"control.location": "base_station_0"} | outage("base_station_0", start_s, 1.5)
    trace = support.run(5, changes, delivery=Recording, cache="none")
    assert [view.slot for view in views] == [0, 1, 4]
    assert (trace.slots()["served"] > 0).tolist() == [True, True, False, False, True]
    assert audit(trace).passed


def test_there_is_no_controller_on_board_without_a_satellite_in_view(views):
    changes = {"control.location": "serving_0", "constellation.min_elevation_deg": 90.0}
    with simstn.Simulation(support.scenario(2, changes), delivery=Recording, local="zf") as running:
        trace = running.run()
        assert running.final_view("delivery").slot == 2
    assert views == [] and planners(trace).iloc[1].tolist() == ["", *["local"] * 4]
    assert audit(trace).passed


def test_an_explanation_names_the_host_that_is_down():
    trace = support.run(
        2, support.QUICK | {"control.location": "serving_0"} | outage("serving_0", 1)
    )
    host = f"satellite_{trace.slots()['satellite_id'][1]}"
    explanation = trace.explain(1)
    assert f"The delivery controller was on {host}." in explanation.heading
    words = explanation.unserved.query("outcome == 'not_reported'")["words"]
    assert set(words) == {f"{host}, where the delivery controller runs, was down"}


def test_an_explanation_says_that_a_node_has_no_route_for_streams():
    changes = {"control.location": "serving_0", "backhaul.control_relay": True}
    trace = support.run(2, changes | outage("origin", 0.5), delivery="zf", cache="none")
    words = trace.explain(1).unserved.query("cause == 'backhaul'")["words"]
    assert len(words) and words.str.contains("No route carried streams from the origin to").all()


def test_late_reports_to_a_host_bring_the_advice_of_direct_links():
    changes = support.QUICK | {
        "control.location": "serving_0",
        "backhaul.terrestrial_delay_s": 0.04,
    }
    with pytest.warns(simstn.SimstnWarning, match=r"Without backhaul\.control_relay"):
        support.run(4, changes)


def test_an_outage_of_an_unknown_node_lists_every_kind_of_name():
    words = "4 from base_station_0 to base_station_3.*600 from satellite_1 to satellite_600"
    with pytest.raises(simstn.InputError, match=words):
        support.run(2, outage("tower", 1))


@pytest.mark.parametrize(
    ("location", "words"),
    [
        ("base_station_4", '"base_station_0" to "base_station_3"'),
        ("serving_1", '"origin", "serving_0", '),
        ("satellite_66", "whichever satellite is node 0"),
        ("gateway_0", "cannot run there"),
        ("local", "set control.local"),
    ],
)
def test_a_location_that_does_not_exist_is_refused(location, words):
    with pytest.raises(simstn.InputError, match=r"control\.location") as error:
        support.scenario(2, {"control.location": location})
    assert words in str(error.value)


def test_a_location_beyond_the_stations_of_a_file_is_refused():
    changes = {"base_stations.file": np.array([[41.7, 86.6]]), "control.location": "base_station_1"}
    with pytest.raises(simstn.InputError, match=r"control\.location = 'base_station_1'"):
        support.run(2, changes)


def test_a_local_policy_changes_nothing_while_plans_arrive(views):
    assert support.same_slots(
        support.run(6, support.QUICK), support.run(6, support.QUICK, local=Recording)
    )
    assert views == []


def test_a_local_view_holds_only_what_its_node_knows(views):
    changes = {"satellite.count": 2, "control.cache": "pac", "radio.estimate_error_db": -20.0}
    support.run(3, changes, delivery=Recording)
    central = views[-1]
    support.run(3, changes, delivery="none", local=Recording)
    local = sorted((view for view in views[3:] if view.slot == 2), key=lambda view: view.node)
    assert central.node is None and [view.node for view in local] == list(range(6))

    whole = central.problem()
    for view in local:
        problem = view.problem(central.beam_centers_deg)
        is_own = np.arange(6) == view.node
        antennas = is_own[whole.ap_node[whole.antenna_ap]]
        assert np.array_equal(problem.channel, whole.channel * antennas)
        assert np.array_equal(
            view.error_variance_at(central.beam_centers_deg), central.error_variance * antennas
        )
        assert np.array_equal(problem.ap_power_w, whole.ap_power_w * is_own[whole.ap_node])
        assert np.array_equal(problem.node_power_w, whole.node_power_w * is_own)
        assert np.array_equal(problem.node_backhaul_mbps, whole.node_backhaul_mbps * is_own)
        assert np.array_equal(problem.cached, whole.cached * is_own)
    # Each request is known to exactly one node.
    assert np.array_equal(sum(view.requests + 1 for view in local), central.requests + 1)


@pytest.mark.parametrize("subbands", [1, 2])
def test_nodes_on_their_own_plans_interfere(subbands):
    sent = {}

    class Remembering(Recording):
        views = []  # noqa: RUF012

        def plan(self, view):
            problem = view.problem(view.kmeans_deg)
            solution = view.solve(problem, effort=0)
            if view.slot == 1:
                sent[view.node] = (view.requests, solution)
            return simstn.DeliveryPlan(view.kmeans_deg, solution.beamformers)

    changes = DISTRIBUTED | {"radio.subbands": subbands, "content.head_request_share": 0.9}
    trace = support.run(2, changes, local=Remembering)
    channel = trace.read("slots/channel")[1]
    noise_w = trace.read("network/band_noise_w")[0]
    streams = [stream for _, solution in sent.values() for stream in solution.streams]
    checked = 0
    for requests, solution in sent.values():
        for user in np.flatnonzero(solution.served & (requests >= 0)):
            own = solution.streams[solution.decodes[user][0]]
            in_band = [stream for stream in streams if stream.band == own.band]
            total_w = sum(abs(np.vdot(channel[user], stream.weights)) ** 2 for stream in in_band)
            signal_w = abs(np.vdot(channel[user], own.weights)) ** 2
            expected = signal_w / (total_w - signal_w + noise_w)
            assert trace.read("slots/sinr")[1, user] == pytest.approx(expected, rel=1e-6)
            checked += 1
    assert checked >= 10 and trace.summary()["unserved"]["low_sinr"] > 0
    assert "followed other plans interfered" in repr(trace.explain(1))
    assert "Each node planned for itself" in trace.explain(1).heading
    assert set(trace.nodes()["planned_by"]) == {"local"} and audit(trace).passed
    assert "plan" not in set(trace.messages()["kind"])


def test_a_single_node_plans_as_well_for_itself_as_the_controller_does():
    changes = {"base_stations.count": 0, "control.cache": "pac"}
    central = support.run(4, changes, delivery="zf").slots()
    local = support.run(4, changes, delivery="none", local="zf").slots()
    assert local["cost"].tolist() == pytest.approx(central["cost"].tolist(), rel=1e-12)
    assert local["served"].tolist() == central["served"].tolist()


@pytest.mark.parametrize("name", support.PLANNING_POLICIES)
@pytest.mark.slow
def test_every_built_in_policy_serves_as_a_local_one(name):
    changes = {"control.effort": 0.1, "control.margin_db": 3.0, "control.local": name}
    trace = support.run(2, DISTRIBUTED | changes)
    # A node's plan fails only by the interference of the others.
    outcomes = trace.users()["outcome"]
    assert outcomes.isin(["served", "low_sinr"]).mean() > 0.8 and (outcomes == "served").any()
    assert audit(trace).passed


@pytest.fixture(scope="module")
def cut_off(tmp_path_factory):
    """The controller's host is down in slot 2, and station 1 loses its link in slot 4."""
    outages = [
        {"node": "serving_0", "start_s": 2, "duration_s": 1},
        {"link": ["origin", "base_station_1"], "start_s": 4, "duration_s": 1},
    ]
    changes = support.QUICK | QUICK_LINKS | {"control.location": "serving_0", "control.local": "zf"}
    changes |= {"faults.outages": outages, "users.town": 20, "time.transmit_delay_s": 0.15}
    return support.run(6, changes, output=tmp_path_factory.mktemp("local") / "run.h5")


def test_the_trace_says_who_planned_each_transmission(cut_off):
    host = f"satellite_{cut_off.slots()['satellite_id'][0]}"
    expected = np.full((6, 5), host, dtype=object)
    expected[2] = ["", *["local"] * 4]
    expected[4, 2] = "local"
    assert planners(cut_off).to_numpy().tolist() == expected.tolist()
    assert "base_station_1 planned for itself" in repr(cut_off.explain(4))
    assert cut_off.table("timings")["policy"].value_counts()["local"] == 5
    assert audit(cut_off).passed


def test_a_node_waits_for_a_plan_until_it_must_ask_for_its_streams(cut_off):
    messages = cut_off.messages().query("slot == 2")
    asked_s = messages.query("kind == 'stream_request'")["sent_s"]
    assert len(asked_s) and asked_s.to_numpy() == pytest.approx(2.15 - 2 * 0.01 - 0.001)
    assert (messages.query("kind == 'stream'")["arrived_s"] <= 2.15).all()
    assert cut_off.slots()["served"][2] > 0


def test_a_node_keeps_to_its_own_plan_if_the_central_one_is_too_late_to_fetch_for():
    changes = {"backhaul.terrestrial_delay_s": 0.03, "satellite.count": 0, "control.cache": "none"}
    changes |= {"base_stations.count": 1, "users.remote": 0}
    with pytest.warns(simstn.SimstnWarning, match="Only cached contents"):
        assert support.run(2, changes, delivery="zf").summary()["served_share"] == 0
    trace = support.run(2, changes, delivery="zf", local="zf")
    assert (trace.messages().query("kind == 'plan'")["arrived_s"] % 1 < 0.1).all()
    assert set(trace.nodes()["planned_by"]) == {"local"} and trace.summary()["served_share"] > 0
    assert trace.slots()["ready_s"].to_numpy() == pytest.approx(0.099, abs=5e-4)


def test_a_node_too_far_to_fetch_serves_from_its_cache():
    changes = FULL_CACHES | DISTRIBUTED | {"backhaul.terrestrial_delay_s": 0.2}
    with pytest.warns(simstn.SimstnWarning, match="Only cached contents"):
        trace = support.run(3, changes | {"control.cache": "pac"})
    assert "stream_request" not in set(trace.messages()["kind"])
    assert (trace.slots()["served"] > 0).tolist() == [False, True, True]


@pytest.mark.parametrize("cache", ["paper", "priced", "lfu"])
def test_cache_policies_learn_without_central_plans(cache):
    changes = DISTRIBUTED | {"control.cache": cache, "time.cache_period_slots": 4}
    assert support.run(10, changes).summary()["cache_hit_share"] > 0


def test_each_node_has_its_own_copy_and_its_own_names_in_the_log():
    class Counting(support.Idle):
        def plan(self, view):
            view.log(calls=len(self.views))
            return super().plan(view)

    changes = {"backhaul.loss_probability": 1.0, "control.cache": "none"}
    logs = support.run(2, changes, delivery=Counting, local=Counting()).logs()
    assert logs.query("name == 'local_calls'")["value"].tolist() == [0] * 5 + [1] * 5
    assert logs.query("name == 'calls'")["value"].tolist() == [0, 1]


def test_a_local_plan_may_not_use_other_nodes():
    class Everywhere(support.Idle):
        def plan(self, view):
            plan = super().plan(view)
            plan.beamformers[:] = 0.01
            return plan

    with pytest.raises(simstn.PolicyError, match=r"local policy .* at node .* only the node"):
        support.run(1, DISTRIBUTED, local=Everywhere)


def test_no_delivery_without_a_local_policy_is_warned_of():
    with pytest.warns(simstn.SimstnWarning, match=r"needs a control\.local"):
        trace = support.run(2, {"control.delivery": "none", "control.local": "none"})
    assert trace.summary()["served_share"] == 0 and audit(trace).passed


@pytest.mark.parametrize(
    ("row", "column", "value", "words"),
    [
        ("kind == 'local_plan' and slot == 2", "arrived_s", 2.9, "transmits without a plan"),
        ("kind == 'plan' and hops > 0", "kind", b"local_plan", "no local policy made"),
        ("kind == 'plan' and hops > 0", "source", b"origin", "at neither of its ends"),
    ],
)
def test_the_audit_knows_who_may_plan(cut_off, tmp_path, row, column, value, words):
    number = cut_off.messages().query(row).index[0]
    with h5py.File(shutil.copy(cut_off.path, tmp_path / "altered.h5"), "r+") as file:
        (index,) = np.flatnonzero(file["messages/number"][()] == number)
        file["messages"][column][index] = value
    assert words in " ".join(audit(simstn.open_trace(tmp_path / "altered.h5")).mismatches)


def test_the_audit_finds_a_report_that_is_quicker_than_light(cut_off, tmp_path):
    with h5py.File(shutil.copy(cut_off.path, tmp_path / "altered.h5"), "r+") as file:
        messages = file["messages"]
        has_arrived = (messages["kind"][()] == b"report") & (messages["outcome"][()] == b"arrived")
        early_s = messages["sent_s"][()] + 0.002
        messages["arrived_s"][...] = np.where(has_arrived, early_s, messages["arrived_s"][()])
    mismatches = audit(simstn.open_trace(tmp_path / "altered.h5")).mismatches
    assert "sooner than its link allows" in " ".join(mismatches)
