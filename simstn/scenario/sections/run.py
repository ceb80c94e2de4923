"""The keys of the run as a whole: its timeline, its policies, and what it records.

These are the sections `[time]`, `[control]` and `[trace]`. The actors and the policies' views read
most of them.
"""

import math
from typing import Any, Literal

from simstn.scenario.fields import Section, Time, key

_DEFAULT_WARMUP_PERIODS = 2


class TimeSection(Section):
    """When the run starts, how long it lasts, and when things happen within a slot."""

    start: Time | None = key(
        None,
        "The date and time at which the run starts, in UTC unless it names a zone. By default it "
        "is 2024-01-01T00:00:00Z, or with an orbit file the median epoch of that file's orbits.",
        example="2024-01-01T00:00:00Z",
    )
    start_spread_s: float = key(
        0.0,
        "Each seed starts at its own random moment, up to this long after `start`. Set it to "
        "86400 (one day), so that different seeds see the satellites in different places.",
        limits=(0, 4e7),
    )
    slots: int = key(100, "The number of slots in the run.", limits=(1, 10_000_000))
    slot_s: float = key(
        1.0,
        "The length of a slot. Beams and beamformers are planned once for each slot.",
        limits=(1e-3, 86_400),
    )
    cache_period_slots: int = key(
        10,
        "The number of slots in a caching period. The cache policy is called at the start of each "
        "period.",
        limits=(1, 10_000),
    )
    warmup_slots: int | None = key(
        None,
        "The number of slots at the start that summaries leave out, because the caches are still "
        "filling. By default it is two caching periods, but at most half of the run.",
        limits=(0, None),
        example=20,
    )
    report_deadline_s: float = key(
        0.05,
        "How long after the start of a slot the controller stops waiting for the nodes' reports "
        "of their channels and caches. It then plans with the reports that it has.",
        limits=(0, 3600),
    )
    transmit_delay_s: float = key(
        0.1,
        "How long after the start of a slot the nodes begin to transmit. A node sends nothing if "
        "its plan arrives later, and it leaves out a stream that arrives later.",
        limits=(0, 3600),
    )
    selection_period_slots: int | None = key(
        None,
        "The number of slots after which `control.selection` chooses the serving satellites "
        "again. By default it is `cache_period_slots`. Starlink chooses every 15 s.",
        limits=(1, 10_000_000),
        example=15,
    )

    def warmup(self) -> int:
        """Return the number of warm-up slots: `warmup_slots` if it is set, or else its default."""
        if self.warmup_slots is None:
            return min(_DEFAULT_WARMUP_PERIODS * self.cache_period_slots, self.slots // 2)
        return self.warmup_slots


class ControlSection(Section):
    """The policies for delivery, caching and handover, and the cost and the solver."""

    scheme: str = key(
        "paper",
        'A built-in pair of a delivery policy and a cache policy: "paper", "pac", "fbd", "ucd" or '
        '"priced". `simstn policies` shows what each pair is.',
    )
    delivery: str | None = key(
        None,
        "The delivery policy, which points the beams and chooses the beamformers in each slot. "
        "Give a name, `file.py:Class` or `module:Class`; by default the scheme chooses it. "
        'With "none" there are no central plans, and `local` plans every slot.',
        example="paper",
    )
    cache: str | None = key(
        None,
        "The cache policy, which chooses what each node caches in each period. Give a name, "
        "`file.py:Class` or `module:Class`; by default the scheme chooses it.",
        example="paper",
    )
    solver: Literal["native", "cvxpy", "gurobi"] = key(
        "native",
        'The solver that chooses the clusters and beamformers of a slot. "native" is simstn\'s own '
        'fast solver, "gurobi" solves the paper\'s mixed-integer programs, and "cvxpy" solves '
        "their relaxation.",
    )
    rho: float = key(
        1.0,
        "The weight of backhaul in the cost, in W per Mbit/s: cost = power + rho x backhaul. With "
        "`inf`, the backhaul is minimised first and the power second.",
        limits=(0, math.inf),
    )
    effort: float = key(
        1.0,
        "How long the native solver searches; more effort takes more time, and may find a lower "
        "cost. Below 1, the solver may also leave out users who could be served.",
        limits=(0, 1000),
    )
    time_limit_s: float = key(
        math.inf,
        "The real time that Gurobi may spend on one slot problem. At the limit it returns its best "
        "solution so far, with a warning.",
        limits=(1e-3, math.inf),
    )
    planning_s: float = key(
        0.0,
        "The simulated time that a controller needs to plan a slot, which delays its plans. The "
        "real time that a policy takes has no effect on the simulation.",
        limits=(0, 3600),
    )
    margin_db: float = key(
        0.0,
        "The margin that the controller adds to every SINR target when it plans. Use it when the "
        "reported channels have errors or are out of date.",
        limits=(0, 60),
    )
    history_slots: int = key(
        100,
        "The number of past slots that a cache policy can see in `view.history`.",
        limits=(1, 100_000),
    )
    delivery_options: dict[str, Any] = key(
        {}, "The keyword arguments for the class of the delivery policy."
    )
    cache_options: dict[str, Any] = key(
        {}, "The keyword arguments for the class of the cache policy."
    )
    selection: str = key(
        "highest",
        'The selection policy, which chooses the serving satellites: "highest", "longest" (the '
        'longest time in view), "sticky" (keep each until it sets) or a plug-in.',
    )
    selection_options: dict[str, Any] = key(
        {}, "The keyword arguments for the class of the selection policy."
    )
    location: str = key(
        "origin",
        'Where the delivery controller runs: at the "origin", on a serving satellite such as '
        '"serving_0", or at a station such as "base_station_0".',
    )
    local: str | None = key(
        None,
        "A delivery policy that each node runs on its own measurements, if no plan has reached it "
        'when it must act. By default, or with "none", such a node is silent.',
        example="zf",
    )
    local_options: dict[str, Any] = key(
        {}, "The keyword arguments for the class of the local policy."
    )

    def has_local(self) -> bool:
        """Return whether the nodes have a local policy."""
        return self.local not in (None, "none")

    def is_all_at_origin(self) -> bool:
        """Return whether every plan is made at the origin, as it is by default."""
        return self.location == "origin" and not self.has_local()


class TraceSection(Section):
    """What the trace, which is the HDF5 file of a run, records."""

    channels: bool = key(
        True,
        "Whether the trace stores every slot's channels and beamformers, which are its two large "
        "datasets. Without them, `simstn audit` and `simstn explain` cannot recompute the SINR or "
        "the power.",
    )
