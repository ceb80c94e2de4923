"""A delivery policy: simstn run --delivery controllers/follow_delivery.py:FollowDelivery"""

import numpy as np

import simstn


class FollowDelivery:
    """Points each beam at one of the users whom the base stations reach worst.

    Only the steering is its own: the slot solver chooses clusters and weights, and the whale
    search polishes the result.
    """

    def __init__(self, polish: bool = True) -> None:
        self.polish = polish

    def plan(self, view: simstn.DeliveryView) -> simstn.DeliveryPlan:
        plans = [self._beamform(view, view.kmeans_deg), self._beamform(view, self._aim(view))]
        best = min(plans, key=lambda plan: view.score(plan).rank)
        if self.polish:
            plans.append(self._beamform(view, simstn.steer_beams(view, best, view.rng)))
        return min(plans, key=lambda plan: view.score(plan).rank)

    def _aim(self, view: simstn.DeliveryView) -> np.ndarray:
        problem, centres = view.problem(), view.kmeans_deg.copy()
        terrestrial = problem.antenna_ap >= len(centres)  # The beams are the first APs.
        gain = (np.abs(problem.channel[:, terrestrial]) ** 2).sum(axis=1)
        asking = np.flatnonzero(view.requests >= 0)
        worst = asking[np.argsort(gain[asking])[: len(centres)]]
        centres[: len(worst)] = view.user_positions_deg[worst]
        return centres

    def _beamform(self, view: simstn.DeliveryView, centres: np.ndarray) -> simstn.DeliveryPlan:
        return simstn.DeliveryPlan(centres, view.solve(view.problem(centres)).beamformers)
