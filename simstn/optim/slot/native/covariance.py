"""What one group would cost from any cluster, at the present prices.

All groups share the matrix Q = diag(price of power) + sum over all users n of pi_n h_n h_n^H. A
group's R_g is the part of Q on its cluster's dimensions, less the terms of its own users and of
those who do not hear it. So Q is built once, and each candidate cluster needs only a copy and a
small correction.
"""

import math

from simstn.optim.jit import by_reference, entry_point, kernel
from simstn.optim.jit.arithmetic import times_real
from simstn.optim.slot.native.arrays import GroupWork, Moves, Radio, State, Workspace
from simstn.optim.slot.native.group import (
    build_covariance,
    factor_covariance,
    list_dimensions,
    list_members,
    users_not_hearing,
    whiten,
)
from simstn.optim.slot.native.multicast import least_power
from simstn.support.arrays import Floats, Ints


@entry_point
def price_clusters(
    radio: Radio, state: State, space: Workspace, moves: Moves, clusters: Floats, watts: Floats
) -> None:
    """Add to `watts` (C, n) each content's priced power from each of its `clusters` (C, n, A)."""
    radio = by_reference(radio)
    state = by_reference(state)
    space = by_reference(space)
    moves = by_reference(moves)
    build_total_covariance(radio, state, space.group, moves)
    for group in range(len(radio.group_content)):
        content = radio.group_content[group]
        count = list_members(radio, state, space.group, group, False)
        if count == 0 or space.stop[0]:
            continue
        for option in range(clusters.shape[1]):
            senders = clusters[content, option]
            priced_w = math.inf
            if pose_group_problem(radio, state, space, moves, senders, group, count):
                tolerance = space.tuning.estimate_tolerance
                priced_w = least_power(space.multicast, count, False, tolerance)
            watts[content, option] += priced_w


@kernel
def build_total_covariance(radio: Radio, state: State, work: GroupWork, moves: Moves) -> None:
    """Fill `moves.total_covariance` with the entries of Q that any lower triangle needs."""
    for ap in range(len(moves.senders)):
        moves.senders[ap] = 1.0
    size = list_dimensions(radio, work, moves.senders, moves.senders)
    build_covariance(radio, state, work, size, range(0), range(0))
    for row in range(size):
        total_row = moves.total_covariance[work.dimensions[row]]
        for column in range(work.block_start[row], row + 1):
            total_row[work.dimensions[column]] = work.covariance[row, column]


@kernel
def copy_total_covariance(work: GroupWork, moves: Moves, size: int) -> None:
    """Fill the lower triangle of `covariance` with Q, on the listed dimensions."""
    for row in range(size):
        total_row = moves.total_covariance[work.dimensions[row]]
        start = work.block_start[row]
        dimensions = work.dimensions[start : row + 1]
        entries = work.covariance[row, start:]
        for column in range(len(dimensions)):
            entries[column] = total_row[dimensions[column]]


@kernel
def add_users(
    radio: Radio,
    state: State,
    work: GroupWork,
    size: int,
    users: Ints,
    places: range,
    factor: float,
) -> None:
    """Add `factor` times pi_n h_n h_n^H to `covariance`, for the users n at these `places`."""
    conjugates = work.vector
    for place in places:
        user = users[place]
        if not state.price[user] > 0.0:
            continue
        for row in range(size):
            dimension = work.dimensions[row]
            start = work.block_start[row]
            entry = complex(radio.channel_re[dimension, user], radio.channel_im[dimension, user])
            conjugates[row] = entry.conjugate()
            left = times_real(entry, factor * state.price[user])
            entries = work.covariance[row, start:]
            rights = conjugates[start : row + 1]
            for column in range(len(rights)):
                entries[column] += left * rights[column]


@kernel
def pose_group_problem(
    radio: Radio,
    state: State,
    space: Workspace,
    moves: Moves,
    senders: Floats,
    group: int,
    count: int,
) -> bool:
    """Whiten the listed members' channels from `senders` (A,). Say whether all hear those APs."""
    work = space.group
    size = list_dimensions(radio, work, senders, radio.permitted[group])
    copy_total_covariance(work, moves, size)
    add_users(radio, state, work, size, work.members, range(count), -1.0)
    add_users(
        radio, state, work, size, radio.not_hearing_users, users_not_hearing(radio, group), -1.0
    )
    factor_covariance(work, size)
    return whiten(radio, work, space.multicast, size, count)
