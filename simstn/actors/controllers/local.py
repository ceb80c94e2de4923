"""The local controller of one node, which plans a slot if no central plan has come in time.

A node has one if `control.local` is set. It runs its own copy of that delivery policy, on a view
that holds only the node's own report. Without central plans, it plans as soon as a slot begins.
Otherwise it waits for as long as it can, which is until:

- one round trip to the origin before transmission, if it has a request for a content that it lacks
  and can fetch; or else
- the start of transmission.

A node that has planned for itself keeps to that plan, even if the central one still comes.
"""

from dataclasses import replace

import numpy as np

from simstn.actors.addresses import AIR
from simstn.actors.controllers.node_plans import node_plan
from simstn.actors.controllers.policy_runner import PolicyRunner
from simstn.actors.controllers.reports import SlotKnowledge, view_of
from simstn.actors.messages import FullPlan, Measurement
from simstn.actors.network.queues import MBIT_PER_BYTE
from simstn.actors.network.routes import KnownRoutes
from simstn.actors.packets import NUMBER_BYTES, NodePlan, Report
from simstn.actors.timeline import Timeline
from simstn.policies.calling import call_delivery
from simstn.policies.prior import PriorKnowledge
from simstn.support.arrays import Floats, frozen
from simstn.trace.schema import MESSAGE_HEADER_BYTES
from simstn.world.randomness import random_stream
from simstn.world.world import World

# The time allowed, besides the delays that the node knows, for the queues that its request meets.
_MARGIN_S = 0.001


class LocalController:
    """Calls the local policy of one satellite or station.

    Args:
        name: the name of that node.
        timeline: the clock and the mailboxes.
        world: gives the scenario, and the layout of the beams.
        prior: what all controllers know before the run.
        policy: the node's own copy of the local policy.
        expects_plans: whether a central plan may come.
    """

    def __init__(
        self,
        name: str,
        timeline: Timeline,
        world: World,
        prior: PriorKnowledge,
        policy: PolicyRunner,
        *,
        expects_plans: bool,
    ) -> None:
        self._timeline = timeline
        self._scenario = world.scenario
        self._beams = world.channel_model.beam_layout
        self._prior = prior
        self._policy = policy
        self._expects_plans = expects_plans
        self._ap_count = prior.network.node_named(name).ap_count
        self._rng = random_stream(world.scenario.seed, f"local policy of {name}")
        self._own_centres_deg: Floats | None = None  # where the node last pointed its beams

    def time_to_act_s(self, report: Report, routes: KnownRoutes) -> float:
        """Return the time at which the node must have a plan, if it is to make its own."""
        earliest_s = self._timeline.start_s(report.slot) + self._scenario.control.planning_s
        if not self._expects_plans:
            return earliest_s
        latest_s = self._timeline.transmit_s(report.slot)
        fetch_s = self._fetch_time_s(report, routes)
        if fetch_s is not None and not report.cached.issuperset(report.requests.values()):
            latest_s -= fetch_s
        return max(earliest_s, latest_s)

    def plan(self, measurement: Measurement, report: Report, routes: KnownRoutes) -> NodePlan:
        """Call the policy on what the node knows, tell the air interface, and return the plan."""
        number = report.node_number
        positions = measurement.positions
        prior = self._prior.moved_to(positions.area, positions.regions).of_node(number)
        network = prior.network
        report = replace(report, can_fetch=self._fetch_time_s(report, routes) is not None)

        placement = [frozenset[int]()] * len(network.nodes)
        placement[number] = report.cached
        time_s = self._timeline.start_s(report.slot)
        known = SlotKnowledge(time_s, measurement.ephemeris, positions, [report], tuple(placement))
        centres_deg = None
        if self._own_centres_deg is not None:
            # The node does not know where other beams point, and they have no channels anyway.
            centres_deg = np.tile(prior.area.position_deg(np.zeros(2)), (network.beam_count, 1))
            centres_deg[network.nodes[number].beams] = self._own_centres_deg
            centres_deg = frozen(centres_deg)
        view = view_of(known, prior, self._beams, centres_deg, self._rng)

        checked = self._policy.ask(call_delivery, view)
        self._timeline.post(AIR, FullPlan(report.slot, view.requests, checked, (number,), number))
        return node_plan(network, report, checked, is_local=True)

    def note_sent(self, plan: NodePlan) -> None:
        """Remember where a plan that the node has carried out has pointed its beams."""
        self._own_centres_deg = plan.beam_centers_deg

    def _fetch_time_s(self, report: Report, routes: KnownRoutes) -> float | None:
        """Return how long it takes to get streams, or None if none could be in time."""
        if routes.origin_delay_s is None:
            return None
        # At most, each AP asks for a part of each content. A part is a content and a rate.
        part_count = self._ap_count * len(set(report.requests.values()))
        request_bytes = MESSAGE_HEADER_BYTES + 2 * NUMBER_BYTES * part_count
        fetch_s = self._sending_s(request_bytes) + 2 * routes.origin_delay_s + _MARGIN_S

        # The request can leave when the plan is made, and when the report has left before it.
        first_chance_s = max(self._scenario.control.planning_s, self._sending_s(report.size_bytes))
        return fetch_s if first_chance_s + fetch_s <= self._timeline.time.transmit_delay_s else None

    def _sending_s(self, size_bytes: float) -> float:
        """Return the time that a control message takes on the node's own link."""
        rate_mbps = self._scenario.backhaul.control_mbps
        assert rate_mbps is not None  # `build_world` has filled in the default.
        return size_bytes * MBIT_PER_BYTE / rate_mbps
