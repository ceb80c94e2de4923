"""The messages that cross the backhaul, and their sizes.

An actor hands a packet to `Backhaul.send`, which delays it, may lose it, and records it in the
trace. The messages that arrive at once are in `simstn.actors.messages`.

A slot and a period each have their own chain of packets::

    slot:    Report -> NodePlan -> StreamRequest -> Stream
    period:  Placement -> FillRequest -> (FillOrder, to a neighbour) -> Fill

A node's own controller makes a `LocalPlan` in place of a missing `NodePlan`. A delivery controller
on a node also sends each slot to the origin, as a `History`.

Streams and fills carry contents. All other packets are control messages. The size of a control
message is `MESSAGE_HEADER_BYTES`, plus `NUMBER_BYTES` for each number in it.
"""

import math
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import simpy

from simstn.actors.addresses import CACHE_CONTROLLER, DELIVERY_CONTROLLER, ORIGIN_SERVER
from simstn.policies.views import PastSlot
from simstn.support.arrays import Bools, Complexes, Floats, Ints
from simstn.world import names
from simstn.world.streams import parts_sent

Feedback = dict[int, tuple[int, float]]
"""For some users, the `Outcome` code and the linear SINR of the slot that was scored last."""

NUMBER_BYTES = 4
"""The size of an index, a coordinate, or the real or imaginary part of a coefficient."""

NEIGHBOUR_TIMEOUT_S = 0.001
"""How much longer than a round trip a node waits for a stream from its neighbour."""


class Queue(NamedTuple):
    """The requests of one user that wait: how many there are, and the age of the oldest."""

    backlog: int
    waiting_s: float


class Part(NamedTuple):
    """As much of a content as one AP sends in a slot, which is often the whole."""

    content: int
    rate_mbps: float


@dataclass(frozen=True, eq=False)
class Packet:
    """A message that crosses the backhaul. Each subclass travels in one direction.

    One end of a packet's route is `node`. The other end is `neighbour` if that is given, and else
    `host`.

    Attributes:
        kind: the name of the subclass in the trace.
        recipient: for packets that travel from the node, the address of the actor at the other end
            that receives them. It is None for packets that travel to the node.
        node: the name of the satellite or base station.
        slot: the slot that the packet belongs to.
        size_bytes: its size on the links.
        neighbour: the name of the node that takes the origin server's place, if any.
        host: for a report or a plan, the place of the controller. Otherwise it is the origin.
    """

    kind: ClassVar[str]
    recipient: ClassVar[str | None] = None

    node: str
    slot: int
    size_bytes: float
    neighbour: str | None = field(default=None, kw_only=True)
    host: str = field(default=names.ORIGIN, kw_only=True)


@dataclass(frozen=True, eq=False)
class Report(Packet):
    """Gives a node's CSI, the requests that it heard, and the state of its cache.

    Each working node sends it to the delivery controller at the start of each slot.

    Attributes:
        node_number: the number of the sending node in this slot.
        channel: (users, coefficients) the node's estimate of its channels. The rows of users who
            ask for nothing are zero.
        error_variance: (users,) the variance of each coefficient's error, or None without errors.
        requests: the content that each user asks for, for the users who hear this node best.
        queues: the queues of those users. A queue that holds only a new request is left out.
        feedback: the last outcome and SINR, for the users who hear this node best.
        cached: the contents of the node's cache. Only the changes count towards the size.
        can_fetch: whether the node's route can carry streams, and not only control messages.
        unreachable: the neighbours that the node cannot reach, because of outages.
    """

    kind = "report"
    recipient = DELIVERY_CONTROLLER

    node_number: int
    channel: Complexes
    error_variance: Floats | None
    requests: dict[int, int]
    queues: dict[int, Queue]
    feedback: Feedback
    cached: frozenset[int]
    can_fetch: bool
    unreachable: frozenset[str]


@dataclass(frozen=True, eq=False)
class NodePlan(Packet):
    """Gives a node its part of a slot's plan. It has one row for each stream that the node sends.

    The delivery controller sends it to each node that reported in time, `control.planning_s` after
    it called its policy.

    Attributes:
        streams: (rows,) the number of each stream in the whole plan.
        carries: for each row, the rate of each content that the stream carries.
        weights: (rows, the node's antennas) the beamformers, in sqrt(W).
        sends: (rows, the node's APs) whether the AP sends the stream.
        beam_centers_deg: (the node's beams, 2) latitude and longitude. A base station has no beams.
        lenders: the neighbour to ask for a content, for the contents that a neighbour can send.
    """

    kind = "plan"

    streams: Ints
    carries: list[dict[int, float]]
    weights: Complexes
    sends: Bools
    beam_centers_deg: Floats
    lenders: dict[int, str]


class LocalPlan(NodePlan):
    """A `NodePlan` that the node has made for itself. It crosses no link, but is in the trace."""

    kind = "local_plan"


@dataclass(frozen=True, eq=False)
class History(Packet):
    """Tells the actors at the origin what the delivery controller knew and planned in a slot.

    A controller at the origin hands it to the cache controller at once, and it is then not in the
    trace. A controller on a node sends it when transmission starts, so that it delays none of the
    slot's other messages. It is as large as the slot's reports and plans together.

    Attributes:
        past_slot: the slot as the cache policy will see it.
        cached: the contents that each node last reported to hold, by its name. A node that should
            have reported in this slot, and has not, is left out.
        unreachable: the neighbours that each node last reported it cannot reach, by its name.
    """

    kind = "history"
    recipient = CACHE_CONTROLLER

    past_slot: PastSlot
    cached: dict[str, frozenset[int]]
    unreachable: dict[str, frozenset[str]]


@dataclass(frozen=True, eq=False)
class StreamRequest(Packet):
    """Asks for the streams that a node must transmit and has not cached.

    A node sends it to the origin server, or to a neighbour, when its `NodePlan` arrives. It sends
    another to the origin server if the neighbour does not answer in time.

    Attributes:
        parts: what to stream. A content is listed once for each AP that sends it.
    """

    kind = "stream_request"
    recipient = ORIGIN_SERVER

    parts: tuple[Part, ...]

    def streams(self, slot_s: float) -> list["Stream"]:
        """Return the streams that answer this request."""
        return [
            Stream(
                self.node,
                self.slot,
                content_bytes(rate_mbps, slot_s),
                content,
                rate_mbps,
                neighbour=self.neighbour,
            )
            for content, rate_mbps in self.parts
        ]


@dataclass(frozen=True, eq=False)
class Stream(Packet):
    """Carries a content, or the parts of it, that an AP transmits in one slot.

    The origin server, or a neighbour, sends it to the node in answer to a `StreamRequest`. The node
    passes the stream on as it flows, so it counts as arrived when its first bit arrives.

    Attributes:
        content: the content that it carries.
        rate_mbps: the rate that it takes on the node's link, for the length of one slot.
    """

    kind = "stream"

    content: int
    rate_mbps: float


@dataclass(frozen=True, eq=False)
class Placement(Packet):
    """Tells a node what its cache should hold.

    The cache controller sends it at the start of each period, to each serving node and to the
    satellites that will soon take over. It also sends one to a satellite as it takes over.

    Attributes:
        contents: all that the cache should hold, including what it holds already.
        handover: whether it is sent because of a handover. Its fills are then `HandoverFill`.
    """

    kind = "placement"

    contents: frozenset[int]
    handover: bool


@dataclass(frozen=True, eq=False)
class FillRequest(Packet):
    """Asks for all that a node lacks of its placement. It replaces the node's earlier request.

    A node sends it to the origin server when a `Placement` arrives, if it lacks anything.

    Attributes:
        contents: the contents that the node lacks, in the order in which to send them.
        handover: as in the `Placement`.
        asked_s: the time at which the node sent this request. The server uses it to tell which
            fills were still on their way.
    """

    kind = "fill_request"
    recipient = ORIGIN_SERVER

    contents: tuple[int, ...]
    handover: bool
    asked_s: float


@dataclass(frozen=True, eq=False)
class Fill(Packet):
    """Carries a content into a node's cache. It counts as arrived when its last bit arrives.

    The origin server sends it to a node in answer to a `FillRequest`, or a neighbour sends it in
    answer to a `FillOrder`.

    Attributes:
        content: the content that it carries.
    """

    kind = "fill"

    content: int


class HandoverFill(Fill):
    """A `Fill` for a satellite that takes over. It differs only in its name in the trace."""

    kind = "handover_fill"


@dataclass(frozen=True, eq=False)
class FillOrder(Packet):
    """Tells `node` to send a fill to its neighbour.

    The origin server sends it, in place of the fill itself, to the nearest neighbour that holds
    the content.

    Attributes:
        fill: the packet to send.
        answer: the event by which the node replies, without delay, when the fill's turn has come.
            Its value is the fill's `Transfer`, or None if the node no longer holds the content.
    """

    kind = "fill_order"

    fill: Fill
    answer: simpy.Event


def content_bytes(rate_mbps: float, slot_s: float) -> float:
    """Return the size of a content, which is what its rate transmits in one slot."""
    return float(rate_mbps) * slot_s * 1e6 / 8


def content_set_bytes(set_size: int, content_count: int) -> float:
    """Return the size of a set of `set_size` contents, out of `content_count`, in a message.

    The set is sent as a list of indices or as a bitmap of all contents, whichever is shorter.
    """
    list_bytes = NUMBER_BYTES * set_size
    bitmap_bytes = math.ceil(content_count / 8)
    return min(list_bytes, bitmap_bytes)


def parts_needed(
    carries: list[dict[int, float]], sends: Bools, cached: frozenset[int], rate_mbps: Floats
) -> list[Part]:
    """Return what a node must fetch for its plan, in rising order of the contents.

    A content is listed once for each AP that sends it, as equation 13 of the paper charges it.

    Args:
        carries: as in `NodePlan`.
        sends: as in `NodePlan`.
        cached: the contents of the node's cache.
        rate_mbps: (contents,) the rate of each whole content.
    """
    sent_mbps = parts_sent(carries, sends, rate_mbps)
    return [
        Part(content, mbps) for (content, _), mbps in sent_mbps.items() if content not in cached
    ]
