"""Rebuild the state of a past slot from what a trace stores.

A trace stores the changes to the caches, not their contents, and it names the ends of a message
rather than numbering them. `CacheReplay` and `NodeNumbers` recover the contents and the numbers,
for the figures and the audit. `slot_problem` rebuilds a whole slot, for `Trace.problem` and for
the explanations.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simstn.analysis.traces.spectrum import bands_of, link_of
from simstn.analysis.traces.streams import OnAir, StreamReader
from simstn.support.arrays import Bools, Ints
from simstn.trace import schema
from simstn.trace.reader import TraceFile, read_columns
from simstn.world import names
from simstn.world.link_table import is_shannon
from simstn.world.network import multicast_groups
from simstn.world.nodes import station_names
from simstn.world.slot import SlotProblem

_NETWORK_COLUMNS = [
    "antenna_ap",
    "ap_node",
    "ap_power_w",
    "node_power_w",
    "node_backhaul_mbps",
    "noise_w",
    "rho",
    "content_rate_mbps",
    "content_sinr_target",
    "ap_circuit_power_w",
    "ap_amplifier_efficiency",
]


class CacheReplay:
    """The contents of every cache, found by applying the table of cache changes in order.

    It only moves forwards, so visit the slots in rising order. The sets that it returns are its
    own, and change when it moves on. A cache belongs to a name rather than a node number, because
    a satellite keeps its cache when it stops serving.
    """

    def __init__(self, trace: TraceFile) -> None:
        self._changes = read_columns(trace, "caches", ["slot", "name", "content", "added"])
        self._applied_count = 0
        self._contents: dict[str, set[int]] = defaultdict(set)
        self._station_names = station_names(trace.scenario)

    def at(self, slot: int, satellite_ids: Ints) -> list[set[int]]:
        """Move to a slot, and return the contents that each of its nodes holds.

        Args:
            slot: The slot to move to.
            satellite_ids: (satellites,) the catalogue numbers of the satellites that serve in it.
        """
        self.advance_to(slot)
        node_names = [*map(names.satellite, satellite_ids), *self._station_names]
        return [self.contents_of(name) for name in node_names]

    def advance_to(self, slot: int) -> None:
        """Apply the changes up to and including those of a slot."""
        end = int(np.searchsorted(self._changes["slot"], slot, side="right"))
        new = slice(self._applied_count, end)
        owners = self._changes["name"][new].tolist()
        contents = self._changes["content"][new].tolist()
        additions = self._changes["added"][new].tolist()
        for owner, content, added in zip(owners, contents, additions, strict=True):
            cache = self._contents[owner.decode(errors="replace")]
            if added:
                cache.add(content)
            else:
                cache.discard(content)
        self._applied_count = end

    def contents_of(self, name: str) -> set[int]:
        """Return what a satellite or station holds in the current slot, serving or not."""
        return self._contents[name]


class NodeNumbers:
    """Finds the node number that a satellite or station had in a slot, from its name.

    A station always has the same number. A satellite has one only while it serves.
    """

    def __init__(self, trace: TraceFile) -> None:
        self._serving_ids = trace.read("slots/satellite_id")  # (slots, satellites)
        self._satellite_id = {
            names.satellite(satellite_id): satellite_id
            for satellite_id in np.unique(self._serving_ids).tolist()
            if satellite_id >= 0
        }
        satellite_count = self._serving_ids.shape[1]
        self._station_node = {
            name: node for node, name in enumerate(station_names(trace.scenario), satellite_count)
        }

    def look_up(self, node_names: ArrayLike, slots: ArrayLike) -> Ints:
        """Find the node number of each name in its slot.

        Args:
            node_names: (n,) names, as text or as bytes.
            slots: (n,) the slot for each name.

        Returns:
            (n,) the numbers. A number is -1 if that name was not a node in that slot, or if the
            trace does not have the slot.
        """
        given = np.asarray(node_names).tolist()
        slots = np.asarray(slots, dtype=np.int64)
        # There are few different names in a long table, so each is decoded only once.
        text = {name: name if isinstance(name, str) else name.decode() for name in set(given)}
        nodes = np.array([self._station_node.get(text[name], -1) for name in given], np.int64)
        ids = np.array([self._satellite_id.get(text[name], -1) for name in given], np.int64)

        recorded = (slots >= 0) & (slots < len(self._serving_ids))
        satellite_rows = np.flatnonzero(recorded & (ids >= 0))
        serving_then = self._serving_ids[slots[satellite_rows]]
        found, serving_node = np.nonzero(serving_then == ids[satellite_rows, None])
        nodes[satellite_rows[found]] = serving_node
        return np.where(recorded, nodes, -1)


def slot_problem(trace: TraceFile, slot: int) -> SlotProblem:
    """Return the beamforming problem of a past slot, as `Trace.problem` describes it."""
    columns = ["channel", "request", "user_group", "group_content", "satellite_id", "node_state"]
    row, on_air = StreamReader(trace).one_slot(slot, columns)
    network = read_columns(trace, "network", _NETWORK_COLUMNS)

    user_group = row["user_group"]
    group_content = row["group_content"]
    left_out = (row["request"] >= 0) & (user_group < 0)
    if left_out.any():
        user_group, group_content = multicast_groups(row["request"])

    working = schema.working(row["node_state"])
    has_backhaul = row["node_state"] == schema.NodeState.ONLINE
    cached = np.zeros((len(network["content_rate_mbps"]), len(working)), dtype=bool)
    for node, contents in enumerate(CacheReplay(trace).at(slot, row["satellite_id"])):
        cached[list(contents), node] = True

    peer_price = trace.scenario.backhaul.peer_price
    circuit_power_w = network["ap_circuit_power_w"]
    efficiency = network["ap_amplifier_efficiency"]
    return SlotProblem(
        channel=row["channel"],
        noise_w=float(network["noise_w"]),
        antenna_ap=network["antenna_ap"],
        ap_node=network["ap_node"],
        user_group=user_group,
        group_content=group_content[: user_group.max() + 1],  # The trace pads with unused groups.
        sinr_target=network["content_sinr_target"],
        rate_mbps=network["content_rate_mbps"],
        cached=cached,
        ap_power_w=network["ap_power_w"],
        # Multiplying by a boolean sets the limit to 0 for a node that cannot send, or fetch.
        node_power_w=network["node_power_w"] * working,
        node_backhaul_mbps=network["node_backhaul_mbps"] * has_backhaul,
        rho=float(network["rho"]),
        peer_price=1.0 if peer_price is None else peer_price,
        nearby=None if peer_price is None else _held_by_neighbour(trace, on_air, cached, working),
        ap_circuit_power_w=circuit_power_w if circuit_power_w.any() else None,
        ap_amplifier_efficiency=efficiency if (efficiency < 1).any() else None,
        **_air_interface(trace, on_air),
    )


def _air_interface(trace: TraceFile, on_air: OnAir) -> dict[str, Any]:
    """Return the fields of a `SlotProblem` that say what may be sent. Each is None if it can be."""
    ap_sync = trace.read("network/ap_sync")
    bands = bands_of(trace)
    link = link_of(trace, on_air)
    has_one_band = len(bands) == 1
    return {
        "ap_sync": ap_sync if ap_sync.any() else None,
        "bands": None if has_one_band else bands,
        "bandwidth_mhz": bands[0].bandwidth_mhz if has_one_band else None,
        "link": None if is_shannon(link) else link,
    }


def _held_by_neighbour(trace: TraceFile, on_air: OnAir, cached: Bools, working: Bools) -> Bools:
    """Estimate (contents, nodes) whether a node could have fetched a content from a neighbour.

    The trace stores this only for the contents that a node sent. For the others, a station is
    assumed to reach every working station, and a satellite to reach no neighbour.

    Args:
        trace: The run.
        on_air: The slot's streams.
        cached: (contents, nodes) whether each node held each content.
        working: (nodes,) whether each node could transmit.
    """
    is_station = np.arange(len(working)) >= trace.scenario.satellite.count
    at_some_station = cached[:, is_station & working].any(axis=1)
    nearby = np.outer(at_some_station, is_station)

    parts, aps = np.nonzero(on_air.streams["sent"][on_air.part_stream])
    nodes = trace.read("network/ap_node")[aps]
    nearby[on_air.parts["content"][parts], nodes] = on_air.parts["from_peer"][parts, nodes]
    return nearby
