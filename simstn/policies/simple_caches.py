"""Cache baselines that need no channels."""

from dataclasses import dataclass

import numpy as np

from simstn.arrays import Floats
from simstn.policies.views import CacheView

Placement = dict[int, list[int]]


class NoCache:
    """Caches stay empty."""

    def place(self, view: CacheView) -> Placement:
        return {node: [] for node in range(len(view.capacity))}


class RandomCache:
    """Each period, every node draws its contents uniformly."""

    def place(self, view: CacheView) -> Placement:
        return {
            node: view.rng.choice(view.content_count, size, replace=False).tolist()
            for node, size in enumerate(view.capacity)
        }


class PopularCache:
    """Every node holds the most popular contents; the true popularity is known."""

    knows_popularity = True

    def place(self, view: CacheView) -> Placement:
        assert view.popularity is not None
        return _top(view, view.popularity)


class WeightedRandomCache:
    """Once, every node draws its contents by the true popularity, without replacement."""

    knows_popularity = True

    def place(self, view: CacheView) -> Placement:
        if view.slot > 0:
            return {}
        assert view.popularity is not None
        drawable = int(np.count_nonzero(view.popularity))
        return {
            node: view.rng.choice(
                view.content_count, min(size, drawable), replace=False, p=view.popularity
            ).tolist()
            for node, size in enumerate(view.capacity)
        }


@dataclass
class _Counting:
    """Tallies the requests of all users from the start of the run."""

    def __post_init__(self) -> None:
        self._next_slot = 0
        self._count = self._last_slot = self._last_count = np.zeros(0)

    def _tally(self, view: CacheView) -> None:
        if view.slot == 0:
            self._next_slot = 0
            self._count, self._last_slot, self._last_count = np.zeros((3, view.content_count))
        for past in view.history:
            if past.slot >= self._next_slot:
                contents, counts = np.unique(past.requests[past.requests >= 0], return_counts=True)
                self._count[contents] += counts
                self._last_slot[contents], self._last_count[contents] = past.slot + 1, counts
                self._next_slot = past.slot + 1


class LruCache(_Counting):
    """Every node holds the contents last requested by any user; ties go to more requests then."""

    def place(self, view: CacheView) -> Placement:
        self._tally(view)
        return _top(view, self._last_slot, self._last_count)


class LfuCache(_Counting):
    """Every node holds the contents most requested by all users since the run began."""

    def place(self, view: CacheView) -> Placement:
        self._tally(view)
        return _top(view, self._count, self._last_slot)


def _top(view: CacheView, merit: Floats, tie_break: Floats | None = None) -> Placement:
    """Fill every node with the contents of highest positive merit.

    Where a learner's two keys both tie, chance decides: the contents' numbers would give away
    their popularity.
    """
    keys = [] if tie_break is None else [view.rng.random(len(merit)), -tie_break]
    ranked = np.lexsort([*keys, -merit])[: np.count_nonzero(merit)]
    return {node: ranked[:size].tolist() for node, size in enumerate(view.capacity)}
