"""The audit's law of the channels: the same seed must give the same channels again.

The simulator's own channel model draws each slot again, and the result is compared with the stored
channel. The same draw shows whether the reason recorded for each unserved user is true, because
most of those reasons are statements about the channels.
"""

import warnings
from collections.abc import Iterator

import numpy as np

from simstn.analysis.audit.audited_run import AuditedRun
from simstn.analysis.audit.places import RebuiltPlaces, StoredMotion
from simstn.plugins.loader import load
from simstn.scenario.kinds import kind_named
from simstn.scenario.scenario import Scenario
from simstn.scenario.tiers import SATELLITE_TIER, tiers_of
from simstn.support.arrays import Bools, Complexes
from simstn.support.errors import PolicyError
from simstn.trace import schema
from simstn.trace.reader import Row
from simstn.trace.schema import Outcome
from simstn.world.radio.model import ChannelDraw, ChannelModel, radio_kinds
from simstn.world.radio.reach import reach_of
from simstn.world.radio.stations import channel_kind_of
from simstn.world.spectrum import radio_of_tier

# A stored channel may differ from the one drawn again by this fraction of its largest amplitude.
# Positions differ by rounding between machines, and the phase error that follows grows with the
# frequency. So the same fraction is allowed again for each GHz of the carrier.
_CHANNEL_TOLERANCE = 1e-6
# Nodes whose mean gains differ by less than this fraction tie as the one that a user hears best.
_GAIN_TOLERANCE = 1e-6


def channels_and_reasons_follow_from_the_seed(run: AuditedRun) -> Iterator[str]:
    """Draw each slot's channels again, and check the reasons for leaving users unserved."""
    channels = _RedrawnChannels(run)
    reasons = _ReasonChecker(run)
    for slot, row in run.slot_rows():
        try:
            with warnings.catch_warnings(action="ignore"):
                draw = channels.draw(slot, row)
                expected = draw.true.at(row["beam_center_deg"])
        except PolicyError:  # A channel model gave numbers that cannot be used.
            yield f"slot {slot}: the positions give no channel"
            continue
        if "channel" in row and not channels.agree(row["channel"], expected, draw):
            yield f"slot {slot}: channel does not follow from the seed and beam_center_deg"

        anyone_unserved = (row["outcome"] > Outcome.SERVED).any()
        if not anyone_unserved:
            continue
        if run.release == "0.1.0":  # That release judged reach with the beams where they pointed.
            run.unchecked.add("why users were unserved, in a trace of 0.1.0")
        elif not channels.known_antennas.all():
            run.unchecked.add("why users were unserved, as that rests on the channels")
        else:
            yield from reasons.check(slot, row, draw)


class _RedrawnChannels:
    """The run's channel model, built again as far as that is possible.

    An audit never runs a user's plug-in, and an input file may be gone. The paper's model then
    takes the place of that part, and the antennas that depend on it are not compared.

    Attributes:
        known_antennas: (antennas,) whether each antenna's channel is drawn as it was in the run.
    """

    def __init__(self, run: AuditedRun) -> None:
        self._places = RebuiltPlaces(run)

        unknown_kinds = _unknown_radio_kinds(run)
        scenario = _with_default_models(run.scenario, unknown_kinds)
        plug_ins = load(scenario, radio_kinds(scenario))
        self._model = ChannelModel(scenario, plug_ins, self._places.users, self._places.tiers)

        antenna_node = run.network["ap_node"][run.network["antenna_ap"]]
        antenna_tier = np.array(run.rebuilt_network.node_tier)[antenna_node]
        on_satellite = antenna_tier == SATELLITE_TIER
        unknown_tiers = _unknown_tiers(run, unknown_kinds, self._places)
        self.known_antennas: Bools = ~np.isin(antenna_tier, list(unknown_tiers))

        satellite_radio = radio_of_tier(run.scenario, SATELLITE_TIER)
        carrier_ghz = np.where(
            on_satellite, satellite_radio.carrier_ghz, run.scenario.radio.carrier_ghz
        )
        self._tolerance = _CHANNEL_TOLERANCE * (1 + carrier_ghz)  # (antennas,)

        # Release 0.2.0 gave `uma` and `rma` without fading an amplitude only, and no phase.
        fading = run.scenario.radio.terrestrial_channel_options.get("fading", True)
        stations_lack_phase = run.release == "0.2.0" and not fading
        self._lacks_phase = ~on_satellite & stations_lack_phase

    def draw(self, slot: int, row: Row) -> ChannelDraw:
        """Draw a slot's channels. Call it for each slot in turn, as the run did."""
        self._places.follow(row)
        satellite_count = len(row["satellite_id"])
        working = schema.working(row["node_state"])[:satellite_count]
        return self._model.draw(slot, row["satellite_ecef_m"], row["satellite_id"], working)

    def agree(self, stored: Complexes, expected: Complexes, draw: ChannelDraw) -> bool:
        """Say whether two channels, (users, antennas), are the same on the known antennas."""
        error = abs(stored - np.where(self._lacks_phase, abs(expected), expected))
        allowed = self._tolerance * abs(draw.true.at_best())
        return bool((error <= allowed)[:, self.known_antennas].all())


def _unknown_radio_kinds(run: AuditedRun) -> set[str]:
    """Return the kinds of radio plug-in that cannot be run again, and note them as unchecked."""
    used_kinds = [kind for kind in radio_kinds(run.scenario) if run.trace.attributes.get(kind)]
    unknown = {kind for kind in used_kinds if not run.can_run_again(kind)}
    if not run.files_are_unchanged("the terrestrial channels", ["radio.terrestrial_file"]):
        unknown.add("terrestrial_channel")
    return unknown


def _unknown_tiers(run: AuditedRun, unknown_kinds: set[str], places: RebuiltPlaces) -> set[str]:
    """Return the tiers, that of the satellites among them, whose channels cannot be drawn again."""
    tiers = tiers_of(run.scenario)
    unknown = {tier.name for tier in tiers if channel_kind_of(tier) in unknown_kinds}
    if unknown_kinds & {"satellite_channel", "antenna"}:
        unknown.add(SATELLITE_TIER)
    if not run.scenario.radio.ageing:
        return unknown

    # With ageing, a channel also depends on the motion within a slot, which is not stored.
    on_unknown_paths = {
        name for name, stations in places.tiers.items() if isinstance(stations, StoredMotion)
    }
    if isinstance(places.users, StoredMotion):
        on_unknown_paths = {SATELLITE_TIER, *places.tiers}
    if on_unknown_paths:
        run.unchecked.add("the channels of links that age along unknown paths")
    return unknown | on_unknown_paths


def _with_default_models(scenario: Scenario, kinds: set[str]) -> Scenario:
    """Return the scenario with some kinds of radio plug-in set back to the paper's."""
    changes: dict[str, str | None] = {}
    for kind in map(kind_named, kinds):
        changes[kind.key] = "paper"
        changes[kind.options_key] = None
    if "terrestrial_channel" in kinds:
        changes["radio.terrestrial_file"] = None
    return scenario.updated(changes)


class _ReasonChecker:
    """Checks the outcomes of unserved users. Each outcome states a fact, which must be true."""

    def __init__(self, run: AuditedRun) -> None:
        self._run = run
        self._network = run.rebuilt_network
        messages = run.messages[run.messages["node_number"] >= 0]

        # A node that plans for itself knows its own report.
        reports = messages[messages["kind"].isin(["report", "local_plan"]) & messages["in_time"]]
        node_count = len(run.network["node_power_w"])
        self._node_reported = np.zeros((len(run.trace), node_count), dtype=bool)
        self._node_reported[reports["slot"], reports["node_number"]] = True

        needed_to_transmit = messages["kind"].isin(["plan", "stream_request", "stream"])
        late = messages[needed_to_transmit & ~messages["in_time"]]
        self._slots_with_late_messages = set(late["slot"])
        self._slots_with_local_plans = set(messages.loc[messages["kind"] == "local_plan", "slot"])

    def check(self, slot: int, row: Row, draw: ChannelDraw) -> Iterator[str]:
        """Yield a sentence for each unserved user of a slot whose outcome cannot be true."""
        possible = self._possible_reasons(slot, row, draw)
        for user in np.flatnonzero((row["request"] >= 0) & ~row["served"]):
            reason = row["outcome"][user]
            if reason not in possible or not possible[reason][user]:
                yield f"slot {slot}: outcome[{user}] is not the reason why the user was unserved"

    def _possible_reasons(self, slot: int, row: Row, draw: ChannelDraw) -> dict[Outcome, Bools]:
        """Return, for each reason, (users,) whether it could be true of each user."""
        run = self._run
        working = schema.working(row["node_state"])
        reach = reach_of(self._network, draw.true, working, row["request"])

        # A request is reported by the working node that its user hears best. If nodes tie, it may
        # have been any of them, so both of the results below can be true.
        gain = np.where(working, draw.mean_gain, -1)  # (users, nodes)
        best_gain = gain.max(axis=1, keepdims=True)
        is_best_node = gain >= best_gain - _GAIN_TOLERANCE * abs(best_gain)
        node_reported = self._node_reported[slot]
        reported = (is_best_node & node_reported).any(axis=1) & ~reach.lacks_satellite
        unreported = (is_best_node & ~node_reported).any(axis=1) & ~reach.lacks_satellite
        if run.scenario.faults.possible() and run.scenario.control.location != "origin":
            unreported |= reported  # The host may have failed after the report had reached it.
        could_be_planned = reported & ~reach.out_of_reach

        has_local_plans = slot in self._slots_with_local_plans
        node_may_be_silent = (
            slot in self._slots_with_late_messages
            or has_local_plans  # A node may have ignored the central plan.
            or not run.trace.complete  # The late message may not have been recorded.
            or run.scenario.faults.possible()
        )
        # Release 0.2.0 could also record a silent node as `low_sinr`.
        sinr_may_be_low = (
            not run.scenario.radio.is_exact()
            or has_local_plans
            or (node_may_be_silent and run.release == "0.2.0")
        )
        if node_may_be_silent or sinr_may_be_low:
            run.unchecked.add(
                "which of not_planned, late and low_sinr holds, as plans are not stored"
            )
        return {
            Outcome.NO_SATELLITE: reach.lacks_satellite,
            Outcome.NOT_REPORTED: unreported,
            Outcome.OUT_OF_REACH: reported & reach.out_of_reach,
            Outcome.NOT_PLANNED: could_be_planned,
            Outcome.LATE: could_be_planned & node_may_be_silent,
            Outcome.LOW_SINR: could_be_planned & sinr_may_be_low,
        }
