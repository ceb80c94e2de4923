"""Read the tracks that users follow, from GPX or from a table in any format.

`simstn.world` calls `read_tracks` when the scenario sets `users.track_file`. The rows of a file may
be in any order, so this module divides them into tracks, and sorts each track by time.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simstn.files.limits import explaining_lack_of_memory
from simstn.files.messages import warn
from simstn.files.read_cache import cached_reader
from simstn.files.tables.table import Table
from simstn.files.tracks.gpx import is_gpx, read_gpx_table
from simstn.files.tracks.points import Points, read_points
from simstn.files.tracks.screening import Screening
from simstn.files.tracks.track_columns import (
    HeightColumn,
    find_altitude_column,
    find_height_column,
    read_track_table,
)
from simstn.support.arrays import Floats, frozen

MAX_POINTS = 5_000_000

_NAME_WITHOUT_ID = "track 1"


@dataclass(frozen=True)
class Track:
    """The timed positions of one user. There is at least one.

    Attributes:
        name: What the file calls the track. Different tracks have different names.
        time_s: The times after the earliest in the file, strictly increasing, shape (points,).
        position_deg: The latitudes, and the longitudes from -180 to 180, shape (points, 2).
        height_m: The heights above the ground, shape (points,), or None if the file has none.
    """

    name: str
    time_s: Floats
    position_deg: Floats
    height_m: Floats | None


@dataclass(frozen=True)
class Tracks:
    """The tracks of a file.

    Attributes:
        tracks: The tracks, in the order in which they first appear in the file.
        first_time: The earliest time as the file writes it, or None if it is a plain number.
        notes: Sentences for the run's notes, which say what was read and what was not. Points that
            are left out are not among them, since each reader counts those in a `SimstnWarning`.
    """

    tracks: list[Track]
    first_time: str | None
    notes: Sequence[str]


@cached_reader
def read_tracks(
    path: Path,
    *,
    latitude_column: str | None = None,
    longitude_column: str | None = None,
    encoding: str | None = None,
) -> Tracks:
    """Read a GPX file, or a table of times, positions and perhaps ids. There is at least one track.

    Args:
        path: The file.
        latitude_column: The name of a table's column, or its number counted from 1. By default,
            the column is found by its usual names.
        longitude_column: The same for the longitude.
        encoding: The code page of a text file that is not Unicode.
    """
    with explaining_lack_of_memory(path):
        if is_gpx(path):
            table = read_gpx_table(path, encoding, MAX_POINTS)
            notes = []
            if latitude_column or longitude_column:
                warn(path, "GPX has no columns. Remove users.latitude_column and longitude_column.")
        else:
            table = read_track_table(path, latitude_column, longitude_column, encoding, MAX_POINTS)
            notes = [_describe_columns(table)]
        height = find_height_column(table)
        points = read_points(table, height)
        tracks = _divide_into_tracks(table, points)
    return Tracks(tracks, points.first_time, notes + _describe_heights(table, height))


def _divide_into_tracks(table: Table, points: Points) -> list[Track]:
    """Return the tracks, and warn of whatever in them is left out, changed or implausible."""
    indices_by_id: dict[str, list[int]] = defaultdict(list)
    for index, track_id in enumerate(points.ids):
        indices_by_id[track_id].append(index)

    tracks = []
    screening = Screening(table, points)
    for track_id, unsorted_indices in indices_by_id.items():
        by_time = np.argsort(points.time_s[unsorted_indices], kind="stable")
        indices = screening.without_repeated_times(np.array(unsorted_indices)[by_time])
        screening.check_speeds(indices)
        track = Track(
            name=track_id or _NAME_WITHOUT_ID,
            time_s=frozen(points.time_s[indices]),
            position_deg=frozen(points.position_deg[indices]),
            height_m=screening.complete_heights_m(indices),
        )
        tracks.append(track)
    screening.warn()
    return tracks


def _describe_columns(table: Table) -> str:
    """Return a sentence that says how the rows of a table were divided into tracks."""
    if "id" not in table.index_of:
        return "users.track_file: no column of ids is read, so all rows are one track."
    label = table.column_label(table.index_of["id"])
    return f"users.track_file: column {label} tells the tracks apart."


def _describe_heights(table: Table, height: HeightColumn | None) -> list[str]:
    """Return a sentence on the heights that were read or passed over, if the file has any."""
    if height is not None:
        label = table.column_label(height.column_index)
        return [f"users.track_file: column {label} gives the heights above the ground."]
    altitude_index = find_altitude_column(table)
    if altitude_index is None:
        return []
    return [
        f"users.track_file: the heights in {table.column_label(altitude_index)} are not read, "
        "since they may be above sea level. Give heights above the ground in a table, in a "
        "column called height_m."
    ]
