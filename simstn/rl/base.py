"""What both environments share: a simulation that pauses whenever the agent must act.

`Simulation.next_view` runs up to the moment at which a policy is about to be called. A step turns
the agent's action into that policy's answer, leaves the answer with the stand-in `Agent`, and runs
on to the next such moment. A subclass defines the spaces, the observation and the answer.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from simstn.analysis.trace import Trace
from simstn.files.read_cache import ReadCache, using_read_cache
from simstn.rl.agents import (
    Agent,
    AgentInterface,
    Observation,
    PolicyKind,
    TrainedAgent,
    checked_action,
)
from simstn.scenario.scenario import Scenario
from simstn.simulation import Simulation, UntracedSimulation, as_scenario
from simstn.support.arrays import Floats
from simstn.support.errors import InputError
from simstn.support.outputs import StrPath
from simstn.trace.schema import SlotRow
from simstn.world.world import build_world

_PICTURE_PIXELS = 256  # A small picture is enlarged until its longer side is about this long.
_BLUE_INK = (1.0, 0.55, 0.3)  # the shares of red, green and blue that the darkest shade takes away


class SimulationEnv(gymnasium.Env[Any, Any]):
    """The base of `CacheEnv` and `SteeringEnv`, whose docstrings describe arguments and attributes.

    One episode is one run of the scenario.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array"], "render_fps": 4}  # type: ignore[misc]
    _kind: ClassVar[PolicyKind]  # the policy that the agent replaces

    def __init__(
        self,
        scenario: Scenario | StrPath | None,
        unserved_cost: float | None,
        render_mode: str | None,
        record: bool,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise InputError('render_mode is "rgb_array" or None; simstn.figures plots env.trace.')
        self.render_mode = render_mode
        self._record = record
        # The options are those of the policy that the agent replaces, so they no longer apply.
        self._scenario = as_scenario(scenario).updated({f"control.{self._kind}_options": None})

        # One world is built now, for the sizes of the spaces. Later ones reuse its input files.
        self._read_cache: ReadCache = {}
        with using_read_cache(self._read_cache):
            world = build_world(self._scenario)
        self._network = world.network
        self._area = world.layout.area
        self._user_count = len(world.layout.users)

        self.unserved_cost = self._max_slot_cost() if unserved_cost is None else unserved_cost
        if not 0 <= self.unserved_cost < math.inf:
            raise InputError(f"unserved_cost = {unserved_cost}: it must be finite, and at least 0.")

        self.view: Any = None
        self.trace: Trace | None = None
        self._agent = Agent()
        self._simulation: Simulation | None = None
        self._observation: Observation | None = None
        self._scored_slots: list[SlotRow] = []  # since the last step
        # These two are enough to repeat the episode so far.
        self._episode_seed = 0
        self._episode_answers: list[Any] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode, and run it up to the agent's first action.

        Args:
            seed: The run's seed, which replaces that of the scenario. By default it is drawn from
                Gymnasium's generator, `np_random`.
            options: Part of Gymnasium's interface. It must be None or empty.

        Returns:
            The first observation, and a dict with the run's `seed`.

        Raises:
            InputError: If options are given.
        """
        if options:
            raise InputError("reset takes no options; give a scenario when making the environment.")
        super().reset(seed=seed)
        if seed is None:
            seed = int(self.np_random.integers(2**62))
        self.close()
        self._begin_episode(seed)
        if self.view is None:
            raise InputError(
                "The agent is never asked, because the node in control.location is down or out of "
                f"view for the whole run with the seed {seed}."
            )
        self._observation = self._observe(self.view)
        return self._observation, {"seed": seed}

    def step(
        self, action: NDArray[np.float64]
    ) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Carry out an action, and run until the agent must act again.

        The reward is minus the mean, over the slots of this step, of::

            cost + unserved_cost * (number of users who asked and were not served)

        The cost is that of equation 14, so cache fills are not part of it.

        Args:
            action: An array of finite numbers, in the shape of `action_space`.

        Returns:
            Gymnasium's (observation, reward, terminated, truncated, info). A run ends because its
            time is up, so `terminated` is always False, and `truncated` is True at the last step.
            The last observation is the one that a longer run would show next. `info` has the
            means of `cost`, `power_w`, `consumed_w`, `backhaul_mbps` and `unserved` over the step's
            slots, and the number of those `slots`.

        Raises:
            InputError: If the action has the wrong shape, or holds NaN or infinity.
            gymnasium.error.ResetNeeded: If no episode is running.
        """
        if self._simulation is None or self.view is None:
            raise gymnasium.error.ResetNeeded("Call reset() to begin an episode.")
        answer = self._answer(self.view, checked_action(action, self.action_space.shape))
        scored_slots = self._advance(answer)
        info = _slot_means(scored_slots)
        reward = -(info["cost"] + self.unserved_cost * info["unserved"])

        terminated = False
        truncated = self.view is None
        next_view = self._simulation.final_view(self._kind) if truncated else self.view
        self._observation = self._observe(next_view)
        return self._observation, reward, terminated, truncated, info

    def as_policy(self, agent: Callable[[Observation], ArrayLike]) -> TrainedAgent:
        """Turn an agent into a policy, so that you can compare it with others in runs and studies.

        With the same scenario and seed, the policy gives the same run as the agent's episode. The
        scenario may also be another one, if its observations have the same shapes.

        Args:
            agent: A function that takes an observation and returns an action. For a model of
                Stable-Baselines3, give `lambda obs: model.predict(obs, deterministic=True)[0]`.

        Returns:
            A cache policy from a `CacheEnv`, or a delivery policy from a `SteeringEnv`.

        Raises:
            InputError: If `agent` cannot be called.
        """
        if not callable(agent):
            raise InputError(
                "as_policy takes a function of an observation, such as "
                "lambda observation: model.predict(observation, deterministic=True)[0]."
            )
        spaces = self.observation_space.items()  # type: ignore[attr-defined]
        interface = AgentInterface(
            kind=self._kind,
            observe=self._observe,
            answer=self._answer,
            observation_shapes={name: space.shape for name, space in spaces},
            action_shape=self.action_space.shape,
        )
        return TrainedAgent(agent, interface)

    def render(self) -> Any:
        """Draw a small picture of the last observation, in shades of blue on white.

        Returns:
            An RGB image, uint8 (height, width, 3). It is None before the first `reset`, and unless
            `render_mode` is "rgb_array".
        """
        if self.render_mode is None or self._observation is None:
            return None
        shades = self._picture(self._observation)
        pixels = (255 * (1 - shades[..., None] * _BLUE_INK)).astype(np.uint8)
        zoom = max(_PICTURE_PIXELS // max(pixels.shape), 1)
        return pixels.repeat(zoom, axis=0).repeat(zoom, axis=1)

    def close(self) -> None:
        """End the running episode, if there is one. `reset` can still begin another."""
        if self._simulation is not None:
            self._simulation.close()
        self.view = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the simulation, since SimPy's processes cannot be copied or pickled."""
        state = dict(vars(self))
        state.update(_simulation=None, view=None, _scored_slots=[], _read_cache={})
        is_running = self.view is not None
        state["_policy_rng_state"] = self.view.rng.bit_generator.state if is_running else None
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a copy. If an episode was running, play it again up to the same step."""
        vars(self).update(state)
        policy_rng_state = vars(self).pop("_policy_rng_state")
        self._agent = Agent()
        if policy_rng_state is None:
            return
        answers = self._episode_answers
        self._begin_episode(self._episode_seed)
        for answer in answers:
            self._advance(answer)
        # The original may have drawn from `view.rng` to make its answers. The replay has not.
        self.view.rng.bit_generator.state = policy_rng_state

    def _begin_episode(self, seed: int) -> None:
        """Start a new simulation, and run it up to the first call of the agent's policy."""
        simulation_class = Simulation if self._record else UntracedSimulation
        policy_argument: dict[str, Any] = {self._kind: self._agent}
        with using_read_cache(self._read_cache):
            scenario = self._scenario.updated({"seed": seed})
            self._simulation = simulation_class(scenario, **policy_argument)
        self.trace = None
        self._episode_seed = seed
        self._episode_answers = []
        self._scored_slots = []
        self._simulation.observe(self._scored_slots.append)
        self.view = self._simulation.next_view(self._kind)

    def _advance(self, answer: object) -> list[SlotRow]:
        """Give the simulation an answer, run to the next view, and return the slots scored."""
        assert self._simulation is not None
        self._agent.answer = answer
        self._episode_answers.append(answer)
        self.view = self._simulation.next_view(self._kind)
        if self.view is None:
            self.trace = self._simulation.run()
        # The list is emptied and not replaced, since the simulation goes on appending to it.
        scored_slots = self._scored_slots.copy()
        self._scored_slots.clear()
        return scored_slots

    def _max_slot_cost(self) -> float:
        """Return a cost that no slot can exceed: that of full power and the most backhaul."""
        network = self._network
        max_contents = min(self._user_count, len(network.rate_mbps))
        # Each AP of a node fetches for itself every content that it sends.
        max_streams = max_contents * np.bincount(network.ap_node)
        node_mbps = np.minimum(network.node_backhaul_mbps, max_streams * network.rate_mbps.max())
        if math.isinf(network.rho):
            # The cost is then the backhaul alone. That can be 0, but a lost user must cost more.
            return float(node_mbps.sum()) + 1
        consumed_w = [
            node.power_w / node.amplifier_efficiency + node.ap_count * node.circuit_power_w
            for node in network.nodes
        ]
        return float(np.sum(consumed_w) + network.rho * node_mbps.sum())

    # A subclass defines the next three. They are static so that `as_policy` can hand them to a
    # policy without the environment, which a study would otherwise have to send to its workers.

    @staticmethod
    def _observe(view: Any) -> Observation:
        """Return what the agent sees of a view."""
        raise NotImplementedError

    @staticmethod
    def _answer(view: Any, action: Floats) -> object:
        """Return the plan or placement that an action stands for."""
        raise NotImplementedError

    @staticmethod
    def _picture(observation: Observation) -> np.ndarray:
        """Return an observation as a 2D array of shades, from 0 (white) to 1 (darkest)."""
        raise NotImplementedError


def _slot_means(slots: list[SlotRow]) -> dict[str, Any]:
    """Return a step's `info`: the means over its slots, which are 0 if it has none."""
    unserved_counts = [int(((slot.request >= 0) & ~slot.served).sum()) for slot in slots]
    divisor = max(len(slots), 1)
    return {
        "cost": sum(slot.cost for slot in slots) / divisor,
        "power_w": sum(slot.power_w for slot in slots) / divisor,
        "consumed_w": sum(slot.consumed_w for slot in slots) / divisor,
        "backhaul_mbps": sum(slot.backhaul_mbps for slot in slots) / divisor,
        "unserved": sum(unserved_counts) / divisor,
        "slots": len(slots),
    }


def float_box(low: float, high: float, shape: tuple[int, ...]) -> gymnasium.spaces.Box:
    """Return the space of float32 arrays whose entries all lie between `low` and `high`."""
    return gymnasium.spaces.Box(low, high, shape, np.float32)
