"""Build all the parts of the world that a scenario describes.

`build_world` is called once at the start of a run, and is the only step that reads the scenario's
orbit, site and log files. The actors and the header of the trace are given the `World` that it
returns.
"""

import inspect
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from simstn.files import read_orbits
from simstn.files.orbits.screening import LOW_ORBIT_KM
from simstn.plugins.loader import LoadedPlugIn, load
from simstn.scenario.advice import scenario_warnings
from simstn.scenario.consistency import check_size
from simstn.scenario.kinds import kinds_of
from simstn.scenario.scenario import Scenario
from simstn.scenario.tiers import tiers_of
from simstn.support.errors import SimstnWarning
from simstn.world import names
from simstn.world.demand.arrivals import Arrivals, Demand, build_demand
from simstn.world.demand.plug_in import arrivals_from
from simstn.world.demand.regions import Regions
from simstn.world.demand.replayed import LogId
from simstn.world.faults import Faults
from simstn.world.geometry import EQUATORIAL_RADIUS_M, length
from simstn.world.layout import Layout, build_layout
from simstn.world.network import Network
from simstn.world.radio.model import ChannelModel, radio_kinds
from simstn.world.randomness import random_stream
from simstn.world.sky.orbits import WALKER_START, Constellation, walker

# The satellites of an orbit file are tested for decay over the length of the run. These two bound
# the work: the test covers at most about a century, in steps of at least an hour.
_MAX_DECAY_TEST_SPAN_S = 3.2e9
_MIN_DECAY_TEST_STEP_S = 3600.0

# The default of backhaul.control_mbps is the rate that sends the largest control message in this
# time, or the minimum if that is more.
_CONTROL_MESSAGE_S = 0.01
_MIN_CONTROL_MBPS = 2
_BYTES_PER_NUMBER = 8  # for a complex number or a request in a control message
_MBIT_PER_BYTE = 8e-6

# The fraction by which an antenna's half-power angle may differ from the scenario's.
_HALF_ANGLE_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class World:
    """The parts of one run.

    A world serves for one run only, because `channel_model`, `demand` and `faults` move on as they
    are used.

    Attributes:
        scenario: the scenario, with the defaults filled in that depend on files or on other keys.
        notes: sentences for the user, such as how much of each file is used.
        layout: where the users, stations and gateways are.
        network: the antennas, APs and nodes, with their limits.
        constellation: all satellites and their orbits.
        channel_model: the model that draws each slot's channels.
        regions: the region that each user is in.
        demand: the new requests of each slot in turn.
        log_ids: the numbers that the users and items of a request log have in this run.
        faults: the outages of nodes and links.
        fetch_order: for each content, its position in the order in which caches fetch contents.
    """

    scenario: Scenario
    notes: list[str]
    layout: Layout
    network: Network
    constellation: Constellation
    channel_model: ChannelModel
    regions: Regions
    demand: Iterator[Arrivals]
    log_ids: list[LogId]
    faults: Faults
    fetch_order: list[int]


def build_world(scenario: Scenario, plug_ins: Mapping[str, LoadedPlugIn] | None = None) -> World:
    """Build the world of one run, and warn of settings that look unintended.

    Args:
        scenario: what to build.
        plug_ins: the loaded plug-ins by kind, of which those of the radio, of mobility and of
            demand are used. By default, those that the scenario names are loaded.
    """
    plug_ins = plug_ins or load(scenario, _world_kinds(scenario))
    notes: list[str] = []
    layout = build_layout(scenario, plug_ins, notes)
    constellation = build_constellation(scenario, notes)
    scenario = _with_defaults_filled_in(scenario, layout, constellation)
    for message in scenario_warnings(scenario):
        warnings.warn(message, SimstnWarning, stacklevel=2)
    _note_settings_without_effect(scenario, plug_ins, notes)
    _warn_if_speed_is_ignored(scenario, plug_ins.get("mobility"))

    network = Network.of(scenario, plug_ins.get("link"))
    channel_model = ChannelModel(scenario, plug_ins, layout.users, layout.tiers)
    _warn_if_half_angle_is_ignored(scenario, channel_model.beam_layout.pattern.half_power_deg)
    regions = Regions(scenario, layout)
    if "arrivals" in plug_ins:
        demand = Demand(arrivals_from(plug_ins["arrivals"], scenario, layout.users), log_ids=[])
    else:
        slot_s = scenario.time.slot_s
        demand = build_demand(
            scenario, len(layout.users), lambda slot: regions.at(slot * slot_s), notes
        )
    return World(
        scenario=scenario,
        notes=notes,
        layout=layout,
        network=network,
        constellation=constellation,
        channel_model=channel_model,
        regions=regions,
        demand=demand.arrivals,
        log_ids=demand.log_ids,
        faults=Faults(scenario, _element_names(scenario, network, layout, constellation)),
        fetch_order=network.library.fill_order(random_stream(scenario.seed, "fills")),
    )


def _world_kinds(scenario: Scenario) -> list[str]:
    """Return the kinds of plug-in that are parts of the world, and not policies."""
    mobility = [kind.name for kind in kinds_of(scenario).values() if kind.group == "mobility"]
    return [*radio_kinds(scenario), *mobility, "arrivals", "link"]


def build_constellation(scenario: Scenario, notes: list[str]) -> Constellation:
    """Return the satellites of the orbit file or of the Walker shell.

    All seeds have the same orbits. Only the moment that counts as time 0 depends on the seed, and
    only if `time.start_spread_s` is set.
    """
    delay = _start_delay(scenario)
    if scenario.constellation.file is not None:
        return _constellation_from_file(scenario, Path(scenario.constellation.file), delay, notes)
    epoch = scenario.time.start or WALKER_START
    return replace(walker(scenario.constellation, epoch), start=epoch + delay)


def _start_delay(scenario: Scenario) -> timedelta:
    """Return how long after `time.start` the run of this seed begins."""
    share = random_stream(scenario.seed, "start").random()
    return timedelta(seconds=share * scenario.time.start_spread_s)


def _constellation_from_file(
    scenario: Scenario, path: Path, delay: timedelta, notes: list[str]
) -> Constellation:
    """Read an orbit file, and add to `notes` which of its satellites are used."""
    settings = scenario.constellation
    time = scenario.time
    orbits = read_orbits(
        path,
        start=time.start,
        delay=delay,
        include=settings.include,
        exclude=settings.exclude,
        max_altitude_km=settings.max_altitude_km,
        span_s=min((time.slots - 1) * time.slot_s, _MAX_DECAY_TEST_SPAN_S),
        step_s=max(time.slot_s, _MIN_DECAY_TEST_STEP_S),
    )
    constellation = Constellation(orbits.satrecs, orbits.ids, orbits.start, orbits.lost_s)

    heights_km = (length(constellation.positions_m(0)) - EQUATORIAL_RADIUS_M) / 1000
    start_keys = "time.start and time.start_spread_s" if delay else "time.start"
    note = (
        f"constellation.file: using {len(orbits.ids):,} of its satellites, at heights of "
        f"{np.nanmin(heights_km):,.0f} to {np.nanmax(heights_km):,.0f} km, "
        f"from {orbits.start:%Y-%m-%dT%H:%M:%SZ} ({start_keys})."
    )
    if orbits.too_high_count:
        max_altitude_km = settings.max_altitude_km or LOW_ORBIT_KM
        note += (
            f" {orbits.too_high_count:,} rise above {max_altitude_km:,g} km, "
            "and are left out (constellation.max_altitude_km)."
        )
    notes.append(note)
    return constellation


def _with_defaults_filled_in(
    scenario: Scenario, layout: Layout, constellation: Constellation
) -> Scenario:
    """Return the scenario with the values that this run really uses, for the trace to record."""
    changes = {
        # The seed's delay is taken off, because a run of the result will add it again.
        "time.start": constellation.start - _start_delay(scenario),
        "time.warmup_slots": scenario.time.warmup(),
        **layout.filled_in,
    }
    if scenario.backhaul.control_mbps is None:
        changes["backhaul.control_mbps"] = _default_control_mbps(scenario, layout)
    scenario = scenario.updated(changes)
    check_size(scenario, len(layout.users))  # Only now are the sizes of all files known.
    return scenario


def _default_control_mbps(scenario: Scenario, layout: Layout) -> float:
    """Return a rate at which a report, a multicast plan or a placement takes about 10 ms or less.

    The sizes are estimates of those in `actors.messages`.
    """
    satellite = scenario.satellite
    content_count = scenario.content.count()
    user_count = len(layout.users)
    feeds_per_satellite = satellite.beams * satellite.feeds

    # A report holds each user's channel coefficients and its request.
    coefficients = 1
    for tier in tiers_of(scenario):
        antennas = layout.filled_in.get(f"{tier.section}.antennas", tier.settings.antennas)
        coefficients = int(np.max(antennas, initial=coefficients))
    reports_each_feed = (
        satellite.feed_spacing_wavelengths > 0 and scenario.radio.estimate_error_db is not None
    )
    if reports_each_feed:
        coefficients = max(coefficients, feeds_per_satellite)
    report_bytes = _BYTES_PER_NUMBER * user_count * (coefficients + 1)

    # A satellite's plan holds one weight for each group and feed.
    max_group_count = min(user_count, content_count)
    plan_bytes = _BYTES_PER_NUMBER * max_group_count * feeds_per_satellite

    bitmap_bytes = content_count / 8  # A set of contents takes at most one bit for each.
    message_mbit = (max(report_bytes, plan_bytes) + bitmap_bytes) * _MBIT_PER_BYTE
    return float(max(_MIN_CONTROL_MBPS, math.ceil(message_mbit / _CONTROL_MESSAGE_S)))


def _note_settings_without_effect(
    scenario: Scenario, plug_ins: Mapping[str, LoadedPlugIn], notes: list[str]
) -> None:
    """Add a note on outages, eviction rules and a popularity that may never come into play."""
    time = scenario.time
    end_s = time.slots * time.slot_s + time.transmit_delay_s
    too_late = [outage for outage in scenario.faults.outages if outage.start_s >= end_s]
    if too_late:
        notes.append(
            f"faults.outages: {len(too_late)} of them would start after the run has ended."
        )
    has_eviction = scenario.satellite.eviction or any(
        tier.settings.eviction for tier in tiers_of(scenario)
    )
    if has_eviction and scenario.control.cache != "none":
        notes.append(
            "eviction: streams are kept only in the room that the placement leaves, which may be "
            'none. For purely reactive caches, set control.cache = "none".'
        )
    cache = plug_ins.get("cache")
    if "arrivals" in plug_ins and cache and getattr(cache.instance, "knows_popularity", False):
        notes.append(
            f"requests.arrivals: the {cache} is told the popularity under [content], which the "
            f"{plug_ins['arrivals']} need not follow."
        )


def _warn_if_speed_is_ignored(scenario: Scenario, mobility: LoadedPlugIn | None) -> None:
    """Warn if the scenario sets the users' speed, but their mobility plug-in does not take it."""
    speed_m_per_s = scenario.users.speed_m_per_s
    if mobility is None or speed_m_per_s == 0:
        return
    takes_speed = "speed_m_per_s" in inspect.signature(type(mobility.instance)).parameters
    own_m_per_s = getattr(mobility.instance, "speed_m_per_s", speed_m_per_s)
    if not (takes_speed and np.array_equal(own_m_per_s, speed_m_per_s)):
        warnings.warn(
            f"users.speed_m_per_s has no effect with the {mobility}. Only a class with that "
            "argument is given it, and users.mobility_options go first.",
            SimstnWarning,
            stacklevel=3,
        )


def _warn_if_half_angle_is_ignored(scenario: Scenario, half_power_deg: float) -> None:
    """Warn if the scenario sets the beam's half-angle, but the antenna plug-in has another."""
    asked_deg = scenario.satellite.half_angle_deg
    is_default = asked_deg == Scenario().satellite.half_angle_deg
    if not is_default and abs(half_power_deg / asked_deg - 1) > _HALF_ANGLE_TOLERANCE:
        warnings.warn(
            f"satellite.half_angle_deg = {asked_deg:g}, but the antenna's power halves at "
            f"{half_power_deg:.3g} degrees. Only a class with that argument is given it, and "
            "satellite.antenna_options go first.",
            SimstnWarning,
            stacklevel=3,
        )


def _element_names(
    scenario: Scenario, network: Network, layout: Layout, constellation: Constellation
) -> list[str]:
    """Return the names that a scheduled outage may use, besides those of the serving nodes."""
    elements = [names.ORIGIN]
    elements += [station.name for station in network.stations]
    elements += map(names.gateway, range(len(layout.gateways)))
    # There may be thousands of satellites, so they are named only if that is needed.
    if scenario.faults.outages:
        elements += map(names.satellite, constellation.ids.tolist())
    return elements
