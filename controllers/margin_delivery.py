"""A margin that adapts: simstn run --delivery controllers/margin_delivery.py:MarginDelivery

A plan meets its SINR targets exactly, so any error in the reported channels loses about half of
the users. This policy aims higher, by a margin that it learns. It shows how to use the users'
feedback, how to keep state between slots, and how to change the problem before solving it.

The channels are exact by default. Add `--set radio.estimate_error_db=-20` to see the margin work.
"""

import numpy as np

import simstn


class MarginDelivery:
    """Aims above the SINR targets, by a margin that adapts as in outer-loop link adaptation.

    Each user who was lost to a low SINR raises the margin by one step. Each user who was left out
    of the plan, perhaps because of the margin, lowers it by one step. Each served user lowers it
    by a small part of a step.

    Args:
        miss_share: The share of the planned users that may be lost to a low SINR in the long run.
        step_db: The size of one step.
        most_db: The largest margin.
    """

    def __init__(
        self, miss_share: float = 0.05, step_db: float = 0.25, most_db: float = 20.0
    ) -> None:
        self.miss_share = miss_share
        self.step_db = step_db
        self.most_db = most_db
        self._margin_db = 0.0

    def plan(self, view: simstn.DeliveryView) -> simstn.DeliveryPlan:
        """Adapt the margin, and solve the slot with every target raised by it."""
        if view.slot == 0:  # A run begins, and this object may have been used in another.
            self._margin_db = 0.0
        else:
            self._adapt_margin(view.last_outcome)

        centres_deg = view.kmeans_deg
        problem = view.problem(centres_deg)
        solution = view.solve(problem.with_margin(self._margin_db))
        return simstn.DeliveryPlan(centres_deg, solution.beamformers)

    def _adapt_margin(self, outcomes: np.ndarray) -> None:
        """Move the margin by what became of each user in the last slot."""
        missed_count = np.count_nonzero(outcomes == simstn.Outcome.LOW_SINR)
        left_out_count = np.count_nonzero(outcomes == simstn.Outcome.NOT_PLANNED)
        served_count = np.count_nonzero(outcomes == simstn.Outcome.SERVED)

        # With this many misses for the users served, the share of misses would be `miss_share`.
        allowed_misses = served_count * self.miss_share / (1 - self.miss_share)
        steps = missed_count - left_out_count - allowed_misses
        self._margin_db = float(np.clip(self._margin_db + self.step_db * steps, 0, self.most_db))
