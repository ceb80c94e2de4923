"""The solver on the literature's hard slots, beside the usual method: python -m benchmarks.hard"""

import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import simstn
from benchmarks.harness import print_table
from benchmarks.randomisation import relax
from benchmarks.textbook import FAMILIES, Family
from simstn.support.arrays import Complexes

FIRST_SEED = 7000  # The solver was not developed on the seeds from here.
EFFORTS = (1, 10)
SLOTS = 12
LARGE_FAMILIES = [Family(32, 3, 10, 10), Family(100, 3, 10, 10), Family(100, 1, 100, 0)]
LARGE_SLOTS = 3
OVERLOADED_SLOTS = 24
# The best known solution of a slot is also sought from this many random starts.
RESTARTS = 50
OVERLOADED_RESTARTS = 30
START_CLUSTER_SHARE = 0.3  # Such a start of an overloaded slot uses this share of the APs.


class Measurement(NamedTuple):
    """One textbook slot's results. A power is infinite if it does not serve everyone."""

    best_w: float
    bound_w: float
    powers_w: list[float]  # of each effort, and then of relaxation and randomisation
    times_s: list[float]


def timed_solve(
    problem: simstn.SlotProblem, effort: float = 1
) -> tuple[simstn.SlotSolution, float]:
    """Return the native solver's solution, and its processor time."""
    began_s = time.process_time()
    solution = simstn.solve_slot(problem, effort=effort)
    return solution, time.process_time() - began_s


def power_for_all_w(solution: simstn.SlotSolution) -> float:
    """Return a solution's power, or infinity if it leaves anyone out."""
    return solution.power_w if solution.served.all() else math.inf


def random_starts(problem: simstn.SlotProblem, count: int, rng: np.random.Generator) -> Complexes:
    """Return Gaussian weights (count, groups, antennas)."""
    shape = (count, len(problem.group_content), len(problem.antenna_ap), 2)
    return rng.normal(size=shape).view(complex)[..., 0]


def measure(problem: simstn.SlotProblem) -> Measurement:
    """Solve a textbook slot in each way."""
    powers_w = []
    times_s = []
    for effort in EFFORTS:
        solution, time_s = timed_solve(problem, effort)
        powers_w.append(power_for_all_w(solution))
        times_s.append(time_s)
    began_s = time.process_time()
    relaxed = relax(problem)
    times_s.append(time.process_time() - began_s)
    powers_w.append(relaxed.power_w)

    best_w = min(powers_w)
    for start in random_starts(problem, RESTARTS, np.random.default_rng(0)):
        best_w = min(best_w, power_for_all_w(simstn.solve_slot(problem, start=start, effort=0)))
    return Measurement(best_w, relaxed.bound_w, powers_w, times_s)


def method_cell(slots: list[Measurement], method: int) -> str:
    """Return a method's mean and worst cost over the best known, its time, and its failures."""
    ratios = np.array([slot.powers_w[method] / slot.best_w for slot in slots])
    solved = ratios[ratios < math.inf]
    costs = f"{solved.mean():.3f}, {solved.max():.2f}, " if len(solved) else ""
    time_ms = 1000 * gmean([slot.times_s[method] for slot in slots])
    failures = f"; fails on {len(ratios) - len(solved)}" if len(solved) < len(ratios) else ""
    return f"{costs}{time_ms:,.0f} ms{failures}"


def textbook_rows() -> Iterator[list[str]]:
    """Yield a row for each family, over the slots in which some method serves everyone."""
    for family in [*FAMILIES, *LARGE_FAMILIES]:
        count = LARGE_SLOTS if family in LARGE_FAMILIES else SLOTS
        measured = [measure(family.draw(FIRST_SEED + number)) for number in range(count)]
        slots = [slot for slot in measured if slot.best_w < math.inf]
        cells = [method_cell(slots, method) for method in range(len(EFFORTS) + 1)]
        bound_ratio = np.mean([slot.bound_w / slot.best_w for slot in slots])
        yield [str(family), f"{len(slots)} of {count}", *cells, f"{bound_ratio:.3f}"]


def overloaded(seed: int) -> simstn.SlotProblem:
    """Return a slot of the default network with 48 users, more than it can serve."""
    changes: dict[str, Any] = {
        "seed": seed,
        "users.town": 44,
        "content.head_request_share": 0.3,
        "content.zipf_exponent": 0.5,
        "time.slots": 12,
        "control.delivery": "mrt",
        "control.cache": "lfu",
    }
    return simstn.run(simstn.Scenario().updated(changes)).problem(-1)


def restarted(problem: simstn.SlotProblem) -> list[simstn.SlotSolution]:
    """Return the solutions of an overloaded slot from random clusters."""
    rng = np.random.default_rng(0)
    shape = (OVERLOADED_RESTARTS, len(problem.group_content), len(problem.ap_node))
    clusters = rng.random(shape) < START_CLUSTER_SHARE
    starts = random_starts(problem, OVERLOADED_RESTARTS, rng) * clusters[..., problem.antenna_ap]
    return [simstn.solve_slot(problem, start=start, effort=0.5) for start in starts]


def overloaded_rows() -> Iterator[list[str]]:
    """Yield a row for each effort, which compares it with the best known solutions."""
    problems = [overloaded(FIRST_SEED + number) for number in range(OVERLOADED_SLOTS)]
    runs = {effort: [timed_solve(problem, effort) for problem in problems] for effort in EFFORTS}
    best = []
    for number, problem in enumerate(problems):
        candidates = [runs[effort][number][0] for effort in EFFORTS] + restarted(problem)
        best.append(min(candidates, key=lambda solution: solution.rank))
    most_served = np.array([solution.served.sum() for solution in best])
    best_cost = np.array([solution.cost for solution in best])

    for effort in EFFORTS:
        served = np.array([solution.served.sum() for solution, _ in runs[effort]])
        cost = np.array([solution.cost for solution, _ in runs[effort]])
        ratios = (cost / best_cost)[served == most_served]
        yield [
            str(effort),
            f"{served.mean():.1f}",
            f"{(served < most_served).sum()} of {len(problems)}",
            f"{ratios.mean():.3f}, {ratios.max():.2f}",
            f"{gmean([time_s for _, time_s in runs[effort]]):.2f} s",
        ]


if __name__ == "__main__":
    with threadpool_limits(1):
        simstn.solve_slot(FAMILIES[0].draw(0))  # This loads the solver.
        methods = [*(f"Effort {effort}" for effort in EFFORTS), "Relaxation and randomisation"]
        headings = ["Antennas, groups x users, target", "Slots", *methods, "Bound"]
        print_table(headings, textbook_rows())
        headings = ["Effort", "Users served", "Slots with fewer than the best", "Cost", "Time"]
        print_table(headings, overloaded_rows())
