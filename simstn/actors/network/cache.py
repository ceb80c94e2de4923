"""The contents of one node's cache.

A content gets into a cache in one of two ways. The cache controller places it there, and it arrives
as a fill. Or, if the node has an eviction rule, the node keeps a content that it has streamed. Such
a content takes the room that the placement leaves free, unless the placement itself lists it.

The node tells its `Cache` of placements, fills and transmissions as they happen. They take effect
only when the node calls `commit`, at the start of a slot, so a cache never changes within a slot.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from simstn.policies.reactive_cache import ReactiveCache
from simstn.world.room import Room

# The share of a cache's limit that is allowed for rounding, when two sums of sizes are subtracted.
_ROUNDING_SHARE = 1e-12


class CacheChanges(NamedTuple):
    """The contents that left a cache, and those that entered it, each in rising order."""

    evicted: list[int]
    added: list[int]


class Cache:
    """The cache of one satellite or station.

    Args:
        room: its capacity limit.
        fetch_order: each content's place in the order in which contents are fetched. It also breaks
            ties. The order is random, since the contents' own numbers give away their popularity.
        reactive_cache: the part that keeps streamed contents, if the node has an eviction rule.

    Attributes:
        held: the contents that the node can send from its cache in the present slot.
    """

    def __init__(
        self, room: Room, fetch_order: Sequence[int], reactive_cache: ReactiveCache | None = None
    ) -> None:
        self.held: frozenset[int] = frozenset()
        self._room = room
        self._place_in_order = fetch_order.__getitem__
        self._reactive_cache = reactive_cache

        # The latest placement, and the room that is left once all of it has arrived.
        self._wanted: frozenset[int] = frozenset()
        self._room_left_by_placement = room.free(())
        # The part of `held` that is there because of a placement, be it the latest or an older one.
        self._placed: frozenset[int] = frozenset()

        # What has happened since the last commit.
        self._arrived: set[int] = set()
        self._sent: list[int] = []
        self._placement_or_fill_came = False

    def want(self, contents: frozenset[int]) -> list[int]:
        """Take a new placement, and return the contents to fetch for it, in order."""
        self._wanted = contents
        self._room_left_by_placement = self._room.free(contents)
        self._arrived &= contents
        self._placement_or_fill_came = True
        return sorted(contents - self.held - self._arrived, key=self._place_in_order)

    def receive(self, content: int) -> None:
        """Take a fill that has arrived, unless the placement no longer wants its content."""
        if content in self._wanted:
            self._arrived.add(content)
            self._placement_or_fill_came = True

    def note_sent(self, contents: Iterable[int]) -> None:
        """Take note of the contents that the node has just transmitted, for the eviction rule."""
        if self._reactive_cache is None:
            return
        # Hits go before misses, so that a miss does not evict a content that was hit in this slot
        # before the rule has heard of that hit.
        sent = set(contents)
        self._sent += sorted(sent & self.held, key=self._place_in_order)
        self._sent += sorted(sent - self.held, key=self._place_in_order)

    def commit(self, slot: int) -> CacheChanges:
        """Update `held` with all that has happened since the last call, and return the changes."""
        if not self._placement_or_fill_came and not self._sent:
            return CacheChanges([], [])
        sent = self._sent
        self._sent = []
        self._placement_or_fill_came = False

        # A wanted content that was streamed is as good as one that came as a fill.
        self._arrived.update(self._wanted.intersection(sent))
        self._update_placed()
        held = self._placed
        if self._reactive_cache is not None:
            held |= self._reactive_cache.update(
                slot, sent, self._placed, self._room_left_by_placement
            )

        changes = CacheChanges(evicted=sorted(self.held - held), added=sorted(held - self.held))
        # An unchanged cache keeps its old set. Sets that are the same object compare quickly, and
        # the slots of the cache controller's history then share one copy.
        if changes.evicted or changes.added:
            self.held = held
        return changes

    def _update_placed(self) -> None:
        """Take in the wanted contents that have arrived, and drop old ones to make room.

        A content of an older placement stays for as long as it fits into the room of the wanted
        contents that are still on their way.
        """
        present = (self.held & self._wanted) | self._arrived
        self._arrived = set()
        old = sorted(self._placed - self._wanted, key=self._place_in_order)
        if old:
            room_reserved_for_fills = self._room.free(present) - self._room_left_by_placement
            old = self._room.fitting(
                old, room_reserved_for_fills + _ROUNDING_SHARE * self._room.limit
            )
        self._placed = present.union(old)
