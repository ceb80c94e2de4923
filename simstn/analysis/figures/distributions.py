"""The cumulative distributions of one run: of the users' SINR, and of the latency of requests.

Both read a `Trace`, and leave out the warm-up, as the run's summary does.
"""

import numpy as np
from matplotlib.axes import Axes

from simstn.analysis.figures import style
from simstn.analysis.trace import Trace
from simstn.analysis.traces.streams import OnAir, StreamReader
from simstn.support.arrays import Floats
from simstn.trace.reader import warmup_slots
from simstn.world.scoring import TOLERANCE

# An SINR of 0 has no value in dB, so anything lower than this ratio is drawn at -30 dB.
_LOWEST_SINR_RATIO = 1e-3
# Solvers meet SINR targets almost exactly. Without rounding, the axis would zoom in on their noise.
_DECIMALS = 6


def sinr_distribution(trace: Trace, ax: Axes | None = None) -> Axes:
    """Plot the cumulative distribution of the users' SINR, in dB over its target.

    Each user counts once for each slot after the warm-up in which it asked for a content. Values
    left of 0 dB missed their target. No signal at all is drawn at -30 dB. A user who decodes
    several streams counts with the worst of those that it tried until it had its content.

    Args:
        trace: The run.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes.

    Example:
        >>> import simstn
        >>> from simstn import figures
        >>> changes = {"time.slots": 4, "control.delivery": "zf", "control.cache": "lru"}
        >>> trace = simstn.run(simstn.Scenario().updated(changes))
        >>> figures.sinr_distribution(trace).get_xlabel()
        'SINR over its target (dB)'
    """
    style.check_type(trace, Trace)
    ax = style.prepare_axes(ax)
    content_rate_mbps = trace.read("network/content_rate_mbps")
    blocks = StreamReader(trace).blocks(slots=range(warmup_slots(trace), len(trace)))
    ratios = [
        _sinr_over_target(on_air, content_rate_mbps)[block["request"] >= 0]
        for block, on_air in blocks
    ]
    margins_db = 10 * np.log10(np.maximum(np.concatenate(ratios), _LOWEST_SINR_RATIO))

    style.label_axes(ax, "SINR over its target (dB)", "Share at or below")
    ax.axvline(0, color=style.GREY, linewidth=0.7, linestyle=":")
    _draw_cumulative(ax, margins_db, if_empty="No requests")
    return ax


def _sinr_over_target(on_air: OnAir, content_rate_mbps: Floats) -> Floats:
    """Return (slots, users) the least ratio of SINR to target, over the steps that a user needed.

    It is 0 for a user none of whose streams carries its content.
    """
    # What the user had of its content before each step: a running sum, restarted for each user.
    running_mbps = on_air.step_own_mbps.cumsum() - on_air.step_own_mbps
    first_step = np.arange(len(running_mbps)) - on_air.step_number
    had_mbps = running_mbps - running_mbps[first_step]
    whole_mbps = content_rate_mbps[on_air.user_content[on_air.step_user]]
    target = on_air.streams["sinr_target"][on_air.step_stream]
    is_needed = on_air.step_tried & (had_mbps < whole_mbps * (1 - TOLERANCE)) & (target > 0)

    step_ratio = np.full(len(target), np.inf)
    np.divide(on_air.decodes["sinr"], target, out=step_ratio, where=is_needed)
    ratio = np.where(on_air.sum_by_user(on_air.step_own_mbps) > 0, np.inf, 0.0)
    np.minimum.at(ratio, on_air.step_user, step_ratio)
    return ratio


def latency_distribution(trace: Trace, ax: Axes | None = None) -> Axes:
    """Plot the cumulative distribution of latency, in s, over the requests that were served.

    Requests that were made in the warm-up are left out.

    Args:
        trace: The run.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The axes.

    Example:
        >>> import simstn
        >>> from simstn import figures
        >>> changes = {"time.slots": 4, "control.delivery": "zf", "control.cache": "lru"}
        >>> trace = simstn.run(simstn.Scenario().updated(changes))
        >>> figures.latency_distribution(trace).get_xlabel()
        'Latency (s)'
    """
    style.check_type(trace, Trace)
    ax = style.prepare_axes(ax)
    latency_s = trace.read("requests/latency_s")
    after_warmup = trace.read("requests/slot") >= warmup_slots(trace)
    latency_s = latency_s[np.isfinite(latency_s) & after_warmup]

    style.label_axes(ax, "latency_s", "Share at or below")
    _draw_cumulative(ax, latency_s, if_empty="No request was served")
    ax.set_xlim(0, 1.1 * latency_s.max() if len(latency_s) else 1)
    return ax


def _draw_cumulative(ax: Axes, values: Floats, if_empty: str) -> None:
    """Draw an empirical distribution through a fixed number of its quantiles, or else a note."""
    if len(values) == 0:
        style.note_empty(ax, if_empty)
        return
    shares = np.linspace(0, 1, style.MAX_POINTS)
    quantiles = np.quantile(values, shares, method="inverted_cdf")
    ax.plot(quantiles.round(_DECIMALS), shares, color=style.BLUE)
    ax.set_ylim(0, 1.02)
