"""The bands and the link model of a past run, as far as its trace tells them.

Reading a trace never runs a user's code. So only a built-in link model is loaded again. For a
plug-in, a table of the SINR targets that the run stored takes its place.
"""

import numpy as np

from simstn.analysis.traces.streams import OnAir
from simstn.plugins.loader import LoadedPlugIn, chosen_name, is_built_in, load
from simstn.support.arrays import Floats
from simstn.trace import older_formats
from simstn.trace.reader import TraceFile, read_columns
from simstn.world.bands import Band
from simstn.world.link_table import LinkModel, LinkTable


def band_widths_mhz(trace: TraceFile) -> Floats:
    """Return (bands,) the width of each band."""
    path = "network/band_bandwidth_mhz"
    if older_formats.is_stored(path, trace.attributes["format_version"]):
        return trace.read(path)
    # What the reader makes up for an older trace differs from the true width by rounding.
    return np.array([trace.scenario.radio.bandwidth_mhz])


def bands_of(trace: TraceFile) -> list[Band]:
    """Return the run's bands."""
    network = read_columns(trace, "network", ["band_noise_w", "band_ap"])
    columns = (band_widths_mhz(trace), network["band_noise_w"], network["band_ap"])
    return [
        Band(width_mhz, noise_w, None if may_use.all() else np.flatnonzero(may_use).tolist())
        for width_mhz, noise_w, may_use in zip(*columns, strict=True)
    ]


def built_in_link(trace: TraceFile) -> LoadedPlugIn | None:
    """Load the run's link model if it is built in. Return None for a user's plug-in."""
    name = trace.attributes["link"]
    # The two names differ if a plug-in was given to the run as an object.
    if is_built_in("link", name) and name == chosen_name("link", trace.scenario):
        return load(trace.scenario, ["link"])["link"]
    return None


def link_of(trace: TraceFile, on_air: OnAir) -> LinkModel:
    """Return the run's link model, or a table that stands in for a plug-in.

    That table has a mode for each whole content in each band, and for each of the given streams.
    Any other rate takes the next higher mode, and so needs at least what the plug-in asks for.
    """
    built_in = built_in_link(trace)
    if built_in is not None:
        link: LinkModel = built_in.instance
        return link

    widths_mhz = band_widths_mhz(trace)
    network = read_columns(trace, "network", ["content_rate_mbps", "band_sinr_target"])
    bits_per_hz = np.append(
        network["content_rate_mbps"] / widths_mhz[:, None],
        on_air.stream_mbps / widths_mhz[on_air.streams["band"]],
    )
    sinr = np.append(network["band_sinr_target"], on_air.streams["sinr_target"])
    is_mode = (bits_per_hz > 0) & np.isfinite(sinr)
    modes = np.column_stack([bits_per_hz[is_mode], 10 * np.log10(sinr[is_mode])])
    return LinkTable(np.unique(modes, axis=0).tolist())
