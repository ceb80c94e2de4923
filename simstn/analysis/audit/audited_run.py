"""`AuditedRun`: a trace in the form in which the laws of the audit read it.

It loads the tables that several laws need, once, and adds the columns that they all derive. It also
builds parts of the run's world again from the scenario. The constants and small functions that the
laws share are here too.

Most laws check a whole table at once. They build a dict of rules, in which each phrase has a
boolean column that is true in the rows that break the rule, and give it to `violations`. A damaged
number may be NaN, and every comparison with NaN is false. That is why some rules are written as
`~(value >= least)`, and not as `value < least`.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from simstn.analysis.traces.planners import controller_places
from simstn.analysis.traces.playback import continues_a_video
from simstn.analysis.traces.replay import NodeNumbers
from simstn.analysis.traces.spectrum import built_in_link
from simstn.analysis.traces.streams import OnAir, StreamReader
from simstn.analysis.traces.tables import event_table
from simstn.plugins.loader import LoadedPlugIn, chosen_name, is_built_in
from simstn.scenario.kinds import kind_named
from simstn.scenario.named_files import input_files
from simstn.support.arrays import Bools, Floats
from simstn.support.errors import InputError, SimstnWarning
from simstn.trace import schema
from simstn.trace.header import file_hash
from simstn.trace.reader import Columns, Row, TraceFile, read_blocks, read_columns
from simstn.world import names
from simstn.world.link_table import SHANNON
from simstn.world.network import Network
from simstn.world.sky.orbits import Constellation
from simstn.world.world import build_constellation

Part = TypeVar("Part")

Mask: TypeAlias = "pd.Series[bool]"
"""A boolean for each row of a table."""

Rules: TypeAlias = dict[str, Mask]
"""For each phrase that describes a violation, the rows of which it is true."""

FILL_KINDS = ["fill", "handover_fill"]
KINDS_SENT_BY_NODES = ["report", "stream_request", "fill_request", "history"]
PLAN_KINDS = ["plan", "local_plan"]
MBIT_PER_BYTE = 8e-6

TIME_TOLERANCE_S = 1e-6
"""By how much two times that should be equal may differ, for rounding."""

RELATIVE_TOLERANCE = 1e-6
"""By what fraction an SINR target may be missed, or a limit exceeded, as the manual states."""

_PATIENCE_TOLERANCE_S = 1e-9  # The simulated users wait this much beyond their patience.
_BLOCK_BYTES = 2**21  # The table of slots is read in blocks of about this size.


def violations(noun: str, rules: Mapping[str, Mask]) -> Iterator[str]:
    """Yield a sentence such as "message 12: it is sent out of order" for each broken rule."""
    for phrase, broken in rules.items():
        for number in broken.index[broken.to_numpy(dtype=bool)]:
            yield f"{noun} {number}: {phrase}"


def are_satellites(node_names: "pd.Series[str]") -> Bools:
    """Say which of some names are those of satellites."""
    satellites = [name for name in node_names.unique() if names.is_satellite(name)]
    return node_names.isin(satellites).to_numpy()


class AuditedRun:
    """The tables of a trace, and the parts of its world that can be built again.

    Attributes:
        trace: The trace under audit.
        scenario: Its stored scenario.
        time: The scenario's section `time`.
        release: The version of simstn that wrote the trace. Some laws allow for old behaviour.
        network: The datasets of "network/", by their short names.
        asked: (slots, users) the content that each user asked for, or -1.
        served: (slots, users) whether each user was served.
        unchecked: Phrases for what could not be checked. Any law may add to them.
    """

    def __init__(self, trace: TraceFile) -> None:
        self.trace = trace
        self.scenario = trace.scenario
        self.time = trace.scenario.time
        self.release = trace.attributes["simstn_version"]
        network_columns = self._present("network", schema.NetworkRecord._fields)
        self.network = read_columns(trace, "network", network_columns)
        self.asked = self.read("slots", "request")
        self.served = self.read("slots", "served")
        self.unchecked: set[str] = set()

    def read(self, group: str, name: str) -> Any:
        """Read one whole dataset."""
        return self.trace.read(f"{group}/{name}")

    def slot_rows(
        self, columns: Sequence[str] = schema.SlotRow._fields
    ) -> Iterator[tuple[int, Row]]:
        """Yield each slot's number and its row, with those of the columns that the trace has."""
        columns = self._present("slots", columns)
        first_row = read_columns(self.trace, "slots", columns, slice(1))
        row_bytes = sum(array.nbytes for array in first_row.values())
        block_size = math.ceil(_BLOCK_BYTES / max(row_bytes, 1))
        for block in read_blocks(self.trace, "slots", columns, block_size):
            for index, slot in enumerate(block["row"].tolist()):
                yield slot, {name: block[name][index] for name in columns}

    def slots_with_streams(
        self, columns: Sequence[str] = schema.SlotRow._fields, *, weights: bool = False
    ) -> Iterator[tuple[int, Row, OnAir]]:
        """Yield what `slot_rows` does, and each slot's streams, with their weights if asked."""
        return StreamReader(self.trace, weights=weights).each_slot(self._present("slots", columns))

    def stream_blocks(self) -> Iterator[tuple[Columns, OnAir]]:
        """Yield the slots and their streams, without the weights, many slots at a time."""
        return StreamReader(self.trace).blocks()

    def misnumbered(self, table: pd.DataFrame) -> Mask:
        """Say which rows of a sorted table repeat a number, or follow a missing one.

        A row is written when its request or message ends, so an unfinished trace may have gaps.
        """
        step = pd.Series(np.diff(table.index, prepend=-1), table.index)
        return (step != 1) if self.trace.complete else (step < 1)

    def is_serving(self, node_name: str) -> Bools:
        """Return (slots,) whether a satellite or station was one of the slot's nodes."""
        slots = np.arange(len(self.trace))
        return self.node_numbers.look_up([node_name] * len(slots), slots) >= 0

    def hosts(self) -> "pd.Series[str]":
        """Return the place of the delivery controller in each slot, as messages name it."""
        return pd.Series(controller_places(self.trace), dtype=object)

    def content_rate_mbps(self, messages: pd.DataFrame) -> "pd.Series[float]":
        """Return the rate of each message's content, or NaN for a message without one."""
        return messages["content"].map(pd.Series(self.network["content_rate_mbps"]))

    def stream_rate_mbps(self, streams: pd.DataFrame) -> "pd.Series[float]":
        """Return the rate that each of some stream messages takes on a link, for one slot."""
        return streams["size_bytes"] * MBIT_PER_BYTE / self.time.slot_s

    @cached_property
    def node_numbers(self) -> NodeNumbers:
        """The look-up from a node's name to its number in a slot."""
        return NodeNumbers(self.trace)

    @cached_property
    def messages(self) -> pd.DataFrame:
        """The table of messages, with these columns added.

        - `node`: The name of the node that the message is for, or that sent a report or request.
        - `other_end`: The name of the other end, which is the origin, a neighbour or a controller's
          host.
        - `with_host`: Whether it is a report or a plan, and its controller is on a node.
        - `within_node`: Whether both ends are the same node.
        - `with_peer`: Whether the other end is a neighbour.
        - `node_number`: The node's number in the message's slot, or -1 if it was not serving.
        - `in_time`: Whether it arrived before transmission or, for a report, by the deadline.
        """
        table = event_table(self.trace, "messages")
        sent_by_node = table["kind"].isin(KINDS_SENT_BY_NODES)
        table["node"] = table["source"].where(sent_by_node, other=table["destination"])
        table["other_end"] = table["destination"].where(sent_by_node, other=table["source"])
        between_nodes = table["other_end"] != names.ORIGIN
        table["with_host"] = between_nodes & table["kind"].isin(["report", *PLAN_KINDS])
        table["within_node"] = table["with_host"] & (table["node"] == table["other_end"])
        table["with_peer"] = between_nodes & ~table["with_host"]
        table["node_number"] = self.node_numbers.look_up(table["node"], table["slot"])

        is_report = table["kind"] == "report"
        allowed_s = np.where(is_report, self.time.report_deadline_s, self.time.transmit_delay_s)
        table["in_time"] = table["arrived_s"] <= table["slot"] * self.time.slot_s + allowed_s
        return table

    @cached_property
    def requests(self) -> pd.DataFrame:
        """The table of requests, with these columns added.

        - `item`, `segment`: The item that the content belongs to, and its place in that item.
        - `continues`: Whether the request is for the next segment of a video that is playing.
        - `last_chance`: The last slot in which the user would still wait for it. It may be inf.
        - `last_slot`: The slot in which it was served, or else the last in which it did wait.
        """
        table = event_table(self.trace, "requests")
        content = table["content"].to_numpy()
        segment = self.network["content_segment"][content]
        table["item"] = self.network["content_item"][content]
        table["segment"] = segment
        table["continues"] = continues_a_video(
            segment, table["user"].to_numpy(), table["slot"].to_numpy(), self.served
        )

        slot_s = self.time.slot_s
        if self.requests_wait:
            patience_s = self.scenario.requests.patience_s
            waits_until_s = table["arrival_s"] + patience_s + _PATIENCE_TOLERANCE_S
            # With unlimited patience, inf // slot_s gives NaN.
            table["last_chance"] = (waits_until_s // slot_s).fillna(math.inf)
        else:
            table["last_chance"] = table["slot"]

        # The latency ends with the transmission, which lasts one slot. It is NaN if there was none.
        transmit_s = table["arrival_s"] + table["latency_s"] - slot_s
        served_in_slot = ((transmit_s - self.time.transmit_delay_s) / slot_s).round()
        last_slot = served_in_slot.fillna(table["last_chance"])
        table["last_slot"] = last_slot.clip(-1, len(self.trace) - 1).astype(np.int64)
        return table

    @property
    def requests_wait(self) -> bool:
        """Whether a request that was not served is tried again in later slots."""
        return self.scenario.requests.arrivals != "per-slot" or self.scenario.content.has_videos()

    @cached_property
    def link(self) -> LoadedPlugIn | None:
        """The run's link model if it is built in, and so a `LinkTable`. Otherwise None."""
        return built_in_link(self.trace) if self.can_run_again("link") else None

    @cached_property
    def rebuilt_network(self) -> Network:
        """The network that the scenario describes, with the table of nodes."""
        if self.link is not None:
            return Network.of(self.scenario, self.link)
        # Without a stand-in, the user's plug-in would be loaded. Its targets are in the trace.
        stand_in = LoadedPlugIn(kind_named("link"), SHANNON, "shannon", parameters="{}")
        network = Network.of(self.scenario, stand_in)
        stored_target = self.network["band_sinr_target"]
        if stored_target.shape != network.band_sinr_target.shape:
            return network  # The check of the header will find this.
        return replace(network, band_sinr_target=stored_target)

    def of_nodes(self, node_names: "pd.Series[str]", column: str) -> Floats:
        """Return a number from the row of each named node, or NaN for a name that is no node's."""
        network = self.rebuilt_network
        stations = {station.name for station in network.stations}
        values = {
            name: getattr(network.node_named(name), column)
            for name in node_names.unique()
            if name in stations or names.is_satellite(name)
        }
        return node_names.map(values).to_numpy(dtype=float)

    def can_run_again(self, kind: str) -> bool:
        """Say whether a plug-in of the run is built in; if not, what it gave is unchecked."""
        name = self.trace.attributes[kind]
        # The two names differ if a plug-in was given to the run as an object.
        if is_built_in(kind, name) and name == chosen_name(kind, self.scenario):
            return True
        self.unchecked.add(f"what the {kind_named(kind).noun} {name!r} gave, as no plug-in is run")
        return False

    @cached_property
    def constellation(self) -> Constellation | None:
        """The satellites' orbits, or None if they cannot be built again."""
        scenario = self.scenario
        if self.release == "0.1.0":  # That release let objects at any height serve.
            scenario = scenario.updated({"constellation.max_altitude_km": math.inf})
        return self.rebuild(
            "the start and the satellites' positions",
            ["constellation.file"],
            lambda: build_constellation(scenario, []),
        )

    def rebuild(self, subject: str, file_keys: list[str], build: Callable[[], Part]) -> Part | None:
        """Build a part of the world again, or else note it as unchecked and return None.

        Args:
            subject: What cannot be checked without this part, in words.
            file_keys: The scenario keys that may name input files of this part.
            build: The simulator's function that builds it.
        """
        if not self.files_are_unchanged(subject, file_keys):
            return None
        try:
            with warnings.catch_warnings(action="ignore", category=SimstnWarning):
                return build()  # The run has already given its warnings.
        except InputError as error:
            self.unchecked.add(f"{subject} ({error})")
            return None

    def files_are_unchanged(self, subject: str, file_keys: list[str]) -> bool:
        """Say whether input files still have the run's hashes; if not, `subject` is unchecked."""
        hashes = self.trace.attributes["input_hashes"]
        for key, path in input_files(self.scenario).items():
            if key in file_keys and file_hash(path) != hashes.get(key, "unknown"):
                self.unchecked.add(f"{subject}, as {key} ({path}) is gone or has changed")
                return False
        return True

    def _present(self, group: str, columns: Sequence[str]) -> list[str]:
        """Leave out the columns that this trace lacks, such as the channels."""
        return [name for name in columns if f"{group}/{name}" in self.trace]
