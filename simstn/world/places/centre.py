"""Choose the centre of the area, if the scenario leaves it to its sites."""

from collections.abc import Sequence

from simstn.scenario.sections import AreaSection
from simstn.world import geometry
from simstn.world.places import density
from simstn.world.places.sites import SUSPICIOUS_DISTANCE_KM, GivenSites

PAPER_CENTRE_DEG = (41.7642, 86.6513)
"""The latitude and longitude of the area in Yuan, Sun and Peng (2024)."""


def choose_centre_deg(
    area: AreaSection,
    main_sites: Sequence[GivenSites | None],
    tier_sites: Sequence[GivenSites | None],
    notes: list[str],
) -> tuple[float, float]:
    """Return the centre that the scenario gives, with a default for each missing coordinate.

    The default is the densest place of the first of these that is given, and else the paper's.

    Args:
        area: the scenario's section.
        main_sites: the sites of the base stations, and those of the users.
        tier_sites: the sites of each further tier. They count only if they are far from the paper's
            centre, since to add a tier near it must not move the users and the base stations.
        notes: gains a sentence if the sites decide.
    """
    latitude_deg = area.latitude_deg
    longitude_deg = area.longitude_deg
    if latitude_deg is not None and longitude_deg is not None:
        return float(latitude_deg), float(longitude_deg)

    deciding = [sites for sites in main_sites if sites and len(sites.normals)]
    deciding += [sites for sites in tier_sites if sites and _are_far_from_default(sites)]
    default_deg = _densest_place_deg(deciding[0], notes) if deciding else PAPER_CENTRE_DEG
    if latitude_deg is None:
        latitude_deg = default_deg[0]
    if longitude_deg is None:
        longitude_deg = default_deg[1]
    return float(latitude_deg), float(longitude_deg)


def _are_far_from_default(sites: GivenSites) -> bool:
    distances_km = sites.distances_km(geometry.normal_of(PAPER_CENTRE_DEG))
    return len(distances_km) > 0 and bool(distances_km.min() > SUSPICIOUS_DISTANCE_KM)


def _densest_place_deg(sites: GivenSites, notes: list[str]) -> tuple[float, float]:
    """Return the latitude and longitude of the sites' densest place, and note that choice."""
    place = density.densest_place(sites.normals)
    latitude_deg, longitude_deg = geometry.degrees_of(place)
    notes.append(
        f"area: centred on {latitude_deg:.4f}, {longitude_deg:.4f}, the densest place of "
        f"{sites.key}, with {density.count_near(sites.normals, place):,} of its "
        f"{len(sites.normals):,} sites within {density.TOWN_KM:g} km (area.latitude_deg and "
        "area.longitude_deg)."
    )
    return latitude_deg, longitude_deg
