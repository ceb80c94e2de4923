"""The messages that arrive at once, without crossing the backhaul.

These messages take no time, are never lost, and are not in the trace. Some stand for physics, such
as what a node measures. Others pass between two actors at the origin, or carry what the controllers
are assumed to know. An actor sends them with `Timeline.post`. The messages that do cross the
backhaul are in `simstn.actors.packets`.
"""

from dataclasses import dataclass
from typing import NamedTuple

from simstn.actors.packets import Feedback, NodePlan, Queue
from simstn.policies.calling import CheckedPlan
from simstn.support.arrays import Complexes, Floats, Ints
from simstn.trace.schema import NodeState
from simstn.world.geometry import Area

Serving = tuple[int, ...]
"""For each serving node, the index of its satellite in the constellation, or -1 if it has none."""


class NumberedNode(NamedTuple):
    """A satellite or a station, with the node number under which it serves."""

    number: int
    name: str


@dataclass(frozen=True, eq=False)
class Ephemeris:
    """Says which satellites serve, where they are, and which take over next.

    The constellation sends it to the delivery and cache controllers at the start of each slot.

    Attributes:
        slot: the slot that begins.
        nodes: the name of each node, by node number. It is None for a serving node that has no
            satellite in view.
        satellite_ecef_m: (satellites, 3) the serving satellites' positions, or NaN.
        successors: the satellites that will take over within the coming period. They are listed
            only in a period's first slot, and only if handovers are prefetched.
        host: where the delivery controller runs: "origin", or the name of a node. If it is to run
            on a serving node that has no satellite, this is a name such as "serving_0".
    """

    slot: int
    nodes: tuple[str | None, ...]
    satellite_ecef_m: Floats
    successors: tuple[NumberedNode, ...]
    host: str


@dataclass(frozen=True, eq=False)
class NetworkState:
    """Says where the nodes are and which nodes work.

    The constellation sends it to the air interface at the start of each slot. The controllers are
    not told the states: they only notice that a report is missing.

    Attributes:
        ephemeris: what the controllers are told in this slot.
        satellite_ids: (satellites,) the serving satellites' catalogue numbers, or -1.
        states: the state of each node, by node number.
        station_ecef_m: (stations, 3) the positions of the stations of all tiers.
    """

    ephemeris: Ephemeris
    satellite_ids: Ints
    states: tuple[NodeState, ...]
    station_ecef_m: Floats


@dataclass(frozen=True, eq=False)
class UserPositions:
    """Says where the users are.

    The users send it to the delivery controller at the start of each slot.

    Attributes:
        slot: the slot that begins.
        user_ecef_m: (users, 3) their positions.
        area: the map around the centre, which moves along with users who travel.
        regions: (users,) the region that each is in.
    """

    slot: int
    user_ecef_m: Floats
    area: Area
    regions: Ints


@dataclass(frozen=True, eq=False)
class UserRequests:
    """Says what the users ask for.

    The users send it to the air interface at the start of each slot.

    Attributes:
        slot: the slot that begins.
        contents: (users,) the content of each user's oldest waiting request, or -1.
        queues: the users' queues. One that is empty, or holds only a new request, is left out.
        positions: where the users are.
    """

    slot: int
    contents: Ints
    queues: dict[int, Queue]
    positions: UserPositions


@dataclass(frozen=True, eq=False)
class TruePopularity:
    """Gives the true popularity, for the baseline policies that are defined to know it.

    The users send it to the cache controller at the start of each period.

    Attributes:
        item_shares: (items,) each item's expected share of the requests.
    """

    item_shares: Floats


@dataclass(frozen=True, eq=False)
class Measurement:
    """Tells a node that a slot has begun, and what the node hears from the users.

    The air interface sends it to each serving satellite and each station at the start of each
    slot, whether the node works or not.

    Attributes:
        slot: the slot that begins.
        node_number: the number of the receiving node in this slot.
        state: the state of that node.
        channel: (users, coefficients) the node's estimate of its channels. The rows of users who
            ask for nothing are zero.
        error_variance: (users,) the variance of each coefficient's error, or None without errors.
        requests: the content that each user asks for, for the users who hear this node best.
        queues: the queues of those users, as in `UserRequests`.
        feedback: the last outcome and SINR, for the users who hear this node best.
        ephemeris: where the satellites are, which every node knows.
        positions: where the users are, which every node knows.
    """

    slot: int
    node_number: int
    state: NodeState
    channel: Complexes
    error_variance: Floats | None
    requests: dict[int, int]
    queues: dict[int, Queue]
    feedback: Feedback
    ephemeris: Ephemeris
    positions: UserPositions


@dataclass(frozen=True, eq=False)
class FullPlan:
    """Gives the whole plan of a slot, and what its controller knew when it was made.

    The delivery controller, or a local one, sends it to the air interface as soon as its policy has
    answered. The air interface takes the groups from it, and uses the rest to say why a user was
    not served.

    Attributes:
        slot: the slot that was planned.
        known_requests: (users,) the requests that were reported in time, or -1.
        checked: the policy's plan, and whom it serves on the reported channels.
        instructed_nodes: the numbers of the nodes that reported in time. Only these are sent their
            part of the plan.
        local_node: the number of the node that made the plan, or None for the delivery controller.
    """

    slot: int
    known_requests: Ints
    checked: CheckedPlan
    instructed_nodes: tuple[int, ...]
    local_node: int | None = None


@dataclass(frozen=True, eq=False)
class Transmission:
    """Says what a node really transmits.

    Each node that got a `Measurement` sends it to the air interface when transmission starts.

    Attributes:
        slot: the slot that is transmitted.
        node_number: the number of the sending node in this slot.
        cached: the contents of the node's cache in this slot.
        plan: the node's part of the plan. It is None, and the node is silent, if no plan has
            arrived or the node is down.
        silent_rows: the rows of `plan` that are not sent, because their streams have not arrived.
        borrowed: the contents whose streams came from a neighbour.
    """

    slot: int
    node_number: int
    cached: frozenset[int]
    plan: NodePlan | None
    silent_rows: list[int]
    borrowed: frozenset[int]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Says which users were served, and why the others were not.

    The air interface sends it to the users as soon as it has scored a slot.

    Attributes:
        slot: the slot that was scored.
        codes: (users,) each user's `simstn.trace.schema.Outcome`.
    """

    slot: int
    codes: Ints


@dataclass(frozen=True, eq=False)
class WantedContents:
    """Lists the only contents that are still worth sending to a node's cache.

    The cache controller sends it to the origin server with each `Placement`, and when a satellite
    stops serving. The server then cancels the node's other fills.

    Attributes:
        node: the name of the node.
        contents: its placement. It is empty for a satellite that has stopped serving.
    """

    node: str
    contents: frozenset[int]


@dataclass(frozen=True)
class ReportedCaches:
    """Says what the caches hold, so that the origin server can have neighbours send fills.

    The cache controller makes it from each `History` that has news. It sends it to the selection
    controller and, if nodes may fetch from their neighbours, to the origin server.

    Attributes:
        by_node: the contents that each node last reported, by its name. A node that should have
            reported in this slot, and has not, is left out.
        unreachable: the neighbours that each node last reported it cannot reach, by its name.
    """

    by_node: dict[str, frozenset[int]]
    unreachable: dict[str, frozenset[str]]
