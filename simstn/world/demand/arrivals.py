"""Who asks for what, and when.

`build_demand` returns an endless iterator with the new requests of each slot. They are drawn from
the popularity model, or replayed from a request log. `plug_in` makes such an iterator from a
plug-in. The actor of the users takes one `Arrivals` from it at the start of every slot. The audit
does the same, to check the requests in a trace.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simstn.scenario.scenario import Scenario
from simstn.support.arrays import Floats, Ints
from simstn.world.demand.popularity import Popularity
from simstn.world.demand.regions import RegionalPopularity
from simstn.world.demand.replayed import FittedLog, LogId, fit_log, latest_arrival_s
from simstn.world.randomness import random_stream


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The requests that arrived after the previous slot's start, and up to this slot's start.

    Attributes:
        time_s: (requests,) when each arrived, in rising order.
        user: (requests,) who asks.
        item: (requests,) what for.
        popularity: (items,) each item's true share of the requests in this slot.
        joining_segment: (requests,) a random segment of each item. A viewer who begins to watch
            starts there, so that the viewers are not all at the same segment. It is None unless
            there are videos and the arrivals are "per-slot".
    """

    time_s: Floats
    user: Ints
    item: Ints
    popularity: Floats
    joining_segment: Ints | None = None


class Demand(NamedTuple):
    """All requests of a run."""

    arrivals: Iterator[Arrivals]  # for slot 0, slot 1, and so on without end
    log_ids: list[LogId]  # empty without a request log


def build_demand(
    scenario: Scenario, user_count: int, regions_in: Callable[[int], Ints], notes: list[str]
) -> Demand:
    """Return the requests of a run, and add to `notes` how much of a request log is used.

    `regions_in` is given the number of a slot, and returns each user's region in it.
    """
    if scenario.requests.file is None:
        return Demand(_random_arrivals(scenario, user_count, regions_in), log_ids=[])
    log = fit_log(scenario, Path(scenario.requests.file), user_count, notes)
    return Demand(_replayed_arrivals(log, scenario), log.ids)


def _random_arrivals(
    scenario: Scenario, user_count: int, regions_in: Callable[[int], Ints]
) -> Iterator[Arrivals]:
    """Yield the requests of each slot, drawn from the popularity model."""
    content = scenario.content
    is_per_slot = scenario.requests.arrivals == "per-slot"
    popularity = Popularity(content, scenario.seed)
    regional = RegionalPopularity(scenario) if content.regional_share else None
    rng = random_stream(scenario.seed, "requests")

    has_joining_segments = is_per_slot and content.has_videos()
    segment_counts = np.broadcast_to(content.segments, content.items)
    joining_rng = random_stream(scenario.seed, "joining segments")

    for slot in itertools.count():
        shares = popularity.advance(slot)
        if is_per_slot:
            time_s = np.full(user_count, slot * scenario.time.slot_s)
            user = np.arange(user_count)
        else:
            time_s, user = _poisson_requests(scenario, slot, user_count, rng)
        item = _draw_items(shares, len(user), rng)
        if regional is not None:
            regional.move_users(regions_in(slot))
            item = regional.apply(user, item)
            shares = regional.overall_shares(shares)
        joining_segment = None
        if has_joining_segments:
            joining_segment = joining_rng.integers(segment_counts[item])
        yield Arrivals(time_s, user, item, shares, joining_segment)


def _poisson_requests(
    scenario: Scenario, slot: int, user_count: int, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """Return the times and the users of the requests that arrive during the slot before this one.

    The users' independent Poisson processes add up to one Poisson process, in which each request
    is from a uniformly random user. So that one process is drawn.
    """
    slot_s = scenario.time.slot_s
    mean_count = user_count * scenario.requests.rate_per_s * slot_s
    count = rng.poisson(mean_count) if slot > 0 else 0
    time_s = np.sort(slot - rng.random(count)) * slot_s
    user = rng.integers(user_count, size=count)
    return time_s, user


def _draw_items(shares: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Draw `count` items with these probabilities, by inverting their cumulative distribution."""
    cumulative = shares.cumsum()
    return (cumulative / cumulative[-1]).searchsorted(rng.random(count), side="right")


def _replayed_arrivals(log: FittedLog, scenario: Scenario) -> Iterator[Arrivals]:
    """Yield the rows of the log that arrive for each slot."""
    first_row = 0
    for slot in itertools.count():
        end_row = int(np.searchsorted(log.time_s, latest_arrival_s(slot, scenario), side="right"))
        rows = slice(first_row, end_row)
        # A row that is late only by a rounding error counts as arriving at the slot's start.
        time_s = np.minimum(log.time_s[rows], slot * scenario.time.slot_s)
        yield Arrivals(time_s, log.user[rows], log.item[rows], log.popularity)
        first_row = end_row
