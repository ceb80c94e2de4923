"""The keys of the transmitting nodes: the satellites, the base stations and further tiers.

`[constellation]` gives the orbits of all satellites. A few of those serve the area at any time,
and `[satellite]` describes each of them. Every other node is a *station*, even if it flies.
`[base_stations]` and each `[tiers.NAME]` describe one tier of stations, with the same keys.
`simstn.world` builds the network from these keys.
"""

import math
from typing import Annotated, Any, Literal

from simstn.scenario.fields import (
    FloatOrOff,
    NameOrOff,
    Names,
    PerStation,
    Position,
    Section,
    StationFloats,
    StationInts,
    key,
)
from simstn.scenario.sections.sites import SiteFileSection

MAX_STATIONS = 256
"""The limit on the number of stations, in all tiers together."""

_DEFAULT_STATION_COUNT = 4

# Satellites and stations have the same keys for their caches, their backhaul and their energy.
_CACHE_SHARE = (
    "The capacity of the cache, as a share of all contents in the library. It is rounded down to "
    "a whole number of contents."
)
_CACHE_MBIT = (
    "The capacity of the cache in Mbit, which replaces `cache_share`; leave it out or write "
    '"none" to use the share. The size of a content is its rate times `time.slot_s`.'
)
_EVICTION = (
    "If this is set, the node also caches the contents that it fetches for users, in the space "
    "that the cache policy leaves free. It names the rule that chooses what to evict: "
    '"lru", "fifo", "lfu", "sieve" or a plug-in ("none" is off, as by default).'
)
_EVICTION_OPTIONS = "The keyword arguments for the class of the eviction rule."
_BACKHAUL_MBPS = (
    "The capacity of the node's backhaul link, which limits the total rate of the uncached "
    "contents that it can send in a slot. Transfers that fill the cache use what is left."
)
_CIRCUIT_POWER = (
    "The power that {ap} consumes in each slot in which it sends, besides that of its amplifiers. "
    "It is part of the cost, and is saved in the other slots."
)
_AMPLIFIER_EFFICIENCY = (
    "The transmit power divided by the power that the amplifiers consume. The cost counts the "
    "consumed power, while the limits apply to the transmit power."
)


class ConstellationSection(Section):
    """The orbits of all satellites: a Walker constellation, or those of an orbit file."""

    file: str | None = key(
        None,
        "A file of real orbits, as two-line elements (TLE) or orbit mean-elements messages (OMM). "
        "Without it, the keys from `planes` to `pattern` define a Walker constellation.",
        example="orbits.tle",
    )
    include: Names = key(
        [],
        "If this list is not empty, only the satellites of `file` whose name matches an entry are "
        "used. An entry matches any part of a name, in any case, or the whole name if it has the "
        "wildcards `*` or `?`.",
    )
    exclude: Names = key(
        [],
        'The satellites of `file` whose name matches an entry, such as "DEB" for debris, are left '
        "out. Entries match as those of `include` do.",
    )
    max_altitude_km: float | None = key(
        None,
        "The satellites of `file` whose orbit rises above this altitude are left out. By default "
        "the limit is 2,000 km, unless that would leave no satellite.",
        limits=(100, math.inf),
        example=2000.0,
    )
    planes: int = key(
        20, "The number of orbital planes of the Walker constellation.", limits=(1, 1000)
    )
    satellites_per_plane: int = key(
        30, "The number of satellites in each orbital plane.", limits=(1, 1000)
    )
    altitude_km: float = key(
        1000.0,
        "The altitude of the circular orbits, above the Earth's equatorial radius.",
        limits=(200, 40_000),
    )
    inclination_deg: float = key(
        45.0, "The angle between each orbital plane and the equator.", limits=(0, 180)
    )
    phasing: int = key(
        1,
        "Walker's phasing factor F. The satellites of each plane are ahead of those of the "
        "previous plane by 360 F / N degrees, where N is the total number of satellites.",
        limits=(0, 999),
    )
    pattern: Literal["delta", "star"] = key(
        "delta",
        'The ascending nodes of the planes are spread evenly over 360 degrees for "delta", and '
        'over 180 degrees for "star".',
    )
    min_elevation_deg: float = key(
        25.0,
        "A satellite is chosen to serve only while it is above this elevation. That is seen from "
        "the centre of the area, or from the users if `satellite.count` is more than 1.",
        limits=(0, 90),
    )


class SatelliteSection(Section):
    """The satellites that serve the area. The values apply to each of them."""

    count: int = key(
        1,
        "The number of satellites that serve the area at the same time. With 0, the network has "
        "stations only, and the same users and requests.",
        limits=(0, 16),
    )
    beams: int = key(2, "The number of steerable beams of a satellite.", limits=(1, 32))
    feeds: int = key(8, "The number of feeds (antennas) of a beam.", limits=(1, 256))
    power_dbm: float = key(
        46.0, "The limit on the transmit power of all beams together.", limits=(-50, 100)
    )
    beam_power_dbm: float = key(
        45.0, "The limit on the transmit power of one beam.", limits=(-50, 100)
    )
    gain_dbi: float = key(
        19.0,
        "The gain of one feed on the axis of its beam. The array gain of a beam's feeds comes on "
        "top of this.",
        limits=(-50, 100),
    )
    half_angle_deg: float = key(
        10.0,
        "The angle from the axis of a beam at which its gain is 3 dB down. This is half of the "
        "3 dB beamwidth.",
        limits=(0.1, 90),
    )
    antenna: str = key(
        "paper",
        'The radiation pattern of a feed: "paper" (a tapered beam), "aperture" (the circular '
        "aperture of 3GPP TR 38.811) or a plug-in.",
    )
    antenna_options: dict[str, Any] = key({}, "The keyword arguments for the antenna's class.")
    feed_spacing_wavelengths: float = key(
        0.0,
        "The distance between the feeds of a beam, which form a square array that faces the "
        "Earth. With 0, all feeds have the same channel, so a beam cannot separate its users.",
        limits=(0, 1e4),
    )
    steering_km: float = key(
        400.0,
        "How far east, west, north or south of the area's centre the built-in searches may move a "
        "beam. A policy of your own may point beams anywhere.",
        limits=(0, 5000),
    )
    cache_share: float = key(0.2, _CACHE_SHARE, limits=(0, 1))
    cache_mbit: FloatOrOff = key(None, _CACHE_MBIT, limits=(0, 1e15), example=8.0)
    eviction: NameOrOff = key(None, _EVICTION, example="lru")
    eviction_options: dict[str, Any] = key({}, _EVICTION_OPTIONS)
    backhaul_mbps: float = key(40.0, _BACKHAUL_MBPS, limits=(0, 1e9))
    handover: Literal["prefetched", "cold"] = key(
        "prefetched",
        'With "prefetched", the cache of the next satellite is filled before that satellite takes '
        'over. With "cold", the filling starts only at the handover.',
    )

    circuit_power_w: float = key(0.0, _CIRCUIT_POWER.format(ap="a beam"), limits=(0, 1e6))
    amplifier_efficiency: float = key(1.0, _AMPLIFIER_EFFICIENCY, limits=(0.001, 1))
    carrier_ghz: FloatOrOff = key(
        None,
        "If this is set, the satellites have a band of their own at this carrier frequency. By "
        'default, or with "none", they share the band of the stations.',
        limits=(0.01, 1000),
        example=20.0,
    )
    bandwidth_mhz: FloatOrOff = key(
        None,
        "The width of the satellites' own band. By default it is `radio.bandwidth_mhz`.",
        limits=(1e-3, 1e5),
        example=100.0,
    )


class TierSection(SiteFileSection):
    """A further tier of stations, such as small cells, drones or a high-altitude platform."""

    count: int | None = key(
        None,
        "The number of stations. By default all sites of `file` or `sites_deg` are used, and "
        "without those there are 4. If there are more sites, those nearest the centre are taken.",
        limits=(0, MAX_STATIONS),
        example=4,
    )
    antennas: Annotated[StationInts, PerStation(1, 256, whole=True)] = key(
        2, "The number of antennas of a station."
    )
    pitch_km: float = key(
        1.0,
        "The distance between adjacent stations on the grid. There is no grid with `file`, "
        "`sites_deg` or `radius_km`.",
        limits=(0, 500),
    )
    sites_deg: list[Position] | None = key(
        None,
        "The positions of the stations, as a list of [latitude, longitude] pairs.",
        example=[[41.7642, 86.6513]],
    )
    radius_km: float | None = key(
        None,
        "If this is set, each seed draws the positions uniformly within this distance of the "
        "centre.",
        limits=(0, 5000),
        example=1.2,
    )
    height_m: Annotated[StationFloats, PerStation(0, 100_000)] = key(
        0.0,
        "The height of a station above the ground: about 100 for a drone, and 20,000 for a "
        'high-altitude platform. With 0, the channels "uma", "umi" and "rma" assume a usual mast.',
    )
    mobility: NameOrOff = key(
        None,
        'How the stations move from their positions: "random-waypoint" or a plug-in. By default, '
        'or with "none", they stand still.',
        example="random-waypoint",
    )
    mobility_options: dict[str, Any] = key({}, "The keyword arguments for the mobility's class.")
    power_dbm: Annotated[StationFloats, PerStation(-50, 100)] = key(
        43.0, "The limit on the transmit power of one station."
    )
    gain_dbi: Annotated[StationFloats, PerStation(-50, 100)] = key(
        10.0, "The gain of a station's antennas, in every direction."
    )
    channel: str | None = key(
        None,
        "The model of the channels from these stations. It takes the same values as "
        "`radio.terrestrial_channel`, which is the default.",
        example="uma",
    )
    channel_options: dict[str, Any] = key({}, "The keyword arguments for the class of `channel`.")
    cache_share: Annotated[StationFloats, PerStation(0, 1)] = key(0.1, _CACHE_SHARE)
    cache_mbit: Annotated[StationFloats | None, PerStation(0, 1e15, may_be_off=True)] = key(
        None, _CACHE_MBIT, example=8.0
    )
    eviction: NameOrOff = key(None, _EVICTION, example="lru")
    eviction_options: dict[str, Any] = key({}, _EVICTION_OPTIONS)
    backhaul_mbps: Annotated[StationFloats, PerStation(0, 1e9)] = key(20.0, _BACKHAUL_MBPS)
    backhaul_delay_s: Annotated[StationFloats | None, PerStation(0, 3600, may_be_off=True)] = key(
        None,
        "The one-way delay between a station and the origin server. By default it is "
        "`backhaul.terrestrial_delay_s`.",
        example=0.01,
    )
    circuit_power_w: Annotated[StationFloats, PerStation(0, 1e6)] = key(
        0.0, _CIRCUIT_POWER.format(ap="a station")
    )
    amplifier_efficiency: Annotated[StationFloats, PerStation(0.001, 1)] = key(
        1.0, _AMPLIFIER_EFFICIENCY
    )

    def station_count(self) -> int | None:
        """Return the number of stations, or None if that is not known until `file` is read."""
        if self.count is not None and "count" in self.model_fields_set:
            return self.count
        if self.sites_deg is not None:
            return len(self.sites_deg)
        return None if self.file else _DEFAULT_STATION_COUNT

    def of_each_station(self, name: str) -> list[Any]:
        """Return each station's value of a key. A file's count and columns must be filled in."""
        value = getattr(self, name)
        count = self.station_count() or 0
        return value[:count] if isinstance(value, list) else [value] * count


class BaseStationsSection(TierSection):
    """The base stations, which stand on a square grid at the centre, or at places of your own."""

    count: int = key(
        _DEFAULT_STATION_COUNT,
        "The number of base stations. With `sites_deg`, the default is all of those. If that list "
        "or `file` has more sites, those nearest the centre are taken.",
        limits=(0, MAX_STATIONS),
    )

    def model_post_init(self, _context: object, /) -> None:
        """Let the default of `count` follow `sites_deg`, without marking the key as set."""
        if self.sites_deg is not None:
            vars(self)["count"] = self.station_count()  # The class is frozen.


PER_STATION_KEYS: dict[str, PerStation] = {
    name: rule
    for name, field in TierSection.model_fields.items()
    for rule in field.metadata
    if isinstance(rule, PerStation)
}
"""The keys that may differ between the stations of a tier, with the values that each allows."""
