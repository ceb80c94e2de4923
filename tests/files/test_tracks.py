"""Timed positions, from GPX and from tables."""

import gzip
import json

import numpy as np
import pytest

from simstn.files import read_sites, read_tracks
from simstn.support.errors import InputError, SimstnWarning

POINTS = [("10:00:00", 48.5, 11.5), ("10:00:30", 48.501, 11.502), ("10:02:00", 48.503, 11.504)]


def rows(template, points=POINTS):
    return "".join(template.format(time=time, lat=lat, lon=lon) for time, lat, lon in points)


def gpx_points(points=POINTS, tag="trkpt"):
    fields = "<ele>520</ele><time>2024-03-01T{time}Z</time>"
    return rows(f'<{tag} lat="{{lat}}" lon="{{lon}}">{fields}</{tag}>', points)


def gpx(body):
    return (
        '<?xml version="1.0"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">'
        f"<metadata><time>2020-01-01T00:00:00Z</time></metadata>{body}</gpx>"
    )


TRACK = f"<trk><name>ICE</name><trkseg>{gpx_points()}</trkseg></trk>"
ROUTE = '<rte><name>plan</name><rtept lat="1" lon="2"/><rtept lat="2" lon="2"/></rte>'
FEATURES = [
    {
        "type": "Feature",
        "properties": {"time": f"2024-03-01T{time}Z", "id": 7},
        "geometry": {"type": "Point", "coordinates": [lon, lat]},
    }
    for time, lat, lon in POINTS
]
FORMS = {
    "gpx": gpx(TRACK),
    "gpx in utf-16": gpx(TRACK).encode("utf-16"),
    "packed gpx": gzip.compress(gpx(TRACK).encode()),
    "segments": gpx(
        f"<trk><trkseg>{gpx_points(POINTS[:1])}</trkseg><trkseg>{gpx_points(POINTS[1:])}</trkseg></trk>"
    ),
    "timed route": gpx(f"<rte>{gpx_points(tag='rtept')}</rte>"),
    "csv": "time,lat,lon\n" + rows("2024-03-01T{time}Z,{lat},{lon}\n"),
    "newest first": "time,lat,lon\n" + rows("2024-03-01 {time},{lat},{lon}\n", POINTS[::-1]),
    "date and time": "Date;Time;Lat;Lon\n" + rows("2024-03-01;{time};{lat};{lon}\n"),
    "seconds": "time_s,lat,lon\n5,48.5,11.5\n35,48.501,11.502\n125,48.503,11.504\n",
    "zones": "time,lat,lon\n2024-03-01T11:00:00+01:00,48.5,11.5\n"
    "2024-03-01T10:00:30Z,48.501,11.502\n2024-03-01T05:02:00-05:00,48.503,11.504\n",
    "wkt": "t,geometry\n" + rows("2024-03-01 {time},POINT ({lon} {lat})\n"),
    "geojson": json.dumps({"type": "FeatureCollection", "features": FEATURES}),
    "kml": "<kml>"
    + rows(
        "<Placemark><TimeStamp><when>2024-03-01T{time}Z</when></TimeStamp>"
        "<Point><coordinates>{lon},{lat}</coordinates></Point></Placemark>"
    )
    + "</kml>",
    "tcx": "<Track>"
    + rows(
        "<Trackpoint><Time>2024-03-01T{time}Z</Time><Position><LatitudeDegrees>{lat}"
        "</LatitudeDegrees><LongitudeDegrees>{lon}</LongitudeDegrees></Position></Trackpoint>"
    )
    + "</Track>",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_track(write, form):
    (track,) = read_tracks(write(FORMS[form])).tracks
    assert track.time_s.tolist() == [0, 30, 120]
    assert track.position_deg.tolist() == [[lat, lon] for _, lat, lon in POINTS]
    assert track.height_m is None


def test_each_gpx_track_is_one_track_on_a_common_clock(write):
    later = f"<trk><name>ICE</name><trkseg>{gpx_points(POINTS[1:])}</trkseg></trk>"
    with pytest.warns(SimstnWarning) as caught:
        found = read_tracks(write(gpx('<wpt lat="1" lon="2"/>' + ROUTE + later + TRACK)))
    assert [track.name for track in found.tracks] == ["ICE", "ICE (3)"]
    assert [track.time_s.tolist() for track in found.tracks] == [[30, 120], [0, 30, 120]]
    assert found.first_time == "2024-03-01T10:00:00Z"
    assert "'ele' are not read" in found.notes[0]
    assert "no times ('plan')" in str(caught[0].message)
    assert "1 waypoint" in str(caught[1].message)


def test_an_ais_export_is_divided_by_ship(write):
    path = write(
        "MMSI,BaseDateTime,LAT,LON,SOG,VesselName,CallSign\n"
        "367000002,2023-01-01T00:01:00,29.001,-90.0,1.0,B,\n"
        "367000001,2023-01-01T00:00:10,40.0,-74.0,0.0,A,WDA1\n"
        "367000002,2023-01-01T00:00:00,29.0,-90.0,1.0,B,\n"
        "367000001,2023-01-01T00:00:40,91.00000,181.00000,102.3,A,WDA1\n"
        "367000002,2023-01-01T00:01:00,29.002,-90.0,1.0,B,\n"
    )
    with pytest.warns(SimstnWarning) as caught:
        second, first = read_tracks(path).tracks
    assert (first.name, first.time_s.tolist()) == ("367000001", [10])
    assert second.position_deg.tolist() == [[29.0, -90.0], [29.001, -90.0]]
    assert "91, 181, which stands for an unknown place (line 5)" in str(caught[0].message)
    assert "repeat a time of their track (line 6)" in str(caught[1].message)


def test_shuffled_rows_give_the_same_tracks(write):
    rng = np.random.default_rng(0)
    latitudes = 48 + rng.random((3, 20)).round(6) / 1000
    lines = [f"{user},{t},{latitudes[user, t]},359" for user in range(3) for t in range(20)]
    found = read_tracks(write("\n".join(["id,t,lat,lon", *rng.permutation(lines)])))
    assert found.first_time is None
    assert len(found.tracks) == 3
    for track in found.tracks:
        assert track.position_deg.tolist() == [[lat, -1] for lat in latitudes[int(track.name)]]


@pytest.mark.parametrize(
    ("name", "height_m"),
    [("height_m", 100), ("Alt AGL (ft)", 30.48), ("altitude", None), ("height", None)],
)
def test_only_heights_above_the_ground_are_read(write, name, height_m):
    found = read_tracks(write(f"t,lat,lon,{name}\n0,48,11,100\n"))
    if height_m is None:
        assert found.tracks[0].height_m is None
        assert f"'{name}' are not read" in found.notes[-1]
    else:
        assert found.tracks[0].height_m == pytest.approx([height_m])


def test_gaps_in_heights_are_interpolated_with_a_warning(write):
    path = write("t,lat,lon,height_m\n0,48,11,-0.2\n1,48,11,\n4,48,11,40\n")
    with pytest.warns(SimstnWarning, match="lack a height|negative height") as caught:
        assert read_tracks(path).tracks[0].height_m.tolist() == [0, 10, 40]
    assert len(caught) == 2


@pytest.mark.parametrize(
    ("content", "message", "time_s"),
    [
        ("id,t,lat,lon\n1,0,48,11\n2,5,48,11\n", "'id' differs in every row", [0, 5]),
        ("t,lat,lon,track\n0,48,11,90.5\n5,48,11,90.5\n", "'track' holds fractions", [0, 5]),
        ("t,lat,lon,name\n0,48,11,start\n5,48,11,\n", "'name' is mostly blank", [0, 5]),
        ("t,lat,lon\n0,0,0\n5,48,11\n7,48,11\n", "are at 0, 0", [0, 2]),
        ("t,lat,lon\n0,48,11\n,48,11\n", r"lack a time \(line 3\)", [0]),
        ("t,lat,lon\n0,48,11\n1,,\n", "lack a latitude", [0]),
        ("user,t,lat,lon\na,0,48,11\n,1,48,11\n", "lack an id", [0]),
        ("t,lat,lon\n0,48,11\n1,49,11\n", r"over 1,000 m/s \(line 3\)", [0, 1]),
        ("t,lat,lon\n95958,48,11\n100001,48,11\n", "as seconds. Give the times", [0, 4043]),
    ],
)
def test_what_is_doubtful_or_left_out_is_warned_of(write, content, message, time_s):
    with pytest.warns(SimstnWarning, match=message):
        (track,) = read_tracks(write(content)).tracks
    assert track.time_s.tolist() == time_s


def test_a_track_may_cross_zero_and_the_antimeridian(write):
    path = write("id,t,lat,lon\na,0,0,0\na,9,0,0.01\nb,0,5,179.999\nb,9,5,-179.999\n")
    assert [len(track.time_s) for track in read_tracks(path).tracks] == [2, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gpx(ROUTE), "no point of 'plan' has a time"),
        (gpx('<wpt lat="1" lon="2"/>'), "holds no track.*users.file"),
        (gpx(TRACK)[:-20], "not valid XML"),
        (gpx(TRACK.replace("48.501", "98.5")), "point 2: the latitude"),
        ("lat,lon\n48,11\n", "no column of times.*users.file"),
        ("t,x,y\n0,48,11\n", "users.latitude_column"),
        ("t,lat,lon\n,48,11\n", "no row has a time"),
        ("t,lat,lon\n0,91,181\n", "all points are at 91, 181"),
        ("time,lat,lon\n01/02/2024 10:00,48,11\n", "line 2: the time .* column called time"),
        ("time,lat,lon\n45352.5,48,11\n", "spreadsheet's days. Give the times"),
        ("time,lat,lon\n2024-03-01T10:00Z,48,11\n2024-03-01T10:01,48,11\n", "has a zone"),
        ("who,t,lat,lon\na,0,48,11\nb,0,49,11\n", "line 3: .* same time as line 2.*track_id"),
        ("user,device,t,lat,lon\na,b,0,48,11\n", "several columns could tell"),
        ("t,lat,lon,height_m\n0,48,11,high\n", "line 2: 'high' in column 'height_m'"),
    ],
)
def test_a_file_that_gives_no_sure_track_is_refused(write, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read_tracks(write(content))
    assert "input.dat" in str(caught.value)
    assert "requests." not in str(caught.value)


def test_the_keys_choose_the_columns_of_the_position(write):
    found = read_tracks(write("t,x,y\n0,11,48\n"), latitude_column="y", longitude_column="2")
    assert found.tracks[0].position_deg.tolist() == [[48, 11]]


def test_a_track_that_is_given_as_sites_points_to_the_right_key(write):
    with pytest.warns(SimstnWarning, match="users.track_file"):
        read_sites(write(FORMS["csv"]), section="users")
