"""Warnings for settings that are valid, but probably not what their author meant.

When a run is built, each sentence from `scenario_warnings` is issued as a `SimstnWarning`.
Settings that cannot be run at all are refused earlier, by `consistency`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from simstn.scenario.dotted_keys import default_of, value_of
from simstn.scenario.scenario import Scenario
from simstn.scenario.sections.demand import ARRIVAL_MODES
from simstn.scenario.tiers import tiers_of

# The time to send a message and to carry it from a gateway up to a satellite in low orbit. It is
# used only to suggest deadlines.
_SATELLITE_HOP_S = 0.02

# A cache that is too small by only this fraction is so by rounding, and does hold the content.
_ROUNDING = 1e-9

_STANDARD_CHANNELS = ("uma", "umi", "rma", "3gpp", "air-to-ground", "free-space")
_PATH_LOSS_KEYS = ("path_loss_db", "path_loss_slope_db", "min_distance_m", "shadowing_db")
_WALKER_KEYS = (
    "planes",
    "satellites_per_plane",
    "altitude_km",
    "inclination_deg",
    "phasing",
    "pattern",
)
_POPULARITY_KEYS = (
    "head_share",
    "head_request_share",
    "zipf_exponent",
    "drift_swaps_per_slot",
    "shuffle_period_slots",
    "regional_share",
)
_REQUEST_LOG_KEYS = (
    "keep_ids",
    "speedup",
    "skip_s",
    "time_column",
    "content_column",
    "user_column",
    "time_format",
    "encoding",
)
_SITE_FILE_KEYS = ("latitude_column", "longitude_column", "encoding")


def scenario_warnings(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each key that has no effect, or that works against another key."""
    yield from _warnings_of_unused_keys(scenario)
    late_messages = timeline_warning(scenario)
    if late_messages is not None:
        yield late_messages
    yield from _warnings_of_empty_caches(scenario)
    yield from _warnings_of_overlapping_bands(scenario)

    time = scenario.time
    if scenario.control.delivery == "none" and not scenario.control.has_local():
        yield 'Nobody can be served: control.delivery = "none" needs a control.local, such as "zf".'
    if scenario.radio.ageing and not _anything_moves(scenario):
        yield "With radio.ageing and users.speed_m_per_s = 0, Rayleigh fading never changes."
    if scenario.control.history_slots < time.cache_period_slots < time.slots:
        yield (
            f"Cache policies will see only {scenario.control.history_slots} of each period's "
            f"{time.cache_period_slots} slots. Raise control.history_slots."
        )
    if scenario.requests.patience_s < time.slot_s:
        too_short = "requests.patience_s is shorter than time.slot_s"
        if scenario.requests.arrivals != "per-slot":
            yield f"{too_short}, so requests made within a slot may expire untried. Raise it."
        if scenario.content.has_videos():
            yield f"{too_short}, so every stall ends its video."
    if scenario.backhaul.peer_price is not None and not _has_time_to_ask_neighbour(scenario):
        yield (
            f"With backhaul.peer_delay_s = {scenario.backhaul.peer_delay_s:g}, no base station can "
            "ask a neighbour for a stream, and then the origin, in time. Raise "
            "time.transmit_delay_s."
        )


def _anything_moves(scenario: Scenario) -> bool:
    """Say whether any user or station may move."""
    users = scenario.users
    users_move = users.speed_m_per_s or users.mobility or users.track_file
    return bool(users_move) or any(tier.settings.mobility for tier in tiers_of(scenario))


def _node_sections(scenario: Scenario) -> list[str]:
    """Return the dotted names of the sections that describe nodes."""
    return ["satellite", *(tier.section for tier in tiers_of(scenario))]


def _as_list(value: object) -> list[Any]:
    """Return the values of a key that has one for all nodes of its section, or one for each."""
    return value if isinstance(value, list) else [value]


def _shortest_delay(scenario: Scenario) -> tuple[str, float]:
    """Return the key and the value of the shortest delay between the origin and any node."""
    default = ("backhaul.terrestrial_delay_s", scenario.backhaul.terrestrial_delay_s)
    delays = [default] if scenario.satellite.count else []
    for tier in tiers_of(scenario):
        for delay_s in tier.settings.of_each_station("backhaul_delay_s"):
            own = (f"{tier.section}.backhaul_delay_s", delay_s)
            delays.append(default if delay_s is None else own)
    return min(delays, key=lambda delay: delay[1])


def timeline_warning(scenario: Scenario) -> str | None:
    """Return a warning if messages must be late even on the shortest route, or else None.

    The shortest route is that between the origin and a station. Four messages cross it, one
    after another, before a node can transmit a content that it has not cached: the node's report,
    the plan, the node's request for the stream, and the stream.
    """
    time = scenario.time
    delay_key, one_way_s = _shortest_delay(scenario)
    planning_s = scenario.control.planning_s
    if not scenario.control.is_all_at_origin():
        return _warning_of_late_streams(scenario)

    # The suggested values also leave time for the longer route to a satellite. One missing report
    # makes the controller wait until the deadline, so the other three messages start from there.
    to_satellite_s = one_way_s + _SATELLITE_HOP_S
    enough_deadline_s = max(time.report_deadline_s, to_satellite_s)
    enough_delay_s = enough_deadline_s + planning_s + 3 * to_satellite_s
    suggestion = f"time.transmit_delay_s = {enough_delay_s:.3g}"
    link_delay = f"{delay_key} = {one_way_s:g}"

    if one_way_s >= time.report_deadline_s:
        return (
            f"Nobody can be served: with {link_delay}, no report arrives by "
            f"time.report_deadline_s = {time.report_deadline_s:g}. Try {enough_deadline_s:.3g}, "
            f"with {suggestion}."
        )

    plan_arrives_s = planning_s + 2 * one_way_s
    stream_arrives_s = planning_s + 4 * one_way_s
    if plan_arrives_s >= time.transmit_delay_s:
        consequence = "Nobody can be served"
        late_message = "plan"
    elif stream_arrives_s >= time.transmit_delay_s:
        consequence = "Only cached contents can be served"
        late_message = "stream"
    else:
        return None
    return (
        f"{consequence}: with control.planning_s = {planning_s:g} and {link_delay}, no "
        f"{late_message} arrives by time.transmit_delay_s = {time.transmit_delay_s:g}. "
        f"Try {suggestion}."
    )


def _warning_of_late_streams(scenario: Scenario) -> str | None:
    """Return a warning if no stream could be in time even for a plan that is made on its node."""
    delay_key, one_way_s = _shortest_delay(scenario)
    planning_s = scenario.control.planning_s
    transmit_delay_s = scenario.time.transmit_delay_s
    if planning_s + 2 * one_way_s < transmit_delay_s:
        return None
    is_plan_late = planning_s > transmit_delay_s
    consequence = "Nobody can be served" if is_plan_late else "Only cached contents can be served"
    return (
        f"{consequence}: with control.planning_s = {planning_s:g} and {delay_key} = {one_way_s:g}, "
        f"no stream arrives by time.transmit_delay_s = {transmit_delay_s:g}. Raise that."
    )


def _has_time_to_ask_neighbour(scenario: Scenario) -> bool:
    """Return whether a base station can ask a neighbour for a stream, and then ask the origin.

    The controller names a neighbour only if the origin could still answer after it has failed.
    """
    _, one_way_s = _shortest_delay(scenario)
    origin_round_trip_s = 2 * one_way_s
    plan_arrives_s = scenario.control.planning_s
    if scenario.control.location == "origin":
        plan_arrives_s += origin_round_trip_s
    neighbour_answers_s = plan_arrives_s + 2 * scenario.backhaul.peer_delay_s
    origin_answers_s = neighbour_answers_s + origin_round_trip_s
    return origin_answers_s < scenario.time.transmit_delay_s


def _warnings_of_overlapping_bands(scenario: Scenario) -> Iterator[str]:
    """Yield a warning if the satellites' own band overlaps that of the stations."""
    radio = scenario.radio
    satellite = scenario.satellite
    if satellite.carrier_ghz is None:
        return
    least_apart_mhz = (radio.bandwidth_mhz + (satellite.bandwidth_mhz or radio.bandwidth_mhz)) / 2
    apart_mhz = 1000 * abs(satellite.carrier_ghz - radio.carrier_ghz)
    if apart_mhz < least_apart_mhz * (1 - _ROUNDING):
        yield (
            f"satellite.carrier_ghz = {satellite.carrier_ghz:g} overlaps the stations' band, but "
            f"the two will not interfere. Keep the carriers {least_apart_mhz:g} MHz apart, or "
            "leave that key out for a shared band."
        )


def _warnings_of_empty_caches(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each cache whose capacity is above 0, but too small for any content."""
    content_count = scenario.content.count()
    rate_mbps = scenario.content.rate_mbps
    lowest_mbps = min(rate_mbps) if isinstance(rate_mbps, list) else rate_mbps
    smallest_mbit = lowest_mbps * scenario.time.slot_s

    for section in _node_sections(scenario):
        nodes = value_of(scenario, section)
        if nodes.count == 0:
            continue
        if nodes.cache_mbit is None:
            for share in dict.fromkeys(_as_list(nodes.cache_share)):
                if 0 < share * content_count < 1 - _ROUNDING:
                    yield (
                        f"{section}.cache_share = {share:g} of {content_count} contents rounds "
                        "down to no cache. Raise it or content.items, or set it to 0."
                    )
            continue
        for cache_mbit in dict.fromkeys(_as_list(nodes.cache_mbit)):
            if 0 < cache_mbit < smallest_mbit * (1 - _ROUNDING):
                yield (
                    f"{section}.cache_mbit = {cache_mbit:g} holds nothing: the smallest content "
                    f"has {smallest_mbit:g} Mbit, its rate times time.slot_s."
                )


class _Unused(NamedTuple):
    """Some keys of one section that a scenario does not use.

    Attributes:
        reason: The end of the sentence "This key has no effect ...".
    """

    section: str
    keys: tuple[str, ...]
    reason: str


def _warnings_of_unused_keys(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each key that is changed from its default, but is not used."""
    for unused in (
        *_unused_by_channels(scenario),
        *_replaced_by_files(scenario),
        *_unused_by_arrivals(scenario),
        *_unused_by_caches(scenario),
        *_unused_without_site_files(scenario),
        *_unused_by_mobility(scenario),
        *_unused_by_control(scenario),
    ):
        for key in unused.keys:
            dotted_key = f"{unused.section}.{key}"
            if value_of(scenario, dotted_key) != default_of(scenario, dotted_key):
                yield f"{dotted_key} has no effect {unused.reason}."


def _unused_by_channels(scenario: Scenario) -> Iterator[_Unused]:
    """Yield the keys that only the paper's channels use. A plug-in channel may read any key."""
    radio = scenario.radio
    tiers = [tier for tier in tiers_of(scenario) if tier.settings.count != 0]
    models = [tier.settings.channel or radio.terrestrial_channel for tier in tiers]
    if models and set(models) <= set(_STANDARD_CHANNELS):
        yield _Unused("radio", _PATH_LOSS_KEYS, f"with {' and '.join(dict.fromkeys(models))}")
    without_own_channel = [tier for tier in tiers if tier.settings.channel is None]
    if tiers and not without_own_channel:
        defaults = ("terrestrial_channel", "terrestrial_channel_options", "terrestrial_file")
        yield _Unused("radio", defaults, "if every tier names its own channel")
    for tier in without_own_channel:
        yield _Unused(tier.section, ("channel_options",), f"without {tier.section}.channel")
        if radio.terrestrial_file:
            yield _Unused(tier.section, ("gain_dbi",), "with radio.terrestrial_file")
    if radio.terrestrial_file and without_own_channel == tiers:
        yield _Unused("radio", _PATH_LOSS_KEYS, "with radio.terrestrial_file")
    if radio.satellite_channel in ("3gpp", "shadowed-rician"):
        yield _Unused("radio", ("rician_k_db",), f"with {radio.satellite_channel}")


def _replaced_by_files(scenario: Scenario) -> Iterator[_Unused]:
    if scenario.constellation.file:
        yield _Unused("constellation", _WALKER_KEYS, "with constellation.file")
    if scenario.users.file:
        disc_keys = ("town", "remote", "remote_radius_km")
        yield _Unused("users", disc_keys, "with users.file; use users.count")
    for tier in tiers_of(scenario):
        for name in ("file", "sites_deg", "radius_km"):
            if getattr(tier.settings, name) is not None:
                yield _Unused(tier.section, ("pitch_km",), f"with {tier.section}.{name}")


def _unused_by_arrivals(scenario: Scenario) -> Iterator[_Unused]:
    """Yield the keys that belong to other kinds of arrivals than the scenario's."""
    arrivals = scenario.requests.arrivals
    if arrivals == "trace":
        yield _Unused("content", _POPULARITY_KEYS, "with requests.file")
    else:
        yield _Unused("requests", _REQUEST_LOG_KEYS, "without requests.file")
    if arrivals in ARRIVAL_MODES:
        yield _Unused("requests", ("arrivals_options",), f"with {arrivals} arrivals")
        if arrivals != "poisson":
            yield _Unused("requests", ("rate_per_s",), f"with {arrivals} arrivals")
    else:
        yield _Unused("requests", ("rate_per_s",), "with a plug-in as requests.arrivals")
        yield _Unused("content", ("regional_share",), "with a plug-in as requests.arrivals")
    if arrivals == "per-slot" and not scenario.content.has_videos():  # Then nobody ever waits.
        yield _Unused("requests", ("patience_s",), "with per-slot arrivals")


def _unused_by_caches(scenario: Scenario) -> Iterator[_Unused]:
    if scenario.backhaul.peer_price is None:
        yield _Unused("backhaul", ("peer_hops", "peer_delay_s"), "without backhaul.peer_price")
    for section in _node_sections(scenario):
        nodes = value_of(scenario, section)
        if nodes.cache_mbit is not None:
            yield _Unused(section, ("cache_share",), f"with {section}.cache_mbit")
        if nodes.eviction is None:
            yield _Unused(section, ("eviction_options",), f"without {section}.eviction")


def _unused_without_site_files(scenario: Scenario) -> Iterator[_Unused]:
    for section in (*(tier.section for tier in tiers_of(scenario)), "users", "gateways"):
        has_tracks = section == "users" and scenario.users.track_file
        if not value_of(scenario, section).file and not has_tracks:
            yield _Unused(section, _SITE_FILE_KEYS, f"without {section}.file")


def _unused_by_mobility(scenario: Scenario) -> Iterator[_Unused]:
    for section in (*(tier.section for tier in tiers_of(scenario)), "users"):
        if value_of(scenario, section).mobility is None:
            yield _Unused(section, ("mobility_options",), f"without {section}.mobility")
    if scenario.users.track_file:
        keys = ("speed_m_per_s", "town_radius_km", "remote_radius_km")
        yield _Unused("users", keys, "with users.track_file")


def _unused_by_control(scenario: Scenario) -> Iterator[_Unused]:
    if not scenario.control.has_local():
        yield _Unused("control", ("local_options",), "without control.local")
