"""Run a scenario, either in one call with `run` or step by step with `Simulation`.

This module puts the parts of a run together. It loads the plug-ins, builds the world from the
scenario, opens the trace, and starts the actors. It then advances SimPy's clock, and sees to it
that the trace is closed however the run ends.

The command line, sweeps, the learning environments and `check_policy` all run scenarios through it.
"""

import functools
import math
import os
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Literal, Self

import simpy
import threadpoolctl

from simstn.actors.assembly import Actors
from simstn.analysis.trace import Trace
from simstn.plugins.given import with_given_plug_ins
from simstn.plugins.loader import LoadedPlugIn, load
from simstn.policies.protocols import CachePolicy, DeliveryPolicy, EvictionRule
from simstn.policies.reactive_cache import check_rule
from simstn.policies.selection import SelectionPolicy
from simstn.scenario.kinds import kinds_of
from simstn.scenario.named_files import check_has_its_data, input_files, stored_inputs
from simstn.scenario.scenario import Scenario
from simstn.support.errors import InputError
from simstn.support.finaliser import Finaliser
from simstn.support.interrupts import remembering_interrupts
from simstn.support.notebooks import progress_bar
from simstn.support.outputs import StrPath, check_output
from simstn.trace.header import header_of
from simstn.trace.schema import SlotRow
from simstn.trace.source import TemporaryFile, TraceSource
from simstn.trace.writer import TraceWriter
from simstn.world.demand.plug_in import DemandModel
from simstn.world.link_table import LinkModel
from simstn.world.places.mobility import Mobility
from simstn.world.radio.links import Antenna, Channel
from simstn.world.world import World, build_world

# A plug-in is given as an object, a class or a name. None leaves the choice to the scenario.
DeliveryArgument = DeliveryPolicy | type[DeliveryPolicy] | str | None
CacheArgument = CachePolicy | type[CachePolicy] | str | None
ChannelArgument = Channel | type[Channel] | str | None
AntennaArgument = Antenna | type[Antenna] | str | None
EvictionArgument = EvictionRule | type[EvictionRule] | str | None
SelectionArgument = SelectionPolicy | type[SelectionPolicy] | str | None
MobilityArgument = Mobility | type[Mobility] | str | None
ArrivalsArgument = DemandModel | type[DemandModel] | str | None
LinkArgument = LinkModel | type[LinkModel] | str | None

_PROGRESS_BAR_DELAY_S = 0.5  # A run that is over sooner than this shows no bar in a notebook.


def run(
    scenario: Scenario | StrPath | None = None,
    *,
    delivery: DeliveryArgument = None,
    cache: CacheArgument = None,
    satellite_channel: ChannelArgument = None,
    terrestrial_channel: ChannelArgument = None,
    antenna: AntennaArgument = None,
    eviction: EvictionArgument = None,
    selection: SelectionArgument = None,
    mobility: MobilityArgument = None,
    arrivals: ArrivalsArgument = None,
    link: LinkArgument = None,
    local: DeliveryArgument = None,
    output: StrPath | None = None,
    force: bool = False,
) -> Trace:
    """Simulate a scenario from its first slot to its last, and return the trace of the run.

    Without any arguments, this runs the network and the algorithms of Yuan, Sun and Peng (2024).
    To stop along the way, or to add SimPy processes of your own, use `Simulation`.

    The arguments from `delivery` to `local` are plug-ins. Each replaces the plug-in that the
    scenario names, and can be given in any of these forms:

    - The name of a built-in or installed plug-in, such as "zf".
    - A class, or its place as "file.py:Class" or "module:Class". simstn creates the object, with
      the options in the scenario, such as `control.delivery_options`.
    - An object, which is used as it is.

    A string or an object also drops the options of the plug-in that it replaces.

    Args:
        scenario: a `Scenario`, or the path of a scenario file. Default: `Scenario()`.
        delivery: the delivery policy, which plans the beams and the beamformers of each slot.
        cache: the cache policy, which decides in each period what the caches should hold.
        satellite_channel: the model of the channels from the satellites to the users.
        terrestrial_channel: the model of the channels from the stations to the users, for each
            tier that names no channel of its own.
        antenna: the pattern of the satellites' beams.
        eviction: the rule by which nodes keep and evict the contents that they have streamed. It
            applies to the satellites and to all tiers, and each node gets its own copy.
        selection: the selection policy, which chooses the serving satellites.
        mobility: the model of how the users move.
        arrivals: the model of who asks for what, and when. It may also be "per-slot" or "poisson".
        link: the model of the SINR that a rate needs.
        local: the delivery policy that a node runs if no plan has reached it. Each node gets its
            own copy.
        output: the path of the HDF5 file to write the trace to. Without it, the trace is kept in a
            temporary file for as long as the returned object exists. `Trace.save` can keep it.
        force: whether to replace an existing `output`. The old file stays until the first slot of
            the new run is done. An input of the run is never replaced.

    Returns:
        The trace, which has everything that happened in the run. Begin with `Trace.summary`.

    Raises:
        InputError: if the scenario, a file that it names, or a plug-in cannot be used, or if
            `output` exists and `force` is not set.
        PolicyError: if a policy returns a plan or a placement that the network cannot carry out.

    Example:
        Run four slots with zero-forcing beamformers and LRU caches. Each of the 12 users asks for
        one content in each slot:

        >>> import simstn
        >>> scenario = simstn.Scenario().updated({"time.slots": 4})
        >>> trace = simstn.run(scenario, delivery="zf", cache="lru")
        >>> len(trace), trace.complete
        (4, True)
        >>> len(trace.requests())
        48

        Try a cache policy of your own, and keep the trace in a file:

        >>> class FirstContents:
        ...     def place(self, view):
        ...         return {node: range(count) for node, count in enumerate(view.capacity)}
        >>> trace = simstn.run(scenario, delivery="zf", cache=FirstContents, output="first.h5")
        >>> len(simstn.open_trace("first.h5"))
        4
    """
    simulation = Simulation(
        scenario,
        delivery=delivery,
        cache=cache,
        satellite_channel=satellite_channel,
        terrestrial_channel=terrestrial_channel,
        antenna=antenna,
        eviction=eviction,
        selection=selection,
        mobility=mobility,
        arrivals=arrivals,
        link=link,
        local=local,
        output=output,
        force=force,
    )
    show_progress = progress_bar("slots", after_s=_PROGRESS_BAR_DELAY_S)
    slot_count = simulation.scenario.time.slots
    return simulation.run(on_slot=lambda slots_done: show_progress(slots_done, slot_count))


class Simulation:
    """A run that you can advance in steps, and join with SimPy processes of your own.

    Creating a simulation reads its input files and opens its trace, but simulates nothing yet. If
    you may not take it to its end, use it in a `with` statement, which closes the trace.

    A plug-in can be given as an object, a class, a name, "file.py:Class" or "module:Class", as for
    `simstn.run`. It replaces the one that the scenario names.

    Args:
        scenario: a `Scenario`, or the path of a scenario file. Default: `Scenario()`.
        delivery: the delivery policy.
        cache: the cache policy.
        satellite_channel: the model of the channels from the satellites to the users.
        terrestrial_channel: the model of the channels from the stations to the users.
        antenna: the pattern of the satellites' beams.
        eviction: the eviction rule of all nodes. Each node gets its own copy.
        selection: the selection policy.
        mobility: the model of how the users move.
        arrivals: the model of who asks for what, and when.
        link: the model of the SINR that a rate needs.
        local: the delivery policy that a node runs if no plan has reached it.
        output: the path of the HDF5 file to write the trace to. Default: a temporary file.
        force: whether to replace an existing `output`, once the first slot is done.

    Attributes:
        env: the SimPy environment. Its time is in seconds from the start of the run.
        scenario: the scenario, with the defaults filled in that depend on files or other keys.
        notes: sentences for the user about the inputs, such as how much of each file is used.

    Raises:
        InputError: if the scenario, a file that it names, or a plug-in cannot be used, or if
            `output` exists and `force` is not set.

    Example:
        A process of your own looks at the trace every two seconds. A slot lasts one second:

        >>> import simstn
        >>> scenario = simstn.Scenario().updated({"time.slots": 5})
        >>> simulation = simstn.Simulation(scenario, delivery="zf", cache="lru")
        >>> def watch():
        ...     while True:
        ...         yield simulation.env.timeout(2)
        ...         print(f"{len(simulation.trace())} slots at {simulation.env.now:g} s")
        >>> process = simulation.env.process(watch())
        >>> simulation.run(until=3.0).complete
        2 slots at 2 s
        False
        >>> simulation.run().complete
        4 slots at 4 s
        True
    """

    def __init__(
        self,
        scenario: Scenario | StrPath | None = None,
        *,
        delivery: DeliveryArgument = None,
        cache: CacheArgument = None,
        satellite_channel: ChannelArgument = None,
        terrestrial_channel: ChannelArgument = None,
        antenna: AntennaArgument = None,
        eviction: EvictionArgument = None,
        selection: SelectionArgument = None,
        mobility: MobilityArgument = None,
        arrivals: ArrivalsArgument = None,
        link: LinkArgument = None,
        local: DeliveryArgument = None,
        output: StrPath | None = None,
        force: bool = False,
    ) -> None:
        scenario_file = Path(scenario) if isinstance(scenario, str | os.PathLike) else None
        scenario = as_scenario(scenario)
        eviction_kinds = [
            kind.name for kind in kinds_of(scenario).values() if kind.group == "eviction"
        ]
        scenario, plug_ins = _load_plug_ins(
            scenario,
            delivery=delivery,
            cache=cache,
            satellite_channel=satellite_channel,
            terrestrial_channel=terrestrial_channel,
            antenna=antenna,
            selection=selection,
            mobility=mobility,
            arrivals=arrivals,
            link=link,
            local=local,
            **dict.fromkeys(eviction_kinds, eviction),
        )
        # Building the world may read large files, so a bad output is refused before that.
        if output is not None:
            check_output(Path(output), force, scenario_file)
            for input_file in input_files(scenario).values():
                check_output(Path(output), force, input_file)

        check_has_its_data(scenario)
        world = build_world(scenario, plug_ins)
        self.scenario = world.scenario
        self.notes = world.notes
        self._actors = self._start_actors(world, plug_ins, output, force)
        self.env = self._actors.timeline.env
        self._end_s = self._actors.timeline.done_s(scenario.time.slots - 1)
        # Why the run stopped before its end. It is None while it goes on, and once it is complete.
        self._stop_reason: str | None = None

    def __getstate__(self) -> None:
        raise TypeError(
            "A Simulation cannot be copied or pickled, as SimPy's processes cannot. Copy its "
            "scenario, which repeats the run, or its trace()."
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def on_disk(self) -> bool:
        """Whether any of this run's trace has been written to its file yet."""
        return self._writer.on_disk

    def run(
        self,
        until: float | simpy.Event | None = None,
        *,
        on_slot: Callable[[int], object] | None = None,
    ) -> Trace:
        """Advance the simulation, to its end or to an earlier point.

        The run ends when the transmission of its last slot does, and never goes beyond that. If it
        is interrupted or fails, its trace is closed as unfinished, and the exception is raised.

        Args:
            until: a time in seconds, or an event of `env`, at which to stop. Default: the end.
            on_slot: a function that is called after each slot, with the number of slots done.

        Returns:
            The trace so far. It is complete if the run has reached its end.

        Raises:
            InputError: if `until` is in the past or is an event of another environment, or if the
                run was closed, interrupted or failed before its end.
        """
        self._check_can_run(until)
        if isinstance(until, simpy.Event):
            self._step_until(lambda: until.processed, on_slot)
            if not until.processed:  # The event does not happen within the run.
                self._run_to(self._end_s, on_slot)
        else:
            self._run_to(math.inf if until is None else until, on_slot)
        return self.trace()

    def trace(self) -> Trace:
        """Return the trace so far. Your own processes may call this while the run goes on.

        Returns:
            A trace of the slots that are done. It does not grow as the run goes on.
        """
        self._writer.checkpoint()
        return Trace(self._source)

    def close(self) -> None:
        """Stop a run before its end, and close its trace as unfinished.

        This does nothing if the run has already ended or stopped.
        """
        self._finish("it was closed before its end")

    def observe(self, observer: Callable[[SlotRow], object]) -> None:
        """Have a function called with each slot, as soon as that slot is scored.

        Args:
            observer: a function of one argument. That is a named tuple whose fields are the
                `slots/` datasets of the trace, such as `cost`, `served` and `sinr`, for one slot.

        Example:
            >>> import simstn
            >>> scenario = simstn.Scenario().updated({"time.slots": 2})
            >>> simulation = simstn.Simulation(scenario, delivery="zf", cache="lru")
            >>> simulation.observe(lambda slot: print(slot.time_s, slot.sinr.shape))
            >>> trace = simulation.run()
            0.0 (12,)
            1.0 (12,)
        """
        self._actors.air.observers.append(observer)

    def next_view(self, kind: Literal["delivery", "cache"]) -> Any:
        """Advance until a policy is about to be called, and return what it will see.

        The policy is called when the simulation is next advanced. It does not stop for a local
        policy, nor in a slot in which the delivery controller's host is down.

        Args:
            kind: which policy to stop for, "delivery" or "cache".

        Returns:
            A `DeliveryView` or a `CacheView`. It is None if the run has no further call of that
            policy. Call `run` then, to complete the trace.

        Raises:
            InputError: if `kind` is anything else.

        Example:
            >>> import simstn
            >>> changes = {"time.slots": 4, "time.cache_period_slots": 2}
            >>> scenario = simstn.Scenario().updated(changes)
            >>> with simstn.Simulation(scenario, delivery="zf", cache="lru") as simulation:
            ...     while view := simulation.next_view("cache"):
            ...         print(view.slot, len(view.history))
            0 0
            2 2
        """
        if kind not in ("delivery", "cache"):
            raise InputError(f'next_view takes "delivery" or "cache", not {kind!r}.')
        actors = self._actors
        controller = actors.delivery_controller if kind == "delivery" else actors.cache_controller
        # If the last call stopped for this policy, its view is still there, and must be passed.
        last_view = controller.next_view
        self._step_until(lambda: controller.next_view not in (None, last_view))
        return controller.next_view

    def final_view(self, kind: Literal["delivery", "cache"]) -> Any:
        """Return what a policy would have seen next, if the run had gone on after its end.

        A learning agent needs this view as the last observation of an episode.

        Args:
            kind: which policy, "delivery" or "cache".

        Returns:
            A `DeliveryView` or a `CacheView`, of the slot after the last.

        Raises:
            InputError: if `kind` is anything else, or the run has not reached its end.
        """
        if kind not in ("delivery", "cache") or self.env.now < self._end_s:
            raise InputError('final_view takes "delivery" or "cache", after run() has ended.')
        if kind == "cache":
            return self._actors.cache_controller.view_at(self.scenario.time.slots)

        # A delivery view is made of reports, so one more slot must begin. It is not in the trace.
        controller = self._actors.delivery_controller
        if controller.next_view is None:
            self._actors.begin_another_slot()
        while controller.next_view is None:
            self.env.step()
        return controller.next_view

    def _start_actors(
        self, world: World, plug_ins: dict[str, LoadedPlugIn], output: StrPath | None, force: bool
    ) -> Actors:
        """Open the trace, and return actors that write to it."""
        trace_file = TemporaryFile() if output is None else Path(output)
        self._source = TraceSource(trace_file, stored_inputs(world.scenario))
        self._writer = TraceWriter(
            self._source.path, header_of(world, plug_ins), force=force, named=self._source.named
        )
        actors = Actors(world, plug_ins, self._writer)
        # The trace is closed even if this object is dropped, or Python exits, before the run ends.
        close_trace = functools.partial(_close_abandoned_run, actors, self._writer, trace_file)
        self._finaliser = Finaliser(self, close_trace, wait_for_close=self._source.named)
        return actors

    def _check_can_run(self, until: float | simpy.Event | None) -> None:
        """Raise InputError unless the run can be advanced to `until`."""
        if isinstance(until, simpy.Event):
            if until.env is not self.env:
                raise InputError("until is another environment's event; make it on this one's env.")
        elif until is not None and not until >= self.env.now:  # This form also refuses NaN.
            raise InputError(f"until = {until}: the run is already at {self.env.now:g} s.")
        if self._stop_reason is not None:
            raise InputError(f"This run has stopped ({self._stop_reason}). Make a new Simulation.")

    def _run_to(self, time_s: float, on_slot: Callable[[int], object] | None) -> None:
        """Advance to a time, or to the end if that comes first. At the end, close the trace."""
        stop_s = min(time_s, self._end_s)
        if stop_s > self.env.now:
            self._advance_safely(lambda: self.env.run(stop_s), on_slot)
        if stop_s >= self._end_s:
            self._finish(stop_reason=None)

    def _step_until(
        self, condition: Callable[[], bool], on_slot: Callable[[int], object] | None = None
    ) -> None:
        """Take one event at a time, until `condition` holds or no event is left before the end."""

        def advance() -> None:
            while not condition() and self.env.peek() < self._end_s:
                self.env.step()

        self._advance_safely(advance, on_slot)

    def _advance_safely(
        self, advance: Callable[[], object], on_slot: Callable[[int], object] | None
    ) -> None:
        """Call `advance`, and close the trace as unfinished if it is interrupted or fails."""
        try:
            with remembering_interrupts() as raise_if_interrupted, _one_blas_thread():

                def after_slot(slots_done: int) -> None:
                    # Ctrl-C may have struck in code that discards exceptions, such as a finaliser.
                    raise_if_interrupted()
                    if on_slot is not None:
                        on_slot(slots_done)

                self._actors.on_slot = after_slot
                advance()
        except (KeyboardInterrupt, SystemExit):
            self._finish("it was interrupted")
            raise
        except BaseException as error:
            self._finish(f"it failed with {type(error).__name__}")
            raise

    def _finish(self, stop_reason: str | None) -> None:
        """Close the trace, unless it is closed. Without a `stop_reason`, it is marked complete."""
        was_open = self._finaliser.cancel()
        if was_open:
            self._stop_reason = stop_reason
            self._actors.finish()
            self._writer.close(stop_reason)


class UntracedSimulation(Simulation):
    """A simulation that records nothing, for learning environments that need no trace.

    Its `run` and `trace` return None.
    """

    def trace(self) -> Any:
        """Return None, since there is no trace."""
        return None

    def _start_actors(
        self, world: World, plug_ins: dict[str, LoadedPlugIn], output: StrPath | None, force: bool
    ) -> Actors:
        """Return actors whose rows are thrown away."""
        return Actors(world, plug_ins, _RowsInMemory(maxlen=0))

    def _finish(self, stop_reason: str | None) -> None:
        """Do nothing, since there is no trace to close."""


class _RowsInMemory(deque[Any]):
    """Takes the rows of a run in place of a `TraceWriter`. With `maxlen=0`, it keeps none."""

    def end_slot(self) -> None:
        """Do nothing, since there is no file to save."""


def run_without_trace(
    scenario: Scenario, *, delivery: DeliveryArgument = None, cache: CacheArgument = None
) -> list[Any]:
    """Run a scenario without a trace file, and return the rows that its trace would hold.

    The rows are the named tuples of `simstn.trace.schema`, in the order in which they were made.
    """
    scenario, plug_ins = _load_plug_ins(scenario, delivery=delivery, cache=cache)
    rows = _RowsInMemory()
    actors = Actors(build_world(scenario, plug_ins), plug_ins, rows)
    end_s = actors.timeline.done_s(scenario.time.slots - 1)
    with _one_blas_thread():
        actors.timeline.env.run(end_s)
    actors.finish()
    return list(rows)


def as_scenario(scenario: Scenario | StrPath | None) -> Scenario:
    """Return the scenario that a user means: the one given, that of a file, or the default."""
    if scenario is None:
        return Scenario()
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, dict):
        raise InputError("Give a Scenario or a file; for a dict, use Scenario().updated(dict).")
    return Scenario.load(scenario)


def _load_plug_ins(scenario: Scenario, **given: Any) -> tuple[Scenario, dict[str, LoadedPlugIn]]:
    """Load all plug-ins of a run: those that are `given`, by kind, and else the scenario's own.

    Returns:
        The scenario, changed so that it agrees with the plug-ins given, and the plug-ins by kind.
    """
    scenario, classes_and_objects = with_given_plug_ins(scenario, given)
    if scenario.radio.terrestrial_file and given.get("terrestrial_channel") is not None:
        raise InputError("Give radio.terrestrial_file or a terrestrial_channel, not both.")
    plug_ins = load(scenario, given=classes_and_objects)
    for loaded in plug_ins.values():
        if loaded.kind.group == "eviction":
            check_rule(loaded)
    return scenario, plug_ins


def _one_blas_thread() -> AbstractContextManager[object]:
    """Return a context in which linear algebra uses one thread.

    The matrices of a run are small. More threads would only wait, and slow down other runs.
    """
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    """Find the thread pools of the loaded libraries. That is slow, so it is done only once."""
    return threadpoolctl.ThreadpoolController()


def _close_abandoned_run(actors: Actors, writer: TraceWriter, _trace_file: object) -> None:
    """Close the trace of a simulation that was dropped before its end.

    `_trace_file` is passed only to keep a temporary file from being removed before this is done.
    """
    actors.finish()
    writer.close("it was left before its end", uninterrupted=False)
