"""Open the numeric arrays in a file from NumPy (.npy, .npz) or MATLAB (.mat).

`channel_file` uses this to read channels, whose files may be larger than the memory. A .npy file
and a MATLAB file of version 7.3 are therefore read piece by piece. The other formats do not
allow that, and are loaded whole.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from types import EllipsisType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simstn.files.in_memory.arrays import read_stored_array
from simstn.files.in_memory.store import is_placeholder
from simstn.files.limits import explaining_lack_of_memory
from simstn.files.messages import explaining_damage
from simstn.support.errors import InputError

# The header of a MATLAB file ends in two letters that show its byte order.
_MATLAB_HEADER_BYTES = 128
_MATLAB_BYTE_ORDER_MARKS = (b"IM", b"MI")
# NumPy's codes for the kinds of numbers: signed and unsigned integer, float and complex.
_NUMERIC_KINDS = "iufc"


class StoredArray(NamedTuple):
    """An array in a file, which need not be in memory.

    Attributes:
        shape: The shape of the whole array.
        read: `read(i)` returns entry `i` along the first axis, and `read(...)` the whole array.
    """

    shape: tuple[int, ...]
    read: Callable[[int | EllipsisType], NDArray[Any]]


def open_arrays(path: Path) -> dict[str, StoredArray]:
    """Return the numeric arrays of a file, by the names that messages should call them."""
    if is_placeholder(path):
        return _numeric_arrays({"it": read_stored_array(path)})
    with explaining_lack_of_memory(path), explaining_damage(path, ".npy, .npz or .mat"):
        with path.open("rb") as file:
            head = file.read(_MATLAB_HEADER_BYTES)
        if head.startswith(b"\x93NUMPY"):
            return {"its array": _open_npy(path)}  # A .npy file has one array, without a name.
        if head.startswith(b"PK"):  # A .npz file is a zip archive.
            with path.open("rb") as file, np.load(file) as archive:
                return _numeric_arrays(dict(archive))
        if head.startswith(b"MATLAB 7.3"):
            return _open_matlab_hdf5(path)
        if head[_MATLAB_HEADER_BYTES - 2 :] in _MATLAB_BYTE_ORDER_MARKS:
            from scipy.io import loadmat

            return _numeric_arrays(loadmat(path, appendmat=False))
    raise InputError(
        f"{path} is no .npy, .npz or .mat file; it begins {head[:16]!r}. "
        "Save the array with numpy.save, or with MATLAB's save."
    )


def _open_npy(path: Path) -> StoredArray:
    """Open the array of a .npy file, without loading it."""

    def read(index: int | EllipsisType) -> NDArray[Any]:
        # The file is mapped anew each time, so that the parts read earlier leave the memory.
        mapped = np.lib.format.open_memmap(path, mode="r")
        return np.array(mapped[index])

    return StoredArray(np.lib.format.open_memmap(path, mode="r").shape, read)


def _numeric_arrays(variables: dict[str, Any]) -> dict[str, StoredArray]:
    """Return those variables of a loaded file that are arrays of numbers."""
    return {
        name: StoredArray(value.shape, read=value.__getitem__)
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC_KINDS
    }


def _open_matlab_hdf5(path: Path) -> dict[str, StoredArray]:
    """Open the real and complex arrays of a MATLAB file of version 7.3, which is an HDF5 file.

    MATLAB stores the axes in reverse order, and a complex number as the fields `real` and `imag`.
    """
    import h5py

    arrays = {}
    with h5py.File(path, "r") as file:
        for name, variable in file.items():
            if not isinstance(variable, h5py.Dataset):
                continue
            if variable.dtype.kind in "fc" or variable.dtype.names == ("real", "imag"):
                read = functools.partial(_read_matlab_hdf5, path, name)
                arrays[name] = StoredArray(variable.shape[::-1], read)
    return arrays


def _read_matlab_hdf5(path: Path, name: str, index: int | EllipsisType) -> NDArray[Any]:
    """Read a variable, or one entry along its first axis, with the axes in MATLAB's order."""
    import h5py

    with explaining_damage(path, ".mat"), h5py.File(path, "r") as file:
        stored = file[name][()] if index is ... else file[name][..., index]
        values = stored.T
    if values.dtype.names:
        return values["real"] + 1j * values["imag"]
    return values
