"""Caches that travel with their satellites: simstn run models/three_cities.toml

A placement by a node's number replaces what a satellite carries whenever it comes to another city.
This policy places by the satellites' names instead. It shows how to use `view.passes`.

It is meant for satellites that serve the same regions in turn. It places nothing at stations.
"""

import numpy as np

import simstn


class CarryCache:
    """Fills each satellite for its next pass, and keeps what it carries unless a change pays.

    A fill costs as much backhaul as to stream the content for one slot. So a content is worth::

        slots of the next pass in which it will be asked for
        + such slots in the later passes, over any region
        - 1, unless the satellite carries it already

    Args:
        later_passes: How many later passes a content is expected to stay for.
    """

    def __init__(self, later_passes: float = 1.0) -> None:
        self.later_passes = later_passes
        self._reset()

    def _reset(self) -> None:
        self._carried: dict[str, list[int]] = {}  # what each satellite was given last, by its name
        self._asked_slots: dict[int, np.ndarray] = {}  # for each region and content
        self._slots_seen = 0
        self._next_slot = 0
        self._pass_slots = 1.0  # the longest pass so far

    def place(self, view: simstn.CacheView) -> dict[str, list[int]]:
        """Return the contents of each satellite that will begin a pass in the coming period."""
        if view.slot == 0:  # A run begins, and this object may have been used in another.
            self._reset()
        self._count_requests(view)
        if not self._asked_slots:
            return {}

        slot_s = view.size_mbit[0] / view.rate_mbps[0]
        passes = view.passes
        passes["slots"] = (passes["end_s"] - passes["start_s"]) / slot_s
        self._pass_slots = max([self._pass_slots, *passes["slots"]])
        slots_ahead = (passes["start_s"] / slot_s).round() - view.slot
        coming = passes[(slots_ahead > 0) & (slots_ahead <= view.period_slots)]
        # A satellite that has no placement yet, as at the start of the run, gets one at once.
        is_empty = (slots_ahead == 0) & ~passes["name"].isin(self._carried)

        placement = {}
        for one_pass in [*passes[is_empty].itertuples(), *coming.itertuples()]:
            placement[one_pass.name] = self._contents(view, one_pass.name, one_pass.node)
        self._carried |= placement
        return placement

    def _count_requests(self, view: simstn.CacheView) -> None:
        """Count the slots in which each region asked for each content."""
        for past in view.history:
            if past.slot < self._next_slot:
                continue
            self._next_slot = past.slot + 1
            self._slots_seen += 1
            is_asking = past.requests >= 0
            for region in np.unique(past.user_region[is_asking]).tolist():
                counts = self._asked_slots.setdefault(region, np.zeros(view.content_count))
                counts[past.requests[is_asking & (past.user_region == region)]] += 1

    def _contents(self, view: simstn.CacheView, name: str, node: int) -> list[int]:
        """Choose the contents of one satellite, which will take over `node`."""
        # A satellite takes over the region of the one that it replaces.
        last = view.history[-1]
        region = last.user_region[last.channels.elevation_deg[:, node].argmax()]
        in_region = self._asked_slots.get(region, np.zeros(view.content_count))
        in_any_region = np.mean(list(self._asked_slots.values()), axis=0)
        asked_share = (in_region + self.later_passes * in_any_region) / self._slots_seen

        worth = asked_share * self._pass_slots - 1
        worth[self._carried.get(name, [])] += 1
        tie_breaks = view.rng.random(view.content_count)
        ranked = np.lexsort([tie_breaks, -worth])  # The last key counts first.
        return list(view.rooms[node].fitting(ranked[worth[ranked] > 0]))
