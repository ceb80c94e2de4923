"""What `solve_slot` returns: the streams that it has found, together with their score."""

from dataclasses import dataclass

from simstn.support.arrays import Complexes, Floats
from simstn.world.group_weights import group_weights
from simstn.world.scoring import Score, details_of, score_streams
from simstn.world.slot import SlotProblem
from simstn.world.streams import Stream, StreamSet


@dataclass(frozen=True, eq=False)
class SlotSolution(Score):
    """The weights that `solve_slot` found for a slot, together with their `Score`.

    Attributes:
        beamformers: Complex array (groups, antennas) of the weights w, in sqrt(W). They are exactly
            zero outside a group's cluster. If the streams are not one for each group in band 0, a
            row is the sum of the group's streams. The array then still stands for all `streams` in
            a `DeliveryPlan`, in `score` and as a `start`, as long as you do not change it.
        streams: The list of `Stream` that is sent.
        decodes: For each user, the numbers of the streams that it decodes, in that order.
        method: The back end that found them: "native", "cvxpy" or "gurobi".
        solver_s: The wall-clock time of the solve, in seconds. For Gurobi, it is only the time
            spent inside Gurobi.
        hit_time_limit: Whether Gurobi stopped at its time limit.
        gap: If Gurobi stopped at its time limit, the relative optimality gap of its last
            program, or infinity if it had none yet. Otherwise None.
        prices: Array (users,) of the dual variable of each user's SINR constraint, in W. If that
            user's noise rose by 1%, the least consumed power would rise by about 1% of this value.
            It is None unless the method is "native", some user is within reach, and the slot has
            multicast in one band with all APs in sync.
        sinr: Array (users,) of each user's SINR, as a ratio. It is 0 for a user without a group.
        served: Boolean array (users,), true where the SINR meets its target.
        clusters: Boolean array (groups, APs), true where the AP sends to the group.
        power_w: The transmit power of all APs together, in W.
        ap_power_w: Array (APs,) of each AP's transmit power, in W.
        consumed_w: The power that the APs consume, in W, with amplifier losses and circuits.
        backhaul_mbps: The total rate of the streams that the nodes must fetch, in Mbit/s.
        peer_mbps: The part of `backhaul_mbps` that comes from neighbours' caches, in Mbit/s.
        cost: `consumed_w` plus rho times backhaul, or the backhaul alone if rho is infinite.
            `peer_mbps` counts at the problem's `peer_price`.
        pairs_sent: The number of (content, AP) pairs that are sent.
        pairs_cached: How many of those pairs come from the cache of the AP's node.
        violations: A phrase for each broken power or backhaul limit. `solve_slot` breaks none.

    Example:
        The user needs an SINR of 4, and its power gain is 4, so the least power is 1 W. That power
        is proportional to the noise, so the user's price is 1 W too.

        >>> import simstn
        >>> problem = simstn.SlotProblem(
        ...     channel=[[2.0]], noise_w=1.0, antenna_ap=[0], ap_node=[0],
        ...     user_group=[0], group_content=[0], sinr_target=[4.0], rate_mbps=[3.0],
        ...     cached=[[False]], rho=2.0,
        ...     ap_power_w=[10], node_power_w=[10], node_backhaul_mbps=[5],
        ... )
        >>> solution = simstn.solve_slot(problem)
        >>> round(solution.power_w, 3), solution.backhaul_mbps, round(solution.cost, 3)
        (1.0, 3.0, 7.0)
        >>> solution.prices.round(3).tolist()
        [1.0]
    """

    beamformers: Complexes
    method: str
    solver_s: float
    hit_time_limit: bool
    gap: float | None = None
    prices: Floats | None = None

    @property
    def streams(self) -> list[Stream]:
        """The streams, as new objects. In the paper's model, stream g is that of group g."""
        return details_of(self).streams.as_list()

    @property
    def decodes(self) -> list[list[int]]:
        """For each user, the numbers of the streams that it decodes, in that order."""
        return [list(order) for order in details_of(self).streams.layout.decodes]


def solution_of(problem: SlotProblem, streams: StreamSet) -> SlotSolution:
    """Score streams that the native solver has found. `solve_slot` fills in the time."""
    return SlotSolution(
        **vars(score_streams(problem, streams)),
        beamformers=group_weights(problem, streams),
        method="native",
        solver_s=0.0,
        hit_time_limit=False,
    )
