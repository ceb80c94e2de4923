"""Find the neighbours from which nodes can fetch streams, in place of the origin server.

A neighbour that sends a content from its cache is said to lend it, and the node that fetches it is
said to borrow it. The delivery controller makes one `Directory` in each slot, if
`backhaul.peer_price` is set. Before planning, the directory tells the policy which contents each
node can borrow. After planning, it chooses the lender of each stream.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from simstn.actors.network.routes import Routes
from simstn.actors.packets import NEIGHBOUR_TIMEOUT_S, Part
from simstn.support.arrays import frozen
from simstn.world.network import Network
from simstn.world.scoring import TOLERANCE

# The time allowed, besides the delays of the routes, for a node's wait for its neighbour and for
# the queues that the packets meet.
_MARGIN_S = 3 * NEIGHBOUR_TIMEOUT_S


class Directory:
    """The neighbours that can lend streams in one slot, and what they hold.

    Args:
        network: gives the contents' rates and the nodes' backhaul limits.
        cached: the contents of each possible lender, by name.
        nodes: the name of each node in this slot, by node number.
        candidates: for each node number, the names of its possible lenders, nearest first.

    Attributes:
        neighbours: bool (nodes, nodes), true where the first node may fetch from the second.
        nearby: for each node, the contents of those of its neighbours that no longer serve. Such
            satellites have no node number, so `neighbours` cannot show them.
    """

    def __init__(
        self,
        network: Network,
        cached: Mapping[str, frozenset[int]],
        nodes: Collection[str | None],
        candidates: list[list[str]],
    ) -> None:
        self._network = network
        self._cached = cached
        self._candidates = candidates
        self._lent_mbps: dict[str, float] = defaultdict(float)  # by lender, so far in this slot

        number_of = {name: number for number, name in enumerate(nodes)}
        neighbours = np.zeros((len(nodes), len(nodes)), dtype=bool)
        nearby = []
        for number, names in enumerate(candidates):
            serving = [number_of[name] for name in names if name in number_of]
            neighbours[number, serving] = True
            other_caches = [cached[name] for name in names if name not in number_of]
            nearby.append(frozenset[int]().union(*other_caches))
        self.neighbours = frozen(neighbours)
        self.nearby = tuple(nearby)

    def assign_lenders(self, node_number: int, parts: Iterable[Part]) -> dict[int, str]:
        """Give each content the nearest neighbour that holds it and has the rate to spare.

        The rate is then booked, so that later calls cannot overload that neighbour.

        Args:
            node_number: the node that needs the streams.
            parts: what it needs, with one entry for each content and AP.

        Returns:
            The name of the lender of each content. Contents without one are left out.
        """
        needed_mbps: dict[int, float] = defaultdict(float)  # by content
        for part in parts:
            needed_mbps[part.content] += part.rate_mbps
        lenders = {}
        for content, rate_mbps in needed_mbps.items():
            for neighbour in self._candidates[node_number]:
                limit_mbps = self._network.node_named(neighbour).backhaul_mbps * (1 + TOLERANCE)
                has_rate = self._lent_mbps[neighbour] + rate_mbps <= limit_mbps
                if has_rate and content in self._cached[neighbour]:
                    lenders[content] = neighbour
                    self._lent_mbps[neighbour] += rate_mbps
                    break
        return lenders


def neighbours_in_time(
    expected: Routes, host: str, node: str | None, now_s: float, time_left_s: float
) -> list[str]:
    """Return the neighbours whose streams could reach a node in time, nearest first.

    Three things must fit before transmission starts: the plan's way to the node, a round trip to
    the neighbour, and a round trip to the origin in case the neighbour fails. The last is left out
    if the origin would be too late even when asked at once, since then nothing is lost by trying.

    Args:
        expected: the routes as they are if nothing has failed.
        host: where the delivery controller is.
        node: the name of the node, or None for a serving node without a satellite.
        now_s: the present time.
        time_left_s: the time from the sending of the plan to the start of transmission.
    """
    if node is None:
        return []
    origin_route = expected.from_origin(node, now_s)
    plan_route = expected.from_controller(host, node, now_s)
    if origin_route is None or plan_route is None:
        return []

    time_left_s -= plan_route.delay_s + _MARGIN_S
    origin_round_trip_s = 2 * origin_route.delay_s
    origin_could_be_in_time = origin_round_trip_s < time_left_s + _MARGIN_S  # without any margin
    if origin_could_be_in_time:  # Leave enough time to ask it after the neighbour.
        time_left_s -= origin_round_trip_s
    routes = expected.from_neighbours(node, now_s)
    return [neighbour for neighbour, route in routes.items() if 2 * route.delay_s <= time_left_s]
