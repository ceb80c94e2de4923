"""Caching by marginal cost."""

import numpy as np

from simstn.optim.assignment import assign
from simstn.optim.cache_values import CacheValues
from simstn.optim.forecast import PopularityForecast
from simstn.policies.views import CacheView


class PricedCache:
    """The placement of least expected cost, from priced clusters and a popularity forecast."""

    def _start(self, content_count: int) -> None:
        self._values, self._forecast = CacheValues(), PopularityForecast(content_count)
        self._next_slot = 0

    def place(self, view: CacheView) -> dict[int, list[int]]:
        if view.slot == 0 or not hasattr(self, "_values"):
            self._start(view.content_count)
        if not any(view.capacity) or not view.history:
            return {}
        for past in view.history:
            if past.slot >= self._next_slot and (past.requests >= 0).any():
                self._forecast.observe(past.requests[past.requests >= 0])
                self._values.observe(past.problem(), past.plan.beamformers)
        self._next_slot = view.history[-1].slot + 1

        shares, seen = self._forecast.shares(), self._forecast.seen()
        order = np.argsort(-(shares * view.rate_mbps)[seen], kind="stable")
        contents = seen[order[: sum(view.capacity) + 4]]  # No others can win a place.
        asking = np.array([past.requests >= 0 for past in view.history])
        model = self._values.model(asking.shape[1], shares[contents] * asking.mean())
        if model is None:
            return {}
        odds, saving = model
        nodes = range(len(view.capacity))
        present = [sum(1 << k for k in nodes if f in view.placement[k]) for f in contents.tolist()]
        masks = assign(odds * view.rate_mbps[contents, None], saving, view.capacity, present)
        return {k: contents[[bool(mask >> k & 1) for mask in masks]].tolist() for k in nodes}
