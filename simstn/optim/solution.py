"""What a solver returns."""

from dataclasses import dataclass

from simstn.arrays import Complexes
from simstn.world.scoring import Score


@dataclass(frozen=True, eq=False)
class SlotSolution(Score):
    """Weights for a slot, with every attribute of their `Score`.

    Attributes:
        beamformers: complex (groups, antennas) in sqrt(W); exactly zero outside a cluster.
        method: the back end that found them.
        solver_s: wall-clock time inside the solver.
        hit_time_limit: whether a time limit cut the search short.
    """

    beamformers: Complexes
    method: str
    solver_s: float
    hit_time_limit: bool = False
