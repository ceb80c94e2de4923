"""Lay the schema out in an HDF5 file, and append rows to it."""

import math
from typing import Any

import h5py
import numpy as np

from simstn._version import __version__
from simstn.trace import schema
from simstn.trace.header import Header

_CHUNK_BYTES = 2**16


def create(file: h5py.File, header: Header) -> dict[str, list[Any]]:
    """Write the header. Return each table's scale, then its columns (None where omitted)."""
    file.attrs.update(format=schema.FORMAT, format_version=schema.FORMAT_VERSION)
    file.attrs.update(header.attributes, simstn_version=__version__, status="unfinished")
    file.attrs["stop_reason"] = "it is still running, or was killed, or ran out of disk"
    scales = {axis: _scale(file, axis, size) for axis, size in header.axis_sizes.items()}
    for name, column in schema.columns(schema.NetworkRecord).items():
        data = np.asarray(getattr(header.network, name), dtype=column.dtype)
        packing = _packing(data.shape, data.itemsize) if data.ndim and data.size else {}
        dataset = file.create_dataset(f"network/{name}", data=data, **packing)
        _describe(dataset, column, [scales[axis] for axis in column.axes.split()])
    tables: dict[str, list[Any]] = {}
    for table, (row, axis) in schema.TABLES.items():
        tables[table] = [_scale(file, axis, None)]
        for name, column in schema.columns(row).items():
            dataset = None
            if f"{table}/{name}" not in header.omitted:
                others = [scales[other] for other in column.axes.split()]
                dataset = _growing(file, f"{table}/{name}", column.dtype, [*map(len, others)])
                _describe(dataset, column, [tables[table][0], *others])
            tables[table].append(dataset)
    return tables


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


def extend(datasets: list[Any], rows: list[Any]) -> None:
    """Append rows to a table's scale, which is `datasets[0]`, and to its columns."""
    start = len(datasets[0])
    values = [range(start, start + len(rows)), *zip(*rows, strict=True)]
    for dataset, column in zip(datasets, values, strict=True):
        if dataset is not None:
            dataset.resize(start + len(rows), axis=0)
            dataset[start:] = np.array(column, dtype=dataset.dtype)
