"""Which satellites are high enough to serve the area, and for how long they stay so.

The selection controller asks this module what to offer the selection policy. The sky is seen from
one or more *places*. With one serving node, the only place is the centre of the area. With several,
each group of nearby users is a place.
"""

import math
from collections.abc import Sequence

import numpy as np

from simstn.scenario.scenario import Scenario
from simstn.support.arrays import Bools, Floats, Ints, frozen
from simstn.world import geometry
from simstn.world.layout import Layout
from simstn.world.sky.orbits import Constellation

# Users count as one place if their normals agree when rounded to 1 / 200. That is a cell of about
# 30 km, and it saves computing the elevation of every satellite from every user.
_CELLS_PER_EARTH_RADIUS = 200

# The search for the moment at which a satellite sets looks ahead in steps. They grow with the time,
# since a satellite that has stayed for long is in a high orbit, and moves slowly.
_SHORTEST_STEP_S = 20.0
_STEP_SHARE = 0.05
_LONGEST_SEARCH_S = 86_400.0
_SETTING_TOLERANCE_S = 1e-3


class Places:
    """The places from which the sky is seen at one time.

    Attributes:
        weights: (places,) the number of users at each, or 1 for the centre.
        ecef_m: (places, 3) their positions on the ground.
    """

    def __init__(self, normals: Floats, weights: Floats, user_place: Ints, mask_deg: float) -> None:
        self.weights = frozen(weights)
        self._user_place = user_place
        self.ecef_m = geometry.ecef_of(normals)
        self._normals = normals
        self._sine_of_mask = math.sin(math.radians(mask_deg))
        # The distance of each place's horizontal plane from the Earth's centre, (places, 1).
        self._horizon_m = (normals * self.ecef_m).sum(axis=1)[:, None]

    def sines_in_view(self, positions_m: Floats) -> Floats:
        """Return the sine of each elevation, (places, satellites), or 0 below the mask.

        `positions_m` is (satellites, 3), with NaN for a satellite that has decayed.
        """
        above_horizon_m = self._normals @ positions_m.T - self._horizon_m
        # Most satellites are below the horizon, so the distance is computed only for the others.
        place, satellite = np.nonzero(above_horizon_m > 0)
        distance_m = geometry.length(positions_m[satellite] - self.ecef_m[place])
        sine = above_horizon_m[place, satellite] / distance_m
        sines = np.zeros_like(above_horizon_m)
        sines[place, satellite] = np.where(sine >= self._sine_of_mask, sine, 0.0)
        return sines

    def sees_any(self, sines: Floats) -> Bools:
        """Return (users,) whether each user's place sees any of the satellites in `sines`."""
        return np.asarray(sines.any(axis=1))[self._user_place]

    def above_mask(self, positions_m: Floats) -> Floats:
        """Return (satellites,) the highest sine of the elevation at any place, less the mask's."""
        above_horizon_m = self._normals @ positions_m.T - self._horizon_m
        sines = above_horizon_m / geometry.length(positions_m - self.ecef_m[:, None])
        return np.nan_to_num(sines.max(axis=0), nan=-1.0) - self._sine_of_mask


class Viewpoints:
    """Gives the `Places` of any time. They follow the users if those travel."""

    def __init__(self, scenario: Scenario, layout: Layout) -> None:
        self._layout = layout
        self._has_one_node = scenario.satellite.count == 1
        self._mask_deg = scenario.constellation.min_elevation_deg
        if not self._has_one_node:
            self._mask_deg = max(self._mask_deg, scenario.users.min_elevation_deg)
        self._fixed = None if layout.users.travels else self._places_at(0.0)

    def at(self, time_s: float) -> Places:
        """Return the places at a time."""
        return self._fixed or self._places_at(time_s)

    def _places_at(self, time_s: float) -> Places:
        users = self._layout.users
        if self._has_one_node:
            centre = self._layout.area_at(time_s).normal
            return Places(centre[None], np.ones(1), np.zeros(len(users), np.int64), self._mask_deg)
        normals = users.normals(time_s)
        cells = (normals * _CELLS_PER_EARTH_RADIUS).round()
        _, user_place, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
        user_place = user_place.ravel()
        normal_sums = np.zeros((len(counts), 3))
        np.add.at(normal_sums, user_place, normals)
        return Places(geometry.unit(normal_sums), counts.astype(float), user_place, self._mask_deg)


def remaining_s(
    constellation: Constellation, indices: Sequence[int], places: Places, time_s: float
) -> Floats:
    """Return how long each of some satellites, all in view, stays above the mask of any place.

    The result is infinite for a satellite that has not set after a day.
    """
    from scipy.optimize import brentq  # Few policies ask for this, and the import is slow.

    def above_mask(ahead_s: float, satellites: Sequence[int]) -> Floats:
        return places.above_mask(constellation.positions_m(time_s + ahead_s, satellites))

    def setting_s(satellite: int, before_s: float, after_s: float) -> float:
        if above_mask(before_s, [satellite])[0] <= 0:  # It was in view only by rounding.
            return before_s
        return brentq(
            lambda ahead_s: above_mask(ahead_s, [satellite])[0],
            before_s,
            after_s,
            xtol=_SETTING_TOLERANCE_S,
        )

    sets_after_s = dict.fromkeys(indices, math.inf)
    in_view = np.array(indices)
    before_s = 0.0
    while len(in_view) and before_s < _LONGEST_SEARCH_S:
        after_s = before_s + max(_SHORTEST_STEP_S, _STEP_SHARE * before_s)
        has_set = above_mask(after_s, in_view.tolist()) < 0
        for satellite in in_view[has_set].tolist():
            sets_after_s[satellite] = setting_s(satellite, before_s, after_s)
        in_view = in_view[~has_set]
        before_s = after_s
    return np.array(list(sets_after_s.values()))
