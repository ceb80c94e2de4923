"""The actor that moves the satellites, and so begins every slot.

`simstn.world.sky` computes the orbits, and the selection controller chooses the serving satellites.
At the start of each slot, this actor looks them up, brings the backhaul's routes up to date, and
tells the air interface and the other two controllers.

A satellite has an index, which is its place in the constellation's arrays, and a catalogue number,
which is in its name and in the trace. While it serves, it also has a node number.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from simstn.actors.addresses import AIR, CACHE_CONTROLLER, DELIVERY_CONTROLLER
from simstn.actors.messages import Ephemeris, NetworkState, NumberedNode, Serving
from simstn.actors.network.backhaul import Backhaul
from simstn.actors.timeline import Phase, Process, Timeline
from simstn.support.arrays import Ints, frozen
from simstn.trace.schema import HandoverRow, Recorder
from simstn.world import names
from simstn.world.world import World


class Selection(Protocol):
    """What this actor needs of the selection controller."""

    def begin_slot(self, slot: int) -> Serving:
        """Return the serving satellites of the slot that begins."""

    def look_ahead(self, last_slot: int) -> Iterator[Serving]:
        """Yield those of each later slot, up to `last_slot`."""


class ConstellationActor:
    """The actor that stands for the motion of all satellites.

    Most satellites of a constellation never serve, so they get no actor of their own. This actor
    calls `start_node` with a satellite's name whenever that satellite is needed.
    """

    def __init__(
        self,
        timeline: Timeline,
        world: World,
        selection: Selection,
        backhaul: Backhaul,
        trace: Recorder,
        start_node: Callable[[str], None],
    ) -> None:
        self._timeline = timeline
        self._world = world
        self._selection = selection
        self._backhaul = backhaul
        self._trace = trace
        self._start_node = start_node
        self._stations = [station.name for station in world.network.stations]
        # The number of the node on which the delivery controller runs, or None at the origin.
        self._location = world.scenario.control.location
        node_numbers = {node.name: number for number, node in enumerate(world.network.nodes)}
        self._host_number = node_numbers.get(self._location)
        # The catalogue numbers of the satellites that served in the last slot.
        self._last_ids: Ints = np.zeros(0, dtype=np.int64)

    def run(self) -> Process:
        """Wait for the start of each slot, and begin it."""
        for slot in range(self._timeline.time.slots):
            yield self._timeline.at(self._timeline.start_s(slot), Phase.MOVE)
            ephemeris = self.begin_slot(slot)
            self._timeline.post(CACHE_CONTROLLER, ephemeris)

    def begin_slot(self, slot: int) -> Ephemeris:
        """Move the satellites to a slot, and tell the air interface and the delivery controller.

        The cache controller is left to the caller, because it must not hear of the extra slot that
        `Actors.begin_another_slot` begins after the run.
        """
        timeline = self._timeline
        constellation = self._world.constellation
        # The index of each serving node's satellite, or -1 if none is in view.
        serving = self._selection.begin_slot(slot)
        indices = np.array(serving, dtype=np.int64)
        ids = np.where(indices >= 0, constellation.ids[indices], -1)
        if slot > 0:
            self._record_handovers(slot, self._last_ids, ids)
        self._last_ids = ids

        satellites = [self._ensure_started(index) if index >= 0 else None for index in indices]
        self._backhaul.begin_slot(slot, satellites)
        positions_m = constellation.positions_m(timeline.start_s(slot), serving)
        positions_m[indices < 0] = np.nan

        nodes = (*satellites, *self._stations)
        host = self._location
        if self._host_number is not None:
            host = nodes[self._host_number] or self._location
        successors = self._successors(slot, serving)
        ephemeris = Ephemeris(slot, nodes, frozen(positions_m), successors, host)
        states = tuple(self._backhaul.state_of(node, host) for node in nodes)
        station_ecef_m = self._world.layout.station_ecef_m(timeline.start_s(slot))
        timeline.post(AIR, NetworkState(ephemeris, ids, states, station_ecef_m))
        timeline.post(DELIVERY_CONTROLLER, ephemeris)
        return ephemeris

    def _ensure_started(self, index: int) -> str:
        """Start the actor of the satellite with this index if it has none, and return its name."""
        name = names.satellite(self._world.constellation.ids[index])
        self._start_node(name)
        return name

    def _successors(self, slot: int, serving_now: Serving) -> tuple[NumberedNode, ...]:
        """Return the satellites whose caches should be filled now, ahead of their handovers.

        At the start of a period, these are the satellites that take over by the start of the next
        period, that slot included.
        """
        period_slots = self._timeline.time.cache_period_slots
        if slot % period_slots != 0 or self._world.scenario.satellite.handover == "cold":
            return ()

        # The slots are taken last to first, so that a satellite ends with its first node number.
        number_of_index: dict[int, int] = {}
        for serving_later in reversed(list(self._selection.look_ahead(slot + period_slots))):
            for number, index in enumerate(serving_later):
                if index >= 0:
                    number_of_index[index] = number
        return tuple(
            NumberedNode(number, self._ensure_started(index))
            for index, number in number_of_index.items()
            if index not in serving_now
        )

    def _record_handovers(self, slot: int, ids_before: Ints, ids_after: Ints) -> None:
        """Write a row for each serving node whose satellite has changed."""
        for number in np.flatnonzero(ids_before != ids_after).tolist():
            self._trace.append(HandoverRow(slot, number, ids_before[number], ids_after[number]))
