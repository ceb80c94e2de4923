"""Find the beamformers and the clusters of a plan, with the native solver.

A *step* is one user's decoding of one stream. The native solver sees each step as a user of its
own, and each stream as a multicast group. A step hears no stream that its user has removed
before it, and to those in other bands.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstn.optim.slot.native.arrays import update_reception
from simstn.optim.slot.native.solver import NativeSolver
from simstn.optim.slot.reduction import ReducedProblem
from simstn.optim.slot.superposition.plan import Cost, Plan
from simstn.optim.slot.tuning import Tuning
from simstn.support.arrays import Ints


@dataclass(frozen=True, eq=False)
class _StepProblem(ReducedProblem):
    """A reduced problem whose users are steps. Layers can need more than the usual ceiling."""

    ceiling_w: float = math.inf

    @cached_property
    def power_ceiling_w(self) -> float:
        return self.ceiling_w


class Outcome(NamedTuple):
    """A plan after a solve, and the number of sweeps that the solve took."""

    plan: Plan
    sweeps: int


class _Numbering(NamedTuple):
    """How the native solver's groups, contents and users stand for a plan's streams and steps."""

    streams: Ints  # (groups,) the stream of each group
    group_content: Ints  # (groups,)
    step_group: Ints  # (steps,)
    step_stream: Ints  # (steps,)
    step_user: Ints  # (steps,)


def solve_beamformers(plan: Plan, tuning: Tuning, ceiling: float = math.inf) -> Outcome:
    """Solve a plan on its clusters. Give up once its cost cannot get below the ceiling.

    A plan that fails still gets the weights and the prices at which the solver gave up. They show
    which interference is in the way. The backhaul limits are not checked.
    """
    plan = _on_permitted_aps(plan)
    ceiling_w = ceiling - plan.backhaul_cost
    if ceiling_w <= 0 or not _has_targets(plan):
        return Outcome(plan, 0)
    numbering = _numbering(plan)
    solver = _warm_solver(plan, numbering, tuning)
    is_solved = solver.solve_beamformers(ceiling_w=ceiling_w) < math.inf
    return Outcome(_read(plan, numbering, solver, is_solved), solver.sweeps)


def solve_clusters(plan: Plan, tuning: Tuning) -> Outcome:
    """Solve a plan, and search for better clusters. The plan may overload the backhaul."""
    plan = _on_permitted_aps(plan)
    if not _has_targets(plan):
        return Outcome(plan, 0)
    numbering = _numbering(plan)
    solver = _warm_solver(plan, numbering, tuning)
    if solver.tiling is not None:  # Such a network has no moves.
        return solve_beamformers(plan, tuning)
    if solver.solve_beamformers() < math.inf:
        solver.keep_if_best()
        style = tuning.quick_descent if solver.has_many_aps else tuning.short_descent
        solver.make_pass(solver.problem.finite_rho, style, perturbations=0)
        solver.restore_best()
    if solver.best_served < len(numbering.step_user):
        return Outcome(plan, solver.sweeps)
    return Outcome(_read(plan, numbering, solver, True), solver.sweeps)


def _has_targets(plan: Plan) -> bool:
    """Say whether there are streams, and the link has a mode for each of them."""
    return len(plan.target) > 0 and bool(((plan.target > 0) & (plan.target < math.inf)).all())


def _on_permitted_aps(plan: Plan) -> Plan:
    """Take the APs that may not send out of the clusters, and add those that need no backhaul."""
    cluster = (plan.cluster | (plan.charge_mbps == 0)) & plan.permitted
    return plan if np.array_equal(cluster, plan.cluster) else plan.changed(cluster=cluster)


def _numbering(plan: Plan) -> _Numbering:
    """Number the streams and the steps.

    Streams that each carry the whole of the same content share their backhaul. So they count as
    one content, and must be next to each other. Any other stream counts as a content of its own.
    """
    rate_mbps = plan.network.problem.rate_mbps
    contents: dict[tuple[str, int], int] = {}
    stream_content = []
    for stream, carries in enumerate(plan.carries):
        content = min(carries)
        is_whole = carries == {content: rate_mbps.item(content)}
        key = ("content", content) if is_whole else ("stream", stream)
        stream_content.append(contents.setdefault(key, len(contents)))
    streams = np.argsort(stream_content, kind="stable")
    step_group, step_user = plan.decodes[streams].nonzero()
    group_content = np.array(stream_content)[streams]
    return _Numbering(streams, group_content, step_group, streams[step_group], step_user.copy())


def _step_problem(plan: Plan, numbering: _Numbering) -> _StepProblem:
    """Return the multicast problem whose users are the plan's steps."""
    network = plan.network
    reduced = network.reduced
    streams, group_content, step_group, step_stream, step_user = numbering
    contents = np.arange(group_content[-1] + 1)
    first_stream = streams[group_content.searchsorted(contents)]

    is_earlier = plan.turn[:, None] < plan.turn[step_stream]
    is_removed = plan.decodes[:, step_user] & is_earlier
    not_hearing = is_removed | (plan.band[:, None] != plan.band[step_stream])

    band_gain = network.band_gain[plan.band[step_stream], None]
    permitted = plan.permitted[streams]
    charge_mbps = plan.charge_mbps[first_stream]
    allowed = (contents[:, None] == group_content) @ permitted
    allowed &= charge_mbps <= network.limit_mbps[reduced.ap_node]
    return _StepProblem(
        channel=reduced.channel[step_user] * np.sqrt(band_gain),
        gain=network.gain[step_user] * band_gain * permitted[step_group],
        target=plan.target[step_stream],
        user_group=step_group,
        group_content=group_content,
        dimension_ap=reduced.dimension_ap,
        ap_node=reduced.ap_node,
        charge_mbps=charge_mbps,
        billed_mbps=plan.billed_mbps[first_stream],
        allowed=allowed,
        permitted=permitted,
        ap_power_w=reduced.ap_power_w,
        node_power_w=reduced.node_power_w,
        node_limit_share=reduced.node_limit_share,
        ap_circuit_power_w=reduced.ap_circuit_power_w,
        node_backhaul_mbps=reduced.node_backhaul_mbps,
        rho=network.rho,
        basis=reduced.basis,
        antenna_scale=reduced.antenna_scale,
        users=step_user,
        groups=streams,
        contents=contents,
        full_group_count=len(streams),
        not_hearing=not_hearing[streams],
        ceiling_w=network.power_ceiling_w,
    )


def _warm_solver(plan: Plan, numbering: _Numbering, tuning: Tuning) -> NativeSolver:
    """Return a solver whose state has the plan's clusters, weights and prices."""
    problem = _step_problem(plan, numbering)
    solver = NativeSolver(problem, tuning=tuning)
    state = solver.state
    state.cluster[:] = (problem.content_groups @ plan.cluster[numbering.streams]) & problem.allowed
    state.weights[:] = plan.weights[numbering.streams]
    state.price[:] = plan.price[numbering.step_stream, numbering.step_user]
    state.limit_factor[:] = plan.limit_factor
    update_reception(problem, state)
    return solver


def _read(plan: Plan, numbering: _Numbering, solver: NativeSolver, is_solved: bool) -> Plan:
    """Return the plan with the solver's clusters, weights and prices."""
    state = solver.state
    if not np.isfinite(state.memory).all():
        return plan
    group_of_stream = numbering.streams.argsort()
    weights = state.weights[group_of_stream]
    price = np.zeros(plan.decodes.shape)
    price[numbering.step_stream, numbering.step_user] = state.price
    if not is_solved:
        return plan.changed(weights=weights, price=price, limit_factor=state.limit_factor)

    reduced = plan.network.reduced
    cluster = (weights != 0) @ reduced.ap_dimensions.T
    backhaul_cost = plan.backhaul_cost
    if not np.array_equal(cluster, plan.cluster):
        backhaul_cost = plan.changed(cluster=cluster).backhaul_cost
    circuits_w = float(reduced.ap_circuit_power_w @ cluster.any(axis=0))
    power_w = solver.power_w
    return plan.changed(
        cost=Cost(power_w + circuits_w + backhaul_cost, power_w),
        cluster=cluster,
        weights=weights,
        price=price,
        limit_factor=state.limit_factor,
    )
