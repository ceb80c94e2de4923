"""Prepare the data of the interactive map in the HTML report of one run.

The page holds this data as JSON, and templates/map.js draws it. The comment at the top of that
file describes every field. A *frame* is one slot of the map. Numbers are rounded, and a long run
keeps only evenly spaced slots, so that the page stays near 1 MB.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simstn.analysis.explanations.breakdown import CostSplitter, ap_names
from simstn.analysis.explanations.decoding import describe_contents
from simstn.analysis.figures.scenes import MapProjection, Scene
from simstn.analysis.trace import Trace
from simstn.analysis.traces.streams import OnAir, StreamReader
from simstn.scenario.tiers import tiers_of
from simstn.support.arrays import Floats
from simstn.trace.reader import warmup_slots
from simstn.trace.schema import Outcome

# The room for all the frames, and rough sizes of the parts of one frame as JSON.
_MAP_BYTES = 700_000
_BYTES_PER_FRAME = 150
_BYTES_PER_BEAM = 200
_BYTES_PER_STILL_USER = 14
_BYTES_PER_MOVING_USER = 30
_BYTES_PER_MOVING_STATION = 16
_BYTES_PER_COST_ROW = 50
_BYTES_PER_STREAM_IN_WORDS = 60

# The table of costs lists this many streams, and then sums the others in one more row.
_MAX_STREAMS = 12
_MAX_GATEWAYS = 500
# Footprints wider than this are rounded to 1 km, and narrower ones to 10 m.
_WIDE_FOOTPRINT_KM = 100


class _Moving(NamedTuple):
    """Whether the users and the stations move. Each frame has the points only of those that do."""

    users: bool
    stations: bool


class _CostRow(NamedTuple):
    """One row of the table under the map. A total is None if the trace cannot give it."""

    content: int | str | None  # Words in a slot that is not plain; None for all remaining streams.
    user_count: int
    aps: list[int]
    consumed_w: float | None
    backhaul_mbps: float | None
    cost: float | None


def map_data(trace: Trace) -> dict[str, Any]:
    """Return the data that map.js draws. The run must have at least one slot."""
    projection = MapProjection(trace)
    (first_scene,) = projection.scenes([0])
    users = trace.scenario.users
    moving = _Moving(
        users=bool(users.speed_m_per_s or users.mobility or users.track_file),
        stations=any(tier.settings.mobility for tier in tiers_of(trace.scenario)),
    )
    stride = _slots_per_frame(trace, first_scene, moving)
    slots = range(0, len(trace), stride)

    splitter = CostSplitter(trace)
    rows = StreamReader(trace, weights=True).each_slot(["outcome", "cost"], slots)
    frames = []
    for scene, (_, row, on_air) in zip(projection.scenes(slots), rows, strict=True):
        frame = _drawing(scene, moving)
        frame["outcomes"] = row["outcome"].tolist()
        frame["cost"] = round(float(row["cost"]), 3)
        frame["groups"] = _cost_rows(splitter, on_air)
        frames.append(frame)

    town = projection.town_square(first_scene)
    return {
        "stride": stride,
        "first": warmup_slots(trace) // stride,
        "slot_s": trace.scenario.time.slot_s,
        "stations": _rounded(first_scene.stations_km, decimals=3),
        "station_tiers": projection.station_tier.tolist(),
        "ap_names": ap_names(trace),
        "gateways": _rounded(projection.gateways_km[:_MAX_GATEWAYS], decimals=0),
        "users": _rounded(first_scene.users, decimals=3),
        "town": [*town.centre_km.tolist(), town.half_width_km],
        "outcomes": [outcome.name.lower().replace("_", " ") for outcome in Outcome],
        "frames": frames,
    }


def _slots_per_frame(trace: Trace, scene: Scene, moving: _Moving) -> int:
    """Return the smallest step between slots with which frames like `scene` fit in the page."""
    user_count = len(scene.users)
    bytes_per_user = _BYTES_PER_MOVING_USER if moving.users else _BYTES_PER_STILL_USER
    table_bytes = _BYTES_PER_COST_ROW * min(user_count, _MAX_STREAMS + 1)
    if trace.row_count("streams"):  # There may then be more streams than users.
        table_bytes = (_BYTES_PER_COST_ROW + _BYTES_PER_STREAM_IN_WORDS) * (_MAX_STREAMS + 1)
    frame_bytes = (
        _BYTES_PER_FRAME
        + _BYTES_PER_BEAM * len(scene.beam_centres_km)
        + bytes_per_user * user_count
        + (_BYTES_PER_MOVING_STATION * len(scene.stations_km) if moving.stations else 0)
        + table_bytes
    )
    frame_count = max(_MAP_BYTES // frame_bytes, 2)  # Even a huge network gets two frames.
    return math.ceil(len(trace) / frame_count)


def _drawing(scene: Scene, moving: _Moving) -> dict[str, Any]:
    """Return the fields of a frame that say where things are, and who serves whom."""
    widest_footprint_km = np.ptp(np.nan_to_num(scene.footprints_km), axis=1).max(initial=0)
    footprint_decimals = 0 if widest_footprint_km > _WIDE_FOOTPRINT_KM else 2
    # Every second point is enough here, and an SVG polygon needs no last point to close it.
    outlines_km = scene.footprints_km[:, :-1:2]
    return {
        "slot": scene.slot,
        "ids": scene.satellite_ids.tolist(),
        "satellites": _rounded(scene.satellites_km, decimals=0),
        "centres": _rounded(scene.beam_centres_km, decimals=1),
        "footprints": [_rounded(outline_km, footprint_decimals) for outline_km in outlines_km],
        "requests": scene.requests.tolist(),
        "serving": [np.flatnonzero(is_serving).tolist() for is_serving in scene.serving],
        "users": _rounded(scene.users, decimals=3) if moving.users else None,
        "stations": _rounded(scene.stations_km, decimals=3) if moving.stations else None,
    }


def _cost_rows(splitter: CostSplitter, on_air: OnAir) -> list[_CostRow]:
    """Return what each stream that was sent cost in one slot, the most costly first."""
    parts = splitter.split(on_air)
    consumed_w = parts.consumed_w.sum(axis=1)
    backhaul_mbps = (parts.origin_mbps + parts.peer_mbps).sum(axis=1)
    cost = parts.cost.sum(axis=1)
    sent = on_air.streams["sent"]  # (streams, APs)

    def sum_of(streams: list[int], content: int | str | None) -> _CostRow:
        """Return one row for these streams together."""
        users = on_air.decodes["user"][np.isin(on_air.step_stream, streams)]
        return _CostRow(
            content=content,
            user_count=len(np.unique(users)),
            aps=np.flatnonzero(sent[streams].any(axis=0)).tolist(),
            consumed_w=_rounded_sum(consumed_w[streams]),
            backhaul_mbps=_rounded_sum(backhaul_mbps[streams]),
            cost=_rounded_sum(cost[streams]),
        )

    most_costly_first = np.argsort(-cost, kind="stable").tolist()
    streams = [stream for stream in most_costly_first if sent[stream].any()]
    rows = [sum_of([stream], _label(on_air, stream)) for stream in streams[:_MAX_STREAMS]]
    if len(streams) > _MAX_STREAMS:
        rows.append(sum_of(streams[_MAX_STREAMS:], content=None))
    return rows


def _label(on_air: OnAir, stream: int) -> int | str:
    """Return the content of a plain slot's stream, or else a stream's band and parts in words."""
    carries = on_air.carries(stream)
    if on_air.is_plain[0]:
        return next(iter(carries))
    return f"In band {on_air.streams['band'][stream]}: {describe_contents(carries)}"


def _rounded_sum(values: Floats) -> float | None:
    """Return a sum for JSON, which has no NaN. Power is NaN in a trace without beamformers."""
    total = float(values.sum())
    return None if math.isnan(total) else round(total, 3)


def _rounded(positions_km: Floats, decimals: int) -> list[list[float] | None]:
    """Return positions, (points, 2), as lists for JSON, with None for a position that is NaN."""
    digits = decimals or None  # With None, `round` gives an int, and JSON then needs no ".0".
    return [
        None if math.isnan(east_km) else [round(east_km, digits), round(north_km, digits)]
        for east_km, north_km in positions_km.tolist()
    ]
