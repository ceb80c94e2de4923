"""The delivery controller, which plans each slot from what the nodes have reported.

In each slot it waits for the nodes' reports, calls the delivery policy, and sends each node that
reported its part of the plan. It also gives the whole plan to the air interface, and the planned
slot to the cache controller.
"""

from dataclasses import dataclass, field

import numpy as np
import simpy

from simstn.actors.addresses import (
    AIR,
    CACHE_CONTROLLER,
    DELIVERY_CONTROLLER,
    ORIGIN_SERVER,
    SELECTION_CONTROLLER,
)
from simstn.actors.controllers.directory import Directory, neighbours_in_time
from simstn.actors.controllers.policy_runner import PolicyRunner
from simstn.actors.controllers.reports import (
    reported_backhaul_mbps,
    reported_channels,
    reported_requests,
    reported_results,
)
from simstn.actors.messages import Ephemeris, FullPlan, ReportedCaches, UserPositions
from simstn.actors.network.backhaul import Backhaul
from simstn.actors.packets import NUMBER_BYTES, NodePlan, Report, parts_needed
from simstn.actors.timeline import Phase, Process, Timeline
from simstn.policies.calling import CheckedPlan, call_delivery
from simstn.policies.prior import PriorKnowledge
from simstn.policies.views import DeliveryView, PastSlot
from simstn.scenario.scenario import Scenario
from simstn.support.arrays import Floats
from simstn.trace.schema import MESSAGE_HEADER_BYTES, Recorder, RoundRow
from simstn.world.radio.channels import BeamLayout
from simstn.world.randomness import random_stream


@dataclass
class _OpenSlot:
    """A slot that has begun, and whose reports the controller is still collecting.

    Attributes:
        ephemeris: the nodes of the slot.
        expected_reports: how many nodes there are to report.
        all_reported: an event that happens when they all have.
        reports: the reports so far, by node number.
    """

    ephemeris: Ephemeris
    expected_reports: int
    all_reported: simpy.Event
    reports: dict[int, Report] = field(default_factory=dict)


class DeliveryController:
    """The actor that calls the delivery policy and sends the plans.

    Attributes:
        next_view: the view that the policy is about to get. It is set for one SimPy step before
            each call, so that `Simulation.next_view` can stop there. At other times it is None.
    """

    def __init__(
        self,
        timeline: Timeline,
        scenario: Scenario,
        prior: PriorKnowledge,
        policy: PolicyRunner,
        backhaul: Backhaul,
        trace: Recorder,
        beams: BeamLayout,
    ) -> None:
        self.next_view: DeliveryView | None = None
        self._timeline = timeline
        self._scenario = scenario
        self._prior = prior
        self._policy = policy
        self._backhaul = backhaul
        self._trace = trace
        self._beams = beams
        self._rng = random_stream(scenario.seed, "delivery policy")

        self._network = prior.network

        self._open_slots: dict[int, _OpenSlot] = {}
        # The contents that each node last reported, by name. Former serving satellites stay in it.
        self._cached: dict[str, frozenset[int]] = {}
        # The beam centres of the last plan.
        self._centres_deg: Floats | None = None

    def run(self) -> Process:
        """Handle each message as it arrives."""
        while True:
            message = yield self._timeline.receive(DELIVERY_CONTROLLER)
            match message:
                case Ephemeris():
                    self._open_slot(message)
                case UserPositions():
                    self._timeline.spawn(self._plan_slot(message))
                case Report():
                    self._collect(message)

    def _open_slot(self, ephemeris: Ephemeris) -> None:
        """Begin to collect the reports of a slot."""
        expected_reports = len(ephemeris.nodes) - ephemeris.nodes.count(None)
        all_reported = self._timeline.env.event()
        self._open_slots[ephemeris.slot] = _OpenSlot(ephemeris, expected_reports, all_reported)

    def _collect(self, report: Report) -> None:
        """Keep a report, unless it is too late for its slot."""
        open_slot = self._open_slots.get(report.slot)
        if open_slot is None:
            return
        open_slot.reports[report.node_number] = report
        if len(open_slot.reports) == open_slot.expected_reports:
            open_slot.all_reported.succeed()

    def _plan_slot(self, positions: UserPositions) -> Process:
        """Wait for the reports of a slot, call the policy, and send out its plan."""
        timeline = self._timeline
        slot = positions.slot
        open_slot = self._open_slots[slot]
        deadline = timeline.at(timeline.deadline_s(slot), Phase.DEADLINE)
        yield open_slot.all_reported | deadline
        del self._open_slots[slot]

        reports = open_slot.reports
        for report in reports.values():
            self._note_cache(report)
        self._prior = self._prior.moved_to(positions.area, positions.regions)
        directory = None
        if self._scenario.backhaul.peer_price is not None:
            directory = self._find_lenders(open_slot)

        view = self._build_view(open_slot, positions, directory)
        self.next_view = view
        yield timeline.env.timeout(0)  # `Simulation.next_view` stops here.
        self.next_view = None
        checked = self._call_policy(view)
        timeline.post(AIR, FullPlan(slot, view.requests, checked, tuple(reports)))
        timeline.post(CACHE_CONTROLLER, PastSlot.of(view, checked.plan))

        # However long the policy really took, planning takes this much simulated time.
        yield timeline.env.timeout(self._scenario.control.planning_s)
        for node_number in sorted(reports):
            self._backhaul.send(self._node_plan(reports[node_number], checked, directory))

    def _note_cache(self, report: Report) -> None:
        """Keep what a node has reported to hold, and pass on any change of a satellite's cache."""
        is_satellite = report.node_number < self._network.satellite_count
        # An unchanged cache is reported as the very same set.
        if is_satellite and report.cached is not self._cached.get(report.node):
            self._timeline.post(SELECTION_CONTROLLER, ReportedCaches({report.node: report.cached}))
        self._cached[report.node] = report.cached

    def _call_policy(self, view: DeliveryView) -> CheckedPlan:
        """Ask the policy for a plan, record the costs of its rounds, and keep its beam centres."""
        checked = self._policy.ask(call_delivery, view)
        for round_number, cost in enumerate(checked.plan.round_costs, start=1):
            self._trace.append(RoundRow(view.slot, round_number, cost))
        self._centres_deg = checked.plan.beam_centers_deg
        return checked

    def _find_lenders(self, open_slot: _OpenSlot) -> Directory:
        """Return the neighbours that can lend in this slot, and tell the origin what they hold.

        A node that should have reported and has not may be down, so nobody is sent to it.
        """
        nodes = open_slot.ephemeris.nodes
        unreported = {name for number, name in enumerate(nodes) if number not in open_slot.reports}
        cached = {name: held for name, held in self._cached.items() if name not in unreported}
        self._timeline.post(ORIGIN_SERVER, ReportedCaches(cached))

        now_s = self._timeline.env.now
        transmit_s = self._timeline.transmit_s(open_slot.ephemeris.slot)
        time_left_s = transmit_s - now_s - self._scenario.control.planning_s
        candidates = []
        for node in nodes:
            in_time = neighbours_in_time(self._backhaul, node, now_s, time_left_s)
            candidates.append([neighbour for neighbour in in_time if neighbour in cached])
        return Directory(self._network, cached, nodes, candidates)

    def _build_view(
        self, open_slot: _OpenSlot, positions: UserPositions, directory: Directory | None
    ) -> DeliveryView:
        """Return the slot as the policy sees it: only what has reached the controller."""
        ephemeris = open_slot.ephemeris
        reports = open_slot.reports.values()
        user_count = len(positions.user_ecef_m)

        channels = reported_channels(reports, ephemeris, positions, self._beams, self._network)
        last_results = reported_results(reports, user_count)
        placement = tuple(
            frozenset() if name is None else self._cached.get(name, frozenset())
            for name in ephemeris.nodes
        )
        if self._centres_deg is None:
            # There is no plan yet, so the beams start on a k-means of all users.
            self._centres_deg = self._prior.kmeans_centres_deg(channels, slice(None))

        return DeliveryView(
            slot=positions.slot,
            time_s=self._timeline.start_s(positions.slot),
            requests=reported_requests(reports, user_count),
            placement=placement,
            beam_centers_deg=self._centres_deg,
            rng=self._rng,
            last_outcome=last_results.outcome,
            last_sinr=last_results.sinr,
            _channels=channels,
            _backhaul_mbps=reported_backhaul_mbps(reports, self._network),
            _prior=self._prior,
            _user_group=None,
            _neighbours=directory.neighbours if directory else None,
            _nearby=directory.nearby if directory else (),
        )

    def _node_plan(
        self, report: Report, checked: CheckedPlan, directory: Directory | None
    ) -> NodePlan:
        """Return the part of a plan that concerns the node that sent `report`."""
        number = report.node_number
        node = self._network.nodes[number]
        layout = checked.streams.layout
        all_weights = checked.streams.weights[:, node.antennas]
        all_sends = checked.sends[:, node.aps]
        (streams,) = np.nonzero(all_sends.any(axis=1))
        sends = all_sends[streams]
        carries = [layout.carries[stream] for stream in streams.tolist()]
        centres_deg = checked.plan.beam_centers_deg[node.beams]

        lenders = {}
        if directory is not None:
            needed = parts_needed(carries, sends, report.cached, self._network.rate_mbps)
            lenders = directory.assign_lenders(number, needed)

        # A weight is two numbers, its real and imaginary parts. So is a group, with its content.
        # Any other stream has its number and its band, and a content and a rate for each part.
        numbers = 2 * np.count_nonzero(all_weights) + 2 * len(streams)
        if not layout.is_one_for_each_group:
            numbers += 2 * sum(map(len, carries))
        numbers += centres_deg.size + len(lenders)
        return NodePlan(
            report.node,
            report.slot,
            MESSAGE_HEADER_BYTES + NUMBER_BYTES * numbers,
            streams=streams,
            carries=carries,
            weights=all_weights[streams],
            sends=sends,
            beam_centers_deg=centres_deg,
            lenders=lenders,
        )
