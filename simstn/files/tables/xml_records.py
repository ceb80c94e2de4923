"""Find the records in an XML file, for `records` to make a table of.

What a record is depends on the kind of file:

- In KML, it is a point of a `Placemark`.
- In an orbit message (OMM), it is a `segment`.
- In any other file, such as GPX, it is the innermost element that has all the required columns,
  as attributes or as elements within it.

Each element is emptied as soon as it has been read, so the whole tree is never in memory.
"""

import functools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from simstn.files.cells import plain_spaces
from simstn.files.messages import first_few, quote, quote_start, warn
from simstn.files.opening.text import TextFile
from simstn.files.tables.columns import TableSpec
from simstn.files.tables.table import Record
from simstn.support.errors import InputError

# The start or the end of an element, in the form that `ElementTree.iterparse` gives.
Event = tuple[Literal["start", "end"], Element]

_WEB_PAGE = re.compile(
    r"""
    ( <\?[^>]*> | <!--(?>.*?-->) | \s )*+    # any declarations, comments and spaces
    < ( !doctype[ ]html | html )             # and then <!DOCTYPE html> or <html>
    """,
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)
# "<kml", "<Placemark", or either with a prefix, as in "<kml:Placemark".
_KML_TAG = re.compile(r"<(\w+:)?(kml|Placemark)\b")
_CHUNK_CHARACTERS = 2**16


@dataclass
class _OpenElement:
    """What is known of an element whose end has not been reached yet.

    Attributes:
        child_fields: The fields of each child that is not a record and holds none.
        records: The records that have been found anywhere within the element.
    """

    child_fields: list[Record] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)


def xml_records(file: TextFile, spec: TableSpec) -> Iterator[Record]:
    """Yield the records of an XML file."""
    text = plain_spaces(file.read())
    events = xml_events(file.path, text)
    if _KML_TAG.search(text):
        yield from _kml_records(file.path, events, spec)
    else:
        is_omm = "segment>" in text and "EPOCH" in text
        yield from _general_records(events, spec, is_omm)


def xml_events(path: Path, text: str) -> Iterator[Event]:
    """Yield the start and the end of each element of a file's text, if that is safe, valid XML."""
    text = text.lstrip()
    if _WEB_PAGE.match(text):
        raise InputError(
            f"{path} is a web page, perhaps a server's refusal or a login form. It begins "
            f"{quote_start(text)}. Download the data itself."
        )
    if "<!ENTITY" in text:
        raise InputError(f"{path} has a DOCTYPE whose entities can fill the memory. Remove it.")
    try:
        yield from _parse(text)
    except expat.ExpatError as error:
        raise InputError(f"{path} is not valid XML ({error}). Download it again.") from None


def _parse(text: str) -> Iterator[Event]:
    """Yield the start and the end of each element. Names lose the prefix of their namespace.

    `ElementTree.iterparse` would do nearly the same. But it refuses a prefix that is not declared,
    and some GIS programs write those into their KML.
    """
    builder = TreeBuilder()
    pending_events: list[Event] = []

    def on_start(tag: str, attributes: dict[str, str]) -> None:
        attributes = {
            _without_prefix(name): value
            for name, value in attributes.items()
            if not name.startswith("xmlns")
        }
        pending_events.append(("start", builder.start(_without_prefix(tag), attributes)))

    def on_end(tag: str) -> None:
        pending_events.append(("end", builder.end(_without_prefix(tag))))

    parser = expat.ParserCreate()
    parser.StartElementHandler = on_start
    parser.EndElementHandler = on_end
    parser.CharacterDataHandler = builder.data
    for start in range(0, len(text), _CHUNK_CHARACTERS):
        stop = start + _CHUNK_CHARACTERS
        is_last_chunk = stop >= len(text)
        parser.Parse(text[start:stop], is_last_chunk)
        yield from pending_events
        pending_events.clear()


def _without_prefix(name: str) -> str:
    return name.rpartition(":")[2]


def _kml_records(path: Path, events: Iterator[Event], spec: TableSpec) -> Iterator[Record]:
    """Yield a record for each point, and report the links to other files, which are not read."""
    links = []
    has_placemarks = False
    for event, element in events:
        if event != "end":
            continue
        if element.tag == "NetworkLink":
            links.append(quote(element.findtext(".//href", "").strip()))
        elif element.tag == "Placemark":
            has_placemarks = True
            properties = _placemark_properties(element)
            for record in _placemark_records(element):
                yield spec.with_properties(record, properties)
            element.clear()
    if links and not has_placemarks:
        raise InputError(f"{path} only links to {first_few(links)}. Get that file, and name it.")
    if links:
        warn(path, f"left out the files that it links to: {first_few(links)}.")


def _placemark_records(placemark: Element) -> Iterator[Record]:
    """Yield a record for each point of a placemark. KML writes "longitude,latitude,height".

    A placemark without a point, such as a line, gives one record with a blank position. The
    reader of sites then counts it among the rows that it leaves out.
    """
    points = [element.text or "" for element in placemark.iterfind(".//Point/coordinates")]
    time = placemark.findtext("TimeStamp/when")
    for point in points or [""]:
        longitude, _, after_longitude = point.partition(",")
        latitude = after_longitude.partition(",")[0]
        record = {"longitude": longitude, "latitude": latitude}
        if time:
            record["when"] = time  # It lets the reader of sites warn of a GPS track.
        yield record


def _placemark_properties(placemark: Element) -> Record:
    """Return a placemark's name, and the fields of its `ExtendedData`."""
    properties = {}
    name = placemark.findtext("name")
    if name is not None:
        properties["name"] = name
    for data in placemark.iterfind("ExtendedData/Data"):  # as Google Earth writes them
        properties[data.get("name", "")] = data.findtext("value", "")
    for data in placemark.iterfind("ExtendedData/SchemaData/SimpleData"):  # as QGIS writes them
        properties[data.get("name", "")] = data.text or ""
    return properties


def _general_records(events: Iterator[Event], spec: TableSpec, is_omm: bool) -> Iterator[Record]:
    """Yield the records of a file that is not KML.

    When an element ends, its own fields are merged with those of its children. If they make a
    record, it is kept. Otherwise they are handed up to the parent, which tries the same.
    """
    # Most elements have the same few sets of names, so the answers are kept.
    has_required_columns: Callable[[tuple[str, ...]], bool]
    has_required_columns = functools.lru_cache(maxsize=1024)(spec.is_satisfied_by)
    document = _OpenElement()
    open_elements = [document]
    for event, element in events:
        if event == "start":
            open_elements.append(_OpenElement())
            continue
        ended = open_elements.pop()
        parent = open_elements[-1]
        fields = _own_fields(element)
        element.clear()

        for child_fields in ended.child_fields:
            fields |= child_fields

        if ended.records:
            records = [*ended.records, *_incomplete_records(ended.child_fields, spec)]
            if len(records) == 1:  # as in <site><height/><position><lat/><lon/></position></site>
                records = [spec.with_properties(records[0], fields)]
            parent.records += records
            continue

        if is_omm:
            is_record = element.tag == "segment"
        else:
            is_single_value = not ended.child_fields and len(fields) == 1
            is_record = not is_single_value and has_required_columns(tuple(fields))
        if is_record:
            parent.records.append(fields)
        else:
            parent.child_fields.append(fields)

    yield from document.records
    # If no record was found, all fields have been handed up to here. They make one row, so that
    # the error about the missing column can list the names that the file does have.
    yield from document.child_fields


def _own_fields(element: Element) -> Record:
    """Return an element's attributes and, if it has no children, its text."""
    fields = dict(element.items())
    if len(element) == 0:
        fields[_field_name(element)] = element.text or ""
    return fields


def _field_name(element: Element) -> str:
    """Return the name of the field that an element's text belongs to. It is usually the tag."""
    parameter = element.get("parameter")  # <USER_DEFINED parameter="DECAY_DATE">, in an OMM
    if parameter:
        return parameter
    name = element.get("name")  # <field name="lat">48.1</field>
    if name and element.text:
        return name
    return element.tag


def _incomplete_records(siblings_of_records: list[Record], spec: TableSpec) -> Iterator[Record]:
    """Yield the elements beside records that have only some of the required columns.

    They become rows too, so that the reader reports their missing values and none is lost silently.
    """
    for fields in siblings_of_records:
        names = list(fields)
        if len(names) > 1 and any(column.best_matches(names) for column in spec.required_columns):
            yield fields
