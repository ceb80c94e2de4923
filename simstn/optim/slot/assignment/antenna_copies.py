"""Give each band its own copy of the antennas, for code in which every user hears every stream."""

from dataclasses import replace

import numpy as np

from simstn.optim.slot.reduction import ReducedProblem
from simstn.support.arrays import Complexes, Ints


class AntennaCopies:
    """A problem in which each user hears only its own band's copy of every dimension.

    The copies belong to the same AP, so they share its limits.

    Args:
        problem: A problem whose groups each lie in one band.
        user_band: (users,) each user's band.

    Attributes:
        problem: The problem on the copies. Its `basis` is not to be used.
    """

    def __init__(self, problem: ReducedProblem, user_band: Ints) -> None:
        user_in_band = user_band[:, None] == np.unique(user_band)
        self._group_in_band = (problem.own.T @ user_in_band)[:, None]  # (groups, 1, bands)
        channel = problem.channel[:, :, None] * user_in_band[:, None]
        self.problem = replace(
            problem,
            channel=channel.reshape(len(channel), -1),
            dimension_ap=problem.dimension_ap.repeat(user_in_band.shape[1]),
            not_hearing=None,
        )

    def spread(self, weights: Complexes) -> Complexes:
        """Put each group's weights (groups, dimensions) on its band's copies."""
        return (weights[:, :, None] * self._group_in_band).reshape(len(weights), -1)

    def gather(self, weights: Complexes) -> Complexes:
        """Undo `spread`."""
        by_band = weights.reshape(len(weights), -1, self._group_in_band.shape[2])
        return (by_band * self._group_in_band).sum(axis=2)
