"""What depends on a direction: a dish's gain, a direct path's phases, and an array's errors."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import j1

import simstn
from benchmarks.validation.radio_setup import channel_model, on_equator, true_channels
from simstn import SimstnWarning
from simstn.built_in.antennas import TaperedBeam
from tests import support

KA = simstn.Scenario.load(support.ROOT / "models" / "ka_array.toml").updated(
    {"time.slots": 4, "control.delivery": "fbd", "control.cache": "none", "control.rho": 0.0}
)
STILL_AIR = {"fading": False, "shadowing": False, "line_of_sight": True}


def test_more_satellites_do_not_add_up_at_a_dish():
    scenario = KA.updated({"radio.satellite_channel_options": STILL_AIR, "users.remote": 1})
    scenario = scenario.updated({"control.delivery": "paper", "users.remote_radius_km": 0.0})
    one, four = (simstn.run(scenario.updated({"satellite.count": n})).summary() for n in (1, 4))
    assert four["served_share"] == one["served_share"] == 1
    assert four["power_w"] == pytest.approx(one["power_w"], rel=1e-3)


def test_a_dish_points_at_the_highest_satellite_that_works():
    outage = {"node": "serving_0", "start_s": 1, "duration_s": 9}
    scenario = KA.updated({"satellite.count": 2, "time.slots": 2, "faults.outages": [outage]})
    scenario = scenario.updated({"control.effort": 0.0})
    dish, all_round = (
        simstn.run(scenario.updated({"users": users}), delivery="fbd")
        for users in ({}, {"half_angle_deg": None, "gain_dbi": 0.0})
    )
    satellites_m, users_m = dish.read("slots/satellite_ecef_m"), dish.read("slots/user_ecef_m")
    paths_m = satellites_m[:, None] - users_m[:, :, None]
    directions = paths_m / np.linalg.norm(paths_m, axis=-1, keepdims=True)
    apart = np.arccos((directions[:, :, 0] * directions[:, :, 1]).sum(axis=-1))
    x = 1.61634 * np.sin(np.minimum(apart, np.pi / 2)) / np.sin(np.radians(0.74))
    sidelobe = abs(2 * j1(x) / x)

    gains = abs(dish.read("slots/channel") / all_round.read("slots/channel"))[..., ::256]
    pattern = gains / 10 ** (39.7 / 20)
    upwards = users_m[0] / np.linalg.norm(users_m[0], axis=-1, keepdims=True)
    highest = (directions[0] * upwards[:, None]).sum(axis=-1).argmax(axis=1)
    assert (highest == 0).any()
    assert pattern[0, range(12), highest] == pytest.approx(1)
    assert pattern[0, range(12), 1 - highest] == pytest.approx(sidelobe[0], rel=1e-5)
    assert pattern[1, :, 1] == pytest.approx(1)
    assert pattern[1, :, 0] == pytest.approx(sidelobe[1], rel=1e-5)


def test_a_high_gain_without_a_dish_brings_a_warning_if_several_satellites_are_heard():
    scenario = KA.updated({"users.half_angle_deg": None})
    simstn.run(scenario, delivery=support.Idle())
    with pytest.warns(SimstnWarning, match=r"users\.half_angle_deg") as caught:
        simstn.run(scenario.updated({"satellite.count": 2}), delivery=support.Idle())
    assert len(caught) == 1


def test_beams_start_on_the_users_whose_dishes_point_at_their_satellite():
    changes = {"satellite": {"count": 2, "beams": 1, "half_angle_deg": 1.0}}
    changes |= {"users": {"town": 0, "remote": 2, "half_angle_deg": 1.0, "remote_radius_km": 100.0}}
    (view,) = support.delivery_views(1, changes)
    (satellite,) = set(view.channels.elevation_deg.argmax(axis=1))
    assert view.kmeans_deg[satellite] == pytest.approx(view.user_positions_deg.mean(0), abs=0.01)


def test_the_default_beams_pattern_allows_the_gain_that_the_manual_states():
    beam = TaperedBeam(10.0)
    forwards, _ = quad(lambda a: beam.amplitude([np.degrees(a)])[0] ** 2 * np.sin(a), 0, np.pi / 2)
    assert 10 * np.log10(2 / forwards) == pytest.approx(19.8, abs=0.1)


@pytest.mark.parametrize(("name", "height_m"), [("uma", 25 - 1.5), ("rma", 35 - 1.5)])
def test_a_direct_path_has_the_phase_of_its_length_to_each_antenna(name, height_m):
    east_m, wavelength_m = np.array([-300.0, 40.0, 500.0]), 299_792_458 / 4e9
    keys = {"radio": {"terrestrial_channel": name, "terrestrial_channel_options": STILL_AIR}}
    channel = true_channels(
        channel_model(keys | {"base_stations.antennas": 4}, on_equator(east_m))
    ).terrestrial
    antennas_m = np.array([-1.5, -0.5, 0.5, 1.5]) * wavelength_m / 2
    path_m = np.hypot(east_m[:, None] - antennas_m, height_m)
    assert channel / abs(channel) == pytest.approx(
        np.exp(-2j * np.pi * path_m / wavelength_m), abs=0.01
    )


@pytest.mark.parametrize("name", ["uma", "rma"])
def test_a_direct_path_ages_as_the_user_moves(name):
    def served_share(speed_m_per_s):
        radio = {"terrestrial_channel": name, "terrestrial_channel_options": {"fading": False}}
        changes = {"radio": radio | {"ageing": True}, "control.margin_db": 0.5}
        changes |= {"users": {"remote": 0, "speed_m_per_s": speed_m_per_s}, "control.rho": 0.0}
        changes |= {"constellation.min_elevation_deg": 90.0, "control.effort": 0.0}
        return support.run(6, changes, delivery="fbd", cache="none").summary()["served_share"]

    assert served_share(1e-4) == 1
    assert served_share(30.0) < 0.7


class Remembering(support.Idle):
    """Keeps the channels that it was told of."""

    def plan(self, view):
        self.told = view.problem().channel
        return super().plan(view)


def test_each_spaced_feed_has_an_error_of_its_own():
    changes = {"radio": {"estimate_error_db": -20.0, "satellite_channel_options": STILL_AIR}}
    scenario = KA.updated(changes | {"time.slots": 1, "satellite.beams": 2})
    trace = simstn.run(scenario, delivery=(policy := Remembering()))
    true = trace.read("slots/channel")[0]
    errors = (policy.told - true) / abs(true)
    assert (abs(errors) ** 2).mean() == pytest.approx(0.01, rel=0.05)
    # Independent errors put only one part in 512 along the true channel.
    along = abs((errors * (true / abs(true)).conj()).mean(axis=1)) ** 2
    assert along.mean() < 5 * 0.01 / 512
    (report,) = trace.messages().query("kind == 'report'")["size_bytes"]
    assert report == 32 + 12 * (8 * 512 + 8 + 4)  # the coefficients, a request and a variance


def test_errors_spoil_an_arrays_nulls():
    """Weights that null a user leak the error's share of their power to it."""
    changes = {"radio": {"estimate_error_db": -20.0, "satellite_channel_options": STILL_AIR}}
    trace = simstn.run(KA.updated(changes | {"time.slots": 1}), delivery=(policy := Remembering()))
    true, weights = trace.read("slots/channel")[0], np.linalg.pinv(policy.told.conj())
    leaked = abs(true.conj() @ weights) ** 2
    expected = 0.01 * np.outer(abs(true[:, 0]) ** 2, (abs(weights) ** 2).sum(axis=0))
    assert (leaked / expected)[~np.eye(12, dtype=bool)].mean() == pytest.approx(1, rel=0.35)
