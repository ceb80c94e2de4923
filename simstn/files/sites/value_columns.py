"""Read a column of numbers beside the positions, such as the height of each station.

A comma in such a number is a decimal mark, as in every other cell. But unlike an angle, a height or
a rate may be over a thousand, so that "1,200" could mean two things. It is read only if another
cell of the column shows that the comma is a decimal mark.
"""

import re
from itertools import compress

import numpy as np

from simstn.files.cells import is_missing, plain_digits, to_number
from simstn.files.messages import quote
from simstn.files.tables.columns import ColumnSpec, list_cells
from simstn.files.tables.table import Table
from simstn.support.arrays import Bools, Floats
from simstn.support.errors import InputError

# 1,250, which is 1250 in some countries and 1.25 in others.
_AMBIGUOUS_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# 1.250, which is 1250 in a column whose decimal mark is the comma.
_AMBIGUOUS_POINT = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")


class ValueColumn:
    """A column of numbers while it is being read.

    The cells become numbers only at the end, so that a row which is left out cannot cause an error.

    Args:
        table: The table.
        index: The index of the column.
        purpose: What the column is read for, such as a scenario key. Messages name it.
    """

    def __init__(self, table: Table, index: int, purpose: str) -> None:
        self.index = index
        self._table = table
        self._purpose = purpose
        self._numbered_cells: list[tuple[int, str]] = []

    def keep_cell(self, row_number: int, cells: list[str]) -> None:
        """Keep this column's cell of a row."""
        self._numbered_cells.append((row_number, plain_digits(cells[self.index])))

    def numbers(self, is_wanted: Bools) -> Floats:
        """Return the numbers in those of the kept cells that are wanted. A blank cell gives NaN."""
        numbered_cells = list(compress(self._numbered_cells, is_wanted))
        has_decimal_comma = any(
            "," in cell and not _AMBIGUOUS_COMMA.fullmatch(cell) for _, cell in numbered_cells
        )
        ambiguous = _AMBIGUOUS_POINT if has_decimal_comma else _AMBIGUOUS_COMMA
        return np.array([self._number(row, cell, ambiguous) for row, cell in numbered_cells])

    def _number(self, row_number: int, cell: str, ambiguous: re.Pattern[str]) -> float:
        if is_missing(cell):
            return np.nan
        number = to_number(cell)
        if number is not None and not ambiguous.fullmatch(cell):
            return number
        problem = "is not a number" if number is None else "may have a thousands separator"
        raise InputError(
            f"{self._table.location(row_number)}: {quote(cell)} in column "
            f"{self._table.column_label(self.index)}, which gives {self._purpose}, {problem}. "
            "Write a plain number such as 1200.5, without a unit or a thousands separator."
        )


def find_value_column(table: Table, key: str, name: str) -> ValueColumn:
    """Return the column that the scenario key `key` names.

    Args:
        table: The table.
        key: The dotted key, for messages.
        name: Its value: the name of a column, or its number counted from 1 as text.
    """
    matches = ColumnSpec(key, usual_names=(), choice=name).best_matches(table.header)
    if len(matches) == 1:
        return ValueColumn(table, matches[0], purpose=key)
    if matches:
        raise InputError(
            f"{key} = {name!r} fits {len(matches)} columns of {table.path}. Rename all but one."
        )
    if any(table.header):
        columns = f"Its columns are {list_cells(table.header)}."
    else:
        columns = "It has no header, so add one."
    raise InputError(
        f"{key} = {name!r}, but {table.path} has no such column. {columns} "
        "Name one of the columns, or give the key a number without quotes."
    )
