"""Columns of numbers beside the positions of sites."""

import io
import json
import math

import pandas as pd
import pytest

from simstn.files import read_sites
from simstn.support.errors import InputError, SimstnWarning

KEY = "tiers.small.height_m"
FRAME = pd.DataFrame({"lat": [48.5, 49.5], "lon": [11.5, 12.5], "mast": [30.5, None]})


def saved(method):
    file = io.BytesIO()
    getattr(FRAME, method)(file, index=False)
    return file.getvalue()


def feature(lon, lat, /, **properties):
    point = {"type": "Point", "coordinates": [lon, lat]}
    return {"type": "Feature", "geometry": point, "properties": properties}


def kml(data):
    return (
        f"<kml><Placemark><ExtendedData>{data}</ExtendedData>"
        "<Point><coordinates>11.5,48.5</coordinates></Point></Placemark>"
        "<Placemark><Point><coordinates>12.5,49.5</coordinates></Point></Placemark></kml>"
    )


FORMS = {
    "csv": "lat,lon,mast\n48.5,11.5,30.5\n49.5,12.5,\n",
    "spreadsheet": "Sites;;\nMast;Lat;Lon\n30,5;48,5;11,5\nn/a;49,5;12,5\n",
    "wkt": "WKT,mast\nPOINT (11.5 48.5),30.5\nPOINT (12.5 49.5),\n",
    "json": FRAME.to_json(orient="records"),
    "xlsx": saved("to_excel"),
    "parquet": saved("to_parquet"),
    "geojson": json.dumps([feature(11.5, 48.5, mast=30.5, lat=0), feature(12.5, 49.5)]),
    "kml": kml('<Data name="mast"><value>30.5</value></Data>'),
    "kml with a schema": kml('<SchemaData><SimpleData name="mast">30.5</SimpleData></SchemaData>'),
    "gpx": '<gpx><wpt lat="48.5" lon="11.5"><extensions><mast>30.5</mast></extensions></wpt>'
    '<wpt lat="49.5" lon="12.5"/></gpx>',
    "nested xml": '<all><site><at lat="48.5" lon="11.5"/><mast>30.5</mast></site>'
    '<site><at lat="49.5" lon="12.5"/></site></all>',
}


def read(path, column="mast"):
    return read_sites(path, section="tiers.small", value_columns={KEY: column})


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_values_and_nan_for_a_blank(write, form):
    sites = read(write(FORMS[form]))
    assert sites.latitude_deg.tolist() == [48.5, 49.5]
    assert sites.values[KEY].tolist() == pytest.approx([30.5, math.nan], nan_ok=True)


def test_values_and_locations_skip_the_rows_that_are_left_out(write):
    path = write("lat,lon,mast\n48,11,1\n,,tall\n0,0,tall\n\n49,12,2\n")
    with pytest.warns(SimstnWarning, match="left out 1 of 4"):
        sites = read(path)
    assert sites.values[KEY].tolist() == [1, 2]
    assert sites.location(1) == f"{path}, line 6"


def test_two_keys_may_name_one_column(write):
    columns = {"a.x": "mast", "a.y": "3"}
    sites = read_sites(write("lat,lon,mast\n48,11,7\n"), section="a", value_columns=columns)
    assert sites.values["a.x"].tolist() == sites.values["a.y"].tolist() == [7]


def test_another_cell_can_show_that_a_comma_is_a_decimal_mark(write):
    assert read(write("lat;lon;mast\n48;11;1,250\n49;12;2,5\n")).values[KEY].tolist() == [1.25, 2.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lat,lon,h\n48,11,1\n", f"{KEY} = 'mast', but .*input.dat has no such .*'lon', 'h'"),
        ("48.5,111.5,1\n", "has no header"),
        ("lat,lon,mast,mast\n48,11,1,2\n", "fits 2 columns"),
        (
            "lat,lon,mast\n48,11,1\n49,12,30 m\n",
            f"line 3: '30 m' in column 'mast', .*{KEY}, is not",
        ),
        ('lat,lon,mast\n48,11,"1,200"\n', "line 2: .* thousands separator"),
        ("lat;lon;mast\n48;11;2,5\n49;12;1.200\n", "line 3: .* thousands separator"),
    ],
)
def test_a_wrong_column_or_cell_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read(write(content))
