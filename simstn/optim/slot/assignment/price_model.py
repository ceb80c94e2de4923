"""The price model, which proposes plans and ranks moves. It calls the kernels in `moves.py`."""

import math

import numpy as np

from simstn.optim.slot.assignment import arrays
from simstn.optim.slot.assignment.arrays import Plan, Slot
from simstn.optim.slot.assignment.cluster_costs import price_clusters
from simstn.optim.slot.assignment.moves import NO_MOVE, Move, visit_users
from simstn.optim.slot.assignment.resources import Resources
from simstn.support.arrays import Bools, Floats, Ints

# The estimate of a move leaves out how the other streams would adapt, and so is too high. The error
# is largest for the users who cost most. So moves are ranked as if they saved this much more.
_OPTIMISM = 1.5
# A move whose cost and saving agree this closely only takes a stream to a band just like its own.
_SAME_COST_SHARE = 1e-6


class PriceModel:
    """Estimates of what a change of resource costs, at the prices of a plan.

    Attributes:
        hardest_first: (users,) the users, in falling order of the power that they need alone.
    """

    def __init__(self, resources: Resources) -> None:
        self._slot = arrays.slot_arrays(resources)
        self._space = arrays.empty_workspace(resources)
        self.hardest_first = (-resources.alone_w.min(axis=1)).argsort(kind="stable")

    def descend(self, plan: Plan, order: Ints, first_move: Move = NO_MOVE) -> Plan:
        """Return the plan after `first_move`, and after each user in `order` has made its best.

        That admits the users who are left out, wherever there seems to be room for them.
        """
        return self._visit(self._slot, plan, first_move, order, makes_moves=True)

    def admit_cheaply(self, plan: Plan, most_w: float) -> Plan:
        """Descend, but admit users only by moves that cost less than `most_w`."""
        slot = self._slot._replace(admission_w=min(most_w, self._slot.user_worth_w))
        return self._visit(slot, plan, NO_MOVE, self.hardest_first, makes_moves=True)

    def move(self, plan: Plan, move: Move) -> Plan:
        """Return the plan after one move."""
        return self._visit(self._slot, plan, move, self.hardest_first[:0], makes_moves=False)

    def ranked_moves(self, plan: Plan, most: int) -> list[Move]:
        """Return up to `most` moves from a plan, with the most promising first."""
        estimates = self._space.estimates
        estimates.cost_w.fill(math.inf)
        self._visit(self._slot, plan, NO_MOVE, self.hardest_first, makes_moves=False)
        saving_w = estimates.saving_w[..., None]
        with np.errstate(invalid="ignore"):  # Both parts of an estimate may be infinite.
            changes = np.abs(estimates.cost_w - saving_w) > _SAME_COST_SHARE * saving_w
            optimistic_w = estimates.cost_w - _OPTIMISM * saving_w
        moves = np.argwhere(changes & (estimates.cost_w < math.inf))
        best_first = optimistic_w[tuple(moves.T)].argsort(kind="stable")[:most]
        return [Move(*move) for move in moves[best_first].tolist()]

    def price_clusters(self, plan: Plan, clusters: Bools) -> Floats:
        """Return each content's priced power from each of its clusters (contents, options, APs)."""
        watts = np.zeros(clusters.shape[:2])
        self._clear_totals()
        price_clusters(self._slot, plan.copy(), self._space, np.array(clusters, order="C"), watts)
        return watts

    def _visit(
        self, slot: Slot, plan: Plan, first_move: Move, users: Ints, makes_moves: bool
    ) -> Plan:
        plan = plan.copy()
        self._clear_totals()
        visit_users(slot, plan, self._space, first_move, users, makes_moves)
        return plan

    def _clear_totals(self) -> None:
        for total in self._space.totals:
            total.fill(0)
