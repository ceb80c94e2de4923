"""Streams and fills from neighbours' caches."""

import shutil
from collections import Counter

import h5py
import numpy as np
import pytest

import simstn
from simstn.analysis.audit import audit
from simstn.plugins.built_in_names import BUILT_IN
from tests import support
from tests.support import Idle, Script

pytestmark = support.rough
ROW = {"users": {"town": 1, "remote": 0, "town_radius_km": 0.1}, "backhaul.peer_price": 0.25}
ROW |= {"content.items": 1, "base_stations.cache_share": 1.0, "satellite.cache_share": 1.0}
ROW |= {"time.warmup_slots": 0}


class From(Idle):
    """Sends everything from one AP."""

    def __init__(self, ap):
        super().__init__()
        self.ap = ap

    def plan(self, view):
        plan = super().plan(view)
        plan.beamformers[:, view.problem().antenna_ap == self.ap] = 0.1
        return plan


def carried(trace, *kinds):
    rows = trace.messages().query("kind in @kinds and outcome == 'arrived'")
    return rows[["slot", "source", "destination"]].to_numpy().tolist()


@pytest.fixture(scope="module")
def lending(tmp_path_factory):
    """Station 0 sends; 1 is 1 km away and 3 farther. 1 fails after reporting in slot 2."""
    outage = {"node": "base_station_1", "start_s": 2.015, "duration_s": 9}
    changes, output = (
        ROW | {"faults.outages": [outage]},
        tmp_path_factory.mktemp("peers") / "run.h5",
    )
    return support.run(4, changes, delivery=From(2), cache=Script({2: [0], 4: [0]}), output=output)


def test_the_nearest_neighbour_lends_and_the_origin_stands_in(lending):
    sources = [source for _, source, _ in carried(lending, "stream")]
    assert sources == ["origin", "base_station_1", "origin", "base_station_3"]
    slots = lending.slots()
    assert (slots["cost"] - slots["power_w"]).tolist() == pytest.approx([4, 1, 4, 1])
    assert slots["peer_mbps"].tolist() == [0, 4, 0, 4] and (slots["backhaul_mbps"] == 4).all()
    lent = lending.messages().query("kind == 'stream' and source == 'base_station_1'").iloc[0]
    assert lent["arrived_s"] - lent["sent_s"] == pytest.approx(0.001 + 1000 / 2e8)
    weights = lending.read("slots/beamformer")[:, :1]
    costs = [simstn.score(lending.problem(slot), weights[slot]).cost for slot in range(4)]
    assert costs == pytest.approx(slots["cost"].tolist()) and audit(lending).passed


@pytest.mark.parametrize(
    ("path", "old", "new", "words"),
    [
        ("messages/source", b"base_station_3", b"base_station_2", "did not hold"),
        ("messages/source", b"base_station_3", b"satellite_1", "no neighbours"),
        (
            "messages/source",
            b"base_station_3",
            b"origin",
            "nor a stream of that rate from a neighbour",
        ),
        ("slots/peer_mbps", 4, 0, "peer_mbps is 0"),
    ],
)
def test_the_audit_knows_who_lent_what(lending, tmp_path, path, old, new, words):
    with h5py.File(shutil.copy(lending.path, tmp_path / "altered.h5"), "r+") as file:
        values = file[path][()]
        file[path][...] = np.where(values == old, new, values)
    assert words in " ".join(audit(simstn.open_trace(tmp_path / "altered.h5")).mismatches)


def test_a_fill_comes_from_a_neighbour_at_its_price_unless_that_has_lost_it():
    changes = ROW | {"time.cache_period_slots": 2, "content.items": 2}
    script = Script({2: [0, 1]}, {1: [0]}, {2: [], 3: [1]})
    changes |= {"backhaul.terrestrial_delay_s": 0.01}
    trace = support.run(6, changes, delivery=Idle(), cache=script)
    assert carried(trace, "fill")[2:] == [
        [2, "base_station_1", "base_station_0"],
        [4, "base_station_1", "base_station_2"],
    ]
    assert trace.summary()["cost_with_fills"] * 6 == pytest.approx(8 + 0.25 * 8)
    # The order leaves after station 1 has dropped the content, and before it has reported that.
    changes |= {"time.cache_period_slots": 1, "base_stations.backhaul_mbps": 1000.0}
    changes |= {
        "backhaul.terrestrial_delay_s": 0.4,
        "time": {"report_deadline_s": 0.9, "transmit_delay_s": 3.0},
    }
    script = Script({2: [0]}, {}, {}, {2: [], 1: [0]})
    trace = support.run(7, changes, delivery=Idle(), cache=script)
    assert carried(trace, "fill_order") and carried(trace, "fill")[1:] == [
        [3, "origin", "base_station_0"]
    ]
    assert audit(trace).passed


def test_a_lender_gives_no_more_than_its_rate():
    class Everyone(Idle):
        def plan(self, view):
            plan = super().plan(view)
            plan.beamformers[:, 16:] = 0.1
            return plan

    changes = ROW | {"base_stations.backhaul_mbps": 9.0}
    trace = support.run(2, changes, delivery=Everyone(), cache=Script({1: [0]}))
    assert trace.slots().iloc[1][["peer_mbps", "origin_mbps"]].tolist() == [8, 4]
    assert audit(trace).passed


@pytest.mark.parametrize(("hops", "lent"), [(3, True), (0, False)])
def test_a_satellite_takes_over_the_last_ones_cache(hops, lent):
    changes = ROW | {"time.slot_s": 10.0, "satellite.handover": "cold", "backhaul.peer_hops": hops}
    changes |= {
        "constellation": {"planes": 1, "satellites_per_plane": 40, "min_elevation_deg": 0.0}
    }
    changes |= {"area": {"latitude_deg": 0.0, "longitude_deg": -100.0}, "base_stations.count": 0}
    trace = support.run(12, changes, delivery=From(0), cache=Script({0: [0]}))
    slot, _, old, new, _ = trace.table("handovers").iloc[0]
    expected = [slot, f"satellite_{old}" if lent else "origin", f"satellite_{new}"]
    assert carried(trace, "handover_fill") == [expected] == carried(trace, "stream")[1:]
    assert audit(trace).passed


@pytest.mark.parametrize("method", ["native", "cvxpy"])
@pytest.mark.slow
def test_solvers_prefer_a_weaker_ap_whose_neighbour_has_the_content(method, tmp_path):
    problem = support.slot([[1.0, 0.8, 0.0]], [0], cached=[[False, False, True]])
    assert simstn.solve_slot(problem, method).cost == pytest.approx(0.5 + 4, rel=1e-3)
    problem.updated(neighbours=np.eye(3, k=1), peer_price=0.25).save(tmp_path / "slot.json")
    found = simstn.solve_slot(simstn.SlotProblem.load(tmp_path / "slot.json"), method)
    assert (found.cost, found.peer_mbps) == pytest.approx((0.5 / 0.64 + 1, 4), rel=1e-3)


def mix(seed):
    """Return a random mix of the options, with faults."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    changes = {
        "seed": seed,
        "time": {"slot_s": pick(1.0, 20.0), "cache_period_slots": 3, "start_spread_s": 86400.0},
        "content": {"items": 6, "segments": pick(1, 3, [1, 4, 2, 1, 1, 3])},
        "content.rate_mbps": pick(4.0, [1.0, 6.0, 2.0, 9.0, 3.0, 4.0]),
        "content.regional_share": pick(0.0, 0.7),
        "requests.arrivals": pick("per-slot", "poisson"),
        "backhaul": {"peer_price": pick(None, 0.0, 0.3, 0.3), "loss_probability": pick(0.0, 0.1)},
        "faults": {"node_uptime_s": pick(np.inf, 60.0), "link_uptime_s": pick(np.inf, 60.0)},
        "satellite": {"count": pick(1, 2), "handover": pick("cold", "prefetched")},
        "control": {
            "delivery": pick("mrt", "zf", "ucd"),
            "cache": pick(*BUILT_IN["cache"]),
            "effort": 0.0,
        },
        "users": {"town": 5, "remote": 2},
    }
    for nodes in ("satellite", "base_stations"):
        by_size = {"cache_mbit": pick(5.0, 14.0) * changes["time"]["slot_s"]}
        room = pick({"cache_share": 0.4}, by_size) | {"eviction": pick(None, *BUILT_IN["eviction"])}
        changes |= {f"{nodes}.{key}": value for key, value in room.items()}
        changes[f"{nodes}.backhaul_mbps"] = pick(10.0, 30.0)
    return changes


@pytest.mark.filterwarnings("ignore:requests.patience_s")
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_bytes_are_conserved_on_every_link(seed):
    trace = support.run(13, mix(seed))
    result = audit(trace)
    assert result.passed, result.mismatches
    slot_s, slots, rates = (
        trace.scenario.time.slot_s,
        trace.slots(),
        trace.read("network/content_rate_mbps"),
    )
    rows = trace.messages().query("content >= 0 and outcome == 'arrived'")
    assert rows["size_bytes"].to_numpy() * 8e-6 == pytest.approx(rates[rows["content"]] * slot_s)
    # Whatever a node sent and did not hold had arrived, from the kind of source that was charged.
    streams = rows.query("kind == 'stream' and arrived_s <= slot * @slot_s + 0.1")
    for lent, column in ((False, "origin_mbps"), (True, "peer_mbps")):
        arrived = streams[(streams["source"] != "origin") == lent]
        mbps = np.bincount(arrived["slot"], rates[arrived["content"]], len(slots))
        assert (slots[column] <= mbps + 1e-9).all()
        if (
            not trace.summary()["messages_lost"]
            and not trace.scenario.backhaul.loss_probability
            and not trace.scenario.faults.possible()
        ):
            assert slots[column].to_numpy() == pytest.approx(mbps)
    # Nothing enters a cache but what reached its node, and no link carries more than its rate.
    added = trace.table("caches").query("added")
    reached = Counter(zip(rows["destination"], rows["content"], strict=True))
    assert not Counter(zip(added["name"], added["content"], strict=True)) - reached
    for end in ("source", "destination"):
        for name, flows in rows[rows[end] != "origin"].groupby(end):
            nodes = (
                trace.scenario.satellite if name.startswith("sat") else trace.scenario.base_stations
            )
            span_s = flows["arrived_s"].max() + slot_s - flows["sent_s"].min()
            assert flows["size_bytes"].sum() * 8e-6 <= nodes.backhaul_mbps * span_s
