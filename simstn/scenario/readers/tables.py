"""Open a table of sites or requests, in whichever format its content shows."""

from collections.abc import Sequence

from simstn.errors import InputError
from simstn.scenario.readers.columns import Column, Table
from simstn.scenario.readers.delimited import Inference, read_delimited
from simstn.scenario.readers.json_records import is_json, read_json
from simstn.scenario.readers.text import MAX_BYTES, TextFile, require_size


def read_table(
    file: TextFile, columns: Sequence[Column], max_rows: int, infer: Inference | None = None
) -> Table:
    """Return the rows of a CSV, TSV or JSON file."""
    if file.head.lstrip().lower().startswith(("<?xml", "<!doctype", "<html", "<kml")):
        raise InputError(f"{file.path} is XML or a web page. Save the table as CSV or JSON.")
    if is_json(file):
        require_size(file.path, file.size_bytes, MAX_BYTES)  # JSON is parsed whole.
        return read_json(file, columns, max_rows)
    return read_delimited(file, columns, max_rows, infer)
