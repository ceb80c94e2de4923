"""Textbook beamforming, which the `mrt` and `zf` delivery policies use as baselines.

It has three steps. Each user joins one AP, linear precoding gives the direction of each group's
weights, and power control (`power.py`) scales them. If the APs have circuit power, these steps are
repeated with some APs switched off (`switching.py`). With several bands, each stream also takes
one (`assignment/colouring.py`).
"""

from dataclasses import dataclass, replace

import numpy as np

from simstn.optim.slot.one_band import in_band, in_best_band, is_one_band_in_sync
from simstn.optim.slot.power import control_power, matched_weights
from simstn.optim.slot.reduction import ReducedProblem, reduce_problem
from simstn.optim.slot.switching import ApSearch, has_circuit_power
from simstn.support.arrays import Bools, Complexes, Floats, Ints
from simstn.world.group_weights import group_weights
from simstn.world.scoring import Score, score
from simstn.world.slot import SlotProblem

_NO_AP = -1
# Rounding must not keep out a stream that exactly fills a backhaul link.
_BACKHAUL_SLACK = 1 + 1e-9
# This stands for an infinite power limit, since 0 x infinity would give NaN.
_HUGE_POWER_W = 1e100
# The effort of the search for APs to switch off. It is low, because the baselines should be quick.
_SWITCHING_EFFORT = 0.25


@dataclass(frozen=True, eq=False)
class _Solution(Score):
    """Weights (groups, antennas), with their score."""

    beamformers: Complexes


def linear_beamformers(problem: SlotProblem, *, zero_forcing: bool) -> Complexes:
    """Compute maximum-ratio (MRT) or regularised zero-forcing (ZF) weights for a slot.

    Each user, strongest first, joins its strongest AP whose node has the content or has backhaul to
    spare. The APs that a content's users have joined are its cluster. On that cluster, with
    channels h in units of the noise, user k gets the direction::

        MRT:  v_k = h_k
        ZF:   v_k = (I + sum over users n of other groups of p_n h_n h_n^H)^-1 h_k

    Here p_n is the power that user n would need without interference. A cluster often has too few
    antennas to null all other users, which is why ZF is regularised. Where exact nulls exist, it
    approaches them as the targets rise.

    A group's weights are a combination of its users' directions, scaled to the least power that
    meets their targets. Users are dropped, the hardest to serve first, until that is feasible.

    With `ap_sync`, a group gets one stream from each set of APs in sync that its users have joined.
    With `bands`, an AP's strength is that in its best band. The streams then choose in turn, the
    most powerful first, and each takes the band in which it adds the least power and interference.
    ZF avoids only the users of the same band.

    If the APs differ in their amplifier efficiency, the gains are also tried per watt consumed, and
    the better result is taken. If they have circuit power, APs are switched off where that lowers
    the cost, and their users join other APs. Neither is done if fewer users would be served.

    Args:
        problem: The slot.
        zero_forcing: True for zero forcing, and false for maximum ratio.

    Returns:
        A complex array (groups, antennas) of weights in sqrt(W), within all limits. If there are
        several bands or sets of APs in sync, it stands for the streams, as a solution's
        `beamformers` do.

    Example:
        One AP with two antennas sends to two users whose channels are alike. With MRT they
        interfere so much that one is dropped. ZF serves both.

        >>> import simstn.toolkit
        >>> problem = simstn.SlotProblem(
        ...     channel=[[1.0, 0.0], [1.0, 1.0]], noise_w=1.0, antenna_ap=[0, 0], ap_node=[0],
        ...     user_group=[0, 1], group_content=[0, 1],
        ...     sinr_target=[10.0, 10.0], rate_mbps=[1.0, 1.0], cached=[[True], [True]], rho=0.0,
        ...     ap_power_w=[100], node_power_w=[100], node_backhaul_mbps=[5],
        ... )
        >>> for zero_forcing in (False, True):
        ...     weights = simstn.toolkit.linear_beamformers(problem, zero_forcing=zero_forcing)
        ...     print(int(simstn.score(problem, weights).served.sum()))
        1
        2
    """
    if not has_circuit_power(problem) and not _has_unequal_efficiencies(problem):
        return _precode(problem, None, zero_forcing)

    every_ap = np.ones((len(problem.group_content), len(problem.ap_node)), dtype=bool)
    solution = _solve(problem, every_ap, zero_forcing)
    if not has_circuit_power(problem):
        return solution.beamformers

    def make_trial(is_on: Bools) -> _Solution:
        return _solve(problem, every_ap & is_on, zero_forcing)

    search = ApSearch(in_best_band(problem), every_ap, solution, make_trial)
    search.improve(_SWITCHING_EFFORT)
    return search.best.beamformers


def _has_unequal_efficiencies(problem: SlotProblem) -> bool:
    efficiency = problem.ap_amplifier_efficiency
    return efficiency is not None and len(set(efficiency.tolist())) > 1


def _solve(problem: SlotProblem, clusters: Bools, zero_forcing: bool) -> _Solution:
    """Return the linear solution in which only the APs in `clusters` (groups, APs) may send."""
    variants = [problem]
    if _has_unequal_efficiencies(problem):
        # A user's most economical AP may serve it less surely than its strongest.
        variants.append(problem.updated(ap_amplifier_efficiency=None))
    solutions = []
    for variant in variants:
        beamformers = _precode(variant, clusters, zero_forcing)
        solutions.append(_Solution(**vars(score(problem, beamformers)), beamformers=beamformers))
    return min(solutions, key=lambda solution: solution.rank)


def _precode(problem: SlotProblem, clusters: Bools | None, zero_forcing: bool) -> Complexes:
    """Take the three steps, and return the weights (groups, antennas)."""
    if not is_one_band_in_sync(problem):
        return _precode_streams(problem, clusters, zero_forcing)
    reduced = reduce_problem(in_band(problem), clusters)
    if not len(reduced.users):
        return reduced.expand(np.zeros((0, 0), dtype=complex))
    sends, user_ap = _associate_users(reduced)
    directions = _directions(reduced, sends, user_ap != _NO_AP, zero_forcing)
    return reduced.expand(control_power(reduced, directions))


def _precode_streams(problem: SlotProblem, clusters: Bools | None, zero_forcing: bool) -> Complexes:
    """Take the three steps in a slot with several bands, or with APs that are not in sync."""
    from simstn.optim.slot.assignment import arrays, colouring, list_resources
    from simstn.optim.slot.assignment.antenna_copies import AntennaCopies
    from simstn.optim.slot.assignment.fixed import fix_assignment, streams_of_plan

    resources = list_resources(problem, clusters)
    plan = arrays.empty_plan(resources)
    if len(plan.resource):
        gain = colouring.gain_in_best_band(resources)
        sends, user_ap = _associate_users(replace(resources.reduced, gain=gain))
        plan.resource[:] = colouring.colour_streams(resources, user_ap)
        fixed = fix_assignment(resources, plan)
        directions = _directions(fixed.problem, sends, plan.has_resource[fixed.order], zero_forcing)
        copies = AntennaCopies(fixed.problem, fixed.user_band)
        weights = copies.gather(control_power(copies.problem, copies.spread(directions)))
        plan.weights[:] = weights[fixed.user_stream]
        has_stream = plan.weights.any(axis=1)
        plan.resource[:] = np.where(has_stream, fixed.user_resource, arrays.NO_RESOURCE)
    return group_weights(problem, streams_of_plan(problem, resources, plan))


def _directions(
    reduced: ReducedProblem, sends: Bools, has_ap: Bools, zero_forcing: bool
) -> Complexes:
    """Return each group's direction (groups, dimensions), from the APs that send its content."""
    in_cluster = reduced.dimension_mask(sends)  # (groups, dimensions)
    in_own_cluster = in_cluster[reduced.user_group]  # (users, dimensions)
    # A user without an AP gets a gain and a channel of zero, and so no direction.
    gain = (np.abs(reduced.channel) ** 2 * in_own_cluster).sum(axis=1) * has_ap
    channel = reduced.channel * in_own_cluster * (gain > 0)[:, None]

    if zero_forcing:
        directions = _zero_forcing_directions(reduced, in_cluster, channel, gain)
    else:
        directions = channel
    return matched_weights(reduced, channel, directions)


def _zero_forcing_directions(
    problem: ReducedProblem, in_cluster: Bools, channel: Complexes, gain: Floats
) -> Complexes:
    """Return each user's regularised zero-forcing direction, (users, dimensions).

    Args:
        problem: The slot.
        in_cluster: Bool (groups, dimensions), the dimensions of each group's cluster.
        channel: (users, dimensions) each user's channel on its own group's cluster.
        gain: (users,) the squared length of that channel.
    """
    alone_w = np.divide(problem.target, gain, out=np.zeros_like(gain), where=gain > 0)
    is_disturbed = (
        ~problem.own.T if problem.not_hearing is None else ~(problem.own.T | problem.not_hearing)
    )
    other_users_w = (alone_w * is_disturbed)[..., None]  # (groups, users, 1)
    from_cluster = problem.channel * in_cluster[:, None]  # (groups, users, dimensions)
    covariance = (from_cluster * other_users_w).swapaxes(1, 2) @ from_cluster.conj()
    inverse = np.linalg.inv(np.eye(in_cluster.shape[1]) + covariance)
    return (inverse[problem.user_group] @ channel[..., None])[..., 0]


def _associate_users(problem: ReducedProblem) -> tuple[Bools, Ints]:
    """Give each user, strongest first, its strongest AP that has the content or spare backhaul.

    The user gets no AP if that one could not reach its target even at full power.

    Returns:
        Bool (contents, APs), true where the AP sends the content; and (users,), each user's AP,
        or -1 if it has none.
    """
    contents = problem.group_content[problem.user_group]
    gain = problem.gain * problem.allowed[contents]
    full_power_snr = gain * np.minimum(problem.ap_power_w, _HUGE_POWER_W)

    # The loop reads single elements, which is much faster from lists than from arrays.
    can_reach = ((gain > 0) & (full_power_snr >= problem.target[:, None])).tolist()
    strongest_users = (-problem.gain.max(axis=1)).argsort(kind="stable").tolist()
    strongest_aps = (-gain).argsort(axis=1, kind="stable").tolist()
    user_content = contents.tolist()
    ap_node = problem.ap_node.tolist()
    charge_mbps = problem.charge_mbps.tolist()
    spare_mbps = (problem.node_backhaul_mbps * _BACKHAUL_SLACK).tolist()

    sends = np.zeros_like(problem.allowed)
    user_ap = np.full(len(problem.users), _NO_AP)
    for user in strongest_users:
        content = user_content[user]
        for ap in strongest_aps[user]:
            node = ap_node[ap]
            if charge_mbps[content][ap] > spare_mbps[node]:
                continue
            if can_reach[user][ap]:
                user_ap[user] = ap
                sends[content, ap] = True
                spare_mbps[node] -= charge_mbps[content][ap]
                charge_mbps[content][ap] = 0.0  # Further users share the stream.
            break
    return sends, user_ap
