"""What the benchmarks share. They need a Unix system."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

SIMSTN = [sys.executable, "-m", "simstn"]


class Usage(NamedTuple):
    wall_s: float
    peak_mb: float
    exit_code: int
    stderr: str


def measure(
    *arguments: object,
    cwd: Path,
    env: dict[str, str] | None = None,
    before: Callable[[], None] | None = None,
) -> Usage:
    """Run a simstn command, and return the whole process's time and peak memory."""
    began = time.perf_counter()
    with subprocess.Popen(
        [*SIMSTN, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=before,
    ) as process:
        stderr = process.stderr.read() if process.stderr else ""
        _, status, usage = os.wait4(process.pid, 0)
    peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Usage(time.perf_counter() - began, peak_mb, os.waitstatus_to_exitcode(status), stderr)


def succeed(*arguments: object, cwd: Path, env: dict[str, str] | None = None) -> Usage:
    usage = measure(*arguments, cwd=cwd, env=env)
    if usage.exit_code:
        sys.exit(usage.stderr)
    return usage


def settings(changes: dict[str, object]) -> list[str]:
    return [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]


def table(headings: list[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
