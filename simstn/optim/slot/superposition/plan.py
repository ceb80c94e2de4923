"""One candidate of the search: its streams, their clusters, and who decodes them.

A *flow* is a set of users of one group who get their content from the same streams. A group has
several flows if it is served in several bands, or by APs that are not in sync. Each stream carries
a *part* of some flows' rates. In NOMA, that is the whole rate of one flow.

The streams have one decoding order, which is the same for all users. A user skips the streams that
it does not decode, and stops after the last one that carries a part for it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from simstn.optim.slot.superposition.network import Network
from simstn.support.arrays import Bools, Complexes, Floats, Ints

NO_FLOW = -1


class Cost(NamedTuple):
    """What a solved plan costs. It is infinite if the plan misses a target or a power limit."""

    total: float = math.inf
    power_w: float = math.inf  # what the amplifiers consume


UNSOLVED = Cost()

# The fields of `Plan` that have one row for each stream.
_STREAM_FIELDS = ("parts_mbps", "band", "sync", "turn", "cluster", "decodes", "weights", "price")


@dataclass(frozen=True, eq=False)
class Plan:
    """The streams of a slot. Its arrays are never changed; `changed` makes a new plan.

    Attributes:
        network: The slot.
        user_flow: (users,) each user's flow, or NO_FLOW for one who is not served.
        flow_group: (flows,) each flow's group.
        parts_mbps: (streams, flows) the rate that each stream carries for each flow.
        band: (streams,) each stream's band.
        sync: (streams,) the number in `ap_sync` of the APs that may send each stream.
        turn: (streams,) distinct numbers. A stream with a lower one is decoded earlier.
        cluster: Boolean array (streams, APs) of the APs that send.
        decodes: Boolean array (streams, users), true where the user decodes the stream.
        is_on: Boolean array (APs,), false for an AP that is kept off to save its circuit power.
        weights: Complex array (streams, dimensions). Until the plan is solved, it is a warm start.
        price: (streams, users) the dual variable of each decoding step, in W.
        limit_factor: The factors on the price of power, as in the native solver's `State`.
        cost: What the plan costs, once it is solved.
    """

    network: Network
    user_flow: Ints
    flow_group: Ints
    parts_mbps: Floats
    band: Ints
    sync: Ints
    turn: Floats
    cluster: Bools
    decodes: Bools
    is_on: Bools
    weights: Complexes
    price: Floats
    limit_factor: Floats
    cost: Cost = UNSOLVED

    def changed(self, cost: Cost = UNSOLVED, **changes: Any) -> Self:
        """Return a copy with other fields. It counts as unsolved, unless `cost` is given."""
        fields: dict[str, Any] = {name: getattr(self, name) for name in self.__dataclass_fields__}
        fields.update(changes, cost=cost)
        return type(self)(**fields)

    @property
    def is_feasible(self) -> bool:
        """Whether the plan is solved, and meets all targets and limits."""
        return self.cost.total < math.inf and not self.is_overloaded

    @cached_property
    def served(self) -> int:
        """The number of users that the plan is meant to serve."""
        return int(np.count_nonzero(self.user_flow != NO_FLOW))

    # Who decodes what

    @cached_property
    def members(self) -> Bools:
        """Boolean array (flows, users), true where the user belongs to the flow."""
        return np.arange(len(self.flow_group))[:, None] == self.user_flow

    @cached_property
    def wanted(self) -> Bools:
        """Boolean array (streams, users), true where the stream carries a part for the user."""
        return (self.parts_mbps > 0) @ self.members

    @cached_property
    def last_turn(self) -> Floats:
        """(users,) the turn of each user's last stream, or minus infinity if it has none."""
        return np.where(self.wanted, self.turn[:, None], -math.inf).max(axis=0, initial=-math.inf)

    @cached_property
    def same_band(self) -> Bools:
        """Boolean array (streams, streams), true for two different streams in the same band."""
        return (self.band[:, None] == self.band) & (self.turn[:, None] != self.turn)

    # The streams

    @cached_property
    def carries(self) -> list[dict[int, float]]:
        """For each stream, the rate of each content that it carries."""
        contents = self.network.group_content[self.flow_group].tolist()
        carries: list[dict[int, float]] = [{} for _ in self.band]
        streams, flows = self.parts_mbps.nonzero()
        for stream, flow in zip(streams.tolist(), flows.tolist(), strict=True):
            carries[stream][contents[flow]] = self.parts_mbps.item(stream, flow)
        return carries

    @cached_property
    def target(self) -> Floats:
        """(streams,) the SINR that each stream needs."""
        stream_target = self.network.problem.stream_target
        return np.array(list(map(stream_target, self.carries, self.band.tolist())))

    @cached_property
    def received(self) -> Floats:
        """(streams, users) the power that each user receives of each stream, over the noise."""
        amplitude = self.weights @ self.network.reduced.channel.conj().T
        return np.abs(amplitude) ** 2 * self.network.band_gain[self.band, None]

    @cached_property
    def permitted(self) -> Bools:
        """Boolean array (streams, APs) of the APs that may send each stream."""
        network = self.network
        permitted = network.band_aps[self.band] & (self.sync[:, None] == network.ap_sync)
        barred = ~network.reduced.permitted
        if barred.any():
            # A user counts as served by every stream that it decodes and that has its content.
            user_group = network.reduced.user_group
            flow_content = network.group_content[self.flow_group]
            same_content = flow_content[:, None] == network.group_content[user_group]
            serves = ((self.parts_mbps > 0) @ same_content) & self.decodes
            permitted &= ~(serves @ barred[user_group])
        return permitted & self.is_on

    # Backhaul

    @cached_property
    def charge_mbps(self) -> Floats:
        """(streams, APs) the backhaul that an AP's node uses if the AP sends the stream."""
        return self.parts_mbps @ self.network.fetches[self.flow_group]

    @cached_property
    def billed_mbps(self) -> Floats:
        """(streams, APs) how much of `charge_mbps` the cost counts."""
        return self.parts_mbps @ self.network.billed_share[self.flow_group]

    @cached_property
    def fetched_mbps(self) -> Floats:
        """(groups, APs) what each AP fetches of each content, in the row of its first group."""
        network = self.network
        first_group = network.reduced.content_groups.argmax(axis=1)
        flow_row = first_group[network.reduced.group_content[self.flow_group]]
        row_flows = np.arange(len(network.group_mbps))[:, None] == flow_row
        sent_mbps = row_flows @ self.parts_mbps.T @ self.cluster
        return np.minimum(sent_mbps, network.group_mbps[:, None]) * network.fetches

    @cached_property
    def room_mbps(self) -> Floats:
        """(nodes,) the backhaul that each node has left. It is negative for an overload."""
        network = self.network
        return network.limit_mbps - network.reduced.node_aps @ self.fetched_mbps.sum(axis=0)

    @cached_property
    def backhaul_cost(self) -> float:
        """What the backhaul adds to the cost."""
        return self.network.rho * float(np.vdot(self.fetched_mbps, self.network.billed_share))

    def has_room(self, stream: int) -> Bools:
        """Return (APs,): true where the AP may send a stream, and has the backhaul left for it."""
        room_mbps = self.room_mbps[self.network.reduced.ap_node]
        return self.permitted[stream] & (self.charge_mbps[stream] <= room_mbps)

    @property
    def is_overloaded(self) -> bool:
        """Whether some node would fetch more than its limit."""
        return bool((self.room_mbps < 0).any())

    # Changes

    def with_sender(self, stream: int, ap: int) -> Self:
        """Return the plan in which an AP sends a stream too."""
        cluster = self.cluster.copy()
        cluster[stream, ap] = True
        return self.changed(cluster=cluster)

    def without_flows(self, flows: Ints) -> Self:
        """Return the plan without these flows and their users."""
        is_kept = np.ones(len(self.flow_group), dtype=bool)
        is_kept[flows] = False
        new_flow = np.where(is_kept, is_kept.cumsum() - 1, NO_FLOW)
        user_flow = np.where(self.user_flow == NO_FLOW, NO_FLOW, new_flow[self.user_flow])
        plan = self.changed(user_flow=user_flow, flow_group=self.flow_group[is_kept])
        return plan.with_parts(self.parts_mbps[:, is_kept])

    def with_stream(
        self, parts_mbps: Floats, band: int, sync: int, cluster: Bools, is_first: bool
    ) -> Self:
        """Return the plan with one more stream, which is decoded first or last, and is silent.

        The stream carries `parts_mbps` (flows,), and the users of those flows decode it.
        """
        turn = self.turn.min(initial=0) - 1 if is_first else self.turn.max(initial=0) + 1
        row = {
            "parts_mbps": parts_mbps,
            "band": band,
            "sync": sync,
            "turn": turn,
            "cluster": cluster,
            "decodes": (parts_mbps > 0) @ self.members,
            "weights": np.zeros(self.weights.shape[1]),
            "price": np.zeros(len(self.user_flow)),
        }
        longer: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), [row[name]]]) for name in _STREAM_FIELDS
        }
        return self.changed(**longer)

    def with_parts(self, parts_mbps: Floats) -> Self:
        """Return the plan with other parts, and without the streams that then carry nothing."""
        plan = self.changed(parts_mbps=parts_mbps)
        is_used = parts_mbps.any(axis=1)
        if not is_used.all():
            plan = plan.changed(**{name: getattr(plan, name)[is_used] for name in _STREAM_FIELDS})
        return plan.with_decodes(plan.decodes)

    def with_decodes(self, decodes: Bools) -> Self:
        """Return the plan in which users decode their own streams, and these before their last."""
        is_in_time = self.turn[:, None] < self.last_turn
        return self.changed(decodes=self.wanted | (decodes & is_in_time))
