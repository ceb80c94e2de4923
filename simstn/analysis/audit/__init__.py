"""The audit: a list of laws that the trace of any correct run obeys. `simstn audit` runs it.

A law is a function that takes an `AuditedRun` and yields a sentence for each violation. To add
one, write such a function and put it into `LAWS`. Its name should state the law, because the name
is shown if a damaged trace makes the function fail.

Most laws use only the trace. They repeat the model's equations on purpose and share no code with
the simulator, so that they also find a fault in the simulator. Do not merge them with that code.

- `physics.py`: SINR, power, backhaul and cost follow from the weights, within the limits.
- `thresholds.py`: each SINR target follows from a rate, a band and the link model.
- `streams.py`: the tables of streams are well formed, and agree with the table of slots.
- `demand.py`: the tables of slots, requests and sessions describe the same events.
- `messages.py`: each message is recorded once, and its fields fit each other.
- `links.py`: no backhaul link carries more than its rate.
- `causality.py`: a node sends, caches and lends only what has reached it.

Two modules instead ask the simulator to build the world of the same seed again. They find a trace
that was edited, but not a wrong model.

- `world.py`: the network, the positions, the outages, the arrivals and the losses.
- `radio.py`: the channels, and the reasons for which users were not served.

`audited_run.py` prepares the tables that the laws share, and `places.py` builds the motion again.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from simstn.analysis.audit import (
    causality,
    demand,
    links,
    messages,
    physics,
    radio,
    streams,
    thresholds,
    world,
)
from simstn.analysis.audit.audited_run import AuditedRun
from simstn.trace.reader import TraceFile
from simstn.trace.source import BusyError

# One fault can break a law in every slot, so only the first mismatches are kept.
_MAX_MISMATCHES_SHOWN = 20
_NEVER_CHECKED = {
    "routes, outages of links, how far delays and control messages exceed their least, and the "
    "fate of the last messages",
    "the stored scenario itself, the choice of satellites and of evictions, round costs, logged "
    "values and wall-clock times",
}

LAWS: list[Callable[[AuditedRun], Iterator[str]]] = [
    # Same seed, same world
    world.places_and_outages_follow_from_the_scenario,
    radio.channels_and_reasons_follow_from_the_seed,
    world.arrivals_follow_from_the_seed,
    world.losses_follow_from_the_seed,
    # Physics and limits
    streams.stream_tables_are_well_formed,
    streams.streams_agree_with_their_slots,
    thresholds.targets_follow_from_rates_and_bands,
    physics.slots_follow_from_weights_within_limits,
    physics.caches_hold_what_was_put_there_and_fits,
    links.no_link_carries_more_than_its_rate,
    # Conservation
    demand.every_request_ends_once_within_its_patience,
    demand.every_attempt_belongs_to_one_request,
    demand.sessions_add_up_to_their_requests,
    messages.every_message_has_one_possible_outcome,
    # Causality
    causality.nodes_send_only_what_has_reached_them,
    causality.caches_gain_only_what_has_reached_them,
    causality.neighbours_lend_only_what_they_hold,
]


@dataclass(frozen=True)
class Audit:
    """The result of an audit.

    Attributes:
        slots: The number of slots in the trace.
        mismatches: A sentence for each of the first violations.
        mismatch_count: The number of all violations.
        unchecked: A phrase for each thing that could not be checked.
    """

    slots: int
    mismatches: list[str]
    mismatch_count: int
    unchecked: list[str]

    @property
    def passed(self) -> bool:
        """Whether no law was violated."""
        return self.mismatch_count == 0


def audit(trace: TraceFile) -> Audit:
    """Check a trace against every law. No plug-in of the user's is run."""
    run = AuditedRun(trace)
    shown = []
    count = 0
    with np.errstate(all="ignore"):  # A damaged trace may hold any number.
        for mismatch in _mismatches(run):
            count += 1
            if count <= _MAX_MISMATCHES_SHOWN:
                shown.append(mismatch)
    return Audit(len(trace), shown, count, sorted(run.unchecked | _NEVER_CHECKED))


def _mismatches(run: AuditedRun) -> Iterator[str]:
    """Yield the violations of the header or, if that is sound, those of all the laws."""
    header_mismatches = list(world.the_header_follows_from_the_scenario(run))
    if header_mismatches:
        yield from header_mismatches
        run.unchecked.add("anything else, as the header does not follow from the scenario")
        return
    for law in LAWS:
        try:
            yield from law(run)
        except BusyError:
            raise  # The run writes too fast for the trace to be read, which is no violation.
        except (LookupError, ValueError, OverflowError) as error:
            # The laws use stored numbers as indices, so a damaged number can raise an error.
            statement = law.__name__.replace("_", " ")
            yield f"an impossible value in the trace stopped the check that {statement} ({error})"
