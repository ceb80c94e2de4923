"""The keys of what users ask for, and when: the sections `[content]` and `[requests]`.

An *item* is what a user asks for: a file or a video. A *content* is what is cached, and sent in
one slot: a file, or one segment of a video. `simstn.world.demand` reads these keys.
"""

import math
from typing import Any

from simstn.scenario.fields import Column, Rates, Section, SegmentCounts, key

ARRIVAL_MODES = ("per-slot", "poisson", "trace")
"""The values of `requests.arrivals` that do not name a plug-in."""


class ContentSection(Section):
    """The library of files or videos, and their popularity. Item 0 starts as the most popular."""

    items: int = key(
        10, "The number of items (files or videos) in the library.", limits=(1, 100_000)
    )
    segments: SegmentCounts = key(
        1,
        "The number of segments of an item, as one number or as a list with one for each item. An "
        "item with several is a video, whose segments are cached separately and sent one per slot.",
    )
    rate_mbps: Rates = key(
        4.0,
        "The data rate at which an item is sent, as one number or as a list with one for each "
        "item. The rate sets the SINR that a user needs, and the backhaul that a stream takes.",
    )
    head_share: float = key(
        0.3,
        "The share of the items that form the head of the ranking; these are equally popular, and "
        "the others follow Zipf's law. With 0, all items follow Zipf's law.",
        limits=(0, 1),
    )
    head_request_share: float = key(
        0.5,
        "The share of all requests that ask for an item in the head of the ranking.",
        limits=(0, 1),
    )
    zipf_exponent: float = key(
        1.0,
        "The exponent s of Zipf's law for the items after the head. The popularity of such an item "
        "is proportional to 1 / r^s, where r is its rank in the whole library.",
        limits=(0, 10),
    )
    drift_swaps_per_slot: float = key(
        0.0,
        "How fast the popularity drifts: the mean number of times in a slot that two items with "
        "adjacent ranks swap places.",
        limits=(0, 1e4),
    )
    shuffle_period_slots: int | None = key(
        None,
        "If this is set, the whole ranking is shuffled each time that this many slots have passed. "
        "By default it is never shuffled.",
        limits=(1, None),
        example=200,
    )
    regional_share: float = key(
        0.0,
        "The share of requests that follow the ranking of the user's own region instead of the "
        "common one. The users nearest each station form a region, and the remote users form "
        "one more.",
        limits=(0, 1),
    )

    def count(self) -> int:
        """Return the number of contents, which is the number of segments of all items together."""
        if isinstance(self.segments, list):
            return sum(self.segments)
        return self.items * self.segments

    def has_videos(self) -> bool:
        """Return whether any item has more than one segment."""
        return self.count() > self.items


class RequestsSection(Section):
    """When the users' requests arrive: in every slot, at random, from a log or from a plug-in."""

    arrivals: str = key(
        "per-slot",
        'With "per-slot", every user makes one request in each slot; with "poisson", requests '
        'arrive at random and wait in a queue; with "trace", they are read from `file`, which '
        'makes "trace" the default. Any other value names a plug-in, whose requests also queue.',
    )
    arrivals_options: dict[str, Any] = key(
        {}, "The keyword arguments for the class of a plug-in that `arrivals` names."
    )
    rate_per_s: float = key(
        0.5,
        'The mean number of requests that each user makes in a second, with "poisson" arrivals.',
        limits=(0, 1000),
    )
    patience_s: float = key(
        5.0,
        "How long a user waits for a queued request, or for a stalled video, before giving up.",
        limits=(0, math.inf),
    )
    file: str | None = key(
        None,
        "A request log to replay, such as a CSV table or a web server's log. Each row needs a time "
        "and the item asked for, and may name a user.",
        example="requests.csv",
    )
    speedup: float = key(
        1.0,
        "The number of seconds of the log that pass in one simulated second.",
        limits=(1e-9, 1e12),
    )
    skip_s: float = key(
        0.0,
        "The number of seconds at the start of the log that are skipped, before `speedup` applies.",
        limits=(0, 1e12),
    )
    keep_ids: bool = key(
        False,
        "Whether the log's ids of users and items, which must then be whole numbers from 0, are "
        "used as they are. Otherwise its most requested items become the library, and its users "
        "are assigned to the scenario's users in turn.",
    )
    time_column: Column | None = key(
        None,
        "The column of the log that holds the times, by its name or by its number from 1, or two "
        'columns as in "date+time". By default simstn looks for a usual name, such as "timestamp".',
        example="timestamp",
    )
    content_column: Column | None = key(
        None,
        "The column of the log that holds the item asked for, by its name or by its number from 1. "
        'By default simstn looks for a usual name, such as "url".',
        example="url",
    )
    user_column: Column | None = key(
        None,
        "The column of the log that holds the user; by default simstn looks for a usual name, such "
        'as "host". If there is none, or if this is "", each request goes to a random user.',
        example="host",
    )
    time_format: str | None = key(
        None,
        'How the log writes its times: a unit ("s", "ms", "us", "ns", "min", "h" or "days"), '
        '"iso", or a pattern for Python\'s `strptime`. By default simstn recognises seconds, Unix '
        "time and ISO 8601.",
        example="%d/%m/%Y %H:%M:%S",
    )
    encoding: str | None = key(
        None,
        'The text encoding of the log, such as "cp1252". By default simstn detects it.',
        example="cp1252",
    )
