"""A node: a satellite or a station, with its cache.

A node has three jobs:

- In each slot it reports to the delivery controller, fetches the streams that its plan needs, and
  transmits what it has by the time that transmission starts.
- When a placement arrives, it asks the origin server for the contents that it lacks.
- It lends streams and fills from its cache to its neighbours, when it is asked to.

A satellite's actor goes on after the satellite has stopped serving, so it can still lend.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
import simpy

from simstn.actors.addresses import AIR
from simstn.actors.messages import Measurement, Transmission
from simstn.actors.network.backhaul import Backhaul
from simstn.actors.network.cache import Cache
from simstn.actors.packets import (
    NEIGHBOUR_TIMEOUT_S,
    NUMBER_BYTES,
    Fill,
    FillOrder,
    FillRequest,
    NodePlan,
    Part,
    Placement,
    Report,
    Stream,
    StreamRequest,
    content_set_bytes,
    parts_needed,
)
from simstn.actors.timeline import Phase, Process, Timeline
from simstn.trace.schema import MESSAGE_HEADER_BYTES, CacheRow, NodeState, Recorder
from simstn.world.scoring import TOLERANCE
from simstn.world.world import World


@dataclass
class _OpenSlot:
    """A slot that has begun, and that the node has not yet transmitted.

    Attributes:
        cached: the contents of the cache as the slot began.
        plan: the node's part of the plan, once it has arrived.
        awaited: how many streams of each content have yet to arrive.
        lenders: the neighbour from which a content is expected. Others come from the origin.
    """

    cached: frozenset[int]
    plan: NodePlan | None = None
    awaited: Counter[int] = field(default_factory=Counter)
    lenders: dict[int, str] = field(default_factory=dict)

    def lacks(self, content: int) -> bool:
        """Say whether a stream of this content has yet to arrive."""
        return self.awaited.get(content, 0) > 0


class Node:
    """The actor of one satellite or station. Its name is also its address."""

    def __init__(
        self,
        name: str,
        cache: Cache,
        timeline: Timeline,
        world: World,
        backhaul: Backhaul,
        trace: Recorder,
    ) -> None:
        self._name = name
        self._cache = cache
        self._timeline = timeline
        self._backhaul = backhaul
        self._trace = trace
        self._faults = world.faults
        self._rate_mbps = world.network.rate_mbps
        self._content_count = len(self._rate_mbps)
        self._open_slots: dict[int, _OpenSlot] = {}
        # The node lends one fill at a time. The other orders wait for this resource.
        self._fill_sender = simpy.Resource(timeline.env)

    def run(self) -> Process:
        """Handle each message as it arrives."""
        while True:
            message = yield self._timeline.receive(self._name)
            match message:
                case Measurement():
                    self._timeline.spawn(self._serve_slot(message))
                case NodePlan():
                    self._fetch_streams(message)
                case Stream():
                    self._receive_stream(message)
                case Placement():
                    self._fetch_fills(message)
                case Fill():
                    self._cache.receive(message.content)
                case StreamRequest():
                    self._lend_streams(message)
                case FillOrder():
                    self._timeline.spawn(self._lend_fill(message))

    def _serve_slot(self, measurement: Measurement) -> Process:
        """Report, wait for the time to transmit, and send what has arrived by then."""
        slot = measurement.slot
        cache_change_count = self._commit_cache(measurement)
        self._open_slots[slot] = _OpenSlot(self._cache.held)
        if measurement.state.works:
            self._report(measurement, cache_change_count)

        yield self._timeline.at(self._timeline.transmit_s(slot), Phase.TRANSMIT)

        self._transmit(measurement, self._open_slots.pop(slot))

    def _commit_cache(self, measurement: Measurement) -> int:
        """Update the cache for a new slot, record the changes, and return how many there were."""
        slot = measurement.slot
        number = measurement.node_number
        evicted, added = self._cache.commit(slot)
        for content in evicted:
            self._trace.append(CacheRow(slot, number, self._name, content, added=False))
        for content in added:
            self._trace.append(CacheRow(slot, number, self._name, content, added=True))
        return len(evicted) + len(added)

    def _report(self, measurement: Measurement, cache_change_count: int) -> None:
        """Send the delivery controller what the node has measured, and what its cache holds."""
        # A coefficient is two numbers, its real and imaginary parts. So is a request with its user.
        numbers = 2 * np.count_nonzero(measurement.channel) + 2 * len(measurement.requests)
        cache_bytes = content_set_bytes(cache_change_count, self._content_count)
        report = Report(
            self._name,
            measurement.slot,
            MESSAGE_HEADER_BYTES + NUMBER_BYTES * numbers + cache_bytes,
            node_number=measurement.node_number,
            channel=measurement.channel,
            requests=measurement.requests,
            feedback=measurement.feedback,
            cached=self._cache.held,
            can_fetch=measurement.state == NodeState.ONLINE,
        )
        self._backhaul.send(report)

    def _fetch_streams(self, plan: NodePlan) -> None:
        """Keep a plan, and ask for the streams that it needs. A late plan is ignored."""
        open_slot = self._open_slots.get(plan.slot)
        if open_slot is None:
            return
        needed = parts_needed(plan.carries, plan.sends, open_slot.cached, self._rate_mbps)
        open_slot.plan = plan
        open_slot.awaited = Counter(part.content for part in needed)
        open_slot.lenders = dict(plan.lenders)

        # One request goes to each lender, and one to the origin, which is the lender None here.
        parts_by_lender: dict[str | None, list[Part]] = {}
        for part in needed:
            parts_by_lender.setdefault(plan.lenders.get(part.content), []).append(part)
        for lender, parts in parts_by_lender.items():
            if lender is None:
                self._backhaul.send(self._stream_request(plan.slot, parts))
            else:
                self._timeline.spawn(self._borrow_streams(plan.slot, parts, lender))

    def _borrow_streams(self, slot: int, parts: list[Part], lender: str) -> Process:
        """Ask a neighbour for streams, wait for a round trip, and ask the origin for the rest."""
        env = self._timeline.env
        route = self._backhaul.neighbour_routes.routes_to(self._name, env.now).get(lender)
        transfer = self._backhaul.send_and_follow(self._stream_request(slot, parts, lender))
        yield transfer.departed
        timeout_s = 0.0 if route is None else 2 * route.delay_s + NEIGHBOUR_TIMEOUT_S
        yield env.timeout(timeout_s)

        open_slot = self._open_slots.get(slot)
        if open_slot is None:
            return  # The slot has been transmitted in the meantime.
        missing = [part for part in parts if open_slot.lacks(part.content)]
        if not missing:
            return
        # A content has one source. The origin sends all of its streams, even if some have come.
        for content, count in Counter(part.content for part in missing).items():
            open_slot.awaited[content] = count
            del open_slot.lenders[content]
        self._backhaul.send(self._stream_request(slot, missing))

    def _stream_request(
        self, slot: int, parts: list[Part], lender: str | None = None
    ) -> StreamRequest:
        """Return a request for streams, to the origin server unless a lender is given."""
        # Each content is one number, and so is the rate of any that is not whole.
        partial_count = sum(mbps < self._rate_mbps[content] for content, mbps in parts)
        size_bytes = MESSAGE_HEADER_BYTES + NUMBER_BYTES * (len(parts) + partial_count)
        return StreamRequest(self._name, slot, size_bytes, tuple(parts), neighbour=lender)

    def _receive_stream(self, stream: Stream) -> None:
        """Count a stream as arrived, unless it is late or the node has given up on its lender."""
        open_slot = self._open_slots.get(stream.slot)
        if open_slot is not None and stream.neighbour == open_slot.lenders.get(stream.content):
            open_slot.awaited[stream.content] -= 1

    def _transmit(self, measurement: Measurement, open_slot: _OpenSlot) -> None:
        """Send each stream of the plan whose contents are all cached or have begun to arrive."""
        is_down = self._faults.is_down(self._name, self._timeline.env.now)
        plan = None if is_down else open_slot.plan
        sent_mbps: dict[int, float] = defaultdict(float)  # by content
        silent_rows = []
        for row, carries in enumerate([] if plan is None else plan.carries):
            if any(map(open_slot.lacks, carries)):
                silent_rows.append(row)
                continue
            for content, mbps in carries.items():
                sent_mbps[content] += mbps
        # A node that has fetched only a part of a content cannot keep it.
        self._cache.note_sent(
            content
            for content, mbps in sent_mbps.items()
            if content in open_slot.cached or mbps >= self._rate_mbps[content] * (1 - TOLERANCE)
        )

        borrowed = frozenset(
            content for content in open_slot.lenders if not open_slot.lacks(content)
        )
        transmission = Transmission(
            measurement.slot, measurement.node_number, open_slot.cached, plan, silent_rows, borrowed
        )
        self._timeline.post(AIR, transmission)

    def _fetch_fills(self, placement: Placement) -> None:
        """Give a placement to the cache, and ask the origin server for what the cache lacks."""
        missing = self._cache.want(placement.contents)
        if not missing:
            return
        request = FillRequest(
            self._name,
            placement.slot,
            MESSAGE_HEADER_BYTES + content_set_bytes(len(missing), self._content_count),
            contents=tuple(missing),
            handover=placement.handover,
            asked_s=self._timeline.env.now,
        )
        self._backhaul.send(request)

    def _lend_streams(self, request: StreamRequest) -> None:
        """Send a neighbour the streams that it asks for, as far as the cache still holds them."""
        for stream in request.streams(self._timeline.time.slot_s):
            if stream.content in self._cache.held:
                self._backhaul.send(stream)

    def _lend_fill(self, order: FillOrder) -> Process:
        """Wait until earlier fills have left, and then send this one if the cache holds it."""
        turn = self._fill_sender.request()
        yield turn
        if order.fill.content in self._cache.held:
            transfer = self._backhaul.send_and_follow(order.fill)
            order.answer.succeed(transfer)
            yield transfer.departed
        else:
            order.answer.succeed(None)
        self._fill_sender.release(turn)
