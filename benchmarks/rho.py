"""Whether the answers for different rhos lie on one trade-off curve: python -m benchmarks.rho

Each slot is solved for several rhos. An answer's *regret* is how much more it costs, at its own
rho, than the cheapest of all those answers would. An exact solver would have no regret. Only
answers that serve at least as many users are compared.
"""

import argparse
import math
from collections.abc import Iterator

import numpy as np

import simstn
from benchmarks.city import city
from benchmarks.harness import print_table
from benchmarks.heuristics import FIRST_SEED, last_slot

RHOS = (0, 0.1, 1, 3, 10, 100, math.inf)
TOLERATED_REGRET = 0.02


def cost_at(solution: simstn.SlotSolution, rho: float) -> float:
    """Return what a solution would cost at a rho."""
    if rho == math.inf:
        return solution.backhaul_mbps
    return solution.power_w + rho * solution.backhaul_mbps


def regrets(solutions: dict[float, simstn.SlotSolution]) -> list[float]:
    """Return the regret of each answer to one slot. They are given by their rho."""
    found = []
    for rho, own in solutions.items():
        rivals = [other for other in solutions.values() if other.served.sum() >= own.served.sum()]
        least = min(cost_at(rival, rho) for rival in rivals)
        cost = cost_at(own, rho)
        found.append(0.0 if cost == least else cost / least - 1)
    return found


def solve_for_each_rho(problem: simstn.SlotProblem) -> dict[float, simstn.SlotSolution]:
    """Return a slot's answer for each rho."""
    return {rho: simstn.solve_slot(problem.updated(rho=rho)) for rho in RHOS}


def rows(seeds: int) -> Iterator[list[str]]:
    """Yield a row for each network. The larger ones get fewer seeds."""
    default = simstn.Scenario()
    networks = {
        "Default": (default, seeds),
        "Default with 36 users": (default.updated({"users.town": 33}), seeds),
        "Default with 72 users, overloaded": (default.updated({"users.town": 69}), seeds // 4),
        "A city of 60 users": (city(60), seeds // 2),
        "A city of 120 users": (city(120), seeds // 4),
        "A city of 300 users, in tiles": (city(300), seeds // 4),
    }
    for name, (scenario, count) in networks.items():
        slots = [last_slot(scenario, {"seed": FIRST_SEED + number}) for number in range(count)]
        regret = np.array([regrets(solve_for_each_rho(problem)) for problem in slots])
        too_high = f"{(regret > TOLERATED_REGRET).sum()} of {regret.size}"
        yield [name, f"{regret.mean():.2%}", f"{regret.max():.1%}", too_high]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seeds", type=int, default=24, help="for the smallest networks; 4 or more"
    )
    headings = ["Network", "Mean regret", "Highest", f"Above {TOLERATED_REGRET:.0%}"]
    print_table(headings, rows(parser.parse_args().seeds))
