"""The map of one slot as a Matplotlib figure: who is where, and who serves whom.

`scenes` works out the positions, and this module draws them. The HTML report draws the same scenes
in the browser, with the same colours and markers.
"""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from simstn.analysis.figures import style
from simstn.analysis.figures.scenes import MapProjection, Scene
from simstn.analysis.figures.style import LegendEntry
from simstn.analysis.trace import Trace
from simstn.scenario.tiers import BASE_STATION_TIER
from simstn.support.arrays import Floats

# The ground track covers at most this many slots before the slot shown, and as many after it.
_TRACK_SLOTS = 300
# How each kind of user is drawn, by its name in the legend.
_MARKER_LOOKS: dict[str, dict[str, Any]] = {
    "Served by stations": {"marker": "o", "color": style.BLUE},
    "Served by a beam": {"marker": "s", "color": style.ORANGE, "markeredgecolor": style.BLACK},
    "Unserved": {"marker": "X", "color": style.RED},
    "Idle": {"marker": ".", "color": style.GREY},
}
# The stations of the further tiers take these markers in turn.
_TIER_MARKERS = "vD>p<h"
_COMMON_MARKER_LOOK: dict[str, Any] = {"linestyle": "", "markersize": 4, "markeredgewidth": 0.5}


def network_map(trace: Trace, slot: int = 0, ax: Axes | None = None, *, town: bool = False) -> Axes:
    """Draw a map of one slot: the users, stations, beam footprints and ground tracks.

    The axes are in km east and north of the area's centre. A line joins a served user to each AP
    that gives it more than a tenth of the amplitude of a stream with its content. The whole map has
    these lines for the beams, and the close-up has them for the stations.

    Args:
        trace: The run.
        slot: The number of the slot.
        ax: The axes to draw on. The default is a new figure.
        town: Whether to draw a close-up of the place with the most stations, without the
            satellites.

    Returns:
        The axes.

    Raises:
        InputError: If the run has no such slot.

    Example:
        >>> import simstn
        >>> from simstn import figures
        >>> changes = {"time.slots": 2, "control.delivery": "zf", "control.cache": "lru"}
        >>> trace = simstn.run(simstn.Scenario().updated(changes))
        >>> region = figures.network_map(trace, slot=1)
        >>> close_up = figures.network_map(trace, slot=1, town=True)
        >>> bool(close_up.get_xlim()[1] < region.get_xlim()[1])
        True
    """
    style.check_type(trace, Trace)
    ax = style.prepare_axes(ax, height_in=3.7)
    projection = MapProjection(trace)
    (scene,) = projection.scenes([trace.check_slot(slot)])
    beam_count = len(scene.beam_centres_km)

    if town:
        _draw_links(ax, scene, scene.stations_km, first_ap=beam_count, linestyle="-")
        entries = _draw_stations(ax, scene, projection) + _draw_users(ax, scene)
        (east_km, north_km), half_width_km = projection.town_square(scene)
        ax.set_xlim(east_km - half_width_km, east_km + half_width_km)
        ax.set_ylim(north_km - half_width_km, north_km + half_width_km)
        ax.set_aspect("equal")
    else:
        _draw_links(ax, scene, scene.beam_centres_km, first_ap=0, linestyle=":")
        entries = _draw_stations(ax, scene, projection) + _draw_users(ax, scene)
        entries += _draw_satellites(ax, trace, projection, scene)
        ax.set_aspect("equal", adjustable="datalim")
    style.label_axes(ax, "East (km)", "North (km)")
    style.legend(ax, entries)
    return ax


def _draw_links(ax: Axes, scene: Scene, aps_km: Floats, first_ap: int, linestyle: str) -> None:
    """Join some APs to the users that they serve. `aps_km` has the APs from `first_ap` on."""
    serving = scene.serving[:, first_ap : first_ap + len(aps_km)]
    for user, ap in np.argwhere(serving):
        ends_km = np.array([aps_km[ap], scene.users[user]])
        ax.plot(*ends_km.T, color=style.GREY, linewidth=0.6, linestyle=linestyle)


def _draw_stations(ax: Axes, scene: Scene, projection: MapProjection) -> list[LegendEntry]:
    """Mark the stations, with a marker for each tier."""
    further_markers = itertools.cycle(_TIER_MARKERS)
    entries = []
    for tier in dict.fromkeys(projection.station_tier.tolist()):
        look: dict[str, Any] = _COMMON_MARKER_LOOK | {
            "marker": "^",
            "color": style.BLACK,
            "markersize": 6,
        }
        name = "Base station"
        if tier != BASE_STATION_TIER:
            look |= {"marker": next(further_markers), "fillstyle": "none", "markeredgewidth": 1}
            name = f"Tier {tier}"
        (markers,) = ax.plot(*scene.stations_km[projection.station_tier == tier].T, **look)
        entries.append((markers, name))
    return entries


def _draw_users(ax: Axes, scene: Scene) -> list[LegendEntry]:
    """Mark each user by what became of its request."""
    beam_count = len(scene.beam_centres_km)
    served_by_beam = scene.serving[:, :beam_count].any(axis=1)
    has_request = scene.requests >= 0
    points_by_name = {
        "Served by stations": scene.users[scene.served & ~served_by_beam],
        "Served by a beam": scene.users[served_by_beam],
        "Unserved": scene.users[has_request & ~scene.served],
        "Idle": scene.users[~has_request],
    }
    entries = []
    for name, points_km in points_by_name.items():
        if len(points_km):
            look = _COMMON_MARKER_LOOK | _MARKER_LOOKS[name]
            (markers,) = ax.plot(*points_km.T, **look)
            entries.append((markers, name))
    return entries


def _draw_satellites(
    ax: Axes, trace: Trace, projection: MapProjection, scene: Scene
) -> list[LegendEntry]:
    """Draw the serving satellites, with their ground tracks and their beams."""
    if (scene.satellite_ids < 0).all():
        return []

    # A track is drawn only for the slots in which the same satellite serves. NaN breaks the line.
    rows = slice(max(scene.slot - _TRACK_SLOTS, 0), scene.slot + _TRACK_SLOTS)
    positions_m = trace.read("slots/satellite_ecef_m", rows)
    positions_m[trace.read("slots/satellite_id", rows) != scene.satellite_ids] = np.nan
    tracks_km = projection.project(positions_m)  # (slots, satellites, 2)
    tracks = ax.plot(tracks_km[..., 0], tracks_km[..., 1], color=style.GREEN, linewidth=1)

    outlines = ax.plot(*scene.footprints_km.T, color=style.BLUE, linewidth=0.8, linestyle="--")
    has_satellite = np.isfinite(scene.footprints_km[:, 0, 0])
    (centres,) = ax.plot(
        *scene.beam_centres_km[has_satellite].T, "+", color=style.BLUE, markersize=7
    )
    (satellites,) = ax.plot(
        *scene.satellites_km.T,
        "*",
        color=style.GREEN,
        markersize=9,
        markeredgecolor=style.BLACK,
        markeredgewidth=0.4,
    )
    return [
        (centres, "Beam centre"),
        (outlines[0], "3 dB footprint"),
        (satellites, "Sub-satellite point"),
        (tracks[0], "Ground track"),
    ]
