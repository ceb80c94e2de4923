"""Speed, as ratios to release 0.1.0 in one run: python -m benchmarks.release

It takes that release from git, and has both do each job in turn, in processes of their own.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.hard import overloaded
from benchmarks.harness import table
from benchmarks.textbook import FAMILIES

RELEASE = "8c2e736"
ROOT = Path(__file__).parent.parent
FIRST_SEED, HARD_SLOTS = 1000, 8
RUN = """
import gc, json, sys, time, warnings, simstn
warnings.simplefilter("ignore"), gc.set_threshold(100_000)
simstn.run(simstn.Scenario().updated({{"time.slots": 11}}))
scenario, began = {}.updated({{"seed": int(sys.argv[1])}}), time.process_time()
cost = simstn.run(scenario).summary()["cost"]
print(json.dumps([time.process_time() - began, cost]))
"""
STEPS = """
import json, time, simstn.rl as rl
quick = hasattr(rl, "for_training")
env = rl.CacheEnv(rl.for_training(), record=False) if quick else rl.CacheEnv()
env.reset(seed=0), env.action_space.seed(0), env.step(env.action_space.sample())
began = time.process_time()
for _ in range(steps := 500 if quick else 50):
    if env.step(env.action_space.sample())[3]:
        env.reset()
print(json.dumps([(time.process_time() - began) / steps, 0]))
"""
SOLVE = """
import json, sys, time, simstn
simstn.solve_slot(problem := simstn.SlotProblem.load({folder!r} + f"/{{sys.argv[1]}}.json"))
began = time.process_time()
simstn.solve_slot(problem)
print(json.dumps([time.process_time() - began, 0]))
"""
PLAIN = '{"time.slots": 300, "control": {"delivery": "mrt", "cache": "lru"}}'
JOBS = {
    "Default": (RUN.format("simstn.Scenario()"), 12),
    "`mrt` with `lru`": (RUN.format(f"simstn.Scenario().updated({PLAIN})"), 8),
    "`dense_city.toml`": (RUN.format("simstn.Scenario.load('models/dense_city.toml')"), 4),
    "A step of `CacheEnv`: for training, against the default": (STEPS, 4),
}


def python(tree: Path, scratch: Path, *arguments: str) -> str:
    env = os.environ | {
        "PYTHONPATH": str(tree),
        "NUMBA_CACHE_DIR": str(scratch / f"of {tree.name}"),
        "PYTHONDONTWRITEBYTECODE": "",  # An installed package has its bytecode.
    }
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, cwd=tree, env=env, check=True, capture_output=True, text=True
    ).stdout


def start_s(tree: Path, scratch: Path) -> float:
    began = time.perf_counter()
    python(
        tree, scratch, "-m", "simstn", "run", "--slots", "1", "-o", f"{scratch}/run.h5", "--force"
    )
    return time.perf_counter() - began


def hard_jobs(scratch: Path) -> Iterator[tuple[str, tuple[str, int]]]:
    """Yield a job for each family of hard slots, drawn here so that both solve the same ones."""
    draws = {str(family): family.draw for family in FAMILIES} | {"overloaded": overloaded}
    for name, draw in draws.items():
        folder = tempfile.mkdtemp(dir=scratch)
        for seed in range(FIRST_SEED, FIRST_SEED + HARD_SLOTS):
            draw(seed).save(f"{folder}/{seed}.json")
        yield f"A hard slot: {name}", (SOLVE.format(folder=folder), HARD_SLOTS)


def rows(scratch: Path) -> Iterator[list[str]]:
    (old := scratch / "release").mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x"], cwd=old, input=archive.stdout, check=True)
    empty = [Path(tempfile.mkdtemp(dir=scratch)) for _ in range(2)]  # of compiled code
    starts = {
        "First run of one slot, which compiles": [*empty, scratch],
        "A later one": [scratch] * 7,
    }
    for name, folders in starts.items():
        times_s = [[start_s(tree, folder) for tree in (old, ROOT)] for folder in folders]
        before_s, now_s = map(statistics.median, zip(*times_s, strict=True))
        yield [name, f"{before_s:.3g} s", f"{now_s:.3g} s", f"{before_s / now_s:.2f}", ""]
    for name, (code, seeds) in [*JOBS.items(), *hard_jobs(scratch)]:
        # The two take turns, seed by seed, so that a machine's slow spells fall on both.
        found = [
            [json.loads(python(tree, scratch, "-c", code, str(seed))) for tree in (old, ROOT)]
            for seed in range(FIRST_SEED, FIRST_SEED + seeds)
        ]
        (before_s, cost_before), (now_s, cost) = np.mean(found, axis=0)
        costs = f"{cost / cost_before:.3f}" if cost else ""
        yield [name, f"{before_s:.3g} s", f"{now_s:.3g} s", f"{before_s / now_s:.2f}", costs]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        table(["Job", "0.1.0", "Now", "Speed-up", "Cost over that of 0.1.0"], rows(Path(folder)))
