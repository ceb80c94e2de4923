import numpy as np
import pytest
from scipy import stats

import simstn
from simstn.built_in.antennas import Aperture, TaperedBeam
from simstn.world import geometry
from tests import support

ONE_USER = {"users.town": 1, "users.remote": 0, "users.town_radius_km": 0.0}


def overhead(world, height_m=1e6):
    return (geometry.ecef_of(world.layout.area.normal) + height_m * world.layout.area.normal)[None]


def draws(changes, count):
    world = support.world(changes)
    return [world.channel_model.draw(n, overhead(world), [1]) for n in range(count)]


@pytest.mark.parametrize("half_angle_deg", [0.4, 10, 45])
@pytest.mark.parametrize("antenna", [TaperedBeam, Aperture])
def test_the_pattern_is_one_on_axis_and_half_at_the_3_db_angle(antenna, half_angle_deg):
    power = antenna(half_angle_deg).amplitude([0, half_angle_deg]) ** 2
    assert power == pytest.approx([1, 0.5], abs=1e-5)


def test_a_link_budget_worked_by_hand():
    # Free space over 1,000 km at 4 GHz: 32.448 + 60 + 72.041 = 164.489 dB. Gain 19 dBi.
    # Noise: -174 + 70 = -104 dBm. So a watt on one feed gives -145.489 + 134 = -11.489 dB.
    world = support.world(ONE_USER | {"radio.shadowing_db": 0.0})
    draw = world.channel_model.draw(0, overhead(world), [1])
    channel = draw.true.at([world.layout.centre_deg] * 2)
    assert 10 * np.log10(abs(channel[0, :16]) ** 2 / world.network.noise_w) == pytest.approx(
        -11.489, abs=1e-3
    )
    assert np.angle(channel[0, 0] * np.exp(2j * np.pi * 4e9 * 1e6 / 299_792_458)) == pytest.approx(
        0, abs=1e-5
    )
    # A base station 707 m away: 148.1 + 37.6 log10(0.7071) = 142.441 dB. Gain 10 dBi, two antennas.
    assert 10 * np.log10(draw.mean_gain[0, 1:] / 2) == pytest.approx(-132.441, abs=1e-3)
    assert world.network.sinr_target == pytest.approx(2**0.4 - 1)


def test_a_user_at_the_beams_edge_gets_half():
    world = support.world(ONE_USER | {"area.latitude_deg": 0.0, "area.longitude_deg": 0.0})
    radius_m, off_axis = 6_378_137, np.radians(10)
    longitude = np.arcsin((radius_m + 1e6) / radius_m * np.sin(off_axis)) - off_axis  # sine rule
    draw = world.channel_model.draw(0, overhead(world), [1])
    beams = abs(draw.true.beams([[0, 0], [0, np.degrees(longitude)]])[0]) ** 2
    assert beams[1] / beams[0] == pytest.approx(0.5, abs=1e-5)


def test_no_channel_from_below_the_horizon_or_without_a_satellite():
    world = support.world()
    for position_m, number in ((-overhead(world), 1), (np.full((1, 3), np.nan), -1)):
        channel = world.channel_model.draw(0, position_m, [number]).true.at([[41, 86]] * 2)
        assert not channel[:, :16].any()
        assert np.isfinite(channel).all()


def test_fading_is_rayleigh_and_shadowing_is_drawn_once():
    some = draws({"users.town": 400, "users.town_radius_km": 0.0, "users.remote": 0}, 2)
    assert np.array_equal(some[0].mean_gain, some[1].mean_gain)
    assert np.std(10 * np.log10(some[0].mean_gain[:, 1:])) == pytest.approx(8, rel=0.06)
    power = abs(some[0].true.terrestrial) ** 2 / (some[0].mean_gain[:, 1:].repeat(2, axis=1) / 2)
    assert stats.kstest(power.ravel(), "expon").pvalue > 0.01


def test_rician_rain_and_estimate_error_have_their_distributions():
    crowd = {"users.town": 1500, "users.remote": 0}
    (clear,) = draws(crowd, 1)
    (rician,) = draws(crowd | {"radio.rician_k_db": 6.0}, 1)
    k = 10**0.6
    amplitude = abs(rician.true.on_axis / clear.true.on_axis).ravel()
    assert (
        stats.kstest(amplitude, stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1))).cdf).pvalue
        > 0.01
    )
    (rain,) = draws(crowd | {"radio.rain_median_db": 2.0}, 1)
    loss_db = 20 * np.log10(abs(clear.true.on_axis / rain.true.on_axis)).ravel()
    assert stats.kstest(loss_db, stats.lognorm(0.5, scale=2).cdf).pvalue > 0.01
    (noisy,) = draws(crowd | {"radio.estimate_error_db": -10.0}, 1)
    error = abs(noisy.estimated.on_axis / noisy.true.on_axis - 1) ** 2
    assert error.mean() == pytest.approx(0.1, rel=0.1)
    for other in (rician, rain, noisy):
        assert np.array_equal(other.true.terrestrial, clear.true.terrestrial)


def test_a_margin_buys_back_the_users_that_estimate_error_loses():
    changes = {"radio.estimate_error_db": -25.0, "control.effort": 0.0, "control.cache": "none"}
    bare, guarded = (
        support.run(12, changes | {"control.margin_db": db}).summary() for db in (0, 2)
    )
    assert bare["served_share"] < 0.8 < 0.9 < guarded["served_share"]
    assert set(bare["unserved"]) == {"low_sinr"}


def test_the_score_of_a_case_worked_by_hand():
    problem = support.slot(
        [[1, 1j], [2, 0], [0, 1]],
        [0, 1, 2],
        ap_node=[0, 0],
        group_content=[0, 1, 1],
        sinr_target=[0.5, 4],
        rate_mbps=[1, 10],
        cached=[[True], [False]],
        node_power_w=[6.0],
        node_backhaul_mbps=[15.0],
        rho=0.5,
    )
    found = simstn.score(problem, np.array([[1, 1j], [2, 0], [0.5, 1]]))
    assert found.sinr == pytest.approx([4 / (1 + 4 + 1.25), 16 / (1 + 4 + 1), 1 / (1 + 1)])
    assert found.served.tolist() == [True, False, False]
    # Content 1 comes from two APs of one node: twice. Its two streams from AP 0: once.
    assert (found.power_w, found.backhaul_mbps, found.cost) == pytest.approx((7.25, 20, 17.25))
    assert (found.pairs_sent, found.pairs_cached) == (4, 2)
    assert found.violations == (
        "node 0 uses 7.25 W, over its power limit of 6 W",
        "node 0 uses 20 Mbit/s, over its backhaul limit of 15 Mbit/s",
    )
