"""Power control: scale the groups' directions to weights that keep every limit.

The linear baselines and the cvxpy and Gurobi back ends all end with `control_power`, so their
answers are feasible whatever the accuracy of the steps before it.

Let each group g have a direction u_g of length 1, and a power p_g. The noise power is 1. User n, of
group g, with the channel h_n, then meets its SINR target gamma_n if::

    p_g >= alone_n + sum over the other groups j of coupling_nj p_j

    alone_n     = gamma_n / |h_n^H u_g|^2      the power that it needs without interference
    coupling_nj = alone_n |h_n^H u_j|^2        what each watt of group j adds to that

`control_power` finds the least powers that satisfy this. Where there are none within the limits, it
drops users one at a time (admission control).

This module also builds simple matched-filter weights, from which the other methods start.
"""

import numpy as np

from simstn.optim.slot.reduction import LIMIT_FACTOR, ReducedProblem
from simstn.support.arrays import Bools, Complexes, Floats, Ints

POWER_MARGIN = 1e-5
"""The fraction by which cvxpy and Gurobi stay below a power limit, to allow for their tolerance."""

# A floor for a divisor that may be zero.
_TINY = 1e-300

# A user with less gain than this does not hear its group. Dividing by it cannot overflow.
_LEAST_GAIN = 1e-200

# A power as large as this means that the linear system is singular, but for rounding errors.
_DIVERGED_W = 1e100

# Policy iteration stops when no user needs more than this multiple of its group's power. The excess
# is far below the tolerance with which a slot is scored. The count only guards against a cycle.
_ENOUGH_POWER = 1 + 1e-8
_MAX_POLICY_ITERATIONS = 100

# The eigenvectors only rank the users, so a fixed number of steps of power iteration is enough.
_EIGENVECTOR_ROUNDS = 4
_STEPS_PER_ROUND = 8


def pair_power(problem: ReducedProblem, weights: Complexes) -> Floats:
    """Return (contents, APs): the power that each AP spends on each content, in W."""
    return problem.content_groups @ np.abs(weights) ** 2 @ problem.ap_dimensions.T


def pairs_within_backhaul(problem: ReducedProblem, priority: Floats) -> Bools:
    """Choose pairs that fit the backhaul limits, taking those of the highest priority first.

    Args:
        problem: The slot.
        priority: (contents, APs). A pair whose priority is 0 is never chosen.

    Returns:
        Boolean array (contents, APs), true for the chosen pairs.
    """
    pairs = (priority > 0) & problem.allowed
    free_mbps = problem.node_backhaul_mbps * LIMIT_FACTOR
    wanted_mbps = problem.node_aps @ (problem.charge_mbps * pairs).sum(axis=0)
    if (wanted_mbps <= free_mbps).all():
        return pairs

    for flat_index in np.argsort(-priority, axis=None, kind="stable").tolist():
        content, ap = divmod(flat_index, priority.shape[1])
        if not pairs[content, ap]:
            continue
        charge_mbps = problem.charge_mbps[content, ap]
        node = problem.ap_node[ap]
        if charge_mbps <= free_mbps[node]:
            free_mbps[node] -= charge_mbps
        else:
            pairs[content, ap] = False
    return pairs


def control_power(problem: ReducedProblem, directions: Complexes) -> Complexes:
    """Scale each group's direction to the least power that meets its users' targets.

    If a node's backhaul is overloaded, its weakest streams are switched off first. Then, while the
    targets or the power limits cannot be met, the user who is hardest to serve is dropped.

    Args:
        problem: The slot.
        directions: Complex array (groups, dimensions). The rows need not have length 1.

    Returns:
        Weights (groups, dimensions) that keep every power and backhaul limit.
    """
    pairs = pairs_within_backhaul(problem, pair_power(problem, directions))
    directions = directions * problem.dimension_mask(pairs)
    lengths = np.sqrt(np.vecdot(directions, directions).real)
    directions /= np.maximum(lengths[:, None], _TINY)

    gain = np.abs(problem.channel.conj() @ directions.T) ** 2  # (users, groups)
    signal_gain = gain[problem.own]
    admitted = signal_gain > _LEAST_GAIN
    alone_w = problem.target / np.maximum(signal_gain, _LEAST_GAIN)
    coupling = alone_w[:, None] * gain * ~problem.own

    while True:
        coupling *= admitted[:, None]  # A dropped user needs no power.
        power_w = _least_powers(problem, alone_w * admitted, coupling)
        if power_w is None:
            difficulty = _part_in_interference(problem, coupling)
        else:
            weights = directions * np.sqrt(power_w)[:, None]
            overloading_w = _power_at_overloaded_aps(problem, weights)
            if not overloading_w.any():
                return weights
            needed_w = alone_w + coupling @ power_w
            difficulty = overloading_w[problem.user_group] * needed_w
        hardest_user = np.where(admitted, difficulty, -1).argmax()
        admitted[hardest_user] = False


def _worst_users(problem: ReducedProblem, needed: Floats) -> Ints:
    """Return (groups,): the user of each group whose entry in `needed` (users,) is the largest."""
    return np.where(problem.own, needed[:, None], -1).argmax(axis=0)


def _least_powers(problem: ReducedProblem, alone_w: Floats, coupling: Floats) -> Floats | None:
    """Return the least powers (groups,) that meet all targets, or None if no powers can.

    The method is policy iteration. It guesses the worst user of each group, and solves the linear
    system that puts those users exactly on target. If other users then need more, it repeats.
    """
    identity = np.eye(len(problem.groups))
    needed_w = alone_w
    for _ in range(_MAX_POLICY_ITERATIONS):
        worst = _worst_users(problem, needed_w)
        # The powers may be many orders of magnitude apart, so each is solved for as a multiple of
        # its group's present need. A group that needs nothing gets an inverse of 0, and no power.
        scale_w = needed_w[worst]
        inverse_scale = (scale_w > 0) / np.maximum(scale_w, _TINY)
        system = identity - coupling[worst] * scale_w * inverse_scale[:, None]
        try:
            power_w = np.linalg.solve(system, alone_w[worst] * inverse_scale) * scale_w
        except np.linalg.LinAlgError:
            return None
        # A negative power means that the interference grows faster than the signals do.
        if not all(0 <= watts < _DIVERGED_W for watts in power_w.tolist()):
            return None
        needed_w = alone_w + coupling @ power_w
        if (needed_w <= power_w[problem.user_group] * _ENOUGH_POWER).all():
            return power_w
    return None


def _part_in_interference(problem: ReducedProblem, coupling: Floats) -> Floats:
    """Return (users,): how much each user adds to interference that no power can overcome.

    The targets cannot be met if the coupling between the groups' worst users has a largest
    (Perron) eigenvalue of 1 or more. Its right eigenvector gives the proportions in which the
    powers would grow. Its left eigenvector says how much each group's need adds to the eigenvalue.
    Power iteration finds both.
    """
    group_count = len(problem.groups)
    identity = np.eye(group_count)
    right = np.ones(group_count)
    left = np.ones(group_count)
    previous_worst = None
    for _ in range(_EIGENVECTOR_ROUNDS):
        worst = _worst_users(problem, coupling @ right).tolist()
        if worst != previous_worst:
            # Adding the identity keeps the eigenvectors, and stops the iteration from oscillating.
            one_step = coupling[worst] + identity
            steps = np.linalg.matrix_power(one_step / one_step.max(), _STEPS_PER_ROUND) + _TINY
            previous_worst = worst
        right = steps @ right
        right = right / right.max()
        left = left @ steps
        left = left / left.max()
    return left[problem.user_group] * (coupling @ right)


def _power_at_overloaded_aps(problem: ReducedProblem, weights: Complexes) -> Floats:
    """Return (groups,): the power that each group uses at APs or nodes that exceed their limit."""
    group_ap_w = np.abs(weights) ** 2 @ problem.ap_dimensions.T
    ap_w = group_ap_w.sum(axis=0)
    ap_overloaded = ap_w > problem.ap_power_w * LIMIT_FACTOR
    node_overloaded = problem.node_limit_matrix @ ap_w > problem.node_power_w * LIMIT_FACTOR
    return group_ap_w @ (ap_overloaded | node_overloaded[problem.ap_node])


def matched_start(problem: ReducedProblem) -> Complexes:
    """Return weights (groups, dimensions) from which successive convex approximation can start.

    Every user receives some signal from them, but they ignore the interference and the limits.
    """
    usable = problem.dimension_mask(problem.allowed)[problem.user_group]
    channel = problem.channel * usable
    return matched_weights(problem, channel, channel)


def matched_weights(problem: ReducedProblem, channel: Complexes, beams: Complexes) -> Complexes:
    """Combine one direction for each user into one weight vector for each group.

    The users take turns, the weakest first. Each adds just enough of its own direction to reach its
    target without interference, in phase with the signal that it already receives.

    Args:
        problem: The slot.
        channel: Complex array (users, dimensions) of the users' channels.
        beams: Complex array (users, dimensions) of a direction towards each user.

    Returns:
        The weights, (groups, dimensions).
    """
    # The loop works on single numbers, for which Python's lists are quicker than arrays.
    response = (channel.conj() @ beams.T).tolist()  # [n][m] is what n receives of m's direction.
    needed_amplitude = np.sqrt(problem.target).tolist()
    user_group = problem.user_group.tolist()
    coefficients = [0j] * len(response)
    added_users: list[list[int]] = [[] for _ in problem.groups]

    weakest_first = sorted((row[user].real, user) for user, row in enumerate(response))
    for own_response, user in weakest_first:
        if own_response > 0:
            earlier = added_users[user_group[user]]
            signal = sum([response[user][other] * coefficients[other] for other in earlier])
            phase = signal / abs(signal) if signal else 1
            shortfall = max(needed_amplitude[user] - abs(signal), 0.0)
            coefficients[user] = phase * shortfall / own_response
            earlier.append(user)
    return (problem.own.T * np.array(coefficients)) @ beams
