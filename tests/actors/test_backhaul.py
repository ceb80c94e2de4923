import itertools

import networkx as nx
import numpy as np
import pytest
from sgp4.exporter import export_tle

from simstn import InputError
from simstn.actors.network.backhaul import Backhaul
from simstn.actors.network.topology import Topology
from simstn.actors.packets import Packet
from simstn.actors.timeline import Timeline
from simstn.analysis.audit import audit
from simstn.trace.schema import NodeState
from simstn.world import geometry
from simstn.world.sky import crosslinks
from tests import support
from tests.support import QUICK

FAR = {
    "gateways.sites_deg": [[30.0, 135.0]],
    "time.report_deadline_s": 0.2,
    "time.transmit_delay_s": 0.7,
}


class Probe(Packet):
    kind = "probe"


@pytest.mark.parametrize("load", [0.3, 0.7])
def test_a_link_is_an_m_d_1_queue(load):
    world, rows = support.world(), []
    timeline, service_s = Timeline(world.scenario.time), 1000 * 8 / 2e6
    backhaul = Backhaul(timeline, world, rows)

    def source(rng):
        for gap_s in rng.exponential(service_s / load, 20_000):
            yield timeline.env.timeout(gap_s)
            backhaul.send(Probe("base_station_0", 0, 1000))

    timeline.spawn(source(np.random.default_rng(1)))
    timeline.env.run()
    waits_s = [row.arrived_s - row.sent_s - service_s - 0.01 for row in rows]
    assert np.mean(waits_s) == pytest.approx(load * service_s / (2 * (1 - load)), rel=0.07)


def test_a_route_over_the_grid_is_the_shortest():
    world = support.world(FAR)
    (index,) = support.serving(world)[0]
    route = Topology(world).route(f"satellite_{index + 1}", 0)

    positions_m, graph = world.constellation.positions_m(0), nx.Graph()
    for first, second in crosslinks.plus_grid(world.scenario.constellation):
        graph.add_edge(
            first, second, weight=np.linalg.norm(positions_m[first] - positions_m[second])
        )
    gateway = world.layout.gateways[0]
    for seen in np.flatnonzero(geometry.elevation_deg(gateway, positions_m) >= 10):
        graph.add_edge(
            "gateway", seen, weight=np.linalg.norm(positions_m[seen] - geometry.ecef_of(gateway))
        )
    assert len(route.vertices) > 3
    assert sum(route.delays_s) == pytest.approx(
        0.01 + nx.bellman_ford_path_length(graph, "gateway", index) / 299_792_458
    )


def test_an_orbit_file_is_routed_over_nearest_neighbours(tmp_path):
    constellation = support.world().constellation
    for satrec in constellation.satrecs:
        satrec.classification, satrec.intldesg = "U", ""
    (tmp_path / "shell.tle").write_text(
        "\n".join(itertools.chain(*map(export_tle, constellation.satrecs)))
    )
    trace = support.run(
        3, QUICK | FAR | {"constellation.file": tmp_path / "shell.tle", "backhaul.neighbours": 8}
    )
    assert (
        trace.read("slots/satellite_id")[0, 0]
        == support.run(1, QUICK).read("slots/satellite_id")[0, 0]
    )
    assert trace.messages()["hops"].max() > 3
    assert set(trace.messages()["outcome"]) == {"arrived"}
    assert list(trace.attributes["input_hashes"]) == ["constellation.file"]


def test_a_distant_gateway_changes_only_the_timing():
    near, far = support.run(5, QUICK), support.run(5, QUICK | FAR)
    assert np.array_equal(far.read("slots/cost")[[0, 4]], near.read("slots/cost")[[0, 4]])
    assert far.summary()["latency_s"] == pytest.approx(1.7)


@support.rough
def test_without_a_route_a_satellite_is_out_or_serves_its_cache():
    out = support.run(2, QUICK | FAR | {"backhaul.inter_satellite_links": False})
    assert out.summary()["satellite_slots"] == {"no_route": 1}
    assert not out.read("slots/group_sent")[..., :2].any()

    cut = {"faults.outages": [{"node": "gateway_0", "start_s": 3, "duration_s": np.inf}]}
    trace = support.run(9, cut | {"backhaul.control_relay": True, "control.scheme": "pac"})
    assert (trace.read("slots/node_state")[3:, 0] == NodeState.CACHE_ONLY).all()
    from_beams = trace.read("slots/group_content")[3:][
        trace.read("slots/group_sent")[3:, :, :2].any(axis=2)
    ]
    assert set(from_beams) == set(trace.table("caches").query("node == 0")["content"])
    assert audit(trace).passed


@pytest.mark.parametrize(
    ("target", "node", "state"),
    [
        ({"node": "base_station_1"}, 2, NodeState.DOWN),
        ({"link": ["base_station_1", "origin"]}, 2, NodeState.NO_ROUTE),
        ({"node": "serving_0"}, 0, NodeState.DOWN),
        ({"node": "origin"}, 0, NodeState.NO_ROUTE),
    ],
)
def test_a_scheduled_outage_takes_out_just_its_slots(target, node, state):
    trace = support.run(6, QUICK | {"faults.outages": [target | {"start_s": 2, "duration_s": 2}]})
    assert trace.read("slots/node_state")[:, node].tolist() == [0, 0, state, state, 0, 0]
    assert not trace.read("slots/group_sent")[2:4][..., trace.read("network/ap_node") == node].any()
    assert trace.table("faults")[["start_s", "end_s"]].to_numpy().tolist() == [[2, 4]]
    assert audit(trace).passed


def test_a_failed_feeder_link_is_routed_around():
    outage = {"link": ["gateway_0", "serving_0"], "start_s": 1, "duration_s": 1}
    reports = (
        support.run(3, QUICK | {"faults.outages": [outage]}).messages().query("kind == 'report'")
    )
    assert reports[reports["source"].str.startswith("satellite")]["hops"].tolist() == [2, 3, 2]


def test_an_outage_of_nothing_is_refused():
    with pytest.raises(InputError, match="4 from base_station_0 to base_station_3"):
        support.run(
            1, {"faults.outages": [{"node": "base_station_4", "start_s": 0, "duration_s": 1}]}
        )


@support.rough
def test_a_lost_placement_is_mended_in_the_next_period():
    outage = {"link": ["origin", "base_station_0"], "start_s": 0.005, "duration_s": 0.5}
    trace = support.run(
        13, QUICK | {"faults.outages": [outage]}, cache="ucd"
    )  # It places only once.
    assert trace.table("caches").groupby("node")["slot"].min().tolist() == [1, 11, 1, 1, 1]


@support.rough
def test_messages_are_lost_at_their_probability_and_alike_for_all_policies():
    first, second = (
        support.run(60, QUICK | {"backhaul.loss_probability": 0.2}, cache=c)
        for c in ("pac", "random")
    )
    assert (first.messages()["outcome"] == "lost").mean() == pytest.approx(0.2, abs=0.035)
    reports = [
        trace.messages().query("kind == 'report'")["outcome"].tolist() for trace in (first, second)
    ]
    assert reports[0] == reports[1]


@pytest.mark.parametrize("seed", range(4))
@support.rough
@pytest.mark.slow
def test_everything_is_accounted_for_once_under_random_faults(seed, monkeypatch):
    sent = []
    for name, method in {
        "send": Backhaul.send,
        "send_and_follow": Backhaul.send_and_follow,
    }.items():
        monkeypatch.setattr(
            Backhaul, name, lambda self, packet, go=method: sent.append(packet) or go(self, packet)
        )
    changes = {
        "seed": seed,
        "requests.arrivals": "poisson",
        "backhaul": {"loss_probability": 0.1, "control_relay": bool(seed % 2)},
        "faults": {"node_uptime_s": 8.0, "link_uptime_s": 8.0, "repair_s": 1.0},
        "satellite.count": 1 + seed // 2,
        "control": {"effort": 0.0, "planning_s": 0.01},
        "time.cache_period_slots": 4,
    }
    trace = support.run(30, changes)
    messages, requests = trace.messages(), trace.requests()
    assert messages.index.tolist() == list(range(len(sent)))
    assert messages["kind"].tolist() == [packet.kind for packet in sent]
    assert (messages["arrived_s"].notna() == (messages["outcome"] == "arrived")).all()
    assert {"arrived", "lost", "no_route"} <= set(messages["outcome"])
    made = sum(len(slot.user) for slot in itertools.islice(support.world(changes).demand, 30))
    assert requests.index.tolist() == list(range(made))
    assert (requests["outcome"] == "served").sum() == trace.read("slots/served").sum() > 0
    assert audit(trace).passed


@support.rough
def test_an_outage_in_the_middle_of_a_fill_loses_it():
    outage = {"link": ["origin", "base_station_0"], "start_s": 1, "duration_s": 1}
    trace = support.run(6, QUICK | {"base_stations.backhaul_mbps": 1.0, "faults.outages": [outage]})
    fills = trace.messages().query("kind == 'fill'").set_index("destination")["outcome"]
    assert fills[["base_station_0", "base_station_1"]].tolist() == ["outage", "arrived"]


@support.rough
def test_an_outage_after_the_last_slot_has_begun_still_strikes():
    outage = {"node": "serving_0", "start_s": 0.08, "duration_s": 10}
    trace = support.run(3, QUICK | {"time.slot_s": 0.01, "faults.outages": [outage]})
    assert not trace.read("slots/group_sent")[..., :2].any()


def test_town_users_cut_off_with_their_stations_are_not_blamed_on_the_satellite():
    outage = {"node": "origin", "start_s": 0, "duration_s": 10}
    summary = support.run(1, QUICK | {"faults.outages": [outage]}).summary()
    assert summary["unserved"] == {"not_reported": 9, "no_satellite": 3}


def test_a_message_is_lost_if_its_receiver_fails_while_it_is_on_the_way():
    outage = {"node": "base_station_0", "start_s": 0.005, "duration_s": 0.5}
    messages = support.run(1, QUICK | {"faults.outages": [outage]}).messages()
    own = messages[(messages[["source", "destination"]] == "base_station_0").any(axis=1)]
    assert own[["kind", "outcome"]].to_numpy().tolist()[:2] == [
        ["report", "arrived"],
        ["placement", "outage"],
    ]
