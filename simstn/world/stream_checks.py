"""Check the streams and the decoding orders that a user gives, and turn them into a `StreamSet`.

Only their form is checked here. Whether they keep the limits is a matter for `scoring`.
"""

import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from simstn.support.arrays import Complexes
from simstn.support.errors import InputError
from simstn.world.slot import SlotProblem
from simstn.world.streams import Stream, StreamSet, stream_set

MAX_WEIGHT = 1e100
"""Scoring squares the weights. This limit, in sqrt(W), keeps those squares from overflowing."""


def checked_streams(problem: SlotProblem, streams: Any, decodes: Any) -> StreamSet:
    """Return a copy of some streams and decoding orders, or raise `InputError`."""
    listed = _as_list(streams, "streams must be a list of simstn.Stream")
    weights = np.zeros((len(listed), len(problem.antenna_ap)), dtype=complex)
    carries = []
    for number, stream in enumerate(listed):
        if not isinstance(stream, Stream):
            raise InputError(f"stream {number} is {reprlib.repr(stream)}, and no simstn.Stream.")
        weights[number] = _checked_weights(stream.weights, number, len(problem.antenna_ap))
        carries.append(_checked_carries(stream.carries, number, len(problem.rate_mbps)))
        if not _is_index(stream.band, problem.band_count):
            raise InputError(
                f"stream {number} is in band {stream.band!r}, but the bands are numbered from 0 "
                f"to {problem.band_count - 1}."
            )
    orders = _checked_orders(decodes, len(problem.user_group), len(listed))
    return stream_set(weights, carries, [stream.band for stream in listed], orders)


def _checked_weights(values: Any, stream: int, antenna_count: int) -> Complexes:
    try:
        weights = np.asarray(values).astype(complex, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(
            f"the weights of stream {stream} must be numbers, not {reprlib.repr(values)}."
        ) from None
    if weights.shape != (antenna_count,):
        raise InputError(
            f"the weights of stream {stream} have the shape {weights.shape}; it must be "
            f"(antennas,) = ({antenna_count},)."
        )
    if not (np.abs(weights) <= MAX_WEIGHT).all():
        raise InputError(f"the weights of stream {stream} hold NaN, infinity or a huge number.")
    return weights


def _checked_carries(carries: Any, stream: int, content_count: int) -> Mapping[int, float]:
    if not isinstance(carries, Mapping):
        raise InputError(
            f"stream {stream} carries {reprlib.repr(carries)}; give each content's rate in "
            "Mbit/s, as in {3: 4.0}."
        )
    for content, mbps in carries.items():
        if not _is_index(content, content_count):
            raise InputError(
                f"stream {stream} carries the unknown content {_shown(content)}; the contents are "
                f"the integers 0 to {content_count - 1}."
            )
        if not (isinstance(mbps, numbers.Real) and 0 <= float(mbps) < math.inf):
            raise InputError(
                f"stream {stream} carries content {content} at {_shown(mbps)} Mbit/s; a rate must "
                "be a finite number, and at least 0."
            )
    return carries


def _checked_orders(decodes: Any, user_count: int, stream_count: int) -> list[list[int]]:
    """Return each user's order. `decodes` is a list of all orders, or a dict of some by user."""
    if isinstance(decodes, Mapping):
        for user in decodes:
            if not _is_index(user, user_count):
                raise InputError(
                    f"decodes names the user {_shown(user)}; the users are the integers 0 to "
                    f"{user_count - 1}."
                )
        decodes = [decodes.get(user, ()) for user in range(user_count)]
    orders = _as_list(decodes, "decodes must have a list of stream numbers for each user")
    if len(orders) != user_count:
        raise InputError(
            f"decodes has {len(orders)} entries for {user_count} users. Give [] for a user who "
            "decodes nothing."
        )
    for user in range(user_count):
        order = _as_list(orders[user], f"decodes[{user}] must be a list of stream numbers")
        for stream in order:
            if not _is_index(stream, stream_count):
                raise InputError(
                    f"decodes[{user}] lists the stream {_shown(stream)}, but there are "
                    f"{stream_count} streams, numbered from 0."
                )
        if len(set(order)) < len(order):
            raise InputError(f"decodes[{user}] lists a stream twice.")
        orders[user] = order
    return orders


def _as_list(values: Any, rule: str) -> list[Any]:
    """Return the values in their order. A set has none, and so is refused."""
    if not isinstance(values, Iterable) or isinstance(values, str | set | frozenset | Mapping):
        raise InputError(f"{rule}, not {reprlib.repr(values)}.")
    return list(values)


def _is_index(value: object, count: int) -> bool:
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return is_integer and value in range(count)


def _shown(value: object) -> str:
    """Return a value for a message, without NumPy's name for the type of a number."""
    return str(value) if isinstance(value, numbers.Number) else reprlib.repr(value)
