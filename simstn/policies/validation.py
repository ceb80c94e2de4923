"""Check the form of what a policy hands over, and convert it to the simulator's own types.

A policy may give lists, or arrays of any numeric type. The functions here are used on its final
answer (by `calling`), and on the arguments that it gives to a view or to a steering search. They
check types, shapes and ranges, and raise InputError. The limits on power, backhaul and cache size
are checked in `calling`.
"""

import itertools
import numbers
import operator
import reprlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from simstn.policies.plan import DeliveryPlan
from simstn.support.arrays import Complexes, Floats, Ints, frozen, memoised
from simstn.support.errors import InputError
from simstn.world.group_weights import GroupWeights, streams_of
from simstn.world.network import Network, multicast_groups
from simstn.world.slot import SlotProblem
from simstn.world.stream_checks import MAX_WEIGHT, checked_streams
from simstn.world.streams import StreamSet


class Groups(NamedTuple):
    """Which users share a stream, and what each stream carries."""

    user_group: Ints  # (users,); -1 for a user who is in no group
    group_content: Ints  # (groups,); -1 for a group without users


def checked_centres(values: Any, beam_count: int) -> Floats:
    """Return beam centres as a new array, (beams, 2) of latitude and longitude in degrees."""
    centres_deg = _checked_array("beam_centers_deg", values, float, (beam_count, 2), "(beams, 2)")
    # This runs many times in a slot, and for a few beams Python's max is quicker than NumPy's.
    latitudes_deg = centres_deg[:, 0].tolist()
    if max(map(abs, latitudes_deg), default=0) > 90:
        raise InputError(
            "beam_centers_deg has a latitude beyond 90; give latitude, then longitude."
        )
    return centres_deg


def streams_of_plan(plan: DeliveryPlan, problem: SlotProblem) -> StreamSet:
    """Return a copy of the streams that a plan of either form sends."""
    if plan.beamformers is None and plan.streams is not None:
        return checked_streams(problem, plan.streams, plan.decodes)
    if isinstance(plan.beamformers, GroupWeights):
        # They may be the solution of another problem, such as one with more bands.
        held = streams_of(problem, plan.beamformers)
        return checked_streams(problem, held.as_list(), held.layout.decodes)
    return streams_of(problem, _checked_beamformers(plan.beamformers, problem))


def _checked_beamformers(values: Any, problem: SlotProblem) -> Complexes:
    """Return weights for the problem as a new array, complex (groups, antennas)."""
    shape = (len(problem.group_content), len(problem.antenna_ap))
    weights = _checked_array("beamformers", values, complex, shape, "(groups, antennas)")
    for group, content in enumerate(problem.group_content.tolist()):
        if content < 0 and weights[group].any():
            raise InputError(
                f"beamformers has weights for group {group}, in which nobody has a request."
            )
    if np.abs(weights).max(initial=0) > MAX_WEIGHT:
        raise InputError("beamformers holds weights far over every power limit.")
    return weights


def checked_groups(requests: Ints, user_group: Any) -> Groups:
    """Return the groups that `user_group` describes, or multicast groups if it is None.

    A user without a request is in no group, whatever `user_group` says.
    """
    if user_group is None:
        return _multicast_groups(requests)
    # The numbers are read as floats, so that 2.0 is accepted and 2.5 can be refused by name.
    given_group = _checked_array("user_group", user_group, float, requests.shape, "(users,)")
    return _given_groups(requests, given_group)


# A policy poses one slot many times with the same groups, so both of these keep their results.
@memoised
def _multicast_groups(requests: Ints) -> Groups:
    user_group, group_content = multicast_groups(requests)
    return Groups(frozen(user_group), frozen(group_content))


@memoised
def _given_groups(requests: Ints, given_group: Floats) -> Groups:
    """Find the content of each group that a policy has formed, and check that it has only one."""
    user_count = len(requests)
    if given_group.min() < -1 or given_group.max() >= user_count or (given_group % 1).any():
        raise InputError(f"user_group must hold whole numbers from -1 to {user_count - 1}.")
    user_group = np.where(requests >= 0, given_group, -1).astype(np.int64)
    members = np.flatnonzero(user_group >= 0)

    # Each group takes the request of one of its members. Then all members must agree with it.
    group_content = np.full(int(given_group.max()) + 1, -1)
    group_content[user_group[members]] = requests[members]
    misplaced_users = members[group_content[user_group[members]] != requests[members]]
    if len(misplaced_users):
        user = misplaced_users[0]
        group = user_group[user]
        raise InputError(
            f"user_group puts users who want contents {requests[user]} and {group_content[group]} "
            f"in group {group}; a group carries one content."
        )
    return Groups(frozen(user_group), frozen(group_content))


def checked_placement(values: Any, network: Network) -> dict[int, frozenset[int]]:
    """Return a placement as a set of contents for each node that it names."""
    _check_is_mapping(values)
    placement = {}
    for key, contents in values.items():
        node = _checked_index("node", key, len(network.capacity))
        placement[node] = _checked_contents(contents, node, len(network.rate_mbps))
    return placement


def checked_named_placement(
    values: Any, network: Network, satellites: Collection[str]
) -> dict[int | str, frozenset[int]]:
    """Return a cache policy's placement, whose keys may also be names.

    The name of a satellite is kept. Any other name, such as "base_station_0", becomes its number.
    """
    _check_is_mapping(values)
    placement: dict[int | str, frozenset[int]] = {}
    for key, contents in values.items():
        if isinstance(key, str):
            node = _checked_name(str(key), network, satellites)
        else:
            node = _checked_index("node", key, len(network.capacity))
        if node in placement:
            raise InputError(f"node {node} is given contents twice: by its number and by its name.")
        placement[node] = _checked_contents(contents, node, len(network.rate_mbps))
    return placement


def _check_is_mapping(values: Any) -> None:
    if not isinstance(values, Mapping):
        raise InputError(
            f"a placement maps nodes to contents, as in {{0: [3, 1]}}; not {reprlib.repr(values)}."
        )


def _checked_name(name: str, network: Network, satellites: Collection[str]) -> int | str:
    """Return the name of a satellite as it is, and that of any other node as its number."""
    if name in satellites:
        return name
    node_names = [node.name for node in network.nodes]
    if name in node_names:
        return node_names.index(name)
    raise InputError(
        f"there is no node {name!r}. Give a number from 0 to {len(node_names) - 1}, a name such as "
        f"{node_names[-1]!r}, or the name of a satellite from view.passes."
    )


def _checked_contents(contents: Any, node: int | str, content_count: int) -> frozenset[int]:
    """Return the contents that a placement gives one node."""
    # Only `iter` is guarded. A TypeError from inside a policy's generator is the policy's own.
    try:
        iterator = iter(contents)
    except TypeError:
        raise InputError(f"node {node} needs a list of contents, not {contents!r}.") from None
    listed = list(iterator)

    # A cache may hold thousands of contents. Plain integers in range need no check one by one.
    all_plain_integers = set(map(type, listed)) == {int}
    if all_plain_integers and min(listed) >= 0 and max(listed) < content_count:
        return frozenset(listed)
    return frozenset(_checked_index("content", content, content_count) for content in listed)


def checked_selection(values: Any, candidates: list[int], count: int) -> list[int]:
    """Return the catalogue numbers that a selection policy chose, as Python integers."""
    try:
        iterator = iter(values)
    except TypeError:
        raise InputError(
            f"it must be a list of numbers from view.candidates, not {reprlib.repr(values)}."
        ) from None
    chosen = []
    for value in itertools.islice(iterator, count + 1):
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not is_number or value not in candidates:
            shown = f"{value}" if is_number else reprlib.repr(value)
            raise InputError(
                f"{shown} is no satellite in view. Choose from view.candidates, which holds "
                f"catalogue numbers and not indices: {reprlib.repr(candidates)}."
            )
        if value in chosen:
            raise InputError(f"it has satellite {value} twice.")
        chosen.append(int(value))
    if len(chosen) > count:
        raise InputError(f"it has more satellites than view.count, which is {count}.")
    return chosen


def _checked_index(noun: str, value: Any, count: int) -> int:
    """Return the number of a node or a content as a Python integer, from 0 to `count` - 1."""
    # True and False would pass for 1 and 0, but they mean that a mask was given by mistake.
    is_boolean = isinstance(value, bool | np.bool_)
    try:
        index = None if is_boolean else operator.index(value)
    except TypeError:
        index = None
    if index is None or not 0 <= index < count:
        raise InputError(f"there is no {noun} {value!r}; they are the integers 0 to {count - 1}.")
    return index


def _checked_array(name: str, values: Any, dtype: type, shape: tuple[int, ...], axes: str) -> Any:
    """Return a copy of the values as a finite array. `name` and `axes` are for the messages."""
    try:
        array: np.ndarray = np.asarray(values).astype(dtype, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be an array of numbers, not {reprlib.repr(values)}."
        ) from None
    # An empty list may stand for the weights of no groups, or for the centres of no beams.
    both_empty = array.size == 0 and 0 in shape
    if array.shape != shape and not both_empty:
        raise InputError(f"{name} has shape {array.shape}; it must be {axes} = {shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity.")
    return array.reshape(shape)
