"""The dual variables of the power limits, which are equation 10 of Yuan, Sun and Peng (2024).

Each limit has a *limit factor* of at least 1. The price of a watt at an AP is the product of the
AP's factor and its node's. A factor rises while its limit is exceeded, so that the groups move
their power elsewhere. If the APs of a node differ in their amplifier efficiency, the node's limit
counts only a share of some APs' power, and raises their price by only that share.
"""

import math

from simstn.optim.jit import kernel
from simstn.optim.slot.native.arrays import ROUNDING, PowerControl, Radio, State, Workspace
from simstn.optim.slot.native.group import node_price

_LIMIT_TOLERANCE = 1e-7  # It is well inside the tolerance of the scoring.
_HIGHEST_FACTOR = 1e12  # Above this, R_g would lose all precision.


@kernel
def _dual_variable(radio: Radio, state: State, limit: int) -> float:
    """Return a limit's mu, such that the price of power is 1 + the AP's mu + the node's mu."""
    aps = len(radio.ap_node)
    node_factor = node_price(radio, state.limit_factor, limit) if limit < aps else 1.0
    return node_factor * (state.limit_factor[limit] - 1.0)


@kernel
def most_priced_power(radio: Radio, state: State, power: float) -> float:
    """Return the most that `power`, spent within the limits, can cost at the price of power."""
    for limit in range(len(state.limit_factor)):
        if state.limit_factor[limit] > 1.0:
            power += _dual_variable(radio, state, limit) * radio.power_limit[limit]
    return power


@kernel
def apply_node_shares(radio: Radio, work: PowerControl) -> None:
    """Take from each node's newly measured power the part that its limit does not count."""
    aps = len(radio.ap_node)
    for ap in range(aps):
        if radio.node_limit_share[ap] < 1.0:
            uncounted_w = (1.0 - radio.node_limit_share[ap]) * work.used_w[ap]
            work.used_w[aps + radio.ap_node[ap]] -= uncounted_w


@kernel
def limits_term(radio: Radio, state: State, work: PowerControl) -> float:
    """Return the limits' term of the Lagrangian, which is the sum of mu (used - limit)."""
    total = 0.0
    for limit in range(len(state.limit_factor)):
        if state.limit_factor[limit] > 1.0:
            excess = work.used_w[limit] - radio.power_limit[limit]
            total += _dual_variable(radio, state, limit) * excess
    return total


@kernel
def within_limits(radio: Radio, work: PowerControl) -> bool:
    """Say whether the power that was last measured keeps every limit."""
    for limit in range(len(work.used_w)):
        if not work.used_w[limit] <= radio.power_limit[limit] * (1.0 + _LIMIT_TOLERANCE):
            return False
    return True


@kernel
def update_limit_factors(
    radio: Radio, state: State, space: Workspace, margin: float, price_step: float
) -> bool:
    """Move each factor so that its power tends to `margin` below its limit. Say if any limit binds.

    This is a gradient step on the factor's logarithm, with a step size that adapts to each limit.
    """
    work = space.power_control
    tuning = space.tuning
    binds = False
    for limit in range(len(work.used_w)):
        aim_w = radio.power_limit[limit] * (1.0 - margin)
        if work.used_w[limit] <= aim_w and state.limit_factor[limit] == 1.0:
            continue
        binds = True
        log_excess = math.log(max(work.used_w[limit] / aim_w, ROUNDING))

        step = abs(work.limit_step[limit])
        if step == 0.0:
            step = tuning.limit_first_step
        elif log_excess * work.limit_step[limit] > 0.0:
            step *= tuning.limit_step_growth
        else:
            step *= tuning.limit_step_shrink
        if price_step < tuning.damped_step:  # The factors must not outrun damped prices.
            step = min(step, tuning.limit_damped_step * price_step)
        work.limit_step[limit] = math.copysign(step, log_excess)

        most = tuning.limit_most_log_change
        change = math.exp(min(max(step * log_excess, -most), most))
        factor = max(1.0, state.limit_factor[limit] * change)
        state.limit_factor[limit] = min(factor, _HIGHEST_FACTOR)
    return binds
