"""Find clusters that can serve the admitted users, and drop users if there are none.

`search.py` calls `make_feasible` on every new candidate, before the descent can start. It calls
`remove_overload` if the descent could not bring the backhaul within its limits. These choices are
crude. If they leave anyone out, `overload.py` chooses the users again with more care.
"""

import math

from simstn.optim.jit import kernel
from simstn.optim.slot.native.arrays import (
    NO_AP,
    NO_CONTENT,
    NO_USER,
    STALE,
    TINY,
    Backhaul,
    Moves,
    Radio,
    State,
    Workspace,
)
from simstn.optim.slot.native.beamformers import must_end, reset_prices, solve_beamformers
from simstn.optim.slot.native.choice import measure_overload
from simstn.optim.slot.native.estimates import content_priced_power, users_of
from simstn.optim.slot.native.group import interference

_REACH_TOLERANCE = 1e-7  # A user who needs exactly the full power is within reach.


@kernel
def make_feasible(
    radio: Radio,
    backhaul: Backhaul,
    state: State,
    space: Workspace,
    moves: Moves,
    may_drop: bool,
    may_overload: bool,
) -> bool:
    """Solve a state's beamformers, adding APs and then dropping users as needed. Say if it worked.

    Without `may_drop`, it gives up when a user would be dropped or many APs have been added. The
    clusters grow past the backhaul limits only with `may_overload`.
    """
    tuning = space.tuning
    drops_by_price = 0
    added_aps = 0
    while not must_end(space):
        # First, each user must be able to reach its target without any interference.
        measure_overload(backhaul, state, moves)
        for user in range(len(radio.target)):
            while state.admitted[user] and not _in_reach(radio, backhaul, state, user):
                if _add_strongest_ap(backhaul, state, moves, user, may_overload):
                    continue
                if not may_drop:
                    return False
                _drop_user(state, user)

        ceiling_w = backhaul.power_ceiling
        if solve_beamformers(radio, state, space, 0, ceiling_w, tuning.search_accuracy) < math.inf:
            return True

        # The prices of the failed solve show which contents and users are in trouble.
        added_now = _enlarge_clusters(radio, backhaul, state, space, moves, may_overload)
        added_aps += added_now
        if not may_drop and (added_now == 0 or added_aps > tuning.most_added_aps):
            return False
        if added_now == 0:
            for _ in range(1 + drops_by_price // tuning.drops_per_speed_up):
                _drop_user(state, _costliest_user(radio, state))
                drops_by_price += 1
        reset_prices(state)
    return False


@kernel
def remove_overload(backhaul: Backhaul, state: State, moves: Moves) -> None:
    """Take streams off the overloaded nodes, first those on which the fewest users rely."""
    while measure_overload(backhaul, state, moves) > 0.0:
        chosen_content = NO_CONTENT
        chosen_ap = NO_AP
        least_reliance = math.inf
        for content in range(len(backhaul.rate_mbps)):
            moves.estimated_at[content] = STALE
            for ap in range(len(backhaul.ap_node)):
                node = backhaul.ap_node[ap]
                fetches = state.cluster[content, ap] and backhaul.rate_mbps[content, ap] > 0.0
                if fetches and moves.load_mbps[node] > backhaul.limit_mbps[node]:
                    reliance = _reliance(backhaul, state, content, ap)
                    if chosen_content == NO_CONTENT or reliance < least_reliance:
                        chosen_content = content
                        chosen_ap = ap
                        least_reliance = reliance
        state.cluster[chosen_content, chosen_ap] = 0.0


@kernel
def _in_reach(radio: Radio, backhaul: Backhaul, state: State, user: int) -> bool:
    """Say whether a user's cluster could serve that user alone, at full power."""
    amplitude = 0.0
    for ap in range(len(backhaul.ap_node)):
        if state.cluster[backhaul.user_content[user], ap] and backhaul.gain[user, ap] > 0.0:
            amplitude += math.sqrt(backhaul.gain[user, ap] * radio.power_limit[ap])
    return amplitude * amplitude >= radio.target[user] * (1.0 - _REACH_TOLERANCE)


@kernel
def _drop_user(state: State, user: int) -> None:
    """Drop a user, who may be NO_USER."""
    if user != NO_USER:
        state.admitted[user] = 0.0
        state.price[user] = 0.0


@kernel
def _add_strongest_ap(
    backhaul: Backhaul, state: State, moves: Moves, user: int, may_overload: bool
) -> bool:
    """Add to a user's cluster the other AP that the user hears best. Say whether there is one."""
    content = backhaul.user_content[user]
    strongest = NO_AP
    highest_gain = 0.0
    for ap in range(len(backhaul.ap_node)):
        node = backhaul.ap_node[ap]
        rate_mbps = backhaul.rate_mbps[content, ap]
        can_join = not state.cluster[content, ap] and rate_mbps < math.inf
        fits = rate_mbps == 0.0 or moves.load_mbps[node] + rate_mbps <= backhaul.limit_mbps[node]
        if can_join and (fits or may_overload) and backhaul.gain[user, ap] > highest_gain:
            strongest = ap
            highest_gain = backhaul.gain[user, ap]
    if strongest == NO_AP:
        return False
    state.cluster[content, strongest] = 1.0
    moves.load_mbps[backhaul.ap_node[strongest]] += backhaul.rate_mbps[content, strongest]
    return True


@kernel
def _enlarge_clusters(
    radio: Radio,
    backhaul: Backhaul,
    state: State,
    space: Workspace,
    moves: Moves,
    may_overload: bool,
) -> int:
    """Give each user of the costliest contents one more AP, and return how many were added."""
    highest_w = 0.0
    for content in range(len(backhaul.rate_mbps)):
        highest_w = max(highest_w, content_priced_power(radio, backhaul, state, content))
    added = 0
    for content in range(len(backhaul.rate_mbps)):
        if moves.locked[content]:  # Enlarging its cluster would only undo the perturbation.
            continue
        priced_w = content_priced_power(radio, backhaul, state, content)
        if priced_w < space.tuning.blame_share * highest_w:
            continue
        for user in users_of(backhaul, content):
            if state.admitted[user]:
                added += int(_add_strongest_ap(backhaul, state, moves, user, may_overload))
    return added


@kernel
def _costliest_user(radio: Radio, state: State) -> int:
    """Return the admitted user whose target costs most, or NO_USER."""
    costliest = NO_USER
    highest_cost = 0.0
    for group in range(len(state.weights)):
        users = range(radio.group_start[group], radio.group_start[group + 1])
        members = 0.0
        for user in users:
            members += state.admitted[user]
        for user in users:
            if state.admitted[user]:
                # In a large group, another user is likely to need nearly as much.
                noise = 1.0 + interference(state.received, group, user)
                cost = state.price[user] * noise / members
                if costliest == NO_USER or cost > highest_cost:
                    costliest = user
                    highest_cost = cost
    return costliest


@kernel
def _reliance(backhaul: Backhaul, state: State, content: int, ap: int) -> float:
    """Count a content's admitted users, each by the share of its gain that comes from this AP."""
    total = 0.0
    for user in users_of(backhaul, content):
        total_gain = TINY
        for other in range(len(backhaul.ap_node)):
            if backhaul.rate_mbps[content, other] < math.inf:
                total_gain += backhaul.gain[user, other]
        total += state.admitted[user] * backhaul.gain[user, ap] / total_gain
    return total
