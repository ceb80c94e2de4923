"""Store a DataFrame or an array from Python as a table, and read that table again.

The bytes are CSV with one header row. Its numbers have all their digits, so that they are read back
exactly. Since the layout is known, none of the guesses that a user's CSV file needs are made here.
"""

import csv
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from simstn.files.cells import cell_text
from simstn.files.in_memory.store import StoredData, describe, require_data, store
from simstn.files.limits import check_count
from simstn.support.errors import InputError

if TYPE_CHECKING:  # pandas is slow to import, so the functions import it only when they run.
    import pandas as pd

_MAX_EXACT_WHOLE_FLOAT = 2**53


def store_table(
    data: "pd.DataFrame | NDArray[Any]", key: str, layouts: Sequence[Sequence[str]]
) -> StoredData:
    """Copy a table that is given to a scenario key, and return its placeholder.

    Args:
        data: A DataFrame, an array with named fields, or an array of the shape (rows, columns).
        key: The dotted key, for messages.
        layouts: What the columns hold if they have no names, for each number of columns that has
            such a meaning, as in `[("latitude", "longitude")]`.
    """
    import pandas as pd

    if isinstance(data, pd.DataFrame):
        type_name = "DataFrame"
        frame = data
    elif data.ndim == (1 if data.dtype.names else 2):
        type_name = "array"
        frame = pd.DataFrame(data)
    else:
        raise InputError(
            f"{key}: the array has the shape {data.shape}. Give one of the shape "
            f"(rows, {len(layouts[0])}), with the columns {', '.join(layouts[0])}, or a DataFrame."
        )
    if frame.empty:
        raise InputError(f"{key}: the {type_name} is empty, with the shape {data.shape}. Fill it.")

    header = _column_names(frame, layouts)
    columns = [column.reset_index(drop=True) for _, column in frame.items()]
    for level, name in enumerate(frame.index.names):
        # An index without a name only numbers the rows.
        if name is not None and str(name) not in header:
            header.append(str(name))
            columns.append(pd.Series(frame.index.get_level_values(level)))

    table = pd.concat([_for_csv(column) for column in columns], axis="columns")
    # With this line end, a cell that holds either of its two characters gets quotes.
    text = table.to_csv(header=header, index=False, lineterminator="\r\n")
    return store(describe(type_name, data.shape), text.encode(errors="backslashreplace"))


def stored_rows(path: Path, max_rows: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the header of a placeholder's table as row 0, and then its rows, numbered from 1."""
    content = require_data(path).content
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", errors="replace", newline="")
    rows = enumerate(csv.reader(lines))
    try:
        for row_number, cells in rows:
            if row_number > max_rows:
                check_count(path, row_number + sum(1 for _ in rows), max_rows, "rows")
            yield row_number, cells
    except csv.Error:
        raise InputError(
            f"{path} has a cell of over {csv.field_size_limit():,} characters. Drop its column."
        ) from None


def _column_names(frame: "pd.DataFrame", layouts: Sequence[Sequence[str]]) -> list[str]:
    """Return the names of the columns. Those of several levels are joined, as in "site.lat"."""
    width = len(frame.columns)
    has_default_names = list(frame.columns) == list(range(width))
    if has_default_names:
        for layout in layouts:
            if len(layout) == width:
                return list(layout)
        return [f"column {number}" for number in range(1, width + 1)]

    names = []
    for label in frame.columns:
        levels = label if isinstance(label, tuple) else (label,)
        names.append(".".join(str(level) for level in levels if level != ""))
    return names


def _for_csv(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return a column in a form whose text the readers understand."""
    import pandas as pd

    if column.dtype.kind == "f":
        # Ids become floats in an array with times, or beside a NaN. The id 7 must not be "7.0".
        numbers = column.dropna().to_numpy(dtype=float)
        if np.all((numbers == numbers.round()) & (np.abs(numbers) <= _MAX_EXACT_WHOLE_FLOAT)):
            return column.astype("Int64")
    elif column.dtype == object or column.dtype.kind == "S":
        # A cell may hold bytes, such as a geometry in WKB.
        cells = [cell_text(cell) if isinstance(cell, bytes) else cell for cell in column]
        return pd.Series(cells, dtype=object)
    return column
