"""Turn the tracks of a GPX file into a table, with the columns time, latitude, longitude and id.

A GPX file holds three kinds of things::

    <trk>   a track: points (<trkpt>) in one or more segments, which are joined here
    <rte>   a route: points (<rtept>) that were planned, and that seldom have times
    <wpt>   a waypoint: a single marked place

Each track or route that has times gets an id of its own. Everything else is left out.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from simstn.files.cells import clean, plain_spaces
from simstn.files.in_memory.store import is_placeholder
from simstn.files.limits import MAX_IN_MEMORY_BYTES, check_count
from simstn.files.messages import first_few, quote, warn
from simstn.files.opening.encodings import detect_encoding
from simstn.files.opening.text import inspect_text
from simstn.files.opening.unpacking import open_bytes, read_head
from simstn.files.tables.table import Row, Table, take_sample
from simstn.files.tables.xml_records import Event, xml_events
from simstn.support.errors import InputError

# "<gpx", or "<gpx:gpx", in a text that begins as XML does.
_GPX_START = re.compile(r"\W*<(.*<)?(\w+:)?gpx[\s>]", re.DOTALL)
_HEADER = ("time", "latitude", "longitude", "id", "ele")
_ROLES = ("time", "latitude", "longitude", "id")


class _Point(NamedTuple):
    """The text of a point's fields, and its number among the points of all tracks and routes."""

    number: int
    time: str
    latitude: str
    longitude: str
    elevation: str


class _Line(NamedTuple):
    """A track or a route."""

    name: str
    points: list[_Point]

    @property
    def has_times(self) -> bool:
        """Whether any of its points has a time."""
        return any(clean(point.time) for point in self.points)


def is_gpx(path: Path) -> bool:
    """Return whether a file is GPX."""
    if is_placeholder(path):
        return False
    with open_bytes(path, MAX_IN_MEMORY_BYTES) as source:
        head = read_head(source)
    text = head.decode(detect_encoding(head) or "utf-8", errors="replace")
    return _GPX_START.match(text) is not None


def read_gpx_table(path: Path, encoding: str | None, max_points: int) -> Table:
    """Return a row for each point of the tracks and routes that have times."""
    file = inspect_text(
        path, max_bytes=MAX_IN_MEMORY_BYTES, encoding=encoding, encoding_key="users.encoding"
    )
    lines, waypoint_count = _read_lines(xml_events(path, plain_spaces(file.read())))
    check_count(path, sum(len(line.points) for line in lines), max_points, "points")
    _report_left_out(path, lines, waypoint_count)

    sample, rows = take_sample(_rows([line for line in lines if line.has_times]))
    index_of = {role: _HEADER.index(role) for role in _ROLES}
    return Table(path, "point", _HEADER, index_of, rows, sample)


def _read_lines(events: Iterator[Event]) -> tuple[list[_Line], int]:
    """Return the tracks and routes, each with a name of its own, and the number of waypoints."""
    points_by_name: dict[str, list[_Point]] = {}
    points: list[_Point] = []
    point_count = 0
    waypoint_count = 0
    for event, element in events:
        if event != "end":
            continue
        if element.tag == "wpt":
            waypoint_count += 1
        elif element.tag in ("trkpt", "rtept"):
            point_count += 1
            point = _Point(
                number=point_count,
                time=element.findtext("time", ""),
                latitude=element.get("lat", ""),
                longitude=element.get("lon", ""),
                elevation=element.findtext("ele", ""),
            )
            points.append(point)
            element.clear()
        elif element.tag in ("trk", "rte") and points:
            number = len(points_by_name) + 1
            name = clean(element.findtext("name", "")) or f"track {number}"
            while name in points_by_name:
                name = f"{name} ({number})"
            points_by_name[name] = points
            points = []
    return [_Line(name, points) for name, points in points_by_name.items()], waypoint_count


def _report_left_out(path: Path, lines: list[_Line], waypoint_count: int) -> None:
    """Warn of waypoints and of lines without times, or raise `InputError` if there is no more."""
    if not lines:
        raise InputError(
            f"{path} holds no track, and {waypoint_count:,} waypoint(s). Export a recorded track. "
            "For users who stand at the waypoints, name the file in users.file instead."
        )
    names_without_times = [quote(line.name) for line in lines if not line.has_times]
    if len(names_without_times) == len(lines):
        raise InputError(
            f"{path}: no point of {first_few(names_without_times)} has a time, as in a route that "
            "was planned and not recorded. Export a recorded track, or give each point a <time>."
        )
    if names_without_times:
        warn(
            path,
            f"left out {len(names_without_times):,} of {len(lines):,} tracks and routes that have "
            f"no times ({first_few(names_without_times)}).",
        )
    if waypoint_count:
        warn(path, f"left out {waypoint_count:,} waypoint(s), which belong to no track.")


def _rows(lines: list[_Line]) -> Iterator[Row]:
    for line in lines:
        for point in line.points:
            cells = [point.time, point.latitude, point.longitude, line.name, point.elevation]
            yield point.number, cells
