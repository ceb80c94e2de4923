"""The best plan so far, and the work that the search may still do."""

import math
import sys
from collections.abc import Callable
from typing import Self

from simstn.optim.slot.superposition import steps
from simstn.optim.slot.superposition.plan import Plan
from simstn.optim.slot.tuning import DEFAULT_TUNING

# A change is only worth a trial, and only counts as a gain, from this share of the power on.
_LEAST_GAIN_SHARE = 1e-3
# Setting up a solve takes about as long as this many sweeps. With that solve, it is one *trial*.
_SWEEPS_PER_TRIAL = 60

_POLISHING = DEFAULT_TUNING.updated(fine_accuracy=DEFAULT_TUNING.kernels.final_accuracy)


class Search:
    """The best plan so far, and the solves that lead to better ones.

    Work is counted in trials, and not in seconds, so that a problem always gives the same answer.

    Args:
        first: The plan to begin with.

    Attributes:
        best: The plan that serves the most users, and at the least cost.
        trials_left: What is left of the budget. The moves stop once it is used up.
    """

    def __init__(self, first: Plan) -> None:
        self.best = first
        self.trials_left = 0.0
        # A plan has more steps than users, which must not make a small network count as large.
        is_small = first.network.user_count <= DEFAULT_TUNING.tile_max_users
        changes = {"tile_max_users": sys.maxsize} if is_small else {}
        self._tuning = DEFAULT_TUNING.updated(**changes)
        self._polishing = _POLISHING.updated(**changes)

    @property
    def may_go_on(self) -> bool:
        """Whether some of the budget is left."""
        return self.trials_left > 0

    @property
    def least_gain_w(self) -> float:
        """The least saving that is worth a trial."""
        return _LEAST_GAIN_SHARE * self.best.cost.power_w

    def ceiling_for(self, plan: Plan) -> float:
        """Return the cost below which a plan would be the best."""
        return self.best.cost.total if plan.served <= self.best.served else math.inf

    def solve(self, plan: Plan, ceiling: float = math.inf) -> Plan:
        """Return the plan with its beamformers. It fails if its cost would be over the ceiling."""
        return self._count(steps.solve_beamformers(plan, self._tuning, ceiling))

    def solve_clusters(self, plan: Plan) -> Plan:
        """Return the plan with its beamformers, on the best clusters that a descent finds."""
        self.trials_left -= 1  # The estimates of a descent are not among its sweeps.
        return self._count(steps.solve_clusters(plan, self._tuning))

    def offer(self, plan: Plan) -> bool:
        """Keep a plan if it is the best. Say whether it is clearly better than the last best."""
        best = self.best
        if not plan.is_feasible or plan.served < best.served:
            return False
        if plan.served > best.served or not best.is_feasible:
            self.best = plan
            return True
        gain = best.cost.total - plan.cost.total
        is_clear = gain > self.least_gain_w
        # A gain within the solver's tolerance is no reason to make users decode more.
        if is_clear or (gain > 0 and plan.decodes.sum() <= best.decodes.sum()):
            self.best = plan
        return is_clear

    def attempt(self, plan: Plan) -> bool:
        """Solve a plan, and offer it."""
        return self.offer(self.solve(plan, self.ceiling_for(plan)))

    def explore(self, plan: Plan, local_search: Callable[[Self], object]) -> bool:
        """Run a local search from a solved plan, even if that is worse, and offer its result."""
        if not plan.is_feasible:
            return False
        best = self.best
        self.best = plan
        local_search(self)
        found = self.best
        self.best = best
        return self.offer(found)

    def polish(self) -> None:
        """Solve the best plan more exactly."""
        self.offer(steps.solve_beamformers(self.best, self._polishing).plan)

    def _count(self, outcome: steps.Outcome) -> Plan:
        self.trials_left -= 1 + outcome.sweeps / _SWEEPS_PER_TRIAL
        return outcome.plan
