"""The tables "streams", "parts" and "decodes" of `Trace.table`, which describes their columns.

Unlike the stored tables of those names, they cover every slot, and have one value in each cell.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from simstn.analysis.traces.streams import OnAir, StreamReader
from simstn.trace.reader import TraceFile, warmup_slots

if TYPE_CHECKING:
    import pandas as pd


def stream_table(trace: TraceFile, name: str) -> "pd.DataFrame":
    """Return one of the three tables, for the whole run."""
    import pandas as pd

    table_of = {"streams": _streams, "parts": _parts, "decodes": decode_table}[name]
    reader = StreamReader(trace, weights=name == "streams")
    table = pd.concat([table_of(on_air) for _, on_air in reader.blocks()], ignore_index=True)
    table["warmup"] = table["slot"] < warmup_slots(trace)
    return table


def _streams(on_air: OnAir) -> "pd.DataFrame":
    import pandas as pd

    streams = on_air.streams
    if "beamformer" in streams:
        power_w = (abs(streams["beamformer"]) ** 2).sum(axis=1)
    else:
        power_w = np.where(streams["sent"].any(axis=1), np.nan, 0.0)
    columns: dict[str, Any] = {
        "slot": streams["slot"],
        "stream": streams["number"],
        "band": streams["band"],
        "rate_mbps": on_air.stream_mbps,
        "sinr_target": streams["sinr_target"],
        "aps": pd.Series([np.flatnonzero(sent).tolist() for sent in streams["sent"]], dtype=object),
        "power_w": power_w,
    }
    in_plain_slot = np.isin(streams["slot"], on_air.slots[on_air.is_plain])
    of_unused_group = in_plain_slot & (on_air.stream_mbps == 0)
    return pd.DataFrame(columns).loc[~of_unused_group]


def _parts(on_air: OnAir) -> "pd.DataFrame":
    import pandas as pd

    names = ["slot", "stream", "content", "rate_mbps"]
    return pd.DataFrame({name: on_air.parts[name] for name in names})


def decode_table(on_air: OnAir) -> "pd.DataFrame":
    """Return the table "decodes" of some slots, without the column `warmup`."""
    import pandas as pd

    decodes = on_air.decodes
    columns = {
        "slot": decodes["slot"],
        "user": decodes["user"],
        "step": on_air.step_number,
        "stream": decodes["stream"],
        "sinr": decodes["sinr"],
        "sinr_target": on_air.streams["sinr_target"][on_air.step_stream],
        "decoded": decodes["decoded"],
        "own_mbps": on_air.step_own_mbps,
    }
    return pd.DataFrame(columns)
