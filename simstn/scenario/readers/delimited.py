"""Read CSV and TSV as spreadsheets save them: any separator, titles above, totals below."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from simstn.errors import InputError
from simstn.scenario.readers.cells import clean, to_number
from simstn.scenario.readers.columns import Column, Table, locate
from simstn.scenario.readers.messages import first_few, quote, require_count, warn
from simstn.scenario.readers.text import TextFile

# Given the top rows of a table with no header, returns the places of the wanted columns, if plain.
Inference = Callable[[list[list[str]]], Sequence[int] | None]

_SEPARATORS = "\t;,"  # The comma is last, because the other two come with decimal commas.
_HEADER_ROWS = 50
_SAMPLE_ROWS = 1000
_VALUE = re.compile(r"\b\d")  # In a number or a date, but not in a name such as "col1".
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)


class _Row(NamedTuple):
    last_line: int
    cells: list[str]


class _Layout(NamedTuple):
    separator: str
    header: list[str]
    lines_above: int


def read_delimited(
    file: TextFile, columns: Sequence[Column], max_rows: int, infer: Inference | None = None
) -> Table:
    """Find the separator, the header and the wanted columns, and return the rows below."""
    if file.has_huge_line:
        raise InputError(f"{file.path} has a line of over 1 MiB. Save it with one row to a line.")
    samples = {separator: _sample(file, separator) for separator in _SEPARATORS}
    if not all(samples.values()):
        raise InputError(f"{file.path} is empty, or has no rows at its top. Export it again.")
    layout = _named_layout(samples, columns)
    if layout is None:
        separator = _likeliest_separator(samples)
        columns = _with_inferred(columns, samples[separator], infer)
        layout = _numbered_layout(file, separator, samples[separator], columns)
    positions = locate(file.path, layout.header, columns)
    require_count(file.path, file.line_count - layout.lines_above, max_rows, "rows")
    rows = _without_total(file, _rows(file, layout))
    return Table(file.path, "line", layout.header, positions, rows)


def _sample(file: TextFile, separator: str) -> list[_Row]:
    """Return the top rows that are not blank."""
    reader = csv.reader(
        io.StringIO(file.head.replace("\0", "")), delimiter=separator, skipinitialspace=True
    )
    rows = (_Row(reader.line_num, cells) for cells in reader if any(map(clean, cells)))
    return list(islice(rows, _SAMPLE_ROWS))


def _named_layout(samples: dict[str, list[_Row]], columns: Sequence[Column]) -> _Layout | None:
    """Take the first row that names every required column as the header."""
    required = [column for column in columns if column.required]
    if all(column.position is not None for column in required):
        return None
    for separator, rows in samples.items():
        for row in rows[:_HEADER_ROWS]:
            if len(row.cells) > 1 and all(column.matches(row.cells) for column in required):
                return _Layout(separator, row.cells, row.last_line)
    return None


def _likeliest_separator(samples: dict[str, list[_Row]]) -> str:
    """Return the separator that splits the most rows."""
    return max(samples, key=lambda mark: sum(len(row.cells) > 1 for row in samples[mark]))


def _with_inferred(
    columns: Sequence[Column], rows: list[_Row], infer: Inference | None
) -> Sequence[Column]:
    if infer is None or any(column.given is not None for column in columns):
        return columns
    positions = infer([row.cells for row in rows])
    if positions is None:
        return columns
    return [replace(each, given=str(at + 1)) for each, at in zip(columns, positions, strict=True)]


def _numbered_layout(
    file: TextFile, separator: str, rows: list[_Row], columns: Sequence[Column]
) -> _Layout:
    """Start at the first row with a value in a numbered column. The header, if any, is above."""
    fullest = max(rows[:_HEADER_ROWS], key=lambda row: sum(map(bool, row.cells)))
    positions = list(locate(file.path, fullest.cells, columns).values())
    starts = (at for at, row in enumerate(rows) if _holds_values(row.cells, positions))
    start = next(starts, 0)
    above = rows[:start]
    if lost := [row for row in above if any(to_number(cell) is not None for cell in row.cells)]:
        lines = first_few([row.last_line for row in lost])
        warn(file.path, f"left out {len(lost):,} row(s) above the first value (line {lines}).")
    width = len(rows[start].cells)
    header = above[-1].cells if above and len(above[-1].cells) >= width else [""] * width
    return _Layout(separator, header, above[-1].last_line if above else 0)


def _holds_values(cells: list[str], positions: list[int]) -> bool:
    return len(cells) > max(positions) and any(_VALUE.search(cells[at]) for at in positions)


def _rows(file: TextFile, layout: _Layout) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that are not blank with their line numbers, none narrower than the header."""
    width, line, short_count, first_short = len(layout.header), layout.lines_above, 0, 0
    with file.open() as stream:
        lines = islice(stream, layout.lines_above, None)
        reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                number, line = line + 1, layout.lines_above + reader.line_num
                if not "".join(cells).strip():
                    continue
                if len(cells) < width:
                    short_count, first_short = short_count + 1, first_short or number
                    cells += [""] * (width - len(cells))
                elif len(cells) > width and "".join(cells[width:]).strip():
                    raise InputError(
                        f"{file.path}, line {number}: {len(cells)} cells in a table of {width} "
                        f"columns. Put quotes around each value that holds {layout.separator!r}."
                    )
                yield number, cells
        except csv.Error as error:
            raise InputError(
                f"{file.path}, line {line + 1}: the quotes of a cell do not close at its end "
                f"({error}). Remove the stray quote, or double it inside a quoted cell."
            ) from None
    if short_count:
        warn(
            file.path,
            f"{short_count:,} row(s) have fewer than {width} cells, first on line {first_short}. "
            "Their last cells count as blank.",
        )


def _without_total(
    file: TextFile, rows: Iterator[tuple[int, list[str]]]
) -> Iterator[tuple[int, list[str]]]:
    """Pass the rows on, less a last one that is labelled as a total."""
    last = next(rows, None)
    if last is None:
        raise InputError(f"{file.path} has a header but no rows. Export it again.")
    for row in rows:
        yield last
        last = row
    label = next(filter(None, map(clean, last[1])), "")
    if _TOTAL.fullmatch(label):
        warn(file.path, f"left out the last row (line {last[0]}), which is {quote(label)}.")
    else:
        yield last
