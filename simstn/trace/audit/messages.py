"""Check the backhaul's messages against the scenario, the slots and the caches."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from simstn.arrays import Bools, Ints
from simstn.trace.audit.replica import Replica
from simstn.trace.reader import Trace
from simstn.trace.schema import HEADER_BYTES, NodeState
from simstn.trace.tables import blocks
from simstn.world import names
from simstn.world.faults import loss_stream

_UPWARDS, _FILLS = ("report", "stream_request", "fill_request"), ("fill", "handover_fill")
_KINDS = (*_UPWARDS, *_FILLS, "plan", "placement", "stream")
_OUTCOMES = ("arrived", "lost", "outage", "no_route", "cancelled", "in_flight")
_NUMBERS = ["number", "slot", "content", "size_bytes", "hops", "sent_s", "arrived_s"]
_TEXTS = ["kind", "outcome", "source", "destination"]


class Messages:
    """The table in order of sending, with each text replaced by a code to spare memory.

    Attributes:
        node: the code of the end that is not the origin.
        seats: (slots, nodes) the code of each node.
        seat: which node of its slot a message is from or for; -1 for one that was not serving.
    """

    def __init__(self, trace: Trace) -> None:
        self._codes: dict[str, int] = {}
        parts = [
            {name: block[name] for name in _NUMBERS}
            | {name: self._coded(block[name]) for name in _TEXTS}
            for block in blocks(trace, "messages", _NUMBERS + _TEXTS, 8192)
        ]
        order = np.concatenate([part["number"] for part in parts]).argsort()
        table = {
            name: np.concatenate([part.pop(name) for part in parts])[order]
            for name in _NUMBERS + _TEXTS
        }
        (
            self.number,
            self.slot,
            self.content,
            self.size_bytes,
            self.hops,
            self.sent_s,
            self.arrived_s,
        ) = (table[name] for name in _NUMBERS)
        self.kind, self.outcome = table["kind"], table["outcome"]
        upwards = self.are(*_UPWARDS)
        self.node = np.where(upwards, table["source"], table["destination"])
        self.other_end = np.where(upwards, table["destination"], table["source"])

        ids, time = trace.read("slots/satellite_id"), trace.scenario.time
        stations = [
            self.code(names.base_station(i)) for i in range(trace.scenario.base_stations.count)
        ]
        numbers, where = np.unique(ids, return_inverse=True)
        satellites = np.array([self.code(names.satellite(n)) for n in numbers.tolist()], dtype=int)
        self.seats = np.hstack(
            [
                satellites[where].reshape(ids.shape),
                np.tile(np.array(stations, dtype=int), (len(ids), 1)),
            ]
        )
        self.seat = self.seat_in(self.slot)
        due_s = np.where(self.are("report"), time.report_deadline_s, time.transmit_delay_s)
        self.in_time = self.arrived_s <= self.slot * time.slot_s + due_s

    def code(self, text: str) -> int:
        return self._codes.setdefault(text, len(self._codes))

    def text(self, code: int) -> str:
        return list(self._codes)[code]

    def are(self, *kinds: str) -> Bools:
        return np.isin(self.kind, [self.code(kind) for kind in kinds])

    def ended(self, *outcomes: str) -> Bools:
        return np.isin(self.outcome, [self.code(outcome) for outcome in outcomes])

    def seat_in(self, slot: Ints) -> Ints:
        """Return the number that each message's node has in the given slot, or -1."""
        seat, recorded = (
            np.full(len(slot), -1),
            np.flatnonzero((slot >= 0) & (slot < len(self.seats))),
        )
        for index, codes in enumerate(self.seats.T):
            seat[recorded[codes[slot[recorded]] == self.node[recorded]]] = index
        return seat

    def count(self, chosen: Bools) -> Ints:
        """Return how many of the chosen messages each node has in each slot, (slots, nodes)."""
        counts, rows = np.zeros(self.seats.shape, dtype=np.int64), chosen & (self.seat >= 0)
        np.add.at(counts, (self.slot[rows], self.seat[rows]), 1)
        return counts

    def _coded(self, texts: np.ndarray) -> Ints:
        known = {text: self.code(text.decode(errors="replace")) for text in set(texts.tolist())}
        return np.array([known[text] for text in texts.tolist()], dtype=np.int32)


def check_messages(trace: Trace, replica: Replica, messages: Messages) -> Iterator[str]:
    replica.unchecked.add(
        "routes, outages of links, and how far delays and control messages exceed their least"
    )
    for rules in (_of_form, _of_size_and_time, _of_fate):
        for words, broken in rules(trace, replica, messages).items():
            yield from (f"message {number}: {words}" for number in messages.number[broken])
    yield from _check_reports(trace, messages)
    yield from _check_streams(trace, replica, messages)
    yield from _check_fills(trace, messages)


def _of_form(trace: Trace, replica: Replica, messages: Messages) -> dict[str, Bools]:
    gaps = np.diff(messages.number, prepend=-1)
    serving, served_before = (
        messages.seat >= 0,
        messages.seat_in(np.maximum(messages.slot - 1, 0)) >= 0,
    )
    recorded = messages.slot < len(trace)
    return {
        "its number is repeated, or one before it is missing": (gaps < 1)
        | (gaps > 1) & trace.complete,
        "its kind or outcome is unknown": ~messages.are(*_KINDS) | ~messages.ended(*_OUTCOMES),
        "it neither comes from the origin nor goes there": messages.other_end
        != messages.code(names.ORIGIN),
        "it belongs to no slot of the run": (messages.slot < 0) | ~recorded & trace.complete,
        "its node was not serving": recorded
        & ~serving
        & ~messages.are("placement", "fill_request", "handover_fill"),
        "it is a handover's fill without a handover": messages.are("handover_fill")
        & serving
        & served_before,
    }


def _of_size_and_time(trace: Trace, replica: Replica, messages: Messages) -> dict[str, Bools]:
    scenario, time, network = replica.scenario, replica.scenario.time, replica.network
    fill, carries = messages.are(*_FILLS), messages.are("stream", *_FILLS)
    known = (messages.content >= 0) & (messages.content < len(network.rate_mbps))
    whole_bytes = network.rate_mbps[np.where(known, messages.content, 0)] * time.slot_s * 1e6 / 8
    share = messages.size_bytes / whole_bytes
    right = np.where(
        messages.ended("cancelled"), fill & (share >= 0) & (share <= 1), abs(share - 1) < 1e-9
    )

    of_station = np.isin(messages.node, messages.seats[:1, network.satellite_count :])
    fill_mbps = np.where(
        of_station, scenario.base_stations.backhaul_mbps, scenario.satellite.backhaul_mbps
    )
    rate_mbps = np.select(
        [fill, carries], [fill_mbps, np.inf], scenario.backhaul.control_mbps or np.inf
    )
    least_s = scenario.backhaul.terrestrial_delay_s + messages.size_bytes * 8e-6 / np.maximum(
        rate_mbps, 1e-100
    )
    into_slot_s = messages.sent_s - messages.slot * time.slot_s
    return {
        "its size is not its content's": carries & ~(known & right),
        "it is smaller than a header": ~carries & ~(messages.size_bytes >= HEADER_BYTES),
        "it is sent out of order": np.diff(messages.sent_s, prepend=0) < 0,
        "its time of sending does not fit its slot": ~(into_slot_s >= -1e-6)
        | messages.are("report", "placement") & (into_slot_s > 1e-6),
        "it arrives sooner than its link allows": messages.arrived_s - messages.sent_s
        < least_s - 1e-6,
        "it arrives after the run": messages.arrived_s
        > time.slots * time.slot_s + time.transmit_delay_s + 1e-6,
    }


def _of_fate(trace: Trace, replica: Replica, messages: Messages) -> dict[str, Bools]:
    scenario, arrived = replica.scenario, messages.ended("arrived")
    rules = {
        "its outcome disagrees with its time of arrival": arrived
        != np.isfinite(messages.arrived_s),
        "its outcome disagrees with its hops": (messages.ended("no_route") != (messages.hops == 0))
        & ~messages.ended("in_flight"),
        "it met an outage in a run without faults": messages.ended("outage")
        & (not scenario.faults.possible()),
    }
    drawn = np.zeros(len(arrived), dtype=bool)
    if scenario.backhaul.loss_probability:
        if not trace.complete:
            replica.unchecked.add("which messages were lost, as some may not have been recorded")
            return rules
        for node, kind in np.unique(
            np.column_stack([messages.node, messages.kind]), axis=0
        ).tolist():
            rows = (messages.node == node) & (messages.kind == kind)
            lots = loss_stream(scenario.seed, messages.text(node), messages.text(kind)).random(
                rows.sum()
            )
            drawn[rows] = lots < scenario.backhaul.loss_probability
    return rules | {
        "its loss does not follow from the seed": np.where(drawn, arrived, messages.ended("lost"))
    }


def _check_reports(trace: Trace, messages: Messages) -> Iterator[str]:
    working = trace.read("slots/node_state") <= NodeState.CACHE_ONLY
    sent = messages.count(messages.are("report"))
    for slot, node in np.argwhere((sent > working) | (sent < working) & trace.complete).tolist():
        yield f"slot {slot}: node {node} sent {sent[slot, node]} reports, which its state rules out"


def _check_streams(trace: Trace, replica: Replica, messages: Messages) -> Iterator[str]:
    """A node that transmits has its plan, and a stream for each (content, AP) that it lacks."""
    ap_node, items = replica.network.ap_node, len(replica.network.rate_mbps)
    planned = messages.count(messages.are("plan") & messages.in_time)
    rows = messages.are("stream") & messages.in_time & (messages.seat >= 0)
    keys = np.sort(
        (messages.slot * len(ap_node) + messages.seat)[rows] * items + messages.content[rows]
    )
    for block in blocks(trace, "slots", ["group_content", "group_sent", "group_cached"], 200):
        place, group, ap = np.nonzero(block["group_sent"])
        slot, node, content = block["row"][place], ap_node[ap], block["group_content"][place, group]
        for pair in np.unique(
            np.column_stack([slot, node])[planned[slot, node] == 0], axis=0
        ).tolist():
            yield "slot {}: node {} transmits without a plan".format(*pair)
        lacking = np.column_stack([slot, node, content, ap])[
            ~block["group_cached"][place, group, node]
        ]
        needs, counts = np.unique(np.unique(lacking, axis=0)[:, :3], axis=0, return_counts=True)
        wanted = (needs[:, 0] * len(ap_node) + needs[:, 1]) * items + needs[:, 2]
        arrived = keys.searchsorted(wanted, "right") - keys.searchsorted(wanted)
        for need in needs[arrived < counts].tolist():
            yield "slot {}: node {} sends content {} with neither a cache nor a stream".format(
                *need
            )


def _check_fills(trace: Trace, messages: Messages) -> Iterator[str]:
    """A fill answers a request, and a content enters a cache in the first slot after its fill."""
    asked = messages.are("fill_request") & messages.ended("arrived")
    requests = set(zip(messages.node[asked].tolist(), messages.slot[asked].tolist(), strict=True))
    arrivals_s = defaultdict(list)
    for row in np.flatnonzero(messages.are(*_FILLS)).tolist():
        arrivals_s[messages.node[row], messages.content[row]].append(messages.arrived_s[row])
        if (messages.node[row], messages.slot[row]) not in requests:
            yield f"message {messages.number[row]}: no fill_request asked for it"
    slot_s, turns = trace.scenario.time.slot_s, dict[int, Ints]()
    changes = trace._read_many([f"caches/{name}" for name in ("slot", "name", "content", "added")])
    for slot, name, content, added in zip(*changes.values(), strict=True):
        if added and slot < len(trace):
            node = messages.code(name.decode(errors="replace"))
            if node not in turns:
                turns[node] = np.append(-1, np.flatnonzero((messages.seats == node).any(axis=1)))
            last_turn = turns[node][turns[node].searchsorted(slot) - 1]
            if not any(
                last_turn * slot_s <= at_s <= slot * slot_s for at_s in arrivals_s[node, content]
            ):
                yield f"slot {slot}: {messages.text(node)} gains content {content} without a fill"
