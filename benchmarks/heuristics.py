"""What each heuristic of the native solver is worth: python -m benchmarks.heuristics

It solves several families of slots at the default effort, first as the solver is, and then with one
heuristic at a time switched off. A cell gives three figures, all relative to the whole solver: the
mean change in cost on the slots where equally many users are served, the change in the number of
users served if there is any, and the factor on the time.
"""

import argparse
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import simstn
from benchmarks.city import city
from benchmarks.hard import overloaded
from benchmarks.harness import print_table
from benchmarks.textbook import FAMILIES
from simstn.optim.slot.tuning import DEFAULT_TUNING

ROOT = Path(__file__).parent.parent
FIRST_SEED = 9000  # The solver was not developed on the seeds from here.
NEVER = 10**9  # a threshold that no slot reaches

# The values of `Tuning` that switch each heuristic off.
SWITCHES: dict[str, dict[str, Any]] = {
    "Perturbations": {"perturbations": 0},
    "Those that drop an AP": {"drop_ap_share": 0.0},
    "More of them if crowded": {"crowded_node_share": 1.0},
    "Accepting worse optima": {"acceptance_factor": 1.0},
    "Allowing for the reaction": {
        name: getattr(DEFAULT_TUNING, name)._replace(anticipates_reaction=False)
        for name in ("full_descent", "admission_descent", "short_descent")
    },
    "Rough estimates": {"rough_estimate_factor": np.inf, "worst_swap": np.inf},
    "Paired moves": {"pairs_moves": False},
    "The quick descent": {"quick_descent": DEFAULT_TUNING.full_descent},
    "Skipping groups in a sweep": {"skip_share": 0.0},
    "Raising rho in steps": {"first_stream_share": np.inf, "quick_first_stream_share": np.inf},
    "Raising the worth in steps": {"least_worth_factor": NEVER},
    "Exchanges": {"exchanges": 0},
    "Those that restart": {"exchanges_per_restart": NEVER},
    "Admission by phases": {"phase_admission_candidates": 0},
    "Annealing": {"annealing_min_users": NEVER},
    "The joint solve": {"joint_max_size": 0},
    "Tiles": {"tile_max_users": NEVER},
}


class Result(NamedTuple):
    """What the solver achieved on each slot of a family."""

    served: np.ndarray
    cost: np.ndarray
    time_s: float  # the processor time for all of them


def last_slot(scenario: simstn.Scenario, changes: dict[str, Any]) -> simstn.SlotProblem:
    """Return a slot from a run with simple policies, after its caches have been filled."""
    simple = {"time.slots": 3, "time.cache_period_slots": 1, "time.warmup_slots": 0}
    trace = simstn.run(scenario.updated(simple | changes), delivery="mrt", cache="pac")
    return trace.problem(-1)


def small_overloaded(seed: int) -> simstn.SlotProblem:
    """Return a slot of the default size in which a base station can fetch only one stream."""
    changes = {"seed": seed, "base_stations.backhaul_mbps": 6, "content.items": 50}
    return last_slot(simstn.Scenario(), changes)


def families(count: int) -> dict[str, list[simstn.SlotProblem]]:
    """Return the slots of each family. The drawn families have about `count` seeds."""
    seeds = range(FIRST_SEED, FIRST_SEED + count)
    many_seeds = range(FIRST_SEED, FIRST_SEED + 3 * count)
    stored = sorted((ROOT / "benchmarks" / "slots").glob("*.json"))
    large = [path for path in stored if path.name.startswith(("medium", "large"))]
    busy = {"users.town": 33, "content.items": 50}
    full = {"users.town": 117}
    two_tiles = {"users.town": 196, "base_stations.count": 28, "users.town_radius_km": 2.2}
    dense_city = simstn.Scenario.load(ROOT / "models" / "dense_city.toml")
    return {
        "Default size": [simstn.SlotProblem.load(path) for path in stored if path not in large],
        "40 and 120 users": [simstn.SlotProblem.load(path) for path in large],
        "Textbook": [family.draw(seed) for family in FAMILIES for seed in seeds],
        "Many contents": [last_slot(simstn.Scenario(), busy | {"seed": seed}) for seed in seeds],
        "Overloaded": [overloaded(seed) for seed in many_seeds],
        "Far overloaded": [last_slot(simstn.Scenario(), full | {"seed": seed}) for seed in seeds],
        "Small and overloaded": [small_overloaded(seed) for seed in many_seeds],
        "High rho": [last_slot(city(60), {"seed": seed}).updated(rho=100) for seed in seeds],
        "Tiled": [last_slot(dense_city, two_tiles | {"seed": seed}) for seed in seeds[::3]],
    }


def solve_all(changes: dict[str, Any], slots: dict[str, list[simstn.SlotProblem]]) -> list[Result]:
    """Return the result on each family, with some tuning constants changed."""
    tuning = DEFAULT_TUNING.updated(**changes)
    results = []
    with mock.patch("simstn.optim.slot.native.solver.DEFAULT_TUNING", tuning):
        simstn.solve_slot(FAMILIES[0].draw(0), effort=0)  # This loads the solver.
        for problems in slots.values():
            began_s = time.process_time()
            solutions = [simstn.solve_slot(problem) for problem in problems]
            time_s = time.process_time() - began_s
            served = np.array([solution.served.sum() for solution in solutions])
            cost = np.array([solution.cost for solution in solutions])
            results.append(Result(served, cost, time_s))
    return results


def cell(whole: Result, without: Result) -> str:
    """Return how a family's result changes when a heuristic is switched off."""
    comparable = (without.served == whole.served) & (whole.cost > 0)
    parts = []
    if comparable.any():
        rise = np.mean(without.cost[comparable] / whole.cost[comparable]) - 1
        parts.append(f"{rise:+z.1%}")
    users = int(without.served.sum() - whole.served.sum())
    if users:
        parts.append(f"{users:+} served")
    parts.append(f"x{without.time_s / whole.time_s:.1f}")
    return ", ".join(parts)


def rows(slots: dict[str, list[simstn.SlotProblem]]) -> Iterator[list[str]]:
    """Yield a row for the whole solver, and then one for each heuristic."""
    cases = [{}, *SWITCHES.values()]
    with ProcessPoolExecutor(2, initializer=threadpool_limits, initargs=(1,)) as pool:
        results = pool.map(solve_all, cases, [slots] * len(cases))
        whole = next(results)
        yield ["Nothing", *(f"{len(one.cost)} slots, {one.time_s:.1f} s" for one in whole)]
        for name, without in zip(SWITCHES, results, strict=True):
            yield [name, *map(cell, whole, without)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6, help="for each drawn family")
    all_slots = families(parser.parse_args().seeds)
    print_table(["Switched off", *all_slots], rows(all_slots))
