"""Place the users, and choose how they move.

The users come from a file of sites, from a file of tracks, or else at random from two discs around
the centre. Town users are on the small disc, and remote users on the large one.
"""

import math
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simstn.files import read_tracks
from simstn.scenario.consistency import check_size
from simstn.scenario.scenario import Scenario
from simstn.scenario.sections import UsersSection
from simstn.support.arrays import Floats
from simstn.support.errors import SimstnWarning
from simstn.world import geometry
from simstn.world.geometry import Area
from simstn.world.places.motion import AlongTracks, BackAndForth, Motion
from simstn.world.places.sites import (
    GivenSites,
    nearest_sites,
    normals_at_offsets,
    offsets_on_disc_m,
)
from simstn.world.randomness import random_stream


class _Discs(NamedTuple):
    """The users' starting places, and the disc within which each goes back and forth."""

    starts: Floats  # (users, 3) normals
    offsets_m: Floats  # (users, 2) from the middle of the user's disc
    radius_m: Floats  # (users,)


def users_on_tracks(scenario: Scenario, path: Path, notes: list[str]) -> Motion:
    """Return the users of `users.track_file`, and add to `notes` how the file is used."""
    settings = scenario.users
    file = read_tracks(
        path,
        latitude_column=settings.latitude_column,
        longitude_column=settings.longitude_column,
        encoding=settings.encoding,
    )
    user_count = settings.count or len(file.tracks)
    check_size(scenario, user_count)
    _warn_if_disc_counts_are_ignored(settings, user_count)

    tracks = file.tracks[:user_count]
    first_time = "" if file.first_time is None else f", {file.first_time},"
    note = (
        f"users.track_file: {user_count:,} users (users.count) follow {len(tracks):,} of its "
        f"{len(file.tracks):,} tracks. Its first time{first_time} is the start of the run."
    )
    if file.first_time is not None and scenario.satellite.count:
        note += " The satellites go by time.start, so set that to this time for the real sky."
    last_slot_s = (scenario.time.slots - 1) * scenario.time.slot_s
    late_count = sum(track.time_s[0] > 0 for track in tracks)
    ended_count = sum(track.time_s[-1] < last_slot_s for track in tracks)
    if late_count or ended_count:
        note += (
            f" {late_count:,} begin later, and {ended_count:,} end before the run does. A user "
            "waits at its track's first point until then, and stays at the last one."
        )
    notes += [note, *file.notes]
    return AlongTracks(tracks, user_count)


def _warn_if_disc_counts_are_ignored(settings: UsersSection, user_count: int) -> None:
    disc_count = settings.town + settings.remote
    default = UsersSection()
    if disc_count not in (user_count, default.town + default.remote):
        warnings.warn(
            "users.town and users.remote have no effect with users.track_file; use users.count.",
            SimstnWarning,
            stacklevel=2,
        )


def place_users(
    scenario: Scenario, sites: GivenSites | None, area: Area, notes: list[str]
) -> Motion:
    """Return the users of a file of sites, or random ones. A mobility plug-in is not applied."""
    if sites is None:
        discs = _random_users(scenario, area)
    else:
        discs = _users_on_sites(scenario, sites, area, notes)
    settings = scenario.users
    if settings.speed_m_per_s == 0 or settings.mobility is not None:
        return Motion(discs.starts)

    angle = random_stream(scenario.seed, "headings").uniform(0, math.tau, len(discs.starts))
    headings = np.column_stack([np.cos(angle), np.sin(angle)])  # east and north
    behind_m, ahead_m = _distances_to_disc_edge_m(discs, headings)
    heading_vectors = _horizontal_vectors(area, discs.starts, headings)
    return BackAndForth(discs.starts, heading_vectors, behind_m, ahead_m, settings.speed_m_per_s)


def _random_users(scenario: Scenario, area: Area) -> _Discs:
    """Draw the town users and then the remote users, uniformly on their discs."""
    users = scenario.users
    town_rng = random_stream(scenario.seed, "town users")
    remote_rng = random_stream(scenario.seed, "remote users")
    town_m = offsets_on_disc_m(town_rng, users.town, users.town_radius_km)
    remote_m = offsets_on_disc_m(remote_rng, users.remote, users.remote_radius_km)
    offsets_m = np.vstack([town_m, remote_m])
    radius_km = np.repeat(
        [users.town_radius_km, users.remote_radius_km], [users.town, users.remote]
    )
    return _Discs(normals_at_offsets(area, offsets_m), offsets_m, 1000 * radius_km)


def _users_on_sites(scenario: Scenario, sites: GivenSites, area: Area, notes: list[str]) -> _Discs:
    """Put the users on the sites. Each has a disc of a town's size around its site."""
    count = scenario.users.count or len(sites.normals)
    check_size(scenario, count)
    return _Discs(
        starts=sites.normals[nearest_sites(sites, count, area, notes)],
        offsets_m=np.zeros((count, 2)),
        radius_m=np.full(count, 1000 * scenario.users.town_radius_km),
    )


def _distances_to_disc_edge_m(discs: _Discs, headings: Floats) -> tuple[Floats, Floats]:
    """Return how far each user is from the edge of its disc: backwards, and then forwards.

    The line through a user along its heading, (users, 2), is a chord of the disc. Half the length
    of that chord follows from Pythagoras' theorem.
    """
    past_chord_middle_m = (discs.offsets_m * headings).sum(axis=1)
    squared_offset_m2 = (discs.offsets_m**2).sum(axis=1)
    squared_half_chord_m2 = discs.radius_m**2 - squared_offset_m2 + past_chord_middle_m**2
    half_chord_m = np.sqrt(np.maximum(squared_half_chord_m2, 0))
    return half_chord_m + past_chord_middle_m, half_chord_m - past_chord_middle_m


def _horizontal_vectors(area: Area, places: Floats, headings: Floats) -> Floats:
    """Turn (east, north) directions at the centre into horizontal unit vectors at other places."""
    at_centre = headings @ area.axes
    vertical_part = places * (at_centre * places).sum(axis=1, keepdims=True)
    return geometry.unit(at_centre - vertical_part)
