"""The names of the elements of the backhaul: the origin, nodes, gateways and links.

The same names stand in a scenario's outages, in the addresses of messages and in traces. They are
therefore a part of the file formats, and must not change.
"""

import functools

from simstn.scenario.tiers import BASE_STATION_TIER, SATELLITE_TIER

ORIGIN = "origin"
LINK_SEPARATOR = " - "


def station(tier: str, index: int) -> str:
    """Return the name of a station, such as "base_station_0". Each tier numbers its own from 0."""
    return f"{tier}_{index}"


def gateway(index: int) -> str:
    """Return the name of a gateway. They are numbered from 0."""
    return f"gateway_{index}"


def satellite(catalogue_number: int) -> str:
    """Return the name of a satellite, which it keeps whether or not it serves."""
    return f"satellite_{catalogue_number}"


def serving_node(node: int) -> str:
    """Return the name that stands for whichever satellite is this node at the time."""
    return f"serving_{node}"


def tier_of(name: str) -> str:
    """Return the name of a satellite or a station without its number, which is its tier."""
    return name.rpartition("_")[0]


def tier_in_words(tier: str) -> str:
    """Return what a sentence calls one node of a tier, such as "base station"."""
    nouns = {SATELLITE_TIER: "satellite", BASE_STATION_TIER: "base station"}
    return nouns.get(tier, f"station of the tier {tier}")


@functools.cache  # This is asked of both ends of every packet.
def is_satellite(name: str) -> bool:
    """Say whether the name was made by `satellite`."""
    return tier_of(name) == SATELLITE_TIER


def is_serving_node(name: str) -> bool:
    """Say whether the name was made by `serving_node`."""
    return tier_of(name) == "serving"


def link(first: str, second: str) -> str:
    """Return the name of the link between two elements. It is the same in both directions."""
    return LINK_SEPARATOR.join(sorted((first, second)))
