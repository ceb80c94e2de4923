"""All routes of the backhaul, in the three forms in which they are known.

Only the backhaul itself knows the *true* routes. Orbits and sites are known in advance, so every
actor may use the *expected* routes, which are those of a network in which nothing fails. A node
also learns of the outages on its own routes, but only when the news has had time to reach it. What
it has *heard* is in its `KnownRoutes`, and it passes that on in its reports.
"""

from typing import NamedTuple

from simstn.actors.network.host_routes import HostRoutes
from simstn.actors.network.neighbours import NeighbourRoutes
from simstn.actors.network.topology import Route, Topology
from simstn.world import names
from simstn.world.faults import NoOutages, Outages, PastOutages
from simstn.world.world import World


class Routes:
    """The routes from the origin, from neighbours and from the controller, around some outages."""

    def __init__(self, world: World, outages: Outages) -> None:
        self._topology = Topology(world, outages)
        self._neighbours = NeighbourRoutes(world, self._topology)
        self._host_routes = HostRoutes(world.scenario.backhaul, self._topology, self._neighbours)

    def begin_slot(self, slot: int, start_s: float) -> None:
        """Forget the routes that may have changed, and move the satellites to the slot's start."""
        self._topology.begin_slot(slot, start_s)
        self._neighbours.begin_slot(start_s)
        self._host_routes.begin_slot()

    def from_origin(self, node: str, now_s: float) -> Route | None:
        """Return the route from the origin to a node, or None if it has none."""
        return self._topology.route(node, now_s)

    def from_neighbours(self, node: str, now_s: float) -> dict[str, Route]:
        """Return the route from each neighbour to a node, by its name, nearest first."""
        return self._neighbours.routes_to(node, now_s)

    def from_controller(self, host: str, node: str, now_s: float) -> Route | None:
        """Return the route to a node from `host`, which is the origin or a node; or None."""
        if host == names.ORIGIN:
            return self._topology.route(node, now_s)
        return self._host_routes.route(host, node, now_s)


class KnownRoutes(NamedTuple):
    """What a node believes about its routes as a slot begins.

    Attributes:
        origin_delay_s: the delay of its route from the origin, or None if it has no route that can
            carry streams.
        neighbours: the route from each neighbour that it can reach, by the neighbour's name.
        unreachable: the neighbours that it could reach if nothing had failed, but cannot.
    """

    origin_delay_s: float | None
    neighbours: dict[str, Route]
    unreachable: frozenset[str]


class RouteKnowledge:
    """What the actors other than the backhaul can know of the routes.

    Args:
        world: the sites, the orbits and the outages.
        true_routes: if nothing can fail, these are also the expected routes and the heard ones.

    Attributes:
        expected: the routes of a network in which nothing fails.
    """

    def __init__(self, world: World, true_routes: Routes) -> None:
        self._has_neighbours = world.scenario.backhaul.peer_price is not None
        self._can_fail = world.faults.possible
        self.expected = Routes(world, NoOutages()) if self._can_fail else true_routes
        self._heard = Routes(world, PastOutages(world.faults)) if self._can_fail else true_routes

    def begin_slot(self, slot: int, start_s: float) -> None:
        """Move the satellites to the start of a slot."""
        if self._can_fail:
            self.expected.begin_slot(slot, start_s)
            self._heard.begin_slot(slot, start_s)

    def known_to(self, node: str, now_s: float) -> KnownRoutes:
        """Return what a node has heard of its routes. Call it at the start of a slot."""
        origin_delay_s = self._origin_delay_s(node, now_s)
        if not self._has_neighbours:
            return KnownRoutes(origin_delay_s, {}, frozenset())
        expected = self.expected.from_neighbours(node, now_s)
        if not self._can_fail:
            return KnownRoutes(origin_delay_s, expected, frozenset())
        # News from any neighbour takes at most as long as that from the farthest.
        news_delay_s = max((route.delay_s for route in expected.values()), default=0.0)
        heard = self._heard.from_neighbours(node, now_s - news_delay_s)
        return KnownRoutes(origin_delay_s, heard, frozenset(expected.keys() - heard.keys()))

    def _origin_delay_s(self, node: str, now_s: float) -> float | None:
        """Return the delay of a node's route for streams, as that was one route's delay ago."""
        expected = self.expected.from_origin(node, now_s)
        if expected is None:
            return None
        heard = self._heard.from_origin(node, now_s - expected.delay_s)
        return None if heard is None or heard.control_only else heard.delay_s
