"""The audit's laws of the stream tables: their rows are well formed, and agree with their slots.

Only a slot whose plan is not one stream for each group in band 0 has rows in the tables `streams`,
`parts` and `decodes`. These laws check the bookkeeping of such slots. What follows from their
weights is checked in `physics.py`, as for any other slot.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from simstn.analysis.audit.audited_run import AuditedRun, Rules, violations
from simstn.analysis.traces.streams import OnAir
from simstn.trace.reader import Row, read_columns


def stream_tables_are_well_formed(run: AuditedRun) -> Iterator[str]:
    """Check that the rows are in order, and name only slots, streams and so on that exist."""
    streams = _table(run, "streams", ["slot", "number", "band"])
    parts = _table(run, "parts", ["slot", "stream", "content", "rate_mbps"])
    decodes = _table(run, "decodes", ["slot", "user", "stream"])
    band_count, content_count = run.network["band_sinr_target"].shape

    rules = {
        **_rules_on_slots(run, streams),
        "it is not numbered in order": streams["number"] != streams.groupby("slot").cumcount(),
        "its band does not exist": ~streams["band"].between(0, band_count - 1),
    }
    yield from violations("streams row", rules)

    rules = {
        **_rules_on_slots(run, parts),
        "its stream does not exist": _lacks_stream(parts, streams),
        "its content does not exist": ~parts["content"].between(0, content_count - 1),
        "its rate is not above 0": ~parts["rate_mbps"].between(0, np.inf, inclusive="neither"),
        "its stream has that content twice": parts.duplicated(["slot", "stream", "content"]),
    }
    yield from violations("parts row", rules)

    rules = {
        **_rules_on_slots(run, decodes),
        "its stream does not exist": _lacks_stream(decodes, streams),
        "its user does not exist": ~decodes["user"].between(0, run.asked.shape[1] - 1),
        "its user is out of order": decodes.groupby("slot")["user"].diff() < 0,
        "its user decodes that stream twice": decodes.duplicated(),
    }
    yield from violations("decodes row", rules)


def _table(run: AuditedRun, name: str, columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(read_columns(run.trace, name, columns))


def _rules_on_slots(run: AuditedRun, table: pd.DataFrame) -> Rules:
    return {
        "it belongs to no slot of the run": ~table["slot"].between(0, len(run.trace) - 1),
        "its slot is out of order": table["slot"].diff() < 0,
    }


def _lacks_stream(table: pd.DataFrame, streams: pd.DataFrame) -> "pd.Series[bool]":
    """Say which rows name a stream that their slot does not have."""
    stream_count = table["slot"].map(streams["slot"].value_counts()).fillna(0)
    return (table["stream"] < 0) | (table["stream"] >= stream_count)


def streams_agree_with_their_slots(run: AuditedRun) -> Iterator[str]:
    """Check what a slot's own row and its rows in the stream tables both say."""
    if run.trace.row_count("streams") == 0:
        return
    for slot, row, on_air in run.slots_with_streams([], weights=True):
        if not on_air.is_plain[0]:
            for mismatch in _disagreements(row, on_air):
                yield f"slot {slot}: {mismatch}"


def _disagreements(row: Row, on_air: OnAir) -> Iterator[str]:
    """Yield the mismatches of one slot that is not plain."""
    is_used = row["group_content"] >= 0
    if "beamformer" in row:
        has_weights = np.nan_to_num(row["beamformer"]).any()
        if has_weights or not np.isnan(row["beamformer"][is_used]).all():
            yield "beamformer is not NaN, though the slot has rows in streams"

    # A node has each content from one source, whichever group or part names it.
    parts = on_air.parts
    content = np.concatenate([row["group_content"][is_used], parts["content"]])
    from_peer = np.concatenate([row["group_from_peer"][is_used], parts["from_peer"]])
    _, first_row, content_index = np.unique(content, return_index=True, return_inverse=True)
    if not np.array_equal(from_peer, from_peer[first_row][content_index]):
        yield "parts/from_peer and group_from_peer give a content different sources"
    if (parts["from_peer"] & parts["cached"]).any():
        yield "parts/from_peer is true of a content that is cached"
