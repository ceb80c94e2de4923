"""Split a slot's power, backhaul and cost among its groups and APs.

The trace stores only the totals of these. The parts follow from the stored weights and caches, for
group g and AP a::

    power[g, a]    = sum of |w|^2 over the antennas of a, for the weights w of g
    backhaul[g, a] = R / n if a sends to g and its node lacks the content, and else 0
    consumed[g, a] = power[g, a] / efficiency[a] + circuit power[a] / m, if a sends to g
    cost[g, a]     = consumed[g, a] + rho * backhaul[g, a]

R is the rate of the group's content. An AP fetches a content once even if it sends it to n groups,
as in unicast, so those groups share the charge. Likewise, all m groups that an AP sends to share
its circuit power. Backhaul from a neighbour counts at `peer_price` in the cost.

The explanations, `Trace.nodes` and the map of the HTML report use these parts.
"""

import math
from typing import NamedTuple

import numpy as np

from simstn.scenario.tiers import BASE_STATION_TIER, tiers_of
from simstn.support.arrays import Bools, Floats
from simstn.trace.reader import Columns, Row, TraceFile, read_blocks

_BLOCK_SLOTS = 100  # The weights of one slot can be large, so few slots are read at a time.


class CostParts(NamedTuple):
    """The parts of a slot's totals. Each array has the shape (groups, APs).

    Attributes:
        power_w: The transmit power. If the trace has no weights, it is NaN wherever an AP sent.
        consumed_w: The power that the amplifiers and the circuits consume, or NaN likewise.
        origin_mbps: The backhaul from the origin.
        peer_mbps: The backhaul from neighbours.
        cost: The cost of the consumed power and the backhaul.
    """

    power_w: Floats
    consumed_w: Floats
    origin_mbps: Floats
    peer_mbps: Floats
    cost: Floats


class CostSplitter:
    """Splits the slots of one trace into their `CostParts`.

    Attributes:
        columns: The columns of the table of slots that `split` needs in a row. "beamformer" is
            among them only if the trace has it.
    """

    def __init__(self, trace: TraceFile) -> None:
        scenario = trace.scenario
        self._rho = scenario.control.rho
        self._peer_price = scenario.backhaul.peer_price or 0.0
        self._ap_names = ap_names(trace)
        self._efficiency = trace.read("network/ap_amplifier_efficiency")
        self._circuit_power_w = trace.read("network/ap_circuit_power_w")
        self._content_rate_mbps = trace.read("network/content_rate_mbps")
        self._ap_node = trace.read("network/ap_node")
        aps = np.arange(len(self._ap_node))
        self._antenna_of_ap = trace.read("network/antenna_ap")[:, None] == aps  # (antennas, APs)

        self.columns = ["group_content", "group_sent", "group_cached", "group_from_peer"]
        if "slots/beamformer" in trace:
            self.columns.append("beamformer")

    def ap_name(self, ap: int) -> str:
        """Return a name such as "beam 1", "base station 0" or "small 3"."""
        return self._ap_names[ap]

    def consumed_w(self, power_w: Floats, sends: Bools) -> Floats:
        """Return (groups, APs) what is consumed for a transmit power, given who sends to whom."""
        circuit_share_w = self._circuit_power_w / np.maximum(sends.sum(axis=0), 1)
        return power_w / self._efficiency + sends * circuit_share_w

    def split(self, row: Row) -> CostParts:
        """Split one row of the table of slots. Without "beamformer" in it, the power is unknown."""
        if "beamformer" in row:
            power_w = abs(row["beamformer"]) ** 2 @ self._antenna_of_ap
        else:
            power_w = np.where(row["group_sent"], np.nan, 0)

        backhaul_mbps = self._backhaul_mbps(row)
        peer_mbps = np.where(row["group_from_peer"][:, self._ap_node], backhaul_mbps, 0.0)
        origin_mbps = backhaul_mbps - peer_mbps
        priced_mbps = origin_mbps + self._peer_price * peer_mbps
        consumed_w = self.consumed_w(power_w, row["group_sent"])
        cost = priced_mbps if math.isinf(self._rho) else consumed_w + self._rho * priced_mbps
        return CostParts(power_w, consumed_w, origin_mbps, peer_mbps, cost)

    def _backhaul_mbps(self, row: Row) -> Floats:
        """Return (groups, APs) each group's share of the streams that each AP fetched."""
        fetched = row["group_sent"] & ~row["group_cached"][:, self._ap_node]
        # Number the different contents of this slot, and count the groups that share each fetch.
        _, content_index = np.unique(row["group_content"], return_inverse=True)
        groups_per_fetch = np.zeros(fetched.shape)
        np.add.at(groups_per_fetch, content_index, fetched)
        rate_mbps = self._content_rate_mbps[row["group_content"], None]
        share_mbps = rate_mbps / np.maximum(groups_per_fetch[content_index], 1)
        return np.where(fetched, share_mbps, 0.0)


def ap_names(trace: TraceFile) -> list[str]:
    """Return what a sentence calls each AP: the beams first, and then the stations."""
    satellite = trace.scenario.satellite
    names = [f"beam {beam}" for beam in range(satellite.count * satellite.beams)]
    for tier in tiers_of(trace.scenario):
        noun = "base station" if tier.name == BASE_STATION_TIER else tier.name
        names += [f"{noun} {index}" for index in range(tier.settings.station_count() or 0)]
    return names


def node_usage(trace: TraceFile) -> Columns:
    """Return "power_w", "consumed_w", "origin_mbps" and "peer_mbps", each (slots, nodes)."""
    splitter = CostSplitter(trace)
    ap_node = trace.read("network/ap_node")
    # Only format version 1 lacks the APs' powers. Otherwise the large weights need not be read.
    columns = splitter.columns
    if "slots/ap_sent_w" in trace:
        columns = ["ap_sent_w", *(name for name in columns if name != "beamformer")]

    shape = (len(trace), len(ap_node))
    by_ap = {
        name: np.zeros(shape) for name in ("power_w", "consumed_w", "origin_mbps", "peer_mbps")
    }
    for block in read_blocks(trace, "slots", columns, _BLOCK_SLOTS):
        for index, slot in enumerate(block["row"]):
            row = {name: block[name][index] for name in columns}
            parts = splitter.split(row)
            power_w = row.get("ap_sent_w", parts.power_w.sum(axis=0))
            sends = row["group_sent"].any(axis=0)
            by_ap["power_w"][slot] = power_w
            by_ap["consumed_w"][slot] = splitter.consumed_w(power_w[None], sends[None])[0]
            by_ap["origin_mbps"][slot] = parts.origin_mbps.sum(axis=0)
            by_ap["peer_mbps"][slot] = parts.peer_mbps.sum(axis=0)

    # The APs of a node have consecutive numbers, so each node's sum is over one run of columns.
    _, first_aps = np.unique(ap_node, return_index=True)
    return {name: np.add.reduceat(values, first_aps, axis=1) for name, values in by_ap.items()}
