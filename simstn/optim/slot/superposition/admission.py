"""The moves that serve one more user."""

import math
from collections.abc import Iterator

import numpy as np

from simstn.optim.slot.reduction import full_power_amplitude
from simstn.optim.slot.superposition.decoding import layered, repaired
from simstn.optim.slot.superposition.plan import NO_FLOW, Plan
from simstn.optim.slot.superposition.search import Search
from simstn.support.arrays import Bools, Floats
from simstn.world.scoring import TOLERANCE

# A new stream is tried in this many of the places, which are pairs of a band and APs in sync.
_MOST_PLACES = 2


def admit_users(search: Search, may_split: bool) -> bool:
    """Try to add each user who is left out to the best plan. Say whether any was added."""
    served_before = search.best.served
    for user in _left_out(search.best):
        for candidate in _plans_with(search.best, user, may_split):
            if not search.may_go_on or _attempt(search, candidate):
                break
    return search.best.served > served_before


def _attempt(search: Search, plan: Plan) -> bool:
    """Try a plan with the steps that its prices call for, and then with those of textbook NOMA."""
    if search.offer(repaired(search, plan, math.inf)):
        return True
    return search.offer(repaired(search, layered(plan), math.inf))


def _left_out(plan: Plan) -> list[int]:
    """Return the users who are not served. Those who need the least power alone come first."""
    network = plan.network
    user_mbps = network.group_mbps[network.reduced.user_group]
    order = (user_mbps / network.reduced.gain.sum(axis=1)).argsort(kind="stable")
    return order[plan.user_flow[order] == NO_FLOW].tolist()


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

    larger = plan
    for stream in streams:
        gain = plan.network.gain[user] * _has_room(larger, stream)
        if gain.max() > plan.network.gain[user] @ plan.cluster[stream]:
            larger = _with_sender(larger, stream, int(gain.argmax()))
    if larger is not plan and all(_reaches(larger, stream, user) for stream in streams):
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

    candidates = []
    for band, sync in _places(plan, user):
        if (band, sync) not in taken_places:
            candidate = _with_part(plan, user, whole_mbps, band, sync)
            if _reaches(candidate, -1, user):
                candidates.append(candidate)
    yield from candidates[:_MOST_PLACES]
    if may_split:
        yield from _in_parts(plan, user, whole_mbps)


def _in_parts(plan: Plan, user: int, whole_mbps: float) -> Iterator[Plan]:
    """Yield the plan with a user's content in two streams, if its best AP cannot send the whole."""
    network = plan.network
    group = network.reduced.user_group[user]
    room_mbps = np.where(network.fetches[group], plan.room_mbps[network.reduced.ap_node], math.inf)
    room_mbps = room_mbps * (1 - TOLERANCE)
    is_usable = (room_mbps > TOLERANCE * whole_mbps) & network.band_aps.any(axis=0)
    gain = network.reduced.gain[user] * is_usable
    best_ap = int(gain.argmax())
    if gain[best_ap] == 0 or room_mbps[best_ap] >= whole_mbps:
        return
    band = int(network.band_aps[:, best_ap].argmax())
    first_mbps = float(room_mbps[best_ap])
    plan = _with_part(plan, user, first_mbps, band, int(network.ap_sync[best_ap]))
    for band, sync in _places(plan, user)[:_MOST_PLACES]:
        candidate = _with_part(plan, user, whole_mbps - first_mbps, band, sync)
        if _reaches(candidate, -1, user):
            yield candidate


def _with_part(plan: Plan, user: int, mbps: float, band: int, sync: int) -> Plan:
    """Add a stream for a user's flow. It is sent by the free APs, and by the best that has room."""
    parts_mbps = np.zeros(len(plan.flow_group))
    parts_mbps[plan.user_flow[user]] = mbps
    plan = plan.with_stream(parts_mbps, band, sync, np.zeros_like(plan.is_on), is_first=False)
    cluster = plan.cluster.copy()
    cluster[-1] = plan.permitted[-1] & (plan.charge_mbps[-1] == 0)
    gain = plan.network.gain[user] * _has_room(plan, -1)
    cluster[-1, gain.argmax()] |= gain.max() > 0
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


def _has_room(plan: Plan, stream: int) -> Bools:
    """Return (APs,): true where the AP may send a stream, and has the backhaul left for it."""
    room_mbps = plan.room_mbps[plan.network.reduced.ap_node]
    return plan.permitted[stream] & (plan.charge_mbps[stream] <= room_mbps)


def _with_sender(plan: Plan, stream: int, ap: int) -> Plan:
    cluster = plan.cluster.copy()
    cluster[stream, ap] = True
    return plan.changed(cluster=cluster)


def _reaches(plan: Plan, stream: int, user: int) -> bool:
    """Say whether a stream's APs could serve a user, at full power and without interference."""
    network = plan.network
    amplitude = full_power_amplitude(network.gain[user], network.reduced.ap_power_w)
    snr = (amplitude @ plan.cluster[stream]) ** 2 * network.band_gain[plan.band[stream]]
    return bool(snr >= plan.target[stream] * (1 - TOLERANCE))
