"""Logged values, the tables by user and node, and explanations."""

import numpy as np
import pytest

import simstn
from simstn import InputError, PolicyError, figures
from simstn.analysis.audit import audit
from simstn.analysis.explanations.disruptions import silent_nodes
from simstn.trace import schema
from tests import support
from tests.forking import cli
from tests.support import QUICK, Idle


class Logging(Idle):
    def __init__(self, **values):
        super().__init__()
        self.values = values

    def plan(self, view):
        view.log(**self.values or {"loss": np.float32(view.slot), "größe": np.ones(1)})
        return super().plan(view)

    def place(self, view):
        view.log(**self.values)
        return {}


def test_logged_values_reach_the_trace_the_summary_and_the_figures():
    trace = support.run(4, delivery=Logging(), cache=Logging(early=7))
    assert trace.logs().iloc[[0, -2]].to_numpy().tolist() == [
        [0, "cache", "early", 7, True],
        [3, "delivery", "loss", 3, False],
    ]
    logged = {name: mean for name, mean in trace.summary().items() if name.startswith("log_")}
    assert logged == {"log_early": None, "log_größe": 1, "log_loss": 2.5}
    assert figures.time_series(trace, "log_loss").lines[0].get_ydata().tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"loss": "0.3"}, "loss is '0.3'; it must be one finite number"),
        ({"loss": np.ones(2)}, "one finite number"),
        ({"loss": np.nan}, "one finite number"),
        ({"taken": 1}, "clashes with that of cache policy 'Logging'"),
        ({"loss_ci": 1}, "clashes"),
        ({"=x": 1}, "letters, digits"),
    ],
)
def test_a_bad_logged_value_or_name_stops_the_run(values, words):
    with pytest.raises(PolicyError, match=f"delivery policy 'Logging' logged in slot 0.*{words}"):
        support.run(1, delivery=Logging(**values), cache=Logging(taken=1))


@pytest.mark.parametrize("channels", [True, False])
def test_the_nodes_and_the_groups_add_up_to_the_slot_also_for_unicast(channels):
    changes = {"control.effort": 0.0, "backhaul.peer_price": 0.5, "trace.channels": channels}
    trace = support.run(
        3, changes | {"base_stations.eviction": "lru"}, delivery="ucd", cache="none"
    )
    slots, nodes = trace.slots(), trace.nodes()
    totals = ["power_w", "backhaul_mbps", "peer_mbps"]
    assert nodes.groupby("slot")[totals].sum().to_numpy() == pytest.approx(slots[totals].to_numpy())
    streams = trace.messages().query("kind == 'stream'").groupby(["slot", "destination"]).size()
    fetched = nodes.query("backhaul_mbps > 0").set_index(["slot", "name"])["backhaul_mbps"]
    assert fetched.to_dict() == pytest.approx((4 * streams).to_dict()) and slots["peer_mbps"].any()
    assert nodes["backhaul_limit_mbps"][:2].tolist() == [40, 20] and audit(trace).passed
    groups = trace.explain(2).groups
    assert len(groups) == 12 and groups["backhaul_mbps"].sum() == pytest.approx(
        slots["backhaul_mbps"][2]
    )
    assert (
        groups["cost"].sum() == pytest.approx(slots["cost"][2])
        if channels
        else groups["cost"].isna().all()
    )


def test_old_traces_have_the_tables_too_and_each_marks_the_warm_up():
    trace = simstn.open_trace(support.ROOT / "tests" / "trace" / "version1.h5")
    users, slots = trace.users(), trace.slots()
    assert users.groupby("slot")["rate_mbps"].sum().tolist() == pytest.approx(
        slots["sum_rate_mbps"].tolist()
    )
    assert users.query("outcome == 'served'")["rate_mbps"].min() == pytest.approx(4, rel=1e-4)
    assert trace.nodes().groupby("slot")["power_w"].sum().tolist() == pytest.approx(
        slots["power_w"].tolist()
    )
    for name in {*schema.TABLES, "users", "nodes"} - {"log_ids", "faults"}:
        table = trace.table(name)
        assert table["warmup"].equals(table["slot"] < trace.summary()["warmup_slots"])


TOWN = {"users": {"town": 2, "remote": 0, "town_radius_km": 0.3}, "base_stations.count": 1}
TOWN |= {
    "constellation.min_elevation_deg": 90.0,
    "content": {"items": 1000},
    "control.cache": "none",
}


def replayed(folder, *snrs):
    """Return keys that give each user this SNR at the station's full power, on one antenna."""
    noise_w, power_w = 10**-20.4 * 1e7, 10**1.3
    np.save(folder / "h.npy", np.sqrt(np.reshape(snrs, (-1, 1, 1)) * noise_w / power_w))
    return TOWN | {"radio.terrestrial_file": folder / "h.npy", "base_stations.antennas": 1}


@pytest.mark.parametrize(
    ("snrs", "changes", "cause", "words"),
    [
        (
            (99, 99),
            {"base_stations.backhaul_mbps": 4.0},
            "backhaul",
            "base_station_0 would use 8 Mbit/s",
        ),
        ((0.4, 0.4), {}, "power", "over its power limit of 19.95"),
        ((0.4, 0.4), {"base_stations.backhaul_mbps": 4.0}, "backhaul and power", "more of both"),
        (
            (99, 99),
            {"content.rate_mbps": 10.1, "base_stations.backhaul_mbps": 30.0},
            "interference",
            "30 dB",
        ),
        ((99, 99), {"control.margin_db": 6.0}, "margin", "control.margin_db = 6"),
    ],
)
def test_the_limit_that_kept_a_user_out_is_named(tmp_path, snrs, changes, cause, words):
    (unserved,) = (
        support.run(1, replayed(tmp_path, *snrs) | changes).explain(0).unserved.itertuples()
    )
    assert (unserved.outcome, unserved.cause) == ("not_planned", cause) and words in unserved.words


def test_a_plan_that_the_policy_missed_is_found_also_with_other_beams(tmp_path):
    assert set(support.run(1, TOWN, delivery=Idle()).explain(0).unserved["cause"]) == {"policy"}

    class Astray:
        def plan(self, view):
            centres = view.beam_centers_deg + 6
            return simstn.DeliveryPlan(centres, view.solve(view.problem(centres)).beamformers)

    changes = {"users": {"town": 0, "remote": 1}, "base_stations.count": 0}
    support.run(1, changes, delivery=Astray(), output=tmp_path / "run.h5")
    done = cli("explain", "run.h5", "--slot", 0, "--user", 0, cwd=tmp_path)
    assert "the policy missed a feasible plan: with beam 0 pointed at it" in done.stdout
    for slot, user in ((1, None), (0, 1)):
        with pytest.raises(InputError, match=r"There is no (slot|user) 1; they run from 0 to 0"):
            simstn.open_trace(tmp_path / "run.h5").explain(slot, user)


def test_an_explanation_names_what_was_down_and_what_missed_its_time():
    outage = {"node": "base_station_0", "start_s": 0.015, "duration_s": 1}
    words = str(support.run(1, TOWN | {"faults.outages": [outage]}).explain(0))
    assert (
        "base_station_0 is down; serving_0 has the state none_in_view; a plan for base_station_0"
        " missed" in words
    )
    assert "User 0 is unserved (late)" in words


def test_the_max_min_policy_raises_the_worst_rate():
    policy = f"{support.ROOT}/controllers/max_min_delivery.py:MaxMinDelivery"
    changes = QUICK | {"control.delivery": "paper", "control.cache": "none"}
    plain, fair = (support.run(4, changes, delivery=name).summary() for name in (None, policy))
    assert plain["min_rate_mbps"] == pytest.approx(4, rel=1e-4) and fair["served_share"] == 1
    assert fair["min_rate_mbps"] > 6 and fair["mbit_per_joule"] < plain["mbit_per_joule"]


def test_with_exact_channels_a_lost_message_is_never_blamed_on_the_channel():
    changes = {"backhaul.loss_probability": 0.05, "control.effort": 0.0}
    unserved = support.run(20, changes, delivery="fbd", cache="none").summary()["unserved"]
    assert "late" in unserved and "low_sinr" not in unserved


def test_a_user_who_is_drowned_out_as_another_groups_node_falls_silent_is_told_so(tmp_path):
    """Users 0 and 1 share a stream from two stations, which cancels at user 2."""
    channel = np.array([[1, 0, 0], [0, 1, 0], [1, -1, 1]]) * 1e-6
    np.save(tmp_path / "h.npy", channel[..., None].astype(complex))
    (tmp_path / "log.csv").write_text("time,user,content\n0,0,0\n0,1,0\n0,2,1\n0.5,0,0\n")
    changes = TOWN | {
        "users": {"town": 3, "remote": 0},
        "radio.terrestrial_file": tmp_path / "h.npy",
    }
    changes |= {"base_stations.count": 3, "base_stations.antennas": 1}
    changes |= {"requests.file": tmp_path / "log.csv", "requests.keep_ids": True}
    changes |= {"faults.outages": [{"node": "base_station_0", "start_s": 0.09, "duration_s": 1}]}

    class Nulling:
        def plan(self, view):
            weights = np.zeros((2, 19))
            weights[0, 16:18] = weights[1, 18] = 0.12
            return simstn.DeliveryPlan(view.beam_centers_deg, weights)

    trace = support.run(1, changes, delivery=Nulling())
    assert trace.users()["outcome"].tolist() == ["late", "served", "late"]
    (explained,) = trace.explain(0, user=2).unserved.itertuples()
    assert "base_station_0" in explained.words and "channel" not in explained.words


@support.rough
def test_a_node_that_gets_its_stream_from_the_origin_after_a_neighbour_failed_is_not_silent():
    changes = {"backhaul.loss_probability": 0.08, "backhaul.peer_price": 0.1}
    changes |= {"base_stations.cache_share": 0.3, "time.cache_period_slots": 2}
    trace = support.run(40, changes, delivery="zf", cache="ucd")
    messages = trace.messages().query("kind in ('plan', 'stream_request', 'stream')")
    rescued = 0
    for slot, rows in messages.groupby("slot"):
        lost = rows.query("outcome == 'lost'")
        with_origin = (lost["source"] == "origin") | (lost["destination"] == "origin")
        expected = {*lost["source"][with_origin], *lost["destination"][with_origin]} - {"origin"}
        assert set(silent_nodes(trace, slot)) == expected
        rescued += (~with_origin).sum()
    assert rescued >= 3


def test_a_bad_estimate_is_not_blamed_on_a_lost_message():
    """A user whom the plan misses anyway stays `low_sinr`, unless its own stream is cut."""
    changes = {"radio.estimate_error_db": -15.0, "control.effort": 0.0}
    outage = {"node": "base_station_0", "start_s": 0.09, "duration_s": 0.5}
    whole, cut = (
        support.run(1, changes | more, delivery="fbd", cache="none")
        for more in ({}, {"faults.outages": [outage]})
    )
    relied_on_it = whole.read("slots/group_sent")[0, whole.read("slots/user_group")[0], 2]
    before, after = (trace.users()["outcome"][~relied_on_it] for trace in (whole, cut))
    assert set(after[before == "low_sinr"]) - {"served"} == {"low_sinr"}
    assert "low_sinr" not in set(after[before == "served"])


def test_a_policy_is_not_blamed_for_room_that_a_lost_stream_left_free(tmp_path):
    changes = replayed(tmp_path, 99, 99) | {"base_stations.backhaul_mbps": 4.0}
    outage = {"link": ["origin", "base_station_0"], "start_s": 0.07, "duration_s": 0.01}
    changes |= {"backhaul.terrestrial_delay_s": 0.02, "faults.outages": [outage]}
    unserved = support.run(1, changes).explain(0).unserved
    assert sorted(unserved["cause"]) == ["backhaul", "late"]


@pytest.mark.parametrize("name", [*schema.TABLES, "users", "nodes"])
def test_the_docstring_of_a_table_lists_every_column(default_trace, name):
    docstring = getattr(simstn.Trace, name, simstn.Trace.table).__doc__
    assert [column for column in default_trace.table(name) if f"`{column}`" not in docstring] == []


def test_reading_rows_backwards_is_refused_without_calling_the_file_damaged(default_trace):
    with pytest.raises(InputError, match="step of rows is -1, but must be at least 1"):
        default_trace.read("slots/cost", slice(None, None, -1))
