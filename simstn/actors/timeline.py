"""The clock and the mailboxes that all actors of a run share.

Every slot has the same four times::

    start_s      The satellites move, users ask, and nodes report.
    deadline_s   The delivery controller stops waiting for reports.
    transmit_s   The nodes start to transmit, and the slot is scored.
    done_s       The transmission ends, one slot's length after it started.

A slot is not done when the next one starts, so actors may be busy with several slots at once. They
therefore start one process for each slot.

Many events fall on the same instant. `Phase` puts those in a fixed order.
"""

import enum
import math
from collections import defaultdict, deque
from collections.abc import Generator
from typing import Any

import simpy
from simpy.events import EventPriority

from simstn.scenario.sections import TimeSection

Process = Generator[simpy.Event, Any, None]
"""The type of a generator that runs as a SimPy process, and returns nothing."""


@enum.unique
class Phase(enum.IntEnum):
    """The order of the events of one instant.

    The values are SimPy priorities. SimPy's own events have priority 0 or 1, so every message of
    an instant is handled before the next phase begins.
    """

    MOVE = 2  # The constellation moves the satellites.
    REQUEST = 3  # The users put forward their requests.
    PLACE = 4  # The cache controller sends placements.
    DEADLINE = 5  # The delivery controller stops waiting for reports.
    LOCAL = 6  # A node that has no plan makes its own.
    TRANSMIT = 7  # The nodes transmit.
    SCORE = 8  # The air interface scores the slot.
    RECORD = 9  # The trace is told that the slot is complete.


class Timeline:
    """A SimPy environment, with the times of each slot and a mailbox for each actor.

    Attributes:
        env: the SimPy environment. Its time is in seconds from the start of the run.
        time: the `time` section of the scenario.
        lag_s: how much later than usual the deadline and the transmission are. It is 0 during the
            run. Only the extra slot of `Actors.begin_another_slot` begins late.
    """

    def __init__(self, time: TimeSection) -> None:
        self.env = simpy.Environment()
        self.time = time
        self.lag_s = 0.0
        # Both are by address. A mailbox has either unread messages or a waiting reader.
        self._unread: dict[str, deque[object]] = defaultdict(deque)
        self._waiting_readers: dict[str, simpy.Event] = {}

    def start_s(self, slot: int) -> float:
        """Return the time at which a slot starts."""
        return slot * self.time.slot_s

    def deadline_s(self, slot: int) -> float:
        """Return the time by which a slot's reports must reach the delivery controller."""
        return self.start_s(slot) + self.lag_s + self.time.report_deadline_s

    def transmit_s(self, slot: int) -> float:
        """Return the time at which a slot's transmission starts."""
        return self.start_s(slot) + self.lag_s + self.time.transmit_delay_s

    def done_s(self, slot: int) -> float:
        """Return the time at which a slot's transmission ends."""
        return self.transmit_s(slot) + self.time.slot_s

    def at(self, time_s: float, phase: Phase) -> simpy.Event:
        """Return an event that happens at `time_s`, in the given phase of that instant."""
        now_s = self.env.now
        delay_s = max(time_s - now_s, 0.0)
        # SimPy adds the delay to the present time, and that sum may be rounded away from `time_s`.
        # Events that are meant for one instant would then be ordered by rounding, not by phase.
        if now_s + delay_s < time_s:
            delay_s = math.nextafter(delay_s, math.inf)
        elif now_s + delay_s > time_s:
            delay_s = max(math.nextafter(delay_s, -math.inf), 0.0)
        return _PhaseTimeout(self.env, delay_s, phase)

    def spawn(self, generator: Generator[simpy.Event, Any, object]) -> simpy.Process:
        """Start a process. If it raises an exception, that same exception stops the run."""
        process = self.env.process(generator)
        process.callbacks.append(_raise_if_failed)
        return process

    def receive(self, address: str) -> simpy.Event:
        """Return an event whose value is the next message for `address`.

        Only one process may read each address.
        """
        event = self.env.event()
        unread = self._unread[address]
        if unread:
            event.succeed(unread.popleft())
        else:
            self._waiting_readers[address] = event
        return event

    def post(self, address: str, message: object) -> None:
        """Put a message into the mailbox of `address`, without delay."""
        reader = self._waiting_readers.pop(address, None)
        if reader is None:
            self._unread[address].append(message)
        else:
            reader.succeed(message)


class _PhaseTimeout(simpy.Event):
    """A timeout whose priority is a `Phase`. SimPy's own `Timeout` cannot be given a priority."""

    def __init__(self, env: simpy.Environment, delay_s: float, phase: Phase) -> None:
        super().__init__(env)
        # These two mark the event as successful, as `simpy.Timeout` does.
        self._ok = True
        self._value = None
        env.schedule(self, EventPriority(phase), delay_s)


def _raise_if_failed(process: simpy.Event) -> None:
    """Raise the exception of a failed process. SimPy would raise a copy, without its notes."""
    if not process.ok:
        process.defused = True
        raise process.value  # type: ignore[misc]
