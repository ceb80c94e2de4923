"""The moves that serve one more user."""

import math
from collections.abc import Iterator

import numpy as np

from simstn.optim.slot.native.arrays import NO_AP
from simstn.optim.slot.reduction import full_power_amplitude
from simstn.optim.slot.superposition.clusters import replacements
from simstn.optim.slot.superposition.decoding import layered, may_layer, repaired
from simstn.optim.slot.superposition.plan import NO_FLOW, Plan
from simstn.optim.slot.superposition.search import Search
from simstn.support.arrays import Floats
from simstn.world.scoring import TOLERANCE

# A new stream is tried in this many of the places, which are pairs of a band and APs in sync.
_MOST_PLACES = 2
# An AP joins a cluster for a new user only if it adds this share to the user's gain.
_LEAST_ADDED_GAIN = 0.3
# To make room for a new user, this many moves of another stream are tried.
_MOST_RELIEFS = 2
# A node gets no part of a content that is smaller than this share, except for the last.
_LEAST_PART = 0.1


def admit_users(search: Search, may_split: bool, handicap: Floats | float = 1.0) -> bool:
    """Try to add each user who is left out to the best plan. Say whether any was added.

    The users who need the least power alone come first. That need is multiplied by `handicap`.
    """
    network = search.best.network
    served_before = search.best.served
    need = network.group_mbps[network.reduced.user_group] / network.reduced.gain.sum(axis=1)
    for user in (need * handicap).argsort(kind="stable").tolist():
        if search.best.user_flow[user] == NO_FLOW and search.may_go_on:
            candidates = _plans_with(search.best, user, may_split)
            any(_attempt(search, candidate) for candidate in candidates)
    return search.best.served > served_before


def _attempt(search: Search, plan: Plan) -> bool:
    """Try a plan with the steps that its prices call for, and then with those of textbook NOMA."""
    if not search.may_go_on:
        return False
    if plan.is_overloaded:
        return any(_attempt(search, relieved) for relieved in _relieved(plan))
    if search.offer(repaired(search, plan, math.inf)):
        return True
    return may_layer(plan) and search.offer(repaired(search, layered(plan), math.inf))


def _relieved(plan: Plan) -> Iterator[Plan]:
    """Yield the most promising plans in which another stream has left the overloaded node."""
    ap_room_mbps = plan.room_mbps[plan.network.reduced.ap_node]
    found = 0
    for move in replacements(plan):
        if ap_room_mbps[move.leaving] < 0 and found < _MOST_RELIEFS:
            candidate = move.applied_to(plan)
            users = np.flatnonzero(plan.wanted[move.stream]).tolist()
            is_in_reach = all(_reaches(candidate, move.stream, user) for user in users)
            if is_in_reach and not candidate.is_overloaded:
                found += 1
                yield candidate


def _plans_with(plan: Plan, user: int, may_split: bool) -> Iterator[Plan]:
    """Yield plans that also serve a user: in a flow of its group, or else in a new one."""
    group = plan.network.reduced.user_group[user]
    plan = plan.changed(is_on=np.ones_like(plan.is_on))
    for flow in np.flatnonzero(plan.flow_group == group).tolist():
        yield from _joining(plan, user, flow)
    yield from _with_new_flow(plan, user, may_split)


def _joining(plan: Plan, user: int, flow: int) -> Iterator[Plan]:
    """Yield the plan with a user in a flow, and then also with the user's best AP sending."""
    user_flow = plan.user_flow.copy()
    user_flow[user] = flow
    plan = plan.changed(user_flow=user_flow).with_decodes(plan.decodes)
    streams = np.flatnonzero(plan.parts_mbps[:, flow]).tolist()
    if all(_reaches(plan, stream, user) for stream in streams):
        yield plan

    for may_overload in (False, True):
        larger = plan
        for stream in streams:
            is_usable = plan.permitted[stream] if may_overload else larger.has_room(stream)
            gain = plan.network.gain[user] * (is_usable & ~plan.cluster[stream])
            if gain.max() > _LEAST_ADDED_GAIN * plan.network.gain[user] @ plan.cluster[stream]:
                larger = larger.with_sender(stream, int(gain.argmax()))
        is_new = larger is not plan and larger.is_overloaded == may_overload
        if is_new and all(_reaches(larger, stream, user) for stream in streams):
            yield larger


def _with_new_flow(plan: Plan, user: int, may_split: bool) -> Iterator[Plan]:
    """Yield plans in which a user has a flow of its own, in a new stream or in parts."""
    network = plan.network
    group = network.reduced.user_group[user]
    has_flow = plan.flow_group == group
    user_flow = plan.user_flow.copy()
    user_flow[user] = len(plan.flow_group)
    taken = (plan.parts_mbps @ has_flow) > 0
    taken_places = set(zip(plan.band[taken].tolist(), plan.sync[taken].tolist(), strict=True))
    plan = plan.changed(
        user_flow=user_flow,
        flow_group=np.append(plan.flow_group, group),
        parts_mbps=np.pad(plan.parts_mbps, ((0, 0), (0, 1))),
    )
    whole_mbps = float(network.group_mbps[group])

    places = [place for place in _places(plan, user) if place not in taken_places]
    crowding = []
    for band, sync in places[:_MOST_PLACES]:
        candidate = _with_part(plan, user, whole_mbps, band, sync)
        if _reaches(candidate, -1, user):
            yield candidate
        best_ap = int((network.gain[user] * candidate.permitted[-1]).argmax())
        if not candidate.cluster[-1, best_ap]:
            crowding.append(_with_part(plan, user, whole_mbps, band, sync, best_ap))
    if may_split:
        yield from _in_parts(plan, user, whole_mbps)
    yield from (candidate for candidate in crowding if _reaches(candidate, -1, user))


def _in_parts(plan: Plan, user: int, whole_mbps: float) -> Iterator[Plan]:
    """Yield the plan with a user's content in parts, which fill the backhaul of its best APs."""
    network = plan.network
    group = network.reduced.user_group[user]
    gain = network.reduced.gain[user] * network.band_aps.any(axis=0)
    missing_mbps = whole_mbps
    for ap in (-gain).argsort(kind="stable")[: np.count_nonzero(gain)].tolist():
        mbps = missing_mbps
        if network.fetches[group, ap]:
            room_mbps = plan.room_mbps[network.reduced.ap_node[ap]]
            if room_mbps < missing_mbps:
                mbps = room_mbps * (1 - TOLERANCE)
        if mbps == whole_mbps:
            return
        if mbps < min(_LEAST_PART * whole_mbps, missing_mbps):
            continue
        band = int(network.band_aps[:, ap].argmax())
        plan = _with_part(plan, user, mbps, band, int(network.ap_sync[ap]), ap)
        if not _reaches(plan, -1, user):
            return
        missing_mbps -= mbps
        if missing_mbps == 0:
            yield plan
            return


def _with_part(plan: Plan, user: int, mbps: float, band: int, sync: int, ap: int = NO_AP) -> Plan:
    """Add a stream for a user's flow, from the APs that need no backhaul and from `ap`.

    By default, that is the user's best AP among those that have the backhaul left.
    """
    parts_mbps = np.zeros(len(plan.flow_group))
    parts_mbps[plan.user_flow[user]] = mbps
    plan = plan.with_stream(parts_mbps, band, sync, np.zeros_like(plan.is_on), is_first=False)
    cluster = plan.cluster.copy()
    cluster[-1] = plan.permitted[-1] & (plan.charge_mbps[-1] == 0)
    gain = plan.network.gain[user] * plan.has_room(-1)
    if ap != NO_AP:
        cluster[-1, ap] = True
    elif gain.any():
        cluster[-1, gain.argmax()] = True
    return plan.changed(cluster=cluster)


def _places(plan: Plan, user: int) -> list[tuple[int, int]]:
    """Return the pairs of a band and a number in `ap_sync`, with the user's best SINR first."""
    network = plan.network
    sinr = {}
    for band, aps in enumerate(network.band_aps):
        noise = 1 + plan.received[plan.band == band, user].sum()
        gain: Floats = network.reduced.gain[user] * aps * network.band_gain[band]
        for sync in np.unique(network.ap_sync[gain > 0]).tolist():
            sinr[band, sync] = gain[network.ap_sync == sync].sum() / noise
    return sorted(sinr, key=lambda place: -sinr[place])


def _reaches(plan: Plan, stream: int, user: int) -> bool:
    """Say whether a stream's APs could serve a user, at full power and without interference."""
    network = plan.network
    amplitude = full_power_amplitude(network.gain[user], network.reduced.ap_power_w)
    snr = (amplitude @ plan.cluster[stream]) ** 2 * network.band_gain[plan.band[stream]]
    return bool(snr >= plan.target[stream] * (1 - TOLERANCE))
