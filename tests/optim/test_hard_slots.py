import itertools
import math

import numpy as np
import pytest

from benchmarks.randomisation import relax
from benchmarks.textbook import FAMILIES, Family
from simstn import SlotProblem, power_lower_bound, solve_slot
from simstn.optim.slot.native import schedule
from simstn.optim.slot.semidefinite import solve_relaxation
from simstn.optim.slot.tuning import DEFAULT_TUNING
from tests.support import SLOTS, assert_honest, random_slot

BROADCAST, _, THREE_GROUPS, TWO_GROUPS = FAMILIES


def relaxation(problem):
    own = np.arange(len(problem.sinr_target))[:, None] == problem.user_group
    sign = np.where(own, 1 / problem.sinr_target[:, None], -1)
    return solve_relaxation(np.array([problem.channel] * len(own)), sign, 1e4, DEFAULT_TUNING)


@pytest.mark.parametrize("family", [BROADCAST, TWO_GROUPS], ids=str)
def test_the_relaxation_agrees_with_cvxpy(family):
    problem = family.draw(0)
    assert 0.997 <= relaxation(problem).bound / relax(problem, 1).bound_w <= 1.0001


@pytest.mark.parametrize("seed", [0, 1])
def test_where_the_relaxation_is_tight_the_solver_meets_it(seed):
    problem = THREE_GROUPS.draw(seed)
    solution = solve_slot(problem)
    assert_honest(problem, solution)
    assert solution.served.all()
    assert solution.power_w == pytest.approx([219.39, 204.04][seed], rel=0.003)  # cvxpy's bounds


def test_a_user_is_left_out_only_where_the_relaxation_has_no_solution():
    problems = [THREE_GROUPS.draw(seed) for seed in range(2, 12)]
    served = [solve_slot(problem).served.all() for problem in problems]
    assert served == [relaxation(problem) is not None for problem in problems]
    assert power_lower_bound(problems[served.index(False)], np.ones((3, 1), bool)) == math.inf


def test_two_antennas_meet_a_search_of_every_beam():
    problem = Family(2, 1, 24, 0).draw(1)
    tilt, turn = np.meshgrid(np.linspace(0, np.pi / 2, 200), np.linspace(0, 2 * np.pi, 400))
    beams = np.stack([np.cos(tilt), np.sin(tilt) * np.exp(1j * turn)], axis=-1)
    least_w = 1 / (np.abs(beams @ problem.channel.conj().T) ** 2).min(axis=-1).max()
    assert 0.97 * least_w <= solve_slot(problem).power_w <= 1.001 * least_w


@pytest.mark.parametrize("family", [BROADCAST, TWO_GROUPS], ids=str)
def test_it_matches_the_best_of_many_plain_starts(family):
    for problem in map(family.draw, range(3)):
        lots = np.random.default_rng(0).normal(size=(30, family.groups, family.antennas, 2))
        plain = [solve_slot(problem, start=start, effort=0) for start in lots.view(complex)[..., 0]]
        best, solution = min(plain, key=lambda found: found.rank), solve_slot(problem)
        assert solution.served.all()
        assert solution.cost <= 1.02 * best.cost


@pytest.mark.parametrize("seed", range(4))
def test_more_effort_is_never_worse(seed):
    for problem in (TWO_GROUPS.draw(seed), random_slot(seed, users=9, groups=4)):
        solutions = {effort: solve_slot(problem, effort=effort) for effort in (0, 0.3, 1, 1.5, 2)}
        for less, more in itertools.pairwise(solutions):
            # Only from effort 1 on does a longer search continue the shorter one exactly.
            tolerance = 1e-9 if less >= 1 else 1e-3
            assert solutions[more].served.sum() >= solutions[less].served.sum()
            assert solutions[more].cost <= solutions[less].cost * (1 + tolerance)


def test_a_binding_power_limit_holds_after_the_phases_are_searched():
    problem = TWO_GROUPS.draw(0)
    free = solve_slot(problem)
    halves = {"antenna_ap": np.arange(8) // 4, "ap_node": np.zeros(2, dtype=int)}
    first_w = (np.abs(free.beamformers[:, :4]) ** 2).sum()
    limited = problem.updated(**halves, ap_power_w=np.array([0.8 * first_w, 1e4]))
    assert_honest(limited, solution := solve_slot(limited))
    assert solution.served.all()
    assert free.cost < solution.cost < 1.3 * free.cost


def test_the_papers_slots_are_mostly_proven_without_a_search(monkeypatch):
    searched = []
    monkeypatch.setattr(schedule, "search_phases", lambda *arguments: searched.append(1) or 0)
    for path in (paths := sorted(SLOTS.glob("paper-*.json"))):
        solve_slot(SlotProblem.load(path))
    assert len(searched) < len(paths) / 5
    searched.clear()
    solve_slot(TWO_GROUPS.draw(0))
    assert searched
