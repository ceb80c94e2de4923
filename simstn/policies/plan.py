"""What a delivery policy returns. `calling.call_delivery` checks it before any node acts on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from simstn.world.streams import Stream


@dataclass(frozen=True, eq=False)
class DeliveryPlan:
    """A delivery policy's decision for one slot: where the beams point, and what antennas send.

    The arrays may be NumPy arrays or nested lists. They are checked when the plan is used, not
    when it is made.

    The plain form has one stream for each group, in band 0. For any other streams, make the plan
    with `DeliveryPlan.of`. The `beamformers` of a `SlotSolution` always stand for all its streams,
    so you can give them here whatever the bands and the access are.

    Attributes:
        beam_centers_deg: (beams, 2) the latitude and longitude at which each beam points. Any
            place is allowed: `satellite.steering_km` bounds only the built-in searches.
        beamformers: Complex (groups, antennas), in sqrt(W). Row g holds the weights of the stream
            to group g. The satellites' feeds come first, and then the base stations' antennas.
            An AP is in a group's cluster exactly when its weights for that group are not all
            zero, so even a tiny weight makes its node fetch a content that it has not cached.
        user_group: (users,) each user's group, or -1 for a user who is left out. All users of a
            group must want the same content. The default is multicast: one group for each
            requested content, in rising order of the content's number.
        round_costs: The cost after each round of an iterative policy. It is only recorded, in
            the trace's table `rounds`. The default records the cost of this plan as one round.
        streams: The list of `Stream`, for a plan from `DeliveryPlan.of`. Otherwise None.
        decodes: The streams that each user decodes, for such a plan. Otherwise None.

    Example:
        A unicast plan. The problem and the plan must be given the same groups.

        >>> import numpy as np
        >>> import simstn
        >>> with simstn.Simulation() as simulation:
        ...     view = simulation.next_view("delivery")
        >>> centres_deg = view.kmeans_deg
        >>> user_group = np.arange(len(view.requests))
        >>> solution = view.solve(view.problem(centres_deg, user_group), effort=0)
        >>> plan = simstn.DeliveryPlan(centres_deg, solution.beamformers, user_group)
        >>> plan.beamformers.shape  # 12 users; 2 beams of 8 feeds and 4 stations of 2 antennas
        (12, 24)
        >>> view.score(plan).violations
        ()
    """

    beam_centers_deg: Any
    beamformers: Any
    user_group: Any = None
    round_costs: Sequence[float] = ()
    streams: Sequence[Stream] | None = field(default=None, kw_only=True)
    decodes: Any = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls,
        centres: Any,
        streams: Sequence[Stream],
        decodes: Sequence[Sequence[int]] | Mapping[int, Sequence[int]],
        round_costs: Sequence[float] = (),
    ) -> Self:
        """Make a plan of any streams. `simstn.score` says how it is scored.

        Args:
            centres: (beams, 2) the latitude and longitude at which each beam points, in degrees.
            streams: What is sent, as a list of `Stream`.
            decodes: For each user, the numbers of the streams that it decodes, in that order. It
                is a list over all users, or a dict that leaves out those who decode nothing.
            round_costs: As for the attribute.

        Returns:
            The plan. Its `beamformers` are None.

        Example:
            This plan serves only user 0, from the last base station.

            >>> import numpy as np
            >>> import simstn
            >>> with simstn.Simulation() as simulation:
            ...     view = simulation.next_view("delivery")
            >>> problem = view.problem()
            >>> weights = problem.channel[0] * (problem.antenna_ap == 5)
            >>> content = view.requests[0]
            >>> stream = simstn.Stream(weights / np.linalg.norm(weights), {content: 4.0})
            >>> plan = simstn.DeliveryPlan.of(view.beam_centers_deg, [stream], {0: [0]})
            >>> view.score(plan).backhaul_mbps
            4.0
        """
        return cls(centres, None, None, round_costs, streams=streams, decodes=decodes)
