"""The order in which the moves of NOMA and of rate splitting are tried."""

from collections.abc import Callable

import numpy as np

from simstn.optim.slot.solution import SlotSolution, solution_of
from simstn.optim.slot.superposition.admission import admit_users
from simstn.optim.slot.superposition.clusters import improve_clusters, replace_aps, switch_aps
from simstn.optim.slot.superposition.common_streams import add_streams, improve_split
from simstn.optim.slot.superposition.conversion import plan_of, streams_of
from simstn.optim.slot.superposition.decoding import improve_decoding, layered, may_layer
from simstn.optim.slot.superposition.exchanges import exchange_users
from simstn.optim.slot.superposition.network import Network
from simstn.optim.slot.superposition.order import reorder_streams
from simstn.optim.slot.superposition.plan import NO_FLOW, Cost, Plan
from simstn.optim.slot.superposition.search import Search
from simstn.support.arrays import Bools
from simstn.world.scoring import details_of
from simstn.world.slot import SlotProblem
from simstn.world.streams import StreamSet

# Lowering the cost may take the first number of trials, plus the second for each unit of effort.
_LEAST_TRIALS = 10
_TRIALS_PER_EFFORT = 30
# The split gets this share of that.
_SPLITTING_SHARE = 0.7
# Admission comes before cost, so it gets this many times as many. The two take turns so often.
_ADMISSION_FACTOR = 5
_MOST_ROUNDS = 3
# Exchanges get this many trials for each unit of effort above 1. If users are left out, they get
# the second number more for each unit.
_EXCHANGE_TRIALS = 100
_OVERLOAD_EXCHANGE_TRIALS = 250
# Slots of over this many users get fewer trials for each unit of effort.
_FULL_BUDGET_USERS = 30

_CLUSTER_MOVES = (replace_aps, switch_aps, improve_clusters)


def superpose(
    problem: SlotProblem,
    access: str,
    multicast_solution: SlotSolution,
    effort: float,
    start_streams: StreamSet | None,
    clusters: Bools | None,
) -> SlotSolution:
    """Improve a multicast solution by NOMA or by rate splitting, or return it if neither helps.

    Args:
        problem: The slot.
        access: "noma" or "rate-splitting". Rate splitting first does all that NOMA does.
        multicast_solution: The best solution in which each user decodes one stream.
        effort: How long to search, as in `solve_slot`.
        start_streams: The streams of a nearly equal slot, as a warm start, or None.
        clusters: Boolean array (groups, APs) of the APs that may send to each group, or None.
    """
    network = Network(problem, clusters)
    if network.user_count == 0:
        return multicast_solution
    may_split = access == "rate-splitting"

    search = _search_from(network, multicast_solution)
    if start_streams is not None:
        _try_start(search, start_streams, may_split)
    trials = _LEAST_TRIALS + _TRIALS_PER_EFFORT * effort * _share_for_size(network)
    _lower_cost_by_decoding(search, trials)
    _change_users(search, trials, effort, may_split=False)
    if may_split:
        _lower_cost_by_splitting(search, trials)
        _change_users(search, trials, effort, may_split=True)
    if not search.best.is_feasible:
        return multicast_solution

    solution = solution_of(problem, streams_of(search.best))
    return solution if solution.rank < multicast_solution.rank else multicast_solution


def _search_from(network: Network, solution: SlotSolution) -> Search:
    """Return a search whose best plan is a multicast solution, together with its prices."""
    plan = plan_of(network, details_of(solution).streams, solution.served)
    if solution.prices is not None:
        plan = plan.changed(price=plan.decodes * solution.prices[network.reduced.users])
    search = Search(plan)
    if plan.served:
        # Near its limits, the solver may fail to find the same weights again. They still hold.
        solved = search.solve(plan)
        power_w = float(np.vdot(plan.weights, plan.weights).real)
        cost = Cost(solution.consumed_w + plan.backhaul_cost, power_w)
        search.best = plan.changed(cost=cost, price=solved.price)
        search.offer(solved)
    return search


def _try_start(search: Search, streams: StreamSet, may_split: bool) -> None:
    """Offer a warm start, unless it belongs to another kind of slot or of access."""
    network = search.best.network
    problem = network.problem
    layout = streams.layout
    if len(layout.decodes) != len(problem.user_group):
        return
    if max(layout.band, default=0) >= problem.band_count:
        return
    plan = plan_of(network, streams, np.ones(len(problem.user_group), dtype=bool))
    is_split = np.count_nonzero(plan.parts_mbps) > min(plan.parts_mbps.shape)
    if may_split or not is_split:
        search.offer(search.solve(plan))


def _change_users(search: Search, trials: float, effort: float, may_split: bool) -> None:
    """Admit more users, and then make exchanges. Lower the cost again after each success."""
    admission_trials = _ADMISSION_FACTOR * trials
    for _ in range(_MOST_ROUNDS):
        search.trials_left = admission_trials
        if not admit_users(search, may_split):
            break
        admission_trials = search.trials_left
        _lower_cost(search, trials, may_split)
    if search.best.is_feasible:
        search.trials_left = _exchange_trials(search.best, effort)
        if exchange_users(search, may_split):
            _lower_cost(search, trials, may_split)
        search.polish()


def _lower_cost(search: Search, trials: float, may_split: bool) -> None:
    """Adapt the best plan to a new choice of users."""
    _lower_cost_by_decoding(search, trials)
    if may_split:
        _lower_cost_by_splitting(search, trials)


def _exchange_trials(plan: Plan, effort: float) -> float:
    """Return the budget of the exchanges."""
    trials = _EXCHANGE_TRIALS * max(effort - 1, 0)
    if (plan.network.is_in_reach & (plan.user_flow == NO_FLOW)).any():
        trials += _OVERLOAD_EXCHANGE_TRIALS * effort
    # In a large slot, an exchange also takes more trials, and changes less of the plan.
    return trials * _share_for_size(plan.network) ** 3


def _share_for_size(network: Network) -> float:
    """Return the share of the budgets that a slot gets. In a large one, each trial takes longer."""
    return min(1, _FULL_BUDGET_USERS / network.user_count)


def _lower_cost_by_decoding(search: Search, trials: float) -> None:
    """Change the steps and the clusters of the best plan, for as long as that pays."""
    search.trials_left = trials
    if not search.best.is_feasible:
        return
    improve_decoding(search)
    if may_layer(search.best):
        search.attempt(layered(search.best))
    while _try_all(search, *_CLUSTER_MOVES) or reorder_streams(search):
        improve_decoding(search)


def _lower_cost_by_splitting(search: Search, trials: float) -> None:
    """Change the split and add streams, and adapt the rest to them, for as long as that pays."""
    search.trials_left = max(_SPLITTING_SHARE * trials, _LEAST_TRIALS)
    while search.best.is_feasible and _try_all(search, improve_split, add_streams):
        if not _try_all(search, improve_decoding, *_CLUSTER_MOVES):
            return


def _try_all(search: Search, *moves: Callable[[Search], bool]) -> bool:
    """Try each kind of move in turn, and say whether any helped."""
    has_improved = False
    for move in moves:
        has_improved |= move(search)
    return has_improved
