"""Keep the bytes of data from Python, so that a reader can find them by their placeholder.

This module does not keep any data alive. That is done by the objects that may still need it: a
scenario, the trace that a run returns, and the bundles that a sweep sends to its workers.
"""

import hashlib
import re
import weakref
from pathlib import Path
from typing import Any

from simstn.support.errors import InputError

# A placeholder shows this many hexadecimal digits of the hash. Two different inputs share them with
# a probability of 2**-64.
_SHOWN_HASH_DIGITS = 16
_PLACEHOLDER = re.compile(rf"<\w+ [\dx]+, SHA-256: [0-9a-f]{{{_SHOWN_HASH_DIGITS}}}>")


class StoredData(str):
    """A placeholder that carries its data. `store` makes one.

    It is text, so that it can be the value of a key that names a file. Pickling it takes the data
    along, and makes that known to the readers of the other process.

    Attributes:
        description: The type and the shape of the data, such as "DataFrame 12x2".
        content: The data, as the bytes of a CSV file or of a .npy file.
        sha256: The hash of those bytes.
    """

    description: str
    content: bytes
    sha256: str

    def __reduce__(self) -> tuple[Any, ...]:
        return store, (self.description, self.content)


_data_by_placeholder: weakref.WeakValueDictionary[str, StoredData] = weakref.WeakValueDictionary()


def describe(type_name: str, shape: tuple[int, ...]) -> str:
    """Return the description of data for `store`, such as "array 12x4x2"."""
    return f"{type_name} {'x'.join(map(str, shape))}"


def store(description: str, content: bytes) -> StoredData:
    """Return the placeholder for some bytes. Readers find them for as long as it exists."""
    sha256 = hashlib.sha256(content).hexdigest()
    placeholder = f"<{description}, SHA-256: {sha256[:_SHOWN_HASH_DIGITS]}>"
    data = StoredData(placeholder)
    data.description = description
    data.content = content
    data.sha256 = sha256
    return _data_by_placeholder.setdefault(placeholder, data)  # Equal data is kept only once.


def is_placeholder(path: str | Path) -> bool:
    """Return whether the value of a key stands for data from Python, and not for a file."""
    return _PLACEHOLDER.fullmatch(str(path)) is not None


def find_data(path: str | Path) -> StoredData | None:
    """Return the data that a placeholder stands for, or None if this process does not have it."""
    return _data_by_placeholder.get(str(path))


def require_data(path: str | Path, key: str = "An input") -> StoredData:
    """Return the data that a placeholder stands for, or raise `InputError` that names `key`."""
    data = find_data(path)
    if data is None:
        raise InputError(
            f"{key} is {path}, which stands for data that was given from Python. A trace or a "
            "scenario file does not hold that data. Give it again with "
            "Scenario.updated, or save it to a file and name the file."
        )
    return data
