"""Slots with several bands, or with APs that are not in sync: the solver and the other tools."""

import math

import numpy as np
import pytest

import simstn
from benchmarks import assignment as benchmark
from benchmarks.city import city
from benchmarks.heuristics import last_slot
from simstn import toolkit
from simstn.world.group_weights import group_weights
from simstn.world.streams import stream_set
from tests.support import random_slot, slot

# Some random slots get a link table and keep their own targets.
pytestmark = pytest.mark.filterwarnings("ignore:sinr_target is below what the link needs")

HALF = simstn.Band(bandwidth_mhz=4.0, noise_w=1.0)  # A content of 4 Mbit/s needs an SINR of 1.


def assert_honest(problem, streams, decodes, served, clusters=None):
    """Check multicast streams with plain loops that share no code with the scoring."""
    slack = 1 + 1e-6
    ap_w = np.zeros(len(problem.ap_node))
    fetched = set()
    for stream in streams:
        aps = set(problem.antenna_ap[stream.weights != 0].tolist())
        ap_w += np.bincount(problem.antenna_ap, abs(stream.weights) ** 2, len(ap_w))
        fetched |= {(content, ap) for content in stream.carries for ap in aps}
        if problem.ap_sync is not None:
            assert len({problem.ap_sync[ap] for ap in aps}) <= 1
        if problem.bands is not None and problem.bands[stream.band].aps is not None:
            assert aps <= set(problem.bands[stream.band].aps)
    node_mbps = np.zeros(len(problem.node_power_w))
    for content, ap in fetched:
        if not problem.cached[content, problem.ap_node[ap]]:
            node_mbps[problem.ap_node[ap]] += problem.rate_mbps[content]
    assert (ap_w <= problem.ap_power_w * slack).all()
    assert (np.bincount(problem.ap_node, ap_w) <= problem.node_power_w * slack).all()
    assert (node_mbps <= problem.node_backhaul_mbps * slack).all()

    for user in np.flatnonzero(served):
        (number,) = decodes[user]
        own = streams[number]
        group = problem.user_group[user]
        content = problem.group_content[group]
        assert own.carries == {content: problem.rate_mbps[content]}
        if clusters is not None:
            assert clusters[group, problem.antenna_ap[own.weights != 0]].all()
        heard = [abs(np.vdot(problem.channel[user], each.weights)) ** 2 for each in streams]
        others = [n for n, each in enumerate(streams) if each.band == own.band and n != number]
        noise_w = problem.noise_w if problem.bands is None else problem.bands[own.band].noise_w
        sinr = heard[number] / (noise_w + sum(heard[n] for n in others))
        assert sinr * slack >= problem.stream_target(own.carries, own.band)


def odd_slot(seed):
    """Return a small slot with a random mix of every option, and perhaps some `clusters`."""
    rng = np.random.default_rng(seed)
    users = int(rng.integers(1, 9))
    groups = int(rng.integers(1, users + 1))
    aps = 4
    problem = random_slot(seed, users, groups, aps, antennas=int(rng.integers(1, 3)))
    bands = [
        simstn.Band(
            bandwidth_mhz=rng.choice([1.0, 3.0, 8.0]),
            noise_w=rng.choice([0.01, 1.0, 3.0]),
            aps=None if rng.random() < 0.5 else np.flatnonzero(rng.random(aps) < 0.6),
        )
        for _ in range(rng.integers(1, 5))
    ]
    is_heard = (rng.random((users, aps)) < 0.8)[:, problem.antenna_ap]
    options = {
        "bands": bands,
        "link": toolkit.LinkTable([(0.6, -2.0), (2.0, 6.0)]),
        "user_group": np.where(rng.random(users) < 0.2, -1, problem.user_group),
        "group_content": rng.integers(0, groups, groups),
        "channel": problem.channel * is_heard,
        "ap_power_w": rng.choice([0.0, 0.5, 5.0, math.inf], aps),
        "node_power_w": rng.choice([1.0, math.inf], 3),
        "node_backhaul_mbps": rng.choice([0.0, 4.0, 8.0, math.inf], 3),
        "ap_circuit_power_w": rng.choice([0.0, 0.3, 3.0], aps),
        "ap_amplifier_efficiency": rng.uniform(0.2, 1, aps),
        "neighbours": ~np.eye(3, dtype=bool),
    }
    changes = {
        "ap_node": [0, 0, 1, 2],
        "ap_sync": rng.integers(0, 3, aps),
        "node_power_w": np.full(3, 100.0),
        "node_backhaul_mbps": np.full(3, 100.0),
        "cached": rng.random((groups, 3)) < 0.3,
        "rho": rng.choice([0.0, 0.1, 10.0, math.inf]),
        "peer_price": 0.25,
        "bandwidth_mhz": 8.0,
    }
    changes |= {name: value for name, value in options.items() if rng.random() < 0.6}
    clusters = rng.random((groups, aps)) < 0.7 if rng.random() < 0.3 else None
    return problem.updated(**changes), clusters


# Closed forms


@pytest.mark.parametrize("count", [2, 5, 16])
def test_equal_sub_bands_need_the_power_of_the_closed_form(count):
    gain, rate_mbps, width_mhz = 4.0, 4.0, 8.0
    problem = slot(np.full((count, 1), gain**0.5), list(range(count)), rho=0.0)
    problem = problem.updated(bands=[simstn.Band(width_mhz / count, 1 / count)] * count)
    solution = simstn.solve_slot(problem)
    assert sorted(stream.band for stream in solution.streams) == list(range(count))
    expected_w = (2 ** (count * rate_mbps / width_mhz) - 1) / gain
    assert solution.power_w == pytest.approx(expected_w, rel=1e-4)


def test_aps_out_of_sync_do_not_add_their_gains():
    problem = slot([[1, 2, 2]], [0], sinr_target=[4.0], rho=0.0)
    assert simstn.solve_slot(problem).power_w == pytest.approx(4 / 9)
    assert simstn.solve_slot(problem.updated(ap_sync=[0, 0, 1])).power_w == pytest.approx(4 / 5)
    assert simstn.solve_slot(problem.updated(ap_sync=[0, 1, 2])).power_w == pytest.approx(4 / 4)


def test_a_group_is_sent_twice_if_its_users_hear_different_sides():
    solution = simstn.solve_slot(slot([[1, 0], [0, 2]], [0, 0], ap_sync=[0, 1]))
    assert solution.served.all()
    assert len(solution.streams) == 2
    assert solution.power_w == pytest.approx(0.5 + 0.5 / 4)


def test_an_ap_fetches_a_content_once_for_two_streams():
    # The two groups want one content from one antenna, which has backhaul for one stream.
    problem = slot([[1], [1]], [0, 1], group_content=[0, 0], node_backhaul_mbps=[4])
    solution = simstn.solve_slot(problem.updated(bands=[HALF, HALF]))
    assert solution.served.all()
    assert (len(solution.streams), solution.backhaul_mbps) == (2, 4.0)


def test_the_bands_share_the_power_of_an_ap():
    problem = slot([[1], [1]], [0, 1], bands=[HALF, HALF])
    assert simstn.solve_slot(problem.updated(ap_power_w=[2.001])).served.sum() == 2
    assert simstn.solve_slot(problem.updated(ap_power_w=[1.999])).served.sum() == 1


def test_the_weaker_user_gets_the_better_band():
    bands = [simstn.Band(2.0, noise_w=2.0), HALF]  # Band 0 needs an SINR of 3.
    solution = simstn.solve_slot(slot([[1], [10]], [0, 1], bands=bands, rho=0.0))
    assert [solution.streams[order[0]].band for order in solution.decodes] == [1, 0]
    assert solution.power_w == pytest.approx(1 + 3 * 2 / 100)


def test_a_band_in_which_no_mode_carries_the_rate_is_not_used():
    bands = [simstn.Band(1.0, noise_w=1e-6), HALF]
    link = toolkit.LinkTable([(1.0, 10.0)])
    solution = simstn.solve_slot(slot([[1]], [0], bands=bands, link=link))
    assert [stream.band for stream in solution.streams] == [1]
    assert solution.power_w == pytest.approx(10)


@pytest.mark.parametrize(("rho", "ap"), [(0.0, 1), (0.05, 1), (1.0, 0), (math.inf, 0)])
def test_rho_moves_a_user_to_the_side_that_has_its_content(rho, ap):
    problem = slot([[1, 2]], [0], ap_sync=[0, 1], cached=[[True, False]], rho=rho)
    assert simstn.solve_slot(problem).clusters[0].tolist() == [ap == 0, ap == 1]


def test_a_side_is_switched_off_to_save_its_circuit_power():
    problem = slot([[2, 1], [1, 2]], [0, 1], ap_sync=[0, 1], bands=[HALF, HALF], rho=0.0)
    assert simstn.solve_slot(problem).power_w == pytest.approx(0.5)
    solution = simstn.solve_slot(problem.updated(ap_circuit_power_w=[1.0, 2.0]))
    assert solution.consumed_w == pytest.approx(1 + 1 / 4 + 1)


@pytest.mark.parametrize("user_group", [[], [-1, -1], [0, 0]])
def test_nothing_is_sent_if_nobody_can_be_served(user_group):
    problem = slot(np.full((len(user_group), 2), 1e-9), user_group, ap_sync=[0, 1])
    solution = simstn.solve_slot(problem)
    assert (solution.streams, solution.cost) == ([], 0.0)
    assert not toolkit.linear_beamformers(problem, zero_forcing=True).any()
    assert simstn.cluster_prices(problem, solution.beamformers) is None


# Properties


def check_odd_slot(seed):
    problem, clusters = odd_slot(seed)
    solution = simstn.solve_slot(problem, clusters=clusters, effort=0.25)
    assert not solution.violations
    assert_honest(problem, solution.streams, solution.decodes, solution.served, clusters)

    for zero_forcing in (False, True):
        weights = toolkit.linear_beamformers(problem, zero_forcing=zero_forcing)
        linear = simstn.score(problem, weights)
        assert not linear.violations
        if clusters is None:
            assert linear.served.sum() <= solution.served.sum() + 1

    prices = simstn.cluster_prices(problem, solution.beamformers)
    if prices is not None:
        assert (prices.watts >= 0).all()


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_options_keeps_every_limit(seed):
    check_odd_slot(seed)


@pytest.mark.slow
def test_many_more_mixes_of_options_keep_every_limit():
    for seed in range(40, 500):
        check_odd_slot(seed)


@pytest.mark.parametrize("form", [benchmark.each_alone, benchmark.in_subbands])
def test_a_warm_start_is_kept_and_more_effort_is_never_worse(form):
    for seed in range(2):
        problem = form(random_slot(seed, users=8, groups=4, rho=0.1))
        solution = simstn.solve_slot(problem)
        assert np.array_equal(simstn.solve_slot(problem).beamformers, solution.beamformers)
        assert simstn.solve_slot(problem, effort=2).rank[:3] <= solution.rank[:3]
        again = simstn.solve_slot(problem, start=solution.beamformers, effort=0)
        assert again.served.sum() >= solution.served.sum()
        assert again.cost <= solution.cost * 1.01


def test_plain_weights_are_a_warm_start_for_the_sides():
    problem = slot([[1, 1]], [0], ap_sync=[0, 1])  # The two sides are equally good.
    for start in np.eye(2)[:, None]:
        solution = simstn.solve_slot(problem, start=start, effort=0)
        assert np.array_equal(solution.clusters, start)


# Enumeration


def gaps_to_enumeration(problems):
    gaps = []
    for problem in problems:
        reference = benchmark.best_by_enumeration(problem)
        solution = simstn.solve_slot(problem)
        assert solution.served.sum() >= reference.served.sum()
        if solution.served.sum() == reference.served.sum():
            gaps.append(max(solution.cost / reference.cost - 1, 0))
    return gaps


@pytest.mark.parametrize("form", [benchmark.each_alone, benchmark.in_subbands])
def test_small_slots_come_close_to_enumeration(form):
    problems = [form(random_slot(seed, users=5, groups=3, aps=2, rho=0.05)) for seed in range(4)]
    assert np.mean(gaps_to_enumeration(problems)) < 0.02


@pytest.mark.slow
def test_the_papers_slots_come_close_to_enumerating_the_tiers():
    problems = [benchmark.by_tier(benchmark.paper_slot(seed)) for seed in range(100, 108)]
    assert np.mean(gaps_to_enumeration(problems)) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("users", "form"), [(120, "16 sub-bands"), (200, "Tiers out of sync")])
def test_a_city_is_served(users, form):
    problem = benchmark.FORMS[form](last_slot(city(users), {"seed": 0}))
    solution = simstn.solve_slot(problem)
    assert solution.served.mean() > 0.98
    assert_honest(problem, solution.streams, solution.decodes, solution.served)


# The other tools


@pytest.mark.parametrize("zero_forcing", [False, True])
def test_the_linear_baselines_choose_sides_and_bands(zero_forcing):
    def score(problem):
        return simstn.score(problem, toolkit.linear_beamformers(problem, zero_forcing=zero_forcing))

    two_sides = score(slot([[1, 0], [0, 2]], [0, 0], ap_sync=[0, 1]))
    assert two_sides.served.all()
    assert two_sides.power_w == pytest.approx(0.5 + 0.5 / 4)

    # Users 0 and 1 share an antenna, and so do 2 and 3. Each pair needs both bands.
    four_users = score(slot([[1, 0], [2, 0], [0, 1], [0, 2]], [0, 1, 2, 3], bands=[HALF, HALF]))
    assert four_users.served.all()
    assert four_users.power_w == pytest.approx(2 * (1 + 1 / 4))

    # AP 1 has the higher gain, but its band has a hundred times the noise.
    carriers = [simstn.Band(4.0, 1.0, aps=[0]), simstn.Band(4.0, 100.0, aps=[1])]
    assert score(slot([[1, 2]], [0], bands=carriers)).power_w == pytest.approx(1)


def test_one_band_is_the_papers_problem_with_that_noise_and_target():
    plain = random_slot(0, users=5, groups=3, noise_w=0.3, sinr_target=[1.0] * 3)
    banded = random_slot(0, users=5, groups=3, bands=[simstn.Band(4.0, noise_w=0.3)])
    weights = toolkit.linear_beamformers(plain, zero_forcing=True)
    assert toolkit.linear_beamformers(banded, zero_forcing=True) == pytest.approx(weights)
    assert simstn.solve_slot(banded).cost == pytest.approx(simstn.solve_slot(plain).cost)
    assert simstn.power_lower_bound(banded) == pytest.approx(simstn.power_lower_bound(plain))
    watts = simstn.cluster_prices(plain, weights).watts
    assert simstn.cluster_prices(banded, weights).watts == pytest.approx(watts)


def watts_by_cluster(problem):
    prices = simstn.cluster_prices(problem, simstn.solve_slot(problem).beamformers)
    clusters = map(tuple, prices.node_aps[0].astype(int).tolist())
    return dict(zip(clusters, prices.watts[0], strict=True))


def test_clusters_are_priced_on_the_sides_that_are_not_in_use():
    problem = slot([[1, 2]], [0], sinr_target=[4.0], ap_sync=[0, 1])
    assert watts_by_cluster(problem) == pytest.approx({(1, 0): 4, (0, 1): 1, (1, 1): 1})
    carriers = [simstn.Band(4.0, 1.0, aps=[0]), simstn.Band(2.0, 2.0, aps=[1])]
    expected = {(1, 0): 1, (0, 1): 3 * 2 / 4, (1, 1): 1}
    assert watts_by_cluster(problem.updated(bands=carriers)) == pytest.approx(expected)


def test_a_cluster_that_spans_two_sides_sends_two_streams():
    problem = slot([[1, 0], [0, 2]], [0, 0], ap_sync=[0, 1])
    expected = {(1, 0): math.inf, (0, 1): math.inf, (1, 1): 0.5 + 0.5 / 4}
    assert watts_by_cluster(problem) == pytest.approx(expected)


def test_a_cache_is_worth_something_on_the_side_that_is_not_in_use():
    problem = slot([[1, 2]], [0], sinr_target=[4.0], ap_sync=[0, 1], rho=2.0)
    values = toolkit.CacheValues(user_region=np.array([0]))
    values.observe(problem, simstn.solve_slot(problem).beamformers)
    probability, saving = values.saving_model(np.ones(1), None, np.zeros((2, 2), bool), 1.0)
    # A cache saves 8 W of backhaul. At AP 0 it takes 3 W more to use it. The rate is 4 Mbit/s.
    assert (saving(np.eye(2, dtype=bool)) @ probability[0]) == pytest.approx([5 / 4, 8 / 4])


@pytest.mark.parametrize("ap_sync", [None, [0, 1]])
def test_a_start_with_a_common_stream_gives_the_prices_of_multicast(ap_sync):
    problem = slot([[2, 0], [0, 1]], [0, 1], ap_sync=ap_sync)
    carries = [{0: 2.0, 1: 2.0}, {0: 2.0}, {1: 2.0}]
    weights = np.array([[1, 0], [0.3, 0], [0, 0.5]])
    start = group_weights(problem, stream_set(weights, carries, [0, 0, 0], [[0, 1], [0, 2]]))
    prices = simstn.cluster_prices(problem, start)
    assert prices.audience.tolist() == [1, 1]
    assert prices.watts.min(axis=1) == pytest.approx([0.5 / 4, 0.5])


def test_history_caches_a_content_at_both_sides_that_send_it():
    problem = slot([[1, 0], [0, 2], [0, 1]], [0, 0, 1], ap_sync=[0, 1], bands=[HALF, HALF])

    def solve(problem, earlier):
        return simstn.solve_slot(problem, start=None if earlier is None else earlier.beamformers)

    rooms = [simstn.Room(np.ones(2), limit, by_size=True) for limit in (1, 2)]
    solutions = [solve(problem, None)]
    rng = np.random.default_rng(0)
    placement = toolkit.place_from_history([problem], solutions, rooms, solve, rng)
    assert placement.tolist() == [[True, True], [False, True]]


def test_the_lower_bound_knows_of_sync_and_refuses_bands():
    problem = slot([[1, 2, 2]], [0], sinr_target=[4.0], ap_sync=[0, 0, 1])
    assert simstn.power_lower_bound(problem) == pytest.approx(4 / 5, rel=1e-4)
    for seed in range(3):
        problem = random_slot(seed, users=5, groups=3, ap_sync=[0, 1, 1], rho=0.0)
        solution = simstn.solve_slot(problem)
        bound_w = simstn.power_lower_bound(problem, users=solution.served)
        assert simstn.power_lower_bound(problem.updated(ap_sync=None)) < bound_w
        assert bound_w <= solution.power_w * (1 + 1e-5)
    with pytest.raises(simstn.InputError, match="several bands"):
        simstn.power_lower_bound(problem.updated(bands=[HALF, HALF]))
