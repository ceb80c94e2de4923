"""Whole runs as processes: python -m benchmarks.speed"""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import succeed, table


def rows(folder: Path) -> Iterator[list[str]]:
    env = {"NUMBA_CACHE_DIR": str(folder / "compiled")}

    def median_s(*arguments: object) -> float:
        return statistics.median(succeed(*arguments, cwd=folder, env=env).wall_s for _ in range(5))

    succeed("run", "--slots", 1, cwd=folder, env=env)  # It compiles.
    yield ["`simstn --help`", f"{median_s('--help'):.2f} s"]
    short, long = (succeed("run", "--slots", slots, cwd=folder, env=env) for slots in (300, 3000))
    yield [
        "300 slots",
        f"{300 / short.wall_s:.0f} simulated seconds per second, {short.peak_mb:.0f} MB",
    ]
    time, memory = long.wall_s / short.wall_s, long.peak_mb / short.peak_mb
    yield ["3,000 slots", f"{time:.1f} times the time, {memory:.2f} times the memory"]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        table(["What", "Measured"], rows(Path(name)))
