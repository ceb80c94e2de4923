"""The selection controller, which has its policy choose the satellites that serve the area.

A run has `satellite.count` serving nodes, which one satellite after another takes on handover. The
constellation's actor asks this controller which satellites those are. It also asks about the coming
cache period, so that their caches can be filled in advance. Orbits are known in advance, so the
policy is then called ahead of time. The cache controller may ask for the passes of two periods.

`SelectionPolicy.select` says when the policy is called.
"""

import bisect
import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simstn.actors.addresses import SELECTION_CONTROLLER
from simstn.actors.messages import ReportedCaches, Serving
from simstn.actors.timeline import Process, Timeline
from simstn.plugins.loader import LoadedPlugIn
from simstn.policies.calling import call_selection
from simstn.policies.logged_metrics import LoggedMetrics
from simstn.policies.passes import Pass
from simstn.policies.selection import SelectionView
from simstn.support.arrays import Bools, Floats, frozen
from simstn.trace.schema import LogRow, Recorder
from simstn.world import geometry, names
from simstn.world.randomness import random_stream
from simstn.world.sky.visibility import Places, Viewpoints, remaining_s
from simstn.world.world import World

_NO_SATELLITE = -1


class _Choice(NamedTuple):
    """The serving satellites of one slot, and what the policy logged if it was asked."""

    serving: Serving
    logged: list[tuple[str, float]]


class _Sky(NamedTuple):
    """The satellites that are in view at the start of one slot.

    Attributes:
        indices: their places in the constellation's arrays.
        positions_m: (candidates, 3) where they are.
        sines: (places, candidates) the sine of each elevation, or 0 below the mask.
    """

    indices: list[int]
    positions_m: Floats
    sines: Floats


class SelectionController:
    """The actor that calls the selection policy, and keeps its choices until their slots begin."""

    def __init__(
        self,
        timeline: Timeline,
        world: World,
        policy: LoadedPlugIn,
        logged_metrics: LoggedMetrics,
        trace: Recorder,
    ) -> None:
        scenario = world.scenario
        self._timeline = timeline
        self._policy = policy
        self._logged_metrics = logged_metrics
        self._trace = trace
        self._constellation = world.constellation
        self._viewpoints = Viewpoints(scenario, world.layout)
        self._node_count = scenario.satellite.count
        time = scenario.time
        self._period_slots = time.selection_period_slots or time.cache_period_slots
        self._rng = random_stream(scenario.seed, "selection policy")
        self._cached: dict[str, frozenset[int]] = {}  # what each node last reported, by its name

        self._choices: dict[int, _Choice] = {}  # by slot, for the slots that have not begun
        self._next_slot = 0  # the first slot that has no choice yet
        # Each slot so far in which the serving satellites change, with those that serve from then.
        self._changes: list[tuple[int, Serving]] = []
        self._failure: Exception | None = None  # why that slot has none, if it has been tried
        # These three are of the slot before it.
        self._serving: Serving = (_NO_SATELLITE,) * self._node_count
        self._was_covered: Bools = np.zeros(len(world.layout.users), dtype=bool)  # by user
        self._offered: set[int] = set()  # the satellites in view; kept only while a node is free

    def run(self) -> Process:
        """Take note of what the caches hold, whenever that has changed."""
        while True:
            message: ReportedCaches = yield self._timeline.receive(SELECTION_CONTROLLER)
            self._cached |= message.by_node

    def begin_slot(self, slot: int) -> Serving:
        """Return the serving satellites of the slot that begins. Call it for each slot in turn."""
        self._choose_up_to(slot)
        if slot not in self._choices:
            assert self._failure is not None
            raise self._failure
        choice = self._choices.pop(slot)
        for name, value in choice.logged:
            self._trace.append(LogRow(slot, "selection", name, value))
        return choice.serving

    def look_ahead(self, last_slot: int) -> Iterator[Serving]:
        """Yield the serving satellites of each slot after the present one, up to `last_slot`.

        If the policy fails, this ends early. The run goes on until the slot of that failure.
        """
        self._choose_up_to(last_slot)
        return (choice.serving for slot, choice in self._choices.items() if slot <= last_slot)

    def passes(self, first_slot: int, end_slot: int) -> list[Pass]:
        """Return the passes from `first_slot` until just before `end_slot`, cut off at both."""
        self._choose_up_to(end_slot - 1)
        end_slot = min(end_slot, self._next_slot)  # The policy may have failed.
        first = bisect.bisect_right(self._changes, first_slot, key=lambda change: change[0]) - 1
        changes = [change for change in self._changes[first:] if change[0] < end_slot]
        start_s = self._timeline.start_s

        passes = []
        for node in range(self._node_count):
            # For each pass of this node, the satellite's index and its first slot.
            starts = [
                (index, next(group)[0])
                for index, group in itertools.groupby(changes, key=lambda change: change[1][node])
            ]
            ends = [slot for _, slot in starts[1:]] + [end_slot]
            for (index, start), end in zip(starts, ends, strict=True):
                if index != _NO_SATELLITE:
                    name = names.satellite(self._constellation.ids[index])
                    passes.append(Pass(name, node, start_s(max(start, first_slot)), start_s(end)))
        return sorted(passes, key=lambda one_pass: (one_pass.start_s, one_pass.node))

    def _choose_up_to(self, last_slot: int) -> None:
        while self._next_slot <= last_slot and self._failure is None:
            try:
                choice = self._choose(self._next_slot)
            except Exception as error:
                self._failure = error
                return
            self._choices[self._next_slot] = choice
            if not self._changes or choice.serving != self._serving:
                self._changes.append((self._next_slot, choice.serving))
            self._serving = choice.serving
            self._next_slot += 1

    def _choose(self, slot: int) -> _Choice:
        """Work out the serving satellites of the next slot, and ask the policy if that is due."""
        if self._node_count == 0:
            return _Choice((), [])
        time_s = self._timeline.start_s(slot)
        places = self._viewpoints.at(time_s)
        is_periodic = slot % self._period_slots == 0
        must_ask = is_periodic or self._has_lost_sight(places, time_s)
        has_free_node = _NO_SATELLITE in self._serving
        if not must_ask and not has_free_node:
            return _Choice(self._serving, [])

        sky = self._sky(places, time_s)
        has_risen = not self._offered.issuperset(sky.indices)
        self._offered = set(sky.indices)
        if not must_ask and not has_risen:
            return _Choice(self._serving, [])

        chosen: list[int] = []
        logged = []
        if sky.indices:
            view = self._view(slot, places, sky, is_periodic=is_periodic)
            index_of = dict(zip(view.candidates.tolist(), sky.indices, strict=True))
            chosen = [index_of[number] for number in call_selection(self._policy, view)]
            logged = self._logged_metrics.entries(self._policy, view)
        columns = [sky.indices.index(index) for index in chosen]
        self._was_covered = places.sees_any(sky.sines[:, columns])
        return _Choice(_assign_to_nodes(chosen, self._serving), logged)

    def _has_lost_sight(self, places: Places, time_s: float) -> bool:
        """Say whether a serving satellite has set, or a user who saw one now sees none."""
        satellites = [index for index in self._serving if index != _NO_SATELLITE]
        if not satellites:
            return False
        sines = places.sines_in_view(self._constellation.positions_m(time_s, satellites))
        if sines.all():  # This is the usual case, and is quick to test.
            return False
        is_covered = places.sees_any(sines)
        return bool(not sines.any(axis=0).all() or (self._was_covered & ~is_covered).any())

    def _sky(self, places: Places, time_s: float) -> _Sky:
        positions_m = self._constellation.positions_m(time_s)
        sines = places.sines_in_view(positions_m)
        indices = np.flatnonzero(sines.any(axis=0))
        return _Sky(indices.tolist(), positions_m[indices], sines[:, indices])

    def _view(self, slot: int, places: Places, sky: _Sky, *, is_periodic: bool) -> SelectionView:
        time_s = self._timeline.start_s(slot)
        ids = self._constellation.ids
        candidates = frozen(ids[sky.indices], np.int64)
        elevation_deg = np.degrees(np.arcsin(np.minimum(sky.sines, 1)))
        best_place = sky.sines.argmax(axis=0)
        return SelectionView(
            slot=slot,
            time_s=time_s,
            count=self._node_count,
            candidates=candidates,
            serving=tuple(int(ids[index]) for index in self._serving if index in sky.indices),
            periodic=is_periodic,
            elevation_deg=frozen(elevation_deg.max(axis=0)),
            range_m=frozen(geometry.length(sky.positions_m - places.ecef_m[best_place])),
            holdings=tuple(
                self._cached.get(names.satellite(number), frozenset())
                for number in candidates.tolist()
            ),
            place_elevation_deg=frozen(np.where(sky.sines > 0, elevation_deg, np.nan)),
            place_weights=places.weights,
            rng=self._rng,
            _predict_remaining_s=functools.partial(
                remaining_s, self._constellation, sky.indices, places, time_s
            ),
        )


def _assign_to_nodes(chosen: list[int], previous: Serving) -> Serving:
    """Keep each chosen satellite on its node if it has one, and give the free nodes to the rest."""
    newcomers = iter([index for index in chosen if index not in previous])
    return tuple(index if index in chosen else next(newcomers, _NO_SATELLITE) for index in previous)
