"""Read a table, and find the columns that give each row's position.

The readers of sites and of tracks both begin here. A position is in columns of latitude and
longitude, or else in one column of points.
"""

import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

from simstn.files.cells import is_missing
from simstn.files.limits import MAX_IN_MEMORY_BYTES
from simstn.files.sites.angles import AXES, LATITUDE, LONGITUDE, Axis
from simstn.files.sites.geometry import (
    GEOMETRY_COLUMN,
    infer_geometry_index,
    with_latitude_and_longitude,
)
from simstn.files.tables.columns import ColumnSpec, MissingColumnError, TableSpec, simplify
from simstn.files.tables.reading import read_table
from simstn.files.tables.table import Table

# A row at 0, 0 may be a real place if another row lies this near to it.
NEAR_ZERO_DEG = 1.0

# The unit that may end a simplified name, as in "lat_deg" and "Latitude (WGS84)". It may be empty.
_DEGREES = "(d|deg|degrees?|dd|decimal(degrees)?|wgs84)?"


def position_columns(
    section: str, latitude_column: str | None, longitude_column: str | None
) -> list[ColumnSpec]:
    """Describe the columns of latitude and longitude, which the keys of a section may choose."""
    return [
        _column_spec(LATITUDE, "geometry.y", section, latitude_column),
        _column_spec(LONGITUDE, "geometry.x", section, longitude_column),
    ]


def read_position_table(path: Path, spec: TableSpec, encoding: str | None, section: str) -> Table:
    """Read a table that has the `position_columns` of `spec`, or else a column of points."""
    try:
        table = read_table(path, spec, MAX_IN_MEMORY_BYTES, encoding, section)
    except MissingColumnError as error:
        if any(column.choice is not None for column in spec.columns):
            raise
        missing_angle_error = error
    else:
        return _with_unit_row_in_header(table)

    spec = replace(spec, columns=[GEOMETRY_COLUMN], infer_indices=infer_geometry_index)
    try:
        table = read_table(path, spec, MAX_IN_MEMORY_BYTES, encoding, section)
    except MissingColumnError:
        raise missing_angle_error from None  # Only the first error names keys that would help.
    return with_latitude_and_longitude(table)


def advice_on_wrong_angle(table: Table, section: str) -> str:
    """Return how to fix a row whose latitude or longitude cannot be read."""
    if GEOMETRY_COLUMN.role in table.index_of:
        return "Export the points in WGS 84 (EPSG:4326), with the longitude first."
    return (
        "Correct or remove the row or, if the columns are mixed up, set "
        f"{section}.latitude_column and {section}.longitude_column. Convert projected "
        "coordinates, such as UTM, to WGS 84 (EPSG:4326)."
    )


def _column_spec(axis: Axis, name_in_point: str, section: str, choice: str | None) -> ColumnSpec:
    """Describe the column of an axis. `name_in_point` is its name as a field of a nested point."""
    usual_names = (
        f"{axis.name_pattern}{_DEGREES}",  # "lat", "Latitude (deg)"
        f"{axis.name_pattern}{_DEGREES}({axis.hemisphere_pattern})",  # "Longitude (°W)"
        simplify(name_in_point),
    )
    return ColumnSpec(axis.role, usual_names, key=f"{section}.{axis.role}_column", choice=choice)


def _with_unit_row_in_header(table: Table) -> Table:
    """Take a first row such as "deg, min, sec, deg, min, sec" as a second line of the header."""
    first_row = table.sample[0]
    for axis in AXES:
        cell = first_row[table.index_of[axis.role]]
        if is_missing(cell) or not re.fullmatch(_DEGREES, simplify(cell)):
            return table
    header = [name or unit for name, unit in zip(table.header, first_row, strict=False)]
    return replace(table, header=header, rows=islice(table.rows, 1, None), sample=table.sample[1:])
