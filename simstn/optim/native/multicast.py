"""Least power for one group: minimise |w|^2 subject to |h_n^H w| >= need_n.

The channels are whitened and of unit length, so only their Gram matrix matters, and the weights
are a mix of them. This is the SCA of [31, 32] on one group: fix the phase at which each user
receives, solve the convex problem that results, take the new phases, and repeat.
"""

import math

from simstn.optim.jit import kernel
from simstn.optim.native.layout import Multicast

_RIDGE = 1e-10  # keeps two users with one channel from making the system singular


@kernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def times(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@kernel
def unit(value: complex) -> complex:
    size = squared(value)
    return times(value, 1.0 / math.sqrt(size)) if size > 1e-290 else 1.0 + 0.0j


@kernel
def amplitude(group: Multicast, count: int, user: int) -> complex:
    """Return what `user` receives from the present mix."""
    total = 0.0j
    for other in range(count):
        total += group.gram[user, other] * group.mix[other]
    return total


@kernel
def least_power(group: Multicast, count: int, warm: bool, tolerance: float) -> float:
    """Set `mix` for the first `count` users and return its power.

    A warm start takes `phase` and `strength` as given. One or two users have a closed form.
    """
    if _serve_with_two(group, count):
        return _power(group, count)
    if not warm:
        _guess_phases(group, count)
    best, leaping = math.inf, True
    for _ in range(30):
        power = _solve_linearised(group, count)
        gain = best - power
        if gain > 0.0:
            best = power
        for user in range(count):
            if gain > 0.0:
                group.best_mix[user] = group.mix[user]
            group.mix[user] = group.best_mix[user]
        if abs(gain) < tolerance * best or not (gain > 0.0 or leaping):
            break
        # Plain SCA never gets worse, but turns phases slowly. Leap for as long as that helps.
        leaping = leaping and gain > 0.0
        if leaping:
            for user in range(count):
                _top_up(group, count, user)
        _take_phases(group, count)
    return best


@kernel
def _serve_with_two(group: Multicast, count: int) -> bool:
    """Serve the neediest user and, if that is not enough, the next; say whether it serves all."""
    first = 0
    for user in range(count):
        group.mix[user] = 0.0
        if group.need[user] > group.need[first]:
            first = user
    group.mix[first] = group.need[first]
    second = _most_short(group, count)
    if second < 0:
        return True
    if count > 2:
        return False
    overlap = math.sqrt(squared(group.gram[second, first]))
    extra = (group.need[second] - overlap * group.need[first]) / (1.0 + _RIDGE - overlap**2)
    group.mix[first] = group.need[first] - overlap * extra
    group.mix[second] = times(unit(group.gram[second, first]), extra)
    return True


@kernel
def _most_short(group: Multicast, count: int) -> int:
    """Return the user furthest below its need, or -1 if all are served."""
    found, shortfall = -1, 0.0
    for user in range(count):
        missing = group.need[user] * (1.0 - 1e-9) - math.sqrt(squared(amplitude(group, count, user)))
        if missing > shortfall:
            found, shortfall = user, missing
    return found


@kernel
def _power(group: Multicast, count: int) -> float:
    power = 0.0
    for user in range(count):
        power += math.sqrt(squared(group.mix[user])) * group.need[user]
    return power


@kernel
def _top_up(group: Multicast, count: int, user: int) -> None:
    """Give `user` just what it lacks, in phase with what the others' parts bring it."""
    group.mix[user] = 0.0
    free = amplitude(group, count, user)
    group.mix[user] = times(unit(free), max(0.0, group.need[user] - math.sqrt(squared(free))))


@kernel
def _guess_phases(group: Multicast, count: int) -> None:
    for _ in range(count):
        user = _most_short(group, count)
        if user < 0:
            break
        _top_up(group, count, user)
    _take_phases(group, count)


@kernel
def _take_phases(group: Multicast, count: int) -> None:
    for user in range(count):
        group.phase[user] = unit(amplitude(group, count, user))
        group.strength[user] = squared(group.mix[user])


@kernel
def _solve_linearised(group: Multicast, count: int) -> float:
    """Solve with Re(conj(phase_n) h_n^H w) >= need_n by active sets; return the power."""
    size = 0
    for user in range(count):
        if group.strength[user] > 0.0:
            group.tight[size] = user
            size += 1
    for _ in range(4 * count):
        _solve_tight(group, size)
        lowest = 0
        for place in range(size):
            if group.solution[place] < group.solution[lowest]:
                lowest = place
        if size > 0 and group.solution[lowest] < 0.0:
            size -= 1
            group.tight[lowest] = group.tight[size]
            continue
        for user in range(count):
            group.mix[user] = 0.0
        for place in range(size):
            user = group.tight[place]
            group.mix[user] = times(group.phase[user], group.solution[place])
        worst, shortfall = -1, 0.0
        for user in range(count):
            if squared(group.mix[user]) == 0.0:
                aligned = (group.phase[user].conjugate() * amplitude(group, count, user)).real
                if group.need[user] * (1.0 - 1e-7) - aligned > shortfall:
                    worst, shortfall = user, group.need[user] - aligned
        if worst < 0 or size == count:
            return _power(group, count)
        group.tight[size] = worst
        size += 1
    return math.inf


@kernel
def _solve_tight(group: Multicast, size: int) -> None:
    """Meet the tight users' needs exactly, by a real Cholesky solve."""
    factor, solution = group.factor, group.solution
    for row in range(size):
        user = group.tight[row]
        remainder = group.need[user]
        for column in range(row + 1):
            other = group.tight[column]
            turn = group.phase[user].conjugate() * group.phase[other]
            entry = (turn * group.gram[user, other]).real
            for inner in range(column):
                entry -= factor[row, inner] * factor[column, inner]
            if column < row:
                factor[row, column] = entry * factor[column, column]
                remainder -= factor[row, column] * solution[column]
            else:
                factor[row, row] = 1.0 / math.sqrt(max(entry, 0.0) + _RIDGE)
        solution[row] = remainder * factor[row, row]
    for row in range(size - 1, -1, -1):
        for below in range(row + 1, size):
            solution[row] -= factor[below, row] * solution[below]
        solution[row] *= factor[row, row]
