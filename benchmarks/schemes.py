"""`priced` against `paper`, on seeds that neither was developed on: python -m benchmarks.schemes"""

import time
from collections.abc import Iterator
from typing import Any

import pandas as pd

import simstn
from benchmarks.harness import table
from simstn.study.statistics import mean_and_interval

SEEDS = range(1000, 1020)
LARGER = {"satellite.cache_share": 0.3, "base_stations.cache_share": 0.3}
SETTINGS: dict[str, dict[str, Any]] = {
    "Default caches": {},
    "Both shares 0.3": LARGER,
    "Shares 0.3; popularity jumps every 40 slots": LARGER | {"content.shuffle_period_slots": 40},
    "Shares 0.3; one swap of ranks per slot": LARGER | {"content.drift_swaps_per_slot": 1.0},
}


def run(scheme: str, seed: int, changes: dict[str, Any]) -> dict[str, Any]:
    lengths = {"seed": seed, "time.slots": 150, "time.warmup_slots": 50, "control.scheme": scheme}
    began = time.perf_counter()
    trace = simstn.run(simstn.Scenario().updated(changes | lengths))
    return {"wall_s": time.perf_counter() - began} | trace.summary()


def rows() -> Iterator[list[str]]:
    run("priced", 0, {}), run("paper", 0, {})  # Compile first.
    for name, changes in SETTINGS.items():
        pairs = [[run(scheme, seed, changes) for scheme in ("paper", "priced")] for seed in SEEDS]
        paper, priced = (pd.DataFrame(list(runs)) for runs in zip(*pairs, strict=True))
        mean, half = mean_and_interval(100 * (1 - priced["cost"] / paper["cost"]))
        yield [
            name,
            *(
                f"{runs['cost'].mean():.2f} ({runs['served_share'].mean():.2%})"
                for runs in (paper, priced)
            ),
            f"{mean:.1f} ± {half:.1f}%",
            f"{priced['wall_s'].sum() / paper['wall_s'].sum():.2f}",
        ]


if __name__ == "__main__":
    table(
        ["Setting", "`paper` cost (served)", "`priced` cost (served)", "Saving", "Run time ratio"],
        rows(),
    )
