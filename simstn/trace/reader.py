"""Read the datasets of a trace as NumPy arrays.

`TraceFile` opens a trace, checks it against the schema and reads any dataset. It computes nothing.
Its subclass `simstn.Trace`, in `analysis/trace.py`, adds the summary, the tables and the
explanations. Every access to the disk goes through a `TraceSource`, which makes it safe to read a
file that a run is still writing.

The functions at the end are how `simstn.analysis` reads a trace: some columns of a table, one
slot, or a long table a block of rows at a time.
"""

import json
import shutil
import tomllib
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from simstn.scenario.kinds import KINDS, kind_of_key
from simstn.scenario.scenario import Scenario, from_toml_text
from simstn.support.errors import InputError, suggest
from simstn.support.outputs import StrPath, check_output, replacing
from simstn.trace import older_formats, schema
from simstn.trace.source import TraceSource

Columns = dict[str, NDArray[Any]]
"""Some columns of a table by their names. The first axis of each array counts the rows."""

Row = dict[str, Any]
"""One row of a table: a number or an array for each column's name."""

TEXT_BLOCK_ROWS = 8192
"""A block size for requests and messages. Their text takes 48 bytes a cell, so this is 400 kB
for each column of text."""

# What ran in the releases that did not yet record these kinds of plug-in. Any other kind that a
# trace does not name was off.
_UNRECORDED_PLUG_INS = {
    "satellite_channel": "paper",
    "terrestrial_channel": "paper",
    "antenna": "paper",
    "selection": "highest",
    "link": "shannon",
}


class TraceFile:
    """The datasets of a trace, checked for their shapes and types.

    The number of rows in each table is read once, here. Rows that a run appends later are never
    returned, so all that is read through one object describes the same moment of the run.

    Attributes:
        attributes: The file's root attributes, such as `seed`, `start` and `status`.
    """

    def __init__(self, source: TraceSource) -> None:
        header = source.read(lambda file: _read_header(file, source.name))
        self._source = source
        self._row_counts = header.row_counts
        self._paths = header.paths
        self._stand_ins = header.stand_ins
        self.attributes = header.attributes

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to close; `with` is allowed for those who expect a file."""

    def __len__(self) -> int:
        """Return the number of slots recorded."""
        return self._row_counts["slots"]

    def __contains__(self, dataset: str) -> bool:
        """Say whether the trace has a dataset, such as "slots/channel"."""
        return dataset in self._paths

    def __repr__(self) -> str:
        return f"<Trace of {len(self)} slots, {self.attributes['status']}: {self._source.name}>"

    @property
    def path(self) -> Path | None:
        """The absolute path of the file, or None if the run was given no `output`."""
        return self._source.path if self._source.named else None

    @property
    def complete(self) -> bool:
        """Whether the run had reached its end when the trace was opened."""
        return bool(self.attributes["status"] == "complete")

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that ran, with every default filled in."""
        try:
            return from_toml_text(self.attributes["scenario"])
        except (tomllib.TOMLDecodeError, InputError) as error:
            raise InputError(f"The scenario in {self._source.name} is not valid: {error}") from None

    def describe_status(self) -> str:
        """Say whether the run reached its end.

        Returns:
            One sentence. For an unfinished run, it gives the number of slots and the reason.
        """
        if self.complete:
            return "The run is complete."
        return (
            f"The run is unfinished, with {len(self)} of {self.scenario.time.slots} slots: "
            f"{self.attributes['stop_reason']}."
        )

    def read(self, dataset: str, rows: slice = slice(None)) -> NDArray[Any]:
        """Read one dataset of the file, or some of its rows.

        Args:
            dataset: The path in the file, such as "slots/sinr". The manual's page on traces lists
                every dataset with its axes and unit.
            rows: The rows to read, in rising order. The datasets of "network/" have no rows, and
                are always read whole.

        Returns:
            A new array, whose first axis counts the rows. Text comes as bytes.

        Raises:
            InputError: The trace has no such dataset, or the file is gone, damaged or replaced.

        Example:
            >>> import simstn
            >>> scenario = simstn.Scenario().updated({"time.slots": 4})
            >>> trace = simstn.run(scenario, delivery="zf", cache="lru")
            >>> trace.read("slots/sinr").shape  # (slots, users)
            (4, 12)
            >>> trace.read("slots/time_s", slice(2, None)).tolist()
            [2.0, 3.0]
        """
        return self.read_many([dataset], rows)[dataset]

    def read_many(self, datasets: list[str], rows: slice = slice(None)) -> dict[str, NDArray[Any]]:
        """Read several datasets. This is quicker than `read`, as the file is opened only once.

        Args:
            datasets: The paths in the file, such as `["slots/sinr", "slots/served"]`.
            rows: The rows to read of each, as for `read`.

        Returns:
            The array of each path, in the order given.

        Raises:
            InputError: As for `read`.
        """
        for path in datasets:
            self._require_dataset(path)
        if rows.step is not None and rows.step < 1:
            raise InputError(
                f"The step of rows is {rows.step}, but must be at least 1. "
                "To reverse the rows, read them first and then use [::-1]."
            )

        def read_all(file: h5py.File) -> dict[str, NDArray[Any]]:
            if file.attrs.get("created") != self.attributes["created"]:
                raise InputError(f"Another run has replaced {self._source.name}; open it again.")
            return {path: self._read_rows(file, path, rows) for path in datasets}

        return self._source.read(read_all)

    def row_count(self, table: str) -> int:
        """Count the rows of a stored table, without reading it.

        Args:
            table: The name of a table in the file, such as "messages". The tables "users" and
                "nodes" are computed, and so cannot be counted here.

        Returns:
            The number of rows that the table had when the trace was opened.
        """
        return self._row_counts[table]

    def check_slot(self, slot: int) -> int:
        """Check that the trace has a slot.

        Args:
            slot: The slot's number from 0. A negative one counts from the end, as in a list.

        Returns:
            The slot's number, from 0 to `len(trace) - 1`.

        Raises:
            InputError: The trace has no such slot.
        """
        if not isinstance(slot, int | np.integer) or not -len(self) <= slot < len(self):
            raise InputError(f"There is no slot {slot!r}; they run from 0 to {len(self) - 1}.")
        return int(slot) % len(self)

    def save(self, path: StrPath, *, force: bool = False) -> None:
        """Copy the trace to a file, for example to keep a run that was given no `output`.

        Args:
            path: The file to write, usually with the ending ".h5".
            force: Whether to replace a file that exists.

        Raises:
            InputError: The file exists and `force` is false, or it cannot be written.
        """
        check_output(Path(path), force)
        with replacing(Path(path)) as partial:
            # The source repeats the copy if a run wrote to the file in the meantime.
            self._source.read(lambda _: shutil.copyfile(self._source.path, partial))

    def _require_dataset(self, path: str) -> None:
        if path in self:
            return
        if path in schema.CHANNEL_DATASETS:
            hint = "It ran with trace.channels = false."
        else:
            hint = suggest(path, sorted(self._paths))
        raise InputError(f"{self._source.name} has no dataset {path!r}. {hint}")

    def _read_rows(self, file: h5py.File, path: str, rows: slice) -> NDArray[Any]:
        """Read rows of a dataset, but none that was appended after the trace was opened."""
        group = path.partition("/")[0]
        selection: slice | tuple[()]
        if group in self._row_counts:
            selection = slice(*rows.indices(self._row_counts[group]))
        else:
            selection = ()  # This selects a whole dataset, also one that is a single number.
        if path in self._stand_ins:
            return self._stand_ins[path][selection].copy()
        dataset = h5py.Dataset(_open_dataset(file, path), readonly=True)
        return np.asarray(dataset[selection])


class _Header(NamedTuple):
    """What is read once, when a trace is opened.

    Attributes:
        attributes: The root attributes, as Python values.
        row_counts: The number of rows of each table.
        paths: The datasets that can be read, including those of `stand_ins`.
        stand_ins: The values to give for datasets that an older format version does not store.
    """

    attributes: dict[str, Any]
    row_counts: dict[str, int]
    paths: set[str]
    stand_ins: dict[str, NDArray[Any]]


def _read_header(file: h5py.File, file_name: str) -> _Header:
    """Read a trace's attributes and sizes, and check every dataset against the schema.

    A missing or misshapen part raises KeyError or ValueError. `TraceSource.read` turns those into
    an error that tells the user that the file is damaged.
    """
    _check_format(file, file_name)
    attributes = _read_attributes(file)
    version = attributes["format_version"]

    axis_sizes = {axis: _open_dataset(file, f"axes/{axis}").shape[0] for axis in file["axes"]}
    axis_sizes = older_formats.missing_axes(version) | axis_sizes
    row_counts = {table: axis_sizes[axis] for table, (_, axis) in schema.TABLES.items()}

    paths = set()
    stand_ins = {}
    links = file.id.links
    for path, column, shape in _expected_datasets(axis_sizes):
        if not older_formats.is_stored(path, version):
            values = older_formats.stand_in(file, version, path, column, shape)
            if values is None:
                continue
            stand_ins[path] = values
        elif links.exists(path.encode()):
            _check_dataset(file, path, column, shape)
        elif path in schema.CHANNEL_DATASETS:
            continue
        else:
            raise ValueError(f"{path} is missing")
        paths.add(path)
    return _Header(attributes, row_counts, paths, stand_ins)


def _check_format(file: h5py.File, file_name: str) -> None:
    """Raise InputError unless the file is a trace in a format that this release can read."""
    if str(file.attrs.get("format")) != schema.FORMAT:
        raise InputError(
            f"{file_name} is HDF5, but not a simstn trace. Give one from `simstn run`."
        )
    if int(file.attrs["format_version"]) > schema.FORMAT_VERSION:
        raise InputError(
            f"{file_name} has trace format version {file.attrs['format_version']}; "
            f"this simstn reads up to version {schema.FORMAT_VERSION}. Upgrade simstn."
        )


def _read_attributes(file: h5py.File) -> dict[str, Any]:
    """Return the root attributes as Python values, with those that old releases lack filled in."""
    attributes = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in file.attrs.items()
    }
    for kind in KINDS.values():
        if not kind.is_part_of_scheme:
            plug_in = _UNRECORDED_PLUG_INS.get(kind.name, "")
            defaults = {kind.name: plug_in, f"{kind.name}_parameters": "{}"}
            attributes = defaults | attributes
    attributes.setdefault("versions", "{}")

    kinds = [*KINDS, *filter(kind_of_key, sorted(attributes.keys() - KINDS.keys()))]
    parameters = [f"{kind}_parameters" for kind in kinds]
    for name in ("input_hashes", "notes", "versions", *parameters):
        attributes[name] = json.loads(attributes[name])
    for name in ("status", "stop_reason", "scenario", "created", *kinds):
        attributes[name] = str(attributes[name])
    return attributes


def _expected_datasets(
    axis_sizes: dict[str, int],
) -> Iterator[tuple[str, schema.Column, tuple[int, ...]]]:
    """Yield the path, the description and the shape of each dataset of the schema."""
    groups = {"network": (schema.NetworkRecord, ""), **schema.TABLES}
    for group, (row_type, row_axis) in groups.items():
        for name, column in schema.columns(row_type).items():
            axes = f"{row_axis} {column.axes}".split()
            yield f"{group}/{name}", column, tuple(axis_sizes[axis] for axis in axes)


def _check_dataset(
    file: h5py.File, path: str, column: schema.Column, shape: tuple[int, ...]
) -> None:
    """Raise ValueError unless a dataset is in this file, with the shape and type expected."""
    # Any other kind of link could make the reader open another file.
    if file.id.links.get_info(path.encode()).type != h5py.h5l.TYPE_HARD:
        raise ValueError(f"{path} is missing")
    dataset = _open_dataset(file, path)
    if dataset.shape != shape or dataset.dtype.kind != np.dtype(column.dtype).kind:
        raise ValueError(f"{path} has the wrong shape or type")


def _open_dataset(file: h5py.File, path: str) -> Any:
    """Open a dataset by h5py's low-level interface, which is several times as quick."""
    return h5py.h5d.open(file.id, path.encode())


def read_columns(
    trace: TraceFile, group: str, names: Sequence[str], rows: slice = slice(None)
) -> Columns:
    """Read some datasets of a table, or of "network", and return them by their short names."""
    arrays = trace.read_many([f"{group}/{name}" for name in names], rows)
    return {name: arrays[f"{group}/{name}"] for name in names}


def read_slot(trace: TraceFile, slot: int, names: Sequence[str]) -> Row:
    """Read some columns of one row of the table of slots."""
    columns = read_columns(trace, "slots", names, slice(slot, slot + 1))
    return {name: column[0] for name, column in columns.items()}


def read_blocks(
    trace: TraceFile, table: str, names: list[str], size: int = 50_000
) -> Iterator[Columns]:
    """Yield some columns of a table, `size` rows at a time, so that a long run fits in memory.

    Each block has one more column, "row", with the numbers of its rows in the whole table. An empty
    table gives one empty block, so that a caller always has arrays to concatenate.
    """
    row_count = trace.row_count(table)
    for start in range(0, max(row_count, 1), size):
        stop = min(start + size, row_count)
        block = read_columns(trace, table, names, slice(start, stop))
        block["row"] = np.arange(start, stop)
        yield block


def warmup_slots(trace: TraceFile) -> int:
    """Return how many of the first slots the summary leaves out.

    That is the scenario's warm-up. If the run stopped within it, it is half of the slots recorded,
    so that such a run has a summary too.
    """
    planned = trace.scenario.time.warmup()
    return planned if len(trace) > planned else len(trace) // 2
