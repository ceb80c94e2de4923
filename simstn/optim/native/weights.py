"""Least-power weights for fixed clusters, within every power limit."""

import math

from simstn.optim.jit import kernel
from simstn.optim.native.balance import measure_power, meet_targets, rebalance, shortfall
from simstn.optim.native.group import update_group
from simstn.optim.native.layout import Balance, Radio, State, Workspace

_PATIENCE = 8  # sweeps without a positive solution before the targets count as out of reach


@kernel
def settle(radio: Radio, state: State, space: Workspace, ceiling: float, tolerance: float) -> float:
    """Sweep over the groups until the power settles, and return it.

    A finite result means that the state meets every admitted user's target and every power
    limit. The result is infinite if that fails, or as soon as it cannot get below `ceiling`.
    """
    work = space.balance
    for limit in range(len(work.stride)):
        work.stride[limit] = 0.0
    last, step, failures = math.inf, 1.0, 0
    sweeps = int(1.0 / math.sqrt(tolerance))
    for sweep in range(2 * sweeps):
        for group in range(len(state.weights)):
            if not update_group(radio, state, space, group, step):
                return math.inf
        if not rebalance(radio, state, work):
            failures += 1
            if failures == _PATIENCE or _sum_of_prices(state) > _priced(radio, state, 2 * ceiling):
                return math.inf
            continue
        power = measure_power(radio, state, work)
        estimate = power + _excess_charge(radio, state, work)
        doubt = abs(last - estimate)
        if estimate - 2.0 * doubt > ceiling:
            return math.inf
        gap = shortfall(radio, state, work)
        if sweep > 1 and gap > doubt:  # Prices swing between a group's users, so damp them.
            step = max(0.7 * step, 0.05)
        last = estimate
        if max(doubt, gap, abs(estimate - power)) < tolerance * power or sweep >= sweeps:
            if not meet_targets(radio, state, work):
                continue
            power = measure_power(radio, state, work)
            if _within_limits(radio, work):
                return power if power < ceiling else math.inf
        _update_surcharges(radio, state, work, tolerance * (0.5 if sweep < sweeps else 5.0))
    return math.inf


@kernel
def forget_prices(state: State) -> None:
    """Start the prices and the interference afresh, as is needed after a failure to settle."""
    for user in range(len(state.price)):
        state.price[user] = 0.0
        state.signal[user] = 0.0
        for group in range(len(state.received)):
            state.received[group, user] = 0.0
    for limit in range(len(state.surcharge)):
        state.surcharge[limit] = 1.0


@kernel
def copy_state(source: State, destination: State) -> None:
    for index in range(len(source.memory)):
        destination.memory[index] = source.memory[index]


@kernel
def _sum_of_prices(state: State) -> float:
    """By duality this tends to the surcharged power, and from below while prices rise."""
    total = 0.0
    for user in range(len(state.price)):
        total += state.price[user]
    return total


@kernel
def _multiplier(radio: Radio, state: State, limit: int) -> float:
    aps = len(radio.ap_node)
    outer = state.surcharge[aps + radio.ap_node[limit]] if limit < aps else 1.0
    return outer * (state.surcharge[limit] - 1.0)


@kernel
def _priced(radio: Radio, state: State, power: float) -> float:
    """Return the most that `power` within the limits can come to with the surcharges."""
    for limit in range(len(state.surcharge)):
        if state.surcharge[limit] > 1.0:
            power += _multiplier(radio, state, limit) * radio.power_limit[limit]
    return power


@kernel
def _excess_charge(radio: Radio, state: State, work: Balance) -> float:
    """Return the limits' term of the Lagrangian."""
    total = 0.0
    for limit in range(len(state.surcharge)):
        if state.surcharge[limit] > 1.0:
            excess = work.used[limit] - radio.power_limit[limit]
            total += _multiplier(radio, state, limit) * excess
    return total


@kernel
def _within_limits(radio: Radio, work: Balance) -> bool:
    within = True
    for limit in range(len(work.used)):
        within = within and work.used[limit] <= radio.power_limit[limit] * (1.0 + 1e-7)
    return within


@kernel
def _update_surcharges(radio: Radio, state: State, work: Balance, margin: float) -> None:
    """Make power dearer where it is over its limit, in strides that grow until one overshoots."""
    for limit in range(len(work.used)):
        aim = radio.power_limit[limit] * (1.0 - margin)
        if work.used[limit] <= aim and state.surcharge[limit] == 1.0:
            continue
        excess = math.log(max(work.used[limit] / aim, 1e-9))
        stride = abs(work.stride[limit])
        if stride == 0.0:
            stride = 0.5
        else:
            stride *= 1.5 if excess * work.stride[limit] > 0.0 else 0.4
        work.stride[limit] = math.copysign(stride, excess)
        factor = math.exp(min(max(stride * excess, -1.5), 1.5))
        state.surcharge[limit] = min(max(1.0, state.surcharge[limit] * factor), 1e12)
