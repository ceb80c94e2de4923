import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray

import simstn
from simstn import InputError
from simstn.analysis.audit import audit
from simstn.analysis.traces.tables import csv_text
from simstn.trace import schema
from tests import support

SHAPES = {
    "network/antenna_ap": (24,),
    "network/ap_node": (6,),
    "network/ap_power_w": (6,),
    "network/node_power_w": (5,),
    "network/node_backhaul_mbps": (5,),
    "network/content_rate_mbps": (10,),
    "network/content_sinr_target": (10,),
    "network/noise_w": (),
    "network/rho": (),
    "slots/time_s": (100,),
    "slots/satellite_id": (100, 1),
    "slots/satellite_ecef_m": (100, 1, 3),
    "slots/user_ecef_m": (100, 12, 3),
    "slots/beam_center_deg": (100, 2, 2),
    "slots/request": (100, 12),
    "slots/user_group": (100, 12),
    "slots/group_content": (100, 12),
    "slots/group_cached": (100, 12, 5),
    "slots/channel": (100, 12, 24),
    "slots/beamformer": (100, 12, 24),
    "slots/sinr": (100, 12),
    "slots/served": (100, 12),
    "slots/power_w": (100,),
    "slots/backhaul_mbps": (100,),
    "slots/cost": (100,),
}


@pytest.fixture
def copy(default_trace, tmp_path):
    return Path(shutil.copy(default_trace.path, tmp_path / "copy.h5"))


def test_plain_h5py_reads_the_promised_layout(default_trace):
    with h5py.File(default_trace.path) as file:
        assert {path: file[path].shape for path in SHAPES} == SHAPES
        assert (file["slots/channel"].dtype, file["slots/satellite_id"].dtype) == (
            np.complex128,
            np.int64,
        )
        about = dict(file.attrs)
        assert (about["format"], about["format_version"], about["status"]) == (
            "simstn-trace",
            3,
            "complete",
        )
        assert (about["start"], about["delivery"], about["solver"]) == (
            "2024-01-01T00:00:00Z",
            "paper",
            "native",
        )
        assert tomllib.loads(about["scenario"])["area"]["latitude_deg"] == 41.7642
        for name in ("axes", "network", *schema.TABLES):
            for dataset in file[name].values():
                assert dataset.attrs["units"] and dataset.attrs["description"]
                assert not dataset.ndim or (dataset.chunks and dataset.compression)
                assert name == "axes" or [len(axis[0]) for axis in dataset.dims] == list(
                    dataset.shape
                )

        heard = (
            abs(
                np.einsum(
                    "tnd,tgd->tng", file["slots/channel"][:].conj(), file["slots/beamformer"][:]
                )
            )
            ** 2
        )
        signal = np.take_along_axis(heard, file["slots/user_group"][:][..., None], 2)[..., 0]
        assert file["slots/sinr"][:] == pytest.approx(
            signal / (heard.sum(2) - signal + file["network/noise_w"][()])
        )


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")  # as netCDF4 is imported
@pytest.mark.parametrize("options", [{"engine": "h5netcdf"}, {"engine": "netcdf4"}])
def test_xarray_opens_every_group_of_the_file_with_its_axes(default_trace, options):
    groups = {"network": (schema.NetworkRecord, ""), **schema.TABLES}
    with xarray.open_datatree(default_trace.path, **options) as tree:
        for group, (row, axis) in groups.items():
            for name, column in schema.columns(row).items():
                found, expected = tree[group][name], default_trace.read(f"{group}/{name}")
                assert found.dims == tuple(f"{axis} {column.axes}".split())
                values = found.to_numpy()
                values = values["r"] + 1j * values["i"] if values.dtype.names else values
                np.testing.assert_array_equal(values.astype(expected.dtype), expected)
    with xarray.open_dataset(default_trace.path, group="slots", **options) as slots:
        assert slots["sinr"].dims == ("slot", "user")


def test_xarray_has_named_axes_and_units(default_trace):
    dataset = default_trace.to_xarray()
    assert dataset["channel"].dims == ("slot", "user", "antenna")
    assert dataset["power_w"].attrs["units"] == "W"
    assert float(
        dataset["beam_center_deg"].sel(slot=0, beam=0, lat_lon="latitude")
    ) == pytest.approx(41.8, abs=2)


def test_any_slot_can_be_taken_out_and_solved_again(default_trace, tmp_path):
    for slot in (0, 11, 55, -1):
        default_trace.problem(slot).save(tmp_path / "slot.json", force=True)
        problem = simstn.SlotProblem.load(tmp_path / "slot.json")
        sent = default_trace.read("slots/beamformer")[slot, : len(problem.group_content)]
        cost = default_trace.read("slots/cost")[slot]
        assert simstn.score(problem, sent).cost == pytest.approx(cost)
        assert simstn.solve_slot(problem).cost == pytest.approx(cost, rel=0.05)
    with pytest.raises(InputError, match="from 0 to 99"):
        default_trace.problem(100)


def test_foreign_truncated_and_newer_files_are_named(copy, tmp_path):
    (tmp_path / "text.h5").write_text("hello")
    (tmp_path / "cut.h5").write_bytes(copy.read_bytes()[:200_000])
    h5py.File(tmp_path / "foreign.h5", "w").close()
    with h5py.File(shutil.copy(copy, tmp_path / "gap.h5"), "r+") as file:
        del file["slots/sinr"]
    with h5py.File(copy, "r+") as file:
        file.attrs["format_version"] = 4
    cases = {
        "text": "not an HDF5",
        "cut": "truncated",
        "foreign": "not a simstn trace",
        "gap": "slots/sinr is missing",
    }
    for name, words in (cases | {"copy": "Upgrade simstn", "absent": "Cannot read"}).items():
        with pytest.raises(InputError, match=f"{name}.h5.*{words}|{words}.*{name}.h5"):
            simstn.open_trace(tmp_path / f"{name}.h5")


def test_opening_a_trace_runs_none_of_the_code_that_it_names(tmp_path):
    policy = tmp_path / "policy.py"
    policy.write_text("class Cache:\n    def place(self, view): return {}")
    support.run(2, support.QUICK, cache=f"{policy}:Cache", output=tmp_path / "t.h5")
    policy.write_text("raise SystemExit('ran')")
    trace = simstn.open_trace(tmp_path / "t.h5")
    simstn.write_report(trace, tmp_path / "t.html")
    assert audit(trace).passed and trace.scenario.control.cache.endswith("policy.py:Cache")


def test_format_version_1_stays_readable(tmp_path):
    trace = simstn.open_trace(Path(__file__).with_name("version1.h5"))
    summary = trace.summary()
    assert (summary["slots"], summary["requests"], summary["cost"]) == (
        6,
        19,
        pytest.approx(7.1943436),
    )
    assert audit(trace).passed
    assert all(
        len(trace.table(name))
        for name in ("requests", "messages", "caches", "handovers", "faults", "rounds", "timings")
    )
    assert trace.to_xarray().sizes["user"] == 3
    assert trace.sessions().empty and summary["origin_mbps"] == summary["backhaul_mbps"]
    assert simstn.solve_slot(trace.problem(2)).served.any()
    simstn.write_report(trace, tmp_path / "page.html")


def test_format_version_2_stays_readable(tmp_path):
    trace = simstn.open_trace(Path(__file__).with_name("version2.h5"))
    assert audit(trace).passed
    assert all(len(trace.table(name)) for name in schema.TABLES)
    assert trace.summary()["peer_mbps"] > 0 and trace.table("log_ids")["log_id"][0] == "/café"
    simstn.write_report(trace, tmp_path / "page.html")


@pytest.mark.parametrize("version", [1, 2])
def test_older_formats_have_stand_ins_for_tiers_and_consumed_power(version):
    trace = simstn.open_trace(Path(__file__).with_name(f"version{version}.h5"))
    nodes = trace.nodes()
    is_station = nodes["name"].str.startswith("base_station")
    assert nodes["tier"].tolist() == np.where(is_station, "base_station", "satellite").tolist()
    assert nodes["consumed_w"].tolist() == nodes["power_w"].tolist()
    assert trace.summary()["consumed_w"] == trace.summary()["power_w"] > 0
    assert (trace.read("slots/station_ecef_m") == trace.read("network/base_station_ecef_m")).all()
    assert ("slots/region" in trace) == (version == 2)


def test_format_version_3_stays_readable(tmp_path):
    trace = simstn.open_trace(Path(__file__).with_name("version3.h5"))
    assert trace.attributes["format_version"] == 3 and audit(trace).passed
    assert trace.nodes()["tier"].unique().tolist() == ["satellite", "base_station", "drone"]
    assert trace.summary()["consumed_w"] > trace.summary()["power_w"]
    assert np.ptp(trace.read("slots/station_ecef_m")[:, -1], axis=0).all()
    assert set(trace.table("streams")["band"]) == {0, 1} and len(trace.problem(3).bands) == 2
    simstn.write_report(trace, tmp_path / "page.html")


def test_text_stays_text_in_a_spreadsheet():
    frame = pd.DataFrame({"=name": ["=1+1", "@x", "-y", "plain"], "number": [-1.5, 2, 3, 4]})
    assert csv_text(frame).split() == [
        "'=name,number",
        "'=1+1,-1.5",
        "'@x,2.0",
        "'-y,3.0",
        "plain,4.0",
    ]
