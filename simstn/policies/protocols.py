"""What a policy is, and what it returns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from simstn.policies.views import CacheView, DeliveryView


@dataclass(frozen=True, eq=False)
class DeliveryPlan:
    """Where the beams point in a slot, and what every antenna sends.

    Attributes:
        beam_centers_deg: (beams, 2) as latitude, longitude.
        beamformers: complex (groups, antennas) in sqrt(W). An AP is in a group's cluster exactly
            when its weights for that group are not all zero.
        user_group: (users,) each user's group, or -1. By default there is one group per requested
            content, in rising order of content.
        round_costs: the cost after each round of an iterative policy, for the trace.
    """

    beam_centers_deg: Any
    beamformers: Any
    user_group: Any = None
    round_costs: Sequence[float] = ()


class DeliveryPolicy(Protocol):
    """Plans every slot."""

    def plan(self, view: "DeliveryView", /) -> DeliveryPlan: ...


class CachePolicy(Protocol):
    """Fills the caches at the start and after every period.

    `place` maps nodes to the contents that they should hold. A node left out keeps its placement.
    """

    def place(self, view: "CacheView", /) -> Mapping[int, Iterable[int]]: ...
