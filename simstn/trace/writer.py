"""Write a trace while the run goes on, so that a run that is stopped or killed loses little.

`Simulation` creates a `TraceWriter`, and the actors give it their rows. A row passes three stages:

1. `append` keeps it in a list until its slot has ended.
2. `end_slot` moves it to the rows that are ready, and starts a timer.
3. The timer's thread appends the ready rows to the HDF5 datasets, and brings the file on disk up to
   date. That is called a checkpoint.

So the file on disk holds whole slots only. Because a checkpoint has a thread of its own, a slow
slot does not delay it. Nor can Ctrl-C cut it short, since only the main thread gets signals.
"""

import threading
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from simstn.support.errors import InputError
from simstn.support.outputs import WriteLock, check_output, explaining_write_errors, replacing
from simstn.trace import datasets, schema
from simstn.trace.header import Header
from simstn.trace.journal import PagedFile

CHECKPOINT_S = 2.0
"""The wall-clock time from the end of a slot until a checkpoint saves it, at most."""

_TABLE_OF_ROW_TYPE = {table.row_type: name for name, table in schema.TABLES.items()}


class TraceWriter:
    """Collects a run's rows, and saves them in checkpoints.

    Args:
        path: The file to write.
        header: What the trace holds before its first slot.
        force: Whether a file at `path` may be replaced. It stays until there is a slot to save.
        named: Whether the user chose the path. Someone may then be waiting for the file, so the
            first slot is saved at once.

    Raises:
        InputError: If the path cannot be written, or another run is writing it.
    """

    def __init__(
        self, path: Path, header: Header, *, force: bool = False, named: bool = True
    ) -> None:
        check_output(path, force)
        self._path = path.resolve()
        self._named = named
        self._slot_rows: list[Any] = []  # Only the simulation's thread uses these.

        self._rows_lock = threading.Lock()  # guards the next two
        self._ready_rows: list[Any] = []
        self._timer: threading.Timer | None = None

        self._file_lock = threading.Lock()  # guards the HDF5 file and the next two
        self._pages = PagedFile()
        self._closed = False

        self._keep_old_file = True  # until there is a slot to save, or `checkpoint` is called
        self._timer_error: Exception | None = None  # for `end_slot` to raise in the simulation

        self._path_lock = WriteLock(self._path)  # keeps other processes away
        try:
            check_output(path, force)  # Another run may have finished just before we got the lock.
            _run_uninterrupted(lambda: self._create_file(header))
        except BaseException:
            self._path_lock.release()
            raise

    @property
    def on_disk(self) -> bool:
        """Whether the file at the path is this run's, as it is from the first checkpoint on."""
        return self._pages.disk is not None

    def append(self, row: tuple[Any, ...]) -> None:
        """Add a row to the table that its type belongs to."""
        self._slot_rows.append(row)

    def end_slot(self) -> None:
        """Make the rows so far ready for the next checkpoint. If one failed, raise its error."""
        if self._timer_error is not None:
            raise self._timer_error
        rows = self._slot_rows
        self._slot_rows = []
        with self._rows_lock:
            self._ready_rows += rows
            if self._timer is None:
                delay_s = 0.0 if self._named and not self.on_disk else CHECKPOINT_S
                self._timer = threading.Timer(delay_s, self._save_on_timer)
                self._timer.start()

    def checkpoint(self) -> None:
        """Save the ready rows now. This writes the file even if no slot has ended yet."""
        self._keep_old_file = False
        _run_uninterrupted(self._save)

    def close(self, stop_reason: str | None, *, uninterrupted: bool = True) -> None:
        """Save the remaining rows, record how the run ended, and close the file.

        Args:
            stop_reason: Why the run stopped early, or None if it is complete.
            uninterrupted: Whether to do this on another thread, where Ctrl-C cannot cut it short.
                It must be false where no thread can be started, as while Python shuts down.
        """
        if uninterrupted:
            _run_uninterrupted(lambda: self._close(stop_reason))
        else:
            self._close(stop_reason)

    def _create_file(self, header: Header) -> None:
        self._file, self._tables = datasets.create_file(self._pages, header)

    def _save_on_timer(self) -> None:
        try:
            self._save()
        except Exception as error:
            self._timer_error = error

    def _save(self, **attributes: str) -> None:
        """Make a checkpoint of the ready rows, and of any root attributes that are given."""
        with self._file_lock:
            rows = self._take_ready_rows()
            if self._closed:
                return
            rows_by_table = defaultdict(list)
            for row in rows:
                rows_by_table[_TABLE_OF_ROW_TYPE[type(row)]].append(row)
            for name, table_rows in rows_by_table.items():
                datasets.append_rows(self._tables[name], table_rows)
            datasets.set_attributes(self._file, attributes)
            self._file.flush()
            self._write_to_disk()

    def _take_ready_rows(self) -> list[Any]:
        """Remove and return the ready rows, and cancel the timer that was set for them."""
        with self._rows_lock:
            rows = self._ready_rows
            self._ready_rows = []
            if self._timer is not None:
                self._timer.cancel()
            self._timer = None
        return rows

    def _write_to_disk(self) -> None:
        """Copy the changes that HDF5 has made in memory to the file on disk."""
        if self._pages.disk is not None:
            with explaining_write_errors(self._path):
                self._pages.checkpoint(self._pages.disk)
            return

        has_slots = self._tables["slots"].row_count > 0
        if self._keep_old_file and not has_slots and self._path.exists():
            return  # A run that fails before its first slot must not destroy an earlier result.
        # The first checkpoint is written under another name, and renamed once it is whole.
        with replacing(self._path) as partial, partial.open("xb", buffering=0) as disk:
            self._pages.checkpoint(disk)
        self._pages.disk = self._path.open("r+b", buffering=0)

    def _close(self, stop_reason: str | None) -> None:
        """Make the last checkpoint. Release the file and its lock, even if that fails."""
        rows = _without_unfinished_slot(self._slot_rows)
        self._slot_rows = []
        with self._rows_lock:
            self._ready_rows += rows
        try:
            status = "unfinished" if stop_reason else "complete"
            self._save(status=status, stop_reason=stop_reason or "")
        except InputError:
            # If a failed checkpoint is what stopped the run, the user already has that error.
            already_reported = self._timer_error is not None and bool(stop_reason)
            if not already_reported:
                raise
        finally:
            with self._file_lock:
                self._closed = True
                self._file.close()
                if self._pages.disk is not None:
                    self._pages.disk.close()
            self._path_lock.release()


def _without_unfinished_slot(rows: list[Any]) -> list[Any]:
    """Return those of the rows since the last `end_slot` that can be saved as the run stops.

    If a `SlotRow` is among them, the run stopped while it was recording that slot. Some of the
    slot's streams, requests and sessions may be missing, so all those kinds of row are dropped.
    """
    if not any(isinstance(row, schema.SlotRow) for row in rows):
        return rows
    dropped_types = (
        schema.SlotRow,
        schema.StreamRow,
        schema.PartRow,
        schema.DecodeRow,
        schema.RequestRow,
        schema.SessionRow,
    )
    return [row for row in rows if not isinstance(row, dropped_types)]


def _run_uninterrupted(action: Callable[[], None]) -> None:
    """Run `action` to its end on another thread. Only then raise any interrupt that has come."""
    errors: list[BaseException] = []
    done = threading.Event()

    def run_action() -> None:
        try:
            action()
        except BaseException as error:
            errors.append(error)
        done.set()

    threading.Thread(target=run_action).start()
    while not done.is_set():
        try:
            done.wait()
        except (KeyboardInterrupt, SystemExit) as interrupt:
            errors.append(interrupt)
    if errors:
        raise errors[0]
