"""What never changes in a run: the antennas, APs and nodes, their limits, and the library.

A `Network` holds the table of nodes, and its columns as arrays. In each slot, the views of the
policies and the air interface add the channels, the groups and the caches' contents to it, and so
get a `SlotProblem`.
"""

import functools
import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from simstn.plugins.loader import LoadedPlugIn, load
from simstn.scenario.scenario import Scenario
from simstn.support.arrays import Bools, Complexes, Floats, Ints, frozen
from simstn.world import names, spectrum
from simstn.world.bands import Band
from simstn.world.decibels import from_db
from simstn.world.demand.library import Library
from simstn.world.link_table import LinkModel, is_shannon, with_margin
from simstn.world.nodes import NodeRow, node_table
from simstn.world.room import Room
from simstn.world.slot import SlotProblem, unchecked_problem


@dataclass(frozen=True, eq=False)
class Network:
    """The parts of a `SlotProblem` that are the same in every slot, and the caches' capacities.

    Attributes:
        nodes: the row of each node. The arrays by antenna, AP and node are made from these.
        satellite_count: how many satellites serve at once.
        beams_per_satellite: the beams of each of them.
        antenna_ap: (antennas,) the AP that owns each antenna.
        ap_node: (APs,) the node that owns each AP.
        ap_power_w: (APs,) the limit on each AP's transmit power.
        node_power_w: (nodes,) the limit on each node's transmit power.
        node_backhaul_mbps: (nodes,) the limit on the streams that each node fetches.
        ap_circuit_power_w: (APs,) what each AP consumes whenever it sends; None if all are 0.
        ap_amplifier_efficiency: (APs,) the efficiency of each AP's amplifiers; None if all are 1.
        rooms: the capacity limit of each node's cache.
        capacity: how many contents fit each node's cache, even if they are the largest.
        library: the items, and the contents that they are made of.
        rate_mbps: (contents,) the rate of each content.
        bands: the frequency bands. The paper's network has one.
        band_sinr_target: (bands, contents) the linear SINR that this rate needs in each band. It is
            infinite where no mode carries the rate.
        link: the model that gives the SINR of any other rate.
        ap_sync: (APs,) APs with the same number may send one stream together.
        rho: the watts that one Mbit/s of backhaul is worth.
        peer_price: the price of a stream from a neighbour, as a fraction of the origin's. It is 1
            if nodes do not fetch from neighbours.
    """

    nodes: tuple[NodeRow, ...]
    satellite_count: int
    beams_per_satellite: int
    antenna_ap: Ints
    ap_node: Ints
    ap_power_w: Floats
    node_power_w: Floats
    node_backhaul_mbps: Floats
    ap_circuit_power_w: Floats | None
    ap_amplifier_efficiency: Floats | None
    rooms: tuple[Room, ...]
    capacity: tuple[int, ...]
    library: Library
    rate_mbps: Floats
    bands: tuple[Band, ...]
    band_sinr_target: Floats
    link: LinkModel
    ap_sync: Ints
    rho: float
    peer_price: float

    @classmethod
    def of(cls, scenario: Scenario, link: LoadedPlugIn | None = None) -> Self:
        """Build the network of a scenario in which the tiers' counts and columns are filled in.

        Without a `link`, the one that the scenario names is loaded.
        """
        link = link or load(scenario, ["link"])["link"]
        library = Library.of(scenario.content)
        item_rate_mbps = np.broadcast_to(scenario.content.rate_mbps, scenario.content.items)
        rate_mbps = item_rate_mbps[library.item]
        nodes = node_table(scenario, size_mbit=frozen(rate_mbps * scenario.time.slot_s, np.float64))

        ap_node = _owners([node.ap_count for node in nodes])
        node_of_each_ap = [nodes[number] for number in ap_node.tolist()]
        circuit_power_w = frozen([node.circuit_power_w for node in node_of_each_ap], np.float64)
        efficiency = frozen([node.amplifier_efficiency for node in node_of_each_ap], np.float64)

        link_model = spectrum.link_of(link)
        bands = spectrum.bands_of(scenario, [node.tier for node in node_of_each_ap])
        band_sinr_target = spectrum.band_targets(link_model, bands, rate_mbps)
        spectrum.check_rates_are_carried(link.name, bands, rate_mbps, band_sinr_target)
        peer_price = scenario.backhaul.peer_price
        return cls(
            nodes=nodes,
            satellite_count=scenario.satellite.count,
            beams_per_satellite=scenario.satellite.beams,
            antenna_ap=_owners([node.antennas_per_ap for node in node_of_each_ap]),
            ap_node=ap_node,
            ap_power_w=frozen([node.ap_power_w for node in node_of_each_ap], np.float64),
            node_power_w=frozen([node.power_w for node in nodes], np.float64),
            node_backhaul_mbps=frozen([node.backhaul_mbps for node in nodes], np.float64),
            ap_circuit_power_w=circuit_power_w if circuit_power_w.any() else None,
            ap_amplifier_efficiency=efficiency if (efficiency < 1).any() else None,
            rooms=tuple(node.room for node in nodes),
            capacity=tuple(node.room.sure_count for node in nodes),
            library=library,
            rate_mbps=frozen(rate_mbps, np.float64),
            bands=bands,
            band_sinr_target=band_sinr_target,
            link=link_model,
            ap_sync=spectrum.ap_sync_of(scenario.radio.cooperation, node_of_each_ap),
            rho=float(scenario.control.rho),
            peer_price=1.0 if peer_price is None else float(peer_price),
        )

    @functools.cached_property
    def sinr_target(self) -> Floats:
        """The linear SINR that each content needs in the first band that carries it."""
        first_band = np.isfinite(self.band_sinr_target).argmax(axis=0)
        return frozen(np.take_along_axis(self.band_sinr_target, first_band[None], axis=0)[0])

    @property
    def noise_w(self) -> float:
        """The noise power at every user, in band 0."""
        return self.bands[0].noise_w

    @functools.cached_property
    def _air_interface(self) -> dict[str, Any]:
        """The fields of a `SlotProblem` that say what may be sent. Each is None if it can be."""
        has_one_band = len(self.bands) == 1
        return {
            "ap_sync": self.ap_sync if self.ap_sync.any() else None,
            "bands": None if has_one_band else self.bands,
            "bandwidth_mhz": self.bands[0].bandwidth_mhz if has_one_band else None,
            "link": None if is_shannon(self.link) else self.link,
        }

    @property
    def beam_count(self) -> int:
        """The number of beams of all serving satellites together."""
        return self.satellite_count * self.beams_per_satellite

    @property
    def stations(self) -> tuple[NodeRow, ...]:
        """The rows of the stations of all tiers."""
        return self.nodes[self.satellite_count :]

    @functools.cached_property
    def node_tier(self) -> tuple[str, ...]:
        """The name of each node's tier."""
        return tuple(node.tier for node in self.nodes)

    @functools.cached_property
    def station_columns(self) -> tuple[slice, ...]:
        """The range of each station's antennas among the stations' own, as in `Channels`."""
        ends = np.cumsum([0, *(station.antennas_per_ap for station in self.stations)]).tolist()
        return tuple(slice(first, end) for first, end in itertools.pairwise(ends))

    def node_named(self, name: str) -> NodeRow:
        """Return the row of a station, or of a satellite whether it serves or not.

        All satellites are alike, so each gets the row of serving node 0. The ranges of APs, beams
        and antennas in that row need not be its own.
        """
        return self.nodes[0] if names.is_satellite(name) else self._stations_by_name[name]

    @functools.cached_property
    def _stations_by_name(self) -> dict[str, NodeRow]:
        return {station.name: station for station in self.stations}

    def with_margin(self, margin_db: float) -> Self:
        """Return a copy in which every SINR target is higher by the margin."""
        band_sinr_target = frozen(self.band_sinr_target * from_db(margin_db))
        link = with_margin(self.link, margin_db)
        return replace(self, band_sinr_target=band_sinr_target, link=link)

    def cached(self, placement: Sequence[Collection[int]]) -> Bools:
        """Turn the contents that each node holds into a read-only table (contents, nodes)."""
        return cached_table(len(self.rate_mbps), tuple(map(frozenset, placement)))

    def problem(
        self,
        channel: Complexes,
        user_group: Ints,
        group_content: Ints,
        cached: Bools,
        backhaul_mbps: Floats | None = None,
        neighbours: Bools | None = None,
        nearby: Sequence[Collection[int]] = (),
    ) -> SlotProblem:
        """Return the problem of one slot on this network. Nothing is checked, for speed.

        Args:
            channel: complex (users, antennas).
            user_group: (users,) each user's group, or -1.
            group_content: (groups,) each group's content, or -1.
            cached: (contents, nodes) what each node holds.
            backhaul_mbps: (nodes,) read-only limits for this slot, in place of the network's.
            neighbours: (nodes, nodes) read-only; true where the first may fetch from the second.
            nearby: for each node, the further contents that it can fetch from some neighbour.
        """
        return unchecked_problem(
            channel=frozen(channel, np.complex128),
            noise_w=self.noise_w,
            antenna_ap=self.antenna_ap,
            ap_node=self.ap_node,
            user_group=frozen(user_group, np.int64),
            group_content=frozen(group_content, np.int64),
            sinr_target=self.sinr_target,
            rate_mbps=self.rate_mbps,
            cached=frozen(cached),
            ap_power_w=self.ap_power_w,
            node_power_w=self.node_power_w,
            node_backhaul_mbps=self.node_backhaul_mbps if backhaul_mbps is None else backhaul_mbps,
            rho=self.rho,
            peer_price=self.peer_price,
            neighbours=neighbours,
            nearby=self.cached(nearby) if any(nearby) else None,
            ap_circuit_power_w=self.ap_circuit_power_w,
            ap_amplifier_efficiency=self.ap_amplifier_efficiency,
            **self._air_interface,
        )


@functools.lru_cache(maxsize=4)
def cached_table(content_count: int, placement: tuple[frozenset[int], ...]) -> Bools:
    """Return a read-only table (contents, nodes) that is true where the node holds the content.

    The last few tables are kept. A policy builds the problem of one slot many times with the same
    placement, and the table of a large library is slow to make.
    """
    table = np.zeros((content_count, len(placement)), dtype=bool)
    for node, contents in enumerate(placement):
        table[list(contents), node] = True
    return frozen(table)


def multicast_groups(requests: Ints) -> tuple[Ints, Ints]:
    """Put all users who want the same content into one group.

    Args:
        requests: (users,) the content that each user wants, or -1.

    Returns:
        The `user_group` and the `group_content` of a `SlotProblem`. The groups are in the order of
        their contents' numbers.
    """
    wanted = requests.tolist()
    contents = sorted({content for content in wanted if content >= 0})
    group_of = {content: group for group, content in enumerate(contents)}
    user_group = np.array([group_of.get(content, -1) for content in wanted])
    return user_group, np.array(contents, np.int64)


def _owners(counts: list[int]) -> Ints:
    """Return the owner of each part, given how many parts each owns: [2, 1] gives [0, 0, 1]."""
    return frozen(np.repeat(np.arange(len(counts)), counts), np.int64)
