"""What solving a city in tiles costs, against solving it whole: python -m benchmarks.tiling"""

from collections.abc import Iterator
from unittest import mock

import numpy as np
from scipy.stats import gmean

import simstn
from benchmarks.city import city
from benchmarks.hard import timed_solve
from benchmarks.harness import print_table
from simstn.optim.slot.tuning import DEFAULT_TUNING

USERS = (220, 300)
SEEDS = range(1000, 1008)
SLOTS = 3  # The last is taken, by when the caches are full.
NO_TILES = DEFAULT_TUNING.updated(tile_max_users=10**9)


def last_slot(users: int, seed: int) -> simstn.SlotProblem:
    """Return a slot of a city, from a run with simple policies."""
    scenario = city(users).updated({"seed": seed, "time.slots": SLOTS, "time.warmup_slots": 0})
    return simstn.run(scenario, delivery="mrt", cache="pac").problem(-1)


def rows() -> Iterator[list[object]]:
    """Yield a row for each size of city."""
    simstn.run(simstn.Scenario().updated({"time.slots": 2}))  # This loads the solver.
    for users in USERS:
        cost_ratios = []
        speed_ups = []
        users_lost = 0
        for seed in SEEDS:
            problem = last_slot(users, seed)
            tiled, tiled_s = timed_solve(problem)
            with mock.patch("simstn.optim.slot.native.solver.DEFAULT_TUNING", NO_TILES):
                whole, whole_s = timed_solve(problem)
            cost_ratios.append(tiled.cost / whole.cost)
            speed_ups.append(whole_s / tiled_s)
            users_lost += whole.served.sum() - tiled.served.sum()
        spread = f"{min(cost_ratios):.3f} to {max(cost_ratios):.3f}"
        yield [users, f"{np.mean(cost_ratios):.3f}", spread, users_lost, f"{gmean(speed_ups):.1f}"]


if __name__ == "__main__":
    print_table(["Users", "Cost over the whole solve's", "Range", "Users lost", "Speed-up"], rows())
