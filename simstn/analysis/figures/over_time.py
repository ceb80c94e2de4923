"""The figures of one run over time: a metric of each slot, and what the caches hold.

Both read a `Trace`, and thin a long run so that the figure stays small and quick to draw.
"""

import math
import re
from collections import Counter

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from simstn.analysis.figures import style
from simstn.analysis.figures.style import LegendEntry
from simstn.analysis.trace import Trace
from simstn.analysis.traces.replay import CacheReplay
from simstn.support.arrays import Floats, Ints
from simstn.support.errors import InputError, suggest
from simstn.trace.reader import warmup_slots

# The columns of `Trace.slots` that `time_series` draws.
_SLOT_METRICS = [
    "cost",
    "cost_with_fills",
    "power_w",
    "consumed_w",
    "backhaul_mbps",
    "origin_mbps",
    "peer_mbps",
    "fill_mbps",
    "served_share",
    "served_from_cache_share",
    "sum_rate_mbps",
    "min_rate_mbps",
    "delivered_mbps",
    "ready_s",
]
# A series with fewer points than this has a dot at each.
_FEW_POINTS = 30
# More handovers than this would hide the curve, so they become short ticks at the bottom.
_MAX_HANDOVER_LINES = 60

# Outages are bars in rows along the top of the axes. With more failed elements than this, those of
# one kind share a row.
_MAX_OUTAGE_ROWS = 4
# The curve is blue and the handovers are black, so the bars take the other colours.
_OUTAGE_COLOURS = style.COLOURS[2:]
# These three are shares of the height of the axes.
_FIRST_OUTAGE_BOTTOM = 0.955
_OUTAGE_HEIGHT = 0.045
_OUTAGE_SPACING = 0.05

# `cache_contents` has one row for each item, and room for this many rows with their labels.
_MAX_ITEM_ROWS = 24


def time_series(trace: Trace, metric: str = "cost", ax: Axes | None = None) -> Axes:
    """Plot a metric of each slot over time, with the warm-up, the handovers and the outages.

    A run of more than 400 slots is cut into equal stretches. The line is then the mean of each
    stretch, and the band around it is the range.

    Args:
        trace: The run.
        metric: A cost, power, rate or share from `Trace.slots`, or "ready_s". It may also be a
            value that a policy logged, such as "log_loss", or a policy's wall-clock time:
            "delivery_wall_s" or "cache_wall_s".
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the run has no such metric.

    Example:
        >>> import simstn
        >>> from simstn import figures
        >>> changes = {"time.slots": 4, "control.delivery": "zf", "control.cache": "lru"}
        >>> trace = simstn.run(simstn.Scenario().updated(changes))
        >>> ax = figures.time_series(trace, "power_w")
        >>> ax.get_ylabel(), ax.lines[0].get_xdata().tolist()
        ('Power (W)', [0.0, 1.0, 2.0, 3.0])
    """
    style.check_type(trace, Trace)
    series = _read_series(trace, metric)
    ax = style.prepare_axes(ax, height_in=1.9)
    style.label_axes(ax, "Time (s)", "Served share" if metric == "served_share" else metric)
    if series.empty or len(trace) == 0:
        return style.note_empty(ax, "No slots")

    slot_s = trace.scenario.time.slot_s
    stretches = series.groupby(series["slot"] // _slots_per_point(trace))
    time_s = stretches["slot"].mean() * slot_s
    values = stretches[metric]
    marker = "." if len(series) < _FEW_POINTS else ""
    ax.fill_between(time_s, values.min(), values.max(), color=style.BLUE, alpha=0.2, linewidth=0)
    ax.plot(time_s, values.mean(), color=style.BLUE, linewidth=0.9, marker=marker)

    outages = _outages_by_name(trace)
    duration_s = len(trace) * slot_s
    ax.set_xlim(0, duration_s)
    _scale_y_axis(ax, series[metric], is_share=metric.endswith("_share"), outage_rows=len(outages))
    entries = _draw_warmup(ax, trace)
    entries += _draw_handovers(ax, trace)
    entries += _draw_outages(ax, outages, duration_s)
    style.legend(ax, entries)
    return ax


def cache_contents(trace: Trace, ax: Axes | None = None) -> Axes:
    """Show how many nodes hold each item over time, as a heat map.

    For a video, the colour counts its segments in all the caches. If the library has more than 24
    items, the 24 that were held most are shown.

    Args:
        trace: The run.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes.

    Example:
        >>> import simstn
        >>> from simstn import figures
        >>> changes = {"time.slots": 4, "control.delivery": "zf", "control.cache": "pac"}
        >>> trace = simstn.run(simstn.Scenario().updated(changes))
        >>> ax = figures.cache_contents(trace)
        >>> ax.images[0].get_array().shape  # items, slots
        (10, 4)
    """
    style.check_type(trace, Trace)
    ax = style.prepare_axes(ax)
    has_videos = trace.scenario.content.has_videos()
    style.label_axes(ax, "Time (s)", "Video" if has_videos else "Content")
    copies = _cached_copies(trace)
    if not copies.any():
        return style.note_empty(ax, "The caches stay empty")

    most_held_first = np.argsort(-copies.sum(axis=1), kind="stable")
    items = np.sort(most_held_first[:_MAX_ITEM_ROWS])
    duration_s = len(trace) * trace.scenario.time.slot_s
    extent = (0, duration_s, len(items) - 0.5, -0.5)
    image = ax.imshow(
        copies[items], "Blues", aspect="auto", extent=extent, vmin=0, interpolation="none"
    )
    font_pt = style.SMALL_FONT_PT if len(items) < 16 else 5  # Many rows need smaller labels.
    ax.set_yticks(range(len(items)), [str(item) for item in items], fontsize=font_pt)
    ax.grid(False)

    colour_bar = ax.figure.colorbar(image, ax=ax, ticks=MaxNLocator(integer=True))
    colour_label = "Segments held" if has_videos else "Nodes that hold it"
    colour_bar.set_label(colour_label, fontsize=style.FONT_PT)
    colour_bar.ax.tick_params(labelsize=style.SMALL_FONT_PT)
    return ax


def _slots_per_point(trace: Trace) -> int:
    """Return how many slots one point of a figure must stand for."""
    return max(math.ceil(len(trace) / style.MAX_POINTS), 1)


def _cached_copies(trace: Trace) -> Ints:
    """Return how many contents of each item the nodes hold in all, (items, sampled slots)."""
    satellite_ids = trace.read("slots/satellite_id")
    item_of_content = trace.read("network/content_item")
    slots = range(0, len(trace), _slots_per_point(trace))
    replay = CacheReplay(trace)
    copies = np.zeros((trace.scenario.content.items, len(slots)), dtype=np.int64)
    for column, slot in enumerate(slots):
        for contents in replay.at(slot, satellite_ids[slot]):
            # A plain += would count an item once, even if the node holds several of its segments.
            np.add.at(copies[:, column], item_of_content[list(contents)], 1)
    return copies


def _read_series(trace: Trace, metric: str) -> pd.DataFrame:
    """Return a table with the columns "slot" and `metric`, which may lack or repeat a slot."""
    if metric in _SLOT_METRICS:
        return trace.slots().dropna(subset=metric)

    tables = {}
    timings = trace.table("timings")
    for policy in ("delivery", "cache"):
        tables[f"{policy}_wall_s"] = timings[timings["policy"] == policy]
    for name, rows in trace.logs().groupby("name"):
        tables[f"log_{name!s}"] = rows
    if metric not in tables:
        known = [*_SLOT_METRICS, *tables]
        raise InputError(f"There is no series {metric!r}. {suggest(metric, known)}")
    return tables[metric].rename(columns={"wall_s": metric, "value": metric})


def _scale_y_axis(ax: Axes, values: "pd.Series[float]", is_share: bool, outage_rows: int) -> None:
    """Make the y axis include 0, and 1 for a share, with room on top for the outage bars."""
    bottom = min(values.min(), 0)
    top = max(values.max(), 1 if is_share else 0)
    if top > bottom:
        headroom = 0.1 + 0.07 * outage_rows  # As a share of the range of the values.
        ax.set_ylim(bottom, top + headroom * (top - bottom))
    else:
        ax.set_ylim(bottom, 1)
    if is_share:
        ax.set_yticks([0, 0.5, 1])


def _draw_warmup(ax: Axes, trace: Trace) -> list[LegendEntry]:
    """Shade the slots that the summary leaves out."""
    warmup_s = warmup_slots(trace) * trace.scenario.time.slot_s
    if warmup_s == 0:
        return []
    # With this transform, x is in seconds and y is a share of the height of the axes.
    shade = ax.broken_barh(
        [(0, warmup_s)], (0, 1), facecolor="0.93", zorder=0, transform=ax.get_xaxis_transform()
    )
    return [(shade, "Warm-up")]


def _draw_handovers(ax: Axes, trace: Trace) -> list[LegendEntry]:
    """Draw a dotted vertical line at each handover."""
    times_s = trace.read("handovers/slot") * trace.scenario.time.slot_s
    if len(times_s) == 0:
        return []
    height = 1.0 if len(times_s) <= _MAX_HANDOVER_LINES else 0.04
    lines = ax.vlines(
        times_s, 0, height, style.BLACK, ":", linewidth=0.7, transform=ax.get_xaxis_transform()
    )
    return [(lines, "Handover")]


def _draw_outages(
    ax: Axes, outages: dict[str, pd.DataFrame], duration_s: float
) -> list[LegendEntry]:
    """Draw a row of bars along the top of the axes for each name in `outages`."""
    entries = []
    for row, (name, faults) in enumerate(outages.items()):
        spans = _merged_spans(faults["start_s"].to_numpy(), faults["end_s"].to_numpy(), duration_s)
        bottom = _FIRST_OUTAGE_BOTTOM - _OUTAGE_SPACING * row
        bars = ax.broken_barh(
            spans,
            (bottom, _OUTAGE_HEIGHT),
            facecolor=_OUTAGE_COLOURS[row],
            transform=ax.get_xaxis_transform(),
        )
        entries.append((bars, f"{name} down"))
    return entries


def _outages_by_name(trace: Trace) -> dict[str, pd.DataFrame]:
    """Split the table of faults by what failed: "Base station 1", or "5 links" if many did."""
    faults = trace.table("faults")
    names = [_element_name(str(element)) for element in faults["element"]]
    if len(set(names)) > _MAX_OUTAGE_ROWS:
        kind_of = {name: _element_kind(name) for name in names}
        count_of_kind = Counter(kind_of.values())
        shared_names = {
            name: f"{count_of_kind[kind]} {kind.lower()}s"
            for name, kind in kind_of.items()
            if count_of_kind[kind] > 1
        }
        names = [shared_names.get(name, name) for name in names]
    return {str(name): rows for name, rows in faults.groupby(np.array(names, dtype=str))}


def _element_name(element: str) -> str:
    """Turn "gateway_0" into "Gateway 0", and "a - b" into "Link a to b"."""
    words = element.replace("_", " ").replace(" - ", " to ")
    return f"Link {words}" if " to " in words else words.capitalize()


def _element_kind(name: str) -> str:
    """Turn "Gateway 0" into "Gateway", and "Link a to b" into "Link"."""
    if name.startswith("Link "):
        return "Link"
    return re.sub(r" \d+$", "", name)


def _merged_spans(starts_s: Floats, ends_s: Floats, duration_s: float) -> list[tuple[float, float]]:
    """Return the start and length, in s, of each stretch of time that has any of these outages.

    Time is cut into cells finer than the figure can show, and each outage is widened to whole
    cells. So thousands of outages need only a few bars, and a very short one is still drawn.
    """
    cell_count = 2 * style.MAX_POINTS
    first_cells = np.clip(starts_s / duration_s * cell_count, 0, cell_count).astype(int)
    end_cells = np.ceil(np.clip(ends_s / duration_s * cell_count, 0, cell_count)).astype(int)
    starting = np.bincount(first_cells, minlength=cell_count + 1)
    ending = np.bincount(end_cells, minlength=cell_count + 1)
    is_down = (starting - ending).cumsum() > 0

    # The changes of `is_down` alternate between the start of a stretch and its end.
    changes = np.flatnonzero(np.diff(is_down, prepend=False, append=False))
    stretches_s = (changes * duration_s / cell_count).reshape(-1, 2)
    return [(start_s, end_s - start_s) for start_s, end_s in stretches_s.tolist()]
