"""Leave a local optimum: take some users out of the best plan, and admit users anew."""

import numpy as np

from simstn.optim.slot.superposition.admission import admit_users
from simstn.optim.slot.superposition.clusters import improve_clusters, replace_aps
from simstn.optim.slot.superposition.decoding import improve_decoding
from simstn.optim.slot.superposition.search import Search

# An exchange takes out the flows of up to this many random users.
_MOST_REMOVED = 3
# The users then return in the order of their needs, each multiplied by a log-normal factor.
_ORDER_NOISE = 1.5
_RANDOM_SEED = 0  # It is fixed, so that a problem always gives the same answer.


def exchange_users(search: Search, may_split: bool) -> bool:
    """Make exchanges until the budget is used up. Say whether one of them gave a better plan.

    The search's best plan must be feasible. `may_split` says whether a content may go in parts.
    """
    rng = np.random.default_rng(_RANDOM_SEED)
    first = search.best
    best = first
    base = best  # The next exchange starts from here.
    while search.may_go_on:
        served_users = np.flatnonzero(base.wanted.any(axis=0))
        removed = rng.choice(served_users, rng.integers(1, _MOST_REMOVED, endpoint=True))
        search.best = search.solve(base.without_flows(base.user_flow[removed]))
        handicap = rng.lognormal(0, _ORDER_NOISE, base.network.user_count)
        admit_users(search, may_split, handicap)
        if search.best.is_feasible and search.best.served >= best.served:
            improve_decoding(search)
            replace_aps(search)
            improve_clusters(search)
            base = search.best
            best = min(best, base, key=lambda plan: (-plan.served, plan.cost.total))
    search.best = best
    return best is not first
