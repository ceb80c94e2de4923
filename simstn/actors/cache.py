"""One node's cache. It changes only between slots."""

from collections.abc import Sequence


class Cache:
    """`turns` gives each content's turn to be fetched or to stay on.

    It is drawn at random: the contents' own numbers would give away their popularity.
    """

    def __init__(self, turns: Sequence[int]) -> None:
        self._turn = turns.__getitem__
        self.held: frozenset[int] = frozenset()
        self._wanted: frozenset[int] = frozenset()
        self._arrived: set[int] = set()

    def want(self, contents: frozenset[int]) -> list[int]:
        """Take a new placement, and return what must be fetched for it."""
        self._wanted = contents
        self._arrived &= contents
        return sorted(contents - self.held - self._arrived, key=self._turn)

    def receive(self, content: int) -> None:
        if content in self._wanted:
            self._arrived.add(content)

    def commit(self) -> tuple[list[int], list[int]]:
        """Take in what has arrived; return the contents evicted and added.

        An unwanted content keeps its place for as long as a wanted one is still on its way.
        """
        before, self._arrived, kept = self.held, set(), (self.held & self._wanted) | self._arrived
        unwanted = sorted(before - self._wanted, key=self._turn)
        self.held = frozenset(kept.union(unwanted[: len(self._wanted) - len(kept)]))
        return sorted(before - self.held), sorted(self.held - before)
