"""Beam steering as a Gymnasium environment: its spaces, its observation and its action.

`base.SimulationEnv` runs the episodes, and computes the reward.
"""

from typing import ClassVar

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from simstn.policies.plan import DeliveryPlan
from simstn.policies.views import DeliveryView
from simstn.rl.agents import Observation, PolicyKind
from simstn.rl.base import SimulationEnv, float_box
from simstn.scenario.scenario import Scenario
from simstn.support.arrays import Floats
from simstn.support.errors import InputError
from simstn.support.outputs import StrPath
from simstn.world.geometry import KM_PER_DEGREE

# Observations are clipped to these limits, so that their space is bounded.
_MAX_OFFSET = 20.0  # in units of `satellite.steering_km`
_MAX_SNR_DB = 100
_MAX_SNR = 10 ** (_MAX_SNR_DB / 10)

_MAP_CELLS = 64  # along each side of the picture
_BEAM_SHADE = 0.4
_USER_SHADE = 1.0


class SteeringEnv(SimulationEnv):
    """An environment in which the agent points the satellites' beams.

    An episode is one run, warm-up included, and a step is one slot. The scenario's solver chooses
    multicast clusters and weights for the agent's beams, and the scenario's cache policy runs as
    usual. `step` describes the reward.

    Positions are (east, north) offsets from the centre of the area, in units of
    `satellite.steering_km`. An action is such a position for each beam, (beams, 2), from -1 to 1.

    An observation is a dict of float32 arrays:

    - `users`: (users, 2) the users' positions. All positions are clipped to between -20 and 20.
    - `beams`: (beams, 2) the positions at which the beams point now.
    - `subsatellite`: (beams, 2) the position under each beam's satellite.
    - `requests`: (users, contents) 1 for the content that the user wants, and else 0.
    - `cached`: (nodes, contents) 1 where the node last reported to hold the content, and else 0.
    - `snr_db`: (users, APs) the SNR that 1 W from the AP would give, with the beams as they are
      now. It is clipped to between -100 and 100 dB.

    A running environment can be copied or pickled. The copy plays the episode again up to the
    same step.

    Args:
        scenario: A `Scenario` or a scenario file. Default: the paper's network.
        unserved_cost: What the reward charges for one user who is not served in one slot. By
            default it is the most that any slot can cost, so that leaving a user out never pays.
        render_mode: "rgb_array" lets `render` draw a map, with dark users and pale beam centres.
        record: Whether to write each episode's trace. False is quicker.

    Attributes:
        view: The `DeliveryView` that a policy would get now, for features of your own. It is None
            when no episode is running.
        trace: The `Trace` of the finished episode. It is None until then, and without `record`.
        unserved_cost: The value that is in use.

    Raises:
        InputError: If the scenario, `unserved_cost` or `render_mode` cannot be used. The scenario
            needs `satellite.count` and `satellite.steering_km` above 0, and `time.slot_s` above
            `time.transmit_delay_s`.

    Example:
        One step, with the beams on a k-means of the users who ask.

        >>> import simstn
        >>> from simstn.rl import SteeringEnv
        >>> env = SteeringEnv(simstn.Scenario().updated({"time.slots": 3, "control.cache": "lru"}))
        >>> observation, info = env.reset(seed=1)
        >>> observation["users"].shape, env.action_space.shape
        ((12, 2), (2, 2))
        >>> action = env.action_for(env.view.kmeans_deg)
        >>> observation, reward, terminated, truncated, info = env.step(action)
        >>> info["unserved"], reward == -info["cost"]
        (0.0, True)
        >>> env.close()
    """

    _kind: ClassVar[PolicyKind] = "delivery"

    def __init__(
        self,
        scenario: Scenario | StrPath | None = None,
        *,
        unserved_cost: float | None = None,
        render_mode: str | None = None,
        record: bool = True,
    ) -> None:
        super().__init__(scenario, unserved_cost, render_mode, record)
        self._steering_deg = self._scenario.satellite.steering_km / KM_PER_DEGREE
        delivery = self._scenario.control.delivery
        if delivery in ("noma", "rate-splitting"):
            raise InputError(
                f'SteeringEnv uses multicast. Leave out control.delivery = "{delivery}".'
            )
        if self._scenario.satellite.count == 0:
            raise InputError(
                "SteeringEnv has no beams to steer with satellite.count = 0. Raise that, or use "
                "CacheEnv."
            )
        if self._steering_deg == 0:
            raise InputError("satellite.steering_km = 0 leaves nothing to steer; raise it.")
        if self._scenario.time.slot_s <= self._scenario.time.transmit_delay_s:
            raise InputError(
                "Each slot must be scored before the next is planned: "
                "make time.slot_s longer than time.transmit_delay_s."
            )

        network = self._network
        user_count = self._user_count
        content_count = len(network.rate_mbps)
        self.action_space = float_box(-1, 1, (network.beam_count, 2))
        self.observation_space = gymnasium.spaces.Dict(
            users=float_box(-_MAX_OFFSET, _MAX_OFFSET, (user_count, 2)),
            beams=float_box(-_MAX_OFFSET, _MAX_OFFSET, (network.beam_count, 2)),
            subsatellite=float_box(-_MAX_OFFSET, _MAX_OFFSET, (network.beam_count, 2)),
            requests=float_box(0, 1, (user_count, content_count)),
            cached=float_box(0, 1, (len(network.capacity), content_count)),
            snr_db=float_box(-_MAX_SNR_DB, _MAX_SNR_DB, (user_count, len(network.ap_node))),
        )

    def action_for(self, beam_centers_deg: ArrayLike) -> np.ndarray:
        """Turn beam centres into an action, for example to imitate a delivery policy.

        Args:
            beam_centers_deg: (beams, 2) the latitude and longitude at which each beam should point.

        Returns:
            The action, (beams, 2). A centre outside the steering area is moved to its edge.
        """
        area = self._area if self.view is None else self.view.area  # It goes with users who travel.
        offsets = area.offsets_deg(beam_centers_deg) / self._steering_deg
        return offsets.clip(-1, 1).astype(np.float32)

    @staticmethod
    def _observe(view: DeliveryView) -> Observation:
        """Return the positions, the requests, the caches and the SNRs of a slot."""
        problem = view.problem()
        antenna_is_of_ap = problem.antenna_ap[:, None] == np.arange(len(problem.ap_node))
        ap_gain = np.abs(problem.channel) ** 2 @ antenna_is_of_ap  # summed over the AP's antennas
        snr = ap_gain / problem.noise_w
        observation = {
            "users": _observed_offsets(view, view.user_positions_deg),
            "beams": _observed_offsets(view, view.beam_centers_deg),
            "subsatellite": _observed_offsets(view, view.subsatellite_deg),
            "requests": view.requests[:, None] == np.arange(len(problem.rate_mbps)),
            "cached": problem.cached.T,
            "snr_db": 10 * np.log10(snr.clip(1 / _MAX_SNR, _MAX_SNR)),
        }
        return {name: array.astype(np.float32) for name, array in observation.items()}

    @staticmethod
    def _answer(view: DeliveryView, action: Floats) -> DeliveryPlan:
        centres_deg = view.area.position_deg(action.clip(-1, 1) * view.steering_deg)
        solution = view.solve(view.problem(centres_deg))
        return DeliveryPlan(centres_deg, solution.beamformers)

    @staticmethod
    def _picture(observation: Observation) -> np.ndarray:
        """Return a map of the steering area, with north at the top."""
        shades = np.zeros((_MAP_CELLS, _MAP_CELLS))
        last_cell = _MAP_CELLS - 1
        for name, shade in (("beams", _BEAM_SHADE), ("users", _USER_SHADE)):
            cells = last_cell / 2 * (1 + observation[name].clip(-1, 1))
            east, north = cells.round().astype(int).T
            shades[last_cell - north, east] = shade
        return shades


def _observed_offsets(view: DeliveryView, positions_deg: Floats) -> Floats:
    """Return latitudes and longitudes as (east, north) offsets, in the units of an action."""
    offsets = view.area.offsets_deg(positions_deg) / view.steering_deg
    return offsets.clip(-_MAX_OFFSET, _MAX_OFFSET)
