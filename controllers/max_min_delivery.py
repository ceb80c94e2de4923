"""The max-min rate: simstn run --delivery controllers/max_min_delivery.py:MaxMinDelivery

The solver minimises the cost for given SINR targets. This policy shows how to pursue another aim
with it, by solving the slot many times with other targets. It also shows `view.log`.
"""

import numpy as np

import simstn


class MaxMinDelivery:
    """Raises the worst user's rate as far as the power and backhaul limits allow, at any cost.

    It searches by bisection for the highest SINR that all users can reach together. Users who
    cannot be served even at their own targets are left out. The summary shows the result as
    `min_rate_mbps`, and the gain in the lowest SINR as `log_gain_db`.

    Args:
        steps: The number of bisections. Each halves the interval in which the best gain lies.
        most_db: The upper end of that interval at the start.
    """

    def __init__(self, steps: int = 7, most_db: float = 32.0) -> None:
        self.steps = steps
        self.most_db = most_db

    def plan(self, view: simstn.DeliveryView) -> simstn.DeliveryPlan:
        """Find the users who can be served, and then raise their lowest SINR."""
        centres_deg = view.kmeans_deg
        problem = view.problem(centres_deg)
        if problem.bands is not None:
            raise simstn.InputError(
                "MaxMinDelivery needs one band. Leave out radio.subbands and satellite.carrier_ghz."
            )
        best = view.solve(problem)
        admitted = best.served
        if not admitted.any():
            return simstn.DeliveryPlan(centres_deg, best.beamformers)
        lowest_sinr = best.sinr[admitted].min()

        # The other users are put in no group. With rho = 0, backhaul is free up to its limits.
        problem = problem.updated(user_group=np.where(admitted, problem.user_group, -1), rho=0.0)

        # The best gain lies between one that has been reached and one that is taken to be too high.
        reached_db = 0.0
        too_high_db = self.most_db
        for _ in range(self.steps):
            gain_db = (reached_db + too_high_db) / 2
            targets = np.maximum(problem.sinr_target, lowest_sinr * 10 ** (gain_db / 10))
            harder_problem = problem.updated(sinr_target=targets)
            solution = view.solve(harder_problem, effort=0, start=best.beamformers)
            if solution.served[admitted].all():
                best = solution
                reached_db = gain_db
            else:
                too_high_db = gain_db

        view.log(gain_db=reached_db)
        return simstn.DeliveryPlan(centres_deg, best.beamformers)
