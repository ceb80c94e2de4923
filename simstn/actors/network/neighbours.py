"""The routes between neighbours, which are nodes that may fetch from each other's caches.

Every two stations are neighbours, whatever their tiers, and have a link of their own between them.
It has the delay of a fibre. Two satellites are neighbours if they are within `backhaul.peer_hops`
inter-satellite links. A station and a satellite are never neighbours.

The delivery controller and the origin server choose a lender by the routes that they expect, and
the backhaul carries what is lent over the true ones.
"""

import math

from simstn.actors.network.topology import Link, Route, Topology
from simstn.world import geometry, names
from simstn.world.sky import crosslinks
from simstn.world.world import World

_SPEED_IN_FIBRE_M_PER_S = 2e8  # Light in glass has about two thirds of its speed in a vacuum.


class NeighbourRoutes:
    """Finds the routes from a node's neighbours, and keeps them for the rest of the slot."""

    def __init__(self, world: World, topology: Topology) -> None:
        self._world = world
        self._topology = topology
        self._settings = world.scenario.backhaul
        self._stations = world.network.stations
        self._lowest_rate_mbps = float(world.network.rate_mbps.min())
        self._slot_start_s = 0.0
        # The answers of `routes_to` so far, by node.
        self._routes: dict[str, dict[str, Route]] = {}

    def begin_slot(self, start_s: float) -> None:
        """Forget the routes that may have changed, and move the satellites to the slot's start."""
        self._slot_start_s = start_s
        lasting = [] if self._world.layout.stations_move else self._topology.nodes_with_fixed_routes
        self._routes = {node: self._routes[node] for node in lasting if node in self._routes}

    def routes_to(self, node: str, now_s: float) -> dict[str, Route]:
        """Return the route from each neighbour to `node`, by the neighbour's name, nearest first.

        The routes avoid what is down at the time of the slot's first call for this node.
        """
        if node not in self._routes:
            if names.is_satellite(node):
                routes = self._routes_from_satellites(node, now_s)
            else:
                routes = self._routes_from_stations(node, now_s)
            routes.sort(key=lambda route: route.delay_s)
            self._routes[node] = {route.vertices[0]: route for route in routes}
        return self._routes[node]

    def station_links(self, station: str) -> list[Link]:
        """Return the link to a station from each other station, whether it is up or not."""
        own_row = self._world.network.node_named(station)
        positions_m = self._world.layout.station_ecef_m(self._slot_start_s)
        own_position_m = positions_m[self._stations.index(own_row)]
        fibre_delays_s = geometry.length(positions_m - own_position_m) / _SPEED_IN_FIBRE_M_PER_S
        return [
            Link(row.name, station, self._settings.peer_delay_s + delay_s)
            for row, delay_s in zip(self._stations, fibre_delays_s.tolist(), strict=True)
            if row is not own_row
        ]

    def _routes_from_stations(self, node: str, now_s: float) -> list[Route]:
        """Return the direct route from each other station that is up, and can lend.

        A station lends over its own backhaul link. So one whose link could not carry any stream
        does not lend to a station with a quicker link, whose fills it would only hold up.
        """
        row_of = self._world.network.node_named
        least_mbps = min(row_of(node).backhaul_mbps, self._lowest_rate_mbps)
        return [
            Route([other, node], [delay_s])
            for other, _, delay_s in self.station_links(node)
            if row_of(other).backhaul_mbps >= least_mbps and self._can_send(other, node, now_s)
        ]

    def _routes_from_satellites(self, node: str, now_s: float) -> list[Route]:
        """Return the quickest route from each satellite within `backhaul.peer_hops` links.

        This is the Bellman-Ford algorithm, stopped after that many rounds. Each round takes the
        routes that the last round improved, and extends them by one link, away from `node`.
        """
        if not self._settings.inter_satellite_links:
            return []
        # Both hold routes to `node`, by the satellite at which they begin.
        best = {node: Route([node], [])}
        to_extend = dict(best)
        for _ in range(self._settings.peer_hops):
            links = [(far, near) for near in to_extend for far in self._topology.linked_to(near)]
            improved = {}
            for (far, near), delay_s in zip(links, self._link_delays_s(links), strict=True):
                onward = to_extend[near]
                route = Route([far, *onward.vertices], [delay_s, *onward.delays_s])
                best_delay_s = best[far].delay_s if far in best else math.inf
                if route.delay_s < best_delay_s and self._can_send(far, near, now_s):
                    best[far] = route
                    improved[far] = route
            to_extend = improved
        del best[node]
        return list(best.values())

    def _link_delays_s(self, links: list[tuple[str, str]]) -> list[float]:
        """Return the delay of each inter-satellite link, or infinity if the Earth blocks it."""
        if not links:
            return []
        indices = [self._topology.satellite_index[name] for link in links for name in link]
        ends_m = self._world.constellation.positions_m(self._slot_start_s, indices)
        return crosslinks.delays_s(ends_m[0::2], ends_m[1::2]).tolist()

    def _can_send(self, sender: str, receiver: str, now_s: float) -> bool:
        """Say whether a node and its link to another are both up."""
        faults = self._topology.outages
        if not faults.possible:
            return True
        # The trace lists the outages that traffic meets, and this is only a search.
        elements = (sender, names.link(sender, receiver))
        return not any(faults.is_down(element, now_s, record=False) for element in elements)
