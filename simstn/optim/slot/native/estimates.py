"""Estimate how each move would change the total power, without solving the slot again.

A group's *priced power* is w^H R_g w. It is the group's own power, plus what its interference
costs the others. If a move changes one content's cluster while all prices stay as they are, the
total power changes by as much as that content's priced power does. `reaction.py` corrects this for
the change in the content's own prices. If users have a worth, an estimate also counts the users
whom the move would admit or leave out (see `members.py`).

`update_estimates` writes the estimates into `Moves.change`, from which `choice.py` picks a move.
"""

import math

from simstn.optim.jit import kernel
from simstn.optim.slot.native.arrays import STALE, Backhaul, Move, Moves, Radio, State, Workspace
from simstn.optim.slot.native.covariance import build_total_covariance, pose_group_problem
from simstn.optim.slot.native.group import interference, list_members
from simstn.optim.slot.native.members import choose_members
from simstn.optim.slot.native.multicast import least_power
from simstn.optim.slot.native.reaction import measure_sensitivity, saving_by_reaction


@kernel
def update_estimates(
    radio: Radio,
    backhaul: Backhaul,
    state: State,
    space: Workspace,
    moves: Moves,
    negligible_w: float,
) -> None:
    """Estimate the moves of each content whose cluster or priced power has changed."""
    has_covariance = False
    mean_price = _mean_price(state) if moves.user_worth_w > 0.0 else 0.0
    for content in range(len(backhaul.rate_mbps)):
        # Users who are left out count too, so that their estimates follow the level of the prices.
        left_out = count_left_out(state, users_of(backhaul, content))
        now_w = content_priced_power(radio, backhaul, state, content) + left_out * mean_price
        before_w = moves.estimated_at[content]
        has_drifted = abs(now_w - before_w) > space.tuning.estimate_drift * now_w + negligible_w
        moves.due[content] = before_w == STALE or has_drifted
        if not moves.due[content]:
            continue
        if not has_covariance:
            build_total_covariance(radio, state, space.group, moves)
            has_covariance = True
        if moves.style.anticipates_reaction:
            for group in groups_of(backhaul, content):
                measure_sensitivity(radio, state, space, moves, group)
        moves.estimated_at[content] = STALE if moves.locked[content] else now_w

    # This is a second loop, because each estimate needs the sensitivities of all other groups.
    for content in range(len(backhaul.rate_mbps)):
        if moves.due[content] and not moves.locked[content]:
            left_out = count_left_out(state, users_of(backhaul, content))
            most_cost_w = space.tuning.join_most_cost * moves.estimated_at[content]
            most_cost_w += left_out * moves.user_worth_w
            _list_moves(backhaul, state, moves, content, most_cost_w)
            for group in groups_of(backhaul, content):
                _estimate_group(radio, backhaul, state, space, moves, group)


@kernel
def _mean_price(state: State) -> float:
    """Return the mean price of the admitted users, or 0 if there are none."""
    total = 0.0
    admitted = 0.0
    for user in range(len(state.price)):
        total += state.price[user]
        admitted += state.admitted[user]
    return total / max(admitted, 1.0)


@kernel
def users_of(backhaul: Backhaul, content: int) -> range:
    """Return the users who ask for a content."""
    return range(backhaul.content_first_user[content], backhaul.content_first_user[content + 1])


@kernel
def count_left_out(state: State, users: range) -> int:
    """Return how many of these users are not admitted."""
    count = 0
    for user in users:
        count += 1 - int(state.admitted[user])
    return count


@kernel
def groups_of(backhaul: Backhaul, content: int) -> range:
    """Return the groups that carry a content. With multicast there is one."""
    return range(backhaul.content_first_group[content], backhaul.content_first_group[content + 1])


@kernel
def leaves(backhaul: Backhaul, state: State, content: int, ap: int, leaving: int) -> bool:
    """Say whether a move's `leaving` takes this AP out of the cluster.

    An AP that has cached the content never leaves, since it costs no backhaul.
    """
    fetches = state.cluster[content, ap] > 0.0 and backhaul.rate_mbps[content, ap] > 0.0
    return fetches and (leaving == ap or leaving > len(backhaul.ap_node))


@kernel
def content_priced_power(radio: Radio, backhaul: Backhaul, state: State, content: int) -> float:
    """Return the sum of the priced powers of a content's groups."""
    total = 0.0
    for group in groups_of(backhaul, content):
        total += _priced_power(radio, state, group)
    return total


@kernel
def _priced_power(radio: Radio, state: State, group: int) -> float:
    """Return a group's w^H R_g w. By duality, it is the sum of pi_n (1 + I_n) over its users."""
    total = 0.0
    for user in range(radio.group_start[group], radio.group_start[group + 1]):
        total += state.price[user] * (1.0 + interference(state.received, group, user))
    return total


@kernel
def _list_moves(
    backhaul: Backhaul, state: State, moves: Moves, content: int, most_cost_w: float
) -> None:
    """Set `change[content]` to 0 for the moves that exist, and to infinity for the others.

    An AP is not simply added if its backhaul costs `most_cost_w`, as it could not save that much.
    """
    aps = len(backhaul.ap_node)
    none = aps  # the index of a move in which no AP leaves, or none joins
    fetching_aps = 0
    for leaving in range(aps + 2):
        if leaving < aps:
            can_leave = leaves(backhaul, state, content, leaving, leaving)
            fetching_aps += int(can_leave)
        else:  # Letting all of them leave is a move of its own only if there are several.
            can_leave = leaving == none or fetching_aps > 1
        for joining in range(aps + 1):
            if joining == none:
                can_join = leaving != none or moves.user_worth_w > 0.0
            elif (
                state.cluster[content, joining] or backhaul.rate_mbps[content, joining] == math.inf
            ):
                can_join = False
            else:
                can_join = leaving != none or backhaul.cost_w[content, joining] < most_cost_w
            moves.change[content, leaving, joining] = 0.0 if can_leave and can_join else math.inf


@kernel
def _estimate_group(
    radio: Radio, backhaul: Backhaul, state: State, space: Workspace, moves: Moves, group: int
) -> None:
    """Add a group's part to the estimate of each move of its content."""
    tuning = space.tuning
    content = radio.group_content[group]
    aps = len(backhaul.ap_node)
    none = aps
    has_many_aps = aps > tuning.few_aps
    worth_w = moves.user_worth_w
    count = list_members(radio, state, space.group, group, worth_w > 0.0)
    if count == 0 or space.stop[0]:
        return
    users = range(radio.group_start[group], radio.group_start[group + 1])
    present_w = _priced_power(radio, state, group) + worth_w * count_left_out(state, users)
    backhaul_cost_w = 0.0
    for ap in range(aps):
        backhaul_cost_w += state.cluster[content, ap] * backhaul.cost_w[content, ap]
    _remove_leaving(backhaul, state, space, moves, Move(content, none, none), count)
    _, present_sum_w = _powers_alone(backhaul, space, moves, none, count)

    for leaving in range(aps + 2):
        if leaving < aps and not leaves(backhaul, state, content, leaving, leaving):
            continue
        _remove_leaving(backhaul, state, space, moves, Move(content, leaving, none), count)
        change = moves.change[content, leaving]
        saved_w = backhaul_cost_w if has_many_aps and leaving > aps else 0.0
        for joining in range(aps + 1):
            if change[joining] == math.inf:
                continue
            # The gains alone show that some moves are poor. Those need only a rough figure.
            largest_w, sum_w = _powers_alone(backhaul, space, moves, joining, count)
            is_swap = joining != none and leaving != none and worth_w == 0.0
            if is_swap and largest_w > tuning.rough_estimate_factor * (present_w + saved_w):
                change[joining] += tuning.rough_estimate_factor * largest_w - present_w
                continue
            if has_many_aps and worth_w == 0.0:
                if is_swap and leaving < aps and sum_w > tuning.worst_swap * present_sum_w:
                    change[joining] += present_w * (sum_w / present_sum_w - 1.0)
                    continue
                if leaving == none and sum_w > tuning.worst_addition * present_sum_w:
                    continue
            move = Move(content, leaving, joining)
            after_w = _priced_power_after(radio, state, space, moves, move, group, count)
            change[joining] += after_w - present_w


@kernel
def _remove_leaving(
    backhaul: Backhaul, state: State, space: Workspace, moves: Moves, move: Move, count: int
) -> None:
    """Set `senders` to the APs that stay, and `member_gain` to each member's gain from them."""
    for member in range(count):
        moves.member_gain[member] = 0.0
    for ap in range(len(backhaul.ap_node)):
        moves.senders[ap] = 0.0
        if state.cluster[move.content, ap] and not leaves(
            backhaul, state, move.content, ap, move.leaving
        ):
            moves.senders[ap] = 1.0
            for member in range(count):
                moves.member_gain[member] += backhaul.gain[space.group.members[member], ap]


@kernel
def _powers_alone(
    backhaul: Backhaul, space: Workspace, moves: Moves, joining: int, count: int
) -> tuple[float, float]:
    """Return the largest and the sum of the powers that would serve each member alone.

    The cluster is `senders` with the joining AP. The largest is a lower bound on the group's power.
    """
    largest = 0.0
    total = 0.0
    for member in range(count):
        gain = moves.member_gain[member]
        if joining < len(backhaul.ap_node):
            gain += backhaul.gain[space.group.members[member], joining]
        power = space.group.demand[member] / gain
        largest = max(largest, power)
        total += power
    return largest, total


@kernel
def _priced_power_after(
    radio: Radio, state: State, space: Workspace, moves: Moves, move: Move, group: int, count: int
) -> float:
    """Return the group's priced power from `senders` and the joining AP, less the reaction."""
    tuning = space.tuning
    aps = len(moves.senders)
    if move.joining < aps:
        moves.senders[move.joining] = 1.0
    all_hear = pose_group_problem(radio, state, space, moves, moves.senders, group, count)
    if move.joining < aps:
        moves.senders[move.joining] = 0.0
    left_out = 0
    if moves.user_worth_w > 0.0:
        left_out = choose_members(radio, state, space, moves, group, count)
        admits = moves.admits[move.leaving, move.joining]
        for member in range(count):
            admits[space.group.members[member]] = space.multicast.needed[member] > 0.0
    elif not all_hear:
        return math.inf

    priced_w = least_power(space.multicast, count, False, tuning.estimate_tolerance)
    if priced_w < math.inf and moves.style.anticipates_reaction:
        priced_w -= saving_by_reaction(radio, state, space, moves, group, count)
    return priced_w + left_out * moves.user_worth_w
