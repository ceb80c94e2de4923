"""Collect what a trace holds before its first slot: the root attributes and the network.

`Simulation` calls `header_of`, and gives the result to the trace writer. The audit uses `file_hash`
and `network_arrays` to check a trace against its scenario.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import json
import platform
import sys
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simstn.files.in_memory.store import find_data
from simstn.files.read_cache import cached_reader
from simstn.plugins.loader import LoadedPlugIn
from simstn.scenario.named_files import input_files
from simstn.scenario.scenario import Scenario
from simstn.trace.schema import CHANNEL_DATASETS, NetworkRecord
from simstn.world import geometry
from simstn.world.bands import aps_of_bands
from simstn.world.network import Network
from simstn.world.world import World

# The libraries whose versions are recorded: for every run, and for each value of `control.solver`.
_LIBRARIES = ["numpy", "scipy", "numba", "llvmlite", "sgp4", "pymap3d", "simpy", "networkx", "h5py"]
_SOLVER_LIBRARIES = {"cvxpy": ["cvxpy", "clarabel"], "gurobi": ["gurobipy"]}


class Header(NamedTuple):
    """All that is needed to create a trace file.

    Attributes:
        attributes: The root attributes that describe the run.
        network: The values of the group `network/`.
        axis_sizes: The length of each axis that does not grow during the run.
        omitted: The paths of the datasets that this trace leaves out.
    """

    attributes: dict[str, Any]
    network: NetworkRecord
    axis_sizes: dict[str, int]
    omitted: tuple[str, ...]


def header_of(world: World, plug_ins: Mapping[str, LoadedPlugIn]) -> Header:
    """Return the header for a run. The keys of `plug_ins` are their kinds, such as "cache"."""
    return Header(
        attributes=_attributes(world, plug_ins),
        network=_network_record(world),
        axis_sizes=_axis_sizes(world),
        omitted=() if world.scenario.trace.channels else CHANNEL_DATASETS,
    )


@cached_reader
def file_hash(path: Path) -> str | None:
    """Return the SHA-256 of an input file, or None if the file cannot be read a second time."""
    data = find_data(path)
    if data is not None:
        return data.sha256
    with contextlib.suppress(OSError):
        if path.is_file():  # Reading a pipe again would wait for ever.
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def network_arrays(network: Network) -> dict[str, Any]:
    """Return the datasets of `network/` that need no input file, by name."""
    capacity_mbit = [room.limit if room.by_size else np.nan for room in network.rooms]
    node_of_each_ap = [network.nodes[number] for number in network.ap_node.tolist()]
    return {
        "antenna_ap": network.antenna_ap,
        "ap_node": network.ap_node,
        "ap_power_w": network.ap_power_w,
        "node_power_w": network.node_power_w,
        "node_backhaul_mbps": network.node_backhaul_mbps,
        "node_capacity": np.array(network.capacity),
        "content_rate_mbps": network.rate_mbps,
        "content_sinr_target": network.sinr_target,
        "noise_w": network.noise_w,
        "rho": network.rho,
        "node_capacity_mbit": np.array(capacity_mbit),
        "content_item": network.library.item,
        "content_segment": network.library.segment,
        "node_tier": np.array(network.node_tier, dtype=bytes),
        "ap_circuit_power_w": np.array([node.circuit_power_w for node in node_of_each_ap]),
        "ap_amplifier_efficiency": np.array(
            [node.amplifier_efficiency for node in node_of_each_ap]
        ),
        "ap_sync": network.ap_sync,
        "band_bandwidth_mhz": np.array([band.bandwidth_mhz for band in network.bands]),
        "band_noise_w": np.array([band.noise_w for band in network.bands]),
        "band_ap": aps_of_bands(network.bands, len(network.ap_node)),
        "band_sinr_target": network.band_sinr_target,
    }


def _attributes(world: World, plug_ins: Mapping[str, LoadedPlugIn]) -> dict[str, Any]:
    """Return what is needed to repeat the run. HDF5 has no dictionaries, so those become JSON."""
    scenario = world.scenario
    return {
        "seed": scenario.seed,
        "start": _iso_8601(world.constellation.start),
        "created": _iso_8601(datetime.now(UTC)),
        "scenario": scenario.to_toml(),
        "solver": scenario.control.solver,
        "input_hashes": json.dumps(_input_hashes(scenario)),
        "versions": json.dumps(_versions(scenario.control.solver)),
        "notes": json.dumps(world.notes),
        "half_power_deg": world.channel_model.beam_layout.pattern.half_power_deg,
        **{kind: plug_in.name for kind, plug_in in plug_ins.items()},
        **{f"{kind}_parameters": plug_in.parameters for kind, plug_in in plug_ins.items()},
    }


def _iso_8601(utc_time: datetime) -> str:
    return utc_time.isoformat().replace("+00:00", "Z")


def _input_hashes(scenario: Scenario) -> dict[str, str]:
    """Return the hash of each input file that can be read, by the scenario key that names it."""
    hashes = {key: file_hash(path) for key, path in input_files(scenario).items()}
    return {key: digest for key, digest in hashes.items() if digest is not None}


@functools.cache
def _versions(solver: str) -> dict[str, str]:
    """Return the versions of the software that can change a result.

    Another version may round differently, and a search may then end in another local optimum.
    """
    versions = {
        "python": platform.python_version(),
        "platform": f"{sys.platform} {platform.machine()}",
    }
    for name in _LIBRARIES + _SOLVER_LIBRARIES.get(solver, []):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


def _network_record(world: World) -> NetworkRecord:
    return NetworkRecord(
        **network_arrays(world.network),
        base_station_ecef_m=world.layout.station_start_ecef_m,
        gateway_ecef_m=geometry.ecef_of(world.layout.gateways),
        user_region=world.regions.at_start,
    )


def _axis_sizes(world: World) -> dict[str, int]:
    """Return the length of each axis that the schema's columns name."""
    network = world.network
    layout = world.layout
    user_count = len(layout.users)
    return {
        "user": user_count,
        "group": user_count,  # With unicast, every user is a group.
        "antenna": len(network.antenna_ap),
        "ap": len(network.ap_node),
        "node": len(network.capacity),
        "satellite": network.satellite_count,
        "beam": network.beam_count,
        "base_station": len(network.stations),  # of all tiers
        "gateway": len(layout.gateways),
        "content": len(network.rate_mbps),
        "band": len(network.bands),
        "xyz": 3,
        "lat_lon": 2,
    }
