"""Store an array of numbers from Python, such as channels, and read it again.

The bytes are those that `numpy.save` writes for the array in C order. So the array has the same
hash as such a file.
"""

import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simstn.files.in_memory.store import StoredData, describe, require_data, store
from simstn.files.messages import explaining_damage
from simstn.support.errors import InputError


def store_array(array: NDArray[Any], key: str) -> StoredData:
    """Copy an array that is given to the scenario key `key`, and return its placeholder."""
    if array.dtype.kind not in "fc":  # neither float nor complex
        raise InputError(f"{key}: the array holds {array.dtype}. Give complex numbers.")
    if np.ma.is_masked(array):
        raise InputError(f"{key}: the array has masked values. Fill them in, as with filled(0).")
    file = io.BytesIO()
    np.save(file, np.ascontiguousarray(array))
    return store(describe("array", array.shape), file.getvalue())


def read_stored_array(path: Path) -> NDArray[Any]:
    """Return the array that a placeholder stands for. It is a read-only view, and not a copy."""
    content = require_data(path).content
    file = io.BytesIO(content)
    with explaining_damage(path, ".npy"):
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    return np.frombuffer(content, dtype, offset=file.tell()).reshape(shape)
