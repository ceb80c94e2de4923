"""The compiled solver: SCA for the weights inside a priced search over the clusters."""

import numpy as np

from simstn.arrays import Complexes
from simstn.optim.native import layout
from simstn.optim.native.search import States, search
from simstn.optim.reduction import ReducedProblem


def solve(problem: ReducedProblem, kicks: int) -> Complexes:
    radio, tariff = layout.radio(problem), layout.tariff(problem)
    states = States(*(layout.state(problem) for _ in range(3)))
    start = states.current
    start.surcharge[:] = start.admitted[:] = 1
    start.cluster[:] = tariff.charge == 0
    content = problem.group_content[problem.user_group]
    start.cluster[content, (tariff.gain * problem.allowed[content]).argmax(axis=1)] = 1
    search(radio, tariff, states, layout.workspace(problem), layout.moves(problem), kicks)
    return states.best.weights
