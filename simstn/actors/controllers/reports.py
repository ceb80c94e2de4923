"""Merge the nodes' reports of one slot into arrays over all users and nodes.

The delivery controller builds the policy's view from these arrays. Each function takes the reports
that arrived in time, and says what it assumes where a report is missing.
"""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from simstn.actors.messages import Ephemeris, UserPositions
from simstn.actors.packets import Feedback, Report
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


def reported_requests(reports: Iterable[Report], user_count: int) -> Ints:
    """Return the content that each user asks for, (users,), or -1 if no request was reported."""
    content_of_user: dict[int, int] = {}
    for report in reports:
        content_of_user |= report.requests
    return frozen([content_of_user.get(user, -1) for user in range(user_count)])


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
