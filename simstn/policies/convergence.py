"""The test that tells an iterative delivery policy whether its last round was worth the time.

The built-in policies `paper` and `priced` use it, and `simstn.toolkit` exports it.
"""

from simstn.world.scoring import Score

_MIN_RELATIVE_SAVING = 1e-3  # A round that saves less than this share counts as converged.


def is_clearly_better(new: Score, old: Score) -> bool:
    """Say whether a new solution of a slot beats an old one by enough to try another round.

    The number of users served decides first. If that is the same, the cost must have fallen by
    more than 0.1%. If the cost is exactly the same too, the consumed power must have fallen by more
    than 0.1%. The last case is common when rho is infinite, as the cost is then the backhaul alone.

    Broken limits are not compared, since a solver's solution never has any.

    Args:
        new: The `SlotSolution` or `Score` after the round.
        old: The one before it.

    Returns:
        True if `new` is clearly better, and False if the rounds have converged.

    Example:
        >>> import simstn
        >>> from simstn import toolkit
        >>> with simstn.Simulation() as simulation:
        ...     view = simulation.next_view("delivery")
        >>> problem = view.problem()
        >>> solution = view.solve(problem)
        >>> wasteful = simstn.score(problem, 1.1 * solution.beamformers)  # 21% more power
        >>> toolkit.is_clearly_better(solution, wasteful)
        True
        >>> toolkit.is_clearly_better(solution, solution)
        False
    """
    new_served_count = new.served.sum()
    old_served_count = old.served.sum()
    if new_served_count != old_served_count:
        return bool(new_served_count > old_served_count)
    if new.cost == old.cost:
        return new.consumed_w < old.consumed_w * (1 - _MIN_RELATIVE_SAVING)
    return new.cost < old.cost * (1 - _MIN_RELATIVE_SAVING)
