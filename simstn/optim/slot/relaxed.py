"""The "cvxpy" back end: the paper's Algorithm 2, with its binary variables relaxed.

This back end is meant to be read and changed. It solves equation 29 of Yuan, Sun and Peng (2024).
Here w_g is the weight vector of group g (the paper's i), h_n is the channel of user n (its j), and
the noise power is 1. The binary e_fa says whether AP a sends content f, with the power p_fa::

    minimise     sum of p_fa + rho sum of e_fa billed_fa                     (29a)
    subject to   |h_n^H w_g|^2 >= gamma_n eta_n     for user n of group g    (29b, 30b)
                 p_fa <= e_fa P_a                                            (29c)
                 the power limit of each node, and P_a of each AP            (29d, 29e)
                 sum of e_fa charge_fa <= limit     for each node            (29f)
    where        eta_n = 1 + sum over j other than g of |h_n^H w_j|^2        (30c)

The SINR constraint is not convex. Successive convex approximation (SCA) replaces its left side by
the tangent at z_n, the signal that the user received from the last weights::

    2 Re(conj(z_n) h_n^H w_g) - |z_n|^2 >= gamma_n eta_n                     (31, 32)

That gives equation 33, which is solved again and again. The paper takes the tangent of the ratio
|h_n^H w_g|^2 / eta_n. Here eta_n is moved to the right side first, so it needs no variable.

If e were only relaxed to the interval from 0 to 1, equation 29c would make it p_fa / P_a, which
charges almost nothing for backhaul. So e is reweighted instead::

    e_fa = p_fa / (the last p_fa + floor)

As the floor falls, this tends to 1 for a pair that keeps its power, and to 0 for one that fades.
At the end, e is rounded, and the weights are solved again on the clusters that result.

Circuit power is no part of these programs. `solve_slot` calls this back end for several sets of APs
instead (`switching.py`).
"""

import math
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from simstn.optim.slot.power import (
    POWER_MARGIN,
    control_power,
    matched_start,
    pair_power,
    pairs_within_backhaul,
)
from simstn.optim.slot.reduction import ReducedProblem
from simstn.support.arrays import Bools, Complexes, Floats

# The floor of each reweighting, as a fraction of the content's power. Each is about half the last.
_FLOORS = np.geomspace(1.0, 1e-4, 14)

# Rounding switches off a pair that has less than this fraction of its content's power.
_FADED_SHARE = 1e-3

# The SCA stops when a step lowers the objective by less than this fraction.
_SETTLED_FALL = 1e-4

# A smaller slack in an SINR constraint is taken for the solver's inaccuracy.
_NEGLIGIBLE_SLACK = 1e-4

# A unit of slack costs this many times the greatest cost, so that serving users comes first.
_SLACK_PENALTY = 100

# Each Mbit/s above a backhaul limit costs a multiple of rho plus a fraction of the greatest power.
# The second part keeps the limit in force when rho is 0.
_OVERLOAD_RHO_FACTOR = 10
_OVERLOAD_POWER_FRACTION = 0.1

# This stands in for an infinite backhaul limit, so that the program holds only finite numbers.
_UNLIMITED_MBPS = 1e9

# These keep divisors and scales above zero for a content or a group that has no power.
_LEAST_FLOOR_W = 1e-12
_LEAST_NORM = 1e-9
_TINY = 1e-300


class _Step(NamedTuple):
    """The solution of one convex program."""

    weights: Complexes  # (groups, dimensions)
    objective: float  # with the penalties
    slack: Floats  # (users,) how far each admitted user's scaled SINR constraint is broken


class _Candidate(NamedTuple):
    """A choice of pairs, with the weights of least power for it."""

    pairs: Bools  # (contents, APs)
    weights: Complexes  # (groups, dimensions)
    served_count: int
    cost: float


def solve(problem: ReducedProblem, start: Complexes | None) -> Complexes:
    """Return weights (groups, dimensions) that keep every limit. `start` is an optional guess."""
    # First find out who can be served when every AP may send.
    everyone = np.ones(len(problem.users), dtype=bool)
    weights = matched_start(problem) if start is None else start
    weights, admitted = _least_power(problem, weights, problem.allowed, everyone)

    # Then charge for backhaul, so that the pairs which are not worth their cost fade away.
    for floor in _FLOORS:
        power_w = pair_power(problem, weights)
        floor_w = floor * power_w.sum(axis=1, keepdims=True)
        e_per_watt = 1 / (power_w + floor_w + _LEAST_FLOOR_W)
        step = _convex_step(problem, weights, problem.allowed, admitted, e_per_watt)
        if step is not None:
            weights = step.weights

    return control_power(problem, _round_clusters(problem, weights, admitted))


def _round_clusters(problem: ReducedProblem, weights: Complexes, admitted: Bools) -> Complexes:
    """Turn the reweighted solution into real clusters, and return the weights for them."""
    share = pair_power(problem, weights)
    share /= share.sum(axis=1, keepdims=True) + _TINY
    # A cached content costs no backhaul, so its pairs are always kept.
    priority = np.where(problem.charge_mbps == 0, 1.0, share)

    unfaded = pairs_within_backhaul(problem, np.where(priority > _FADED_SHARE, priority, 0.0))
    best = _try_pairs(problem, weights, unfaded, admitted)
    if best.served_count < admitted.sum():
        # Some user may have needed a faded pair, so try keeping all that the backhaul can carry.
        all_that_fit = pairs_within_backhaul(problem, priority)
        best = _better(best, _try_pairs(problem, weights, all_that_fit, admitted))

    # Reweighting cannot break a tie, such as two beams that are equally good. So try to do without
    # each pair that needs backhaul, the weakest first.
    fetched = np.argwhere(best.pairs & (problem.charge_mbps > 0)).tolist()
    for content, ap in sorted(fetched, key=lambda pair: share[*pair]):
        pairs = best.pairs.copy()
        pairs[content, ap] = False
        if pairs[content].any():
            best = _better(best, _try_pairs(problem, best.weights, pairs, admitted))
    return best.weights


def _try_pairs(
    problem: ReducedProblem, start: Complexes, pairs: Bools, admitted: Bools
) -> _Candidate:
    """Find the weights of least power if exactly `pairs` are sent, and work out their cost."""
    weights, served = _least_power(problem, start, pairs, admitted)
    weights = weights * problem.dimension_mask(pairs)
    cost = np.sum(np.abs(weights) ** 2) + problem.finite_rho * problem.billed_mbps[pairs].sum()
    return _Candidate(pairs, weights, int(served.sum()), cost)


def _better(first: _Candidate, second: _Candidate) -> _Candidate:
    """Return the candidate that serves more users, or else the cheaper, or else the first."""
    return min(first, second, key=lambda candidate: (-candidate.served_count, candidate.cost))


def _least_power(
    problem: ReducedProblem, weights: Complexes, pairs: Bools, admitted: Bools
) -> tuple[Complexes, Bools]:
    """Run the SCA on fixed pairs. Return the weights, and which users (users,) are still admitted.

    If the SCA settles while some targets are missed, it drops the user with the largest slack, and
    goes on with the others.
    """
    admitted = admitted.copy()
    last_objective = math.inf
    while (step := _convex_step(problem, weights, pairs, admitted)) is not None:
        weights = step.weights
        settled = step.objective >= last_objective - _SETTLED_FALL * abs(last_objective)
        last_objective = step.objective
        if settled:
            if step.slack.max() < _NEGLIGIBLE_SLACK:
                return weights, admitted
            admitted[step.slack.argmax()] = False
            last_objective = math.inf

    # The solver failed. If it solved no program for these users, none of them counts as served.
    if last_objective == math.inf:
        admitted[:] = False
    return weights, admitted


def _convex_step(
    problem: ReducedProblem,
    last_weights: Complexes,
    pairs: Bools,
    admitted: Bools,
    e_per_watt: Floats | None = None,
) -> _Step | None:
    """Solve equation 33 once. Return None if the solver fails.

    Each SINR constraint has a slack with a high penalty, so the program is feasible from any start.

    Args:
        problem: The slot.
        last_weights: The weights (groups, dimensions) at which the tangents are taken.
        pairs: Boolean array (contents, APs) of the pairs that may be sent.
        admitted: Boolean array (users,) of the users whose targets count.
        e_per_watt: (contents, APs). The relaxed e of a pair is this times its power. Without it,
            the program ignores the backhaul, and minimises only the power.
    """
    # The groups' powers can be far apart, so each group's variable is scaled to a norm of about 1.
    norm = np.maximum(np.linalg.norm(last_weights, axis=1, keepdims=True), _LEAST_NORM)
    scaled = cp.Variable(last_weights.shape, complex=True)
    weights = cp.multiply(norm * problem.dimension_mask(pairs), scaled)  # Equation 9
    slack = cp.Variable(len(problem.users), nonneg=True)
    shortfall = _sinr_shortfall(problem, weights, last_weights, admitted)

    dimension_w = cp.multiply(norm**2, cp.square(cp.abs(scaled)))  # (groups, dimensions)
    pair_w = problem.content_groups @ dimension_w @ problem.ap_dimensions.T  # (contents, APs)
    ap_w = cp.sum(pair_w, axis=0)
    ceiling_w = problem.power_ceiling_w
    ap_limit_w = np.minimum(problem.ap_power_w * (1 - POWER_MARGIN), ceiling_w)
    node_limit_w = np.minimum(problem.node_power_w * (1 - POWER_MARGIN), ceiling_w)
    constraints = [
        shortfall <= slack,  # Equation 32
        ap_w <= ap_limit_w,  # Equation 29e
        problem.node_limit_matrix @ ap_w <= node_limit_w,  # Equation 29d
    ]

    cost = cp.sum(pair_w)  # Equation 33a
    slack_penalty = _SLACK_PENALTY * ceiling_w
    if e_per_watt is not None:
        rho = min(problem.finite_rho, ceiling_w)
        cost += _backhaul_cost(problem, pair_w, e_per_watt, rho)
        slack_penalty += _SLACK_PENALTY * rho * problem.charge_mbps.sum()

    program = cp.Problem(cp.Minimize(cost + slack_penalty * cp.sum(slack)), constraints)
    if not solve_with_clarabel(program) or weights.value is None:
        return None
    return _Step(weights.value, program.value, slack.value * admitted)


def _sinr_shortfall(
    problem: ReducedProblem, weights: cp.Expression, last_weights: Complexes, admitted: Bools
) -> cp.Expression:
    """Return (users,): gamma eta minus the tangent. Equation 32 says that it is at most 0."""
    gamma = problem.target
    received = problem.channel.conj() @ weights.T  # (users, groups), each h_n^H w_g
    signal = cp.sum(cp.multiply(problem.own, received), axis=1)
    interference = cp.multiply(~problem.own, received)
    eta = 1 + cp.sum(cp.square(cp.abs(interference)), axis=1)  # Equation 30c

    z = (problem.channel.conj() @ last_weights.T)[problem.own]
    tangent = 2 * cp.real(cp.multiply(z.conj(), signal)) - np.abs(z) ** 2  # Equation 31

    # Each row is divided by its constant term, to scale it well. A dropped user's row becomes 0.
    row_scale = admitted / (gamma + np.abs(z) ** 2)
    return cp.multiply(row_scale, cp.multiply(gamma, eta) - tangent)


def _backhaul_cost(
    problem: ReducedProblem, pair_w: cp.Expression, e_per_watt: Floats, rho: float
) -> cp.Expression:
    """Return the backhaul term of equation 33a, plus a penalty for breaking equation 29f.

    The limit is only a penalty here, because e is not yet binary. Rounding enforces it later.
    """
    pair_mbps = cp.multiply(problem.charge_mbps * e_per_watt, pair_w)
    node_mbps = problem.node_aps @ cp.sum(pair_mbps, axis=0)
    overload_mbps = cp.pos(node_mbps - np.minimum(problem.node_backhaul_mbps, _UNLIMITED_MBPS))
    penalty = _OVERLOAD_RHO_FACTOR * rho + _OVERLOAD_POWER_FRACTION * problem.power_ceiling_w
    billed_mbps = cp.sum(cp.multiply(problem.billed_mbps * e_per_watt, pair_w))
    return rho * billed_mbps + penalty * cp.sum(overload_mbps)


def solve_with_clarabel(program: cp.Problem) -> bool:
    """Solve a program on one thread, and say whether the solver ran without an error.

    The answer may still be inaccurate, or missing, so the caller must check it.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            program.solve(
                solver=cp.CLARABEL,
                canon_backend=cp.SCIPY_CANON_BACKEND,
                max_threads=1,
                accept_unknown=True,
            )
        except cp.SolverError:
            return False
    return True
