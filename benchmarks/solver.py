"""The three back ends side by side, on one thread each: python -m benchmarks.solver"""

import argparse
import json
import statistics
import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import simstn
from benchmarks.harness import print_table

GUROBI_LIMIT_S = 60.0
QUICK_GUROBI_S = 10  # A second speed-up leaves out the slots on which Gurobi takes longer.
THOROUGH_EFFORT = 30.0  # This gives a drawn slot its best known cost.
DRAWN_SLOTS = 200
DRAWN_SLOTS_FOR_ALL = 16  # The slow back ends solve only so many of them.
TIMINGS = 5
HIGH_COST_RATIO = 1.05


class Case(NamedTuple):
    """A slot, with its best known cost if that is stored."""

    kind: str
    problem: simstn.SlotProblem
    best_cost: float | None


def stored_cases() -> Iterator[Case]:
    """Yield the slots of the folder `slots/`."""
    for path in sorted((Path(__file__).parent / "slots").glob("*.json")):
        best_cost = json.loads(path.read_text())["reference"]["best_known_cost"]
        prefix = path.stem.partition("-")[0]
        kind = prefix if prefix in ("medium", "large") else "stored"
        yield Case(kind, simstn.SlotProblem.load(path), best_cost)


def drawn_cases(first_seed: int) -> Iterator[Case]:
    """Yield the last slot of short runs, with varied rho, caches and backhaul."""
    for seed in range(first_seed, first_seed + DRAWN_SLOTS):
        rng = np.random.default_rng(seed)
        cache_share = rng.choice([0.0, 0.1, 0.1, 0.3])
        backhaul_factor = rng.choice([1.0, 1.0, 0.4])
        changes = {
            "seed": seed,
            "time.slots": 13,
            "control.rho": rng.choice([0.05, 0.2, 1, 1, 10]),
            "satellite.cache_share": 2 * cache_share,
            "base_stations.cache_share": cache_share,
            "satellite.backhaul_mbps": 40 * backhaul_factor,
            "base_stations.backhaul_mbps": 20 * backhaul_factor,
        }
        yield Case("drawn", simstn.run(simstn.Scenario().updated(changes)).problem(-1), None)


def solve_natively(
    problem: simstn.SlotProblem, effort: float = 1.0
) -> tuple[simstn.SlotSolution, float]:
    """Return the solution, and the median of several timings of the whole call."""
    times_s = []
    for _ in range(TIMINGS):
        began_s = time.perf_counter()
        solution = simstn.solve_slot(problem, effort=effort)
        times_s.append(time.perf_counter() - began_s)
    return solution, statistics.median(times_s)


def solve_with_others(problem: simstn.SlotProblem) -> dict[str, simstn.SlotSolution]:
    """Return the other back ends' solutions, but for one that its licence does not allow."""
    solutions = {}
    for method in ("gurobi", "cvxpy"):
        try:
            with warnings.catch_warnings(action="ignore", category=simstn.SimstnWarning):
                solutions[method] = simstn.solve_slot(problem, method, time_limit_s=GUROBI_LIMIT_S)
        except simstn.SolverError as error:
            if "size limit of" not in str(error):
                raise
    return solutions


def compare(case: Case, with_others: bool) -> dict[str, object]:
    """Return one slot's row of measurements.

    For each back end, the column of its name holds its cost over the best known. Three more hold
    its time, whether it served as many users as the best known, and whether it was cut short.
    """
    native, native_s = solve_natively(case.problem)
    solutions = {"native": native} | (solve_with_others(case.problem) if with_others else {})
    best_cost = case.best_cost
    most_served = len(case.problem.user_group)
    if best_cost is None:
        thorough = simstn.solve_slot(case.problem, effort=THOROUGH_EFFORT)
        best = min([*solutions.values(), thorough], key=lambda solution: solution.rank)
        best_cost = best.cost
        most_served = int(best.served.sum())

    row: dict[str, object] = {"kind": case.kind}
    for method, solution in solutions.items():
        row[method] = solution.cost / best_cost
        row[f"{method}_s"] = native_s if method == "native" else solution.solver_s
        row[f"{method}_all"] = solution.served.sum() >= most_served
        row[f"{method}_cut"] = solution.hit_time_limit
    print(".", end="", file=sys.stderr, flush=True)
    return row


def quality_rows(measured: pd.DataFrame) -> Iterator[list[object]]:
    """Yield a row for each kind of slot and each back end that solved some of them."""
    for kind, slots in measured.groupby("kind", sort=False):
        for method in ("native", "gurobi", "cvxpy"):
            if method not in slots or slots[method].isna().all():
                continue
            solved = slots.dropna(subset=method)
            all_served = solved[solved[f"{method}_all"].astype(bool)]
            # A search that the time limit cut short says nothing of the method's quality.
            ratios = all_served[~all_served[f"{method}_cut"].astype(bool)][method]
            costs = [f"{ratios.mean():.4f}", f"{ratios.max():.4f}"]
            time_ms = 1000 * gmean(solved[f"{method}_s"])
            yield [kind, method, len(solved), len(all_served), *costs, f"{time_ms:,.1f} ms"]


def gurobi_rows(measured: pd.DataFrame) -> Iterator[list[object]]:
    """Yield a row for each kind of slot, which compares the native solver with Gurobi."""
    for kind, slots in measured.dropna(subset="gurobi").groupby("kind", sort=False):
        finished = slots[~slots["gurobi_cut"].astype(bool)]
        comparable = finished[finished["gurobi_all"] == finished["native_all"]]
        cost_ratio = (comparable["native"] / comparable["gurobi"]).mean()
        speed_up = slots["gurobi_s"] / slots["native_s"]
        is_quick = slots["gurobi_s"] < QUICK_GUROBI_S
        speed_ups = [f"{gmean(speed_up):,.0f}", f"{gmean(speed_up[is_quick]):,.0f}"]
        yield [kind, len(slots), f"{cost_ratio:.3f}", *speed_ups, len(slots) - len(finished)]


def effort_rows(cases: list[Case]) -> Iterator[list[object]]:
    """Yield a row for each effort, over the stored slots of the default size."""
    for effort in (0, 0.25, 1, 4):
        ratios = []
        times_s = []
        for case in cases:
            if case.kind == "stored" and case.best_cost is not None:
                solution, time_s = solve_natively(case.problem, effort)
                ratios.append(solution.cost / case.best_cost)
                times_s.append(time_s)
        time_ms = 1000 * gmean(times_s)
        yield [effort, f"{np.mean(ratios):.4f}", f"{max(ratios):.4f}", f"{time_ms:.1f} ms"]


def main() -> None:
    """Measure all slots, and print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--native-only", action="store_true", help="takes one minute, not fifteen")
    parser.add_argument("--first-seed", type=int, default=5000, help="of the drawn slots")
    arguments = parser.parse_args()
    stored = list(stored_cases())
    cases = [*stored, *drawn_cases(arguments.first_seed)]
    with_others = [case.kind == "stored" for case in stored]
    with_others += [number < DRAWN_SLOTS_FOR_ALL for number in range(DRAWN_SLOTS)]
    if arguments.native_only:
        with_others = [False] * len(cases)

    with ProcessPoolExecutor(2, initializer=threadpool_limits, initargs=(1,)) as pool:
        measured = pd.DataFrame(pool.map(compare, cases, with_others))
    costs = ["Mean cost", "Worst cost", "Time"]
    print_table(["Slots", "Back end", "Solved", "With all served", *costs], quality_rows(measured))
    if "gurobi" in measured:
        speed_ups = ["Speed-up", f"Speed-up, under {QUICK_GUROBI_S} s"]
        headings = ["Slots", "Count", "Cost over Gurobi's", *speed_ups, "Cut short"]
        print_table(headings, gurobi_rows(measured))
    with threadpool_limits(1):
        print_table(["Effort", *costs], effort_rows(stored))

    times_s = measured.groupby("kind")["native_s"]
    ratio = times_s.max()["large"] / times_s.agg(gmean)["stored"]
    print(f"\nThe slower large slot takes as long as {ratio:.0f} of the paper's size.")
    drawn_ratios = measured[measured["kind"] == "drawn"]["native"]
    print(f"{(drawn_ratios > HIGH_COST_RATIO).sum()} drawn slots are over {HIGH_COST_RATIO}.")


if __name__ == "__main__":
    main()
