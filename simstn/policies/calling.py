"""Call a policy, and refuse a plan, a placement or a selection that cannot be carried out.

The controllers call their policies only through this module. It tells two kinds of failure
apart. An exception from the policy's own code passes on with its traceback, and gains a note that
names the policy and the slot. An answer that cannot be used becomes a PolicyError.
"""

import contextlib
import math
import warnings
from collections.abc import Collection
from dataclasses import dataclass

from simstn.plugins.guards import annotating_errors, as_policy_error
from simstn.plugins.loader import LoadedPlugIn
from simstn.policies import validation
from simstn.policies.plan import DeliveryPlan
from simstn.policies.selection import SelectionView
from simstn.policies.views import CacheView, DeliveryView
from simstn.support.arrays import Bools, Ints, frozen
from simstn.support.errors import InputError, SimstnWarning
from simstn.world.group_weights import ADVICE, group_weights
from simstn.world.network import Network
from simstn.world.room import Room
from simstn.world.scoring import details_of, score_streams
from simstn.world.streams import StreamSet


@dataclass(frozen=True, eq=False)
class CheckedPlan:
    """A plan that keeps every limit, with what the check found out about it.

    Attributes:
        plan: A read-only copy of the policy's plan, with `user_group` and `round_costs` filled in.
        group_content: (groups,) the content that each group receives, or -1 for an unused group.
        served: Bool (users,), true for the users whom the plan serves on the reported channels.
        streams: What the plan sends, with read-only weights.
        sends: Bool (streams, APs), true where the AP sends the stream.
    """

    plan: DeliveryPlan
    group_content: Ints
    served: Bools
    streams: StreamSet
    sends: Bools


def call_delivery(policy: LoadedPlugIn, view: DeliveryView) -> CheckedPlan:
    """Ask a delivery policy for the plan of a slot, and check it."""
    policy_and_slot = f"{policy} in slot {view.slot}"
    if view.node is not None:
        policy_and_slot += f" at node {view.node}"
    with annotating_errors(policy_and_slot):
        plan = policy.instance.plan(view)
    with as_policy_error(f"The plan of {policy_and_slot}"):
        checked = _checked_plan(plan, view)
    leaves_bands_unused = checked.streams.layout.is_one_for_each_group and view.band_count > 1
    if leaves_bands_unused and checked.sends.any():
        warnings.warn(
            f"The {policy} gives plain beamformers, which are all sent in band 0 of "
            f"{view.band_count}. {ADVICE}",
            SimstnWarning,
            stacklevel=2,
        )
    return checked


def call_cache(
    policy: LoadedPlugIn, view: CacheView, network: Network, satellites: Collection[str]
) -> dict[int | str, frozenset[int]]:
    """Ask a cache policy for a placement, and return it by node number or by satellite's name.

    `satellites` holds the names of all satellites of the constellation.
    """
    policy_and_slot = f"{policy} in slot {view.slot}"
    with annotating_errors(policy_and_slot):
        answer = policy.instance.place(view)
        # The answer may hold generators, which run the policy's code only when they are read.
        # So errors in the check need the note too.
        with as_policy_error(f"The placement of {policy_and_slot}"):
            placement = validation.checked_named_placement(answer, network, satellites)
            for node, contents in placement.items():
                row = network.node_named(node) if isinstance(node, str) else network.nodes[node]
                _check_cache_limit(node, contents, row.room)
    return placement


def call_selection(policy: LoadedPlugIn, view: SelectionView) -> list[int]:
    """Ask a selection policy which satellites serve, and return their checked catalogue numbers."""
    policy_and_slot = f"{policy} in slot {view.slot}"
    with annotating_errors(policy_and_slot):
        answer = policy.instance.select(view)
        # As with a placement, the answer may be a generator.
        with as_policy_error(f"The selection of {policy_and_slot}"):
            return validation.checked_selection(answer, view.candidates.tolist(), view.count)


def _checked_plan(plan: object, view: DeliveryView) -> CheckedPlan:
    """Check the form of a plan, and that it keeps every limit. SINR targets may be missed."""
    if not isinstance(plan, DeliveryPlan):
        raise InputError(f"plan() must return a simstn.DeliveryPlan, not {type(plan).__name__}.")
    centres_deg = validation.checked_centres(plan.beam_centers_deg, len(view.beam_centers_deg))
    problem = view.problem(centres_deg, plan.user_group)
    streams = validation.streams_of_plan(plan, problem)
    streams = streams._replace(weights=frozen(streams.weights))
    has_plain_form = streams.layout.is_one_for_each_group

    plan_score = score_streams(problem, streams)
    if plan_score.violations:
        message = "; ".join(plan_score.violations) + "."
        if view.node is not None:
            message = f"in a local view, only the node view.node may send. Here, {message}"
        if problem.ap_sync is not None or problem.bands is not None:
            message += (
                " A stream must keep to one band's APs in problem.bands, and to APs with the same "
                "number in problem.ap_sync (radio.cooperation)."
            )
            message += f" {ADVICE}" if has_plain_form else ""
        raise InputError(message)

    beamformers = group_weights(problem, streams)
    beamformers.flags.writeable = False
    frozen_plan = DeliveryPlan(
        frozen(centres_deg),
        beamformers,
        problem.user_group,
        _checked_round_costs(plan) or (plan_score.cost,),
        streams=None if has_plain_form else streams.as_list(),
        decodes=None if has_plain_form else streams.layout.decodes,
    )
    sends = details_of(plan_score).sends
    return CheckedPlan(frozen_plan, problem.group_content, plan_score.served, streams, sends)


def _checked_round_costs(plan: DeliveryPlan) -> tuple[float, ...]:
    with contextlib.suppress(TypeError, ValueError):
        costs = tuple(map(float, plan.round_costs))
        if all(map(math.isfinite, costs)):
            return costs
    raise InputError("round_costs must be a list of finite numbers.")


def _check_cache_limit(node: int | str, contents: frozenset[int], room: Room) -> None:
    """Raise InputError unless the contents fit the node's cache (the paper's equation 6)."""
    if room.free(contents) >= 0:
        return
    if room.by_size:
        amount = f"{room.size_mbit[list(contents)].sum():g} Mbit"
        limit_name = "view.capacity_mbit"
    else:
        amount = f"{len(contents)} contents"
        limit_name = "view.capacity"
    raise InputError(
        f"node {node} is given {amount}, over its cache limit ({limit_name}) of {room.limit:g}."
    )
