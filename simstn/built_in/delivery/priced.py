"""The delivery policy `priced`, which steers the beams so as to lower the cost itself.

The paper's steering raises the sum rate for fixed weights, which moves the beams only a little.
This policy follows the gradient of the consumed power, with `simstn.descend_beams`. That gradient
comes from the prices (dual variables) of the SINR constraints, which give the policy its name. A
descent finds only a local optimum, so the policy also restarts it from other beam centres.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstn import DeliveryPlan, DeliveryView, SlotSolution, descend_beams, toolkit

# Each start gets a short search for clusters. Only the best centres get the full effort.
_FIRST_START_EFFORT = 0.25
_RESTART_EFFORT = 0.1

# A user is outside a beam if the beam's amplitude there is below this share (-20 dB) of the best
# that a beam pointing at the user could give.
_OUTSIDE_BEAM_AMPLITUDE = 0.1

# A restart draws users with chances in proportion to their priorities. A served user's priority
# is at most 1, so unserved users nearly always come first.
_UNSERVED_PRIORITY = 10
_MIN_PRIORITY = 1e-9  # keeps every chance above 0, so that there are always enough users to draw
_ALREADY_DRAWN_FACTOR = 1e-6  # makes it unlikely that two beams draw the same user


class _Candidate(NamedTuple):
    """Beam centres, and the solution of the slot for them."""

    centres_deg: toolkit.Floats
    solution: SlotSolution


@dataclass
class PricedDelivery:
    """Multicast, with beams that follow the gradient of the power from several starts.

    Users who want the same content share one stream. Solving a slot also gives the price (dual
    variable) of each user's SINR constraint, and from the prices follows the gradient of the power
    with respect to the beam centres. A descent follows that gradient with the clusters fixed, and
    then chooses the clusters again. In each slot, the policy takes these steps:

    1. It descends from the last slot's beam centres. With several satellites, it starts from a
       k-means of the users instead if any user is outside all beams, as after a handover.
    2. It descends from `starts` random pointings. Each points the beams at users who are
       unserved, or else at users whom the base stations reach badly.
    3. It solves the slot for the best centres so far, at the full effort. If that saves more than
       0.1% or serves more users, it descends once more.

    The best of all these plans is sent. The gradient always comes from the native solver, whatever
    `control.solver` is. A network without satellites has no beams, so its slot is solved once.

    Attributes:
        starts: How many random pointings to try in each slot, from 0 to 1000.
    """

    starts: int = 1

    def __post_init__(self) -> None:
        toolkit.check_number("starts", self.starts, 0, 1000, whole=True)

    def plan(self, view: DeliveryView) -> DeliveryPlan:
        """Descend from each start, and return the best plan found."""
        if len(view.beam_centers_deg) == 0:  # Without satellites, there is nothing to steer.
            return DeliveryPlan(view.beam_centers_deg, view.solve(view.problem()).beamformers)

        first = _solve_at(view, _first_centres_deg(view), _FIRST_START_EFFORT)
        candidates = [first, _descend(view, first)]

        for _ in range(self.starts):
            centres_deg = _restart_centres_deg(view, _best(candidates))
            restart = _solve_at(view, centres_deg, _RESTART_EFFORT)
            candidates.append(_descend(view, restart))

        best = _best(candidates)
        solution = view.solve(view.problem(best.centres_deg), start=best.solution.beamformers)
        refined = _Candidate(best.centres_deg, solution)
        candidates.append(refined)
        if toolkit.is_clearly_better(refined.solution, best.solution):
            candidates.append(_descend(view, refined))

        best = _best(candidates)
        round_costs = [candidate.solution.cost for candidate in candidates]
        return DeliveryPlan(best.centres_deg, best.solution.beamformers, round_costs=round_costs)


def _solve_at(view: DeliveryView, centres_deg: toolkit.Floats, effort: float) -> _Candidate:
    return _Candidate(centres_deg, view.solve(view.problem(centres_deg), effort=effort))


def _best(candidates: list[_Candidate]) -> _Candidate:
    return min(candidates, key=lambda candidate: candidate.solution.rank)


def _descend(view: DeliveryView, candidate: _Candidate) -> _Candidate:
    """Follow the gradient with the clusters fixed, and then choose the clusters again.

    The result is never worse than the candidate.
    """
    plan = DeliveryPlan(candidate.centres_deg, candidate.solution.beamformers)
    moved = descend_beams(view, plan)
    if moved is plan:  # The descent found no improvement.
        return candidate
    # With an effort of 0, the solver stops at the first local optimum.
    solution = view.solve(view.problem(moved.beam_centers_deg), start=moved.beamformers, effort=0)
    return _best([candidate, _Candidate(moved.beam_centers_deg, solution)])


def _first_centres_deg(view: DeliveryView) -> toolkit.Floats:
    """Return the last slot's beam centres as a warm start, unless they have become useless.

    With several satellites, a handover can give a beam to a satellite in another part of the sky.
    """
    channels = view.channels
    has_several_satellites = len(view.beam_centers_deg) > channels.layout.per_satellite
    if has_several_satellites:
        # Both are (users,): the amplitude from the user's strongest beam.
        best_possible = np.abs(channels.beam_on_axis).max(axis=1)
        current = np.abs(channels.beams(view.beam_centers_deg)).max(axis=1)
        outside_all_beams = current < _OUTSIDE_BEAM_AMPLITUDE * best_possible
        if outside_all_beams.any():
            return view.kmeans_deg
    return view.beam_centers_deg


def _restart_centres_deg(view: DeliveryView, best: _Candidate) -> toolkit.Floats:
    """Point each beam at a random user who needs it, or as near as the steering area allows."""
    if not (view.requests >= 0).any():
        return best.centres_deg
    priority = _user_priorities(view, best.solution)
    beam_count = len(best.centres_deg)
    if beam_count == view.channels.layout.per_satellite:  # There is only one satellite.
        user_count = len(priority)
        users = view.rng.choice(
            user_count, beam_count, replace=user_count < beam_count, p=priority / priority.sum()
        )
    else:
        users = _draw_users_in_reach(view, priority)
    offsets_deg = view.area.offsets_deg(view.user_positions_deg[users])
    return view.area.position_deg(offsets_deg.clip(-view.steering_deg, view.steering_deg))


def _user_priorities(view: DeliveryView, solution: SlotSolution) -> toolkit.Floats:
    """Return how much each user needs a beam: most if unserved, and little near a base station."""
    terrestrial_gain = (np.abs(view.channels.terrestrial) ** 2).sum(axis=1)
    terrestrial_snr = terrestrial_gain / view.problem().noise_w  # for a power of 1 W
    priority = 1 / (1 + terrestrial_snr)
    priority[~solution.served] += _UNSERVED_PRIORITY
    priority[view.requests < 0] = 0
    return priority + _MIN_PRIORITY


def _draw_users_in_reach(view: DeliveryView, priority: toolkit.Floats) -> toolkit.Ints:
    """Draw a user for each beam, by priority and by how well the beam's satellite reaches it."""
    # This is the square of the power gain, (users, beams), so weak links are seldom drawn.
    reach = np.abs(view.channels.beam_on_axis) ** 4
    relative_reach = reach / (reach.max() + 1e-300)  # All are 0 if no satellite has reported.
    user_count, beam_count = reach.shape

    priority = priority.copy()
    users = np.zeros(beam_count, dtype=np.int64)
    for beam in view.rng.permutation(beam_count):
        beam_priority = priority * (relative_reach[:, beam] + _MIN_PRIORITY)
        users[beam] = view.rng.choice(user_count, p=beam_priority / beam_priority.sum())
        priority[users[beam]] *= _ALREADY_DRAWN_FACTOR
    return users
