"""NOMA and rate splitting, against closed forms, a published example and a general optimiser."""

import math

import numpy as np
import pytest

import simstn
from benchmarks import superposition as reference
from benchmarks.city import city
from benchmarks.heuristics import last_slot
from simstn.toolkit import LinkTable
from tests.support import random_slot, slot

ACCESSES = ("noma", "rate-splitting")
each_access = pytest.mark.parametrize("access", ACCESSES)
# Some random slots get a link table and keep their own targets.
pytestmark = pytest.mark.filterwarnings("ignore:sinr_target is below what the link needs")

MODES = [(0.25, -5.0), (0.5, -2.0), (1.0, 2.0), (1.5, 5.0), (2.0, 7.0), (3.0, 11.0)]


def one_antenna(gains, bits_per_hz):
    return reference.unicast_slot(np.sqrt(gains)[:, None] + 0j, bits_per_hz)


@each_access
@pytest.mark.parametrize("bits_per_hz", [0.2, 1.0, 3.0])
@pytest.mark.parametrize("users", [2, 3, 6])
def test_equal_gains_need_the_power_of_the_sum_rate(access, users, bits_per_hz):
    solution = simstn.solve_slot(one_antenna([2.0] * users, bits_per_hz), access=access)
    assert solution.served.all()
    assert solution.power_w == pytest.approx((2 ** (users * bits_per_hz) - 1) / 2, rel=1e-3)


@each_access
@pytest.mark.parametrize("effort", [0, 1])
@pytest.mark.parametrize("bands", [None, [simstn.Band(10.0, 1.0)]])
def test_unequal_gains_need_the_power_of_superposition_coding(access, effort, bands):
    gains = [3.0, 0.2, 40.0, 1.0, 1.1]
    problem = one_antenna(gains, 1.0).updated(bands=bands)
    solution = simstn.solve_slot(problem, access=access, effort=effort)
    assert simstn.solve_slot(problem).served.sum() == 1
    assert solution.served.all()
    assert solution.power_w == pytest.approx(reference.least_power_on_one_antenna(gains, 1.0))
    assert [len(order) for order in solution.decodes] == [4, 1, 5, 2, 3]


@each_access
def test_a_power_limit_admits_the_strongest_users(access):
    gains = [1.0, 8.0, 2.0, 4.0]
    three_w = reference.least_power_on_one_antenna([8.0, 4.0, 2.0], 1.0)
    problem = one_antenna(gains, 1.0).updated(ap_power_w=[1.05 * three_w])
    solution = simstn.solve_slot(problem, access=access, effort=0.1)
    assert solution.served.tolist() == [False, True, True, True]
    assert solution.power_w == pytest.approx(three_w, rel=1e-3)


@pytest.mark.parametrize(("ninths", "bits_per_hz", "with_w", "without_w"), reference.PUBLISHED)
def test_the_published_example(ninths, bits_per_hz, with_w, without_w):
    problem = reference.published_slot(ninths, bits_per_hz)
    assert simstn.solve_slot(problem).power_w == pytest.approx(without_w, rel=1e-3)
    solution = simstn.solve_slot(problem, access="rate-splitting")
    assert solution.served.all()
    assert solution.power_w == pytest.approx(with_w, rel=2e-3)


def excess_over_the_general_optimiser(seed, users):
    channel = reference.random_channel(seed, users, antennas=2)
    problem = reference.unicast_slot(channel, 2.0)
    noma_w = reference.least_noma_power(channel, 2.0, starts=1)
    split_w = min(noma_w, reference.least_split_power(channel, 2.0, starts=3))
    assert noma_w < math.inf
    solutions = [simstn.solve_slot(problem, access=access) for access in ACCESSES]
    assert all(solution.served.all() for solution in solutions)
    return [solutions[0].power_w / noma_w - 1, solutions[1].power_w / split_w - 1]


@pytest.mark.parametrize("seed", range(4))
def test_two_users_need_no_more_than_a_general_optimiser_finds(seed):
    assert max(excess_over_the_general_optimiser(seed, users=2)) < 0.01


@pytest.mark.slow
def test_three_users_mostly_need_no_more_than_a_general_optimiser_finds():
    excess = np.array([excess_over_the_general_optimiser(seed, users=3) for seed in range(6)])
    assert (np.median(excess, axis=0) < 0.01).all()
    assert (excess.mean(axis=0) < 0.05).all()


@each_access
def test_two_streams_share_the_cached_ap_to_save_backhaul(access):
    # Multicast needs both APs, and so one fetch. Layers from AP 0 need 1 + (1 + 1 / 0.25) W.
    cached = [[True, False]] * 2
    problem = slot([[1, 0], [0.5, 1]], [0, 1], sinr_target=[1, 1], cached=cached, rho=10.0)
    assert simstn.solve_slot(problem).backhaul_mbps == 4
    solution = simstn.solve_slot(problem, access=access)
    assert solution.served.all()
    assert solution.cost == pytest.approx(6.0, rel=1e-3)


@each_access
def test_layers_let_an_ap_be_switched_off(access):
    # The same layers as above save the 20 W of the second AP's circuits.
    problem = slot(
        [[1, 0], [0.5, 1]], [0, 1], sinr_target=[1, 1], ap_circuit_power_w=[20, 20], rho=0.0
    )
    assert simstn.solve_slot(problem).cost > 40
    assert simstn.solve_slot(problem, access=access).cost == pytest.approx(26.0, rel=1e-3)


def test_parts_fit_where_no_node_can_fetch_the_whole():
    problem = slot([[1, 1]], [0], node_backhaul_mbps=[3.0, 3.0])
    assert not simstn.solve_slot(problem, access="noma").served.any()
    solution = simstn.solve_slot(problem, access="rate-splitting")
    assert solution.served.all()
    assert not solution.violations
    assert solution.backhaul_mbps == pytest.approx(4.0)


def test_a_weak_cached_ap_sends_the_part_that_pays():
    # AP 0 has the content, but too little power for the whole. With x bit/s/Hz from it, decoded
    # last, the two layers need the powers below.
    problem = slot(
        [[0.1, 1]], [0], sinr_target=[3.0], cached=[[True, False]], ap_power_w=[250, 100], rho=60.0
    )
    bits = np.linspace(0, math.log2(3.5), 1000)
    cached_w = (2**bits - 1) / 0.01
    fetched_w = (2 ** (2 - bits) - 1) * 2**bits
    least_cost = (cached_w + fetched_w + 60 * 2 * (2 - bits)).min()
    solution = simstn.solve_slot(problem, access="rate-splitting")
    assert solution.served.all()
    assert solution.cost < 1.01 * least_cost < simstn.solve_slot(problem).cost


@each_access
def test_layers_take_the_thresholds_of_a_link_table_and_its_margin(access):
    problem = one_antenna([10.0, 1.0], 0.9).updated(
        bands=[simstn.Band(10.0, 1.0)], link=LinkTable(MODES)
    )
    solution = simstn.solve_slot(problem.with_margin(1.0), access=access)
    threshold = 10 ** (3.0 / 10)
    layers_w = threshold / 10 + threshold * (threshold / 10 + 1)
    assert solution.served.all()
    assert solution.power_w <= layers_w * (1 + 1e-4)
    if access == "noma":
        assert solution.power_w == pytest.approx(layers_w, rel=1e-4)


@each_access
def test_each_band_has_its_own_layers(access):
    # Two bands of 5 MHz carry 10 Mbit/s for four equal users, at best two in each.
    bands = [simstn.Band(5.0, 0.5)] * 2
    problem = one_antenna([1.0] * 4, 1.0).updated(bands=bands)
    solution = simstn.solve_slot(problem, access=access)
    assert solution.served.all()
    assert solution.power_w == pytest.approx(2 * 0.5 * (2**4 - 1), rel=1e-2)


@each_access
def test_a_slot_with_nobody_to_serve(access):
    for problem in (slot(np.zeros((0, 1)), []), slot([[1]], [-1]), slot([[0]], [0])):
        solution = simstn.solve_slot(problem, access=access)
        assert not solution.served.any()
        assert solution.cost == 0


@each_access
def test_a_warm_start_keeps_what_a_longer_search_found(access):
    problem = random_slot(3, users=8, groups=6, aps=3, antennas=1, sinr_target=[2.0] * 6)
    found = simstn.solve_slot(problem, access=access)
    cold = simstn.solve_slot(problem, access=access, effort=0)
    warm = simstn.solve_slot(problem, access=access, effort=0, start=found.beamformers)
    assert found.rank < cold.rank
    assert (-warm.served.sum(), warm.cost) <= (-found.served.sum(), found.cost * 1.001)


def varied_slot(seed):
    """Return a small random slot and its `clusters`, with each option on by chance."""
    rng = np.random.default_rng(seed)
    users = int(rng.integers(2, 8))
    groups = int(rng.integers(1, users + 1))
    aps = int(rng.integers(1, 5))
    nodes = max(aps - 1, 1)
    rate_mbps = rng.choice([2.0, 4.0, 10.0, 20.0], groups)
    changes = {
        "ap_node": np.arange(aps) % nodes,
        "rate_mbps": rate_mbps,
        "sinr_target": 2 ** (rate_mbps / 10) - 1,
        "cached": rng.random((groups, nodes)) < 0.4,
        "ap_power_w": rng.choice([0.0, 2.0, 20.0, math.inf], aps, p=[0.1, 0.3, 0.4, 0.2]),
        "node_power_w": rng.choice([5.0, math.inf], nodes),
        "node_backhaul_mbps": rng.choice([0.0, 12.0, 25.0, math.inf], nodes),
        "rho": rng.choice([0.0, 0.1, 1.0, math.inf]),
    }
    options = [
        {"group_content": rng.integers(0, groups, groups)},
        {"ap_circuit_power_w": rng.uniform(0, 2, aps)},
        {"ap_amplifier_efficiency": rng.uniform(0.2, 1, aps)},
        {"neighbours": ~np.eye(nodes, dtype=bool), "peer_price": rng.choice([0, 0.3])},
        {"ap_sync": rng.integers(0, 2, aps)},
        {"bands": [simstn.Band(10.0, 1.0), simstn.Band(5.0, 0.3, aps=[0])]},
        {"link": LinkTable(MODES, roll_off=0.1), "bandwidth_mhz": 10.0},
    ]
    for option in options:
        if rng.random() < 0.3:
            changes |= option
    problem = random_slot(seed, users, groups, aps, int(rng.integers(1, 3)), **changes)
    clusters = rng.random((groups, aps)) < 0.7 if rng.random() < 0.3 else None
    return problem, clusters


def assert_no_worse_than_multicast(seed):
    problem, clusters = varied_slot(seed)
    last = simstn.solve_slot(problem, effort=0.1, clusters=clusters)
    for access in ACCESSES:
        solution = simstn.solve_slot(problem, access=access, effort=0.1, clusters=clusters)
        rescored = simstn.score(problem, solution.streams, solution.decodes)
        assert not rescored.violations
        assert rescored.rank == solution.rank
        assert rescored.rank <= last.rank
        if clusters is not None:
            assert not (solution.clusters & ~clusters).any()
        if access == "noma":
            for stream in solution.streams:
                parts = list(stream.carries.items())
                assert parts in ([], *([whole] for whole in enumerate(problem.rate_mbps)))
        last = solution


@pytest.mark.parametrize("seed", range(16))
def test_each_access_keeps_the_limits_and_is_no_worse_than_the_one_before(seed):
    assert_no_worse_than_multicast(seed)


@pytest.mark.slow
def test_that_holds_for_many_more_slots():
    for seed in range(16, 200):
        assert_no_worse_than_multicast(seed)


@pytest.mark.slow
def test_a_city_costs_less_with_superposition():
    problem = last_slot(city(120), {"seed": 0})
    solution = simstn.solve_slot(problem, access="rate-splitting")
    assert not solution.violations
    assert solution.rank < simstn.solve_slot(problem).rank
