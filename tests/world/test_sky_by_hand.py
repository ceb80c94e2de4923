"""Serving satellites and their links, in skies that are small enough to work out by hand."""

import dataclasses
from types import SimpleNamespace

import numpy as np

from simstn import Scenario
from simstn.world import geometry
from simstn.world.places.motion import Motion
from simstn.world.sky.crosslinks import plus_grid
from tests import support


def over_the_equator_m(longitude_deg, altitude_km):
    radius_m = geometry.EQUATORIAL_RADIUS_M + 1000 * altitude_km
    return radius_m * geometry.normal_of([[0.0, longitude_deg]])[0]


def test_covering_two_users_from_low_down_goes_before_one_from_overhead():
    # Each user counts 1 + sin(elevation). Both see satellite 1 at 27 degrees, which makes 2.9.
    # Satellite 0 makes 2 from over the western user, and satellite 2 a little less in the east.
    users = geometry.normal_of([[0.0, -10.0], [0.0, 10.0]])
    positions_m = np.array(
        [over_the_equator_m(-10, 500), over_the_equator_m(0, 738), over_the_equator_m(11, 500)]
    )
    world = support.world({"satellite.count": 2})
    world = dataclasses.replace(
        world,
        constellation=SimpleNamespace(positions_m=lambda time_s: positions_m, ids=np.arange(3)),
        layout=dataclasses.replace(world.layout, users=Motion(users)),
    )
    assert support.serving(world) == [(1, 0)]


def test_a_delta_shell_of_two_planes_closes_its_seam():
    keys = {"planes": 2, "satellites_per_plane": 3, "pattern": "delta", "phasing": 1}
    shell = Scenario().updated({"constellation": keys}).constellation
    in_the_planes = [[0, 1], [1, 2], [0, 2], [3, 4], [4, 5], [3, 5]]
    side_by_side = [[0, 3], [1, 4], [2, 5]]
    over_the_seam = [[1, 3], [2, 4], [0, 5]]  # shifted by one place, the phasing
    assert sorted(plus_grid(shell).tolist()) == sorted(in_the_planes + side_by_side + over_the_seam)
