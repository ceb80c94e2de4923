"""Turn the streams of a solution into a `Plan`, and a plan back into streams."""

import numpy as np

from simstn.optim.slot.superposition.network import Network
from simstn.optim.slot.superposition.plan import NO_FLOW, Plan
from simstn.support.arrays import Bools
from simstn.world.scoring import TOLERANCE
from simstn.world.streams import StreamLayout, StreamSet, stream_set

# The parts of a flow: pairs of a stream and the rate that it carries for the flow.
_Parts = tuple[tuple[int, float], ...]


def plan_of(network: Network, streams: StreamSet, served: Bools) -> Plan:
    """Return an unsolved plan with these streams, for those who are `served` (all users,).

    A user is left out if the streams that it decodes do not carry its content.
    """
    reduced = network.reduced
    layout = streams.layout
    stream_count = len(layout.band)
    flows: dict[tuple[int, _Parts], int] = {}
    user_flow = np.full(network.user_count, NO_FLOW)
    decodes = np.zeros((stream_count, network.user_count), dtype=bool)
    for user, group in enumerate(reduced.user_group.tolist()):
        order = layout.decodes[reduced.users[user]]
        parts = _parts_for(network, layout, order, group)
        if parts and served[reduced.users[user]]:
            user_flow[user] = flows.setdefault((group, parts), len(flows))
            decodes[list(order), user] = True
    parts_mbps = np.zeros((stream_count, len(flows)))
    for (_, parts), flow in flows.items():
        for stream, mbps in parts:
            parts_mbps[stream, flow] = mbps

    weights = streams.weights
    if reduced.antenna_scale is not None:
        weights = weights / reduced.antenna_scale
    weights = weights @ reduced.basis.conj().T
    cluster = (weights != 0) @ reduced.ap_dimensions.T
    sends = cluster[parts_mbps.sum(axis=1) > 0].sum(axis=0) > 0
    plan = Plan(
        network=network,
        user_flow=user_flow,
        flow_group=np.array([group for group, _ in flows], dtype=np.int64),
        parts_mbps=parts_mbps,
        band=np.array(layout.band, dtype=np.int64),
        sync=network.ap_sync[cluster.argmax(axis=1)],
        turn=np.arange(stream_count, dtype=float),  # `streams_of` lists them in the decoding order.
        cluster=cluster,
        decodes=decodes,
        is_on=sends | (reduced.ap_circuit_power_w == 0),
        weights=weights,
        price=np.zeros(decodes.shape),
        limit_factor=np.ones(len(reduced.ap_node) + len(reduced.node_power_w)),
    )
    return plan.with_parts(parts_mbps)


def _parts_for(
    network: Network, layout: StreamLayout, order: tuple[int, ...], group: int
) -> _Parts:
    """Return the last streams of a user's order that carry its content between them, if any do."""
    content = int(network.group_content[group])
    whole_mbps = float(network.group_mbps[group])
    parts = []
    missing_mbps = whole_mbps
    for stream in reversed(order):
        mbps = layout.carries[stream].get(content, 0.0)
        if mbps > 0:
            is_too_much = mbps > missing_mbps + TOLERANCE * whole_mbps
            parts.append((stream, missing_mbps if is_too_much else mbps))
            missing_mbps -= mbps
        if missing_mbps <= TOLERANCE * whole_mbps:
            return tuple(parts)
    return ()


def streams_of(plan: Plan) -> StreamSet:
    """Return the streams of a solved plan, listed in the decoding order."""
    reduced = plan.network.reduced
    order = plan.turn.argsort()
    weights = plan.weights[order] @ reduced.basis
    if reduced.antenna_scale is not None:
        weights *= reduced.antenna_scale
    decodes: list[list[int]] = [[] for _ in plan.network.problem.user_group]
    for user, decoded in zip(reduced.users, plan.decodes[order].T, strict=True):
        decodes[user] = np.flatnonzero(decoded).tolist()
    carries = [plan.carries[stream] for stream in order]
    return stream_set(weights, carries, plan.band[order], decodes)
