"""Find the records in JSON, JSON Lines and GeoJSON, for `records` to make a table of.

These forms all give the same two records::

    [{"lat": 1}, {"lat": 2}]                   a list of objects
    {"sites": [{"lat": 1}, {"lat": 2}]}        an object that holds one such list
    {"a": {"lat": 1}, "b": {"lat": 2}}         objects under their names
    {"lat": 1} {"lat": 2}                      one object after another, as in JSON Lines

A record is flat, and its values are text. A nested key is named with dots, as in `location.lat`.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simstn.files.cells import plain_spaces
from simstn.files.messages import first_few, quote
from simstn.files.opening.text import TextFile
from simstn.files.tables.columns import TIME_IN_NAME, TableSpec, simplify
from simstn.files.tables.table import Record
from simstn.support.errors import InputError

_NOT_A_SPACE = re.compile(r"\S")
# The types of GeoJSON objects that stand for one place. A FeatureCollection needs no special
# treatment, since it is an object that holds one list.
_GEOJSON_TYPES = ("Feature", "Point", "MultiPoint", "LineString", "Polygon", "MultiPolygon")
_MAX_DEPTH = 3  # How many levels of objects are looked into, as in `data.site.lat`.


def json_records(file: TextFile, spec: TableSpec) -> Iterator[Record]:
    """Yield the records of a JSON file."""
    entries = _find_entries(file.path, _parse(file))
    for number, entry in enumerate(entries, start=1):
        yield from _records_of_entry(entry, spec, location=f"{file.path}, record {number}")


def _parse(file: TextFile) -> Any:
    """Return the file's JSON value, or a list of its values if one follows another."""
    text = plain_spaces(file.read()).rstrip()
    # Numbers stay text, as in a CSV file, so that a long id loses no digits.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    values = []
    position = 0
    try:
        while next_character := _NOT_A_SPACE.search(text, position):
            value, position = decoder.raw_decode(text, next_character.start())
            values.append(value)
    except json.JSONDecodeError as error:
        raise _syntax_error(file, error) from None
    except RecursionError:
        raise InputError(f"{file.path} is nested too deeply. Save it as CSV.") from None
    return values[0] if len(values) == 1 else values


def _syntax_error(file: TextFile, error: json.JSONDecodeError) -> InputError:
    """Return an error that shows the text around the fault, and names the usual causes."""
    if file.has_legacy_bytes:
        advice = "The file is not UTF-8: save it so."
    else:
        advice = (
            "JSON allows no comments and no comma after the last item. "
            "If the file is cut short, download it again."
        )
    nearby_text = error.doc[max(error.pos - 20, 0) : error.pos + 20]
    return InputError(
        f"{file.path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}) "
        f"near {quote(nearby_text)}. {advice}"
    )


def _find_entries(path: Path, document: Any) -> list[Any]:
    """Return the JSON values that stand for rows, in any of the forms that the module lists."""
    if isinstance(document, list):
        return document
    if not isinstance(document, dict) or document.get("type") in _GEOJSON_TYPES:
        return [document]

    list_by_name = dict(_lists_of_objects(document))
    if len(list_by_name) > 1:
        names = first_few([quote(name) for name in list_by_name])
        raise InputError(f"{path} holds several lists of records: {names}. Keep only one.")
    if list_by_name:
        (only_list,) = list_by_name.values()
        return only_list

    values = list(document.values())
    if len(values) > 1 and _are_objects_with_same_keys(values):
        return values
    return [document]


def _lists_of_objects(parent: dict[str, Any], depth: int = 1) -> Iterator[tuple[str, list[Any]]]:
    """Yield each list of objects within an object, after its dotted name."""
    for key, value in parent.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            yield key, value
        elif isinstance(value, dict) and depth < _MAX_DEPTH:
            for inner_name, objects in _lists_of_objects(value, depth + 1):
                yield f"{key}.{inner_name}", objects


def _are_objects_with_same_keys(values: list[Any]) -> bool:
    if not all(isinstance(value, dict) for value in values):
        return False
    return all(value.keys() == values[0].keys() for value in values)


def _records_of_entry(entry: Any, spec: TableSpec, location: str) -> list[Record]:
    """Return the one record of an entry, or a record for each point of a GeoJSON entry."""
    if isinstance(entry, list):  # Its columns have no names, so they are called "1", "2", ...
        return [_flatten({str(number): value for number, value in enumerate(entry, start=1)})]
    if not isinstance(entry, dict):
        raise InputError(f"{location}: {quote(str(entry))} is not an object. Remove it.")
    if entry.get("type") in _GEOJSON_TYPES and ("geometry" in entry or "coordinates" in entry):
        properties = _properties(entry)
        times = _time_properties(properties)
        geometry = entry.get("geometry", entry)  # A Feature has a geometry. The others are one.
        points = _geojson_points(geometry, location)
        return [spec.with_properties(point | times, properties) for point in points]
    return [_flatten(entry)]


def _flatten(parent: dict[str, Any], prefix: str = "", depth: int = 1) -> Record:
    """Return the values of an object, and of the objects within it, as text by dotted names."""
    record: Record = {}
    for key, value in parent.items():
        if isinstance(value, list) and all(isinstance(line, str) for line in value):
            record[prefix + key] = "\n".join(value)  # It may be the two lines of a TLE.
        elif isinstance(value, dict) and depth < _MAX_DEPTH:
            record |= _flatten(value, f"{prefix}{key}.", depth + 1)
        else:
            record[prefix + key] = "" if value is None else str(value)
    return record


def _properties(feature: dict[str, Any]) -> Record:
    """Return the properties of a GeoJSON feature."""
    properties = feature.get("properties")
    return _flatten(properties) if isinstance(properties, dict) else {}


def _time_properties(properties: Record) -> Record:
    """Return the properties that hold times. They are always kept, as they may show a GPS track."""
    return {name: text for name, text in properties.items() if TIME_IN_NAME.search(simplify(name))}


def _geojson_points(geometry: Any, location: str) -> list[Record]:
    """Return a record for each point of a geometry. GeoJSON has the longitude first (RFC 7946)."""
    match geometry:
        case None:
            return [{"longitude": "", "latitude": ""}]
        case {"type": "Point", "coordinates": [longitude, latitude, *_]}:
            return [_flatten({"longitude": longitude, "latitude": latitude})]
        case {"type": "MultiPoint", "coordinates": [*positions]}:
            records = []
            for position in positions:
                records += _geojson_points({"type": "Point", "coordinates": position}, location)
            return records
    raise InputError(f"{location}: the geometry is not a point. Keep only the points in the file.")
