"""Warn when the reports, plans or streams of a node keep arriving too late for their slots.

`simstn.scenario.advice` warns before the run if no route could be quick enough. Other delays show
only during the run, such as those of a long route or a full queue. The backhaul therefore has each
packet checked here as it arrives.
"""

import math
import warnings

from simstn.actors.packets import NodePlan, Packet, Report, Stream
from simstn.actors.timeline import Timeline
from simstn.scenario.advice import timeline_warning
from simstn.scenario.scenario import Scenario
from simstn.support.errors import SimstnWarning
from simstn.world import names

# One or two late slots in a row can be bad luck.
_LATE_SLOTS_TO_WARN = 3
# The warning rounds its delay up to 1/20 s, so that the runs of a study mostly give the same text.
_ROUNDING_STEPS_PER_S = 20


class LatenessWarning:
    """Warns at most once in a run, and never if the scenario was warned of before the run."""

    def __init__(self, timeline: Timeline, scenario: Scenario) -> None:
        self._timeline = timeline
        self._may_warn = timeline_warning(scenario) is None
        self._lacks_direct_links = scenario.control.location != names.ORIGIN and (
            scenario.backhaul.peer_price is None or not scenario.backhaul.control_relay
        )
        # For each node and kind of packet, the slots that were late since the last packet in time.
        self._late_slots: dict[tuple[str, str], set[int]] = {}

    def check_arrival(self, packet: Packet) -> None:
        """Take note of a packet that arrives now, and warn if such packets keep being late."""
        if not self._may_warn:
            return
        timeline = self._timeline
        if isinstance(packet, Report):
            due_s = timeline.deadline_s(packet.slot)
        elif isinstance(packet, NodePlan | Stream):
            due_s = timeline.transmit_s(packet.slot)
        else:
            return

        key = (packet.node, packet.kind)
        if timeline.env.now <= due_s:
            self._late_slots.pop(key, None)
            return
        late_slots = self._late_slots.setdefault(key, set())
        late_slots.add(packet.slot)
        if len(late_slots) >= min(_LATE_SLOTS_TO_WARN, timeline.time.slots):
            self._may_warn = False
            warnings.warn(self._describe(packet), SimstnWarning, stacklevel=2)

    def _describe(self, packet: Packet) -> str:
        """Return the text of the warning, for a late packet that arrives now."""
        timeline = self._timeline
        if isinstance(packet, Report):
            limit = f"time.report_deadline_s = {timeline.time.report_deadline_s:g}"
            advice = (
                "Raise it, and set time.transmit_delay_s to four times the new deadline. If the "
                "route is short, the reports are large: raise backhaul.control_mbps instead."
            )
        else:
            limit = f"time.transmit_delay_s = {timeline.time.transmit_delay_s:g}"
            advice = (
                "Raise it: it must allow for time.report_deadline_s, control.planning_s and three "
                "crossings of the route."
            )
        if self._lacks_direct_links and not isinstance(packet, Stream):
            advice += (
                " Without backhaul.control_relay and backhaul.peer_price, the route to a "
                "controller on a node may lead through the origin."
            )
        node = names.tier_in_words(names.tier_of(packet.node))
        taken_s = timeline.env.now - timeline.start_s(packet.slot)
        rounded_s = math.ceil(_ROUNDING_STEPS_PER_S * taken_s) / _ROUNDING_STEPS_PER_S
        return (
            f"The {packet.kind}s of a {node} keep arriving after {limit}, "
            f"up to {rounded_s:g} s into their slot. {advice}"
        )
