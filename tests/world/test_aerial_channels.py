"""The channels of small cells, drones and platforms, against formulas worked out by hand."""

import numpy as np
import pytest

from tests import support

STILL = {"shadowing": False, "fading": False}


def drawn(tier, east_m, users=1, slot_count=1, changes=None):
    """Draw the channels from one station over (0, 0) to users on the equator."""
    station = {"sites_deg": [[0.0, 0.0]], "gain_dbi": 0.0, "antennas": 1} | tier
    sites = np.column_stack([np.zeros(len(east_m)), np.degrees(np.divide(east_m, 6_378_137))])
    keys = {"satellite.count": 0, "base_stations": station, "users.file": sites.repeat(users, 0)}
    model = support.world(keys | {"radio.carrier_ghz": 2.0} | (changes or {})).channel_model
    return [model.draw(slot, np.zeros((0, 3)), []) for slot in range(slot_count)]


def loss_db(tier, east_m, users=1):
    with np.errstate(divide="ignore"):
        return -10 * np.log10(drawn(tier, east_m, users)[0].mean_gain[:, 0])


def free_space_db(distance_m):
    return 20 * np.log10(4 * np.pi * np.asarray(distance_m) * 2e9 / 299_792_458)


@pytest.mark.parametrize(
    ("line_of_sight", "expected_db"),
    # At 2 GHz the breakpoint is 120 m. The 3D distances are 50.72 and 500.07 m.
    [(True, [74.228, 106.857]), (False, [89.004, 124.088])],
)
def test_the_urban_micro_cell_has_the_reports_path_loss(line_of_sight, expected_db):
    tier = {"channel": "umi", "channel_options": STILL | {"line_of_sight": line_of_sight}}
    assert loss_db(tier, [50, 500]) == pytest.approx(expected_db, abs=0.005)


@pytest.mark.parametrize("channel", ["uma", "rma", "umi"])
def test_a_height_of_the_tier_is_the_height_of_the_model(channel):
    options = STILL | {"line_of_sight": True}
    by_option = {"channel": channel, "channel_options": options | {"station_height_m": 18.0}}
    by_key = {"channel": channel, "channel_options": options, "height_m": 18.0}
    assert loss_db(by_key, [20, 300, 3000]) == pytest.approx(loss_db(by_option, [20, 300, 3000]))


def test_a_drone_has_line_of_sight_as_often_as_its_elevation_says():
    # From 100 m up, a user 274.7 m away sees it at 20 degrees: 1 / (1 + 9.61 exp(-1.6624)).
    excess_db = loss_db({"channel": "air-to-ground", "height_m": 100.0}, [274.7], users=2000)
    excess_db -= free_space_db(np.hypot(274.7, 100))
    assert np.unique(excess_db.round(2)).tolist() == [1, 20]
    assert (excess_db < 10).mean() == pytest.approx(0.3542, abs=0.03)


@pytest.mark.parametrize(
    ("channel", "height_m", "options"),
    [("air-to-ground", 100.0, {}), ("3gpp", 20e3, {}), ("free-space", 20e3, {"rician_k_db": 3.0})],
)
def test_the_fading_keeps_the_mean_gain(channel, height_m, options):
    tier = {"channel": channel, "height_m": height_m, "channel_options": options, "antennas": 4}
    (draw,) = drawn(tier, [200], users=1500)
    gain = (abs(draw.true.terrestrial) ** 2).sum(axis=1) / draw.mean_gain[:, 0]
    assert gain.mean() == pytest.approx(1, abs=0.04) and gain.std() > 0.05


@pytest.mark.parametrize(
    "tier",
    [
        {"channel": "free-space"},
        {"channel": "3gpp", "channel_options": STILL | {"line_of_sight": True, "gas": False}},
    ],
)
def test_a_platform_has_the_free_space_loss_up_to_the_horizon(tier):
    # On the equator, it has no ionosphere either. Its horizon is 505 km away.
    angle = np.array([1e3, 490e3]) / 6_378_137
    range_m = np.sqrt(20e3**2 + 2 * 6_378_137 * 6_398_137 * (1 - np.cos(angle)))
    found_db = loss_db(tier | {"height_m": 20e3}, [1e3, 490e3, 520e3])
    assert found_db == pytest.approx([*free_space_db(range_m), np.inf], abs=1e-4)


def test_the_antennas_of_a_platform_have_the_phases_of_their_distances():
    tier = {"channel": "free-space", "height_m": 1000.0, "antennas": 4}
    west, east, north_west, _ = drawn(tier, [1000])[0].true.terrestrial[0]
    # At 45 degrees, the eastern antenna is nearer by half a wavelength times sin(45 degrees).
    assert np.angle(east / west) / (2 * np.pi) == pytest.approx(0.5 * 0.5**0.5, rel=1e-3)
    assert north_west == pytest.approx(west)


@pytest.mark.parametrize(("speed_m_per_s", "changes"), [(0.0, False), (200.0, True)])
def test_the_line_of_sight_changes_only_if_the_drone_moves(speed_m_per_s, changes):
    tier = {"channel": "air-to-ground", "height_m": 100.0, "mobility": "random-waypoint"}
    tier["mobility_options"] = {"speed_m_per_s": speed_m_per_s, "radius_km": 0.2}
    draws = drawn(tier, [300], users=300, slot_count=6)
    first, last = (draw.mean_gain[:, 0] > draw.mean_gain.max() / 10 for draw in draws[::5])
    # With one fixed number for each link, a new elevation could change states in one way only.
    assert ((first & ~last).any() and (last & ~first).any()) == changes
