"""Circuit power and amplifier efficiency, against closed forms and enumeration of the APs."""

import itertools
import math

import numpy as np
import pytest

import simstn
from benchmarks.energy import best_by_enumeration, stations, with_energy
from simstn import toolkit
from simstn.optim.slot.reduction import reduce_problem
from simstn.optim.slot.tiles import cut_into_tiles
from simstn.optim.slot.tuning import DEFAULT_TUNING
from simstn.optim.steering.descent import BeamDescent
from simstn.world.scoring import details_of
from tests.optim.test_tiles import town
from tests.support import assert_honest, delivery_views, random_slot, slot

GAINS = np.array([4.0, 1.0, 2.0, 0.5])
EFFICIENCIES = np.array([0.1, 0.8, 0.3, 0.5])
CIRCUITS_W = np.array([0.5, 0.3, 2.0, 0.1])
TARGET = 2.0


def one_user(**changes):
    """Return a slot in which one user hears four APs, and backhaul is free."""
    defaults = {"sinr_target": [TARGET], "rho": 0.0, "ap_amplifier_efficiency": EFFICIENCIES}
    return slot([np.sqrt(GAINS)], [0], **defaults | changes)


def one_user_optimum(circuits_w):
    """Return the least consumed power of that slot and its APs, by the closed form of each set."""
    sets = np.array(list(itertools.product([False, True], repeat=len(GAINS)))[1:])
    consumed_w = TARGET / (sets @ (GAINS * EFFICIENCIES)) + sets @ circuits_w
    return consumed_w.min(), sets[consumed_w.argmin()].tolist()


def aps_on(score):
    return score.clusters.any(axis=0).tolist()


def without_circuits(problem, **arguments):
    """Return the true score of the solution that ignores the circuit power."""
    solution = simstn.solve_slot(problem.updated(ap_circuit_power_w=None), **arguments)
    return simstn.score(problem, solution.beamformers)


def linear_score(problem, zero_forcing, scored_on=None):
    weights = toolkit.linear_beamformers(problem, zero_forcing=zero_forcing)
    return simstn.score(scored_on or problem, weights)


# Closed forms


def test_each_ap_sends_in_proportion_to_its_gain_and_its_squared_efficiency(any_method):
    solution = simstn.solve_slot(one_user(), any_method)
    total_gain = GAINS @ EFFICIENCIES
    assert solution.cost == pytest.approx(TARGET / total_gain, rel=1e-3)
    expected_w = TARGET * GAINS * EFFICIENCIES**2 / total_gain**2
    assert solution.ap_power_w == pytest.approx(expected_w, rel=0.03)


@pytest.mark.parametrize("scale", [0.01, 0.5, 2, 100])
def test_the_aps_that_are_on_are_those_of_the_closed_form(any_method, scale):
    least_w, best_aps = one_user_optimum(scale * CIRCUITS_W)
    solution = simstn.solve_slot(one_user(ap_circuit_power_w=scale * CIRCUITS_W), any_method)
    assert aps_on(solution) == best_aps
    assert solution.cost == pytest.approx(least_w, rel=1e-3)


def test_a_limit_is_on_the_transmit_power_and_not_on_the_consumed_power(any_method):
    limits = {"ap_power_w": [0.51], "node_power_w": [0.51]}
    problem = slot([[1.0]], [0], rho=0.0, ap_amplifier_efficiency=[0.1], **limits)
    solution = simstn.solve_slot(problem, any_method)
    assert solution.served.all()
    assert (solution.power_w, solution.consumed_w) == pytest.approx((0.5, 5.0), rel=1e-3)


def shared_limit():
    """Return a slot whose node's limit forces power onto its wasteful AP, and the least cost.

    The amplitudes are x + y = 1 with x^2 + y^2 = 0.58, so x = 0.7 at the efficient AP.
    """
    node = {"ap_node": [0, 0], "node_power_w": [0.58], "node_backhaul_mbps": [100.0]}
    content = {"sinr_target": [1.0], "cached": [[True]]}
    problem = slot([[1.0, 1.0]], [0], ap_amplifier_efficiency=[1.0, 0.1], **node, **content)
    return problem, 0.7**2 + 0.3**2 / 0.1


def test_a_nodes_limit_holds_for_aps_of_unequal_efficiency(any_method):
    problem, least_w = shared_limit()
    solution = simstn.solve_slot(problem, any_method)
    assert solution.served.all()
    assert not solution.violations
    assert solution.cost == pytest.approx(least_w, rel=0.01)


def test_an_ap_stays_on_for_one_user_whatever_its_circuit_power(any_method):
    problem = slot([[1.0, 0.0], [0.0, 1.0]], [0, 1], ap_circuit_power_w=[1.0, 1e5])
    assert simstn.solve_slot(problem, any_method).served.all()


def test_an_infinite_rho_puts_backhaul_first_and_consumed_power_second(any_method):
    circuits_w = np.array([1e4, 2e4, 0.0, 0.0])
    cached = [[True, True, False, False]]
    problem = one_user(ap_circuit_power_w=circuits_w, cached=cached, rho=math.inf)
    solution = simstn.solve_slot(problem, any_method)
    assert solution.served.all()
    assert solution.backhaul_mbps == 0
    assert aps_on(solution) == [True, False, False, False]


# The native solver's search


def test_the_search_is_within_two_per_cent_of_enumeration():
    gaps = []
    savings = []
    for seed, level in enumerate([0.03, 0.3, 1, 3, 10, 100]):
        problem = with_energy(stations(seed, aps=5, users=6, groups=3, rho=0.5), level, seed)
        reference = best_by_enumeration(problem)
        solution = simstn.solve_slot(problem)
        assert not solution.violations
        assert solution.served.sum() >= reference.served.sum()
        gaps.append(max(solution.cost / reference.cost - 1, 0))
        savings.append(1 - reference.cost / without_circuits(problem).cost)
    assert np.mean(gaps) < 0.02
    assert np.mean(savings) > 0.1  # So a solver that switched nothing off would fail.


@pytest.mark.parametrize("effort", [0, 0.3, 2])
def test_an_overloaded_slot_loses_no_user_to_circuit_power(effort):
    problem = with_energy(stations(1, aps=4, users=10, groups=10, rho=0.3, target=10.0), 100, 1)
    ignorant = without_circuits(problem, effort=effort)
    assert not ignorant.served.all()
    assert simstn.solve_slot(problem, effort=effort).rank <= ignorant.rank


@pytest.mark.parametrize("seed", [0, 13, 45])
def test_an_overloaded_slot_loses_no_user_to_lossy_amplifiers(seed):
    """On these slots, a single search with the efficiencies serves one user fewer."""
    ideal = stations(seed, aps=4, users=12, groups=12, rho=0.3, target=3.0)
    lossy = with_energy(ideal, 0, seed)
    solution = simstn.solve_slot(lossy, effort=0)
    assert solution.served.sum() >= simstn.solve_slot(ideal, effort=0).served.sum()
    assert solution.cost == simstn.score(lossy, solution.beamformers).cost


def test_more_effort_is_never_worse():
    for seed in range(3):
        problem = with_energy(stations(seed, aps=8, users=12, groups=4, rho=1.0), 1, seed)
        assert simstn.solve_slot(problem, effort=2).rank <= simstn.solve_slot(problem).rank


def test_a_start_on_the_wrong_aps_is_left():
    _, best_aps = one_user_optimum(2 * CIRCUITS_W)
    problem = one_user(ap_circuit_power_w=2 * CIRCUITS_W)
    wrong_start = ~np.array([best_aps])
    assert aps_on(simstn.solve_slot(problem, start=wrong_start, effort=0)) == best_aps


def test_a_quick_solve_keeps_the_aps_of_a_good_start():
    problem = with_energy(stations(0, aps=24, users=12, groups=3, rho=0.1), 3, 0)
    good = simstn.solve_slot(problem, effort=2)
    assert simstn.solve_slot(problem, effort=0).cost > 1.05 * good.cost
    assert simstn.solve_slot(problem, start=good.beamformers, effort=0).cost < 1.01 * good.cost


def test_given_clusters_are_kept_while_aps_are_switched_off():
    may_send = np.array([True, False, True, True])
    least_w, best_aps = one_user_optimum(np.where(may_send, CIRCUITS_W, 1e9))
    solution = simstn.solve_slot(one_user(ap_circuit_power_w=CIRCUITS_W), clusters=[may_send])
    assert aps_on(solution) == best_aps
    assert solution.cost == pytest.approx(least_w, rel=1e-3)


def test_a_tiled_network_switches_most_aps_off_and_serves_everyone():
    problem = with_energy(town(0), 10, 0)
    assert cut_into_tiles(reduce_problem(problem).gain, DEFAULT_TUNING) is not None
    solution = simstn.solve_slot(problem, effort=0)
    assert solution.served.all()
    assert not solution.violations
    assert solution.cost < 0.5 * without_circuits(problem, effort=0).cost


@pytest.mark.parametrize("user_group", [[-1], [0]])
def test_a_slot_in_which_nobody_can_be_served_consumes_nothing(any_method, user_group):
    problem = slot([[1e-6, 1e-6]], user_group, ap_circuit_power_w=[1.0, 1.0])
    assert simstn.solve_slot(problem, any_method).consumed_w == 0
    assert linear_score(problem, zero_forcing=True).consumed_w == 0


def test_ideal_aps_give_the_very_same_weights(any_method):
    problem = random_slot(0)
    ideal = problem.updated(ap_circuit_power_w=np.zeros(3), ap_amplifier_efficiency=np.ones(3))
    weights = simstn.solve_slot(problem, any_method).beamformers
    assert np.array_equal(simstn.solve_slot(ideal, any_method).beamformers, weights)


def test_stations_may_have_unequal_numbers_of_antennas(any_method):
    problem = stations(3, aps=4, users=3, groups=3, rho=0.0)
    assert len(set(np.bincount(problem.antenna_ap))) > 1
    solution = simstn.solve_slot(problem, any_method)
    assert solution.served.all()
    assert_honest(problem, solution)
    # For unicast, the bound is the optimum.
    assert solution.power_w == pytest.approx(simstn.power_lower_bound(problem), rel=0.01)


# The linear baselines


@pytest.mark.parametrize("zero_forcing", [False, True])
@pytest.mark.parametrize(("circuit_w", "consumed_w"), [(0.1, 1.1), (3.0, 2.0)])
def test_a_baseline_switches_an_ap_off_only_where_that_pays(zero_forcing, circuit_w, consumed_w):
    """The user needs 1 W from the strong AP, or 2 W from the one without circuit power."""
    problem = slot([np.sqrt([0.5, 0.25])], [0], ap_circuit_power_w=[circuit_w, 0.0])
    assert linear_score(problem, zero_forcing).consumed_w == pytest.approx(consumed_w)


@pytest.mark.parametrize(("limit_w", "consumed_w"), [(100.0, 2.0), (1.5, 10.0)])
def test_a_baseline_takes_the_efficient_ap_only_if_that_can_serve(limit_w, consumed_w):
    energy = {"ap_amplifier_efficiency": [0.1, 1.0], "ap_power_w": [100.0, limit_w]}
    problem = slot([np.sqrt([0.5, 0.25])], [0], **energy)
    assert linear_score(problem, zero_forcing=False).consumed_w == pytest.approx(consumed_w)


@pytest.mark.parametrize("zero_forcing", [False, True])
def test_a_baseline_is_never_worse_than_if_it_ignored_energy(zero_forcing):
    for seed in range(10):
        ideal = stations(seed, aps=6, users=10, groups=5, rho=0.3, target=2.0)
        problem = with_energy(ideal, 10, seed)
        ignorant = linear_score(ideal, zero_forcing, scored_on=problem)
        assert linear_score(problem, zero_forcing).rank <= ignorant.rank


# The bound, the prices and the steering


def test_the_bound_is_on_the_transmit_power_unless_asked_otherwise():
    problem = one_user(ap_circuit_power_w=CIRCUITS_W)
    assert simstn.power_lower_bound(problem) == pytest.approx(TARGET / GAINS.sum(), rel=1e-4)
    expected_w = TARGET / (GAINS @ EFFICIENCIES) + CIRCUITS_W.min()
    assert simstn.power_lower_bound(problem, consumed=True) == pytest.approx(expected_w, rel=1e-4)


def test_the_bound_counts_a_nodes_limit_in_transmit_power():
    problem, least_w = shared_limit()
    assert simstn.power_lower_bound(problem, consumed=True) == pytest.approx(least_w, rel=1e-4)


def test_no_set_of_aps_beats_the_bound():
    for seed, level in enumerate([0.1, 1, 10]):
        problem = with_energy(stations(seed, aps=4, users=4, groups=4, rho=0.0), level, seed)
        best = best_by_enumeration(problem)
        bound_w = simstn.power_lower_bound(problem, users=best.served, consumed=True)
        assert 0 < bound_w <= best.consumed_w * (1 + 1e-6)


def test_a_cluster_is_priced_at_the_power_that_it_consumes():
    problem = one_user(ap_circuit_power_w=CIRCUITS_W)
    prices = simstn.cluster_prices(problem, simstn.solve_slot(problem).beamformers)
    sets = prices.node_aps[0]
    expected_w = TARGET / (sets @ (GAINS * EFFICIENCIES)) + sets @ CIRCUITS_W
    assert prices.watts[0] == pytest.approx(expected_w, rel=1e-3)


def test_a_cluster_pays_no_circuit_power_at_an_ap_that_is_on_anyway():
    """Each user has an antenna of its own at AP 0. Only the first also hears AP 1, which is off."""
    channel = [[1.0, 0.0, 1.0, 0.0], [0.0, 1.0, 0.0, 0.0]]
    problem = slot(channel, [0, 1], antennas=2, rho=0.0, ap_circuit_power_w=[5.0, 7.0])
    prices = simstn.cluster_prices(problem, simstn.solve_slot(problem).beamformers)
    row = prices.contents.tolist().index(0)
    watts = dict(zip(map(tuple, prices.node_aps[row].tolist()), prices.watts[row], strict=True))
    assert watts == pytest.approx({(1, 0): 0.5, (0, 1): 7.5, (1, 1): 7.25}, rel=1e-3)


def test_the_steering_descent_lowers_the_consumed_power():
    view = delivery_views(1)[0]
    centres_deg = view.kmeans_deg + 0.5
    efficiency = np.linspace(0.1, 0.9, len(view.problem().ap_node))
    problem = view.problem(centres_deg).updated(ap_amplifier_efficiency=efficiency)
    first = simstn.solve_slot(problem)

    descent = BeamDescent(
        problem, details_of(first).streams, first.served, view.channels, view.area
    )
    offsets_deg = view.area.offsets_deg(centres_deg)
    power_w, offsets_deg, streams = descent.minimise(offsets_deg, view.steering_deg, steps=8)
    moved = view.problem(view.area.position_deg(offsets_deg))
    score = simstn.score(moved.updated(ap_amplifier_efficiency=efficiency), streams.weights)
    assert score.served[first.served].all()
    assert score.consumed_w == pytest.approx(power_w)
    assert score.consumed_w < 0.95 * first.consumed_w


def test_at_equal_cost_the_consumed_power_says_what_is_clearly_better():
    problem = one_user(cached=[[True] * 4], rho=math.inf)
    economical = simstn.solve_slot(problem)
    quiet = simstn.solve_slot(problem.updated(ap_amplifier_efficiency=None))
    quiet = simstn.score(problem, quiet.beamformers)
    assert quiet.power_w < economical.power_w
    assert toolkit.is_clearly_better(economical, quiet)
    assert not toolkit.is_clearly_better(quiet, economical)
