"""The summary of a run: the dict that `Trace.summary` returns.

`summarise` has one line for each figure. A figure comes from one of two places:

- A mean over slots comes from `slot_totals.means_over`. A study can then also take that mean over
  the slots that all of its schemes served in full.
- Any other figure has a function in this module. `_abandoned_share` is a short one to copy.

CONTRIBUTING.md lists the steps for adding one.
"""

from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

from simstn.analysis.traces.slot_totals import means_over, ratio, slot_totals
from simstn.support.arrays import Floats, Ints
from simstn.trace.reader import TEXT_BLOCK_ROWS, TraceFile, read_blocks, read_columns, warmup_slots
from simstn.trace.schema import NodeState
from simstn.world import names

LOG_PREFIX = "log_"
"""What the summary puts before the name of a value that a policy logged."""


def summarise(trace: TraceFile) -> dict[str, Any]:
    """Return the figures of a run after its warm-up. `Trace.summary` says what each one means.

    The values must suit JSON: plain Python numbers, and None in place of NaN. They must also be the
    same whenever the run is repeated, which is why `wall_times` is not among them.
    """
    warmup = warmup_slots(trace)
    means = means_over(slot_totals(trace), slice(warmup, None))
    requests = _request_totals(trace, warmup)
    messages = _message_totals(trace, warmup)
    return {
        "slots": len(trace),
        "cost": means["cost"],
        "power_w": means["power_w"],
        "backhaul_mbps": means["backhaul_mbps"],
        "served_share": _served_share(trace, warmup, requests),
        "cache_hit_share": means["cache_hit_share"],
        "latency_s": _mean(requests.latencies_s),
        "fill_mbps": means["fill_mbps"],
        "handovers": _handover_count(trace, warmup),
        "handover_fill_mbit": messages.handover_fill_mbit,
        "requests": requests.by_outcome.total(),
        "pending": requests.by_outcome["pending"],
        "unserved": dict(requests.by_reason.most_common()),
        "satellite_slots": _satellite_slots(trace, warmup),
        "messages_lost": messages.lost,
        "warmup_slots": warmup,
        "status": trace.attributes["status"],
        "trace": None if trace.path is None else str(trace.path),
        "cost_with_fills": means["cost_with_fills"],
        "served_from_cache_share": means["served_from_cache_share"],
        "origin_mbps": means["origin_mbps"],
        "peer_mbps": means["peer_mbps"],
        "peer_fill_mbps": means["peer_fill_mbps"],
        "stall_share": means["stall_share"],
        "sum_rate_mbps": means["sum_rate_mbps"],
        "min_rate_mbps": means["min_rate_mbps"],
        "mbit_per_joule": means["mbit_per_joule"],
        "startup_s": _startup_s(trace, warmup, requests),
        "latency_p95_s": _percentile(requests.latencies_s, 95),
        "delivered_mbps": means["delivered_mbps"],
        "ready_s": means["ready_s"],
        "abandoned_share": _abandoned_share(trace, warmup),
        "consumed_w": means["consumed_w"],
        # Add a new figure here, so that the older columns of a study's results.csv stay in place.
        **logged_means(trace, range(warmup, len(trace))),
    }


def logged_means(trace: TraceFile, slots: range | Ints) -> dict[str, float | None]:
    """Return the mean over some slots of each value that was logged, as `log_<name>`.

    A name that was logged only in other slots has the mean None.
    """
    sums: dict[bytes, float] = defaultdict(float)
    counts: Counter[bytes] = Counter()
    for block in read_blocks(trace, "logs", ["slot", "name", "value"]):
        counted = np.isin(block["slot"], slots)
        for name in set(block["name"].tolist()):
            values = block["value"][counted & (block["name"] == name)]
            sums[name] += values.sum()
            counts[name] += len(values)
    return {
        LOG_PREFIX + name.decode(errors="replace"): ratio(sums[name], counts[name])
        for name in sorted(sums)
    }


def wall_times(trace: TraceFile) -> dict[str, float | None]:
    """Return each policy's mean wall-clock time for one call after the warm-up, in s."""
    timings = read_columns(trace, "timings", ["slot", "policy", "wall_s"])
    counted = timings["slot"] >= warmup_slots(trace)
    return {
        "delivery_wall_s": _mean(timings["wall_s"][counted & (timings["policy"] == b"delivery")]),
        "cache_wall_s": _mean(timings["wall_s"][counted & (timings["policy"] == b"cache")]),
    }


class _RequestTotals(NamedTuple):
    """What became of the requests that arrived after the warm-up.

    Attributes:
        by_outcome: How many were "served", "unserved" and "pending".
        by_reason: How many of the unserved ones had each reason.
        latencies_s: (served requests,) the latency of each.
    """

    by_outcome: Counter[str]
    by_reason: Counter[str]
    latencies_s: Floats


def _request_totals(trace: TraceFile, warmup: int) -> _RequestTotals:
    """Read the table of requests once, for all figures that come from it."""
    by_outcome: Counter[str] = Counter()
    by_reason: Counter[str] = Counter()
    latencies_s = []
    columns = ["slot", "outcome", "reason", "latency_s"]
    for block in read_blocks(trace, "requests", columns, TEXT_BLOCK_ROWS):
        # An unfinished trace can hold requests of a slot that began but was not recorded.
        counted = (block["slot"] >= warmup) & (block["slot"] < len(trace))
        by_outcome.update(map(bytes.decode, block["outcome"][counted]))
        by_reason.update(map(bytes.decode, block["reason"][counted & (block["reason"] != b"")]))
        latencies_s.append(block["latency_s"][counted & (block["outcome"] == b"served")])
    return _RequestTotals(by_outcome, by_reason, np.concatenate(latencies_s))


class _MessageTotals(NamedTuple):
    """What the table of messages says about the time after the warm-up.

    Attributes:
        lost: How many messages were lost, met an outage or had no route.
        handover_fill_mbit: The size of the fills that arrived for the handovers of that time.
    """

    lost: int
    handover_fill_mbit: float


def _message_totals(trace: TraceFile, warmup: int) -> _MessageTotals:
    """Read the table of messages once, for all figures that come from it."""
    handover_slots = _handover_slots(trace)
    lost = 0
    handover_bytes = 0.0
    columns = ["slot", "kind", "destination", "outcome", "size_bytes"]
    for block in read_blocks(trace, "messages", columns, TEXT_BLOCK_ROWS):
        failed = np.isin(block["outcome"], [b"lost", b"outage", b"no_route"])
        lost += int((failed & (block["slot"] >= warmup)).sum())

        # A satellite can be filled before it takes over. Such a fill counts if its handover does,
        # even if the fill itself was sent during the warm-up.
        for_handover = (block["outcome"] == b"arrived") & (block["kind"] == b"handover_fill")
        for row in np.flatnonzero(for_handover):
            of_satellite = handover_slots[block["destination"][row]]
            coming = [slot for slot in of_satellite if slot >= block["slot"][row]]
            if coming and coming[0] >= warmup:
                handover_bytes += block["size_bytes"][row]
    return _MessageTotals(lost, handover_fill_mbit=float(handover_bytes) * 8 / 1e6)


def _handover_slots(trace: TraceFile) -> dict[bytes, list[int]]:
    """Return the slots in which each satellite took over, in order, by the satellite's name."""
    handovers = read_columns(trace, "handovers", ["slot", "to_id"])
    slots = defaultdict(list)
    for slot, satellite_id in zip(handovers["slot"], handovers["to_id"], strict=True):
        slots[names.satellite(satellite_id).encode()].append(slot)
    return slots


def _handover_count(trace: TraceFile, warmup: int) -> int:
    return int((trace.read("handovers/slot") >= warmup).sum())


def _served_share(trace: TraceFile, warmup: int, requests: _RequestTotals) -> float | None:
    """Return the share of the requests that was served or, with videos, of the slots wanted.

    With videos, counting requests would hide the viewers who are refused. Such a viewer makes one
    request and waits for it, while a viewer who is served makes a new request in every slot.
    """
    if not trace.scenario.content.has_videos():
        return ratio(requests.by_outcome["served"], requests.by_outcome.total())
    totals = slot_totals(trace)
    return ratio(totals["served"][warmup:].sum(), totals["requests"][warmup:].sum())


def _startup_s(trace: TraceFile, warmup: int, requests: _RequestTotals) -> float | None:
    """Return the mean time from a request for an item until its transmission starts."""
    if trace.scenario.content.has_videos():
        sessions = read_columns(trace, "sessions", ["slot", "startup_s"])
        started = (sessions["slot"] >= warmup) & np.isfinite(sessions["startup_s"])
        return _mean(sessions["startup_s"][started])
    # A file is like a video of one segment. Its transmission starts one slot before it ends.
    latency_s = _mean(requests.latencies_s)
    return None if latency_s is None else latency_s - trace.scenario.time.slot_s


def _abandoned_share(trace: TraceFile, warmup: int) -> float | None:
    """Return, of the video sessions that have ended, the share that was given up."""
    sessions = read_columns(trace, "sessions", ["slot", "outcome"])
    ended = (sessions["slot"] >= warmup) & (sessions["outcome"] != b"pending")
    abandoned = ended & (sessions["outcome"] == b"abandoned")
    return ratio(abandoned.sum(), ended.sum())


def _satellite_slots(trace: TraceFile, warmup: int) -> dict[str, int]:
    """Return how many slots the serving nodes spent in each state that occurred, added up."""
    satellite_count = trace.scenario.satellite.count
    counts: Counter[int] = Counter()
    for block in read_blocks(trace, "slots", ["node_state"]):
        states = block["node_state"][block["row"] >= warmup, :satellite_count]
        counts.update(states.ravel().tolist())
    return {state.name.lower(): counts[state] for state in NodeState if counts[state]}


def _mean(values: Floats) -> float | None:
    return ratio(values.sum(), len(values))


def _percentile(values: Floats, percent: float) -> float | None:
    return float(np.percentile(values, percent)) if len(values) else None
