"""Each figure of the summary, against plain loops over the tables."""

import numpy as np
import pytest

import simstn
from simstn.analysis.traces.slot_totals import slot_totals
from tests import support
from tests.support import QUICK, Script


@support.rough
def test_every_figure_follows_from_the_tables():
    changes = {"time.slot_s": 10.0, "time.warmup_slots": 10, "backhaul.loss_probability": 0.1}
    changes |= {"requests": {"arrivals": "poisson", "rate_per_s": 0.12, "patience_s": 25.0}}
    changes |= {"faults.outages": [{"node": "serving_0", "start_s": 120, "duration_s": 30}]}
    trace = support.run(25, QUICK | changes | {"control.rho": 2.0}, cache="lru")
    slots, data = trace.slots()[10:], trace.to_xarray().sel(slot=slice(10, None))
    requests, messages = (
        table.query("slot >= 10") for table in (trace.requests(), trace.messages())
    )
    fills = messages.query("kind.str.endswith('fill') and outcome == 'arrived'")
    free, ready_s = 0, []
    for slot, user in np.argwhere(data["served"].values):
        group = data["user_group"].values[slot, user]
        nodes = data["ap_node"].values[data["group_sent"].values[slot, group]]
        free += data["group_cached"].values[slot, group, nodes].all()
        called = [f"satellite_{data['satellite_id'].values[slot, 0]}"]
        called += [f"base_station_{index}" for index in range(4)]
        needed = messages[
            (messages["slot"] == 10 + slot)
            & messages["destination"].isin([called[node] for node in nodes])
            & messages["kind"].isin(["plan", "stream"])
            & messages["content"].isin([-1, data["request"].values[slot, user]])
        ]
        ready_s.append(needed["arrived_s"].max() - 10 * (10 + slot))
    handovers = trace.table("handovers").query("slot >= 10")
    newcomers = [f"satellite_{number}" for number in handovers["to_id"]]  # noqa: F841
    taken_over = trace.messages().query(
        "kind == 'handover_fill' and outcome == 'arrived' and destination in @newcomers"
    )
    states = slots["satellite_state"].value_counts().to_dict()
    rates = (10 * np.log2(1 + data["sinr"])).where(data["request"] >= 0)
    summary = trace.summary()
    assert [summary.pop(name) for name in ("peer_mbps", "peer_fill_mbps", "stall_share")] == [0] * 3
    assert (
        summary.pop("unserved") == requests.query("reason != ''")["reason"].value_counts().to_dict()
    )
    assert summary.pop("abandoned_share") is None
    assert summary.pop("satellite_slots") == states and len(states) > 1
    assert summary == pytest.approx(
        {
            "slots": 25,
            "cost": slots["power_w"].mean() + 2 * slots["backhaul_mbps"].mean(),
            "power_w": float((abs(data["beamformer"]) ** 2).sum()) / 15,
            "backhaul_mbps": 4 * (slots["pairs_sent"] - slots["pairs_cached"]).mean(),
            "served_share": (requests["outcome"] == "served").mean(),
            "cache_hit_share": slots["pairs_cached"].sum() / slots["pairs_sent"].sum(),
            "latency_s": requests["latency_s"].mean(),
            "fill_mbps": 40 * len(fills) / 150,
            "handovers": len(handovers),
            "handover_fill_mbit": 40 * len(taken_over),
            "requests": len(requests),
            "pending": (requests["outcome"] == "pending").sum(),
            "messages_lost": messages["outcome"].isin(["lost", "outage", "no_route"]).sum(),
            "warmup_slots": 10,
            "status": "complete",
            "trace": None,
            "cost_with_fills": slots["cost"].mean() + 2 * 40 * len(fills) / 150,
            "served_from_cache_share": free / slots["served"].sum(),
            "origin_mbps": slots["backhaul_mbps"].mean(),
            "startup_s": requests["latency_s"].mean() - 10,
            "latency_p95_s": requests["latency_s"].quantile(0.95),
            "sum_rate_mbps": float(rates.sum()) / 15,
            "min_rate_mbps": float(rates.min("user").mean()),
            "mbit_per_joule": 4 * slots["served"].sum() / slots["power_w"].sum(),
            "delivered_mbps": 4 * slots["served"].mean(),
            "ready_s": np.mean(ready_s),
            "consumed_w": slots["power_w"].mean(),
        }
    )
    assert all(value for key, value in summary.items() if key != "trace")


def test_caches_that_save_nothing_serve_nobody():
    remote = {"users.town": 0, "satellite.cache_share": 0.0, "control.effort": 0.1}
    summary = support.run(8, remote | {"control.scheme": "pac"}).summary()
    assert summary["served_from_cache_share"] == 0 < summary["cache_hit_share"]


def test_a_request_is_from_a_cache_just_when_its_content_is():
    changes = {
        "base_stations.count": 0,
        "users.town": 3,
        "users.remote": 0,
        "control.delivery": "mrt",
    }
    trace = support.run(12, changes, cache=Script({0: [0, 2]}))
    assert trace.summary()["served_share"] == 1
    assert (
        trace.summary()["served_from_cache_share"]
        == np.isin(trace.read("slots/request")[6:], [0, 2]).mean()
    )


def test_a_run_that_stopped_in_its_warm_up_counts_its_second_half():
    with simstn.Simulation(support.scenario(100, QUICK)) as simulation:
        nothing, trace = simulation.trace().summary(), simulation.run(until=5.05)
    assert (nothing["slots"], nothing["cost"], nothing["cost_with_fills"]) == (0, None, None)
    summary = simulation.trace().summary()
    assert (summary["warmup_slots"], summary["requests"]) == (2, 36)
    assert summary["cost"] == pytest.approx(trace.read("slots/cost")[2:].mean())


def test_a_cold_handovers_fills_count_with_it():
    changes = {"time.slot_s": 10.0, "time.warmup_slots": 10, "satellite.handover": "cold"}
    summary = support.run(11, QUICK | changes).summary()
    assert (summary["handovers"], summary["handover_fill_mbit"]) == (1, 2 * 4 * 10)


def test_caches_shorten_the_wait_to_be_ready_by_a_round_trip_but_not_the_latency():
    changes = {"users.remote": 0, "constellation.min_elevation_deg": 90.0}
    changes |= {"backhaul": {"control_mbps": 1e9, "terrestrial_delay_s": 0.012}}
    changes |= {"base_stations": {"cache_share": 1.0, "backhaul_mbps": 100.0}}
    empty, full = (
        support.run(8, QUICK | changes, cache=name).summary() for name in ("none", "pac")
    )
    # The report and the plan cross the link. Without a cache, so do the request and the stream.
    assert (empty["ready_s"], full["ready_s"]) == pytest.approx((4 * 0.012, 2 * 0.012))
    assert (empty["latency_s"], full["latency_s"]) == pytest.approx((1.1, 1.1))


def test_a_stream_from_a_neighbour_is_ready_after_the_round_trip_to_it():
    changes = {"users": {"town": 1, "remote": 0}, "constellation.min_elevation_deg": 90.0}
    changes |= {"backhaul": {"control_mbps": 1e9, "peer_price": 0.5}, "content.items": 1}
    changes |= {"base_stations": {"count": 2, "cache_share": 1.0}, "satellite.cache_share": 0.0}
    times_s = [
        support.run(8, QUICK | changes, cache=Script({node: [0]})).summary()["ready_s"]
        for node in (1, 2)
    ]
    assert sorted(times_s) == pytest.approx([0.02, 0.02 + 2 * (0.001 + 5e-6)])


def test_the_docstring_of_the_summary_describes_every_figure(default_trace):
    missing = [
        name for name in default_trace.summary() if f"`{name}`" not in simstn.Trace.summary.__doc__
    ]
    assert missing == []


def test_the_totals_of_a_trace_are_computed_once_and_stay_right_as_its_run_goes_on():
    with simstn.Simulation(support.scenario(8, QUICK)) as simulation:
        early = simulation.run(until=4.05)
        read_late = simulation.trace()
        table, summary = early.slots(), early.summary()
        whole = simulation.run()
    assert slot_totals(early)["cost"] is slot_totals(early)["cost"]
    assert (len(early.slots()), len(whole.slots())) == (4, 8)
    assert read_late.slots().equals(table)
    table.loc[:, "cost"] = 0.0
    assert early.summary() == summary
