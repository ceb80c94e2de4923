"""Warn when users are served by satellites that are too low in their sky.

The mask `constellation.min_elevation_deg` is used only to choose the serving satellites. A user far
from the centre of the area may see a chosen satellite much lower, and still be served by it. Real
terminals may not manage that, so the air interface has each slot checked here.
"""

import warnings

import numpy as np

from simstn.scenario.scenario import Scenario
from simstn.support.arrays import Complexes
from simstn.support.errors import SimstnWarning
from simstn.trace.schema import SlotRow
from simstn.world.radio.channels import Channels


class ElevationWarning:
    """Warns at most once in a run, and never if the users' terminals have a mask of their own."""

    def __init__(self, scenario: Scenario) -> None:
        self._mask_deg = scenario.constellation.min_elevation_deg
        self._may_warn = scenario.users.min_elevation_deg <= 0 and scenario.satellite.count > 0

    def check_slot(self, row: SlotRow, channels: Channels, group_weights: Complexes) -> None:
        """Warn if a user relies on a satellite below the mask, given (groups, antennas) weights."""
        if self._may_warn and self._any_user_relies_on_low_satellites(row, channels, group_weights):
            self._may_warn = False
            warnings.warn(
                "Users are served by satellites that stand lower over them than "
                f"constellation.min_elevation_deg = {self._mask_deg:g}. If their terminals cannot "
                "hear those, set users.min_elevation_deg; more satellite.count covers a wide area.",
                SimstnWarning,
                stacklevel=2,
            )

    def _any_user_relies_on_low_satellites(
        self, row: SlotRow, channels: Channels, group_weights: Complexes
    ) -> bool:
        """Say whether a served user gets over half of its amplitude from below the mask."""
        if channels.elevation_deg.min() >= self._mask_deg:
            return False
        # (users, satellites)
        is_low = (channels.elevation_deg < self._mask_deg) & (channels.on_axis != 0)
        users = np.flatnonzero(row.served & is_low.any(axis=1))
        if len(users) == 0:
            return False

        # Each antenna's term of the wanted signal h^H w. The satellites' feeds come first.
        terms = row.channel[users].conj() * group_weights[row.user_group[users]]
        feeds_per_satellite = channels.layout.per_satellite * channels.layout.feeds
        feed_is_low = is_low[users].repeat(feeds_per_satellite, axis=1)
        feed_terms = terms[:, : feed_is_low.shape[1]]
        low_amplitude = abs((feed_terms * feed_is_low).sum(axis=1))
        whole_amplitude = abs(terms.sum(axis=1))
        return bool((low_amplitude > whole_amplitude / 2).any())
