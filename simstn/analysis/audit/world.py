"""The audit's laws of the world: the same scenario and seed must give the same world again.

No policy can change the network, the positions, the outages, the arrivals of requests or the losses
of messages. So these laws ask the simulator for them again, and compare them with the trace. The
channels are checked in the same way, in `radio.py`.
"""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from simstn.analysis.audit.audited_run import AuditedRun, violations
from simstn.analysis.audit.places import RebuiltPlaces
from simstn.support.arrays import Floats
from simstn.trace import schema
from simstn.trace.header import network_arrays
from simstn.trace.reader import Row, read_columns
from simstn.trace.schema import NodeState
from simstn.world import geometry, names
from simstn.world.demand.arrivals import Demand, build_demand
from simstn.world.demand.regions import Regions
from simstn.world.faults import Faults, loss_stream

# By how much a number may differ if the audit runs on another machine than the run did.
_GROUND_TOLERANCE_M = 0.01
_ORBIT_TOLERANCE_M = 1.0
_NETWORK_RELATIVE_TOLERANCE = 1e-9

# The columns by which a request is matched with an arrival.
_ARRIVAL_COLUMNS = ["slot", "user", "item", "arrival_s"]
# In an unfinished trace, a request that ended within this many slots of the end may be missing.
_UNRECORDED_SLOTS = 2


def the_header_follows_from_the_scenario(run: AuditedRun) -> Iterator[str]:
    """Check the root attributes and the datasets of "network/", on which all other laws rest."""
    for name in _wrong_network_datasets(run):
        yield f"network/{name} does not follow from the scenario"

    attributes = run.trace.attributes
    if attributes["seed"] != run.scenario.seed:
        yield f"the seed is {attributes['seed']}; the scenario's is {run.scenario.seed}"
    constellation = run.constellation
    if constellation is not None and not _is_time(attributes["start"], constellation.start):
        yield f"the start is {attributes['start']}; the scenario's is {constellation.start}"
    slot_count = len(run.trace)
    if slot_count > run.time.slots or (run.trace.complete and slot_count < run.time.slots):
        yield f"there are {slot_count} slots; the scenario has {run.time.slots}"


def _wrong_network_datasets(run: AuditedRun) -> Iterator[str]:
    """Yield the names of the datasets in "network/" that differ from the scenario's."""
    for name, expected in network_arrays(run.rebuilt_network).items():
        if not _close(run.network[name], expected, rtol=_NETWORK_RELATIVE_TOLERANCE):
            yield name
    layout = RebuiltPlaces(run).layout
    if layout is None:
        return
    from_layout = {
        "base_station_ecef_m": layout.station_start_ecef_m,
        "gateway_ecef_m": geometry.ecef_of(layout.gateways),
        "user_region": Regions(run.scenario, layout).at_start,
    }
    for name, expected in from_layout.items():
        if name not in run.network:  # Format version 1 lacks the regions.
            continue
        if not _close(run.network[name], expected, atol=_GROUND_TOLERANCE_M):
            yield name


def places_and_outages_follow_from_the_scenario(run: AuditedRun) -> Iterator[str]:
    """Check each slot's time, positions and node states, and the table of handovers."""
    checker = _SlotChecker(run)
    columns = ["time_s", "satellite_id", "satellite_ecef_m", "user_ecef_m", "node_state"]
    columns += ["station_ecef_m", "region"]
    for slot, row in run.slot_rows(columns):
        for mismatch in checker.check(slot, row):
            yield f"slot {slot}: {mismatch}"
    if not _handovers_agree(run):
        yield "the table of handovers disagrees with slots/satellite_id"


class _SlotChecker:
    """Compares slots with the rebuilt layout, orbits and outages. Give it the slots in order."""

    def __init__(self, run: AuditedRun) -> None:
        self._run = run
        self._station_names = [station.name for station in run.rebuilt_network.stations]
        self._places = RebuiltPlaces(run)
        layout = self._places.layout
        self._regions = None if layout is None else Regions(run.scenario, layout)

        # `Faults` refuses an outage of a name that it is not told of. The run has checked them.
        named_in_outages = []
        for outage in run.scenario.faults.outages:
            named_in_outages += outage.link or [str(outage.node)]
        self._faults = Faults(run.scenario, named_in_outages)

        catalogue = [] if run.constellation is None else run.constellation.ids.tolist()
        self._orbit_index = {satellite_id: index for index, satellite_id in enumerate(catalogue)}

        # Routes are not checked, so a node that is not down may be in any of these states.
        self._states_when_up = {NodeState.ONLINE, NodeState.NO_ROUTE}
        if run.scenario.backhaul.control_relay or not run.scenario.control.is_all_at_origin():
            self._states_when_up.add(NodeState.CACHE_ONLY)

    def check(self, slot: int, row: Row) -> Iterator[str]:
        """Yield the mismatches of one row of the table of slots."""
        time_s = slot * self._run.time.slot_s
        if row["time_s"] != time_s:
            yield f"time_s is {row['time_s']:g}, not {time_s:g}"

        yield from self._check_places(row, time_s)

        satellites_m = self._expected_satellites_m(row, time_s)
        if not _close(row["satellite_ecef_m"], satellites_m, atol=_ORBIT_TOLERANCE_M):
            yield "satellite_ecef_m is off the satellite's orbit"

        yield from self._check_node_states(row, time_s)

    def _check_places(self, row: Row, time_s: float) -> Iterator[str]:
        """Check where the users and the stations are, and the users' regions."""
        layout = self._places.layout
        if layout is None or self._regions is None:
            return
        self._places.follow(row)
        expected = {
            "user_ecef_m": layout.users.ecef_m(time_s),
            "station_ecef_m": layout.station_ecef_m(time_s),
            "region": self._regions.at(time_s),
        }
        for name, values in expected.items():
            # Format version 1 lacks the regions.
            if name in row and not _close(row[name], values, atol=_GROUND_TOLERANCE_M):
                yield f"{name} does not follow from the scenario"

    def _expected_satellites_m(self, row: Row, time_s: float) -> Floats:
        """Return (satellites, 3) the positions on the orbits, or NaN where no satellite serves.

        If the orbits cannot be built again, the stored positions are trusted.
        """
        present = row["satellite_id"] >= 0
        positions_m = np.where(present[:, None], row["satellite_ecef_m"], np.nan)
        constellation = self._run.constellation
        if constellation is not None and present.any():
            satellite_ids = row["satellite_id"][present].tolist()
            indices = [self._orbit_index[satellite_id] for satellite_id in satellite_ids]
            positions_m[present] = constellation.positions_m(time_s, indices)
        return positions_m

    def _check_node_states(self, row: Row, time_s: float) -> Iterator[str]:
        """Check that exactly the nodes with an outage are down."""
        satellite_names = [
            names.satellite(satellite_id) if satellite_id >= 0 else None
            for satellite_id in row["satellite_id"].tolist()
        ]
        self._faults.begin_slot(time_s + self._run.time.slot_s, satellite_names)
        for node, name in enumerate([*satellite_names, *self._station_names]):
            if name is None:
                possible = {NodeState.NONE_IN_VIEW}
            elif self._faults.is_down(name, time_s, record=False):
                possible = {NodeState.DOWN}
            else:
                possible = self._states_when_up
            if row["node_state"][node] not in possible:
                yield f"node_state[{node}] is not as the satellites and the faults say"


def _handovers_agree(run: AuditedRun) -> bool:
    """Say whether the table of handovers lists exactly the changes of serving satellites."""
    ids = run.read("slots", "satellite_id")
    before, node = np.nonzero(ids[:-1] != ids[1:])
    after = before + 1
    expected = np.column_stack([after, node, ids[before, node], ids[after, node]])

    table = read_columns(run.trace, "handovers", ["slot", "node", "from_id", "to_id"])
    stored = np.column_stack(list(table.values()))
    if not run.trace.complete:  # It may have stopped in a slot that had begun with a handover.
        stored = stored[table["slot"] != len(run.trace)]
    return np.array_equal(stored, expected)


def arrivals_follow_from_the_seed(run: AuditedRun) -> Iterator[str]:
    """Check that the requests that begin an item are the world's arrivals, in their order."""
    if run.trace.attributes["arrivals"] and not run.can_run_again("arrivals"):
        return
    user_count = run.asked.shape[1]
    regions = np.full(run.asked.shape, -1)  # Format version 1 has neither regions nor their tastes.
    if "slots/region" in run.trace:
        regions = run.read("slots", "region")
    demand = run.rebuild(
        "who asked for what, and when",
        ["requests.file"],
        lambda: build_demand(run.scenario, user_count, lambda slot: regions[slot], []),
    )
    if demand is None:
        return
    if run.trace.attributes["format_version"] > 1 and not _log_ids_agree(run, demand):
        yield "the table log_ids does not follow from the log"

    arrivals = _arrival_table(run, demand)
    requests = run.requests[~run.requests["continues"]]
    if not run.trace.complete:  # It may have stopped in a slot whose requests had arrived.
        requests = requests[requests["slot"] < len(run.trace)]
    # For each request, this is the row of its arrival, or -1 if there is none.
    matches = _unique_keys(arrivals).get_indexer(_unique_keys(requests))
    arrival_row = pd.Series(matches, requests.index)

    unexplained = arrival_row < 0
    if not _viewers_join_midway(run):
        unexplained |= requests["segment"] > 0
    rules = {
        "it follows from no arrival": unexplained,
        "it is not in the order of arrival": arrival_row[arrival_row >= 0].diff() < 0,
    }
    yield from violations("request", rules)

    missing = _must_be_recorded(run, arrivals[~arrivals.index.isin(matches)])
    for slot, user in zip(missing["slot"], missing["user"], strict=True):
        yield f"slot {slot}: a request of user {user} is not recorded"


def _log_ids_agree(run: AuditedRun, demand: Demand) -> bool:
    """Say whether the request log's users and items became the numbers that the trace lists."""
    table = read_columns(run.trace, "log_ids", schema.LogIdRow._fields)
    stored = list(zip(*table.values(), strict=True))
    expected = [(role.encode(), log_id.encode(), run_id) for role, log_id, run_id in demand.log_ids]
    return stored == expected


def _arrival_table(run: AuditedRun, demand: Demand) -> pd.DataFrame:
    """Draw the arrivals of all recorded slots again, as a table with the `_ARRIVAL_COLUMNS`."""
    rows = []
    for slot, arrivals in zip(range(len(run.trace)), demand.arrivals, strict=False):
        for user, item, time_s in zip(arrivals.user, arrivals.item, arrivals.time_s, strict=True):
            rows.append((slot, user, item, time_s))
    table = pd.DataFrame(rows, columns=_ARRIVAL_COLUMNS)
    return table.astype(run.requests[_ARRIVAL_COLUMNS].dtypes)


def _unique_keys(table: pd.DataFrame) -> pd.MultiIndex:
    """Return a key for each arrival or request. A log can repeat a row, so copies are numbered."""
    keys = table[_ARRIVAL_COLUMNS].assign(copy=table.groupby(_ARRIVAL_COLUMNS).cumcount())
    return pd.MultiIndex.from_frame(keys)


def _viewers_join_midway(run: AuditedRun) -> bool:
    """Say whether a viewer may begin a video at a random segment, as with per-slot arrivals."""
    return run.scenario.requests.arrivals == "per-slot" and run.scenario.content.has_videos()


def _must_be_recorded(run: AuditedRun, arrivals: pd.DataFrame) -> pd.DataFrame:
    """Return those of some arrivals for which a correct trace has a request."""
    if _viewers_join_midway(run):
        # A viewer who is watching a video ignores its arrival.
        was_idle = run.asked[arrivals["slot"], arrivals["user"]] < 0
        return arrivals[was_idle]
    if run.trace.complete:
        return arrivals
    # A request is written when it ends, so one that may still have been waiting can be missing.
    patience_s = run.scenario.requests.patience_s if run.requests_wait else 0.0
    ended_by_s = arrivals["arrival_s"] + (patience_s + run.time.transmit_delay_s)
    return arrivals[ended_by_s < (len(run.trace) - _UNRECORDED_SLOTS) * run.time.slot_s]


def losses_follow_from_the_seed(run: AuditedRun) -> Iterator[str]:
    """Check that exactly those messages are lost for which the seed says so.

    Each node and kind of message has its own random stream, with one draw for each message. A
    message that is drawn as lost can still end in another way, such as "no_route", but not arrive.
    """
    probability = run.scenario.backhaul.loss_probability
    if probability and not run.trace.complete:
        run.unchecked.add("which messages were lost, as some may not have been recorded")
        return
    on_links = run.messages[~run.messages["within_node"]]  # No other message can be lost.
    for (node, kind), outcomes in on_links.groupby(["node", "kind"])["outcome"]:
        draws = loss_stream(run.scenario.seed, str(node), str(kind)).random(len(outcomes))
        drawn_as_lost = draws < probability
        wrong = ((outcomes == "arrived") & drawn_as_lost) | ((outcomes == "lost") & ~drawn_as_lost)
        yield from violations("message", {"its loss does not follow from the seed": wrong})


def _close(stored: Any, expected: Any, rtol: float = 0.0, atol: float = 0.0) -> bool:
    """Say whether two arrays have one shape and nearly the same values. NaN equals NaN."""
    if np.shape(stored) != np.shape(expected):
        return False
    if np.asarray(expected).dtype.kind == "S":  # text
        return np.array_equal(stored, expected)
    return np.allclose(stored, expected, rtol, atol, equal_nan=True)


def _is_time(text: str, moment: datetime) -> bool:
    """Say whether text is that moment in ISO 8601."""
    try:
        return datetime.fromisoformat(text) == moment
    except (TypeError, ValueError):
        return False
