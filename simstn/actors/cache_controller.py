"""The controller that sends placements: each period, and to every satellite that takes over."""

import time
from collections import deque

from simstn.actors.backhaul import Backhaul
from simstn.actors.messages import (
    CACHE,
    HEADER_BYTES,
    Ephemeris,
    Placement,
    TruePopularity,
    list_bytes,
)
from simstn.actors.stage import Phase, Process, Stage
from simstn.arrays import Floats
from simstn.policies.calling import call_cache
from simstn.policies.registry import Loaded
from simstn.policies.views import Briefing, CacheView, PastSlot
from simstn.scenario.scenario import Scenario
from simstn.trace.schema import TimingRow
from simstn.trace.writer import TraceWriter
from simstn.world.randomness import stream


class CacheController:
    """While the policy is about to be asked, `next_view` is what it will see."""

    def __init__(
        self,
        stage: Stage,
        scenario: Scenario,
        briefing: Briefing,
        policy: Loaded,
        backhaul: Backhaul,
        trace: TraceWriter,
    ) -> None:
        self.next_view: CacheView | None = None
        self._stage, self._network = stage, briefing.network
        self._policy, self._backhaul, self._trace = policy, backhaul, trace
        self._rng = stream(scenario.seed, "cache policy")
        self._history: deque[PastSlot] = deque(maxlen=scenario.control.history_slots)
        self._popularity: Floats | None = None
        self._wanted: dict[int, frozenset[int]] = {}
        self._told: set[tuple[int, str]] = set()  # who has been sent this period's placement

    def run(self) -> Process:
        while True:
            match message := (yield self._stage.inbox(CACHE).get()):
                case Ephemeris():
                    self._stage.spawn(self._tend_slot(message))
                case PastSlot():
                    self._history.append(message)
                case TruePopularity() if getattr(self._policy.policy, "knows_popularity", False):
                    self._popularity = message.shares

    def view(self, slot: int) -> CacheView:
        nothing = (frozenset[int](),) * len(self._network.capacity)
        return CacheView(
            slot=slot,
            period_slots=self._stage.time.cache_period_slots,
            capacity=self._network.capacity,
            content_count=len(self._network.rate_mbps),
            rate_mbps=self._network.rate_mbps,
            placement=self._history[-1].placement if self._history else nothing,
            history=tuple(self._history),
            rng=self._rng,
            popularity=self._popularity,
        )

    def _tend_slot(self, ephemeris: Ephemeris) -> Process:
        stage, slot = self._stage, ephemeris.slot
        yield stage.at(stage.start_s(slot), Phase.PLACE)
        serving = [(index, node) for index, node in enumerate(ephemeris.nodes) if node]
        known = self._told if slot else set(serving)
        if slot % stage.time.cache_period_slots == 0:
            view = self.next_view = self.view(slot)
            yield stage.env.timeout(0)
            self.next_view = None
            began = time.perf_counter()
            self._wanted |= call_cache(self._policy.policy, self._policy.name, view, self._network)
            self._trace.append(TimingRow(slot, "cache", time.perf_counter() - began))
            self._told = set()  # Everything is sent again, which mends whatever was lost.
        for index, node in (*serving, *ephemeris.successors):
            if (index, node) not in self._told:
                handover = (index, node) not in known
                self._told.add((index, node))
                if index in self._wanted:
                    self._send(node, slot, self._wanted[index], handover)

    def _send(self, node: str, slot: int, contents: frozenset[int], handover: bool) -> None:
        size_bytes = HEADER_BYTES + list_bytes(len(contents), len(self._network.rate_mbps))
        self._backhaul.send(Placement(node, slot, size_bytes, contents, handover))
