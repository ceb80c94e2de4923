"""The built-in mobility model, which `users.mobility` or a tier's `mobility` can name."""

import math
from dataclasses import dataclass

import numpy as np
import pymap3d

from simstn import toolkit

_LEGS_PER_DRAW = 16  # The waypoints are drawn this many at a time, as later times are asked for.


@dataclass
class RandomWaypoint:
    """Each user or station goes straight to a random point, pauses, and chooses the next.

    The points are uniform on a disc around its own starting place. So a town's users stay in and
    around the town, and a drone stays near its site, at its height. The speed is the same on every
    leg. As always with this model, the middle of the disc is visited more than its edge.

    Attributes:
        speed_m_per_s: The speed, from 0 to 1000. For users, `users.speed_m_per_s` sets it too. The
            default is a walk.
        radius_km: The radius of the disc, from 0.01 to 500.
        pause_s: The time spent at each point.
        seed: The seed of the points. By default it follows from the scenario's.
    """

    speed_m_per_s: float = 1.4
    radius_km: float = 1.0
    pause_s: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        toolkit.check_number("speed_m_per_s", self.speed_m_per_s, 0, 1000)
        toolkit.check_number("radius_km", self.radius_km, 0.01, 500)
        toolkit.check_number("pause_s", self.pause_s, 0, 1e9)
        toolkit.check_number("seed", self.seed, 0, 2**63, whole=True)
        self._restart(count=0)

    def positions(self, time_s: float, start_deg: toolkit.Floats) -> toolkit.Floats:
        """Return the latitudes and longitudes at a time, (n, 2)."""
        if self.speed_m_per_s == 0:
            return start_deg
        if len(start_deg) != self._points_m.shape[1]:
            self._restart(len(start_deg))
        while self._departures_s[-1].min() <= time_s:
            self._draw_legs()

        member = np.arange(len(start_deg))
        leg = (self._departures_s <= time_s).sum(axis=0) - 1
        from_m = self._points_m[leg, member]
        way_m = self._points_m[leg + 1, member] - from_m
        gone_m = self.speed_m_per_s * (time_s - self._departures_s[leg, member])
        offsets_m = from_m + way_m * np.minimum(gone_m / np.abs(way_m), 1)
        latitude_deg, longitude_deg, _ = pymap3d.enu2geodetic(
            offsets_m.real, offsets_m.imag, np.zeros(len(member)), *start_deg.T, 0.0
        )
        return np.column_stack([latitude_deg, longitude_deg])

    def _restart(self, count: int) -> None:
        """Forget all waypoints but the first, which is the starting place."""
        self._rng = np.random.default_rng(self.seed)
        # Both are (waypoints, members). A point is east + j north of the start, in metres.
        self._points_m: toolkit.Complexes = np.zeros((1, count), dtype=complex)
        self._departures_s: toolkit.Floats = np.zeros((1, count))

    def _draw_legs(self) -> None:
        """Add some waypoints for everyone, with the times at which they are left."""
        # A point is uniform on a disc if its angle and the share of the area nearer the middle are.
        area_share, turns = self._rng.random((2, _LEGS_PER_DRAW, self._points_m.shape[1]))
        points_m = 1000 * self.radius_km * np.sqrt(area_share) * np.exp(1j * math.tau * turns)
        lengths_m = np.abs(np.diff(points_m, axis=0, prepend=self._points_m[-1:]))
        durations_s = lengths_m / self.speed_m_per_s + self.pause_s
        departures_s = self._departures_s[-1] + durations_s.cumsum(axis=0)
        self._points_m = np.vstack([self._points_m, points_m])
        self._departures_s = np.vstack([self._departures_s, departures_s])
