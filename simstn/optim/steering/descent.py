"""Steer the beams by gradient descent on the consumed power, for `simstn.descend_beams`.

For fixed clusters, let P(c) be the least power that serves the users when the beam centres are c.
User n, in group g, has the channel h_n(c), in units of the noise, and the SINR target gamma_n. Its
SINR constraint is F_n <= 0, where::

    F_n = 1 + sum over groups j other than g of |h_n^H w_j|^2 - |h_n^H w_g|^2 / gamma_n

The solver returns the weights w, and the dual variable price_n of each constraint. By the envelope
theorem, the weights can be held fixed while P is differentiated::

    dP/dc = sum over n of price_n dF_n/dc

So one solve gives both the power and its whole gradient. L-BFGS-B then minimises log P, which is
closer to a quadratic function than P is.

P is the power that the amplifiers consume, which is the transmit power if their efficiency is 1.
Circuit power is left out, because it does not change while the clusters are fixed.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simstn.optim.slot.reduction import reduce_problem
from simstn.optim.slot.span import owners
from simstn.support.arrays import Bools, Complexes, Floats, Ints
from simstn.world.geometry import Area
from simstn.world.radio.channels import Channels
from simstn.world.scoring import stream_noise_w, stream_targets
from simstn.world.slot import SlotProblem
from simstn.world.streams import StreamLayout, StreamSet

# A beam pattern may come from a plug-in, so its derivative is taken by finite differences.
_STEP_DEG = 1e-4
# (3, 1, 2) what is added to every beam's offsets: nothing, a step east, and a step north.
_STEPS_DEG = _STEP_DEG * np.array([[[0, 0]], [[1, 0]], [[0, 1]]])

# Each trial of the line search costs a solve, so it gets few.
_MOST_LINE_SEARCH_STEPS = 4
# L-BFGS-B stops when an iteration lowers log P by less than this share (SciPy's `ftol`).
_TOLERANCE = 1e-3
# This stands for the power until a feasible point is found, since L-BFGS-B needs finite values.
_HUGE_POWER_W = 1e30
# This stands for the target of a stream that carries nothing, since a target must be above 0.
_LEAST_TARGET = 1e-100


class _Point(NamedTuple):
    """One choice of the beam centres, with its solution."""

    power_w: float
    offsets_deg: Floats  # (2 x beams,)
    solver_memory: Floats  # a copy of the solver's state, from which it can go on


def _with_streams_as_groups(
    problem: SlotProblem, layout: StreamLayout, user_stream: Ints
) -> SlotProblem:
    """Return the slot as the paper's problem, with one group for each stream."""
    if layout.is_one_for_each_group and problem.bands is None:
        return problem.updated(user_group=user_stream)
    # Each stream counts as a cached content, as fixed clusters cannot change the backhaul.
    stream_count = len(layout.band)
    return problem.updated(
        user_group=user_stream,
        group_content=np.arange(stream_count),
        sinr_target=np.nan_to_num(stream_targets(problem, layout)).clip(_LEAST_TARGET),
        rate_mbps=np.ones(stream_count),
        cached=np.ones((stream_count, len(problem.node_power_w)), dtype=bool),
        nearby=None,
        bands=None,
        link=None,
    )


class BeamDescent:
    """Minimises the power of a solved slot over its beam centres.

    Args:
        problem: The slot.
        streams: They fix the clusters and the bands, and are the warm start. No user may decode
            more than one.
        served: Bool (users,). These users must stay served, and the others are ignored.
        channels: The slot's channels, for any beam centres.
        area: The area, from whose centre the beams' offsets are measured.
    """

    def __init__(
        self,
        problem: SlotProblem,
        streams: StreamSet,
        served: Bools,
        channels: Channels,
        area: Area,
    ) -> None:
        from simstn.optim.slot.native.solver import NativeSolver

        layout = streams.layout
        user_stream = np.array([order[0] if order else -1 for order in layout.decodes])
        # A user in a band with more noise is like one whose channel is weaker by as much.
        user_scale = np.sqrt(problem.noise_w / stream_noise_w(problem, layout))[user_stream]
        problem = _with_streams_as_groups(problem, layout, np.where(served, user_stream, -1))
        problem = problem.updated(channel=problem.channel * user_scale[:, None])
        antenna_owners = owners(problem.antenna_ap, len(problem.ap_node))
        reduced = reduce_problem(problem, (streams.weights != 0) @ antenna_owners > 0)
        band = np.array(layout.band)[reduced.groups]
        self._hears = band[reduced.user_group, None] == band  # (users, groups)
        if not self._hears.all():
            reduced = replace(reduced, not_hearing=~self._hears.T)
        self._reduced = reduced
        self._streams = streams
        self._solver = NativeSolver(reduced, reduced.project(streams.weights))
        self._channels = channels
        self._area = area
        self._noise_scale = 1 / math.sqrt(problem.noise_w)
        self._best = _Point(math.inf, np.zeros(0), self._solver.state.memory.copy())

        # The solver works in the reduced problem's dimensions. There, user n's channel is
        #     terrestrial[n] + sum over beams b of coefficient[n, b] * beam_response[n, b],
        # and only the coefficients depend on the beam centres.
        feed_phases = channels.feed_phases[reduced.users]
        _, beam_count, feeds = feed_phases.shape
        basis = reduced.basis
        if reduced.antenna_scale is not None:
            basis = basis * reduced.antenna_scale
        feed_basis = basis[:, : beam_count * feeds].conj().reshape(-1, beam_count, feeds)
        self._beam_response = np.einsum("ubf,dbf->ubd", feed_phases, feed_basis)
        self._beam_response *= user_scale[reduced.users, None, None]
        is_terrestrial = reduced.dimension_ap >= beam_count  # The beams are the first APs.
        self._terrestrial = reduced.channel * is_terrestrial

    def minimise(
        self, offsets_deg: Floats, half_width_deg: float, steps: int
    ) -> tuple[float, Floats, StreamSet]:
        """Search for the beam centres of least power.

        Args:
            offsets_deg: (beams, 2) the east and north offsets to start from.
            half_width_deg: The largest offset allowed. A beam that starts further out may stay.
            steps: The number of solves after which no new iteration begins.

        Returns:
            The least power that was found, in W, with its offsets (beams, 2) and its streams.
            The power is infinite if no point was feasible.
        """
        from scipy.optimize import minimize

        start = offsets_deg.ravel()
        self._best = _Point(math.inf, start, self._best.solver_memory)
        bounds = [(min(-half_width_deg, offset), max(half_width_deg, offset)) for offset in start]
        options: Any = {"maxfun": steps, "maxls": _MOST_LINE_SEARCH_STEPS, "ftol": _TOLERANCE}
        # SciPy's result has no beamformers, so `_evaluate` keeps the best point itself.
        minimize(self._evaluate, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

        best = self._best
        self._solver.state.memory[:] = best.solver_memory
        weights = self._reduced.expand(self._solver.state.weights)
        streams = self._streams._replace(weights=weights)
        return best.power_w, best.offsets_deg.reshape(-1, 2), streams

    def _evaluate(self, offsets_deg: Floats) -> tuple[float, Floats]:
        """Return log P and its gradient at these offsets (2 x beams,), and note the best point."""
        state = self._solver.state
        centres_deg = self._area.position_deg(offsets_deg.reshape(-1, 2) + _STEPS_DEG)
        coefficients = self._noise_scale * self._channels.beams(centres_deg)[:, self._reduced.users]
        from_beams = (coefficients[0][:, None] @ self._beam_response)[:, 0]
        channel = self._terrestrial + from_beams
        power_w = self._solver.solve_beamformers(channel)

        if math.isinf(power_w):
            # The targets cannot be met here. A value above the best makes the line search go back.
            state.memory[:] = self._best.solver_memory
            worse_than_best = math.log(min(self._best.power_w, _HUGE_POWER_W)) + 1
            return worse_than_best, np.zeros_like(offsets_deg)

        if power_w < self._best.power_w:
            self._best = _Point(power_w, offsets_deg.copy(), state.memory.copy())
        gradient = self._power_gradient(channel, coefficients[1:] - coefficients[0])
        return math.log(power_w), gradient.ravel() / power_w

    def _power_gradient(self, channel: Complexes, coefficient_changes: Complexes) -> Floats:
        """Return dP/dc, (beams, 2) in W per degree, for the solver's current weights and prices.

        Args:
            channel: (users, dimensions) the channel that the solver has just solved for.
            coefficient_changes: (2, users, beams) what a step east and a step north change.
        """
        state = self._solver.state
        reduced = self._reduced
        amplitude = channel.conj() @ state.weights.T  # (users, groups) h_n^H w_j
        # (users, groups) the factor of |h_n^H w_j|^2 in price_n F_n
        factor = state.price[:, None] * np.where(
            reduced.own, -1 / reduced.target[:, None], self._hears
        )

        # A change dh changes |h^H w|^2 by 2 Re((h^H w) (w^H dh)). The chain rule leads from the
        # channel (users, dimensions) to the coefficients (users, beams), and to the offsets.
        by_channel = (factor * amplitude) @ state.weights.conj()
        by_coefficient = (self._beam_response @ by_channel[..., None])[..., 0]
        power_changes = 2 * (coefficient_changes * by_coefficient).real.sum(axis=1)
        return power_changes.T / _STEP_DEG
