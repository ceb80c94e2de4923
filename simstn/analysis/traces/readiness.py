"""When each user's APs had all that they needed to transmit: the basis of the figure `ready_s`.

Transmission starts at a fixed time in the slot, so caches cannot shorten `latency_s`. What they
shorten is the wait before that time. An AP that has the content in its cache is ready when its plan
arrives. Any other AP must then ask for the stream, and is ready when that arrives. The table of
messages has both times, and `slot_totals.py` averages the result over the served users.
"""

import numpy as np

from simstn.analysis.traces.planners import followed_plans
from simstn.analysis.traces.replay import NodeNumbers
from simstn.analysis.traces.streams import OnAir
from simstn.support.arrays import Bools, Floats, Ints
from simstn.trace.reader import TEXT_BLOCK_ROWS, TraceFile, read_blocks
from simstn.world import names


class Readiness:
    """The times at which plans and streams reached the nodes, measured from their slot's start.

    A stream is identified by its slot, its node, its content and whether a neighbour sent it.
    These four are packed into one integer key. The keys are kept sorted, so that NumPy can look up
    a whole block of slots at once, which is far quicker than a dict of tuples.
    """

    def __init__(self, trace: TraceFile) -> None:
        self._ap_node = trace.read("network/ap_node")
        self._content_count = trace.scenario.content.count()
        self._plan_arrived_s = followed_plans(trace).arrived_s
        keys, arrivals_s = self._read_arrivals(trace)
        self._sorted_keys, key_index = np.unique(keys, return_inverse=True)
        # The extra entry is for a key above all others, which no message has. See `_arrival_s`.
        self._arrivals_s = np.zeros(len(self._sorted_keys) + 1)
        # A node may fetch one content for several beams, and is ready when the last copy is there.
        np.maximum.at(self._arrivals_s, key_index, arrivals_s)

    def ready_s(self, on_air: OnAir) -> Floats:
        """Return (slots, users) when all streams that gave a user its content were ready.

        A stream is ready when each of its APs has all contents that it carries, also those for
        other users. The result is 0 for a user who received nothing.
        """
        parts = on_air.parts
        # Each of these has one entry for every AP that sent a part.
        part, ap = np.nonzero(on_air.streams["sent"][on_air.part_stream])
        slot = parts["slot"][part]
        node = self._ap_node[ap]
        is_cached = parts["cached"][part, node]
        key = self._key(slot, node, parts["content"][part], parts["from_peer"][part, node])
        ap_ready_s = np.where(is_cached, self._plan_arrived_s[slot, node], self._arrival_s(key))

        stream_ready_s = np.zeros(len(on_air.streams["slot"]))
        np.maximum.at(stream_ready_s, on_air.part_stream[part], ap_ready_s)
        step_ready_s = stream_ready_s[on_air.step_stream] * on_air.step_delivers
        user_ready_s = np.zeros(on_air.user_content.shape)
        np.maximum.at(user_ready_s, on_air.step_user, step_ready_s)
        return user_ready_s

    def _read_arrivals(self, trace: TraceFile) -> tuple[Ints, Floats]:
        """Return the key and the time of each stream that arrived before transmission."""
        time = trace.scenario.time
        node_numbers = NodeNumbers(trace)
        keys = []
        arrivals_s = []
        columns = ["slot", "kind", "source", "destination", "content", "arrived_s"]
        for block in read_blocks(trace, "messages", columns, TEXT_BLOCK_ROWS):
            slot_start_s = block["slot"] * time.slot_s
            in_time = block["arrived_s"] <= slot_start_s + time.transmit_delay_s
            used = in_time & (block["kind"] == b"stream")

            slot = block["slot"][used]
            node = node_numbers.look_up(block["destination"][used], slot)
            from_peer = block["source"][used] != names.ORIGIN.encode()
            key = self._key(slot, node, block["content"][used], from_peer)
            arrival_s = (block["arrived_s"] - slot_start_s)[used]
            # The node is -1 in a slot that an unfinished run began but did not record.
            keys.append(key[node >= 0])
            arrivals_s.append(arrival_s[node >= 0])
        return np.concatenate(keys), np.concatenate(arrivals_s)

    def _key(self, slot: Ints, node: Ints, content: Ints, from_peer: Bools) -> Ints:
        """Pack the four values into one integer, like the digits of a number."""
        node_key = slot * len(self._ap_node) + node  # There are at least as many APs as nodes.
        content_key = node_key * self._content_count + content
        # The last digit is 1 for a neighbour, and 0 for the origin.
        return np.asarray(content_key * 2 + from_peer, dtype=np.int64)

    def _arrival_s(self, keys: Ints) -> Floats:
        """Look up times of arrival. A key that no message has gives a meaningless time."""
        return self._arrivals_s[self._sorted_keys.searchsorted(keys)]
