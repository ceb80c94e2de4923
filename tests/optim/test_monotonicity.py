"""An easier slot must not get a markedly worse answer, and all rhos must agree on one curve.

An exact solver would keep these properties exactly. No outside solver is needed to check them,
because the answer to the harder slot is also a solution of the easier one.
"""

import math

import numpy as np
import pytest

import simstn
from benchmarks.city import city
from benchmarks.heuristics import last_slot
from benchmarks.rho import regrets, solve_for_each_rho

NETWORKS = {
    "default": simstn.Scenario(),
    "24 users": simstn.Scenario().updated({"users.town": 21}),
    "city": city(60),
}


def with_more_cache(problem, rng):
    return problem.updated(cached=problem.cached | (rng.random(problem.cached.shape) < 0.1))


def with_more_power(problem, rng):
    return problem.updated(ap_power_w=2 * problem.ap_power_w, node_power_w=2 * problem.node_power_w)


def with_more_backhaul(problem, rng):
    return problem.updated(node_backhaul_mbps=1.5 * problem.node_backhaul_mbps)


def with_lower_targets(problem, rng):
    return problem.updated(sinr_target=0.8 * problem.sinr_target)


EASIER = [with_more_cache, with_more_power, with_more_backhaul, with_lower_targets]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.slow
def test_an_easier_slot_costs_no_more(network, seed):
    problem = last_slot(NETWORKS[network], {"seed": seed})
    before = simstn.solve_slot(problem)
    for ease in EASIER:
        after = simstn.solve_slot(ease(problem, np.random.default_rng(seed)))
        assert after.served.sum() >= before.served.sum(), ease.__name__
        assert after.cost <= 1.03 * before.cost, ease.__name__


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_an_easier_overloaded_slot_serves_no_fewer_users(seed):
    changes = {"seed": seed, "base_stations.backhaul_mbps": 6, "content.items": 50}
    problem = last_slot(simstn.Scenario(), changes)
    before = simstn.solve_slot(problem)
    assert not before.served.all()
    for ease in EASIER:
        after = simstn.solve_slot(ease(problem, np.random.default_rng(seed)))
        assert after.served.sum() >= before.served.sum(), ease.__name__


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "users", [12, 60, *(pytest.param(users, marks=pytest.mark.slow) for users in (120, 300))]
)
def test_no_answer_for_another_rho_is_cheaper(users, seed):
    scenario = simstn.Scenario() if users == 12 else city(users)
    solutions = solve_for_each_rho(last_slot(scenario, {"seed": seed}))
    assert all(solution.served.all() for solution in solutions.values())
    assert solutions[math.inf].backhaul_mbps < solutions[0].backhaul_mbps
    assert max(regrets(solutions)) <= 0.02
