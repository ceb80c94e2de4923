"""Errors for keys that are each valid, but contradict each other or make a network too large.

`Scenario` calls `check_consistency` whenever one is made, so a mistake is found before any file is
read or any memory is allocated. Settings that can be run, but are probably unintended, get a
warning from `advice` instead.
"""

import importlib.metadata
import math

from simstn.scenario.sections import Settings
from simstn.scenario.sections.demand import ARRIVAL_MODES
from simstn.scenario.sections.nodes import MAX_STATIONS, PER_STATION_KEYS
from simstn.scenario.tiers import Tier, check_tier_name, tiers_of
from simstn.support.errors import InputError, suggest

# The manual lists these limits on size.
MAX_USERS = 2000
MAX_ANTENNAS = 2048
MAX_SATELLITES = 200_000
MAX_CONTENTS = 1_000_000
MAX_HISTORY_GIB = 4
MAX_REQUESTS_PER_SLOT = 100_000

# A spectral efficiency of 40 bit/s/Hz needs an SINR of 2^40 - 1, which is 120 dB.
_MAX_BITS_PER_S_PER_HZ = 40
_MAX_FINITE_RHO = 1e30

# An estimate of the memory that one past slot takes in the cache controller's history. It allows
# two complex numbers, such as a channel and a weight, for each pair of a user and an antenna.
_HISTORY_BYTES_PER_PAIR = 32
_HISTORY_BYTES_PER_SLOT = 4096


def check_consistency(scenario: Settings) -> None:
    """Raise `InputError` if the keys of a scenario do not fit together."""
    _check_timeline(scenario)
    _check_requests(scenario)
    _check_constellation(scenario)
    _check_terrestrial_file(scenario)
    _check_sites(scenario)
    _check_tiers(scenario)
    _check_bands(scenario)
    _check_rates(scenario)
    _check_videos(scenario)
    _check_rho(scenario)
    _check_location(scenario)

    # How many users a file holds is not known yet. The size is checked again once it is read.
    users = scenario.users
    has_file = users.file or users.track_file
    user_count = (users.count or 1) if has_file else users.town + users.remote
    check_size(scenario, user_count)


def check_size(scenario: Settings, user_count: int) -> None:
    """Raise `InputError` if the network would be too large with this many users."""
    if not 1 <= user_count <= MAX_USERS:
        has_file = scenario.users.file or scenario.users.track_file
        keys = "users.count" if has_file else "users.town + users.remote"
        raise InputError(f"There are {user_count:,} users; make {keys} from 1 to {MAX_USERS:,}.")

    antenna_count = _checked_antenna_count(scenario)
    slot_bytes = _HISTORY_BYTES_PER_PAIR * user_count * antenna_count + _HISTORY_BYTES_PER_SLOT
    max_history_slots = MAX_HISTORY_GIB * 2**30 // slot_bytes
    if min(scenario.control.history_slots, scenario.time.slots) > max_history_slots:
        raise InputError(
            f"The history would not fit {MAX_HISTORY_GIB} GiB of memory; make "
            f"control.history_slots at most {max_history_slots:,}."
        )

    requests_per_slot = user_count * scenario.requests.rate_per_s * scenario.time.slot_s
    if scenario.requests.arrivals == "poisson" and requests_per_slot > MAX_REQUESTS_PER_SLOT:
        raise InputError(
            f"{requests_per_slot:,.0f} requests would arrive in each slot; the limit is "
            f"{MAX_REQUESTS_PER_SLOT:,}. Lower requests.rate_per_s."
        )


def _checked_antenna_count(scenario: Settings) -> int:
    """Check the numbers of stations and antennas in all tiers together, and return the latter.

    Before a tier's file has been read, only what is known of that tier counts.
    """
    satellite = scenario.satellite
    tiers = tiers_of(scenario)
    count_keys = ", ".join(f"{tier.section}.count" for tier in tiers)
    counts = [tier.settings.station_count() for tier in tiers]
    if satellite.count == 0 and all(count == 0 for count in counts):
        raise InputError(f"The network has no node. Raise one of satellite.count, {count_keys}.")
    station_count = sum(count or 0 for count in counts)
    if station_count > MAX_STATIONS:
        raise InputError(
            f"There are {station_count:,} stations in all tiers; the limit is {MAX_STATIONS:,}. "
            f"Lower {count_keys}."
        )

    antenna_count = satellite.count * satellite.beams * satellite.feeds
    for tier in tiers:
        if not isinstance(tier.settings.antennas, str):
            antenna_count += sum(tier.settings.of_each_station("antennas"))
    if antenna_count > MAX_ANTENNAS:
        antenna_keys = ", ".join(f"{tier.section}.antennas" for tier in tiers)
        raise InputError(
            f"There are {antenna_count:,} antennas; the limit is {MAX_ANTENNAS:,}. Lower "
            f"satellite.count, satellite.beams, satellite.feeds, {count_keys} or {antenna_keys}."
        )
    return antenna_count


def _check_timeline(scenario: Settings) -> None:
    """Check that the warm-up ends within the run, and that reports are due before transmission."""
    time = scenario.time
    if time.warmup_slots is not None and time.warmup_slots >= time.slots:
        raise InputError(
            f"time.warmup_slots = {time.warmup_slots} leaves nothing of {time.slots} slots to "
            f"summarise; it must be from 0 to {time.slots - 1}."
        )
    if time.report_deadline_s > time.transmit_delay_s:
        raise InputError(
            f"time.report_deadline_s = {time.report_deadline_s:g} is after transmission starts; it "
            f"must be from 0 to time.transmit_delay_s, {time.transmit_delay_s:g}."
        )


def _check_requests(scenario: Settings) -> None:
    """Check the kind of arrivals, and that there is a log exactly when they come from one."""
    requests = scenario.requests
    if requests.arrivals not in ARRIVAL_MODES and ":" not in requests.arrivals:
        installed = importlib.metadata.entry_points(group="simstn.arrivals").names
        if requests.arrivals not in installed:
            advice = suggest(requests.arrivals, [*ARRIVAL_MODES, *sorted(installed)])
            raise InputError(
                f'requests.arrivals = {requests.arrivals!r}: it must be "per-slot", "poisson", '
                f'"trace" or a plug-in, given as file.py:Class. {advice}'
            )
    if requests.arrivals == "trace" and requests.file is None:
        raise InputError('requests.arrivals = "trace" needs a log: set requests.file.')
    if requests.arrivals != "trace" and requests.file is not None:
        raise InputError(
            f'requests.file is not used with requests.arrivals = "{requests.arrivals}". '
            'Set requests.arrivals = "trace", or remove the file.'
        )


def _check_constellation(scenario: Settings) -> None:
    """Check the size of a Walker constellation, and the filters that are meant for orbit files."""
    constellation = scenario.constellation
    if constellation.file is None:
        if constellation.include or constellation.exclude:
            raise InputError(
                "constellation.include and exclude filter an orbit file: set constellation.file."
            )
        if constellation.altitude_km > (constellation.max_altitude_km or math.inf):
            raise InputError(
                f"The shell at constellation.altitude_km = {constellation.altitude_km:g} is above "
                "constellation.max_altitude_km, so no satellite would serve. Raise that, or leave "
                "it out."
            )
    if constellation.planes * constellation.satellites_per_plane > MAX_SATELLITES:
        raise InputError(
            f"constellation.planes x satellites_per_plane must be at most {MAX_SATELLITES:,}."
        )


def _check_terrestrial_file(scenario: Settings) -> None:
    """Check that channels from a file are not combined with keys that need a channel model."""
    radio = scenario.radio
    if radio.terrestrial_file is None:
        return
    if radio.terrestrial_channel != "paper":  # the default, so the user chose another
        raise InputError("Give radio.terrestrial_file or radio.terrestrial_channel, not both.")
    if radio.ageing:
        raise InputError(
            "radio.ageing cannot move the channels of radio.terrestrial_file, which has one for "
            "each slot. Leave one out; radio.estimate_error_db can stand in for ageing."
        )


def _check_sites(scenario: Settings) -> None:
    users = scenario.users
    if users.count is not None and users.file is None and users.track_file is None:
        raise InputError(
            "users.count picks from users.file. Without a file, set users.town and users.remote."
        )
    if users.track_file is not None and users.file is not None:
        raise InputError("Give users.track_file or users.file, not both: each makes the users.")
    if users.track_file is not None and users.mobility is not None:
        raise InputError("Give users.track_file or users.mobility, not both: each moves the users.")
    if scenario.gateways.file is not None and scenario.gateways.sites_deg is not None:
        raise InputError("Give gateways.file or gateways.sites_deg, not both.")


def _check_tiers(scenario: Settings) -> None:
    """Check each tier's name, that it is placed in one way, and its values for single stations."""
    for name in scenario.tiers:
        check_tier_name(name)
    for tier in tiers_of(scenario):
        given = [
            f"{tier.section}.{name}"
            for name in ("file", "sites_deg", "radius_km")
            if getattr(tier.settings, name) is not None
        ]
        if len(given) > 1:
            raise InputError(f"Give only one of {' and '.join(given)}: each places the stations.")
        count = tier.settings.station_count()
        sites = tier.settings.sites_deg
        if sites is not None and count is not None and count > len(sites):
            raise InputError(
                f"{tier.section}.count = {count}, but {tier.section}.sites_deg lists "
                f"{len(sites)}. Leave the count out, or list more sites."
            )
        _check_per_station_values(tier)


def _check_per_station_values(tier: Tier) -> None:
    """Check that a column's name comes with a file, and that a list is as long as the tier."""
    count = tier.settings.station_count()
    for name in PER_STATION_KEYS:
        value = getattr(tier.settings, name)
        if isinstance(value, str) and tier.settings.file is None:
            raise InputError(
                f"{tier.section}.{name} = {value!r}: it must be {PER_STATION_KEYS[name].describe()}"
                f", without quotes. Text names a column, and so needs {tier.section}.file."
            )
        # A count of 0 switches the tier off, so that a study can do that with one key.
        if isinstance(value, list) and count and len(value) != count:
            raise InputError(
                f"{tier.section}.{name} lists {len(value)} values for {count} stations. Give one "
                f"number or one for each, or change {tier.section}.count."
            )


def _check_bands(scenario: Settings) -> None:
    """Refuse a band without a carrier, and a solver that cannot handle the air interface."""
    radio = scenario.radio
    control = scenario.control
    has_own_band = scenario.satellite.carrier_ghz is not None
    if scenario.satellite.bandwidth_mhz is not None and not has_own_band:
        raise InputError(
            "satellite.bandwidth_mhz is the width of the satellites' own band. Set "
            "satellite.carrier_ghz too, or use radio.bandwidth_mhz for a shared band."
        )
    needs_native_solver = {
        "satellite.carrier_ghz": has_own_band,
        f"radio.subbands = {radio.subbands}": radio.subbands > 1,
        f'radio.cooperation = "{radio.cooperation}"': radio.cooperation != "all",
        f'control.delivery = "{control.delivery}"': control.delivery in ("noma", "rate-splitting"),
        f'control.local = "{control.local}"': control.local in ("noma", "rate-splitting"),
    }
    for setting, applies in needs_native_solver.items():
        if applies and control.solver != "native":
            raise InputError(
                f'control.solver = "{control.solver}" does not handle {setting}. Use "native".'
            )


def _check_rates(scenario: Settings) -> None:
    """Check that each item has a rate, and that the band can carry the highest."""
    content = scenario.content
    if isinstance(content.rate_mbps, list):
        if len(content.rate_mbps) != content.items:
            raise InputError(
                f"content.rate_mbps lists {len(content.rate_mbps)} rates for {content.items} "
                "contents. Give one number, or one for each of content.items."
            )
        highest_mbps = max(content.rate_mbps)
    else:
        highest_mbps = content.rate_mbps

    bandwidth_mhz = scenario.radio.bandwidth_mhz
    band = f"radio.bandwidth_mhz = {bandwidth_mhz:g}"
    if (scenario.satellite.bandwidth_mhz or 0) > bandwidth_mhz:
        bandwidth_mhz = scenario.satellite.bandwidth_mhz or 0
        band = f"satellite.bandwidth_mhz = {bandwidth_mhz:g}"
    if scenario.radio.subbands > 1:
        band += f" with radio.subbands = {scenario.radio.subbands}"
    limit_mbps = _MAX_BITS_PER_S_PER_HZ * bandwidth_mhz / scenario.radio.subbands
    if highest_mbps > limit_mbps:
        raise InputError(
            f"content.rate_mbps = {highest_mbps:g} needs an SINR above 120 dB; in "
            f"{band} it must be at most {limit_mbps:g}."
        )


def _check_videos(scenario: Settings) -> None:
    """Check the number of segments, and that a slot is long enough to play them in turn."""
    content = scenario.content
    if isinstance(content.segments, list) and len(content.segments) != content.items:
        raise InputError(
            f"content.segments must be one number, or a list of content.items = {content.items}."
        )
    if content.count() > MAX_CONTENTS:
        raise InputError(
            f"The library has {content.count():,} segments; the limit is {MAX_CONTENTS:,}. Lower "
            "content.items or content.segments."
        )
    if content.has_videos() and scenario.time.transmit_delay_s >= scenario.time.slot_s:
        raise InputError(
            "With content.segments, a segment must be sent before the next is asked for: make "
            "time.slot_s longer than time.transmit_delay_s."
        )


def _check_rho(scenario: Settings) -> None:
    if _MAX_FINITE_RHO < scenario.control.rho < math.inf:
        raise InputError(
            "control.rho is so large that costs would overflow. Write inf, or at most 1e30."
        )


def _check_location(scenario: Settings) -> None:
    """Check that the delivery controller is at the origin, or on a node that the network has."""
    location = scenario.control.location
    if location == "origin":
        return
    node_counts: dict[str, int | None] = {"serving": scenario.satellite.count}
    for tier in tiers_of(scenario):
        node_counts[tier.name] = tier.settings.station_count()  # None until its file is read

    choices = ['"origin"']
    for prefix, count in node_counts.items():
        places = [f"{prefix}_{index}" for index in range(MAX_STATIONS if count is None else count)]
        if location in places:
            return
        if len(places) == 1:
            choices.append(f'"{places[0]}"')
        elif places:
            last = "so on" if count is None else f'"{places[-1]}"'
            choices.append(f'"{places[0]}" {"and" if count in (None, 2) else "to"} {last}')
    advice = ""
    if location.startswith("satellite") and scenario.satellite.count:
        advice = ' "serving_0" is whichever satellite is node 0 at the time.'
    if location == "local":
        advice = ' For nodes that plan for themselves, set control.local to a policy, such as "zf".'
    raise InputError(
        f"control.location = {location!r}: the controller cannot run there. This network has these "
        f"places for it: {', '.join(choices)}.{advice}"
    )
