"""The "gurobi" back end: Algorithm 2 as the paper runs it, as a sequence of mixed-integer programs.

Each program is equation 33 of Yuan, Sun and Peng (2024). Here w_g is the weight vector of group g
(the paper's i), h_n is the channel of user n (its j), and the noise power is 1. The binary e_fa
says whether AP a sends content f, with the power p_fa::

    minimise     sum of p_fa + rho sum of e_fa billed_fa                         (33a)
    subject to   2 Re(conj(z_n) h_n^H w_g) - |z_n|^2 >= gamma_n eta_n            (31, 32)
                 p_fa <= e_fa P_a                                                (29c)
                 the power limit of each node, and P_a of each AP                (29d, 29e)
                 sum of e_fa charge_fa <= limit     for each node                (29f)
    where        eta_n = 1 + sum over j other than g of |h_n^H w_j|^2            (30c)

The first constraint holds for each user n, whose group is g. Its left side is the tangent of the
signal power at z_n, the signal that the user received in the last solution. The programs are solved
in turn until the cost settles, which is successive convex approximation (SCA).

An AP with the circuit power C_a gets one more binary o_a, which says whether it is on. The cost
then includes o_a C_a, and the AP's power is at most o_a P_a.

Unlike in the paper, eta is not a variable, and e exists only for contents that are not cached.
docs/explanation/solver.md gives the reasons for Gurobi's settings.
"""

import atexit
import contextlib
import functools
import math
import os
import threading
import time
from collections.abc import Iterator
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from simstn.optim.slot.power import POWER_MARGIN, control_power, matched_start, pair_power
from simstn.optim.slot.reduction import ReducedProblem
from simstn.support.arrays import Bools, Complexes, Floats
from simstn.support.errors import SolverError

_SETTINGS: dict[str, float] = {
    "OutputFlag": 0,
    "Threads": 1,
    "MIPGap": 1e-3,
    "MIQCPMethod": 1,  # This and the next were the quickest of the settings that were tried.
    "PreMIQCPForm": 1,
    "NumericFocus": 2,  # Below 2, Gurobi's cuts can remove the optimum.
}

# The SCA stops when a step lowers the cost by less than this fraction, which equals the MIP gap.
_SETTLED_FALL = 1e-3

# The limit on the steps grows with the users, because the SCA starts again after each dropped user.
_MAX_STEPS_PER_USER = 30

# A smaller slack in an SINR constraint is within Gurobi's default feasibility tolerance.
_NEGLIGIBLE_SLACK = 1e-6

# A unit of slack costs this many times the greatest cost, so that serving users comes first.
_SLACK_PENALTY = 10

# No tolerance explains a constraint that is broken by this much, so such a solution is rejected.
_MAX_VIOLATION = 1e-2

# This stands in for an infinite backhaul limit, so that the program holds only finite numbers.
_UNLIMITED_MBPS = 1e12

# The time between checks on whether Gurobi has finished.
_POLL_INTERVAL_S = 0.001

# A process has one Gurobi environment, and two threads must not use it at the same time.
_ENVIRONMENT_LOCK = threading.Lock()

_ALTERNATIVE = 'The "native" and "cvxpy" solvers need no licence and have no size limit.'


class GurobiResult(NamedTuple):
    """What this back end found for a slot."""

    weights: Complexes  # (groups, dimensions), within every limit
    solver_s: float  # the time spent inside Gurobi
    gap: float | None  # of the program that the time limit cut short, or None if there was none


class _Step(NamedTuple):
    """The solution of one program."""

    weights: Complexes  # (groups, dimensions)
    cost: float  # with the penalty for slack
    slack: Floats  # (users,), or empty if the program had no slack variables


def solve(problem: ReducedProblem, start: Complexes | None, time_limit_s: float) -> GurobiResult:
    """Solve a slot from the optional weights `start`. The time limit is for all its programs."""
    with _session() as (gurobipy, environment):
        sca = _Sca(gurobipy, environment, problem, time_limit_s)
        weights = matched_start(problem) if start is None else start
        # The weights of least power, with every AP sending, are the start of the mixed-integer SCA.
        weights = sca.run(weights, problem.allowed, choose_clusters=False)
        weights = sca.run(weights, problem.allowed, choose_clusters=True)
        # Gurobi's tolerance lets a pair with e near 0 carry a little power. Solve again without it.
        chosen_pairs = pair_power(problem, weights) > 0
        weights = sca.run(weights, chosen_pairs, choose_clusters=False)
    return GurobiResult(control_power(problem, weights), sca.spent_s, sca.gap)


class _Sca:
    """Solves one slot's programs in turn, and keeps what carries over from one to the next.

    Attributes:
        admitted: Boolean array (users,), false for the users who have been dropped.
        spent_s: The time spent inside Gurobi so far.
        gap: The relative gap of the program that the time limit cut short. Until then, None.
    """

    def __init__(
        self, gurobipy: ModuleType, environment: Any, problem: ReducedProblem, time_limit_s: float
    ) -> None:
        self._gurobipy = gurobipy
        self._environment = environment
        self._problem = problem
        self._time_limit_s = time_limit_s
        self.admitted = np.ones(len(problem.users), dtype=bool)
        self.spent_s = 0.0
        self.gap: float | None = None

    @property
    def out_of_time(self) -> bool:
        """Whether Gurobi has reached the time limit."""
        return self.gap is not None

    def run(self, weights: Complexes, pairs: Bools, *, choose_clusters: bool) -> Complexes:
        """Improve the weights (groups, dimensions) until the cost settles, and return them.

        If a program is infeasible, the next ones give each SINR constraint a slack with a high
        penalty. They go on until no slack is needed. If they settle before that, the user with the
        largest slack is dropped.

        Args:
            weights: The weights at which the first tangents are taken.
            pairs: Boolean array (contents, APs) of the pairs that may be sent.
            choose_clusters: Whether to choose among those pairs, with binary variables. Otherwise
                the programs ignore the backhaul and the circuits, and minimise only the power.
        """
        last_cost = math.inf
        with_slack = False
        for _ in range(_MAX_STEPS_PER_USER * len(self.admitted)):
            if self.out_of_time:
                break
            step = self._step(weights, pairs, choose_clusters, with_slack)
            if step is None:
                if with_slack:
                    break
                with_slack = True
                continue

            weights = step.weights
            settled = step.cost > last_cost * (1 - _SETTLED_FALL)
            last_cost = step.cost
            if with_slack:
                feasible = step.slack.max() < _NEGLIGIBLE_SLACK
                if settled and not feasible:
                    self.admitted[step.slack.argmax()] = False
                if settled or feasible:
                    with_slack = False
                    last_cost = math.inf
            elif settled:
                break
        return weights

    def _step(
        self, last_weights: Complexes, pairs: Bools, choose_clusters: bool, with_slack: bool
    ) -> _Step | None:
        """Build equation 33 around `last_weights` and solve it. Return None if that fails."""
        problem = self._problem
        if choose_clusters:
            optional_pairs = pairs & (problem.charge_mbps > 0)
            optional_aps = pairs.any(axis=0) & (problem.ap_circuit_power_w > 0)
        else:
            optional_pairs = np.zeros_like(pairs)
            optional_aps = np.zeros(len(problem.ap_node), dtype=bool)

        with self._gurobipy.Model(env=self._environment) as model:
            program = _Program(model, problem, last_weights, pairs)
            slack = model.addMVar(len(self.admitted) if with_slack else 0)
            for user in np.flatnonzero(self.admitted).tolist():
                allowance = slack[user] if with_slack else 0
                model.addConstr(program.sinr_shortfall(user) <= allowance)  # Equation 32
            program.add_power_limits()
            e = program.add_cluster_choice(optional_pairs)
            is_on = program.add_ap_choice(optional_aps)

            rho = problem.finite_rho
            power_w = program.x @ program.x + problem.ap_circuit_power_w[optional_aps] @ is_on
            backhaul_cost = rho * problem.billed_mbps[optional_pairs] @ e
            greatest_cost = (
                problem.consumed_ceiling_w + rho * problem.charge_mbps[optional_pairs].sum()
            )
            penalty = _SLACK_PENALTY * greatest_cost * slack.sum()
            model.setObjective(power_w + backhaul_cost + penalty)  # Equation 33a
            if not self._optimise(model):
                return None

            chosen_pairs = pairs.copy()
            chosen_pairs[optional_pairs] = e.X > 0.5  # Gurobi's binaries are not exactly 0 or 1.
            chosen_pairs[:, optional_aps] &= is_on.X > 0.5
            weights = program.solved_weights() * problem.dimension_mask(chosen_pairs)
            return _Step(weights, model.ObjVal, slack.X)

    def _optimise(self, model: Any) -> bool:
        """Run Gurobi in the time that is left, and say whether it found a usable solution."""
        grb = self._gurobipy.GRB
        model.Params.TimeLimit = max(self._time_limit_s - self.spent_s, 0.0)
        model.optimizeAsync()  # Plain optimize() catches Ctrl-C itself, and returns as if done.
        try:
            while model.Status == grb.INPROGRESS:
                time.sleep(_POLL_INTERVAL_S)
        except BaseException:
            model.terminate()
            raise
        finally:
            model.sync()

        self.spent_s += model.Runtime
        if model.Status == grb.INTERRUPTED:
            raise KeyboardInterrupt
        if model.Status == grb.TIME_LIMIT:
            self.gap = model.MIPGap if model.IsMIP and model.SolCount else math.inf
        # On an infeasible program, the barrier method may offer its last point as a solution.
        return bool(model.SolCount and model.MaxVio < _MAX_VIOLATION)


class _Program:
    """Writes the variables and the constraints of equation 33 into a Gurobi model.

    Gurobi has no complex variables. So the real vector `x` holds the real parts, and then the
    imaginary parts, of those weights that `pairs` allows to be non-zero. The arrays `_group`,
    `_dimension`, `_ap` and `_unit` say which weight, and which part of it, each entry of `x` is.
    """

    def __init__(
        self, model: Any, problem: ReducedProblem, last_weights: Complexes, pairs: Bools
    ) -> None:
        self._model = model
        self._problem = problem
        self._last_weights = last_weights

        groups, dimensions = np.nonzero(problem.dimension_mask(pairs))
        self._group = np.tile(groups, 2)
        self._dimension = np.tile(dimensions, 2)
        self._ap = problem.dimension_ap[self._dimension]
        self._unit = np.repeat([1, 1j], len(groups))

        bound = np.sqrt(problem.ap_power_w[self._ap])
        self.x = model.addMVar(len(self._unit), lb=-bound, ub=bound)
        self.x.Start = (last_weights[self._group, self._dimension] / self._unit).real

    def sinr_shortfall(self, user: int) -> Any:
        """Return a user's gamma eta minus its tangent. Equation 32 says that it is at most 0."""
        problem = self._problem
        group = problem.user_group[user]
        gamma = problem.target[user]
        in_own_group = self._group == group
        # Summed over the entries of a group g, `response` times x is h_n^H w_g.
        response = problem.channel[user, self._dimension].conj() * self._unit

        # Equation 30c: eta is 1 + x^T interference x. The matrix has a block for each other group.
        in_blocks = (self._group[:, None] == self._group) & ~in_own_group
        interference = (response.conj()[:, None] * response).real * in_blocks

        # Equation 31: the tangent is slope^T x - |z|^2.
        z = np.vdot(problem.channel[user], self._last_weights[group])
        slope = 2 * (np.conj(z) * response).real * in_own_group

        # The whole expression is divided by its constant term, to scale it well.
        constant = gamma + abs(z) ** 2
        return self.x @ (gamma * interference / constant) @ self.x - (slope / constant) @ self.x + 1

    def add_power_limits(self) -> None:
        """Add equations 29e and 29d. A node's limit is left out if its APs' limits imply it."""
        problem = self._problem
        for ap, limit_w in enumerate(problem.ap_power_w):
            self._limit_power(np.where(self._ap == ap, 1.0, 0.0), limit_w)
        for ap_share, limit_w in zip(problem.node_limit_matrix, problem.node_power_w, strict=True):
            if limit_w < problem.ap_power_w[ap_share > 0].sum():
                self._limit_power(ap_share[self._ap], limit_w)

    def add_cluster_choice(self, optional_pairs: Bools) -> Any:
        """Add a binary e for each marked pair (contents, APs), with equations 29c and 29f.

        Return the vector of those variables, in the order of `np.nonzero(optional_pairs)`.
        """
        problem = self._problem
        contents, aps = np.nonzero(optional_pairs)
        e = self._model.addMVar(len(aps), vtype="B")
        e.Start = pair_power(problem, self._last_weights)[optional_pairs] > 0

        entry_content = problem.group_content[self._group]
        for index, (content, ap) in enumerate(zip(contents, aps, strict=True)):
            pair_w = self._power_of((entry_content == content) & (self._ap == ap))
            self._model.addConstr(pair_w <= problem.ap_power_w[ap] * e[index])  # Equation 29c

        if len(aps):
            node_mbps = (problem.node_aps[:, aps] * problem.charge_mbps[optional_pairs]) @ e
            limit_mbps = np.minimum(problem.node_backhaul_mbps, _UNLIMITED_MBPS)
            self._model.addConstr(node_mbps <= limit_mbps)  # Equation 29f
        return e

    def add_ap_choice(self, optional_aps: Bools) -> Any:
        """Add a binary o for each marked AP (APs,), without which it cannot send. Return them."""
        problem = self._problem
        aps = np.flatnonzero(optional_aps)
        is_on = self._model.addMVar(len(aps), vtype="B")
        is_on.Start = pair_power(problem, self._last_weights).sum(axis=0)[aps] > 0
        for index, ap in enumerate(aps):
            most_w = min(problem.ap_power_w[ap], problem.power_ceiling_w)
            self._model.addConstr(self._power_of(self._ap == ap) <= most_w * is_on[index])
        return is_on

    def solved_weights(self) -> Complexes:
        """Return Gurobi's solution for `x` as complex weights (groups, dimensions)."""
        weights = np.zeros_like(self._last_weights)
        np.add.at(weights, (self._group, self._dimension), self.x.X * self._unit)
        return weights

    def _limit_power(self, share: Floats, limit_w: float) -> None:
        """Keep the sum of `share` times the square of `x` just below a limit, if it is finite."""
        entries = np.flatnonzero(share)
        if len(entries) and limit_w < math.inf:
            part = self.x[entries]
            counted_w = part @ np.diag(share[entries]) @ part
            self._model.addConstr(counted_w <= limit_w * (1 - POWER_MARGIN))

    def _power_of(self, entries: Bools) -> Any:
        """Return the sum of the squares of the marked entries of `x`, as a Gurobi expression."""
        part = self.x[np.flatnonzero(entries)]
        return part @ part


@functools.cache
def _environment(gurobipy: ModuleType, _process_id: int) -> Any:
    """Return this process's only Gurobi environment, since each may take a licence from a server.

    The process ID is part of the cache's key, so that a forked process opens its own environment.
    """
    environment = gurobipy.Env(params=_SETTINGS)
    atexit.register(environment.dispose)
    return environment


@contextlib.contextmanager
def _session() -> Iterator[tuple[ModuleType, Any]]:
    """Give one thread gurobipy and its environment, and raise Gurobi's failures as SolverError."""
    try:
        import gurobipy
    except ImportError:
        raise SolverError(
            'The "gurobi" solver needs the package gurobipy: pip install gurobipy. ' + _ALTERNATIVE
        ) from None
    try:
        with _ENVIRONMENT_LOCK:
            yield gurobipy, _environment(gurobipy, os.getpid())
    except gurobipy.GurobiError as error:
        raise SolverError(f"{_describe_failure(gurobipy, error)} {_ALTERNATIVE}") from None


def _describe_failure(gurobipy: ModuleType, error: Any) -> str:
    """Say what a GurobiError means, and what the user can do about it."""
    if error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
        return (
            "This slot is past the size limit of Gurobi's free licence, 200 variables (about "
            "seven groups on the paper's network). Install a full or academic licence."
        )
    if error.errno == gurobipy.GRB.Error.NO_LICENSE:
        return (
            f"Gurobi's licence is missing or expired ({error}). Renew it; for the free "
            "licence, pip install --upgrade gurobipy."
        )
    return f"Gurobi failed ({error})."
