"""Measure what the scheme `priced` saves over the paper's scheme, on other networks of models/.

This prints the second table of docs/explanation/schemes.md:

    python -m benchmarks.models
"""

import functools
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import pandas as pd

import simstn
from benchmarks import comparison
from benchmarks.harness import MODELS_FOLDER, print_table

MODELS = ["ka_array.toml", "leo600_handheld.toml", "realistic.toml", "video.toml"]
SEEDS = range(comparison.FIRST_SEED, comparison.FIRST_SEED + 10)


def run_seed(model: str, scheme: str, seed: int) -> dict[str, Any]:
    """Return the summary of one run of a scheme, on the scenario in the file `model`."""
    scenario = simstn.Scenario.load(MODELS_FOLDER / model)
    scenario = scenario.updated(comparison.RUN_SETTINGS | {"seed": seed})
    return simstn.run(scenario, delivery=scheme, cache=scheme).summary()


def run_all_seeds(model: str, scheme: str) -> pd.DataFrame:
    """Run the seeds in parallel, and return a table with each one's summary."""
    with ProcessPoolExecutor() as pool:
        return pd.DataFrame(pool.map(functools.partial(run_seed, model, scheme), SEEDS))


def rows() -> Iterator[list[str]]:
    """Yield the table's row for each scenario."""
    comparison.compile_solver()
    for model in MODELS:
        paper = run_all_seeds(model, "paper")
        priced = run_all_seeds(model, "priced")
        yield [
            f"`{model}`",
            comparison.served_cell(paper),
            comparison.served_cell(priced),
            *comparison.saving_cells(priced, paper),
        ]


if __name__ == "__main__":
    print_table(
        ["Scenario", "`paper` serves", "`priced` serves", "Saving", "Saving with fills"], rows()
    )
