"""Random numbers for the large-scale effects of a link, such as shadowing and line of sight.

These effects come from a user's surroundings. So they last while the user stands still, and change
gradually as it moves. The built-in 3GPP channels use `LargeScaleState` for them, and
`simstn.toolkit` offers it to other channel plug-ins.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simstn.scenario.tiers import SATELLITE_TIER
from simstn.support.arrays import Floats
from simstn.world import geometry
from simstn.world.radio.links import Links

# A satellite that has not served for longer than this comes back on another pass, and so from
# another direction. Its old numbers no longer apply.
_PASS_S = 1200.0
# The height of the buildings and trees whose shadows the numbers stand for.
_OBSTACLE_HEIGHT_M = 20.0


class _NodeState(NamedTuple):
    """The numbers of the links from one node, and when and where they were drawn."""

    slot: int
    time_s: float
    user_ecef_m: Floats  # (users, 3)
    node_ecef_m: Floats  # (3,)
    numbers: Floats  # (scales, users)


class LargeScaleState:
    """Standard normal numbers for each link, which change only as its ends move.

    A channel plug-in turns these numbers into shadowing, line of sight or a K factor. When a user
    has moved the distance d, each of its numbers x becomes::

        x_new = r x + sqrt(1 - r^2) z,  with r = exp(-d / scale)

    Here z is a new standard normal number, and `scale` is the decorrelation distance. So x stays
    standard normal. The numbers of different users, nodes and scales are independent.

    A station that moves by s adds to d, as sqrt(d^2 + s^2). If it flies at a height H above 20 m,
    s counts only with the factor 20 m / H, since that is how far its ray moves among the buildings.

    The numbers belong to a satellite, and not to its serving node, so a handover brings new ones. A
    satellite that has not served for more than 20 minutes also gets new ones.

    Example:
        A channel with 6 dB of shadowing, which decorrelates over 50 m. It makes a new state in
        slot 0, so that one object can serve for several runs:

        >>> import simstn
        >>> class Shadowed:
        ...     def draw(self, links):
        ...         if links.slot == 0 and not links.again:
        ...             self.state = simstn.toolkit.LargeScaleState()
        ...         shadowing_db = 6.0 * self.state.of(links, [50.0])[0]
        ...         return (links.free_space * 10 ** (-shadowing_db / 20))[..., None]
        >>> changes = {"time.slots": 2, "control.delivery": "zf", "control.cache": "lru"}
        >>> trace = simstn.run(simstn.Scenario().updated(changes), terrestrial_channel=Shadowed)

        These users stand still, so their channels from the base stations stay the same:

        >>> import numpy as np
        >>> from_stations = [trace.problem(slot).channel[:, -8:] for slot in (0, 1)]
        >>> np.array_equal(*from_stations)
        True
    """

    def __init__(self) -> None:
        self._states: dict[int, _NodeState] = {}  # by the node's id

    def of(self, links: Links, scales_m: ArrayLike) -> Floats:
        """Return the numbers of all links in this slot.

        The first call in a slot draws from `links.rng`. Later calls in the same slot draw nothing
        and return the same numbers, so `draw` and `mean_gain` can both call this. That also holds
        for the second draw of `radio.ageing`. So take any other random numbers from
        `links.stream(name)`: those from `links.rng` could differ between the two draws.

        Args:
            links: what the channel's `draw` or `mean_gain` was given.
            scales_m: (scales,) one decorrelation distance, in metres, for each number that a link
                needs. Give the same ones in every call.

        Returns:
            (scales, users, nodes) standard normal numbers.
        """
        self._forget_outdated_states(links)
        scale_column_m = np.asarray(scales_m)[:, None]
        numbers_by_node = []
        for node, node_id in enumerate(links.node_ids.tolist()):
            state = self._states.get(node_id)
            if state is None or state.slot != links.slot:
                state = _next_state(state, links, node, scale_column_m)
                self._states[node_id] = state
            numbers_by_node.append(state.numbers)
        return np.stack(numbers_by_node, axis=-1)

    def _forget_outdated_states(self, links: Links) -> None:
        """Drop the states of satellites whose pass is over, and any left from an earlier run."""
        for node_id, state in list(self._states.items()):
            # A node of the previous slot is still serving, however long a slot is.
            has_stopped_serving = links.slot - state.slot > 1
            pass_is_over = has_stopped_serving and links.time_s - state.time_s > _PASS_S
            is_from_earlier_run = state.slot > links.slot
            if pass_is_over or is_from_earlier_run:
                del self._states[node_id]


def _next_state(
    previous: _NodeState | None, links: Links, node: int, scale_column_m: Floats
) -> _NodeState:
    """Draw one node's numbers for this slot, correlated with its previous ones if it has any."""
    user_count = links.shape[0]
    numbers = links.rng.normal(size=(len(scale_column_m), user_count))
    node_ecef_m = links.node_ecef_m[node]
    if previous is not None:
        moved_m = geometry.length(links.user_ecef_m - previous.user_ecef_m)
        node_moved_m = math.dist(node_ecef_m, previous.node_ecef_m)
        if node_moved_m > 0 and links.tier != SATELLITE_TIER:
            ray_share = _OBSTACLE_HEIGHT_M / max(links.node_height_m[node], _OBSTACLE_HEIGHT_M)
            moved_m = np.hypot(moved_m, ray_share * node_moved_m)
        correlation = np.exp(-moved_m / scale_column_m)
        numbers = correlation * previous.numbers + np.sqrt(1 - correlation**2) * numbers
    return _NodeState(links.slot, links.time_s, links.user_ecef_m, node_ecef_m, numbers)
