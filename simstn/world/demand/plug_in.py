"""The interface of a demand plug-in, and the arrivals that come from one.

Keep every call into a demand plug-in in this file. `support.errors` knows the file by name, and
shows users the part of a traceback that comes after it.
"""

# Annotations stay as text, so that help() shows `Floats` and not NumPy's long name for it.
from __future__ import annotations

import itertools
import reprlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from simstn.plugins.guards import annotating_errors, as_policy_error
from simstn.plugins.loader import LoadedPlugIn
from simstn.scenario.consistency import MAX_REQUESTS_PER_SLOT
from simstn.scenario.scenario import Scenario
from simstn.support.arrays import Floats, Ints, frozen
from simstn.support.errors import InputError
from simstn.world import geometry
from simstn.world.demand.arrivals import Arrivals
from simstn.world.demand.popularity import Popularity
from simstn.world.places.motion import Motion
from simstn.world.randomness import random_stream


@dataclass(frozen=True, eq=False)
class DemandView:
    """What a demand plug-in is given in each slot. Its arrays are read-only.

    It holds nothing that depends on the policies, so all policies meet the same requests.

    Attributes:
        slot: The slot's number, from 0.
        time_s: The slot's start, in seconds from the start of the run.
        user_count: The number of users. They are numbered from 0.
        item_count: The number of items (files or videos). They are numbered from 0.
        popularity: (items,) each item's share of the requests in this slot, by the scenario's keys
            under `[content]`. The shares add up to 1. The plug-in need not follow them.
        user_positions_deg: (users, 2) each user's latitude and longitude in this slot.
        rng: The plug-in's own NumPy generator, which follows from the run's seed.

    Example:
        >>> import simstn
        >>> class Showing:
        ...     def requests(self, view):
        ...         print(view.slot, view.user_count, view.item_count, view.popularity.shape)
        ...         return []
        >>> scenario = simstn.Scenario().updated({"time.slots": 2})
        >>> trace = simstn.run(scenario, delivery="zf", cache="lru", arrivals=Showing)
        0 12 10 (10,)
        1 12 10 (10,)
    """

    slot: int
    time_s: float
    user_count: int
    item_count: int
    popularity: Floats = field(repr=False)
    user_positions_deg: Floats = field(repr=False)
    rng: np.random.Generator = field(repr=False)


class DemandModel(Protocol):
    """A demand plug-in: it says who asks for what in each slot.

    Write any class with a method `requests`; it need not inherit from this one. Give the class or
    an object of it to `simstn.run` as `arrivals=`, or name it in the scenario's
    `requests.arrivals`. The key `requests.arrivals_options` holds the arguments for the class.

    Example:
        In slot 2, every user asks for item 7. Nobody asks in the other slots.

        >>> import simstn
        >>> class Crowd:
        ...     def requests(self, view):
        ...         if view.slot != 2:
        ...             return []
        ...         return [(user, 7) for user in range(view.user_count)]
        >>> scenario = simstn.Scenario().updated({"time.slots": 4})
        >>> trace = simstn.run(scenario, delivery="zf", cache="lru", arrivals=Crowd)
        >>> len(trace.requests()), trace.requests()["content"].unique().tolist()
        (12, [7])
    """

    def requests(self, view: DemandView, /) -> Iterable[Iterable[int]]:
        """Return the requests that arrive at the start of this slot.

        This is called once for each slot, in order. Each request joins its user's queue. A user
        tries its oldest request in each slot, and gives one up after `requests.patience_s`.

        Draw random numbers only from `view.rng`, so that a seed repeats its run.

        Args:
            view: The slot, the users and the items.

        Returns:
            (user, item) pairs, as a list, a generator or an array (requests, 2). There may be none,
            and several for one user. Any other answer stops the run with a `PolicyError`.
        """


def arrivals_from(plug_in: LoadedPlugIn, scenario: Scenario, users: Motion) -> Iterator[Arrivals]:
    """Yield the requests that a plug-in gives for each slot."""
    popularity = Popularity(scenario.content, scenario.seed)
    rng = random_stream(scenario.seed, "requests")
    for slot in itertools.count():
        time_s = slot * scenario.time.slot_s
        view = DemandView(
            slot=slot,
            time_s=time_s,
            user_count=len(users),
            item_count=scenario.content.items,
            popularity=frozen(popularity.advance(slot)),
            user_positions_deg=frozen(geometry.degrees_of(users.normals(time_s))),
            rng=rng,
        )
        user, item = _ask(plug_in, view).T
        yield Arrivals(np.full(len(user), time_s), user, item, view.popularity)


def _ask(plug_in: LoadedPlugIn, view: DemandView) -> Ints:
    """Call the plug-in, and return its checked pairs, (requests, 2)."""
    where = f"{plug_in} in slot {view.slot}"
    with annotating_errors(where):
        answer = plug_in.instance.requests(view)
        # A generator runs the plug-in's code only as it is read, and may never end.
        is_array_or_dict = hasattr(answer, "__array__") or isinstance(answer, dict)
        if isinstance(answer, Iterable) and not is_array_or_dict:
            answer = list(itertools.islice(answer, MAX_REQUESTS_PER_SLOT + 1))
    with as_policy_error(f"What requests() returned for {where}"):
        return _checked_pairs(answer, view)


def _checked_pairs(answer: Any, view: DemandView) -> Ints:
    pairs = _as_pairs(answer)
    if len(pairs) > MAX_REQUESTS_PER_SLOT:
        raise InputError(f"it has over {MAX_REQUESTS_PER_SLOT:,} requests, the limit for a slot.")
    counts = {"user": view.user_count, "item": view.item_count}
    for numbers, (noun, count) in zip(pairs.T, counts.items(), strict=True):
        exists = (numbers >= 0) & (numbers < count) & (numbers == np.floor(numbers))
        if not exists.all():
            raise InputError(
                f"there is no {noun} {numbers[~exists][0]:g}; they are the integers 0 to "
                f"{count - 1}."
            )
    return pairs.astype(np.int64)


def _as_pairs(answer: Any) -> Floats:
    """Return the answer as an array (requests, 2) of numbers, or raise `InputError`."""
    try:
        pairs = np.asarray(answer)
    except ValueError:  # The entries have different lengths.
        pairs = np.asarray(None)
    if pairs.shape in ((0,), (0, 2)):
        return np.zeros((0, 2))
    is_numeric = pairs.dtype.kind in "iuf"  # integers with and without a sign, and floats
    if not is_numeric or pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(
            f"it must be (user, item) pairs, such as [(0, 3)] or zip(users, items), or [] for "
            f"none; not {reprlib.repr(answer)}."
        )
    return pairs.astype(float)
