"""How well the solver chooses which APs to switch off: python -m benchmarks.energy

A small slot is solved once for each set of APs that could be on, without circuit power. The circuit
power of the APs that send is then added. The best of these solutions is the reference, and the
*gap* is how much more the solver's own answer costs. A city has too many sets for that, so its
answer is compared with the solution in which no AP is switched off on purpose.
"""

import argparse
import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import simstn
from benchmarks.city import city
from benchmarks.harness import print_table
from benchmarks.heuristics import last_slot, small_overloaded

FIRST_SEED = 11_000  # The solver was not developed on the seeds from here.
EFFORTS = (0, 1)
TOLERATED_GAP = 0.02

# The circuit power of a typical AP, as a multiple of the slot's cost for each AP without circuits.
# The slots of a family take these in turn.
CIRCUIT_LEVELS = (0.01, 0.1, 0.3, 1, 3, 10, 100)
CIRCUIT_SPREAD = 3  # An AP's circuit power is up to this many times higher or lower than that.
EFFICIENCY_RANGE = (0.1, 0.6)
PATH_LOSS_EXPONENT = 3.5
LEAST_DISTANCE = 0.1  # as a share of the side of the square in which stations and users lie

CITY_USERS = (120, 400)
CITY_CIRCUIT_LEVELS = (0.3, 3)


class Comparison(NamedTuple):
    """One answer, beside the reference."""

    gap: float
    lost_users: int  # how many fewer users it serves than the reference
    time_s: float


def stations(
    seed: int, aps: int, users: int, groups: int, rho: float, target: float = 0.5
) -> simstn.SlotProblem:
    """Return a slot of base stations with one to four antennas, at random places in a square."""
    rng = np.random.default_rng([seed, aps, users])
    antenna_ap = np.arange(aps).repeat(rng.integers(1, 4, aps, endpoint=True))
    distance = np.linalg.norm(rng.random((users, 1, 2)) - rng.random((aps, 2)), axis=2)
    gain = np.maximum(distance, LEAST_DISTANCE) ** -PATH_LOSS_EXPONENT
    fading = rng.normal(0, 0.5**0.5, (users, len(antenna_ap), 2)).view(complex)[..., 0]
    return simstn.SlotProblem(
        channel=fading * np.sqrt(gain)[:, antenna_ap],
        noise_w=10.0,
        antenna_ap=antenna_ap,
        ap_node=np.arange(aps),
        user_group=np.arange(users) % groups,
        group_content=np.arange(groups),
        sinr_target=np.full(groups, target),
        rate_mbps=np.ones(groups),
        cached=rng.random((groups, aps)) < 0.4,
        ap_power_w=np.full(aps, 10.0),
        node_power_w=np.full(aps, 10.0),
        node_backhaul_mbps=np.full(aps, 3.0),
        rho=rho,
    )


FAMILIES: dict[str, Callable[[int], simstn.SlotProblem]] = {
    "Default network": lambda seed: last_slot(simstn.Scenario(), {"seed": seed}),
    "Default network, little backhaul": small_overloaded,
    "6 stations, multicast, rho = 0": lambda seed: stations(seed, 6, 10, 3, rho=0.0),
    "6 stations, multicast, rho = 3": lambda seed: stations(seed, 6, 10, 4, rho=3.0),
    "6 stations, unicast, 5 dB": lambda seed: stations(seed, 6, 5, 5, rho=0.3, target=3.0),
    "5 stations, overloaded": lambda seed: stations(seed, 5, 12, 6, rho=0.3, target=3.0),
    "8 stations, multicast, rho = 0.3": lambda seed: stations(seed, 8, 12, 4, rho=0.3),
}


def with_energy(problem: simstn.SlotProblem, level: float, seed: int) -> simstn.SlotProblem:
    """Give each AP a random efficiency, and a random circuit power around this level."""
    rng = np.random.default_rng(seed)
    ap_count = len(problem.ap_node)
    problem = problem.updated(ap_amplifier_efficiency=rng.uniform(*EFFICIENCY_RANGE, ap_count))
    typical_w = level * simstn.solve_slot(problem, effort=0).cost / ap_count
    spread = CIRCUIT_SPREAD ** rng.uniform(-1, 1, ap_count)
    return problem.updated(ap_circuit_power_w=typical_w * spread)


def best_by_enumeration(problem: simstn.SlotProblem) -> simstn.Score:
    """Solve the slot on each set of APs, without circuit power, and return the best score."""
    without_circuits = problem.updated(ap_circuit_power_w=None)
    scores = []
    for is_on in itertools.product([False, True], repeat=len(problem.ap_node)):
        clusters = np.tile(is_on, (len(problem.group_content), 1))
        weights = simstn.solve_slot(without_circuits, clusters=clusters).beamformers
        scores.append(simstn.score(problem, weights))
    return min(scores, key=lambda score: score.rank)


def timed_solve(problem: simstn.SlotProblem, effort: float) -> tuple[simstn.SlotSolution, float]:
    """Return the native solver's solution, and its processor time."""
    began_s = time.process_time()
    solution = simstn.solve_slot(problem, effort=effort)
    return solution, time.process_time() - began_s


def compare(problem: simstn.SlotProblem, reference: simstn.Score, effort: float) -> Comparison:
    """Solve a slot. An answer that beats the reference has no gap, and so hides no other's gap."""
    solution, time_s = timed_solve(problem, effort)
    lost_users = int(reference.served.sum() - solution.served.sum())
    gap = max(solution.cost / reference.cost - 1, 0.0) if lost_users == 0 else math.nan
    return Comparison(gap, lost_users, time_s)


def cells(comparisons: list[Comparison], plain_s: float) -> list[str]:
    """Return the cells for one family and effort. `plain_s` is the time without circuits."""
    gaps, lost_users, times_s = np.transpose(comparisons)
    return [
        f"{np.nanmean(gaps):.2%}",
        f"{np.nanmax(gaps):.1%}",
        f"{(gaps > TOLERATED_GAP).sum()} of {len(gaps)}",
        f"{(lost_users > 0).sum()}",
        f"x{times_s.sum() / plain_s:.1f}",
    ]


def enumeration_rows(slots: int) -> Iterator[list[object]]:
    """Yield a row for each family and effort, and then for all families together."""
    all_comparisons: dict[float, list[Comparison]] = {effort: [] for effort in EFFORTS}
    all_plain_s = dict.fromkeys(EFFORTS, 0.0)
    for name, draw in FAMILIES.items():
        seeds = range(FIRST_SEED, FIRST_SEED + slots)
        levels = itertools.cycle(CIRCUIT_LEVELS)
        problems = [with_energy(draw(seed), next(levels), seed) for seed in seeds]
        references = [best_by_enumeration(problem) for problem in problems]
        plain = [problem.updated(ap_circuit_power_w=None) for problem in problems]
        for effort in EFFORTS:
            pairs = zip(problems, references, strict=True)
            comparisons = [compare(problem, reference, effort) for problem, reference in pairs]
            plain_s = sum(timed_solve(problem, effort)[1] for problem in plain)
            all_comparisons[effort] += comparisons
            all_plain_s[effort] += plain_s
            yield [name, effort, *cells(comparisons, plain_s)]
    for effort in EFFORTS:
        yield ["All", effort, *cells(all_comparisons[effort], all_plain_s[effort])]


def city_rows() -> Iterator[list[object]]:
    """Yield a row for each city and level of circuit power, at the default effort."""
    for users, level in itertools.product(CITY_USERS, CITY_CIRCUIT_LEVELS):
        problem = with_energy(last_slot(city(users), {"seed": FIRST_SEED}), level, FIRST_SEED)
        plain, plain_s = timed_solve(problem.updated(ap_circuit_power_w=None), effort=1)
        solution, time_s = timed_solve(problem, effort=1)
        yield [
            users,
            f"{level:g}",
            f"{solution.clusters.any(axis=0).sum()} of {len(problem.ap_node)}",
            f"{1 - solution.cost / simstn.score(problem, plain.beamformers).cost:.1%}",
            f"{solution.served.sum() - plain.served.sum():+d}",
            f"{time_s:.1f} s, x{time_s / plain_s:.1f}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=21, help="in each family of small slots")
    slot_count = parser.parse_args().slots
    with threadpool_limits(1):
        gap_headings = ["Mean gap", "Worst", f"Above {TOLERATED_GAP:.0%}", "Fewer users", "Time"]
        print_table(["Slots", "Effort", *gap_headings], enumeration_rows(slot_count))
        city_headings = ["Users", "Circuit power", "APs on", "Cost saved", "Users served", "Time"]
        print_table(city_headings, city_rows())
