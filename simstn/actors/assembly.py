"""Create the actors of a run, and start their processes.

`simstn.simulation` makes one `Actors` for each run, and then advances its SimPy environment.
"""

from collections.abc import Callable, Mapping

from simstn.actors.controllers.cache import CacheController
from simstn.actors.controllers.delivery import DeliveryController
from simstn.actors.controllers.local import LocalController
from simstn.actors.controllers.policy_runner import PolicyRunner
from simstn.actors.controllers.selection import SelectionController
from simstn.actors.demand.users import Users
from simstn.actors.demand.viewers import Viewers
from simstn.actors.network.air import AirInterface
from simstn.actors.network.backhaul import Backhaul
from simstn.actors.network.cache import Cache
from simstn.actors.network.constellation import ConstellationActor
from simstn.actors.network.node import Node
from simstn.actors.network.origin import OriginServer
from simstn.actors.timeline import Phase, Process, Timeline
from simstn.plugins.loader import LoadedPlugIn
from simstn.policies.logged_metrics import LoggedMetrics
from simstn.policies.prior import PriorKnowledge
from simstn.policies.reactive_cache import ReactiveCache
from simstn.trace.schema import LogIdRow, Recorder
from simstn.world.randomness import random_stream
from simstn.world.world import World


class Actors:
    """All actors of one run. Nothing happens until `timeline.env` is advanced.

    Args:
        world: the parts of the run, built from its scenario.
        plug_ins: the policies and eviction rules, by their kind.
        trace: takes the rows that the actors record.

    Attributes:
        timeline: the clock and the mailboxes.
        delivery_controller: the actor that calls the delivery policy.
        cache_controller: the actor that calls the cache policy.
        air: the actor that scores each slot.
        on_slot: if it is set, it is called after each slot with the number of slots done.
    """

    def __init__(self, world: World, plug_ins: Mapping[str, LoadedPlugIn], trace: Recorder) -> None:
        self._world = world
        self._plug_ins = plug_ins
        self._trace = trace
        self.on_slot: Callable[[int], object] | None = None
        for ids in world.log_ids:
            trace.append(LogIdRow(*ids))

        scenario = world.scenario
        timeline = Timeline(scenario.time)
        backhaul = Backhaul(timeline, world, trace)
        self.timeline = timeline
        self._backhaul = backhaul
        self._started_nodes: set[str] = set()

        prior = PriorKnowledge.of(world)
        logged_metrics = LoggedMetrics()
        self._prior = prior
        self._logged_metrics = logged_metrics
        delivery_policy = PolicyRunner(plug_ins["delivery"], logged_metrics, trace)
        cache_policy = PolicyRunner(plug_ins["cache"], logged_metrics, trace)
        selection = SelectionController(
            timeline, world, plug_ins["selection"], logged_metrics, trace
        )
        self._selection_controller = selection
        self.delivery_controller = DeliveryController(
            timeline, world, prior, delivery_policy, backhaul, trace
        )
        self.cache_controller = CacheController(
            timeline, world, prior, cache_policy, backhaul, selection, self._start_node
        )

        users_class = Viewers if world.network.library.has_videos else Users
        self.air = AirInterface(timeline, world, trace)
        self._users = users_class(timeline, world, trace)
        self._constellation = ConstellationActor(
            timeline, world, selection, backhaul, trace, self._start_node
        )
        self._origin_server = OriginServer(timeline, backhaul, world.network.rate_mbps)
        self._start_processes()

    def finish(self) -> None:
        """Record the requests and the packets that are still open as the run stops."""
        self._users.finish()
        self._backhaul.finish()

    def begin_another_slot(self) -> None:
        """After the run, begin the slot that would have come next, so that its view can be seen.

        The run ends with its last transmission, by which time that slot should already have begun.
        Its deadline is moved by as much, so that its reports are still in time.
        """
        timeline = self.timeline
        slot = timeline.time.slots
        timeline.lag_s = timeline.env.now - timeline.start_s(slot)
        self._constellation.begin_slot(slot)
        timeline.spawn(self._users.make_requests([slot]))

    def _start_processes(self) -> None:
        """Start every actor but the satellites, which the constellation starts as it needs them."""
        timeline = self.timeline
        timeline.spawn(self._constellation.run())
        timeline.spawn(self._users.make_requests(range(timeline.time.slots)))
        timeline.spawn(self._users.receive_outcomes())
        timeline.spawn(self.air.run())
        timeline.spawn(self._origin_server.run())
        timeline.spawn(self.delivery_controller.run())
        timeline.spawn(self.cache_controller.run())
        timeline.spawn(self._selection_controller.run())
        timeline.spawn(self._end_slots())
        for station in self._world.network.stations:
            self._start_node(station.name)

    def _start_node(self, name: str) -> None:
        """Create the actor of a satellite or a station and start it, unless that has been done."""
        if name in self._started_nodes:
            return
        self._started_nodes.add(name)
        cache = self._empty_cache(name)
        local = self._local_controller(name)
        node = Node(name, cache, self.timeline, self._world, self._backhaul, self._trace, local)
        self.timeline.spawn(node.run())

    def _local_controller(self, name: str) -> LocalController | None:
        """Return a node's own controller, with its own copy of the policy, if it is to have one."""
        if "local" not in self._plug_ins:
            return None
        policy = PolicyRunner(self._plug_ins["local"].copy(), self._logged_metrics, self._trace)
        expects_plans = self.delivery_controller.sends_plans
        return LocalController(
            name, self.timeline, self._world, self._prior, policy, expects_plans=expects_plans
        )

    def _empty_cache(self, name: str) -> Cache:
        """Return a cache with the capacity limit and the eviction rule of a node."""
        world = self._world
        row = world.network.node_named(name)
        room = row.room
        rule = self._plug_ins.get(row.eviction_kind)
        if rule is None:
            return Cache(room, world.fetch_order)
        rng = random_stream(world.scenario.seed, f"eviction of {name}")
        return Cache(room, world.fetch_order, ReactiveCache(rule, room, rng))

    def _end_slots(self) -> Process:
        """After each slot has been scored, tell the trace and `on_slot` that it is complete."""
        for slot in range(self.timeline.time.slots):
            yield self.timeline.at(self.timeline.transmit_s(slot), Phase.RECORD)
            self._trace.end_slot()
            if self.on_slot is not None:
                self.on_slot(slot + 1)
