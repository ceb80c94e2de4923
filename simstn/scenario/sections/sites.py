"""The keys that say where things are on the ground: `[area]`, `[users]` and `[gateways]`.

`simstn.world.layout` turns them into positions. The stations are in `nodes`, and share the
keys of `SiteFileSection` with users and gateways.
"""

from typing import Any

from simstn.scenario.fields import Column, NameOrOff, Position, Section, key


class AreaSection(Section):
    """The centre of the service area, around which users and base stations are placed."""

    latitude_deg: float | None = key(
        None,
        "The latitude of the centre, positive to the north. By default it is the paper's 41.7642, "
        "or the place where the sites that the scenario gives are densest: those of the base "
        "stations, or else of the users, or else of a tier that is over 500 km from the paper's.",
        limits=(-90, 90),
        example=41.7642,
    )
    longitude_deg: float | None = key(
        None,
        "The longitude of the centre, positive to the east. By default it is the paper's 86.6513, "
        "or it comes from the given sites as the latitude does.",
        limits=(-180, 360),
        example=86.6513,
    )


class SiteFileSection(Section):
    """The keys of a section whose positions can be read from a file."""

    file: str | None = key(
        None,
        "A file with the latitude and longitude of each site, in a format such as CSV, xlsx, JSON "
        "or KML. Without it, the other keys of this section give the positions.",
        example="sites.csv",
    )
    latitude_column: Column | None = key(
        None,
        "The column of `file` that holds the latitudes, by its name or by its number from 1. By "
        'default simstn looks for a usual name, such as "lat".',
        example="lat",
    )
    longitude_column: Column | None = key(
        None,
        "The column of `file` that holds the longitudes, by its name or by its number from 1. By "
        'default simstn looks for a usual name, such as "lon".',
        example="lon",
    )
    encoding: str | None = key(
        None,
        'The text encoding of `file`, such as "cp1252". By default simstn detects it.',
        example="cp1252",
    )


class UsersSection(SiteFileSection):
    """The users, who are placed at random on two discs around the centre, or read from a file."""

    count: int | None = key(
        None,
        "The number of sites of `file` that become users; those nearest the centre are taken, and "
        "by default all are. With `track_file`, this many users are given to the tracks in turn. "
        "Without either file, set `town` and `remote` instead.",
        limits=(1, 2000),
        example=12,
    )
    town: int = key(
        9,
        "The number of users in the town, who are placed uniformly at random within "
        "`town_radius_km` of the centre. It is not used with `file`.",
        limits=(0, 2000),
    )
    remote: int = key(
        3,
        "The number of remote users, who are placed uniformly at random within "
        "`remote_radius_km` of the centre. It is not used with `file`.",
        limits=(0, 2000),
    )
    town_radius_km: float = key(
        1.2,
        "The radius of the disc that holds the town's users. With `file`, it is how far a moving "
        "user goes from its site.",
        limits=(0, 5000),
    )
    remote_radius_km: float = key(
        200.0, "The radius of the disc that holds the remote users.", limits=(0, 5000)
    )
    gain_dbi: float = key(
        0.0,
        "The gain of a user's antenna towards satellites. It does not apply to links from base "
        "stations.",
        limits=(-50, 100),
    )
    half_angle_deg: float | None = key(
        None,
        "If this is set, each user has a dish that points at the highest serving satellite, and "
        "whose gain is 3 dB down at this angle from its axis. By default a user has `gain_dbi` "
        "towards all satellites at once.",
        limits=(0.01, 90),
        example=1.0,
    )
    min_elevation_deg: float = key(
        0.0,
        "A user receives neither signal nor interference from a satellite that it sees below this "
        "elevation.",
        limits=(0, 90),
    )
    speed_m_per_s: float = key(
        0.0,
        "The speed of every user. Without `mobility`, each moves back and forth along a random "
        "straight line across its disc.",
        limits=(0, 1000),
    )
    mobility: NameOrOff = key(
        None,
        'How the users move from their starting places: "random-waypoint" or a plug-in. By '
        'default, or with "none", `speed_m_per_s` alone decides.',
        example="random-waypoint",
    )
    mobility_options: dict[str, Any] = key({}, "The keyword arguments for the mobility's class.")
    track_file: str | None = key(
        None,
        "A file of timed positions: GPX, or a table with a time, a latitude, a longitude and "
        "perhaps an id. Each track in it becomes one user, in place of `town` and `remote`.",
        example="train.gpx",
    )


class GatewaysSection(SiteFileSection):
    """The gateways, which are the ground stations that link satellites to the origin server."""

    sites_deg: list[Position] | None = key(
        None,
        "The positions of the gateways, as a list of [latitude, longitude] pairs. With neither "
        "this key nor `file`, there is one gateway at the centre of the area.",
        example=[[41.7642, 86.6513]],
    )
    min_elevation_deg: float = key(
        10.0,
        "A gateway has a link to each satellite that it sees above this elevation.",
        limits=(0, 90),
    )
