"""Read formats with named fields as tables: JSON, XML, and lines of `KEY = value`.

Each format is first turned into records, which are dictionaries from a field's name to its text.
`json_records` and `xml_records` do that for their formats. The `KEY = value` notation (KVN) is
used for orbits only, and is read here. Each record then becomes a row, and each name a column.
"""

import re
from collections.abc import Iterator
from itertools import islice

from simstn.files.cells import plain_spaces
from simstn.files.limits import check_count
from simstn.files.messages import quote, quote_start
from simstn.files.opening.text import TextFile
from simstn.files.tables.columns import TableSpec
from simstn.files.tables.json_records import json_records
from simstn.files.tables.table import RawTable, Record
from simstn.files.tables.xml_records import xml_records
from simstn.support.errors import InputError

# A bracket alone is not enough, since the lines of a log may begin with one too. Comments and
# single quotes are not valid JSON, but are recognised so that the error can say so.
_JSON_START = re.compile(
    r"""
    (\s*//.*\n)* \s*        # any lines of comments
    ( \{ \s* ["'}/]         # an object: {"lat": ...
    | \[ \s* [\[\]{/] )     # or a list of objects or of lists: [{"lat": ...
    """,
    re.VERBOSE,
)
_XML_START = re.compile(
    r"""
    \s* <
    ( [?!]                          # a declaration or a comment: <?xml ...
    | [\w:.-]+ (\s[^<>]*|/)? >      # or a tag: <gpx version="1.1">
      (?![,;\t]) )                  # but not the header of a CSV file: <time>,<url>
    """,
    re.VERBOSE,
)
# A line that shows an OMM in KVN: "CCSDS_OMM_VERS = 2.0" or "MEAN_MOTION = 15.05".
_KVN_SIGN = re.compile(r"^\s*(CCSDS_OMM_VERS|MEAN_MOTION)\s*=", re.MULTILINE)
# "EPOCH = 2024-03-01T12:00:00", or "USER_DEFINED_DECAY_DATE = ...", whose key is DECAY_DATE.
_KVN_FIELD = re.compile(r"\s*(?:USER_DEFINED_)?(?P<key>[A-Z][A-Z0-9_]*)\s*=(?P<value>.*)")
# A blank line, a comment, or a marker such as "META_START" or "DATA_STOP".
_KVN_LINE_TO_SKIP = re.compile(r"\s*($|COMMENT\b|#|(META|DATA)_ST(ART|OP))")
# "15.05 [rev/day]"
_NUMBER_WITH_UNIT = re.compile(r"^(?P<number>[-+.\deE]+)\s*\[.*\]$")


def holds_records(file: TextFile) -> bool:
    """Return whether the file is JSON, XML or KVN."""
    head = plain_spaces(file.head)
    return bool(_JSON_START.match(head) or _XML_START.match(head) or _KVN_SIGN.search(head))


def read_records(file: TextFile, spec: TableSpec) -> RawTable:
    """Return a table with a row for each record, and a column for each name in any record."""
    remaining = _records_of(file, spec)
    records = list(islice(remaining, spec.max_rows))
    # Any records past the limit are counted for the message, but not kept.
    excess_count = sum(1 for _ in remaining)
    check_count(file.path, len(records) + excess_count, spec.max_rows, "records")
    if not any(records):
        raise InputError(
            f"{file.path} holds no records. It begins {quote_start(file.head)}. Export it again."
        )

    header = list(dict.fromkeys(name for record in records for name in record))

    def cells_of(record: Record) -> list[str]:
        return [record.get(name, "") for name in header]

    return RawTable(header, enumerate(map(cells_of, records), start=1), "record")


def _records_of(file: TextFile, spec: TableSpec) -> Iterator[Record]:
    head = plain_spaces(file.head)
    if _JSON_START.match(head):
        return json_records(file, spec)
    if _XML_START.match(head):
        return xml_records(file, spec)
    return _kvn_records(file)


def _kvn_records(file: TextFile) -> Iterator[Record]:
    """Yield the records in lines of `KEY = value`. A key that comes again begins a new record."""
    record: Record = {}
    lines = plain_spaces(file.read()).split("\n")
    for line_number, line in enumerate(lines, start=1):
        if _KVN_LINE_TO_SKIP.match(line):
            continue
        field = _KVN_FIELD.match(line)
        if field is None:
            raise InputError(
                f"{file.path}, line {line_number}: {quote(line)} is not KEY = value. "
                "Remove the line."
            )
        if field["key"] in record:
            yield record
            record = {}
        record[field["key"]] = _NUMBER_WITH_UNIT.sub(r"\g<number>", field["value"].strip())
    yield record
