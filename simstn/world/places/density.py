"""Find the densest place among the sites of a file.

`centre` centres the area there if the scenario gives no centre. The mean of the sites would not
do: for a file that covers a whole country, it may lie far from every site.

Sites are normals (see `geometry`). Over a few kilometres, the straight distance between two
normals is as good as the angle between them, so distances here are in radians.
"""

import math

import numpy as np

from simstn.support.arrays import Floats
from simstn.world import geometry

TOWN_KM = 10.0
"""The radius of the disc that counts as one town."""

_EARTH_RADIUS_KM = geometry.EQUATORIAL_RADIUS_M / 1000

# Counting every site's neighbours would be slow for a large file, so an even sample is counted.
_MAX_SAMPLE_SIZE = 5000
_MAX_MEAN_SHIFT_STEPS = 20

# A place lies in a gap if its nearest site is farther away than both of these.
_GAP_KM = 1.0
_GAP_SPACINGS = 2  # in units of the median distance from a site to its nearest other site


def densest_place(sites: Floats, radius_km: float = TOWN_KM) -> Floats:
    """Return the normal of the middle of the disc that holds the most sites.

    The search starts at the site with the most neighbours. It then moves the disc to the mean of
    the sites inside it, until the disc stays in place. This method is known as mean shift.

    The middle may end in a gap, for example between two villages. The search is then repeated
    among the sites inside the disc, with half the radius.
    """
    radius = radius_km / _EARTH_RADIUS_KM
    middle = _site_with_most_neighbours(sites, radius)
    for _ in range(_MAX_MEAN_SHIFT_STEPS):
        inside = sites[geometry.length(sites - middle) <= radius]
        previous = middle
        middle = geometry.unit(inside.mean(axis=0))
        if np.array_equal(middle, previous):
            break
    if _lies_in_gap(middle, inside):
        return densest_place(inside, radius_km / 2)
    return middle


def count_near(sites: Floats, place: Floats) -> int:
    """Return how many sites lie within `TOWN_KM` of the place."""
    is_near = geometry.length(sites - place) <= TOWN_KM / _EARTH_RADIUS_KM
    return int(is_near.sum())


def _site_with_most_neighbours(sites: Floats, radius: float) -> Floats:
    """Return the site with the most others within `radius`; of equals, the most central one."""
    from scipy.spatial import KDTree  # Only runs with a site file wait for this import.

    sample = sites[:: math.ceil(len(sites) / _MAX_SAMPLE_SIZE)]
    neighbour_counts = KDTree(sample).query_ball_point(sample, radius, return_length=True)
    candidates = sample[neighbour_counts == neighbour_counts.max()]
    from_median = geometry.length(candidates - np.median(sites, axis=0))
    return candidates[from_median.argmin()]


def _lies_in_gap(place: Floats, sites: Floats) -> bool:
    """Say whether the place is much farther from the sites than they are from each other."""
    from scipy.spatial import KDTree

    tree = KDTree(np.unique(sites, axis=0))
    # The nearest site to a site is that site itself, so ask for the second nearest.
    spacings, _ = tree.query(tree.data, [2])
    to_nearest_site, _ = tree.query(place)
    gap = max(_GAP_SPACINGS * np.median(spacings), _GAP_KM / _EARTH_RADIUS_KM)
    return bool(to_nearest_site > gap)
