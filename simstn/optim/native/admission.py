"""Find clusters that can serve the users, and drop users where there are none."""

import math

from simstn.optim.jit import kernel
from simstn.optim.native.choice import count_load
from simstn.optim.native.descent import SEARCH_TOLERANCE
from simstn.optim.native.group import interference
from simstn.optim.native.layout import Moves, Radio, State, Tariff, Workspace
from simstn.optim.native.multicast import squared
from simstn.optim.native.pricing import first_user, worth
from simstn.optim.native.weights import forget_prices, settle

_TROUBLE = 0.03  # of the dearest content's worth; dearer contents share the blame for a failure


@kernel
def make_feasible(
    radio: Radio, tariff: Tariff, state: State, space: Workspace, moves: Moves, overload: bool, spare: int, keep: int
) -> bool:
    """Settle the state, widening clusters and then dropping up to `spare` users as needed.

    Clusters grow past the backhaul limits only with `overload`. User `keep` is not dropped.
    """
    while True:
        lost = _unreached(radio, tariff, state, moves, overload)
        if lost < 0:
            if settle(radio, state, space, tariff.power_ceiling, SEARCH_TOLERANCE) < math.inf:
                return True
            if not _widen(radio, tariff, state, moves, overload):
                lost = _dearest_user(radio, state, keep)
                if lost < 0:
                    return False
            forget_prices(state)
        if lost >= 0:
            if spare == 0 or lost == keep:
                return False
            spare -= 1
            state.admitted[lost] = state.price[lost] = 0.0


@kernel
def add_strongest(tariff: Tariff, state: State, moves: Moves, content: int, user: int, overload: bool) -> bool:
    """Add the AP that the user hears best of those outside the cluster; say if there is one."""
    best, gain = -1, 0.0
    for ap in range(len(tariff.ap_node)):
        node, charge = tariff.ap_node[ap], tariff.charge[content, ap]
        fits = charge == 0.0 or moves.load[node] + charge <= tariff.backhaul_limit[node]
        outside = not state.cluster[content, ap] and charge < math.inf
        if outside and (fits or overload) and tariff.gain[user, ap] > gain:
            best, gain = ap, tariff.gain[user, ap]
    if best >= 0:
        state.cluster[content, best] = 1.0
        moves.load[tariff.ap_node[best]] += tariff.charge[content, best]
    return best >= 0


@kernel
def evict(radio: Radio, tariff: Tariff, state: State, moves: Moves) -> None:
    """Take streams off overloaded nodes, those that the fewest users rely on first."""
    while count_load(tariff, state, moves) > 0.0:
        victim, victim_ap, least = -1, -1, math.inf
        for content in range(len(tariff.charge)):
            for ap in range(len(tariff.ap_node)):
                node = tariff.ap_node[ap]
                paid = state.cluster[content, ap] and tariff.charge[content, ap] > 0.0
                if paid and moves.load[node] > tariff.backhaul_limit[node]:
                    reliance = _reliance(radio, tariff, state, content, ap)
                    if reliance < least:
                        victim, victim_ap, least = content, ap, reliance
        state.cluster[victim, victim_ap] = 0.0


@kernel
def _reliance(radio: Radio, tariff: Tariff, state: State, content: int, ap: int) -> float:
    """Count the content's users, each by the share of its reach that comes from this AP."""
    total = 0.0
    for user in range(first_user(radio, tariff, content), first_user(radio, tariff, content + 1)):
        reach = 1e-300
        for other in range(len(tariff.ap_node)):
            if tariff.charge[content, other] < math.inf:
                reach += tariff.gain[user, other]
        total += state.admitted[user] * tariff.gain[user, ap] / reach
    return total


@kernel
def _unreached(radio: Radio, tariff: Tariff, state: State, moves: Moves, overload: bool) -> int:
    """Widen clusters until each user could be served alone; return one who cannot, or -1."""
    count_load(tariff, state, moves)
    for content in range(len(tariff.charge)):
        for user in range(first_user(radio, tariff, content), first_user(radio, tariff, content + 1)):
            while state.admitted[user]:
                reach = 0.0
                for ap in range(len(tariff.ap_node)):
                    if state.cluster[content, ap] and tariff.gain[user, ap] > 0.0:
                        reach += math.sqrt(tariff.gain[user, ap] * radio.power_limit[ap])
                if reach * reach >= radio.target[user] * (1.0 - 1e-7):
                    break
                if not add_strongest(tariff, state, moves, content, user, overload):
                    return user
    return -1


@kernel
def _widen(radio: Radio, tariff: Tariff, state: State, moves: Moves, overload: bool) -> bool:
    """Give each user of the contents in trouble one more AP; say whether any was left."""
    dearest, widened = 0.0, False
    for content in range(len(tariff.charge)):
        dearest = max(dearest, worth(radio, tariff, state, content))
    count_load(tariff, state, moves)
    for content in range(len(tariff.charge)):
        if worth(radio, tariff, state, content) < _TROUBLE * dearest:
            continue
        for user in range(first_user(radio, tariff, content), first_user(radio, tariff, content + 1)):
            if state.admitted[user]:
                widened |= add_strongest(tariff, state, moves, content, user, overload)
    return widened


@kernel
def _dearest_user(radio: Radio, state: State, keep: int) -> int:
    """Return the admitted user, other than `keep`, whose target costs the most, or -1."""
    dearest, highest = -1, -1.0
    for group in range(len(state.weights)):
        size = 0.0
        for user in range(radio.group_start[group], radio.group_start[group + 1]):
            size += state.admitted[user]
        for user in range(radio.group_start[group], radio.group_start[group + 1]):
            if state.admitted[user] and user != keep:
                # In a large group another user is likely to need nearly as much.
                value = state.price[user] * (1.0 + interference(state.received, group, user)) / size
                if dearest < 0 or value > highest:
                    dearest, highest = user, value
    return dearest
