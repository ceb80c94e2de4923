"""Accept a DataFrame or an array as the value of a key that names a data file.

This module knows what each such key expects. `simstn.files.in_memory` copies the data, and gives
the placeholder that the scenario holds in its place.
"""

import sys
from typing import Any

import numpy as np

from simstn.files.in_memory.arrays import store_array
from simstn.files.in_memory.frames import store_table
from simstn.files.in_memory.store import StoredData
from simstn.support.errors import InputError

# What the columns of an array hold, for each number of columns that has a meaning.
_SITE_LAYOUTS = [("latitude", "longitude")]
_OTHER_LAYOUTS = {
    "users.track_file": [
        ("time", "latitude", "longitude"),
        ("time", "latitude", "longitude", "id"),
    ],
    "requests.file": [("time", "content"), ("time", "content", "user")],
}


def is_python_data(value: object) -> bool:
    """Say whether a value is a DataFrame, or a NumPy array that has at least one axis."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    # pandas is slow to import. Until something else has imported it, there can be no DataFrame.
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame)


def store_for_key(dotted_key: str, data: Any) -> StoredData:
    """Copy the DataFrame or array that a file key is given, and return its placeholder."""
    if dotted_key == "constellation.file":
        raise InputError(
            "constellation.file takes no DataFrame or array. Give the path of a TLE or OMM file."
        )
    if dotted_key != "radio.terrestrial_file":
        return store_table(data, dotted_key, _OTHER_LAYOUTS.get(dotted_key, _SITE_LAYOUTS))
    if not isinstance(data, np.ndarray):
        raise InputError(
            "radio.terrestrial_file takes no DataFrame. Give a NumPy array of the shape "
            "(slots, users, stations, antennas)."
        )
    return store_array(data, dotted_key)
