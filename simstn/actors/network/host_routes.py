"""The routes of reports and plans, if the delivery controller runs on a node, its *host*.

Such a route is the quickest over all links that the scenario has. Those are the links through the
origin and the gateways, the stations' links to each other if `backhaul.peer_price` is set, and
their links to the satellites if `backhaul.control_relay` is on. The mesh is searched if both ends
are satellites, or if there is no other route.
"""

from simstn.actors.network.neighbours import NeighbourRoutes
from simstn.actors.network.topology import Link, Route, Topology
from simstn.scenario.sections.backhaul import BackhaulSection
from simstn.world import names


class HostRoutes:
    """Finds the route from the host to each node, and keeps it for the rest of the slot."""

    def __init__(
        self, settings: BackhaulSection, topology: Topology, neighbours: NeighbourRoutes
    ) -> None:
        self._settings = settings
        self._topology = topology
        self._neighbours = neighbours
        self._routes: dict[tuple[str, str], Route | None] = {}  # by host and node

    def begin_slot(self) -> None:
        """Forget the routes of the last slot."""
        self._routes = {}

    def route(self, host: str, node: str, now_s: float) -> Route | None:
        """Return the route from the host to a node, or None if there is none.

        The route avoids what is down at the time of the slot's first call for these two. The route
        from the host to itself has no links.
        """
        if (host, node) not in self._routes:
            self._routes[host, node] = self._search(host, node, now_s)
        return self._routes[host, node]

    def _search(self, host: str, node: str, now_s: float) -> Route | None:
        if names.is_serving_node(host):  # No satellite is in view to be the host.
            return None
        if host == node:
            return Route([node], [])

        links = [*self._links_of(host), *self._links_of(node)]
        satellite_count = names.is_satellite(host) + names.is_satellite(node)
        may_use_mesh = self._settings.inter_satellite_links and satellite_count > 0
        if may_use_mesh and satellite_count == 2:
            return self._topology.search(host, node, now_s, links, mesh=True)
        route = self._topology.search(host, node, now_s, links)
        if route is None and may_use_mesh:
            route = self._topology.search(host, node, now_s, links, mesh=True)
        return route

    def _links_of(self, end: str) -> list[Link]:
        """Return the links of one end of a route, except for its ground link and the mesh."""
        if names.is_satellite(end):
            return [*self._topology.feeder_links(end), *self._topology.relay_links(end)]
        if self._settings.peer_price is None:
            return []
        return self._neighbours.station_links(end)
