"""A rough model of what a slot would consume with other APs on. It guides `switching.py`.

Without interference, and with all the APs of a set S sending to it in phase, user n would need::

    alone_n(S) = target_n / sum over the APs a in S of gain_na

The gain is the SNR from one watt into the AP's amplifiers. The model of the consumed power is::

    scale * sum over the served users n of alone_n(S) + sum over a in S of circuit power_a

The scale stands for interference and multicast. It is fitted so that the model is exact for the
solution at hand. The model leaves out the backhaul, so it only says which sets to try first.
"""

import numpy as np

from simstn.optim.slot.reduction import ReducedProblem, full_power_amplitude
from simstn.support.arrays import Bools, Floats, Ints
from simstn.world.scoring import TOLERANCE, Score

# A floor for the gain of a user who hears no AP. Dividing by it cannot overflow.
_LEAST_GAIN = 1e-200


class PowerModel:
    """The model, fitted to a solution that serves at least one user.

    Args:
        problem: The slot, with every AP on.
        solution: The solution at hand.
    """

    def __init__(self, problem: ReducedProblem, solution: Score) -> None:
        served = solution.served[problem.users]
        user_content = problem.group_content[problem.user_group]
        self._circuit_w = problem.ap_circuit_power_w
        self._target = problem.target[served]
        self._gain = (problem.gain * problem.allowed[user_content])[served]  # (users, APs)
        self._amplitude = full_power_amplitude(self._gain, problem.ap_power_w)

        sends = solution.clusters.any(axis=0)
        amplifiers_w = solution.consumed_w - self._circuit_w @ sends
        self._scale = amplifiers_w / (self._target / (self._gain @ sends)).sum()

    def consumed_w(self, sets: Bools) -> Floats:
        """Return the model's power (sets,) for each of several sets of APs (sets, APs).

        It is infinite if the set could not serve one of the users even alone, at full power.
        """
        amplifiers_w = self._amplifiers_w(sets @ self._gain.T, sets @ self._amplitude.T)
        return amplifiers_w + sets @ self._circuit_w

    def greedy_switches(self, is_on: Bools, may_switch: Bools, most: int) -> list[int]:
        """Return up to `most` APs to switch, on or off, each the best after those before it."""
        is_on = is_on.copy()
        remaining = np.flatnonzero(may_switch)
        switched: list[int] = []
        while len(switched) < most and len(remaining):
            changes_w = self._changes_w(is_on, remaining)
            best = changes_w.argmin()
            if not changes_w[best] < 0:
                break
            ap = int(remaining[best])
            is_on[ap] = not is_on[ap]
            switched.append(ap)
            remaining = np.delete(remaining, best)
        return switched

    def _changes_w(self, is_on: Bools, aps: Ints) -> Floats:
        """Return the change in the model's power if any one of `aps` is switched, on or off.

        `consumed_w` would give the same, but would take longer by a factor of the number of APs.
        """
        gain = self._gain @ is_on
        amplitude = self._amplitude @ is_on
        sign = np.where(is_on[aps], -1.0, 1.0)
        new_gain = gain + sign[:, None] * self._gain.T[aps]
        new_amplitude = amplitude + sign[:, None] * self._amplitude.T[aps]
        rise_w = self._amplifiers_w(new_gain, new_amplitude) - self._amplifiers_w(gain, amplitude)
        return rise_w + sign * self._circuit_w[aps]

    def _amplifiers_w(self, gain: Floats, amplitude: Floats) -> Floats:
        """Return the amplifiers' power, from each user's total gain and amplitude (..., users)."""
        reaches_all = (amplitude**2 >= self._target * (1 - TOLERANCE)).all(axis=-1)
        alone_w = self._target / np.maximum(gain, _LEAST_GAIN)
        return np.where(reaches_all, self._scale * alone_w.sum(axis=-1), np.inf)
