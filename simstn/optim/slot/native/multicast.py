"""The least power for one multicast group: minimise |v|^2 subject to |u_n^H v| >= needed_n.

`group.whiten` poses this problem. The whitened channels u_n have unit length, and the best v is a
combination of them. So only their Gram matrix matters, and the unknowns are the coefficients.

The method is successive convex approximation (SCA), as in equations 31 and 32 of Yuan, Sun and Peng
(2024). It fixes the phase at which each user receives, solves the convex problem that results,
takes the new phases, and repeats. In every function, `count` is the number of users.
"""

import math

from simstn.optim.jit import kernel
from simstn.optim.jit.arithmetic import squared_magnitude, times_real
from simstn.optim.slot.native.arrays import NO_USER, ROUNDING, Multicast

_RIDGE = 1e-10  # This keeps two users with one channel from making the system singular.
_ACTIVE_SET_TOLERANCE = 1e-7  # It must exceed the error that the ridge causes.
_LEAST_SQUARED_SIZE = 1e-290  # A smaller number has no usable phase.
# These bounds only end a loop that does not converge. The second is for each user.
_MOST_ROUNDS = 30
_MOST_ACTIVE_SET_STEPS = 4
# If a step takes this many times the power of serving each user alone, its phases are infeasible.
_INFEASIBLE_POWER_FACTOR = 1e3


@kernel
def unit(value: complex) -> complex:
    """Return the number of size 1 that has the phase of `value`, or 1 if it has none."""
    squared_size = squared_magnitude(value)
    if squared_size > _LEAST_SQUARED_SIZE:
        return times_real(value, 1.0 / math.sqrt(squared_size))
    return 1.0 + 0.0j


@kernel
def least_power(group: Multicast, count: int, warm_start: bool, tolerance: float) -> float:
    """Find a local optimum, leave it in `coefficient` and `amplitude`, and return its power.

    A warm start takes `phase` and `multiplier` as they are. The search stops at a relative gain
    below `tolerance`.
    """
    if count == 1:
        group.coefficient[0] = group.needed[0]
        group.amplitude[0] = group.needed[0]
        return group.needed[0] ** 2
    if _solve_in_closed_form(group, count):
        return _power(group, count)
    if not warm_start:
        _guess_phases(group, count)

    best_power = math.inf
    accelerating = True
    for _ in range(_MOST_ROUNDS):
        power = _solve_linearised(group, count)
        gain = best_power - power
        for user in range(count):
            if gain > 0.0:
                group.best_coefficient[user] = group.coefficient[user]
            else:
                _set_coefficient(group, count, user, group.best_coefficient[user])
        best_power = min(best_power, power)
        if abs(gain) < tolerance * best_power or not (gain > 0.0 or accelerating):
            break
        # Plain SCA never gets worse, but it turns the phases slowly. A round of coordinate updates
        # turns them much further, so those are made for as long as they help.
        accelerating = accelerating and gain > 0.0
        if accelerating:
            for user in range(count):
                update_coordinate(group, count, user)
        _take_phases(group, count)
    return best_power


@kernel
def single_sca_step(group: Multicast, count: int) -> bool:
    """Make one SCA step from `phase`, so that the phases turn little. Say whether it worked."""
    separate_power = 0.0
    for user in range(count):
        separate_power += group.needed[user] ** 2
    return _solve_linearised(group, count) < _INFEASIBLE_POWER_FACTOR * separate_power


@kernel
def _set_coefficient(group: Multicast, count: int, user: int, value: complex) -> None:
    """Change one coefficient, and keep the amplitudes up to date."""
    change = value - group.coefficient[user]
    if squared_magnitude(change) > 0.0:
        group.coefficient[user] = value
        for other in range(count):
            group.amplitude[other] += group.gram[other, user] * change


@kernel
def clear_coefficients(group: Multicast, count: int) -> None:
    """Make the beamformer zero."""
    for user in range(count):
        group.coefficient[user] = 0.0
        group.amplitude[user] = 0.0


@kernel
def _power(group: Multicast, count: int) -> float:
    """Return |v|^2. This short form holds when every user with a coefficient is on target."""
    power = 0.0
    for user in range(count):
        power += math.sqrt(squared_magnitude(group.coefficient[user])) * group.needed[user]
    return power


@kernel
def _furthest_short(group: Multicast, count: int) -> int:
    """Return the user who is furthest below the amplitude that it needs, or NO_USER."""
    found = NO_USER
    most_missing = 0.0
    for user in range(count):
        missing = group.needed[user] * (1.0 - ROUNDING) - math.sqrt(
            squared_magnitude(group.amplitude[user])
        )
        if missing > most_missing:
            found = user
            most_missing = missing
    return found


@kernel
def _solve_in_closed_form(group: Multicast, count: int) -> bool:
    """Solve a group of two, or one in which serving one user serves all. Say whether it was so."""
    clear_coefficients(group, count)
    first = _furthest_short(group, count)
    if first == NO_USER:
        return True
    _set_coefficient(group, count, first, complex(group.needed[first]))
    second = _furthest_short(group, count)
    if second == NO_USER:
        return True
    if count > 2:
        return False
    # Both constraints are tight, and the two parts are best added in phase.
    correlation = math.sqrt(squared_magnitude(group.gram[second, first]))
    missing = group.needed[second] - correlation * group.needed[first]
    extra = missing / (1.0 + _RIDGE - correlation**2)
    _set_coefficient(group, count, first, complex(group.needed[first] - correlation * extra))
    _set_coefficient(group, count, second, times_real(unit(group.gram[second, first]), extra))
    return True


@kernel
def update_coordinate(group: Multicast, count: int, user: int) -> None:
    """Give a user just what it lacks, in phase with what the other coefficients bring it."""
    from_others = group.amplitude[user] - group.coefficient[user]
    missing = max(0.0, group.needed[user] - math.sqrt(squared_magnitude(from_others)))
    _set_coefficient(group, count, user, times_real(unit(from_others), missing))


@kernel
def _guess_phases(group: Multicast, count: int) -> None:
    """Choose first phases greedily, by always serving the user who is furthest short."""
    for _ in range(count):
        user = _furthest_short(group, count)
        if user == NO_USER:
            break
        update_coordinate(group, count, user)
    _take_phases(group, count)


@kernel
def _take_phases(group: Multicast, count: int) -> None:
    """Make the present solution the point at which the constraints are linearised."""
    for user in range(count):
        group.phase[user] = unit(group.amplitude[user])
        group.multiplier[user] = squared_magnitude(group.coefficient[user])


@kernel
def _solve_linearised(group: Multicast, count: int) -> float:
    """Return the least power with Re(conj(phase_n) u_n^H v) >= needed_n, by an active-set method.

    The result is infinite if the method does not converge.
    """
    size = 0
    for user in range(count):
        if group.multiplier[user] > 0.0:
            group.tight[size] = user
            size += 1
    valid_rows = 0  # of the Cholesky factor, which need not be computed again
    for _ in range(_MOST_ACTIVE_SET_STEPS * count):
        _solve_active_set(group, size, valid_rows)
        valid_rows = size

        # A constraint with a negative multiplier leaves the set.
        lowest = 0
        for place in range(size):
            if group.solution[place] < group.solution[lowest]:
                lowest = place
        if size > 0 and group.solution[lowest] < 0.0:
            size -= 1
            valid_rows = lowest
            group.tight[lowest] = group.tight[size]
            continue

        # Otherwise the most violated constraint joins it.
        clear_coefficients(group, count)
        for place in range(size):
            user = group.tight[place]
            _set_coefficient(
                group, count, user, times_real(group.phase[user], group.solution[place])
            )
        violated = _most_violated(group, count)
        if violated == NO_USER or size == count:
            return _power(group, count)
        group.tight[size] = violated
        size += 1
    return math.inf


@kernel
def _most_violated(group: Multicast, count: int) -> int:
    """Return the user outside the active set whose linearised constraint is worst, or NO_USER."""
    found = NO_USER
    most_missing = 0.0
    for user in range(count):
        in_phase = (group.phase[user].conjugate() * group.amplitude[user]).real
        missing = group.needed[user] * (1.0 - _ACTIVE_SET_TOLERANCE) - in_phase
        if missing > most_missing and squared_magnitude(group.coefficient[user]) == 0.0:
            found = user
            most_missing = missing
    return found


@kernel
def _solve_active_set(group: Multicast, size: int, valid_rows: int) -> None:
    """Find the multipliers at which the active constraints hold with equality.

    The matrix (size, size) is Re(conj(phase_m) gram_mn phase_n). Its Cholesky factor is computed
    from the row `valid_rows` on, with the diagonal inverted.
    """
    factor = group.factor
    solution = group.solution
    for row in range(size):
        user = group.tight[row]
        if row >= valid_rows:
            for column in range(row + 1):
                other = group.tight[column]
                rotation = group.phase[user].conjugate() * group.phase[other]
                entry = (rotation * group.gram[user, other]).real
                for inner in range(column):
                    entry -= factor[row, inner] * factor[column, inner]
                if column < row:
                    factor[row, column] = entry * factor[column, column]
                else:
                    factor[row, row] = 1.0 / math.sqrt(max(entry, 0.0) + _RIDGE)
        remainder = group.needed[user]  # Forward substitution follows, and then back substitution.
        for column in range(row):
            remainder -= factor[row, column] * solution[column]
        solution[row] = remainder * factor[row, row]
    for row in range(size - 1, -1, -1):
        for below in range(row + 1, size):
            solution[row] -= factor[below, row] * solution[below]
        solution[row] *= factor[row, row]
