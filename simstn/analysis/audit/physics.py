"""The audit's laws of one slot: its results follow from its weights, and keep within the limits.

These functions repeat the equations of `world/scoring.py` on purpose, and must share no code with
it. Otherwise a fault in the scoring would be in the audit too. For user n of group g, the equations
of Yuan, Sun and Peng (2024) are::

    SINR_n   = |h_n^H w_g|^2 / (sum over other groups j of |h_n^H w_j|^2 + noise)    equation 5
    power    = sum of |w|^2                                                          equation 11
    served   if SINR_n reaches the target of the user's content                      equation 12
    backhaul = sum of the rates of the (content, AP) pairs sent without a cache      equation 13
    cost     = power + rho * backhaul                                                equation 14

In the cost, the consumed power takes the place of the power. For each AP that sends, that is its
power divided by the efficiency of its amplifiers, plus its circuit power.

In general, a user decodes several streams in order. The sum in equation 5 is then over the other
streams of the same band that the user has not yet removed. The user stops at the first stream that
misses its target, and is served if those before carry its content's rate between them. In equation
13, an AP fetches the sum of the parts that it sends of a content, but at most the whole.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from simstn.analysis.audit.audited_run import RELATIVE_TOLERANCE, AuditedRun
from simstn.analysis.traces.replay import CacheReplay
from simstn.analysis.traces.streams import OnAir
from simstn.support.arrays import Bools, Floats
from simstn.trace.reader import Columns, Row
from simstn.trace.schema import NodeState, Outcome

# The audit adds numbers in another order than the scoring, so its results differ by rounding.
_RELATIVE_ROUNDING = 1e-9
_ABSOLUTE_ROUNDING = 1e-18


def slots_follow_from_weights_within_limits(run: AuditedRun) -> Iterator[str]:
    """Recompute each slot's SINR, service, power, backhaul and cost, and check its limits."""
    if not run.scenario.trace.channels:
        run.unchecked.add(
            "SINR, power and the beam centres, as the trace has no channels and weights"
        )
    for slot, row, on_air in run.slots_with_streams(weights=True):
        for mismatch in _check_slot(run, row, on_air):
            yield f"slot {slot}: {mismatch}"


def caches_hold_what_was_put_there_and_fits(run: AuditedRun) -> Iterator[str]:
    """Replay the table of cache changes, and compare it with what each slot took to be cached."""
    caches = CacheReplay(run.trace)
    for slot, row, on_air in run.slots_with_streams(["satellite_id"]):
        # For each dataset that says what was cached: the contents of its rows, and its values.
        datasets = {"group_cached": (row["group_content"].tolist(), row["group_cached"])}
        if not on_air.is_plain[0]:
            datasets["parts/cached"] = (on_air.parts["content"].tolist(), on_air.parts["cached"])
        for node, contents in enumerate(caches.at(slot, row["satellite_id"])):
            if _is_overfull(run, node, contents):
                yield f"slot {slot}: node {node} holds {len(contents)} contents, over its limit"
            for name, (listed, cached) in datasets.items():
                if [content in contents for content in listed] != cached[:, node].tolist():
                    yield (
                        f"slot {slot}: {name} of node {node} disagrees with the recorded cache "
                        "changes"
                    )


def _is_overfull(run: AuditedRun, node: int, contents: set[int]) -> bool:
    """Say whether contents exceed a node's capacity, which is either a count or a size."""
    capacity_mbit = run.network["node_capacity_mbit"][node]
    if np.isnan(capacity_mbit):
        return len(contents) > run.network["node_capacity"][node]
    sizes_mbit = run.network["content_rate_mbps"][list(contents)] * run.time.slot_s
    return sizes_mbit.sum() > capacity_mbit * (1 + RELATIVE_TOLERANCE)


def _check_slot(run: AuditedRun, row: Row, on_air: OnAir) -> list[str]:
    """Return the mismatches of one row of the table of slots, and of its streams."""
    network = run.network
    inconsistencies = list(_check_consistency(row, len(network["content_rate_mbps"])))
    if inconsistencies:
        return inconsistencies  # Nothing can be recomputed from such a row.

    of_streams = {
        "streams/sent": on_air.streams["sent"],
        "decodes/sinr": on_air.decodes["sinr"],
        "decodes/decoded": on_air.decodes["decoded"],
    }
    stored = row | of_streams

    # Each stage uses the results of the one before. Without weights, the stored SINRs, clusters and
    # powers must be trusted.
    recomputed = _recompute_radio(row, on_air, network) if "beamformer" in row else {}
    recomputed |= _recompute_service(stored | recomputed, on_air, network)
    peer_price = run.scenario.backhaul.peer_price
    recomputed |= _recompute_totals(
        stored | recomputed, on_air, network, 1.0 if peer_price is None else peer_price
    )
    return [
        # The streams of a plain slot only repeat what its row says.
        *_compare(row if on_air.is_plain[0] else stored, recomputed),
        *_check_limits(stored | recomputed, network),
        *_check_air_interface((stored | recomputed)["streams/sent"], on_air, network),
    ]


def _check_consistency(row: Row, content_count: int) -> Iterator[str]:
    """Check that a slot's groups, requests and outcomes are in range and agree with each other."""
    user_group = row["user_group"]
    group_content = row["group_content"]
    if user_group.min() < -1 or user_group.max() >= len(group_content):
        yield "user_group is out of range"
        return
    if group_content.min() < -1 or group_content.max() >= content_count:
        yield "group_content is out of range"
        return

    asked = row["request"] >= 0
    gets_what_it_asked = asked & (group_content[user_group] == row["request"])
    if not gets_what_it_asked[user_group >= 0].all():
        yield "a user's group carries another content than it asked for"
    if not (row["sinr"] >= 0).all():
        yield "sinr is negative or NaN"
    if row["group_sent"][group_content < 0].any():
        yield "an unused group is sent"
    if not np.array_equal(row["outcome"] == Outcome.SERVED, row["served"]):
        yield "outcome disagrees with served"
    if not np.array_equal(row["outcome"] != Outcome.IDLE, asked) or row["request"].min() < -1:
        yield "outcome disagrees with request"


def _recompute_radio(row: Row, on_air: OnAir, network: Columns) -> Row:
    """Return the steps' SINRs, the clusters and the APs' powers that channels and weights give."""
    weights = on_air.streams["beamformer"]  # (streams, antennas)
    band = on_air.streams["band"]
    user = on_air.decodes["user"]
    stream = on_air.decodes["stream"]
    received_w = np.abs(row["channel"][user].conj() @ weights.T) ** 2  # (steps, streams)

    is_wanted = stream[:, None] == np.arange(len(weights))  # (steps, streams)
    is_same_or_earlier_step = np.tril(user[:, None] == user)  # (steps, steps)
    interferes = (band[stream, None] == band) & ~(is_same_or_earlier_step @ is_wanted)
    # Multiplying by a mask, unlike selecting with it, carries a NaN of any stream into the result.
    signal_w = (received_w * is_wanted).sum(axis=1)
    interference_w = (received_w * interferes).sum(axis=1)

    aps = np.arange(len(network["ap_node"]))
    antenna_of_ap = network["antenna_ap"][:, None] == aps  # (antennas, APs)
    return {
        "decodes/sinr": signal_w / (interference_w + network["band_noise_w"][band[stream]]),
        "streams/sent": (weights != 0) @ antenna_of_ap,
        "ap_sent_w": (np.abs(weights) ** 2).sum(axis=0) @ antenna_of_ap,
    }


def _recompute_service(row: Row, on_air: OnAir, network: Columns) -> Row:
    """Follow each user's steps up to its first failure, and return what it has received."""
    parts = on_air.parts
    streams_and_contents = zip(parts["stream"].tolist(), parts["content"].tolist(), strict=True)
    part_mbps = dict(zip(streams_and_contents, parts["rate_mbps"].tolist(), strict=True))
    least_sinr = on_air.streams["sinr_target"] * (1 - RELATIVE_TOLERANCE)

    user_count = len(row["request"])
    sinr = np.zeros(user_count)
    received_mbps = np.zeros(user_count)
    has_failed = np.zeros(user_count, dtype=bool)
    group_sent = np.zeros_like(row["group_sent"])
    decoded = []
    steps = (on_air.decodes["user"], on_air.decodes["stream"], row["decodes/sinr"])
    for user, stream, step_sinr in zip(*(column.tolist() for column in steps), strict=True):
        group = row["user_group"][user]
        own_mbps = part_mbps.get((stream, row["request"][user]), 0.0) if group >= 0 else 0.0
        if own_mbps > 0:
            group_sent[group] |= row["streams/sent"][stream]
        if not has_failed[user]:
            sinr[user] = step_sinr
            has_failed[user] = not step_sinr >= least_sinr[stream]
        if not has_failed[user]:
            received_mbps[user] += own_mbps
        decoded.append(not has_failed[user])

    whole_mbps = network["content_rate_mbps"][row["request"]]
    return {
        "sinr": sinr,
        "served": received_mbps >= whole_mbps * (1 - RELATIVE_TOLERANCE),
        "decodes/decoded": decoded,
        "group_sent": row["streams/sent"] if on_air.is_plain[0] else group_sent,
    }


def _recompute_totals(row: Row, on_air: OnAir, network: Columns, peer_price: float) -> Row:
    """Return the backhaul and the cost that the clusters and the APs' powers give.

    The result also has "node_backhaul_mbps" and its part "node_origin_mbps", both (nodes,), which
    the trace does not store.
    """
    parts = on_air.parts
    contents, first_part = np.unique(parts["content"], return_index=True)
    part_mbps = (contents[:, None] == parts["content"]) * parts["rate_mbps"]  # (contents, parts)
    sent_mbps = part_mbps @ row["streams/sent"][parts["stream"]]  # (contents, APs)

    # All arrays of this paragraph have one entry for each (content, AP) pair that was sent.
    content_index, aps = np.nonzero(sent_mbps)
    nodes = network["ap_node"][aps]
    cached = parts["cached"][first_part[content_index], nodes]
    from_peer = parts["from_peer"][first_part[content_index], nodes]
    whole_mbps = network["content_rate_mbps"][contents[content_index]]
    fetched_mbps = np.where(cached, 0.0, np.minimum(sent_mbps[content_index, aps], whole_mbps))

    priced_mbps = fetched_mbps @ np.where(from_peer, peer_price, 1)
    # Format version 1 does not store the APs' powers.
    power_w = row["ap_sent_w"].sum() if "ap_sent_w" in row else row["power_w"]
    consumed_w = power_w
    if "ap_sent_w" in row:
        ap_consumed_w = row["ap_sent_w"] / network["ap_amplifier_efficiency"]
        ap_consumed_w += np.where(row["streams/sent"].any(axis=0), network["ap_circuit_power_w"], 0)
        consumed_w = ap_consumed_w.sum()
    rho = network["rho"]
    node_count = len(row["node_state"])
    totals = {
        "backhaul_mbps": fetched_mbps.sum(),
        "peer_mbps": fetched_mbps[from_peer].sum(),
        "cost": priced_mbps if np.isinf(rho) else consumed_w + rho * priced_mbps,
        "consumed_w": consumed_w,
        "pairs_sent": len(aps),
        "pairs_cached": cached.sum(),
        "node_backhaul_mbps": np.bincount(nodes, fetched_mbps, minlength=node_count),
        "node_origin_mbps": np.bincount(nodes, fetched_mbps * ~from_peer, minlength=node_count),
    }
    if "ap_sent_w" in row:
        totals["power_w"] = power_w
    return totals


def _compare(stored: Row, recomputed: Row) -> Iterator[str]:
    """Name the first entry that differs, in each column that was both stored and recomputed."""
    for name in stored:
        if name not in recomputed:
            continue
        actual = np.ravel(stored[name]).astype(float)
        expected = np.ravel(recomputed[name]).astype(float)
        tolerance = _RELATIVE_ROUNDING * np.abs(expected) + _ABSOLUTE_ROUNDING
        agrees = (np.abs(actual - expected) <= tolerance) & np.isfinite(expected)
        if not agrees.all():
            index = np.flatnonzero(~agrees)[0]
            entry = f"{name}[{index}]" if actual.size > 1 else name
            yield f"{entry} is {actual[index]:.12g}, but recomputes to {expected[index]:.12g}"


def _check_limits(row: Row, network: Columns) -> Iterator[str]:
    """Check the limits on power and backhaul, and that only working nodes transmit."""
    ap_node = network["ap_node"]
    ap_power_w = row.get("ap_sent_w", np.zeros(len(ap_node)))
    for ap in _over_limit(ap_power_w, network["ap_power_w"]):
        yield f"AP {ap} is over its power limit"

    node_power_w = np.bincount(ap_node, weights=ap_power_w)
    for node in _over_limit(node_power_w, network["node_power_w"]):
        yield f"node {node} is over its power limit"

    online = row["node_state"] == NodeState.ONLINE
    # A node that has just been cut off from the origin may still borrow, until it hears of that.
    origin_limit_mbps = np.where(online, network["node_backhaul_mbps"], 0.0)
    overloaded = _over_limit(row["node_backhaul_mbps"], network["node_backhaul_mbps"])
    for node in sorted({*overloaded, *_over_limit(row["node_origin_mbps"], origin_limit_mbps)}):
        yield f"node {node} is over its backhaul limit"

    working = online | (row["node_state"] == NodeState.CACHE_ONLY)
    transmits = np.bincount(ap_node, weights=row["streams/sent"].any(axis=0)) > 0
    for node in np.flatnonzero(transmits & ~working).tolist():
        yield f"node {node} transmits, though it is out of service"


def _check_air_interface(sent: Bools, on_air: OnAir, network: Columns) -> Iterator[str]:
    """Check that the APs which `sent` a stream, (streams, APs), were allowed to."""
    sync = network["ap_sync"]
    out_of_sync = sync[:, None] != sync  # (APs, APs)
    may_use_band = network["band_ap"][on_air.streams["band"]]  # (streams, APs)
    has_no_mode = np.isinf(on_air.streams["sinr_target"])
    rules = {
        "is sent by APs that are not in sync": sent & (sent @ out_of_sync),
        "is sent by an AP that may not use its band": sent & ~may_use_band,
        "is sent at a rate that no mode carries": sent & has_no_mode[:, None],
    }
    for phrase, broken in rules.items():
        for stream in np.flatnonzero(broken.any(axis=1)).tolist():
            yield f"stream {stream} {phrase}"


def _over_limit(used: ArrayLike, limit: Floats) -> list[int]:
    """Return the indices at which a limit is exceeded by more than the tolerance."""
    return np.flatnonzero(np.asarray(used) > limit * (1 + RELATIVE_TOLERANCE)).tolist()
