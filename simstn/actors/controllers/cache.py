"""The cache controller, which decides what each node's cache should hold.

At the start of each period it calls the cache policy, and sends each node its `Placement`. Between
those calls, it sends a placement only to a satellite that takes over. It learns about the network
from the delivery controller, which sends it each slot that it has planned.
"""

import warnings
from collections import deque
from typing import Any

from simstn.actors.addresses import CACHE_CONTROLLER, ORIGIN_SERVER
from simstn.actors.controllers.policy_runner import PolicyRunner
from simstn.actors.messages import Ephemeris, NumberedNode, TruePopularity, WantedContents
from simstn.actors.network.backhaul import Backhaul
from simstn.actors.packets import Placement, content_set_bytes
from simstn.actors.timeline import Phase, Process, Timeline
from simstn.policies.calling import call_cache
from simstn.policies.prior import PriorKnowledge
from simstn.policies.views import CacheView, PastSlot
from simstn.scenario.scenario import Scenario
from simstn.support.arrays import Floats, frozen
from simstn.support.errors import SimstnWarning
from simstn.trace.schema import MESSAGE_HEADER_BYTES
from simstn.world.randomness import random_stream
from simstn.world.room import Room

# A cache must lack at least this much, in the units of its limit, to count as still filling. It is
# above zero, so that an empty cache with an empty placement does not count.
_LEAST_SHORTFALL = 1e-3
# A cache that lacks exactly one content must count, however the sums of sizes were rounded.
_ROUNDING_ALLOWANCE = 1e-6


class CacheController:
    """The actor that calls the cache policy and sends the placements.

    Attributes:
        next_view: the view that the policy is about to get. It is set for one SimPy step before
            each call, so that `Simulation.next_view` can stop there. At other times it is None.
    """

    def __init__(
        self,
        timeline: Timeline,
        scenario: Scenario,
        prior: PriorKnowledge,
        policy: PolicyRunner,
        backhaul: Backhaul,
    ) -> None:
        self.next_view: CacheView | None = None
        self._timeline = timeline
        self._network = prior.network
        self._first_user_region = prior.user_region
        self._policy = policy
        self._backhaul = backhaul
        self._rng = random_stream(scenario.seed, "cache policy")
        self._knows_popularity = getattr(policy.policy.instance, "knows_popularity", False)

        self._history: deque[PastSlot] = deque(maxlen=scenario.control.history_slots)
        self._popularity: Floats | None = None
        self._serving: set[NumberedNode] = set()
        # The satellites that got their placement ahead of their handover, in this period.
        self._prefetched: tuple[NumberedNode, ...] = ()
        # What each cache should hold now, and should have held as the warm-up ended, by number.
        self._placement: dict[int, frozenset[int]] = {}
        self._warm_up_placement: dict[int, frozenset[int]] = {}

    def run(self) -> Process:
        """Handle each message as it arrives."""
        while True:
            message = yield self._timeline.receive(CACHE_CONTROLLER)
            match message:
                case Ephemeris():
                    self._timeline.spawn(self._place_in_slot(message))
                case PastSlot():
                    self._history.append(message)
                    if message.slot == self._timeline.time.warmup():
                        self._warn_if_still_filling(message.placement)
                case TruePopularity() if self._knows_popularity:
                    library = self._network.library
                    self._popularity = frozen(library.content_shares(message.item_shares))

    def view_at(self, slot: int) -> CacheView:
        """Return what the policy sees if it is called now, for the period that starts at `slot`."""
        network = self._network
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
            period_slots=self._timeline.time.cache_period_slots,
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
        )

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
                self._send_placement(node, slot, handover=True)
            return

        yield from self._call_policy(slot)
        # A placement is sent even if it has not changed. That mends any lost placement or fill.
        for node in serving:
            handover = node in taking_over and node not in self._prefetched
            self._send_placement(node, slot, handover=handover)
        for node in ephemeris.successors:
            self._send_placement(node, slot, handover=True)
        self._prefetched = ephemeris.successors

    def _follow_handovers(self, serving: list[NumberedNode], slot: int) -> list[NumberedNode]:
        """Cancel the fills of satellites that stop serving, and return those that take over."""
        before = self._serving
        self._serving = set(serving)
        for stopped in sorted(before - self._serving):
            self._timeline.post(ORIGIN_SERVER, WantedContents(stopped.name, frozenset()))
        if slot == 0:
            return []
        return [node for node in serving if node not in before]

    def _call_policy(self, slot: int) -> Process:
        """Ask the policy for a placement. A node that it leaves out keeps its old one."""
        view = self.view_at(slot)
        self.next_view = view
        yield self._timeline.env.timeout(0)  # `Simulation.next_view` stops here.
        self.next_view = None
        self._placement |= self._policy.ask(call_cache, view, self._network)

    def _send_placement(self, node: NumberedNode, slot: int, *, handover: bool) -> None:
        """Send a node its placement, if it has one, and tell the origin server about it."""
        contents = self._placement.get(node.number)
        if contents is None:
            return
        size_bytes = MESSAGE_HEADER_BYTES + content_set_bytes(
            len(contents), len(self._network.rate_mbps)
        )
        self._timeline.post(ORIGIN_SERVER, WantedContents(node.name, contents))
        self._backhaul.send(Placement(node.name, slot, size_bytes, contents, handover))

    def _note_warm_up_placement(self, serving: list[NumberedNode]) -> None:
        """Remember what each cache should hold by now. A satellite that takes over is excused."""
        self._warm_up_placement = {
            node.number: self._placement.get(node.number, frozenset())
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
