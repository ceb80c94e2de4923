"""Every kernel must give the same results compiled as it does in plain Python.

The test runs this file again as a program, with NUMBA_DISABLE_JIT=1. That run also notes which
kernels it calls. If a new kernel is not among them, add a case to `results` that needs it.
"""

import ast
import json
import os
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import simstn.optim
from simstn.optim.slot.tuning import DEFAULT_TUNING
from tests import support
from tests.support import random_slot, slot

MARKS = {"kernel", "entry_point"}


def two_towns():
    """Return a slot of two groups, each of which hears little but its own two APs."""
    problem = random_slot(0, users=4, groups=2, aps=4, antennas=1, rho=0.05)
    same_town = problem.user_group[:, None] == problem.antenna_ap // 2
    return problem.updated(channel=problem.channel * np.where(same_town, 1, 0.03))


def out_of_sync():
    return random_slot(0, users=4, groups=2, aps=3, antennas=1, ap_sync=[0, 1, 1], rho=0.05)


def solutions():
    """Solve small slots, each of which needs another part of the solver."""
    problems = {
        "large groups": random_slot(0, users=8, groups=2, rho=0.02),
        "a binding power limit": slot([[2, 1]], [0], sinr_target=[9], ap_power_w=[1, 100], rho=0),
        "full backhaul": random_slot(0, users=3, groups=3, node_backhaul_mbps=[4, 4, 4]),
        "too little backhaul": random_slot(
            0, users=3, groups=3, aps=2, antennas=1, node_backhaul_mbps=[4, 4]
        ),
        "too much interference": random_slot(
            0, users=3, groups=3, aps=2, antennas=1, sinr_target=[5, 5, 5]
        ),
        "many APs": random_slot(0, users=4, groups=2, aps=9, antennas=1, rho=0.05),
    }
    found = {name: simstn.solve_slot(problem) for name, problem in problems.items()}
    found["assignment"] = simstn.solve_slot(out_of_sync(), effort=0.25)
    found["quick descent"] = simstn.solve_slot(problems["many APs"].updated(rho=1.0), effort=0)
    # Tiles of the real size, with over a hundred users, would take too long interpreted.
    small_tiles = DEFAULT_TUNING._replace(tile_max_users=2, tile_min_aps=2)
    with mock.patch("simstn.optim.slot.native.solver.DEFAULT_TUNING", small_tiles):
        found["tiles"] = simstn.solve_slot(two_towns())
    return found


def results():
    """Return lists of numbers, by name, that between them depend on every kernel."""
    found = {}
    for name, solution in solutions().items():
        found[f"{name}: cost"] = [solution.cost]
        found[f"{name}: power"] = [solution.power_w]
        found[f"{name}: served"] = solution.served.tolist()
        found[f"{name}: clusters"] = solution.clusters.ravel().tolist()

    prices = simstn.cluster_prices(out_of_sync(), np.zeros((2, 3)))
    found["prices with an assignment"] = prices.watts.ravel().tolist()

    # Only a run steers the beams and prices the caches.
    changes = {
        "control.delivery_options": {"whales": 8, "iterations": 12},
        "control.effort": 0.1,
        "users.town": 1,
        "users.remote": 1,
        "time.cache_period_slots": 1,
    }
    trace = support.run(2, changes, cache="priced")
    for name in ("slots/cost", "slots/beam_center_deg", "caches/content"):
        found[name] = trace.read(name).ravel().tolist()
    return found


def kernels():
    """Return the file and the name of every function that is marked as a kernel."""
    found = set()
    for path in Path(simstn.optim.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            decorators = getattr(node, "decorator_list", [])
            if MARKS.intersection(map(ast.unparse, decorators)):
                found.add((str(path), node.name))
    return found


def print_results_and_calls():
    called = set()

    def note_call(frame, event, argument):
        called.add((frame.f_code.co_filename, frame.f_code.co_name))

    threading.settrace(note_call)  # Long searches run in a thread of their own.
    sys.settrace(note_call)
    found = results()
    sys.settrace(None)
    json.dump({"results": found, "called": sorted(called)}, sys.stdout)


@pytest.mark.slow
def test_compiled_kernels_agree_with_the_same_code_interpreted():
    output = subprocess.check_output(
        [sys.executable, "-m", "tests.optim.test_interpreted"],
        cwd=support.ROOT,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    interpreted = json.loads(output)

    marked = kernels()
    assert marked, "No kernel was found. Have the decorators been renamed?"
    missed = marked - {tuple(function) for function in interpreted["called"]}
    assert not missed, f"No case reaches these kernels: {sorted(missed)}"

    for name, compiled in results().items():
        expected = np.array(interpreted["results"][name], dtype=float)
        assert np.array(compiled, dtype=float) == pytest.approx(expected, rel=1e-5), name


if __name__ == "__main__":
    print_results_and_calls()
