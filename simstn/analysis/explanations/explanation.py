"""`Explanation`: where one slot's cost went, and why its unserved users were not served.

`Trace.explain` calls `explain`, which builds the heading and the three tables. The costs come from
`breakdown.py`. The causes come from `obstacles.py` for a user whom the plan left out, and from
`disruptions.py` for a user whom the plan would have served.
"""

import html
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstn.analysis.explanations.breakdown import CostSplitter
from simstn.analysis.explanations.disruptions import describe_disruptions, silent_nodes
from simstn.analysis.explanations.obstacles import Obstacle, ObstacleFinder
from simstn.support.arrays import Ints
from simstn.support.errors import InputError
from simstn.trace.reader import Row, TraceFile, read_slot
from simstn.trace.schema import REASONS, Outcome

# The quantities that are given for the slot, for each group and for each AP of a group.
_TOTALS = ["power_w", "backhaul_mbps", "cost", "consumed_w"]
_MAX_DISRUPTIONS_LISTED = 12  # to keep the heading readable


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Where one slot's cost went, and why its unserved users were not served.

    Get one from `Trace.explain`. Print it to read it as text, or use its tables. Groups that get
    the same content from one AP share the charge for fetching it, and all groups of an AP share its
    circuit power. If the run had `trace.channels = false`, the power of a group is NaN, and so is a
    cost that includes it.

    The `cause` for an unserved user is usually its outcome. For a user who was "not_planned", the
    slot is solved again for that user and those whom the plan served. The cause then says how all
    of them could have been served:

    - "policy": Within all limits, perhaps with one beam pointed at the user. This is also the
      cause if no station reaches the user, and the policy pointed no beam near it.
    - "margin": Without `control.margin_db`.
    - "report": With the nodes whose reports were not in time.
    - "backhaul", "power", "backhaul or power", "backhaul and power": Without the limits on
      backhaul, with 30 dB more power, with either, or only with both.
    - "interference": In none of these ways, although the user alone could be served.

    Attributes:
        heading: Text with the slot's totals, and with what was down or late in it.
        groups: A table with one row for each group: the `group`, its `content`, the list of its
            `users`, its `power_w` in W, its `backhaul_mbps` in Mbit/s, its `cost`, and the power
            `consumed_w` for it.
        aps: A table with one row for each group and each AP of its cluster: the `group`, the `ap`
            and its `name`, the `source` of the content ("its cache", "the origin" or
            "a neighbour"), and `power_w`, `backhaul_mbps`, `cost` and `consumed_w`.
        unserved: A table with one row for each user who asked and was not served: the `user`, its
            `outcome`, the `cause`, and the cause in `words`.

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

    def __repr__(self) -> str:
        paragraphs = [self.heading]
        for group in self.groups.to_dict("records"):
            paragraphs.append(self._describe_group(group))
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
        title = f"Group {group['group']}, content {group['content']}, users {users}"
        lines = [f"{title}: {_describe_totals(group)}"]
        cluster = self.aps[self.aps["group"] == group["group"]]
        for ap in cluster.to_dict("records"):
            lines.append(f"  {ap['name']}, from {ap['source']}: {_describe_totals(ap)}")
        return "\n".join(lines)


def explain(trace: TraceFile, slot: int, user: int | None) -> Explanation:
    """Explain a slot whose number has been checked, for one user or, with None, for all."""
    splitter = CostSplitter(trace)
    columns = [*splitter.columns, "user_group", "outcome", "node_state", *_TOTALS]
    row = read_slot(trace, slot, columns)

    groups = np.flatnonzero(row["group_content"] >= 0)
    unserved_users = np.flatnonzero(~np.isin(row["outcome"], [Outcome.IDLE, Outcome.SERVED]))
    if user is not None:
        _check_user(user, user_count=len(row["outcome"]))
        groups = groups[groups == row["user_group"][user]]
        unserved_users = unserved_users[unserved_users == user]

    aps = _ap_table(splitter, row, groups)
    return Explanation(
        heading=_heading(trace, slot, row, user),
        groups=_group_table(row, groups, aps),
        aps=aps,
        unserved=_unserved_table(trace, slot, row, unserved_users.tolist()),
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


def _ap_table(splitter: CostSplitter, row: Row, groups: Ints) -> pd.DataFrame:
    """Return the table `Explanation.aps` for some groups."""
    parts = splitter.split(row)
    index, ap = np.nonzero(row["group_sent"][groups])
    group = groups[index]
    origin_mbps = parts.origin_mbps[group, ap]
    peer_mbps = parts.peer_mbps[group, ap]
    source = np.select(
        [origin_mbps > 0, peer_mbps > 0], ["the origin", "a neighbour"], default="its cache"
    )
    return pd.DataFrame(
        {
            "group": group,
            "ap": ap,
            "name": [splitter.ap_name(number) for number in ap.tolist()],
            "source": source,
            "power_w": parts.power_w[group, ap],
            "backhaul_mbps": origin_mbps + peer_mbps,
            "cost": parts.cost[group, ap],
            "consumed_w": parts.consumed_w[group, ap],
        }
    )


def _group_table(row: Row, groups: Ints, aps: pd.DataFrame) -> pd.DataFrame:
    """Return the table `Explanation.groups`, by adding up each group's rows of `aps`."""
    # With `min_count`, an unknown power stays NaN. A group to which no AP sent gets zeros.
    sums = aps.groupby("group")[_TOTALS].sum(min_count=1)
    table = sums.reindex(pd.Index(groups, name="group"), fill_value=0.0).reset_index()
    members = [np.flatnonzero(row["user_group"] == group).tolist() for group in groups]
    table.insert(1, "content", row["group_content"][groups])
    table.insert(2, "users", pd.Series(members, dtype=object))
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
    # node is the only possible cause of that outcome.
    is_mislabelled = outcome == Outcome.LOW_SINR and trace.scenario.radio.is_exact()
    if outcome == Outcome.LATE or is_mislabelled:
        silent = " and ".join(silent_nodes(trace, slot)) or "a node"
        words = (
            f"a plan or stream did not reach {silent} in time, or the node was down. A stream that "
            "loses an AP is weaker for its own users, and interferes more with the others"
        )
        return Obstacle("late", words)

    name = outcome.name.lower()
    if outcome == Outcome.NOT_PLANNED:
        return Obstacle(name, f"{REASONS[name]}. Run with trace.channels = true to learn why")
    return Obstacle(name, REASONS[name])


def _describe_totals(row: Mapping[Any, Any]) -> str:
    """Put the `_TOTALS` of a slot, a group or an AP into words, with "?" for one that is NaN."""
    text = {name: "?" if np.isnan(row[name]) else f"{row[name]:.4g}" for name in _TOTALS}
    power = f"{text['power_w']} W"
    if text["consumed_w"] != text["power_w"]:
        power += f" ({text['consumed_w']} W consumed)"
    return f"{power} and {text['backhaul_mbps']} Mbit/s, a cost of {text['cost']}"
