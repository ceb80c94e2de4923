"""The interface of a selection policy, which chooses the satellites that serve the area.

The selection controller (`actors.controllers.selection`) builds a `SelectionView`, and calls the
policy with it through `calling`.
"""

# Annotations stay as text, so that help() shows `Floats` and not NumPy's long name for it.
from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from simstn.policies.logged_metrics import ViewWithLog
from simstn.support.arrays import Floats, Ints, frozen


@dataclass(frozen=True, eq=False)
class SelectionView(ViewWithLog):
    """What a selection policy knows when it chooses the serving satellites.

    The simulator makes the view, and its arrays are read-only. The sky is seen from one or more
    *places*. With one serving satellite, the only place is the centre of the area, which moves
    along with users who travel. With several, each group of users within about 30 km is a place.

    Attributes:
        slot: The first slot in which the choice holds.
        time_s: The start of that slot. All geometry is that of this moment.
        count: The most satellites that may be chosen, which is `satellite.count`.
        candidates: (candidates,) the catalogue numbers of the satellites that are above the
            elevation mask of at least one place. There is always at least one.
        serving: The catalogue numbers of those candidates that serve until this moment.
        periodic: True if a selection period begins. False if the policy is asked in between,
            because a satellite has set or risen.
        elevation_deg: (candidates,) each one's elevation, from the place that sees it highest.
        range_m: (candidates,) its distance from that place.
        remaining_s: (candidates,) the time until it has set for all places, if those stay where
            they are. It is infinite for a satellite that stays for more than a day.
        holdings: For each candidate, the set of contents that it last reported to hold. That is
            empty for a satellite that has not yet served, since only serving nodes report.
        place_elevation_deg: (places, candidates) each one's elevation from each place, or NaN
            where it is below the mask.
        place_weights: (places,) the number of users at each place, or 1 for the centre.
        rng: The policy's own NumPy generator, which follows from the run's seed.
        logged: The (name, value) pairs that `log` has collected in this call.

    Example:
        This policy shows what it is offered, and takes the highest candidate.

        >>> import simstn
        >>> class Showing:
        ...     def select(self, view):
        ...         if view.slot == 0:
        ...             print(view.count, view.serving, bool(view.elevation_deg.min() >= 25))
        ...         return [view.candidates[view.elevation_deg.argmax()]]
        >>> scenario = simstn.Scenario().updated({"time.slots": 2})
        >>> trace = simstn.run(scenario, delivery="zf", cache="lru", selection=Showing)
        1 () True
    """

    time_s: float
    count: int
    candidates: Ints
    serving: tuple[int, ...]
    periodic: bool
    elevation_deg: Floats
    range_m: Floats
    holdings: tuple[frozenset[int], ...]
    place_elevation_deg: Floats = field(repr=False)
    place_weights: Floats = field(repr=False)
    rng: np.random.Generator = field(repr=False)
    _predict_remaining_s: Callable[[], Floats] = field(repr=False)

    @cached_property
    def remaining_s(self) -> Floats:
        """(candidates,) the time until each one sets. It is computed when it is first used."""
        return frozen(self._predict_remaining_s())


class SelectionPolicy(Protocol):
    """Decides which satellites serve the area, and so when there is a handover.

    Any object with a `select` method is a selection policy. Give the object or its class to
    `simstn.run` as `selection=`, or name the class as `file.py:Class` in `control.selection`. The
    keys under `[control.selection_options]` then become the arguments of the class.

    Example:
        This policy takes the nearest satellites, every 15 slots.

        >>> import simstn
        >>> class Nearest:
        ...     def select(self, view):
        ...         nearest_first = view.range_m.argsort()
        ...         return view.candidates[nearest_first[: view.count]]
        >>> changes = {"time.slots": 4, "time.selection_period_slots": 15}
        >>> scenario = simstn.Scenario().updated(changes)
        >>> trace = simstn.run(scenario, delivery="zf", cache="lru", selection=Nearest)
        >>> trace.summary()["handovers"]
        0
    """

    def select(self, view: SelectionView, /) -> Iterable[int]:
        """Choose the satellites that serve from `view.slot` on.

        This is called for slot 0, and then for every `time.selection_period_slots` slots. In
        between, it is called if a serving satellite sets, if a place loses sight of all serving
        satellites, or if a satellite rises while fewer than `view.count` serve. It is not called
        while no satellite is in view.

        The calls are in the order of their slots, but they are made up to one cache period ahead,
        so that the chosen satellites' caches can be filled in time. So the last calls may be for
        slots after the end of the run. With `satellite.handover = "cold"`, none is made ahead.
        In either case, a cache policy that reads `view.passes` has them made two periods ahead.

        The method may keep state from call to call. Draw random numbers only from `view.rng`, so
        that a seed repeats its run.

        Args:
            view: The satellites in view, and what is known about them. It is read-only.

        Returns:
            Up to `view.count` different numbers from `view.candidates`. A satellite that is chosen
            again keeps its node number. Any other answer stops the run with a `PolicyError`, when
            it reaches `view.slot`.
        """
