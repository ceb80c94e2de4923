"""The variance of the error in a reported channel, which nodes report beside their estimates.

The error is the reported coefficient less the true one at the start of transmission. Its variance
follows from the scenario and from the link's mean gain, so it tells nothing of any single draw.
"""

import math

from scipy.special import j0

from simstn.support.arrays import Floats
from simstn.world.decibels import from_db


def error_variance(
    mean_gain: Floats,
    estimate_error_db: float | None,
    moved_wavelengths: Floats | float,
    phase_error_deg: float = 0.0,
) -> Floats:
    """Return the variance of the error of one coefficient of each link, (users, nodes).

    The error of the estimate is independent of what changes afterwards, so the two add up::

        variance = mean_gain * (estimate error + 2 (1 - r))
        r = J0(2 pi moved_wavelengths) * exp(-phase error^2 / 2)

    Here r is the correlation between the channel as it is measured and as it is sent on. Its first
    factor is exact for Clarke's fading. For a direct path, it is the mean over all headings.

    Args:
        mean_gain: (users, nodes) the power gain of one antenna.
        estimate_error_db: `radio.estimate_error_db`.
        moved_wavelengths: how far each link's ends move before transmission, if channels age.
        phase_error_deg: the standard deviation of a further error of phase.
    """
    of_estimate = 0.0 if estimate_error_db is None else from_db(estimate_error_db)
    of_phase = math.exp(-(math.radians(phase_error_deg) ** 2) / 2)
    correlation = j0(math.tau * moved_wavelengths) * of_phase
    return mean_gain * (of_estimate + 2 * (1 - correlation))
