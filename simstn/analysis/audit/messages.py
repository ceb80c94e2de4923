"""The audit's law of messages: each is recorded once, and its fields fit each other.

These rules look at one message at a time: its ends, its size, its times and its outcome. How the
messages share the links is checked in `links.py`, and what they cause in `causality.py`.
"""

from collections.abc import Iterator

import numpy as np

from simstn.analysis.audit.audited_run import (
    FILL_KINDS,
    KINDS_SENT_BY_NODES,
    MBIT_PER_BYTE,
    PLAN_KINDS,
    TIME_TOLERANCE_S,
    AuditedRun,
    Mask,
    Rules,
    violations,
)
from simstn.trace import schema

_KINDS = [*KINDS_SENT_BY_NODES, *FILL_KINDS, *PLAN_KINDS, "placement", "stream", "fill_order"]
_KINDS_WITH_CONTENT = [*FILL_KINDS, "stream"]
# A satellite can be filled before it takes over, and can lend after it has stopped serving.
_KINDS_WITHOUT_SERVING = ["placement", "fill_request", "fill_order", "handover_fill"]
_OUTCOMES = ["arrived", "lost", "outage", "no_route", "cancelled", "in_flight"]

_SIZE_ROUNDING = 1e-9  # relative
_LONGEST_RADIO_LINK_S = 0.31  # Light crosses the highest orbit that a scenario allows in this time.
_LONGEST_FIBRE_S = 0.1  # This joins two stations on opposite sides of the Earth.


def every_message_has_one_possible_outcome(run: AuditedRun) -> Iterator[str]:
    """Check that each message is recorded once, with ends, size, times and outcome that fit."""
    messages = run.messages
    known = messages["kind"].isin(_KINDS) & messages["outcome"].isin(_OUTCOMES)
    rules = {
        "it is recorded twice, or one before it is missing": run.misnumbered(messages),
        "its kind or outcome is unknown": ~known,
        **_rules_on_ends(run),
        **_rules_on_controllers(run),
        **_rules_on_size(run),
        **_rules_on_times(run),
        **_rules_on_outcome(run),
    }
    yield from violations("message", rules)


def _rules_on_ends(run: AuditedRun) -> Rules:
    """A message passes between ends that may exchange its kind in its slot."""
    messages = run.messages
    kind = messages["kind"]
    slot = messages["slot"]

    has_neighbours = run.scenario.backhaul.peer_price is not None
    may_be_with_peer = kind.isin([*_KINDS_WITH_CONTENT, "stream_request"]) & has_neighbours
    wrongly_with_peer = messages["with_peer"] & ~may_be_with_peer

    # An unfinished trace can hold messages of a slot that began but was not recorded.
    before_end = slot < len(run.trace)
    outside_run = (slot < 0) | (~before_end & run.trace.complete)

    serving = messages["node_number"] >= 0
    must_be_serving = before_end & ~kind.isin(_KINDS_WITHOUT_SERVING)
    slot_before = (slot - 1).clip(0)
    was_serving_before = run.node_numbers.look_up(messages["node"], slot_before) >= 0
    needless_handover_fill = (kind == "handover_fill") & serving & was_serving_before
    return {
        "it neither comes from the origin nor goes there": wrongly_with_peer,
        "it is an order in a run without neighbours": (kind == "fill_order") & (not has_neighbours),
        "it belongs to no slot of the run": outside_run,
        "its node was not serving": must_be_serving & ~serving,
        "it is a handover's fill without a handover": needless_handover_fill,
    }


def _rules_on_controllers(run: AuditedRun) -> Rules:
    """Reports, plans and histories have the controller's place as one end."""
    messages = run.messages
    kind = messages["kind"]
    host = messages["slot"].map(run.hosts())  # It is missing for a slot that was not recorded.
    end_at_host = messages["node"].where(kind == "history", other=messages["other_end"])
    misses_host = kind.isin(["report", "plan", "history"]) & host.notna() & (end_at_host != host)
    may_be_local = messages["within_node"] & run.scenario.control.has_local()
    return {
        "the delivery controller is at neither of its ends": misses_host,
        "it is a local plan that no local policy made": (kind == "local_plan") & ~may_be_local,
    }


def _rules_on_size(run: AuditedRun) -> Rules:
    """A stream or fill is as large as its content, unless it was cancelled on the way.

    In a slot that is not plain, a stream may be a part. `causality.py` checks the size of those.
    """
    messages = run.messages
    has_content = messages["kind"].isin(_KINDS_WITH_CONTENT)
    content_mbit = run.content_rate_mbps(messages) * run.time.slot_s
    share_sent = messages["size_bytes"] * MBIT_PER_BYTE / content_mbit
    is_whole = (share_sent - 1).abs() < _SIZE_ROUNDING
    cancelled = messages["outcome"] == "cancelled"
    size_fits = (~cancelled & is_whole) | (cancelled & share_sent.between(0, 1))
    # The plan of a slot that an unfinished run did not record is unknown.
    slot = messages["slot"]
    may_have_parts = slot.isin(run.read("streams", "slot")) | (slot >= len(run.trace))
    is_part = (share_sent > 0) & (share_sent < 1)
    size_fits |= (messages["kind"] == "stream") & may_have_parts & is_part
    holds_header = messages["size_bytes"] >= schema.MESSAGE_HEADER_BYTES
    return {
        "its size is not its content's": has_content & ~size_fits,
        "it is smaller than a header": ~has_content & ~holds_header,
    }


def _rules_on_times(run: AuditedRun) -> Rules:
    """Messages are numbered as they are sent. None is sent before its slot or outlasts the run."""
    messages = run.messages
    time = run.time
    sent_s = messages["sent_s"]

    into_slot_s = sent_s - messages["slot"] * time.slot_s
    too_early = ~(into_slot_s >= -TIME_TOLERANCE_S)
    due_at_slot_start = messages["kind"].isin(["report", "placement"])
    too_late = due_at_slot_start & (into_slot_s > TIME_TOLERANCE_S)

    run_end_s = time.slots * time.slot_s + time.transmit_delay_s
    return {
        "it is sent out of order": (sent_s.diff() < 0) | (sent_s < 0),
        "its time of sending does not fit its slot": too_early | too_late,
        "it arrives after the run": messages["arrived_s"] > run_end_s + TIME_TOLERANCE_S,
    }


def _rules_on_outcome(run: AuditedRun) -> Rules:
    """A message's outcome agrees with its other fields, and is possible in this scenario."""
    messages = run.messages
    outcome = messages["outcome"]
    in_flight = outcome == "in_flight"

    has_arrival_time = np.isfinite(messages["arrived_s"])
    has_no_route = (messages["hops"] == 0) & ~messages["within_node"]
    wrong_hops = ((outcome == "no_route") != has_no_route) & ~in_flight
    is_fill = messages["kind"].isin(FILL_KINDS)
    impossible_outage = (outcome == "outage") & (not run.scenario.faults.possible())
    return {
        "its outcome disagrees with its time of arrival": (outcome == "arrived")
        != has_arrival_time,
        "its outcome disagrees with its hops": wrong_hops,
        "it is cancelled, but is no fill": (outcome == "cancelled") & ~is_fill,
        "it met an outage in a run without faults": impossible_outage,
        "it cannot still have been in flight": in_flight & _must_have_ended(run),
    }


def _must_have_ended(run: AuditedRun) -> Mask:
    """Say which messages would have reached their end before the run's last message was sent.

    The trace does not store routes, so this uses a generous upper bound on each time of arrival.
    """
    messages = run.messages
    backhaul = run.scenario.backhaul

    # A node's messages of one kind leave in order. So a message had left its node's link by the
    # time that any later one arrived.
    newest_first = messages[::-1].fillna({"arrived_s": np.inf})
    left_by_s = newest_first.groupby(["node", "kind"])["arrived_s"].cummin()[::-1]

    # At worst it then waits at every hop for all other traffic of its queue. Fills have one queue
    # and control messages another, while streams take no place in either.
    queued_mbit = (messages["size_bytes"] * MBIT_PER_BYTE).where(messages["kind"] != "stream", 0.0)
    is_fill = messages["kind"].isin(FILL_KINDS)
    longest_wait_s = queued_mbit.groupby(is_fill).transform("sum") / backhaul.trunk_mbps
    longest_link_s = max(
        *(node.ground_delay_s for node in run.rebuilt_network.nodes),
        backhaul.peer_delay_s + _LONGEST_FIBRE_S,
        _LONGEST_RADIO_LINK_S,
    )
    ended_by_s = left_by_s + messages["hops"] * (longest_link_s + longest_wait_s)
    return ended_by_s < messages["sent_s"].max()
