"""How a run's time grows with the number of users: python -m benchmarks.load [COMMIT]

It runs the default network with the `paper` scheme, with more and more users, until far fewer than
all of them can be served. It then solves single slots of cities whose backhaul is too small.

With a commit, that commit does the same runs in turn with the working tree, and the table also
says what has changed since. The cities are then left out, as an earlier solver may take hours.
"""

import argparse
import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import simstn
from benchmarks.city import city
from benchmarks.harness import print_table
from benchmarks.heuristics import last_slot
from benchmarks.regression import FIRST_SEED, ROOT, check_out, python

USERS = (12, 24, 36, 48, 72, 120)
ITEMS = (10, 50)
SLOTS = 20
CITY_USERS = (120, 300, 1000)
# Most users ask for different contents, and a base station can fetch only a few of them.
OVERLOADED_CITY = {
    "content.items": 200,
    "content.zipf_exponent": 0.5,
    "base_stations.backhaul_mbps": 10,
}

# It takes changes to the default scenario as JSON, and prints the fields of a `Measurement`.
RUN = """
import json, sys, time, warnings, simstn
warnings.simplefilter("ignore")
simstn.run(simstn.Scenario().updated({"time.slots": 11}))  # This loads the solver.
scenario = simstn.Scenario().updated(json.loads(sys.argv[1]))
began = time.process_time()
summary = simstn.run(scenario).summary()
slot_time_s = (time.process_time() - began) / scenario.time.slots
print(json.dumps([slot_time_s, summary["served_share"], summary["cost"]]))
"""


class Measurement(NamedTuple):
    """The means over a run's slots, or over several runs."""

    slot_time_s: float  # processor time
    served_share: float
    cost: float


def measure(
    trees: list[Path], scratch: Path, users: int, items: int, seeds: int
) -> list[Measurement]:
    """Return the mean over the seeds for each tree. The trees take turns."""
    changes = {
        "users.town": users - simstn.Scenario().users.remote,
        "content.items": items,
        "time.slots": SLOTS,
        "time.warmup_slots": 0,
        "control.delivery": "paper",
        "control.cache": "paper",
    }
    found = []
    for seed in range(FIRST_SEED, FIRST_SEED + seeds):
        argument = json.dumps(changes | {"seed": seed})
        found.append([json.loads(python(tree, scratch, "-c", RUN, argument)) for tree in trees])
    return [Measurement(*means) for means in np.mean(found, axis=0)]


def changes_since(before: Measurement, now: Measurement) -> list[str]:
    """Return the speed-up, and the changes in the served share and the cost per served user."""
    cost_ratio = (now.cost / now.served_share) / (before.cost / before.served_share)
    return [
        f"{before.slot_time_s / now.slot_time_s:.1f}",
        f"{100 * (now.served_share - before.served_share):+z.1f}",
        f"{cost_ratio - 1:+z.1%}",
    ]


def run_rows(commit: str | None, scratch: Path, seeds: int) -> Iterator[list[object]]:
    """Yield a row for each library size and number of users."""
    trees = [ROOT] if commit is None else [ROOT, check_out(commit, scratch)]
    for items in ITEMS:
        for users in USERS:
            now, *earlier = measure(trees, scratch, users, items, seeds)
            row = [items, users, f"{now.slot_time_s:.3f} s", f"{now.served_share:.1%}"]
            for before in earlier:
                row += changes_since(before, now)
            yield row


def city_rows() -> Iterator[list[object]]:
    """Yield a row for one slot of each overloaded city."""
    simstn.solve_slot(last_slot(simstn.Scenario(), {}))  # This loads the solver.
    for users in CITY_USERS:
        problem = last_slot(city(users), OVERLOADED_CITY | {"seed": FIRST_SEED})
        began_s = time.process_time()
        solution = simstn.solve_slot(problem)
        yield [
            f"{users:,}",
            f"{time.process_time() - began_s:.1f} s",
            f"{solution.served.mean():.1%}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", help="an earlier commit to compare with")
    parser.add_argument("--seeds", type=int, default=3, help="for each row")
    options = parser.parse_args()
    headings = ["Items", "Users", "Time for a slot", "Served"]
    if options.commit:
        headings += ["Speed-up", "Served, in points", "Cost per served user"]
    with tempfile.TemporaryDirectory() as folder:
        print_table(headings, run_rows(options.commit, Path(folder), options.seeds))
    if not options.commit:
        print_table(["Users of an overloaded city", "Time for a slot", "Served"], city_rows())
