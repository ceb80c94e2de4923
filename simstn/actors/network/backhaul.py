"""The backhaul, which carries packets between a node and the origin, or between two nodes.

Actors hand their packets to `Backhaul.send`. The backhaul finds the route, lets the time of the
journey pass, and puts the packet into its receiver's mailbox. It records every packet in the trace
exactly once, with one of these outcomes:

- "arrived".
- "lost": it was lost at random, with `backhaul.loss_probability`.
- "outage": a node or a link on its way was down.
- "no_route": there was no route that could carry it.
- "cancelled": it was a fill, and was cut off because it was no longer wanted.
- "in_flight": it was still on its way when the run stopped.

A packet whose two ends are the same node, such as the plan for the controller's own host, crosses
no link. It arrives at once, and cannot be lost.

Any other journey has two parts. First the packet passes its node's own link, whose rate is the
bottleneck. This part comes first even on the way to the node. Then the packet crosses the links of
its route, each with its propagation delay. The links of a satellite's route are called trunk links,
and have a rate of their own::

                      On the node's own link                On trunk links
    control message   queues, at backhaul.control_mbps      queues, at backhaul.trunk_mbps
    stream            takes its rate out of backhaul_mbps   passes without waiting
    fill              flows at the rate that streams leave  queues, apart from control messages
"""

import itertools
import math
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
import simpy

from simstn.actors.network.lateness_warning import LatenessWarning
from simstn.actors.network.queues import FifoQueues
from simstn.actors.network.routes import RouteKnowledge, Routes
from simstn.actors.network.shared_link import SharedLink, pass_fill
from simstn.actors.network.topology import Route
from simstn.actors.packets import Fill, Packet, Stream
from simstn.actors.timeline import Timeline
from simstn.trace.schema import FaultRow, MessageRow, NodeState, Recorder
from simstn.world import names
from simstn.world.faults import loss_stream
from simstn.world.world import World


class Transfer(NamedTuple):
    """The means to follow a packet that has been sent.

    Attributes:
        departed: an event that happens when the packet has passed its node's own link.
        journey: the process that carries the packet. Its value says whether the packet arrived.
            Interrupting the journey of a fill that has not yet departed cancels the fill.
    """

    departed: simpy.Event
    journey: simpy.Process


class Backhaul:
    """All links between the origin, the gateways, the stations and the satellites.

    Its true routes are private, since they give away every outage at once.

    Attributes:
        knowledge: what the other actors can know of the routes.
    """

    def __init__(self, timeline: Timeline, world: World, trace: Recorder) -> None:
        self._routes = Routes(world, world.faults)
        self.knowledge = RouteKnowledge(world, self._routes)
        self._timeline = timeline
        self._env = timeline.env
        self._trace = trace
        self._scenario = world.scenario
        self._settings = world.scenario.backhaul
        self._network = world.network
        self._faults = world.faults
        self._lateness_warning = LatenessWarning(timeline, world.scenario)

        self._queues = FifoQueues()
        # These two are filled as they are needed: by node and direction, and by node and kind.
        self._shared_links: dict[tuple[str, str], SharedLink] = {}
        self._loss_rngs: dict[tuple[str, str], np.random.Generator] = {}

        self._packet_numbers = itertools.count()
        # The rows of the packets that are on their way, by packet number.
        self._in_flight: dict[int, MessageRow] = {}

    def begin_slot(self, slot: int, satellites: list[str | None]) -> None:
        """Bring the routes and the outages to the start of a slot in which `satellites` serve."""
        timeline = self._timeline
        now_s = self._env.now
        is_last = slot + 1 >= timeline.time.slots
        end_s = timeline.done_s(slot) if is_last else timeline.start_s(slot + 1)
        self._faults.begin_slot(end_s, satellites)
        self._routes.begin_slot(slot, now_s)
        self.knowledge.begin_slot(slot, now_s)
        self._queues.forget_empty(now_s)
        self._record_outages()

    def state_of(self, node: str | None, host: str) -> NodeState:
        """Return whether a node can serve. This is for the physics, and not for a controller.

        Args:
            node: its name, or None for a serving node without a satellite.
            host: where the delivery controller is.
        """
        now_s = self._env.now
        if node is None:
            return NodeState.NONE_IN_VIEW
        if self._faults.is_down(node, now_s):
            return NodeState.DOWN
        # Asking for a node's routes also fixes them for the rest of the slot.
        if self._settings.peer_price is not None:
            self._routes.from_neighbours(node, now_s)
        to_origin = self._routes.from_origin(node, now_s)
        to_controller = to_origin
        if host != names.ORIGIN:
            to_controller = self._routes.from_controller(host, node, now_s)
        if to_controller is None and not self._scenario.control.has_local():
            return NodeState.NO_ROUTE
        if to_origin is None or to_origin.control_only:
            return NodeState.CACHE_ONLY
        return NodeState.ONLINE

    def send(self, packet: Packet) -> None:
        """Send a packet. The sender does not learn what becomes of it."""
        if packet.host == packet.node:
            is_down = self._faults.is_down(packet.node, self._env.now)
            row = self._register(packet, route=None)
            self._end_journey(packet, row, "outage" if is_down else "arrived")
            return

        route = self._route_of(packet)
        row = self._register(packet, route)
        if route is None or not self._has_fixed_delay(packet):
            self._timeline.spawn(self._carry(packet, route, row, departed=self._env.event()))
            return

        # Nothing can change this packet's fate now, so one timeout saves the events of `_carry`.
        outcome = "lost" if self._draw_loss(packet) else "arrived"
        arrival = self._env.timeout(self._enter_own_link(packet) + route.delay_s)
        arrival.callbacks.append(lambda _: self._end_journey(packet, row, outcome))  # type: ignore[misc]

    def send_and_follow(self, packet: Packet) -> Transfer:
        """Send a packet, and return the means to wait for it or to cancel it."""
        route = self._route_of(packet)
        row = self._register(packet, route)
        departed = self._env.event()
        journey = self._timeline.spawn(self._carry(packet, route, row, departed))
        return Transfer(departed, journey)

    def finish(self) -> None:
        """Record the packets that are still on their way as the run stops."""
        for row in self._in_flight.values():
            self._trace.append(row)
        self._in_flight.clear()
        self._record_outages()

    def _route_of(self, packet: Packet) -> Route | None:
        """Return the route that a packet takes, or None if no route can carry it."""
        now_s = self._env.now
        if packet.neighbour is None:
            route = self._routes.from_controller(packet.host, packet.node, now_s)
        else:
            route = self._routes.from_neighbours(packet.node, now_s).get(packet.neighbour)
        if route is not None and route.control_only and isinstance(packet, Stream | Fill):
            return None
        return route

    def _register(self, packet: Packet, route: Route | None) -> MessageRow:
        """Give a packet its number and its row, and keep that row until the journey ends."""
        far_end = packet.neighbour or packet.host
        to_node = packet.recipient is None
        row = MessageRow(
            number=next(self._packet_numbers),
            kind=packet.kind,
            source=far_end if to_node else packet.node,
            destination=packet.node if to_node else far_end,
            slot=packet.slot,
            content=getattr(packet, "content", -1),
            size_bytes=packet.size_bytes,
            hops=0 if route is None else len(route.delays_s),
            sent_s=self._env.now,
            arrived_s=math.nan,
            outcome="in_flight",
        )
        self._in_flight[row.number] = row
        return row

    def _has_fixed_delay(self, packet: Packet) -> bool:
        """Say whether a packet's time of arrival is known as soon as it is sent."""
        if self._faults.possible or isinstance(packet, Fill):
            return False
        return not _queues_on_trunks(packet)

    def _carry(
        self, packet: Packet, route: Route | None, row: MessageRow, departed: simpy.Event
    ) -> Generator[simpy.Event, Any, bool]:
        """Take a packet through its node's own link and along its route. Say whether it arrived."""
        # A packet that is lost still takes its time, and its share of the links.
        is_lost = self._draw_loss(packet)
        if route is None:
            departed.succeed()
            self._end_journey(packet, row, "no_route")
            return False

        unsent_bytes = yield from self._pass_own_link(packet)
        departed.succeed()
        if unsent_bytes > 0:
            sent_part = row._replace(size_bytes=row.size_bytes - unsent_bytes)
            self._end_journey(packet, sent_part, "cancelled")
            return False
        if self._own_link_failed(route, since_s=row.sent_s):
            self._end_journey(packet, row, "outage")
            return False

        crossed = yield from self._cross_route(packet, route)
        if not crossed:
            self._end_journey(packet, row, "outage")
            return False
        self._end_journey(packet, row, "lost" if is_lost else "arrived")
        return not is_lost

    def _pass_own_link(self, packet: Packet) -> Generator[simpy.Event, Any, float]:
        """Wait until a packet has passed its node's own link.

        Returns:
            The bytes that were not sent. That is 0 unless the packet is a fill that was cancelled.
        """
        if isinstance(packet, Fill):
            links = self._shared_links_of(packet)
            return (yield from pass_fill(self._env, links, packet.size_bytes))
        wait_s = self._enter_own_link(packet)
        if wait_s:
            yield self._env.timeout(wait_s)
        return 0.0

    def _enter_own_link(self, packet: Packet) -> float:
        """Put a stream or a control message on its node's link, and return its time to pass."""
        if isinstance(packet, Stream):
            for link in self._shared_links_of(packet):
                link.add_stream(packet.rate_mbps, self._scenario.time.slot_s)
            return 0.0
        direction = "in" if packet.recipient is None else "out"
        rate_mbps = self._settings.control_mbps
        assert rate_mbps is not None  # `build_world` has filled in the default.
        queue = (packet.node, direction)
        return self._queues.enqueue(queue, self._env.now, packet.size_bytes, rate_mbps)

    def _own_link_failed(self, route: Route, since_s: float) -> bool:
        """Say whether the node, its link or a node at the far end has been down since `since_s`."""
        if not self._faults.possible:
            return False
        far_end = route.vertices[0]
        last_hop, node = route.vertices[-2:]
        elements = [node, names.link(last_hop, node)]
        if far_end != names.ORIGIN:
            elements.append(far_end)
        return any(self._faults.was_down(element, since_s, self._env.now) for element in elements)

    def _cross_route(self, packet: Packet, route: Route) -> Generator[simpy.Event, Any, bool]:
        """Cross the links of a route one by one. Say whether all were up as the packet passed."""
        vertices = route.vertices
        delays_s = route.delays_s
        if packet.recipient is not None:  # Routes are listed towards the node.
            vertices = vertices[::-1]
            delays_s = delays_s[::-1]
        must_queue = _queues_on_trunks(packet)
        traffic = "fill" if isinstance(packet, Fill) else "control"
        faults = self._faults

        for (start, end), delay_s in zip(itertools.pairwise(vertices), delays_s, strict=True):
            now_s = self._env.now
            if must_queue:
                delay_s += self._queues.enqueue(
                    (start, end, traffic), now_s, packet.size_bytes, self._settings.trunk_mbps
                )
            if faults.possible and (
                faults.is_down(start, now_s)
                or faults.is_down(names.link(start, end), now_s, now_s + delay_s)
            ):
                return False
            yield self._env.timeout(delay_s)
        return not faults.is_down(vertices[-1], self._env.now)

    def _end_journey(self, packet: Packet, row: MessageRow, outcome: str) -> None:
        """Record what became of a packet and, if it has arrived, give it to its receiver."""
        del self._in_flight[row.number]
        arrived_s = self._env.now if outcome == "arrived" else math.nan
        # This replaces the last two fields, as `row._replace` would, but is quicker.
        self._trace.append(MessageRow._make((*row[:-2], arrived_s, outcome)))
        if outcome != "arrived":
            return

        self._lateness_warning.check_arrival(packet)
        if packet.recipient is None:
            self._timeline.post(packet.node, packet)
        else:
            self._timeline.post(packet.neighbour or packet.recipient, packet)

    def _shared_links_of(self, packet: Packet) -> list[SharedLink]:
        """Return the links that a stream or a fill uses: its node's, and any lender's."""
        links = [self._shared_link(packet.node, "in")]
        if packet.neighbour is not None:
            links.append(self._shared_link(packet.neighbour, "out"))
        return links

    def _shared_link(self, node: str, direction: str) -> SharedLink:
        """Return the link "in" to a node or "out" of it. Each has the node's full rate."""
        key = (node, direction)
        if key not in self._shared_links:
            rate_mbps = self._network.node_named(node).backhaul_mbps
            self._shared_links[key] = SharedLink(self._env, rate_mbps)
        return self._shared_links[key]

    def _draw_loss(self, packet: Packet) -> bool:
        """Draw whether a packet is lost, from the random stream of its node and its kind."""
        if self._settings.loss_probability == 0:
            return False
        key = (packet.node, packet.kind)
        if key not in self._loss_rngs:
            self._loss_rngs[key] = loss_stream(self._scenario.seed, packet.node, packet.kind)
        return self._loss_rngs[key].random() < self._settings.loss_probability

    def _record_outages(self) -> None:
        """Write a row for each outage that has come to light since the last call."""
        for outage in self._faults.take_new_outages(self._env.now):
            self._trace.append(FaultRow(*outage))


def _queues_on_trunks(packet: Packet) -> bool:
    """Say whether a packet waits in queues along its route. Only satellites have trunk links."""
    has_trunks = names.is_satellite(packet.node) or names.is_satellite(packet.host)
    return has_trunks and not isinstance(packet, Stream)
