"""The headline figures of a trace, computed in bounded memory."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from simstn.trace.reader import Trace
from simstn.trace.schema import NodeState
from simstn.trace.tables import blocks, warmup_slots
from simstn.world import names

_MEANS = ["cost", "power_w", "backhaul_mbps"]


def summarise(trace: Trace) -> dict[str, Any]:
    """Return plain numbers, with None for a mean of nothing."""
    warmup = warmup_slots(trace)
    counted = len(trace) - warmup
    totals, states = _slot_totals(trace, warmup)
    outcomes, reasons, latency_s = _request_totals(trace, warmup)
    fill_mbit, handover_mbit, undelivered = _message_totals(trace, warmup)
    return {
        "slots": len(trace),
        **{name: _ratio(totals[name], counted) for name in _MEANS},
        "served_share": _ratio(outcomes["served"], outcomes.total()),
        "cache_hit_share": _ratio(totals["pairs_cached"], totals["pairs_sent"]),
        "latency_s": _ratio(latency_s, outcomes["served"]),
        "fill_mbps": _ratio(fill_mbit, counted * trace.scenario.time.slot_s),
        "handovers": int((trace.read("handovers/slot") >= warmup).sum()),
        "handover_fill_mbit": handover_mbit,
        "requests": outcomes.total(),
        "pending": outcomes["pending"],
        "unserved": dict(reasons.most_common()),
        "satellite_slots": dict(states),
        "messages_lost": undelivered,
        "warmup_slots": warmup,
        "status": trace.attributes["status"],
        "trace": None if trace.path is None else str(trace.path),
    }


def _ratio(total: float, count: float) -> float | None:
    return float(total / count) if count else None


def _slot_totals(trace: Trace, warmup: int) -> tuple[dict[str, float], Counter[str]]:
    totals = dict.fromkeys([*_MEANS, "pairs_sent", "pairs_cached"], 0.0)
    states: Counter[str] = Counter()
    for block in blocks(trace, "slots", [*totals, "node_state"]):
        counted = block["row"] >= warmup
        for name in totals:
            totals[name] += block[name][counted].sum()
        seats = block["node_state"][counted, : trace.scenario.satellite.count]
        states += {state.name.lower(): int((seats == state).sum()) for state in NodeState}  # type: ignore[arg-type]
    return totals, states


def _request_totals(trace: Trace, warmup: int) -> tuple[Counter[str], Counter[str], float]:
    outcomes: Counter[str] = Counter()
    reasons: Counter[str] = Counter()
    latency_s = 0.0
    for block in blocks(trace, "requests", ["slot", "outcome", "reason", "latency_s"], 8192):
        counted = (block["slot"] >= warmup) & (block["slot"] < len(trace))
        outcomes.update(map(bytes.decode, block["outcome"][counted]))
        reasons.update(map(bytes.decode, block["reason"][counted & (block["reason"] != b"")]))
        latency_s += np.nansum(block["latency_s"][counted])
    return outcomes, reasons, latency_s


def _message_totals(trace: Trace, warmup: int) -> tuple[float, float, int]:
    """Return the Mbit of all fills, of those for the handovers counted, and the messages lost."""
    handovers = defaultdict(list)
    for slot, number in zip(
        trace.read("handovers/slot"), trace.read("handovers/to_id"), strict=True
    ):
        handovers[names.satellite(number).encode()].append(slot)
    fill_bytes, handover_bytes, lost = 0.0, 0.0, 0
    for block in blocks(
        trace, "messages", ["slot", "kind", "destination", "outcome", "size_bytes"], 8192
    ):
        counted, arrived = block["slot"] >= warmup, block["outcome"] == b"arrived"
        for_handover = arrived & (block["kind"] == b"handover_fill")
        filled = for_handover | arrived & (block["kind"] == b"fill")
        fill_bytes += block["size_bytes"][filled & counted].sum()
        lost += int((counted & ~arrived & (block["outcome"] != b"in_flight")).sum())
        # A prefetch counts with its handover, wherever the warm-up or the run ends.
        for row in np.flatnonzero(for_handover):
            later = (
                slot for slot in handovers[block["destination"][row]] if slot >= block["slot"][row]
            )
            handover_bytes += block["size_bytes"][row] * (next(later, -1) >= warmup)
    return float(fill_bytes) * 8 / 1e6, float(handover_bytes) * 8 / 1e6, lost
