"""A trace's summary in words, for the terminal and the report."""

import math
import re
from pathlib import PurePath
from typing import Any

from simstn.analysis.summary import summarise, wall_times
from simstn.scenario.kinds import KINDS
from simstn.trace.reader import TraceFile
from simstn.trace.schema import REASONS

_RATE_FIELDS = ("sum_rate_mbps", "min_rate_mbps", "mbit_per_joule")
_RATES = "{} Mbit/s in all, {} for a slot's worst user; {} Mbit/J"
_LATENCY = "{} s from request to last bit; 95% within {} s"


def headlines(trace: TraceFile) -> list[tuple[str, str]]:
    """Return (label, text) pairs."""
    summary, about, rho = summarise(trace), trace.attributes, trace.scenario.control.rho
    formula = (
        "backhaul alone, as rho is infinite" if math.isinf(rho) else f"power + {rho:g} x backhaul"
    )
    if (peer_price := trace.scenario.backhaul.peer_price) is not None:
        formula = formula.replace("backhaul", f"(origin + {peer_price:g} x neighbours)")
    named = {
        kind: re.sub(r".*[/\\](?=[^/\\]*\.py:)|^(__main__|<object \w+>):", "", about[kind])
        for kind in KINDS
    }
    delivery, cache = named.pop("delivery"), named.pop("cache")
    if file := trace.scenario.radio.terrestrial_file:
        named["terrestrial_channel"] = PurePath(file).name
    models = ", ".join(
        f"{KINDS[kind].noun} {name}" for kind, name in named.items() if name not in ("paper", "")
    )
    counted = summary["slots"] - summary["warmup_slots"]
    served = f"{_percent(summary['served_share'])} of {summary['requests']:,} requests"
    lines = [
        (
            "Policies",
            f"delivery {delivery}, cache {cache}, solver {about['solver']}",
        ),
        *([("Models", models)] if models else []),
        (
            "Slots",
            f"{summary['slots']:,} with seed {about['seed']}; figures are of the last {counted:,}",
        ),
        ("Cost", f"{_number(summary['cost'])} per slot ({formula})"),
        ("With fills", f"{_number(summary['cost_with_fills'])} per slot (fills priced as streams)"),
        ("Served", served),
        *_unserved(summary),
        ("Power", f"{_number(summary['power_w'])} W"),
        ("Backhaul", f"{_number(summary['backhaul_mbps'])} Mbit/s of streams"),
        (
            "From caches",
            f"{_percent(summary['served_from_cache_share'])} of served requests took no backhaul",
        ),
        ("Cache fills", f"{_number(summary['fill_mbps'])} Mbit/s"),
        ("Rates", _RATES.format(*(_number(summary[name]) for name in _RATE_FIELDS))),
        (
            "Latency",
            _LATENCY.format(_number(summary["latency_s"]), _number(summary["latency_p95_s"])),
        ),
        (
            "Handovers",
            f"{summary['handovers']:,}, with {summary['handover_fill_mbit']:,.0f} Mbit of fills",
        ),
    ]
    if peer_price is not None:
        streams, fills = _number(summary["peer_mbps"]), _number(summary["peer_fill_mbps"])
        lines.append(("Neighbours", f"{streams} Mbit/s of the streams, and {fills} of the fills"))
    if trace.scenario.content.has_videos():
        stalled = "-" if summary["stall_share"] is None else f"{summary['stall_share']:.2%}"
        start = f"{_number(summary['startup_s'])} s to start"
        lines.append(("Videos", f"{start}; stalled for {stalled} of the viewing time"))
    states = {state: n for state, n in summary["satellite_slots"].items() if state != "online"}
    if states:
        said = (f"{state.replace('_', ' ')} in {count:,} slots" for state, count in states.items())
        lines.append(("Satellite", ", ".join(said)))
    if summary["messages_lost"]:
        lines.append(("Messages lost", f"{summary['messages_lost']:,}"))
    logged = {name[4:]: mean for name, mean in summary.items() if name.startswith("log_")}
    if logged:
        lines.append(
            ("Logged", ", ".join(f"{name} {_number(mean)}" for name, mean in logged.items()))
        )
    times_s = zip(wall_times(trace).values(), ("slot", "placement"), strict=True)
    if took := [f"{_number(1000 * s)} ms for a {call}" for s, call in times_s if s is not None]:
        lines.append(("Policies took", ", ".join(took)))
    return lines


def _unserved(summary: dict[str, Any]) -> list[tuple[str, str]]:
    lines = [
        f"{n:,} {reason}: {REASONS.get(reason, '')}" for reason, n in summary["unserved"].items()
    ]
    if summary["pending"]:
        lines.append(f"{summary['pending']:,} pending: still waiting when the run stopped")
    return [("" if place else "Unserved", line) for place, line in enumerate(lines)]


def _number(value: float | None) -> str:
    return (
        "-"
        if value is None
        else f"{value:,.2f}"
        if abs(value) >= 1 or not value
        else f"{value:.3g}"
    )


def _percent(share: float | None) -> str:
    """Round down, so that 100% means all."""
    return "-" if share is None else f"{math.floor(1000 * share + 1e-9) / 10:.1f}%"
