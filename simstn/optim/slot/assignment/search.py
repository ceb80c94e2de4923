"""The local search over the users' resources.

The price model proposes plans, the native solver tries them, and the best trial is kept. So a poor
estimate can waste a trial, but it cannot make the result worse, or break a limit.
"""

from collections.abc import Iterator

import numpy as np

from simstn.optim.slot.assignment.arrays import NO_RESOURCE, Plan, empty_plan
from simstn.optim.slot.assignment.price_model import PriceModel
from simstn.optim.slot.assignment.resources import Resources
from simstn.optim.slot.assignment.trial import Trial, full_trial, quick_trial

BASE=2
PER=16
PASSES=2
FULL=24
STARTS=1
MODE=0


class AssignmentSearch:
    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._model = PriceModel(resources)
        self._tried: set[bytes] = set()
        self._trials_left = 0
        self.best = Trial(empty_plan(resources), served=0, cost=0.0)

    def run(self, start, effort):
        users=len(self.best.plan.resource)
        self._trials_left = BASE + round(effort * PER * min(1,FULL/users))
        if start is not None:
            self._try(start)
        order=self._model.hardest_first
        if start is None or effort>0 or self.best.served<users:
            self._try(self._model.descend(empty_plan(self._resources), np.tile(order,PASSES)))
        if effort>0 and STARTS>1:
            self._try(self._model.descend(empty_plan(self._resources), np.tile(order[::-1],PASSES)))
        while self._trials_left>0 and any(self._try(p) for p in self._proposals()):
            pass
        if effort>0:
            self._keep(full_trial(self._resources, self.best.plan, effort))
        return self.best.plan

    def _proposals(self) -> Iterator[Plan]:
        plan=self.best.plan
        order=self._model.hardest_first
        yield self._model.descend(plan, order)
        for move in self._model.ranked_moves(plan, self._trials_left):
            if self._trials_left<=0: return
            if MODE!=1: yield self._model.descend(plan, order, move)
            if self._trials_left<=0: return
            if MODE!=2: yield self._model.move(plan, move)

    def _try(self, plan: Plan) -> bool:
        key = plan.resource.tobytes()
        if key in self._tried:
            return False
        self._tried.add(key)
        self._trials_left -= 1
        return self._keep(quick_trial(self._resources, plan, self.best.served < len(plan.resource)))

    def _keep(self, trial):
        self._tried.add(trial.plan.resource.tobytes())
        if trial.rank < self.best.rank:
            self.best = trial
            return True
        return False
