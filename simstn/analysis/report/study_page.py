"""Gather what the HTML report of a study shows, for the template study.html.

The figures are arranged in panels. A panel has one figure for each metric, and holds at one value
the varied keys that are neither on the x axis nor shown as curves.
"""

import functools
import itertools
from typing import Any, NamedTuple

from simstn.analysis.figures import of_study
from simstn.analysis.figures.study_plot import default_x
from simstn.analysis.report.pictures import Picture, picture
from simstn.analysis.studies.study import Study
from simstn.analysis.studies.words import value_text

# The metrics that have a figure, with their captions.
_CAPTIONS = {
    "cost": "Mean cost of a slot: consumed power + rho x backhaul. Read it with the served share.",
    "cost_with_fills": "The same, with cache fills priced as streams.",
    "served_share": "Requests served over requests made; with videos, slots played over wanted.",
    "delivered_mbps": "The rates of the contents that served users received.",
    "power_w": "Mean transmit power of all APs.",
    "backhaul_mbps": "Mean rate of the streams that nodes fetched.",
    "served_from_cache_share": "Of the served requests, those that took no backhaul at any AP.",
    "min_rate_mbps": "Shannon capacity of each slot's worst user, served or not.",
    "ready_s": "Time into the slot at which a served user's APs had their plan and content.",
    "delivery_wall_s": "Wall-clock time that the delivery policy took for a slot.",
    "cache_wall_s": "Wall-clock time that the cache policy took for a period.",
}
# These have a figure only if some run has a value other than 0.
_OPTIONAL_CAPTIONS = {
    "peer_mbps": "The part of the backhaul that came from neighbours' caches.",
    "stall_share": "Slots in which a video under way was unserved, over those and all played.",
    "abandoned_share": "Of the videos that ended, those given up.",
}
# These limits keep the page of a very large study quick to write and to open.
_MAX_PANELS = 12
_MAX_ROWS = 2000
_MAX_OWN_METRICS = 20
_MAX_FAILURES = 20


class _Panel(NamedTuple):
    """The figures for one value of the keys that are held fixed, which the heading names."""

    heading: str
    pictures: list[Picture]


def variables(study: Study) -> dict[str, Any]:
    """Return the variables of the template study.html."""
    runs = study.runs()
    finished_rows = runs.index[runs["status"] == "complete"]
    table = study._text_table()

    warning = None
    if len(finished_rows) < len(runs):
        warning = f"The study is unfinished: {len(finished_rows):,} of {len(runs):,} runs are done."

    panel_values = []
    scenario = None
    if len(finished_rows):
        panel_values = _panel_values(study)
        scenario = study.trace(finished_rows[0]).attributes["scenario"]

    caption = table.caption
    caption += _note_if_cut(len(table.rows), _MAX_ROWS, "rows")
    caption += _note_if_cut(len(panel_values), _MAX_PANELS, "panels")
    seed_count = runs["seed"].nunique()
    return {
        "title": study.folder.name,
        "warning": warning,
        "cautions": study._cautions(),
        "size": f"{len(runs):,} runs: {len(table.rows):,} settings, {seed_count:,} seeds.",
        "panels": [_panel(study, where) for where in panel_values[:_MAX_PANELS]],
        "headings": table.headings,
        "rows": table.rows[:_MAX_ROWS],
        "key_count": len(study.keys),
        "caption": caption,
        "failures": dict(itertools.islice(study.failures.items(), _MAX_FAILURES)),
        "max_failures": _MAX_FAILURES,
        "fixed": study._fixed,
        "scenario": scenario,
    }


def _note_if_cut(count: int, limit: int, things: str) -> str:
    """Return a sentence to add to the caption if there are more things than the page shows."""
    if count <= limit:
        return ""
    return f" Only the first {limit} of {count} {things} are shown; summary.csv has all."


def _panel_values(study: Study) -> list[dict[Any, Any]]:
    """Return, for each panel, the values of the keys that it holds fixed."""
    x = default_x(study)
    fixed_axes = [axis for axis in study._axes if x not in axis]
    if study.scheme_keys:
        # The schemes are the curves.
        fixed_axes = [axis for axis in fixed_axes if axis[0] not in study.scheme_keys]
    else:
        # The first of the other axes gives the curves.
        fixed_axes = fixed_axes[1:]
    keys = [key for axis in fixed_axes for key in axis]
    if not keys:
        return [{}]
    return study.means()[keys].drop_duplicates().to_dict("records")


def _panel(study: Study, where: dict[str, Any]) -> _Panel:
    """Draw all the figures of the study with some keys held at the values in `where`."""
    pictures = [
        picture(functools.partial(of_study.curves, study, metric, where=where), caption)
        for metric, caption in _metrics_to_draw(study).items()
    ]
    if study.scheme_keys and not study._differences().empty:
        draw = functools.partial(of_study.differences, study, "cost_with_fills", where=where)
        caption = "Cost with fills, less the first scheme's at the same seed."
        pictures.insert(2, picture(draw, caption))  # It follows the two figures of the cost.
    if default_x(study) == "control.rho":
        draw = functools.partial(of_study.tradeoff, study, where=where)
        pictures.append(picture(draw, "Power against backhaul as rho grows, from right to left."))
    heading = ", ".join(f"{key} = {value_text(value)}" for key, value in where.items())
    return _Panel(heading, pictures)


def _metrics_to_draw(study: Study) -> dict[str, str]:
    """Return the metrics that have something to show, with their captions."""
    runs = study.runs()
    captions = dict(_CAPTIONS)
    for metric in study.own_metrics[:_MAX_OWN_METRICS]:
        captions[metric] = f"Your metric {metric}."
    for metric, caption in _OPTIONAL_CAPTIONS.items():
        if runs[metric].any():
            captions[metric] = caption
    return {metric: caption for metric, caption in captions.items() if runs[metric].notna().any()}
