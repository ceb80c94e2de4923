"""Small builders that many tests share."""

import sys
from pathlib import Path

import numpy as np
import pytest

import simstn
from simstn.actors.controllers.selection import SelectionController
from simstn.actors.timeline import Timeline
from simstn.plugins.built_in_names import BUILT_IN
from simstn.plugins.loader import load
from simstn.policies.logged_metrics import LoggedMetrics
from simstn.world.world import build_world

ROOT = Path(__file__).parent.parent
SLOTS = ROOT / "benchmarks" / "slots"
SAMPLES = ROOT / "tests" / "samples"
QUICK = {"control.effort": 0.1, "control.delivery": "zf", "control.cache": "pac"}
"""Cheap policies, for tests of the machinery around them."""
PLANNING_POLICIES = [name for name in BUILT_IN["delivery"] if name != "none"]
rough = pytest.mark.filterwarnings(
    "ignore:Caches are still filling", "ignore:.*keep arriving after", "ignore:.*stand lower"
)
"""Marks a test whose scenario is so rough that fills or messages fall behind."""


def scenario(slots=10, changes=None):
    return simstn.Scenario().updated({"time.slots": slots} | (changes or {}))


def run(slots=10, changes=None, **arguments):
    return simstn.run(scenario(slots, changes), **arguments)


def world(changes=None):
    return build_world(simstn.Scenario().updated(changes or {}))


def serving(world, slots=1, policy=None):
    """Return, for each slot, the index of each serving node's satellite in the constellation."""
    policy = load(world.scenario, ["selection"], {"selection": policy})["selection"]
    timeline = Timeline(world.scenario.time)
    controller = SelectionController(timeline, world, policy, LoggedMetrics(), trace=[])
    return [controller.begin_slot(slot) for slot in range(slots)]


class Idle:
    """A delivery policy that sends nothing, and keeps its views."""

    def __init__(self):
        self.views = []

    def plan(self, view):
        self.views.append(view)
        problem = view.problem()
        weights = np.zeros((len(problem.group_content), len(problem.antenna_ap)))
        return simstn.DeliveryPlan(view.beam_centers_deg, weights)


class Script:
    """A cache policy that gives one placement in each period, and keeps its views."""

    def __init__(self, *placements):
        self.placements, self.views = list(placements), []

    def place(self, view):
        self.views.append(view)
        return self.placements.pop(0) if self.placements else {}


def delivery_views(slots, changes=None):
    run(slots, changes, delivery=(idle := Idle()), cache="none")
    return idle.views


def command(*arguments):
    return [sys.executable, "-m", "simstn", *map(str, arguments)]


def same_slots(first, second, count=None):
    names = list(first.to_xarray().filter_by_attrs(units=lambda _: True).data_vars)
    paths = [f"slots/{name}" for name in names if f"slots/{name}" in first]
    assert len(paths) > 15
    return all(
        first.read(path)[:count].tobytes() == second.read(path)[:count].tobytes() for path in paths
    )


def slot(channel, user_group, antennas=1, **changes):
    """Return a slot with unit noise, in which each AP is its own node and each group a content."""
    channel = np.asarray(channel, dtype=complex)
    aps, groups = channel.shape[1] // antennas, max(user_group, default=-1) + 1
    contents = max(groups, 1)
    defaults = {
        "channel": channel,
        "noise_w": 1.0,
        "antenna_ap": np.arange(aps).repeat(antennas),
        "ap_node": np.arange(aps),
        "user_group": user_group,
        "group_content": np.arange(groups),
        "sinr_target": np.full(contents, 0.5),
        "rate_mbps": np.full(contents, 4.0),
        "cached": np.zeros((contents, aps), dtype=bool),
        "ap_power_w": np.full(aps, 100.0),
        "node_power_w": np.full(aps, 100.0),
        "node_backhaul_mbps": np.full(aps, 100.0),
        "rho": 1.0,
    }
    return simstn.SlotProblem(**defaults | changes)


def random_slot(seed, users=4, groups=2, aps=3, antennas=2, **changes):
    rng = np.random.default_rng(seed)
    spread = 10 ** rng.uniform(-0.5, 0.5, (users, aps)).repeat(antennas, axis=1)
    channel = spread * rng.normal(size=(users, aps * antennas, 2)).view(complex)[..., 0]
    return slot(channel, (np.arange(users) % groups).tolist(), antennas, **changes)


def assert_honest(problem, solution):
    """Check a solution with plain loops that share no code with the scoring."""
    weights = solution.beamformers
    assert weights.shape == (len(problem.group_content), len(problem.antenna_ap))
    assert np.isfinite(weights).all()
    for user, group in enumerate(problem.user_group):
        served = False
        if group >= 0:
            heard = [abs(np.vdot(problem.channel[user], row)) ** 2 for row in weights]
            noise = problem.noise_w + sum(heard[:group]) + sum(heard[group + 1 :])
            served = heard[group] / noise >= problem.sinr_target[problem.group_content[group]] * (
                1 - 1e-6
            )
        assert solution.served[user] == served
    node_w, node_mbps = np.zeros((2, len(problem.node_power_w)))
    for ap, node in enumerate(problem.ap_node):
        own = weights[:, problem.antenna_ap == ap]
        assert (abs(own) ** 2).sum() <= problem.ap_power_w[ap] * (1 + 1e-6)
        node_w[node] += (abs(own) ** 2).sum()
        for content in set(problem.group_content[own.any(axis=1)]):
            node_mbps[node] += 0 if problem.cached[content, node] else problem.rate_mbps[content]
    assert (node_w <= problem.node_power_w * (1 + 1e-6)).all()
    assert (node_mbps <= problem.node_backhaul_mbps * (1 + 1e-6)).all()
    cost = (
        node_mbps.sum() if np.isinf(problem.rho) else node_w.sum() + problem.rho * node_mbps.sum()
    )
    assert np.isclose(solution.cost, cost, rtol=1e-9, atol=0)
