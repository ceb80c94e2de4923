"""Compute what a set of weights achieves in a slot: SINR, cost and broken limits.

This is the only place where the simulator computes them. Solvers and policies call `score` to
compare their candidates. The air interface calls it with the true channels and with what the nodes
really sent, and that result goes into the trace. The audit repeats the equations in code of its
own, to check this module.

The numbers of the equations are those of Yuan, Sun and Peng (2024).
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from simstn.support.arrays import Bools, Complexes, Floats, Ints
from simstn.world.slot import SlotProblem

TOLERANCE = 1e-6
"""The fraction by which a SINR may miss its target, or a power or a rate may exceed its limit."""

# Costs that agree to this many decimals rank as equal, so that rounding errors do not decide.
_RANK_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Score:
    """What a set of weights achieves in a slot. `score` and `view.score` return one.

    Attributes:
        sinr: (users,) each user's linear SINR. It is 0 for a user without a group.
        served: bool (users,), true where the SINR meets the target of the user's content.
        clusters: bool (groups, APs), true where the AP's weights for the group are not all zero.
        power_w: the transmit power of all APs together.
        backhaul_mbps: the total rate of the streams that nodes must fetch, from the origin or from
            their neighbours.
        cost: `consumed_w + rho * backhaul_mbps`, or only `backhaul_mbps` if rho is infinite. In
            both cases, the part from neighbours is multiplied by the problem's `peer_price`.
        pairs_sent: the number of pairs (content, AP) in which the AP sends the content.
        pairs_cached: the number of those pairs in which the AP's node has the content in its cache.
        violations: one phrase for each power or backhaul limit that is broken.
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


class _Backhaul(NamedTuple):
    """The backhaul traffic that some clusters cause. Fields are as in `Score` unless noted."""

    node_mbps: Any  # (nodes,) what each node fetches
    total_mbps: float
    peer_mbps: float
    charged_mbps: float  # the total, with the neighbours' part multiplied by its price
    pairs_sent: int
    pairs_cached: int


def score(problem: SlotProblem, beamformers: Complexes) -> Score:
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

    The limits are on the power of each AP and of each node (equation 10), and on the backhaul of
    each node (equation 15c). A broken limit raises no error; it is listed in the result. Targets
    and limits have a relative tolerance of 1e-6.

    Args:
        problem: the slot's channels, groups, caches and limits.
        beamformers: the weights, a complex NumPy array (groups, antennas) in sqrt(W).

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
    sinr = _sinr(problem, beamformers)
    clusters = _clusters(problem, beamformers)
    backhaul = _backhaul(problem, clusters)

    antenna_power_w = np.vecdot(beamformers.T, beamformers.T).real
    ap_power_w: Any = np.bincount(problem.antenna_ap, antenna_power_w, len(problem.ap_node))
    node_power_w = np.bincount(problem.ap_node, ap_power_w, len(problem.node_power_w))
    power_w = sum(node_power_w.tolist(), 0.0)
    consumed_w = power_w + _overhead_w(problem, ap_power_w, clusters)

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
    )
    return Score(
        sinr=sinr,
        served=_served(problem, sinr),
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
    )


def _overhead_w(problem: SlotProblem, ap_power_w: Floats, clusters: Bools) -> float:
    """Return the power that the APs consume and do not transmit."""
    overhead_w = 0.0
    if problem.ap_amplifier_efficiency is not None:
        overhead_w += float(ap_power_w @ (1 / problem.ap_amplifier_efficiency - 1))
    if problem.ap_circuit_power_w is not None:
        overhead_w += float(problem.ap_circuit_power_w @ clusters.any(axis=0))
    return overhead_w


def _sinr(problem: SlotProblem, beamformers: Complexes) -> Floats:
    """Return each user's linear SINR, (users,), by equation 5."""
    amplitude = problem.channel.conj() @ beamformers.T  # (users, groups)
    received_w = (amplitude * amplitude.conj()).real
    is_own_group = problem.user_group[:, None] == np.arange(len(beamformers))
    signal_w = received_w * is_own_group
    # The signal is taken out before the sum over the groups. Taken out of the total afterwards, a
    # strong signal would round the interference away.
    interference_w = received_w - signal_w
    ones = np.ones(len(beamformers))  # On small arrays, `@ ones` is quicker than `sum(axis=1)`.
    return signal_w @ ones / (interference_w @ ones + problem.noise_w)


def _served(problem: SlotProblem, sinr: Floats) -> Bools:
    """Say whether each user's SINR meets its target, by equation 12."""
    # A user without a group has the index -1, which picks the infinite target at the end.
    group_target = np.append(problem.sinr_target[problem.group_content], np.inf)
    return sinr >= group_target[problem.user_group] * (1 - TOLERANCE)


def _clusters(problem: SlotProblem, beamformers: Complexes) -> Bools:
    """Say, for (groups, APs), whether the AP sends to the group, by equation 9."""
    groups, antennas = beamformers.nonzero()
    clusters = np.zeros((len(beamformers), len(problem.ap_node)), dtype=bool)
    clusters[groups, problem.antenna_ap[antennas]] = True
    return clusters


def _backhaul(problem: SlotProblem, clusters: Bools) -> _Backhaul:
    """Add up the streams that the nodes must fetch for these clusters, by equation 13."""
    contents, aps = _sent_pairs(problem, clusters)
    nodes = problem.ap_node[aps]
    rate_mbps = problem.rate_mbps[contents]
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


def _sent_pairs(problem: SlotProblem, clusters: Bools) -> tuple[Ints, Ints]:
    """Return the content and the AP of each pair in which the AP sends the content.

    An AP that sends one content to several groups makes only one pair, since its node fetches the
    content once. Unused groups, whose content is -1, make none.
    """
    ap_count = len(problem.ap_node)
    groups, aps = clusters.nonzero()
    # Each pair is written as one number, so that a set can remove the repeats. For so few
    # numbers, a set is quicker than np.unique. The numbers of unused groups are negative.
    codes = (problem.group_content[groups] * ap_count + aps).tolist()
    distinct_codes = sorted({code for code in codes if code >= 0})
    return np.divmod(np.array(distinct_codes, dtype=np.int64), ap_count)


def _broken_limits(
    owner: str, usage: np.ndarray, limits: Floats, unit: str, quantity: str
) -> list[str]:
    """Return one phrase for each AP or node whose usage is over its limit."""
    return [
        f"{owner} {index} uses {used:.7g} {unit}, over its {quantity} limit of {limit:.7g} {unit}"
        for index, (used, limit) in enumerate(zip(usage.tolist(), limits.tolist(), strict=True))
        if used > limit * (1 + TOLERANCE)
    ]
