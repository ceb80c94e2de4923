"""Turn a scored slot into the rows of the trace's tables `streams`, `parts` and `decodes`.

The air interface records these only for a plan that does not have the paper's form. For that form,
the slot's own row says the same.
"""

from collections.abc import Iterator

import numpy as np

from simstn.trace.schema import DecodeRow, PartRow, StreamRow
from simstn.world.scoring import StreamDetails
from simstn.world.slot import SlotProblem


def stream_rows(
    slot: int, problem: SlotProblem, details: StreamDetails
) -> Iterator[StreamRow | PartRow | DecodeRow]:
    """Yield the rows of one slot, given the problem on which it was scored."""
    weights, layout = details.streams
    for stream, carries in enumerate(layout.carries):
        yield StreamRow(
            slot=slot,
            number=stream,
            band=layout.band[stream],
            sinr_target=details.sinr_target[stream],
            sent=details.sends[stream],
            beamformer=weights[stream],
        )
        from_peer = problem.from_peers(np.array(list(carries), dtype=np.int64))
        for part, (content, mbps) in enumerate(carries.items()):
            yield PartRow(slot, stream, content, mbps, problem.cached[content], from_peer[part])

    steps = layout.steps
    columns = (steps.user, steps.stream, details.step_sinr, details.step_decoded)
    for user, stream, sinr, decoded in zip(*columns, strict=True):
        yield DecodeRow(slot, user, stream, sinr, decoded)
