import json
import pydoc
import re
import tomllib
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from simstn import InputError, Scenario
from simstn.plugins import loader
from simstn.plugins.built_in_names import SCHEMES
from simstn.scenario.advice import scenario_warnings
from simstn.scenario.explain import walk_keys
from simstn.scenario.template import template
from simstn.support import errors
from tests.support import ROOT


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time.slot": 5}, "Did you mean 'time.slots'"),
        ({"satelite.beams": 3}, "Did you mean 'satellite.beams'"),
        ({"rho": 3}, "Did you mean 'control.rho'"),
        ({"area.latitude": 3}, "Did you mean 'area.latitude_deg'"),
        ({"time.slot": None}, "unknown key 'time.slot'"),
        (
            {"satellite.cache_share": 1.5},
            "satellite.cache_share = 1.5: it must be a number from 0 to 1",
        ),
        ({"time.slots": 0}, "a whole number from 1 to 10,000,000"),
        ({"time.slots": 2.5}, "a whole number"),
        ({"time.slots": "3"}, "a whole number"),
        ({"time.slots": True}, "a whole number"),
        ({"control.rho": float("nan")}, "control.rho = nan"),
        ({"time.slot_s": float("inf")}, "time.slot_s = inf"),
        ({"control.solver": "cplex"}, 'one of "native", "cvxpy", "gurobi"'),
        ({"time.start": "yesterday"}, "such as 2024-01-01T00:00:00Z"),
        ({"time.warmup_slots": 100}, "from 0 to 99"),
        ({"time.report_deadline_s": 0.5}, "time.transmit_delay_s"),
        ({"content.rate_mbps": [1, 2]}, "2 rates for 10 contents"),
        ({"content.rate_mbps": 1000}, "at most 400"),
        ({"requests.arrivals": "trace"}, "set requests.file"),
        ({"requests.arrivals": "poisson", "requests.file": "x.csv"}, "is not used"),
        ({"users.town": 0, "users.remote": 0}, "There are 0 users"),
        ({"users.town": 2000}, "from 1 to 2,000"),
        ({"base_stations.count": 256, "base_stations.antennas": 64}, "the limit is 2,048"),
        ({"gateways.sites_deg": [[100, 3]]}, "[latitude, longitude]"),
        ({"faults.outages": [{"start_s": 1, "duration_s": 1}]}, "either a node or a link"),
        ({"time": 3}, "a section of keys"),
    ],
)
def test_a_mistake_is_named_with_its_fix(changes, words):
    with pytest.raises(InputError) as caught:
        Scenario().updated(changes)
    assert words in str(caught.value)


def test_updated_leaves_the_original_and_takes_numpy_values():
    original = Scenario()
    changed = original.updated({"time.slots": np.int64(7), "control": {"rho": np.float32(2)}})
    assert (original.time.slots, changed.time.slots, changed.control.rho) == (100, 7, 2)
    assert changed.updated({"time.slots": None}).time.slots == 100


@pytest.mark.parametrize(
    "start", ["2025-03-01T12:00:00", "2025-03-01T14:00:00+02:00", "2025-03-01 12:00Z"]
)
def test_times_are_utc(start):
    assert Scenario().updated({"time.start": start}).time.start == datetime(
        2025, 3, 1, 12, tzinfo=UTC
    )


def test_paths_are_relative_to_the_file_that_names_them(tmp_path):
    file = tmp_path / "here" / "s.toml"
    file.parent.mkdir()
    text = "[users]\nfile = '..\\u.csv'\n[control]\ncache = 'p.py:C'\n[requests]\nfile = 'r.csv'"
    file.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    loaded = Scenario.load(file)
    assert loaded.users.file == str(tmp_path / "u.csv")
    assert loaded.control.cache == f"{tmp_path / 'here' / 'p.py'}:C"
    assert loaded.requests.arrivals == "trace"
    assert loaded.updated({"requests.file": None}).requests.arrivals == "per-slot"


def test_a_files_error_names_the_file(tmp_path):
    (tmp_path / "s.toml").write_text("[tiem]\nslots = 3")
    with pytest.raises(InputError, match=r"s\.toml: unknown key 'tiem'. Did you mean 'time.slots'"):
        Scenario.load(tmp_path / "s.toml")


def test_toml_round_trip():
    options = {"control.cache_options": {"a": {"b.c": [1, 2]}}, "control.rho": float("inf")}
    scenario = Scenario().updated(options | {"time.start": "2025-01-01T00:00:00.25Z"})
    assert Scenario(**tomllib.loads(scenario.to_toml())).model_dump() == scenario.model_dump()
    assert scenario.control.cache_options == {"a": {"b.c": [1, 2]}}


def test_the_template_and_the_paper_model_are_the_defaults():
    assert Scenario(**tomllib.loads(template())).model_dump() == Scenario().model_dump()
    assert Scenario.load(ROOT / "models" / "paper.toml").model_dump() == Scenario().model_dump()
    for name, _ in walk_keys(Scenario):
        if name.count(".") == 1:
            assert f"{name.partition('.')[2]} = " in template()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"constellation.file": "x.tle", "constellation.planes": 3}, "planes has no effect"),
        ({"requests.rate_per_s": 2.0}, "no effect with per-slot arrivals"),
        ({"requests.speedup": 2.0}, "without requests.file"),
        ({"time.cache_period_slots": 20, "control.history_slots": 5}, "only 5 of each period's 20"),
        ({"requests.arrivals": "poisson", "time.slot_s": 60.0}, "may expire untried"),
    ],
)
def test_settings_that_cannot_be_meant_get_a_warning(changes, words):
    assert not list(scenario_warnings(Scenario()))
    (warning,) = scenario_warnings(Scenario().updated(changes))
    assert words in warning


@pytest.mark.parametrize(
    ("key", "value", "hint"),
    [
        ("requests.file", pd.Series([0, 1]), "a pandas DataFrame or a NumPy array"),
        ("radio.terrestrial_file", np.ones((12, 4, 2)).tolist(), "or a NumPy array"),
        ("control.scheme", dict, r"as control\.delivery or control\.cache"),
        ("control.cache", dict, r"file\.py:Class"),
    ],
)
def test_an_object_in_place_of_a_name_gets_a_hint(key, value, hint):
    with pytest.raises(InputError, match=hint):
        Scenario().updated({key: value})


def test_each_key_that_the_template_comments_out_can_be_switched_on():
    settings = re.findall(r"^# (\w+ =.*)\n(?!#)", template(), re.MULTILINE)
    assert len(settings) > 40
    for setting in settings:
        assert tomllib.loads(setting), setting


def test_the_description_of_the_scheme_names_every_scheme():
    description = dict(walk_keys(Scenario))["control.scheme"].description
    assert re.findall(r'"(\w+)"', description) == list(SCHEMES)


def test_help_shows_the_keys_and_hides_pydantic():
    scenario_help = pydoc.render_doc(Scenario, renderer=pydoc.plaintext)
    assert "Scenario(**settings)" in scenario_help
    assert all(f" {section}: " in scenario_help for section in Scenario.model_fields)

    time_help = pydoc.render_doc(Scenario().time, renderer=pydoc.plaintext)
    assert "slots: The number of slots in the run. Default: 100." in time_help
    assert "model_dump" not in time_help
    assert Scenario().time.model_dump()["slots"] == 100


def test_a_plug_in_may_hold_an_object_whose_size_is_a_method():
    class ReplayBuffer:
        def size(self):
            return 0

    class Learner:
        def __init__(self, buffer, weights):
            self.buffer = buffer
            self.weights = weights

        def place(self, view):
            return {}

    given = {"cache": Learner(ReplayBuffer(), np.arange(2))}
    loaded = loader.load(Scenario(), ["cache"], given)["cache"]
    assert json.loads(loaded.parameters) == {"buffer": "<ReplayBuffer>", "weights": [0, 1]}


def test_the_files_at_which_tracebacks_are_cut_exist():
    assert all(file.is_file() for file in errors._PLUG_IN_CALLERS)
