"""The keys of the network behind the nodes: the sections `[backhaul]` and `[faults]`.

`simstn.actors.network` carries messages over the links that `[backhaul]` describes, and
`simstn.world.faults` decides from `[faults]` when nodes and links are down.
"""

import math
from typing import Self

from pydantic import model_validator

from simstn.scenario.fields import FloatOrOff, Section, key


class BackhaulSection(Section):
    """The links that join the nodes to each other and to the origin server and its controllers."""

    terrestrial_delay_s: float = key(
        0.01,
        "The one-way delay between the origin server and a gateway, or a station that has no "
        "`backhaul_delay_s` of its own.",
        limits=(0, 3600),
    )
    loss_probability: float = key(
        0.0,
        "The probability that a message on the backhaul, such as a report or a plan, is lost.",
        limits=(0, 1),
    )
    control_mbps: float | None = key(
        None,
        "The rate for control messages on each node's link, in addition to its `backhaul_mbps`. "
        "By default it is 2, or more if the largest message would take over 10 ms.",
        limits=(1e-6, 1e9),
        example=2.0,
    )
    trunk_mbps: float = key(
        1000.0,
        "The rate of gateway links and inter-satellite links. Control messages and cache fills "
        "each have a queue of this rate, and streams pass without waiting.",
        limits=(1e-6, 1e9),
    )
    inter_satellite_links: bool = key(
        True,
        "Whether satellites have links to each other. A satellite that sees no gateway needs them "
        "to reach the origin server.",
    )
    neighbours: int = key(
        4,
        "With `constellation.file`, each satellite has links to this many of the nearest "
        "satellites. A Walker constellation has a fixed grid of links instead.",
        limits=(1, 32),
    )
    control_relay: bool = key(
        False,
        "Whether stations and satellites have radio links to each other, for control messages. A "
        "satellite with no route to a gateway can then still get plans, and send what it has "
        "cached. Messages to and from a controller on a node use these links too.",
    )
    peer_price: FloatOrOff = key(
        None,
        "If this is set, a node may fetch a content from a neighbour's cache, and that traffic "
        "costs this fraction of the same traffic from the origin server. By default, or with "
        '"none", all contents come from the origin server.',
        limits=(0, 1),
        example=0.2,
    )
    peer_hops: int = key(
        3,
        "With `peer_price`, a satellite may fetch from the satellites that are at most this many "
        "inter-satellite links away.",
        limits=(0, 20),
    )
    peer_delay_s: float = key(
        0.001,
        "With `peer_price`, this is the one-way delay between two stations, to which "
        "5 microseconds are added for each km between them.",
        limits=(0, 3600),
    )


class Outage(Section):
    """One scheduled outage, of a node or of a link."""

    node: str | None = key(
        None,
        'What fails, such as "origin", "base_station_0", "gateway_0" or "satellite_44713". '
        'The stations of a tier NAME are "NAME_0", "NAME_1" and so on. '
        '"serving_0" means the satellite that is node 0 when the outage starts.',
    )
    link: list[str] | None = key(
        None,
        "The two ends of the link that fails, named as for `node`.",
        min_length=2,
        max_length=2,
    )
    start_s: float = key(
        ..., "When the outage starts, counted from the start of the run.", limits=(0, 1e12)
    )
    duration_s: float = key(
        ..., "How long the outage lasts. With `inf`, it never ends.", limits=(1e-9, math.inf)
    )

    @model_validator(mode="after")
    def _check_node_or_link(self) -> Self:
        if (self.node is None) == (self.link is None):
            raise ValueError("must name either a node or a link")
        return self


class FaultsSection(Section):
    """Outages of nodes and links, on a schedule or at random. By default there are none."""

    outages: list[Outage] = key(
        [],
        "The scheduled outages, such as "
        '`[{node = "base_station_0", start_s = 20, duration_s = 10}]`. For a link, give its two '
        'ends instead of `node`, as in `link = ["origin", "gateway_0"]`.',
    )
    node_uptime_s: float = key(
        math.inf,
        "The mean time for which each station, gateway and satellite works before it fails "
        "at random. The times are exponentially distributed, and `inf` means no random failures.",
        limits=(1e-2, math.inf),
    )
    link_uptime_s: float = key(
        math.inf,
        "The mean time for which each backhaul link works before it fails at random. The times "
        "are exponentially distributed, and `inf` means no random failures.",
        limits=(1e-2, math.inf),
    )
    repair_s: float = key(
        10.0,
        "The mean duration of a random outage. The durations are exponentially distributed.",
        limits=(1e-2, 1e12),
    )

    def possible(self) -> bool:
        """Return whether any outage can happen, scheduled or random."""
        has_random = math.isfinite(self.node_uptime_s) or math.isfinite(self.link_uptime_s)
        return bool(self.outages) or has_random
