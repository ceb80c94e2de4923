"""A trace as pandas tables and as an xarray dataset, and a table as CSV.

The methods of `Trace` call these functions, and their docstrings describe the columns. The columns
keep the order of earlier releases, for programs that read the CSV files by position. So add a new
column at the end of its table.

pandas and xarray are imported inside the functions, because importing them is slow and a plain run
needs neither.
"""

import enum
import json
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from simstn.analysis.traces.planners import followed_plans
from simstn.analysis.traces.slot_totals import (
    capacity_mbps,
    delivered_mbps,
    divide_or_nan,
    slot_totals,
)
from simstn.analysis.traces.spectrum import band_widths_mhz
from simstn.analysis.traces.streams import STREAM_TABLES, StreamReader
from simstn.support.arrays import Ints
from simstn.trace import schema
from simstn.trace.reader import Columns, TraceFile, read_columns, warmup_slots
from simstn.world import names
from simstn.world.nodes import station_names

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")


def slot_table(trace: TraceFile) -> "pd.DataFrame":
    """Return the table of `Trace.slots`."""
    import pandas as pd

    totals = slot_totals(trace)
    slot = np.arange(len(trace))
    columns = {
        "slot": slot,
        "time_s": totals["time_s"],
        "cost": totals["cost"],
        "power_w": totals["power_w"],
        "backhaul_mbps": totals["backhaul_mbps"],
        "pairs_sent": totals["pairs_sent"],
        "pairs_cached": totals["pairs_cached"],
        "requests": totals["requests"],
        "served": totals["served"],
        "served_share": divide_or_nan(totals["served"], totals["requests"]),
        **_satellite_columns(trace),
        "warmup": slot < warmup_slots(trace),
        "served_from_cache_share": divide_or_nan(totals["served_from_cache"], totals["served"]),
        "served_from_cache": totals["served_from_cache"],
        "fill_mbps": totals["fill_mbps"],
        "cost_with_fills": totals["cost_with_fills"],
        "origin_mbps": totals["origin_mbps"],
        "peer_mbps": totals["peer_mbps"],
        "sum_rate_mbps": totals["sum_rate_mbps"],
        "min_rate_mbps": totals["min_rate_mbps"],
        "stalls": totals["stalls"],
        "peer_fill_mbps": totals["peer_fill_mbps"],
        "delivered_mbps": totals["delivered_mbps"],
        "ready_s": totals["ready_s"],
        "consumed_w": totals["consumed_w"],
    }
    return pd.DataFrame(columns)


def _satellite_columns(trace: TraceFile) -> Columns:
    """Return two columns for each serving node: its satellite and its state in each slot."""
    satellite_ids = trace.read("slots/satellite_id")
    states = trace.read("slots/node_state")
    columns = {}
    for node in range(satellite_ids.shape[1]):
        suffix = f"_{node}" if node > 0 else ""
        columns[f"satellite_id{suffix}"] = satellite_ids[:, node]
        columns[f"satellite_state{suffix}"] = _labels(schema.NodeState)[states[:, node]]
    return columns


def user_table(trace: TraceFile) -> "pd.DataFrame":
    """Return the table of `Trace.users`."""
    slots = read_columns(trace, "slots", ["request", "user_group", "sinr", "served", "outcome"])
    content_rate_mbps = trace.read("network/content_rate_mbps")
    with np.errstate(divide="ignore"):  # An SINR of 0 is -inf dB.
        sinr_db = 10 * np.log10(slots["sinr"])
    band_width_mhz = band_widths_mhz(trace)
    blocks = StreamReader(trace).blocks()
    rate_mbps = np.concatenate([capacity_mbps(on_air, band_width_mhz) for _, on_air in blocks])
    slot, user = np.indices(slots["request"].shape)
    columns = {
        "slot": slot,
        "user": user,
        "request": slots["request"],
        "group": slots["user_group"],
        "sinr": slots["sinr"],
        "sinr_db": sinr_db,
        "rate_mbps": rate_mbps,
        "served": slots["served"],
        "outcome": _labels(schema.Outcome).astype(object)[slots["outcome"]],
        "warmup": slot < warmup_slots(trace),
        "delivered_mbps": delivered_mbps(content_rate_mbps, slots["request"], slots["served"]),
    }
    return _flat_table(columns, slot.shape)


def node_table(trace: TraceFile, usage: Columns) -> "pd.DataFrame":
    """Return the table of `Trace.nodes`, given the result of `breakdown.node_usage`."""
    states = trace.read("slots/node_state")
    slot, node = np.indices(states.shape)
    columns = {
        "slot": slot,
        "node": node,
        "name": _node_names_by_slot(trace).reshape(states.shape),
        "state": _labels(schema.NodeState).astype(object)[states],
        "power_w": usage["power_w"],
        "power_limit_w": trace.read("network/node_power_w"),
        "backhaul_mbps": usage["origin_mbps"] + usage["peer_mbps"],
        "backhaul_limit_mbps": trace.read("network/node_backhaul_mbps"),
        "origin_mbps": usage["origin_mbps"],
        "peer_mbps": usage["peer_mbps"],
        "warmup": slot < warmup_slots(trace),
        "tier": _decoded(trace.read("network/node_tier")),
        "consumed_w": usage["consumed_w"],
        "planned_by": followed_plans(trace).planner,
    }
    return _flat_table(columns, slot.shape)


def _node_names_by_slot(trace: TraceFile) -> NDArray[Any]:
    """Return (slots, nodes) each node's name, or "" for a serving node without a satellite."""
    stations = station_names(trace.scenario)
    rows = []
    for satellite_ids in trace.read("slots/satellite_id").tolist():
        satellites = [names.satellite(number) if number >= 0 else "" for number in satellite_ids]
        rows.append(satellites + stations)
    return np.array(rows, dtype=object)


def _flat_table(columns: dict[str, Any], shape: tuple[int, ...]) -> "pd.DataFrame":
    """Return a table with one row for each cell of arrays that broadcast to `shape`."""
    import pandas as pd

    return pd.DataFrame(
        {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
    )


def _labels(codes: type[enum.IntEnum]) -> NDArray[Any]:
    """Return an enum's names in lower case, in an array that its stored codes can index."""
    return np.array([code.name.lower() for code in codes])


def event_table(trace: TraceFile, table: str) -> "pd.DataFrame":
    """Return a stored table with one value in each cell, with text decoded and the warm-up marked.

    Requests, messages and sessions are stored in the order in which they ended. They are returned
    in the order in which they began, with their `number` as the index.
    """
    import pandas as pd

    row_type, _ = schema.TABLES[table]
    # The columns are read one by one, so that only one is in memory as bytes at a time.
    frame = pd.DataFrame(
        {name: _decoded(trace.read(f"{table}/{name}")) for name in schema.columns(row_type)}
    )
    if "slot" in frame:
        frame["warmup"] = frame["slot"] < warmup_slots(trace)
    elif "start_s" in frame:
        frame["warmup"] = frame["start_s"] < warmup_slots(trace) * trace.scenario.time.slot_s
    if "number" in frame:
        frame = frame.set_index("number").sort_index()
    return frame


def _decoded(column: NDArray[Any]) -> NDArray[Any]:
    """Turn a column of bytes into text. Any other column is returned as it is."""
    if column.dtype.kind not in "SO":  # Bytes of a fixed length, or of any length.
        return column
    if len(column) == 0:
        return np.zeros(0, dtype=str)
    cells = column.tolist()
    # Equal cells share one string, which saves much memory in a long table.
    texts = {cell: cell.decode(errors="replace") for cell in set(cells)}
    return np.array([texts[cell] for cell in cells], dtype=object)


def xarray_dataset(trace: TraceFile) -> "xr.Dataset":
    """Return the dataset of `Trace.to_xarray`."""
    import xarray as xr

    variables = {
        **_xarray_variables(trace, "network", schema.NetworkRecord, row_axes=[]),
        **_xarray_variables(trace, "slots", schema.SlotRow, row_axes=["slot"]),
    }
    if trace.row_count("streams"):
        for table in STREAM_TABLES:
            row_type, axis = schema.TABLES[table]
            of_table = _xarray_variables(trace, table, row_type, row_axes=[axis])
            variables |= {f"{axis}_{name}": variable for name, variable in of_table.items()}
    # netCDF cannot store a dict as an attribute, so a dataset with one could not be saved.
    attributes = {
        name: value for name, value in trace.attributes.items() if isinstance(value, str | int)
    }
    attributes["versions"] = json.dumps(trace.attributes["versions"])
    dataset = xr.Dataset(variables, attrs=attributes).set_coords("time_s")

    coordinates: dict[Any, Ints | list[str]] = {
        axis: np.arange(size) for axis, size in dataset.sizes.items()
    }
    coordinates["xyz"] = ["x", "y", "z"]
    coordinates["lat_lon"] = ["latitude", "longitude"]
    return dataset.assign_coords(coordinates)


def _xarray_variables(
    trace: TraceFile, group: str, row_type: type, row_axes: list[str]
) -> dict[str, "xr.Variable"]:
    """Read each dataset that a group has, with its axes, unit and description from the schema."""
    import xarray as xr

    variables = {}
    for name, column in schema.columns(row_type).items():
        path = f"{group}/{name}"
        if path not in trace:
            continue
        attributes: dict[str, Any] = {"units": column.units, "description": column.description}
        if column.labels is not None:
            attributes["flag_values"] = np.array(list(column.labels), dtype=column.dtype)
            attributes["flag_meanings"] = " ".join(_labels(column.labels))
        axes = [*row_axes, *column.axes.split()]
        variables[name] = xr.Variable(axes, trace.read(path), attributes)
    return variables


def csv_text(frame: "pd.DataFrame") -> str:
    """Return a table as CSV that is safe to open in a spreadsheet.

    Text in a trace can come from a request log, and so from a stranger. If a cell or a heading
    would be run as a formula, a quote is put before it. The index is written only if it has a name.
    """
    text_columns = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    frame = frame.assign(**{str(name): frame[name].map(_quote_formula) for name in text_columns})
    frame = frame.rename(columns=_quote_formula)
    return frame.to_csv(index=frame.index.name is not None, lineterminator="\r\n")


def _quote_formula(cell: Any) -> Any:
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell
