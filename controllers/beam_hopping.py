"""Beam hopping: simstn run models/beam_hopping.toml

A satellite has fewer beams than there are cells, so in each slot it must choose the cells to light.
This file has two rules for that. It shows how to use `view.backlog` and `view.waiting_s`. Both
rules are meant for one serving satellite: they do not check which satellite a cell can see.
"""

import numpy as np

import simstn

KM_PER_DEGREE = 111.2


class BeamHopping:
    """Points each beam at the middle of one cell. A subclass says which cells come first.

    Args:
        cell_km: A cell holds the users within this distance of its first user.
    """

    def __init__(self, cell_km: float = 30.0) -> None:
        self.cell_km = cell_km

    def plan(self, view: simstn.DeliveryView) -> simstn.DeliveryPlan:
        """Light the first cells, and let the solver serve whomever it then can."""
        offsets_deg = view.area.offsets_deg(view.user_positions_deg)
        user_cell = self._cells(offsets_deg)
        centres_deg = view.beam_centers_deg.copy()  # A beam that gets no cell stays where it is.
        for beam, cell in enumerate(self.choose_cells(view, user_cell, len(centres_deg))):
            centres_deg[beam] = view.area.position_deg(offsets_deg[user_cell == cell].mean(axis=0))
        solution = view.solve(view.problem(centres_deg))
        return simstn.DeliveryPlan(centres_deg, solution.beamformers)

    def choose_cells(
        self, view: simstn.DeliveryView, user_cell: np.ndarray, count: int
    ) -> np.ndarray:
        """Return the numbers of up to `count` cells to light, given each user's cell."""
        raise NotImplementedError

    def _cells(self, offsets_deg: np.ndarray) -> np.ndarray:
        """Return each user's cell. The first user who is in no cell yet begins the next one."""
        user_cell = np.full(len(offsets_deg), -1)
        for user, offset_deg in enumerate(offsets_deg):
            if user_cell[user] < 0:
                distance_km = KM_PER_DEGREE * np.linalg.norm(offsets_deg - offset_deg, axis=1)
                user_cell[(user_cell < 0) & (distance_km <= self.cell_km)] = user_cell.max() + 1
        return user_cell


class LongestQueue(BeamHopping):
    """Lights the cells with the most waiting requests. A tie goes to the oldest request."""

    def choose_cells(
        self, view: simstn.DeliveryView, user_cell: np.ndarray, count: int
    ) -> np.ndarray:
        """Rank the cells by their users' queues."""
        cell_backlog = np.bincount(user_cell, weights=view.backlog)
        cell_waiting_s = np.zeros(len(cell_backlog))
        np.maximum.at(cell_waiting_s, user_cell, view.waiting_s)
        return np.lexsort([-cell_waiting_s, -cell_backlog])[:count]  # The last key counts first.


class RoundRobin(BeamHopping):
    """Lights the cells in turn.

    Args:
        cell_km: As for `BeamHopping`.
        skip_idle: Whether a cell in which nobody asks gives up its turn.
    """

    def __init__(self, cell_km: float = 30.0, skip_idle: bool = False) -> None:
        super().__init__(cell_km)
        self.skip_idle = skip_idle
        self._next_cell = 0

    def choose_cells(
        self, view: simstn.DeliveryView, user_cell: np.ndarray, count: int
    ) -> np.ndarray:
        """Go on from the cell after the last one that was lit."""
        if view.slot == 0:  # A run begins, and this object may have been used in another.
            self._next_cell = 0
        in_turn = np.roll(np.arange(user_cell.max() + 1), -self._next_cell)
        if self.skip_idle:
            in_turn = in_turn[np.isin(in_turn, user_cell[view.requests >= 0])]
        chosen = in_turn[:count]
        if len(chosen):
            self._next_cell = chosen[-1] + 1
        return chosen
