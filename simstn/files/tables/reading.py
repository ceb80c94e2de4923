"""Recognise the format of a table, read it, and find the wanted columns.

This is the entry to the package. Sites and logs come through `read_table`. The reader of orbits
has already inspected its file as text, and so calls `read_text_table`.
"""

from pathlib import Path

from simstn.files.in_memory.frames import stored_rows
from simstn.files.in_memory.store import is_placeholder
from simstn.files.limits import MAX_IN_MEMORY_BYTES, check_size
from simstn.files.opening.text import TextFile, inspect_text
from simstn.files.opening.unpacking import open_bytes, read_head
from simstn.files.tables.columns import TableSpec, find_columns
from simstn.files.tables.delimited import read_delimited
from simstn.files.tables.oracle_general import is_oracle_general, read_oracle_general
from simstn.files.tables.parquet import is_parquet, read_parquet
from simstn.files.tables.records import holds_records, read_records
from simstn.files.tables.table import RawTable, Table, take_sample
from simstn.files.tables.web_logs import is_access_log, is_w3c_log, read_access_log, read_w3c_log
from simstn.files.tables.workbook import is_workbook, read_workbook
from simstn.support.errors import InputError


def read_table(
    path: Path, spec: TableSpec, max_bytes: int, encoding: str | None, section: str
) -> Table:
    """Read a table in any format. It has at least one row.

    Args:
        path: The file, which may be compressed or an archive, or the placeholder of a DataFrame.
        spec: The wanted columns, and the limit on the number of rows.
        max_bytes: The limit on the unpacked size.
        encoding: The encoding that the user gave for a text file, if any.
        section: The section of the scenario that names the file, for messages.
    """
    if is_placeholder(path):
        rows = stored_rows(path, spec.max_rows)
        _, header = next(rows)
        return _with_columns_found(path, RawTable(header, rows, "row"), spec)

    with open_bytes(path, max_bytes) as source:
        head = read_head(source)

    if is_parquet(head):
        raw_table = read_parquet(path, spec, max_bytes)
    elif is_workbook(head):
        raw_table = read_workbook(path, spec, max_bytes)
    elif is_oracle_general(head):
        raw_table = read_oracle_general(path, spec, max_bytes)
    else:
        encoding_key = f"{section}.encoding"
        file = inspect_text(path, max_bytes=max_bytes, encoding=encoding, encoding_key=encoding_key)
        if holds_records(file):
            check_size(path, file.size_bytes, MAX_IN_MEMORY_BYTES)
        return read_text_table(file, spec)
    return _with_columns_found(path, raw_table, spec)


def read_text_table(file: TextFile, spec: TableSpec) -> Table:
    """Read a table in any text format. It has at least one row."""
    if holds_records(file):
        raw_table = read_records(file, spec)
    elif is_w3c_log(file):
        raw_table = read_w3c_log(file, spec)
    elif is_access_log(file):
        raw_table = read_access_log(file, spec)
    else:
        raw_table = read_delimited(file, spec)
    return _with_columns_found(file.path, raw_table, spec)


def _with_columns_found(path: Path, raw_table: RawTable, spec: TableSpec) -> Table:
    """Take a sample of the rows, and find the columns by their names or else by their values."""
    header = raw_table.header
    sample, rows = take_sample(raw_table.rows)
    if not sample:
        raise InputError(f"{path} has a header but no rows. Export it again.")
    if not spec.is_satisfied_by(header):
        spec = spec.with_inferred_columns([list(header), *sample])
    index_of = find_columns(path, header, spec.columns)
    return Table(path, raw_table.row_noun, header, index_of, rows, sample)
