"""A node: a satellite or a station, with its cache.

A node has three jobs:

- In each slot it reports to the delivery controller, fetches the streams that its plan needs, and
  transmits what it has by the time that transmission starts. If no plan has come when it must act,
  it asks its local controller, if it has one.
- When a placement arrives, it asks the origin server for the contents that it lacks.
- It lends streams and fills from its cache to its neighbours, when it is asked to.

A satellite's actor goes on after the satellite has stopped serving, so it can still lend.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import simpy

from simstn.actors.addresses import AIR
from simstn.actors.messages import Measurement, Transmission
from simstn.actors.network.backhaul import Backhaul
from simstn.actors.network.cache import Cache
from simstn.actors.network.routes import KnownRoutes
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
from simstn.world import names
from simstn.world.scoring import TOLERANCE
from simstn.world.world import World


class LocalControl(Protocol):
    """What a node needs of its local controller."""

    def time_to_act_s(self, report: Report, routes: KnownRoutes) -> float:
        """Return the time until which the node can wait for a central plan."""

    def plan(self, measurement: Measurement, report: Report, routes: KnownRoutes) -> NodePlan:
        """Plan the slot from what the node knows."""

    def note_sent(self, plan: NodePlan) -> None:
        """Take note of a plan that the node has carried out, whoever made it."""


@dataclass
class _OpenSlot:
    """A slot that has begun, and that the node has not yet transmitted.

    Attributes:
        cached: the contents of the cache as the slot began.
        routes: what the node knew of its routes then. It is None if the node has no use for that.
        plan: the node's part of the plan, once it has arrived.
        awaited: how many streams of each content have yet to arrive.
        lenders: the neighbour from which a content is expected. Others come from the origin.
    """

    cached: frozenset[int]
    routes: KnownRoutes | None = None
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
        local: LocalControl | None = None,
    ) -> None:
        self._name = name
        self._cache = cache
        self._timeline = timeline
        self._backhaul = backhaul
        self._trace = trace
        self._local = local
        self._faults = world.faults  # A node may ask only whether it is down itself.
        scenario = world.scenario
        has_neighbours = scenario.backhaul.peer_price is not None
        self._follows_routes = has_neighbours or not scenario.control.is_all_at_origin()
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
        open_slot = _OpenSlot(self._cache.held)
        self._open_slots[slot] = open_slot
        if measurement.state.works:
            if self._follows_routes:
                now_s = self._timeline.env.now
                open_slot.routes = self._backhaul.knowledge.known_to(self._name, now_s)
            report = self._report(measurement, cache_change_count, open_slot.routes)
            self._backhaul.send(report)
            if self._local is not None:
                self._timeline.spawn(self._plan_if_no_plan_comes(measurement, report, open_slot))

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

    def _report(
        self, measurement: Measurement, cache_change_count: int, routes: KnownRoutes | None
    ) -> Report:
        """Return the report of what the node has measured, and of what its cache holds."""
        host = measurement.ephemeris.host
        # If a report reaches the origin at all, its own route shows whether the node can fetch.
        can_fetch = measurement.state == NodeState.ONLINE
        if routes is not None and host != names.ORIGIN:
            can_fetch = routes.origin_delay_s is not None
        unreachable = frozenset[str]() if routes is None else routes.unreachable

        # A coefficient is two numbers, its real and imaginary parts. So is a request with its user,
        # and a queue. A variance is one number, and so is a neighbour.
        pairs = np.count_nonzero(measurement.channel) + len(measurement.requests)
        numbers = 2 * (pairs + len(measurement.queues)) + len(unreachable)
        if measurement.error_variance is not None:
            numbers += np.count_nonzero(measurement.error_variance)
        cache_bytes = content_set_bytes(cache_change_count, self._content_count)
        return Report(
            self._name,
            measurement.slot,
            MESSAGE_HEADER_BYTES + NUMBER_BYTES * numbers + cache_bytes,
            host=host,
            node_number=measurement.node_number,
            channel=measurement.channel,
            error_variance=measurement.error_variance,
            requests=measurement.requests,
            queues=measurement.queues,
            feedback=measurement.feedback,
            cached=self._cache.held,
            can_fetch=can_fetch,
            unreachable=unreachable,
        )

    def _plan_if_no_plan_comes(
        self, measurement: Measurement, report: Report, open_slot: _OpenSlot
    ) -> Process:
        """Wait for as long as the node can, and then follow its own plan if it has no other."""
        local = self._local
        routes = open_slot.routes
        assert local is not None and routes is not None
        timeline = self._timeline
        yield timeline.at(local.time_to_act_s(report, routes), Phase.LOCAL)

        is_too_late = report.slot not in self._open_slots
        is_down = self._faults.is_down(self._name, timeline.env.now)
        if open_slot.plan is None and not is_too_late and not is_down:
            self._backhaul.send(local.plan(measurement, report, routes))

    def _fetch_streams(self, plan: NodePlan) -> None:
        """Keep a plan, and ask for the streams that it needs.

        A plan is ignored if its slot has been transmitted, or if the node has made its own.
        """
        open_slot = self._open_slots.get(plan.slot)
        if open_slot is None or open_slot.plan is not None:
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
                self._timeline.spawn(self._borrow_streams(plan.slot, open_slot, parts, lender))

    def _borrow_streams(
        self, slot: int, open_slot: _OpenSlot, parts: list[Part], lender: str
    ) -> Process:
        """Ask a neighbour for streams, wait for a round trip, and ask the origin for the rest."""
        env = self._timeline.env
        assert open_slot.routes is not None
        route = open_slot.routes.neighbours.get(lender)
        transfer = self._backhaul.send_and_follow(self._stream_request(slot, parts, lender))
        yield transfer.departed
        timeout_s = 0.0 if route is None else 2 * route.delay_s + NEIGHBOUR_TIMEOUT_S
        yield env.timeout(timeout_s)

        if slot not in self._open_slots:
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
        if plan is not None and self._local is not None:
            self._local.note_sent(plan)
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
