"""Put the plans of several controllers together, so that they are scored as one.

With `control.local`, some nodes may follow the delivery controller's plan, and others their own.
The streams of all these plans are on the air at once. Each stays a stream of its own, so two nodes
that send the same content on their own plans interfere with each other.

A user can listen to only one plan. If the node that heard its request has planned for itself, it
listens to that node, unless only the central plan expects to serve it.
"""

from typing import NamedTuple

import numpy as np

from simstn.actors.messages import FullPlan
from simstn.policies.calling import CheckedPlan
from simstn.policies.plan import DeliveryPlan
from simstn.support.arrays import Floats, Ints
from simstn.world.network import Network, multicast_groups
from simstn.world.streams import StreamLayout, StreamSet, layout_of_groups


class JointPlan(NamedTuple):
    """All plans of a slot as one.

    Attributes:
        whole: the plan that results.
        stream_numbers: for each plan, by its `local_node`, the new number of each of its streams.
    """

    whole: FullPlan
    stream_numbers: dict[int | None, Ints]


class _Listeners(NamedTuple):
    """For each user, the index of the plan that it listens to or -1, and what that plan knows."""

    plan: Ints
    requests: Ints


def joint_plan(
    network: Network, slot: int, plans: list[FullPlan], user_count: int, centres_deg: Floats
) -> JointPlan:
    """Join the plans of one slot. There may be none, if the controller's host is down.

    Args:
        network: the nodes and the contents.
        slot: the number of the slot.
        plans: the central plan, if there is one, and the local plans.
        user_count: the number of users.
        centres_deg: (beams, 2) where the beams really point.
    """
    if len(plans) == 1 and plans[0].local_node is None:
        return JointPlan(plans[0], {None: np.arange(len(plans[0].checked.sends))})

    plans = sorted(plans, key=lambda plan: plan.local_node is not None)  # The central one is first.
    listeners = _listeners(plans, user_count)
    weights = [np.zeros((0, len(network.antenna_ap)), dtype=complex)]
    sends = [np.zeros((0, len(network.ap_node)), dtype=bool)]
    carries: list[dict[int, float]] = []
    band: list[int] = []
    decodes: list[tuple[int, ...]] = [()] * user_count
    served = np.zeros(user_count, dtype=bool)
    is_in_group = np.zeros(user_count, dtype=bool)
    stream_numbers = {}
    for index, plan in enumerate(plans):
        checked = plan.checked
        layout = checked.streams.layout
        users = np.flatnonzero(listeners.plan == index).tolist()
        kept = _streams_in_use(checked, users)
        numbers = np.full(len(checked.sends), -1)
        numbers[kept] = len(carries) + np.arange(len(kept))
        stream_numbers[plan.local_node] = numbers

        weights.append(checked.streams.weights[kept])
        sends.append(checked.sends[kept])
        carries += [layout.carries[stream] for stream in kept]
        band += [layout.band[stream] for stream in kept]
        for user in users:
            decodes[user] = tuple(numbers[list(layout.decodes[user])].tolist())
        served[users] = checked.served[users]
        is_in_group[users] = checked.plan.user_group[users] >= 0

    layout = StreamLayout(tuple(band), tuple(carries), tuple(decodes))
    user_group, group_content = multicast_groups(np.where(is_in_group, listeners.requests, -1))
    # Plans of the paper's form are still of that form together, if the trace has room for them.
    are_plain = all(plan.checked.streams.layout.is_one_for_each_group for plan in plans)
    if are_plain and len(carries) <= user_count:
        user_group = np.array([order[0] if order else -1 for order in decodes], dtype=np.int64)
        group_content = np.array([content for (content,) in carries], dtype=np.int64)
        group_mbps = network.rate_mbps[group_content]
        layout = layout_of_groups(
            tuple(user_group.tolist()), tuple(group_content.tolist()), tuple(group_mbps.tolist())
        )

    streams = StreamSet(np.concatenate(weights), layout)
    plan_of_groups = DeliveryPlan(centres_deg, None, user_group)
    checked = CheckedPlan(plan_of_groups, group_content, served, streams, np.concatenate(sends))
    instructed = tuple(node for plan in plans for node in plan.instructed_nodes)
    return JointPlan(FullPlan(slot, listeners.requests, checked, instructed), stream_numbers)


def _listeners(plans: list[FullPlan], user_count: int) -> _Listeners:
    """Find the plan that each user listens to. The central plan must be the first of `plans`."""
    plan_of_user = np.full(user_count, -1)
    requests = np.full(user_count, -1)
    is_served_centrally = np.zeros(user_count, dtype=bool)
    for index, plan in enumerate(plans):
        is_known = plan.known_requests >= 0
        listens = is_known & (plan.checked.served | ~is_served_centrally)
        plan_of_user[listens] = index
        requests[is_known] = plan.known_requests[is_known]
        if plan.local_node is None:
            is_served_centrally = plan.checked.served
    return _Listeners(plan_of_user, requests)


def _streams_in_use(checked: CheckedPlan, users: list[int]) -> list[int]:
    """Return the streams of a plan that an AP is to send, or that one of `users` decodes."""
    in_use = set(np.flatnonzero(checked.sends.any(axis=1)).tolist())
    for user in users:
        in_use.update(checked.streams.layout.decodes[user])
    return sorted(in_use)
