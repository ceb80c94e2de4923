"""Compiled code is stored once, follows its sources, and survives a bad cache or another numba."""

import errno
import importlib
import itertools
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from numba.core import caching, event

import simstn
from simstn.optim import jit
from simstn.optim.jit import compilers
from simstn.optim.jit.digest import digest
from simstn.optim.steering import whales
from simstn.support.interrupts import BACKGROUND_THREAD_NAME
from tests import support

TOY = """
from typing import NamedTuple
from simstn.optim.jit import by_reference, entry_point, kernel

FACTOR = 3.0

class Pair(NamedTuple):
    first: object
    second: object

@kernel
def scaled(pair):
    return FACTOR * pair.first[0] + pair.second[0]

@entry_point
def total(pair):
    return scaled(by_reference(pair))

@entry_point
def doubled(values):
    return 2 * values[0]
"""
NUMBERS = itertools.count()


@pytest.fixture
def toy(tmp_path, monkeypatch):
    name = f"toy{next(NUMBERS)}"
    (tmp_path / f"{name}.py").write_text(TOY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    yield importlib.import_module(name)
    compilers.compilers.cache_clear()


def start(toy):
    """Call the toy as a new process would; return its result and whether it compiled."""
    compilers.compilers.cache_clear()
    said = []
    with jit.announcing_compilation(lambda: said.append(True)):
        result = jit.entry_point(toy.total.__wrapped__)(toy.Pair(np.ones(1), np.ones(1)))
    return result, bool(said)


@pytest.mark.parametrize(("ending", "share"), [("nbi", 0), ("nbi", 0.5), ("nbc", 0), ("nbc", 0.5)])
def test_a_cut_cache_file_is_made_again(toy, tmp_path, ending, share):
    assert start(toy) == (4, True)
    (path,) = tmp_path.rglob(f"*.{ending}")
    os.truncate(path, int(share * path.stat().st_size))
    assert [start(toy), start(toy)] == [(4, True), (4, False)]


def test_a_cache_that_cannot_be_written_costs_a_warning(toy, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "save", full)
    with pytest.warns(simstn.SimstnWarning, match="No space left.*NUMBA_CACHE_DIR"):
        assert start(toy) == (4, True)


def test_a_constant_from_anywhere_is_part_of_the_code(toy, monkeypatch):
    assert start(toy) == (4, True)
    toy.FACTOR = 5.0
    assert start(toy) == (6, True)
    before = digest(whales.search_beam_centres.__wrapped__)
    monkeypatch.setattr(whales, "EQUATORIAL_RADIUS_M", 6e6)
    assert digest(whales.search_beam_centres.__wrapped__) != before


def test_two_named_tuples_of_one_name_are_told_apart(toy, tmp_path):
    """If they were not, the tuned compiler would fail on the second, and a warning would come."""
    (tmp_path / "namesake.py").write_text(TOY.replace("first", "other"))
    importlib.invalidate_caches()
    namesake = importlib.import_module("namesake")
    for module in (toy, namesake):
        assert module.total(module.Pair(np.ones(1), np.ones(1))) == 4


def test_checking_types_once_calls_the_code_for_the_first_calls_arrays(toy):
    # The second kind of array makes numba compile a second version.
    for dtype in (float, np.int32):
        values = np.ones(1, dtype)
        doubled = jit.checking_types_once(toy.doubled)
        assert doubled(values) == 2
        values[0] = 3
        assert doubled(values) == 6


def test_of_several_cold_starts_one_compiles(toy):
    with event.install_recorder("numba:compile") as record, ThreadPoolExecutor(3) as pool:
        assert [result for result, _ in pool.map(start, [toy] * 3)] == [4] * 3
    names = [found.data["dispatcher"].__name__ for _, found in record.buffer if found.is_start]
    assert names.count("scaled") == 1


def test_a_newer_numba_that_has_the_same_internals_gets_the_tuned_compiler(
    toy, tmp_path, monkeypatch
):
    monkeypatch.setattr(numba, "__version__", "0.99.0")
    assert [start(toy), start(toy)] == [(4, True), (4, False)]
    assert ["_tuned_" in path.name for path in tmp_path.rglob("*.nbc")] == [True]


@pytest.mark.parametrize("change", ["a method is gone", "compiling fails"])
def test_a_numba_with_other_internals_gets_the_plain_compiler(toy, tmp_path, monkeypatch, change):
    if change == "a method is gone":
        monkeypatch.setattr(compilers, "_INTERNALS", ["numba.core.codegen:JITCodeLibrary._gone"])
    else:
        monkeypatch.setattr("simstn.optim.jit.reference.cgutils", None)
    with pytest.warns(simstn.SimstnWarning, match="compiles for a few minutes.*pip install"):
        assert start(toy) == (4, True)
    assert start(toy) == (4, False)
    assert ["_plain_" in path.name for path in tmp_path.rglob("*.nbc")] == [True]


@pytest.mark.filterwarnings("ignore:.*NUMBA_DISABLE_JIT")  # numba's own, of a value it cannot read
@pytest.mark.parametrize(("value", "compiles"), [("1", False), ("false", True), ("", True)])
def test_the_switch_for_compiling_means_what_it_means_to_numba(toy, monkeypatch, value, compiles):
    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_DISABLE_JIT", value)
        patch.setenv("NUMBA_CACHE_DIR", numba.config.CACHE_DIR)
        numba.config.reload_config()
        result = start(toy)
    numba.config.reload_config()
    assert result == (4, compiles)


def endless_search():
    simstn.solve_slot(simstn.SlotProblem.load(support.SLOTS / "large-01.json"), effort=1000)


def endless_steering():
    (view,) = support.delivery_views(1, {"users.town": 200})
    plan = simstn.DeliveryPlan(view.kmeans_deg, np.full((10, 24), 0.01))
    simstn.steer_beams(view, plan, view.rng, whales=1000, iterations=1000)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.usefixtures("default_trace")  # which has loaded the kernels
@pytest.mark.parametrize("work", [endless_search, endless_steering])
@pytest.mark.slow
def test_an_interrupt_stops_a_kernel_that_would_run_for_minutes(work):
    def kernels():
        return [
            thread
            for thread in threading.enumerate()
            if thread.name == BACKGROUND_THREAD_NAME and thread.is_alive()
        ]

    def interrupt():
        for _ in range(3000):
            if kernels():
                return os.kill(os.getpid(), signal.SIGINT)
            time.sleep(0.01)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        work()
    signal.signal(signal.SIGINT, before)
    for thread in kernels():
        thread.join(5)
    assert not kernels()
