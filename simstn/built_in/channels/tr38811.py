"""The channel `3gpp`: the large-scale model of 3GPP TR 38.811, with flat fading.

The model comes first, and the report's tables are at the end of the file. The tables were taken
from two open implementations, ns-3 and OpenNTN, and not from the report itself. LOS and NLOS mean
with and without line of sight.
"""

import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from simstn import Links, SimstnWarning, toolkit

_BAND_RANGES_GHZ = {"S": (1.5, 4.0), "Ka": (17.0, 40.0)}
_KA_TABLES_FROM_GHZ = 13.0  # A carrier between the two bands gets the Ka tables from here on.

# How far a user must move for the correlation of each random quantity to fall to 1/e.
_LOS_STATE_CORRELATION_M = 50.0
_LOS_SHADOWING_CORRELATION_M = 37.0
_NLOS_SHADOWING_CORRELATION_M = 50.0
_RURAL_NLOS_SHADOWING_CORRELATION_M = 120.0
_K_FACTOR_CORRELATION_M = 37.0

# By default, absorption by gases counts only at a high carrier or at a low elevation.
_GAS_FROM_GHZ = 10
_GAS_BELOW_ELEVATION_DEG = 10
_MIN_GAS_ELEVATION_DEG = 1.0  # The loss grows as 1 / sin(elevation), without bound at the horizon.

# Scintillation comes from the troposphere at high carriers, and from the ionosphere at low ones.
_TROPOSPHERE_FROM_GHZ = 6
_IONOSPHERE_MAX_LATITUDE_DEG = 20
_IONOSPHERE_FLUCTUATION_AT_4_GHZ_DB = 1.1

_LOWEST_PLATFORM_M = 8000.0  # The report's high-altitude platforms fly from this height upwards.
_HIGHEST_USER_M = 100.0  # A higher user is above the clutter that the tables are for.


class _LinkState(NamedTuple):
    """The slowly changing part of each link. Both arrays are (users, satellites)."""

    loss_db: toolkit.Floats  # in addition to that of free space
    k_factor: toolkit.Floats  # the Rician K factor, as a ratio; 0 without line of sight


@dataclass
class NonTerrestrial:
    """3GPP TR 38.811: line of sight, clutter, shadowing, Rician fading, gas and scintillation.

    The free-space amplitude of each link is multiplied by the following, where g is unit Rayleigh
    fading. The fading is flat: there are no scattering clusters and no delay spread::

        10^(-loss / 20) * (sqrt(K) + g) / sqrt(K + 1)
        loss in dB = shadowing + clutter + gas + scintillation

    The report's tables give, at the nearest multiple of 10 degrees of elevation, the probability
    of line of sight, the standard deviation of the Gaussian shadowing, the clutter loss, and the
    distribution of the log-normal K factor. Only links without line of sight have clutter loss,
    and their K is 0. The tables are for S band (1.5 to 4 GHz) and Ka band (17 to 40 GHz). Any
    other carrier brings a warning, and gets the tables of S band if it is below 13 GHz.

    The gas loss is that at the zenith (ITU-R P.676), divided by the sine of the elevation.
    Scintillation is a fixed loss. From 6 GHz it is the troposphere's, from a table by elevation.
    Below 6 GHz it is the ionosphere's::

        1.1 dB * (carrier / 4 GHz)^-1.5 / sqrt(2)

    A user and a satellite keep their random numbers throughout a pass. So a satellite comes into
    sight as it rises, and does not flicker from slot to slot. The numbers lose their correlation
    as the user moves, over 37 to 120 m.

    The report also covers high-altitude platforms, so a tier of stations may use this channel. Its
    links then have no ionosphere, and no signal beyond the horizon. On the direct path, a station's
    antennas form a horizontal square grid, half a wavelength apart. A station below 8 km brings a
    warning. So does a user above 100 m, unless `line_of_sight` is true.

    Attributes:
        environment: "dense_urban", "urban", "suburban" or "rural".
        line_of_sight: True or false fixes the state of every link. By default it is random, with
            the probability for the link's elevation.
        shadowing: False switches the shadowing off. The clutter loss stays.
        fading: False switches the fast fading off.
        gas: True or false switches the gas loss on or off for every link. By default it counts
            from 10 GHz, and at any carrier below 10 degrees of elevation.
        scintillation: True or false switches it on or off for every user. By default the
            troposphere's counts everywhere, and the ionosphere's within 20 degrees of the equator.
    """

    environment: str = "rural"
    line_of_sight: bool | None = None
    shadowing: bool = True
    fading: bool = True
    gas: bool | None = None
    scintillation: bool | None = None

    def __post_init__(self) -> None:
        toolkit.check_choice("environment", self.environment, _TABLES)
        for name in ("shadowing", "fading"):
            toolkit.check_choice(name, getattr(self, name), (True, False))
        for name in ("line_of_sight", "gas", "scintillation"):
            toolkit.check_choice(name, getattr(self, name), (None, True, False))
        self._large_scale = toolkit.LargeScaleState()
        self._has_warned = False

    def draw(self, links: Links) -> toolkit.Complexes:
        """Return the amplitudes, (users, nodes, antennas)."""
        if links.slot == 0 and not links.again:  # A run begins.
            self._large_scale = toolkit.LargeScaleState()
            self._has_warned = False
            _warn_if_outside_bands(links.carrier_ghz)
        self._warn_if_outside_heights(links)
        state = self._link_state(links)
        amplitude = (links.free_space * 10 ** (-state.loss_db / 20))[..., None]
        is_satellite = links.tier == "satellite"
        direct_path = 1.0 if is_satellite else links.array_response
        if not self.fading:
            if not is_satellite:
                links.fading()  # With `radio.ageing`, a station's channel would else be given some.
            return amplitude * direct_path
        k_factor = state.k_factor[..., None]
        direct_and_scattered = np.sqrt(k_factor) * direct_path + links.fading()
        return amplitude * direct_and_scattered / np.sqrt(k_factor + 1)

    def mean_gain(self, links: Links) -> toolkit.Floats:
        """Return the power gains without fast fading, (users, nodes)."""
        loss_db = self._link_state(links).loss_db
        return np.abs(links.free_space) ** 2 * 10 ** (-loss_db / 10)

    def _link_state(self, links: Links) -> _LinkState:
        """Turn each link's lasting random numbers into a loss and a K factor for its elevation."""
        table = _TABLES[self.environment][_band(links.carrier_ghz)]
        row = _nearest_row(links.elevation_deg)
        # Each of these holds a standard normal number for every link.
        los_state_normal, los_shadowing_normal, nlos_shadowing_normal, k_factor_normal = (
            self._large_scale.of(links, self._correlation_distances_m())
        )

        if self.line_of_sight is None:
            # `ndtr`, the normal distribution function, makes the numbers uniform from 0 to 1.
            has_los = ndtr(los_state_normal) < _look_up(table.los_probability, row)
        else:
            has_los = np.full(row.shape, self.line_of_sight)

        loss_db = np.where(has_los, 0.0, _look_up(table.clutter_db, row))
        if self.shadowing:
            loss_db += np.where(
                has_los,
                los_shadowing_normal * _look_up(table.los_shadowing_std_db, row),
                nlos_shadowing_normal * _look_up(table.nlos_shadowing_std_db, row),
            )
        loss_db += self._gas_loss_db(links) + self._scintillation_loss_db(links, row)
        if links.tier != "satellite":  # The simulator does this itself for satellites.
            loss_db[~links.within_horizon] = math.inf

        k_db = _look_up(table.k_mean_db, row) + k_factor_normal * _look_up(table.k_std_db, row)
        return _LinkState(loss_db, k_factor=np.where(has_los, 10 ** (k_db / 10), 0.0))

    def _warn_if_outside_heights(self, links: Links) -> None:
        if self._has_warned:
            return
        if links.tier != "satellite" and links.node_height_m.min() < _LOWEST_PLATFORM_M:
            message = (
                f'The channel "3gpp" of the tier {links.tier} is for platforms whose height_m is '
                f'at least {_LOWEST_PLATFORM_M:,g}. Use "air-to-ground" for a drone, or "uma" or '
                '"umi" for a mast.'
            )
        elif not self.line_of_sight and links.user_height_m.max() > _HIGHEST_USER_M:
            message = (
                'The channel "3gpp" is for users on the ground, and buildings shadow its links. '
                "For users who fly, set its option line_of_sight = true."
            )
        else:
            return
        self._has_warned = True
        warnings.warn(message, SimstnWarning, stacklevel=3)

    def _correlation_distances_m(self) -> list[float]:
        """Return one distance for each random number that `_link_state` needs, in its order."""
        is_rural = self.environment == "rural"
        return [
            _LOS_STATE_CORRELATION_M,
            _LOS_SHADOWING_CORRELATION_M,
            _RURAL_NLOS_SHADOWING_CORRELATION_M if is_rural else _NLOS_SHADOWING_CORRELATION_M,
            _K_FACTOR_CORRELATION_M,
        ]

    def _gas_loss_db(self, links: Links) -> toolkit.Floats | float:
        """Return the absorption by gases, in a form that broadcasts to (users, satellites)."""
        if self.gas is False:
            return 0.0
        elevation_deg = np.maximum(links.elevation_deg, _MIN_GAS_ELEVATION_DEG)
        zenith_loss_db = np.interp(links.carrier_ghz, _ZENITH_GAS_CARRIERS_GHZ, _ZENITH_GAS_DB)
        loss_db = zenith_loss_db / np.sin(np.radians(elevation_deg))
        if self.gas is True or links.carrier_ghz >= _GAS_FROM_GHZ:
            return loss_db
        return np.where(elevation_deg < _GAS_BELOW_ELEVATION_DEG, loss_db, 0.0)

    def _scintillation_loss_db(self, links: Links, row: toolkit.Ints) -> toolkit.Floats | float:
        """Return the loss by scintillation, in a form that broadcasts to (users, satellites)."""
        if self.scintillation is False:
            return 0.0
        if links.carrier_ghz >= _TROPOSPHERE_FROM_GHZ:
            return _look_up(_TROPOSPHERIC_SCINTILLATION_DB, row)
        if links.tier != "satellite":  # A platform flies below the ionosphere.
            return 0.0

        fluctuation_db = _IONOSPHERE_FLUCTUATION_AT_4_GHZ_DB * (links.carrier_ghz / 4) ** -1.5
        loss_db = fluctuation_db / math.sqrt(2)
        if self.scintillation is True:
            return loss_db
        latitude_deg = links.user_positions_deg[:, :1]
        return np.where(np.abs(latitude_deg) <= _IONOSPHERE_MAX_LATITUDE_DEG, loss_db, 0.0)


def _band(carrier_ghz: float) -> str:
    """Return the band whose tables are used at this carrier."""
    return "S" if carrier_ghz < _KA_TABLES_FROM_GHZ else "Ka"


def _nearest_row(elevation_deg: toolkit.Floats) -> toolkit.Ints:
    """Return each elevation's place in the tables: 0 for 10 degrees, and up to 8 for 90."""
    return np.floor(elevation_deg / 10 - 0.5).astype(int).clip(0, 8)


def _look_up(by_elevation: tuple[float, ...], row: toolkit.Ints) -> toolkit.Floats:
    return np.array(by_elevation)[row]


def _warn_if_outside_bands(carrier_ghz: float) -> None:
    if not any(low <= carrier_ghz <= high for low, high in _BAND_RANGES_GHZ.values()):
        warnings.warn(
            f"radio.carrier_ghz = {carrier_ghz:g} is in neither band of TR 38.811, S (1.5 to "
            f"4 GHz) and Ka (17 to 40 GHz). The tables of {_band(carrier_ghz)} are used.",
            SimstnWarning,
            stacklevel=2,
        )


class _Table(NamedTuple):
    """The figures for one environment and band, at elevations of 10, 20, ... 90 degrees."""

    los_probability: tuple[float, ...]  # Table 6.6.1-1
    los_shadowing_std_db: tuple[float, ...]  # This and the next two: Tables 6.6.2-1 to 6.6.2-3
    nlos_shadowing_std_db: tuple[float, ...]
    clutter_db: tuple[float, ...]
    k_mean_db: tuple[float, ...]  # This and the next: the tables of section 6.7.2
    k_std_db: tuple[float, ...]


_TABLES = {
    "dense_urban": {
        "S": _Table(
            los_probability=(0.282, 0.331, 0.398, 0.468, 0.537, 0.612, 0.738, 0.82, 0.981),
            los_shadowing_std_db=(3.5, 3.4, 2.9, 3.0, 3.1, 2.7, 2.5, 2.3, 1.2),
            nlos_shadowing_std_db=(15.5, 13.9, 12.4, 11.7, 10.6, 10.5, 10.1, 9.2, 9.2),
            clutter_db=(34.3, 30.9, 29.0, 27.7, 26.8, 26.2, 25.8, 25.5, 25.5),
            k_mean_db=(4.4, 9.0, 9.3, 7.9, 7.4, 7.0, 6.9, 6.5, 6.8),
            k_std_db=(3.3, 6.6, 6.1, 4.0, 3.0, 2.6, 2.2, 2.1, 1.9),
        ),
        "Ka": _Table(
            los_probability=(0.282, 0.331, 0.398, 0.468, 0.537, 0.612, 0.738, 0.82, 0.981),
            los_shadowing_std_db=(2.9, 2.4, 2.7, 2.4, 2.4, 2.7, 2.6, 2.8, 0.6),
            nlos_shadowing_std_db=(17.1, 17.1, 15.6, 14.6, 14.2, 12.6, 12.1, 12.3, 12.3),
            clutter_db=(44.3, 39.9, 37.5, 35.8, 34.6, 33.8, 33.3, 33.0, 32.9),
            k_mean_db=(6.1, 13.7, 12.9, 10.3, 9.2, 8.4, 8.0, 7.4, 7.6),
            k_std_db=(2.6, 6.8, 6.0, 3.3, 2.2, 1.9, 1.5, 1.6, 1.3),
        ),
    },
    "urban": {
        "S": _Table(
            los_probability=(0.246, 0.386, 0.493, 0.613, 0.726, 0.805, 0.919, 0.968, 0.992),
            los_shadowing_std_db=(4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0),
            nlos_shadowing_std_db=(6.0, 6.0, 6.0, 6.0, 6.0, 6.0, 6.0, 6.0, 6.0),
            clutter_db=(34.3, 30.9, 29.0, 27.7, 26.8, 26.2, 25.8, 25.5, 25.5),
            k_mean_db=(31.83, 18.78, 10.49, 7.46, 6.52, 5.47, 4.54, 4.03, 3.68),
            k_std_db=(13.84, 13.78, 10.42, 8.01, 8.27, 7.26, 5.53, 4.49, 3.14),
        ),
        "Ka": _Table(
            los_probability=(0.246, 0.386, 0.493, 0.613, 0.726, 0.805, 0.919, 0.968, 0.992),
            los_shadowing_std_db=(4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0),
            nlos_shadowing_std_db=(6.0, 6.0, 6.0, 6.0, 6.0, 6.0, 6.0, 6.0, 6.0),
            clutter_db=(44.3, 39.9, 37.5, 35.8, 34.6, 33.8, 33.3, 33.0, 32.9),
            k_mean_db=(40.18, 23.62, 12.48, 8.56, 7.42, 5.97, 4.88, 4.22, 3.81),
            k_std_db=(16.99, 18.96, 14.23, 11.06, 11.21, 9.47, 7.24, 5.79, 4.25),
        ),
    },
    "suburban": {
        "S": _Table(
            los_probability=(0.782, 0.869, 0.919, 0.929, 0.935, 0.94, 0.949, 0.952, 0.998),
            los_shadowing_std_db=(1.79, 1.14, 1.14, 0.92, 1.42, 1.56, 0.85, 0.72, 0.72),
            nlos_shadowing_std_db=(8.93, 9.08, 8.78, 10.25, 10.56, 10.74, 10.17, 11.52, 11.52),
            clutter_db=(19.52, 18.17, 18.42, 18.28, 18.63, 17.68, 16.5, 16.3, 16.3),
            k_mean_db=(11.4, 19.45, 20.8, 21.2, 21.6, 19.75, 12.0, 12.85, 12.85),
            k_std_db=(6.26, 10.32, 16.34, 15.63, 14.22, 14.19, 5.7, 9.91, 9.91),
        ),
        "Ka": _Table(
            los_probability=(0.782, 0.869, 0.919, 0.929, 0.935, 0.94, 0.949, 0.952, 0.998),
            los_shadowing_std_db=(1.9, 1.6, 1.9, 2.3, 2.7, 3.1, 3.0, 3.6, 0.4),
            nlos_shadowing_std_db=(10.7, 10.0, 11.2, 11.6, 11.8, 10.8, 10.8, 10.8, 10.8),
            clutter_db=(29.5, 24.6, 21.9, 20.0, 18.7, 17.8, 17.2, 16.9, 16.8),
            k_mean_db=(8.9, 14.0, 11.3, 9.0, 7.5, 6.6, 5.9, 5.5, 5.4),
            k_std_db=(4.4, 4.6, 3.7, 3.5, 3.0, 2.6, 1.7, 0.7, 0.3),
        ),
    },
    "rural": {
        "S": _Table(
            los_probability=(0.782, 0.869, 0.919, 0.929, 0.935, 0.94, 0.949, 0.952, 0.998),
            los_shadowing_std_db=(1.79, 1.14, 1.14, 0.92, 1.42, 1.56, 0.85, 0.72, 0.72),
            nlos_shadowing_std_db=(8.93, 9.08, 8.78, 10.25, 10.56, 10.74, 10.17, 11.52, 11.52),
            clutter_db=(19.52, 18.17, 18.42, 18.28, 18.63, 17.68, 16.5, 16.3, 16.3),
            k_mean_db=(24.72, 12.31, 8.05, 6.21, 5.04, 4.42, 3.92, 3.65, 3.59),
            k_std_db=(5.07, 5.75, 5.46, 5.23, 3.95, 3.75, 2.56, 1.77, 1.77),
        ),
        "Ka": _Table(
            los_probability=(0.782, 0.869, 0.919, 0.929, 0.935, 0.94, 0.949, 0.952, 0.998),
            los_shadowing_std_db=(1.9, 1.6, 1.9, 2.3, 2.7, 3.1, 3.0, 3.6, 0.4),
            nlos_shadowing_std_db=(10.7, 10.0, 11.2, 11.6, 11.8, 10.8, 10.8, 10.8, 10.8),
            clutter_db=(29.5, 24.6, 21.9, 20.0, 18.7, 17.8, 17.2, 16.9, 16.8),
            k_mean_db=(25.43, 12.72, 8.4, 6.52, 5.24, 4.57, 4.02, 3.7, 3.62),
            k_std_db=(7.04, 7.47, 7.18, 6.88, 5.28, 4.92, 3.4, 2.22, 2.28),
        ),
    },
}

# Table 6.6.6.2.1-1, at elevations of 10, 20, ... 90 degrees.
_TROPOSPHERIC_SCINTILLATION_DB = (1.08, 0.48, 0.3, 0.22, 0.17, 0.13, 0.12, 0.12, 0.12)

# The absorption by gases at the zenith, from ITU-R P.676 as ns-3 tabulates it.
_ZENITH_GAS_CARRIERS_GHZ = np.arange(1, 41)
# fmt: off
_ZENITH_GAS_DB = (
    0.03, 0.035, 0.038, 0.039, 0.041, 0.042, 0.045, 0.048, 0.05, 0.053, 0.0587, 0.0674, 0.0789,
    0.0935, 0.1113, 0.1322, 0.1565, 0.1841, 0.2153, 0.25, 0.3362, 0.4581, 0.52, 0.52, 0.5, 0.45,
    0.385, 0.32, 0.27, 0.25, 0.2517, 0.2568, 0.2651, 0.2765, 0.2907, 0.3077, 0.3273, 0.3493,
    0.3736, 0.4,
)
# fmt: on
