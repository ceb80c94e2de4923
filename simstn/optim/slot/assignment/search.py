"""The local search over the users' resources.

The price model proposes plans, the native solver tries them, and the best trial is kept. So a poor
estimate can waste a trial, but it cannot make the result worse, or break a limit.
"""

from collections.abc import Iterator

import numpy as np

from simstn.optim.slot.assignment.arrays import Plan, empty_plan
from simstn.optim.slot.assignment.price_model import PriceModel
from simstn.optim.slot.assignment.resources import Resources
from simstn.optim.slot.assignment.trial import Trial, full_trial, quick_trial

# The search may make so many trials at any effort, and so many more for each unit of effort.
_BASE_TRIALS = 2
_TRIALS_PER_EFFORT = 14
# With more users than this, the trials for each unit fall in proportion, down to the second number.
_FULL_SEARCH_USERS = 24
_LEAST_TRIALS_PER_EFFORT = 4
# The first plan is built in so many rounds. The first admits the users, and the others move them.
_BUILDING_ROUNDS = 2
# In an overloaded slot, the first neighbour admits only the users who cost at most this many times
# the mean. To admit all at once would drive up the prices until they tell nothing.
_CHEAP_ADMISSION_FACTOR = 10


class AssignmentSearch:
    """The search for a slot in which at least one user is within reach.

    Attributes:
        best: The best trial so far. At first it serves nobody.
    """

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._user_count = len(resources.reduced.users)
        self._model = PriceModel(resources)
        self._tried: set[bytes] = set()  # the users' resources in every plan that has been tried
        self._trials_left = 0
        self.best = Trial(empty_plan(resources), served=0, cost=0.0)

    def run(self, start: Plan | None, effort: float) -> Plan:
        """Search with this effort, from a warm start if there is one. Return the best plan."""
        self._trials_left = _BASE_TRIALS
        if start is not None:
            self._try(start)
        if not self._serves_everyone or (effort > 0 and not self._resources.is_large):
            order = np.tile(self._model.hardest_first, _BUILDING_ROUNDS)
            self._try(self._model.descend(empty_plan(self._resources), order))

        # A higher effort first does all that effort 1 does, so that it never ends worse.
        self._improve(min(effort, 1))
        if effort > 1:
            self._improve(effort - 1)
        return self.best.plan

    @property
    def _serves_everyone(self) -> bool:
        return self.best.served == self._user_count

    def _improve(self, effort: float) -> None:
        """Make as many trials as the effort allows, and then search the best one's clusters."""
        user_share = min(1.0, _FULL_SEARCH_USERS / self._user_count)
        per_effort = max(user_share * _TRIALS_PER_EFFORT, _LEAST_TRIALS_PER_EFFORT)
        self._trials_left += round(effort * per_effort)
        has_moved = True
        while has_moved and self._trials_left > 0:
            has_moved = self._move_to_neighbour()
        if effort > 0 and not self._resources.is_large:
            self._keep_if_best(full_trial(self._resources, self.best.plan, effort))

    def _move_to_neighbour(self) -> bool:
        """Try the neighbours of the best plan until one is better. Say whether one was."""
        for plan in self._neighbours(self.best.plan):
            if self._try(plan):
                return True
            if self._trials_left <= 0:
                break
        return False

    def _neighbours(self, plan: Plan) -> Iterator[Plan]:
        """Yield the plans that are worth a trial after this one, the most promising first."""
        model = self._model
        if not self._serves_everyone and self.best.served:
            most_w = _CHEAP_ADMISSION_FACTOR * self.best.cost / self.best.served
            yield model.admit_cheaply(plan, most_w)
        yield model.descend(plan, model.hardest_first)
        for move in model.ranked_moves(plan, most=_TRIALS_PER_EFFORT + self._trials_left):
            # Many a move pays only if others make way, as when two streams exchange their bands.
            yield model.descend(plan, model.hardest_first, move)
            yield model.move(plan, move)

    def _try(self, plan: Plan) -> bool:
        """Make a trial, unless these resources have been tried. Say whether it is the best."""
        key = plan.resource.tobytes()
        if key in self._tried:
            return False
        self._tried.add(key)
        self._trials_left -= 1
        trial = quick_trial(self._resources, plan, chooses_users=not self._serves_everyone)
        return self._keep_if_best(trial)

    def _keep_if_best(self, trial: Trial) -> bool:
        is_best = trial.rank < self.best.rank
        if is_best:
            self.best = trial
        return is_best
