"""The records of arrays in which the kernels of the price model work, and their allocation.

The shapes use N users, D dimensions, G groups, C contents, A APs, K nodes, B bands and R resources.
Received powers are in units of the least noise of any band.
"""

from typing import NamedTuple

import numpy as np

from simstn.optim.slot.assignment.resources import Resources
from simstn.optim.slot.native.arrays import Multicast, workspace
from simstn.optim.slot.reduction import LIMIT_FACTOR
from simstn.optim.slot.tuning import DEFAULT_TUNING
from simstn.support.arrays import Bools, Complexes, Floats, Ints

NO_RESOURCE = -1  # This is the resource of a user who is left out.

# The two kinds of move. They index the first axis of the arrays in `Estimates`.
ONE_USER = 0
WHOLE_STREAM = 1


class Slot(NamedTuple):
    """What the kernels need to know of `Resources`."""

    channel: Complexes  # (N, D) h
    noise: Floats  # (B,)
    target: Floats  # (N, B) gamma
    user_group: Ints  # (N,)
    group_start: Ints  # (G + 1,) each group's first user
    group_content: Ints  # (G,)
    resource_band: Ints  # (R,)
    resource_aps: Bools  # (R, A)
    reaches: Bools  # (N, R)
    may_send: Bools  # (G, A) whether the AP may send to the group
    strongest_aps: Ints  # (N, A) the APs, with the one that the user hears best first
    ap_start: Ints  # (A + 1,) each AP's first dimension
    ap_node: Ints  # (A,)
    ap_limit_w: Floats  # (A,)
    fetch_mbps: Floats  # (C, A) the backhaul that sending takes
    fetch_cost_w: Floats  # (C, A) what that backhaul adds to the cost
    limit_mbps: Floats  # (K,)
    user_worth_w: float  # more than it can cost to serve a user within the limits
    admission_w: float  # the most that a move may cost which admits users


class Plan(NamedTuple):
    """Each user's resource, with the weights and the prices that go with it."""

    resource: Ints  # (N,) or NO_RESOURCE
    wish: Ints  # (N,) for a user who is left out, the resource on which there may be room
    weights: Complexes  # (N, D) those of the user's stream
    price: Floats  # (N,) pi, the watts that one more unit of interference at the user would cost
    power_price: Floats  # (A,) the price of a watt at each AP, which is 1 unless a limit binds

    @property
    def has_resource(self) -> Bools:
        """(N,) false for the users who are left out."""
        return self.resource != NO_RESOURCE

    def leaders(self, user_group: Ints) -> Ints:
        """Return the first user of each stream, in rising order."""
        first_user: dict[tuple[int, int], int] = {}
        for user in np.flatnonzero(self.has_resource).tolist():
            first_user.setdefault((user_group.item(user), self.resource.item(user)), user)
        return np.array(list(first_user.values()), dtype=np.int64)

    def copy(self) -> "Plan":
        """Return a plan that shares no array with this one."""
        return Plan._make(np.array(array) for array in self)


class Totals(NamedTuple):
    """Sums over the streams that are on the air."""

    received: Floats  # (B, N) the power that each user receives in each band
    covariance: Complexes  # (B, D, D) the lower triangle of the sum of pi_n h_n h_n^H in each band
    stream_count: Ints  # (C, A) the number of streams in which the AP sends the content
    ap_power_w: Floats  # (A,)
    load_mbps: Floats  # (K,)


class Design(NamedTuple):
    """Scratch space for one stream of n users, on the d dimensions of its cluster."""

    members: Ints  # (n,)
    was_sending: Bools  # (A,) the APs that sent the content before the present move
    is_candidate: Bools  # (A,) the APs that may be in the cluster
    is_switchable: Bools  # (A,) those of them that the search switches in or out
    cluster: Bools  # (A,) the cluster that is being tried
    best_cluster: Bools
    dimensions: Ints  # (d,)
    factor: Complexes  # (d, d) the Cholesky factor L of R, with its diagonal inverted
    whitened: Complexes  # (n, d) the members' whitened channels, of unit length
    weights: Complexes  # (d,)
    multicast: Multicast


class Estimates(NamedTuple):
    """The two parts of each move's estimate. The move of a whole stream is under its first user."""

    saving_w: Floats  # (2, N) what it saves to leave the present stream
    cost_w: Floats  # (2, N, R) what it costs to join a resource; inf if there is no such move


class Workspace(NamedTuple):
    """All that the kernels need, besides the slot and a plan."""

    totals: Totals
    design: Design
    estimates: Estimates
    is_moving: Bools  # (N,) the users of the present move
    is_locked: Bools  # (N,) the users who must stay where they are
    before: Plan  # the rows of one group before the present move, so that it can be undone


def slot_arrays(resources: Resources) -> Slot:
    """Return the arrays of a slot."""
    reduced = resources.reduced
    fetch_cost_w = reduced.finite_rho * reduced.billed_mbps
    user_worth_w = reduced.power_ceiling_w + float(fetch_cost_w.max(axis=0).sum())
    return Slot(
        channel=np.array(reduced.channel, order="C"),
        noise=resources.noise,
        target=np.ascontiguousarray(resources.target),
        user_group=reduced.user_group,
        group_start=np.searchsorted(reduced.user_group, np.arange(len(reduced.groups) + 1)),
        group_content=reduced.group_content,
        resource_band=np.ascontiguousarray(resources.band),
        resource_aps=np.ascontiguousarray(resources.aps),
        reaches=np.ascontiguousarray(resources.reaches),
        may_send=np.ascontiguousarray(reduced.permitted & reduced.allowed[reduced.group_content]),
        strongest_aps=np.ascontiguousarray((-reduced.gain).argsort(axis=1, kind="stable")),
        ap_start=np.searchsorted(reduced.dimension_ap, np.arange(len(reduced.ap_node) + 1)),
        ap_node=reduced.ap_node.copy(),
        ap_limit_w=reduced.ap_power_w.copy(),
        fetch_mbps=np.ascontiguousarray(reduced.charge_mbps),
        fetch_cost_w=np.ascontiguousarray(fetch_cost_w),
        limit_mbps=reduced.node_backhaul_mbps * LIMIT_FACTOR,
        user_worth_w=user_worth_w,
        admission_w=user_worth_w,
    )


def empty_plan(resources: Resources) -> Plan:
    """Return the plan that leaves everyone out."""
    users, dimensions = resources.reduced.channel.shape
    # A slot without users may have no resource either, of which `argmin` would complain.
    wish = resources.alone_w.argmin(axis=1) if users else np.zeros(0, np.int64)
    return Plan(
        resource=np.full(users, NO_RESOURCE),
        wish=wish,
        weights=np.zeros((users, dimensions), complex),
        price=np.zeros(users),
        power_price=np.ones(len(resources.reduced.ap_node)),
    )


def empty_workspace(resources: Resources) -> Workspace:
    """Return scratch space that is large enough for any stream of a slot."""
    reduced = resources.reduced
    users, dimensions = reduced.channel.shape
    contents, aps = reduced.allowed.shape
    bands = len(resources.noise)
    multicast = workspace(reduced, DEFAULT_TUNING).multicast
    members = len(multicast.needed)
    totals = Totals(
        received=np.zeros((bands, users)),
        covariance=np.zeros((bands, dimensions, dimensions), complex),
        stream_count=np.zeros((contents, aps), np.int64),
        ap_power_w=np.zeros(aps),
        load_mbps=np.zeros(len(reduced.node_power_w)),
    )
    design = Design(
        members=np.zeros(members, np.int64),
        was_sending=np.zeros(aps, bool),
        is_candidate=np.zeros(aps, bool),
        is_switchable=np.zeros(aps, bool),
        cluster=np.zeros(aps, bool),
        best_cluster=np.zeros(aps, bool),
        dimensions=np.zeros(dimensions, np.int64),
        factor=np.zeros((dimensions, dimensions), complex),
        whitened=np.zeros((members, dimensions), complex),
        weights=np.zeros(dimensions, complex),
        multicast=multicast,
    )
    return Workspace(
        totals=totals,
        design=design,
        estimates=Estimates(np.zeros((2, users)), np.zeros((2, users, len(resources.band)))),
        is_moving=np.zeros(users, bool),
        is_locked=np.zeros(users, bool),
        before=empty_plan(resources),
    )
