"""`Explanation`: where one slot's cost went, and why its unserved users were not served.

`Trace.explain` calls `explain`, which builds the heading and the tables. The costs come from
`breakdown.py`. The causes come from `obstacles.py` for a user whom the plan left out, and from
`disruptions.py` for a user whom the plan would have served.
"""

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from simstn.analysis.explanations.breakdown import CostSplitter
from simstn.analysis.explanations.decoding import describe_contents, describe_decoding
from simstn.analysis.explanations.disruptions import (
    describe_control,
    describe_disruptions,
    missing_controller,
    silent_nodes,
)
from simstn.analysis.explanations.obstacles import Obstacle, ObstacleFinder
from simstn.analysis.traces.stream_tables import decode_table
from simstn.analysis.traces.streams import OnAir, StreamReader
from simstn.support.arrays import Ints
from simstn.support.errors import InputError
from simstn.trace.reader import Row, TraceFile
from simstn.trace.schema import REASONS, Outcome

# The quantities that are given for the slot, for each stream and for each AP of a stream.
_TOTALS = ["power_w", "backhaul_mbps", "cost", "consumed_w"]
_MAX_DISRUPTIONS_LISTED = 12  # to keep the heading readable


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Where one slot's cost went, and why its unserved users were not served.

    Get one from `Trace.explain`. Print it to read it as text, or use its tables. The cost is split
    by stream, and a *group* here is the users who decode one stream. In the paper's model, those
    are the groups of the plan. In any other plan, a group has the number of its stream, and a user
    may be in several.

    Streams that carry the same content from one AP share the charge for fetching it, and all
    streams of an AP share its circuit power. If the run had `trace.channels = false`, the power of
    a stream is NaN, and so is a cost that includes it.

    The `cause` for an unserved user is usually its outcome. For a user who was "not_planned", the
    slot is solved again for that user and those whom the plan served. The cause then says how all
    of them could have been served:

    - "policy": Within all limits, perhaps with one beam pointed at the user. This is also the
      cause if no station reaches the user, and the policy pointed no beam near it.
    - "local": As for "policy", but some nodes planned for themselves in this slot.
    - "margin": Without `control.margin_db`.
    - "report": With the nodes whose reports were not in time.
    - "backhaul", "power", "backhaul or power", "backhaul and power": Without the limits on
      backhaul, with 30 dB more power, with either, or only with both.
    - "cooperation": With all APs in sync. Like "backhaul" and "power", it is joined to those by
      "or" if either change is enough.
    - "interference": In none of these ways, although the user alone could be served.

    Attributes:
        heading: Text with the slot's totals, and with what was down or late in it.
        groups: A table with one row for each group: the `group`, its `content`, the list of its
            `users`, its `power_w` in W, its `backhaul_mbps` in Mbit/s, its `cost`, and the power
            `consumed_w` for it. Then come its stream's `band`, and `carries`, a dict with the rate
            of each content in it. `content` is -1 unless the stream carries exactly one.
        aps: A table with one row for each group and each AP of its cluster: the `group`, the `ap`
            and its `name`, the `source` of the content ("its cache", "the origin" or
            "a neighbour", joined by "and" if there are several contents), and `power_w`,
            `backhaul_mbps`, `cost` and `consumed_w`.
        unserved: A table with one row for each user who asked and was not served: the `user`, its
            `outcome`, the `cause`, and the cause in `words`.
        decodes: The slot's rows of `trace.table("decodes")`: one for each stream that a user was
            to decode, in its order.

    Example:
        The groups' costs add up to the cost of the slot.

        >>> import simstn
        >>> scenario = simstn.Scenario().updated({"time.slots": 2})
        >>> trace = simstn.run(scenario, delivery="zf", cache="lru")
        >>> total = trace.explain(1).groups["cost"].sum()
        >>> bool(abs(total - trace.slots()["cost"][1]) < 1e-6)
        True

        If no satellite is in view, nothing reaches user 11, who is far from the town.

        >>> no_satellite = scenario.updated({"constellation.min_elevation_deg": 90.0})
        >>> trace = simstn.run(no_satellite, delivery="zf", cache="lru")
        >>> trace.explain(1, user=11).unserved[["user", "cause"]]
           user         cause
        0    11  no_satellite
    """

    heading: str
    groups: pd.DataFrame
    aps: pd.DataFrame
    unserved: pd.DataFrame
    decodes: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    # The text of a plain slot speaks of groups, and leaves out the bands and the decoding.
    _is_plain: bool = field(default=True, kw_only=True)

    def __repr__(self) -> str:
        paragraphs = [self.heading]
        for group in self.groups.to_dict("records"):
            paragraphs.append(self._describe_group(group))
        if not self._is_plain and len(self.decodes):
            paragraphs.append("\n".join(describe_decoding(self.decodes)))
        for row in self.unserved.to_dict("records"):
            paragraphs.append(f"User {row['user']} is unserved ({row['outcome']}): {row['words']}.")
        if (self.unserved["outcome"] == "not_planned").sum() > 1:
            paragraphs.append(
                "Each is tried by itself, beside those planned for; they may not all fit at once."
            )
        return "\n\n".join(paragraphs)

    def _repr_html_(self) -> str:
        """Show the text in a notebook."""
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _describe_group(self, group: Mapping[Any, Any]) -> str:
        """Return a line for a row of `groups`, and an indented line for each AP of its cluster."""
        unserved = set(self.unserved["user"])
        users = ", ".join(
            f"{user} (unserved)" if user in unserved else str(user) for user in group["users"]
        )
        if self._is_plain:
            title = f"Group {group['group']}, content {group['content']}, users {users}"
        else:
            title = (
                f"Stream {group['group']} in band {group['band']}, with "
                f"{describe_contents(group['carries'])}, users {users or 'none'}"
            )
        lines = [f"{title}: {_describe_totals(group)}"]
        cluster = self.aps[self.aps["group"] == group["group"]]
        for ap in cluster.to_dict("records"):
            lines.append(f"  {ap['name']}, from {ap['source']}: {_describe_totals(ap)}")
        return "\n".join(lines)


def explain(trace: TraceFile, slot: int, user: int | None) -> Explanation:
    """Explain a slot whose number has been checked, for one user or, with None, for all."""
    reader = StreamReader(trace, weights=True)
    row, on_air = reader.one_slot(slot, ["outcome", "node_state", *_TOTALS])
    is_plain = bool(on_air.is_plain[0])

    decodes = decode_table(on_air).drop(columns="slot")
    streams = on_air.part_stream if is_plain else on_air.streams["number"]  # No unused groups.
    unserved_users = np.flatnonzero(~np.isin(row["outcome"], [Outcome.IDLE, Outcome.SERVED]))
    if user is not None:
        _check_user(user, user_count=len(row["outcome"]))
        decodes = decodes[decodes["user"] == user].reset_index(drop=True)
        streams = streams[np.isin(streams, decodes["stream"])]
        unserved_users = unserved_users[unserved_users == user]

    aps = _ap_table(trace, on_air, streams)
    return Explanation(
        heading=_heading(trace, slot, row, user),
        groups=_group_table(on_air, streams, aps),
        aps=aps,
        unserved=_unserved_table(trace, slot, row, unserved_users.tolist()),
        decodes=decodes,
        _is_plain=is_plain,
    )


def _check_user(user: int, user_count: int) -> None:
    if not isinstance(user, int | np.integer) or not 0 <= user < user_count:
        raise InputError(f"There is no user {user!r}; they run from 0 to {user_count - 1}.")


def _heading(trace: TraceFile, slot: int, row: Row, user: int | None) -> str:
    """Give the slot's totals, and say what disrupted it."""
    outcome = row["outcome"]
    served_count = (outcome == Outcome.SERVED).sum()
    asked_count = (outcome != Outcome.IDLE).sum()
    heading = f"Slot {slot}: {served_count} of {asked_count} served; {_describe_totals(row)}."

    control = describe_control(trace, slot)
    if control:
        heading += f" {control}"

    # An unserved user has a paragraph of its own instead.
    if user is not None and outcome[user] == Outcome.IDLE:
        heading += f" User {user} asked for nothing."
    if user is not None and outcome[user] == Outcome.SERVED:
        heading += f" User {user} was served."

    disruptions = describe_disruptions(trace, slot, row["node_state"])
    if len(disruptions) > _MAX_DISRUPTIONS_LISTED:
        disruptions = [*disruptions[:_MAX_DISRUPTIONS_LISTED], "and more"]
    if disruptions:
        heading += f"\nIn this slot, {'; '.join(disruptions)}."

    if "beamformer" not in row:
        heading += " With trace.channels = false, each group's power is unknown."
    return heading


def _ap_table(trace: TraceFile, on_air: OnAir, streams: Ints) -> pd.DataFrame:
    """Return the table `Explanation.aps` for some streams."""
    splitter = CostSplitter(trace)
    costs = splitter.split(on_air)
    index, ap = np.nonzero(on_air.streams["sent"][streams])
    stream = streams[index]
    node = trace.read("network/ap_node")[ap]
    sources = [_describe_sources(on_air, *pair) for pair in zip(stream, node, strict=True)]
    return pd.DataFrame(
        {
            "group": stream,
            "ap": ap,
            "name": [splitter.ap_name(number) for number in ap.tolist()],
            "source": np.array(sources, dtype=str),
            "power_w": costs.power_w[stream, ap],
            "backhaul_mbps": costs.origin_mbps[stream, ap] + costs.peer_mbps[stream, ap],
            "cost": costs.cost[stream, ap],
            "consumed_w": costs.consumed_w[stream, ap],
        }
    )


def _describe_sources(on_air: OnAir, stream: int, node: int) -> str:
    """Say from where a node had the contents of a stream."""
    of_stream = on_air.part_stream == stream
    cached = on_air.parts["cached"][of_stream, node]
    from_peer = on_air.parts["from_peer"][of_stream, node]
    used = {"its cache": cached, "a neighbour": from_peer, "the origin": ~cached & ~from_peer}
    return " and ".join(source for source, parts in used.items() if parts.any()) or "nowhere"


def _group_table(on_air: OnAir, streams: Ints, aps: pd.DataFrame) -> pd.DataFrame:
    """Return the table `Explanation.groups`, by adding up each stream's rows of `aps`."""
    # With `min_count`, an unknown power stays NaN. A stream that no AP sent gets zeros.
    sums = aps.groupby("group")[_TOTALS].sum(min_count=1)
    table = sums.reindex(pd.Index(streams, name="group"), fill_value=0.0).reset_index()
    carries = [on_air.carries(stream) for stream in streams]
    contents = [next(iter(parts)) if len(parts) == 1 else -1 for parts in carries]
    members = [on_air.decodes["user"][on_air.step_stream == stream].tolist() for stream in streams]
    table.insert(1, "content", np.array(contents, dtype=np.int64))
    table.insert(2, "users", pd.Series(members, dtype=object))
    table["band"] = on_air.streams["band"][streams]
    table["carries"] = pd.Series(carries, dtype=object)
    return table


def _unserved_table(trace: TraceFile, slot: int, row: Row, users: list[int]) -> pd.DataFrame:
    """Return the table `Explanation.unserved` for some unserved users."""
    outcomes = {user: Outcome(row["outcome"][user]) for user in users}
    finder = None
    if Outcome.NOT_PLANNED in outcomes.values() and "slots/channel" in trace:
        finder = ObstacleFinder(trace, slot)

    lines = []
    for user, outcome in outcomes.items():
        if outcome == Outcome.NOT_PLANNED and finder is not None:
            obstacle = finder.obstacle(user)
        else:
            obstacle = _recorded_obstacle(trace, slot, outcome)
        lines.append((user, outcome.name.lower(), obstacle.cause, obstacle.words))
    return pd.DataFrame(lines, columns=["user", "outcome", "cause", "words"])


def _recorded_obstacle(trace: TraceFile, slot: int, outcome: Outcome) -> Obstacle:
    """Say what the trace itself tells about an outcome, without solving anything."""
    # Release 0.2.0 could record a silent node as `low_sinr`. With exact channel estimates, a silent
    # node is the only possible cause of that outcome, unless nodes plan for themselves.
    scenario = trace.scenario
    has_one_exact_plan = scenario.radio.is_exact() and not scenario.control.has_local()
    is_mislabelled = outcome == Outcome.LOW_SINR and has_one_exact_plan
    if outcome == Outcome.LATE or is_mislabelled:
        silent = " and ".join(silent_nodes(trace, slot)) or "a node"
        words = (
            f"a plan or stream did not reach {silent} in time, or the node was down. A stream that "
            "loses an AP is weaker for its own users, and interferes more with the others"
        )
        return Obstacle("late", words)

    name = outcome.name.lower()
    if outcome == Outcome.LOW_SINR and scenario.radio.is_exact():
        return Obstacle(name, "nodes that followed other plans interfered with its stream")
    if outcome == Outcome.NOT_REPORTED and trace.attributes["delivery"] != "none":
        return Obstacle(name, missing_controller(trace, slot) or REASONS[name])
    if outcome == Outcome.NOT_PLANNED:
        return Obstacle(name, f"{REASONS[name]}. Run with trace.channels = true to learn why")
    return Obstacle(name, REASONS[name])


def _describe_totals(row: Mapping[Any, Any]) -> str:
    """Put the `_TOTALS` of a slot, a stream or an AP into words, with "?" for one that is NaN."""
    text = {name: "?" if np.isnan(row[name]) else f"{row[name]:.4g}" for name in _TOTALS}
    power = f"{text['power_w']} W"
    if text["consumed_w"] != text["power_w"]:
        power += f" ({text['consumed_w']} W consumed)"
    return f"{power} and {text['backhaul_mbps']} Mbit/s, a cost of {text['cost']}"
