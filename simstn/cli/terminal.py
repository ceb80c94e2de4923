"""Results go to standard output; progress, notes and warnings to standard error."""

import contextlib
import ctypes
import io
import os
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from pathlib import Path

_LINE_EVERY_S = 15.0


def out(text: str) -> None:
    sys.stdout.write(text + "\n")


def say(text: str) -> None:
    sys.stderr.write(text + "\n")


def show_warning(message: Warning | str, *_where: object, **_more: object) -> None:
    say(f"Warning: {message}")


def tolerate_any_encoding() -> None:
    """Never fail on a character that the console cannot show."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


@contextlib.contextmanager
def keeping_output_clear() -> Iterator[None]:
    """Send to standard error whatever a policy, a compiled library or a child process prints."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


def quoted(path: Path) -> str:
    """Return a path as it can be pasted into this system's shell."""
    text = f".{os.sep}{path}" if str(path).startswith("-") else str(path)
    return shlex.quote(text) if os.name == "posix" else f'"{text}"'


def columns(rows: list[list[str]], right_from: int | None = None) -> str:
    """Align rows in columns; those from `right_from` on to the right."""
    rows = [["".join(c if c.isprintable() else "?" for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    first_right = len(widths) if right_from is None else right_from
    return "\n".join(
        "  ".join(
            cell.ljust(width) if place < first_right else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )


class Pace:
    """Tells the time left. The first step and the longest, which may compile, do not count."""

    def __init__(self) -> None:
        self._steps, self._last_s, self._total_s, self._longest_s = -2, 0.0, 0.0, 0.0

    def left_s(self, done: int, total: int, now_s: float) -> float | None:
        """Call this at the start and after each step."""
        self._steps, step_s, self._last_s = self._steps + 1, now_s - self._last_s, now_s
        if self._steps > 0:
            self._total_s, self._longest_s = self._total_s + step_s, max(self._longest_s, step_s)
        if self._steps < 4:
            return None
        return (total - done) * (self._total_s - self._longest_s) / (self._steps - 1)


@contextlib.contextmanager
def progress(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that shows a bar with the time left, or lines in a log."""
    pace = Pace()
    with (_bar if sys.stderr and sys.stderr.isatty() else _lines)(unit) as show:

        def update(done: int, total: int) -> None:
            left_s = pace.left_s(done, total, time.monotonic())
            left = "" if left_s is None else f", {timedelta(seconds=round(left_s))} left"
            show(done, total, left)

        yield update


@contextlib.contextmanager
def _bar(unit: str) -> Iterator[Callable[[int, int, str], None]]:
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True, force_jupyter=False)
    parts: list[str | bars.ProgressColumn] = [bars.BarColumn(), bars.MofNCompleteColumn(), unit]
    parts += [bars.TimeElapsedColumn(), "elapsed{task.description}"]
    with bars.Progress(*parts, console=console, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total, left: bar.update(
            task, completed=done, total=total, description=left
        )


@contextlib.contextmanager
def _lines(unit: str) -> Iterator[Callable[[int, int, str], None]]:
    logged_s = time.monotonic()

    def show(done: int, total: int, left: str) -> None:
        nonlocal logged_s
        if done == total:
            say(f"{done}/{total} {unit}")
        elif time.monotonic() - logged_s > _LINE_EVERY_S:
            logged_s = time.monotonic()
            say(f"{done}/{total} {unit}{left}")

    yield show
