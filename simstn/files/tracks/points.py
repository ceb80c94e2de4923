"""Read the rows of a table of tracks, and leave out those without a time, an id or a place."""

from array import array
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from simstn.files.cells import clean, is_missing, is_number, to_number
from simstn.files.logs.time_columns import TimeColumns, find_time_columns
from simstn.files.logs.time_parts import with_time_parts_merged
from simstn.files.messages import first_few, quote, warn
from simstn.files.sites.angle_columns import AngleReader, make_angle_readers
from simstn.files.sites.position_table import NEAR_ZERO_DEG, advice_on_wrong_angle
from simstn.files.sites.value_columns import ValueColumn
from simstn.files.tables.table import Table
from simstn.files.tracks.time_advice import advising_on_times_of_tracks, with_advice_for_tracks
from simstn.files.tracks.track_columns import HeightColumn
from simstn.support.arrays import Bools, Floats, Ints
from simstn.support.errors import InputError

# What a ship's automatic identification system (AIS) sends if it does not know its position.
_AIS_UNKNOWN_POSITION_DEG = (91.0, 181.0)


class Points(NamedTuple):
    """The complete rows of a table of tracks, in the file's order.

    Attributes:
        row_numbers: The row of each point, shape (points,).
        ids: The id of each point's track. All are "" if the table has no column of ids.
        time_s: The time of each point after the earliest one, shape (points,).
        position_deg: The latitudes, and the longitudes from -180 to 180, shape (points, 2).
        height_m: The heights above the ground, or NaN where there is none, shape (points,).
        first_time: The earliest time as the file writes it, or None if it is a plain number.
    """

    row_numbers: Ints
    ids: list[str]
    time_s: Floats
    position_deg: Floats
    height_m: Floats
    first_time: str | None


def read_points(table: Table, height: HeightColumn | None) -> Points:
    """Read all rows of a table that has the roles "time", "latitude" and "longitude"."""
    with advising_on_times_of_tracks(table.path):
        table = with_time_parts_merged(table)
        times = find_time_columns(table, time_format=None, is_chosen=False)
    reader = _PointReader(table, times, height)
    for row_number, cells in table.rows:
        reader.read_row(row_number, cells)
    return reader.points()


class _PointReader:
    """Collects the values of the complete rows, and the numbers of the other rows."""

    def __init__(self, table: Table, times: TimeColumns, height: HeightColumn | None) -> None:
        self._table = table
        self._times = times
        self._pick_time_cells = times.cell_picker()
        self._angle_readers: list[AngleReader] = make_angle_readers(table)
        self._heights = None
        self._metres_per_unit = 1.0
        if height is not None:
            self._heights = ValueColumn(table, height.column_index, purpose="the heights")
            self._metres_per_unit = height.metres_per_unit

        self._row_numbers: list[int] = []
        self._ids: list[str] = []
        self._time_texts: list[str] = []
        self._ticks = array("d")
        self._angles_deg = array("d")
        self._left_out_rows: dict[str, list[int]] = defaultdict(list)  # by the reason

    def read_row(self, row_number: int, cells: list[str]) -> None:
        """Keep the values of a row, or else note why it is left out."""
        reason = self._reason_to_leave_out(cells)
        if reason:
            self._left_out_rows[reason].append(row_number)
            return
        self._row_numbers.append(row_number)
        self._read_position(row_number, cells)
        self._read_time(row_number, cells)
        id_index = self._table.index_of.get("id")
        self._ids.append("" if id_index is None else clean(cells[id_index]))
        if self._heights is not None:
            self._heights.keep_cell(row_number, cells)

    def points(self) -> Points:
        """Return the points, once all rows have been read, and warn of those that are left out."""
        position_deg = np.array(self._angles_deg).reshape(-1, 2)
        position_deg[position_deg[:, 1] > 180.0, 1] -= 360.0
        row_numbers = np.array(self._row_numbers, dtype=np.int64)
        is_kept = ~_find_placeholders(position_deg)
        if not is_kept.all():
            reason = "are at 0, 0, which stands for an unknown place"
            self._left_out_rows[reason] = row_numbers[~is_kept].tolist()
        self._report_left_out(kept_count=int(is_kept.sum()))

        with advising_on_times_of_tracks(self._table.path):
            time_s = self._times.parser.to_seconds(np.frombuffer(self._ticks))[is_kept]
        kept = np.flatnonzero(is_kept)
        first_time = self._time_texts[kept[time_s.argmin()]]
        height_m = np.full(len(kept), np.nan)
        if self._heights is not None:
            height_m = self._heights.numbers(is_kept) * self._metres_per_unit
        return Points(
            row_numbers=row_numbers[kept],
            ids=[self._ids[index] for index in kept],
            time_s=time_s - time_s.min(),
            position_deg=position_deg[kept],
            height_m=height_m,
            first_time=None if is_number(first_time) else first_time,
        )

    def _reason_to_leave_out(self, cells: list[str]) -> str | None:
        """Return the end of the sentence "left out the points that ...", or None to keep a row."""
        index_of = self._table.index_of
        latitude = cells[index_of["latitude"]]
        longitude = cells[index_of["longitude"]]
        if is_missing(latitude) or is_missing(longitude):
            return "lack a latitude or longitude"
        # A longitude of 181 alone is a real one, in a file that counts them from 0 to 360.
        if (to_number(latitude), to_number(longitude)) == _AIS_UNKNOWN_POSITION_DEG:
            return "are at 91, 181, which stands for an unknown place"
        if any(is_missing(cells[index]) for index in self._times.indices):
            return "lack a time"
        if "id" in index_of and not clean(cells[index_of["id"]]):
            return f"lack an id in column {self._table.column_label(index_of['id'])}"
        return None

    def _read_position(self, row_number: int, cells: list[str]) -> None:
        try:
            self._angles_deg.extend(reader.read_deg(cells) for reader in self._angle_readers)
        except ValueError as error:
            advice = advice_on_wrong_angle(self._table, section="users")
            raise InputError(f"{self._table.location(row_number)}: {error}. {advice}") from None

    def _read_time(self, row_number: int, cells: list[str]) -> None:
        text = " ".join(clean(cells[index]) for index in self._times.indices)
        try:
            self._ticks.append(self._times.parser.parse(self._pick_time_cells(cells)))
        except ValueError as problem:
            raise InputError(
                f"{self._table.location(row_number)}: the time {quote(text)} "
                + with_advice_for_tracks(str(problem))
            ) from None
        self._time_texts.append(text)

    def _report_left_out(self, kept_count: int) -> None:
        """Warn of the rows that are left out, or raise `InputError` if that is all of them."""
        table = self._table
        if kept_count == 0:
            reasons = ", or ".join(self._left_out_rows)
            raise InputError(f"{table.path}: all points {reasons}. Fill them in.")
        row_count = kept_count + sum(map(len, self._left_out_rows.values()))
        for reason, row_numbers in self._left_out_rows.items():
            warn(
                table.path,
                f"left out {len(row_numbers):,} of {row_count:,} points that {reason} "
                f"({table.row_noun} {first_few(row_numbers)}).",
            )


def _find_placeholders(position_deg: Floats) -> Bools:
    """Mark the points at 0, 0, which is what a receiver writes before it knows its position.

    But a made-up track may pass through 0, 0. So such points are kept if all points are there, or
    if another lies near.
    """
    distance_from_zero_deg = np.abs(position_deg).max(axis=1, initial=0)
    is_at_zero = distance_from_zero_deg == 0
    others_deg = distance_from_zero_deg[~is_at_zero]
    if len(others_deg) == 0 or others_deg.min() <= NEAR_ZERO_DEG:
        return np.zeros_like(is_at_zero)
    return is_at_zero
