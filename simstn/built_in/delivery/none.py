"""The delivery policy `none`, with which the network has no central plans."""

import numpy as np

from simstn import DeliveryPlan, DeliveryView


class NoDelivery:
    """No central plans, so that each node runs `control.local` in every slot.

    The nodes know that no plan will come, and so they plan as soon as the slot begins. They still
    send their reports, because the cache policy learns from those. Its history then has plans that
    send nothing, with the beams on a k-means of the users who ask.

    Without `control.local`, nobody is served.
    """

    sends_plans = False

    def plan(self, view: DeliveryView) -> DeliveryPlan:
        """Return the empty plan that goes into the cache policy's history."""
        centres_deg = view.kmeans_deg
        problem = view.problem(centres_deg)
        weights = np.zeros((len(problem.group_content), len(problem.antenna_ap)))
        return DeliveryPlan(centres_deg, weights)
