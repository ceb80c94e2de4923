"""The trace format, version 3: every dataset with its type, axes, units and meaning.

A trace has the group `network/`, which is written once, and the tables in `TABLES`, which grow
during the run. Each is declared here as a named tuple. A field of the tuple becomes a dataset, and
the `Column` in its annotation describes that dataset. For example, an actor creates a `RequestRow`,
and its field `user` is appended to the dataset `requests/user`.

The writer, the reader and the manual's reference tables (`docs/tables.py`) all work from these
declarations. The descriptions are also stored in each trace, so they are written for users.
"""

import enum
import functools
import typing
from typing import Annotated, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from simstn.support.arrays import Bools, Complexes, Floats, Ints

FORMAT = "simstn-trace"
FORMAT_VERSION = 3

MESSAGE_HEADER_BYTES = 32
"""The size of a control message's header, which is included in `messages/size_bytes`."""

CHANNEL_DATASETS = ("slots/channel", "slots/beamformer", "streams/beamformer")
"""The datasets that are left out if the scenario sets `trace.channels = false`."""


class Outcome(enum.IntEnum):
    """What happened to a user in one slot: it was idle, it was served, or why it was not.

    These are the codes in the dataset `slots/outcome`, and in a delivery view's `last_outcome`. If
    several reasons hold, the first in this order is given: no satellite, not reported, out of
    reach, not planned, late, low SINR.

    Attributes:
        IDLE: The user asked for nothing.
        SERVED: The user's SINR met its target.
        NOT_REPORTED: The request did not reach the controller by `time.report_deadline_s`.
        NO_SATELLITE: No satellite was in view, working and connected to a controller, and the
            stations could not reach the user.
        OUT_OF_REACH: No stream could have met the user's SINR target, even from all working APs
            that are in sync, at full power and with every beam pointed at the user.
        NOT_PLANNED: The plan left the user out, or missed its target on the reported channels.
        LATE: A node that the plan relied on did not transmit. Its plan or its stream had not
            arrived by `time.transmit_delay_s`, or the node was down.
        LOW_SINR: The SINR missed its target, because the true channel differed from the reported
            one, or because nodes that planned for themselves interfered.

    Example:
        >>> import simstn
        >>> changes = {"time.slots": 2, "control.delivery": "zf", "control.cache": "none"}
        >>> trace = simstn.run(simstn.Scenario().updated(changes))
        >>> outcomes = trace.read("slots/outcome")
        >>> outcomes.shape  # (slots, users)
        (2, 12)
        >>> is_served = outcomes == simstn.Outcome.SERVED
        >>> bool((is_served == trace.read("slots/served")).all())
        True
        >>> simstn.Outcome(6).name
        'LATE'
    """

    IDLE = 0
    SERVED = 1
    NOT_REPORTED = 2
    NO_SATELLITE = 3
    OUT_OF_REACH = 4
    NOT_PLANNED = 5
    LATE = 6
    LOW_SINR = 7


REASONS = {
    "not_reported": "the request did not reach the controller by time.report_deadline_s",
    "no_satellite": (
        "no satellite was in view, working and connected to a controller, and the stations could "
        "not reach the user"
    ),
    "out_of_reach": (
        "no stream could meet the SINR target, even from all working APs that are in sync, at full "
        "power and with every beam pointed at the user"
    ),
    "not_planned": "the plan left the user out, or did not meet the user's SINR target",
    "late": (
        "a node that the plan relied on did not transmit: its plan or stream had not arrived by "
        "time.transmit_delay_s, or it was down"
    ),
    "low_sinr": (
        "the SINR missed its target: the true channel differed from the reported one, or nodes "
        "that planned for themselves interfered"
    ),
    "expired": (
        "the request was never tried: it waited in the user's queue for longer than "
        "requests.patience_s"
    ),
}
"""Each value of `requests/reason`, with its explanation for summaries and for the manual."""


class NodeState(enum.IntEnum):
    """Whether a node can serve in a slot, and if not, why: the codes in `slots/node_state`.

    Attributes:
        ONLINE: The node can get or make plans, and fetch streams.
        CACHE_ONLY: It can get or make plans, but no route carries streams from the origin.
        NONE_IN_VIEW: No satellite is high enough to act as this serving node.
        NO_ROUTE: The node has no route to the delivery controller, and no local policy.
        DOWN: The node itself has failed.
    """

    # The states in which a node works must come first: `works` and `working` rely on that.
    ONLINE = 0
    CACHE_ONLY = 1
    NONE_IN_VIEW = 2
    NO_ROUTE = 3
    DOWN = 4

    @property
    def works(self) -> bool:
        """Whether a node in this state can report and transmit."""
        return self <= NodeState.CACHE_ONLY


def working(states: ArrayLike) -> Bools:
    """Return `NodeState.works` for a whole array of states."""
    return np.asarray(states, dtype=np.int64) <= NodeState.CACHE_ONLY.value


class Column(NamedTuple):
    """The description of one dataset.

    Attributes:
        dtype: Its NumPy type. "O" stands for UTF-8 text of any length.
        axes: The names of its axes, separated by spaces. The axis of a table's rows is not listed.
        units: Its units, or "1" if it has none.
        description: What it means.
        labels: The enum that names its values, if they are codes.
    """

    dtype: str
    axes: str
    units: str
    description: str
    labels: type[enum.IntEnum] | None = None


def _real(units: str, description: str, axes: str = "") -> Column:
    return Column("f8", axes, units, description)


def _complex(units: str, description: str, axes: str) -> Column:
    return Column("c16", axes, units, description)


def _integer(description: str, axes: str = "") -> Column:
    return Column("i8", axes, "1", description)


def _boolean(description: str, axes: str = "") -> Column:
    return Column("?", axes, "1", description)


def _code(labels: type[enum.IntEnum], description: str, axes: str) -> Column:
    return Column("i1", axes, "1", description, labels)


def _ascii(description: str, axes: str = "") -> Column:
    """Describe text that simstn itself makes, which fits in 48 bytes."""
    return Column("S48", axes, "1", description)


def _utf8(description: str) -> Column:
    """Describe text that comes from the user, and so may have any length and any characters."""
    return Column("O", "", "1", description)


class NetworkRecord(NamedTuple):
    """The group `network/`: what stays the same throughout a run."""

    antenna_ap: Annotated[Ints, _integer("AP that owns the antenna", "antenna")]
    ap_node: Annotated[Ints, _integer("node that owns the AP", "ap")]
    ap_power_w: Annotated[Floats, _real("W", "limit on the AP's transmit power", "ap")]
    node_power_w: Annotated[
        Floats, _real("W", "limit on the total transmit power of the node's APs", "node")
    ]
    node_backhaul_mbps: Annotated[
        Floats, _real("Mbit/s", "limit on the rate of the node's backhaul link", "node")
    ]
    node_capacity: Annotated[
        Any, _integer("number of contents that fit the cache, even if they are the largest", "node")
    ]
    content_rate_mbps: Annotated[
        Floats, _real("Mbit/s", "rate at which the content is sent", "content")
    ]
    content_sinr_target: Annotated[
        Floats,
        _real(
            "1",
            "SINR that the content needs in the first band that carries it, as a ratio",
            "content",
        ),
    ]
    noise_w: Annotated[float, _real("W", "noise power at every user, in band 0")]
    rho: Annotated[float, _real("W/(Mbit/s)", "weight of the backhaul in the cost")]
    base_station_ecef_m: Annotated[
        Floats,
        _real(
            "m", "Earth-fixed (ECEF) starting place of the station, of any tier", "base_station xyz"
        ),
    ]
    gateway_ecef_m: Annotated[
        Floats, _real("m", "Earth-fixed position of the gateway", "gateway xyz")
    ]
    node_capacity_mbit: Annotated[
        Floats,
        _real("Mbit", "size of the node's cache; NaN if its limit is a number of contents", "node"),
    ]
    content_item: Annotated[
        Ints, _integer("item (file or video) that the content belongs to", "content")
    ]
    content_segment: Annotated[
        Ints, _integer("position of the content in its video, from 0; 0 for a file", "content")
    ]
    user_region: Annotated[
        Ints, _integer("station nearest to the user's starting place; -1 if remote", "user")
    ]
    node_tier: Annotated[
        Any, _ascii("tier of the node: satellite, base_station or a name of your own", "node")
    ]
    ap_circuit_power_w: Annotated[
        Floats, _real("W", "power that the AP consumes when it sends, besides its amplifiers", "ap")
    ]
    ap_amplifier_efficiency: Annotated[
        Floats, _real("1", "transmit power of the AP over what its amplifiers consume", "ap")
    ]
    ap_sync: Annotated[
        Ints, _integer("APs with the same number may send one stream together", "ap")
    ]
    band_bandwidth_mhz: Annotated[Floats, _real("MHz", "width of the band", "band")]
    band_noise_w: Annotated[Floats, _real("W", "noise power at every user in the band", "band")]
    band_ap: Annotated[Bools, _boolean("whether the AP may use the band", "band ap")]
    band_sinr_target: Annotated[
        Floats,
        _real(
            "1",
            "SINR that the whole content needs in the band; inf if no mode carries it",
            "band content",
        ),
    ]


class SlotRow(NamedTuple):
    """What was really sent and received in one slot.

    The number of groups changes from slot to slot. So the axis `group` has room for one group for
    each user, and the unused groups come last.

    If the plan is not one stream for each group in band 0, the slot also has rows in the tables
    `streams`, `parts` and `decodes`. Its groups then only say who asked for which content.
    """

    time_s: Annotated[float, _real("s", "start of the slot, counted from the root attribute start")]
    satellite_id: Annotated[
        Ints, _integer("catalogue number of the serving satellite; -1 if none", "satellite")
    ]
    satellite_ecef_m: Annotated[
        Floats,
        _real("m", "Earth-fixed position of the serving satellite; NaN if none", "satellite xyz"),
    ]
    node_state: Annotated[Any, _code(NodeState, "whether the node could serve, or why not", "node")]
    user_ecef_m: Annotated[Floats, _real("m", "Earth-fixed position of the user", "user xyz")]
    beam_center_deg: Annotated[
        Floats, _real("degree", "latitude and longitude at which the beam pointed", "beam lat_lon")
    ]
    request: Annotated[Ints, _integer("content that the user asked for; -1 if none", "user")]
    user_group: Annotated[Ints, _integer("the user's group in the plan; -1 if none", "user")]
    group_content: Annotated[
        Ints, _integer("content of the group's stream; -1 for an unused group", "group")
    ]
    group_cached: Annotated[
        Bools, _boolean("whether the node had the group's content in its cache", "group node")
    ]
    group_sent: Annotated[
        Bools, _boolean("whether the AP sent the group any of its content", "group ap")
    ]
    channel: Annotated[
        Complexes, _complex("1", "true channel h from the antenna to the user", "user antenna")
    ]
    beamformer: Annotated[
        Complexes,
        _complex(
            "sqrt(W)",
            "beamforming weight w that was sent; NaN if the slot has rows in streams",
            "group antenna",
        ),
    ]
    sinr: Annotated[
        Floats,
        _real(
            "1",
            "SINR of the last stream that the user tried, as a ratio (not in dB); 0 if none",
            "user",
        ),
    ]
    served: Annotated[
        Bools, _boolean("whether the user decoded the whole rate of its content", "user")
    ]
    outcome: Annotated[Any, _code(Outcome, "whether the user was served, or why not", "user")]
    power_w: Annotated[float, _real("W", "total transmit power of all APs")]
    backhaul_mbps: Annotated[
        float, _real("Mbit/s", "total rate of the (content, AP) pairs that were sent uncached")
    ]
    cost: Annotated[
        float,
        _real(
            "1",
            "consumed_w + rho x backhaul_mbps, or the backhaul alone if rho is infinite; "
            "peer_mbps counts at backhaul.peer_price",
        ),
    ]
    pairs_sent: Annotated[int, _integer("number of (content, AP) pairs that were sent")]
    pairs_cached: Annotated[int, _integer("number of pairs sent from the node's own cache")]
    group_from_peer: Annotated[
        Bools, _boolean("whether the node got the group's content from a neighbour", "group node")
    ]
    peer_mbps: Annotated[
        float, _real("Mbit/s", "part of backhaul_mbps that came from neighbours' caches")
    ]
    ap_sent_w: Annotated[Floats, _real("W", "transmit power of the AP", "ap")]
    consumed_w: Annotated[
        float, _real("W", "power consumed by the amplifiers and the circuits of the APs that sent")
    ]
    station_ecef_m: Annotated[
        Floats, _real("m", "Earth-fixed position of the station, of any tier", "base_station xyz")
    ]
    region: Annotated[Ints, _integer("station whose region the user is in; -1 if remote", "user")]


class StreamRow(NamedTuple):
    """One stream on the air, in a slot whose plan is not one stream for each group in band 0."""

    slot: Annotated[int, _integer("slot in which the stream was sent")]
    number: Annotated[int, _integer("number of the stream in that slot's plan")]
    band: Annotated[int, _integer("band that it was in")]
    sinr_target: Annotated[float, _real("1", "SINR needed to decode it, as a ratio (not in dB)")]
    sent: Annotated[Bools, _boolean("whether the AP sent it", "ap")]
    beamformer: Annotated[
        Complexes, _complex("sqrt(W)", "beamforming weight w that was sent", "antenna")
    ]


class PartRow(NamedTuple):
    """One content, or a part of it, that one row of `streams` carries."""

    slot: Annotated[int, _integer("slot in which the stream was sent")]
    stream: Annotated[int, _integer("number of the stream in that slot's plan")]
    content: Annotated[int, _integer("content that the stream carried")]
    rate_mbps: Annotated[float, _real("Mbit/s", "rate at which it carried that content")]
    cached: Annotated[Bools, _boolean("whether the node had the content in its cache", "node")]
    from_peer: Annotated[
        Bools, _boolean("whether the node got the content from a neighbour", "node")
    ]


class DecodeRow(NamedTuple):
    """One user's decoding of one row of `streams`. A user's rows are in the order of decoding."""

    slot: Annotated[int, _integer("slot in which the stream was sent")]
    user: Annotated[int, _integer("user who was to decode the stream")]
    stream: Annotated[int, _integer("number of the stream in that slot's plan")]
    sinr: Annotated[float, _real("1", "SINR, as a ratio, with the user's earlier streams removed")]
    decoded: Annotated[
        bool, _boolean("whether the user decoded this stream, and all its earlier ones")
    ]


class RequestRow(NamedTuple):
    """One request for one content. It is recorded when it ends, or when the run does."""

    number: Annotated[int, _integer("number of the request, in the order of arrival")]
    user: Annotated[int, _integer("user who made the request")]
    content: Annotated[int, _integer("content that was requested")]
    arrival_s: Annotated[float, _real("s", "time at which the request was made")]
    slot: Annotated[int, _integer("first slot that starts at or after that time")]
    attempts: Annotated[int, _integer("number of slots in which the request was tried")]
    outcome: Annotated[str, _ascii("served, unserved, or pending (still waiting as the run ended)")]
    reason: Annotated[str, _ascii("why the request was unserved; empty for the other outcomes")]
    latency_s: Annotated[
        float, _real("s", "time from the request to the end of its transmission; NaN unless served")
    ]


class SessionRow(NamedTuple):
    """One user's viewing of one video. Each segment that it asks for is also a request."""

    number: Annotated[int, _integer("number of the session, in the order of arrival")]
    user: Annotated[int, _integer("user who watched")]
    item: Annotated[int, _integer("video that was watched")]
    arrival_s: Annotated[float, _real("s", "time at which the video was requested")]
    slot: Annotated[int, _integer("first slot that starts at or after that time")]
    segments: Annotated[
        int, _integer("number of segments from where the viewer began to the end of the video")
    ]
    played: Annotated[int, _integer("number of segments that were served")]
    startup_s: Annotated[
        float,
        _real("s", "time from the request until the first segment began to play; NaN if none did"),
    ]
    stalls: Annotated[
        int, _integer("number of slots after playback began in which a segment was unserved")
    ]
    outcome: Annotated[
        str, _ascii("completed, abandoned, or pending (still under way as the run ended)")
    ]


class MessageRow(NamedTuple):
    """One transfer on the backhaul: a control message, a stream or a fill."""

    number: Annotated[int, _integer("number of the message, in the order of sending")]
    kind: Annotated[
        str,
        _ascii(
            "report, plan, local_plan, history, stream_request, stream, placement, fill_request, "
            "fill_order, fill or handover_fill"
        ),
    ]
    source: Annotated[
        str, _ascii("name of the sender; for a stream or a fill, the origin or a neighbour")
    ]
    destination: Annotated[str, _ascii("name of the receiver")]
    slot: Annotated[int, _integer("slot that the message belongs to")]
    content: Annotated[int, _integer("content of a stream or a fill; otherwise -1")]
    size_bytes: Annotated[
        float, _real("byte", "size of the message; for a cancelled fill, the part that was sent")
    ]
    hops: Annotated[int, _integer("number of links on its route; 0 if it stays on one node")]
    sent_s: Annotated[float, _real("s", "time at which it was sent")]
    arrived_s: Annotated[
        float, _real("s", "time at which it arrived, or a stream began to; NaN if it did not")
    ]
    outcome: Annotated[
        str,
        _ascii(
            "arrived, lost (at random), outage, no_route, cancelled, or in_flight (still under way "
            "as the run ended)"
        ),
    ]


class CacheRow(NamedTuple):
    """One content that enters or leaves one cache."""

    slot: Annotated[int, _integer("first slot in which the change holds")]
    node: Annotated[int, _integer("number of the cache's node in that slot")]
    name: Annotated[str, _ascii("name of the satellite or station that owns the cache")]
    content: Annotated[int, _integer("content that was added or evicted")]
    added: Annotated[bool, _boolean("true if it was added, false if it was evicted")]


class HandoverRow(NamedTuple):
    """One change of the satellite that acts as a serving node."""

    slot: Annotated[int, _integer("first slot after the handover")]
    node: Annotated[int, _integer("number of the serving node that was handed over")]
    from_id: Annotated[int, _integer("catalogue number of the old satellite; -1 if none")]
    to_id: Annotated[int, _integer("catalogue number of the new satellite; -1 if none")]


class FaultRow(NamedTuple):
    """One outage of one part of the network."""

    element: Annotated[str, _ascii("name of what failed; a link is named by its two ends")]
    start_s: Annotated[float, _real("s", "time at which the outage begins")]
    end_s: Annotated[float, _real("s", "time at which the outage ends")]


class RoundRow(NamedTuple):
    """One round of a delivery policy that iterates, from its plan's `round_costs`."""

    slot: Annotated[int, _integer("slot that was being planned")]
    round: Annotated[int, _integer("round (iteration) of the delivery policy, from 1")]
    cost: Annotated[float, _real("1", "cost of the plan after that round")]


class TimingRow(NamedTuple):
    """One call of a delivery, local or cache policy. Only these rows differ between repeats."""

    slot: Annotated[int, _integer("slot in which the policy was called")]
    policy: Annotated[str, _ascii("which policy: delivery, local or cache")]
    wall_s: Annotated[float, _real("s", "wall-clock time that the call took")]


class LogRow(NamedTuple):
    """One number that a policy recorded with `view.log`."""

    slot: Annotated[int, _integer("slot in which the policy called view.log")]
    policy: Annotated[str, _ascii("which policy: delivery, local, cache or selection")]
    name: Annotated[str, _utf8("name that the policy gave to the value")]
    value: Annotated[float, _real("1", "value that the policy logged")]


class LogIdRow(NamedTuple):
    """The number that the run gave to one user or item of a request log."""

    role: Annotated[str, _ascii("what the identifier names: user or content")]
    log_id: Annotated[str, _utf8("identifier in the request log")]
    run_id: Annotated[int, _integer("number of that user or item in the run")]


class Table(NamedTuple):
    """A group of datasets that grows during the run, by one element of each for every row."""

    row_type: type
    axis: str  # the name of the axis along which it grows


TABLES = {
    "slots": Table(SlotRow, "slot"),
    "requests": Table(RequestRow, "request"),
    "messages": Table(MessageRow, "message"),
    "caches": Table(CacheRow, "cache_change"),
    "handovers": Table(HandoverRow, "handover"),
    "faults": Table(FaultRow, "fault"),
    "rounds": Table(RoundRow, "round"),
    "timings": Table(TimingRow, "timing"),
    "sessions": Table(SessionRow, "session"),
    "logs": Table(LogRow, "log"),
    "log_ids": Table(LogIdRow, "log_id"),
    "streams": Table(StreamRow, "stream"),
    "parts": Table(PartRow, "part"),
    "decodes": Table(DecodeRow, "decode"),
}
"""The tables of a trace, by the name of their HDF5 group."""


class Recorder(Protocol):
    """What the actors need of a trace writer."""

    def append(self, row: tuple[Any, ...], /) -> None:
        """Add a row to the table that its type belongs to."""

    def end_slot(self) -> None:
        """Note that all rows of a slot have been added, so that they may be saved."""


@functools.cache
def columns(record: type) -> dict[str, Column]:
    """Return the description of each field of `NetworkRecord` or of a row type, in their order."""
    annotations = typing.get_type_hints(record, include_extras=True)
    return {name: annotation.__metadata__[0] for name, annotation in annotations.items()}
