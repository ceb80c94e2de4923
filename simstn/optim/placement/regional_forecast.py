"""Learn from the requests whether an item is more popular in some regions than in others.

The `priced` cache policy passes the result to `CacheValues`, so that a content is valued most at
the nodes near the users who want it. The equations are in the docstring of `RegionalForecast`.
"""

from collections import deque

import numpy as np
from scipy.special import gammaln

from simstn.support.arrays import Floats, Ints

# The values of s that are tried. It is measured in requests: a region that has made s requests
# gives equal weight to its own counts and to the global popularity.
_CONCENTRATIONS = np.geomspace(1, 3000, 12)
# Regions are taken to differ only if that raises the log-likelihood by this much.
_SIGNIFICANT_NATS = 5.0
# Older requests are dropped, which bounds the memory and the time of a fit.
_MOST_REQUESTS = 50_000


class RegionalForecast:
    """A forecast of how each region's popularity differs from the global popularity.

    A region alone makes too few requests for a good estimate. So its popularity is a weighted mean
    of its own counts and of the global popularity p. Let n[i, r] be the requests for item i from
    region r, and N[r] all requests from that region. Then::

        share[i, r] = (n[i, r] + s p[i]) / (N[r] + s)

    This is the posterior mean under a Dirichlet prior with mean p and concentration s. The value of
    s is chosen from 1 to 3000 by maximum likelihood (empirical Bayes). Regions are taken to differ
    only if the log-likelihood is then at least 5 higher than with the popularity p everywhere.

    Args:
        region_count: The number of regions. They are numbered from 0. The number grows if a
            request comes from a further region.

    Example:
        Region 0 asks for item 0 in three requests out of four, and region 1 in one out of four.

        >>> import simstn.toolkit
        >>> import numpy as np
        >>> forecast = simstn.toolkit.RegionalForecast(region_count=2)
        >>> regions = np.array([0, 0, 0, 0, 1, 1, 1, 1])
        >>> items = np.array([0, 0, 0, 1, 0, 1, 1, 1])
        >>> forecast.observe(regions, items)
        >>> print(forecast.relative_popularity(np.array([0, 1]), 1000))  # too few requests
        None
        >>> for _ in range(100):
        ...     forecast.observe(regions, items)
        >>> forecast.relative_popularity(np.array([0, 1]), 1000).round(1).tolist()
        [[1.5, 0.5], [0.5, 1.5]]
    """

    def __init__(self, region_count: int) -> None:
        self._region_count = region_count
        self._requests: deque[tuple[int, int]] = deque(maxlen=_MOST_REQUESTS)  # (region, item)

    def observe(self, regions: Ints, items: Ints) -> None:
        """Remember some requests. The latest 50,000 are kept.

        Args:
            regions: Integer array (requests,) with the region that each request comes from.
            items: Integer array (requests,) with the item that each request asks for.
        """
        self._region_count = max(self._region_count, int(regions.max(initial=-1)) + 1)
        self._requests.extend(zip(regions.tolist(), items.tolist(), strict=True))

    def relative_popularity(self, items: Ints, recent_requests: float) -> Floats | None:
        """Estimate how many times more popular some items are in each region than overall.

        Args:
            items: Integer array (items,) of the items to estimate for.
            recent_requests: How many of the latest requests to use. The effective sample size of a
                `PopularityForecast` is a good choice, since it is small after a jump.

        Returns:
            An array (items, regions) of share[i, r] / p[i], which is 1 for an item that was not
            requested. None if the requests do not show that the regions differ.
        """
        if not self._requests:
            return None
        requested, counts = self._count_requests(max(round(recent_requests), 1))
        region_totals = counts.sum(axis=0)
        global_share = counts.sum(axis=1, keepdims=True) / region_totals.sum()
        concentration = _fit_concentration(counts, global_share)
        if concentration is None:
            return None
        ratio = (counts / global_share + concentration) / (region_totals + concentration)

        row = requested.searchsorted(items).clip(max=len(requested) - 1)
        was_requested = requested[row] == items
        return np.where(was_requested[:, None], ratio[row], 1.0)

    def _count_requests(self, latest: int) -> tuple[Ints, Floats]:
        """Return the items of the `latest` requests in rising order, and n (items, regions)."""
        regions, items = np.array(self._requests)[-latest:].T
        requested, rows = np.unique(items, return_inverse=True)
        counts = np.zeros((len(requested), self._region_count))
        np.add.at(counts, (rows, regions), 1)
        return requested, counts


def _fit_concentration(counts: Floats, global_share: Floats) -> float | None:
    """Return the most likely s, or None if one popularity for all regions fits nearly as well.

    Args:
        counts: n, (items, regions).
        global_share: p, (items, 1).
    """
    log_likelihoods = np.array(
        [_log_likelihood(counts, global_share, concentration) for concentration in _CONCENTRATIONS]
    )
    without_regions = (counts * np.log(global_share)).sum()
    if log_likelihoods.max() < without_regions + _SIGNIFICANT_NATS:
        return None
    return float(_CONCENTRATIONS[log_likelihoods.argmax()])


def _log_likelihood(counts: Floats, global_share: Floats, concentration: float) -> float:
    """Return the log-likelihood of the requests under the Dirichlet-multinomial model.

    With G the gamma function, the likelihood is the product over the regions r of::

        G(s) / G(s + N[r])  *  product over i of  G(s p[i] + n[i, r]) / G(s p[i])
    """
    prior_counts = concentration * global_share
    item_terms = gammaln(prior_counts + counts) - gammaln(prior_counts)
    region_terms = gammaln(concentration + counts.sum(axis=0)) - gammaln(concentration)
    return item_terms.sum() - region_terms.sum()
