"""The cache controller, which decides what each node's cache should hold.

At the start of each period it calls the cache policy, and sends each node its `Placement`. Between
those calls, it sends a placement only to a satellite that takes over. It learns about the network
from the delivery controller, which sends it each slot that it has planned. It passes on what the
origin server and the selection controller need of that.

A placement belongs either to a node number or to the name of a satellite. If a satellite has one of
its own, it gets that one, whichever node it is.
"""

import functools
import warnings
from collections import deque
from collections.abc import Callable, Generator
from typing import Any

import simpy

from simstn.actors.addresses import CACHE_CONTROLLER, ORIGIN_SERVER, SELECTION_CONTROLLER
from simstn.actors.controllers.policy_runner import PolicyRunner
from simstn.actors.controllers.selection import SelectionController
from simstn.actors.messages import (
    Ephemeris,
    NumberedNode,
    ReportedCaches,
    TruePopularity,
    WantedContents,
)
from simstn.actors.network.backhaul import Backhaul
from simstn.actors.packets import History, Placement, content_set_bytes
from simstn.actors.timeline import Phase, Process, Timeline
from simstn.policies.calling import call_cache
from simstn.policies.passes import ComingPasses
from simstn.policies.prior import PriorKnowledge
from simstn.policies.views import CacheView, PastSlot
from simstn.support.arrays import Floats, frozen
from simstn.support.errors import SimstnWarning
from simstn.trace.schema import MESSAGE_HEADER_BYTES
from simstn.world import names
from simstn.world.randomness import random_stream
from simstn.world.room import Room
from simstn.world.world import World

_PERIODS_OF_PASSES = 2  # how far `CacheView.passes` looks ahead

# A cache must lack at least this much, in the units of its limit, to count as still filling. It is
# above zero, so that an empty cache with an empty placement does not count.
_LEAST_SHORTFALL = 1e-3
# A cache that lacks exactly one content must count, however the sums of sizes were rounded.
_ROUNDING_ALLOWANCE = 1e-6


class CacheController:
    """The actor that calls the cache policy and sends the placements.

    Args:
        timeline: the clock and the mailboxes.
        world: gives the scenario, and the names of the satellites.
        prior: what all controllers know before the run.
        policy: the cache policy.
        backhaul: carries the placements.
        selection: knows which satellites will serve.
        start_node: starts the actor of the satellite with a given name, if it has none.

    Attributes:
        next_view: the view that the policy is about to get. It is set for one SimPy step before
            each call, so that `Simulation.next_view` can stop there. At other times it is None.
    """

    def __init__(
        self,
        timeline: Timeline,
        world: World,
        prior: PriorKnowledge,
        policy: PolicyRunner,
        backhaul: Backhaul,
        selection: SelectionController,
        start_node: Callable[[str], None],
    ) -> None:
        scenario = world.scenario
        self.next_view: CacheView | None = None
        self._timeline = timeline
        self._network = prior.network
        self._first_user_region = prior.user_region
        self._policy = policy
        self._backhaul = backhaul
        self._selection = selection
        self._start_node = start_node
        self._prefetches = scenario.satellite.handover == "prefetched"
        self._has_neighbours = scenario.backhaul.peer_price is not None
        catalogue = world.constellation.ids.tolist() if scenario.satellite.count else []
        self._satellites = set(map(names.satellite, catalogue))
        self._rng = random_stream(scenario.seed, "cache policy")
        self._knows_popularity = getattr(policy.policy.instance, "knows_popularity", False)

        self._history: deque[PastSlot] = deque(maxlen=scenario.control.history_slots)
        self._popularity: Floats | None = None
        self._passed_on = ReportedCaches({}, {})
        self._serving: set[NumberedNode] = set()
        # The satellites that got their placement ahead of their handover, in this period.
        self._prefetched: tuple[NumberedNode, ...] = ()
        # What each cache should hold now, by a node's number or a satellite's name.
        self._placement: dict[int | str, frozenset[int]] = {}
        # What each node should have held as the warm-up ended, by its number.
        self._warm_up_placement: dict[int, frozenset[int]] = {}

    def run(self) -> Process:
        """Handle each message as it arrives."""
        while True:
            message = yield self._timeline.receive(CACHE_CONTROLLER)
            match message:
                case Ephemeris():
                    self._timeline.spawn(self._place_in_slot(message))
                case History():
                    self._learn(message)
                case TruePopularity() if self._knows_popularity:
                    library = self._network.library
                    self._popularity = frozen(library.content_shares(message.item_shares))

    def view_at(self, slot: int) -> CacheView:
        """Return what the policy sees if it is called now, for the period that starts at `slot`."""
        network = self._network
        period_slots = self._timeline.time.cache_period_slots
        end_slot = slot + _PERIODS_OF_PASSES * period_slots
        neighbours: Any = None  # The view then makes a table without any neighbours.
        user_region = self._first_user_region
        if self._history:
            user_region = self._history[-1].user_region
            reported = self._history[-1].placement
            neighbours = self._history[-1].neighbours
        else:
            reported = (frozenset[int](),) * len(network.capacity)
        return CacheView(
            slot=slot,
            period_slots=period_slots,
            capacity=network.capacity,
            content_count=len(network.rate_mbps),
            rate_mbps=network.rate_mbps,
            placement=reported,
            history=tuple(self._history),
            rng=self._rng,
            popularity=self._popularity,
            rooms=network.rooms,
            item=network.library.item,
            segment=network.library.segment,
            user_region=user_region,
            neighbours=neighbours,
            peer_price=network.peer_price,
            node_tier=network.node_tier,
            _passes=ComingPasses(functools.partial(self._selection.passes, slot, end_slot)),
        )

    def _learn(self, history: History) -> None:
        """Keep a slot that has been planned, and pass on what the caches hold."""
        past_slot = history.past_slot
        self._history.append(past_slot)
        if past_slot.slot == self._timeline.time.warmup():
            self._warn_if_still_filling(past_slot.placement)
        caches = ReportedCaches(history.cached, history.unreachable)
        if caches == self._passed_on:  # Most slots change nothing, and this saves their messages.
            return
        self._passed_on = caches
        self._timeline.post(SELECTION_CONTROLLER, caches)
        if self._has_neighbours:
            self._timeline.post(ORIGIN_SERVER, caches)

    def _place_in_slot(self, ephemeris: Ephemeris) -> Process:
        """Wait for the users to have asked, and then send the placements that this slot needs."""
        timeline = self._timeline
        slot = ephemeris.slot
        yield timeline.at(timeline.start_s(slot), Phase.PLACE)

        serving = [
            NumberedNode(number, name) for number, name in enumerate(ephemeris.nodes) if name
        ]
        if slot == timeline.time.warmup():
            self._note_warm_up_placement(serving)
        taking_over = self._follow_handovers(serving, slot)

        if slot % timeline.time.cache_period_slots != 0:
            # This is sent even after a prefetch, which may have found no route or have been lost.
            for node in taking_over:
                self._send_placement(node.name, self._contents_of(node), slot, handover=True)
            return

        answer = yield from self._call_policy(slot)
        # A placement is sent even if it has not changed. That mends any lost placement or fill.
        for node in serving:
            handover = node in taking_over and node not in self._prefetched
            self._send_placement(node.name, self._contents_of(node), slot, handover=handover)
        for node in ephemeris.successors:
            self._send_placement(node.name, self._contents_of(node), slot, handover=True)
        self._prefetched = ephemeris.successors

        # The policy may also have named satellites that will serve only later.
        already_sent = {node.name for node in (*serving, *ephemeris.successors)}
        for name, contents in answer.items():
            if isinstance(name, str) and name not in already_sent and self._prefetches:
                self._start_node(name)
                self._send_placement(name, contents, slot, handover=True)

    def _follow_handovers(self, serving: list[NumberedNode], slot: int) -> list[NumberedNode]:
        """Cancel the fills of satellites that stop serving, and return those that take over."""
        before = self._serving
        self._serving = set(serving)
        for stopped in sorted(before - self._serving):
            self._timeline.post(ORIGIN_SERVER, WantedContents(stopped.name, frozenset()))
        if slot == 0:
            return []
        return [node for node in serving if node not in before]

    def _call_policy(
        self, slot: int
    ) -> Generator[simpy.Event, Any, dict[int | str, frozenset[int]]]:
        """Ask the policy for a placement. A node that it leaves out keeps its old one."""
        view = self.view_at(slot)
        self.next_view = view
        yield self._timeline.env.timeout(0)  # `Simulation.next_view` stops here.
        self.next_view = None
        answer = self._policy.ask(call_cache, view, self._network, self._satellites)
        self._placement |= answer
        return answer

    def _contents_of(self, node: NumberedNode) -> frozenset[int] | None:
        """Return the placement of a node's name, or else that of its number, or else None."""
        return self._placement.get(node.name, self._placement.get(node.number))

    def _send_placement(
        self, name: str, contents: frozenset[int] | None, slot: int, *, handover: bool
    ) -> None:
        """Send a node its placement, if it has one, and tell the origin server about it."""
        if contents is None:
            return
        size_bytes = MESSAGE_HEADER_BYTES + content_set_bytes(
            len(contents), len(self._network.rate_mbps)
        )
        self._timeline.post(ORIGIN_SERVER, WantedContents(name, contents))
        self._backhaul.send(Placement(name, slot, size_bytes, contents, handover))

    def _note_warm_up_placement(self, serving: list[NumberedNode]) -> None:
        """Remember what each cache should hold by now. A satellite that takes over is excused."""
        self._warm_up_placement = {
            node.number: self._contents_of(node) or frozenset()
            for node in serving
            if node in self._serving
        }

    def _warn_if_still_filling(self, reported: tuple[frozenset[int], ...]) -> None:
        """Warn if the warm-up was too short for the caches, whose contents are `reported`."""
        if any(
            _is_still_filling(self._network.rooms[number], reported[number], placed)
            for number, placed in self._warm_up_placement.items()
        ):
            warnings.warn(
                "Caches are still filling as the warm-up ends, after time.warmup_slots = "
                f"{self._timeline.time.warmup()}, so the summary counts part of their start. Raise "
                "that and time.slots. Fills are slow if streams take most of a node's "
                "backhaul_mbps. A fill that is lost is not sent again until the next period.",
                SimstnWarning,
                stacklevel=2,
            )


def _is_still_filling(room: Room, held: frozenset[int], placed: frozenset[int]) -> bool:
    """Say whether a cache is emptier than its placement, by the largest placed content or more.

    Only the amounts are compared. A full cache that is exchanging some contents for others is in
    its steady state.
    """
    shortfall = room.free(held) - room.free(placed)
    largest = room.takes[list(placed)].max(initial=_LEAST_SHORTFALL)
    return bool(shortfall >= largest * (1 - _ROUNDING_ALLOWANCE))
