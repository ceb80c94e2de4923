"""One worker against two: python -m benchmarks.sweeps"""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.harness import succeed

RUNS = 30


def results(study: Path) -> pd.DataFrame:
    """Return a study's results as written, without the policies' wall-clock times."""
    written = pd.read_csv(study / "results.csv", dtype=str)
    return written.drop(columns=["delivery_wall_s", "cache_wall_s"])


def main(folder: Path) -> None:
    (folder / "study.toml").write_text(f"seeds = {RUNS}")
    succeed("run", "--slots", 1, cwd=folder)  # Compile first.
    one, two = (
        succeed("sweep", "study.toml", "-o", n, "--workers", n, cwd=folder).wall_s for n in (1, 2)
    )
    again = succeed("sweep", "study.toml", "-o", 2, cwd=folder).wall_s
    same = results(folder / "1").equals(results(folder / "2"))
    size_mb = sum(path.stat().st_size for path in (folder / "2").glob("*.h5")) / RUNS / 1e6
    print(f"{RUNS} default runs: {one:.0f} s on one worker, {two:.0f} s on two: {one / two:.2f} x.")
    print(f"Identical results: {same}. A trace is {size_mb:.2f} MB. Nothing to do: {again:.1f} s.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
