"""Compute what some streams achieve in a slot: SINR, cost and broken limits.

This is the only place where the simulator computes them. Solvers and policies call `score` to
compare their candidates. The air interface calls it with the true channels and with what the nodes
really sent, and that result goes into the trace. The audit repeats the equations in code of its
own, to check this module.

The numbers of the equations are those of Yuan, Sun and Peng (2024).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simstn.support.arrays import Bools, Complexes, Floats
from simstn.support.errors import InputError
from simstn.world.group_weights import streams_of, streams_of_each_group
from simstn.world.slot import SlotProblem
from simstn.world.stream_checks import checked_streams
from simstn.world.streams import Stream, StreamLayout, StreamSet, parts_sent

TOLERANCE = 1e-6
"""The fraction by which a SINR may miss its target, or a power or a rate may exceed its limit."""

# Costs that agree to this many decimals rank as equal, so that rounding errors do not decide.
_RANK_DECIMALS = 9


class StreamDetails(NamedTuple):
    """What scoring has found out about each stream, and about each of the layout's `steps`.

    Attributes:
        streams: the streams that were scored.
        sends: bool (streams, APs), true where the AP's weights are not all zero.
        sinr_target: (streams,) the SINR that each stream needs.
        step_sinr: (steps,) the SINR of each step, if the user's earlier steps have succeeded.
        step_decoded: bool (steps,), true where this step and all earlier ones have succeeded.
    """

    streams: StreamSet
    sends: Bools
    sinr_target: Floats
    step_sinr: Floats
    step_decoded: Bools


@dataclass(frozen=True, eq=False)
class Score:
    """What a set of weights achieves in a slot. `score` and `view.score` return one.

    Attributes:
        sinr: (users,) each user's linear SINR, or 0 if it decodes nothing. With several streams,
            it is that of the first which the user fails to decode, or else that of the last.
        served: bool (users,), true where the user has decoded the whole rate of its content.
        clusters: bool (groups, APs), true where the AP sends a stream from which the group gets its
            content.
        power_w: the transmit power of all APs together.
        backhaul_mbps: the total rate of the streams that nodes must fetch, from the origin or from
            their neighbours.
        cost: `consumed_w + rho * backhaul_mbps`, or only `backhaul_mbps` if rho is infinite. In
            both cases, the part from neighbours is multiplied by the problem's `peer_price`.
        pairs_sent: the number of pairs (content, AP) in which the AP sends the content.
        pairs_cached: the number of those pairs in which the AP's node has the content in its cache.
        violations: one phrase for each limit that is broken.
        peer_mbps: the part of `backhaul_mbps` that comes from neighbours' caches.
        ap_power_w: (APs,) the transmit power of each AP.
        consumed_w: the power that the APs consume. Each AP that sends consumes its transmit power
            divided by its amplifier efficiency, plus its circuit power. By default this equals
            `power_w`.

    Example:
        Compare zero forcing with sending nothing. Silence costs less, but it serves nobody, and so
        it ranks behind:

        >>> import simstn
        >>> changes = {"time.slots": 2, "control.delivery": "zf", "control.cache": "lru"}
        >>> problem = simstn.run(simstn.Scenario().updated(changes)).problem(0)
        >>> weights = simstn.toolkit.linear_beamformers(problem, zero_forcing=True)
        >>> zero_forcing = simstn.score(problem, weights)
        >>> silent = simstn.score(problem, 0 * weights)
        >>> zero_forcing.violations
        ()
        >>> silent.cost, int(silent.served.sum())
        (0.0, 0)
        >>> zero_forcing.rank < silent.rank
        True
    """

    sinr: Floats
    served: Bools
    clusters: Bools
    power_w: float
    backhaul_mbps: float
    cost: float
    pairs_sent: int
    pairs_cached: int
    violations: tuple[str, ...]
    peer_mbps: float = field(default=0.0, kw_only=True)
    ap_power_w: Floats = field(default_factory=lambda: np.zeros(0), kw_only=True, repr=False)
    consumed_w: float = field(default=math.nan, kw_only=True)
    _details: StreamDetails | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if math.isnan(self.consumed_w):  # It was not given.
            vars(self)["consumed_w"] = self.power_w  # The class is frozen.

    @property
    def rank(self) -> tuple[int, int, float, float]:
        """A key by which to sort scores, so that the best comes first.

        The best breaks the fewest limits. Among equals, it serves the most users, then has the
        lowest cost, and then consumes the least power.
        """
        return (
            len(self.violations),
            -int(np.count_nonzero(self.served)),
            round(self.cost, _RANK_DECIMALS),
            self.consumed_w,
        )


class _Reception(NamedTuple):
    """What the users decode. Fields are as in `Score` and `StreamDetails`."""

    sinr: Floats
    served: Bools
    step_decoded: Bools


class _Backhaul(NamedTuple):
    """The backhaul traffic that some clusters cause. Fields are as in `Score` unless noted."""

    node_mbps: Any  # (nodes,) what each node fetches
    total_mbps: float
    peer_mbps: float
    charged_mbps: float  # the total, with the neighbours' part multiplied by its price
    pairs_sent: int
    pairs_cached: int


def score(
    problem: SlotProblem,
    beamformers: Complexes | Sequence[Stream],
    decodes: Sequence[Sequence[int]] | Mapping[int, Sequence[int]] | None = None,
) -> Score:
    """Compute the SINR, the cost and the broken limits that some weights give in a slot.

    User n has the channel h_n and belongs to group g, whose weights are w_g. Content f has the
    rate R_f. With the numbers of the equations in Yuan, Sun and Peng (2024)::

        SINR_n   = |h_n^H w_g|^2 / (sum over other groups j of |h_n^H w_j|^2 + noise)   (5)
        served   if SINR_n >= the SINR target of the group's content                    (12)
        power    = sum over all groups g of |w_g|^2                                     (11)
        backhaul = sum of R_f over the pairs (content f, AP a) in which
                   a sends f, and the node of a has not cached f                        (13)
        cost     = consumed + rho * backhaul                                            (14)

    In the paper, the consumed power is the transmit power. If the problem gives the APs an
    amplifier efficiency or a circuit power, it is::

        consumed = sum over the APs a that send of (power_a / efficiency_a + circuit power_a)

    An AP sends to a group if any of its weights for that group is not exactly zero. So set the
    weights of unused APs to 0: even a tiny weight is charged the whole backhaul of the content.

    In general, a plan is a list of `Stream`, and each user decodes some of them in order. Each must
    reach the SINR target of its whole rate, against the noise of its band and the other streams of
    that band which the user has not yet removed. The user stops at the first that fails. It is
    served if the streams that it has decoded carry the rate of its content between them. An AP
    fetches the parts that it sends of an uncached content, but at most the whole.

    The limits are on the power of each AP and of each node (equation 10), and on the backhaul of
    each node (equation 15c). A stream also breaks a limit if its APs are not in sync, if one of
    them may not use its band, or if no mode carries its rate. A broken limit raises no error; it is
    listed in the result. Targets and limits have a relative tolerance of 1e-6.

    Args:
        problem: the slot's channels, groups, caches and limits.
        beamformers: the weights, a complex NumPy array (groups, antennas) in sqrt(W), which are
            sent in band 0. Or, together with `decodes`, a list of `Stream`.
        decodes: for each user, the numbers of the streams that it decodes, in that order.

    Returns:
        The SINR of each user, the cost and its parts, and the limits that are broken.

    Example:
        One AP with one antenna sends a content of 4 Mbit/s to one user. A weight of 2 costs 4 W.
        The content is not cached, so the backhaul adds 0.5 * 4 to the cost:

        >>> import simstn
        >>> import numpy as np
        >>> problem = simstn.SlotProblem(
        ...     channel=[[1.0]], noise_w=1.0, antenna_ap=[0], ap_node=[0],
        ...     user_group=[0], group_content=[0], sinr_target=[3.0], rate_mbps=[4.0],
        ...     cached=[[False]], ap_power_w=[5.0], node_power_w=[10.0],
        ...     node_backhaul_mbps=[20.0], rho=0.5,
        ... )
        >>> result = simstn.score(problem, np.array([[2.0 + 0j]]))
        >>> result.sinr.tolist(), result.served.tolist(), result.cost
        ([4.0], [True], 6.0)
        >>> simstn.score(problem, np.array([[3.0 + 0j]])).violations
        ('AP 0 uses 9 W, over its power limit of 5 W',)
    """
    if decodes is not None:
        return score_streams(problem, checked_streams(problem, beamformers, decodes))
    if not isinstance(beamformers, np.ndarray):
        raise InputError("score takes a NumPy array of weights, or streams together with decodes.")
    return score_streams(problem, streams_of(problem, beamformers))


def details_of(result: Score) -> StreamDetails:
    """Return the details of a score that `score_streams` has made."""
    assert result._details is not None
    return result._details


def score_streams(problem: SlotProblem, streams: StreamSet) -> Score:
    """Score streams whose form has been checked. `score` gives the equations."""
    weights, layout = streams
    sends = _sends(problem, weights)
    target = stream_targets(problem, layout)
    step_sinr = _step_sinr(problem, streams)
    reception = _reception(problem, streams, step_sinr, target)
    backhaul = _backhaul(problem, parts_sent(layout.carries, sends, problem.rate_mbps))
    clusters = sends
    if not layout.is_one_for_each_group:
        clusters = streams_of_each_group(problem, streams) @ sends

    antenna_power_w = np.vecdot(weights.T, weights.T).real
    ap_power_w: Any = np.bincount(problem.antenna_ap, antenna_power_w, len(problem.ap_node))
    node_power_w = np.bincount(problem.ap_node, ap_power_w, len(problem.node_power_w))
    power_w = sum(node_power_w.tolist(), 0.0)
    consumed_w = power_w + _overhead_w(problem, ap_power_w, sends)

    if math.isinf(problem.rho):
        cost = backhaul.charged_mbps
    else:
        cost = consumed_w + problem.rho * backhaul.charged_mbps
    violations = (
        *_broken_limits("AP", ap_power_w, problem.ap_power_w, "W", "power"),
        *_broken_limits("node", node_power_w, problem.node_power_w, "W", "power"),
        *_broken_limits(
            "node", backhaul.node_mbps, problem.node_backhaul_mbps, "Mbit/s", "backhaul"
        ),
        *_forbidden_streams(problem, streams, sends, target),
    )
    return Score(
        sinr=reception.sinr,
        served=reception.served,
        clusters=clusters,
        power_w=power_w,
        backhaul_mbps=backhaul.total_mbps,
        cost=cost,
        pairs_sent=backhaul.pairs_sent,
        pairs_cached=backhaul.pairs_cached,
        violations=violations,
        peer_mbps=backhaul.peer_mbps,
        ap_power_w=ap_power_w,
        consumed_w=consumed_w,
        _details=StreamDetails(streams, sends, target, step_sinr, reception.step_decoded),
    )


def stream_targets(problem: SlotProblem, layout: StreamLayout) -> Floats:
    """Return the linear SINR that each stream needs, (streams,)."""
    if layout.is_one_for_each_group and problem.bands is None:  # This is the same, but quicker.
        return problem.sinr_target[problem.group_content]
    parts_and_bands = zip(layout.carries, layout.band, strict=True)
    return np.array([problem.stream_target(carries, band) for carries, band in parts_and_bands])


def stream_noise_w(problem: SlotProblem, layout: StreamLayout) -> Floats:
    """Return the noise power in the band of each stream, (streams,)."""
    if problem.bands is None:
        return np.full(len(layout.band), problem.noise_w)
    return np.array([problem.bands[band].noise_w for band in layout.band])


def _overhead_w(problem: SlotProblem, ap_power_w: Floats, sends: Bools) -> float:
    """Return the power that the APs consume and do not transmit."""
    overhead_w = 0.0
    if problem.ap_amplifier_efficiency is not None:
        overhead_w += float(ap_power_w @ (1 / problem.ap_amplifier_efficiency - 1))
    if problem.ap_circuit_power_w is not None:
        overhead_w += float(problem.ap_circuit_power_w @ sends.any(axis=0))
    return overhead_w


def _step_sinr(problem: SlotProblem, streams: StreamSet) -> Floats:
    """Return the linear SINR of each decoding step, (steps,), by equation 5."""
    steps = streams.layout.steps
    amplitude = problem.channel.conj() @ streams.weights.T  # (users, streams)
    received_w = (amplitude * amplitude.conj()).real
    noise_w: float | Floats = problem.noise_w
    if problem.bands is not None:
        noise_w = stream_noise_w(problem, streams.layout)[steps.stream]
    # The signal is left out of the sum. Taken out of the total afterwards, a strong signal would
    # round the interference away. On small arrays, `@ ones` is quicker than `sum(axis=1)`.
    interfering_w = received_w.take(steps.user, axis=0) * steps.interferers
    interference_w = interfering_w @ np.ones(len(streams.weights))
    return received_w[steps.user, steps.stream] / (interference_w + noise_w)


def _reception(
    problem: SlotProblem, streams: StreamSet, step_sinr: Floats, target: Floats
) -> _Reception:
    """Follow each user's decoding up to its first failure, and say who is served (equation 12)."""
    layout = streams.layout
    is_on_target = step_sinr >= target[layout.steps.stream] * (1 - TOLERANCE)
    if layout.is_one_for_each_group:  # One step decides for each user, which saves the loop below.
        user_sinr = np.zeros(len(layout.decodes))
        user_sinr[layout.steps.user] = step_sinr
        is_served = np.zeros(len(layout.decodes), dtype=bool)
        is_served[layout.steps.user] = is_on_target
        return _Reception(user_sinr, is_served, is_on_target)

    group_content = problem.group_content.tolist()
    meets_target = is_on_target.tolist()
    sinr_of_step = step_sinr.tolist()

    sinr = [0.0] * len(layout.decodes)
    served = [False] * len(layout.decodes)
    step_decoded = [False] * len(meets_target)
    first_step = 0
    for user, group in enumerate(problem.user_group.tolist()):
        order = layout.decodes[user]
        content = group_content[group] if group >= 0 else -1
        received_mbps = 0.0
        for step, stream in enumerate(order, first_step):
            sinr[user] = sinr_of_step[step]
            if not meets_target[step]:
                break
            step_decoded[step] = True
            received_mbps += layout.carries[stream].get(content, 0.0)
        if received_mbps > 0:
            served[user] = received_mbps >= problem.rate_mbps.item(content) * (1 - TOLERANCE)
        first_step += len(order)
    return _Reception(np.array(sinr), np.array(served, bool), np.array(step_decoded, bool))


def _sends(problem: SlotProblem, weights: Complexes) -> Bools:
    """Say, for (streams, APs), whether the AP sends the stream, by equation 9."""
    streams, antennas = weights.nonzero()
    sends = np.zeros((len(weights), len(problem.ap_node)), dtype=bool)
    sends[streams, problem.antenna_ap[antennas]] = True
    return sends


def _backhaul(problem: SlotProblem, sent_mbps: dict[tuple[int, int], float]) -> _Backhaul:
    """Add up what the nodes must fetch, given the rate of each (content, AP), by equation 13."""
    contents = np.array([content for content, _ in sent_mbps], dtype=np.int64)
    nodes = problem.ap_node[np.array([ap for _, ap in sent_mbps], dtype=np.int64)]
    rate_mbps = np.array(list(sent_mbps.values()))
    is_cached = problem.cached[contents, nodes]
    fetched_mbps = rate_mbps * ~is_cached  # 0 for a pair that is cached
    node_mbps = np.bincount(nodes, fetched_mbps, len(problem.node_power_w))
    total_mbps = sum(node_mbps.tolist(), 0.0)

    if problem.neighbours is None and problem.nearby is None:
        peer_mbps = 0.0
        charged_mbps = total_mbps
    else:
        from_neighbour = problem.from_peers(contents)[np.arange(len(contents)), nodes]
        from_origin = ~(is_cached | from_neighbour)
        # The product with a mask is the sum of the rates that the mask selects.
        peer_mbps = float(rate_mbps @ from_neighbour)
        origin_mbps = float(rate_mbps @ from_origin)
        charged_mbps = origin_mbps + problem.peer_price * peer_mbps
    pairs_cached = int(np.count_nonzero(is_cached))
    return _Backhaul(node_mbps, total_mbps, peer_mbps, charged_mbps, len(contents), pairs_cached)


def _forbidden_streams(
    problem: SlotProblem, streams: StreamSet, sends: Bools, target: Floats
) -> list[str]:
    """Return one phrase for each way in which a stream breaks a rule of the air interface."""
    if problem.ap_sync is None and problem.bands is None and problem.link is None:
        return []
    layout = streams.layout
    phrases = []
    for stream in np.flatnonzero(sends.any(axis=1)).tolist():
        aps = np.flatnonzero(sends[stream]).tolist()
        band = layout.band[stream]
        if problem.ap_sync is not None:
            out_of_sync = [ap for ap in aps if problem.ap_sync[ap] != problem.ap_sync[aps[0]]]
            if out_of_sync:
                phrases.append(
                    f"stream {stream} is sent by the APs {aps[0]} and {out_of_sync[0]}, which are "
                    "not in sync"
                )
        allowed_aps = None if problem.bands is None else problem.bands[band].aps
        if allowed_aps is not None and not set(aps).issubset(allowed_aps):
            ap = min(set(aps).difference(allowed_aps))
            phrases.append(f"stream {stream} is in band {band}, which AP {ap} may not use")
        if math.isinf(target[stream]):
            phrases.append(
                f"stream {stream} has {sum(layout.carries[stream].values()):.7g} Mbit/s, which no "
                f"mode of the link carries in band {band}"
            )
    return phrases


def _broken_limits(
    owner: str, usage: np.ndarray, limits: Floats, unit: str, quantity: str
) -> list[str]:
    """Return one phrase for each AP or node whose usage is over its limit."""
    return [
        f"{owner} {index} uses {used:.7g} {unit}, over its {quantity} limit of {limit:.7g} {unit}"
        for index, (used, limit) in enumerate(zip(usage.tolist(), limits.tolist(), strict=True))
        if used > limit * (1 + TOLERANCE)
    ]
