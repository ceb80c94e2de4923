"""The timeline of one slot's backhaul messages, which shows why a node was ready or late.

Each node has a row. Within the row, each kind of message has its own height and look.
"""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from simstn.analysis.figures import style
from simstn.analysis.figures.style import LegendEntry
from simstn.analysis.trace import Trace
from simstn.world.names import is_satellite

# The kinds of message, from the top of a node's row to its bottom.
_KINDS = ["report", "plan", "stream_request", "stream", "placement", "fill_request", "fill"]
# These rarer kinds are drawn as the kind that they resemble.
_DRAWN_AS = {
    "handover_fill": "fill",
    "fill_order": "fill_request",
    "local_plan": "plan",
    "history": "report",
}
# These are in the row of their sender. All others are in the row of their receiver.
_SENT_BY_NODES = ("report", "stream_request", "fill_request", "history")
_NOT_LOST = ("arrived", "in_flight", "cancelled")
_MAX_NODES = 8
# A row is divided into more parts than there are kinds, which leaves a gap between rows.
_PARTS_PER_ROW = 8.5
# The time axis runs a fifth beyond the start of transmission, taken to be at 1 ms or later.
_TIME_AXIS_MARGIN = 1.2
_SHORTEST_DELAY_S = 1e-3


class _Message(NamedTuple):
    """A message as it is drawn. Times are from the start of its slot."""

    node: str  # The row that it is in.
    kind: str  # One of `_KINDS`.
    sent_ms: float
    arrived_ms: float  # NaN if it did not arrive.
    is_lost: bool


def message_timeline(trace: Trace, slot: int = 0, ax: Axes | None = None) -> Axes:
    """Draw one slot's backhaul messages, each as a line from its sending to its arrival.

    Each node has a row, and at most eight nodes are shown. Dotted lines mark the deadline for the
    nodes' reports and the start of transmission. A cross marks a message that was lost.

    Args:
        trace: The run.
        slot: The number of the slot.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the run has no such slot.

    Example:
        >>> import simstn
        >>> from simstn import figures
        >>> changes = {"time.slots": 2, "control.delivery": "zf", "control.cache": "lru"}
        >>> trace = simstn.run(simstn.Scenario().updated(changes))
        >>> ax = figures.message_timeline(trace, slot=1)
        >>> [text.get_text() for text in ax.get_legend().get_texts()][:2]
        ['report', 'plan']
    """
    style.check_type(trace, Trace)
    ax = style.prepare_axes(ax, height_in=3.0)
    slot = trace.check_slot(slot)
    style.label_axes(ax, f"Time into slot {slot} (ms)", "")
    messages = _read_messages(trace, slot)
    if not messages:
        return style.note_empty(ax, "No messages")

    # The satellites are put last, so that they are among the nodes that are kept.
    all_nodes = {message.node for message in messages}
    nodes = sorted(all_nodes, key=lambda node: (is_satellite(node), node))[-_MAX_NODES:]
    entries = _draw_messages(ax, messages, nodes)
    time = trace.scenario.time
    _mark_moment(ax, time.report_deadline_s, "deadline")
    _mark_moment(ax, time.transmit_delay_s, "transmit")

    end_ms = 1000 * _TIME_AXIS_MARGIN * max(time.transmit_delay_s, _SHORTEST_DELAY_S)
    ax.set_xlim(-0.02 * end_ms, end_ms)
    _label_rows(ax, nodes)
    style.legend(ax, entries)
    return ax


def _read_messages(trace: Trace, slot: int) -> list[_Message]:
    """Return the messages that belong to a slot, in the order of sending."""
    rows = np.flatnonzero(trace.read("messages/slot") == slot)
    if len(rows) == 0:
        return []
    # Only the stretch of the table that holds them is read. It may hold other slots' messages too.
    names = ("kind", "source", "destination", "sent_s", "arrived_s", "outcome")
    stretch = trace.read_many([f"messages/{name}" for name in names], slice(rows[0], rows[-1] + 1))
    columns = [column[rows - rows[0]] for column in stretch.values()]

    start_s = slot * trace.scenario.time.slot_s
    messages = []
    for stored_kind, source, destination, sent_s, arrived_s, outcome in zip(*columns, strict=True):
        kind = stored_kind.decode()
        node = source if kind in _SENT_BY_NODES else destination
        message = _Message(
            node=node.decode(),
            kind=_DRAWN_AS.get(kind, kind),
            sent_ms=1000 * (sent_s - start_s),
            arrived_ms=1000 * (arrived_s - start_s),
            is_lost=outcome.decode() not in _NOT_LOST,
        )
        messages.append(message)
    return messages


def _draw_messages(ax: Axes, messages: list[_Message], nodes: list[str]) -> list[LegendEntry]:
    """Draw the messages of these nodes, and return a legend entry for each kind that occurs."""
    sample_lines = {}
    for message in messages:
        if message.node not in nodes:
            continue
        kind_index = _KINDS.index(message.kind)
        offset = (kind_index - len(_KINDS) // 2) / _PARTS_PER_ROW
        y = nodes.index(message.node) + offset
        look = style.curve_look(kind_index)
        look.update(linestyle="-", markersize=3, markevery=[1])  # Only the arrival is marked.
        (line,) = ax.plot([message.sent_ms, message.arrived_ms], [y, y], **look)
        sample_lines[message.kind] = line
        if message.is_lost:
            (cross,) = ax.plot(message.sent_ms, y, "x", color=style.RED, markersize=5)
            sample_lines["lost"] = cross
    names = [name for name in [*_KINDS, "lost"] if name in sample_lines]
    return [(sample_lines[name], name.replace("_", " ")) for name in names]


def _mark_moment(ax: Axes, time_s: float, name: str) -> None:
    """Draw a dotted vertical line with its name at the bottom."""
    time_ms = 1000 * time_s
    ax.axvline(time_ms, color=style.GREY, linewidth=0.7, linestyle=":")
    ax.annotate(
        f" {name}",
        (time_ms, 0.01),
        xycoords=("data", "axes fraction"),
        fontsize=6,
        color=style.GREY,
    )


def _label_rows(ax: Axes, nodes: list[str]) -> None:
    """Name the rows from the top down, and draw grid lines between them."""
    names = [style.literal_text(node.replace("_", " ")) for node in nodes]
    ax.set_yticks(range(len(nodes)), names)
    ax.set_yticks(np.arange(len(nodes)) + 0.5, minor=True)
    ax.set_ylim(len(nodes) - 0.2, -0.5)  # The names of the moments need room below the last row.
    ax.grid(False)
    ax.grid(True, which="minor", axis="y", color="0.9")
    ax.tick_params(axis="y", which="both", length=0)
