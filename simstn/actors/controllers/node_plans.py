"""Cut a slot's plan into the packet that one node needs, and work out the size of that packet."""

import numpy as np

from simstn.actors.controllers.directory import Directory
from simstn.actors.packets import NUMBER_BYTES, LocalPlan, NodePlan, Report, parts_needed
from simstn.policies.calling import CheckedPlan
from simstn.trace.schema import MESSAGE_HEADER_BYTES
from simstn.world.network import Network


def node_plan(
    network: Network,
    report: Report,
    checked: CheckedPlan,
    directory: Directory | None = None,
    *,
    is_local: bool = False,
) -> NodePlan:
    """Return the part of a plan that concerns the node that made `report`.

    Args:
        network: the nodes and the contents.
        report: the node's report of the slot.
        checked: the whole plan.
        directory: chooses the lenders, if the node may borrow.
        is_local: whether the node has made the plan itself.
    """
    number = report.node_number
    node = network.nodes[number]
    layout = checked.streams.layout
    all_weights = checked.streams.weights[:, node.antennas]
    all_sends = checked.sends[:, node.aps]
    (streams,) = np.nonzero(all_sends.any(axis=1))
    sends = all_sends[streams]
    carries = [layout.carries[stream] for stream in streams.tolist()]
    centres_deg = checked.plan.beam_centers_deg[node.beams]

    lenders = {}
    if directory is not None:
        needed = parts_needed(carries, sends, report.cached, network.rate_mbps)
        lenders = directory.assign_lenders(number, needed)

    # A weight is two numbers, its real and imaginary parts. So is a group, with its content.
    # Any other stream has its number and its band, and a content and a rate for each part.
    numbers = 2 * np.count_nonzero(all_weights) + 2 * len(streams)
    if not layout.is_one_for_each_group:
        numbers += 2 * sum(map(len, carries))
    numbers += centres_deg.size + len(lenders)
    plan_class = LocalPlan if is_local else NodePlan
    return plan_class(
        report.node,
        report.slot,
        MESSAGE_HEADER_BYTES + NUMBER_BYTES * numbers,
        host=report.node if is_local else report.host,
        streams=streams,
        carries=carries,
        weights=all_weights[streams],
        sends=sends,
        beam_centers_deg=centres_deg,
        lenders=lenders,
    )
