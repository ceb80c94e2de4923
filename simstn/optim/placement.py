"""The cache placement that would have been best for some past slots [34-36]."""

from collections.abc import Callable, Sequence

import numpy as np

from simstn.arrays import Bools, Floats
from simstn.optim.solve import SlotSolution
from simstn.world.scoring import TOLERANCE
from simstn.world.slot import SlotProblem

Solve = Callable[[SlotProblem, SlotSolution | None], SlotSolution]
_MOST_ROUNDS = 10


def place_from_history(
    problems: Sequence[SlotProblem],
    solutions: Sequence[SlotSolution],
    capacity: Sequence[int],
    solve: Solve,
) -> Bools:
    """Return a placement (contents, nodes) for slots posed and solved under the present one.

    Placement and clusters are optimised in turn. Begun from the present placement alone, that
    only confirms it, so it is also begun from the clusters of empty caches.
    """
    present = problems[0].cached
    empty = [problem.updated(cached=np.zeros_like(present)) for problem in problems]
    starts = [(problems, solutions), (empty, [solve(problem, None) for problem in empty])]
    ends = [_alternate(*start, present, capacity, solve) for start in starts]
    return min(ends, key=lambda end: np.sum([found.rank for found in end[1]], axis=0).tolist())[0]


def _alternate(
    problems: Sequence[SlotProblem],
    solutions: Sequence[SlotSolution],
    present: Bools,
    capacity: Sequence[int],
    solve: Solve,
) -> tuple[Bools, Sequence[SlotSolution]]:
    for _ in range(_MOST_ROUNDS):
        cached = best_for_clusters(
            problems, [found.clusters for found in solutions], present, capacity
        )
        if np.array_equal(cached, problems[0].cached):
            break
        problems = [problem.updated(cached=cached) for problem in problems]
        solutions = [solve(*pair) for pair in zip(problems, solutions, strict=True)]
    return problems[0].cached, solutions


def best_for_clusters(
    problems: Sequence[SlotProblem],
    clusters: Sequence[Bools],
    present: Bools,
    capacity: Sequence[int],
) -> Bools:
    """Let each node keep what its APs sent most, by rate. Free places keep what they hold."""
    contents = np.unique(np.concatenate([problem.group_content for problem in problems]))
    contents = contents[contents >= 0]
    node_aps = problems[0].ap_node[:, None] == np.arange(len(capacity))
    sent_mbps = np.zeros((len(problems), len(contents), len(capacity)))
    for slot, (problem, cluster) in enumerate(zip(problems, clusters, strict=True)):
        sends = (contents[:, None] == problem.group_content) @ cluster
        sent_mbps[slot] = (sends * problem.rate_mbps[contents, None]) @ node_aps
    limit_mbps = np.array([problem.node_backhaul_mbps for problem in problems]) * (1 + TOLERANCE)

    cached = np.zeros_like(present)
    for node, size in enumerate(capacity):
        kept = _keep(sent_mbps[:, :, node], limit_mbps[:, node], present[contents, node], size)
        cached[contents[kept], node] = True
        others = np.flatnonzero(present[:, node] & ~cached[:, node])
        cached[others[: size - kept.sum()], node] = True
    return cached


def _keep(sent_mbps: Floats, limit_mbps: Floats, held: Bools, size: int) -> Bools:
    """Choose at most `size` contents of the most traffic, so that the rest fits every slot."""
    saving = sent_mbps.sum(axis=0) * (1 + 1e-9 * held)  # A tie goes to what is already there.
    kept = np.zeros(len(saving), dtype=bool)
    kept[np.argsort(-saving, kind="stable")[:size]] = True
    kept &= saving > 0
    if (sent_mbps @ ~kept <= limit_mbps).all():
        return kept

    from scipy.optimize import Bounds, LinearConstraint, milp

    limits = [
        LinearConstraint(np.ones(len(saving)), ub=size),  # [6]
        LinearConstraint(sent_mbps, lb=sent_mbps.sum(axis=1) - limit_mbps),  # [15c]
    ]
    result = milp(-saving, constraints=limits, integrality=[1], bounds=Bounds(0, saving > 0))
    return kept if result.x is None else result.x > 0.5
