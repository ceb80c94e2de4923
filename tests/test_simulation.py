import asyncio
import copy
import json
import pickle
import platform

import numpy as np
import pytest
import simpy
import threadpoolctl

import simstn
from tests import support
from tests.support import QUICK, same_slots


def test_the_default_run_serves_nearly_everyone(default_trace):
    summary, slots = default_trace.summary(), default_trace.slots()
    assert (summary["slots"], summary["warmup_slots"], summary["requests"]) == (100, 20, 960)
    assert summary["served_share"] >= 0.99
    assert summary["cost"] == pytest.approx(slots["cost"][20:].mean())
    assert summary["cost"] == pytest.approx(summary["power_w"] + summary["backhaul_mbps"])
    assert (
        summary["cache_hit_share"]
        == slots["pairs_cached"][20:].sum() / slots["pairs_sent"][20:].sum()
    )


def test_a_seed_repeats_and_a_longer_run_has_the_same_beginning(default_trace):
    shorter = support.run(35)
    assert same_slots(shorter, default_trace, 35)
    assert not same_slots(support.run(2, {"seed": 1}), default_trace, 2)


def test_a_run_takes_one_thread_however_many_there_are(default_trace):
    blas, seen = threadpoolctl.ThreadpoolController().select(user_api="blas"), set()

    def watch():
        yield simulation.env.timeout(1)
        seen.update(library["num_threads"] for library in blas.info())

    with blas.limit(limits=4):
        simulation = simstn.Simulation(support.scenario(12))
        simulation.env.process(watch())
        assert same_slots(simulation.run(), default_trace, 12)
    assert min(seen) == 1  # NumPy's. Other tests may load more libraries after the first run.


def test_a_run_in_steps_with_a_process_of_ones_own():
    simulation, seen = simstn.Simulation(support.scenario(8, QUICK)), []

    def watch():
        while True:
            yield simulation.env.timeout(2)
            seen.append((simulation.env.now, len(simulation.trace())))

    simulation.env.process(watch())
    so_far = simulation.run(until=3.0)
    assert (len(so_far), so_far.complete, simulation.env.now) == (3, False, 3)
    whole = simulation.run()
    assert seen == [(2, 2), (4, 4), (6, 6), (8, 8)]
    assert simulation.env.now == pytest.approx(8.1)
    assert whole.complete and len(so_far.slots()) == 3
    assert same_slots(whole, support.run(8, QUICK))


def test_the_recorded_scenario_repeats_the_run():
    trace = support.run(4, {"seed": 5, "control.scheme": "priced"})
    assert trace.scenario.time.warmup_slots == 2
    assert same_slots(simstn.run(trace.scenario), trace)


def test_a_trace_without_a_file_can_be_pickled_and_saved(tmp_path):
    trace = pickle.loads(pickle.dumps(support.run(2, QUICK)))
    assert trace.path is None
    trace.save(tmp_path / "kept.h5")
    assert same_slots(simstn.open_trace(tmp_path / "kept.h5"), trace)


def test_it_works_inside_an_event_loop_as_in_a_notebook():
    async def cell():
        return support.run(2, QUICK)

    assert asyncio.run(cell()).complete


@pytest.mark.parametrize(
    "path", sorted((support.ROOT / "models").glob("*.toml")), ids=lambda path: path.stem
)
def test_every_model_runs(path):
    scenario = simstn.Scenario.load(path)
    slots = 8 if scenario.requests.arrivals == "poisson" else 2  # Such users seldom ask at once.
    changes = {"time.slots": slots, "time.warmup_slots": 0, "control.effort": 0.0}
    trace = simstn.run(scenario.updated(changes))
    assert trace.summary()["served_share"] > 0.5


def test_a_run_advances_until_an_event_as_simpy_does():
    simulation = simstn.Simulation(support.scenario(5, support.QUICK))
    event = simulation.env.timeout(1.5) & simulation.env.timeout(2.5)
    assert (len(simulation.run(until=event)), simulation.env.now) == (3, 2.5)
    assert len(simulation.run(until=event)) == 3
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.deepcopy(simulation)
    with pytest.raises(simstn.InputError, match="another environment"):
        simulation.run(until=simpy.Environment().event())
    assert simulation.run(until=simulation.env.event()).complete  # It never happens.


def test_a_trace_says_what_it_was_computed_with(default_trace):
    versions, dataset = default_trace.attributes["versions"], default_trace.to_xarray()
    assert (versions["python"], versions["numpy"]) == (platform.python_version(), np.__version__)
    assert json.loads(dataset.attrs["versions"]) == versions
    about = dataset["outcome"].attrs
    assert dict(zip(about["flag_meanings"].split(), about["flag_values"], strict=True))["late"] == 6


def test_the_output_never_replaces_the_scenario_file(tmp_path):
    path, text = tmp_path / "short.toml", "[time]\nslots = 1\n"
    path.write_text(text)
    with pytest.raises(simstn.InputError, match="also an input"):
        simstn.run(path, delivery="zf", cache="lru", output=path, force=True)
    assert path.read_text() == text
