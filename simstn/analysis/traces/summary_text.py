"""A run's summary in words, as `simstn run`, a notebook and the HTML report show it.

The text is a list of (label, text) pairs. Each function below writes the lines on one subject, and
leaves out those that do not apply to the run. The HTML report finds some lines by their labels, and
shows the first word of their text as a large number.
"""

import math
import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from simstn.analysis.traces.summary import LOG_PREFIX, summarise, wall_times
from simstn.scenario.dotted_keys import default_of
from simstn.scenario.kinds import kinds_of
from simstn.trace.reader import TraceFile, read_columns
from simstn.trace.schema import REASONS

Line = tuple[str, str]
"""A label and its text. An empty label continues the line before."""

Summary = dict[str, Any]

# From this share of requests unserved, or of videos abandoned, the summary has a caution.
_NOTABLE_LOSS = 0.01
_COOPERATION_IN_WORDS = {
    "tier": "only APs of one tier send together",
    "stations": "only stations send together",
    "none": "each AP sends alone",
}
# The parts of a plug-in's recorded name that say only where it was defined.
_FOLDER_OF_FILE = r".*[/\\](?=[^/\\]*\.py:)"  # "/home/me/" in "/home/me/mine.py:Policy"
_UNNAMED_MODULE = r"^(__main__|<object \w+>):"  # "__main__:" in "__main__:Policy"


def summary_in_words(trace: TraceFile) -> list[Line]:
    """Return the lines of the summary, in the order in which they are shown."""
    summary = summarise(trace)
    return [
        *_setup_lines(trace, summary),
        *_cost_lines(trace, summary),
        *_service_lines(trace, summary),
        *_resource_lines(summary),
        *_quality_lines(trace, summary),
        *_handover_and_neighbour_lines(trace, summary),
        *_video_lines(trace, summary),
        *_fault_lines(summary),
        *_policy_lines(trace, summary),
    ]


def _setup_lines(trace: TraceFile, summary: Summary) -> Iterator[Line]:
    """Say what ran. A model is named only if it differs from the paper's."""
    kinds = kinds_of(trace.scenario)
    plug_ins = {kind: _short_name(trace.attributes.get(kind, "")) for kind in kinds}
    delivery = plug_ins.pop("delivery")
    cache = plug_ins.pop("cache")
    local = plug_ins.pop("local")
    if trace.scenario.control.location != "origin":
        delivery += f" on {trace.scenario.control.location}"
    if local:
        delivery += f", local {local}"
    yield "Policies", f"delivery {delivery}, cache {cache}, solver {trace.attributes['solver']}"

    channel_file = trace.scenario.radio.terrestrial_file
    if channel_file:
        plug_ins["terrestrial_channel"] = PurePath(channel_file).name
    models = [
        f"{kinds[kind].noun} {name}"
        for kind, name in plug_ins.items()
        if name not in ("", default_of(trace.scenario, kinds[kind].key))
    ]
    if models:
        yield "Models", ", ".join(models)
    differences = list(_air_interface_phrases(trace))
    if differences:
        yield "Air interface", "; ".join(differences)

    seed = trace.attributes["seed"]
    counted = summary["slots"] - summary["warmup_slots"]
    yield "Slots", f"{summary['slots']:,} with seed {seed}; figures are of the last {counted:,}"


def _air_interface_phrases(trace: TraceFile) -> Iterator[str]:
    """Say how the air interface differs from the paper's. The link is named among the models."""
    radio = trace.scenario.radio
    satellite = trace.scenario.satellite
    if radio.cooperation != "all":
        yield _COOPERATION_IN_WORDS[radio.cooperation]
    if satellite.carrier_ghz is not None:
        width_mhz = satellite.bandwidth_mhz or radio.bandwidth_mhz
        yield f"satellites have their own {width_mhz:g} MHz at {satellite.carrier_ghz:g} GHz"
    if radio.subbands > 1:
        yield f"each band has {radio.subbands} sub-bands"
    if radio.link_options:
        options = ", ".join(f"{name} = {value}" for name, value in radio.link_options.items())
        yield f"the link has {options}"


def _short_name(plug_in: str) -> str:
    return re.sub(f"{_FOLDER_OF_FILE}|{_UNNAMED_MODULE}", "", plug_in)


def _cost_lines(trace: TraceFile, summary: Summary) -> Iterator[Line]:
    """Give the cost, with the formula that it follows in this run."""
    rho = trace.scenario.control.rho
    peer_price = trace.scenario.backhaul.peer_price
    backhaul = "backhaul" if peer_price is None else f"(origin + {peer_price:g} x neighbours)"
    power = "consumed power" if _consumes_more(summary) else "power"
    if math.isinf(rho):
        formula = f"{backhaul} alone, as rho is infinite"
    else:
        formula = f"{power} + {rho:g} x {backhaul}"
    yield "Cost", f"{_number(summary['cost'])} per slot ({formula})"
    yield "With fills", f"{_number(summary['cost_with_fills'])} per slot (fills priced as streams)"


def _service_lines(trace: TraceFile, summary: Summary) -> Iterator[Line]:
    """Say how much was served, and why the rest was not."""
    if trace.scenario.content.has_videos():
        demand = "the slots that viewers wanted"
    else:
        demand = f"{summary['requests']:,} requests"
    yield "Served", f"{_percent_rounded_down(summary['served_share'])} of {demand}"

    reasons = [
        f"{count:,} {reason}: {REASONS.get(reason, '')}"
        for reason, count in summary["unserved"].items()
    ]
    if summary["pending"]:
        reasons.append(f"{summary['pending']:,} pending: still waiting when the run stopped")
    for index, reason in enumerate(reasons):
        yield "Unserved" if index == 0 else "", reason

    if _serves_notably_less(trace, summary):
        yield "Caution", "This run serves less than was asked for, which lowers its cost."


def _serves_notably_less(trace: TraceFile, summary: Summary) -> bool:
    """Say whether the run refused so much that its cost must not be read by itself."""
    after_warmup = slice(summary["warmup_slots"], None)
    slots = read_columns(trace, "slots", ["request", "served"], after_warmup)
    refused = (slots["request"] >= 0) & ~slots["served"]
    if not summary["unserved"] and not refused.any():
        return False  # Any request that is still pending has not had its turn.
    if summary["served_share"] in (None, 1):
        # If all are served, a video is abandoned only because its viewer is busy with another.
        return False
    unserved_share = 1 - summary["served_share"]
    abandoned_share = summary["abandoned_share"] or 0.0
    return max(unserved_share, abandoned_share) >= _NOTABLE_LOSS


def _consumes_more(summary: Summary) -> bool:
    """Say whether circuits or amplifiers added to the transmit power."""
    return summary["consumed_w"] != summary["power_w"]


def _resource_lines(summary: Summary) -> Iterator[Line]:
    """Say how much power and backhaul the run used, and what the caches saved."""
    power = f"{_number(summary['power_w'])} W"
    if _consumes_more(summary):
        power += f" sent, for {_number(summary['consumed_w'])} W consumed"
    yield "Power", power
    yield "Backhaul", f"{_number(summary['backhaul_mbps'])} Mbit/s of streams"
    from_caches = _percent_rounded_down(summary["served_from_cache_share"])
    yield "From caches", f"{from_caches} of served requests took no backhaul"
    yield "Cache fills", f"{_number(summary['fill_mbps'])} Mbit/s"


def _quality_lines(trace: TraceFile, summary: Summary) -> Iterator[Line]:
    """Give the rates and the delays that the users had."""
    delivered = _number(summary["delivered_mbps"])
    efficiency = _number(summary["mbit_per_joule"])
    yield "Delivered", f"{delivered} Mbit/s to the users served; {efficiency} Mbit/J"

    total = _number(summary["sum_rate_mbps"])
    least = _number(summary["min_rate_mbps"])
    yield "Capacity", f"{total} Mbit/s in all and {least} for a slot's worst user, by Shannon"

    mean = _number(summary["latency_s"])
    percentile = _number(summary["latency_p95_s"])
    yield "Latency", f"{mean} s from request to last bit; 95% within {percentile} s"

    ready = _milliseconds(summary["ready_s"])
    start_ms = 1000 * trace.scenario.time.transmit_delay_s
    yield "Ready", f"{ready} ms into the slot; transmission always starts at {start_ms:g} ms"


def _handover_and_neighbour_lines(trace: TraceFile, summary: Summary) -> Iterator[Line]:
    fill_mbit = summary["handover_fill_mbit"]
    if trace.scenario.satellite.count > 0:
        yield "Handovers", f"{summary['handovers']:,}, with {fill_mbit:,.0f} Mbit of fills"
    if trace.scenario.backhaul.peer_price is not None:
        streams = _number(summary["peer_mbps"])
        fills = _number(summary["peer_fill_mbps"])
        yield "Neighbours", f"{streams} Mbit/s of the streams, and {fills} of the fills"


def _video_lines(trace: TraceFile, summary: Summary) -> Iterator[Line]:
    if trace.scenario.content.has_videos():
        abandoned = f"{_percent(summary['abandoned_share'])} abandoned"
        startup = f"{_number(summary['startup_s'])} s to start"
        stalled = f"stalled for {_percent(summary['stall_share'])} of the viewing time"
        yield "Videos", f"{abandoned}; {startup}; {stalled}"


def _fault_lines(summary: Summary) -> Iterator[Line]:
    """Say how often a satellite was not online, and how many messages were lost."""
    states = [
        f"{state.replace('_', ' ')} in {count:,} slots"
        for state, count in summary["satellite_slots"].items()
        if state != "online"
    ]
    if states:
        yield "Satellite", ", ".join(states)
    if summary["messages_lost"]:
        yield "Messages lost", f"{summary['messages_lost']:,}"


def _policy_lines(trace: TraceFile, summary: Summary) -> Iterator[Line]:
    """Give the means of what the policies logged, and the time that they took."""
    logged = [
        f"{name.removeprefix(LOG_PREFIX)} {_number(mean)}"
        for name, mean in summary.items()
        if name.startswith(LOG_PREFIX)
    ]
    if logged:
        yield "Logged", ", ".join(logged)

    times_s = wall_times(trace)
    calls = {"slot": times_s["delivery_wall_s"], "placement": times_s["cache_wall_s"]}
    durations = [
        f"{_milliseconds(time_s)} ms for a {call}"
        for call, time_s in calls.items()
        if time_s is not None
    ]
    if durations:
        yield "Policies took", ", ".join(durations)


def _number(value: float | None) -> str:
    """Write a number with two decimals or, if it is below 1, with three significant digits."""
    if value is None:
        return "-"
    if abs(value) >= 1 or value == 0:
        return f"{value:,.2f}"
    return f"{value:.3g}"


def _milliseconds(time_s: float | None) -> str:
    return "-" if time_s is None else _number(1000 * time_s)


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.2%}"


def _percent_rounded_down(share: float | None) -> str:
    """Write a share with one decimal, rounded down so that 100% really means all."""
    if share is None:
        return "-"
    # Without the small addition, a product that rounding left just below 750 would show as 74.9%.
    per_mille = math.floor(1000 * share + 1e-9)
    return f"{per_mille / 10:.1f}%"
