"""Give each user a band and a set of APs in sync, and solve the slot."""

import numpy as np

from simstn.optim.slot.assignment.fixed import FixedAssignment, streams_of_users
from simstn.optim.slot.assignment.resources import list_resources
from simstn.optim.slot.native.schedule import search
from simstn.optim.slot.native.solver import NativeSolver
from simstn.optim.slot.solution import SlotSolution, solution_of
from simstn.support.arrays import Bools, Complexes
from simstn.world.slot import SlotProblem
from simstn.world.streams import StreamSet


def assign_and_solve(
    problem: SlotProblem,
    effort: float,
    start: Complexes | None,
    start_streams: StreamSet | None,
    clusters: Bools | None,
) -> SlotSolution:
    """Give each user the resource that it hears best, and solve the slot."""
    resources = list_resources(problem, clusters)
    slot = resources.reduced
    user_resource = np.zeros(len(slot.users), dtype=np.int64)
    weights = np.zeros_like(slot.channel)
    for user, alone_w in enumerate(resources.alone_w):
        best = np.flatnonzero(alone_w == alone_w.min())
        user_resource[user] = best[slot.user_group[user] % len(best)]
    if len(slot.users):
        fixed = FixedAssignment(resources, user_resource)
        weights = fixed.from_streams(search(NativeSolver(fixed.problem), effort))
    return solution_of(problem, streams_of_users(problem, resources, user_resource, weights))
