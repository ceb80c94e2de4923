"""Read the streams of any slot in one form, whatever form the trace stores them in.

A trace has rows in its tables `streams`, `parts` and `decodes` only for some slots. In a *plain*
slot, whose plan is one stream for each group in band 0, the table of slots says the same. Older
traces have only plain slots. `StreamReader` makes up the rows of the plain slots, so that the rest
of `simstn.analysis` need not tell the two kinds apart.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simstn.support.arrays import Bools, Floats, Ints
from simstn.trace import schema
from simstn.trace.reader import Columns, Row, TraceFile, read_columns

STREAM_TABLES = ("streams", "parts", "decodes")

# The columns of the table of slots from which the rows of a plain slot are made.
_SLOT_COLUMNS = [
    "request",
    "served",
    "sinr",
    "user_group",
    "group_content",
    "group_sent",
    "group_cached",
    "group_from_peer",
]
_BLOCK_BYTES = 2**21  # The table of slots is read in blocks of about this size.


@dataclass(frozen=True, eq=False)
class OnAir:
    """What was on the air in one slot, or in a block of slots.

    The three tables have the columns that `simstn.trace.schema` gives them, and are in the order of
    the slots. A row of `decodes` is called a *step*. In a plain slot, stream g is that of group g.
    The stream of an unused group carries nothing, and nobody sends or decodes it.

    Attributes:
        streams: The table of streams. It has "beamformer" only if the weights were read.
        parts: The table of the contents that they carry.
        decodes: The table of the users' steps.
        slots: (slots,) the numbers of the slots, in rising order.
        is_plain: (slots,) whether the slot is plain.
        user_content: (slots, users) the content of each user's group, or -1 if it has none. That
            is what the user asked for, if the plan knew of its request.
    """

    streams: Columns
    parts: Columns
    decodes: Columns
    slots: Ints
    is_plain: Bools
    user_content: Ints

    def of_slot(self, index: int) -> "OnAir":
        """Return only the slot `slots[index]`. The number of a stream is then also its row."""
        slot = self.slots[index]
        tables = []
        for table in (self.streams, self.parts, self.decodes):
            first, end = table["slot"].searchsorted([slot, slot + 1])
            tables.append({name: column[first:end] for name, column in table.items()})
        streams, parts, decodes = tables
        one = slice(index, index + 1)
        return OnAir(
            streams, parts, decodes, self.slots[one], self.is_plain[one], self.user_content[one]
        )

    @cached_property
    def part_stream(self) -> Ints:
        """(parts,) the row in `streams` of the stream that carries each part."""
        return self._stream_rows(self.parts)

    @cached_property
    def step_stream(self) -> Ints:
        """(steps,) the row in `streams` of the stream that each step decodes."""
        return self._stream_rows(self.decodes)

    @cached_property
    def step_user(self) -> tuple[Ints, Ints]:
        """The place of each step's user in an array (slots, users), as a pair of indices."""
        return self.slots.searchsorted(self.decodes["slot"]), self.decodes["user"]

    @cached_property
    def step_number(self) -> Ints:
        """(steps,) how many steps of the same user come before each step."""
        user_key = self._user_key()
        return np.arange(len(user_key)) - user_key.searchsorted(user_key)

    @cached_property
    def step_tried(self) -> Bools:
        """(steps,) whether the user got as far as this step. It stops at its first failure."""
        return (self.step_number == 0) | np.roll(self.decodes["decoded"], 1)

    @cached_property
    def step_part(self) -> Ints:
        """(steps,) the row in `parts` of the user's own content in the step's stream, or -1."""
        content = self.user_content[self.step_user]
        # A stream and a content are packed into one key, which NumPy can look up in a sorted array.
        key_base = 1 + max(content.max(initial=0), self.parts["content"].max(initial=0))
        part_keys = self.part_stream * key_base + self.parts["content"]
        step_keys = self.step_stream * key_base + content
        if len(part_keys) == 0:
            return np.full(len(step_keys), -1)
        order = part_keys.argsort(kind="stable")
        part = order[part_keys[order].searchsorted(step_keys).clip(max=len(order) - 1)]
        return np.where((part_keys[part] == step_keys) & (content >= 0), part, -1)

    @cached_property
    def step_own_mbps(self) -> Floats:
        """(steps,) the rate at which the step's stream carries the user's own content."""
        return np.append(self.parts["rate_mbps"], 0.0)[self.step_part]  # The row -1 gives the 0.

    @cached_property
    def step_delivers(self) -> Bools:
        """(steps,) whether the step succeeded, and gave the user some of its own content."""
        return self.decodes["decoded"] & (self.step_part >= 0)

    @cached_property
    def stream_mbps(self) -> Floats:
        """(streams,) the rate of all parts of each stream together."""
        stream_count = len(self.streams["slot"])
        return np.bincount(self.part_stream, self.parts["rate_mbps"], stream_count).astype(float)

    def sum_by_user(self, step_values: Floats | Bools) -> Floats:
        """Add up a value of each step, (steps,), over the steps of each user, (slots, users)."""
        sums = np.bincount(self._user_key(), step_values, self.user_content.size)
        return sums.astype(float).reshape(self.user_content.shape)

    def carries(self, stream: int) -> dict[int, float]:
        """Return the rate of each content that a row of `streams` carries."""
        of_stream = self.part_stream == stream
        contents = self.parts["content"][of_stream].tolist()
        return dict(zip(contents, self.parts["rate_mbps"][of_stream].tolist(), strict=True))

    def _stream_rows(self, table: Columns) -> Ints:
        return self.streams["slot"].searchsorted(table["slot"]) + table["stream"]

    def _user_key(self) -> Ints:
        """Return (steps,) a number for each step's slot and user, which never falls."""
        slot_index, user = self.step_user
        return slot_index * self.user_content.shape[1] + user


class StreamReader:
    """Reads slots of one trace together with their streams.

    Args:
        trace: The run.
        weights: Whether to read the beamformers too, if the trace has them. They are large.
    """

    def __init__(self, trace: TraceFile, *, weights: bool = False) -> None:
        self._trace = trace
        self._has_weights = weights and "slots/beamformer" in trace
        network = read_columns(trace, "network", ["content_rate_mbps", "band_sinr_target"])
        self._content_rate_mbps = network["content_rate_mbps"]
        self._plain_sinr_target = network["band_sinr_target"][0]
        self._slot_of_row = {}  # by table; empty if all slots are plain
        if trace.row_count("streams"):
            self._slot_of_row = {table: trace.read(f"{table}/slot") for table in STREAM_TABLES}

    def blocks(
        self, columns: Sequence[str] = (), slots: range | None = None, size: int | None = None
    ) -> Iterator[tuple[Columns, OnAir]]:
        """Yield blocks of the table of slots, each with its streams.

        Args:
            columns: The columns that a block must have, besides those on its groups and users.
            slots: The slots to read. The default is all. No slots give one empty block.
            size: The number of slots in a block. By default a block takes a few MB.
        """
        slots = range(len(self._trace)) if slots is None else slots
        names = [*columns, *_SLOT_COLUMNS, *(["beamformer"] if self._has_weights else [])]
        names = list(dict.fromkeys(names))
        if size is None:
            first_row = read_columns(self._trace, "slots", names, slice(1))
            row_bytes = sum(array.nbytes for array in first_row.values())
            size = math.ceil(_BLOCK_BYTES / max(row_bytes, 1))
        for first in range(0, max(len(slots), 1), size):
            batch = slots[first : first + size]
            rows = slice(batch.start, batch.stop, batch.step)
            block = read_columns(self._trace, "slots", names, rows)
            yield block, self._on_air(block, batch)

    def each_slot(
        self, columns: Sequence[str] = (), slots: range | None = None
    ) -> Iterator[tuple[int, Row, OnAir]]:
        """Yield the number, the row and the streams of each slot. Arguments are as for `blocks`."""
        for block, on_air in self.blocks(columns, slots):
            for index, slot in enumerate(on_air.slots.tolist()):
                row = {name: column[index] for name, column in block.items()}
                yield slot, row, on_air.of_slot(index)

    def one_slot(self, slot: int, columns: Sequence[str] = ()) -> tuple[Row, OnAir]:
        """Return the row and the streams of one slot."""
        block, on_air = next(self.blocks(columns, range(slot, slot + 1), size=1))
        return {name: column[0] for name, column in block.items()}, on_air

    def _on_air(self, block: Columns, batch: range) -> OnAir:
        """Put together the stored rows of some slots, and those made up for the plain ones."""
        slots = np.array(batch, dtype=np.int64)
        stored = {table: self._stored_rows(table, batch) for table in self._slot_of_row}
        is_plain = np.ones(len(slots), dtype=bool)
        if stored:
            is_plain &= ~np.isin(slots, stored["streams"]["slot"])

        plain_block = block if is_plain.all() else _selected(block, is_plain)
        tables = self._plain_rows(plain_block, slots[is_plain])
        for table, rows in stored.items():
            joined = _joined([tables[table], rows])
            tables[table] = _selected(joined, joined["slot"].argsort(kind="stable"))
        user_content = np.where(block["user_group"] >= 0, block["request"], -1)
        return OnAir(**tables, slots=slots, is_plain=is_plain, user_content=user_content)

    def _stored_rows(self, table: str, batch: range) -> Columns:
        """Read the rows that one of the three tables has for some slots."""
        names = list(schema.columns(schema.TABLES[table].row_type))
        if "beamformer" in names and not self._has_weights:
            names.remove("beamformer")
        spans = [(batch.start, batch.stop)]
        if batch.step > 1 and batch:
            spans = [(slot, slot + 1) for slot in batch]
        row_spans = self._slot_of_row[table].searchsorted(spans).tolist()
        return _joined([read_columns(self._trace, table, names, slice(*r)) for r in row_spans])

    def _plain_rows(self, block: Columns, slots: Ints) -> dict[str, Columns]:
        """Make up the three tables for a block of plain slots."""
        slot_count, group_count = block["group_content"].shape

        def by_stream(name: str) -> np.ndarray:
            """Turn a column (slots, groups, ...) into one with a row for each stream."""
            return block[name].reshape(slot_count * group_count, *block[name].shape[2:])

        content = by_stream("group_content")
        is_used = content >= 0
        streams = {
            "slot": slots.repeat(group_count),
            "number": np.tile(np.arange(group_count), slot_count),
            "band": np.zeros(len(content), dtype=np.int64),
            "sinr_target": np.where(is_used, self._plain_sinr_target.take(content, mode="clip"), 0),
            "sent": by_stream("group_sent"),
        }
        if self._has_weights:
            streams["beamformer"] = by_stream("beamformer")
        parts = {
            "slot": streams["slot"][is_used],
            "stream": streams["number"][is_used],
            "content": content[is_used],
            "rate_mbps": self._content_rate_mbps.take(content[is_used], mode="clip"),
            "cached": by_stream("group_cached")[is_used],
            "from_peer": by_stream("group_from_peer")[is_used],
        }
        in_group = block["user_group"] >= 0
        slot_index, user = np.nonzero(in_group)
        decodes = {
            "slot": slots[slot_index],
            "user": user,
            "stream": block["user_group"][in_group],
            "sinr": block["sinr"][in_group],
            "decoded": block["served"][in_group],
        }
        return {"streams": streams, "parts": parts, "decodes": decodes}


def _selected(table: Columns, rows: Bools | Ints) -> Columns:
    return {name: column[rows] for name, column in table.items()}


def _joined(tables: list[Columns]) -> Columns:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
