"""The audit's law of the backhaul links: none carries more than its rate.

A stream takes its rate from its node's link for one slot. Fills go one at a time, at the rate that
the streams leave. What a node lends to its neighbours uses its link's rate again, outwards. The
trace does not store routes, so a message's delay is checked only against a lower bound.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from simstn.analysis.audit.audited_run import (
    FILL_KINDS,
    MBIT_PER_BYTE,
    RELATIVE_TOLERANCE,
    TIME_TOLERANCE_S,
    AuditedRun,
    are_satellites,
    violations,
)
from simstn.support.arrays import Floats
from simstn.world.geometry import SPEED_OF_LIGHT_M_PER_S

_LEAST_RATE_MBPS = 1e-100  # A rate of 0 is raised to this, so that it can be divided by.


def no_link_carries_more_than_its_rate(run: AuditedRun) -> Iterator[str]:
    """Check that no message is quicker than its link, and that fills fit beside the streams."""
    yield from _check_delays(run)
    yield from _check_lent_streams(run)
    if run.trace.complete:
        yield from _check_fills(run)
    else:
        run.unchecked.add("the fills' rates, as some streams may not have been recorded")


def _check_delays(run: AuditedRun) -> Iterator[str]:
    """Check that each message takes at least its fixed delay and its time on the node's link."""
    messages = run.messages
    backhaul = run.scenario.backhaul
    # A stream arrives with its first bit, so its size takes no time.
    rate_mbps = np.select(
        [messages["kind"].isin(FILL_KINDS), messages["kind"] == "stream"],
        [_link_rate_mbps(run, messages["node"]), np.inf],
        default=backhaul.control_mbps or np.inf,
    )
    sending_s = messages["size_bytes"] * MBIT_PER_BYTE / np.maximum(rate_mbps, _LEAST_RATE_MBPS)

    # The delay between two satellites depends on their distance, so its lower bound is 0.
    peer_delay_s = np.where(are_satellites(messages["node"]), 0.0, backhaul.peer_delay_s)
    ground_delay_s = run.of_nodes(messages["node"], "ground_delay_s")
    if backhaul.control_relay:  # A satellite's route may then begin with any station's link.
        shortest_s = min(node.ground_delay_s for node in run.rebuilt_network.nodes)
        ground_delay_s = np.where(are_satellites(messages["node"]), shortest_s, ground_delay_s)
    fixed_delay_s = np.where(messages["with_peer"], peer_delay_s, ground_delay_s)
    fixed_delay_s = np.where(messages["with_host"], _light_delay_s(run), fixed_delay_s)
    sending_s = sending_s.where(~messages["within_node"], 0.0)

    taken_s = messages["arrived_s"] - messages["sent_s"]
    too_soon = taken_s < fixed_delay_s + sending_s - TIME_TOLERANCE_S
    yield from violations("message", {"it arrives sooner than its link allows": too_soon})


def _light_delay_s(run: AuditedRun) -> Floats:
    """Return the time that light takes between the two ends of each report to a host, or else 0.

    A report is sent as its slot begins, which is the moment whose positions the trace has.
    """
    messages = run.messages
    delays_s = np.zeros(len(messages))
    slot = messages["slot"].to_numpy()
    node = messages["node_number"].to_numpy()
    host = run.node_numbers.look_up(messages["other_end"], slot)
    rows = (messages["kind"] == "report").to_numpy() & (node >= 0) & (host >= 0)
    if rows.any():
        parts_m = [run.read("slots", "satellite_ecef_m"), run.read("slots", "station_ecef_m")]
        ecef_m = np.concatenate(parts_m, axis=1)  # (slots, nodes, 3)
        apart_m = ecef_m[slot[rows], node[rows]] - ecef_m[slot[rows], host[rows]]
        delays_s[rows] = np.linalg.norm(apart_m, axis=1) / SPEED_OF_LIGHT_M_PER_S
    return delays_s


def _check_lent_streams(run: AuditedRun) -> Iterator[str]:
    """Check that the streams that a node sends to its neighbours in one slot fit its link."""
    messages = run.messages
    lent = messages[(messages["kind"] == "stream") & messages["with_peer"]]
    share_of_link = run.stream_rate_mbps(lent) / _link_rate_mbps(run, lent["source"])
    load = share_of_link.groupby([lent["slot"], lent["source"]]).sum()
    # The simulator may use all of the tolerance, so twice that leaves room for rounding here.
    for slot, lender in load.index[load > 1 + 2 * RELATIVE_TOLERANCE]:
        yield f"slot {slot}: {lender} lends more than its backhaul_mbps"


def _check_fills(run: AuditedRun) -> Iterator[str]:
    """Check that each fill had room on its links, and that a cancelled one has the right size."""
    routed = run.messages[run.messages["hops"] > 0]
    streams = routed[routed["kind"] == "stream"]
    all_fills = routed[routed["kind"].isin(FILL_KINDS)]
    # A fill had passed the node's link when it arrived, and also when the node's next was sent.
    next_sent_s = all_fills.groupby("node")["sent_s"].shift(-1)
    all_fills = all_fills.assign(passed_by_s=np.fmin(next_sent_s, all_fills["arrived_s"]))

    for (node, source), fills in all_fills.groupby(["node", "source"]):
        spare = _SpareCapacity(run, streams, str(node), str(source))
        # A fill has passed once the spare capacity has grown by its size since it was sent.
        done_at_mbit = spare.mbit_until(fills["sent_s"]) + fills["size_bytes"] * MBIT_PER_BYTE
        tolerance_mbit = RELATIVE_TOLERANCE * (1 + done_at_mbit)
        no_room = done_at_mbit > spare.mbit_until(fills["passed_by_s"]) + tolerance_mbit
        yield from violations("message", {"its link had no room for it": no_room})

        # The size of a cancelled fill is what had passed at the moment when it was cancelled.
        for fill in fills[fills["outcome"] == "cancelled"].to_records():
            errors_mbit = spare.mbit_until(_cancel_times_s(run, fill)) - done_at_mbit[fill.number]
            if not (abs(errors_mbit) <= tolerance_mbit[fill.number]).any():
                yield f"message {fill.number}: nothing cancelled it at that size"


class _SpareCapacity:
    """The capacity that the streams leave for fills from one source to one node, over time.

    Such a fill uses the node's link. If the source is a neighbour, it also uses that neighbour's
    link outwards, and moves at the rate that is left on the fuller of the two.
    """

    def __init__(self, run: AuditedRun, streams: pd.DataFrame, node: str, source: str) -> None:
        into_node = streams["node"] == node
        out_of_source = streams["with_peer"] & (streams["source"] == source)
        on_either_link = into_node | out_of_source
        uses_link = np.array([into_node[on_either_link], out_of_source[on_either_link]])
        streams = streams[on_either_link]
        # (2 links, streams) what each stream takes from each link.
        rates_mbps = np.where(uses_link, run.stream_rate_mbps(streams).to_numpy(), 0.0)

        # The load of a link changes when a stream begins, and again one slot later. Two more
        # moments without a change make the result cover all times from 0 to well after the run.
        time = run.time
        begins_s = streams["sent_s"].to_numpy()
        after_run_s = (time.slots + 2) * time.slot_s + time.transmit_delay_s
        no_change = np.zeros((2, 1))
        times_s = np.concatenate([[0], begins_s, begins_s + time.slot_s, [after_run_s]])
        changes_mbps = np.hstack([no_change, rates_mbps, -rates_mbps, no_change])
        order = times_s.argsort(kind="stable")
        self._times_s = times_s[order]

        # The origin has no link of its own that could be full.
        link_mbps = np.nan_to_num(_link_rate_mbps(run, pd.Series([node, source])), nan=np.inf)
        # These have one entry for each interval between two of those moments.
        load_mbps = changes_mbps[:, order].cumsum(axis=1)[:, :-1]
        spare_mbps = np.maximum((link_mbps[:, None] - load_mbps).min(axis=0), 0)
        spare_mbit = spare_mbps * np.diff(self._times_s)
        self._total_mbit = np.append(0, spare_mbit.cumsum())

    def mbit_until(self, times_s: Any) -> Floats:
        """Return how many Mbit of fills could have passed between time 0 and each of some times."""
        return np.interp(times_s, self._times_s, self._total_mbit)


def _cancel_times_s(run: AuditedRun, fill: Any) -> Floats:
    """Return the moments at which a fill, a row of the table of messages, could be cancelled.

    Those are when a new placement is sent to its node, and when its satellite stops serving.
    """
    messages = run.messages
    placements = messages[(messages["node"] == fill.node) & (messages["kind"] == "placement")]
    serving = run.is_serving(fill.node)
    first_slots_after_serving = np.flatnonzero(serving[:-1] & ~serving[1:]) + 1
    times_s = np.concatenate([placements["sent_s"], first_slots_after_serving * run.time.slot_s])
    if fill.with_peer:  # It may also have been dropped while it waited for its turn, with size 0.
        times_s = np.append(times_s, fill.sent_s)
    return times_s[times_s >= fill.sent_s]


def _link_rate_mbps(run: AuditedRun, node_names: "pd.Series[str]") -> Floats:
    """Return the rate of each named node's own backhaul link."""
    return run.of_nodes(node_names, "backhaul_mbps")
