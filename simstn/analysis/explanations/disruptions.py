"""Find what disrupted a slot: outages, and messages that were late or lost.

`explanation.py` lists the disruptions under an explanation's heading. It also names the silent
nodes to a user whose outcome was `late`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simstn.analysis.traces.planners import controller_places
from simstn.trace.reader import TraceFile, read_blocks, read_columns, read_slot
from simstn.trace.schema import NodeState
from simstn.world import names
from simstn.world.nodes import station_names

# The messages of one slot's delivery. Placements and fills have no deadline.
_DELIVERY_KINDS = [b"report", b"plan", b"local_plan", b"stream_request", b"stream"]


class DeliveryMessage(NamedTuple):
    """A report, plan, stream request or stream of one slot, and whether it met its deadline."""

    kind: str
    source: str
    destination: str
    outcome: str
    sent_s: float
    in_time: bool


def delivery_messages(trace: TraceFile, slot: int) -> Iterator[DeliveryMessage]:
    """Yield a slot's messages. A report is due at the report deadline, the rest at transmission."""
    time = trace.scenario.time
    columns = ["slot", "kind", "source", "destination", "outcome", "sent_s", "arrived_s"]
    for block in read_blocks(trace, "messages", columns):
        of_slot = (block["slot"] == slot) & np.isin(block["kind"], _DELIVERY_KINDS)
        for row in np.flatnonzero(of_slot):
            kind = block["kind"][row].decode()
            allowed_s = time.report_deadline_s if kind == "report" else time.transmit_delay_s
            yield DeliveryMessage(
                kind=kind,
                source=block["source"][row].decode(),
                destination=block["destination"][row].decode(),
                outcome=block["outcome"][row].decode(),
                sent_s=float(block["sent_s"][row]),
                # The time is NaN if the message never arrived, and then this is false.
                in_time=bool(block["arrived_s"][row] <= slot * time.slot_s + allowed_s),
            )


def node_names(trace: TraceFile, slot: int) -> list[str]:
    """Return the names of a slot's nodes. One for which no satellite is in view is "serving_N"."""
    satellite_ids = read_slot(trace, slot, ["satellite_id"])["satellite_id"].tolist()
    satellites = [
        names.satellite(number) if number >= 0 else names.serving_node(node)
        for node, number in enumerate(satellite_ids)
    ]
    return [*satellites, *station_names(trace.scenario)]


def describe_control(trace: TraceFile, slot: int) -> str:
    """Return a sentence that says who was to plan the slot, or "" if that was the origin."""
    if trace.attributes["delivery"] == "none":
        return "Each node planned for itself." if trace.scenario.control.has_local() else ""
    place = controller_places(trace)[slot]
    return "" if place == names.ORIGIN else f"The delivery controller was on {place}."


def missing_controller(trace: TraceFile, slot: int) -> str | None:
    """Return a phrase if the delivery controller had no working place when reports were due."""
    time = trace.scenario.time
    place = controller_places(trace)[slot]
    if names.is_serving_node(place):
        return "no satellite was in view to be the controller's host"
    start_s = slot * time.slot_s
    if place in _elements_down(trace, start_s, start_s + time.report_deadline_s):
        return f"{place}, where the delivery controller runs, was down"
    return None


def describe_disruptions(trace: TraceFile, slot: int, node_states: NDArray[Any]) -> list[str]:
    """Return a phrase for each outage, each node that was not online and each missed deadline."""
    time = trace.scenario.time
    start_s = slot * time.slot_s
    down = _elements_down(trace, start_s, start_s + time.transmit_delay_s)
    phrases = [f"{element} is down" for element in down]

    for node, code in zip(node_names(trace, slot), node_states, strict=True):
        if code not in (NodeState.ONLINE, NodeState.DOWN):  # An outage has its phrase already.
            phrases.append(f"{node} has the state {NodeState(code).name.lower()}")

    # Without central plans, it is nothing unusual that the nodes plan for themselves.
    if trace.attributes["delivery"] != "none":
        phrases += [f"{node} planned for itself" for node in local_planners(trace, slot)]

    for message in delivery_messages(trace, slot):
        if message.in_time:
            continue
        if message.kind == "report" or message.destination == names.ORIGIN:
            subject = f"a {message.kind} from {message.source}"
        else:
            subject = f"a {message.kind} for {message.destination}"
        outcome = "late" if message.outcome == "arrived" else message.outcome
        phrases.append(f"{subject} missed its time ({outcome})")
    return list(dict.fromkeys(phrases))  # Each phrase once, in its order.


def local_planners(trace: TraceFile, slot: int) -> list[str]:
    """Return the names of the nodes that made their own plans in a slot."""
    messages = delivery_messages(trace, slot)
    return [message.source for message in messages if message.kind == "local_plan"]


def silent_nodes(trace: TraceFile, slot: int) -> list[str]:
    """Return the names of the nodes that did not carry out all of a plan that was for them."""
    time = trace.scenario.time
    transmit_s = slot * time.slot_s + time.transmit_delay_s
    messages = list(delivery_messages(trace, slot))
    sent_a_plan = {message.destination for message in messages if message.kind == "plan"}
    made_a_plan = {message.destination for message in messages if message.kind == "local_plan"}
    # A node that has made its own plan ignores the central one.
    hindered = set(_elements_down(trace, transmit_s, transmit_s)) | (sent_a_plan & made_a_plan)
    for message in messages:
        if message.in_time or message.kind == "report":
            continue
        node = message.source if message.kind == "stream_request" else message.destination
        ends = (message.source, message.destination)
        involves_neighbour = message.kind != "plan" and names.ORIGIN not in ends
        # A node that gives up on a neighbour asks the origin, and then that exchange decides.
        if not (involves_neighbour and _asked_origin_after(messages, node, message.sent_s)):
            hindered.add(node)
    return sorted((sent_a_plan | made_a_plan) & hindered)


def _asked_origin_after(messages: list[DeliveryMessage], node: str, time_s: float) -> bool:
    """Say whether a node sent the origin a stream request later than `time_s`."""
    return any(
        (message.kind, message.source, message.destination)
        == ("stream_request", node, names.ORIGIN)
        and message.sent_s > time_s
        for message in messages
    )


def _elements_down(trace: TraceFile, from_s: float, until_s: float) -> list[str]:
    """Return the names of the nodes and links that were down at any moment between two times."""
    faults = read_columns(trace, "faults", ["element", "start_s", "end_s"])
    overlaps = (faults["start_s"] <= until_s) & (faults["end_s"] > from_s)
    return [element.decode() for element in faults["element"][overlaps]]
