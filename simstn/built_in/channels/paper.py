"""The satellite channel and the terrestrial channel of Yuan, Sun and Peng (2024).

They are the defaults. Unlike the other models, they read their values from the scenario's keys
under `[radio]`. As for any channel, the simulator adds the antenna gains.
"""

import math
import warnings

import numpy as np

from simstn import Links, SimstnWarning, toolkit

_HIGHEST_MAST_M = 150.0  # Higher up, a link is no longer among buildings, as this model assumes.


class FreeSpace:
    """Free-space line of sight, with Rician fading if `radio.rician_k_db` is set.

    This is equation 3 of Yuan, Sun and Peng (2024). For a distance d, the amplitude is::

        h = wavelength / (4 pi d) * exp(-j 2 pi d / wavelength)

    With `radio.rician_k_db`, it is multiplied by fading of unit mean power, where K is that factor
    as a ratio, and g is unit Rayleigh fading::

        (sqrt(K) + g) / sqrt(K + 1)
    """

    def draw(self, links: Links) -> toolkit.Complexes:
        """Return the amplitudes, (users, satellites, 1)."""
        free_space = links.free_space[..., None]
        if links.radio.rician_k_db is None:
            return free_space
        k_factor = 10 ** (links.radio.rician_k_db / 10)
        return free_space * (math.sqrt(k_factor) + links.fading()) / math.sqrt(k_factor + 1)

    def mean_gain(self, links: Links) -> toolkit.Floats:
        """Return the power gains without fading, (users, satellites)."""
        return np.abs(links.free_space) ** 2


class LogDistance:
    """Log-distance path loss, with log-normal shadowing and Rayleigh fading.

    This is the terrestrial channel of Yuan, Sun and Peng (2024). It takes its values from the
    scenario's keys under `[radio]`, unless its options give others, as for a tier of small cells.
    For a distance d, which is at least `min_distance_m`::

        loss in dB = path_loss_db + path_loss_slope_db * log10(d / 1 km) + shadowing

    The shadowing is Gaussian, with the standard deviation `shadowing_db`. It is drawn once for
    each user and station, and stays the same when either moves. Each antenna has its own Rayleigh
    fading. A station or a user above 150 m brings a warning.

    Attributes:
        path_loss_db: The loss at 1 km, in place of `radio.path_loss_db`.
        path_loss_slope_db: In place of `radio.path_loss_slope_db`.
        shadowing_db: In place of `radio.shadowing_db`.
        min_distance_m: In place of `radio.min_distance_m`.
    """

    # All three are (users, stations). The gain is kept with the distances that it is for.
    _shadowing_db: toolkit.Floats
    _gain: toolkit.Floats
    _gain_distance_m: toolkit.Floats | None = None
    _has_warned = False

    def __init__(
        self,
        path_loss_db: float | None = None,
        path_loss_slope_db: float | None = None,
        shadowing_db: float | None = None,
        min_distance_m: float | None = None,
    ) -> None:
        options_with_limits = {
            "path_loss_db": (path_loss_db, 0, 300),
            "path_loss_slope_db": (path_loss_slope_db, 0, 100),
            "shadowing_db": (shadowing_db, 0, 30),
            "min_distance_m": (min_distance_m, 0.1, 1e5),
        }
        self._options: dict[str, float] = {}
        for name, (value, low, high) in options_with_limits.items():
            if value is not None:
                toolkit.check_number(name, value, low, high)
                self._options[name] = value

    def draw(self, links: Links) -> toolkit.Complexes:
        """Return the amplitudes, (users, stations, antennas)."""
        if links.slot == 0 and not links.again:  # A run begins.
            rng = links.stream("shadowing")
            self._shadowing_db = rng.normal(0, self._value("shadowing_db", links), links.shape[:2])
            self._gain_distance_m = None
            self._has_warned = False
        return np.sqrt(self.mean_gain(links))[..., None] * links.fading()

    def mean_gain(self, links: Links) -> toolkit.Floats:
        """Return the power gains without fading, (users, stations)."""
        # This is called twice in every slot, but the result changes only when something moves.
        distance_m = links.distance_m
        if self._gain_distance_m is None or not np.array_equal(distance_m, self._gain_distance_m):
            self._warn_if_too_high(links)
            decades = np.log10(np.maximum(distance_m, self._value("min_distance_m", links)) / 1000)
            distance_db = self._value("path_loss_slope_db", links) * decades
            loss_db = self._value("path_loss_db", links) + distance_db + self._shadowing_db
            self._gain = 10 ** (-loss_db / 10)
            self._gain.flags.writeable = False  # A caller must not change what is kept.
            self._gain_distance_m = distance_m
        return self._gain

    def _value(self, name: str, links: Links) -> float:
        """Return the option of this name if it was given, and else the key under `[radio]`."""
        return self._options.get(name, getattr(links.radio, name))

    def _warn_if_too_high(self, links: Links) -> None:
        highest_m = max(links.node_height_m.max(), links.user_height_m.max())
        if highest_m > _HIGHEST_MAST_M and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f'The channel "paper" of the tier {links.tier} is for links near the ground, and '
                f"does not hold at a height of {highest_m:,.0f} m. Set the tier's channel to "
                '"air-to-ground" for a drone, "3gpp" for a high-altitude platform, or '
                '"free-space".',
                SimstnWarning,
                stacklevel=3,
            )
