"""Where the users, the stations and the gateways are, at any time of a run.

`world` calls `build_layout` once for each run. The modules of `places` do the work for each of the
three. Places are normals (see `geometry`).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simstn.plugins.loader import LoadedPlugIn
from simstn.scenario.kinds import tier_kind
from simstn.scenario.scenario import Scenario
from simstn.scenario.tiers import tiers_of
from simstn.support.arrays import Floats, frozen
from simstn.support.errors import InputError
from simstn.world import geometry
from simstn.world.geometry import Area
from simstn.world.places.centre import choose_centre_deg
from simstn.world.places.mobility import PlugInMotion
from simstn.world.places.motion import AlongTracks, Motion
from simstn.world.places.sites import GivenSites, given_sites
from simstn.world.places.stations import place_tier, sites_of_tier
from simstn.world.places.users import place_users, users_on_tracks

MAX_GATEWAYS = 5000


@dataclass(frozen=True, eq=False)
class Layout:
    """The places of a run's users, stations and gateways.

    Attributes:
        centre_deg: the latitude and longitude of the centre of the area.
        area: the flat map around that centre.
        users: the users' positions over time.
        tiers: the positions over time of each tier's stations, by its name and in the nodes' order.
        gateways: (gateways, 3) normals.
        filled_in: by dotted key, the values that the scenario left to its sites and files.
    """

    centre_deg: tuple[float, float]
    area: Area
    users: Motion
    tiers: dict[str, Motion]
    gateways: Floats
    filled_in: dict[str, Any]

    @property
    def station_starts(self) -> Floats:
        """The normals of the starting places of the stations of all tiers, (stations, 3)."""
        return np.vstack([tier.starts for tier in self.tiers.values()])

    @property
    def station_start_ecef_m(self) -> Floats:
        """The Earth-fixed starting positions of the stations of all tiers, (stations, 3)."""
        return np.vstack([tier.start_ecef_m for tier in self.tiers.values()])

    @property
    def stations_move(self) -> bool:
        """Whether any station may move."""
        return any(tier.travels for tier in self.tiers.values())

    def station_ecef_m(self, time_s: float) -> Floats:
        """Return the Earth-fixed positions of the stations of all tiers at a time."""
        return frozen(np.concatenate([tier.ecef_m(time_s) for tier in self.tiers.values()]))

    def area_at(self, time_s: float) -> Area:
        """Return the map around the centre at a time. The centre goes with users who travel.

        It moves as the users' mean position does. With tracks, it is that mean position itself,
        since their users are not placed around any centre.
        """
        if not self.users.travels:
            return self.area
        centre = self.users.normals(time_s).mean(axis=0)
        if not isinstance(self.users, AlongTracks):
            centre += self.area.normal - self.users.starts.mean(axis=0)
        return Area.around(*geometry.degrees_of(centre))


def build_layout(
    scenario: Scenario, plug_ins: Mapping[str, LoadedPlugIn], notes: list[str]
) -> Layout:
    """Read or make all sites, and add to `notes` how much of each file is used.

    Of the `plug_ins`, which are by kind, those of mobility are used. They are not called yet.
    """
    tiers = tiers_of(scenario)
    tier_sites = [sites_of_tier(tier) for tier in tiers]
    user_sites = given_sites(scenario.users, "users")
    users = None
    if scenario.users.track_file is not None:
        users = users_on_tracks(scenario, Path(scenario.users.track_file), notes)
        user_sites = GivenSites("users.track_file", users.starts)

    base_station_sites, *further_sites = tier_sites
    main_sites = [base_station_sites, user_sites]
    centre_deg = choose_centre_deg(scenario.area, main_sites, further_sites, notes)
    area = Area.around(*centre_deg)
    filled_in = {"area.latitude_deg": centre_deg[0], "area.longitude_deg": centre_deg[1]}

    def with_mobility(start: Motion, kind: str) -> Motion:
        if kind not in plug_ins or len(start) == 0:
            return start
        return PlugInMotion(start, plug_ins[kind], scenario.time.slot_s)

    stations = {}
    for tier, sites in zip(tiers, tier_sites, strict=True):
        placed = place_tier(tier, sites, area, scenario.seed, notes)
        mobility_kind = tier_kind(tier.section, "mobility").name
        stations[tier.name] = with_mobility(placed.stations, mobility_kind)
        filled_in |= placed.filled_in
    if users is None:
        users = with_mobility(place_users(scenario, user_sites, area, notes), "mobility")
    return Layout(centre_deg, area, users, stations, _gateways(scenario, area, notes), filled_in)


def _gateways(scenario: Scenario, area: Area, notes: list[str]) -> Floats:
    """Return the gateways of the scenario's file, or those of its list, or one at the centre."""
    sites = given_sites(scenario.gateways, "gateways")
    if sites is None:
        return area.normal[None]
    count = len(sites.normals)
    if count > MAX_GATEWAYS:
        raise InputError(f"There are {count:,} gateways; keep at most {MAX_GATEWAYS:,}.")
    if sites.file is not None:
        notes.append(f"gateways.file: using all {count:,} sites.")
    return sites.normals
