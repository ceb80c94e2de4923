"""Choose which APs to switch off, so as to save their circuit power.

Once the set of APs that are on is fixed, their circuit power is a constant, and the slot is one
without circuit power. So this module is a local search over that set, around any method that solves
such a slot. A *trial* solves the slot on one set, and is kept if its `Score.rank` is the best so
far. The search begins with every AP on, so no saving is ever paid for with a user.

The search has two stages, and `power_model.py` says what to try first in both:

1. It switches several APs in each trial, which is what a large network needs.
2. It tries the neighbours of the best set. In those, one AP is switched, or one takes the place of
   one or two others.

An AP without circuit power always counts as on.
"""

import itertools
import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from simstn.optim.slot.power_model import PowerModel
from simstn.optim.slot.reduction import reduce_problem
from simstn.optim.slot.tuning import DEFAULT_TUNING
from simstn.support.arrays import Bools, Ints
from simstn.world.scoring import Score
from simstn.world.slot import SlotProblem

Solution = TypeVar("Solution", bound=Score)


class _Trial(NamedTuple):
    """What a set of APs achieved. A subset of it is expected to save nothing but circuit power."""

    is_on: Bools  # (APs,)
    served_count: int
    cost_without_circuits: float


def has_circuit_power(problem: SlotProblem) -> bool:
    """Say whether switching an AP off could save any circuit power."""
    return problem.ap_circuit_power_w is not None and bool(problem.ap_circuit_power_w.any())


class ApSearch(Generic[Solution]):
    """The search over the sets of APs that are on, for a slot with circuit power.

    Args:
        problem: The slot.
        clusters: Boolean array (groups, APs) of the APs that may send to each group.
        solution: The solution with every AP on.
        solve: Makes a trial. It gets the boolean array (APs,) of the APs that are on.

    Attributes:
        best: The best solution so far.
    """

    def __init__(
        self,
        problem: SlotProblem,
        clusters: Bools,
        solution: Solution,
        solve: Callable[[Bools], Solution],
    ) -> None:
        self._problem = reduce_problem(problem, clusters)
        self._solve = solve
        self._tuning = DEFAULT_TUNING
        self._may_switch = (self._problem.ap_circuit_power_w > 0) & clusters.any(axis=0)
        self._trials: list[_Trial] = []
        self._trials_left = 0
        self.best = solution
        self.record(np.ones_like(self._may_switch), solution)

    @property
    def is_on(self) -> Bools:
        """Boolean array (APs,) of the APs that are on in the best solution."""
        return self.on_for(self.best)

    @property
    def serves_everyone(self) -> bool:
        """Whether the best solution serves every user who is within reach."""
        return bool(self.best.served[self._problem.users].all())

    def on_for(self, solution: Score) -> Bools:
        """Return the APs (APs,) that send in a solution, or that are never switched off."""
        return solution.clusters.any(axis=0) | ~self._may_switch

    def record(self, is_on: Bools, solution: Solution) -> None:
        """Note the solution for a set of APs, and keep it if it is the best."""
        cost = solution.cost - self._circuit_cost(self.on_for(solution))
        self._trials.append(_Trial(is_on, int(solution.served.sum()), cost))
        if solution.rank < self.best.rank:
            self.best = solution

    def improve(self, effort: float) -> bool:
        """Make up to as many trials as the effort allows. Say whether they improved on `best`."""
        first = self.best
        if not first.served.any():
            return False
        self._trials_left = self._trial_count(effort)
        self._switch_several()
        has_moved = True
        while has_moved and self._trials_left > 0:
            has_moved = self._move_to_neighbour()
        return self.best is not first

    def _switch_several(self) -> None:
        """Make the switches that the model favours, several in each trial.

        A trial in a large network may fail in only a few places, where it loses users. The APs that
        those users relied on then stay on. After any other failure, half as many are switched.
        """
        may_switch = self._may_switch.copy()
        most = len(may_switch)
        while self._trials_left > 0:
            is_on = self.is_on
            most = min(most, math.ceil(self._tuning.switching_step_share * is_on.sum()))
            aps = PowerModel(self._problem, self.best).greedy_switches(is_on, may_switch, most)
            if len(aps) < 2:
                return
            is_on[aps] = ~is_on[aps]
            if not self._may_be_better(is_on):
                most = len(aps) // 2
                continue

            solution = self._try(is_on)
            if solution is self.best:
                continue
            missed_aps = np.intersect1d(aps, self._aps_of_lost_users(solution))
            if 0 < len(missed_aps) <= len(aps) // 2:
                may_switch[missed_aps] = False
                most = len(aps) - len(missed_aps)
            else:
                most = len(aps) // 2

    def _move_to_neighbour(self) -> bool:
        """Try the neighbours of the best set until one is better. Say whether one was."""
        neighbours = self._neighbours()
        expected_w = PowerModel(self._problem, self.best).consumed_w(neighbours)
        for index in expected_w.argsort(kind="stable"):
            if self._trials_left <= 0 or math.isinf(expected_w[index]):
                break
            is_on = neighbours[index]
            if self._may_be_better(is_on) and self._try(is_on) is self.best:
                return True
        return False

    def _try(self, is_on: Bools) -> Solution:
        """Make a trial, and return its solution."""
        solution = self._solve(is_on)
        loses_users = solution.served.sum() < self.best.served.sum()
        self._trials_left -= self._tuning.switching_overloaded_trial if loses_users else 1
        self.record(is_on, solution)
        return solution

    def _may_be_better(self, is_on: Bools) -> bool:
        """Say whether a set is worth a trial, by what the sets that contain it have achieved."""
        best_served_count = self.best.served.sum()
        circuit_cost = self._circuit_cost(is_on)
        for trial in self._trials:
            if (is_on & ~trial.is_on).any():
                continue
            if np.array_equal(is_on, trial.is_on) or trial.served_count < best_served_count:
                return False
            if trial.cost_without_circuits + circuit_cost > self.best.cost:
                return False
        return True

    def _circuit_cost(self, is_on: Bools) -> float:
        """Return what these APs' circuits add to the cost, which is nothing if rho is infinite."""
        if math.isinf(self._problem.rho):
            return 0.0
        return float(self._problem.ap_circuit_power_w @ is_on)

    def _aps_of_lost_users(self, solution: Score) -> Ints:
        """Return the strongest AP that is on, for each user whom only `best` serves."""
        is_lost = (self.best.served & ~solution.served)[self._problem.users]
        return (self._problem.gain[is_lost] * self.is_on).argmax(axis=1)

    def _trial_count(self, effort: float) -> int:
        """Return the most trials that a search may make. A large slot gets fewer."""
        tuning = self._tuning
        size_share = min(1.0, tuning.switching_full_size / self._problem.channel.size)
        per_effort = max(size_share * tuning.switching_trials, tuning.switching_least_trials)
        return tuning.switching_base_trials + round(effort * per_effort)

    def _neighbours(self) -> Bools:
        """Return the sets (sets, APs) in which an AP is switched, or replaces one or two others."""
        is_on = self.is_on
        on_aps = np.flatnonzero(is_on & self._may_switch).tolist()
        off_aps = np.flatnonzero(~is_on).tolist()
        moves: list[tuple[int, ...]] = [(ap,) for ap in on_aps + off_aps]
        for leaving_count in (1, 2):
            count = math.comb(len(on_aps), leaving_count) * len(off_aps)
            if 0 < count <= self._tuning.switching_most_exchanges:
                for leaving in itertools.combinations(on_aps, leaving_count):
                    moves += [(*leaving, joining) for joining in off_aps]

        is_switched = np.zeros((len(moves), len(is_on)), dtype=bool)
        for row, aps in enumerate(moves):
            is_switched[row, aps] = True
        return is_on ^ is_switched
