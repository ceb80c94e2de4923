"""Read the time column of a request log: numbers in some unit, or dates."""

import re
from abc import ABC, abstractmethod
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np

from simstn.arrays import Floats
from simstn.errors import InputError
from simstn.scenario.readers.cells import plain_digits, to_number
from simstn.scenario.readers.messages import quote

_KEY = "requests.time_format"
_TICKS_PER_S = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "days": 1 / 86_400}
_UNIT_NAMES = {
    "s": "s|secs?|seconds?",
    "ms": "ms|millis|milliseconds?",
    "us": "us|μs|micros|microseconds?",
    "ns": "ns|nanos|nanoseconds?",
    "min": "min|minutes?",
    "days": "days",
}
UNIT_SUFFIX = f"({'|'.join(_UNIT_NAMES.values())})?"

_UNIX_SPAN_S = (3.2e8, 4.1e9)  # 1980 to 2099.
_SPREADSHEET_SPAN_DAYS = (32_874, 54_789)  # 1990 to 2049, counted from 1900.
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)

_GROUPED = r"[-+]?[1-9]\d{0,2}"
_EITHER_MARK = re.compile(_GROUPED + r",\d{3}")
# Patterns of numbers with thousands separators, each with its separator and its decimal mark.
_GROUPINGS = (
    (re.compile(_GROUPED + r"(,\d{3})+(\.\d*)?"), ",", "."),
    (re.compile(_GROUPED + r"((\.\d{3}){2,}|(\.\d{3})+,\d*)"), ".", ","),
    (re.compile(_GROUPED + r"( \d{3})+([.,]\d*)?"), " ", ""),
)


class Clock(ABC):
    """Turns the cells of one column into ticks, and knows afterwards how long a tick is."""

    @abstractmethod
    def read(self, cell: str) -> float:
        """Return the cell's time in ticks, or raise ValueError with the advice to give."""

    @abstractmethod
    def ticks_per_s(self, ticks: Floats) -> float:
        """Return the rate of all the ticks read, or raise ValueError with the advice to give."""


def choose_clock(time_format: str | None, column_name: str, first_cell: str) -> Clock:
    """Return the clock that `time_format` asks for, or else the one that the column suggests."""
    if time_format is None:
        unit = _unit_in_name(column_name)
        is_number = re.fullmatch(r"[-+]?[\d., ]+([eE][-+]?\d+)?", plain_digits(first_cell))
        return _Numbers(unit) if unit or is_number else _Dates(None)
    if unit := _unit(time_format):
        return _Numbers(unit)
    if time_format.lower() == "iso":
        return _Dates(None)
    if "%" not in time_format or "%Z" in time_format:  # What %Z accepts depends on the machine.
        raise InputError(
            f"{_KEY} is {time_format!r}. Use one of {', '.join(_TICKS_PER_S)}, iso, or a strptime "
            'pattern such as "%d/%m/%Y %H:%M:%S", with %z and not %Z for a zone.'
        )
    return _Dates(time_format)


def _unit(name: str) -> str | None:
    return next((unit for unit, names in _UNIT_NAMES.items() if re.fullmatch(names, name)), None)


def _unit_in_name(column_name: str) -> str | None:
    """Return the unit that ends a name such as time_s or timestampMs. A plural s is none."""
    words = re.findall(r"[^\W_]+", column_name.casefold())
    joined = re.fullmatch(r"(?:.*(?:time|stamp|utc|epoch)|ts|t)(\w{2,})", "".join(words))
    return _unit("".join(words[-1:])) or (_unit(joined[1]) if joined else None)


class _Dates(Clock):
    """Dates in ISO 8601 or a strptime pattern, in microseconds. No zone means UTC."""

    def __init__(self, pattern: str | None) -> None:
        self._pattern = pattern
        self._parse = lru_cache(4096)(self._strptime) if pattern else datetime.fromisoformat
        self._examples: dict[bool, str] = {}  # A cell with a zone, and one without.

    def read(self, cell: str) -> float:
        try:
            moment = self._parse(cell)
        except ValueError:
            moment = self._parse_untidy(cell)
        self._examples[moment.tzinfo is None] = cell
        if moment.tzinfo is None:
            moment = datetime.combine(moment, moment.time(), UTC)
        return (moment - _UNIX_EPOCH) / _MICROSECOND

    def ticks_per_s(self, ticks: Floats) -> float:
        if len(self._examples) > 1:
            raise ValueError(
                f"the time {quote(self._examples[False])} has a zone and "
                f"{quote(self._examples[True])} has none. Give all times a zone, or none."
            )
        return 1e6

    def _strptime(self, cell: str) -> datetime:
        try:
            return datetime.strptime(cell, self._pattern or "")  # noqa: DTZ007 (`read` sets UTC)
        except re.error as error:
            raise ValueError(error) from None

    def _parse_untidy(self, cell: str) -> datetime:
        text = plain_digits(cell)
        if self._pattern is None:
            text = re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", re.sub(r" ?(UTC|GMT)$", "Z", text))
        try:
            return self._parse(text)
        except ValueError:
            if self._pattern:
                raise ValueError(f"does not fit {_KEY}, {self._pattern!r}. Correct one.") from None
            raise ValueError(
                "is not an ISO 8601 time such as 2024-01-31T08:00:00Z. Correct or remove the row, "
                f'or give the pattern of all times in {_KEY}, such as "%d/%m/%Y %H:%M:%S".'
            ) from None


class _Numbers(Clock):
    """Numbers in one unit, with one decimal mark for the whole column."""

    def __init__(self, unit: str | None) -> None:
        self._unit = unit
        self._marks: dict[str, str] = {}  # For each decimal mark, a cell that shows it.
        self._unsure = ""  # A cell such as 1,250.

    def read(self, cell: str) -> float:
        try:
            ticks = float(cell)
        except ValueError:
            return self._read_untidy(cell)
        if "_" in cell or not -1e300 < ticks < 1e300:
            return self._read_untidy(cell)
        if "." in cell:
            self._marks["."] = cell
        return ticks

    def ticks_per_s(self, ticks: Floats) -> float:
        fix = "Save the times with a decimal point and no thousands separators."
        if len(self._marks) > 1 and "," in self._marks:
            point, comma = quote(self._marks["."]), quote(self._marks[","])
            raise ValueError(f"the times {point} and {comma} differ in their decimal mark. {fix}")
        if self._unsure and "," not in self._marks:
            raise ValueError(f"the comma in the time {quote(self._unsure)} is ambiguous. {fix}")
        return _TICKS_PER_S[self._unit or _evident_unit(ticks)]

    def _read_untidy(self, cell: str) -> float:
        text = plain_digits(cell)
        if _EITHER_MARK.fullmatch(text):
            self._unsure = cell
        else:
            for pattern, separator, mark in _GROUPINGS:
                if pattern.fullmatch(text):
                    text = text.replace(separator, "")
                    self._marks.update(dict.fromkeys(mark, cell))
                    break
            self._marks.update({mark: cell for mark in ".," if mark in text})
        ticks = to_number(text)
        if ticks is None:
            raise ValueError(f"is not a number. Correct or remove the row, or set {_KEY}.")
        return ticks


def _evident_unit(ticks: Floats) -> str:
    """Return seconds, or the finer unit in which all the numbers are Unix times."""
    low, high = float(np.min(ticks)), float(np.max(ticks))
    span = f"the times run from {low:.15g} to {high:.15g}"
    if _SPREADSHEET_SPAN_DAYS[0] <= low and high <= _SPREADSHEET_SPAN_DAYS[1]:
        raise ValueError(f'{span}: seconds, or a spreadsheet\'s days. Set {_KEY} to "s" or "days".')
    if all(_COMPACT_DATE.fullmatch(f"{end:.15g}") for end in (low, high)):
        raise ValueError(f'{span}: seconds, or dates. Set {_KEY} to "s" or "%Y%m%d".')
    if max(-low, high) <= _UNIX_SPAN_S[1]:
        return "s"
    for unit in "ms", "us", "ns":
        if all(
            _UNIX_SPAN_S[0] <= end / _TICKS_PER_S[unit] <= _UNIX_SPAN_S[1] for end in (low, high)
        ):
            return unit
    raise ValueError(
        f"{span}, which fits no one unit. Correct any stray time, or set {_KEY} to one of "
        f'{", ".join(_TICKS_PER_S)}, or to a pattern such as "%Y%m%d%H%M%S".'
    )
