"""Recompute every slot of a trace from its stored arrays."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstn.errors import InputError
from simstn.trace import schema
from simstn.trace.reader import Trace
from simstn.trace.replay import CacheReplay, fixed_arrays, limits_in
from simstn.trace.tables import blocks
from simstn.world.scoring import TOLERANCE, score
from simstn.world.slot import SlotProblem

_SHOWN = 20


@dataclass(frozen=True)
class Audit:
    """The result of an audit: the first mismatches, how many there are, and what was unchecked."""

    slots: int
    mismatches: list[str]
    mismatch_count: int
    unchecked: list[str]

    @property
    def passed(self) -> bool:
        return not self.mismatch_count


def audit(trace: Trace) -> Audit:
    """Score each slot again, and check its limits, groups, caches and requests."""
    shown, count = [], 0
    for mismatch in (*_check_requests(trace), *_check_slots(trace)):
        count += 1
        shown += [mismatch] if count <= _SHOWN else []
    missing = not all(path in trace for path in schema.LARGE)
    unchecked = ["SINR, power and the power limits, as the trace has no channels and weights"]
    return Audit(len(trace), shown, count, unchecked if missing else [])


def _check_slots(trace: Trace) -> Iterator[str]:
    fixed, caches = fixed_arrays(trace), CacheReplay(trace)
    capacity = trace.read("network/node_capacity")
    names = [name for name in schema.columns(schema.SlotRow) if f"slots/{name}" in trace]
    slot_bytes = sum(
        array.nbytes for array in trace._read_many([f"slots/{n}" for n in names], slice(1)).values()
    )
    for block in blocks(trace, "slots", names, max(2**23 // max(slot_bytes, 1), 1)):
        for place, slot in enumerate(block["row"]):
            row = {name: block[name][place] for name in names}
            held = caches.at(slot, row["satellite_id"])
            try:
                faults = [*_check_score(row, fixed), *_check_groups(row, held, capacity)]
            except InputError as error:
                faults = [str(error)]
            yield from (f"slot {slot}: {fault}" for fault in faults)


def _check_score(row: dict[str, Any], fixed: dict[str, Any]) -> Iterator[str]:
    whole = "channel" in row and "beamformer" in row
    # Without the weights, a speck of power for each AP that sent still gives the backhaul.
    weights = row["beamformer"] if whole else 1e-20j * row["group_sent"][:, fixed["antenna_ap"]]
    if not np.isfinite(weights).all():
        raise InputError("beamformer holds NaN or infinity")
    used = (row["group_content"] >= 0) & (row["group_content"] < len(fixed["rate_mbps"]))
    cached = np.zeros((len(fixed["rate_mbps"]), len(row["node_state"])), dtype=bool)
    cached[row["group_content"][used]] = row["group_cached"][used]
    problem = SlotProblem(
        channel=row["channel"] if whole else np.zeros_like(weights),
        user_group=row["user_group"],
        group_content=row["group_content"],
        cached=cached,
        **fixed | limits_in(fixed, row["node_state"]),
    )
    with np.errstate(all="ignore"):
        found = score(problem, weights)
    expected = vars(found) | {"group_sent": found.clusters}
    if not whole:
        target = problem.sinr_target[row["request"].clip(0, len(problem.sinr_target) - 1)]
        expected |= {name: row[name] for name in ("sinr", "power_w")}
        expected["served"] = row["sinr"] >= target * (1 - TOLERANCE)
        expected["cost"] = found.cost + (row["power_w"] if np.isfinite(problem.rho) else 0)
    for name in (name for name in row if name in expected):
        stored, again = np.ravel(row[name]).astype(float), np.ravel(expected[name])
        again = np.where(np.isfinite(again), again, np.nan)
        for index in np.flatnonzero(~(np.abs(stored - again) <= 1e-9 * np.abs(again) + 1e-18))[:1]:
            where = f"[{index}]" if stored.size > 1 else ""
            yield f"{name}{where} is {stored[index]:.12g}, but recomputes to {again[index]:.12g}"
    yield from found.violations
    if weights[~used].any():
        yield "an unused group has weights"


def _check_groups(row: dict[str, Any], held: list[set[int]], capacity: Any) -> Iterator[str]:
    grouped = row["user_group"] >= 0
    if (row["group_content"][row["user_group"][grouped]] != row["request"][grouped]).any():
        yield "a user's group carries another content than it asked for"
    idle, served = (
        row["outcome"] == label for label in (schema.Outcome.IDLE, schema.Outcome.SERVED)
    )
    if (served != row["served"]).any() or (idle != (row["request"] < 0)).any():
        yield "outcome disagrees with request or served"
    for node, contents in enumerate(held):
        if len(contents) > capacity[node]:
            yield f"node {node} holds {len(contents)} contents, over its limit of {capacity[node]}"
        if [c in contents for c in row["group_content"].tolist()] != row["group_cached"][
            :, node
        ].tolist():
            yield f"group_cached of node {node} disagrees with the recorded cache changes"


def _check_requests(trace: Trace) -> Iterator[str]:
    """Check that each user's served slots and served requests are as many."""
    in_slots = sum(
        block["served"].sum(axis=0) for block in blocks(trace, "slots", ["served"], 2000)
    )
    in_requests: Counter[int] = Counter()
    for block in blocks(trace, "requests", ["user", "outcome"]):
        in_requests.update(block["user"][block["outcome"] == b"served"].tolist())
    for user, count in enumerate(np.ravel(in_slots)):
        if count != in_requests[user]:
            yield f"user {user} is served in {count} slots, but in {in_requests[user]} requests"
