"""The choice of users in slots that cannot serve everyone."""

import itertools

import numpy as np
import pytest

import simstn
from benchmarks.city import city
from benchmarks.heuristics import last_slot
from benchmarks.load import OVERLOADED_CITY
from simstn.optim.slot.reduction import reduce_problem
from simstn.optim.slot.tiles import cut_into_tiles
from simstn.optim.slot.tuning import DEFAULT_TUNING
from tests.support import assert_honest, slot


def busy_slot(seed):
    return last_slot(simstn.Scenario(), {"seed": seed, "users.town": 45, "content.items": 50})


@pytest.mark.parametrize("effort", [0, 1])
@pytest.mark.parametrize("seed", range(5))
def test_without_interference_the_choice_of_contents_is_the_knapsacks(seed, effort):
    """One AP has an antenna for each user, and the backhaul for three of six contents."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 5, size=6)
    user_group = np.arange(6).repeat(sizes)
    gain = rng.uniform(0.2, 5, size=len(user_group))
    problem = slot(
        np.diag(np.sqrt(gain)), user_group.tolist(), len(user_group), node_backhaul_mbps=[12]
    )
    group_w = np.bincount(user_group, 0.5 / gain)
    choices = map(list, itertools.combinations(range(6), 3))
    best = min(choices, key=lambda chosen: (-sizes[chosen].sum(), group_w[chosen].sum()))

    solution = simstn.solve_slot(problem, effort=effort)
    assert_honest(problem, solution)
    assert solution.served.sum() == sizes[best].sum()
    if effort == 1:
        assert solution.power_w == pytest.approx(group_w[best].sum(), rel=1e-3)


@pytest.mark.parametrize("effort", [0, 1])
def test_a_user_who_needs_a_million_times_the_power_of_the_others_is_still_served(effort):
    """The first AP has the backhaul for one of its two users. The second has a very weak user."""
    channel = [[100, 0], [100, 0], [0, 0.1]]
    problem = slot(channel, [0, 1, 2], node_backhaul_mbps=[4, 4])
    without_the_weak_user = np.array([[0.01, 0], [0, 0], [0, 0]])
    for start in (None, without_the_weak_user):
        solution = simstn.solve_slot(problem, effort=effort, start=start)
        assert solution.served.sum() == 2
        assert solution.power_w == pytest.approx(0.5 / 100**2 + 0.5 / 0.1**2)


@pytest.mark.parametrize("seed", range(3))
def test_a_search_from_its_own_answer_keeps_the_choice_of_users(seed):
    problem = busy_slot(seed)
    first = simstn.solve_slot(problem)
    assert not first.served.all()
    again = simstn.solve_slot(problem, effort=0, start=first.beamformers)
    assert_honest(problem, again)
    assert (-again.served.sum(), again.cost) <= (-first.served.sum(), 1.01 * first.cost)


def test_more_effort_serves_no_fewer_users_and_the_answer_repeats():
    problem = busy_slot(3)
    usual = simstn.solve_slot(problem)
    assert simstn.solve_slot(problem, effort=2).rank <= usual.rank
    assert np.array_equal(simstn.solve_slot(problem).beamformers, usual.beamformers)


@pytest.mark.slow
def test_tiles_serve_about_as_many_as_a_search_of_the_whole_overloaded_city(monkeypatch):
    problem = last_slot(city(300), OVERLOADED_CITY | {"seed": 0})
    assert cut_into_tiles(reduce_problem(problem).gain, DEFAULT_TUNING) is not None
    tiled = simstn.solve_slot(problem)
    assert_honest(problem, tiled)

    no_tiles = DEFAULT_TUNING.updated(tile_max_users=1000)
    monkeypatch.setattr("simstn.optim.slot.native.solver.DEFAULT_TUNING", no_tiles)
    whole = simstn.solve_slot(problem, effort=0)
    assert whole.served.mean() < 0.6
    assert tiled.served.sum() >= 0.95 * whole.served.sum()
