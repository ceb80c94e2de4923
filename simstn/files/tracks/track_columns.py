"""Find the columns of times, of ids and of heights in a table of tracks.

No scenario key chooses these columns, so they are found by their usual names alone. Where that
leaves doubt, the message says what to call them.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from simstn.files.cells import mostly
from simstn.files.logs.time_formats import UNIT_SUFFIX
from simstn.files.messages import warn
from simstn.files.sites.position_table import position_columns, read_position_table
from simstn.files.tables.columns import ColumnSpec, TableSpec, find_columns, list_cells, simplify
from simstn.files.tables.table import Table
from simstn.support.errors import InputError

# The usual names of the columns, as patterns for simplified names. An earlier pattern wins.
_TIME_NAMES = (
    "(timestamp|(base)?datetime|unixtime)(utc)?" + UNIT_SUFFIX,  # AIS's "BaseDateTime"
    "(time|ts|t|epoch)(utc)?" + UNIT_SUFFIX,  # "Time (UTC)", "time_s"
    "(utc|gps|fix|position)(date)?time(stamp)?" + UNIT_SUFFIX,  # "gps_time"
    "utc|when|recordedat(time)?",  # KML's "when"
    "(utc)?date|seconds",
    "day",
)
_ID_NAMES = (
    "(track|trajectory|traj)id|trackfid",  # QGIS's "track_fid"
    "mmsi|icao(24)?",  # the numbers of ships and of aircraft
    "(user|ue|vehicle|device|ship|vessel|train|bus|taxi|drone|uav|flight|node|person)(id)?",
    "tripid|trip|callsign|(track|vessel|ship)name",
)
# These may also label each single point. And in the data of aircraft, "track" is the heading.
_DOUBTFUL_ID_NAMES = ("id", "name", "track")
_NUMBER_WITH_FRACTION = re.compile(r"\d*[.,]\d+")

_METRES = "(m|meters?|metres?)"
_FEET = "(ft|feet)"
_METRES_PER_FOOT = 0.3048
# "agl", "altitude_agl", "height above ground"
_ABOVE_GROUND = "(height|alt|altitude)?(agl|aboveground(level)?)"
_HEIGHT_NAMES = (f"{_ABOVE_GROUND}({_METRES}|{_FEET})?", f"height({_METRES}|{_FEET})")
# Found in the names of heights that may be above sea level: "ele", "Altitude (m)", "height".
_ALTITUDE_IN_NAME = re.compile(
    f"^ele(vation)?{_METRES}?$|^alt({_METRES}|{_FEET})?$|altitude|height"
)


class HeightColumn(NamedTuple):
    """A column of heights above the ground.

    Attributes:
        column_index: Its index.
        metres_per_unit: The length of its unit.
    """

    column_index: int
    metres_per_unit: float


def read_track_table(
    path: Path,
    latitude_column: str | None,
    longitude_column: str | None,
    encoding: str | None,
    max_points: int,
) -> Table:
    """Read a table with the roles "time", "latitude", "longitude" and perhaps "id"."""
    columns = position_columns("users", latitude_column, longitude_column)
    spec = TableSpec(columns, max_points, wants_properties=True)
    table = read_position_table(path, spec, encoding, section="users")
    table = replace(table, index_of=table.index_of | {"time": _find_time_column(table)})
    id_index = _find_id_column(table)
    if id_index is None:
        return table
    return replace(table, index_of=table.index_of | {"id": id_index})


def find_height_column(table: Table) -> HeightColumn | None:
    """Return the column whose name says that it holds heights above the ground, if there is one."""
    height = ColumnSpec("height", _HEIGHT_NAMES, optional=True)
    index = find_columns(table.path, table.header, [height]).get("height")
    if index is None:
        return None
    is_in_feet = re.search(f"{_FEET}$", simplify(table.header[index]))
    return HeightColumn(index, _METRES_PER_FOOT if is_in_feet else 1.0)


def find_altitude_column(table: Table) -> int | None:
    """Return the first column that has values, and whose name suggests heights of any kind."""
    for index, name in enumerate(table.header):
        if _ALTITUDE_IN_NAME.search(simplify(name)) and table.sample_values(index):
            return index
    return None


def _find_time_column(table: Table) -> int:
    time = ColumnSpec("time", _TIME_NAMES, optional=True)
    index = find_columns(table.path, table.header, [time]).get("time")
    if index is not None:
        return index
    if any(table.header):
        fix = f"The columns are {list_cells(table.header)}. Call the column of times 'time'."
    else:
        fix = "Add a header, such as id,time,lat,lon."
    raise InputError(
        f"{table.path} has no column of times. {fix} "
        "For users who stand still, name the file in users.file in place of users.track_file."
    )


def _find_id_column(table: Table) -> int | None:
    """Return the column that says which track each row belongs to, if there is one."""
    for pattern in (*_ID_NAMES, *_DOUBTFUL_ID_NAMES):
        matches = ColumnSpec("id", (pattern,)).best_matches(table.header)
        filled = [index for index in matches if any(table.sample_cells(index))]
        if len(filled) > 1:
            names = list_cells([table.header[index] for index in filled])
            raise InputError(
                f"{table.path}: several columns could tell the tracks apart: {names}. "
                "Rename the right one to track_id."
            )
        if filled and (pattern in _ID_NAMES or _holds_ids(table, filled[0])):
            return filled[0]
    return None


def _holds_ids(table: Table, index: int) -> bool:
    """Return whether a column with a doubtful name tells tracks apart, and warn if not."""
    cells = table.sample_cells(index)
    times = table.sample_cells(table.index_of["time"])
    if any(map(_NUMBER_WITH_FRACTION.fullmatch, cells)):
        reason = "holds fractions"
    elif not mostly(cells, bool):
        reason = "is mostly blank"
    elif 1 < len(cells) == len(set(cells)) == len(set(times)):
        # If times are repeated, the first rows may just show each of many tracks once.
        reason = "differs in every row"
    else:
        return True
    warn(
        table.path,
        f"column {table.column_label(index)} {reason}, so it is not taken to tell the tracks "
        "apart. If it does, rename it to track_id.",
    )
    return False
