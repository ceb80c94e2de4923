"""Check the channel and antenna models against ns-3, 3GPP's calibration cases and closed forms.

Each check builds a simple link with `radio_setup`, and returns the largest difference from the
expected values. The published values are in `vectors` and budgets.csv.

A direction from the satellite is given by its direction cosines towards the east (u) and the north
(v), as the complex number u + jv. Straight down is 0.
"""

import functools
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import integrate, special, stats

import simstn
from benchmarks.validation import vectors
from benchmarks.validation.check import Check
from benchmarks.validation.radio_setup import (
    LEO_ALTITUDE_KM,
    PATH_LOSS_ONLY,
    RADIUS_M,
    REFERENCE_POINT,
    amplitude_db,
    channel_model,
    ntn_keys,
    on_equator,
    true_channels,
)
from simstn.support.arrays import Complexes, Floats, Ints
from simstn.world import geometry
from simstn.world.decibels import from_db
from simstn.world.network import Network

# The pattern 2 J1(x) / x of a circular aperture is at half its power for this x.
_APERTURE_HALF_POWER_X = 1.61634

# The terminals of TR 38.821: a handheld one in the S band, and a dish (VSAT) in the Ka band.
_HANDHELD = {"radio.noise_figure_db": 7.0}
_HANDHELD_SHADOWING_MARGIN_DB = 3
_BOLTZMANN_DBM_PER_HZ_K = -198.6
_VSAT_NOISE_K = 242.3  # 150 K from the antenna, and 92.3 K from the receiver
_VSAT = {
    "users.gain_dbi": 39.7,
    "radio.noise_dbm_per_hz": _BOLTZMANN_DBM_PER_HZ_K + 10 * math.log10(_VSAT_NOISE_K),
}
_KA_BAND_ABOVE_GHZ = 10  # The budgets are all at 2 GHz or at 20 GHz.

# The calibration cases SC9 and SC10 of TR 38.821, for its LEO-600 satellite in the S band.
_CALIBRATION_CARRIER_GHZ = 2
_CALIBRATION_BANDWIDTH_MHZ = 30
_CALIBRATION_GAIN_DBI = 30.0
_CALIBRATION_EIRP_DBW_PER_MHZ = 34
_CALIBRATION_BEAMWIDTH_DEG = 4.4127
_CALIBRATION_BEAM_SPACING = 0.0668  # in direction cosines
_BEAM_RINGS_BY_REUSE = {1: 4, 3: 6}  # The rings around the central beam make 61 or 127 beams.
_USER_RINGS = 2  # The users are in the 19 innermost cells.

_DEFAULT_WAVELENGTH_M = 0.07495  # at the default carrier of 4 GHz


def ntn_loss_error_db() -> float:
    """Compare the loss to a satellite at the zenith with ns-3's, in each environment."""
    errors_db = []
    for (altitude_km, carrier_ghz), expected_db in vectors.NTN_LOSS_DB.items():
        for environment in ("dense_urban", "urban", "suburban", "rural"):
            model = channel_model(ntn_keys(carrier_ghz, environment=environment))
            loss_db = -amplitude_db(true_channels(model, altitude_km).on_axis).item()
            errors_db.append(abs(loss_db - expected_db))
    return max(errors_db)


def macro_loss_error_db() -> float:
    """Compare the loss of the urban and the rural macro cell with ns-3's."""
    errors_db = []
    for (name, line_of_sight), expected_db in vectors.MACRO_LOSS_DB.items():
        radio = {
            "terrestrial_channel": name,
            "terrestrial_channel_options": PATH_LOSS_ONLY | {"line_of_sight": line_of_sight},
            "carrier_ghz": 5.0,
        }
        distances_m = list(expected_db)
        channels = true_channels(channel_model({"radio": radio}, on_equator(distances_m)))
        losses_db = -amplitude_db(channels.terrestrial[:, 0])
        errors_db.append(abs(losses_db - list(expected_db.values())).max())
    return max(errors_db)


def aperture_error_db() -> float:
    """Compare the pattern of a circular aperture with ns-3's."""
    # simstn describes an aperture by its half-power angle, where x = 2 pi radius sin(angle).
    sine = _APERTURE_HALF_POWER_X / (math.tau * vectors.APERTURE_RADIUS_WAVELENGTHS)
    half_angle_deg = math.degrees(math.asin(sine))
    keys = {"satellite.antenna": "aperture", "satellite.half_angle_deg": half_angle_deg}
    pattern = channel_model(keys).beam_layout.pattern

    angles_deg = np.array(list(vectors.APERTURE_DB), dtype=float)
    gains_db = amplitude_db(pattern.amplitude(angles_deg, 0))
    return abs(gains_db - list(vectors.APERTURE_DB.values())).max()


def link_budget_error_db() -> float:
    """Compare the carrier-to-noise ratio (CNR) with that of each downlink budget of TR 38.821."""
    cases = pd.read_csv(Path(__file__).with_name("budgets.csv"), comment="#").to_dict("records")
    return max(abs(_cnr_db(case) - case["cnr_db"]) for case in cases)


def _cnr_db(case: dict[Any, Any]) -> float:
    """Return simstn's CNR for one row of budgets.csv, with the user on the beam's axis."""
    if case["carrier_ghz"] > _KA_BAND_ABOVE_GHZ:
        terminal = _VSAT
        margin_db = 0
    else:
        terminal = _HANDHELD
        margin_db = _HANDHELD_SHADOWING_MARGIN_DB
    keys = {
        **ntn_keys(case["carrier_ghz"], gas=True),  # TR 38.821 counts gases at every carrier.
        **terminal,
        "satellite.gain_dbi": case["gain_dbi"],
        "radio.bandwidth_mhz": case["bandwidth_mhz"],
    }

    # The user stands where it sees the satellite at the case's elevation.
    elevation_rad = math.radians(case["elevation_deg"])
    relative_orbit_radius = 1 + 1000 * case["altitude_km"] / RADIUS_M
    arc_rad = math.acos(math.cos(elevation_rad) / relative_orbit_radius) - elevation_rad
    model = channel_model(keys, on_equator([arc_rad * RADIUS_M]))
    channel = true_channels(model, case["altitude_km"]).on_axis

    power_w = from_db(case["eirp_dbw_per_mhz"] - case["gain_dbi"]) * case["bandwidth_mhz"]
    return amplitude_db(channel * math.sqrt(power_w / _noise_w(keys))).item() - margin_db


def _noise_w(keys: dict[str, Any]) -> float:
    return Network.of(simstn.Scenario().updated(keys)).noise_w


class _BeamGrid(NamedTuple):
    """Beams on a hexagonal grid. Each field has one value for each beam."""

    directions: Complexes
    rings: Ints  # 0 for the central beam, 1 for the six around it, and so on
    bands: Ints  # the beam's frequency band, from 0 to the reuse factor less 1


def _beam_grid(reuse: int) -> _BeamGrid:
    """Return the beams of the calibration case that has this frequency reuse factor, 1 or 3."""
    ring_count = _BEAM_RINGS_BY_REUSE[reuse]
    # A beam is i steps from the centre along one axis, and j steps along another at 60 degrees.
    steps = slice(-ring_count, ring_count + 1)
    i, j = np.mgrid[steps, steps].reshape(2, -1)
    directions = _CALIBRATION_BEAM_SPACING * (i + j * np.exp(1j * math.pi / 3))
    rings = np.max([abs(i), abs(j), abs(i + j)], axis=0)
    bands = (i - j) % reuse  # With three bands, no two adjacent beams have the same one.
    in_grid = rings <= ring_count
    return _BeamGrid(directions[in_grid], rings[in_grid], bands[in_grid])


def _random_directions(count: int, limit: float) -> Complexes:
    """Return directions whose u and v are uniform between -limit and limit."""
    u, v = np.random.default_rng(0).uniform(-limit, limit, (count, 2)).T
    return u + 1j * v


def _places_in(directions: Complexes) -> Floats:
    """Return the places on the ground that the satellite sees in these directions."""
    nadir_sine = abs(directions) + 1e-12  # The small term avoids 0 / 0 straight below.
    # The sine rule gives the angle at the Earth's centre between the satellite and the place.
    relative_orbit_radius = 1 + 1000 * LEO_ALTITUDE_KM / RADIUS_M
    arc_rad = np.arcsin(nadir_sine * relative_orbit_radius) - np.arcsin(nadir_sine)
    # At the reference point, the ECEF axes x, y and z point up, east and north.
    horizontal = np.column_stack([np.zeros(len(directions)), directions.real, directions.imag])
    return geometry.travel(REFERENCE_POINT, horizontal * (arc_rad / nadir_sine)[:, None])


def calibration_error_db(reuse: int) -> float:
    """Compare the 5th, 50th and 95th percentiles of the SINR with a calibration case of TR 38.821.

    Every beam sends at its full power. A user is served by the nearest beam, and all other beams in
    the same frequency band interfere.
    """
    grid = _beam_grid(reuse)
    # Users are drawn in a square that covers the innermost cells, and the others are dropped.
    user_directions = _random_directions(4000, limit=0.2)
    own_beams = abs(user_directions[:, None] - grid.directions).argmin(axis=1)
    in_inner_cells = grid.rings[own_beams] <= _USER_RINGS
    user_directions = user_directions[in_inner_cells]
    own_beams = own_beams[in_inner_cells]

    bandwidth_mhz = _CALIBRATION_BANDWIDTH_MHZ / reuse
    keys = {
        **ntn_keys(_CALIBRATION_CARRIER_GHZ, shadowing=True, gas=True, scintillation=False),
        **_HANDHELD,
        "satellite.antenna": "aperture",
        "satellite.half_angle_deg": _CALIBRATION_BEAMWIDTH_DEG / 2,
        "satellite.gain_dbi": _CALIBRATION_GAIN_DBI,
        "radio.bandwidth_mhz": bandwidth_mhz,
    }
    channels = true_channels(channel_model(keys, _places_in(user_directions)))
    # The model has one beam. Pointing it at each centre in turn gives the channels of all beams.
    centres_deg = geometry.degrees_of(_places_in(grid.directions))
    amplitudes = channels.beams(centres_deg[:, None])[..., 0].T  # (users, beams)

    beam_power_w = from_db(_CALIBRATION_EIRP_DBW_PER_MHZ - _CALIBRATION_GAIN_DBI) * bandwidth_mhz
    in_own_band = grid.bands[own_beams, None] == grid.bands
    received_w = np.where(in_own_band, abs(amplitudes) ** 2 * beam_power_w, 0)
    signal_w = received_w[np.arange(len(own_beams)), own_beams]
    interference_w = received_w.sum(axis=1) - signal_w
    sinr_db = 10 * np.log10(signal_w / (interference_w + _noise_w(keys)))
    return abs(np.percentile(sinr_db, [5, 50, 95]) - vectors.CALIBRATION_DB[reuse]).max()


def shadowed_rician_error() -> float:
    """Compare the distribution of the faded power with its closed form.

    The error is the Kolmogorov-Smirnov distance, which is the largest difference between the two
    distribution functions.
    """
    users = REFERENCE_POINT.repeat(20_000, axis=0)  # Each has its own fading.
    unfaded = true_channels(channel_model({})).on_axis
    errors = []
    for shadowing, parameters in vectors.SHADOWED_RICIAN.items():
        radio = {
            "satellite_channel": "shadowed-rician",
            "satellite_channel_options": {"shadowing": shadowing},
        }
        faded = true_channels(channel_model({"radio": radio}, users)).on_axis
        powers = abs(faded / unfaded).ravel() ** 2

        power_grid = np.linspace(0, powers.max(), 4000)
        density = _shadowed_rician_density(power_grid, *parameters)
        cumulative = integrate.cumulative_trapezoid(density, power_grid, initial=0)
        distribution_function = functools.partial(np.interp, xp=power_grid, fp=cumulative)
        errors.append(stats.kstest(powers, distribution_function).statistic)
    return float(max(errors))


def _shadowed_rician_density(power: Floats, b: float, m: float, omega: float) -> Floats:
    """Return the probability density of the power, in the symbols of Abdi et al. (2003)."""
    scale = (2 * b * m / (2 * b * m + omega)) ** m / (2 * b)
    hypergeometric = special.hyp1f1(m, 1, omega * power / (2 * b * (2 * b * m + omega)))
    return scale * np.exp(-power / (2 * b)) * hypergeometric


def array_factor_error() -> float:
    """Compare the response of a square array with equal weights with the array factor.

    For N x N feeds that are d wavelengths apart, that is::

        |D(2 pi d u) D(2 pi d v)|    where    D(x) = sin(N x / 2) / (N sin(x / 2))
    """
    feeds_per_side = 8
    feed_count = feeds_per_side**2
    spacing_wavelengths = 0.7
    keys = {
        "satellite.feeds": feed_count,
        "satellite.feed_spacing_wavelengths": spacing_wavelengths,
    }
    users = _places_in(_random_directions(500, limit=0.4))
    channels = true_channels(channel_model(keys, users))
    feed_channels = channels.at_best()[:, :feed_count]  # The base station's antenna comes last.
    response = abs(feed_channels.mean(axis=1) / channels.on_axis[:, 0])

    # The directions are worked out again, since `_places_in` takes the Earth to be a sphere.
    _, u, v = geometry.unit(channels.user_ecef_m - channels.satellite_ecef_m).T
    east_factor = special.diric(math.tau * spacing_wavelengths * u, feeds_per_side)
    north_factor = special.diric(math.tau * spacing_wavelengths * v, feeds_per_side)
    return float(abs(response - abs(east_factor * north_factor)).max())


def ageing_error() -> float:
    """Compare the correlation of a channel over time with J0(2 pi speed delay / wavelength).

    The channel that is measured in slot 0 is correlated with the true channel at that slot's
    transmission, and with the channels that are measured in the next five slots.
    """
    speed_m_per_s = 1.0
    slot_s = 0.013
    transmit_delay_s = 0.008
    keys = {
        "radio.ageing": True,
        "radio.shadowing_db": 0.0,
        "time.slot_s": slot_s,
        "time.transmit_delay_s": transmit_delay_s,
        "time.report_deadline_s": 0.0,
    }
    # All users walk east from one place, and each has its own fading.
    model = channel_model(keys, lambda time_s: on_equator([500 + speed_m_per_s * time_s] * 4000))
    satellite_ecef_m = 2 * RADIUS_M * REFERENCE_POINT  # Only the terrestrial channels are checked.
    draws = [model.draw(slot, satellite_ecef_m, np.array([1])) for slot in range(6)]

    measured = draws[0].estimated.terrestrial
    channels_by_delay_s = {transmit_delay_s: draws[0].true.terrestrial}
    for slot in range(1, len(draws)):
        channels_by_delay_s[slot * slot_s] = draws[slot].estimated.terrestrial

    errors = []
    for delay_s, later in channels_by_delay_s.items():
        correlation = np.vdot(measured, later) / np.vdot(measured, measured)
        expected = special.j0(math.tau * speed_m_per_s * delay_s / _DEFAULT_WAVELENGTH_M)
        errors.append(abs(correlation - expected))
    return float(max(errors))


CHECKS = [
    Check("TR 38.811 loss at the zenith, 36 cases", "ns-3", 0.01, " dB", ntn_loss_error_db),
    Check("TR 38.901 UMa and RMa loss, 16 cases", "ns-3", 0.01, " dB", macro_loss_error_db),
    Check("The aperture's pattern, 18 angles", "ns-3", 0.01, " dB", aperture_error_db),
    Check("Downlink budgets, 30 cases", "TR 38.821", 0.2, " dB", link_budget_error_db),
    Check("SINR percentiles of case SC9", "TR 38.821", 0.5, " dB", lambda: calibration_error_db(1)),
    Check(
        "SINR percentiles of case SC10", "TR 38.821", 0.5, " dB", lambda: calibration_error_db(3)
    ),
    Check(
        "Shadowed Rician's distribution function",
        "Its closed form",
        0.012,
        "",
        shadowed_rician_error,
    ),
    Check("The response of 8 x 8 feeds", "The array factor", 1e-9, "", array_factor_error),
    Check("The correlation of aged channels, 6 delays", "J0", 0.04, "", ageing_error),
]
