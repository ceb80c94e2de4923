"""Gather what the HTML report of one run shows, for the template trace.html.

The text is the summary that the terminal prints, and the pictures are those of `simstn.figures`.
The data of the interactive map comes from `map_data`.
"""

import functools
from typing import Any, NamedTuple

from simstn.analysis.figures.distributions import latency_distribution, sinr_distribution
from simstn.analysis.figures.messages import message_timeline
from simstn.analysis.figures.over_time import cache_contents, time_series
from simstn.analysis.report.map_data import map_data
from simstn.analysis.report.pictures import Picture, picture
from simstn.analysis.trace import Trace
from simstn.analysis.traces.summary_text import summary_in_words
from simstn.scenario.kinds import kinds_of
from simstn.trace.reader import warmup_slots

# The lines of the summary that are shown large, at the top of the page.
_CARD_LABELS = ("Cost", "With fills", "Served", "From caches", "Power", "Backhaul")
_SERIES_CAPTIONS = {
    "cost": "Cost of each slot.",
    "cost_with_fills": "The same, with cache fills priced as streams.",
    "served_share": "Of the users who asked in each slot, the share that was served.",
    "power_w": "Transmit power of all APs.",
    "backhaul_mbps": "Streams that nodes fetched.",
}
# A time series takes the whole width of the page.
_SERIES_SIZE_IN = (8.6, 1.75)
_MAX_LOGGED_SERIES = 12
_MAX_FAULTS = 100


class _Card(NamedTuple):
    """A line of the summary, split into its number and the words that follow it."""

    label: str
    number: str
    words: str


def variables(trace: Trace) -> dict[str, Any]:
    """Return the variables of the template trace.html."""
    cards = []
    cautions = []
    other_lines = []
    for label, text in summary_in_words(trace):
        if label in _CARD_LABELS:
            number, _, words = text.partition(" ")
            cards.append(_Card(label, number, words))
        elif label == "Caution":
            cautions.append(text)
        else:
            other_lines.append((label, text))

    has_slots = len(trace) > 0
    return {
        "title": "Run" if trace.path is None else trace.path.name,
        "warning": None if trace.complete else trace.describe_status(),
        "cautions": cautions,
        "cards": cards,
        "lines": other_lines,
        "map": map_data(trace) if has_slots else None,
        "series": _series_pictures(trace),
        "faults": trace.table("faults")[:_MAX_FAULTS].to_dict("records"),
        "fault_count": trace.row_count("faults"),
        "pictures": _other_pictures(trace) if has_slots else [],
        "notes": trace.attributes["notes"],
        "parameters": {
            kind.noun: trace.attributes.get(f"{kind.name}_parameters")
            for kind in kinds_of(trace.scenario).values()
        },
        "scenario": trace.attributes["scenario"],
    }


def _series_pictures(trace: Trace) -> list[Picture]:
    """Draw the main metrics over time, and then the values that policies logged."""
    captions = dict(_SERIES_CAPTIONS)
    for name in trace.logs()["name"].unique()[:_MAX_LOGGED_SERIES]:
        captions[f"log_{name}"] = f"What a policy logged as {name}."
    return [
        picture(functools.partial(time_series, trace, metric), caption, _SERIES_SIZE_IN)
        for metric, caption in captions.items()
    ]


def _other_pictures(trace: Trace) -> list[Picture]:
    """Draw the caches, the messages of the first slot after the warm-up, and the distributions."""
    slot = warmup_slots(trace)
    return [
        picture(functools.partial(cache_contents, trace), "Cache contents."),
        picture(
            functools.partial(message_timeline, trace, slot),
            f"The messages of slot {slot}, each from sending to arrival (at most eight nodes).",
        ),
        picture(
            functools.partial(sinr_distribution, trace),
            "SINR of each request's worst stream. No signal is drawn at -30 dB.",
        ),
        picture(
            functools.partial(latency_distribution, trace),
            "Latency of the requests served. Caches do not change it.",
        ),
    ]
