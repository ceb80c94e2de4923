"""The table of nodes: one row for each serving satellite and for each station.

Code that needs to know something about a node asks its row, and so need not know what kind of node
it is. `Network` holds the table, and makes the arrays of a slot's problem from its columns.

The satellites come first in every numbering. They are the first nodes, their beams are the first
APs, and their feeds are the first antennas. The stations follow tier by tier. A station is one node
and one AP.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from simstn.scenario.kinds import tier_kind
from simstn.scenario.scenario import Scenario
from simstn.scenario.sections.nodes import PER_STATION_KEYS
from simstn.scenario.tiers import SATELLITE_TIER, tiers_of
from simstn.support.arrays import Floats
from simstn.world import names
from simstn.world.decibels import watts
from simstn.world.room import Room

# In floating point, 0.29 * 100 is 28.999..., which must still be rounded down to 29 contents.
_ROUNDING_ALLOWANCE = 1e-9


@dataclass(frozen=True, eq=False)
class NodeRow:
    """What never changes about one node.

    Attributes:
        name: the station's name. A serving node, which one satellite after another takes on, is
            called "serving_0" and so on.
        tier: "satellite", "base_station", or the name of a further tier.
        aps: the range of its APs among all APs.
        beams: the range of its beams among all beams. It is empty for a station.
        antennas: the range of its antennas among all antennas.
        antennas_per_ap: the feeds of each beam, or the antennas of the station.
        power_w: the limit on the transmit power of all its APs together.
        ap_power_w: the limit on the transmit power of each AP.
        circuit_power_w: what each AP consumes whenever it sends, besides its amplifiers.
        amplifier_efficiency: the transmit power divided by what the amplifiers consume.
        backhaul_mbps: the rate of its backhaul link.
        ground_delay_s: the delay between the origin and the station, or a satellite's gateway.
        room: the capacity limit of its cache.
        eviction_kind: the kind of plug-in that is its eviction rule, if it has one.
    """

    name: str
    tier: str
    aps: slice
    beams: slice
    antennas: slice
    antennas_per_ap: int
    power_w: float
    ap_power_w: float
    circuit_power_w: float
    amplifier_efficiency: float
    backhaul_mbps: float
    ground_delay_s: float
    room: Room
    eviction_kind: str

    @property
    def ap_count(self) -> int:
        """The number of its APs."""
        return self.aps.stop - self.aps.start


def node_table(scenario: Scenario, size_mbit: Floats) -> tuple[NodeRow, ...]:
    """Return the rows of all nodes, by node number.

    Args:
        scenario: a scenario in which the counts and the columns of the tiers' files are filled in.
        size_mbit: (contents,) the size of each content.
    """
    # Nodes with equal limits share one room, which then sorts the library only once.
    room_of = functools.cache(functools.partial(_room, size_mbit))
    return (*_satellite_rows(scenario, room_of), *_station_rows(scenario, room_of))


def station_names(scenario: Scenario) -> list[str]:
    """Return the names of the stations of all tiers, in the order of their node numbers."""
    return [
        names.station(tier.name, index)
        for tier in tiers_of(scenario)
        for index in range(tier.settings.station_count() or 0)
    ]


def _satellite_rows(scenario: Scenario, room_of: Callable[..., Room]) -> Iterator[NodeRow]:
    satellite = scenario.satellite
    feed_count = satellite.beams * satellite.feeds
    for number in range(satellite.count):
        beams = slice(number * satellite.beams, (number + 1) * satellite.beams)
        yield NodeRow(
            name=names.serving_node(number),
            tier=SATELLITE_TIER,
            aps=beams,
            beams=beams,
            antennas=slice(number * feed_count, (number + 1) * feed_count),
            antennas_per_ap=satellite.feeds,
            power_w=watts(satellite.power_dbm),
            ap_power_w=watts(satellite.beam_power_dbm),
            circuit_power_w=satellite.circuit_power_w,
            amplifier_efficiency=satellite.amplifier_efficiency,
            backhaul_mbps=satellite.backhaul_mbps,
            ground_delay_s=scenario.backhaul.terrestrial_delay_s,
            room=room_of(satellite.cache_share, satellite.cache_mbit),
            eviction_kind="satellite_eviction",
        )


def _station_rows(scenario: Scenario, room_of: Callable[..., Room]) -> Iterator[NodeRow]:
    ap = scenario.satellite.count * scenario.satellite.beams
    first_antenna = ap * scenario.satellite.feeds
    for tier in tiers_of(scenario):
        columns = {key: tier.settings.of_each_station(key) for key in PER_STATION_KEYS}
        for index in range(tier.settings.station_count() or 0):
            keys: dict[str, Any] = {key: column[index] for key, column in columns.items()}
            delay_s = keys["backhaul_delay_s"]
            yield NodeRow(
                name=names.station(tier.name, index),
                tier=tier.name,
                aps=slice(ap, ap + 1),
                beams=slice(0, 0),
                antennas=slice(first_antenna, first_antenna + keys["antennas"]),
                antennas_per_ap=keys["antennas"],
                power_w=watts(keys["power_dbm"]),
                ap_power_w=watts(keys["power_dbm"]),
                circuit_power_w=keys["circuit_power_w"],
                amplifier_efficiency=keys["amplifier_efficiency"],
                backhaul_mbps=keys["backhaul_mbps"],
                ground_delay_s=scenario.backhaul.terrestrial_delay_s
                if delay_s is None
                else delay_s,
                room=room_of(keys["cache_share"], keys["cache_mbit"]),
                eviction_kind=tier_kind(tier.section, "eviction").name,
            )
            ap += 1
            first_antenna += keys["antennas"]


def _room(size_mbit: Floats, cache_share: float, cache_mbit: float | None) -> Room:
    """Return a cache's limit: a size if `cache_mbit` is given, else a number of contents."""
    if cache_mbit is not None:
        return Room(size_mbit, cache_mbit, by_size=True)
    count = math.floor(cache_share * len(size_mbit) + _ROUNDING_ALLOWANCE)
    return Room(size_mbit, count, by_size=False)
