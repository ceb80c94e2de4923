"""DataFrames and arrays in place of files, in scenarios and in single runs."""

import copy
import gc
import hashlib
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import simstn
from simstn import InputError, Scenario, SimstnWarning
from simstn.analysis.audit import audit
from simstn.files import read_request_log, read_sites, read_tracks
from simstn.files.in_memory.store import find_data
from simstn.files.sites import site_file
from tests import support

SHORT = Scenario().updated({"time.slots": 3, "control.delivery": "mrt", "control.cache": "lru"})


def positions(seed, count=3):
    return np.array([41.76, 86.65]) + np.random.default_rng(seed).uniform(0, 0.01, (count, 2))


def sites_frame(seed, count=3):
    return pd.DataFrame(positions(seed, count), columns=["lat", "lon"])


def read_as_sites(data, **options):
    scenario = Scenario().updated({"gateways.file": data})
    return read_sites(Path(scenario.gateways.file), section="gateways", **options)


def read_as_log(data):
    scenario = Scenario().updated({"requests.file": data})
    return read_request_log(Path(scenario.requests.file))


AT = positions(0)
FRAME = sites_frame(0)
AWKWARD = ["Zoë\n\udce9", 'a,"b"\r', "Total"]
TABLES = {
    "frame": FRAME,
    "array": AT,
    "array in Fortran order": np.asfortranarray(AT),
    "frame without names": pd.DataFrame(AT),
    "records": FRAME[["lon", "lat"]].to_records(index=False),
    "named index": FRAME.set_index("lat"),
    "repeated index": FRAME.set_axis([7, 7, 7]),
    "index that is also a column": FRAME.set_index(["lat", "lon"], drop=False),
    "two levels": pd.concat({"site": FRAME}, axis="columns"),
    "nullable": FRAME.convert_dtypes(),
    "awkward text": FRAME.assign(name=pd.Series(AWKWARD, dtype=object)).iloc[:, ::-1],
    "points": pd.DataFrame({"geometry": shapely.points(AT[:, ::-1])}),
    "wkb": pd.DataFrame({"geometry": shapely.to_wkb(shapely.points(AT[:, ::-1]))}),
}


@pytest.mark.parametrize("form", TABLES)
def test_every_form_gives_the_same_sites(form):
    sites = read_as_sites(TABLES[form])
    tolerance = 1e-14 if form == "points" else 0  # Shapely's text has a digit less.
    found = np.column_stack([sites.latitude_deg, sites.longitude_deg])
    np.testing.assert_allclose(found, AT, rtol=tolerance)


def test_a_wider_array_needs_its_columns_chosen():
    array = np.column_stack([[1, 2, 3], AT, [10, np.nan, 30]])
    with pytest.raises(InputError, match=r"<array 3x4, .*gateways.latitude_column"):
        read_as_sites(array)
    sites = read_as_sites(
        array, latitude_column="2", longitude_column="3", value_columns={"h": "4"}
    )
    np.testing.assert_equal(sites.values["h"], [10, np.nan, 30])


def test_messages_name_the_data_and_the_row(monkeypatch):
    with pytest.raises(InputError, match=r"^<DataFrame 3x2, SHA-256: \w+>, row 2: the latitude"):
        read_as_sites(FRAME.assign(lat=[1, 95, 2]))
    with pytest.warns(SimstnWarning, match=r"lack a latitude or longitude \(row 3\)"):
        read_as_sites(FRAME.assign(lat=[1, 2, None]))
    with pytest.raises(InputError, match="Drop its column"):
        read_as_sites(FRAME.assign(outline="x" * 200_000))
    monkeypatch.setattr(site_file, "MAX_SITES", 1)
    with pytest.raises(InputError, match="holds 3 rows"):
        read_as_sites(FRAME)


@pytest.mark.parametrize(
    "times",
    [
        [0, 1.5, 86_400],
        pd.to_timedelta([0, 1.5, 86_400], unit="s"),
        pd.to_datetime([0, 1.5, 86_400], unit="s", origin="2024-03-30 12:00"),
        pd.to_datetime([0, 1.5, 86_400], unit="s", origin="2024-03-30 12:00", utc=True).tz_convert(
            "Europe/Berlin"  # Summer time begins in that night.
        ),
    ],
)
def test_times_may_be_numbers_durations_or_dates(times):
    log = pd.DataFrame({"content": pd.Categorical(["a", "NA", "a"])}, pd.Index(times, name="time"))
    assert read_as_log(log).time_s.tolist() == [0, 1.5, 86_400]
    assert read_as_log(log).content_ids == ["a", "NA"]


def test_arrays_of_requests_and_of_tracks_have_their_columns_in_order():
    log = read_as_log(np.array([[0.5, 7, 1], [1.5, 7, 2], [2.5, 3, 1]]))
    assert (log.content_ids, log.user_ids) == (["7", "3"], ["1", "2"])
    scenario = Scenario().updated({"users.track_file": np.c_[[0, 9, 0], AT, [5, 5, 6]]})
    tracks = read_tracks(Path(scenario.users.track_file)).tracks
    assert {track.name: track.time_s.tolist() for track in tracks} == {"5": [0, 9], "6": [0]}


def test_a_run_equals_one_from_files_and_records_its_data(tmp_path):
    rng = np.random.default_rng(1)
    log = pd.DataFrame({"time": rng.uniform(0, 2, 9), "content": rng.integers(0, 4, 9)})
    channels = 1e-6 * np.exp(2j * np.pi * rng.random((3, 3, 4, 2)))
    tables = {"users.file": sites_frame(1), "base_stations.file": sites_frame(2, 4)}
    tables["requests.file"] = log
    files = {key: tmp_path / key for key in tables} | {"radio.terrestrial_file": tmp_path / "h.npy"}
    for key, table in tables.items():
        table.to_csv(files[key], index=False, lineterminator="\r\n")
    np.save(tmp_path / "h.npy", channels)

    trace = simstn.run(SHORT.updated(tables | {"radio.terrestrial_file": channels}))
    gc.collect()
    assert support.same_slots(trace, simstn.run(SHORT.updated(files)))
    hashes = {key: hashlib.sha256(path.read_bytes()).hexdigest() for key, path in files.items()}
    assert trace.attributes["input_hashes"] == hashes
    assert trace.scenario.users.file == f"<DataFrame 3x2, SHA-256: {hashes['users.file'][:16]}>"
    # The trace that a run returns keeps the data.
    assert audit(trace) == audit(simstn.run(SHORT.updated(files)))
    assert support.same_slots(trace, simstn.run(trace.scenario))


def test_a_saved_trace_opens_without_its_data_but_runs_only_with_it(tmp_path):
    simstn.run(SHORT.updated({"users.file": sites_frame(3)}), output=tmp_path / "run.h5")
    gc.collect()
    trace = simstn.open_trace(tmp_path / "run.h5")
    assert find_data(trace.scenario.users.file) is None
    assert len(trace.requests()) == 9
    assert any("users.file" in subject for subject in audit(trace).unchecked)
    (tmp_path / "run.toml").write_text(trace.scenario.to_toml())
    for recorded in (trace.scenario, tmp_path / "run.toml"):
        with pytest.raises(InputError, match=r"users.file is <DataFrame 3x2, .* Give it again"):
            simstn.run(recorded)
    again = trace.scenario.updated({"users.file": sites_frame(3)})
    assert again == trace.scenario
    assert support.same_slots(trace, simstn.run(again))


def test_a_scenario_keeps_its_own_copy_for_as_long_as_it_exists():
    array = positions(4)
    scenario = Scenario(tiers={"small": {"file": array}}).updated({"seed": 1})
    placeholder = scenario.tiers["small"].file
    array[:] = 0
    pickled = pickle.dumps(copy.deepcopy(scenario))
    del scenario
    gc.collect()
    assert find_data(placeholder) is None
    scenario = pickle.loads(pickled)
    sites = read_sites(Path(scenario.tiers["small"].file), section="tiers.small")
    assert sites.latitude_deg.tolist() == positions(4)[:, 0].tolist()


def test_an_environment_reads_the_data_in_every_episode():
    from simstn.rl import CacheEnv

    environment = CacheEnv(SHORT.updated({"users.file": positions(5)}))
    for seed in range(2):
        gc.collect()
        environment.reset(seed=seed)
        environment.step(environment.action_space.sample())
    environment.close()


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("constellation.file", FRAME, "takes no DataFrame or array"),
        ("radio.terrestrial_file", FRAME, "takes no DataFrame"),
        ("radio.terrestrial_file", np.ones((2, 2), object), "holds object"),
        ("radio.terrestrial_file", np.ma.masked_all((2, 2)), "masked"),
        ("users.file", AT[0], r"shape \(2,\).*latitude, longitude"),
        ("requests.file", FRAME[:0], "is empty"),
        ("users.file", AT.tolist(), "a pandas DataFrame or a NumPy array"),
    ],
)
def test_unsuitable_data_is_refused_by_its_key(key, value, message):
    with pytest.raises(InputError, match=f"{re.escape(key)}.*{message}"):
        Scenario().updated({key: value})


def test_channels_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match=r"<array 2x2, .*it has the shape \(2, 2\). It must be"):
        simstn.run(SHORT.updated({"radio.terrestrial_file": np.ones((2, 2))}))
