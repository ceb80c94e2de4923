"""The channels `air-to-ground` and `free-space`, for stations that fly.

Both follow the slant range and the elevation of each link, and give no signal beyond the horizon.
On the direct path, a station's antennas form a horizontal square grid, half a wavelength apart.
"""

import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from simstn import Links, SimstnWarning, toolkit

# The model assumes a platform above the buildings, and below the stratosphere.
_LOWEST_DRONE_M = 30.0
_HIGHEST_DRONE_M = 10_000.0
_HIGHEST_USER_M = 10.0
# How far a user must move for the correlation of its line of sight to fall to 1/e.
_LOS_STATE_CORRELATION_M = 50.0


class _Environment(NamedTuple):
    """The constants of `AirToGround` for one kind of town, at 2 GHz."""

    a: float
    b: float
    los_excess_db: float
    nlos_excess_db: float


_ENVIRONMENTS = {
    "suburban": _Environment(a=4.88, b=0.43, los_excess_db=0.1, nlos_excess_db=21.0),
    "urban": _Environment(a=9.61, b=0.16, los_excess_db=1.0, nlos_excess_db=20.0),
    "dense_urban": _Environment(a=12.08, b=0.11, los_excess_db=1.6, nlos_excess_db=23.0),
    "high_rise": _Environment(a=27.23, b=0.08, los_excess_db=2.3, nlos_excess_db=34.0),
}


@dataclass
class AirToGround:
    """A drone above a town: free space, plus an excess loss that depends on the line of sight.

    This is the model of Al-Hourani, Kandeepan and Lardner (2014). At the elevation e in degrees, a
    link has line of sight (LOS) with the probability::

        P(LOS) = 1 / (1 + a exp(-b (e - a)))

    Its loss is that of free space over the slant range, plus one excess loss with line of sight and
    another without. The four constants (a, b and the two losses in dB) are those for 2 GHz, and are
    used at any carrier::

        suburban      4.88  0.43  0.1  21
        urban         9.61  0.16  1.0  20
        dense_urban  12.08  0.11  1.6  23
        high_rise    27.23  0.08  2.3  34

    A link keeps its state until one of its ends moves. The publication gives no fast fading. Here a
    link has Rician fading with line of sight, and Rayleigh fading without. A station below 30 m or
    above 10 km brings a warning, and so does a user above 10 m.

    Attributes:
        environment: "suburban", "urban", "dense_urban" or "high_rise".
        line_of_sight: True or false fixes the state of every link. By default it is random.
        rician_k_db: The K factor of the links with line of sight, from -100 to 100.
        fading: False switches the fast fading off.
    """

    environment: str = "urban"
    line_of_sight: bool | None = None
    rician_k_db: float = 10.0
    fading: bool = True

    def __post_init__(self) -> None:
        toolkit.check_choice("environment", self.environment, _ENVIRONMENTS)
        toolkit.check_choice("line_of_sight", self.line_of_sight, (None, True, False))
        toolkit.check_number("rician_k_db", self.rician_k_db, -100, 100)
        toolkit.check_choice("fading", self.fading, (True, False))
        self._large_scale = toolkit.LargeScaleState()
        self._has_warned = False

    def draw(self, links: Links) -> toolkit.Complexes:
        """Return the amplitudes, (users, stations, antennas)."""
        if links.slot == 0 and not links.again:  # A run begins.
            self._large_scale = toolkit.LargeScaleState()
            self._has_warned = False
        self._warn_if_outside_heights(links)
        rayleigh_fading = links.fading()  # It is drawn in any case, as `LineOfSight` explains.
        fading = links.array_response
        if self.fading:
            k_factor = np.where(self._has_los(links), 10 ** (self.rician_k_db / 10), 0.0)[..., None]
            fading = (np.sqrt(k_factor) * fading + rayleigh_fading) / np.sqrt(k_factor + 1)
        return (links.free_space * np.sqrt(self._excess_gain(links)))[..., None] * fading

    def mean_gain(self, links: Links) -> toolkit.Floats:
        """Return the power gains without fast fading, (users, stations)."""
        return np.abs(links.free_space) ** 2 * self._excess_gain(links)

    def _excess_gain(self, links: Links) -> toolkit.Floats:
        """Return the power gain of each link relative to free space."""
        constants = _ENVIRONMENTS[self.environment]
        loss_db = np.where(self._has_los(links), constants.los_excess_db, constants.nlos_excess_db)
        return np.where(links.within_horizon, 10 ** (-loss_db / 10), 0.0)

    def _has_los(self, links: Links) -> toolkit.Bools:
        if self.line_of_sight is not None:
            return np.full(links.shape[:2], self.line_of_sight)
        a, b, _, _ = _ENVIRONMENTS[self.environment]
        probability = 1 / (1 + a * np.exp(-b * (links.elevation_deg - a)))
        (state_normal,) = self._large_scale.of(links, [_LOS_STATE_CORRELATION_M])
        # `ndtr`, the normal distribution function, makes the numbers uniform from 0 to 1.
        return ndtr(state_normal) < probability

    def _warn_if_outside_heights(self, links: Links) -> None:
        heights_m = links.node_height_m
        holds = (
            heights_m.min() >= _LOWEST_DRONE_M
            and heights_m.max() <= _HIGHEST_DRONE_M
            and links.user_height_m.max() <= _HIGHEST_USER_M
        )
        if not holds and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f'The channel "air-to-ground" of the tier {links.tier} is for users on the ground, '
                f"and for stations whose height_m is from {_LOWEST_DRONE_M:g} to "
                f'{_HIGHEST_DRONE_M:,g}. Use "uma" or "umi" for a mast, "3gpp" for a '
                'high-altitude platform, or "free-space".',
                SimstnWarning,
                stacklevel=3,
            )


@dataclass
class LineOfSight:
    """Free space over the slant range, at any height, and with Rician fading if that is asked for.

    For a distance d, the amplitude at an antenna whose phase on the direct path is p is::

        h = wavelength / (4 pi d) * exp(-j 2 pi d / wavelength) * (sqrt(K) p + g) / sqrt(K + 1)

    Here g is unit Rayleigh fading. Nothing but the Earth's curve obstructs a link, so this is the
    best case for users in a town.

    Attributes:
        rician_k_db: The K factor, from -100 to 100. By default there is no fading.
    """

    rician_k_db: float | None = None

    def __post_init__(self) -> None:
        if self.rician_k_db is not None:
            toolkit.check_number("rician_k_db", self.rician_k_db, -100, 100)

    def draw(self, links: Links) -> toolkit.Complexes:
        """Return the amplitudes, (users, stations, antennas)."""
        # Fading is drawn even if it is not used. With `radio.ageing`, the simulator would add
        # fading of its own to a channel that never asks for any.
        rayleigh_fading = links.fading()
        fading = links.array_response
        if self.rician_k_db is not None:
            k_factor = 10 ** (self.rician_k_db / 10)
            fading = (math.sqrt(k_factor) * fading + rayleigh_fading) / math.sqrt(k_factor + 1)
        return (links.free_space * links.within_horizon)[..., None] * fading

    def mean_gain(self, links: Links) -> toolkit.Floats:
        """Return the power gains without fading, (users, stations)."""
        return np.abs(links.free_space) ** 2 * links.within_horizon
