"""Test a policy on short, awkward scenarios, for use in its author's own tests.

A policy that works on the paper's network often fails where nobody asks, no satellite is in view,
or a cache has no room. `check_policy` runs it through such cases, without writing a trace.
"""

import copy
import warnings
from typing import Any, NamedTuple

from simstn.scenario.scenario import Scenario
from simstn.simulation import CacheArgument, DeliveryArgument, run_without_trace
from simstn.support.errors import InputError, SimstnWarning
from simstn.trace.schema import CacheRow, SlotRow, StreamRow

# These keys keep every case quick, and still have the cache policy called four times.
_SHORT_RUN = {"time.slots": 7, "time.cache_period_slots": 2, "control.effort": 0.1}

CASES: dict[str, dict[str, Any]] = {
    "the paper's network": {},
    "no requests": {"requests.arrivals": "poisson", "requests.rate_per_s": 0.0},
    "a few requests": {"requests.arrivals": "poisson", "requests.rate_per_s": 0.15},
    "one user": {"users.town": 1, "users.remote": 0},
    "users in one spot": {"users.town_radius_km": 0.0, "users.remote_radius_km": 0.0},
    "one content": {
        "content.items": 1,
        "satellite.cache_share": 1.0,
        "base_stations.cache_share": 0.0,
    },
    "many contents": {"content.items": 200},
    "mixed rates": {"content.rate_mbps": [0.5, 8.0] * 5},
    "room by size": {
        "content.rate_mbps": [0.5, 8.0] * 5,
        "satellite.cache_mbit": 17.0,
        "base_stations.cache_mbit": 2.0,
    },
    "videos, eviction and neighbours": {
        "content.segments": 3,
        "base_stations.eviction": "lru",
        "backhaul.peer_price": 0.2,
    },
    "no satellite in view": {"constellation.min_elevation_deg": 90.0},
    "no base stations": {"base_stations.count": 0},
    "no satellites": {"satellite.count": 0},
    "small cells and a platform": {
        "base_stations.antennas": [4, 2, 1, 2],
        "base_stations.circuit_power_w": 2.0,
        "tiers.small": {
            "count": 3,
            "radius_km": 1.0,
            "antennas": 1,
            "power_dbm": 24.0,
            "cache_share": [0.0, 0.3, 0.5],
            "backhaul_mbps": [8.0, 0.0, 4.0],
        },
        "tiers.platform": {"count": 1, "height_m": 20_000.0, "antennas": 4, "channel": "3gpp"},
    },
    "only a drone, and users who travel": {
        "satellite.count": 0,
        "base_stations.count": 0,
        "tiers.drone": {
            "count": 1,
            "height_m": 120.0,
            "channel": "air-to-ground",
            "mobility": "random-waypoint",
        },
        "users.mobility": "random-waypoint",
        "users.speed_m_per_s": 100.0,
    },
    "two satellites": {"satellite.count": 2},
    "no caches": {"satellite.cache_share": 0.0, "base_stations.cache_share": 0.0},
    "caches that fit everything": {"satellite.cache_share": 1.0, "base_stations.cache_share": 1.0},
    "no backhaul": {"satellite.backhaul_mbps": 0.0, "base_stations.backhaul_mbps": 0.0},
    "backhaul for one stream": {"satellite.backhaul_mbps": 4.0, "base_stations.backhaul_mbps": 4.0},
    "little power": {"satellite.power_dbm": 25.0, "base_stations.power_dbm": 15.0},
    "targets out of reach": {"content.rate_mbps": 20.0},
    "infinite rho": {"control.rho": float("inf")},
    "half of all messages lost": {"backhaul.loss_probability": 0.5},
    "every report late": {"backhaul.terrestrial_delay_s": 0.2},
}
"""The name of each case, and the keys in which it differs from the default scenario."""


class _Decisions(NamedTuple):
    """What the policies decided in a run, in a form that can be compared exactly.

    Attributes:
        weights: the bytes of the beamformers that were sent in each slot.
        cache_changes: every content that entered or left a cache.
    """

    weights: list[bytes]
    cache_changes: list[CacheRow]


def check_policy(*, delivery: DeliveryArgument = None, cache: CacheArgument = None) -> list[str]:
    """Test a policy by running it through about 25 short, awkward scenarios.

    The cases include a run without requests, a single user, no satellites, tiers of unequal
    stations, no caches, no backhaul, and lost messages. A policy passes if it raises no exception,
    keeps within every limit, and decides the same in two runs with one seed. How well it performs
    is not tested.

    Give either policy, or both, in any form that `run` takes. An object is copied for each run, so
    the one that you give is not changed.

    Args:
        delivery: the delivery policy to test. Default: that of the paper, which takes longer than
            "zf" if you are testing only a cache policy.
        cache: the cache policy to test. Default: "random".

    Returns:
        The names of the cases, all of which the policies have passed.

    Raises:
        AssertionError: if a policy fails. The message names the case and its scenario keys, so
            that you can repeat it with `run`.
        InputError: if neither policy is given.

    Example:
        This cache policy puts content 0 into the first cache, and forgets that a cache may have no
        room at all:

        >>> import simstn
        >>> class FirstContent:
        ...     def place(self, view):
        ...         return {0: [0]}
        >>> simstn.check_policy(delivery="zf", cache=FirstContent)
        Traceback (most recent call last):
            ...
        AssertionError: With no caches (...): ... over its cache limit (view.capacity) of 0.
    """
    if delivery is None and cache is None:
        raise InputError("Give check_policy a policy: delivery=... or cache=...")
    policies = {"delivery": delivery, "cache": "random" if cache is None else cache}

    first_case, *other_cases = CASES
    if _run_case(first_case, policies) != _run_case(first_case, policies):
        raise AssertionError("Two runs of one seed differ. Draw random numbers from view.rng.")
    for case in other_cases:
        _run_case(case, policies)
    return list(CASES)


def _run_case(case: str, policies: dict[str, Any]) -> _Decisions:
    """Run one case with fresh copies of the policies. Turn any failure into an AssertionError."""
    scenario = Scenario().updated(_SHORT_RUN | CASES[case])
    try:
        # The cases are awkward on purpose, so simstn's warnings about them would only be noise.
        with warnings.catch_warnings(action="ignore", category=SimstnWarning):
            rows = run_without_trace(scenario, **copy.deepcopy(policies))
    except Exception as error:
        notes = "".join(f" {note}" for note in getattr(error, "__notes__", ()))
        raise AssertionError(
            f"With {case} ({CASES[case]}): {type(error).__name__}: {error}{notes}"
        ) from error
    return _Decisions(
        weights=[row.beamformer.tobytes() for row in rows if isinstance(row, SlotRow | StreamRow)],
        cache_changes=[row for row in rows if isinstance(row, CacheRow)],
    )
