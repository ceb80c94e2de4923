"""The moves that change who decodes which stream, and in which order."""

import math
from collections.abc import Iterable

import numpy as np

from simstn.optim.slot.native.arrays import ROUNDING, TINY
from simstn.optim.slot.superposition.estimates import estimate_decoding
from simstn.optim.slot.superposition.plan import Plan
from simstn.optim.slot.superposition.search import Search
from simstn.support.arrays import Bools, Floats

Step = tuple[int, int]  # a stream and a user

# `improve_decoding` ends after this many single changes in a row have failed.
_MOST_FAILURES = 3
# In `layered`, a user decodes a stream if it hears at least this share of what its own users do.
_LAYERED_STRENGTH = 0.8
# It is only tried for up to this many streams.
_MOST_LAYERED_STREAMS = 24
# `repaired` adds steps this many times. It adds those that save this share of the highest saving.
_REPAIR_ROUNDS = 3
_REPAIR_SAVING_SHARE = 0.05


def improve_decoding(search: Search) -> bool:
    """Add and drop steps of the best plan for as long as that pays. Say whether it did."""
    has_improved = False
    while search.may_go_on and _change_steps(search):
        has_improved = True
    return has_improved


def _change_steps(search: Search) -> bool:
    """Try all promising changes at once, then the better half, and so on, and then single ones."""
    plan = search.best
    estimates = estimate_decoding(plan)
    saving_w = estimates.decoding_w + estimates.skipping_w
    changes = _steps_by(saving_w, saving_w > search.least_gain_w)

    batches = []
    size = len(changes)
    while size > 1:
        batches.append(changes[:size])
        size //= 2
    batches += [[change] for change in changes[:_MOST_FAILURES]]
    for batch in batches:
        candidate = toggled(plan, batch)
        is_new = not np.array_equal(candidate.decodes, plan.decodes)
        if is_new and search.may_go_on and search.attempt(candidate):
            return True
    return False


def repaired(search: Search, plan: Plan, ceiling: float) -> Plan:
    """Solve a plan. While it fails or is over the ceiling, let users decode what disturbs them."""
    tried = search.solve(plan, ceiling)
    for _ in range(_REPAIR_ROUNDS):
        has_prices = tried.price.any() and np.isfinite(tried.target).all()
        if tried.cost.total < ceiling or not has_prices or not search.may_go_on:
            break
        saving_w = estimate_decoding(tried).decoding_w
        # In a failed plan, both orders of two streams seem to save as much. The stronger user of
        # the two should be the one who decodes both.
        is_useful = saving_w > max(_REPAIR_SAVING_SHARE * saving_w.max(), 0)
        # A failed solve drives the weights far off, so the next one has the first warm start again.
        plan = toggled(plan, _steps_by(_strength(tried), is_useful))
        if np.array_equal(plan.decodes, tried.decodes):
            break
        tried = search.solve(plan, ceiling)
    return tried


def restarted(plan: Plan) -> Plan:
    """Return the plan without its warm start, which would mislead after a change of the order."""
    return plan.changed(
        weights=np.zeros_like(plan.weights),
        price=np.zeros_like(plan.price),
        limit_factor=np.ones_like(plan.limit_factor),
    )


def may_layer(plan: Plan) -> bool:
    """Say whether `layered` is worth a trial. One order for a whole city never is."""
    return len(plan.band) <= _MOST_LAYERED_STREAMS


def layered(plan: Plan) -> Plan:
    """Return the plan with the order of textbook NOMA, in which the weakest user's stream is first.

    A user decodes each earlier stream that it hears about as well as that stream's own users do.
    For this, each stream is taken to be a beam straight at its weakest user.
    On one antenna, this order and these steps are optimal.
    """
    network = plan.network
    channel = network.reduced.channel
    gain = plan.cluster @ network.gain.T + TINY  # (streams, users)
    in_cluster = plan.cluster[:, network.reduced.dimension_ap]
    weakest = np.where(plan.wanted, gain, math.inf).argmin(axis=1)
    beams = plan.changed(weights=channel[weakest] * in_cluster)

    streams = np.arange(len(weakest))
    turn = np.empty(len(streams))
    turn[gain[streams, weakest].argsort(kind="stable")] = streams
    hears_well = beams.received >= _LAYERED_STRENGTH * beams.received[streams, weakest, None]
    shares_band = plan.same_band @ plan.wanted
    return restarted(plan.changed(turn=turn).with_decodes(hears_well & shares_band))


def _strength(plan: Plan) -> Floats:
    """Return (streams, users): what a user receives, over what the stream's weakest user does."""
    weakest = np.where(plan.wanted, plan.received, math.inf).min(axis=1, keepdims=True)
    return plan.received / (weakest + ROUNDING)


def toggled(plan: Plan, changes: Iterable[Step]) -> Plan:
    """Return the plan with each of these steps dropped if it has it, and added if it has not.

    A stream moves forward in the order if a new step needs that. The step is left out if other
    users need the present order.
    """
    decodes = plan.decodes.copy()
    turn = plan.turn
    for stream, user in changes:
        if decodes[stream, user]:
            decodes[stream, user] = False
            continue
        last = int(np.where(plan.wanted[:, user], turn, -math.inf).argmax())
        if turn[stream] > turn[last]:
            moving = _with_predecessors(stream, decodes, turn)
            if moving[last]:
                continue
            stays_behind = ~moving & (turn >= turn[last])
            turn = np.lexsort((turn, stays_behind)).argsort().astype(float)
        decodes[stream, user] = True
    return plan.changed(decodes=decodes, turn=turn)


def _with_predecessors(stream: int, decodes: Bools, turn: Floats) -> Bools:
    """Return (streams,): true for a stream, and for all that must be decoded before it."""
    precedes = (decodes @ decodes.T) & (turn[:, None] < turn)
    found = np.arange(len(turn)) == stream
    for earlier in (-turn).argsort().tolist():
        if found[earlier]:
            found |= precedes[:, earlier]
    return found


def _steps_by(merit: Floats, is_chosen: Bools) -> list[Step]:
    """Return the chosen steps, with the highest merit first. Both arrays are (streams, users)."""
    streams, users = is_chosen.nonzero()
    order = (-merit[streams, users]).argsort(kind="stable")
    return list(zip(streams[order].tolist(), users[order].tolist(), strict=True))
