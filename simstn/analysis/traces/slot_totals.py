"""One number for each slot: its cost, its service, what the caches saved and what the fills took.

`slot_totals` computes these columns from the stored datasets. `Trace.slots` shows them, and
`means_over` averages them: for the summary over the slots after the warm-up, and for a study over
the slots that all of its schemes served in full.
"""

import math
import weakref
from typing import NamedTuple

import numpy as np

from simstn.analysis.traces.playback import stalls
from simstn.analysis.traces.readiness import Readiness
from simstn.analysis.traces.spectrum import band_widths_mhz
from simstn.analysis.traces.streams import OnAir, StreamReader
from simstn.support.arrays import Bools, Floats, Ints
from simstn.trace.reader import TEXT_BLOCK_ROWS, Columns, TraceFile, read_blocks
from simstn.world import names

# The columns of `slots/` that are totals already.
_STORED_TOTALS = [
    "time_s",
    "cost",
    "power_w",
    "consumed_w",
    "backhaul_mbps",
    "peer_mbps",
    "pairs_sent",
    "pairs_cached",
]
# A block of slots has about this many array cells, so that it takes some tens of MB at most.
_BLOCK_CELLS = 2**20
# A user takes one cell for each AP, and about this many for its other columns.
_OTHER_CELLS_PER_USER = 8
# A fill is spread over at least this part of a slot, so that one without a duration counts too.
_SHORTEST_FILL_SLOTS = 1e-6

# An HTML report asks for the totals of one trace many times. They cannot go out of date, even if
# the run goes on, because a `TraceFile` only reads the rows that were there when it was opened.
_totals_of_trace: weakref.WeakKeyDictionary[TraceFile, Columns] = weakref.WeakKeyDictionary()


def slot_totals(trace: TraceFile) -> Columns:
    """Return read-only arrays of the shape (slots,). `Trace.slots` says what each one means.

    They are computed once, and kept for as long as the trace's object lives.
    """
    if trace not in _totals_of_trace:
        totals = _compute_totals(trace)
        for column in totals.values():
            column.flags.writeable = False
        _totals_of_trace[trace] = totals
    return dict(_totals_of_trace[trace])


def means_over(columns: Columns, slots: slice | Ints) -> dict[str, float | None]:
    """Average the columns of `slot_totals` over some slots, with None for a mean of nothing.

    A share is a ratio of two sums, not a mean of each slot's share, so a busy slot weighs more.
    """
    chosen = {name: column[slots] for name, column in columns.items()}
    sums = {name: column.sum() for name, column in chosen.items()}
    slot_count = len(chosen["cost"])
    # These two are NaN in a slot in which nobody asked, or nobody was served.
    min_rate_mbps = chosen["min_rate_mbps"]
    total_ready_s = chosen["ready_s"] * chosen["served"]
    return {
        "cost": ratio(sums["cost"], slot_count),
        "cost_with_fills": ratio(sums["cost_with_fills"], slot_count),
        "power_w": ratio(sums["power_w"], slot_count),
        "consumed_w": ratio(sums["consumed_w"], slot_count),
        "backhaul_mbps": ratio(sums["backhaul_mbps"], slot_count),
        "fill_mbps": ratio(sums["fill_mbps"], slot_count),
        "served_from_cache_share": ratio(sums["served_from_cache"], sums["served"]),
        "cache_hit_share": ratio(sums["pairs_cached"], sums["pairs_sent"]),
        "origin_mbps": ratio(sums["origin_mbps"], slot_count),
        "peer_mbps": ratio(sums["peer_mbps"], slot_count),
        "peer_fill_mbps": ratio(sums["peer_fill_mbps"], slot_count),
        "stall_share": ratio(sums["stalls"], sums["stalls"] + sums["served"]),
        "sum_rate_mbps": ratio(sums["sum_rate_mbps"], slot_count),
        "min_rate_mbps": ratio(np.nansum(min_rate_mbps), np.isfinite(min_rate_mbps).sum()),
        "mbit_per_joule": ratio(sums["delivered_mbps"], sums["consumed_w"]),
        "delivered_mbps": ratio(sums["delivered_mbps"], slot_count),
        "ready_s": ratio(np.nansum(total_ready_s), sums["served"]),
    }


def ratio(total: float, count: float) -> float | None:
    """Return total / count as a Python float, or None if the count is 0."""
    return float(total / count) if count else None


def divide_or_nan(totals: Floats | Ints, counts: Ints) -> Floats:
    """Return totals / counts for each element, with NaN and no warning where the count is 0."""
    return totals / np.where(counts, counts, np.nan)


def delivered_mbps(content_rate_mbps: Floats, request: Ints, served: Bools) -> Floats:
    """Return (slots, users) the rate of each user's content if the user was served, and else 0."""
    return np.where(served, content_rate_mbps[request], 0.0)


def capacity_mbps(on_air: OnAir, band_width_mhz: Floats) -> Floats:
    """Return (slots, users) the Shannon capacity that each user had for its own content.

    It is a sum over the streams that the user tried, up to and including the first that failed::

        capacity = sum of (own rate / the stream's rate) * B * log2(1 + SINR)

    B is the width of the stream's band, and the own rate is that of the user's content in it. So a
    stream for others adds nothing, and a common stream is shared out. Cutting a signal into layers
    adds nothing either, because their capacities add up to that of the whole signal.
    """
    stream = on_air.step_stream
    is_counted = on_air.step_tried & (on_air.step_own_mbps > 0)
    own_share = np.zeros(len(stream))
    np.divide(on_air.step_own_mbps, on_air.stream_mbps[stream], out=own_share, where=is_counted)
    width_mhz = band_width_mhz[on_air.streams["band"][stream]]
    step_capacity_mbps = width_mhz * np.log1p(on_air.decodes["sinr"]) / math.log(2)
    return on_air.sum_by_user(own_share * step_capacity_mbps)


def _compute_totals(trace: TraceFile) -> Columns:
    """Add the totals that come from requests and messages to those from the table of slots."""
    totals = _totals_from_slots(trace)
    fills = _fill_rates(trace)
    peer_price = trace.scenario.backhaul.peer_price or 0.0
    priced_fill_mbps = fills.origin_mbps + peer_price * fills.peer_mbps
    rho = float(trace.read("network/rho"))
    # If rho is infinite, the cost is the backhaul itself.
    fill_cost = priced_fill_mbps if math.isinf(rho) else rho * priced_fill_mbps

    totals["stalls"] = stalls(trace)
    totals["fill_mbps"] = fills.origin_mbps + fills.peer_mbps
    totals["peer_fill_mbps"] = fills.peer_mbps
    totals["cost_with_fills"] = totals["cost"] + fill_cost
    return totals


def _totals_from_slots(trace: TraceFile) -> Columns:
    """Read the table of slots a block at a time, and add up the users of each slot."""
    ap_node = trace.read("network/ap_node")
    content_rate_mbps = trace.read("network/content_rate_mbps")
    band_width_mhz = band_widths_mhz(trace)
    readiness = Readiness(trace)

    def totals_of(block: Columns, on_air: OnAir) -> Columns:
        """Return the totals of the slots in one block. Axis 1 of the details counts the users."""
        asked = block["request"] >= 0
        served = block["served"]
        served_count = served.sum(axis=1)
        user_capacity_mbps = np.where(asked, capacity_mbps(on_air, band_width_mhz), np.nan)
        user_delivered_mbps = delivered_mbps(content_rate_mbps, block["request"], served)
        user_ready_s = np.where(served, readiness.ready_s(on_air), 0.0)
        return {
            **{name: block[name] for name in _STORED_TOTALS},
            "requests": asked.sum(axis=1),
            "served": served_count,
            "served_from_cache": (served & ~_took_backhaul(on_air, ap_node)).sum(axis=1),
            # Rounding could make the difference slightly negative.
            "origin_mbps": np.maximum(block["backhaul_mbps"] - block["peer_mbps"], 0),
            "sum_rate_mbps": np.nansum(user_capacity_mbps, axis=1),
            # Unlike `np.nanmin`, this gives no warning for a slot in which nobody asked.
            "min_rate_mbps": np.fmin.reduce(user_capacity_mbps, axis=1),
            "delivered_mbps": user_delivered_mbps.sum(axis=1),
            "ready_s": divide_or_nan(user_ready_s.sum(axis=1), served_count),
        }

    user_count = trace.read("slots/request", slice(0)).shape[1]
    cells_per_slot = user_count * (len(ap_node) + _OTHER_CELLS_PER_USER)
    block_size = max(_BLOCK_CELLS // cells_per_slot, 1)
    blocks = StreamReader(trace).blocks(_STORED_TOTALS, size=block_size)
    parts = [totals_of(block, on_air) for block, on_air in blocks]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _took_backhaul(on_air: OnAir, ap_node: Ints) -> Bools:
    """Return (slots, users) whether an AP had to fetch any part of its content that a user got."""
    sent = on_air.streams["sent"][on_air.part_stream]  # (parts, APs)
    is_fetched = (sent & ~on_air.parts["cached"][:, ap_node]).any(axis=1)
    step_is_fetched = np.append(is_fetched, False)[on_air.step_part]  # The row -1 gives the False.
    return on_air.sum_by_user(step_is_fetched & on_air.decodes["decoded"]) > 0


class _FillRates(NamedTuple):
    """The mean rate of the cache fills in each slot, (slots,), by where they came from."""

    origin_mbps: Floats
    peer_mbps: Floats


def _fill_rates(trace: TraceFile) -> _FillRates:
    """Spread each fill evenly over the time from its sending to its arrival.

    A cancelled fill has no time of arrival, so what was sent of it counts in the slot in which it
    began. A lost fill does not count, just as a lost stream is not in the cost.
    """
    slot_s = trace.scenario.time.slot_s
    origin_mbit = np.zeros(len(trace))
    peer_mbit = np.zeros(len(trace))
    columns = ["source", "kind", "outcome", "size_bytes", "sent_s", "arrived_s"]
    for block in read_blocks(trace, "messages", columns, TEXT_BLOCK_ROWS):
        is_fill = np.isin(block["kind"], [b"fill", b"handover_fill"])
        counted = is_fill & np.isin(block["outcome"], [b"arrived", b"cancelled"])
        sizes_mbit = 8 * block["size_bytes"][counted] / 1e6
        from_origin = block["source"][counted] == names.ORIGIN.encode()
        # These times are in slots. `np.fmax` ignores the NaN of a cancelled fill.
        begins = block["sent_s"][counted] / slot_s
        ends = np.fmax(block["arrived_s"][counted] / slot_s, begins + _SHORTEST_FILL_SLOTS)
        for fill, size_mbit in enumerate(sizes_mbit):
            slot_mbit = origin_mbit if from_origin[fill] else peer_mbit
            _spread_over_slots(slot_mbit, size_mbit, begins[fill], ends[fill])
    return _FillRates(origin_mbit / slot_s, peer_mbit / slot_s)


def _spread_over_slots(slot_mbit: Floats, size_mbit: float, begin: float, end: float) -> None:
    """Add to each slot its part of a transfer that lasts from `begin` to `end`, both in slots."""
    slots = np.arange(max(math.floor(begin), 0), math.ceil(min(end, len(slot_mbit))))
    overlap = np.minimum(slots + 1, end) - np.maximum(slots, begin)
    slot_mbit[slots] += size_mbit * (overlap / (end - begin))
