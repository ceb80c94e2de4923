"""The delivery controller, which plans each slot from what the nodes have reported.

In each slot it waits for the nodes' reports, calls the delivery policy, and sends each node that
reported its part of the plan. It also gives the whole plan to the air interface, and the planned
slot to the cache controller.

It runs at `control.location`: at the origin, or on a node, which is then its *host*. On a serving
node, it moves to the next satellite with each handover, and keeps all that it knows.
"""

from dataclasses import dataclass, field

import simpy

from simstn.actors.addresses import AIR, CACHE_CONTROLLER, DELIVERY_CONTROLLER
from simstn.actors.controllers.directory import Directory, neighbours_in_time
from simstn.actors.controllers.node_plans import node_plan
from simstn.actors.controllers.policy_runner import PolicyRunner
from simstn.actors.controllers.reports import SlotKnowledge, view_of
from simstn.actors.messages import Ephemeris, FullPlan, UserPositions
from simstn.actors.network.backhaul import Backhaul
from simstn.actors.packets import History, Report
from simstn.actors.timeline import Phase, Process, Timeline
from simstn.policies.calling import CheckedPlan, call_delivery
from simstn.policies.prior import PriorKnowledge
from simstn.policies.views import DeliveryView, PastSlot
from simstn.support.arrays import Floats
from simstn.trace.schema import MESSAGE_HEADER_BYTES, Recorder, RoundRow
from simstn.world import names
from simstn.world.randomness import random_stream
from simstn.world.world import World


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
        sends_plans: whether the nodes can expect plans. The policy "none" sends none.
    """

    def __init__(
        self,
        timeline: Timeline,
        world: World,
        prior: PriorKnowledge,
        policy: PolicyRunner,
        backhaul: Backhaul,
        trace: Recorder,
    ) -> None:
        self.next_view: DeliveryView | None = None
        self.sends_plans: bool = getattr(policy.policy.instance, "sends_plans", True)
        self._timeline = timeline
        self._scenario = world.scenario
        self._prior = prior
        self._policy = policy
        self._backhaul = backhaul
        self._trace = trace
        self._beams = world.channel_model.beam_layout
        self._faults = world.faults  # The controller may ask only whether its own host is down.
        self._rng = random_stream(world.scenario.seed, "delivery policy")
        self._network = prior.network

        self._open_slots: dict[int, _OpenSlot] = {}
        # The contents that each node last reported, by name. Former serving satellites stay in it.
        self._cached: dict[str, frozenset[int]] = {}
        # The neighbours that each node last reported it cannot reach, by name.
        self._unreachable: dict[str, frozenset[str]] = {}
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
        host = open_slot.ephemeris.host
        # The extra slot of `Actors.begin_another_slot` is only for its view, so it always has one.
        if not self._is_running_at(host) and slot < timeline.time.slots:
            return

        self._prior = self._prior.moved_to(positions.area, positions.regions)
        known = self._knowledge_of(open_slot, positions)
        view = view_of(known, self._prior, self._beams, self._centres_deg, self._rng)
        self.next_view = view
        yield timeline.env.timeout(0)  # `Simulation.next_view` stops here.
        self.next_view = None
        checked = self._call_policy(view)

        instructed = sorted(open_slot.reports) if self.sends_plans else []
        timeline.post(AIR, FullPlan(slot, view.requests, checked, tuple(instructed)))
        plans = [
            node_plan(self._network, open_slot.reports[number], checked, known.directory)
            for number in instructed
        ]
        history = History(
            host,
            slot,
            MESSAGE_HEADER_BYTES + sum(packet.size_bytes for packet in (*known.reports, *plans)),
            past_slot=PastSlot.of(view, checked.plan),
            cached=self._caches_that_may_lend(open_slot),
            unreachable=dict(self._unreachable),
        )
        if host == names.ORIGIN:
            timeline.post(CACHE_CONTROLLER, history)
        else:
            timeline.spawn(self._send_history(history))

        # However long the policy really took, planning takes this much simulated time.
        yield timeline.env.timeout(self._scenario.control.planning_s)
        for plan in plans:
            self._backhaul.send(plan)

    def _is_running_at(self, host: str) -> bool:
        """Say whether the controller's host exists and is up.

        At the origin the policy is called in every slot. While that is down, it has no reports.
        """
        if host == names.ORIGIN:
            return True
        is_down = self._faults.is_down(host, self._timeline.env.now)
        return not is_down and not names.is_serving_node(host)

    def _knowledge_of(self, open_slot: _OpenSlot, positions: UserPositions) -> SlotKnowledge:
        """Take note of a slot's reports, and return all that is known of that slot."""
        reports = open_slot.reports.values()
        for report in reports:
            self._cached[report.node] = report.cached
        directory = None
        if self._scenario.backhaul.peer_price is not None:
            self._unreachable |= {report.node: report.unreachable for report in reports}
            directory = self._find_lenders(open_slot)
        placement = tuple(
            frozenset() if name is None else self._cached.get(name, frozenset())
            for name in open_slot.ephemeris.nodes
        )
        time_s = self._timeline.start_s(positions.slot)
        return SlotKnowledge(time_s, open_slot.ephemeris, positions, reports, placement, directory)

    def _call_policy(self, view: DeliveryView) -> CheckedPlan:
        """Ask the policy for a plan, record the costs of its rounds, and keep its beam centres."""
        checked = self._policy.ask(call_delivery, view)
        for round_number, cost in enumerate(checked.plan.round_costs, start=1):
            self._trace.append(RoundRow(view.slot, round_number, cost))
        self._centres_deg = checked.plan.beam_centers_deg
        return checked

    def _send_history(self, history: History) -> Process:
        """Wait until transmission starts, and then send the slot to the origin."""
        yield self._timeline.at(self._timeline.transmit_s(history.slot), Phase.TRANSMIT)
        self._backhaul.send(history)

    def _caches_that_may_lend(self, open_slot: _OpenSlot) -> dict[str, frozenset[int]]:
        """Return the known caches, but for those of nodes that should have reported and have not.

        Such a node may be down, so nobody is sent to it.
        """
        cached = dict(self._cached)
        for number, name in enumerate(open_slot.ephemeris.nodes):
            if name is not None and number not in open_slot.reports:
                cached.pop(name, None)
        return cached

    def _find_lenders(self, open_slot: _OpenSlot) -> Directory:
        """Return the neighbours that can lend in this slot, by the orbits and the reports."""
        ephemeris = open_slot.ephemeris
        cached = self._caches_that_may_lend(open_slot)
        expected = self._backhaul.knowledge.expected
        now_s = self._timeline.env.now
        transmit_s = self._timeline.transmit_s(ephemeris.slot)
        time_left_s = transmit_s - now_s - self._scenario.control.planning_s
        candidates = []
        for node in ephemeris.nodes:
            in_time = neighbours_in_time(expected, ephemeris.host, node, now_s, time_left_s)
            unreachable = self._unreachable.get(node or "", frozenset())
            candidates.append(
                [name for name in in_time if name in cached and name not in unreachable]
            )
        return Directory(self._network, cached, ephemeris.nodes, candidates)
