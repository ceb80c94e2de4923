"""Whole runs cost the same, on average, when contents and users are numbered backwards."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from simstn import simulation
from simstn.trace.schema import SlotRow
from simstn.world.demand.arrivals import Arrivals
from simstn.world.places.motion import Motion
from simstn.world.radio.model import ChannelDraw
from simstn.world.world import build_world
from tests import support

pytestmark = support.rough
# Little history and a steep popularity: most placements are ties, and a number would tell much.
TIES = {"time.cache_period_slots": 1, "control.history_slots": 1, "control.effort": 0.0}
TIES |= {"content.items": 12, "content.head_share": 0.0, "content.zipf_exponent": 1.5}
TIES |= {"users.town": 2, "users.remote": 1, "base_stations.count": 1, "satellite.cache_share": 0.1}
TIES |= {"constellation.planes": 12, "constellation.satellites_per_plane": 12}


class Backwards:
    """The same channels, for users in the opposite order."""

    def __init__(self, model):
        self.model, self.beam_layout = model, model.beam_layout

    def draw(self, *arguments):
        drawn = self.model.draw(*arguments)
        parts = ("terrestrial", "on_axis", "user_ecef_m")
        channels = dataclasses.replace(
            drawn.true, **{name: getattr(drawn.true, name)[::-1] for name in parts}
        )
        return ChannelDraw(channels, channels, drawn.mean_gain[::-1])


def renumbered(scenario, plug_ins):
    world = build_world(scenario, plug_ins)
    users, items = len(world.layout.users.starts), scenario.content.items
    return dataclasses.replace(
        world,
        layout=dataclasses.replace(world.layout, users=Motion(world.layout.users.starts[::-1])),
        channel_model=Backwards(world.channel_model),
        demand=(
            Arrivals(a.time_s, users - 1 - a.user, items - 1 - a.item, a.popularity[::-1])
            for a in world.demand
        ),
    )


def chance_of_no_effect(monkeypatch, **policies):
    costs = []
    for build in (build_world, renumbered):
        monkeypatch.setattr(simulation, "build_world", build)
        rows = simulation.run_without_trace(support.scenario(60, TIES), **policies)
        costs.append([row.cost for row in rows if isinstance(row, SlotRow)])
    changes = np.subtract(*costs).round(6)
    return stats.ttest_1samp(changes, 0).pvalue if changes.any() else 1.0


@pytest.mark.parametrize(
    ("delivery", "cache"), [("paper", "paper"), ("priced", "priced"), ("mrt", "lru"), ("zf", "lfu")]
)
@pytest.mark.slow
def test_numbering_changes_no_expected_cost(delivery, cache, monkeypatch):
    assert chance_of_no_effect(monkeypatch, delivery=delivery, cache=cache) > 0.01


def test_a_policy_that_breaks_ties_by_number_is_found_out(monkeypatch):
    class Peeking:
        def place(self, view):
            counts = np.bincount(view.history[-1].requests) if view.history else [0]
            return {node: [np.argmax(counts)] for node in range(2)}

    assert chance_of_no_effect(monkeypatch, delivery="mrt", cache=Peeking()) < 0.01
