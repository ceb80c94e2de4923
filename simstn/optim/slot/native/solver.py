"""The arrays of one problem, its best solution so far, and the steps that the kernels can take.

`schedule.search` puts these steps together into a search. Beam steering and the pricing of clusters
use single steps.

Solutions are compared by their *rank*, which is (-users served, cost). A lower rank is better.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from simstn.optim.jit import checking_types_once
from simstn.optim.slot.native import arrays
from simstn.optim.slot.native.covariance import price_clusters
from simstn.optim.slot.native.search import Job, Task, run_task
from simstn.optim.slot.reduction import ReducedProblem
from simstn.optim.slot.tiles import cut_into_tiles
from simstn.optim.slot.tuning import DEFAULT_TUNING, DescentStyle, Tuning
from simstn.support.arrays import Bools, Complexes, Floats
from simstn.support.interrupts import in_background

# Up to this many users times dimensions times perturbations, a kernel returns well within a
# second, even on an overloaded slot. So it need not run on a thread that lets Ctrl-C through.
_QUICK_WORK = 10_000

_NO_SOLUTION = (1, math.inf)  # This rank is worse than that of serving nobody.
_TINY_RATE_MBPS = 1e-100  # This guards against division by zero.


class NativeSolver:
    """The arrays of one reduced problem, and what the kernels can do with them.

    Args:
        problem: The problem to solve.
        start: Beamformers (groups, dimensions) whose clusters and phases the search starts from.
            By default, each user's cluster starts with the AP that it hears best.
        tuning: The tuning constants. By default they are `DEFAULT_TUNING`.

    Attributes:
        state: The solution at hand, which every step changes in place. At first it admits everyone.
        tiling: The tiles of a large network, or None.
        has_start: Whether `start` was given.
    """

    def __init__(
        self, problem: ReducedProblem, start: Complexes | None = None, tuning: Tuning | None = None
    ) -> None:
        self.problem = problem
        self.tuning = tuning or DEFAULT_TUNING
        self.tiling = cut_into_tiles(problem.gain, self.tuning)
        self._radio = arrays.radio(problem, self.tiling, self.tuning)
        self._backhaul = arrays.backhaul(problem, self.tuning)
        self._states = arrays.states(problem)
        self._space = arrays.workspace(problem, self.tuning)
        self._moves = arrays.moves(problem, self.tiling, self.tuning)
        self._run_task = checking_types_once(run_task)  # It always gets the arrays above.
        self.state = self._states.current
        # `self._states.best` is the best of one pass. These two hold the best of all steps.
        self._best_memory = np.zeros(len(self.state.memory))
        self._best_rank = _NO_SOLUTION

        self.has_start = start is not None
        if start is None:
            self.start_afresh(problem.gain)
        else:
            self._start_from(start)

    # Steps

    def solve_beamformers(
        self, channel: Complexes | None = None, ceiling_w: float = math.inf
    ) -> float:
        """Return the least power on the present clusters, or infinity if it passes the ceiling.

        A `channel` (users, dimensions) takes the place of the problem's, from this call on.
        """
        if channel is not None:
            self._radio.channel_re[:] = channel.real.T
            self._radio.channel_im[:] = channel.imag.T
        ceiling_w = min(ceiling_w, self._backhaul.power_ceiling)
        return self._run(Job(Task.SOLVE_BEAMFORMERS.value, ceiling_w=ceiling_w))

    def make_feasible(self, may_overload: bool = True) -> None:
        """Solve `state`, with more APs or fewer users if need be.

        With `may_overload`, APs are added whatever the backhaul limits. A descent must then follow.
        """
        self._run(Job(Task.MAKE_FEASIBLE.value, may_overload=may_overload))
        self.keep_if_best()

    def descend(self, rho: float, style: DescentStyle, user_worth_w: float = 0.0) -> None:
        """Take the solved `state` to a local optimum for this rho, within the backhaul limits.

        With a `user_worth_w`, the moves also admit and drop users, as `members.py` explains.
        """
        self._prepare_descent(rho, style, user_worth_w)
        if self._run(Job(Task.DESCEND.value)) < math.inf:
            self.keep_if_best()
        else:
            self.restore_best()

    def make_pass(self, rho: float, style: DescentStyle, perturbations: int) -> None:
        """Descend, perturb the result so many times, and leave in `state` the best for this rho."""
        tuning = self.tuning
        sweeps = tuning.sweeps_per_perturbation * (perturbations + tuning.spare_perturbations)
        sweeps_share = self.share_for_users(tuning.full_sweeps_users) ** 2
        self._prepare_descent(rho, style, 0.0)
        if self._run(Job(Task.PASS.value, perturbations, sweeps * sweeps_share)) < math.inf:
            self.state.memory[:] = self._states.best.memory
            self.keep_if_best()
        else:
            self.restore_best()

    def lock(self, content: int) -> None:
        """Have the next descent leave a content alone until all others have adapted to it."""
        self._moves.locked[content] = True

    def price_clusters(self, clusters: Bools) -> Floats:
        """Return each content's priced power from each of its clusters (contents, options, APs)."""
        watts = np.zeros(clusters.shape[:2])
        senders = np.ascontiguousarray(clusters, dtype=float)
        arguments = (self._radio, self.state, self._space, self._moves, senders, watts)
        self._call(price_clusters, *arguments)
        return watts

    # The best solution

    def keep_if_best(self) -> None:
        """Remember the solved `state` if it keeps the backhaul limits, and has the best rank."""
        problem = self.problem
        billed_mbps = float(np.vdot(self.state.cluster, problem.billed_mbps))
        rank = (-self.served, self.power_w + problem.finite_rho * billed_mbps)
        if not rank < self._best_rank:
            return
        # On so small an array, counting is quicker than `any`.
        if np.count_nonzero(self._load_mbps > self._backhaul.limit_mbps) == 0:
            self._best_memory[:] = self.state.memory
            self._best_rank = rank

    def restore_best(self) -> None:
        """Make `state` the best solution so far."""
        self.state.memory[:] = self._best_memory

    # What a search goes by

    def share_for_users(self, full_users: int) -> float:
        """Return `full_users` over the number of users, at most 1, by which to shorten a pass.

        A *crowded* state gets 1. In it, most nodes have no backhaul left for another stream.
        """
        users = len(self.problem.users)
        if users <= full_users:
            return 1.0
        load_mbps = self._load_mbps
        is_full = load_mbps + self.problem.charge_mbps.max() > self._backhaul.limit_mbps
        is_crowded = np.mean(is_full & (load_mbps > 0)) > self.tuning.crowded_node_share
        return 1.0 if is_crowded else full_users / users

    @property
    def best_served(self) -> int:
        """The number of users that the best solution serves."""
        return -self._best_rank[0]

    @property
    def best_cost(self) -> float:
        """The cost of the best solution, at the problem's own rho."""
        return self._best_rank[1]

    @property
    def served(self) -> int:
        """The number of users that `state` admits."""
        return int(np.count_nonzero(self.state.admitted))

    @property
    def serves_everyone(self) -> bool:
        """Whether `state` admits every user."""
        return self.served == len(self.state.admitted)

    @property
    def leaves_some_out(self) -> bool:
        """Whether `state` admits some of the users, but not all."""
        return 0 < self.served < len(self.state.admitted)

    @property
    def has_many_aps(self) -> bool:
        """Whether there are so many APs that estimating every move would be slow."""
        return len(self.problem.ap_node) > self.tuning.kernels.few_aps

    @property
    def power_w(self) -> float:
        """The power that the amplifiers consume in `state`."""
        return float(np.vdot(self.state.weights, self.state.weights).real)

    @cached_property
    def stream_mbps(self) -> float:
        """The most backhaul that one stream is billed for."""
        return max(float(self.problem.billed_mbps.max()), _TINY_RATE_MBPS)

    @property
    def sweeps(self) -> int:
        """The number of sweeps so far, which is the measure of work."""
        return int(self._space.power_control.sweeps[0])

    @property
    def _load_mbps(self) -> Floats:
        """Each node's backhaul in `state`."""
        problem = self.problem
        ap_mbps = np.vecdot(self.state.cluster.T, problem.charge_mbps.T)
        load_mbps: Any = np.bincount(problem.ap_node, ap_mbps, len(problem.node_power_w))
        return load_mbps

    # Starting points

    def start_afresh(self, gain: Floats) -> None:
        """Admit everyone, each from its allowed AP with the highest `gain` (users, APs)."""
        self._reset_state()
        content = self._backhaul.user_content
        best_ap = (gain * self.problem.allowed[content]).argmax(axis=1)
        self.state.cluster[content, best_ap] = 1

    def _reset_state(self) -> None:
        """Admit everyone, with clusters of only the APs that have cached each content."""
        self.state.memory[:] = 0
        self.state.limit_factor[:] = 1
        self.state.admitted[:] = 1
        self.state.cluster[:] = self._backhaul.rate_mbps == 0

    def _start_from(self, weights: Complexes) -> None:
        """Admit everyone, from the APs that these weights use, and take over their phases."""
        self._reset_state()
        problem = self.problem
        sends = problem.content_groups @ (weights != 0) @ problem.ap_dimensions.T
        self.state.cluster[sends & problem.allowed] = 1
        self.state.weights[:] = weights
        amplitude = (problem.channel.conj() * weights[problem.user_group]).sum(axis=1)
        self.state.signal[:] = amplitude / np.maximum(np.abs(amplitude), arrays.TINY)

    # Calling the kernels

    def _prepare_descent(self, rho: float, style: DescentStyle, user_worth_w: float) -> None:
        """Set the costs, and forget what was estimated and tried under others."""
        problem = self.problem
        self._backhaul.cost_w[:] = rho * problem.billed_mbps
        if user_worth_w != self._moves.user_worth_w:
            penalty = arrays.overload_penalty(problem, self.tuning, user_worth_w)
            self._backhaul = self._backhaul._replace(overload_penalty=penalty)
        self._moves = self._moves._replace(style=style, user_worth_w=float(user_worth_w))
        self._moves.estimated_at[:] = arrays.STALE
        self._moves.tried_key[:] = arrays.NO_KEY
        # A descent gives up on reaching `States.base`, the local optimum that was last perturbed.
        # There is none yet, so we fill it with a value that no state has.
        self._states.base.admitted[:] = -1

    def _run(self, job: Job) -> float:
        arguments = (self._radio, self._backhaul, self._states, self._space, self._moves, job)
        return self._call(self._run_task, *arguments, perturbations=job.perturbations)

    def _call(self, kernel: Callable[..., Any], *arguments: Any, perturbations: int = 0) -> Any:
        """Call an entry point. One that may take long runs where Ctrl-C can stop it."""
        work = self.problem.channel.size * max(perturbations, self.tuning.perturbations)
        if work <= _QUICK_WORK:
            return kernel(*arguments)
        return in_background(lambda: kernel(*arguments), lambda: self._space.stop.fill(1))
