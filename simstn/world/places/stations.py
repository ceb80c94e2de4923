"""Place the stations of one tier: on given sites, at random on a disc, or on a square grid.

A tier's file may also decide its number of stations, and each station's own values, such as its
power. Those are handed back as scenario keys, so that the rest of simstn, and the trace, see plain
numbers.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simstn.files import Sites
from simstn.scenario.sections.nodes import MAX_STATIONS, PER_STATION_KEYS
from simstn.scenario.tiers import Tier
from simstn.support.arrays import Floats, Ints
from simstn.support.errors import InputError
from simstn.world import geometry
from simstn.world.geometry import Area
from simstn.world.places.motion import Motion
from simstn.world.places.sites import (
    GivenSites,
    given_sites,
    nearest_sites,
    normals_at_offsets,
    offsets_on_disc_m,
)
from simstn.world.randomness import random_stream


class PlacedTier(NamedTuple):
    """The stations of one tier.

    Attributes:
        stations: they stand at their starting places.
        filled_in: by dotted key, the tier's count, and a list for each key that names a column.
    """

    stations: Motion
    filled_in: dict[str, Any]


def sites_of_tier(tier: Tier) -> GivenSites | None:
    """Return the sites of a tier's file, with the columns that its keys name, or of its list."""
    columns = {
        f"{tier.section}.{name}": column
        for name in PER_STATION_KEYS
        if isinstance(column := getattr(tier.settings, name), str)
    }
    return given_sites(tier.settings, tier.section, columns)


def place_tier(
    tier: Tier, sites: GivenSites | None, area: Area, seed: int, notes: list[str]
) -> PlacedTier:
    """Place a tier's stations, given what `sites_of_tier` returned for it."""
    count = _station_count(tier, sites)
    filled_in: dict[str, Any] = {f"{tier.section}.count": count}
    if sites is None:
        normals = normals_at_offsets(area, _made_offsets_m(tier, count, seed))
        if tier.settings.count is None:
            notes.append(f"{tier.section}: using the default of {count} stations (count).")
    else:
        chosen = nearest_sites(sites, count, area, notes)
        normals = sites.normals[chosen]
        if sites.file is not None:
            filled_in |= {key: _column(key, sites.file, chosen) for key in sites.file.values}
            _note_unused_columns(tier, sites.file, notes)

    heights_m = filled_in.get(f"{tier.section}.height_m", tier.settings.height_m)
    # A list of the wrong length is refused when the count is filled in, so any heights will do.
    return PlacedTier(Motion(normals, np.resize(np.array(heights_m, float), count)), filled_in)


def _note_unused_columns(tier: Tier, file: Sites, notes: list[str]) -> None:
    """Add a note on each column that has the name of a key, if the scenario leaves that key out."""
    for name in PER_STATION_KEYS:
        if name in file.header and name not in tier.settings.model_fields_set:
            notes.append(
                f"{tier.section}.file: its column {name} is not used. To use it, set "
                f'{tier.section}.{name} = "{name}".'
            )


def _station_count(tier: Tier, sites: GivenSites | None) -> int:
    """Return the count that the scenario gives, or else the default for the tier's file."""
    count = tier.settings.station_count()
    if count is not None:
        return count
    assert sites is not None  # Only a file leaves the count open.
    # The base stations have a default count of their own, and the other tiers use all sites.
    count = min(tier.settings.count or len(sites.normals), len(sites.normals))
    if count > MAX_STATIONS:
        raise InputError(
            f"{sites.key} holds {count:,} sites; the limit is {MAX_STATIONS} stations in all "
            f"tiers. Set {tier.section}.count, and those nearest the centre are taken."
        )
    return count


def _made_offsets_m(tier: Tier, count: int, seed: int) -> Floats:
    """Return the offsets, (stations, 2), of a tier that has no sites of its own."""
    if tier.settings.radius_km is None:
        return geometry.square_grid(count) * 1000 * tier.settings.pitch_km
    rng = random_stream(seed, f"sites of {tier.name}")
    return offsets_on_disc_m(rng, count, tier.settings.radius_km)


def _column(dotted_key: str, file: Sites, chosen: Ints) -> list[float]:
    """Return the chosen sites' values for a key that names a column, if the key allows them."""
    rule = PER_STATION_KEYS[dotted_key.rpartition(".")[2]]
    values = []
    for site in chosen.tolist():
        value = float(file.values[dotted_key][site])
        if rule.whole and value.is_integer():
            value = int(value)
        if not rule.allows(value):
            found = "is blank" if math.isnan(value) else f"holds {value:g}"
            raise InputError(
                f"{file.location(site)}: the column of {dotted_key} {found}; it must be "
                f"{rule.describe()}."
            )
        values.append(value)
    return values
