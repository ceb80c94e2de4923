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
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from simstn.analysis.audit.audited_run import RELATIVE_TOLERANCE, AuditedRun
from simstn.analysis.traces.replay import CacheReplay
from simstn.support.arrays import Floats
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
    for slot, row in run.slot_rows():
        for mismatch in _check_slot(run, row):
            yield f"slot {slot}: {mismatch}"


def caches_hold_what_was_put_there_and_fits(run: AuditedRun) -> Iterator[str]:
    """Replay the table of cache changes, and compare it with what each slot took to be cached."""
    caches = CacheReplay(run.trace)
    for slot, row in run.slot_rows(["satellite_id", "group_content", "group_cached"]):
        for node, contents in enumerate(caches.at(slot, row["satellite_id"])):
            if _is_overfull(run, node, contents):
                yield f"slot {slot}: node {node} holds {len(contents)} contents, over its limit"
            cached = [content in contents for content in row["group_content"].tolist()]
            if cached != row["group_cached"][:, node].tolist():
                yield (
                    f"slot {slot}: group_cached of node {node} disagrees with the recorded cache "
                    "changes"
                )


def _is_overfull(run: AuditedRun, node: int, contents: set[int]) -> bool:
    """Say whether contents exceed a node's capacity, which is either a count or a size."""
    capacity_mbit = run.network["node_capacity_mbit"][node]
    if np.isnan(capacity_mbit):
        return len(contents) > run.network["node_capacity"][node]
    sizes_mbit = run.network["content_rate_mbps"][list(contents)] * run.time.slot_s
    return sizes_mbit.sum() > capacity_mbit * (1 + RELATIVE_TOLERANCE)


def _check_slot(run: AuditedRun, stored: Row) -> list[str]:
    """Return the mismatches of one row of the table of slots."""
    network = run.network
    inconsistencies = list(_check_consistency(stored, len(network["content_rate_mbps"])))
    if inconsistencies:
        return inconsistencies  # Nothing can be recomputed from such a row.

    # Each step uses the results of the one before. Without weights, the stored SINR, clusters and
    # powers must be trusted.
    recomputed = _recompute_radio(stored, network) if "beamformer" in stored else {}
    peer_price = run.scenario.backhaul.peer_price
    recomputed |= _recompute_totals(
        stored | recomputed, network, 1.0 if peer_price is None else peer_price
    )
    return [*_compare(stored, recomputed), *_check_limits(stored | recomputed, network)]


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


def _recompute_radio(row: Row, network: Columns) -> Row:
    """Return the SINRs, the clusters and the APs' powers that the channels and weights give."""
    weights = row["beamformer"]  # (groups, antennas)
    received_w = np.abs(row["channel"].conj() @ weights.T) ** 2  # (users, groups)
    is_own_group = row["user_group"][:, None] == np.arange(len(weights))
    # Multiplying by a mask, unlike selecting with it, carries a NaN of any group into the result.
    signal_w = (received_w * is_own_group).sum(axis=1)
    interference_w = (received_w * ~is_own_group).sum(axis=1)

    aps = np.arange(len(network["ap_node"]))
    antenna_of_ap = network["antenna_ap"][:, None] == aps  # (antennas, APs)
    return {
        "sinr": signal_w / (interference_w + network["noise_w"]),
        "group_sent": (weights != 0) @ antenna_of_ap,
        "ap_sent_w": (np.abs(weights) ** 2).sum(axis=0) @ antenna_of_ap,
    }


def _recompute_totals(row: Row, network: Columns, peer_price: float) -> Row:
    """Return the service, the backhaul and the cost that the SINRs and clusters give.

    The result also has "node_backhaul_mbps", (nodes,), which the trace does not store.
    """
    # An AP fetches a content once, however many groups it sends it to. So keep one group for each
    # (content, AP) pair. All arrays of this paragraph and the next have one entry for each pair.
    groups, aps = np.nonzero(row["group_sent"])
    pair_keys = row["group_content"][groups] * len(network["ap_node"]) + aps
    _, first_of_pair = np.unique(pair_keys, return_index=True)
    groups = groups[first_of_pair]
    nodes = network["ap_node"][aps[first_of_pair]]

    cached = row["group_cached"][groups, nodes]
    from_peer = row["group_from_peer"][groups, nodes]
    rate_mbps = network["content_rate_mbps"][row["group_content"][groups]]
    fetched_mbps = np.where(cached, 0.0, rate_mbps)

    priced_mbps = fetched_mbps @ np.where(from_peer, peer_price, 1)
    # Format version 1 does not store the APs' powers.
    power_w = row["ap_sent_w"].sum() if "ap_sent_w" in row else row["power_w"]
    consumed_w = power_w
    if "ap_sent_w" in row:
        ap_consumed_w = row["ap_sent_w"] / network["ap_amplifier_efficiency"]
        ap_consumed_w += np.where(row["group_sent"].any(axis=0), network["ap_circuit_power_w"], 0)
        consumed_w = ap_consumed_w.sum()
    rho = network["rho"]
    least_sinr = network["content_sinr_target"][row["request"]] * (1 - RELATIVE_TOLERANCE)
    totals = {
        "served": (row["user_group"] >= 0) & (row["sinr"] >= least_sinr),
        "backhaul_mbps": fetched_mbps.sum(),
        "peer_mbps": fetched_mbps[from_peer].sum(),
        "cost": priced_mbps if np.isinf(rho) else consumed_w + rho * priced_mbps,
        "consumed_w": consumed_w,
        "pairs_sent": len(groups),
        "pairs_cached": cached.sum(),
        "node_backhaul_mbps": np.bincount(nodes, fetched_mbps, minlength=len(row["node_state"])),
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
    backhaul_limit_mbps = np.where(online, network["node_backhaul_mbps"], 0.0)
    for node in _over_limit(row["node_backhaul_mbps"], backhaul_limit_mbps):
        yield f"node {node} is over its backhaul limit"

    working = online | (row["node_state"] == NodeState.CACHE_ONLY)
    transmits = np.bincount(ap_node, weights=row["group_sent"].any(axis=0)) > 0
    for node in np.flatnonzero(transmits & ~working).tolist():
        yield f"node {node} transmits, though it is out of service"


def _over_limit(used: ArrayLike, limit: Floats) -> list[int]:
    """Return the indices at which a limit is exceeded by more than the tolerance."""
    return np.flatnonzero(np.asarray(used) > limit * (1 + RELATIVE_TOLERANCE)).tolist()
