"""A lower bound on a slot's power, which shows how far from the optimum a solution can be.

Users and tests call `power_lower_bound`; the simulation does not. The bound comes from semidefinite
relaxation (SDR), which replaces each w_g w_g^H by any positive semidefinite (PSD) matrix. This
module solves the dual of the relaxation. It has a variable lambda_n >= 0 for each user's SINR
target gamma_n, and mu_k >= 0 for each power limit P_k. With channels h_n in units of the noise::

    maximise     sum over n of lambda_n gamma_n - sum over k of mu_k P_k
    subject to   I + M_g is PSD on the cluster of each group g, where

    M_g = sum over n not in g of lambda_n gamma_n h_n h_n^H
          - sum over n in g of lambda_n h_n h_n^H
          + sum over k of mu_k D_k

D_k is diagonal, with the share of each dimension's power that limit k counts. By weak duality, the
value of any feasible (lambda, mu) is a lower bound. So the solver's answer is scaled down until it
is feasible to machine precision, and the bound does not depend on the solver's tolerance.

If not all APs are in sync, a group's matrix has one block for each set of APs that are. The PSD
constraint then holds for each block by itself.

Channels and targets span many orders of magnitude, which the solver handles badly. Two changes that
do not alter the optimum help it. Each PSD constraint is multiplied on both sides by a whitening
filter. And each lambda_n is multiplied by its user's gain after that filter.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simstn.optim.slot.one_band import in_band
from simstn.optim.slot.reduction import ReducedProblem, full_power_amplitude, reduce_problem
from simstn.support.arrays import Bools, Complexes, Floats, Ints
from simstn.support.errors import InputError, SolverError
from simstn.world.slot import SlotProblem

# The dual of an infeasible slot is unbounded, so its objective is capped. A bound above the total
# power limit already proves infeasibility, and the first cap is this multiple of that limit.
_CAP_OVER_POWER_LIMIT = 2
# The second cap is for slots without power limits. It is a multiple of the objective's unit.
_CAP_OVER_UNIT = 1e9

# A target is out of reach only if it is missed by this share, well above the scoring's tolerance.
_REACH_MARGIN = 1e-4


class _DualProgram(NamedTuple):
    """The dual, in variables x >= 0: first the scaled lambda of each user, and then each mu.

    Matrices are in real form, so a cluster of d dimensions has the size 2d.
    """

    objective_w: Floats  # (variables,) The bound is objective_w @ x.
    unit_w: float  # a rough estimate of the least power, by which the objective is divided
    terms: list[Floats]  # (variables, size, size) for each block. M_g is the sum of x_i terms[i].
    filters: list[Floats]  # (size, size) each block's whitening filter


def power_lower_bound(
    problem: SlotProblem,
    clusters: ArrayLike | None = None,
    *,
    users: ArrayLike | None = None,
    consumed: bool = False,
) -> float:
    """Compute a lower bound on the power that is needed to serve a slot's users.

    Compare it with a solution's `power_w` to see how much better any weights on the same clusters
    could be. The bound is the optimum of the semidefinite relaxation, in which a matrix W_g takes
    the place of w_g w_g^H. For each user n, in its group g::

        minimise     sum over g of trace(W_g)
        subject to   h_n^H W_g h_n >= target_n (noise + sum over other groups j of h_n^H W_j h_n)
                     the power limit of each AP and of each node
                     W_g is positive semidefinite, and zero outside the cluster of g

    The bound is exact for unicast, and usually close for multicast. It comes from a feasible point
    of the dual problem, so it holds whatever the solver's tolerance. Backhaul plays no part.

    The bound is for users who decode one stream each, so NOMA and rate splitting may need less.
    With `ap_sync`, W_g has no terms between APs that are not in sync. That bound is looser, because
    it lets a user add up the powers of its group's streams.

    If the APs have circuit power or lossy amplifiers, the solver minimises `consumed_w`, and may
    raise `power_w` to do so. Compare `consumed_w` with the bound for `consumed=True`. That divides
    each AP's power by its efficiency, and adds the circuit power that no solution can avoid. It is
    loose if there is much choice of which APs to switch off.

    Args:
        problem: The slot.
        clusters: Boolean array (groups, APs) of the APs that may send to each group, such as
            `solution.clusters`. By default, all may.
        users: Boolean array (users,) of the users who must be served, such as `solution.served`.
            By default, these are all users who have a group.
        consumed: Whether to bound the consumed power, and not the transmit power.

    Returns:
        The bound in W. It is infinite if the relaxation proves that these users cannot all be
        served within the power limits. Without power limits, it may then be only very large.

    Raises:
        InputError: If `clusters` or `users` has the wrong shape, or `users` is not boolean. Also if
            the problem has several `bands`.
        SolverError: If the conic solver, Clarabel, fails.

    Example:
        One user needs an SINR of 4. It has a power gain of 1 from AP 0, and of 4 from AP 1.

        >>> import simstn
        >>> problem = simstn.SlotProblem(
        ...     channel=[[1.0, 2.0]], noise_w=1.0, antenna_ap=[0, 1], ap_node=[0, 1],
        ...     user_group=[0], group_content=[0], sinr_target=[4.0], rate_mbps=[1.0],
        ...     cached=[[True, True]], rho=0.0,
        ...     ap_power_w=[3, 3], node_power_w=[3, 3], node_backhaul_mbps=[5, 5],
        ... )
        >>> round(simstn.power_lower_bound(problem), 3)  # 4 / (1 + 4)
        0.8
        >>> simstn.power_lower_bound(problem, clusters=[[True, False]])  # AP 0 would need 4 W.
        inf
        >>> lossy = problem.updated(ap_amplifier_efficiency=[0.5, 0.5], ap_circuit_power_w=[1, 2])
        >>> round(simstn.power_lower_bound(lossy, consumed=True), 3)  # AP 1 must be on.
        3.6
    """
    if problem.band_count > 1:
        raise InputError(
            "power_lower_bound does not handle several bands. Bound one band at a time: give it "
            "problem.updated(bands=[problem.bands[0]]), and that band's users."
        )
    ap_sync = np.zeros_like(problem.ap_node) if problem.ap_sync is None else problem.ap_sync
    problem = in_band(problem)
    may_send = _checked_clusters(problem, clusters)
    if users is not None:
        problem = _with_only(problem, users)
    if not consumed:
        problem = problem.updated(ap_amplifier_efficiency=None, ap_circuit_power_w=None)
    # With every content cached, no backhaul limit keeps an AP from sending.
    reduced = reduce_problem(problem.updated(cached=np.ones_like(problem.cached)), may_send)
    if len(reduced.users) < (problem.user_group >= 0).sum():
        return math.inf  # The reduction has left out a user who cannot be served even alone.
    if not len(reduced.users):
        return 0.0

    in_cluster = reduced.dimension_mask(reduced.allowed)  # (groups, dimensions)
    gain = (np.abs(reduced.channel) ** 2 * in_cluster[reduced.user_group]).sum(axis=1)
    if not gain.all():
        return math.inf

    program = _build_dual(reduced, in_cluster, gain, ap_sync)
    total_limit_w = reduced.ap_power_w.sum()
    bound_w = _proven_bound(program, _solve_dual(program, total_limit_w))
    return math.inf if bound_w > total_limit_w else bound_w + _unavoidable_circuit_w(reduced)


def _unavoidable_circuit_w(problem: ReducedProblem) -> float:
    """Return a circuit power that every solution which serves all users must consume.

    An AP is essential if the others could not bring some user to its target, even at full power. A
    user who hears no essential AP needs one more AP, which is at best the cheapest that it hears.
    """
    circuit_w = problem.ap_circuit_power_w
    if not circuit_w.any():
        return 0.0
    amplitude = full_power_amplitude(problem.gain, problem.ap_power_w)  # (users, APs)
    from_others = amplitude @ ~np.eye(len(circuit_w), dtype=bool)
    is_essential = (from_others**2 < problem.target[:, None] * (1 - _REACH_MARGIN)).any(axis=0)

    further_w = np.where(is_essential, 0.0, circuit_w)
    cheapest_heard_w = np.where(amplitude > 0, further_w, np.inf).min(axis=1)
    return float(circuit_w @ is_essential + cheapest_heard_w.max())


def _checked_clusters(problem: SlotProblem, clusters: ArrayLike | None) -> Bools:
    """Return the argument `clusters` as a boolean array (groups, APs), or raise InputError."""
    shape = (len(problem.group_content), len(problem.ap_node))
    if clusters is None:
        return np.ones(shape, dtype=bool)
    array = np.asarray(clusters, dtype=bool)
    if array.shape != shape:
        raise InputError(f"clusters has shape {array.shape}; it must be (groups, APs), {shape}.")
    return array


def _with_only(problem: SlotProblem, users: ArrayLike) -> SlotProblem:
    """Return the problem in which only the marked users have a group."""
    is_chosen = np.asarray(users)
    if is_chosen.dtype != bool or is_chosen.shape != problem.user_group.shape:
        raise InputError(f"users must be {len(problem.user_group)} booleans, one for each.")
    return problem.updated(user_group=np.where(is_chosen, problem.user_group, -1))


def _build_dual(
    problem: ReducedProblem, in_cluster: Bools, gain: Floats, ap_sync: Ints
) -> _DualProgram:
    """Set up the dual program.

    Args:
        problem: The slot.
        in_cluster: Bool (groups, dimensions), the dimensions that each group may use.
        gain: (users,) |h_n|^2 on the cluster of the user's own group.
        ap_sync: (APs,) the same number for APs that are in sync.
    """
    limits_w = np.concatenate([problem.ap_power_w, problem.node_power_w])
    node_dimensions = problem.node_limit_matrix @ problem.ap_dimensions
    limit_dimensions = np.vstack([problem.ap_dimensions, node_dimensions])
    is_finite = np.isfinite(limits_w)
    limits_w = limits_w[is_finite]
    limit_dimensions = limit_dimensions[is_finite]

    dimension_sync = ap_sync[problem.dimension_ap]
    blocks = [
        (group, dimensions & (dimension_sync == number))
        for group, dimensions in enumerate(in_cluster)
        for number in np.unique(dimension_sync[dimensions])
    ]
    filters = []
    whitened_gain = np.zeros(len(gain))
    for group, dimensions in blocks:
        whitening = _whitening_filter(problem, group, dimensions, gain)
        filters.append(_real_form(whitening))
        whitened_channel = problem.channel[:, dimensions] @ whitening.T
        members = problem.own[:, group]
        whitened_gain[members] += np.linalg.norm(whitened_channel, axis=1)[members] ** 2

    user_objective_w = problem.target / whitened_gain
    return _DualProgram(
        objective_w=np.concatenate([user_objective_w, -limits_w]),
        unit_w=user_objective_w.sum(),
        terms=[
            _matrix_terms(problem, group, dimensions, whitened_gain, limit_dimensions)
            for group, dimensions in blocks
        ],
        filters=filters,
    )


def _whitening_filter(
    problem: ReducedProblem, group: int, dimensions: Bools, gain: Floats
) -> Complexes:
    """Return a filter F such that F (I + C) F^H = I, on the `dimensions` of a group's cluster.

    C is the first sum in M_g, with the guess lambda_n = 1 / gain_n. High targets make its largest
    eigenvalues far larger than 1, and I + M_g badly conditioned.
    """
    channel = problem.channel[:, dimensions]
    weight = np.where(problem.own[:, group], 0.0, problem.target / gain)
    covariance = (channel.T * weight) @ channel.conj()
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    return eigenvectors.conj().T / np.sqrt(1 + eigenvalues.clip(min=0))[:, None]


def _matrix_terms(
    problem: ReducedProblem,
    group: int,
    dimensions: Bools,
    whitened_gain: Floats,
    limit_dimensions: Floats,
) -> Floats:
    """Return the matrix that each variable multiplies in M_g, as (variables, size, size).

    `limit_dimensions` is (limits, all dimensions), and holds the diagonals of the D_k.
    """
    channel = problem.channel[:, dimensions]
    factor = np.where(problem.own[:, group], -1.0, problem.target) / whitened_gain
    user_terms = factor[:, None, None] * channel[:, :, None] * channel[:, None, :].conj()
    limit_terms = limit_dimensions[:, dimensions, None] * np.eye(dimensions.sum())
    return _real_form(np.concatenate([user_terms, limit_terms]))


def _real_form(matrices: Complexes) -> Floats:
    """Write each A + jB as [[A, -B], [B, A]], which is PSD exactly if a Hermitian A + jB is."""
    return np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


def _solve_dual(program: _DualProgram, total_limit_w: float) -> Floats:
    """Return the optimal x (variables,), which is feasible only within the solver's tolerance."""
    import cvxpy as cp

    from simstn.optim.slot.relaxed import solve_with_clarabel

    x = cp.Variable(len(program.objective_w), nonneg=True)
    objective = program.objective_w @ x / program.unit_w
    cap = min(_CAP_OVER_POWER_LIMIT * total_limit_w / program.unit_w, _CAP_OVER_UNIT)
    constraints = [objective <= cap]
    for terms, whitening in zip(program.terms, program.filters, strict=True):
        # F (I + M_g) F^T must be PSD. cvxpy sums the terms as flat rows.
        flat_terms = (whitening @ terms @ whitening.T).reshape(len(terms), -1)
        whitened_m = cp.reshape(flat_terms.T @ x, whitening.shape, order="C")
        constraints.append(whitening @ whitening.T + whitened_m >> 0)

    if not solve_with_clarabel(cp.Problem(cp.Maximize(objective), constraints)) or x.value is None:
        raise SolverError("Clarabel could not solve the relaxation. Try milder targets.")
    return np.maximum(x.value, 0)


def _proven_bound(program: _DualProgram, x: Floats) -> float:
    """Return the objective at x, in W, after scaling x down as far as is needed to be feasible.

    I + M_g is PSD if no eigenvalue of M_g is below -1. M_g and the objective are both linear in x.
    So if the least eigenvalue is -e with e > 1, then x / e is feasible, with 1 / e of the value.
    """
    least_eigenvalue = min(
        np.linalg.eigvalsh(np.tensordot(x, terms, axes=1))[0] for terms in program.terms
    )
    value_w = max(float(program.objective_w @ x), 0.0)
    return value_w / max(1.0, -float(least_eigenvalue))
