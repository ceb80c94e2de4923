"""The origin server, which holds every content and sends it to the nodes that ask.

Streams are sent at once. Fills are sent to each node one at a time, so that a new placement can
still change the rest. If a neighbour of the node holds a fill's content, the server first orders
that neighbour to send it, and sends it itself only if that fails.

The cache controller sits beside the server. It tells the server which fills are still wanted, what
the nodes have reported to hold, and which neighbours they have reported they cannot reach.
"""

import math
from collections import defaultdict
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import simpy

from simstn.actors.addresses import ORIGIN_SERVER
from simstn.actors.messages import ReportedCaches, WantedContents
from simstn.actors.network.backhaul import Backhaul, Transfer
from simstn.actors.packets import (
    NUMBER_BYTES,
    Fill,
    FillOrder,
    FillRequest,
    HandoverFill,
    StreamRequest,
    content_bytes,
)
from simstn.actors.timeline import Process, Timeline
from simstn.support.arrays import Floats
from simstn.trace.schema import MESSAGE_HEADER_BYTES

_FILL_ORDER_BYTES = MESSAGE_HEADER_BYTES + 2 * NUMBER_BYTES  # It names a content and a node.


class _SentFill(NamedTuple):
    """A fill that has been sent, with the means to cancel it."""

    content: int
    transfer: Transfer


class OriginServer:
    """The actor that answers the nodes' requests for streams and fills.

    Args:
        timeline: the clock and the mailboxes.
        backhaul: carries the streams and fills.
        rate_mbps: (contents,) the rate of each content.
    """

    def __init__(self, timeline: Timeline, backhaul: Backhaul, rate_mbps: Floats) -> None:
        self._timeline = timeline
        self._backhaul = backhaul
        self._rate_mbps = rate_mbps

        # All of these are by the name of a node.
        # What its cache should hold, what it last reported to hold, and whom it cannot reach.
        self._wanted: dict[str, frozenset[int]] = {}
        self._cached: dict[str, frozenset[int]] = {}
        self._unreachable: dict[str, frozenset[str]] = {}
        # The fills yet to be sent. A node is in here for as long as its `_send_fills` runs.
        self._fill_queues: dict[str, Iterator[Fill]] = {}
        # The fill that was sent last, which may still be on the node's link.
        self._last_fills: dict[str, _SentFill] = {}
        # The time at which the recent fill of each content ended, or infinity if it has not.
        self._fill_ends_s: dict[str, dict[int, float]] = defaultdict(dict)

    def run(self) -> Process:
        """Handle each message as it arrives."""
        while True:
            message = yield self._timeline.receive(ORIGIN_SERVER)
            match message:
                case StreamRequest():
                    for stream in message.streams(self._timeline.time.slot_s):
                        self._backhaul.send(stream)
                case FillRequest():
                    self._queue_fills(message)
                case WantedContents():
                    self._wanted[message.node] = message.contents
                    self._cancel_last_fill_if_unwanted(message.node)
                case ReportedCaches():
                    self._cached = message.by_node
                    self._unreachable = message.unreachable

    def _queue_fills(self, request: FillRequest) -> None:
        """Replace a node's queue of fills with those that it now asks for."""
        node = request.node
        # A fill that had not ended when the node asked is in the request too, but must not be sent
        # twice. One that had ended, and is still asked for, was lost and must be sent again.
        on_their_way = {
            content: end_s
            for content, end_s in self._fill_ends_s[node].items()
            if end_s >= request.asked_s
        }
        self._fill_ends_s[node] = on_their_way
        contents = [content for content in request.contents if content not in on_their_way]

        if node not in self._fill_queues:
            self._timeline.spawn(self._send_fills(node))
        self._fill_queues[node] = self._fills_of(request, contents)

    def _fills_of(self, request: FillRequest, contents: list[int]) -> Iterator[Fill]:
        """Yield a fill for each content, lazily, since a new request may replace the rest."""
        fill_class = HandoverFill if request.handover else Fill
        for content in contents:
            size_bytes = content_bytes(self._rate_mbps[content], self._timeline.time.slot_s)
            yield fill_class(request.node, request.slot, size_bytes, content)

    def _send_fills(self, node: str) -> Process:
        """Send a node's fills one at a time, until its queue is empty."""
        # The queue and the wanted contents may be replaced during any wait.
        while fill := next(self._fill_queues[node], None):
            if fill.content not in self._wanted[node]:
                continue
            self._fill_ends_s[node][fill.content] = math.inf
            came_from_neighbour = yield from self._order_from_neighbour(fill)
            if came_from_neighbour or fill.content not in self._wanted[node]:
                self._note_end_of(fill)
            else:
                yield from self._send_from_origin(fill)
        self._last_fills.pop(node, None)
        del self._fill_queues[node]

    def _send_from_origin(self, fill: Fill) -> Process:
        """Send a fill, and wait until the node's link is free for the next one."""
        transfer = self._backhaul.send_and_follow(fill)
        self._last_fills[fill.node] = _SentFill(fill.content, transfer)
        transfer.journey.callbacks.append(lambda _: self._note_end_of(fill))  # type: ignore[misc]
        yield transfer.departed

    def _order_from_neighbour(self, fill: Fill) -> Generator[simpy.Event, Any, bool]:
        """Have a neighbour send a fill, if one holds it. Say whether the fill arrived."""
        lender = self._nearest_lender(fill)
        if lender is None:
            return False
        has_arrived = yield from self._order_from(lender, fill)
        if not has_arrived and fill.content in self._wanted[fill.node]:
            # The server learns of a failure only when word of it could have come back.
            yield self._timeline.env.timeout(self._news_delay_s(fill.node, lender))
        return has_arrived

    def _order_from(self, lender: str, fill: Fill) -> Generator[simpy.Event, Any, bool]:
        """Send a neighbour the order for a fill, and follow it. Say whether the fill arrived."""
        answer = self._timeline.env.event()
        lent_fill = replace(fill, neighbour=lender)
        order = FillOrder(lender, fill.slot, _FILL_ORDER_BYTES, lent_fill, answer)
        order_arrived = yield self._backhaul.send_and_follow(order).journey
        if not order_arrived:
            return False
        transfer: Transfer | None = yield answer
        if transfer is None:
            return False

        self._last_fills[fill.node] = _SentFill(fill.content, transfer)
        # The placement may have changed while the order was on its way, or waited for its turn.
        self._cancel_last_fill_if_unwanted(fill.node)
        fill_arrived: bool = yield transfer.journey
        return fill_arrived

    def _nearest_lender(self, fill: Fill) -> str | None:
        """Return the node's nearest neighbour that last reported to hold the content, if any."""
        if not self._cached:  # It stays empty in a run without neighbours, which needs no routes.
            return None
        expected = self._backhaul.knowledge.expected
        unreachable = self._unreachable.get(fill.node, ())
        for neighbour in expected.from_neighbours(fill.node, self._timeline.env.now):
            if neighbour not in unreachable and fill.content in self._cached.get(neighbour, ()):
                return neighbour
        return None

    def _news_delay_s(self, *nodes: str) -> float:
        """Return the longest of the delays that the server expects from some nodes."""
        expected = self._backhaul.knowledge.expected
        routes = [expected.from_origin(node, self._timeline.env.now) for node in nodes]
        return max((route.delay_s for route in routes if route is not None), default=0.0)

    def _cancel_last_fill_if_unwanted(self, node: str) -> None:
        """Cut off the fill on a node's link, if the placement no longer has its content."""
        last = self._last_fills.get(node)
        if last is None or last.content in self._wanted[node]:
            return
        if not last.transfer.departed.triggered:
            del self._last_fills[node]
            last.transfer.journey.interrupt()

    def _note_end_of(self, fill: Fill) -> None:
        """Remember that a fill has ended now, whether it arrived or not."""
        self._fill_ends_s[fill.node][fill.content] = self._timeline.env.now
