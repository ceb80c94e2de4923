"""Merge the nodes' reports of one slot into the view that a delivery policy is given.

The delivery controller gives `view_of` the reports that arrived in time, and a local controller
gives it that of its own node. Each function here says what it assumes where a report is missing.
"""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from simstn.actors.controllers.directory import Directory
from simstn.actors.messages import Ephemeris, UserPositions
from simstn.actors.packets import Feedback, Report
from simstn.policies.prior import PriorKnowledge
from simstn.policies.views import DeliveryView
from simstn.support.arrays import Floats, Ints, frozen
from simstn.world.network import Network
from simstn.world.radio.channels import BeamLayout, Channels


class LastResults(NamedTuple):
    """How the users fared in the slot that was scored last.

    Attributes:
        outcome: (users,) each user's `Outcome` code, or -1 if it was not reported.
        sinr: (users,) each user's linear SINR, or NaN if it was not reported.
    """

    outcome: Ints
    sinr: Floats


class SlotKnowledge(NamedTuple):
    """All that a controller has to plan one slot with.

    Attributes:
        time_s: the start of the slot.
        ephemeris: the nodes of the slot, and where the satellites are.
        positions: where the users are.
        reports: the reports that the controller has.
        placement: for each node, the contents that the controller believes it to hold.
        directory: the neighbours that can lend, if nodes may borrow.
    """

    time_s: float
    ephemeris: Ephemeris
    positions: UserPositions
    reports: Collection[Report]
    placement: tuple[frozenset[int], ...]
    directory: Directory | None = None


def view_of(
    known: SlotKnowledge,
    prior: PriorKnowledge,
    beams: BeamLayout,
    centres_deg: Floats | None,
    rng: np.random.Generator,
) -> DeliveryView:
    """Return a slot as a delivery policy sees it.

    Args:
        known: what the controller has been told about the slot.
        prior: what it knew before.
        beams: the layout of each satellite's beams and feeds.
        centres_deg: the beam centres of the last plan. Without one, a k-means of all users is used.
        rng: the policy's random stream.
    """
    network = prior.network
    reports = known.reports
    user_count = len(known.positions.user_ecef_m)
    channels = reported_channels(reports, known.ephemeris, known.positions, beams, network)
    requests = reported_requests(reports, user_count)
    backlog, waiting_s = reported_queues(reports, requests)
    last_results = reported_results(reports, user_count)
    if centres_deg is None:
        centres_deg = prior.kmeans_centres_deg(channels, slice(None))
    return DeliveryView(
        slot=known.positions.slot,
        time_s=known.time_s,
        requests=requests,
        placement=known.placement,
        beam_centers_deg=centres_deg,
        rng=rng,
        last_outcome=last_results.outcome,
        last_sinr=last_results.sinr,
        backlog=backlog,
        waiting_s=waiting_s,
        _channels=channels,
        _link_error_variance=reported_error_variance(reports, user_count, network),
        _backhaul_mbps=reported_backhaul_mbps(reports, network),
        _prior=prior,
        _user_group=None,
        _neighbours=known.directory.neighbours if known.directory else None,
        _nearby=known.directory.nearby if known.directory else (),
    )


def reported_requests(reports: Iterable[Report], user_count: int) -> Ints:
    """Return the content that each user asks for, (users,), or -1 if no request was reported."""
    content_of_user: dict[int, int] = {}
    for report in reports:
        content_of_user |= report.requests
    return frozen([content_of_user.get(user, -1) for user in range(user_count)])


def reported_queues(reports: Iterable[Report], requests: Ints) -> tuple[Ints, Floats]:
    """Return each user's backlog, and the age of its oldest request. Both are 0 if unreported."""
    backlog = (requests >= 0).astype(np.int64)
    waiting_s = np.zeros(len(requests))
    for report in reports:
        for user, queue in report.queues.items():
            backlog[user] = queue.backlog
            waiting_s[user] = queue.waiting_s
    return frozen(backlog), frozen(waiting_s)


def reported_error_variance(
    reports: Iterable[Report], user_count: int, network: Network
) -> Floats | None:
    """Return the variance of each link's error, (users, nodes), or None if none was reported."""
    with_errors = [report for report in reports if report.error_variance is not None]
    if not with_errors:
        return None
    variance = np.zeros((user_count, len(network.nodes)))
    for report in with_errors:
        variance[:, report.node_number] = report.error_variance
    return frozen(variance)


def reported_results(reports: Iterable[Report], user_count: int) -> LastResults:
    """Return the users' feedback on the slot that was scored last."""
    feedback: Feedback = dict.fromkeys(range(user_count), (-1, math.nan))
    for report in reports:
        feedback |= report.feedback
    outcome, sinr = zip(*feedback.values(), strict=True)
    return LastResults(frozen(outcome), frozen(sinr))


def reported_backhaul_mbps(reports: Iterable[Report], network: Network) -> Floats:
    """Return each node's backhaul limit, (nodes,). It is 0 if the node says it cannot fetch."""
    backhaul_mbps = network.node_backhaul_mbps.copy()
    for report in reports:
        if not report.can_fetch:
            backhaul_mbps[report.node_number] = 0
    return frozen(backhaul_mbps)


def reported_channels(
    reports: Collection[Report],
    ephemeris: Ephemeris,
    positions: UserPositions,
    beams: BeamLayout,
    network: Network,
) -> Channels:
    """Return the channels as the nodes estimated them. Those of a missing report are zero.

    Args:
        reports: the reports of the slot.
        ephemeris: the nodes of the slot, and where the satellites are.
        positions: where the users are.
        beams: the layout of each satellite's beams and feeds.
        network: gives the antennas of each station.
    """
    user_count = len(positions.user_ecef_m)
    satellite_count = network.satellite_count
    station_antenna_count = len(network.antenna_ap) - network.beam_count * beams.feeds
    # A satellite reports one coefficient for each user, or one for each user and feed.
    coefficient_count = max(
        (report.channel.shape[1] for report in reports if report.node_number < satellite_count),
        default=1,
    )

    from_satellites = np.zeros((user_count, satellite_count, coefficient_count), dtype=complex)
    from_stations = np.zeros((user_count, station_antenna_count), dtype=complex)
    for report in reports:
        if report.node_number < satellite_count:
            from_satellites[:, report.node_number] = report.channel
        else:
            columns = network.station_columns[report.node_number - satellite_count]
            from_stations[:, columns] = report.channel

    channels = Channels(
        terrestrial=frozen(from_stations),
        on_axis=frozen(from_satellites[..., 0]),
        satellite_ecef_m=ephemeris.satellite_ecef_m,
        user_ecef_m=positions.user_ecef_m,
        layout=beams,
        slot=positions.slot,
    )
    if coefficient_count > 1:
        return channels.with_feed_estimates(from_satellites)
    return channels
