"""A short cache policy: simstn run --cache controllers/spread_cache.py:SpreadCache"""

from collections import Counter

import simstn


class SpreadCache:
    """The satellite holds the most requested contents; base stations share out the next ones."""

    def __init__(self, slots: int = 100) -> None:
        self.slots = slots

    def place(self, view: simstn.CacheView) -> dict[int, list[int]]:
        counts = Counter(
            int(f) for past in view.history[-self.slots :] for f in past.requests if f >= 0
        )
        ranked = [content for content, _ in counts.most_common()]
        placement = {}
        for node, size in enumerate(view.capacity):
            placement[node] = ranked[:size]
            ranked = ranked[size:] + ranked[:size]
        return placement
