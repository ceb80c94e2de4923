"""Ways to observe what a scenario key does to a world or a run."""

import dataclasses
import functools
import itertools
import operator
from types import SimpleNamespace

import numpy as np
import pytest

import simstn
from simstn.actors.network.neighbours import NeighbourRoutes
from simstn.actors.network.topology import Topology
from simstn.world import geometry
from simstn.world.randomness import random_stream
from tests import support

SMALL = {"time.slots": 2, "control.delivery": "mrt", "control.cache": "none"}


class Subject:
    """The world and the run of some keys, each made when first looked at."""

    def __init__(self, changes):
        self.scenario = simstn.Scenario().updated(SMALL | changes)

    @functools.cached_property
    def world(self):
        return support.build_world(self.scenario)

    @functools.cached_property
    def trace(self):
        return simstn.run(self.scenario)

    @functools.cached_property
    def views(self):
        """What the delivery policy saw in each slot, and the cache policy in each period."""
        idle, script = support.Idle(), support.Script()
        trace = simstn.run(self.scenario, delivery=idle, cache=script)
        return SimpleNamespace(slots=idle.views, periods=script.views, trace=trace)

    def arrivals(self, name, slots=10):
        demand = itertools.islice(support.build_world(self.scenario).demand, slots)
        return [getattr(slot, name) for slot in demand]

    def draw(self):
        """Return the channels with a satellite 1,000 km over the centre."""
        world = support.build_world(self.scenario)
        overhead_m = geometry.ecef_of(world.layout.area.normal) + 1e6 * world.layout.area.normal
        return world.channel_model.draw(0, overhead_m[None], [1])

    def messages(self, kind):
        return self.trace.messages().query(f"kind == '{kind}'")


PLAIN = Subject({})


def db(values):
    return 10 * np.log10(values)


def stored(path, *index):
    return lambda s: s.trace.read(path)[index]


def network(name):
    return lambda s: getattr(s.world.network, name)


def sky_db(s):
    return db(abs(s.draw().true.on_axis[:, 0]) ** 2)


def ground_db(s):
    return db(s.draw().mean_gain[:, 1] / 2)


def radius_km(s):
    offsets_m = geometry.ecef_of(s.world.layout.users.starts) - geometry.ecef_of(
        s.world.layout.area.normal
    )
    return geometry.length(offsets_m).max() / 1000


def places(name):
    return lambda s: geometry.degrees_of(operator.attrgetter(name)(s.world.layout))


def orbit_deg(element, index):
    return lambda s: np.degrees(getattr(s.world.constellation.satrecs[index], element))


def popularity(s):
    return s.arrivals("popularity", 1)[0]


def logged(name):
    return lambda s: np.concatenate(s.arrivals(name))


def share_down(element):
    return lambda s: np.mean([s.world.faults.is_down(element, t) for t in np.arange(0, 4e4, 5)])


def to_satellite(s):
    (index,) = support.serving(s.world)[0]
    return Topology(s.world).route(f"satellite_{s.world.constellation.ids[index]}", 0)


def mesh_degree(s):
    topology = Topology(s.world)
    topology.search("origin", "satellite_1", 0, (), mesh=True)
    return np.bincount(topology._mesh_links.ravel())[1:].min()


def transit_s(kind, node="base_station_0"):
    def observe(s):
        rows = s.messages(kind)
        row = rows[rows["source"].str.contains(node) | rows["destination"].str.contains(node)]
        return (row["arrived_s"] - row["sent_s"]).iloc[0]

    return observe


def farthest_whale_km(s):
    view = s.views.slots[0]
    plan = simstn.DeliveryPlan([[0, 0]], [[0.1] * 8])  # The beam is far from the lone user.
    offsets_deg = s.world.layout.area.offsets_deg(
        simstn.steer_beams(view, plan, random_stream(0, "test"))
    )
    return 111 * abs(offsets_deg).max()


def solved(s):
    return s.views.slots[0].solve(support.random_slot(1))


def solver_argument(name):
    def observe(s):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("simstn.policies.views.solve_slot", lambda *_, **given: given)
            return solved(s)[name]

    return observe


def pattern_db(angle_deg):
    return lambda s: (
        2 * db(s.world.channel_model.beam_layout.pattern.amplitude(np.array(angle_deg), 0))
    )


def feed_turns(s):
    west_m = (1e6 + geometry.EQUATORIAL_RADIUS_M) * np.array([[1.0, 0, 0]])
    user_m = west_m + np.array([-1e5, 1e5, 0])
    channels = dataclasses.replace(s.draw().true, satellite_ecef_m=west_m, user_ecef_m=user_m)
    feeds = channels.at_best()[0]
    return np.angle(feeds[1] / feeds[0]) / (2 * np.pi)


def correlation(draw):
    now, later = (
        c.terrestrial / draw.mean_gain[:, 1:].repeat(2, 1) ** 0.5
        for c in (draw.estimated, draw.true)
    )
    return (np.vdot(now, later) / np.vdot(now, now)).real


def hits(subject):
    return subject.trace.read("slots/pairs_cached")


def lenders(node):
    def routes(subject):
        around = NeighbourRoutes(subject.world, Topology(subject.world))
        return list(around.routes_to(node, 0.0).values())

    return routes


def reported_error(subject):
    """Return the variance of what the controller is told, over the mean gain: sky, then ground."""
    view, trace = subject.views.slots[0], subject.views.trace
    true, told = (
        trace.read("slots/channel")[0],
        view.problem(trace.read("slots/beam_center_deg")[0]).channel,
    )
    return [
        (abs(told - true)[:, part] ** 2).mean() / (abs(true[:, part]) ** 2).mean()
        for part in (slice(16), slice(16, None))
    ]


def dish_db(subject, apart_deg):
    """Return the gain of a satellite that stands so far from one overhead, both 1,000 km away."""
    area, angle = subject.world.layout.area, np.radians(apart_deg)
    directions = [area.normal, np.cos(angle) * area.normal + np.sin(angle) * area.axes[0]]
    positions_m = geometry.ecef_of(area.normal) + 1e6 * np.array(directions)
    overhead, aside = (
        abs(subject.world.channel_model.draw(0, positions_m, [1, 2]).true.on_axis[0]) ** 2
    )
    return db(aside / overhead)
