"""Networks of many APs, which get a quick descent and then one that allows for the reaction."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from simstn import SlotProblem, solve_slot
from simstn.optim.slot.native.schedule import search
from simstn.optim.slot.native.solver import NativeSolver
from simstn.optim.slot.reduction import reduce_problem

SLOTS = Path(__file__).parents[2] / "benchmarks" / "slots"


@pytest.mark.parametrize("name", ["large-01", "large-02"])
def test_more_effort_is_never_worse_and_allowing_for_the_reaction_pays(name):
    problem = SlotProblem.load(SLOTS / f"{name}.json")
    found = [solve_slot(problem, effort=effort) for effort in (0, 0.25, 1, 2)]
    assert all(solution.served.all() and not solution.violations for solution in found)
    for less, more in itertools.pairwise(found):
        assert more.cost <= less.cost * (1 + 1e-9)
    assert found[1].cost < 0.998 * found[0].cost


def test_a_groups_sensitivity_is_how_fast_its_interference_falls_with_a_price():
    problem = reduce_problem(SlotProblem.load(SLOTS / "large-01.json"))
    solver = NativeSolver(problem)
    search(solver, effort=0.25)
    sensitivity, state = solver._moves.sensitivity, solver.state
    groups = np.flatnonzero(np.bincount(problem.user_group) == 1)
    ratios = []
    for group in groups:
        used = state.cluster[problem.group_content[group], problem.dimension_ap] > 0
        channel, own = problem.channel[:, used], problem.own[:, group]

        def leak(price, user, channel=channel, own=own):
            """Return the amplitude at `user` of the best beam that gives its own user 1."""
            metric = np.eye(channel.shape[1]) + (channel.T * price * ~own) @ channel.conj()
            beam = np.linalg.solve(metric, channel[own][0])
            return abs(channel[user].conj() @ beam / (channel[own][0].conj() @ beam))

        user = (state.received[group] * ~own).argmax()
        raised = state.price + (np.arange(len(own)) == user) / sensitivity[user, group]
        ratios.append(leak(raised, user) / leak(state.price, user))
    assert len(ratios) > 3
    assert np.median(ratios) == pytest.approx(1 / 2, abs=0.05)  # 1 / (1 + d q), with d q = 1
