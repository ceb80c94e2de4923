"""The routes between the origin and the nodes, on a graph that changes as the satellites move.

The graph has three kinds of link:

- Ground links join the origin to each station and each gateway. A station may have its own delay.
- Radio links join a gateway or a station to each satellite that is high enough above it.
- Inter-satellite links join satellites to each other. Together they are called the mesh.

A station's route is its ground link. A satellite's route is the quickest one of the first of
these kinds that has any:

1. Through a gateway that sees the satellite.
2. Through a gateway and then over the mesh, if `backhaul.inter_satellite_links` is on.
3. Through a station that sees the satellite, if `backhaul.control_relay` is on. Such a route
   carries only control messages.

`neighbours` and `host_routes` find the routes between two nodes, and `routes` holds all three.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simstn.support.arrays import Floats, Ints, memoised
from simstn.world import geometry, names
from simstn.world.faults import Outages
from simstn.world.geometry import SPEED_OF_LIGHT_M_PER_S
from simstn.world.sky import crosslinks
from simstn.world.world import World

# networkx is slow to import and most runs never search a graph, so it is imported where it is used.
if TYPE_CHECKING:
    import networkx as nx

_RELAY_MIN_ELEVATION_DEG = 0.0  # A station can relay to any satellite above its horizon.


class Route(NamedTuple):
    """The way from the origin, or from another node, to a node.

    Attributes:
        vertices: the names along the way. The first is the origin or that node, and the last
            is the node.
        delays_s: the propagation delay of each link, in the same order.
        control_only: whether the route cannot carry streams and fills.
    """

    vertices: list[str]
    delays_s: list[float]
    control_only: bool = False

    @property
    def delay_s(self) -> float:
        """The propagation delay of the whole route, one way."""
        return sum(self.delays_s)


class Link(NamedTuple):
    """A link that is added to a graph for one search, as networkx takes a weighted edge."""

    first: str
    second: str
    delay_s: float


class Topology:
    """Finds the route to each node, and keeps it for the rest of the slot.

    Args:
        world: the sites and the orbits.
        outages: what the routes must avoid. By default, that is all that is really down.

    Attributes:
        outages: as above.
        satellite_index: each satellite's place in the constellation's arrays, by its name.
        nodes_with_fixed_routes: the nodes whose routes never change. These are the stations,
            if nothing in the scenario can fail.
    """

    def __init__(self, world: World, outages: Outages | None = None) -> None:
        self.outages: Outages = outages or world.faults
        self._world = world
        self._settings = world.scenario.backhaul
        self._stations = [station.name for station in world.network.stations]
        self._gateways = [names.gateway(i) for i in range(len(world.layout.gateways))]
        self._gateway_ecef_m = geometry.ecef_of(world.layout.gateways)
        self._satellites = [names.satellite(number) for number in world.constellation.ids.tolist()]
        self.satellite_index = {name: index for index, name in enumerate(self._satellites)}
        self.nodes_with_fixed_routes = [] if self.outages.possible else self._stations

        self._slot_start_s = 0.0
        # The answers of `route` so far, by node.
        self._routes: dict[str, Route | None] = {}
        # The mesh in three forms, each of which is built when it is first needed: as an array
        # (links, 2) of satellite indices, as a graph, and as the answers of `linked_to` so far.
        self._mesh_links: Ints | None = None
        self._mesh_graph: nx.Graph[str] | None = None
        self._linked: dict[str, list[str]] = {}

    def begin_slot(self, slot: int, start_s: float) -> None:
        """Forget the routes that may have changed, and move the satellites to the slot's start."""
        self._slot_start_s = start_s
        lasting = self.nodes_with_fixed_routes
        self._routes = {node: self._routes[node] for node in lasting if node in self._routes}

        # A Walker shell keeps its mesh. The satellites of an orbit file link to their nearest
        # neighbours, and choose those anew in each period.
        scenario = self._world.scenario
        if scenario.constellation.file and slot % scenario.time.cache_period_slots == 0:
            self._mesh_links = None
            self._mesh_graph = None
            self._linked = {}

    def route(self, node: str, now_s: float) -> Route | None:
        """Return the route from the origin to a node, or None if it has none.

        The route avoids what is down at the time of the slot's first call for this node.
        """
        if node not in self._routes:
            if node in self.satellite_index:
                self._routes[node] = self._to_satellite(node, now_s)
            else:
                self._routes[node] = self._to_station(node, now_s)
        return self._routes[node]

    def linked_to(self, satellite: str) -> list[str]:
        """Return the satellites to which this one has a link, even if the Earth now blocks it."""
        if satellite not in self._linked:
            pairs = self._mesh_pairs()
            other_ends = pairs[:, ::-1]
            others = other_ends[pairs == self.satellite_index[satellite]]
            self._linked[satellite] = [self._satellites[other] for other in others.tolist()]
        return self._linked[satellite]

    def search(
        self, source: str, node: str, now_s: float, links: Sequence[Link], *, mesh: bool = False
    ) -> Route | None:
        """Return the quickest route from `source` to `node` that avoids all that is down.

        Args:
            source: the origin or a node.
            node: the node to which the route leads.
            now_s: the time at which the nodes and links must be up.
            links: the links that the route may use, besides the ground links.
            mesh: whether it may also use the mesh, and the gateways' links to any satellite.
        """
        if not mesh:
            return self._quickest_route(self._ground_graph, source, node, now_s, links)
        positions_m = self._world.constellation.positions_m(self._slot_start_s)
        pairs = self._mesh_pairs()
        if self._mesh_graph is None:
            # The delays change in every slot, so an edge holds only its row number in `pairs`.
            self._mesh_graph = self._ground_graph.copy()
            self._mesh_graph.add_edges_from(
                (self._satellites[first], self._satellites[second], {"pair": row})
                for row, (first, second) in enumerate(pairs.tolist())
            )
        delays_s = crosslinks.delays_s(positions_m[pairs[:, 0]], positions_m[pairs[:, 1]])
        links = [*links, *self._gateway_links(self._satellites, positions_m)]
        return self._quickest_route(self._mesh_graph, source, node, now_s, links, delays_s.tolist())

    def feeder_links(self, satellite: str) -> list[Link]:
        """Return the links to a satellite from the gateways that see it."""
        return self._gateway_links([satellite], self._position_m(satellite))

    def relay_links(self, satellite: str) -> list[Link]:
        """Return the links to a satellite from the stations that see it, if they may relay."""
        if not self._settings.control_relay:
            return []
        sites_m = self._world.layout.station_ecef_m(self._slot_start_s)
        position_m = self._position_m(satellite)
        return _radio_links(
            self._stations, sites_m, [satellite], position_m, _RELAY_MIN_ELEVATION_DEG
        )

    def _position_m(self, satellite: str) -> Floats:
        """Return a satellite's position at the start of the slot, (1, 3)."""
        index = self.satellite_index[satellite]
        return self._world.constellation.positions_m(self._slot_start_s, [index])

    def _to_station(self, node: str, now_s: float) -> Route | None:
        """Return the route over a station's ground link, if that is up."""
        if self.outages.possible:
            return self.search(names.ORIGIN, node, now_s, links=())
        return Route([names.ORIGIN, node], [self._world.network.node_named(node).ground_delay_s])

    def _to_satellite(self, node: str, now_s: float) -> Route | None:
        """Try the gateways in view, then the mesh, and then a station as a relay."""
        route = self._through_gateway(node, now_s)
        if route is None and self._settings.inter_satellite_links and self._any_gateway_up(now_s):
            route = self.search(names.ORIGIN, node, now_s, links=(), mesh=True)
        if route is None and self._settings.control_relay:
            route = self._through_relay(node, now_s)
        return route

    def _through_gateway(self, node: str, now_s: float) -> Route | None:
        """Return the quickest route through a gateway that sees the satellite."""
        feeder_links = self.feeder_links(node)
        if self.outages.possible or not feeder_links:
            return self.search(names.ORIGIN, node, now_s, feeder_links)
        # All gateways' ground links are up and have the same delay, so no search is needed.
        gateway, _, delay_s = min(feeder_links, key=lambda link: link.delay_s)
        return Route([names.ORIGIN, gateway, node], [self._settings.terrestrial_delay_s, delay_s])

    def _through_relay(self, node: str, now_s: float) -> Route | None:
        """Return the quickest route through a station that sees the satellite."""
        route = self.search(names.ORIGIN, node, now_s, self.relay_links(node))
        if route is None:
            return None
        return route._replace(control_only=True)

    def _any_gateway_up(self, now_s: float) -> bool:
        """Say whether the origin reaches any gateway. If not, the mesh need not be searched."""
        for gateway in self._gateways:
            elements = (names.ORIGIN, gateway, names.link(names.ORIGIN, gateway))
            if not any(self.outages.is_down(element, now_s) for element in elements):
                return True
        return False

    def _gateway_links(self, satellites: list[str], positions_m: Floats) -> list[Link]:
        """Return the links from the gateways to those of `satellites` that they see."""
        min_elevation_deg = self._world.scenario.gateways.min_elevation_deg
        return _radio_links(
            self._gateways, self._gateway_ecef_m, satellites, positions_m, min_elevation_deg
        )

    def _mesh_pairs(self) -> Ints:
        """Return the inter-satellite links, as (links, 2) satellite indices."""
        if self._mesh_links is None:
            shell = self._world.scenario.constellation
            if shell.file is None:
                self._mesh_links = crosslinks.plus_grid(shell)
            else:
                positions_m = self._world.constellation.positions_m(self._slot_start_s)
                self._mesh_links = crosslinks.nearest_neighbours(
                    positions_m, self._settings.neighbours
                )
        return self._mesh_links

    @cached_property
    def _ground_graph(self) -> "nx.Graph[str]":
        """The graph of the ground links."""
        import networkx as nx

        graph: nx.Graph[str] = nx.Graph()
        graph.add_node(names.ORIGIN)
        for station in self._world.network.stations:
            graph.add_edge(names.ORIGIN, station.name, delay_s=station.ground_delay_s)
        for gateway in self._gateways:
            graph.add_edge(names.ORIGIN, gateway, delay_s=self._settings.terrestrial_delay_s)
        return graph

    def _quickest_route(
        self,
        graph: "nx.Graph[str]",
        source: str,
        node: str,
        now_s: float,
        links: Sequence[Link],
        mesh_delays_s: Sequence[float] = (),
    ) -> Route | None:
        """Find the route of least delay by Dijkstra's algorithm, avoiding all that is down.

        Args:
            graph: the ground graph or the mesh graph.
            source: where the route begins.
            node: the node to which it leads.
            now_s: the time at which the nodes and links must be up.
            links: links that are added to the graph for this search only.
            mesh_delays_s: the delay of each row of `_mesh_pairs`, if the graph has the mesh.
        """
        import networkx as nx

        faults = self.outages
        # A search of the mesh passes many satellites whose outages are not worth recording.
        record = graph is self._ground_graph

        def delay_if_usable_s(first: str, second: str, edge: dict[str, Any]) -> float | None:
            """Return a link's delay. None tells networkx that the link cannot be used."""
            delay_s = edge["delay_s"] if "delay_s" in edge else mesh_delays_s[edge["pair"]]
            if not delay_s < math.inf:
                return None
            if faults.possible:
                elements = (first, second, names.link(first, second))
                if any(faults.is_down(element, now_s, record=record) for element in elements):
                    return None
            return delay_s

        graph.add_weighted_edges_from(links, weight="delay_s")
        try:
            _, path = nx.single_source_dijkstra(graph, node, source, weight=delay_if_usable_s)
            vertices = list(reversed(path))
            # The search has just used these links, so none of their delays is really None.
            delays_s = [
                delay_if_usable_s(start, end, graph[start][end]) or 0.0
                for start, end in itertools.pairwise(vertices)
            ]
            return Route(vertices, delays_s)
        except (nx.NetworkXNoPath, nx.NodeNotFound):
            return None
        finally:
            graph.remove_edges_from((link.first, link.second) for link in links)


def _radio_links(
    sites: list[str],
    site_ecef_m: Floats,
    satellites: list[str],
    positions_m: Floats,
    min_elevation_deg: float,
) -> list[Link]:
    """Return a link from each site to each satellite that is high enough above it.

    The sine of a satellite's elevation is its height above the site's horizontal plane, divided by
    its range.

    Args:
        sites: the names of the gateways or stations.
        site_ecef_m: (sites, 3) their positions.
        satellites: the names of the satellites.
        positions_m: (satellites, 3) their positions.
        min_elevation_deg: the lowest elevation at which there is a link.
    """
    normals, plane_offset_m = _horizontal_planes(site_ecef_m)
    height_m = normals @ positions_m.T - plane_offset_m
    # Ranges are computed only for the few pairs that are above the horizon.
    site_rows, satellite_rows = np.nonzero(height_m > 0)
    range_m = geometry.length(positions_m[satellite_rows] - site_ecef_m[site_rows])
    min_height_m = range_m * math.sin(math.radians(min_elevation_deg))
    high_enough = height_m[site_rows, satellite_rows] >= min_height_m

    in_view = zip(
        site_rows[high_enough].tolist(),
        satellite_rows[high_enough].tolist(),
        range_m[high_enough].tolist(),
        strict=True,
    )
    return [
        Link(sites[site], satellites[satellite], distance_m / SPEED_OF_LIGHT_M_PER_S)
        for site, satellite, distance_m in in_view
    ]


@memoised
def _horizontal_planes(site_ecef_m: Floats) -> tuple[Floats, Floats]:
    """Return the sites' normals, (sites, 3), and the offsets of their planes, (sites, 1).

    The offset is the distance from the Earth's centre to the site's horizontal plane.
    """
    normals = geometry.normal_below(site_ecef_m)
    plane_offset_m = (normals * site_ecef_m).sum(axis=1, keepdims=True)
    return normals, plane_offset_m
