"""Find out why users were not served in a slot.

The air interface calls this after scoring a slot in which some request failed. The reason goes into
the trace as the user's `Outcome`. `simstn.trace.schema.REASONS` says what each reason means.
"""

import numpy as np

from simstn.actors.messages import FullPlan, NetworkState, UserRequests
from simstn.support.arrays import Bools, Complexes, Ints
from simstn.trace import schema
from simstn.trace.schema import Outcome
from simstn.world.network import Network
from simstn.world.radio.channels import Channels
from simstn.world.radio.reach import reach_of
from simstn.world.scoring import score_streams


def reasons_if_unserved(
    network: Network,
    state: NetworkState,
    requests: UserRequests,
    full_plan: FullPlan,
    channels: Channels,
    weights_sent: Complexes,
) -> Ints:
    """Return an `Outcome` code for each user, (users,). It has a meaning only for the unserved.

    Args:
        network: the antennas, the APs and their limits.
        state: which nodes work in the slot.
        requests: what the users really ask for.
        full_plan: what the controllers knew and planned.
        channels: the true channels.
        weights_sent: (streams, antennas) the weights that the nodes really sent.
    """
    reach = reach_of(network, channels, schema.working(state.states), requests.contents)
    causes = {
        Outcome.NO_SATELLITE: reach.lacks_satellite,
        Outcome.NOT_REPORTED: full_plan.known_requests < 0,
        Outcome.OUT_OF_REACH: reach.out_of_reach,
        Outcome.NOT_PLANNED: ~full_plan.checked.served,
        Outcome.LATE: _harmed_by_silence(network, full_plan, channels, weights_sent),
    }
    # If no other cause applies, the true channel must have differed from the reported one.
    reasons = np.full(len(requests.contents), int(Outcome.LOW_SINR))
    # If several apply, the first in the table counts, so it is written last.
    for cause, applies in reversed(causes.items()):
        reasons[applies] = cause
    return reasons


def _harmed_by_silence(
    network: Network, full_plan: FullPlan, channels: Channels, weights_sent: Complexes
) -> Bools:
    """Say for each user whether its failure can be put down to weights that were not sent."""
    weights, layout = full_plan.checked.streams
    is_altered = (weights_sent != weights).any(axis=1)  # (streams,)
    harmed = np.zeros(len(layout.decodes), dtype=bool)
    harmed[layout.steps.user[is_altered[layout.steps.stream]]] = True
    if is_altered.any():
        # A stream that loses one of its APs also loses its nulls towards the other groups' users.
        harmed |= _served_if_all_were_sent(network, full_plan, channels)
    return harmed


def _served_if_all_were_sent(network: Network, full_plan: FullPlan, channels: Channels) -> Bools:
    """Say whom the plan would serve on the true channels, if every instructed node followed it."""
    plan = full_plan.checked.plan
    antenna_node = network.ap_node[network.antenna_ap]
    antenna_instructed = np.isin(antenna_node, full_plan.instructed_nodes)
    empty_caches = network.cached([()] * len(network.capacity))  # Caches do not change the SINR.
    problem = network.problem(
        channels.at(plan.beam_centers_deg),
        plan.user_group,
        full_plan.checked.group_content,
        empty_caches,
    )
    streams = full_plan.checked.streams
    streams = streams._replace(weights=streams.weights * antenna_instructed)
    return score_streams(problem, streams).served
