"""Semidefinite relaxation with Gaussian randomisation, for slots in which only power counts.

The method is that of Karipidis, Sidiropoulos and Luo, IEEE Trans. Signal Processing 56(3), 2008.

With unit noise, a user's SINR constraint says that a weighted sum of the powers that it receives is
at least 1. The weight is 1 / target for its own group, and -1 for every other. We call these
weights `sign`, which is an array (users, groups).
"""

import math
from typing import NamedTuple

import cvxpy
import numpy as np

import simstn
from simstn.support.arrays import Bools, Complexes, Floats

TOLERANCE = 1e-6  # of SCS, and of the check that a candidate meets the targets
SCS_ITERATIONS = 20_000


class Relaxed(NamedTuple):
    """The two results of the method."""

    bound_w: float  # no weights use less; infinite if none serve everyone
    power_w: float  # of the best candidate; infinite if none serves everyone


def relax(problem: simstn.SlotProblem, candidates: int = 1000) -> Relaxed:
    """Solve the relaxation, and draw so many sets of beamformers from its solution."""
    channel = problem.channel / np.sqrt(np.reshape(problem.noise_w, (-1, 1)))
    own = problem.user_group[:, None] == np.arange(len(problem.sinr_target))
    sign = np.where(own, 1 / problem.sinr_target, -1.0)
    # Weights outside the channels' span only waste power.
    channel = channel @ np.linalg.svd(channel, full_matrices=False).Vh.conj().T
    bound_w, covariances = _solve_relaxation(channel, sign)
    if not covariances:
        return Relaxed(math.inf, math.inf)

    rng = np.random.default_rng(0)
    gains = [_draw_gains(channel, covariance, candidates, rng) for covariance in covariances]
    return Relaxed(bound_w, _least_power(np.stack(gains, axis=2), own, sign))


def _solve_relaxation(channel: Complexes, sign: Floats) -> tuple[float, list[Complexes]]:
    """Return the least power and each group's covariance, or no covariances if it is infeasible."""
    users, size = channel.shape
    matrices = [cvxpy.Variable((size, size), hermitian=True) for _ in sign.T]
    outer_products = (channel.conj()[:, :, None] * channel[:, None, :]).reshape(users, -1)
    received = [cvxpy.real(outer_products @ cvxpy.vec(matrix, order="C")) for matrix in matrices]
    weighted_sum = sum(cvxpy.multiply(*pair) for pair in zip(sign.T, received, strict=True))
    power = cvxpy.real(sum(cvxpy.trace(matrix) for matrix in matrices))
    constraints = [weighted_sum >= 1, *(matrix >> 0 for matrix in matrices)]
    program = cvxpy.Problem(cvxpy.Minimize(power), constraints)
    bound_w = float(program.solve(solver="SCS", eps=TOLERANCE, max_iters=SCS_ITERATIONS))
    if bound_w == math.inf:
        return bound_w, []
    return bound_w, [np.array(matrix.value) for matrix in matrices]


def _draw_gains(
    channel: Complexes, covariance: Complexes, candidates: int, rng: np.random.Generator
) -> Floats:
    """Draw beamformers of unit power for one group. Return their gains (candidates, users)."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    normals = rng.normal(size=(candidates, len(eigenvalues), 2)).view(complex)[..., 0]
    normals[0, :-1] = 0  # The first candidate is the leading eigenvector.
    beams = normals * np.sqrt(np.maximum(eigenvalues, 0)) @ eigenvectors.T
    beam_power = (np.abs(beams) ** 2).sum(axis=1, keepdims=True)
    return np.abs(beams @ channel.conj().T) ** 2 / beam_power


def _least_power(gain: Floats, own: Bools, sign: Floats) -> float:
    """Return the least total power of any candidate, from the gains (candidates, users, groups).

    The groups' powers are found by policy iteration. Each step takes the user of each group who is
    furthest from its target, and solves for the powers that put those users exactly on target.
    """
    users, groups = own.shape
    # The constraints are `coefficients @ powers >= needed`, with 1 for a user's own group.
    needed = 1 / (gain * sign * own).sum(axis=2)
    coefficients = gain * sign * needed[..., None]
    powers = np.zeros((len(gain), groups))
    candidate = np.arange(len(gain))[:, None]
    for _ in range(2 * users):
        shortfall = needed - np.einsum("cug,cg->cu", coefficients, powers)
        worst = np.where(own, shortfall[..., None], -np.inf).argmax(axis=1)
        system = coefficients[candidate, worst]
        powers = np.linalg.solve(system, needed[candidate, worst][..., None])[..., 0]
    is_met = np.einsum("cug,cg->cu", coefficients, powers) >= needed * (1 - TOLERANCE)
    is_feasible = is_met.all(axis=1) & (powers > 0).all(axis=1)
    return float(np.where(is_feasible, powers.sum(axis=1), np.inf).min())
