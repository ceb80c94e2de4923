"""Read the sites that a scenario gives, choose among them, and make sites of its own.

Users, stations and gateways share these steps. Places are normals (see `geometry`). Offsets are
(east, north) from the centre, in metres.
"""

import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simstn.files import Sites, read_sites
from simstn.scenario.sections import SiteFileSection
from simstn.support.arrays import Floats, Ints
from simstn.support.errors import InputError, SimstnWarning
from simstn.world import geometry
from simstn.world.geometry import Area

SUSPICIOUS_DISTANCE_KM = 500
"""If every given site is farther than this from the centre, the centre is probably a mistake."""


class GivenSites(NamedTuple):
    """The sites that one key of a scenario gives.

    Attributes:
        key: that key, such as "users.file" or "tiers.small.sites_deg".
        normals: (sites, 3).
        file: what was read, if the key names a file of sites.
    """

    key: str
    normals: Floats
    file: Sites | None = None

    def distances_km(self, centre: Floats) -> Floats:
        """Return the straight distance of each site from a place, which is given by its normal."""
        return geometry.length(geometry.ecef_of(self.normals) - geometry.ecef_of(centre)) / 1000


def given_sites(
    settings: SiteFileSection, section: str, value_columns: dict[str, str] | None = None
) -> GivenSites | None:
    """Return the sites of a section's `file` or `sites_deg`, or None if it has neither.

    Args:
        settings: the section.
        section: its dotted name.
        value_columns: further columns to read from the file, by the dotted keys that name them.
    """
    if settings.file is not None:
        sites = read_sites(
            Path(settings.file),
            section=section,
            latitude_column=settings.latitude_column,
            longitude_column=settings.longitude_column,
            encoding=settings.encoding,
            value_columns=value_columns or None,
        )
        positions_deg = np.column_stack([sites.latitude_deg, sites.longitude_deg])
        return GivenSites(f"{section}.file", geometry.normal_of(positions_deg), sites)
    sites_deg = getattr(settings, "sites_deg", None)
    if sites_deg is None:
        return None
    return GivenSites(f"{section}.sites_deg", geometry.normal_of(np.reshape(sites_deg, (-1, 2))))


def nearest_sites(sites: GivenSites, count: int, area: Area, notes: list[str]) -> Ints:
    """Return the indices of the `count` sites nearest the centre, in rising order."""
    site_count = len(sites.normals)
    count_key = f"{sites.key.rpartition('.')[0]}.count"
    if count > site_count:
        raise InputError(
            f"{count_key} = {count}, but {sites.key} holds {site_count} sites; "
            f"it must be at most {site_count}."
        )
    distance_km = sites.distances_km(area.normal)
    chosen = np.sort(np.argsort(distance_km, kind="stable")[:count])
    if sites.file is not None or count < site_count:
        notes.append(
            f"{sites.key}: using the {count:,} of {site_count:,} sites nearest the centre "
            f"({count_key}), within {distance_km[chosen].max(initial=0):,.1f} km."
        )
    if count > 0 and distance_km.min() > SUSPICIOUS_DISTANCE_KM:
        warnings.warn(
            f"The nearest site of {sites.key} is {distance_km.min():,.0f} km from the "
            "centre. Set area.latitude_deg and area.longitude_deg to the place that you mean, "
            "or check that the latitudes and the longitudes are not swapped.",
            SimstnWarning,
            stacklevel=2,
        )
    return chosen


def offsets_on_disc_m(rng: np.random.Generator, count: int, radius_km: float) -> Floats:
    """Draw offsets, (count, 2), uniformly on a disc around the centre."""
    # A point is uniform on a disc if its angle and the share of the area nearer the middle are.
    area_share, turns = rng.random((count, 2)).T
    radius_m = 1000 * radius_km
    points_m = radius_m * np.sqrt(area_share) * np.exp(1j * math.tau * turns)  # east + j north
    return np.column_stack([points_m.real, points_m.imag])


def normals_at_offsets(area: Area, offsets_m: Floats) -> Floats:
    """Return the normals of the places at some offsets, (places, 2), from the centre."""
    arc = (offsets_m / area.metres_per_radian()) @ area.axes
    return geometry.travel(area.normal, arc)
