"""Write a trace as the run goes."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simstn._version import __version__
from simstn.errors import InputError
from simstn.outputs import Claim, check_output, explaining_write_errors, replacing
from simstn.trace import schema
from simstn.trace.journal import PagedFile

CHECKPOINT_S = 2.0
_CHUNK_BYTES = 2**16
_TABLE_OF = {row: table for table, (row, _) in schema.TABLES.items()}


class TraceWriter:
    """Gathers rows, and saves those of whole slots within `CHECKPOINT_S` of wall-clock time.

    Saving runs on a timer's thread, so that it is not held up by a slow slot and is never cut
    short by Ctrl-C. A file already at `path` is replaced when there is a first slot to save.
    """

    def __init__(
        self,
        path: Path,
        attributes: Mapping[str, Any],
        network: schema.NetworkRecord,
        sizes: Mapping[str, int],
        *,
        large: bool = True,
        force: bool = False,
    ) -> None:
        check_output(path, force)
        self.path = path.resolve()
        self._claim = Claim(self.path)
        self._staged: list[Any] = []
        self._ready: list[Any] = []
        self._rows_lock, self._file_lock = threading.Lock(), threading.Lock()
        self._timer: threading.Timer | None = None
        self._failure: Exception | None = None
        self._pages, self._closed = PagedFile(), False
        try:
            check_output(path, force)  # Again: another run may have finished just before the claim.
            _shielded(
                lambda: self._create(attributes, network, sizes, () if large else schema.LARGE)
            )
        except BaseException:
            self._claim.release()
            raise

    @property
    def on_disk(self) -> bool:
        return self._pages.disk is not None

    def append(self, row: tuple[Any, ...]) -> None:
        """Add a row of one of the schema's tables."""
        self._staged.append(row)

    def end_slot(self) -> None:
        """Mark the rows so far as ready to save."""
        if self._failure is not None:
            raise self._failure
        rows, self._staged = self._staged, []
        with self._rows_lock:
            self._ready += rows
            if self._timer is None:
                delay_s = CHECKPOINT_S if self.on_disk else 0.0
                self._timer = threading.Timer(delay_s, self._save_quietly)
                self._timer.start()

    def checkpoint(self) -> None:
        """Save now all that is ready."""
        _shielded(self._save)

    def close(self, stop_reason: str | None, *, shield: bool = True) -> None:
        """Save every row and close; without a `stop_reason` the trace is marked complete.

        `shield` must be off while Python shuts down, since no thread can be started then.
        """
        if shield:
            _shielded(lambda: self._close(stop_reason))
        else:
            self._close(stop_reason)

    def _create(
        self,
        attributes: Mapping[str, Any],
        network: schema.NetworkRecord,
        sizes: Mapping[str, int],
        omitted: tuple[str, ...],
    ) -> None:
        # Without a chunk cache: chunks are written once or twice, and caches would only grow.
        self._file = file = h5py.File(self._pages, "w", rdcc_nbytes=0)
        file.attrs.update(format=schema.FORMAT, format_version=schema.FORMAT_VERSION)
        file.attrs.update(attributes, simstn_version=__version__, status="unfinished")
        file.attrs["stop_reason"] = "it is still running, or was killed, or ran out of disk"
        scales = {axis: _scale(file, axis, size) for axis, size in sizes.items()}
        for name, column in schema.columns(schema.NetworkRecord).items():
            data = np.asarray(getattr(network, name), dtype=column.dtype)
            packing = _packing(data.shape, data.itemsize) if data.ndim and data.size else {}
            dataset = file.create_dataset(f"network/{name}", data=data, **packing)
            _describe(dataset, column, [scales[axis] for axis in column.axes.split()])
        self._datasets: dict[str, list[Any]] = {}
        for table, (row, axis) in schema.TABLES.items():
            self._datasets[table] = [_scale(file, axis, None)]
            for name, column in schema.columns(row).items():
                dataset = None
                if f"{table}/{name}" not in omitted:
                    others = [scales[other] for other in column.axes.split()]
                    dataset = _growing(file, f"{table}/{name}", column.dtype, [*map(len, others)])
                    _describe(dataset, column, [self._datasets[table][0], *others])
                self._datasets[table].append(dataset)

    def _save_quietly(self) -> None:
        try:
            self._save()
        except Exception as error:
            self._failure = error

    def _save(self, **attributes: str) -> None:
        with self._file_lock:
            with self._rows_lock:
                rows, self._ready = self._ready, []
                if self._timer is not None:
                    self._timer.cancel()
                self._timer = None
            if self._closed:
                return
            by_table = defaultdict(list)
            for row in rows:
                by_table[_TABLE_OF[type(row)]].append(row)
            for table, added in by_table.items():
                _extend(self._datasets[table], added)
            self._file.attrs.update(attributes)
            self._file.flush()
            self._write_out()

    def _write_out(self) -> None:
        if self._pages.disk is None:
            if self.path.exists() and not len(self._datasets["slots"][0]):
                return  # The old file stays until the new run has something to show.
            with replacing(self.path) as partial, partial.open("xb", buffering=0) as disk:
                self._pages.checkpoint(disk)
            self._pages.disk = self.path.open("r+b", buffering=0)
        else:
            with explaining_write_errors(self.path):
                self._pages.checkpoint(self._pages.disk)

    def _close(self, stop_reason: str | None) -> None:
        rows, self._staged = self._staged, []
        if any(isinstance(row, schema.SlotRow) for row in rows):  # stopped while recording a slot
            rows = [row for row in rows if not isinstance(row, schema.SlotRow | schema.RequestRow)]
        with self._rows_lock:
            self._ready += rows
        try:
            status = "unfinished" if stop_reason else "complete"
            self._save(status=status, stop_reason=stop_reason or "")
        except InputError:
            if not (self._failure and stop_reason):  # Else this failure is what stopped the run.
                raise
        finally:
            with self._file_lock:
                self._closed = True
                self._file.close()
                if self._pages.disk is not None:
                    self._pages.disk.close()
            self._claim.release()


def _shielded(action: Callable[[], None]) -> None:
    """Run `action` to its end on another thread; raise an interrupt only after it."""
    raised: list[BaseException] = []
    done = threading.Event()

    def work() -> None:
        try:
            action()
        except BaseException as error:
            raised.append(error)
        done.set()

    threading.Thread(target=work).start()
    while not done.is_set():
        try:
            done.wait()
        except (KeyboardInterrupt, SystemExit) as interrupt:
            raised.append(interrupt)
    if raised:
        raise raised[0]


def _packing(shape: tuple[int, ...], itemsize: int) -> dict[str, Any]:
    rows = min(shape[0], max(_CHUNK_BYTES // (itemsize * math.prod(shape[1:])), 1))
    return {
        "chunks": (rows, *shape[1:]),
        "compression": "gzip",
        "compression_opts": 1,
        "shuffle": True,
    }


def _growing(file: h5py.File, path: str, dtype: str, row_shape: list[int]) -> h5py.Dataset:
    packing = _packing((2048, *row_shape), np.dtype(dtype).itemsize)
    return file.create_dataset(path, (0, *row_shape), dtype, maxshape=(None, *row_shape), **packing)


def _scale(file: h5py.File, axis: str, size: int | None) -> h5py.Dataset:
    if size is None:
        scale = _growing(file, f"axes/{axis}", "i8", [])
    else:
        packing = _packing((size,), 8) if size else {}
        scale = file.create_dataset(f"axes/{axis}", data=np.arange(size), **packing)
    scale.make_scale(axis)
    scale.attrs.update(units="1", description=f"index along the axis {axis}")
    return scale


def _describe(dataset: h5py.Dataset, column: schema.Column, scales: list[h5py.Dataset]) -> None:
    dataset.attrs.update(units=column.units, description=column.description)
    if column.labels is not None:  # As the CF conventions name them.
        dataset.attrs["flag_values"] = np.array(list(column.labels), dtype=column.dtype)
        dataset.attrs["flag_meanings"] = " ".join(label.name.lower() for label in column.labels)
    for dimension, scale in zip(dataset.dims, scales, strict=True):
        dimension.attach_scale(scale)


def _extend(datasets: list[Any], rows: list[Any]) -> None:
    """Append rows to a table's scale, which is `datasets[0]`, and to its columns."""
    start = len(datasets[0])
    values = [range(start, start + len(rows)), *zip(*rows, strict=True)]
    for dataset, column in zip(datasets, values, strict=True):
        if dataset is not None:
            dataset.resize(start + len(rows), axis=0)
            dataset[start:] = np.array(column, dtype=dataset.dtype)
