"""The region of each user, and each region's own ranking of the items.

A region is the users who are nearest to one station. The remote users form one more. With
`content.regional_share`, `arrivals` lets that share of the requests follow the region's ranking.
Cache policies are also told the regions, so that they can learn these rankings.
"""

import numpy as np

from simstn.scenario.scenario import Scenario
from simstn.support.arrays import Bools, Floats, Ints, frozen
from simstn.world import geometry
from simstn.world.layout import Layout
from simstn.world.places.density import TOWN_KM
from simstn.world.randomness import random_stream

_REMOTE_REGION = -1


class Regions:
    """Says which region each user is in: the number of its nearest station, or -1 if it is remote.

    The regions are fixed on the ground, around the stations' starting places. A user who travels
    passes from one to another. Any other user keeps the region of its starting place.

    Of users who are drawn at random and do not travel, those of `users.remote` are remote. Any
    other user is remote if no station is within `TOWN_KM`.

    Attributes:
        at_start: (users,) the region of each user's starting place.
    """

    def __init__(self, scenario: Scenario, layout: Layout) -> None:
        self._users = layout.users
        self._station_ground_m = geometry.ecef_of(layout.station_starts)
        is_remote = None
        if not (scenario.users.file or self._users.travels):
            is_remote = np.arange(len(self._users)) >= scenario.users.town  # These come last.
        self.at_start = self._regions_of(self._users.starts, is_remote)

    def at(self, time_s: float) -> Ints:
        """Return each user's region at a time, (users,) and read-only."""
        if not self._users.travels:
            return self.at_start
        return self._regions_of(self._users.normals(time_s))

    def _regions_of(self, normals: Floats, is_remote: Bools | None = None) -> Ints:
        if not len(self._station_ground_m):
            return frozen(np.full(len(normals), _REMOTE_REGION))
        # (users, stations)
        distance_m = geometry.length(geometry.ecef_of(normals)[:, None] - self._station_ground_m)
        if is_remote is None:
            is_remote = distance_m.min(axis=1) > 1000 * TOWN_KM
        return frozen(np.where(is_remote, _REMOTE_REGION, distance_m.argmin(axis=1)))


class RegionalPopularity:
    """The regions' own rankings of the items. Call `move_users` before the other methods.

    Each region has a fixed random permutation of the items. Where the common ranking has item i,
    the region's ranking has item permutation[i]. So a region's ranking drifts and is shuffled
    together with the common one.
    """

    _permutations: Ints  # (regions that have users, items)
    _user_row: Ints  # (users,) the row of each user's region in that array
    _share_of_users: Floats  # for each row

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._regional_share = scenario.content.regional_share
        self._rng = random_stream(scenario.seed, "regional requests")
        self._user_region: Ints = np.zeros(0, dtype=np.int64)
        self._permutation_of: dict[int, Ints] = {}  # each region that has had a user

    def move_users(self, user_region: Ints) -> None:
        """Take note of each user's region in the coming slot, (users,)."""
        if np.array_equal(user_region, self._user_region):
            return
        self._user_region = user_region
        regions, self._user_row, user_counts = np.unique(
            user_region, return_inverse=True, return_counts=True
        )
        for region in set(regions.tolist()) - self._permutation_of.keys():
            rng = random_stream(self._scenario.seed, f"taste of {region}")
            self._permutation_of[region] = rng.permutation(self._scenario.content.items)
        self._permutations = np.array([self._permutation_of[region] for region in regions.tolist()])
        self._share_of_users = user_counts / user_counts.sum()

    def apply(self, user: Ints, common_item: Ints) -> Ints:
        """Return the items that users ask for, given those drawn from the common ranking.

        With the probability `content.regional_share`, an item is replaced by the one that has the
        same rank in the user's region. All arrays have one entry for each request.
        """
        is_regional = self._rng.random(len(user)) < self._regional_share
        regional_item = self._permutations[self._user_row[user], common_item]
        return np.where(is_regional, regional_item, common_item)

    def overall_shares(self, common_shares: Floats) -> Floats:
        """Return each item's share of all requests, given its share under the common ranking."""
        # Entry (row, i) is the share of all regional requests that are for permutations[row, i].
        by_region = np.outer(self._share_of_users, common_shares)
        regional_shares = np.bincount(self._permutations.ravel(), by_region.ravel())
        return (1 - self._regional_share) * common_shares + self._regional_share * regional_shares
