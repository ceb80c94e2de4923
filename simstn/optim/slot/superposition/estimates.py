"""Estimate from a plan's prices what a change to the decoding would save.

The symbols are those of the manual's page on superposition. For a stream j and a user n:

- r is the power that the user receives of the stream.
- pi is the sum of the prices of the user's steps that hear the stream as interference.
- q is the *sensitivity*. To change the amplitude at the user by a, and keep it at the stream's own
  steps, raises the stream's priced power by |a|^2 / q.
- V is the stream's priced power.
"""

from typing import NamedTuple

import numpy as np

from simstn.optim.slot.native.arrays import TINY
from simstn.optim.slot.superposition.plan import NO_FLOW, Plan
from simstn.support.arrays import Floats

# In the sensitivity, a stream's own steps get this many times their price, to hold their signal.
_OWN_PRICE_FACTOR = 100.0
# pi q is below 1. Prices that have not converged could take it there, and divide by zero.
_MOST_PRODUCT = 0.999
# To save time in a large cluster, the sensitivity counts only so many of its strongest dimensions.
_MOST_DIMENSIONS = 16


class Estimates(NamedTuple):
    """Arrays (streams, users) of watts. An entry is 0 where it does not apply."""

    relief_w: Floats  # what the stream would save if it did not disturb the user at all
    decoding_w: Floats  # what it would save if the user decoded it; it may be negative
    skipping_w: Floats  # what it would save if the user no longer decoded it


def step_noise(plan: Plan) -> Floats:
    """Return (streams, users): 1 + I for each step, and for each step that a user could add.

    A user would add a stream at its turn, but before the user's own last stream.
    """
    undecoded = plan.same_band @ (plan.received * ~plan.decodes)
    return 1 + undecoded + _sum_over_later_steps(plan, plan.received)


def priced_power(plan: Plan) -> Floats:
    """Return (streams,): each stream's V, which is the sum of pi (1 + I) over its steps."""
    return (plan.price * plan.decodes * step_noise(plan)).sum(axis=1)


def estimate_decoding(plan: Plan) -> Estimates:
    """Return what each change to one user's decoding would save."""
    received = plan.received
    price = plan.price * plan.decodes
    noise = step_noise(plan)
    later_price = _sum_over_later_steps(plan, price)
    # A stream disturbs all steps of a user who does not decode it, and otherwise the earlier ones.
    follows = plan.same_band & (plan.turn[:, None] > plan.turn)
    suffering_price = np.where(plan.decodes, follows @ price, plan.same_band @ price)
    sensitivity = _sensitivity(plan, suffering_price + _OWN_PRICE_FACTOR * price)
    step_w = price * noise

    # Without the later steps' price, the amplitude would grow by the factor 1 / (1 - pi q).
    slack = 1 - np.minimum(later_price * sensitivity, _MOST_PRODUCT)
    relief_w = later_price * received / slack
    needed = plan.target[:, None] * noise
    missing = np.maximum(np.sqrt(needed) - np.sqrt(received) / slack, 0)
    by_steering_w = relief_w - missing**2 * slack / (sensitivity + TINY)
    with np.errstate(over="ignore", invalid="ignore"):
        growth = np.maximum(needed / (received + TINY), 1)
        stream_w = step_w.sum(axis=1, keepdims=True)
        by_scaling_w = growth * later_price * received - (growth - 1) * stream_w
    decoding_w = np.fmax(by_steering_w, by_scaling_w)

    # After a step is dropped, the stream steers away from the user, whose q no longer has the step.
    free_sensitivity = sensitivity / np.maximum(
        1 - _OWN_PRICE_FACTOR * price * sensitivity, 1 - _MOST_PRODUCT
    )
    skipping_w = step_w - later_price * received / (1 + later_price * free_sensitivity)

    may_add = ~plan.decodes & (plan.user_flow != NO_FLOW) & (later_price > 0)
    may_skip = plan.decodes & ~plan.wanted
    return Estimates(
        relief_w=np.where(may_add, relief_w, 0),
        decoding_w=np.where(may_add, decoding_w, 0),
        skipping_w=np.where(may_skip, skipping_w, 0),
    )


def interference_cost(plan: Plan) -> Floats:
    """Return (streams, users): the watts that a stream pays to avoid or to reach another's user."""
    reaching_w = plan.price * step_noise(plan) * (plan.decodes & ~plan.wanted)
    return estimate_decoding(plan).relief_w + reaching_w


def _sum_over_later_steps(plan: Plan, values: Floats) -> Floats:
    """Sum `values` (streams, users) over the steps that would follow each stream in its band."""
    precedes = plan.same_band & (plan.turn[:, None] < plan.turn)
    is_last = plan.turn[:, None] == plan.last_turn
    is_late = plan.turn[:, None] > plan.last_turn
    return np.where(
        is_late, plan.same_band @ (values * is_last), precedes @ (values * plan.decodes)
    )


def _sensitivity(plan: Plan, price: Floats) -> Floats:
    """Return (streams, users): h^H R^-1 h, where each stream's R has these prices on the users."""
    network = plan.network
    reduced = network.reduced
    ap_count = len(reduced.ap_node)
    ap_price = plan.limit_factor[:ap_count] * plan.limit_factor[ap_count + reduced.ap_node]

    # To solve all streams at once, each gets as many dimensions as the largest cluster has.
    in_cluster = plan.cluster[:, reduced.dimension_ap]
    size = min(in_cluster.sum(axis=1).max(), _MOST_DIMENSIONS)
    importance = np.where(in_cluster, np.abs(plan.weights), -1)
    dimensions = (-importance).argsort(axis=1, kind="stable")[:, :size]
    scale = np.take_along_axis(in_cluster / ap_price[reduced.dimension_ap], dimensions, axis=1)
    scale *= network.band_gain[plan.band, None]
    channel = reduced.channel.T[dimensions] * np.sqrt(scale)[:, :, None]  # (streams, size, users)

    covariance = (channel * price[:, None, :]) @ channel.conj().transpose(0, 2, 1)
    # The identity would be lost in rounding beside very high prices, so it grows with them.
    floor = 1 + np.finfo(float).eps * size * np.einsum("jdd->j", covariance).real
    covariance += floor[:, None, None] * np.eye(size)
    sensitivity = (channel.conj() * np.linalg.solve(covariance, channel)).real.sum(axis=1)
    return np.maximum(sensitivity, 0)
