"""The records of arrays in which the kernels work, and their allocation.

A kernel cannot allocate, so `NativeSolver` creates all of these once for each problem. The shapes
use N users, D dimensions, G groups, C contents, A APs and K nodes. The noise power is 1. The power
limits are numbered with those of the A APs first, and then those of the K nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from simstn.optim.slot.reduction import LIMIT_FACTOR, ReducedProblem
from simstn.optim.slot.tiles import Tiling
from simstn.optim.slot.tuning import DescentStyle, KernelTuning, Tuning
from simstn.support.arrays import Bools, Complexes, Floats, Ints

# These stand where a record or a result has no such thing.
NO_USER = -1
NO_CONTENT = -1
NO_AP = -1
NO_KEY = -1
# This stands in `Moves.estimated_at` for a content whose estimates are out of date.
STALE = -1.0

TABLE_SIZE = 2048  # of the hash table of clusters that have been tried
TINY = 1e-300  # This is added to a divisor that may be 0.
ROUNDING = 1e-9  # A relative difference below this is put down to rounding.
_RANDOM_SEED = 123_456_789  # It is fixed, so that a problem always gives the same answer.


class Radio(NamedTuple):
    """The part of a problem that decides the beamformers."""

    channel_re: Floats  # (D, N) h; its two parts are kept apart, so that loops over users vectorise
    channel_im: Floats
    target: Floats  # (N,) gamma
    group_start: Ints  # (G + 1,) each group's first user
    group_content: Ints  # (G,)
    not_hearing_start: Ints  # (G + 1,) where each group's part of `not_hearing_users` starts
    not_hearing_users: Ints  # the users of other groups who do not hear the group
    permitted: Floats  # (G, A) 0 where the AP must not send to the group, whatever the cluster
    dimension_ap: Ints  # (D,)
    dimension_tile: Ints  # (D,) R_g leaves out the terms between two tiles
    dimension_order: Ints  # (D,) the dimensions, sorted by tile
    ap_node: Ints  # (A,)
    power_limit: Floats  # (A + K,)
    node_limit_share: Floats  # (A,) the share of an AP's power that its node's limit counts
    margin: float  # `KernelTuning.whole_margin` if the network has tiles, and otherwise 0


class Backhaul(NamedTuple):
    """The part of a problem that decides the clusters."""

    rate_mbps: Floats  # (C, A) the backhaul that sending takes: 0 if cached, inf if not allowed
    cost_w: Floats  # (C, A) what that backhaul adds to the cost
    limit_mbps: Floats  # (K,)
    ap_node: Ints  # (A,)
    gain: Floats  # (N, A) the SNR that one watt from the AP gives the user
    user_content: Ints  # (N,)
    content_first_user: Ints  # (C + 1,)
    content_first_group: Ints  # (C + 1,)
    overload_penalty: float  # for each Mbit/s over a limit; it outweighs any cost
    power_ceiling: float  # no solution within the limits uses more


class State(NamedTuple):
    """One candidate solution. All its arrays are views of `memory`, so that one loop copies it."""

    memory: Floats
    cluster: Floats  # (C, A) 1 where the AP may send the content
    admitted: Floats  # (N,) 1 for the users who are to be served
    weights: Complexes  # (G, D) w
    received: Floats  # (G, N) the power that each user receives from each group
    signal: Complexes  # (N,) a number with the phase of the user's own signal, or 0 for none yet
    price: Floats  # (N,) pi, the watts that one more unit of noise at the user would cost
    solved_at: Floats  # (G, N) the prices at which each group's weights were last found
    limit_factor: Floats  # (A + K,) the factor by which each limit raises the price of power


class States(NamedTuple):
    """The four solutions that a pass of the search keeps."""

    best: State
    base: State  # the local optimum from which perturbations start
    current: State  # the candidate that is being improved
    trial: State  # the candidate after one more move


class Multicast(NamedTuple):
    """The least-power problem of one group in whitened coordinates, for its n admitted users."""

    gram: Complexes  # (n, n) the inner products of their whitened channels, of unit length
    needed: Floats  # (n,) the amplitude that each user needs
    phase: Complexes  # (n,) the phase at which each constraint is linearised
    multiplier: Floats  # (n,) positive where the linearised constraint is expected to be tight
    coefficient: Complexes  # (n,) of each whitened channel in the beamformer
    best_coefficient: Complexes
    amplitude: Complexes  # (n,) what each user receives: gram @ coefficient
    tight: Ints  # (n,) the active set, which lists the users whose constraints are tight
    factor: Floats  # (n, n) the Cholesky factor of the active set's system
    solution: Floats  # (n,) of that system


class GroupWork(NamedTuple):
    """Scratch space for one group's beamformer, on the d dimensions of its cluster."""

    dimensions: Ints  # (d,)
    block_start: Ints  # (d,) the first of those dimensions that is in the same tile
    members: Ints  # (n,) the admitted users
    demand: Floats  # (n,) the signal power that each member needs: gamma (1 + I)
    covariance: Complexes  # (d, d) R_g, and then its Cholesky factor
    whitened: Complexes  # (n, d) the members' whitened channels
    inverse_norm: Floats  # (n,) of each whitened channel
    vector: Complexes  # (d,)
    row_re: Floats  # (N,)
    row_im: Floats


class PowerControl(NamedTuple):
    """Scratch space for the powers and the prices of all groups together."""

    share: Floats  # (N,) the weight of each user's constraint within its group
    coupling: Floats  # (G, G) the matrix of the linear system, and then its LU factors
    power_scale: Floats  # (G,) the factor on each group's power
    price_scale: Floats  # (G,) the factor on each group's prices
    shortfall_w: Floats  # (G,) what it would cost to bring each group's worst user to its target
    used_w: Floats  # (A + K,) the power that counts against each limit
    sweeps: Ints  # (1,) made so far, which is the measure of work
    last_sweep: Floats  # (1,) the count of sweeps at which a pass must end
    limit_step: Floats  # (A + K,) each limit factor's step size, with the sign of its last move


class Workspace(NamedTuple):
    """All that the kernels need to find beamformers, besides the problem and a state."""

    multicast: Multicast
    group: GroupWork
    power_control: PowerControl
    stop: Ints  # (1,) another thread sets it to 1 to end the search, whose result is then void
    tuning: KernelTuning


class Move(NamedTuple):
    """A change to one content's cluster, in which some APs leave it and one may join it.

    The fields index `Moves.change`. For `leaving` and `joining`, the index A means that no AP does
    so. For `leaving`, the index A + 1 means every AP that needs backhaul. A move whose content is
    NO_CONTENT does nothing.
    """

    content: int
    leaving: int
    joining: int


class Moves(NamedTuple):
    """What the search over clusters knows: its estimates, and what it has tried."""

    style: DescentStyle
    user_worth_w: float  # the M of `members.py`, or 0 while the admitted users are fixed
    estimates: Floats  # the memory of the next two arrays
    change: Floats  # (C, A + 2, A + 1) each move's estimated change in power; inf if it is no use
    estimated_at: Floats  # (C,) the content's priced power when that was estimated, or STALE
    base_estimates: Floats  # a copy of `estimates` for `States.base`
    total_covariance: Complexes  # (D, D) the matrix Q of `covariance.py`
    sensitivity: Floats  # (N, G) the q of `reaction.py`
    whitened: Floats  # (2, D, N) the real and imaginary parts of all channels, whitened by one R_g
    senders: Floats  # (A,) a candidate cluster
    member_gain: Floats  # (N,) each member's gain from that cluster
    admits: Bools  # (A + 2, A + 1, N) whether each move of a user's content would admit the user
    member_turn: Ints  # (N,) when the greedy choice of `members.py` took each member
    member_discount: Floats  # (N,) the share of its cost that is left after the reaction
    load_mbps: Floats  # (K,)
    relief_move: Ints  # (K, 2, 3) the two cheapest moves that take a stream off each node
    relief_cost: Floats  # (K, 2)
    due: Bools  # (C,) the contents whose moves are being estimated again
    locked: Bools  # (C,) the contents that the descent must leave alone for now
    tried_key: Ints  # (TABLE_SIZE,) hashes of clusters that have been tried, or NO_KEY
    tried_cost: Floats  # (TABLE_SIZE,) a penalised cost that they did not beat
    random_state: Ints  # (1,)
    perturbations_drawn: Ints  # (1,)


def radio(problem: ReducedProblem, tiling: Tiling | None, tuning: Tuning) -> Radio:
    """Return the arrays of a problem that decide its beamformers."""
    dimensions = len(problem.dimension_ap)
    tile = tiling.ap_tile[problem.dimension_ap] if tiling else np.zeros(dimensions, np.int64)
    # A node's limit is left out if the limits of its APs already imply it.
    ap_total_w = np.bincount(problem.ap_node, problem.ap_power_w, len(problem.node_power_w))
    node_limit_w = np.where(problem.node_power_w < ap_total_w, problem.node_power_w, math.inf)
    not_hearing_start, not_hearing_users = _not_hearing_lists(problem)
    return Radio(
        channel_re=problem.channel.real.T.copy(),
        channel_im=problem.channel.imag.T.copy(),
        target=problem.target,
        group_start=_starts(problem.user_group),
        group_content=problem.group_content,
        not_hearing_start=not_hearing_start,
        not_hearing_users=not_hearing_users,
        permitted=problem.permitted.astype(float, order="C"),
        dimension_ap=problem.dimension_ap.copy(),
        dimension_tile=tile,
        dimension_order=tile.argsort(kind="stable"),
        ap_node=problem.ap_node.copy(),
        power_limit=np.concatenate([problem.ap_power_w, node_limit_w]),
        node_limit_share=problem.node_limit_share,
        margin=tuning.kernels.whole_margin if tiling else 0.0,
    )


def _not_hearing_lists(problem: ReducedProblem) -> tuple[Ints, Ints]:
    """Return `Radio.not_hearing_start` and `Radio.not_hearing_users`."""
    group_count = len(problem.groups)
    if problem.not_hearing is None:
        return np.zeros(group_count + 1, np.int64), np.zeros(0, np.int64)
    groups, users = problem.not_hearing.nonzero()
    return groups.searchsorted(np.arange(group_count + 1)), users.copy()


def backhaul(problem: ReducedProblem, tuning: Tuning) -> Backhaul:
    """Return the arrays of a problem that decide its clusters."""
    user_content = problem.group_content[problem.user_group]
    return Backhaul(
        rate_mbps=np.where(problem.allowed, problem.charge_mbps, math.inf),
        cost_w=problem.finite_rho * problem.billed_mbps,
        limit_mbps=problem.node_backhaul_mbps * LIMIT_FACTOR,
        ap_node=problem.ap_node.copy(),
        gain=problem.gain,
        user_content=user_content,
        content_first_user=_starts(user_content),
        content_first_group=_starts(problem.group_content),
        overload_penalty=overload_penalty(problem, tuning, user_worth_w=0.0),
        power_ceiling=problem.power_ceiling_w * (1 + ROUNDING),
    )


def overload_penalty(problem: ReducedProblem, tuning: Tuning, user_worth_w: float) -> float:
    """Return a cost of 1 Mbit/s of overload that outweighs all power, backhaul and users' worth."""
    all_worth_w = user_worth_w * len(problem.users)
    above_power_and_worth = problem.decisive_rho * (1 + all_worth_w / problem.power_ceiling_w)
    return above_power_and_worth + tuning.overload_rho_factor * problem.finite_rho


def states(problem: ReducedProblem) -> States:
    """Return the states of a search, all zeros. They are made together, which is quicker."""
    users, dimensions = problem.channel.shape
    contents, aps = problem.allowed.shape
    groups = len(problem.groups)
    # A complex number takes two floats. The complex arrays come first, so that they are aligned.
    sizes = {
        "weights": 2 * groups * dimensions,
        "signal": 2 * users,
        "cluster": contents * aps,
        "admitted": users,
        "received": groups * users,
        "price": users,
        "solved_at": groups * users,
        "limit_factor": aps + len(problem.node_power_w),
    }
    count = len(States._fields)
    memory = np.zeros((count, sum(sizes.values())))
    part = {}
    start = 0
    for name, size in sizes.items():
        part[name] = memory[:, start : start + size]
        start += size
    # Each field of this has one row for each state.
    stacked = State(
        memory=memory,
        cluster=part["cluster"].reshape(count, contents, aps),
        admitted=part["admitted"],
        weights=part["weights"].view(complex).reshape(count, groups, dimensions),
        received=part["received"].reshape(count, groups, users),
        signal=part["signal"].view(complex),
        price=part["price"],
        solved_at=part["solved_at"].reshape(count, groups, users),
        limit_factor=part["limit_factor"],
    )
    return States._make(map(State._make, zip(*stacked, strict=True)))


def update_reception(problem: ReducedProblem, state: State) -> None:
    """Set the state's `received` and `signal` to what its weights bring the users."""
    amplitude = state.weights @ problem.channel.conj().T
    own_amplitude = amplitude[problem.user_group, np.arange(len(problem.users))]
    state.received[:] = np.abs(amplitude) ** 2
    if problem.not_hearing is not None:
        state.received[problem.not_hearing] = 0
    state.signal[:] = own_amplitude / (np.abs(own_amplitude) + TINY)


def workspace(problem: ReducedProblem, tuning: Tuning) -> Workspace:
    """Return scratch space that is large enough for any group and any cluster of a problem."""
    users, dimensions = problem.channel.shape
    groups = len(problem.groups)
    limits = len(problem.ap_node) + len(problem.node_power_w)
    members = int(np.bincount(problem.user_group).max())
    multicast = Multicast(
        gram=np.zeros((members, members), complex),
        needed=np.zeros(members),
        phase=np.zeros(members, complex),
        multiplier=np.zeros(members),
        coefficient=np.zeros(members, complex),
        best_coefficient=np.zeros(members, complex),
        amplitude=np.zeros(members, complex),
        tight=np.zeros(members, np.int64),
        factor=np.zeros((members, members)),
        solution=np.zeros(members),
    )
    group = GroupWork(
        dimensions=np.zeros(dimensions, np.int64),
        block_start=np.zeros(dimensions, np.int64),
        members=np.zeros(members, np.int64),
        demand=np.zeros(members),
        covariance=np.zeros((dimensions, dimensions), complex),
        whitened=np.zeros((members, dimensions), complex),
        inverse_norm=np.zeros(members),
        vector=np.zeros(dimensions, complex),
        row_re=np.zeros(users),
        row_im=np.zeros(users),
    )
    power_control = PowerControl(
        share=np.zeros(users),
        coupling=np.zeros((groups, groups)),
        power_scale=np.zeros(groups),
        price_scale=np.zeros(groups),
        shortfall_w=np.zeros(groups),
        used_w=np.zeros(limits),
        sweeps=np.zeros(1, np.int64),
        last_sweep=np.full(1, math.inf),
        limit_step=np.zeros(limits),
    )
    return Workspace(multicast, group, power_control, np.zeros(1, np.int64), tuning.kernels)


def moves(problem: ReducedProblem, tiling: Tiling | None, tuning: Tuning) -> Moves:
    """Return the arrays of the search. A tiled network has no moves, as its tiles make them."""
    users, dimensions = problem.channel.shape
    contents, aps = problem.allowed.shape
    nodes = len(problem.node_power_w)
    movable_contents = 0 if tiling else contents
    estimates = np.full(contents + movable_contents * (aps + 2) * (aps + 1), STALE)
    return Moves(
        style=tuning.full_descent,
        user_worth_w=0.0,
        estimates=estimates,
        change=estimates[contents:].reshape(movable_contents, aps + 2, aps + 1),
        estimated_at=estimates[:contents],
        base_estimates=estimates.copy(),
        total_covariance=np.zeros((dimensions, dimensions), complex),
        sensitivity=np.zeros((users, len(problem.groups))),
        whitened=np.zeros((2, dimensions, users)),
        senders=np.zeros(aps),
        member_gain=np.zeros(users),
        admits=np.zeros((aps + 2, aps + 1, 0 if tiling else users), bool),
        member_turn=np.zeros(users, np.int64),
        member_discount=np.zeros(users),
        load_mbps=np.zeros(nodes),
        relief_move=np.zeros((nodes, 2, len(Move._fields)), np.int64),
        relief_cost=np.zeros((nodes, 2)),
        due=np.zeros(contents, bool),
        locked=np.zeros(contents, bool),
        tried_key=np.full(TABLE_SIZE, NO_KEY),
        tried_cost=np.zeros(TABLE_SIZE),
        random_state=np.full(1, _RANDOM_SEED),
        perturbations_drawn=np.zeros(1, np.int64),
    )


def _starts(owner: Ints) -> Ints:
    """Return where each run of the sorted `owner` starts, and where the last one ends."""
    return owner.searchsorted(np.arange(owner.item(-1) + 2))
