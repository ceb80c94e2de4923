"""A cache policy that learns: simstn run --cache controllers/learning_cache.py:LearningCache"""

import numpy as np

import simstn


class LearningCache:
    """Learns from trials what each content is worth at each node, as a bandit learns its arms.

    Each period it replays a few past slots with one node's cache holding one content that was
    asked for, and with that cache empty. The saving is the reward. Every node then holds the
    contents of the highest mean reward times popularity.
    """

    def __init__(self, trials: int = 20, memory: float = 0.95) -> None:
        self.trials, self.memory = trials, memory
        self._reward = self._tries = np.zeros((0, 0))

    def place(self, view: simstn.CacheView) -> dict[int, list[int]]:
        if view.slot == 0:
            self._reward, self._tries = np.zeros((2, len(view.capacity), view.content_count))
        history = [past for past in view.history if (past.requests >= 0).any()]
        if not history or not any(view.capacity):
            return {}
        self._reward *= self.memory
        self._tries *= self.memory
        for _ in range(self.trials):
            self._try(view, history[view.rng.integers(len(history))])

        requests = np.concatenate([past.requests[past.requests >= 0] for past in history])
        popularity = np.bincount(requests, minlength=view.content_count)
        # An arm that was seldom tried is taken to be like the node's others.
        typical = self._reward.sum(axis=1, keepdims=True) / (
            self._tries.sum(axis=1, keepdims=True) + 1e-9
        )
        worth = popularity * (self._reward + 5 * typical + 1e-9) / (self._tries + 5)
        # Chance breaks ties: the contents' numbers would give away their popularity.
        lots = view.rng.random(view.content_count)
        return {
            node: np.lexsort([lots, -worth[node]])[:size].tolist()
            for node, size in enumerate(view.capacity)
        }

    def _try(self, view: simstn.CacheView, past: simstn.PastSlot) -> None:
        node = int(view.rng.choice(np.flatnonzero(view.capacity)))
        content = int(view.rng.choice(past.requests[past.requests >= 0]))
        now = dict(enumerate(view.placement))
        without, held = (
            past.solve(past.problem(placement=now | {node: contents}), effort=0.1)
            for contents in (frozenset[int](), frozenset([content]))
        )
        if held.served.sum() == without.served.sum():  # Otherwise the costs cannot be compared.
            self._reward[node, content] += max(without.cost - held.cost, 0)
            self._tries[node, content] += 1
