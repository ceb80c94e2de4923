"""When nodes and links are down, and the random streams that decide which messages are lost.

An *element* is anything that can fail: the origin, a node, a gateway or a link. Elements go by the
names in `names`. The backhaul asks `Faults` whether an element is down, and writes the outages into
the trace. A node or a controller may ask only about itself.

Outages depend on the seed alone, and never on the traffic. So all policies face the same outages.
"""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from simstn.scenario.scenario import Scenario
from simstn.support.errors import InputError
from simstn.world import names
from simstn.world.randomness import random_stream

# The kinds of element that a link can join. Each pair is in alphabetical order.
_LINK_KINDS = (
    ("origin", "station"),
    ("gateway", "origin"),
    ("gateway", "satellite"),
    ("satellite", "satellite"),
)
_NEIGHBOUR_LINK_KIND = ("station", "station")  # only with backhaul.peer_price
_RELAY_LINK_KIND = ("satellite", "station")  # only with backhaul.control_relay

# An outage is remembered for this long after its end, which is more than any route's delay.
_MEMORY_S = 4000.0


class Outage(NamedTuple):
    """One element is down from `start_s`, and works again from `end_s`."""

    element: str
    start_s: float
    end_s: float


@dataclass
class _RandomOutages:
    """The endless series of one element's random outages, and how far it has been drawn."""

    series: Iterator[Outage]
    latest_start_s: float = -math.inf


class Outages(Protocol):
    """What a search for routes needs to know of outages: the true ones, past ones, or none."""

    possible: bool

    def is_down(self, element: str, now_s: float, /, *, record: bool = True) -> bool:
        """Say whether the element is down at that time."""


class Faults:
    """The outages of a run: the scheduled ones, and random ones.

    With random outages, an element is up and down in turn, each for an exponential time. Its
    outages are drawn only when somebody asks about it, so the thousands of unused links of a
    constellation cost nothing. Outages that have ended are set aside, so `now_s` must never go
    back from one call to the next. Only `was_down_at` may ask about the past.

    Args:
        scenario: gives the seed and the keys under [faults].
        known: the names of the origin, the stations, the gateways and the satellites.

    Attributes:
        possible: whether any outage can happen in this run. If not, callers skip their checks.

    Raises:
        InputError: a scheduled outage names an element that does not exist.
    """

    def __init__(self, scenario: Scenario, known: Collection[str]) -> None:
        self.possible = scenario.faults.possible()
        self._seed = scenario.seed
        self._settings = scenario.faults
        self._serving_names = [names.serving_node(node) for node in range(scenario.satellite.count)]
        self._not_started = list(scenario.faults.outages)

        # These three are by element.
        self._outages: dict[str, list[Outage]] = defaultdict(list)  # present and coming ones
        self._random_outages: dict[str, _RandomOutages] = {}
        self._ended: dict[str, deque[Outage]] = defaultdict(deque)  # in the order of their ends

        self._recorded: set[Outage] = set()  # so that none goes into the trace twice
        self._newly_recorded: list[Outage] = []  # since the last call of `take_new_outages`

        for scheduled in scenario.faults.outages:
            ends = scheduled.link or [str(scheduled.node)]
            _check_that_elements_exist(ends, [*self._serving_names, *known])
            if scheduled.link:
                _check_that_link_exists(scheduled.link, scenario)

    def begin_slot(self, until_s: float, serving: list[str | None]) -> None:
        """Put into effect the scheduled outages that start before `until_s`.

        A scheduled outage may name a serving node, such as "serving_0". Only now is it known which
        satellite that is.

        Args:
            until_s: the end of the slot that begins.
            serving: the name of each serving node's satellite, or None where there is none.
        """
        satellite_of = dict(zip(self._serving_names, serving, strict=True))
        starting = [scheduled for scheduled in self._not_started if scheduled.start_s < until_s]
        for scheduled in starting:
            self._not_started.remove(scheduled)
            ends = scheduled.link or [str(scheduled.node)]
            ends = [satellite_of.get(end) or end for end in ends]
            element = names.link(*ends) if scheduled.link else ends[0]
            outage = Outage(element, scheduled.start_s, scheduled.start_s + scheduled.duration_s)
            self._outages[element].append(outage)
            self._record(outage)

    def is_down(
        self, element: str, now_s: float, until_s: float | None = None, *, record: bool = True
    ) -> bool:
        """Say whether the element is down now, or at any time from now to `until_s`.

        Unless `record` is false, `take_new_outages` later hands the outages found to the trace.
        """
        if not self.possible:
            return False
        if until_s is None:
            until_s = now_s
        self._draw_random_outages(element, until_s)
        self._set_aside_ended(element, now_s)

        is_down = False
        for outage in self._outages[element]:
            if outage.start_s <= until_s:
                is_down = True
                if record:
                    self._record(outage)
        return is_down

    def was_down(self, element: str, since_s: float, now_s: float) -> bool:
        """Say whether the element has been down at any time from `since_s` until now."""
        if self.is_down(element, now_s):  # This also sets aside the outages that have ended.
            return True
        ended = self._ended.get(element)
        return ended is not None and ended[-1].end_s > since_s

    def was_down_at(self, element: str, time_s: float) -> bool:
        """Say whether the element was down at a moment of the recent past. Nothing is recorded."""
        self._draw_random_outages(element, time_s)
        for outage in reversed(self._ended.get(element, ())):
            if outage.end_s <= time_s:
                break
            if outage.start_s <= time_s:
                return True
        return any(outage.start_s <= time_s < outage.end_s for outage in self._outages[element])

    def take_new_outages(self, now_s: float) -> list[Outage]:
        """Return the outages that have been recorded since the last call, for the trace."""
        outages = self._newly_recorded
        self._newly_recorded = []
        self._recorded = {outage for outage in self._recorded if outage.end_s > now_s}
        return outages

    def _set_aside_ended(self, element: str, now_s: float) -> None:
        """Move an element's outages that have ended to `_ended`, and forget the oldest there."""
        outages = self._outages[element]
        newly_ended = [outage for outage in outages if outage.end_s <= now_s]
        if not newly_ended:
            return
        self._outages[element] = [outage for outage in outages if outage.end_s > now_s]
        ended = self._ended[element]
        ended.extend(sorted(newly_ended, key=lambda outage: outage.end_s))
        while ended[0].end_s < ended[-1].end_s - _MEMORY_S:
            ended.popleft()

    def _record(self, outage: Outage) -> None:
        if outage not in self._recorded:
            self._recorded.add(outage)
            self._newly_recorded.append(outage)

    def _draw_random_outages(self, element: str, until_s: float) -> None:
        """Draw the element's random outages, up to the first that starts after `until_s`."""
        is_link = names.LINK_SEPARATOR in element
        uptime_s = self._settings.link_uptime_s if is_link else self._settings.node_uptime_s
        if math.isinf(uptime_s) or element == names.ORIGIN:  # The origin fails only on schedule.
            return
        if element not in self._random_outages:
            self._random_outages[element] = _RandomOutages(self._outage_series(element, uptime_s))
        drawn = self._random_outages[element]
        while drawn.latest_start_s <= until_s:
            outage = next(drawn.series)
            self._outages[element].append(outage)
            drawn.latest_start_s = outage.start_s

    def _outage_series(self, element: str, uptime_s: float) -> Iterator[Outage]:
        """Yield all random outages of an element that is up at time 0, in order of time."""
        rng = random_stream(self._seed, f"faults of {element}")
        end_s = 0.0
        while True:
            start_s = end_s + rng.exponential(uptime_s)
            end_s = start_s + rng.exponential(self._settings.repair_s)
            yield Outage(element, start_s, end_s)


class PastOutages:
    """The outages of a run, for a search for routes as they were a moment ago."""

    def __init__(self, faults: Faults) -> None:
        self.possible = faults.possible
        self._faults = faults

    def is_down(self, element: str, time_s: float, /, *, record: bool = True) -> bool:
        """Say whether the element was down at that time. Nothing is recorded in any case."""
        return self._faults.was_down_at(element, time_s)


class NoOutages:
    """The outages of a network in which nothing fails, for the routes that are known in advance."""

    possible = False

    def is_down(self, element: str, now_s: float, /, *, record: bool = True) -> bool:
        """Say that the element is up."""
        return False


def loss_stream(seed: int, node: str, kind: str) -> np.random.Generator:
    """Return the random stream that decides which of a node's messages of one kind are lost.

    Each kind has its own. So all policies lose the same reports, however many other messages they
    cause.
    """
    return random_stream(seed, f"loss of {kind} of {node}")


def _check_that_elements_exist(elements: list[str], known: list[str]) -> None:
    for element in elements:
        if element not in known:
            raise InputError(
                f"faults.outages names {element!r}, which does not exist. "
                f"This network has {_describe_elements(known)}."
            )


def _describe_elements(elements: list[str]) -> str:
    """List the names by kind, with only the first and the last of each. There can be thousands."""
    by_kind = defaultdict(list)
    for element in elements:
        by_kind[names.tier_of(element)].append(element)
    phrases = [
        of_kind[0] if len(of_kind) == 1 else f"{len(of_kind)} from {of_kind[0]} to {of_kind[-1]}"
        for of_kind in by_kind.values()
    ]
    return "; ".join(phrases)


def _check_that_link_exists(ends: list[str], scenario: Scenario) -> None:
    """Refuse a link between two elements that the backhaul never joins."""
    first, second = ends
    kinds = tuple(sorted(_kind_of(end) for end in ends))
    has_neighbours = scenario.backhaul.peer_price is not None
    is_joined = (
        kinds in _LINK_KINDS
        or (kinds == _NEIGHBOUR_LINK_KIND and has_neighbours)
        or (kinds == _RELAY_LINK_KIND and scenario.backhaul.control_relay)
    )
    if not is_joined or first == second:
        raise InputError(
            f"faults.outages names a link between {first} and {second}, and there is none. "
            "Links join the origin to stations and gateways, and satellites to gateways and "
            "to each other; with backhaul.peer_price, also stations to each other; and with "
            "backhaul.control_relay, also stations to satellites."
        )


def _kind_of(element: str) -> str:
    """Return "origin", "gateway", "satellite" or "station". A serving node is a satellite."""
    if element == names.ORIGIN:
        return element
    kinds = {"gateway": "gateway", "satellite": "satellite", "serving": "satellite"}
    return kinds.get(names.tier_of(element), "station")
