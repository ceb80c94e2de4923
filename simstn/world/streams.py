"""The general form of what is sent in a slot: streams, and the order in which users decode them.

`Stream` is the form in which policies give and get one stream. Inside simstn, all streams of a slot
are one `StreamSet`, which is their weights and their `StreamLayout`. The paper's plan is the
simplest case: one stream for each group, in band 0, which that group's users decode.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from simstn.support.arrays import Bools, Complexes, Floats, Ints, frozen

# The slots of a cache period are each scored many times, in turn, with the same groups.
_REMEMBERED_LAYOUTS = 32


@dataclass(frozen=True, eq=False)
class Stream:
    """One signal on the air, which carries some contents or parts of them.

    A user must decode a stream as a whole, so its SINR target follows from the sum of its rates.
    The parts of a content are coded, so that any parts whose rates add up to the content's will do.
    A stream is checked when it is used, not when it is made.

    Attributes:
        weights: Complex (antennas,) the beamformer, in sqrt(W). An AP sends the stream exactly
            when its weights are not all zero.
        carries: The rate in Mbit/s that the stream carries of each content, as in `{3: 4.0}`.
        band: The number of its band, in the problem's `bands`.

    Example:
        One user gets a content of 4 Mbit/s in two layers. It decodes the strong layer first, and
        removes it. The weak layer then meets only the noise.

        >>> import simstn
        >>> problem = simstn.SlotProblem(
        ...     channel=[[1.0]], noise_w=1.0, antenna_ap=[0], ap_node=[0],
        ...     user_group=[0], group_content=[0], sinr_target=[3.0], rate_mbps=[4.0],
        ...     cached=[[False]], ap_power_w=[5.0], node_power_w=[5.0],
        ...     node_backhaul_mbps=[20.0], rho=0.0,
        ... )
        >>> layers = [simstn.Stream([2**0.5], {0: 2.0}), simstn.Stream([1.0], {0: 2.0})]
        >>> simstn.score(problem, layers, decodes=[[0, 1]]).served.tolist()
        [True]
        >>> simstn.score(problem, layers, decodes=[[1, 0]]).served.tolist()
        [False]
    """

    weights: Any
    carries: Mapping[int, float]
    band: int = 0


class Steps(NamedTuple):
    """The decoding steps of all users. A step is one user's decoding of one stream.

    The steps of a user follow each other, in their order. All arrays have one row for each step.

    Attributes:
        user: (steps,) the user.
        stream: (steps,) the stream that it decodes.
        interferers: (steps, streams) true for the other streams of that band which the user has
            not yet removed.
    """

    user: Ints
    stream: Ints
    interferers: Bools


@dataclass(frozen=True, eq=False)
class StreamLayout:
    """All that a plan says of its streams, except for their weights. Do not change its dicts.

    Attributes:
        band: The band of each stream.
        carries: For each stream, the rate of each content that it carries. All are above 0.
        decodes: For each user, the streams that it decodes, in that order.
        is_one_for_each_group: Whether this is the paper's form, in which stream g is group g's.
    """

    band: tuple[int, ...]
    carries: tuple[dict[int, float], ...]
    decodes: tuple[tuple[int, ...], ...]
    is_one_for_each_group: bool = False

    @cached_property
    def steps(self) -> Steps:
        """The decoding steps."""
        users = [user for user, order in enumerate(self.decodes) for _ in order]
        user = np.array(users, dtype=np.int64)
        stream = np.array([number for order in self.decodes for number in order], dtype=np.int64)

        band = np.array(self.band, dtype=np.int64)
        interferers = band[stream, None] == band
        interferers[np.arange(len(stream)), stream] = False
        for step in range(1, len(users)):
            if users[step] == users[step - 1]:  # It has removed all that it had a step earlier.
                first = users.index(users[step])
                interferers[step, stream[first:step]] = False
        return Steps(user, stream, interferers)


class StreamSet(NamedTuple):
    """All streams of one slot.

    Attributes:
        weights: Complex (streams, antennas), in sqrt(W).
        layout: Their bands and contents, and who decodes them.
    """

    weights: Complexes
    layout: StreamLayout

    def as_list(self) -> list[Stream]:
        """Return the streams in the form in which a policy gets them. They are copies."""
        layout = self.layout
        rows = zip(self.weights, layout.carries, layout.band, strict=True)
        return [Stream(np.array(weights), dict(carries), band) for weights, carries, band in rows]


def stream_set(
    weights: Complexes,
    carries: Iterable[Mapping[int, float]],
    band: Iterable[int],
    decodes: Iterable[Sequence[int]],
) -> StreamSet:
    """Put together streams that simstn itself has made. Nothing is checked, for speed."""
    layout = StreamLayout(
        band=tuple(map(int, band)),
        carries=tuple(
            {int(content): float(mbps) for content, mbps in parts.items() if mbps > 0}
            for parts in carries
        ),
        decodes=tuple(tuple(map(int, order)) for order in decodes),
    )
    return StreamSet(frozen(weights, np.complex128), layout)


@lru_cache(_REMEMBERED_LAYOUTS)
def layout_of_groups(
    user_group: tuple[int, ...], group_content: tuple[int, ...], group_mbps: tuple[float, ...]
) -> StreamLayout:
    """Return the paper's layout. A group whose content is -1 has a stream that carries nothing."""
    contents_and_rates = zip(group_content, group_mbps, strict=True)
    return StreamLayout(
        band=(0,) * len(group_content),
        carries=tuple(
            {content: mbps} if content >= 0 else {} for content, mbps in contents_and_rates
        ),
        decodes=tuple((group,) if group >= 0 else () for group in user_group),
        is_one_for_each_group=True,
    )


def parts_sent(
    carries: Sequence[Mapping[int, float]], sends: Bools, rate_mbps: Floats
) -> dict[tuple[int, int], float]:
    """Return the rate at which each AP sends each content, by (content, AP) in rising order.

    That is the sum of the parts in the AP's streams, but at most the whole content. So an AP that
    sends one content in several streams needs it only once.

    Args:
        carries: For each stream, the rate of each content that it carries.
        sends: (streams, APs) whether the AP sends the stream.
        rate_mbps: (contents,) the rate of each whole content.
    """
    sums_mbps: dict[tuple[int, int], float] = {}
    streams, aps = sends.nonzero()
    for stream, ap in zip(streams.tolist(), aps.tolist(), strict=True):
        for content, mbps in carries[stream].items():
            pair = (content, ap)
            if pair in sums_mbps:
                mbps += sums_mbps[pair]
            whole_mbps = rate_mbps.item(content)
            sums_mbps[pair] = mbps if mbps < whole_mbps else whole_mbps  # quicker than `min`
    return dict(sorted(sums_mbps.items()))
