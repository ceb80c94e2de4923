"""Measure NOMA and rate splitting: python -m benchmarks.superposition

This prints the tables of docs/explanation/superposition.md. It compares the solver with closed
forms, with a published example and with a general optimiser. It then measures what superposition
gains over multicast, and how long it takes. Times are processor times.
"""

import argparse
import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

import simstn
from benchmarks.city import city
from benchmarks.harness import print_table
from benchmarks.heuristics import FIRST_SEED, last_slot
from simstn.support.arrays import Complexes, Floats

ACCESSES = ("multicast", "noma", "rate-splitting")
BANDWIDTH_MHZ = 10.0
# The usual two-user example of rate splitting: the angle in ninths of pi, each user's bit/s/Hz,
# and the least power with rate splitting and without.
PUBLISHED = (
    (1, 5.843, 99.98, 193.40),
    (2, 6.7655, 100.00, 111.33),
    (3, 7.355, 100.01, 100.01),
    (4, 7.6255, 100.00, 100.00),
)
RATES_MBPS = (4, 8, 12, 20)
CACHED_SHARES = {"small": 0.1, "large": 0.5}  # the chance that a node has cached a content
HIGH_EFFORT = 5
_UNLIMITED_W = 1e12
_FEASIBILITY_TOLERANCE = 1e-6  # of the general optimiser, in bit/s/Hz


def unicast_slot(channel: Complexes, bits_per_hz: float) -> simstn.SlotProblem:
    """Return a slot with one AP and unit noise, in which each user wants its own cached content."""
    users, antennas = channel.shape
    return simstn.SlotProblem(
        channel=channel,
        noise_w=1.0,
        antenna_ap=np.zeros(antennas, dtype=int),
        ap_node=np.array([0]),
        user_group=np.arange(users),
        group_content=np.arange(users),
        sinr_target=np.full(users, 2**bits_per_hz - 1),
        rate_mbps=np.full(users, bits_per_hz * BANDWIDTH_MHZ),
        cached=np.ones((users, 1), dtype=bool),
        ap_power_w=np.array([_UNLIMITED_W]),
        node_power_w=np.array([_UNLIMITED_W]),
        node_backhaul_mbps=np.array([0.0]),
        rho=0.0,
    )


def least_power_on_one_antenna(gains: Sequence[float], bits_per_hz: float) -> float:
    """Return the power of superposition coding, which no scheme can beat."""
    power_w = 0.0
    for gain in sorted(gains, reverse=True):
        power_w += (2**bits_per_hz - 1) * (power_w + 1 / gain)
    return power_w


def published_slot(ninths: int, bits_per_hz: float) -> simstn.SlotProblem:
    """Return the two-user example for one angle."""
    turning = np.exp(1j * np.arange(4) * ninths * math.pi / 9)
    return unicast_slot(np.array([np.ones(4), turning]), bits_per_hz)


def random_channel(seed: int, users: int, antennas: int) -> Complexes:
    """Return Rayleigh channels whose mean gains differ by up to 10 dB."""
    rng = np.random.default_rng(seed)
    fading = rng.normal(size=(users, antennas)) + 1j * rng.normal(size=(users, antennas))
    return np.asarray(fading * 10 ** rng.uniform(0, 0.5, (users, 1)), dtype=complex)


def least_noma_power(channel: Complexes, bits_per_hz: float, starts: int) -> float:
    """Return the least power over all decoding orders and all choices of who decodes what."""
    users = len(channel)
    plans = set()
    for order in itertools.permutations(range(users)):
        pairs = list(itertools.combinations(order, 2))
        for is_chosen in itertools.product((False, True), repeat=len(pairs)):
            chosen = list(itertools.compress(pairs, is_chosen))
            earlier = [[stream for stream, user in chosen if user == own] for own in range(users)]
            plans.add(tuple((*earlier[user], user) for user in range(users)))

    def rates(unknowns: Floats) -> Floats:
        return np.full(users, bits_per_hz)

    return min(_optimise(channel, plan, rates, [], starts) for plan in sorted(plans))


def least_split_power(channel: Complexes, bits_per_hz: float, starts: int) -> float:
    """Return the least power with a private stream for each user, and one that all decode."""
    users = len(channel)

    def rates(common_bits: Floats) -> Floats:
        return np.append(bits_per_hz - common_bits, common_bits.sum())

    decodes = [(users, user) for user in range(users)]
    return _optimise(channel, decodes, rates, [(0, bits_per_hz)] * users, starts)


def _optimise(
    channel: Complexes,
    decodes: Sequence[Sequence[int]],
    rates: Callable[[Floats], Floats],
    split_bounds: list[tuple[float, float]],
    starts: int,
) -> float:
    """Minimise the power over the weights and the split, by SLSQP from random starts.

    `rates` turns the split into the bit/s/Hz of each stream. This shares no code with the solver.
    """
    shape = (1 + max(map(max, decodes)), channel.shape[1], 2)
    size = math.prod(shape)

    def power_w(unknowns: Floats) -> float:
        return float(unknowns[:size] @ unknowns[:size])

    def spare_bits(unknowns: Floats) -> list[float]:
        weights = unknowns[:size].reshape(shape) @ [1, 1j]
        received = (np.abs(channel.conj() @ weights.T) ** 2).tolist()
        stream_bits = rates(unknowns[size:])
        spare = []
        for heard, order in zip(received, decodes, strict=True):
            for stream in order:
                signal = heard[stream]
                heard[stream] = 0.0
                spare.append(math.log2(1 + signal / (1 + sum(heard))) - stream_bits[stream])
        return spare

    rng = np.random.default_rng(0)
    least_w = math.inf
    for _ in range(starts):
        split = [rng.uniform(*bounds) for bounds in split_bounds]
        result = minimize(
            power_w,
            np.append(rng.normal(size=size), split),
            method="SLSQP",
            bounds=[(-math.inf, math.inf)] * size + split_bounds,
            constraints=NonlinearConstraint(spare_bits, 0, math.inf),
        )
        if min(spare_bits(result.x)) > -_FEASIBILITY_TOLERANCE:
            least_w = min(least_w, result.fun)
    return least_w


def _excess(problem: simstn.SlotProblem, access: str, least_w: float) -> float:
    """Return by what share the solver's power exceeds a reference, or inf if it loses a user."""
    solution = simstn.solve_slot(problem, access=access)
    return solution.power_w / least_w - 1 if solution.served.all() else math.inf


def closed_form_rows() -> Iterator[list[str]]:
    """Yield the largest error on one antenna, for 2 to 8 users and four rates."""
    rng = np.random.default_rng(FIRST_SEED)
    for name, spread_db in {"Equal": 0, "Within 3 dB": 3, "Within 30 dB": 30}.items():
        errors = []
        for users, bits_per_hz in itertools.product(range(2, 9), (0.1, 0.4, 1, 2)):
            gains = 10 ** (rng.uniform(0, spread_db, users) / 10)
            problem = unicast_slot(np.sqrt(gains)[:, None] + 0j, bits_per_hz)
            least_w = least_power_on_one_antenna(gains.tolist(), bits_per_hz)
            errors.append([abs(_excess(problem, access, least_w)) for access in ACCESSES[1:]])
        yield [name, *(f"{error:.2%}" for error in np.max(errors, axis=0))]


def published_rows() -> Iterator[list[str]]:
    """Yield the powers of the published example."""
    for ninths, bits_per_hz, with_w, without_w in PUBLISHED:
        problem = published_slot(ninths, bits_per_hz)
        powers_w = [simstn.solve_slot(problem, access=access).power_w for access in ACCESSES]
        yield [f"{ninths} pi / 9", *(f"{watts:.2f}" for watts in (without_w, with_w, *powers_w))]


def optimiser_rows(seeds: int) -> Iterator[list[str]]:
    """Yield the mean and the highest excess power over a general optimiser."""
    for users, antennas, bits_per_hz in ((2, 2, 2.0), (3, 2, 1.0), (3, 2, 2.0), (3, 3, 2.0)):
        excess = []
        for seed in range(FIRST_SEED, FIRST_SEED + seeds):
            channel = random_channel(seed, users, antennas)
            problem = unicast_slot(channel, bits_per_hz)
            noma_w = least_noma_power(channel, bits_per_hz, starts=1)
            split_w = min(noma_w, least_split_power(channel, bits_per_hz, starts=6))
            excess.append(
                [_excess(problem, "noma", noma_w), _excess(problem, "rate-splitting", split_w)]
            )
        cells = [f"{np.mean(own):+.1%}, {max(own):+.1%}" for own in np.transpose(excess)]
        yield [f"{users} users, {antennas} antennas, {bits_per_hz:g} bit/s/Hz", *cells]


def paper_slot(seed: int) -> simstn.SlotProblem:
    """Return a slot of the default scenario, at a random time of day."""
    changes = {"seed": seed, "time.slots": 2, "time.start_spread_s": 86400}
    return simstn.run(simstn.Scenario().updated(changes)).problem(1)


def gain_rows(slots: list[simstn.SlotProblem]) -> Iterator[list[str]]:
    """Yield the users served, and the saving on the slots where multicast serves as many."""
    for (caches, share), rate_mbps in itertools.product(CACHED_SHARES.items(), RATES_MBPS):
        rng = np.random.default_rng(FIRST_SEED)
        served = []
        cost = []
        for slot in slots:
            problem = slot.updated(
                rate_mbps=np.full(len(slot.rate_mbps), rate_mbps),
                sinr_target=np.full(len(slot.rate_mbps), 2 ** (rate_mbps / BANDWIDTH_MHZ) - 1),
                cached=rng.random(slot.cached.shape) < share,
            )
            solutions = [simstn.solve_slot(problem, access=access) for access in ACCESSES]
            solutions.append(simstn.solve_slot(problem, effort=HIGH_EFFORT))
            served.append([solution.served.sum() for solution in solutions])
            cost.append([solution.cost for solution in solutions])
        cells = _gain_cells(np.array(served), np.array(cost))
        yield [caches, str(rate_mbps), *cells]


def _gain_cells(served: Floats, cost: Floats) -> list[str]:
    """Compare each column of two arrays (slots, schemes) with the first."""
    cells = [f"{served[:, 0].mean():.2f}"]
    for scheme in range(1, served.shape[1]):
        is_level = served[:, scheme] == served[:, 0]
        saving = 1 - cost[is_level, scheme] / cost[is_level, 0]
        saving_text = f", {saving.mean():.0%}" if is_level.any() else ""
        cells.append(f"{served[:, scheme].mean():.2f}{saving_text}")
    return cells


def time_rows(families: dict[str, list[simstn.SlotProblem]]) -> Iterator[list[str]]:
    """Yield multicast's time, and for the others the factor on it and the saving."""
    for name, slots in families.items():
        measured = np.array([[_timed(slot, access) for access in ACCESSES] for slot in slots])
        times_s = measured[:, :, 0]
        cost = measured[:, :, 1]
        cells = [name, str(len(slots)), f"{1e3 * times_s[:, 0].mean():.1f} ms"]
        for scheme in (1, 2):
            factor = times_s[:, scheme] / times_s[:, 0]
            cells.append(f"{factor.mean():.1f}, {factor.max():.1f}")
            cells.append(f"{np.mean(1 - cost[:, scheme] / cost[:, 0]):.1%}")
        yield cells


def _timed(problem: simstn.SlotProblem, access: str) -> tuple[float, float]:
    """Return the shorter time of two solves, and the cost."""
    times_s = []
    for _ in range(2):
        began_s = time.process_time()
        solution = simstn.solve_slot(problem, access=access)
        times_s.append(time.process_time() - began_s)
    return min(times_s), solution.cost


def main() -> None:
    """Print all tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=60, help="for the paper's slots; 12 or more")
    seeds = parser.parse_args().seeds

    print_table(["Gains", "NOMA", "Rate splitting"], closed_form_rows())
    published = ["Angle", "Published, without", "Published, with"]
    print_table([*published, "Multicast", "NOMA", "Rate splitting"], published_rows())
    print_table(["Slots", "NOMA", "Rate splitting"], optimiser_rows(seeds // 6))

    slots = [paper_slot(FIRST_SEED + number) for number in range(seeds)]
    families = {"The paper's": slots}
    for users in (120, 400):
        changes = [{"seed": FIRST_SEED + number} for number in range(2)]
        families[f"A city of {users} users"] = [last_slot(city(users), own) for own in changes]
    headings = ["Network", "Slots", "Multicast", "NOMA", "Saving", "Rate splitting", "Saving"]
    print_table(headings, time_rows(families))

    schemes = ["Multicast", "NOMA", "Rate splitting", f"Multicast at effort {HIGH_EFFORT}"]
    print_table(["Caches", "Mbit/s", *schemes], gain_rows(slots[: seeds // 6]))


if __name__ == "__main__":
    main()
