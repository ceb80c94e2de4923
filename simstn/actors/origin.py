"""The origin server, which holds every content."""

import math
from collections import defaultdict, deque

import simpy

from simstn.actors.backhaul import Backhaul
from simstn.actors.messages import (
    SERVER,
    Fill,
    FillRequest,
    HandoverFill,
    Stream,
    StreamRequest,
    Wanted,
)
from simstn.actors.stage import Process, Stage
from simstn.arrays import Floats


class OriginServer:
    def __init__(self, stage: Stage, backhaul: Backhaul, rate_mbps: Floats) -> None:
        self._stage, self._backhaul, self._rate_mbps = stage, backhaul, rate_mbps
        self._wanted: dict[str, frozenset[int]] = {}
        self._waiting: dict[str, deque[Fill]] = {}  # only for nodes that are being filled
        self._latest: dict[str, tuple[Fill, simpy.Event, simpy.Process]] = {}  # likewise
        self._ended_s: dict[str, dict[int, float]] = defaultdict(dict)  # of recent fills

    def run(self) -> Process:
        while True:
            match message := (yield self._stage.inbox(SERVER).get()):
                case StreamRequest():
                    for content in message.contents:
                        size_bytes, rate_mbps = self._size_bytes(content), self._rate_mbps[content]
                        self._backhaul.send(
                            Stream(message.node, message.slot, size_bytes, content, rate_mbps)
                        )
                case FillRequest():
                    self._queue_fills(message)
                case Wanted():
                    self._cancel_other_fills(message)

    def _size_bytes(self, content: int) -> float:
        """A content is one slot's transmission."""
        return float(self._rate_mbps[content]) * self._stage.time.slot_s * 1e6 / 8

    def _queue_fills(self, request: FillRequest) -> None:
        """Replace the node's queue, leaving out fills that were on their way when it asked."""
        ended_s = self._ended_s[request.node]
        for content in [content for content, end_s in ended_s.items() if end_s < request.asked_s]:
            del ended_s[content]
        kind = HandoverFill if request.handover else Fill
        if request.node not in self._waiting:
            self._stage.spawn(self._fill(request.node))
        self._waiting[request.node] = deque(
            kind(request.node, request.slot, self._size_bytes(content), content)
            for content in request.contents
            if content not in ended_s
        )

    def _cancel_other_fills(self, wanted: Wanted) -> None:
        """Cut off the fill on the node's link, if it is unwanted; `_fill` passes over the rest."""
        self._wanted[wanted.node] = wanted.contents
        if wanted.node in self._latest:
            fill, left, journey = self._latest[wanted.node]
            if fill.content not in wanted.contents and not left.triggered:
                journey.interrupt()

    def _fill(self, node: str) -> Process:
        """Send one fill at a time, so that a new placement can still change the rest."""
        while self._waiting[node]:
            fill = self._waiting[node].popleft()
            if fill.content in self._wanted[node]:
                left, journey = self._backhaul.send(fill)
                self._latest[node], self._ended_s[node][fill.content] = (
                    (fill, left, journey),
                    math.inf,
                )
                journey.callbacks.append(lambda _, sent=fill: self._note_end(sent))  # type: ignore[misc]
                yield left
                del self._latest[node]
        del self._waiting[node]

    def _note_end(self, fill: Fill) -> None:
        self._ended_s[fill.node][fill.content] = self._stage.env.now
