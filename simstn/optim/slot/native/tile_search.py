"""Choose the clusters of a large network one tile at a time, with the other tiles held fixed.

`tiles` cuts the network. This module turns each tile into a slot problem of its own, has the solver
search it, and puts the answer back. The rest of the network enters a tile's problem in three ways:

- What the other tiles send counts as noise.
- The tile pays for the interference that it causes to their users, at those users' prices.
- A stream that another tile already pays for costs no backhaul.

With the second of these, the weights w of one AP cost w^H R w, where::

    R = I + sum over the other tiles' users of  pi_n h_n h_n^H  =  L L^H

The tile's problem has the weights L^H w and the channels L^-1 h. Its users then receive the same
signals, and its plain power equals that cost.

A stream is named by a pair of a content and an AP, so a set of streams is a (contents, APs) mask.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simstn.optim.slot.native.arrays import State, update_reception
from simstn.optim.slot.reduction import ReducedProblem
from simstn.optim.slot.tiles import Tiling
from simstn.optim.slot.tuning import Tuning
from simstn.support.arrays import Bools, Complexes, Floats, Ints

# Solves the problem of a tile, from the given weights (groups, dimensions) if there are any.
Search = Callable[[ReducedProblem, Complexes | None], State]

# These guard against division by zero.
_TINY_RATE_MBPS = 1e-100
_TINY_AMPLITUDE = 1e-300

# The solver reads its first clusters from the weights that are not zero. Adding this to a weight
# puts its AP into the cluster, and hardly changes any signal.
_MARKER_WEIGHT = 1e-9

# The diagonal of R is raised by this share, so that it stays positive definite at huge prices.
_DIAGONAL_LOADING = 1e-12


class _Whitening(NamedTuple):
    """The Cholesky factor L of R, and its inverse. Each has one block for each AP of a tile."""

    factor: Complexes
    inverse: Complexes


class _PowerLimits(NamedTuple):
    """The power limits of a tile's APs, and of their nodes."""

    ap_w: Floats
    node_w: Floats


def rho_for_tiles(problem: ReducedProblem, tuning: Tuning) -> float:
    """Return the rho with which to search the tiles, which is at most the problem's own.

    At a higher rho, each tile would shrink its clusters until it could only just serve its users.
    The whole network could then not serve them on those clusters.
    """
    single_user_w = np.median(problem.target / problem.gain.max(axis=1))
    stream_w = min(
        tuning.tile_stream_power_share * np.median(problem.ap_power_w),
        tuning.tile_stream_user_powers * single_user_w,
    )
    largest_stream_mbps = max(problem.billed_mbps.max(), _TINY_RATE_MBPS)
    return min(problem.rho, float(stream_w / largest_stream_mbps))


class TileSearch:
    """One pass over the tiles, which changes the state of the whole network in place.

    The state's weights are split into what each tile sends. Each tile also *holds* some of the
    streams that need backhaul. Such a stream stays in its cluster while any tile holds it.
    """

    def __init__(
        self, problem: ReducedProblem, tiling: Tiling, state: State, rho: float, tuning: Tuning
    ) -> None:
        """Give the weights of each stream to the tile that relies on it most."""
        self._problem = problem
        self._state = state
        self._rho = rho
        self._tuning = tuning
        self._tile_users = [np.flatnonzero(tiling.user_tile == tile) for tile in tiling.tiles]

        # These three arrays are (tiles, contents, APs).
        reliance = np.array([self._reliance(users, state.weights) for users in self._tile_users])
        owned = np.equal.outer(tiling.tiles, reliance.argmax(axis=0)) & (reliance > 0)
        self._held = (owned | (reliance > tuning.tile_held_share)) & (problem.charge_mbps > 0)
        self._tile_weights = [state.weights * problem.dimension_mask(streams) for streams in owned]

    def improve(self, search: Search) -> None:
        """Search each tile in turn, and leave the resulting clusters and weights in the state.

        The weights are only a start. The caller must solve the beamformers of the whole network.
        """
        problem = self._problem
        state = self._state
        for tile in range(len(self._tile_users)):
            self._improve_tile(tile, search)

        sending = np.zeros(problem.allowed.shape, bool)
        groups, dimensions = np.any(self._tile_weights, axis=0).nonzero()
        sending[problem.group_content[groups], problem.dimension_ap[dimensions]] = True
        sending_from_cache = sending & (problem.charge_mbps == 0)
        state.cluster[:] = self._held.any(axis=0) | sending_from_cache
        update_reception(problem, state)
        # A tile sees only some of the APs, so the whole network may serve a user whom it left out.
        if np.count_nonzero(state.admitted == 0) <= self._tuning.whole_readmitted_users:
            state.admitted[:] = 1

    def _improve_tile(self, tile: int, search: Search) -> None:
        """Take one tile out of the state, search it, and put its new solution back."""
        problem = self._problem
        state = self._state
        users = self._tile_users[tile]
        weights = self._tile_weights[tile]
        state.weights[:] -= weights
        state.price[users] = 0

        noise = self._noise(users)
        aps = self._usable_aps(tile)
        dimensions = np.flatnonzero(np.isin(problem.dimension_ap, aps))
        whitening = self._whitening(dimensions)
        whitened = problem.channel[np.ix_(users, dimensions)] @ whitening.inverse.T
        tile_problem = self._tile_problem(tile, aps, whitened / np.sqrt(noise)[:, None], whitening)

        weight_block = np.ix_(tile_problem.groups, dimensions)
        stream_block = np.ix_(tile_problem.contents, aps)
        held_weights = tile_problem.dimension_mask(self._held[tile][stream_block])
        start = weights[weight_block] @ whitening.factor.conj() + _MARKER_WEIGHT * held_weights
        found = search(tile_problem, start if start.any() else None)

        weights[:] = 0
        weights[weight_block] = found.weights @ whitening.inverse.conj()
        state.weights[:] += weights
        state.price[users] = found.price / noise
        state.admitted[users] = found.admitted

        # The tile holds the streams that it pays for, and those of others that it relies on.
        held = self._reliance(users, weights) > self._tuning.tile_held_share
        held[stream_block] |= (found.cluster > 0) & (tile_problem.charge_mbps > 0)
        self._held[tile] = held & (problem.charge_mbps > 0)

    def _noise(self, users: Ints) -> Floats:
        """Return the noise plus the interference that `users` get from the state's weights."""
        problem = self._problem
        received = np.abs(problem.channel[users] @ self._state.weights.conj().T) ** 2
        noise = 1 + received.sum(axis=1, where=~problem.own[users])
        return np.minimum(noise, self._tuning.tile_max_noise_ratio * np.median(noise))

    def _reliance(self, users: Ints, weights: Complexes) -> Floats:
        """Return the largest share that each stream has in the signal of any one of `users`.

        The result is (contents, APs), and the shares are of the amplitude.
        """
        problem = self._problem
        largest_share = np.zeros(problem.allowed.shape)
        dimensions = np.flatnonzero(weights.any(axis=0))
        if len(dimensions) == 0:
            return largest_share

        # `reduceat` works here because dimensions are sorted by AP, and users by content.
        groups = problem.user_group[users]
        aps, ap_starts = np.unique(problem.dimension_ap[dimensions], return_index=True)
        contents, content_starts = np.unique(problem.group_content[groups], return_index=True)
        signals = problem.channel[np.ix_(users, dimensions)] * weights[:, dimensions].conj()[groups]
        amplitudes = np.abs(np.add.reduceat(signals, ap_starts, axis=1))  # (users, APs)
        shares = amplitudes / (amplitudes.sum(axis=1, keepdims=True) + _TINY_AMPLITUDE)
        largest_share[np.ix_(contents, aps)] = np.maximum.reduceat(shares, content_starts)
        return largest_share

    def _usable_aps(self, tile: int) -> Ints:
        """Return the APs that the tile's users hear well, or whose streams the tile holds."""
        gain = self._problem.gain[self._tile_users[tile]]
        best_aps = gain.argmax(axis=1)
        # An AP's strength sums, over the users, its amplitude relative to the user's best AP.
        strength = np.sqrt(gain / gain.max(axis=1, keepdims=True)).sum(axis=0)
        strong = strength > self._tuning.tile_min_ap_strength * np.median(strength[best_aps])
        usable = self._held[tile].any(axis=0) | strong
        usable[best_aps] = True
        has_dimensions = self._problem.ap_dimensions.any(axis=1)
        return np.flatnonzero(usable & has_dimensions)

    def _whitening(self, dimensions: Ints) -> _Whitening:
        """Factorise R on `dimensions`, at the state's prices, without the terms between APs."""
        priced_users = np.flatnonzero(self._state.price)
        priced_channel = self._problem.channel[np.ix_(priced_users, dimensions)].T
        priced_channel *= np.sqrt(self._state.price[priced_users])

        factor = np.zeros((len(dimensions), len(dimensions)), complex)
        inverse = np.zeros_like(factor)
        dimension_ap = self._problem.dimension_ap[dimensions]
        _, starts, widths = np.unique(dimension_ap, return_index=True, return_counts=True)
        # To save time, all APs with the same number of dimensions are factorised in one call.
        for width in np.unique(widths):
            rows = starts[widths == width, None] + np.arange(width)  # (APs, width)
            interference_price = priced_channel[rows] @ priced_channel[rows].conj().mT
            power_price = np.eye(width) * (1 + _DIAGONAL_LOADING * interference_price.real)
            ap_factors = np.linalg.cholesky(interference_price + power_price)
            blocks = (rows[:, :, None], rows[:, None])
            factor[blocks] = ap_factors
            inverse[blocks] = np.linalg.inv(ap_factors)
        return _Whitening(factor, inverse)

    def _tile_problem(
        self, tile: int, aps: Ints, channel: Complexes, whitening: _Whitening
    ) -> ReducedProblem:
        """Return the slot problem of one tile, with the given APs and whitened channel.

        Its `users`, `groups` and `contents` are indices into the whole network's reduced problem.
        """
        problem = self._problem
        users = self._tile_users[tile]
        groups, user_group = np.unique(problem.user_group[users], return_inverse=True)
        contents, group_content = np.unique(problem.group_content[groups], return_inverse=True)
        nodes, ap_node = np.unique(problem.ap_node[aps], return_inverse=True)
        ap_dimensions = aps[:, None] == problem.dimension_ap[np.isin(problem.dimension_ap, aps)]
        permitted = problem.permitted[np.ix_(groups, aps)]
        limits = self._power_limits(aps, ap_dimensions, whitening)

        streams = np.ix_(contents, aps)
        paid_by_others = np.delete(self._held, tile, axis=0).any(axis=0)
        others_mbps = problem.node_aps @ (paid_by_others * problem.charge_mbps).sum(axis=0)
        content_users = np.equal.outer(np.arange(len(contents)), group_content[user_group])
        near_a_user = content_users @ self._strongest_aps(users, aps)
        return dataclasses.replace(
            problem,
            channel=channel,
            gain=np.abs(channel) ** 2 @ ap_dimensions.T * permitted[user_group],
            target=problem.target[users],
            user_group=user_group,
            group_content=group_content,
            dimension_ap=ap_dimensions.argmax(axis=0),
            ap_node=ap_node,
            charge_mbps=(problem.charge_mbps * ~paid_by_others)[streams],
            billed_mbps=(problem.billed_mbps * ~paid_by_others)[streams],
            allowed=problem.allowed[streams] & (near_a_user | self._held[tile][streams]),
            permitted=permitted,
            ap_power_w=limits.ap_w,
            node_power_w=limits.node_w,
            node_limit_share=problem.node_limit_share[aps],
            ap_circuit_power_w=problem.ap_circuit_power_w[aps],
            node_backhaul_mbps=np.maximum(problem.node_backhaul_mbps - others_mbps, 0)[nodes],
            rho=self._rho,
            users=users,
            groups=groups,
            contents=contents,
        )

    def _strongest_aps(self, users: Ints, aps: Ints) -> Bools:
        """Say which of `aps` are among the few strongest of each user, (users, APs)."""
        gain = self._problem.gain[np.ix_(users, aps)]
        count = min(self._tuning.tile_aps_per_user, len(aps))
        return gain >= np.sort(gain, axis=1)[:, -count, None]

    def _power_limits(self, aps: Ints, ap_dimensions: Bools, whitening: _Whitening) -> _PowerLimits:
        """Return a tile's power limits. Each AP offers what the other tiles have left of its power.

        The tile's problem measures power at its price, so each limit is multiplied by a mean price
        of a watt. That is approximate. The later solve of the whole network keeps the true limits.
        """
        problem = self._problem
        used_w = problem.ap_dimensions @ (np.abs(self._state.weights) ** 2).sum(axis=0)
        least_w = self._tuning.tile_min_power_share * problem.ap_power_w
        left_w = np.maximum(problem.ap_power_w - used_w, least_w)

        dimension_price = np.abs(whitening.factor.diagonal()) ** 2
        ap_price = ap_dimensions @ dimension_price / ap_dimensions.sum(axis=1)
        nodes, ap_node = np.unique(problem.ap_node[aps], return_inverse=True)
        node_w = problem.node_power_w[nodes] * np.bincount(ap_node, ap_price) / np.bincount(ap_node)
        return _PowerLimits(ap_w=left_w[aps] * ap_price, node_w=node_w)
