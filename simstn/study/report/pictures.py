"""Figures as images inside a page."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure


class Picture(NamedTuple):
    address: str
    caption: str


def picture(
    draw: Callable[[Axes], object], caption: str, size_in: tuple[float, float] = (4.2, 2.8)
) -> Picture:
    figure, svg = Figure(figsize=size_in, layout="constrained"), io.BytesIO()
    draw(figure.add_subplot())
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "simstn", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text.
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return Picture(
        "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode(), caption
    )
