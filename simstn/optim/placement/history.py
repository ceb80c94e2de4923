"""The paper's cache placement: the one that would have been cheapest over some past slots.

The `paper` cache policy calls `place_from_history` once in each period. The problem is that of
equations 34 to 36 in Yuan, Sun and Peng (2024). One joint program over all slots would be too
large, so it is solved by alternating between the placement and the clusters.

With the clusters fixed, the power is fixed too, and only the backhaul depends on the placement. The
problem then splits into one for each node. Let sent[t, f] be the rate of content f, times the
number of the node's APs that send it in slot t. With x[f] = 1 if the node holds f, it solves::

    maximise     sum over t and f of sent[t, f] x[f]
    subject to   sum over f of size[f] x[f] <= capacity                             equation 6
                 sum over f of sent[t, f] (1 - x[f]) <= backhaul limit, for all t   equation 15c
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from simstn.optim.placement.knapsack import knapsack
from simstn.optim.slot.solution import SlotSolution
from simstn.support.arrays import Bools, Floats, Ints, frozen
from simstn.world.room import Room
from simstn.world.scoring import TOLERANCE
from simstn.world.slot import SlotProblem

Solve = Callable[[SlotProblem, SlotSolution | None], SlotSolution]

# The alternation ends after this many rounds, or once a round saves less than this share of cost.
_MOST_ROUNDS = 10
_LEAST_IMPROVEMENT = 1e-3

# A content that a node holds is valued higher by this share. It then wins a tie, and saves a fill.
_TIE_BREAK = 1e-9


class _TotalRank(NamedTuple):
    """The sum of `Score.rank` over the slots. As with one rank, the smaller tuple is better."""

    violations: float
    minus_served: float
    cost: float
    consumed_w: float


def place_from_history(
    problems: Sequence[SlotProblem],
    solutions: Sequence[SlotSolution],
    rooms: Sequence[Room],
    solve: Solve,
    rng: np.random.Generator,
) -> Bools:
    """Find the placement that would have been cheapest over some past slots.

    This is the cache placement of Yuan, Sun and Peng (2024), equations 34 to 36::

        minimise     sum over the slots of (power + rho backhaul)
        over         one placement for all slots, and each slot's clusters and weights
        subject to   the capacities of the caches, and each slot's targets and limits

    Two steps alternate, for at most ten rounds. With the clusters fixed, each node keeps the
    contents of which its APs sent the most traffic. With the placement fixed, the slots are solved
    again. Clusters favour the nodes that hold a content, so a search from the current placement
    tends only to confirm it. A second search therefore starts from empty caches. The result that
    serves more users wins, or else the cheaper one. It is a local optimum.

    Ties, and room that is left over, go first to the contents that the node holds, then to the most
    requested ones, and then by chance.

    Args:
        problems: The past slots, at least one. In each, `cached` must be the current placement.
        solutions: A solution of each of the `problems`.
        rooms: The capacity limit of each node's cache, such as `CacheView.rooms`.
        solve: A function `solve(problem, earlier)` that returns a `SlotSolution`. `earlier` is the
            same slot's solution under another placement, to use as a warm start, or None.
        rng: The random generator that breaks ties, such as `CacheView.rng`.

    Returns:
        A read-only boolean array (contents, nodes), true where the node should hold the content.

    Example:
        One node has room for one content. Its user asked for content 0 once, and for 1 twice.

        >>> import simstn.toolkit
        >>> import numpy as np
        >>> slot = simstn.SlotProblem(
        ...     channel=[[1.0]], noise_w=1.0, antenna_ap=[0], ap_node=[0],
        ...     user_group=[0], group_content=[0], sinr_target=[1.0, 1.0], rate_mbps=[1.0, 1.0],
        ...     cached=[[False], [False]], rho=2.0,
        ...     ap_power_w=[10], node_power_w=[10], node_backhaul_mbps=[5],
        ... )
        >>> problems = [slot.updated(group_content=[content]) for content in (0, 1, 1)]
        >>> def solve(problem, earlier):
        ...     start = None if earlier is None else earlier.beamformers
        ...     return simstn.solve_slot(problem, start=start)
        >>> solutions = [solve(problem, None) for problem in problems]
        >>> rooms = [simstn.Room(size_mbit=np.ones(2), limit=1, by_size=False)]
        >>> rng = np.random.default_rng(0)
        >>> simstn.toolkit.place_from_history(problems, solutions, rooms, solve, rng).tolist()
        [[False], [True]]
    """
    current = problems[0].cached
    contents = candidate_contents(problems, rng)

    def place(problems: Sequence[SlotProblem], solutions: Sequence[SlotSolution]) -> Bools:
        """Return the best placement for the clusters of these solutions."""
        clusters = [solution.clusters for solution in solutions]
        return best_for_clusters(problems, clusters, current, rooms, contents)

    empty_caches = frozen(np.zeros_like(current))
    empty_problems = [problem.updated(cached=empty_caches) for problem in problems]
    empty_solutions = [solve(problem, None) for problem in empty_problems]

    from_current, current_rank = _alternate(problems, solutions, place, solve)
    from_empty, empty_rank = _alternate(empty_problems, empty_solutions, place, solve)
    return from_empty if empty_rank < current_rank else from_current


def _alternate(
    problems: Sequence[SlotProblem],
    solutions: Sequence[SlotSolution],
    place: Callable[[Sequence[SlotProblem], Sequence[SlotSolution]], Bools],
    solve: Solve,
) -> tuple[Bools, _TotalRank]:
    """Call `place` and `solve` in turn until they converge. Return the placement and its rank."""
    rank = _total_rank(solutions)
    for _ in range(_MOST_ROUNDS):
        placement = place(problems, solutions)
        if np.array_equal(placement, problems[0].cached):
            break
        problems = [problem.updated(cached=placement) for problem in problems]
        solutions = [
            solve(problem, earlier) for problem, earlier in zip(problems, solutions, strict=True)
        ]
        previous_rank = rank
        rank = _total_rank(solutions)
        if _has_converged(previous_rank, rank):
            break
    return problems[0].cached, rank


def _total_rank(solutions: Sequence[SlotSolution]) -> _TotalRank:
    return _TotalRank(*np.sum([solution.rank for solution in solutions], axis=0).tolist())


def _has_converged(before: _TotalRank, after: _TotalRank) -> bool:
    """Say whether a round changed neither the violations nor the users served, and saved little."""
    return (
        after.violations == before.violations
        and after.minus_served == before.minus_served
        and after.cost > before.cost * (1 - _LEAST_IMPROVEMENT)
    )


def candidate_contents(problems: Sequence[SlotProblem], rng: np.random.Generator) -> Ints:
    """Return the contents that were requested or are cached, with the most requested first.

    Contents with equally many requests are in random order. Low numbers are the popular contents,
    so an order by number would use knowledge that the policy is not meant to have.
    """
    current = problems[0].cached
    requested = [
        problem.group_content[problem.user_group[problem.user_group >= 0]] for problem in problems
    ]
    request_counts = np.bincount(np.concatenate(requested), minlength=len(current))
    contents = rng.permutation(np.flatnonzero((request_counts > 0) | current.any(axis=1)))
    return contents[np.argsort(-request_counts[contents], kind="stable")]


def best_for_clusters(
    problems: Sequence[SlotProblem],
    clusters: Sequence[Bools],
    current: Bools,
    rooms: Sequence[Room],
    contents: Ints,
) -> Bools:
    """Return the placement (contents, nodes) that saves the most backhaul for fixed clusters.

    Args:
        problems: The past slots.
        clusters: Bool (groups, APs) for each slot.
        current: Bool (contents, nodes), what the caches hold now.
        rooms: Each node's capacity limit.
        contents: The candidates. Ties, and room that is left over, go to those that the node
            holds, and then to the earlier ones.
    """
    sent_mbps = _traffic_sent(problems, clusters, contents, len(rooms))
    backhaul_mbps = np.array([problem.node_backhaul_mbps for problem in problems]) * (1 + TOLERANCE)

    placement = np.zeros_like(current)
    for node, room in enumerate(rooms):
        is_held = current[contents, node]
        is_chosen = _choose_for_node(
            sent_mbps[:, :, node], backhaul_mbps[:, node], is_held, room.takes[contents], room.limit
        )
        # The chosen contents come first, and within each part those that the node holds.
        ranked = contents[np.lexsort([~is_held, ~is_chosen])]
        placement[room.fitting(ranked), node] = True
    return frozen(placement)


def _traffic_sent(
    problems: Sequence[SlotProblem], clusters: Sequence[Bools], contents: Ints, node_count: int
) -> Floats:
    """Return (slots, contents, nodes): the backhaul that each would need uncached, in Mbit/s."""
    ap_at_node = problems[0].ap_node[:, None] == np.arange(node_count)
    sent_mbps = np.zeros((len(problems), len(contents), node_count))
    for slot, (problem, group_aps) in enumerate(zip(problems, clusters, strict=True)):
        content_groups = contents[:, None] == problem.group_content
        ap_sends = content_groups @ group_aps  # bool (contents, APs)
        sent_mbps[slot] = (ap_sends * problem.rate_mbps[contents, None]) @ ap_at_node
    return sent_mbps


def _choose_for_node(
    sent_mbps: Floats, backhaul_mbps: Floats, is_held: Bools, sizes: Floats, capacity: float
) -> Bools:
    """Solve one node's problem, as the module's docstring states it. Return x, bool (contents,).

    Without the backhaul limits it is a knapsack problem, which is quick. The integer program is
    needed only if that solution breaks a limit. If no choice keeps them all, they are ignored.

    Args:
        sent_mbps: (slots, contents).
        backhaul_mbps: (slots,) the node's backhaul limit.
        is_held: Bool (contents,), what the node holds now.
        sizes: (contents,) how much of the capacity each content uses.
        capacity: The limit of the node's cache.
    """
    saving = sent_mbps.sum(axis=0) * np.where(is_held, 1 + _TIE_BREAK, 1.0)
    is_chosen = knapsack(saving, sizes, capacity)
    fetched_mbps = sent_mbps @ ~is_chosen
    if (fetched_mbps <= backhaul_mbps).all():
        return is_chosen

    from scipy.optimize import Bounds, LinearConstraint, milp

    constraints = [
        LinearConstraint(sizes, ub=capacity),  # equation 6
        LinearConstraint(sent_mbps, lb=sent_mbps.sum(axis=1) - backhaul_mbps),  # equation 15c
    ]
    only_if_sent = Bounds(0, saving > 0)
    result = milp(-saving, constraints=constraints, integrality=[1], bounds=only_if_sent)
    if result.x is None:
        return is_chosen
    return result.x > 0.5
