"""Split a slot's power, backhaul and cost among its streams and APs.

The trace stores only the totals of these. The parts follow from the stored weights and caches, for
stream s and AP a::

    power[s, a]    = sum of |w|^2 over the antennas of a, for the weights w of s
    backhaul[s, a] = sum of r / n over the contents of s that the node of a lacks, if a sends s
    consumed[s, a] = power[s, a] / efficiency[a] + circuit power[a] / m, if a sends s
    cost[s, a]     = consumed[s, a] + rho * backhaul[s, a]

r is the rate at which the stream carries the content. An AP fetches a content at most once, even if
its streams carry it n > 1 times over, as in unicast. Those streams then share the charge. Otherwise
n is 1. Likewise, all m streams of an AP share its circuit power. Backhaul from a neighbour counts
at `peer_price` in the cost.

The explanations, `Trace.nodes` and the map of the HTML report use these parts.
"""

import math
from typing import NamedTuple

import numpy as np

from simstn.analysis.traces.streams import OnAir, StreamReader
from simstn.scenario.tiers import BASE_STATION_TIER, tiers_of
from simstn.support.arrays import Bools, Floats
from simstn.trace.reader import Columns, TraceFile


class CostParts(NamedTuple):
    """The parts of a slot's totals. Each array has the shape (streams, APs).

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
    """Splits the slots of one trace into their `CostParts`."""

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

    def ap_name(self, ap: int) -> str:
        """Return a name such as "beam 1", "base station 0" or "small 3"."""
        return self._ap_names[ap]

    def consumed_w(self, power_w: Floats, sends: Bools) -> Floats:
        """Return (streams, APs) what is consumed for a transmit power, given who sends what."""
        circuit_share_w = self._circuit_power_w / np.maximum(sends.sum(axis=0), 1)
        return power_w / self._efficiency + sends * circuit_share_w

    def split(self, on_air: OnAir) -> CostParts:
        """Split the streams of one slot. Without their weights, the power is unknown."""
        sent = on_air.streams["sent"]
        if "beamformer" in on_air.streams:
            power_w = abs(on_air.streams["beamformer"]) ** 2 @ self._antenna_of_ap
        else:
            power_w = np.where(sent, np.nan, 0)

        part_mbps = self._backhaul_mbps(on_air)
        from_peer = on_air.parts["from_peer"][:, self._ap_node]
        is_part_of = np.arange(len(sent))[:, None] == on_air.part_stream  # (streams, parts)
        peer_mbps = is_part_of @ (part_mbps * from_peer)
        origin_mbps = is_part_of @ (part_mbps * ~from_peer)
        priced_mbps = origin_mbps + self._peer_price * peer_mbps
        consumed_w = self.consumed_w(power_w, sent)
        cost = priced_mbps if math.isinf(self._rho) else consumed_w + self._rho * priced_mbps
        return CostParts(power_w, consumed_w, origin_mbps, peer_mbps, cost)

    def _backhaul_mbps(self, on_air: OnAir) -> Floats:
        """Return (parts, APs) each part's share of what each AP fetched."""
        parts = on_air.parts
        fetched = on_air.streams["sent"][on_air.part_stream] & ~parts["cached"][:, self._ap_node]
        share_of_content = parts["rate_mbps"] / self._content_rate_mbps[parts["content"]]
        has_same_content = parts["content"][:, None] == parts["content"]  # (parts, parts)
        times_carried = has_same_content @ (fetched * share_of_content[:, None])
        return np.asarray(fetched * parts["rate_mbps"][:, None] / np.maximum(times_carried, 1))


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
    has_ap_powers = "slots/ap_sent_w" in trace
    reader = StreamReader(trace, weights=not has_ap_powers)

    shape = (len(trace), len(ap_node))
    by_ap = {
        name: np.zeros(shape) for name in ("power_w", "consumed_w", "origin_mbps", "peer_mbps")
    }
    for slot, row, on_air in reader.each_slot(["ap_sent_w"] if has_ap_powers else []):
        parts = splitter.split(on_air)
        power_w = row.get("ap_sent_w", parts.power_w.sum(axis=0))
        sends = np.atleast_2d(on_air.streams["sent"].any(axis=0))
        by_ap["power_w"][slot] = power_w
        by_ap["consumed_w"][slot] = splitter.consumed_w(power_w[None], sends)[0]
        by_ap["origin_mbps"][slot] = parts.origin_mbps.sum(axis=0)
        by_ap["peer_mbps"][slot] = parts.peer_mbps.sum(axis=0)

    # The APs of a node have consecutive numbers, so each node's sum is over one run of columns.
    _, first_aps = np.unique(ap_node, return_index=True)
    return {name: np.add.reduceat(values, first_aps, axis=1) for name, values in by_ap.items()}
