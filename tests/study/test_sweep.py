import contextlib
import errno
import json
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pandas as pd
import pytest
from distributed.versions import get_versions

import simstn
from simstn import InputError, SimstnWarning
from simstn.study import cluster
from simstn.study.plan import read_study
from tests import support
from tests.forking import cli, started

POLICY = """
import multiprocessing, os, pathlib, sys, time
from helper import CONTENT

class Fixed:
    def place(self, view):
        return {0: [CONTENT]}

class Failing:
    def place(self, view):
        raise ValueError("on purpose")

class Fatal:
    def place(self, view):
        os._exit(1)

def choose(_):
    return CONTENT

class Parallel:
    def place(self, view):
        with multiprocessing.Pool(1) as pool:
            return {0: pool.map(choose, [0])}

class Slow(Fixed):
    def __init__(self, marker):
        if not os.path.exists(marker):  # The first run hangs, until its worker is killed.
            pathlib.Path(marker + ".new").write_text(str(os.getpid()))
            os.replace(marker + ".new", marker)
            time.sleep(100)
"""
GROUND = "class Ground:\n def draw(self, links): return 1e-6 * links.fading()"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(POLICY)
    (tmp_path / "helper.py").write_text("CONTENT = 3")
    (tmp_path / "users.csv").write_text("lat,lon\n41.76,86.65\n41.77,86.66\n")
    return tmp_path


def write_study(folder, caches, seeds=2, more=""):
    fixed = f'"time.slots" = 4\ncontrol.delivery = "mrt"\n"users.file" = "users.csv"\n{more}'
    (folder / "study.toml").write_text(
        f'seeds = {seeds}\n[set]\n{fixed}\n[vary]\n"control.cache" = {json.dumps(caches)}'
    )
    return folder / "study.toml"


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("*.h5")}


@pytest.mark.slow
def test_a_sweep_equals_single_runs_and_repeats_only_what_changed(folder, monkeypatch):
    (folder / "ground.py").write_text(GROUND)
    channel = 'radio.terrestrial_channel = "ground.py:Ground"'
    file, output = write_study(folder, ["none", "mine.py:Fixed"], more=channel), folder / "out"
    study = simstn.sweep(file, output, workers=2)
    table = pd.read_csv(output / "results.csv")
    assert table[["control.cache", "seed"]].to_numpy().tolist() == [
        [c, s] for c in ("none", "mine.py:Fixed") for s in (0, 1)
    ]
    trace = study.trace(3)
    assert trace.scenario.users.file == str(folder / "users.csv")
    assert trace.attributes["cache"] == f"{folder / 'mine.py'}:Fixed"
    assert trace.attributes["terrestrial_channel"] == f"{folder / 'ground.py'}:Ground"
    assert trace.attributes["input_hashes"].keys() >= {"radio.terrestrial_channel", "control.cache"}
    assert table.loc[3, "cost"] == pytest.approx(trace.summary()["cost"])
    assert set(table.columns) >= set(trace.summary())
    assert support.same_slots(study.trace(1), simstn.run(study.trace(1).scenario))

    before = stamps(output)
    simstn.sweep(file, output)
    assert stamps(output) == before
    (folder / "helper.py").write_text("CONTENT = 4")  # only imported by the policy
    assert set(simstn.sweep(file, output, workers=1).trace(3).read("caches/content")) == {4}
    after = stamps(output)
    assert (
        len(after) == 4
        and sorted(name[:4] for name, _ in before.items() & after.items()) == ["none"] * 2
    )
    (folder / "helper.py").write_text("CONTENT = 3")
    simstn.sweep(file, output)
    assert stamps(output) == before  # They came back from superseded/.

    def held(source, target, real=os.replace):
        if str(target).endswith("results.csv"):
            raise PermissionError(errno.EACCES, "Permission denied")
        real(source, target)

    monkeypatch.setattr(os, "replace", held)
    with pytest.raises(InputError, match=r"results\.csv.*Excel.*The runs are kept"):
        simstn.sweep(file, output)


@pytest.mark.parametrize("odd", [{"python": "3.8.1.final.0"}, {"distributed": "2020.1"}])
def test_a_cluster_of_other_versions_is_refused_by_name(odd):
    ours = get_versions()
    theirs = {"packages": ours["packages"] | odd}
    reports = {"client": ours, "scheduler": ours, "workers": {"tcp://a": ours}}
    client = SimpleNamespace(get_versions=lambda: reports)
    cluster._check_versions(client)
    reports["workers"]["tcp://b"] = theirs
    with pytest.raises(InputError, match=r"tcp://b has .*(Python 3\.8|2020\.1).*Install the same"):
        cluster._check_versions(client)


@pytest.mark.slow
def test_failing_runs_are_reported_and_stop_no_others_which_may_start_processes(folder):
    write_study(folder, ["mine.py:Failing", "mine.py:Parallel"], seeds=1)
    done = cli("sweep", "study.toml", "-o", "out", "--workers", 1, cwd=folder)
    assert done.returncode == 1
    assert "ValueError: on purpose" in done.stderr and str(folder / "mine.py") in done.stderr
    assert "Served (%)" in done.stdout
    with pytest.warns(SimstnWarning, match="1 of its 2 runs"):
        study = simstn.open_study(folder / "out")
    assert study.runs()["status"].tolist() == ["failed", "complete"]
    assert pd.read_csv(folder / "out" / "results.csv", dtype=str).loc[1, "slots"] == "4"
    simstn.write_report(study, folder / "page.html")
    assert "on purpose" in (folder / "page.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_a_fatal_run_stops_no_others(folder):
    write_study(folder, ["mine.py:Fatal", "none"], seeds=1)
    (folder / "script.py").write_text(
        "import simstn\nprint(*simstn.sweep('study.toml', 'out', workers=1).runs()['status'])"
    )
    patience = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    as_for_users = {"DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD": "spawn"}
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=folder,
        env=os.environ | patience | as_for_users,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.stdout == "failed complete\n"
    assert "killed its worker" in done.stderr


def wait_for(condition):
    for _ in range(2000):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("Waited too long")


@pytest.mark.slow
def test_on_a_separate_cluster_a_killed_worker_and_a_killed_sweep_lose_nothing(
    folder, tmp_path_factory
):
    elsewhere, marker = tmp_path_factory.mktemp("cluster"), folder / "hanging"

    def start(program, *arguments, cwd=elsewhere):
        return processes.enter_context(started(*arguments, cwd=cwd, program=program))[0]

    write_study(
        folder, ["mine.py:Slow"], 4, f"control.cache_options.marker = {json.dumps(str(marker))}"
    )
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    common += ["--scheduler-file", "scheduler.json"]
    with contextlib.ExitStack() as processes:
        start("distributed.cli.dask_scheduler", "--port", "0", *common)
        for _ in range(2):
            start("distributed.cli.dask_worker", "--no-nanny", "--nthreads", "1", *common)
        wait_for(
            lambda: (
                (elsewhere / "scheduler.json").exists()
                and (elsewhere / "scheduler.json").read_text().endswith("}")
            )
        )
        address = json.loads((elsewhere / "scheduler.json").read_text())["address"]
        sweep = ["simstn.cli", "sweep", "study.toml", "-o", "out", "--scheduler", address]

        first = start(*sweep, cwd=folder)
        wait_for(lambda: marker.exists() and stamps(folder / "out"))
        first.kill()
        first.join()
        kept = stamps(folder / "out")
        assert len(kept) < 4
        second = start(*sweep, cwd=folder)
        wait_for(lambda: (folder / "out" / "study.json").stat().st_mtime_ns > max(kept.values()))
        time.sleep(1)
        os.kill(int(marker.read_text()), getattr(signal, "SIGKILL", signal.SIGTERM))
        second.join(100)
        assert second.exitcode == 0
    study = simstn.open_study(folder / "out")
    assert study.runs()["status"].tolist() == ["complete"] * 4
    assert kept.items() <= stamps(folder / "out").items()


def test_keys_vary_together_and_as_a_product():
    vary = {
        "satellite.cache_share, base_stations.cache_share": [0.0, [0.4, 0.2]],
        "control": {"rho": [1, 2]},
    }
    plan = read_study({"seeds": [5, 9], "vary": vary})
    found = [
        (
            p.scenario.satellite.cache_share,
            p.scenario.base_stations.cache_share,
            p.scenario.control.rho,
        )
        for p in plan.settings
    ]
    assert (found, plan.seeds) == ([(0, 0, 1), (0, 0, 2), (0.4, 0.2, 1), (0.4, 0.2, 2)], [5, 9])


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"seed": 3}, "Did you mean 'seeds'"),
        ({"seeds": [1, 1]}, "distinct"),
        ({"seeds": 0}, "a count from 1"),
        ({"seeds": 10**12}, "at most 100,000"),
        ({"vary": {"control.rho": 1}}, "must be a list"),
        ({"vary": {"control.rho": [1, 1.0]}}, "twice"),
        ({"vary": {"control.rho": [1, -1]}}, "control.rho = -1"),
        ({"vary": {"control.rho, time.slots": [[1, 2, 3]]}}, "2 values"),
        ({"vary": {"control.scheme": ["paper", "pacc"]}}, "Did you mean 'pac'"),
        ({"vary": {"seed": [1]}}, "give seeds"),
        ({"set": {"control.rho": 1}, "vary": {"control.rho": [2]}}, "twice"),
        ({"set": {"users.file": "absent.csv"}}, "absent.csv"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(tmp_path, study, words):
    with pytest.raises(InputError) as caught:
        simstn.sweep(study, tmp_path / "out")
    assert words in str(caught.value)
    assert not (tmp_path / "out").exists()


def test_someone_elses_results_are_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="no sweep wrote"):
        simstn.sweep({}, tmp_path)


def test_a_varied_scheme_replaces_the_scenarios_own_policy():
    base = support.scenario(5, {"control.cache": "mine.py:Mine", "control.cache_options.size": 1})
    plan = read_study({"scenario": base, "vary": {"control.scheme": ["pac"]}})
    control = plan.settings[0].scenario.control
    assert (control.cache, control.cache_options) == (None, {})


def test_different_warm_ups_are_warned_of():
    with pytest.warns(SimstnWarning, match=r"\[2, 10\]"):
        read_study({"vary": {"time.cache_period_slots": [1, 5]}})


def test_runs_on_one_worker_share_no_module_state(tmp_path, monkeypatch):
    source = "CALLS = []\nclass Counting:\n def place(self, view):\n"
    source += "  CALLS.append(1)\n  return {0: [len(CALLS)]}"
    (tmp_path / "stateful.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    fixed = {"time.slots": 2, "control.delivery": "mrt", "control.cache": "stateful:Counting"}
    study = simstn.sweep({"seeds": 2, "set": fixed}, tmp_path / "out", workers=1)
    assert [study.trace(row).read("caches/content").tolist() for row in (0, 1)] == [[1], [1]]


def test_a_damaged_trace_from_a_study_with_other_varied_keys_is_made_again(tmp_path):
    fixed = {"time.slots": 2, "control.delivery": "mrt", "control.cache": "none"}
    simstn.sweep({"seeds": 1, "set": fixed}, tmp_path, workers=1)
    (trace,) = tmp_path.glob("*.h5")
    trace.write_bytes(b"damaged")
    same_run = {"seeds": 1, "set": fixed, "vary": {"control.rho": [1.0]}}
    with pytest.warns(SimstnWarning, match="damaged"):
        study = simstn.sweep(same_run, tmp_path, workers=1)
    assert study.runs()["status"].tolist() == ["complete"]
