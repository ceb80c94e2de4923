"""Find who planned each node's transmission, from the plans in the table of messages.

A node follows its own plan if it has made one, and else the central plan if that came in time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simstn.analysis.traces.replay import NodeNumbers
from simstn.support.arrays import Floats
from simstn.trace.reader import TEXT_BLOCK_ROWS, TraceFile, read_blocks
from simstn.world import names

LOCAL = "local"
"""What stands for the planner of a node that has planned for itself."""


def controller_places(trace: TraceFile) -> list[str]:
    """Return the place of the delivery controller in each slot, as messages name it."""
    location = trace.scenario.control.location
    if not names.is_serving_node(location):
        return [location] * len(trace)
    node = int(location.rpartition("_")[2])
    ids = trace.read("slots/satellite_id")[:, node].tolist()
    return [names.satellite(number) if number >= 0 else location for number in ids]


class FollowedPlans(NamedTuple):
    """The plan that each node had when transmission started. Both arrays are (slots, nodes).

    Attributes:
        planner: the place of the delivery controller, or `LOCAL`, or "" if there was no plan.
        arrived_s: how long after the slot's start the node had the plan, or NaN.
    """

    planner: NDArray[np.object_]
    arrived_s: Floats


def followed_plans(trace: TraceFile) -> FollowedPlans:
    """Read the plans of all slots."""
    time = trace.scenario.time
    node_numbers = NodeNumbers(trace)
    shape = (len(trace), len(trace.read("network/node_power_w")))
    planner = np.full(shape, "", dtype=object)
    arrived_s = np.full(shape, np.nan)
    columns = ["slot", "kind", "source", "destination", "arrived_s"]
    for block in read_blocks(trace, "messages", columns, TEXT_BLOCK_ROWS):
        slot_start_s = block["slot"] * time.slot_s
        in_time = block["arrived_s"] <= slot_start_s + time.transmit_delay_s
        for kind in (b"local_plan", b"plan"):
            rows = np.flatnonzero(in_time & (block["kind"] == kind))
            slot = block["slot"][rows]
            node = node_numbers.look_up(block["destination"][rows], slot)
            # The node is -1 in a slot that an unfinished run began but did not record.
            is_followed = node >= 0
            # A node makes no plan once it has one, so a local plan is the earlier of the two.
            is_followed[is_followed] = np.isnan(arrived_s[slot[is_followed], node[is_followed]])
            rows = rows[is_followed]
            cells = (slot[is_followed], node[is_followed])
            planner[cells] = LOCAL if kind == b"local_plan" else block["source"][rows].astype(str)
            arrived_s[cells] = block["arrived_s"][rows] - slot_start_s[rows]
    return FollowedPlans(planner, arrived_s)
