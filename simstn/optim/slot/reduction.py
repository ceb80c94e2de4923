"""Make a slot's problem smaller, without changing its optimum.

Every back end, and the linear baselines, work on the `ReducedProblem` that `reduce_problem` builds
from a `SlotProblem`. It differs from the full problem in five ways:

- The channels are divided by the noise amplitude, so the noise power is 1.
- Power is measured where it enters the amplifiers. For an AP with the efficiency eta, the weights
  are divided by sqrt(eta), the channels are multiplied by it, and the power limit is divided by
  eta. The users receive the same signals, and |w|^2 is the power that the amplifiers consume.
- Each AP's antennas are replaced by a basis for the users' channels (see `span.py`). For example,
  all the feeds of a beam become one dimension.
- Users who could not be served even alone are left out. So are groups and contents without users.
- The users are sorted by their channels, so that their numbering does not affect the result.

`ReducedProblem.expand` turns the weights that a back end finds into those of the full problem.

In this package, a "pair" is a content and an AP. A boolean array `pairs`, of shape (contents, APs),
says which APs send which contents. It is the paper's clustering variable e.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstn.optim.slot.span import channel_basis, on_basis, owners
from simstn.support.arrays import Bools, Complexes, Floats, Ints
from simstn.world.scoring import TOLERANCE
from simstn.world.slot import SlotProblem

LIMIT_FACTOR = 1 + TOLERANCE / 2
"""A solver may use this multiple of a limit. The rest of the tolerance is for rounding errors."""

# This stands in for an infinite power limit, because infinity times a gain of 0 would be NaN.
_UNLIMITED_W = 1e100

# `power_ceiling_w` assumes that interference raises the power by no more than this factor (60 dB).
_MAX_INTERFERENCE_FACTOR = 1e6

# At `decisive_rho`, the cheapest stream costs this many times the greatest possible power.
_DECISIVE_FACTOR = 100

# This stands in for the rate of the cheapest stream when no stream needs any backhaul.
_NO_STREAM_MBPS = 1e9


@dataclass(frozen=True, eq=False)
class ReducedProblem:
    """A slot in units of the noise, on the few dimensions that reach a user.

    The users of a group are next to each other. So are the groups of a content, and the dimensions
    of an AP. Users, groups and contents are numbered anew, but APs and nodes keep their numbers.

    Attributes:
        channel: Complex array (users, dimensions), scaled so that the noise power is 1.
        gain: (users, APs) the SNR that one watt from the AP can give the user. It is 0 where
            `permitted` keeps the AP from the user's group.
        target: (users,) each user's SINR target, as a ratio.
        user_group: (users,) each user's group.
        group_content: (groups,) the content that each group gets.
        dimension_ap: (dimensions,) the AP that owns each dimension.
        ap_node: (APs,) the node that owns each AP.
        charge_mbps: (contents, APs) the backhaul that the AP's node uses if the AP sends the
            content. It is 0 if the node has cached the content. The backhaul limits count this.
        billed_mbps: (contents, APs) the backhaul that the cost counts. It is `charge_mbps`, times
            the `peer_price` where the content would come from a neighbour.
        allowed: Boolean array (contents, APs), false where the AP can never send the content. That
            is so if the stream alone exceeds the node's backhaul, if the AP has no power, if
            nobody hears it, or if it is not `permitted` for any group of the content.
        permitted: Boolean array (groups, APs), false where the caller's `clusters` keep the AP from
            the group. Two groups that get the same content can differ in this.
        ap_power_w: (APs,) each AP's power limit, or its node's limit if that is lower.
        node_power_w: (nodes,) each node's power limit, divided by the highest efficiency among its
            APs.
        node_limit_share: (APs,) the share of the AP's power that counts against its node's limit.
            It is the AP's efficiency divided by that highest one, so it is 1 if they are all equal.
        ap_circuit_power_w: (APs,) each AP's circuit power, which may be 0. Only Gurobi's
            programs contain it. The other methods leave it to `switching.py`.
        node_backhaul_mbps: (nodes,) each node's backhaul limit.
        rho: The weight of backhaul in the cost, in W per Mbit/s. It may be infinite.
        basis: Complex array (dimensions, antennas), with orthonormal rows.
        antenna_scale: (antennas,) sqrt(eta) for each antenna, or None if there are no efficiencies.
        users: (users,) each user's number in the full problem.
        groups: (groups,) each group's number in the full problem.
        contents: (contents,) each content's number in the full problem.
        full_group_count: The number of groups in the full problem.
        not_hearing: Boolean array (groups, users), true where the user does not hear another group.
            It has removed that stream, or listens in another band. None means that all hear all.
    """

    channel: Complexes
    gain: Floats
    target: Floats
    user_group: Ints
    group_content: Ints
    dimension_ap: Ints
    ap_node: Ints
    charge_mbps: Floats
    billed_mbps: Floats
    allowed: Bools
    permitted: Bools
    ap_power_w: Floats
    node_power_w: Floats
    node_limit_share: Floats
    ap_circuit_power_w: Floats
    node_backhaul_mbps: Floats
    rho: float
    basis: Complexes
    antenna_scale: Floats | None
    users: Ints
    groups: Ints
    contents: Ints
    full_group_count: int
    not_hearing: Bools | None = None

    @cached_property
    def own(self) -> Bools:
        """Boolean array (users, groups), true where the user belongs to the group."""
        return self.user_group[:, None] == np.arange(len(self.groups))

    @cached_property
    def content_groups(self) -> Bools:
        """Boolean array (contents, groups), true where the group gets the content."""
        return np.arange(len(self.contents))[:, None] == self.group_content

    @cached_property
    def ap_dimensions(self) -> Bools:
        """Boolean array (APs, dimensions), true where the AP owns the dimension."""
        return np.arange(len(self.ap_node))[:, None] == self.dimension_ap

    @cached_property
    def node_aps(self) -> Bools:
        """Boolean array (nodes, APs), true where the node owns the AP."""
        return np.arange(len(self.node_power_w))[:, None] == self.ap_node

    @cached_property
    def power_ceiling_w(self) -> float:
        """A finite total power that no solution is expected to exceed, in W.

        The solvers scale their penalties by it. It is normally the sum of the APs' limits. If those
        are infinite or very large, it is a million times the power needed without interference.
        """
        usable_gain = self.gain * self.allowed[self.group_content[self.user_group]]
        # Each user is served by its best AP among those that could serve it alone. If there is no
        # such AP, the estimate is cautious, and takes the weakest AP that the user hears.
        best_snr = usable_gain * np.minimum(self.ap_power_w, _UNLIMITED_W)
        can_serve_alone = best_snr >= self.target[:, None]
        best_gain = (usable_gain * can_serve_alone).max(axis=1)
        weakest_gain = usable_gain.min(axis=1, where=usable_gain > 0, initial=np.inf)
        alone_w = self.target / np.maximum(best_gain, weakest_gain)
        return float(min(self.ap_power_w.sum(), _MAX_INTERFERENCE_FACTOR * alone_w.sum()))

    @cached_property
    def consumed_ceiling_w(self) -> float:
        """`power_ceiling_w` plus the circuit power of all APs."""
        return self.power_ceiling_w + float(self.ap_circuit_power_w.sum())

    @cached_property
    def decisive_rho(self) -> float:
        """A finite rho so high that saving backhaul always comes before saving power."""
        least_mbps = self.charge_mbps.min(initial=_NO_STREAM_MBPS, where=self.charge_mbps > 0)
        least_mbps = self.billed_mbps.min(initial=least_mbps, where=self.billed_mbps > 0)
        return float(_DECISIVE_FACTOR * self.consumed_ceiling_w / least_mbps)

    @cached_property
    def finite_rho(self) -> float:
        """The rho that the solvers use: `rho`, but no more than `decisive_rho`."""
        return min(self.rho, self.decisive_rho)

    @cached_property
    def node_limit_matrix(self) -> Floats:
        """Array (nodes, APs) that turns the APs' powers into those that the nodes' limits count."""
        return self.node_aps * self.node_limit_share

    def dimension_mask(self, pairs: Bools) -> Bools:
        """Say which weights (groups, dimensions) may be non-zero if only `pairs` are sent."""
        clusters = pairs[self.group_content] & self.permitted
        return clusters[:, self.dimension_ap]

    def expand(self, weights: Complexes) -> Complexes:
        """Turn weights (groups, dimensions) into those of the full problem, (groups, antennas).

        If an AP's weights for a group are exactly zero, they stay so, and the cluster is the same.
        """
        beamformers = np.zeros((self.full_group_count, self.basis.shape[1]), dtype=complex)
        beamformers[self.groups] = weights @ self.basis
        if self.antenna_scale is not None:
            beamformers *= self.antenna_scale
        return beamformers

    def project(self, beamformers: Complexes) -> Complexes:
        """Turn the full problem's weights into (groups, dimensions), on permitted APs only."""
        if self.antenna_scale is not None:
            beamformers = beamformers / self.antenna_scale
        weights = beamformers[self.groups] @ self.basis.conj().T
        return weights * self.permitted[:, self.dimension_ap]


class _Amplifiers(NamedTuple):
    """The fields of `ReducedProblem` that follow from the power limits and the efficiencies."""

    ap_power_w: Floats
    node_power_w: Floats
    node_limit_share: Floats
    antenna_scale: Floats | None


def reduce_problem(problem: SlotProblem, clusters: Bools | None = None) -> ReducedProblem:
    """Return the reduced form of a slot's problem.

    Args:
        problem: The full problem.
        clusters: Boolean array (groups, APs). Only the APs that are marked may send to each group.
            By default, all may.
    """
    amplifiers = _amplifiers(problem)
    all_gain = _gain_per_consumed_watt(problem)

    # At first, every array has one row for each user, and holds the full problem's numbers.
    users = _sorted_users(problem, all_gain)
    gain = all_gain[users]
    group = problem.user_group[users]
    content = problem.group_content[group]
    target = problem.sinr_target[content]

    ap_power_w = amplifiers.ap_power_w
    uncached = ~problem.cached[content][:, problem.ap_node]
    charge_mbps = problem.rate_mbps[content, None] * uncached
    allowed = charge_mbps <= problem.node_backhaul_mbps[problem.ap_node] * LIMIT_FACTOR
    allowed &= (ap_power_w > 0) & gain.any(axis=0)
    if clusters is not None:
        gain = gain * clusters[group]

    reachable = _best_snr(gain * allowed, ap_power_w) >= target * (1 - TOLERANCE)
    if not reachable.all():
        users = users[reachable]
        gain = gain[reachable]
        group = group[reachable]
        content = content[reachable]
        target = target[reachable]
        charge_mbps = charge_mbps[reachable]
        allowed = allowed[reachable]

    # Number the groups and the contents that remain. Each takes the row of its first user.
    user_group, first_of_group = _renumber(group)
    user_content, first_of_content = _renumber(content)
    groups = group[first_of_group]
    contents = content[first_of_content]
    charge_mbps = charge_mbps[first_of_content]
    allowed = allowed[first_of_content]

    if clusters is None:
        permitted = np.ones((len(groups), len(problem.ap_node)), dtype=bool)
    else:
        permitted = clusters[groups]
        content_groups = contents[:, None] == content[first_of_group]
        # A product of boolean matrices is true where the AP may send to any group of the content.
        allowed &= content_groups @ permitted

    channel = problem.channel[users] * (1 / math.sqrt(problem.noise_w))
    if amplifiers.antenna_scale is not None:
        channel *= amplifiers.antenna_scale
    basis, dimension_ap = channel_basis(channel, problem.antenna_ap)
    return ReducedProblem(
        channel=on_basis(channel, basis),
        gain=gain,
        target=target,
        user_group=user_group,
        group_content=user_content[first_of_group],
        dimension_ap=dimension_ap,
        ap_node=problem.ap_node,
        charge_mbps=charge_mbps,
        billed_mbps=_billed_mbps(problem, contents, charge_mbps),
        allowed=allowed,
        permitted=permitted,
        ap_power_w=ap_power_w,
        node_power_w=amplifiers.node_power_w,
        node_limit_share=amplifiers.node_limit_share,
        ap_circuit_power_w=circuit_power_w(problem),
        node_backhaul_mbps=problem.node_backhaul_mbps,
        rho=problem.rho,
        basis=basis,
        antenna_scale=amplifiers.antenna_scale,
        users=users,
        groups=groups,
        contents=contents,
        full_group_count=len(problem.group_content),
    )


def _amplifiers(problem: SlotProblem) -> _Amplifiers:
    """Turn the limits on transmit power into limits on the power that the amplifiers consume."""
    ap_power_w = np.minimum(problem.ap_power_w, problem.node_power_w[problem.ap_node])
    efficiency = problem.ap_amplifier_efficiency
    if efficiency is None:
        return _Amplifiers(ap_power_w, problem.node_power_w, np.ones(len(ap_power_w)), None)

    node_efficiency = np.zeros(len(problem.node_power_w))
    np.maximum.at(node_efficiency, problem.ap_node, efficiency)
    node_efficiency[node_efficiency == 0] = 1  # A node may have no AP.
    return _Amplifiers(
        ap_power_w=ap_power_w / efficiency,
        node_power_w=problem.node_power_w / node_efficiency,
        node_limit_share=efficiency / node_efficiency[problem.ap_node],
        antenna_scale=np.sqrt(efficiency)[problem.antenna_ap],
    )


def circuit_power_w(problem: SlotProblem) -> Floats:
    """Return (APs,): each AP's circuit power, which is 0 if the problem gives none."""
    if problem.ap_circuit_power_w is None:
        return np.zeros(len(problem.ap_node))
    return problem.ap_circuit_power_w


def full_power_amplitude(gain: Floats, ap_power_w: Floats) -> Floats:
    """Return (users, APs): the amplitude that each AP could bring each user, at its power limit."""
    return np.sqrt(gain * np.minimum(ap_power_w, _UNLIMITED_W))


def _gain_per_consumed_watt(problem: SlotProblem) -> Floats:
    """Return (users, APs): the SNR that each user can get from one watt into an AP's amplifiers."""
    antenna_gain = (problem.channel * problem.channel.conj()).real
    gain = antenna_gain @ owners(problem.antenna_ap, len(problem.ap_node)) / problem.noise_w
    if problem.ap_amplifier_efficiency is not None:
        gain *= problem.ap_amplifier_efficiency
    return gain


def _sorted_users(problem: SlotProblem, gain: Floats) -> Ints:
    """Return the users who have a group, sorted by content, then by group, then strongest first.

    Contents and groups come in the order of their strongest users. The result of a search depends
    on this order, so it is taken from the channels, and not from how things happen to be numbered.
    """
    user_group = problem.user_group.tolist()
    group_content = problem.group_content.tolist()
    strongest_first = (-gain.sum(axis=1)).argsort(kind="stable")

    # This maps a content to its groups, and a group to its users, each in order of insertion.
    by_content: dict[int, dict[int, list[int]]] = {}
    for user in strongest_first.tolist():
        group = user_group[user]
        if group >= 0:
            by_group = by_content.setdefault(group_content[group], {})
            by_group.setdefault(group, []).append(user)

    users = []
    for by_group in by_content.values():
        for members in by_group.values():
            users += members
    return np.array(users, dtype=np.int64)


def _best_snr(gain: Floats, ap_power_w: Floats) -> Floats:
    """Return (users,): the SNR if all APs sent to that user alone, in phase and at full power."""
    amplitude = np.sqrt(gain) @ np.sqrt(np.minimum(ap_power_w, _UNLIMITED_W))
    return amplitude**2


def _renumber(labels: Ints) -> tuple[Ints, Ints]:
    """Number labels from 0, given that equal labels are next to each other.

    Return the new labels, and the position at which each first appears. For example, [7, 7, 2, 5]
    gives [0, 0, 1, 2] and [0, 2, 3].
    """
    is_first = np.ones(len(labels), dtype=bool)
    is_first[1:] = labels[1:] != labels[:-1]
    return is_first.cumsum() - 1, is_first.nonzero()[0]


def _billed_mbps(problem: SlotProblem, contents: Ints, charge_mbps: Floats) -> Floats:
    """Return `charge_mbps` (contents, APs), with streams from neighbours at the `peer_price`."""
    if problem.nearby is None and problem.neighbours is None:
        return charge_mbps
    node_factor = np.where(problem.from_peers(contents), problem.peer_price, 1)
    return charge_mbps * node_factor[:, problem.ap_node]
