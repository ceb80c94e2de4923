"""`Trace` and `open_trace`: a run's results, as users hold them.

`simstn.run` returns a `Trace`. Its base class, `TraceFile`, reads the stored datasets. The methods
here document what can be derived from those, and leave the work to `traces/` and `explanations/`.
"""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstn.analysis.explanations.breakdown import node_usage
from simstn.analysis.traces import tables
from simstn.analysis.traces.replay import slot_problem
from simstn.analysis.traces.stream_tables import stream_table
from simstn.analysis.traces.streams import STREAM_TABLES
from simstn.analysis.traces.summary import summarise
from simstn.analysis.traces.summary_text import summary_in_words
from simstn.support.errors import InputError, SimstnWarning, suggest
from simstn.support.notebooks import html_table
from simstn.support.outputs import StrPath
from simstn.trace import schema
from simstn.trace.reader import TraceFile
from simstn.trace.source import TraceSource
from simstn.world.slot import SlotProblem

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from simstn.analysis.explanations.explanation import Explanation


def open_trace(path: StrPath) -> "Trace":
    """Open the trace that a run wrote, or is still writing.

    No code is run from the file, even if its scenario names a plug-in. If the run is unfinished,
    there is a `SimstnWarning`, and the trace has the slots that were saved so far.

    Args:
        path: The HDF5 file that was the run's `output`. It may be from any earlier release.

    Returns:
        The trace. It does not need to be closed.

    Raises:
        InputError: The file is missing or damaged, is not a trace, or has a newer format.

    Example:
        >>> import simstn
        >>> scenario = simstn.Scenario().updated({"time.slots": 4, "seed": 7})
        >>> _ = simstn.run(scenario, delivery="zf", cache="lru", output="run.h5")
        >>> trace = simstn.open_trace("run.h5")
        >>> trace
        <Trace of 4 slots, complete: run.h5>
        >>> trace.scenario.seed
        7
    """
    trace = Trace(TraceSource(Path(path)))
    if not trace.complete:
        warnings.warn(f"{path}: {trace.describe_status()}", SimstnWarning, stacklevel=2)
    return trace


class Trace(TraceFile):
    """The record of one run, with its summary, its tables and explanations of its slots.

    Get one from `simstn.run` or `simstn.open_trace`. Data is read from the file when you ask for
    it, and nothing needs closing. `len(trace)` is the number of slots, and
    `"slots/channel" in trace` says whether a dataset was stored.

    A trace shows the run as it was when the trace was opened. To see the later slots of a run that
    is still going, open it again.

    The tables are pandas DataFrames. In them, users, nodes, contents and slots count from 0, and
    -1 means none. Each table over time has a boolean column `warmup`, which is true in the rows
    that the summary leaves out.

    Attributes:
        attributes: The file's root attributes, as a dict. Among them are `seed`, `start` (time 0,
            in UTC), `status`, `simstn_version`, and the names of the plug-ins that ran, such as
            `delivery` and `cache`.

    Example:
        >>> import simstn
        >>> scenario = simstn.Scenario().updated({"time.slots": 6})
        >>> trace = simstn.run(scenario, delivery="zf", cache="lru")
        >>> len(trace), trace.complete
        (6, True)

        The summary's figures are means over the slots after the warm-up.

        >>> counted = trace.slots().query("not warmup")
        >>> counted["slot"].tolist()
        [3, 4, 5]
        >>> bool(abs(counted["cost"].mean() - trace.summary()["cost"]) < 1e-9)
        True
    """

    def summary(self) -> dict[str, Any]:
        """Compute the main figures of the run, leaving out the warm-up.

        Most figures improve if a policy refuses the users who are hard to serve. So read each one
        together with `served_share` and `delivered_mbps`.

        Returns:
            A dict of plain Python values, as `simstn run --json` prints it. A mean of nothing is
            None. These keys describe the run:

            - `slots`: The number of slots recorded, including the warm-up.
            - `warmup_slots`: How many of the first slots the other figures leave out.
            - `status`: "complete" or "unfinished".
            - `trace`: The path of the file, or None.

            These are means over the slots. `Trace.slots` has a column for each.

            - `cost`, `cost_with_fills`: The cost of a slot, without and with the cache fills.
            - `power_w`: The transmit power of all APs, in W.
            - `consumed_w`: What the APs that sent consumed, in W: their transmit power divided by
              `amplifier_efficiency`, plus `circuit_power_w`. By default it equals `power_w`.
            - `backhaul_mbps`: The rate of the streams that nodes fetched, in Mbit/s.
            - `origin_mbps`, `peer_mbps`: Its parts from the origin and from neighbours.
            - `fill_mbps`, `peer_fill_mbps`: The rate of all fills, and of those from neighbours.
            - `delivered_mbps`: The rates of the contents that the served users received.
            - `sum_rate_mbps`, `min_rate_mbps`: The sum and the least of the Shannon capacities of
              the users who asked, served or not.

            These describe the service:

            - `requests`: The number of requests made.
            - `served_share`: The share of those that was served. With videos, it is the slots
              played, divided by the slots in which a viewer asked for a segment.
            - `unserved`: A dict with the number of requests given up for each reason.
            - `pending`: The number of requests that still waited when the run stopped.
            - `latency_s`, `latency_p95_s`: The mean and the 95th percentile of the time from a
              served request's arrival to the end of its transmission, in s.
            - `ready_s`: The mean time into the slot at which all APs of a served user had their
              plan and content, in s. Caches shorten this, but not the latency.
            - `startup_s`: The mean time from a request for an item until the transmission of its
              first segment starts, in s.
            - `stall_share`: The slots in which a video stalled, divided by those and the slots
              played.
            - `abandoned_share`: Of the video sessions that ended, the share that was given up.
            - `mbit_per_joule`: The energy efficiency: `delivered_mbps` divided by `consumed_w`.

            These describe the caches and the network:

            - `served_from_cache_share`: Of the requests served, the share whose content took no
              backhaul at any AP that gave it to the user.
            - `cache_hit_share`: Of the (content, AP) pairs sent, the share that came from a cache.
            - `handovers`: The number of changes of a serving satellite.
            - `handover_fill_mbit`: The size of the fills for those handovers, in Mbit.
            - `satellite_slots`: A dict with the slots that the satellites spent in each state.
            - `messages_lost`: The number of messages that were lost, met an outage or had no route.

            Last comes `log_<name>`, the mean of each value that a policy gave to `view.log`.

        Example:
            >>> import simstn
            >>> scenario = simstn.Scenario().updated({"time.slots": 6})
            >>> summary = simstn.run(scenario, delivery="zf", cache="lru").summary()
            >>> summary["warmup_slots"], summary["requests"]  # 12 users ask in each of 3 slots.
            (3, 36)
        """
        return summarise(self)

    def slots(self) -> "pd.DataFrame":
        """Tabulate the cost and the service of each slot.

        Returns:
            A table with one row for each slot, and these columns:

            - `slot`, `time_s`: The slot's number, and its start in s.
            - `cost`: `consumed_w + rho * (origin_mbps + peer_price * peer_mbps)`. If rho is
              infinite, it is the term in brackets alone.
            - `cost_with_fills`: The same, with the fills priced as streams.
            - `power_w`, `consumed_w`: The transmit power of all APs, and what they consumed, in W.
            - `backhaul_mbps`: The rate of the streams that nodes fetched, in Mbit/s.
            - `origin_mbps`, `peer_mbps`: Its parts from the origin and from neighbours.
            - `fill_mbps`, `peer_fill_mbps`: The rate of all cache fills, and of those from
              neighbours, in Mbit/s.
            - `pairs_sent`, `pairs_cached`: The number of (content, AP) pairs that were sent, and
              how many of those came from a cache.
            - `requests`, `served`: The number of users who asked, and who were served.
            - `served_share`: `served` divided by `requests`, or NaN.
            - `served_from_cache`: The number of served users whose content took no backhaul.
            - `served_from_cache_share`: `served_from_cache` divided by `served`, or NaN.
            - `delivered_mbps`: The rates of the contents that the served users received, in
              Mbit/s. A multicast stream counts once for each user.
            - `sum_rate_mbps`, `min_rate_mbps`: The sum and the least of the Shannon capacities of
              the users who asked, in Mbit/s. The least is NaN if nobody asked.
            - `ready_s`: The mean time into the slot at which all APs of a served user had their
              plan and content, in s, or NaN.
            - `stalls`: The number of viewers whose video had begun, and who were not served.
            - `satellite_id`, `satellite_state`: The catalogue number of the first serving
              satellite, and its state as in `Trace.nodes`. The columns of further satellites end
              in `_1`, `_2` and so on.
            - `warmup`: Whether the summary leaves the slot out.
        """
        return tables.slot_table(self)

    def users(self) -> "pd.DataFrame":
        """Tabulate what each user asked for and received in each slot.

        Returns:
            A table with one row for each slot and user, and these columns:

            - `slot`, `user`: Their numbers.
            - `request`: The content that the user asked for, or -1.
            - `group`: The user's group in the plan, or -1.
            - `sinr`, `sinr_db`: The SINR of the last stream that the user tried, linear and in dB.
              It is 0 (-inf dB) if there was none.
            - `rate_mbps`: The Shannon capacity `B log2(1 + SINR)` in the stream's band, in Mbit/s.
              With several streams it is the sum over those tried, each weighted by the share of its
              rate that is the user's content.
            - `served`: Whether the user decoded the whole rate of its content.
            - `outcome`: "idle", "served", or the reason why not: an `Outcome` in lower case.
            - `delivered_mbps`: The content's rate if the user was served, and else 0, in Mbit/s.
            - `warmup`: Whether the summary leaves the slot out.
        """
        return tables.user_table(self)

    def nodes(self) -> "pd.DataFrame":
        """Tabulate the power and the backhaul that each node used in each slot.

        Returns:
            A table with one row for each slot and node, and these columns:

            - `slot`, `node`: Their numbers. The satellites are the first nodes.
            - `name`: Such as "satellite_17" or "base_station_0", or "" if no satellite is in view.
            - `tier`: "satellite", "base_station", or the name of a further tier.
            - `state`: "online", "cache_only", "none_in_view", "no_route" or "down".
            - `power_w`, `power_limit_w`: The transmit power of the node's APs, and its limit, in W.
            - `consumed_w`: The power that its APs consumed, in W.
            - `backhaul_mbps`, `backhaul_limit_mbps`: The rate of the streams that the node fetched,
              and its limit, in Mbit/s. Fills are not included.
            - `origin_mbps`, `peer_mbps`: The parts of that rate from the origin and from
              neighbours.
            - `planned_by`: Who made the plan that the node had when transmission started. It is
              "local" if the node did, and "" if it had none. Otherwise it is the place of the
              delivery controller: "origin", or the name of a node.
            - `warmup`: Whether the summary leaves the slot out.
        """
        return tables.node_table(self, node_usage(self))

    def logs(self) -> "pd.DataFrame":
        """Tabulate the values that the policies gave to `view.log`.

        Returns:
            A table with one row for each value, and these columns:

            - `slot`: The slot in which it was logged.
            - `policy`: "delivery", "local", "cache" or "selection".
            - `name`, `value`: As the policy gave them.
            - `warmup`: Whether the summary leaves the slot out.
        """
        return self.table("logs")

    def requests(self) -> "pd.DataFrame":
        """Tabulate the requests. With videos, each segment is a request of its own.

        Returns:
            A table with one row for each request. Its index, `number`, is the order of arrival.
            The columns are:

            - `user`, `content`: Who asked, and for what.
            - `arrival_s`: The time of the request, in s.
            - `slot`: The first slot that starts at or after that time.
            - `attempts`: The number of slots in which the request was tried.
            - `outcome`: "served", "unserved", or "pending" if it still waited at the end.
            - `reason`: For an unserved request, the `Outcome` of its last attempt in lower case, or
              "expired" if it was never tried. For the others it is "".
            - `latency_s`: The time from arrival to the end of transmission, in s, or NaN.
            - `warmup`: Whether the summary leaves the request out.
        """
        return self.table("requests")

    def messages(self) -> "pd.DataFrame":
        """Tabulate all that was sent over the backhaul: control messages, streams and fills.

        Returns:
            A table with one row for each message. Its index, `number`, is the order of sending.
            The columns are:

            - `kind`: "report", "plan", "stream_request", "stream", "placement", "fill_request",
              "fill_order", "fill" or "handover_fill". A "local_plan" is one that a node made for
              itself, and a "history" tells the origin what a controller on a node has planned.
            - `source`, `destination`: The names of its ends, such as "origin" or "base_station_0".
            - `slot`: The slot that it belongs to.
            - `content`: The content of a stream or fill, or -1.
            - `size_bytes`: Its size in bytes. For a cancelled fill, it is what had been sent.
            - `hops`: The number of links on its route. It is 0 for a message within one node.
            - `sent_s`, `arrived_s`: When it was sent and when it arrived, in s. A stream arrives
              with its first bit. `arrived_s` is NaN if the message did not arrive.
            - `outcome`: "arrived", "lost", "outage", "no_route", "cancelled" or "in_flight".
            - `warmup`: Whether the summary leaves its slot out.
        """
        return self.table("messages")

    def sessions(self) -> "pd.DataFrame":
        """Tabulate the videos that users asked for. The table is empty in a run without videos.

        Returns:
            A table with one row for each session. Its index, `number`, is the order of arrival.
            The columns are:

            - `user`, `item`: Who watched, and which video.
            - `arrival_s`: When the user asked for it, in s.
            - `slot`: The first slot that starts at or after that time.
            - `segments`: The length of the video, from the segment at which the user joined it.
            - `played`: The number of segments that were served.
            - `startup_s`: The time from arrival until the first segment was sent, in s, or NaN.
            - `stalls`: The number of slots after that in which a segment was not served.
            - `outcome`: "completed", "abandoned", or "pending" if it had not ended with the run.
            - `warmup`: Whether the summary leaves the session out.
        """
        return self.table("sessions")

    def table(self, name: str) -> "pd.DataFrame":
        """Get any table by its name, including those that have no method of their own.

        Args:
            name: "slots", "users", "nodes", "requests", "messages", "sessions" or "logs", which
                give the same as the method of that name, or one of the names below.

        Returns:
            The table. All but "log_ids" also have the column `warmup`.

            - "streams" has a row for each stream of each plan: the `slot`, the `stream`'s number in
              it, its `band`, its `rate_mbps`, its linear `sinr_target`, the list of the `aps` that
              sent it, and its `power_w`. In the paper's model, stream g is that of group g.
            - "parts" has a row for each content that a stream carried: the `slot`, the `stream`,
              the `content`, and the `rate_mbps` of that part.
            - "decodes" has a row for each stream that a user was to decode: the `slot`, the `user`,
              the `step` in its order from 0, the `stream`, its linear `sinr` and `sinr_target`,
              whether it was `decoded`, and the rate `own_mbps` of the user's content in it.
            - "caches" has a row for each change to a cache: the first `slot` with the change, the
              `node` and its `name`, the `content`, and whether it was `added` or else removed.
            - "handovers" has a row for each change of satellite: the first `slot` of the new one,
              the `node`, and the catalogue numbers `from_id` and `to_id`.
            - "faults" has a row for each outage: the `element` (a node or a link), and its
              `start_s` and `end_s` in s.
            - "rounds" has a row for each round that a delivery policy recorded: the `slot`, the
              `round` from 1, and the planned `cost` after it.
            - "timings" has a row for each call of a policy: the `slot`, the `policy` ("delivery",
              "local" or "cache"), and the wall-clock time `wall_s` in s.
            - "log_ids" has a row for each user and item of a request log: its `role` ("user" or
              "content"), its `log_id` in the log, and its number `run_id` in the run.

        Raises:
            InputError: There is no table of that name.
        """
        computed = {"slots": self.slots, "users": self.users, "nodes": self.nodes}
        if name in computed:
            return computed[name]()
        if name in STREAM_TABLES:
            return stream_table(self, name)
        if name in schema.TABLES:
            return tables.event_table(self, name)
        known = schema.TABLES | computed
        raise InputError(f"There is no table {name!r}. {suggest(name, known)}")

    def explain(self, slot: int, user: int | None = None) -> "Explanation":
        """Explain where a slot's cost went, and why its unserved users were not served.

        For each user whom the plan left out, the slot is solved again several times, with one limit
        after another relaxed. In a large slot that takes long, so name one `user` there.

        Args:
            slot: The slot's number from 0. A negative one counts from the end.
            user: Explain only this user and its streams. The default is all users.

        Returns:
            The explanation. Print it, or use its tables.

        Raises:
            InputError: The trace has no such slot or user.
        """
        # This imports pandas and the solver, which are slow to import and not needed for reading.
        from simstn.analysis.explanations.explanation import explain

        return explain(self, self.check_slot(slot), user)

    def to_xarray(self) -> "xr.Dataset":
        """Load the datasets of "slots/" and "network/" into memory, with named axes.

        Returns:
            An xarray Dataset with one variable for each dataset, such as `sinr` with the axes
            (slot, user). Each variable has the attributes `units` and `description`.

            If any plan was not one stream for each group in band 0, the stored rows of such plans
            are there too, under names such as `stream_beamformer`, `part_content` or `decode_sinr`.

        Example:
            >>> import simstn
            >>> scenario = simstn.Scenario().updated({"time.slots": 2})
            >>> data = simstn.run(scenario, delivery="zf", cache="lru").to_xarray()
            >>> data["ap_sent_w"].dims, data["ap_sent_w"].attrs["units"]
            (('slot', 'ap'), 'W')
        """
        return tables.xarray_dataset(self)

    def problem(self, slot: int) -> SlotProblem:
        """Rebuild the beamforming problem of one slot, to save it or to solve it again.

        The problem has the true channels, with the beams where the policy pointed them, and the
        caches and limits of that slot. It has the plan's groups. If those leave out a user who
        asked, it has one multicast group for each content instead.

        It also has the run's bands, its APs in sync and its link model. A link plug-in is never run
        from a trace. In its place is a `LinkTable` with the targets that it gave for the whole
        contents and for this slot's streams.

        Args:
            slot: The slot's number from 0. A negative one counts from the end.

        Returns:
            The problem, for `simstn.solve_slot` or `simstn.score`.

        Raises:
            InputError: The trace has no such slot, or the run had `trace.channels = false`.

        Example:
            >>> import simstn
            >>> scenario = simstn.Scenario().updated({"time.slots": 2})
            >>> problem = simstn.run(scenario, delivery="zf", cache="lru").problem(-1)
            >>> problem.channel.shape  # (users, antennas)
            (12, 24)
        """
        return slot_problem(self, self.check_slot(slot))

    def _repr_html_(self) -> str:
        """Show the summary in a notebook."""
        return html_table(f"{self._source.name}. {self.describe_status()}", summary_in_words(self))
