"""The tiers of stations that a scenario describes, and the names that a tier may have.

`[base_stations]` is the first tier, and each `[tiers.NAME]` follows in the order written. Code that
concerns stations loops over `tiers_of`, and so treats all of them alike.
"""

import difflib
import re
import string
import warnings
from typing import NamedTuple

from simstn.scenario.sections import Settings, TierSection
from simstn.support.errors import InputError, SimstnWarning

SATELLITE_TIER = "satellite"
BASE_STATION_TIER = "base_station"

# A trace has 48 bytes for the name of a link, such as "NAME_100 - NAME_101".
_MAX_NAME_LENGTH = 18
_NAME = re.compile(rf"[A-Za-z][A-Za-z0-9_-]{{0,{_MAX_NAME_LENGTH - 1}}}")
# A station of such a tier would have the name of something else, or be mistaken for it.
_RESERVED_NAMES = (SATELLITE_TIER, BASE_STATION_TIER, "base_stations", "gateway", "serving")

# How alike two names must be, on difflib's scale from 0 to 1, for one to seem a slip for the other.
_MISSPELT_SIMILARITY = 0.75


class Tier(NamedTuple):
    """One tier of stations.

    Attributes:
        name: What traces call it: "base_station", or the NAME of `[tiers.NAME]`.
        section: The dotted name of its section, such as "base_stations" or "tiers.small".
        settings: That section.
    """

    name: str
    section: str
    settings: TierSection


def tiers_of(scenario: Settings) -> list[Tier]:
    """Return all tiers of stations in the order of their nodes, also those without stations."""
    tiers = [Tier(BASE_STATION_TIER, "base_stations", scenario.base_stations)]
    for name, settings in scenario.tiers.items():
        tiers.append(Tier(name, f"tiers.{name}", settings))
    return tiers


def check_tier_name(name: str) -> None:
    """Raise `InputError` unless `[tiers.NAME]` may have this name."""
    if name in _RESERVED_NAMES:
        raise InputError(f"tiers.{name}: simstn uses this name itself. Give the tier another.")
    if not _NAME.fullmatch(name):
        raise InputError(
            f"tiers: {name!r} cannot be the name of a tier. Begin with a letter, and use at most "
            f"{_MAX_NAME_LENGTH} letters from a to z, digits, underscores and hyphens."
        )


def warn_of_misspelt_tiers(before: Settings, after: Settings) -> None:
    """Warn if a change adds a tier whose name is nearly that of one that is there already.

    Any name makes a valid tier, so such a mistake would otherwise pass. Names that differ only in
    a number at their end, such as "drone1" and "drone2", are taken to be meant.
    """
    for name in after.tiers.keys() - before.tiers.keys():
        stem = name.rstrip(string.digits)
        others = [old for old in before.tiers if old.rstrip(string.digits) != stem]
        similar = difflib.get_close_matches(name, others, n=1, cutoff=_MISSPELT_SIMILARITY)
        if similar and similar[0] in after.tiers:
            warnings.warn(
                f"tiers.{name} adds a new tier. Did you mean tiers.{similar[0]}?",
                SimstnWarning,
                stacklevel=3,
            )
