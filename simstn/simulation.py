"""Run a scenario."""

import functools
import hashlib
import json
import math
import weakref
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
import threadpoolctl

from simstn.actors.cast import Cast
from simstn.errors import InputError
from simstn.outputs import StrPath, check_output
from simstn.policies.protocols import CachePolicy, DeliveryPolicy
from simstn.policies.registry import Kind, Loaded, load_policy
from simstn.scenario.scenario import Scenario, input_files
from simstn.trace.reader import Trace
from simstn.trace.schema import NetworkRecord
from simstn.trace.source import Scratch, Source
from simstn.trace.writer import TraceWriter
from simstn.world import geometry
from simstn.world.world import World, build_world

Delivery = DeliveryPolicy | type[DeliveryPolicy] | str | None
Cache = CachePolicy | type[CachePolicy] | str | None


def run(
    scenario: Scenario | StrPath | None = None,
    *,
    delivery: Delivery = None,
    cache: Cache = None,
    output: StrPath | None = None,
    force: bool = False,
) -> Trace:
    """Run a scenario to its end and return the trace. The arguments are those of `Simulation`."""
    return Simulation(scenario, delivery=delivery, cache=cache, output=output, force=force).run()


class Simulation:
    """A run that can be advanced in steps, and joined by SimPy processes of your own.

    Args:
        scenario: a Scenario or a scenario file. Default: the paper's network.
        delivery, cache: a policy, as an object, a class, a name, "file.py:Class" or
            "module:Class". Default: what the scenario names.
        output: the trace file. Without it the trace lasts only as long as its object.
        force: replace an existing `output`, once the first slot is done.

    Attributes:
        env: the SimPy environment; its time is in seconds from the run's start.
        scenario: the scenario with every default filled in.
        notes: sentences that say how much of each input file is used.
    """

    def __init__(
        self,
        scenario: Scenario | StrPath | None = None,
        *,
        delivery: Delivery = None,
        cache: Cache = None,
        output: StrPath | None = None,
        force: bool = False,
    ) -> None:
        given: dict[Kind, Any] = {"delivery": delivery, "cache": cache}
        names = {f"control.{kind}": name for kind, name in given.items() if isinstance(name, str)}
        scenario = as_scenario(scenario).updated(names)
        if output is not None:
            for source in (None, *input_files(scenario).values()):
                check_output(Path(output), force, source)
        policies = {
            kind: load_policy(kind, scenario.control, None if isinstance(policy, str) else policy)
            for kind, policy in given.items()
        }
        world = build_world(scenario)
        self.scenario, self.notes = world.scenario, world.notes
        place = Scratch() if output is None else Path(output)
        self._source = Source(place)
        self._writer = TraceWriter(
            self._source.path,
            _attributes(world, policies),
            _network_record(world),
            _axis_sizes(world),
            large=scenario.trace.channels,
            force=force,
        )
        self._cast = Cast(world, policies["delivery"], policies["cache"], self._writer)
        self.env = self._cast.stage.env
        self._end_s = self._cast.stage.done_s(scenario.time.slots - 1)
        self._stop_reason: str | None = None
        self._open = weakref.finalize(self, _abandon, self._cast, self._writer, place)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def run(
        self, until: float | None = None, *, on_slot: Callable[[int], object] | None = None
    ) -> Trace:
        """Advance to `until` seconds, or to the end, and return the trace so far.

        `on_slot` is called after each slot with the number done. If the run is interrupted or
        fails, its trace is closed as unfinished, and the exception is raised.
        """
        if until is not None and not until >= self.env.now:
            raise InputError(f"until = {until}: the run is already at {self.env.now:g} s.")
        if self._stop_reason is not None:
            raise InputError(f"This run has stopped ({self._stop_reason}). Make a new Simulation.")
        stop_s = min(math.inf if until is None else until, self._end_s)
        self._cast.on_slot = on_slot or int
        if stop_s > self.env.now:
            self._guarded(lambda: self.env.run(stop_s))
        if stop_s >= self._end_s:
            self._finish(None)
        return self.trace()

    def trace(self) -> Trace:
        """Return the trace so far. Your own processes may call this while the run goes on."""
        self._writer.checkpoint()
        return Trace(self._source)

    def close(self) -> None:
        """Close the trace of a run that will not be taken to its end."""
        self._finish("it was closed before its end")

    def _next_view(self, kind: Kind) -> Any:
        """Advance until that controller is about to ask its policy; return the view, or None."""
        controller, env = getattr(self._cast, kind), self.env
        shown = controller.next_view

        def advance() -> None:
            while controller.next_view in (None, shown) and env.peek() < self._end_s:
                env.step()

        self._guarded(advance)
        return controller.next_view

    def _guarded(self, advance: Callable[[], object]) -> None:
        try:
            with _blas().limit(limits=1, user_api="blas"):
                advance()
        except BaseException as error:
            interrupted = isinstance(error, KeyboardInterrupt | SystemExit)
            self._finish(
                "it was interrupted" if interrupted else f"it failed with {type(error).__name__}"
            )
            raise

    def _finish(self, stop_reason: str | None) -> None:
        if self._open.detach():
            self._stop_reason = stop_reason
            self._cast.finish()
            self._writer.close(stop_reason)


def as_scenario(scenario: Scenario | StrPath | None) -> Scenario:
    if isinstance(scenario, dict):
        raise InputError("Give a Scenario or a file; for a dict, use Scenario().updated(dict).")
    if scenario is None or isinstance(scenario, Scenario):
        return scenario or Scenario()
    return Scenario.load(scenario)


@functools.cache
def _blas() -> threadpoolctl.ThreadpoolController:
    """A run's matrices are small: more threads only spin, and slow down the runs beside it."""
    return threadpoolctl.ThreadpoolController()


def _abandon(cast: Cast, writer: TraceWriter, _keep_alive: object) -> None:
    cast.finish()
    writer.close("it was left before its end", shield=False)


def _attributes(world: World, policies: dict[Kind, Loaded]) -> dict[str, Any]:
    scenario, hashes = world.scenario, {}
    for key, path in input_files(scenario).items():
        if path.is_file():  # A policy's file need not exist if an object replaces it.
            with path.open("rb") as file:
                hashes[key] = hashlib.file_digest(file, "sha256").hexdigest()
    return {
        "seed": scenario.seed,
        "start": world.constellation.start.isoformat().replace("+00:00", "Z"),
        "created": datetime.now(UTC).isoformat().replace("+00:00", "Z"),
        "scenario": scenario.to_toml(),
        "solver": scenario.control.solver,
        "input_hashes": json.dumps(hashes),
        "notes": json.dumps(world.notes),
        **{kind: loaded.name for kind, loaded in policies.items()},
        **{f"{kind}_parameters": loaded.parameters for kind, loaded in policies.items()},
    }


def _network_record(world: World) -> NetworkRecord:
    network = world.network
    return NetworkRecord(
        antenna_ap=network.antenna_ap,
        ap_node=network.ap_node,
        ap_power_w=network.ap_power_w,
        node_power_w=network.node_power_w,
        node_backhaul_mbps=network.node_backhaul_mbps,
        node_capacity=np.array(network.capacity),
        content_rate_mbps=network.rate_mbps,
        content_sinr_target=network.sinr_target,
        noise_w=network.noise_w,
        rho=network.rho,
        base_station_ecef_m=geometry.ecef_of(world.layout.base_stations),
        gateway_ecef_m=geometry.ecef_of(world.layout.gateways),
    )


def _axis_sizes(world: World) -> dict[str, int]:
    network, layout = world.network, world.layout
    return {
        "user": len(layout.user_starts),
        "group": len(layout.user_starts),
        "antenna": len(network.antenna_ap),
        "ap": len(network.ap_node),
        "node": len(network.capacity),
        "satellite": network.satellite_count,
        "beam": network.beam_count,
        "base_station": len(layout.base_stations),
        "gateway": len(layout.gateways),
        "content": len(network.rate_mbps),
        "xyz": 3,
        "lat_lon": 2,
    }
