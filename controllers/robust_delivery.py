"""A robust design: simstn run --delivery controllers/robust_delivery.py:RobustDelivery

A fixed margin treats all users alike. But an error in the channels harms some users far more than
others, and some users are far dearer to protect. This policy gives each user the protection that is
worth its price. It shows how to use `view.error_variance_at`.

The channels are exact by default. Add `--set radio.estimate_error_db=-20` to see the policy work.
"""

import math

import numpy as np

import simstn


class RobustDelivery:
    """Beamforming that weighs power against each user's outage, by a Gaussian approximation.

    User n receives the power S from its own stream, and I_j from each other stream j, if the
    reported channels are true. The errors add to each amplitude a Gaussian term, of the variance V
    or V_j. With the SINR target g and the noise N, the user is served if this is at least 0::

        slack = |own amplitude|^2 - g (sum over j of |amplitude j|^2 + N)
        mean of the slack     = S + V - g (sum over j of (I_j + V_j) + N)
        variance of the slack = 2 S V + V^2 + g^2 (sum over j of (2 I_j V_j + V_j^2))

    If the mean is z standard deviations above 0, the user is lost with the probability Q(z). Each
    further standard deviation raises the power P of its stream by about c = P deviation / S. The
    policy takes the z that minimises c z + loss_w Q(z)::

        z = sqrt(2 ln(loss_w / (c sqrt(2 pi))))

    To reach that z is the same as to meet the target with an extra noise at this user, which
    depends on the weights. So the policy solves the slot, works out each user's extra noise, and
    solves again. It raises a user's noise by scaling its channel down.

    Args:
        loss_w: The power that it is worth not to lose one user. More of it serves more users.
        rounds: How many times the slot is solved again.
    """

    def __init__(self, loss_w: float = 10.0, rounds: int = 3) -> None:
        simstn.toolkit.check_number("loss_w", loss_w, 1e-9, 1e9)
        simstn.toolkit.check_number("rounds", rounds, 0, 100, whole=True)
        self.loss_w = loss_w
        self.rounds = rounds

    def plan(self, view: simstn.DeliveryView) -> simstn.DeliveryPlan:
        """Solve the slot on the reported channels, and then protect each user against errors."""
        centres_deg = view.kmeans_deg
        problem = view.problem(centres_deg)
        error_variance = view.error_variance_at(centres_deg)
        solution = view.solve(problem)

        noise_factor = np.ones(len(view.requests))
        for _ in range(self.rounds if error_variance.any() else 0):
            for user in np.flatnonzero(solution.served).tolist():
                spread_w = _spread_w(view, problem, error_variance[user], solution, user)
                noise_factor[user] = self._noise_factor(problem, solution, spread_w, user)
            noisier = problem.updated(channel=problem.channel / np.sqrt(noise_factor)[:, None])
            solution = view.solve(noisier, start=solution.beamformers, effort=0.1)
        return simstn.DeliveryPlan(centres_deg, solution.beamformers)

    def _noise_factor(
        self,
        problem: simstn.SlotProblem,
        solution: simstn.SlotSolution,
        spread_w: np.ndarray,
        user: int,
    ) -> float:
        """Return the factor on a user's noise, given the variance V of each stream at that user."""
        streams = solution.streams
        (own,) = solution.decodes[user]
        band = streams[own].band
        target = problem.stream_target(streams[own].carries, band)
        noise_w = problem.noise_w if problem.bands is None else problem.bands[band].noise_w
        interferes = np.array([stream.band == band for stream in streams])
        interferes[own] = False

        weights = np.array([stream.weights for stream in streams])
        received_w = np.abs(weights @ problem.channel[user].conj()) ** 2
        power_variance = 2 * received_w * spread_w + spread_w**2
        deviation_w = np.sqrt(power_variance[own] + target**2 * power_variance[interferes].sum())
        price_w = np.sum(np.abs(weights[own]) ** 2) * deviation_w / received_w[own]
        if price_w == 0:  # This user's links have no errors.
            return 1.0
        z = math.sqrt(2 * math.log(max(self.loss_w / (price_w * math.sqrt(math.tau)), 1.0)))
        extra_w = spread_w[interferes].sum() + (z * deviation_w - spread_w[own]) / target
        return 1 + max(extra_w, 0.0) / noise_w


def _spread_w(
    view: simstn.DeliveryView,
    problem: simstn.SlotProblem,
    error_variance: np.ndarray,
    solution: simstn.SlotSolution,
    user: int,
) -> np.ndarray:
    """Return the variance that the errors add to the amplitude of each stream at a user."""
    weights = np.array([stream.weights for stream in solution.streams])
    antenna_node = problem.ap_node[problem.antenna_ap]
    feeds_share_error = view.channels.layout.spacing_wavelengths == 0
    spread_w = np.zeros(len(weights))
    for node, tier in enumerate(view.node_tier):
        antennas = antenna_node == node
        channel = problem.channel[user, antennas]
        if tier == "satellite" and feeds_share_error and channel.any():
            # One error scales all that the user receives from this satellite.
            relative_variance = error_variance[antennas].sum() / np.sum(np.abs(channel) ** 2)
            spread_w += relative_variance * np.abs(weights[:, antennas] @ channel.conj()) ** 2
        else:
            spread_w += np.abs(weights[:, antennas]) ** 2 @ error_variance[antennas]
    return spread_w
