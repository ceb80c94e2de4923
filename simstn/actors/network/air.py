"""The air interface, which stands for the radio channel between the nodes and the users.

It is the only actor that knows the true channels. At the start of each slot it draws them, and
tells each node what that node measures. When transmission starts, it scores what the nodes really
send, records the slot in the trace, and tells the users their outcomes.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from simstn.actors.addresses import AIR, USERS
from simstn.actors.messages import (
    FullPlan,
    Measurement,
    NetworkState,
    Outcomes,
    Transmission,
    UserRequests,
)
from simstn.actors.network.elevation_warning import ElevationWarning
from simstn.actors.network.joint_plan import JointPlan, joint_plan
from simstn.actors.network.stream_rows import stream_rows
from simstn.actors.network.unserved import reasons_if_unserved
from simstn.actors.packets import Feedback, LocalPlan
from simstn.actors.timeline import Phase, Process, Timeline
from simstn.support.arrays import Bools, Complexes, frozen
from simstn.trace import schema
from simstn.trace.schema import Outcome, Recorder, SlotRow
from simstn.world.group_weights import group_weights
from simstn.world.radio.channels import Channels
from simstn.world.radio.model import ChannelDraw
from simstn.world.scoring import details_of, score_streams
from simstn.world.slot import SlotProblem
from simstn.world.world import World

Value = TypeVar("Value")


class AirInterface:
    """The actor that draws the channels and scores each slot.

    Attributes:
        observers: functions that are called with the row of each slot, as soon as it is scored.
    """

    def __init__(self, timeline: Timeline, world: World, trace: Recorder) -> None:
        self.observers: list[Callable[[SlotRow], object]] = []
        self._timeline = timeline
        self._trace = trace
        self._channel_model = world.channel_model
        self._elevation_warning = ElevationWarning(world.scenario)

        network = world.network
        self._network = network
        self._node_count = len(network.nodes)

        # Where the beams really point, (beams, 2). Only a plan that arrives can turn a beam.
        self._centres_deg = np.tile(world.layout.centre_deg, (network.beam_count, 1))
        self._last_row: SlotRow | None = None
        # What has come in for the slots that are not yet scored, by slot.
        self._full_plans: dict[int, list[FullPlan]] = defaultdict(list)
        self._transmissions: dict[int, list[Transmission]] = defaultdict(list)

    def run(self) -> Process:
        """Handle each message as it arrives."""
        while True:
            message = yield self._timeline.receive(AIR)
            match message:
                case NetworkState():
                    state = message  # It always comes just before the requests of its slot.
                case UserRequests():
                    self._timeline.spawn(self._run_slot(state, message))
                case FullPlan():
                    self._full_plans[message.slot].append(message)
                case Transmission():
                    self._transmissions[message.slot].append(message)

    def _run_slot(self, state: NetworkState, requests: UserRequests) -> Process:
        """Draw the channels of a slot, wait for the nodes to transmit, and score the result."""
        slot = requests.slot
        working = schema.working(state.states)
        draw = self._channel_model.draw(
            slot,
            state.ephemeris.satellite_ecef_m,
            state.satellite_ids,
            working[: self._network.satellite_count],
        )
        self._send_measurements(state, requests, draw, working)

        yield self._timeline.at(self._timeline.transmit_s(slot), Phase.SCORE)

        row = self._score_and_record(state, requests, draw.true)
        self._last_row = row
        for observer in self.observers:
            observer(row)
        self._timeline.post(USERS, Outcomes(slot, row.outcome))

    def _send_measurements(
        self, state: NetworkState, requests: UserRequests, draw: ChannelDraw, working: Bools
    ) -> None:
        """Tell each node its estimated channels, and what it hears from the users.

        A user tells its request, its queue and its last outcome to one node only: the working node
        to which its mean gain is highest.
        """
        # Gains are never negative, so a node that does not work loses to any that does.
        best_nodes = np.where(working, draw.mean_gain, -1).argmax(axis=1).tolist()
        contents = enumerate(requests.contents.tolist())
        asked = {user: content for user, content in contents if content >= 0}
        heard_requests = self._by_node(asked, best_nodes)
        heard_queues = self._by_node(requests.queues, best_nodes)
        heard_feedback = self._by_node(self._feedback(), best_nodes)
        asking = requests.contents >= 0
        channels = self._channels_by_node(draw.estimated, asking)
        variances = None
        if draw.error_variance is not None:
            variances = frozen(draw.error_variance.T * asking)  # (nodes, users)

        for number, name in enumerate(state.ephemeris.nodes):
            if name is None:
                continue
            measurement = Measurement(
                requests.slot,
                number,
                state.states[number],
                channels[number],
                None if variances is None else variances[number],
                heard_requests[number],
                heard_queues[number],
                heard_feedback[number],
                state.ephemeris,
                requests.positions,
            )
            self._timeline.post(name, measurement)

    def _by_node(self, by_user: dict[int, Value], best_nodes: list[int]) -> list[dict[int, Value]]:
        """Share out what the users tell, so that each node has that of its own users."""
        by_node: list[dict[int, Value]] = [{} for _ in range(self._node_count)]
        for user, value in by_user.items():
            by_node[best_nodes[user]][user] = value
        return by_node

    def _feedback(self) -> Feedback:
        """Return how each user fared in the slot that was scored last."""
        last = self._last_row
        if last is None:
            return {}
        return dict(enumerate(zip(last.outcome.tolist(), last.sinr.tolist(), strict=True)))

    def _channels_by_node(self, estimated: Channels, asking: Bools) -> list[Complexes]:
        """Return each node's channels, (users, coefficients), with zeros for idle users."""
        from_satellites = frozen(estimated.of_satellites() * asking[:, None, None])
        by_node = list(from_satellites.swapaxes(0, 1))
        from_stations = frozen(estimated.terrestrial * asking[:, None])
        by_node += [from_stations[:, columns] for columns in self._network.station_columns]
        return by_node

    def _score_and_record(
        self, state: NetworkState, requests: UserRequests, channels: Channels
    ) -> SlotRow:
        """Score what the nodes have transmitted, on the true channels, and record the slot."""
        transmissions = self._transmissions.pop(requests.slot, [])
        self._turn_beams(transmissions)
        plans = self._full_plans.pop(requests.slot, [])
        joint = joint_plan(
            self._network, requests.slot, plans, len(requests.contents), self._centres_deg
        )
        full_plan = joint.whole
        weights = self._weights_sent(joint, transmissions)
        problem = self._true_problem(full_plan, transmissions, channels)
        streams = full_plan.checked.streams._replace(weights=weights)
        result = score_streams(problem, streams)

        asking = requests.contents >= 0
        outcome = np.where(asking, Outcome.SERVED.value, Outcome.IDLE.value)
        unserved = asking & ~result.served
        if unserved.any():
            reasons = reasons_if_unserved(
                self._network, state, requests, full_plan, channels, weights
            )
            outcome[unserved] = reasons[unserved]

        has_plain_form = streams.layout.is_one_for_each_group
        shape = (len(problem.group_content), len(problem.antenna_ap))
        filler = np.nan if len(weights) else 0  # A plan without streams is recorded as silence.
        beamformers = weights if has_plain_form else np.full(shape, complex(filler))

        # A group without a content has the content -1, which must not be looked up as the last one.
        has_content = problem.group_content[:, None] >= 0
        group_cached = problem.cached[problem.group_content] & has_content
        group_from_peer = problem.from_peers(problem.group_content) & has_content
        # All rows of the trace have one shape, with room for as many groups as there are users.
        most_groups = len(outcome)
        row = SlotRow(
            time_s=self._timeline.start_s(requests.slot),
            satellite_id=state.satellite_ids,
            satellite_ecef_m=channels.satellite_ecef_m,
            node_state=state.states,
            user_ecef_m=channels.user_ecef_m,
            beam_center_deg=self._centres_deg.copy(),
            request=requests.contents,
            user_group=problem.user_group,
            group_content=_padded(problem.group_content, most_groups, -1),
            group_cached=_padded(group_cached, most_groups, False),
            group_sent=_padded(result.clusters, most_groups, False),
            channel=problem.channel,
            beamformer=_padded(beamformers, most_groups, 0),
            sinr=result.sinr,
            served=result.served,
            outcome=outcome,
            power_w=result.power_w,
            backhaul_mbps=result.backhaul_mbps,
            cost=result.cost,
            pairs_sent=result.pairs_sent,
            pairs_cached=result.pairs_cached,
            group_from_peer=_padded(group_from_peer, most_groups, False),
            peer_mbps=result.peer_mbps,
            ap_sent_w=result.ap_power_w,
            consumed_w=result.consumed_w,
            station_ecef_m=state.station_ecef_m,
            region=requests.positions.regions,
        )
        self._trace.append(row)
        if not has_plain_form:
            for stream_row in stream_rows(requests.slot, problem, details_of(result)):
                self._trace.append(stream_row)
        self._elevation_warning.check_slot(row, channels, group_weights(problem, streams))
        return row

    def _turn_beams(self, transmissions: list[Transmission]) -> None:
        """Point the beams of each satellite that has a plan. Other beams stay where they are."""
        for transmission in transmissions:
            if transmission.plan is not None:
                beams = self._network.nodes[transmission.node_number].beams
                self._centres_deg[beams] = transmission.plan.beam_centers_deg

    def _weights_sent(self, joint: JointPlan, transmissions: list[Transmission]) -> Complexes:
        """Return the weights that the nodes really send, (streams, antennas)."""
        weights = np.zeros(joint.whole.checked.streams.weights.shape, dtype=complex)
        for transmission in transmissions:
            plan = transmission.plan
            if plan is None:
                continue
            antennas = self._network.nodes[transmission.node_number].antennas
            planner = transmission.node_number if isinstance(plan, LocalPlan) else None
            streams = joint.stream_numbers[planner][plan.streams]
            weights[streams, antennas] = plan.weights
            if transmission.silent_rows:
                weights[streams[transmission.silent_rows], antennas] = 0
        return weights

    def _true_problem(
        self, full_plan: FullPlan, transmissions: list[Transmission], channels: Channels
    ) -> SlotProblem:
        """Return the slot with the plan's groups, and the true channels, caches and lenders."""
        cached: list[frozenset[int]] = [frozenset()] * self._node_count
        borrowed: list[frozenset[int]] = [frozenset()] * self._node_count
        for transmission in transmissions:
            cached[transmission.node_number] = transmission.cached
            borrowed[transmission.node_number] = transmission.borrowed
        return self._network.problem(
            channels.at(self._centres_deg),
            full_plan.checked.plan.user_group,
            full_plan.checked.group_content,
            self._network.cached(cached),
            nearby=borrowed,
        )


def _padded(rows: np.ndarray, row_count: int, filler: Any) -> Any:
    """Return a copy of an array, with rows of `filler` added until it has `row_count` rows."""
    padded = np.full((row_count, *rows.shape[1:]), filler, dtype=rows.dtype)
    padded[: len(rows)] = rows
    return padded
