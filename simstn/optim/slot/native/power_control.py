"""The powers and the prices of all groups at once, with the beamformers' directions held fixed.

Each group's SINR constraints are added up, weighted by `share`, into one linear equation in the
groups' powers. That system gives the powers. By uplink-downlink duality, its transpose gives the
prices. It has a positive solution exactly when Gaussian elimination meets only positive pivots.
"""

from simstn.optim.jit import kernel
from simstn.optim.jit.arithmetic import squared_magnitude
from simstn.optim.slot.native.arrays import NO_USER, ROUNDING, PowerControl, Radio, State
from simstn.optim.slot.native.group import (
    LEAST_GAIN,
    LEAST_PRICE,
    interference,
    power_price,
    scale_group,
)

_MOST_ROUNDS = 20  # This only ends a search for the worst users that does not converge.


@kernel
def scale_powers_and_prices(radio: Radio, state: State, work: PowerControl) -> bool:
    """Scale every group's power and prices to their joint solution. Say whether there is one."""
    for user in range(len(radio.target)):
        work.share[user] = state.price[user]
    if not _scale_powers(radio, state, work):
        return False
    # The transposed system is solved with the same LU factors.
    coupling = work.coupling
    scale = work.price_scale
    groups = len(coupling)
    for row in range(groups):
        for above in range(row):
            scale[row] -= coupling[above, row] * scale[above]
        scale[row] /= coupling[row, row]
    for row in range(groups - 1, -1, -1):
        for below in range(row + 1, groups):
            scale[row] -= coupling[below, row] * scale[below]
        for user in range(radio.group_start[row], radio.group_start[row + 1]):
            state.price[user] *= scale[row]
    return True


@kernel
def measure_shortfall(radio: Radio, state: State, work: PowerControl) -> float:
    """Return about how many watts it would take to bring every user to its target.

    This also fills `shortfall_w`, and puts each group's whole `share` on its worst user.
    """
    total = 0.0
    for group in range(len(work.coupling)):
        worst = NO_USER
        worst_ratio = 0.0  # of the signal power that a user needs to what it gets
        priced_power = 0.0
        for user in range(radio.group_start[group], radio.group_start[group + 1]):
            work.share[user] = 0.0
            if state.admitted[user]:
                noise = 1.0 + interference(state.received, group, user)
                priced_power += state.price[user] * noise
                ratio = radio.target[user] * noise / max(state.received[group, user], LEAST_GAIN)
                if ratio > worst_ratio:
                    worst = user
                    worst_ratio = ratio
        if worst != NO_USER:
            work.share[worst] = 1.0
        missing_share = max(worst_ratio - 1.0 - ROUNDING, 0.0)
        work.shortfall_w[group] = missing_share * max(priced_power, LEAST_PRICE)
        total += work.shortfall_w[group]
    return total


@kernel
def meet_targets(radio: Radio, state: State, work: PowerControl) -> bool:
    """Scale the groups to the least powers that meet every target. Say whether there are any.

    It solves for each group's worst user, and repeats that until no other user is worse.
    """
    for attempt in range(_MOST_ROUNDS):
        if measure_shortfall(radio, state, work) == 0.0 and attempt > 0:
            return True
        if not _scale_powers(radio, state, work):
            break
    return False


@kernel
def measure_power(radio: Radio, state: State, work: PowerControl) -> float:
    """Return the total power, and fill `used_w` with the power of each AP and of each node."""
    aps = len(radio.ap_node)
    total = 0.0
    for limit in range(len(work.used_w)):
        work.used_w[limit] = 0.0
    for dimension in range(len(radio.dimension_ap)):
        ap = radio.dimension_ap[dimension]
        power = 0.0
        for group in range(len(state.weights)):
            power += squared_magnitude(state.weights[group, dimension])
        work.used_w[ap] += power
        work.used_w[aps + radio.ap_node[ap]] += power
        total += power
    return total


@kernel
def _scale_powers(radio: Radio, state: State, work: PowerControl) -> bool:
    """Solve the system for the present shares, and scale the groups. Say whether that worked."""
    _build_system(radio, state, work)
    coupling = work.coupling
    scale = work.power_scale
    groups = len(coupling)
    for pivot in range(groups):
        if not coupling[pivot, pivot] > 0.0:
            return False
        pivot_row = coupling[pivot, pivot + 1 :]
        inverse = 1.0 / coupling[pivot, pivot]
        for row in range(pivot + 1, groups):
            ratio = coupling[row, pivot] * inverse
            if ratio == 0.0:  # This saves time if many groups have no members.
                continue
            rest = coupling[row, pivot + 1 :]
            coupling[row, pivot] = ratio
            scale[row] -= ratio * scale[pivot]
            for column in range(len(rest)):
                rest[column] -= ratio * pivot_row[column]
    for row in range(groups - 1, -1, -1):
        for column in range(row + 1, groups):
            scale[row] -= coupling[row, column] * scale[column]
        scale[row] /= coupling[row, row]
    for group in range(groups):
        scale_group(state, group, scale[group])
    return True


@kernel
def _build_system(radio: Radio, state: State, work: PowerControl) -> None:
    """Write the matrix, and the right-hand sides for the powers and for the prices::

    coupling[g, g] =  sum over n in g of share_n received[g, n] / gamma_n
    coupling[g, j] = -sum over n in g of share_n received[j, n]
    power_scale[g] =  sum over n in g of share_n
    price_scale[g] =  the group's power, with each watt at the price of power
    """
    groups = len(work.coupling)
    for group in range(groups):
        row = work.coupling[group]
        for other in range(groups):
            row[other] = 0.0
        signal = 0.0
        noise = 0.0
        for user in range(radio.group_start[group], radio.group_start[group + 1]):
            share = work.share[user]
            received = state.received[:, user]
            if share > 0.0:
                noise += share
                signal += share * received[group] / radio.target[user]
                for other in range(groups):
                    row[other] -= share * received[other]
        power = 0.0
        for dimension in range(len(radio.dimension_ap)):
            dimension_power = squared_magnitude(state.weights[group, dimension])
            if dimension_power > 0.0:
                power += dimension_power * power_price(radio, state.limit_factor, dimension)
        row[group] = signal if noise > 0.0 else 1.0  # A group without members gets no power.
        work.power_scale[group] = noise
        work.price_scale[group] = power
