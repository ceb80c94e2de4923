"""Let the reader treat a trace of an older format version as one of the present version.

Version 2 added datasets for videos, cache sizes in Mbit, neighbours and logged values. Version 3
added those for tiers, moving stations, consumed power, bands and streams. An older run had none of
those features. So the reader makes up each missing dataset, with the values that a run without the
feature would record today.
"""

from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from simstn.scenario.tiers import BASE_STATION_TIER, SATELLITE_TIER
from simstn.trace.schema import Column

# The version that added a dataset, or a whole table. All others are in version 1.
_ADDED_IN_VERSION = {
    "sessions": 2,
    "logs": 2,
    "log_ids": 2,
    "network/content_item": 2,
    "network/content_segment": 2,
    "network/node_capacity_mbit": 2,
    "network/user_region": 2,
    "slots/ap_sent_w": 2,
    "slots/group_from_peer": 2,
    "slots/peer_mbps": 2,
    "streams": 3,
    "parts": 3,
    "decodes": 3,
    "network/ap_sync": 3,
    "network/band_ap": 3,
    "network/band_bandwidth_mhz": 3,
    "network/band_noise_w": 3,
    "network/band_sinr_target": 3,
    "network/ap_amplifier_efficiency": 3,
    "network/ap_circuit_power_w": 3,
    "network/node_tier": 3,
    "slots/consumed_w": 3,
    "slots/region": 3,
    "slots/station_ecef_m": 3,
}
# Version 1 has nothing from which these could be made up, so they stay absent.
_UNKNOWN_IN_VERSION_1 = ("network/user_region", "slots/ap_sent_w", "slots/region")
# These have the values of another dataset, repeated along any further axis.
_SAME_AS = {
    "network/band_noise_w": "network/noise_w",
    "network/band_sinr_target": "network/content_sinr_target",
    "slots/consumed_w": "slots/power_w",
    "slots/region": "network/user_region",
    "slots/station_ecef_m": "network/base_station_ecef_m",
}
# These have one value throughout. For any other, it is 0 or false.
_CONSTANTS = {
    "network/node_capacity_mbit": np.nan,
    "network/ap_amplifier_efficiency": 1.0,
    "network/band_ap": True,
}


def missing_axes(version: int) -> dict[str, int]:
    """Return the length of each axis that traces of a format version lack."""
    added_in_2 = {"session": 0, "log": 0, "log_id": 0}
    added_in_3 = {"band": 1, "stream": 0, "part": 0, "decode": 0}
    return {1: added_in_2 | added_in_3, 2: added_in_3}.get(version, {})


def is_stored(path: str, version: int) -> bool:
    """Say whether traces of a format version have this dataset."""
    group = path.partition("/")[0]
    return version >= _ADDED_IN_VERSION.get(path, _ADDED_IN_VERSION.get(group, 1))


def stand_in(
    file: h5py.File, version: int, path: str, column: Column, shape: tuple[int, ...]
) -> NDArray[Any] | None:
    """Return the values of a dataset that a trace lacks, or None if they cannot be known.

    The array may be read-only.
    """
    if version == 1 and path in _UNKNOWN_IN_VERSION_1:
        return None
    if path == "network/content_item":
        return np.arange(shape[0])  # Without videos, each content is an item of its own.
    if path == "network/band_bandwidth_mhz":  # The targets were Shannon's limit in that width.
        bits_per_hz = np.log1p(file["network/content_sinr_target"][:1]) / np.log(2)
        return np.asarray(file["network/content_rate_mbps"][:1] / bits_per_hz)
    if path == "network/node_tier":
        is_satellite = np.arange(shape[0]) < len(file["axes/satellite"])
        return np.where(is_satellite, SATELLITE_TIER, BASE_STATION_TIER).astype(column.dtype)
    values = file[_SAME_AS[path]][()] if path in _SAME_AS else _CONSTANTS.get(path, 0)
    return np.broadcast_to(np.array(values, dtype=column.dtype), shape)
