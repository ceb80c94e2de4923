"""The users, who ask for contents, wait, and are served or give up.

Each user has a queue of requests. At the start of each slot, the oldest request of each queue is
put forward to the air interface, which later answers with the outcomes. A request that was not
served goes back into its queue, until it is older than `requests.patience_s`. With per-slot
arrivals it is given up at once. Every request ends as one row of the trace.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from simstn.actors.addresses import AIR, CACHE_CONTROLLER, DELIVERY_CONTROLLER, USERS
from simstn.actors.messages import Outcomes, TruePopularity, UserPositions, UserRequests
from simstn.actors.packets import Queue
from simstn.actors.timeline import Phase, Process, Timeline
from simstn.support.arrays import frozen
from simstn.trace.schema import Outcome, Recorder, RequestRow
from simstn.world.demand.arrivals import Arrivals
from simstn.world.world import World

# The name of each `Outcome` code in the trace. A list is quicker to look up than the enum.
_OUTCOME_NAMES = [outcome.name.lower() for outcome in Outcome]
# A request that is exactly as old as its patience is still tried, however its age was rounded.
_ROUNDING_S = 1e-9


@dataclass
class Request:
    """One user's request for one content, from its arrival until it is recorded.

    Attributes:
        number: its place in the order of arrival.
        user: the user who asks.
        content: the content that the user asks for.
        arrival_s: the time of its arrival.
        slot: the first slot that starts at or after its arrival.
        attempts: the number of slots in which it has been tried.
        reason: the name of the outcome of its last attempt. Before the first, it is "expired",
            which is the reason for a request that is given up without ever being tried.
    """

    number: int
    user: int
    content: int
    arrival_s: float
    slot: int
    attempts: int = 0
    reason: str = "expired"


class Users:
    """The actor that stands for all users. It has two processes: one asks, and one listens.

    `Viewers` changes its behaviour by overriding `_choose_requests`, `_handle_unserved` and
    `_record`.
    """

    def __init__(self, timeline: Timeline, world: World, trace: Recorder) -> None:
        self._timeline = timeline
        self._world = world
        self._trace = trace
        self._settings = world.scenario.requests
        self._request_numbers = itertools.count()
        # The requests that wait, by user and oldest first.
        self._queues: list[deque[Request]] = [deque() for _ in range(len(world.layout.users))]
        # The requests that have been put forward and have no outcome yet, by slot.
        self._being_tried: dict[int, list[Request]] = {}

    def make_requests(self, slots: Iterable[int]) -> Process:
        """At the start of each slot, put forward every user's oldest waiting request."""
        timeline = self._timeline
        for slot in slots:
            start_s = timeline.start_s(slot)
            yield timeline.at(start_s, Phase.REQUEST)

            arrivals = next(self._world.demand)
            chosen = self._choose_requests(slot, arrivals)
            self._being_tried[slot] = chosen
            contents = np.full(len(self._queues), -1)
            for request in chosen:
                contents[request.user] = request.content
            queues = self._queues_behind(chosen, start_s)

            layout = self._world.layout
            regions = self._world.regions.at(start_s)
            positions = UserPositions(
                slot, layout.users.ecef_m(start_s), layout.area_at(start_s), regions
            )
            timeline.post(DELIVERY_CONTROLLER, positions)
            timeline.post(AIR, UserRequests(slot, frozen(contents), queues, positions))
            if slot % timeline.time.cache_period_slots == 0:
                timeline.post(CACHE_CONTROLLER, TruePopularity(frozen(arrivals.popularity)))

    def receive_outcomes(self) -> Process:
        """Wait for the outcomes of each slot, and settle the requests that were tried in it."""
        while True:
            outcomes: Outcomes = yield self._timeline.receive(USERS)
            codes = outcomes.codes.tolist()
            done_s = self._timeline.done_s(outcomes.slot)
            for request in self._being_tried.pop(outcomes.slot):
                request.attempts += 1
                request.reason = _OUTCOME_NAMES[codes[request.user]]
                if request.reason == "served":
                    self._record(request, "served", latency_s=done_s - request.arrival_s)
                else:
                    self._handle_unserved(request)

    def finish(self) -> None:
        """Record the requests that are still open as the run stops."""
        for request in itertools.chain(*self._being_tried.values(), *self._queues):
            self._record(request, "pending")

    def _choose_requests(self, slot: int, arrivals: Arrivals) -> list[Request]:
        """Queue the new arrivals, and take out the requests to try: at most one for each user."""
        for user, content, arrival_s in self._each_arrival(arrivals):
            self._enqueue(user, content, arrival_s, slot)
        self._give_up_overdue()
        return [queue.popleft() for queue in self._queues if queue]

    def _queues_behind(self, chosen: list[Request], start_s: float) -> dict[int, Queue]:
        """Describe the queue of each user who asks, unless it holds only a new request."""
        queues = {}
        for request in chosen:
            others = self._queues[request.user]
            # A viewer's next video may have waited for longer than its present segment.
            oldest_s = min(request.arrival_s, others[0].arrival_s) if others else request.arrival_s
            if others or oldest_s < start_s:
                queues[request.user] = Queue(1 + len(others), max(start_s - oldest_s, 0.0))
        return queues

    def _each_arrival(self, arrivals: Arrivals) -> Iterator[tuple[int, int, float]]:
        """Iterate over the arrivals, as the user, the item's first content, and the time."""
        contents = self._world.network.library.first_content[arrivals.item]
        return zip(arrivals.user.tolist(), contents.tolist(), arrivals.time_s.tolist(), strict=True)

    def _enqueue(self, user: int, content: int, arrival_s: float, slot: int) -> Request:
        """Put a new request at the back of its user's queue, and return it."""
        request = Request(next(self._request_numbers), user, content, arrival_s, slot)
        self._queues[user].append(request)
        return request

    def _is_overdue(self, request: Request) -> bool:
        """Say whether a request is older than `requests.patience_s`."""
        earliest_s = self._timeline.env.now - self._settings.patience_s
        return request.arrival_s < earliest_s - _ROUNDING_S

    def _give_up_overdue(self) -> None:
        """Take the overdue requests out of the queues, and record them as unserved."""
        for queue in self._queues:
            while queue and self._is_overdue(queue[0]):
                self._record(queue.popleft(), "unserved")

    def _handle_unserved(self, request: Request) -> None:
        """Queue a request again after a failed attempt, or give it up if requests do not wait."""
        if self._settings.arrivals == "per-slot":
            self._record(request, "unserved")
            return
        # The request usually goes to the front. But if slots are shorter than their planning, a
        # user has several requests being tried at once, and an older one may be back already.
        queue = self._queues[request.user]
        older = list(itertools.takewhile(lambda other: other.number < request.number, queue))
        queue.insert(len(older), request)

    def _record(self, request: Request, outcome: str, latency_s: float = math.nan) -> None:
        """Write the row of a request that has ended as "served", "unserved" or "pending"."""
        reason = request.reason if outcome == "unserved" else ""
        row = RequestRow(
            request.number,
            request.user,
            request.content,
            request.arrival_s,
            request.slot,
            request.attempts,
            outcome,
            reason,
            latency_s,
        )
        self._trace.append(row)
