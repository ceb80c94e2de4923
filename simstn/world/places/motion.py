"""The positions over time of a group of users or stations.

The users have one `Motion`, and so has each tier. The channels, the choice of satellites and the
regions ask it for positions, and need not know what kind of motion it is. The base class stands
still. The motion that calls a plug-in is in `mobility`.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from simstn.files import Track
from simstn.support.arrays import Floats, frozen
from simstn.world import geometry

# This is added to the length of every line, so that a disc of radius 0 causes no division by 0.
_LINE_PADDING_M = 1e-9


class Motion:
    """A group that stands still at its starting places.

    Attributes:
        starts: (members, 3) the normals of the starting places.
        heights_m: (members,) the starting heights above the ground.
        travels: whether members may leave the surroundings of their starting places. The regions
            and the centre of the area then follow the users.
    """

    travels = False

    def __init__(self, starts: Floats, heights_m: Floats | None = None) -> None:
        self.starts = starts
        self.heights_m = np.zeros(len(starts)) if heights_m is None else heights_m

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def start_ecef_m(self) -> Floats:
        """The Earth-fixed starting positions, (members, 3) in metres and read-only."""
        return frozen(geometry.ecef_above(self.starts, self.heights_m))

    def ecef_m(self, time_s: float) -> Floats:
        """Return the Earth-fixed positions at a time, (members, 3) in metres and read-only."""
        return self.start_ecef_m

    def normals(self, time_s: float) -> Floats:
        """Return the normals of the places below the members at a time, (members, 3)."""
        return geometry.normal_below(self.ecef_m(time_s))

    def moved_m(self, from_s: float, until_s: float) -> Floats:
        """Return how far each member moves between two times that are close, (members,)."""
        return geometry.length(self.ecef_m(until_s) - self.ecef_m(from_s))


class BackAndForth(Motion):
    """Users who go back and forth at one speed, each on a straight line through its start.

    Args:
        starts: (users, 3) normals.
        headings: (users, 3) horizontal unit vectors: the direction in which each sets off.
        behind_m: (users,) the length of each line behind the starting place.
        ahead_m: (users,) its length ahead of the starting place.
        speed_m_per_s: the speed of all users.
    """

    def __init__(
        self,
        starts: Floats,
        headings: Floats,
        behind_m: Floats,
        ahead_m: Floats,
        speed_m_per_s: float,
    ) -> None:
        super().__init__(starts)
        self._headings = headings
        self._behind_m = behind_m
        self._line_m = behind_m + ahead_m + _LINE_PADDING_M
        self._speed_m_per_s = speed_m_per_s

    def ecef_m(self, time_s: float) -> Floats:
        """Return the positions on the lines."""
        line_m = self._line_m
        # A round trip begins at the rear end of the line, and turns at its front end.
        into_round_trip_m = (self._behind_m + self._speed_m_per_s * time_s) % (2 * line_m)
        from_rear_end_m = line_m - np.abs(line_m - into_round_trip_m)
        from_start_m = from_rear_end_m - self._behind_m
        arc = self._headings * (from_start_m / geometry.MEAN_EARTH_RADIUS_M)[:, None]
        return frozen(geometry.ecef_of(geometry.travel(self.starts, arc)))

    def moved_m(self, from_s: float, until_s: float) -> Floats:
        """Return the distance along the line, which also counts the way to a turn and back."""
        return np.full(len(self), self._speed_m_per_s * (until_s - from_s))


class AlongTracks(Motion):
    """Users who follow timed tracks. They are given to the tracks in turn.

    Between two points of its track, a user moves along the great circle at an even speed. Before
    the first point and after the last, it stands at that point.
    """

    travels = True

    def __init__(self, tracks: Sequence[Track], user_count: int) -> None:
        self._tracks = tracks
        self._track_normals = [geometry.normal_of(track.position_deg) for track in tracks]
        self._user_track = np.arange(user_count) % len(tracks)
        super().__init__(*self._normals_and_heights_m(0.0))

    def ecef_m(self, time_s: float) -> Floats:
        """Return the positions on the tracks."""
        return frozen(geometry.ecef_above(*self._normals_and_heights_m(time_s)))

    def _normals_and_heights_m(self, time_s: float) -> tuple[Floats, Floats]:
        before = np.empty((len(self._tracks), 3))
        after = np.empty_like(before)
        share = np.empty(len(self._tracks))  # of the way from the point before to the one after
        heights_m = np.zeros_like(share)
        for row, (track, normals) in enumerate(zip(self._tracks, self._track_normals, strict=True)):
            next_point = int(track.time_s.searchsorted(time_s, side="right"))
            points = [max(next_point - 1, 0), min(next_point, len(normals) - 1)]
            before[row], after[row] = normals[points]
            share[row] = np.interp(time_s, track.time_s[points], [0.0, 1.0])
            if track.height_m is not None:
                heights_m[row] = np.interp(share[row], [0.0, 1.0], track.height_m[points])
        between = geometry.travel(before, share[:, None] * geometry.arc_between(before, after))
        return between[self._user_track], heights_m[self._user_track]
