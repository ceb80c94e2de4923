"""How well the solver gives users bands and sets of APs in sync: python -m benchmarks.assignment

The reference is enumeration. Every assignment of users to a band and a set of APs in sync is posed
as a slot of the paper's kind, and solved at effort 0. The best few are solved again at effort 1.
The *gap* is how much more the solver's own answer costs. Each time is given as a multiple of the
time for the same slot with one band and all APs in sync.
"""

import argparse
import itertools
from collections.abc import Callable, Iterator

import numpy as np
from threadpoolctl import threadpool_limits

import simstn
from benchmarks.city import city
from benchmarks.energy import TOLERATED_GAP, cells, compare, stations, timed_solve
from benchmarks.harness import print_table
from benchmarks.heuristics import last_slot

FIRST_SEED = 26_000  # The solver was not developed on the seeds from here.
EFFORTS = (0, 1)
SOLVED_AGAIN = 12  # So many of the best assignments are solved again at effort 1.
CITY_USERS = (120, 240)
DAY_S = 86_400

Form = Callable[[simstn.SlotProblem], simstn.SlotProblem]


def paper_slot(seed: int, town_users: int = 9) -> simstn.SlotProblem:
    """Return a slot of the default network, at a random time of the day."""
    changes = {"seed": seed, "time.start_spread_s": DAY_S, "users.town": town_users}
    return last_slot(simstn.Scenario(), changes)


def by_tier(problem: simstn.SlotProblem) -> simstn.SlotProblem:
    """Put the beams of the satellite, which is node 0, out of sync with the base stations."""
    return problem.updated(ap_sync=(problem.ap_node > 0).astype(int))


def each_alone(problem: simstn.SlotProblem) -> simstn.SlotProblem:
    """Put every AP out of sync with all others."""
    return problem.updated(ap_sync=np.arange(len(problem.ap_node)))


def bandwidth_mhz(problem: simstn.SlotProblem) -> float:
    """Return the width for which the first content's target is Shannon's limit."""
    return float(problem.rate_mbps[0] / np.log2(1 + problem.sinr_target[0]))


def in_subbands(problem: simstn.SlotProblem, count: int = 2) -> simstn.SlotProblem:
    """Cut the band into equal sub-bands."""
    band = simstn.Band(bandwidth_mhz(problem) / count, problem.noise_w / count)
    return problem.updated(bands=[band] * count)


def on_two_carriers(problem: simstn.SlotProblem) -> simstn.SlotProblem:
    """Give the satellite a band of its own, as wide as that of the base stations."""
    tiers = [np.flatnonzero(problem.ap_node == 0), np.flatnonzero(problem.ap_node > 0)]
    bands = [simstn.Band(bandwidth_mhz(problem), problem.noise_w, aps) for aps in tiers]
    return problem.updated(bands=bands)


# A family is a way to draw a slot of the paper's kind, and the form into which that is put.
FAMILIES: dict[str, tuple[Callable[[int], simstn.SlotProblem], Form]] = {
    "Default network, tiers out of sync": (paper_slot, by_tier),
    "Default network, two carriers": (paper_slot, on_two_carriers),
    "Default network with 8 users, 2 sub-bands": (lambda seed: paper_slot(seed, 5), in_subbands),
    "3 stations, unicast, 2 sub-bands": (
        lambda seed: stations(seed, 3, 7, 7, rho=0.0),
        in_subbands,
    ),
    "3 stations, multicast, 2 sub-bands": (
        lambda seed: stations(seed, 3, 8, 4, rho=0.3),
        in_subbands,
    ),
    "2 stations, unicast, 3 sub-bands": (
        lambda seed: stations(seed, 2, 6, 6, rho=0.0, target=0.3),
        lambda problem: in_subbands(problem, 3),
    ),
    "3 stations, each alone": (lambda seed: stations(seed, 3, 6, 3, rho=0.3), each_alone),
    "2 stations, overloaded, 2 sub-bands": (
        lambda seed: stations(seed, 2, 7, 5, rho=0.3, target=1.5),
        in_subbands,
    ),
}

FORMS: dict[str, Form] = {
    "Tiers out of sync": by_tier,
    "Each AP alone": each_alone,
    "Two carriers": on_two_carriers,
    "2 sub-bands": in_subbands,
    "4 sub-bands, each AP alone": lambda problem: each_alone(in_subbands(problem, 4)),
    "16 sub-bands": lambda problem: in_subbands(problem, 16),
}


def assignments(problem: simstn.SlotProblem) -> Iterator[np.ndarray]:
    """Yield every way (users, 2) to give each user a band and a sync number that could serve it."""
    ap_count = len(problem.ap_node)
    sync = np.zeros(ap_count, int) if problem.ap_sync is None else problem.ap_sync
    gain = np.abs(problem.channel) ** 2 @ (problem.antenna_ap[:, None] == np.arange(ap_count))
    amplitude = np.sqrt(gain * problem.ap_power_w)
    choices = []
    for user, content in enumerate(problem.group_content[problem.user_group].tolist()):
        reaching = []
        for band, number in itertools.product(range(problem.band_count), np.unique(sync)):
            aps = _band_aps(problem, band) & (sync == number)
            target = problem.stream_target({content: problem.rate_mbps[content]}, band)
            if (amplitude[user] @ aps) ** 2 >= target * _noise_w(problem, band):
                reaching.append((band, number))
        choices.append(reaching or [(0, sync[0])])

    has_equal_bands = problem.bands is None or len(set(problem.bands)) == 1
    for assignment in itertools.product(*choices):
        bands_in_order = list(dict.fromkeys(band for band, _ in assignment))
        # Of the assignments that differ only in how equal bands are numbered, one is enough.
        if not has_equal_bands or bands_in_order == list(range(len(bands_in_order))):
            yield np.array(assignment)


def solve_assignment(
    problem: simstn.SlotProblem, assignment: np.ndarray, effort: float
) -> simstn.SlotSolution:
    """Solve a slot with fixed resources as one of the paper's kind. Its bands must be equally wide.

    Each stream is a group, and each band has its own copy of every AP's antennas.
    """
    streams, user_stream = np.unique(
        np.column_stack([problem.user_group, assignment]), axis=0, return_inverse=True
    )
    copies = [
        problem.channel * (assignment[:, :1] == band) / np.sqrt(_noise_w(problem, band))
        for band in range(problem.band_count)
    ]
    rates = enumerate(problem.rate_mbps.tolist())
    fixed = problem.updated(
        bands=None,
        ap_sync=None,
        channel=np.hstack(copies),
        noise_w=1.0,
        antenna_ap=np.tile(problem.antenna_ap, problem.band_count),
        user_group=user_stream,
        group_content=problem.group_content[streams[:, 0]],
        sinr_target=[problem.stream_target({content: mbps}) for content, mbps in rates],
    )
    clusters = np.array([_band_aps(problem, band) for band in streams[:, 1]])
    if problem.ap_sync is not None:
        clusters &= streams[:, 2:] == problem.ap_sync
    return simstn.solve_slot(fixed, clusters=clusters, effort=effort)


def best_by_enumeration(problem: simstn.SlotProblem) -> simstn.Score:
    """Return the score of the best assignment of a slot in which every user has a group."""
    ranked = sorted(assignments(problem), key=lambda each: solve_assignment(problem, each, 0).rank)
    solutions = [solve_assignment(problem, each, 1) for each in ranked[:SOLVED_AGAIN]]
    return min(solutions, key=lambda solution: solution.rank)


def _band_aps(problem: simstn.SlotProblem, band: int) -> np.ndarray:
    aps = np.arange(len(problem.ap_node))
    listed = None if problem.bands is None else problem.bands[band].aps
    return np.isin(aps, aps if listed is None else list(listed))


def _noise_w(problem: simstn.SlotProblem, band: int) -> float:
    return problem.noise_w if problem.bands is None else problem.bands[band].noise_w


def enumeration_rows(slots: int) -> Iterator[list[object]]:
    """Yield a row for each family and effort."""
    for name, (draw, form) in FAMILIES.items():
        plain = [draw(seed) for seed in range(FIRST_SEED, FIRST_SEED + slots)]
        problems = [form(problem) for problem in plain]
        references = [best_by_enumeration(problem) for problem in problems]
        for effort in EFFORTS:
            pairs = zip(problems, references, strict=True)
            comparisons = [compare(problem, reference, effort) for problem, reference in pairs]
            plain_s = sum(timed_solve(problem, effort)[1] for problem in plain)
            yield [name, effort, *cells(comparisons, plain_s)]


def time_rows(slots: int) -> Iterator[list[object]]:
    """Yield a row for each form of the default network's slots, at the default effort."""
    plain = [paper_slot(seed) for seed in range(FIRST_SEED, FIRST_SEED + slots)]
    for name, form in FORMS.items():
        # The two solves of a slot follow each other, so the machine's load affects both alike.
        times_s = [[timed_solve(each, 1)[1] for each in (slot, form(slot))] for slot in plain]
        plain_s, form_s = np.mean(times_s, axis=0)
        yield [name, f"{1000 * form_s:.0f} ms", f"x{form_s / plain_s:.1f}"]


def city_rows() -> Iterator[list[object]]:
    """Yield a row for each form, with the users served and the time in each city."""
    cities = [last_slot(city(users), {"seed": FIRST_SEED}) for users in CITY_USERS]
    forms: dict[str, Form] = {"One band, all in sync": lambda problem: problem, **FORMS}
    for name, form in forms.items():
        results = [timed_solve(form(problem), effort=1) for problem in cities]
        yield [name, *(f"{found.served.sum()} in {time_s:.1f} s" for found, time_s in results)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=20, help="in each family of small slots")
    slot_count = parser.parse_args().slots
    with threadpool_limits(1):
        simstn.solve_slot(by_tier(paper_slot(0)))  # This loads or compiles the kernels.
        gap_headings = ["Mean gap", "Worst", f"Above {TOLERATED_GAP:.0%}", "Fewer users", "Time"]
        print_table(["Slots", "Effort", *gap_headings], enumeration_rows(slot_count))
        print_table(["Default network", "Time of a solve", "Ratio"], time_rows(2 * slot_count))
        print_table(["City", *(f"Served of {users}" for users in CITY_USERS)], city_rows())
