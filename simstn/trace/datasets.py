"""Create the HDF5 datasets that the schema declares, and append rows to them.

`TraceWriter` decides when to save, and calls this module to do it.

Each axis, such as `user` or `slot`, has an HDF5 dimension scale: a dataset that counts 0, 1, 2 and
so on, and is attached to every dataset that has that axis. Tools such as xarray find the names of
the axes by them. The scale of a table's rows grows with the table.
"""

import functools
import io
import math
from typing import Any, NamedTuple

import h5py
import numpy as np

from simstn._version import __version__
from simstn.support.file_names import escaped
from simstn.trace import schema
from simstn.trace.header import Header
from simstn.trace.journal import PagedFile

# HDF5 compresses a dataset in chunks, and writes a chunk again whenever a row is added to it. These
# limits keep that cheap.
_MOST_CHUNK_BYTES = 2**16
_MOST_CHUNK_ROWS = 2048
_TEXT_CHUNK_ROWS = 256  # for text of any length

_FASTEST_GZIP_LEVEL = 1

# netCDF's fixed name for a scale that is not a variable too. As a variable, the scale `slot` would
# clash with columns such as `requests/slot`.
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable."


class OpenTable(NamedTuple):
    """The datasets of one table, as h5py's low-level objects, which are several times as fast."""

    scale: h5py.h5d.DatasetID
    columns: list[h5py.h5d.DatasetID | None]  # in the order of a row's fields; None if omitted

    @property
    def row_count(self) -> int:
        """The number of rows that the table has so far."""
        return self.scale.shape[0]


def create_file(pages: PagedFile, header: Header) -> tuple[h5py.File, dict[str, OpenTable]]:
    """Write a trace without rows into `pages`. Return the open file, and its tables by name."""
    pages.write(_empty_file(tuple(header.axis_sizes.items()), header.omitted))
    # HDF5's chunk cache is off. A chunk is written once or twice, so a cache would only use memory.
    file = h5py.File(pages, "r+", rdcc_nbytes=0)
    try:
        _write_header(file, header)
    except BaseException:
        file.close()  # If it were left open, HDF5 would crash as Python ends.
        raise
    return file, {name: _open_table(file, name, header.omitted) for name in schema.TABLES}


def set_attributes(file: h5py.File, attributes: dict[str, Any]) -> None:
    """Set root attributes. Text is escaped, because a file name in it may not be valid UTF-8."""
    for name, value in attributes.items():
        file.attrs[name] = escaped(value) if isinstance(value, str) else value


def append_rows(table: OpenTable, rows: list[Any]) -> None:
    """Append rows, which are named tuples of the table's row type."""
    first = table.row_count
    _append(table.scale, range(first, first + len(rows)))
    for dataset, values in zip(table.columns, zip(*rows, strict=True), strict=True):
        if dataset is not None:
            _append(dataset, values)


def _append(dataset: h5py.h5d.DatasetID, values: Any) -> None:
    """Grow a dataset along its first axis, and write the values into the new part."""
    first, *row_shape = dataset.shape
    block = np.array(values, dtype=dataset.dtype).reshape(len(values), *row_shape)
    dataset.set_extent((first + len(values), *row_shape))
    if block.size == 0:  # An axis has the length 0, as that of the beams without satellites.
        return
    corner = (first,) + (0,) * len(row_shape)
    file_space = dataset.get_space()
    file_space.select_hyperslab(corner, block.shape)
    dataset.write(h5py.h5s.create_simple(block.shape), file_space, block)


def _write_header(file: h5py.File, header: Header) -> None:
    """Write the root attributes and `network/`. The status stands until the writer is closed."""
    file.attrs.update(format=schema.FORMAT, format_version=schema.FORMAT_VERSION)
    set_attributes(file, header.attributes)
    file.attrs.update(simstn_version=__version__, status="unfinished")
    file.attrs["stop_reason"] = "it is still running, or was killed, or ran out of disk"
    for name, values in header.network._asdict().items():
        file[f"network/{name}"][...] = values


def _open_table(file: h5py.File, name: str, omitted: tuple[str, ...]) -> OpenTable:
    table = schema.TABLES[name]
    paths = [f"{name}/{column}" for column in schema.columns(table.row_type)]
    columns = [None if path in omitted else h5py.h5d.open(file.id, path.encode()) for path in paths]
    return OpenTable(h5py.h5d.open(file.id, table.axis.encode()), columns)


@functools.lru_cache(maxsize=32)
def _empty_file(axis_sizes: tuple[tuple[str, int], ...], omitted: tuple[str, ...]) -> bytes:
    """Return the bytes of an HDF5 file that has every dataset, but no values and no rows.

    Creating the datasets takes as long as simulating several slots. So the result is cached, and
    runs of the same size share it.
    """
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        scales = {axis: _create_fixed_scale(file, axis, size) for axis, size in axis_sizes}
        _create_network(file, scales)
        for name in schema.TABLES:
            _create_table(file, name, scales, omitted)
    return image.getvalue()


def _create_network(file: h5py.File, scales: dict[str, h5py.Dataset]) -> None:
    """Create the datasets of `network/`. `scales` has the scale of each axis of fixed size."""
    for name, column in schema.columns(schema.NetworkRecord).items():
        own_scales = [scales[axis] for axis in column.axes.split()]
        shape = tuple(len(scale) for scale in own_scales)
        options = _storage_options(shape, column.dtype)
        dataset = file.create_dataset(f"network/{name}", shape, column.dtype, **options)
        _describe(dataset, column, own_scales)


def _create_table(
    file: h5py.File, name: str, scales: dict[str, h5py.Dataset], omitted: tuple[str, ...]
) -> None:
    """Create the datasets of a table, and the scale of its rows."""
    table = schema.TABLES[name]
    row_scale = _create_growing(file, table.axis, "i8", row_shape=())
    _make_scale(file, row_scale, table.axis)
    for column_name, column in schema.columns(table.row_type).items():
        path = f"{name}/{column_name}"
        if path in omitted:
            continue
        other_scales = [scales[axis] for axis in column.axes.split()]
        row_shape = tuple(len(scale) for scale in other_scales)
        dataset = _create_growing(file, path, column.dtype, row_shape)
        _describe(dataset, column, [row_scale, *other_scales])


def _create_growing(
    file: h5py.File, path: str, dtype: str, row_shape: tuple[int, ...]
) -> h5py.Dataset:
    """Create a dataset without rows, whose first axis can grow without limit."""
    # A growing dataset needs chunks, and a chunk cannot be empty even if an axis is.
    chunk_row_shape = tuple(max(size, 1) for size in row_shape)
    if dtype == "O":
        stored_type = h5py.string_dtype()
        options = {"chunks": (_TEXT_CHUNK_ROWS,), "compression": "gzip"}
    else:
        stored_type = dtype
        options = _storage_options((_MOST_CHUNK_ROWS, *chunk_row_shape), dtype)
    return file.create_dataset(
        path, (0, *row_shape), stored_type, maxshape=(None, *chunk_row_shape), **options
    )


def _storage_options(shape: tuple[int, ...], dtype: str) -> dict[str, Any]:
    """Return h5py's options for compressed chunks of whole rows, none larger than `shape`."""
    if not shape or 0 in shape:
        return {}  # HDF5 cannot cut a scalar or an empty array into chunks.
    row_bytes = np.dtype(dtype).itemsize * math.prod(shape[1:])
    chunk_rows = min(shape[0], max(_MOST_CHUNK_BYTES // row_bytes, 1))
    return {
        "chunks": (chunk_rows, *shape[1:]),
        "compression": "gzip",
        "compression_opts": _FASTEST_GZIP_LEVEL,
        "shuffle": True,
    }


def _create_fixed_scale(file: h5py.File, axis: str, size: int) -> h5py.Dataset:
    scale = file.create_dataset(axis, data=np.arange(size), **_storage_options((size,), "i8"))
    _make_scale(file, scale, axis)
    return scale


def _make_scale(file: h5py.File, dataset: h5py.Dataset, axis: str) -> None:
    """Mark a dataset at the root of the file as the scale of an axis, and list it in `axes/`.

    It must be at the root, because netCDF readers, such as xarray, look for a dataset's scales
    only in its own group and in the groups above it.
    """
    file[f"axes/{axis}"] = h5py.SoftLink(f"/{axis}")
    dataset.make_scale(_ONLY_A_DIMENSION)
    dataset.attrs.update(units="1", description=f"index along the axis {axis}")


def _describe(dataset: h5py.Dataset, column: schema.Column, scales: list[h5py.Dataset]) -> None:
    """Store a dataset's units, meaning and axes with it, for those who read it without simstn."""
    dataset.attrs.update(units=column.units, description=column.description)
    if column.labels is not None:
        # The names of these two attributes are those of the CF (Climate and Forecast) conventions.
        dataset.attrs["flag_values"] = np.array(list(column.labels), dtype=column.dtype)
        dataset.attrs["flag_meanings"] = " ".join(label.name.lower() for label in column.labels)
    for dimension, scale in zip(dataset.dims, scales, strict=True):
        dimension.attach_scale(scale)
        dimension.label = scale.name.removeprefix("/")
