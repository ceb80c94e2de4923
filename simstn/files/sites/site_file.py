"""Read the positions of base stations, users or gateways from a table in any format.

`simstn.world.layout` calls `read_sites` for each section of the scenario that names a file, and
chooses which of the sites to use. Rows whose place is not known are left out here, with a warning.
"""

import re
from array import array
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from simstn.files.cells import is_missing, is_number, to_number
from simstn.files.limits import explaining_lack_of_memory
from simstn.files.messages import first_few, warn
from simstn.files.read_cache import cached_reader
from simstn.files.sites.angle_columns import make_angle_readers
from simstn.files.sites.angles import LATITUDE, LONGITUDE
from simstn.files.sites.position_table import (
    NEAR_ZERO_DEG,
    advice_on_wrong_angle,
    position_columns,
    read_position_table,
)
from simstn.files.sites.value_columns import ValueColumn, find_value_column
from simstn.files.tables.columns import TIME_IN_NAME, TIME_OF_DAY_IN_CELL, TableSpec, simplify
from simstn.files.tables.table import Table
from simstn.support.arrays import Bools, Floats, Ints, frozen
from simstn.support.errors import InputError

MAX_SITES = 1_000_000


@dataclass(frozen=True)
class Sites:
    """Positions on the Earth, in the order of their file.

    Attributes:
        latitude_deg: The latitudes, from -90 to 90, shape (sites,).
        longitude_deg: The longitudes, from -180 to 180, shape (sites,).
        values: The numbers in each further column that was asked for, shape (sites,), by the
            scenario key that names the column. A blank cell gives NaN.
        path: The file.
        row_noun: What a message calls a row of this file: "line", "row" or "record".
        row_numbers: The row that each site is in, shape (sites,).
        header: The names of the file's columns.
    """

    latitude_deg: Floats
    longitude_deg: Floats
    values: Mapping[str, Floats]
    path: Path
    row_noun: str
    row_numbers: Ints
    header: tuple[str, ...]

    def location(self, site: int) -> str:
        """Return the start of a message about a site, such as "sites.csv, line 7"."""
        return f"{self.path}, {self.row_noun} {self.row_numbers[site]}"


@cached_reader
def read_sites(
    path: Path,
    *,
    section: str,
    latitude_column: str | None = None,
    longitude_column: str | None = None,
    encoding: str | None = None,
    value_columns: Mapping[str, str] | None = None,
) -> Sites:
    """Read a table of sites. The result has at least one.

    Args:
        path: The file.
        section: The section that names the file, such as "users" or "tiers.small". Messages name
            the keys of that section.
        latitude_column: The column's name, or its number counted from 1. By default, the column
            is found by its usual names.
        longitude_column: The same for the longitude.
        encoding: The code page of a text file that is not Unicode.
        value_columns: Further columns of numbers to read. Each is under the scenario key that
            names it, as in `{"base_stations.height_m": "mast"}`.
    """
    value_columns = value_columns or {}
    columns = position_columns(section, latitude_column, longitude_column)
    spec = TableSpec(columns, MAX_SITES, _infer_angle_indices, wants_properties=bool(value_columns))
    with explaining_lack_of_memory(path):
        table = read_position_table(path, spec, encoding, section)
        values = {key: find_value_column(table, key, name) for key, name in value_columns.items()}
        sites = _read_known_sites(table, section, values)
    if section == "users":
        _warn_of_gps_track(table)
    return sites


def _read_known_sites(table: Table, section: str, values: dict[str, ValueColumn]) -> Sites:
    """Read the rows, and return the sites whose place is known."""
    # With a role, a column of values cannot be taken for the minutes or seconds of an angle.
    value_roles = {key: column.index for key, column in values.items()}
    table = replace(table, index_of=table.index_of | value_roles)
    latitude_reader, longitude_reader = make_angle_readers(table)
    latitude_index = table.index_of[LATITUDE.role]
    longitude_index = table.index_of[LONGITUDE.role]
    angles_deg = array("d")  # It takes a quarter of the memory of a list.
    filled_rows = []
    blank_rows = []
    for row_number, cells in table.rows:
        if is_missing(cells[latitude_index]) or is_missing(cells[longitude_index]):
            blank_rows.append(row_number)
            continue
        try:
            angles_deg.append(latitude_reader.read_deg(cells))
            angles_deg.append(longitude_reader.read_deg(cells))
        except ValueError as error:
            advice = advice_on_wrong_angle(table, section)
            raise InputError(f"{table.location(row_number)}: {error}. {advice}") from None
        filled_rows.append(row_number)
        for column in values.values():
            column.keep_cell(row_number, cells)

    positions_deg = np.array(angles_deg).reshape(-1, 2)
    is_placeholder = _find_placeholders(positions_deg)
    placeholder_rows = np.compress(is_placeholder, filled_rows).tolist()
    row_count = len(filled_rows) + len(blank_rows)
    _report_left_out(table, blank_rows, placeholder_rows, row_count)

    is_kept = ~is_placeholder
    latitude_deg, longitude_deg = positions_deg[is_kept].T
    longitude_deg[longitude_deg > 180.0] -= 360.0
    return Sites(
        latitude_deg=frozen(latitude_deg),
        longitude_deg=frozen(longitude_deg),
        values={key: frozen(column.numbers(is_kept)) for key, column in values.items()},
        path=table.path,
        row_noun=table.row_noun,
        row_numbers=frozen(np.compress(is_kept, filled_rows), np.int64),
        header=tuple(table.header),
    )


def _find_placeholders(positions_deg: Floats) -> Bools:
    """Mark the sites at 0, 0, which is what databases write for an unknown place.

    But a made-up layout may be centred on 0, 0. So a single site there is kept, if it is the only
    site or if another lies near it.
    """
    distance_from_zero_deg = np.abs(positions_deg).max(axis=1, initial=0)
    is_at_zero = distance_from_zero_deg == 0
    if is_at_zero.sum() == 1:
        others_deg = distance_from_zero_deg[~is_at_zero]
        if len(others_deg) == 0 or others_deg.min() <= NEAR_ZERO_DEG:
            return np.zeros_like(is_at_zero)
    return is_at_zero


def _report_left_out(
    table: Table, blank_rows: list[int], placeholder_rows: list[int], row_count: int
) -> None:
    """Warn of the rows that are left out, or raise `InputError` if that is all of them."""
    if len(blank_rows) + len(placeholder_rows) == row_count:
        problem = "no row has a latitude and a longitude"
        if placeholder_rows:
            problem += ", other than 0, 0, which stands for an unknown place"
        raise InputError(f"{table.path}: {problem}. Fill them in.")
    rows_by_reason = {
        "lack a latitude or longitude": blank_rows,
        "are at 0, 0, which stands for an unknown place": placeholder_rows,
    }
    for reason, row_numbers in rows_by_reason.items():
        if row_numbers:
            warn(
                table.path,
                f"left out {len(row_numbers):,} of {row_count:,} sites that {reason} "
                f"({table.row_noun} {first_few(row_numbers)}).",
            )


def _warn_of_gps_track(table: Table) -> None:
    """Warn if a column holds differing times. The rows may then be one user who moves."""
    for index, name in enumerate(table.header):
        cells_with_digits = {cell for cell in table.sample_cells(index) if re.search(r"\d", cell)}
        if len(cells_with_digits) < 2:
            continue
        is_named_as_time = TIME_IN_NAME.search(simplify(name))
        if is_named_as_time or all(map(TIME_OF_DAY_IN_CELL.search, cells_with_digits)):
            warn(
                table.path,
                f"column {table.column_label(index)} holds times, so this may be a GPS track. The "
                "times are not read: each row becomes a user of its own, who does not follow the "
                "track. To have users follow it, name the file in users.track_file in place of "
                "users.file. Otherwise remove that column.",
            )
            return


def _infer_angle_indices(rows: list[list[str]]) -> dict[str, int] | None:
    """Return the indices of latitude and longitude in rows without a header, if there is no doubt.

    There is no doubt if exactly two columns hold fractions, they are side by side, and just one of
    them has a value beyond 90. That one is the longitude.
    """
    largest = _largest_in_columns_with_fractions(rows)
    if len(largest) != 2:
        return None
    latitude_index, longitude_index = sorted(largest, key=lambda index: largest[index])
    are_side_by_side = abs(latitude_index - longitude_index) == 1
    if not are_side_by_side or not largest[latitude_index] <= 90 < largest[longitude_index] <= 180:
        return None

    # If a row has text in both columns, there is a header after all, and it names something else.
    for cells in rows:
        if len(cells) <= max(latitude_index, longitude_index):
            continue
        if _is_text(cells[latitude_index]) and _is_text(cells[longitude_index]):
            return None
    return {LATITUDE.role: latitude_index, LONGITUDE.role: longitude_index}


def _largest_in_columns_with_fractions(rows: list[list[str]]) -> dict[int, float]:
    """Return the largest absolute value in each column that has a fraction, by its index."""
    largest = {}
    for index, column in enumerate(zip_longest(*rows, fillvalue="")):
        numbers = [number for number in map(to_number, column) if number is not None]
        if not all(number.is_integer() for number in numbers):
            largest[index] = max(abs(number) for number in numbers)
    return largest


def _is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)
