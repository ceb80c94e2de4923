"""The cache policy `priced`, which chooses the placement of least expected cost, fills included.

It is put together from parts of `simstn.toolkit`. `PopularityForecast` and `RegionalForecast`
predict what will be requested, and where. `CacheValues` learns from past slots how much it saves to
hold a content at a set of nodes. `assign_contents` then searches for the best placement, which is
exact for a small network. This file feeds the history to the first three, and poses the problem for
the last.
"""

from collections import Counter, deque

import numpy as np

from simstn import CacheView, PastSlot, toolkit

_MAX_RATE_WINDOW_SLOTS = 1000  # The rate of new requests is a mean over at most this many slots.
# The search may choose among this many more contents than all caches together could hold.
_SPARE_CANDIDATES = 4
_PERIODS_OF_PASSES = 2  # how far `view.passes` looks ahead
_ROUNDING_SLACK = 1 + 1e-9  # A content of exactly the cache's size fits, in spite of rounding.


class _Handovers:
    """Estimates how often a content at a serving node must be sent to another satellite.

    That is how often a satellite takes over without it. A satellite that has served before still
    holds what it held then, and any other holds nothing. The mean is from the start of the run to
    the end of `view.passes`, so a handover counts before it happens.
    """

    def __init__(self, node_count: int) -> None:
        self._carried: dict[str, frozenset[int]] = {}  # by the satellite's name
        # For each node: the handovers that have been counted, and how many brought each content.
        self._handover_counts = np.zeros(node_count)
        self._brought_counts: list[Counter[int]] = [Counter() for _ in range(node_count)]
        self._last_counted_slot = 0

    def update(self, view: CacheView) -> None:
        """Note what the serving satellites hold, and count the handovers that are newly known."""
        if "satellite" not in view.node_tier:
            return
        slot_s = view.size_mbit[0] / view.rate_mbps[0]
        passes = view.passes
        for name, node, start_s in zip(
            passes["name"], passes["node"], passes["start_s"], strict=True
        ):
            first_slot = round(start_s / slot_s)
            if first_slot == view.slot:
                self._carried[name] = view.placement[node]
            elif first_slot > self._last_counted_slot:
                self._handover_counts[node] += 1
                self._brought_counts[node].update(self._carried.get(name, ()))
        self._last_counted_slot = view.slot + _PERIODS_OF_PASSES * view.period_slots - 1

    def refills_per_slot(self, contents: toolkit.Ints) -> toolkit.Floats:
        """Return the rate of the fills that handovers repeat, (contents, nodes)."""
        brought = np.zeros((len(contents), len(self._handover_counts)))
        for node, counts in enumerate(self._brought_counts):
            if counts:
                brought[:, node] = [counts[content] for content in contents.tolist()]
        return (self._handover_counts - brought) / (self._last_counted_slot + 1)


class _Estimates:
    """What the policy has learnt from the slots of one run.

    Demand is counted by the item, and not by the content. A viewer who starts a video counts once,
    as a new request for that video, and so predicts a request for each of its segments.

    Attributes:
        popularity: The forecast of each item's share of the new requests.
        regional_popularity: The forecast of how the regions differ from that.
        cache_values: What it saves to hold a content at a set of nodes.
        handovers: How often the satellites' contents must be sent again.
    """

    def __init__(self, view: CacheView) -> None:
        # The regions are numbered again from 0, so that remote users (-1) form one too.
        regions, user_region = np.unique(view.user_region, return_inverse=True)
        self._number_of_region = {region: number for number, region in enumerate(regions.tolist())}
        item_count = int(view.item[-1]) + 1
        user_count = len(view.user_region)

        self.popularity = toolkit.PopularityForecast(item_count)
        self.regional_popularity = toolkit.RegionalForecast(len(regions))
        self.cache_values = toolkit.CacheValues(user_region)
        self.handovers = _Handovers(len(view.rooms))

        self._has_videos = bool(view.segment.any())
        self._first_unseen_slot = 0
        self._previous_requests = np.full(user_count, -1)  # each user's content in the last slot
        self._last_items = np.full(user_count, -1)  # the last item that each user asked for
        self._new_request_counts: deque[int] = deque(maxlen=_MAX_RATE_WINDOW_SLOTS)  # by slot

    def update(self, view: CacheView) -> None:
        """Learn from the slots of the history that were not in an earlier view."""
        for past in view.history:
            if past.slot >= self._first_unseen_slot:
                self._learn_from(view, past)
        self._first_unseen_slot = view.history[-1].slot + 1

    def new_requests_per_slot(self, view: CacheView) -> float:
        """Return the mean number of new requests in a slot, from all users together."""
        counts = list(self._new_request_counts)
        # A video is started far less often than a file is requested, so videos keep the longer
        # window. For files, the view's history is enough.
        if not self._has_videos:
            counts = counts[-len(view.history) :]
        return sum(counts) / len(counts)

    def _learn_from(self, view: CacheView, past: PastSlot) -> None:
        """Pass one slot's costs and new requests on to the three estimators."""
        is_asking = past.requests >= 0
        user_region = self._renumbered(past.user_region)
        if is_asking.any():
            self.cache_values.observe(past.problem(), past.plan.beamformers, user_region)
        is_new = self._track_viewers(view, past.requests) if self._has_videos else is_asking

        self._new_request_counts.append(int(is_new.sum()))
        if is_new.any():
            items = view.item[past.requests[is_new]]
            self.popularity.observe(items)
            self.regional_popularity.observe(user_region[is_new], items)

    def _renumbered(self, user_region: toolkit.Ints) -> toolkit.Ints:
        """Return the users' regions by this class's numbers. A new region gets the next number."""
        numbers = self._number_of_region
        return np.array(
            [numbers.setdefault(region, len(numbers)) for region in user_region.tolist()]
        )

    def _track_viewers(self, view: CacheView, requests: toolkit.Ints) -> toolkit.Bools:
        """Note what each user is watching, and return the users who start a video in this slot."""
        asking = requests >= 0
        items = np.where(asking, view.item[requests], self._last_items)
        changes_video = items != self._last_items
        # A first segment that was also requested in the last slot is a retry, not a new start.
        at_first_segment = view.segment[requests] == 0
        starts_again = at_first_segment & (requests != self._previous_requests)

        self._last_items = items
        self._previous_requests = requests
        return asking & (changes_video | starts_again)


class PricedCache:
    """The placement of least expected cost, fills included, from a forecast of the demand.

    It chooses a set of nodes for each content, within the caches' limits, so as to maximise::

        sum over contents of (expected saving in a slot - mean cost of its fills in a slot)

    The saving is learnt from past slots. The prices (dual variables) of a solved slot tell what
    each content would have cost with other clusters, and so with any set of nodes holding it.
    These samples are pooled by the number of users in the group, so every slot teaches about every
    content. The prices always come from the native solver, whatever `control.solver` is.

    The popularity is forecast from counts with short and long memories, each weighted by how well
    it has predicted. So the forecast follows drifts and jumps. A video counts once for each
    viewer. Once the requests show that the regions differ, each region gets its own forecast.

    A fill costs as much as a stream, or `backhaul.peer_price` times that if a neighbour holds the
    content. Its lifetime is the number of slots that the forecast rests on, and at least one
    period. So a cache changes only when that pays, and readily after a jump in popularity.

    A satellite's contents must be sent again to a satellite that takes over without them. So they
    also cost a fill from the origin at the rate of such handovers, which `view.passes` shows. A
    satellite's cache may therefore stay partly empty if passes are short.

    The policy is not told the true popularity. Until it has seen a request, it places nothing.
    """

    _estimates: _Estimates | None = None

    def place(self, view: CacheView) -> dict[int, list[int]]:
        """Learn from the new slots, and return a placement for the updated estimates."""
        if view.slot == 0 or self._estimates is None:
            self._estimates = _Estimates(view)
        has_cache_space = any(room.limit > 0 for room in view.rooms)
        if not has_cache_space:
            return {}
        self._estimates.handovers.update(view)
        if not view.history:
            return {}
        self._estimates.update(view)
        return _best_placement(view, self._estimates)


def _best_placement(view: CacheView, estimates: _Estimates) -> dict[int, list[int]]:
    """Pose and solve the placement problem. Return `{}` while too little is known to pose it."""
    requests_per_slot = estimates.new_requests_per_slot(view)
    if requests_per_slot == 0:
        return {}
    item_shares = estimates.popularity.shares()
    remembered_requests = estimates.popularity.effective_requests()
    contents = _candidate_contents(view, estimates.popularity.requested_items(), item_shares)
    if len(contents) == 0:
        return {}

    # From here on, arrays have one row for each candidate content.
    items = view.item[contents]
    request_probability = item_shares[items] * requests_per_slot / len(view.user_region)
    regional_factor = estimates.regional_popularity.relative_popularity(items, remembered_requests)
    saving_model = estimates.cache_values.saving_model(
        request_probability, regional_factor, view.neighbours, view.peer_price
    )
    if saving_model is None:
        return {}
    # The expected saving is a sum over the cases of `CacheValues`: probability times saving.
    case_probability, saving_per_mbps = saving_model

    rate_mbps = view.rate_mbps[contents, None]
    is_cached = np.array([np.isin(contents, list(held)) for held in view.placement]).T
    # A placement is expected to last about as long as the popularity has been seen to last.
    lifetime_slots = max(remembered_requests / requests_per_slot, view.period_slots)
    stream_cost = estimates.cache_values.rho * rate_mbps
    fills_per_slot = _relative_fill_cost(view, is_cached) / lifetime_slots
    fills_per_slot += estimates.handovers.refills_per_slot(contents)
    fill_cost = stream_cost * fills_per_slot

    value = toolkit.PlacementValue(case_probability * rate_mbps, saving_per_mbps, fill_cost)
    space = np.array([room.takes[contents] for room in view.rooms]).T
    limits = np.array([room.limit for room in view.rooms])
    chosen = toolkit.assign_contents(value, space, limits, is_cached)
    return {node: contents[chosen[:, node]].tolist() for node in range(len(view.rooms))}


def _relative_fill_cost(view: CacheView, is_cached: toolkit.Bools) -> toolkit.Floats:
    """Return the cost of each fill, (contents, nodes), relative to a stream from the origin."""
    neighbour_holds_it = is_cached @ view.neighbours.T
    relative_cost = np.where(neighbour_holds_it, view.peer_price, 1.0)
    relative_cost[is_cached] = 0
    return relative_cost


def _candidate_contents(
    view: CacheView, seen_items: toolkit.Ints, item_shares: toolkit.Floats
) -> toolkit.Ints:
    """Return the contents that the search considers, which keeps it small for a large library.

    They are the cached contents, and those that would save the most traffic for their space. They
    are shuffled, so that no tie is broken by a content's number, which gives away its popularity.
    """
    seen = view.rng.permutation(np.flatnonzero(np.isin(view.item, seen_items)))
    saved_mbps = item_shares[view.item[seen]] * view.rate_mbps[seen]

    candidates: set[int] = set()
    for room in set(view.rooms):  # Nodes with equal limits share a room.
        saving_for_space = saved_mbps / room.takes[seen]
        # The best come first, and a tie goes to the earlier segment of a video.
        ranked = seen[np.lexsort([view.segment[seen], -saving_for_space])]
        ranked = ranked[room.takes[ranked] <= room.limit * _ROUNDING_SLACK]
        # This many would be needed if every node held different contents.
        total_places = sum(len(node_room.fitting(ranked)) for node_room in view.rooms)
        candidates.update(ranked[: total_places + _SPARE_CANDIDATES].tolist())

    candidates.update(*view.placement)
    return view.rng.permutation(np.array(sorted(candidates), np.int64))
