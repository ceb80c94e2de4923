"""Leave a local optimum: take some users out of the best plan, and admit users anew."""

from collections.abc import Callable

import numpy as np

from simstn.optim.slot.superposition.admission import admit_users
from simstn.optim.slot.superposition.search import Search

# An exchange takes out the flows of up to this many random users.
_MOST_REMOVED = 3
# The users then return in the order of their needs, each multiplied by a log-normal factor.
_ORDER_NOISE = 1.5
_RANDOM_SEED = 0  # It is fixed, so that a problem always gives the same answer.


def exchange_users(search: Search, may_split: bool, lower_cost: Callable[[], object]) -> None:
    """Make exchanges until the budget is used up, and leave the best plan in `search`.

    Args:
        search: The search, whose best plan is feasible.
        may_split: Whether a content may be sent in parts.
        lower_cost: A local search that improves `search.best`.
    """
    rng = np.random.default_rng(_RANDOM_SEED)
    best = search.best
    base = best  # The next exchange starts from here.
    while search.may_go_on:
        served_users = np.flatnonzero(base.wanted.any(axis=0))
        removed = rng.choice(served_users, rng.integers(1, _MOST_REMOVED, endpoint=True))
        search.best = search.solve(base.without_flows(base.user_flow[removed]))
        handicap = rng.lognormal(0, _ORDER_NOISE, base.network.user_count)
        admit_users(search, may_split, handicap)
        if search.best.is_feasible and search.best.served >= best.served:
            lower_cost()
            base = search.best
            best = min(best, base, key=lambda plan: (-plan.served, plan.cost.total))
    search.best = best
