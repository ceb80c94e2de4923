"""The audit's laws of causality: a node sends, caches and lends only what has reached it.

Each of these laws compares what the nodes did, in the tables of slots and of cache changes, with
the table of messages. A node that acts without the message that it needs breaks a law.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simstn.analysis.audit.audited_run import (
    FILL_KINDS,
    PLAN_KINDS,
    RELATIVE_TOLERANCE,
    TIME_TOLERANCE_S,
    AuditedRun,
    are_satellites,
    violations,
)
from simstn.analysis.traces.replay import CacheReplay
from simstn.analysis.traces.tables import event_table
from simstn.support.arrays import Bools, Ints
from simstn.trace import schema

_RATE_ROUNDING = 1e-9  # relative

# For each node's name and content, some moments in s.
_TimesByContent = dict[Any, list[float]]


def nodes_send_only_what_has_reached_them(run: AuditedRun) -> Iterator[str]:
    """Check that a working node reports once, and transmits only with its plan and its streams."""
    messages = run.messages[run.messages["node_number"] >= 0]
    yield from _check_reports(run, messages[messages["kind"] == "report"])

    in_time = messages[messages["in_time"]]
    yield from _check_plans(run, in_time[in_time["kind"].isin(PLAN_KINDS)])
    yield from _check_local_plans(in_time)
    yield from _check_streams(run, in_time[in_time["kind"] == "stream"])


def _check_reports(run: AuditedRun, reports: pd.DataFrame) -> Iterator[str]:
    """Check that in each slot a working node sent one report, and any other node none."""
    expected = np.where(schema.working(run.read("slots", "node_state")), 1, 0)  # (slots, nodes)
    counts = np.zeros_like(expected)
    np.add.at(counts, (reports["slot"], reports["node_number"]), 1)
    # An unfinished trace lacks the reports that were still on their way.
    wrong = (counts != expected) if run.trace.complete else (counts > expected)
    for slot, node in np.argwhere(wrong):
        count = counts[slot, node]
        yield f"slot {slot}: node {node} sent {count} reports, which its state rules out"


def _check_plans(run: AuditedRun, plans: pd.DataFrame) -> Iterator[str]:
    """Check that each node that transmitted in a slot had one of the plans."""
    transmits = np.zeros((len(run.trace), len(run.network["node_power_w"])), dtype=bool)
    for _, on_air in run.stream_blocks():
        stream, ap = np.nonzero(on_air.streams["sent"])
        transmits[on_air.streams["slot"][stream], run.network["ap_node"][ap]] = True
    has_plan = np.zeros_like(transmits)
    has_plan[plans["slot"], plans["node_number"]] = True
    for slot, node in np.argwhere(transmits & ~has_plan):
        yield f"slot {slot}: node {node} transmits without a plan"


def _check_local_plans(in_time: pd.DataFrame) -> Iterator[str]:
    """Check that a node planned for itself only if no other plan had reached it."""
    plans = in_time[in_time["kind"].isin(PLAN_KINDS)].sort_values("arrived_s", kind="stable")
    needless = (plans["kind"] == "local_plan") & plans.duplicated(["slot", "node"])
    yield from violations("message", {"its node had a plan already": needless})


def _check_streams(run: AuditedRun, streams: pd.DataFrame) -> Iterator[str]:
    """Check that a node got one stream for each of its APs that sent a content without a cache.

    That stream has the rate of the parts that the AP sent, but at most that of the whole content.
    """
    keys = ["slot", "node_number", "content", "with_peer"]
    sent = _parts_sent(run)
    fetched = sent[~sent["cached"]].groupby([*keys, "ap"], as_index=False)[["rate_mbps"]].sum()
    fetched["rate_mbps"] = np.minimum(fetched["rate_mbps"], run.content_rate_mbps(fetched))
    received = streams[keys].assign(rate_mbps=run.stream_rate_mbps(streams))

    # A message does not name its AP. So the largest need is paired with the largest stream.
    def ranked(table: pd.DataFrame) -> pd.DataFrame:
        table = table.sort_values("rate_mbps", ascending=False)
        return table.assign(rank=table.groupby(keys).cumcount())

    pairs = ranked(fetched).merge(
        ranked(received), how="left", on=[*keys, "rank"], suffixes=("_sent", "_received")
    )
    share_received = pairs["rate_mbps_received"].fillna(0) / pairs["rate_mbps_sent"]
    too_little = pairs[~(share_received >= 1 - _RATE_ROUNDING)]
    for slot, node, content, with_peer in sorted(set(too_little[keys].itertuples(index=False))):
        source = "a neighbour" if with_peer else "the origin"
        yield (
            f"slot {slot}: node {node} sends content {content} with neither a cache nor a stream "
            f"of that rate from {source}"
        )
    too_much = pairs[(share_received > 1 + _RATE_ROUNDING) & _sent_its_whole_plan(run, pairs)]
    for slot, node, content, _ in sorted(set(too_much[keys].itertuples(index=False))):
        yield f"slot {slot}: node {node} fetches more of content {content} than it sends"


def _sent_its_whole_plan(run: AuditedRun, table: pd.DataFrame) -> Bools:
    """Say, for each row of a slot and a node, whether that node cannot have lacked a content.

    A node that lacks one content of a stream sends none of it, though it has fetched the others.
    """
    if not run.trace.complete:  # A late message may not have been recorded.
        return np.zeros(len(table), dtype=bool)
    keys = ["slot", "node_number"]
    messages = run.messages[run.messages["kind"].isin(["stream_request", "stream"])]
    # A neighbour that no longer holds a content does not answer at all.
    doubtful = messages.loc[~messages["in_time"] | messages["with_peer"], keys]
    return ~pd.MultiIndex.from_frame(table[keys]).isin(pd.MultiIndex.from_frame(doubtful))


def caches_gain_only_what_has_reached_them(run: AuditedRun) -> Iterator[str]:
    """Check that each fill was asked for, and that a cache gains only what has just arrived.

    A content enters a cache in the node's first slot after it has arrived. It may have come as a
    fill or, at a node with an eviction rule, as streams that the node sent on and kept. Those
    must have carried its whole rate between them.
    """
    fills = run.messages[run.messages["kind"].isin(FILL_KINDS)]
    # One fill request can ask for many fills.
    request_counts = _count_arrived(run, "fill_request", fills[["node", "slot"]])
    unrequested = pd.Series(request_counts == 0, fills.index)
    yield from violations("message", {"no fill_request asked for it": unrequested})

    arrivals_s: _TimesByContent = defaultdict(list)
    arrivals_s.update(fills.groupby(["node", "content"])["arrived_s"].agg(list).items())
    for node_and_content, times_s in _transmission_times_s(run).items():
        arrivals_s[node_and_content] += times_s

    changes = event_table(run.trace, "caches")
    all_additions = changes[changes["added"] & (changes["slot"] < len(run.trace))]
    for name, additions in all_additions.groupby("name"):
        # The -1 serves as the slot before the node's first.
        serving_slots = np.append(-1, np.flatnonzero(run.is_serving(str(name))))
        for slot, content in zip(additions["slot"], additions["content"], strict=True):
            previous_slot = serving_slots[serving_slots.searchsorted(slot) - 1]
            since_s = previous_slot * run.time.slot_s - TIME_TOLERANCE_S
            until_s = slot * run.time.slot_s + TIME_TOLERANCE_S
            if not any(since_s <= time_s <= until_s for time_s in arrivals_s[name, content]):
                yield f"slot {slot}: {name} gains content {content} without a fill"


def _transmission_times_s(run: AuditedRun) -> _TimesByContent:
    """Return when each node that has an eviction rule transmitted each content in full."""
    network = run.rebuilt_network
    has_rule = [bool(run.trace.attributes.get(node.eviction_kind)) for node in network.nodes]
    if not any(has_rule):
        return {}
    # A transmission has only its node's number. The plan of that slot also has the node's name.
    is_plan = run.messages["kind"].isin(PLAN_KINDS)
    plans = run.messages.loc[is_plan, ["slot", "node_number", "node"]]
    parts = _parts_sent(run).drop(columns="ap").drop_duplicates()  # Two beams may send one part.
    keys = ["slot", "node_number", "content", "cached"]
    sent = parts.groupby(keys, as_index=False)[["rate_mbps"]].sum()
    is_whole = sent["rate_mbps"] >= run.content_rate_mbps(sent) * (1 - RELATIVE_TOLERANCE)
    sent = sent[is_whole | sent["cached"]].merge(plans, on=["slot", "node_number"])
    sent["time_s"] = sent["slot"] * run.time.slot_s + run.time.transmit_delay_s
    kept = sent[np.array(has_rule)[sent["node_number"]]]
    return kept.groupby(["node", "content"])["time_s"].agg(list).to_dict()


def neighbours_lend_only_what_they_hold(run: AuditedRun) -> Iterator[str]:
    """Check that a lender is a neighbour, holds what it sends, and was ordered to send a fill."""
    backhaul = run.scenario.backhaul
    messages = run.messages[run.messages["with_peer"]]

    # Stations have direct links to each other. Satellites need inter-satellite links.
    is_satellite = are_satellites(messages["node"])
    satellite_hops = backhaul.peer_hops if backhaul.inter_satellite_links else 0
    too_far = messages["hops"] > np.where(is_satellite, satellite_hops, 1)
    with_itself = messages["node"] == messages["other_end"]
    of_other_kind = are_satellites(messages["other_end"]) != is_satellite

    # Each fill needs an order of its own, so a lender's nth fill of a slot needs n orders.
    fills = messages[messages["kind"].isin(FILL_KINDS)]
    order_counts = _count_arrived(run, "fill_order", fills[["source", "slot"]])
    orders_needed = fills.groupby(["source", "slot"]).cumcount() + 1
    rules = {
        "its ends are no neighbours": too_far | with_itself | of_other_kind,
        "no fill_order asked for it": orders_needed > order_counts,
    }
    yield from violations("message", rules)

    caches = CacheReplay(run.trace)
    for lent in messages[messages["kind"].isin([*FILL_KINDS, "stream"])].to_records():
        caches.advance_to(int(lent.sent_s / run.time.slot_s))
        if lent.content not in caches.contents_of(lent.source):
            yield f"message {lent.number}: {lent.source} did not hold its content"


def _parts_sent(run: AuditedRun) -> pd.DataFrame:
    """Return a table with a row for each part of a stream, and each AP that sent it.

    Its columns are `slot`, `stream`, `ap`, `node_number`, `content` and `rate_mbps`, whether the
    node had the content `cached`, and `with_peer`, which says whether it came from a neighbour.
    """
    tables = []
    for _, on_air in run.stream_blocks():
        parts = on_air.parts
        part, ap = np.nonzero(on_air.streams["sent"][on_air.part_stream])
        node = run.network["ap_node"][ap]
        table = {
            **{name: parts[name][part] for name in ("slot", "stream", "content", "rate_mbps")},
            "ap": ap,
            "node_number": node,
            "cached": parts["cached"][part, node],
            "with_peer": parts["from_peer"][part, node],
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def _count_arrived(run: AuditedRun, kind: str, nodes_and_slots: pd.DataFrame) -> Ints:
    """Count the messages of a kind that arrived, for each row of a node's name and a slot."""
    messages = run.messages
    arrived = messages[(messages["kind"] == kind) & (messages["outcome"] == "arrived")]
    counts = arrived[["node", "slot"]].value_counts()
    wanted = pd.MultiIndex.from_frame(nodes_and_slots)
    return np.asarray(counts.reindex(wanted, fill_value=0), dtype=np.int64)
