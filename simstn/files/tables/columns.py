"""Describe the columns that a reader wants, and find them in a table's header.

A column is found in the first of these ways that applies:

1. The scenario gives its number or its name, as in `requests.time_column`.
2. It has one of the usual names for its role. Names are compared in a simplified form, so that
   "Lat (deg)" and "lat_deg" are both "latdeg".
3. The header does not tell, but the values leave no doubt (`TableSpec.infer_indices`).
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from simstn.files.cells import clean
from simstn.files.messages import first_few, quote
from simstn.support.errors import InputError

# Two signs that a column holds times, which the readers of logs and of sites both look for.
# This is found in simplified names such as "timestamp", "date", "ts", "start" and "createdat".
TIME_IN_NAME = re.compile("time|^date|^ts?$|epoch|^when$|^utc$|^start|edat$")
# This is found in cells such as "9:30", "2024-03-01T09:30:00Z" and "01/Mar/2024:09:30:00 +0100".
TIME_OF_DAY_IN_CELL = re.compile(r"(^|[ T:])\d\d?:\d\d($|[:.Z +-])")

# A column's number as the scenario gives it: "3".
_COLUMN_NUMBER = re.compile(r" *([1-9][0-9]{0,5}) *")
# The "location." of a nested key such as "location.lat". At least three characters must follow,
# so that a name such as "time.ms" or "geometry.x" stays whole.
_PARENT_KEYS = re.compile(r"^\w+(\.\w+)*\.(?=\w{3})")


class MissingColumnError(InputError):
    """A table lacks a column that the reader needs."""


@dataclass(frozen=True)
class ColumnSpec:
    """A column that a reader wants.

    Attributes:
        role: What the column holds, such as "latitude". Messages use this word too.
        usual_names: Patterns for the column's simplified name. An earlier pattern wins.
        key: The scenario key with which the user can choose the column, if there is one.
        choice: The value of that key: a column's name, or its number. None if it is not set.
        optional: Whether a table may lack the column.
    """

    role: str
    usual_names: tuple[str, ...]
    key: str | None = None
    choice: str | None = None
    optional: bool = False

    @property
    def required(self) -> bool:
        """Whether a table must have this column. It must, if the user has chosen one."""
        return not self.optional or self.choice is not None

    @property
    def chosen_index(self) -> int | None:
        """The index of the column if the user has chosen it by its number, and otherwise None."""
        number = _COLUMN_NUMBER.fullmatch(self.choice or "")
        return int(number[1]) - 1 if number else None

    def best_matches(self, header: Sequence[str]) -> list[int]:
        """Return the indices of the columns that fit best. More than one means a tie."""
        ranked = self.ranked_matches(header)
        return ranked[0] if ranked else []

    def all_matches(self, header: Sequence[str]) -> list[int]:
        """Return the indices of all columns that fit, with the better ones first."""
        return [index for tied in self.ranked_matches(header) for index in tied]

    def ranked_matches(self, header: Sequence[str]) -> list[list[int]]:
        """Return lists of the indices of columns that fit equally well, with the best first."""
        if self.chosen_index is not None:
            return [[self.chosen_index]] if self.chosen_index < len(header) else []
        if self.choice is not None:
            ranked = [
                _indices_with_name(header, self.choice, normalise=clean),
                _indices_with_name(header, self.choice, normalise=simplify),
            ]
        else:
            names = [simplify(_PARENT_KEYS.sub("", name)) for name in header]
            ranked = [
                [index for index, name in enumerate(names) if re.fullmatch(pattern, name)]
                for pattern in self.usual_names
            ]
        return [tied for tied in ranked if tied]


@dataclass(frozen=True)
class TableSpec:
    """What a reader asks of a table.

    Attributes:
        columns: The wanted columns.
        max_rows: The limit on the number of rows.
        infer_indices: A function for tables whose header does not name the columns. It gets the
            first rows, and returns the index for each role, or None if the values leave doubt.
        wants_properties: Whether the reader also looks at what a file says about each place, in
            the formats that keep this apart from the position: GeoJSON, KML and nested XML.
    """

    columns: Sequence[ColumnSpec]
    max_rows: int
    infer_indices: Callable[[list[list[str]]], dict[str, int] | None] | None = None
    wants_properties: bool = False

    @property
    def required_columns(self) -> list[ColumnSpec]:
        """The columns that a table must have."""
        return [column for column in self.columns if column.required]

    def is_satisfied_by(self, header: Sequence[str]) -> bool:
        """Return whether the header has every required column."""
        return all(column.best_matches(header) for column in self.required_columns)

    def with_properties(self, record: dict[str, str], properties: dict[str, str]) -> dict[str, str]:
        """Return the record of a place, followed by its properties if they are wanted.

        A property that would compete with a field of the record is left out. So a property called
        `lat` does not take the place of the geometry's latitude.
        """
        if not self.wants_properties:
            return record
        names = list(record)
        found = [column for column in self.columns if column.best_matches(names)]
        return record | {
            name: text
            for name, text in properties.items()
            if name not in record and not any(column.best_matches([name]) for column in found)
        }

    def with_inferred_columns(self, rows: list[list[str]]) -> "TableSpec":
        """Return this spec with the columns that the values show, as if chosen by their numbers.

        Nothing is inferred if the user has chosen any column.
        """
        user_has_chosen = any(column.choice is not None for column in self.columns)
        if self.infer_indices is None or user_has_chosen:
            return self
        index_of = self.infer_indices(rows) or {}
        columns = []
        for column in self.columns:
            if column.role in index_of:
                column = replace(column, choice=str(index_of[column.role] + 1))
            columns.append(column)
        return replace(self, columns=columns)


def simplify(name: str) -> str:
    """Return a column's name in lower case, with only its letters and digits."""
    lower_case = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\W_]", "", lower_case)


def find_columns(
    path: Path, header: Sequence[str], columns: Sequence[ColumnSpec], description: str = ""
) -> dict[str, int]:
    """Return the index in `header` for each role. An optional column that is absent has no entry.

    Args:
        path: The file, for messages.
        header: The names of the table's columns.
        columns: The wanted columns.
        description: A sentence on what the file holds, for the message about a missing column.
            By default, that message lists the header.

    Raises:
        MissingColumnError: If a required column is absent.
        InputError: If several columns fit one role equally well, or one column has two roles.
    """
    index_of: dict[str, int] = {}
    for column in columns:
        matches = column.best_matches(header)
        if len(matches) > 1:
            raise _tie_error(path, header, column, matches)
        if matches and matches[0] not in index_of.values():
            index_of[column.role] = matches[0]
        elif matches and column.required:
            raise InputError(
                f"{path}: column {matches[0] + 1} cannot be the {column.role} as well. "
                f"Name another with {column.key}."
            )
        elif column.required:
            description = description or f"The columns are {list_cells(header)}."
            raise _missing_column_error(path, column, description)
    return index_of


def list_cells(cells: Sequence[str]) -> str:
    """Return the cells of a header or a row, as a message lists them."""
    return first_few([quote(cell, max_characters=30) for cell in cells], count=20)


def _indices_with_name(
    header: Sequence[str], name: str, normalise: Callable[[str], str]
) -> list[int]:
    """Return the indices of the columns whose name equals `name`, once both are normalised."""
    wanted = normalise(name)
    if not wanted:
        return []  # It would otherwise match every column that has no name.
    return [index for index, other in enumerate(header) if normalise(other) == wanted]


def _tie_error(
    path: Path, header: Sequence[str], column: ColumnSpec, matches: list[int]
) -> InputError:
    names = first_few([f"{quote(header[index])} (column {index + 1})" for index in matches])
    advice = f"Choose one with {column.key}." if column.key else "Keep only one."
    return InputError(f"{path}: several columns could be the {column.role}: {names}. {advice}")


def _missing_column_error(path: Path, column: ColumnSpec, description: str) -> MissingColumnError:
    """Return an error that says which column is missing, and which key would choose it."""
    if column.key is None:
        return MissingColumnError(f"{path} has no column {column.role}. {description} Add it.")
    missing = f"{column.role} column"
    advice = f"Set {column.key} to the column's name, or to its number counted from 1"
    if column.choice is not None:
        missing += f" {column.choice!r}"
        if not column.choice.isascii():  # The header may have been read in the wrong code page.
            section = column.key.rpartition(".")[0]
            advice += f", and check {section}.encoding"
    return MissingColumnError(f"{path} has no {missing}. {description} {advice}.")
