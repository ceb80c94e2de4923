"""Put into words what a stream carries, and how far each user got in decoding its streams."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

# A stream with more contents than this is described by their number.
_MAX_CONTENTS_NAMED = 4


def describe_contents(carries: Mapping[int, float]) -> str:
    """Return words such as "content 3 at 1.5 Mbit/s and 7 at 4 Mbit/s"."""
    if not carries:
        return "no content"
    if len(carries) > _MAX_CONTENTS_NAMED:
        return f"{len(carries)} contents at {sum(carries.values()):.4g} Mbit/s in all"
    parts = [f"{content} at {mbps:.4g} Mbit/s" for content, mbps in carries.items()]
    return f"content {' and '.join(parts)}"


def describe_decoding(decodes: "pd.DataFrame") -> Iterator[str]:
    """Yield a line for each user of `Explanation.decodes`, with its order and where it failed."""
    for user, steps in decodes.groupby("user"):
        order = ", then ".join(map(str, steps["stream"]))
        own_mbps = steps.loc[steps["decoded"], "own_mbps"].sum()
        line = f"User {user} is to decode stream {order}"
        line += f", and gets {own_mbps:.4g} Mbit/s of its content"
        failed_steps = steps[~steps["decoded"]].to_dict("records")
        if failed_steps:
            line += f"; {_describe_failure(failed_steps[0])}"
        yield f"{line}."


def _describe_failure(step: Mapping[Any, Any]) -> str:
    """Say why a step failed."""
    stream = f"stream {step['stream']}"
    if math.isinf(step["sinr_target"]):
        return f"it fails at {stream}, whose rate no mode carries"
    if step["sinr"] == 0:
        return f"it fails at {stream}, of which it receives nothing"
    sinr_db = 10 * math.log10(step["sinr"])
    target_db = 10 * math.log10(step["sinr_target"])
    return (
        f"it fails at {stream}, with an SINR of {sinr_db:.2f} dB for a target of {target_db:.2f} dB"
    )
