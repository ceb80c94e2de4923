"""Look through each track for repeated times, for jumps, and for gaps in its heights.

A file may have thousands of tracks. So what is found in all of them is collected, and then counted
in one warning for each kind of finding.
"""

import numpy as np

from simstn.files.messages import first_few, warn
from simstn.files.tables.table import Table
from simstn.files.tracks.points import Points
from simstn.support.arrays import Floats, Ints, frozen
from simstn.support.errors import InputError

_MEAN_EARTH_RADIUS_M = 6_371_000.0
# This is about three times the speed of an airliner.
_MAX_PLAUSIBLE_SPEED_M_PER_S = 1000.0
# Times are often rounded to seconds, so one user may have two positions at the same time. But they
# cannot be further apart than it moves in one second at that speed.
_MAX_DISTANCE_AT_ONE_TIME_M = 1000.0
_ID_ADVICE = "If the rows are of several users, tell them apart in a column called track_id."


class Screening:
    """Screens the tracks of one file.

    In each method, `indices` are the places in `points` of one track's points, in order of time.

    Args:
        table: The table, for messages.
        points: All its points.
    """

    def __init__(self, table: Table, points: Points) -> None:
        self._table = table
        self._points = points
        self._repeated: list[int] = []
        self._too_fast: list[int] = []
        self._without_height: list[int] = []
        self._below_ground: list[int] = []

    def without_repeated_times(self, indices: Ints) -> Ints:
        """Return the indices without those of points that have the time of the point before."""
        is_repeated = np.diff(self._points.time_s[indices]) == 0
        if "id" not in self._table.index_of:
            is_far = self._step_lengths_m(indices) > _MAX_DISTANCE_AT_ONE_TIME_M
            far_steps = np.flatnonzero(is_repeated & is_far)
            if far_steps.size:
                raise self._two_places_error(indices[far_steps[0]], indices[far_steps[0] + 1])
        self._repeated.extend(indices[1:][is_repeated])
        return np.concatenate([indices[:1], indices[1:][~is_repeated]])

    def check_speeds(self, indices: Ints) -> None:
        """Note the points that no vehicle could reach in time from the point before."""
        reach_m = _MAX_PLAUSIBLE_SPEED_M_PER_S * np.diff(self._points.time_s[indices])
        self._too_fast.extend(indices[1:][self._step_lengths_m(indices) > reach_m])

    def complete_heights_m(self, indices: Ints) -> Floats | None:
        """Return a height from 0 for each point of a track, or None if the track has no height."""
        height_m = self._points.height_m[indices]
        is_known = ~np.isnan(height_m)
        if not is_known.any():
            return None
        self._without_height.extend(indices[~is_known])
        self._below_ground.extend(indices[height_m < 0])
        time_s = self._points.time_s[indices]
        return frozen(np.interp(time_s, time_s[is_known], np.maximum(height_m[is_known], 0.0)))

    def warn(self) -> None:
        """Warn of what was found in all tracks."""
        id_advice = "" if "id" in self._table.index_of else _ID_ADVICE
        self._warn_of(
            self._repeated, "repeat a time of their track", f"They are left out. {id_advice}"
        )
        self._warn_of(
            self._too_fast,
            f"are reached at over {_MAX_PLAUSIBLE_SPEED_M_PER_S:,.0f} m/s",
            f"Remove any wrong positions, and check the unit of the times. {id_advice}",
        )
        self._warn_of(
            self._without_height, "lack a height", "It is interpolated from the rest of the track."
        )
        self._warn_of(self._below_ground, "have a negative height", "They are put on the ground.")

    def _warn_of(self, indices: list[int], finding: str, consequence: str) -> None:
        if not indices:
            return
        row_numbers = sorted(self._points.row_numbers[indices].tolist())
        warn(
            self._table.path,
            f"{len(indices):,} of {len(self._points.ids):,} points {finding} "
            f"({self._table.row_noun} {first_few(row_numbers)}). {consequence.strip()}",
        )

    def _step_lengths_m(self, indices: Ints) -> Floats:
        """Return the distance from each point to the next, by the haversine formula."""
        latitude, longitude = np.radians(self._points.position_deg[indices]).T
        northward = np.sin(np.diff(latitude) / 2) ** 2
        eastward = np.sin(np.diff(longitude) / 2) ** 2
        haversine = northward + np.cos(latitude[:-1]) * np.cos(latitude[1:]) * eastward
        return 2 * _MEAN_EARTH_RADIUS_M * np.arcsin(np.sqrt(np.minimum(haversine, 1.0)))

    def _two_places_error(self, first: int, second: int) -> InputError:
        row_numbers = self._points.row_numbers
        return InputError(
            f"{self._table.location(row_numbers[second])}: this has the same time as "
            f"{self._table.row_noun} {row_numbers[first]}, but is over "
            f"{_MAX_DISTANCE_AT_ONE_TIME_M:,.0f} m from it. {_ID_ADVICE} "
            "If they are of one user, give the times with their seconds."
        )
