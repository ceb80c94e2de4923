"""Find the wanted columns of a table by their usual names, or as the scenario names them."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from simstn.errors import InputError
from simstn.scenario.readers.cells import clean
from simstn.scenario.readers.messages import first_few, quote


@dataclass(frozen=True)
class Column:
    """A column that a reader wants."""

    role: str
    usual: tuple[str, ...]  # Patterns for simplified names, the most telling one first.
    key: str | None = None  # The scenario key that names the column otherwise.
    given: str | None = None  # The value of that key.
    optional: bool = False

    @property
    def required(self) -> bool:
        """Whether a table must have this column."""
        return not self.optional or self.given is not None

    @property
    def position(self) -> int | None:
        """The place, from 0, of a column that the scenario gives by its number."""
        number = re.fullmatch(r" *([1-9][0-9]{0,5}) *", self.given or "")
        return int(number[1]) - 1 if number else None

    def matches(self, header: Sequence[str]) -> list[int]:
        """Return the places in `header` that fit best."""
        if self.given is not None:
            for fold in clean, simplify:
                wanted = fold(self.given)
                if found := [at for at, name in enumerate(header) if wanted == fold(name) != ""]:
                    return found
            return [] if self.position is None or self.position >= len(header) else [self.position]
        names = [simplify(re.sub(r"^\w+(\.\w+)*\.(?=\w{3})", "", name)) for name in header]
        for pattern in self.usual:
            if found := [at for at, name in enumerate(names) if re.fullmatch(pattern, name)]:
                return found
        return []


@dataclass(frozen=True)
class Table:
    """The rows of a file, to be read once, and where the wanted columns are in them."""

    path: Path
    unit: str  # What a row's number counts: "line" or "record".
    header: Sequence[str]
    positions: dict[str, int]
    rows: Iterator[tuple[int, list[str]]]

    def place(self, number: int) -> str:
        """Name a row for a message."""
        return f"{self.path}, {self.unit} {number}"


def simplify(name: str) -> str:
    """Return a column's name in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def locate(path: Path, header: Sequence[str], columns: Sequence[Column]) -> dict[str, int]:
    """Return the place of each role in `header`. An absent optional column is left out."""
    positions: dict[str, int] = {}
    for column in columns:
        found = column.matches(header)
        if len(found) > 1:
            names = first_few([f"{quote(header[at])} (column {at + 1})" for at in found])
            fix = f"Choose one with {column.key}" if column.key else "Keep only one"
            raise InputError(f"{path}: several columns could be the {column.role}: {names}. {fix}.")
        if not found and column.required:
            raise _not_found(path, header, column)
        if found and found[0] not in positions.values():
            positions[column.role] = found[0]
        elif found and column.required:
            raise InputError(
                f"{path}: column {found[0] + 1} cannot be the {column.role} as well. "
                f"Name another with {column.key}."
            )
    return positions


def _not_found(path: Path, header: Sequence[str], column: Column) -> InputError:
    seen = f"The columns are {first_few([quote(name, 30) for name in header], 20)}."
    if column.key is None:
        return InputError(f"{path} has no column {column.role}. {seen} Add it.")
    what = f"{column.role} column" + ("" if column.given is None else f" {column.given!r}")
    fix = f"Set {column.key} to the column's name, or to its number counted from 1"
    if not (column.given or "").isascii():
        fix += f", and check {column.key.rpartition('.')[0]}.encoding"
    return InputError(f"{path} has no {what}. {seen} {fix}.")
