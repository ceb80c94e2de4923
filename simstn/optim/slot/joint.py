"""Solve the beamformers of all groups together, for groups that interfere strongly.

The compiled solver improves one group at a time, and so it can stop where only a change of several
groups would help. `native.phases` then calls `solve_jointly`, which runs successive convex
approximation (SCA) on all groups together, from several starts at once. The starts come from the
relaxation in `semidefinite`.

Let z_n be the signal that user n last received from its group g. SCA replaces the user's SINR
constraint by a stricter one, which is convex::

    1 + interference_n  <=  (2 Re(conj(z_n) h_n^H w_g) - |z_n|^2) / gamma_n

For given prices pi_n, the best weights under these constraints are::

    w_g = R_g^-1 * (sum over the users n of group g of  pi_n z_n h_n / gamma_n)
    R_g = I + sum over the other users n of  pi_n h_n h_n^H

Each iteration makes one Newton step on the prices, with a logarithmic barrier that keeps them
positive, and then updates z. An outer loop enforces the power limits, by raising the price of power
under each limit that is exceeded.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from simstn.optim.slot.reduction import ReducedProblem
from simstn.optim.slot.semidefinite import solve_relaxation
from simstn.optim.slot.tuning import Tuning
from simstn.support.arrays import Bools, Complexes, Floats, Ints

# These guard against division by zero.
_TINY_POWER_W = 1e-300
_TINY_MARGIN = 1e-100

# The power is this much higher than needed, so that rounding leaves no user below its target.
_ROUNDING_ALLOWANCE = 1e-9


class JointSolution(NamedTuple):
    """Weights that meet every target and every power limit, with their dual variables.

    Attributes:
        weights: (groups, dimensions).
        price: (users,) the price of each user who was to be served, in W.
        limit_factor: (APs + nodes,) 1 plus the dual variable of each power limit.
    """

    weights: Complexes
    price: Floats
    limit_factor: Floats


class _Outcome(NamedTuple):
    """The outcome of one start of SCA: weights (groups, dimensions), and prices (users,)."""

    weights: Complexes
    price: Floats


def solve_jointly(
    problem: ReducedProblem,
    users: Ints,
    usable: Bools,
    limit_factor: Floats,
    rng: np.random.Generator,
    tuning: Tuning,
) -> JointSolution | None:
    """Look for the weights of least power that serve `users` on given clusters.

    Args:
        problem: the slot.
        users: the users to serve.
        usable: (groups, dimensions) true for the weights that may be other than zero.
        limit_factor: (APs + nodes,) the first value of 1 plus each power limit's dual variable.
        rng: the source of the random starts.
        tuning: the settings of the search.

    Returns:
        The best solution, or None if none was found or if the slot is too large for this method.
    """
    group_count, dimension_count = usable.shape
    size = group_count * len(users) * max(len(users), dimension_count)
    if size > tuning.joint_max_size:
        return None
    affordable_starts = tuning.joint_max_starts * tuning.joint_full_size // size
    start_count = min(max(affordable_starts, tuning.joint_min_starts), tuning.joint_max_starts)
    samples = _draw_samples(start_count, group_count, dimension_count, rng)

    # If the users can only just be served, the prices outgrow the floating-point precision.
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        return _solve_within_limits(problem, users, usable, limit_factor, samples, tuning)
    return None


def power_prices(problem: ReducedProblem, limit_factor: Floats) -> Floats:
    """Return the price of one watt on each dimension, as `power_price` in `native/group.py`."""
    aps = problem.dimension_ap
    ap_count = len(problem.ap_node)
    share = problem.node_limit_share[aps]
    node_price = share * limit_factor[ap_count + problem.ap_node[aps]] + (1 - share)
    return limit_factor[aps] * node_price


def _draw_samples(
    start_count: int, group_count: int, dimension_count: int, rng: np.random.Generator
) -> Complexes:
    """Return the weight of each eigenvector of the relaxation, (starts, groups, axes, 1).

    The first start takes only the leading eigenvector. The others are complex Gaussian with a
    variance of 1, so that they become samples of the relaxation's covariances.
    """
    shape = (start_count, group_count, dimension_count, 2)
    samples = rng.normal(0, 0.5**0.5, shape).view(complex)
    samples[0] = 0
    samples[0, :, 0] = 1
    return samples


def _solve_within_limits(
    problem: ReducedProblem,
    users: Ints,
    usable: Bools,
    limit_factor: Floats,
    samples: Complexes,
    tuning: Tuning,
) -> JointSolution | None:
    """Run SCA from the relaxation's starts, and raise the price of power until the limits hold."""
    channel = usable[:, None] * problem.channel[users]
    coefficients = np.where(problem.own, 1 / problem.target[:, None], -1.0)[users].T

    # With the channels multiplied by `scale`, a watt has the price 1 on every dimension.
    scale = power_prices(problem, limit_factor) ** -0.5
    ceiling = problem.power_ceiling_w / scale.min() ** 2
    relaxation = solve_relaxation(channel * scale, coefficients, ceiling, tuning)
    if relaxation is None:
        return None
    starts = (relaxation.roots @ samples)[..., 0] * scale
    price = relaxation.price

    load_to_beat = np.inf
    for attempt in range(tuning.joint_limit_attempts):
        best = _run_sca(channel * scale, coefficients, starts / scale, price, tuning)
        if best is None:
            return None
        weights = best.weights * scale * usable
        price = best.price
        loads = _power_loads(problem, weights)
        if loads.max() <= 1:
            return JointSolution(weights, price, limit_factor)
        if loads.max() > load_to_beat:  # The higher prices moved almost no power elsewhere.
            return None
        load_to_beat = tuning.joint_load_progress * loads.max()
        starts = weights[None]
        limit_factor = limit_factor * _limit_raises(loads, attempt, tuning)
        scale = power_prices(problem, limit_factor) ** -0.5
    return None


def _power_loads(problem: ReducedProblem, weights: Complexes) -> Floats:
    """Return the share of each power limit that `weights` use, (APs + nodes,)."""
    ap_w = problem.ap_dimensions @ (np.abs(weights) ** 2).sum(axis=0)
    used_w = np.append(ap_w, problem.node_limit_matrix @ ap_w)
    limits_w = np.append(problem.ap_power_w, problem.node_power_w)
    return used_w / np.maximum(limits_w, _TINY_POWER_W)


def _limit_raises(loads: Floats, attempt: int, tuning: Tuning) -> Floats:
    """Return what to multiply each limit's factor by. Later attempts raise it more steeply."""
    exponent = tuning.joint_raise_exponent * (attempt + 1)
    raises = np.where(loads > 1, (tuning.joint_raise_overshoot * loads) ** exponent, 1)
    return raises.clip(max=tuning.joint_max_raise)


def _run_sca(
    channel: Complexes, coefficients: Floats, starts: Complexes, first_price: Floats, tuning: Tuning
) -> _Outcome | None:
    """Run SCA from all starts at once, and return the best; or None if none meets every target.

    Args:
        channel: (groups, users, dimensions), with zeros outside each group's cluster.
        coefficients: (groups, users) the coefficients s_gn that `semidefinite` defines.
        starts: (starts, groups, dimensions) the weights to start from.
        first_price: (users,) a guess at the prices.
        tuning: the settings of the iteration.
    """
    own = coefficients > 0
    inverse_target = coefficients.max(axis=0)
    columns = channel.transpose(0, 2, 1)
    adjoint = channel.conj()
    identity = np.eye(channel.shape[2])
    damping = tuning.joint_damping / first_price.mean()

    # From here on, the first axis of each new array is the start.
    signal = ((adjoint @ starts[..., None])[..., 0] * own).sum(axis=1)
    prices = np.tile(first_price + tuning.joint_price_offset * first_price.mean(), (len(starts), 1))
    barrier = tuning.joint_first_barrier * prices.mean(axis=1, keepdims=True)
    for _ in range(tuning.joint_iterations):
        # The best weights at these prices are `beams @ mix`.
        metric = identity + (columns * (prices[:, None] * ~own)[:, :, None]) @ adjoint  # R_g
        beams = np.linalg.solve(metric, columns[None])  # R_g^-1 h_n
        mix = (prices * signal * inverse_target)[:, None] * own
        coupling = adjoint @ beams  # h_n^H R_g^-1 h_m
        received = (coupling @ mix[..., None])[..., 0]  # h_n^H w_g

        # The violations of the convex constraints are the gradient of the dual function.
        own_received = (received * own).sum(axis=1)
        linearised_power = 2 * (signal.conj() * own_received).real - np.abs(signal) ** 2
        interference = (np.abs(received) ** 2 * ~own).sum(axis=1)
        violation = 1 + interference - linearised_power * inverse_target

        # A higher price draws the user's own group towards it, and turns the other groups away.
        mix_slope = np.where(own, (signal * inverse_target)[:, None], -received)
        step = _newton_step(prices, violation, coupling, mix_slope, barrier, damping)
        length = _step_length(prices, step, tuning)
        prices = prices + length * step
        weights = beams @ (mix + mix_slope * (length * step)[:, None])[..., None]
        received = (adjoint @ weights)[..., 0]

        # A start whose step was cut very short is far from solving its convex problem. It keeps
        # that problem, and its barrier, for another iteration.
        advancing = length > tuning.joint_min_advancing_step
        signal = np.where(advancing, (received * own).sum(axis=1), signal)
        least_barrier = tuning.joint_min_barrier * prices.mean(axis=1, keepdims=True)
        lower_barrier = np.maximum(tuning.joint_barrier_decay * barrier, least_barrier)
        barrier = np.where(advancing, lower_barrier, barrier)
    return _best_start(weights[..., 0], received, prices, coefficients)


def _newton_step(
    prices: Floats,
    violation: Floats,
    coupling: Complexes,
    mix_slope: Complexes,
    barrier: Floats,
    damping: float,
) -> Floats:
    """Return the Newton step on the prices of each start, (starts, users).

    Args:
        prices: (starts, users).
        violation: (starts, users) by how much each convex constraint is violated.
        coupling: (starts, groups, users, users) h_n^H R_g^-1 h_m.
        mix_slope: (starts, groups, users) the change of w_g with pi_n, in units of R_g^-1 h_n.
        barrier: (starts, 1) the weight of the barrier.
        damping: what is added to the diagonal of the curvature.
    """
    by_group = mix_slope.conj()[..., None] * coupling * mix_slope[:, :, None]
    curvature = 2 * by_group.real.sum(axis=1)
    diagonal = np.maximum(-violation, barrier / prices) / prices + damping
    curvature += diagonal[..., None] * np.eye(prices.shape[1])
    gradient = violation + barrier / prices
    return np.linalg.solve(curvature, gradient[..., None])[..., 0]


def _step_length(prices: Floats, step: Floats, tuning: Tuning) -> Floats:
    """Return the share of its step that each start takes, (starts, 1), so no price moves far."""
    fall = -step / tuning.joint_max_price_fall
    rise = step / tuning.joint_max_price_rise
    excess = np.maximum(fall, rise) / prices
    return 1 / np.maximum(excess.max(axis=1, keepdims=True), 1)


def _best_start(
    weights: Complexes, received: Complexes, prices: Floats, coefficients: Floats
) -> _Outcome | None:
    """Scale each start to put its worst user on target, and return the one of least power.

    `weights` is (starts, groups, dimensions), and `received` is (starts, groups, users).
    """
    # The margin is the most noise at which all users meet their targets. No scaling can help a
    # start whose margin is not positive.
    margins = (np.abs(received) ** 2 * coefficients).sum(axis=1).min(axis=1)
    powers = (np.abs(weights) ** 2).sum(axis=(1, 2)) / np.maximum(margins, _TINY_MARGIN)
    best = np.where(margins > 0, powers, np.inf).argmin()
    if not margins[best] > 0:  # This form is also true for NaN.
        return None
    return _Outcome(
        weights[best] * np.sqrt((1 + _ROUNDING_ALLOWANCE) / margins[best]), prices[best]
    )
