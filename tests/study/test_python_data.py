"""DataFrames and arrays in place of files, in sweeps."""

import gc

import numpy as np
import pandas as pd
import pytest

import simstn
from simstn import InputError, SimstnWarning
from simstn.study.plan import read_study
from tests import support

SHORT = {"time.slots": 2, "control.delivery": "mrt", "control.cache": "lru"}


def positions(seed):
    return np.array([41.76, 86.65]) + np.random.default_rng(seed).uniform(0, 0.01, (4, 2))


def users(seed):
    return pd.DataFrame(positions(seed), columns=["lat", "lon"])


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("*.h5")}


def test_workers_get_the_data_and_a_second_sweep_repeats_nothing(tmp_path):
    channels = 1e-6 * np.exp(2j * np.pi * np.random.default_rng(0).random((4, 4, 2)))

    def study():
        return {
            "scenario": simstn.Scenario().updated({"base_stations.file": positions(10)}),
            "seeds": 1,
            "set": SHORT | {"radio.terrestrial_file": channels},
            "vary": {"users.file": [users(11), users(12), users(13).assign(lat=95)]},
        }

    with pytest.warns(SimstnWarning, match=r"failed: <DataFrame 4x2, SHA-256: \w+>, row 1"):
        results = simstn.sweep(study(), tmp_path, workers=1)
    gc.collect()
    assert len(results.failures) == 1
    given = {"base_stations.file": positions(10), "radio.terrestrial_file": channels}
    scenario = simstn.Scenario().updated(SHORT | given | {"users.file": users(12)})
    single = simstn.run(scenario)
    assert support.same_slots(results.trace(1), single)
    assert results.trace(1).attributes["input_hashes"] == single.attributes["input_hashes"]
    assert results.trace(1).scenario == single.scenario
    assert scenario.users.file in results.means()["users.file"].tolist()
    assert scenario.radio.terrestrial_file in (tmp_path / "study.json").read_text()

    before = stamps(tmp_path)
    without_failure = study()
    without_failure["vary"]["users.file"].pop()
    simstn.sweep(without_failure, tmp_path, workers=1)
    assert len(before) == 2
    assert stamps(tmp_path) == before


def varied(axis, values):
    return [setting.values for setting in read_study({"vary": {axis: values}}).settings]


def test_data_may_vary_together_with_other_keys():
    first, second = varied("users.file, control.rho", [[positions(1), 1], (users(2), 2)])
    assert first["users.file"].startswith("<array 4x2")
    assert second["users.file"].startswith("<DataFrame 4x2")
    (both,) = varied("users.file, gateways.file", [positions(1)[:2]])
    assert both["users.file"] == both["gateways.file"]


def test_an_array_may_list_the_values_of_an_axis():
    stacked = np.stack([positions(1), positions(2)])
    assert varied("users.file", stacked) == varied("users.file", list(stacked))
    assert varied("users.file", np.array(["a.csv"])) == [{"users.file": "a.csv"}]
    assert varied("control.rho", pd.Series([1.0])) == [{"control.rho": 1.0}]


@pytest.mark.parametrize(
    ("values", "message"),
    [([users(1), users(1)], "lists a value twice"), (users(1), "must be a list of values")],
)
def test_a_wrong_axis_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        varied("users.file", values)


def test_a_recorded_scenario_without_its_data_is_refused_before_any_run(tmp_path):
    study = {"set": {"users.file": "<DataFrame 4x2, SHA-256: 0123456789abcdef>"}}
    with pytest.raises(InputError, match=r"users.file is <DataFrame .* Give it again"):
        simstn.sweep(study, tmp_path / "out")
    assert not (tmp_path / "out").exists()
