"""The kinds of plug-in: which scenario key chooses each, and which method it must have.

The loader, the trace, studies and `simstn policies` all work from this one table. It is in this
package, and not in `simstn.plugins`, because a scenario must know which of its keys can hold the
path of a Python file.

Each `[tiers.NAME]` adds three kinds of its own: its channel, its mobility and its eviction rule. So
use `kinds_of` for all kinds of a scenario, and `kind_of_key` to find the kind of any key.
"""

from typing import NamedTuple

from simstn.scenario.sections import Settings


class PlugInKind(NamedTuple):
    """A place in the simulator that a plug-in can fill, such as the cache policy.

    Attributes:
        name: The kind's name in the code. It is also the attribute of a trace that records which
            plug-in was used. For most kinds of a tier, it is the same as `key`.
        key: The dotted key that chooses the plug-in.
        group: The set of names to choose from. These are `BUILT_IN[group]`, and the entry points
            of the group `simstn.<group>`. All kinds of eviction rule, for one, share a set.
        noun: What messages call this kind.
        method: The method that a plug-in of this kind must have.
        argument: The name of that method's argument, for error messages.
    """

    name: str
    key: str
    group: str
    noun: str
    method: str
    argument: str

    @property
    def section(self) -> str:
        """The section of the scenario that holds `key`."""
        return self.key.rpartition(".")[0]

    @property
    def options_key(self) -> str:
        """The dotted key of the table that holds the arguments for the plug-in's class."""
        return f"{self.key}_options"

    @property
    def is_part_of_scheme(self) -> bool:
        """Whether `control.scheme` chooses this plug-in when `key` does not."""
        return self.name in ("delivery", "cache")


# The keys of a tier that choose a plug-in, each with its group, noun, method and argument.
_TIER_ROLES = {
    "channel": ("terrestrial_channel", "channel", "draw", "links"),
    "mobility": ("mobility", "mobility", "positions", "time_s, start_deg"),
    "eviction": ("eviction", "eviction rule", "victim", "rng"),
}


def tier_kind(section: str, role: str) -> PlugInKind:
    """Return the kind of a tier's "channel", "mobility" or "eviction", given the tier's section."""
    group, noun, method, argument = _TIER_ROLES[role]
    key = f"{section}.{role}"
    # Released traces record the base stations' eviction rule under this name.
    name = "base_station_eviction" if key == "base_stations.eviction" else key
    owner = "base station" if section == "base_stations" else section
    return PlugInKind(name, key, group, f"{owner} {noun}", method, argument)


_ALL_KINDS = (
    PlugInKind(
        name="delivery",
        key="control.delivery",
        group="delivery",
        noun="delivery policy",
        method="plan",
        argument="view",
    ),
    PlugInKind(
        name="cache",
        key="control.cache",
        group="cache",
        noun="cache policy",
        method="place",
        argument="view",
    ),
    PlugInKind(
        name="local",
        key="control.local",
        group="delivery",
        noun="local policy",
        method="plan",
        argument="view",
    ),
    PlugInKind(
        name="satellite_channel",
        key="radio.satellite_channel",
        group="satellite_channel",
        noun="satellite channel",
        method="draw",
        argument="links",
    ),
    PlugInKind(
        name="terrestrial_channel",
        key="radio.terrestrial_channel",
        group="terrestrial_channel",
        noun="terrestrial channel",
        method="draw",
        argument="links",
    ),
    PlugInKind(
        name="antenna",
        key="satellite.antenna",
        group="antenna",
        noun="antenna",
        method="amplitude",
        argument="off_axis_deg",
    ),
    PlugInKind(
        name="link",
        key="radio.link",
        group="link",
        noun="link model",
        method="threshold",
        argument="bits_per_hz",
    ),
    PlugInKind(
        name="satellite_eviction",
        key="satellite.eviction",
        group="eviction",
        noun="satellite eviction rule",
        method="victim",
        argument="rng",
    ),
    PlugInKind(
        name="selection",
        key="control.selection",
        group="selection",
        noun="selection policy",
        method="select",
        argument="view",
    ),
    PlugInKind(
        name="mobility",
        key="users.mobility",
        group="mobility",
        noun="mobility model",
        method="positions",
        argument="time_s, start_deg",
    ),
    PlugInKind(
        name="arrivals",
        key="requests.arrivals",
        group="arrivals",
        noun="demand model",
        method="requests",
        argument="view",
    ),
    *(tier_kind("base_stations", role) for role in _TIER_ROLES),
)

KINDS = {kind.name: kind for kind in _ALL_KINDS}
"""The kinds of plug-in that every scenario has, by their names, such as "cache"."""

_KINDS_BY_KEY = {kind.key: kind for kind in _ALL_KINDS}


def kinds_of(scenario: Settings) -> dict[str, PlugInKind]:
    """Return every kind of plug-in of a scenario, by its name. Those of its tiers come last."""
    of_tiers = [tier_kind(f"tiers.{name}", role) for name in scenario.tiers for role in _TIER_ROLES]
    return KINDS | {kind.name: kind for kind in of_tiers}


def kind_of_key(dotted_key: str) -> PlugInKind | None:
    """Return the kind that a key such as "control.cache" chooses, or None for any other key."""
    match dotted_key.split("."):
        case ["tiers", name, role] if role in _TIER_ROLES:
            return tier_kind(f"tiers.{name}", role)
    return _KINDS_BY_KEY.get(dotted_key)


def kind_named(name: str) -> PlugInKind:
    """Return the kind with this name, such as "cache" or "tiers.small.channel"."""
    return kind_of_key(name) or KINDS[name]
