"""Estimate what each content of a solved slot would have cost from other clusters.

A cache changes which cluster is best, so a cache policy needs the cost of the clusters that were
not used. Solving the slot again for each would be too slow. `cluster_prices` solves it once, and
then uses the dual variables (the prices) to treat each content by itself. `CacheValues` collects
the results over many slots. The equations are in the function's docstring.
"""

import dataclasses
import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from simstn.optim.slot.one_band import in_band, is_one_band_in_sync
from simstn.optim.slot.power import pair_power
from simstn.optim.slot.reduction import ReducedProblem, circuit_power_w, reduce_problem
from simstn.optim.slot.solve import solve_slot
from simstn.optim.slot.switching import has_circuit_power
from simstn.support.arrays import Bools, Complexes, Floats, Ints
from simstn.world.group_weights import held_streams
from simstn.world.slot import SlotProblem

# Up to this many APs, all 2^APs - 1 clusters are priced. With more, only those like the one in use.
_MOST_APS_FOR_ALL_CLUSTERS = 8
# An AP is one of a content's main APs if it gives some user more than this share of its signal.
_MAIN_AP_SHARE = 0.2
# This many of the main APs, the least important ones, are tried in exchange for each other AP.
_EXCHANGED_APS = 3
# A cluster counts as infeasible if its priced power is over this many times its APs' total limit.
# The factor is above 1 because a priced power also includes the cost of interference.
_INFEASIBLE_FACTOR = 2
# This stands for an infinite power limit, since 0 x infinity would give NaN.
_HUGE_POWER_W = 1e100


class ClusterPrices(NamedTuple):
    """What each content of a slot would cost from each of several clusters, called its options.

    `cluster_prices` returns this. All contents have the same number of options.

    Attributes:
        contents: Integer array (contents,) with the number of each content in the slot problem.
            It leaves out a content if none of its users could be served, even alone.
        audience: Array (contents,) of how many users are served each content.
        watts: Array (contents, options) of the priced power, in W. That is the power which the
            option itself consumes, plus what its interference costs the other groups. It does not
            include backhaul. It is infinite if the option cannot serve the audience, and tells
            nothing where the audience is 0.
        node_aps: Array (contents, options, nodes) of how many APs of each node the option uses.
            A node that lacks the content pays for one backhaul stream for each of them.
        load_mbps: Array (nodes,) of the backhaul that each node uses when the slot is solved
            without backhaul limits, in Mbit/s.
    """

    contents: Ints
    audience: np.ndarray
    watts: Floats
    node_aps: np.ndarray
    load_mbps: Floats


class _Solved(NamedTuple):
    """A slot that has been solved, and whose dual variables can price other clusters."""

    problem: ReducedProblem
    power_w: Floats  # (contents, APs)
    admitted: Floats  # (users,) 1 for those who are served
    price_clusters: Callable[[Bools], Floats]  # from (contents, options, APs) to watts


def cluster_prices(problem: SlotProblem, start: Complexes) -> ClusterPrices | None:
    """Estimate the power that each content of a slot would need from other clusters.

    The native solver first solves the slot without backhaul limits, to the first local optimum.
    That gives each user n the interference I_n that it receives, and the dual variable price_n of
    its SINR constraint. With these fixed, and channels h in units of the noise, the priced power of
    a group from a cluster is::

        minimum over w of   |w|^2 + sum over users n of other groups of price_n |h_n^H w|^2
        subject to          |h_n^H w|^2 >= target_n (1 + I_n)   for each served user n of the group
                            w is zero outside the cluster

    Where an AP or a node is at its power limit, its part of the first term is weighted up by the
    limit's dual variable. A content's priced power is the sum over the groups that carry it.

    If the problem has amplifier efficiencies, each AP's part of the first term is divided by its
    efficiency. A cluster also pays the circuit power of each AP that sends no other content.

    With several bands, or APs that are not in sync, a cluster may send a content in several
    streams. Its users then keep their bands and sets of APs in sync, or else each takes those that
    are cheapest for it, whichever costs less. The prices are always those of multicast, even if
    `start` comes from NOMA or rate splitting.

    With up to eight APs, every cluster is priced. With more, the options are the APs that give the
    content's users most of their signal, that set with one AP added, removed or exchanged, and each
    AP alone.

    Args:
        problem: The slot.
        start: Complex array (groups, antennas) of weights to start from, in sqrt(W), such as the
            `beamformers` of the slot's plan.

    Returns:
        The priced powers, or None if no user could be served, even alone.

    Example:
        One user needs an SINR of 4. It has a power gain of 1 from AP 0, and of 4 from AP 1.

        >>> import simstn
        >>> problem = simstn.SlotProblem(
        ...     channel=[[1.0, 2.0]], noise_w=1.0, antenna_ap=[0, 1], ap_node=[0, 1],
        ...     user_group=[0], group_content=[0], sinr_target=[4.0], rate_mbps=[1.0],
        ...     cached=[[False, False]], rho=1.0,
        ...     ap_power_w=[10, 10], node_power_w=[10, 10], node_backhaul_mbps=[5, 5],
        ... )
        >>> prices = simstn.cluster_prices(problem, simstn.solve_slot(problem).beamformers)
        >>> for node_aps, watts in zip(prices.node_aps[0], prices.watts[0]):
        ...     print(node_aps.astype(int).tolist(), f"{watts:.1f} W")
        [0, 1] 1.0 W
        [1, 0] 4.0 W
        [1, 1] 0.8 W
    """
    no_limits = np.full_like(problem.node_backhaul_mbps, np.inf)
    problem = problem.updated(node_backhaul_mbps=no_limits)
    aps_on = None
    if has_circuit_power(problem):
        solution = solve_slot(problem, start=start, effort=0)
        start = solution.beamformers
        is_on = solution.clusters.any(axis=0) | (circuit_power_w(problem) == 0)
        aps_on = np.tile(is_on, (len(problem.group_content), 1))
    if is_one_band_in_sync(problem):
        solved = _solve_groups(in_band(problem), start, aps_on)
    else:
        solved = _solve_with_assignment(problem, start, aps_on)
    if solved is None:
        return None
    reduced = solved.problem
    power_w = solved.power_w

    content_count, ap_count = power_w.shape
    if ap_count <= _MOST_APS_FOR_ALL_CLUSTERS:
        clusters = _all_clusters(content_count, ap_count)
    else:
        clusters = _similar_clusters(reduced, power_w)
    watts = solved.price_clusters(clusters)
    most_watts = (_INFEASIBLE_FACTOR * clusters) @ np.minimum(reduced.ap_power_w, _HUGE_POWER_W)
    watts[watts > most_watts] = np.inf
    if has_circuit_power(problem):
        watts += _added_circuit_w(circuit_power_w(problem), clusters, power_w > 0)

    user_content = reduced.group_content[reduced.user_group]
    ap_load_mbps = (reduced.charge_mbps * (power_w > 0)).sum(axis=0)
    return ClusterPrices(
        contents=reduced.contents,
        audience=np.bincount(user_content, weights=solved.admitted),
        watts=watts,
        node_aps=clusters.astype(np.float32) @ reduced.node_aps.T,
        load_mbps=reduced.node_aps @ ap_load_mbps,
    )


def _solve_groups(problem: SlotProblem, start: Complexes, aps_on: Bools | None) -> _Solved | None:
    """Solve a slot of the paper's kind on `aps_on` (groups, APs). Any AP can then be priced."""
    from simstn.optim.slot.native.schedule import search
    from simstn.optim.slot.native.solver import NativeSolver

    reduced = reduce_problem(problem, aps_on)
    if not len(reduced.users):
        return None
    if aps_on is not None:
        # The search goes by `allowed`, and the pricing of clusters only by `permitted`.
        reduced = dataclasses.replace(reduced, permitted=np.ones_like(reduced.permitted))
    solver = NativeSolver(reduced, reduced.project(np.asarray(start)))
    power_w = pair_power(reduced, search(solver, effort=0))
    return _Solved(reduced, power_w, solver.state.admitted, solver.price_clusters)


def _solve_with_assignment(
    problem: SlotProblem, start: Complexes, aps_on: Bools | None
) -> _Solved | None:
    """Do the same for a slot with several bands, or with APs that are not in sync."""
    from simstn.optim.slot import assignment

    resources = assignment.list_resources(problem, aps_on)
    reduced = resources.reduced
    if not len(reduced.users):
        return None
    plan = assignment.find_plan(problem, resources, 0, np.asarray(start), held_streams(start))
    leaders = plan.leaders(reduced.user_group)
    stream_power_w = np.abs(plan.weights[leaders]) ** 2 @ reduced.ap_dimensions.T
    power_w = np.zeros(reduced.allowed.shape)
    np.add.at(power_w, resources.user_content[leaders], stream_power_w)
    price_clusters = partial(assignment.PriceModel(resources).price_clusters, plan)
    return _Solved(reduced, power_w, plan.has_resource.astype(float), price_clusters)


def _added_circuit_w(circuit_w: Floats, clusters: Bools, sends: Bools) -> Floats:
    """Return (contents, options): the circuit power of each cluster's APs that send nothing else.

    `clusters` is (contents, options, APs), and `sends` (contents, APs) is the slot's solution.
    """
    sends_others = sends.sum(axis=0) - sends > 0
    added_w = np.where(sends_others, 0.0, circuit_w)  # (contents, APs)
    return np.einsum("coa,ca->co", clusters, added_w)


def _all_clusters(content_count: int, ap_count: int) -> Bools:
    """Return every set of APs but the empty one, for each content: (contents, options, APs)."""
    _empty, *others = itertools.product([False, True], repeat=ap_count)
    return np.broadcast_to(np.array(others), (content_count, len(others), ap_count))


def _similar_clusters(problem: ReducedProblem, power_w: Floats) -> Bools:
    """Return clusters (contents, options, APs) like those that send `power_w` (contents, APs).

    An AP that holds a content joins its cluster for free, however little it adds. So the options
    are built around the main APs, and not around the whole cluster. Some options may be the same.
    """
    content_count, ap_count = power_w.shape
    importance = _ap_importance(problem, power_w)
    main = importance > 0  # (contents, APs)
    one_ap = np.eye(ap_count, dtype=bool)  # Row a is the set that has only AP a.

    one_added_or_removed = main[:, None] ^ one_ap
    least_important = np.where(main, importance, np.inf).argsort(axis=1)[:, :_EXCHANGED_APS]
    one_removed = main[:, None] & ~one_ap[least_important]
    one_exchanged = (one_removed[:, :, None] | one_ap).reshape(content_count, -1, ap_count)
    one_alone = np.broadcast_to(one_ap, (content_count, ap_count, ap_count))
    return np.concatenate([main[:, None], one_added_or_removed, one_exchanged, one_alone], axis=1)


def _ap_importance(problem: ReducedProblem, power_w: Floats) -> Floats:
    """Return (contents, APs): the sum over a content's users of the AP's share of their signal.

    Small shares are left out, so the sum is zero for all but the content's main APs.
    """
    snr = power_w[problem.group_content[problem.user_group]] * problem.gain  # (users, APs)
    share = snr / (snr.sum(axis=1, keepdims=True) + 1e-300)  # A user may receive nothing.
    content_users = problem.content_groups @ problem.own.T  # bool (contents, users)
    return content_users.astype(float) @ np.where(share > _MAIN_AP_SHARE, share, 0)
