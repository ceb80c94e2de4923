"""Read a log of requests: when, for what and, if the log says so, by whom."""

from array import array
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from simstn.arrays import Floats, Ints, frozen
from simstn.errors import InputError
from simstn.scenario.readers.cells import clean, is_missing
from simstn.scenario.readers.columns import Column, Table
from simstn.scenario.readers.messages import quote, warn, within_memory
from simstn.scenario.readers.tables import read_table
from simstn.scenario.readers.text import MIB, inspect_text
from simstn.scenario.readers.times import UNIT_SUFFIX, choose_clock

MAX_REQUESTS = 50_000_000
MAX_LOG_BYTES = 8192 * MIB

_USUAL_NAMES = {
    "time": (
        "(timestamp|datetime|unixtime)(utc)?" + UNIT_SUFFIX,
        "(time|ts|t|epoch)(utc)?" + UNIT_SUFFIX,
        "date|seconds",
    ),
    "content": (
        "content(id)?",
        "(movie|video|item|object|obj|file)id",
        "url|uri",
        "movie|video|item|object|file|filename|path|key",
    ),
    "user": ("user(id|name)?|uid", "client(id|ip)?", "(remote)?(host|addr)|ip(address)?"),
}


@dataclass(frozen=True)
class RequestLog:
    """Requests in order of time, and in the file's order where times are equal."""

    time_s: Floats  # From the earliest request.
    content: Ints  # 0 is the most requested. Ties go to the one requested first.
    user: Ints | None  # 0 is the first to make a request. None if the log has no such column.
    content_count: int
    user_count: int  # 0 if the log has no users.


class _Ids:
    """A column of opaque ids, held as one small number for each row."""

    def __init__(self) -> None:
        self._code_of: dict[str, int] = {}  # By spelling: a padded id shares the tidy one's code.
        self.codes = array("i")

    def code(self, cell: str) -> int:
        """Return the id's number, which is -1 for a blank cell."""
        code = self._code_of.get(cell)
        if code is None:
            tidy = clean(cell)
            code = self._code_of.setdefault(tidy, len(self._code_of)) if tidy else -1
            self._code_of[cell] = code
        return code


def read_request_log(
    path: Path,
    *,
    time_column: str | None = None,
    content_column: str | None = None,
    user_column: str | None = None,
    time_format: str | None = None,
    encoding: str | None = None,
) -> RequestLog:
    """Read a CSV, TSV or JSON log. A column is given by its name, or its number counted from 1.

    `time_format` is a unit (s, ms, us, ns, min, days), "iso" or a strptime pattern. An empty
    `user_column` ignores the log's users.
    """
    file = inspect_text(
        path, max_bytes=MAX_LOG_BYTES, encoding=encoding, encoding_key="requests.encoding"
    )
    given = {"time": time_column, "content": content_column, "user": user_column}
    columns = [
        Column(role, names, f"requests.{role}_column", given[role], optional=role == "user")
        for role, names in _USUAL_NAMES.items()
        if not (role == "user" and user_column == "")
    ]
    with within_memory(path):
        return _sorted_log(*_read_rows(read_table(file, columns, MAX_REQUESTS), time_format))


def _read_rows(table: Table, time_format: str | None) -> tuple[Floats, _Ids, _Ids]:
    """Return the seconds from the earliest request, the contents and the users, in file order."""
    time_at, content_at, user_at = map(table.positions.get, ("time", "content", "user"))
    assert time_at is not None and content_at is not None
    ticks, contents, users, blank = array("d"), _Ids(), _Ids(), array("i")
    first = _first_timed_row(table, time_at, blank)
    clock = choose_clock(time_format, table.header[time_at], first[1][time_at])
    for number, row in chain([first], table.rows):
        content = contents.code(row[content_at])
        user = 0 if user_at is None else users.code(row[user_at])
        if content < 0 or user < 0:
            blank.append(number)
            continue
        try:
            ticks.append(clock.read(row[time_at]))
        except ValueError as advice:
            if not is_missing(row[time_at]):
                cell = quote(row[time_at])
                raise InputError(f"{table.place(number)}: the time {cell} {advice}") from None
            blank.append(number)
            continue
        contents.codes.append(content)
        if user_at is not None:
            users.codes.append(user)
    _report_blank(table, blank, len(ticks))
    values = np.frombuffer(ticks)
    try:
        return (values - values.min()) / clock.ticks_per_s(values), contents, users
    except ValueError as advice:
        raise InputError(f"{table.path}: {advice}") from None


def _first_timed_row(table: Table, time_at: int, blank: "array[int]") -> tuple[int, list[str]]:
    """Take rows up to the first that has a time, and note the others in `blank`."""
    for number, row in table.rows:
        if not is_missing(row[time_at]):
            return number, row
        blank.append(number)
    raise InputError(f"{table.path}: no row has a time. Check requests.time_column.")


def _report_blank(table: Table, blank: "array[int]", used_count: int) -> None:
    lacking, fix = "a time or a content", "Check requests.time_column and requests.content_column."
    if "user" in table.positions:
        lacking, fix = (
            "a time, a content or a user",
            'To ignore users, set requests.user_column = "".',
        )
    if not used_count:
        raise InputError(f"{table.path}: every row lacks {lacking}. {fix}")
    if blank:
        warn(
            table.path,
            f"left out {len(blank):,} of {len(blank) + used_count:,} rows that lack {lacking}, "
            f"the first at {table.unit} {blank[0]}. {fix}",
        )


def _sorted_log(time_s: Floats, contents: _Ids, users: _Ids) -> RequestLog:
    order = np.argsort(time_s, kind="stable")
    content = _renumber(contents, order, by_count=True)
    user = _renumber(users, order, by_count=False) if users.codes else None
    return RequestLog(
        time_s=frozen(time_s[order]),
        content=content,
        user=user,
        content_count=int(content.max()) + 1,
        user_count=0 if user is None else int(user.max()) + 1,
    )


def _renumber(ids: _Ids, order: Ints, *, by_count: bool) -> Ints:
    """Return the ids in `order`, numbered by first appearance or, before that, by falling count."""
    codes = np.frombuffer(ids.codes, np.intc)[order]
    counts = np.bincount(codes)
    first = np.full(len(counts), len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    ranking = np.lexsort((first, -counts)) if by_count else np.argsort(first)
    return frozen(np.argsort(ranking)[codes], np.int64)
