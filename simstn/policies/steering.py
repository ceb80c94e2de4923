"""Two searches for better beam centres, in the form in which a policy calls them.

The algorithms are in `simstn.optim.steering`, and they work on plain arrays. The functions here
take a view and a plan, check them, and pass their arrays on.
"""

import math

import numpy as np

from simstn.optim.steering.descent import BeamDescent
from simstn.optim.steering.woa import WhaleSearch
from simstn.plugins.options import check_number
from simstn.policies import validation
from simstn.policies.plan import DeliveryPlan
from simstn.policies.views import SlotView
from simstn.support.arrays import Floats
from simstn.support.errors import InputError
from simstn.world.group_weights import group_weights
from simstn.world.scoring import score_streams

# The whale search draws all its random numbers at the start: 32 bytes for each evaluation.
_MAX_WHALE_EVALUATIONS = 10_000_000
# A whale's step is scaled by up to exp(|spiral|), which must stay far from overflowing.
_MAX_SPIRAL = 100


def steer_beams(
    view: SlotView,
    plan: DeliveryPlan,
    rng: np.random.Generator,
    *,
    whales: int = 81,
    iterations: int = 50,
    spiral: float = 1.0,
) -> Floats:
    """Search for better beam centres for a plan's weights, by whale optimisation.

    This is Algorithm 1 of Yuan, Sun and Peng (2024). A whale is one candidate for all beam
    centres, within `view.steering_deg` east, west, north and south of the area's centre. The
    weights stay fixed. Whales are ranked by the number of users served, and then by the sum rate::

        sum over users n of log(1 + SINR_n)

    If users decode several streams, each stream that a user decodes counts as one user.

    The search starts with the plan's own centres as one of its whales, so it never returns worse
    ones. It raises SINRs and leaves the power as it is. To turn the gain into a lower cost, solve
    the slot again for the new centres.

    Args:
        view: The `DeliveryView` or `PastSlot` that the plan is for.
        plan: The centres to start from, with the weights and groups to keep.
        rng: The source of the search's random numbers, normally `view.rng`.
        whales: The size of the population.
        iterations: How many times each whale moves.
        spiral: The constant b of the logarithmic spiral on which whales move (equation 22).

    Returns:
        (beams, 2) the best centres found, as latitude and longitude in degrees.

    Raises:
        InputError: If an option is out of range, or the plan does not suit the view.

    Example:
        >>> import simstn
        >>> with simstn.Simulation() as simulation:
        ...     view = simulation.next_view("delivery")
        >>> weights = view.solve(view.problem(view.kmeans_deg)).beamformers
        >>> plan = simstn.DeliveryPlan(view.kmeans_deg, weights)
        >>> centres_deg = simstn.steer_beams(view, plan, view.rng)
        >>> centres_deg.shape
        (2, 2)
        >>> solution = view.solve(view.problem(centres_deg), start=weights)
        >>> bool(solution.served.all())
        True
    """
    check_whale_options(whales, iterations, spiral)
    centres_deg = validation.checked_centres(plan.beam_centers_deg, len(view.beam_centers_deg))
    problem = view.problem(centres_deg, plan.user_group)
    streams = validation.streams_of_plan(plan, problem)
    if len(centres_deg) == 0:  # The network has no satellites.
        return centres_deg
    search = WhaleSearch(view.area, view.steering_deg, whales, iterations, spiral)
    return search.run(view.channels, problem, streams, centres_deg, rng)


def descend_beams(view: SlotView, plan: DeliveryPlan, *, steps: int = 8) -> DeliveryPlan:
    """Move a plan's beams so that it consumes less power, by following the gradient.

    The clusters and the served users stay the same, and the weights are solved again at every
    step. Each solve also gives the dual variables of the SINR constraints, and from those follows
    the gradient of the least power with respect to the beam centres. L-BFGS-B follows it to a
    local optimum. The native solver is used, whatever `control.solver` is.

    Args:
        view: The `DeliveryView` or `PastSlot` that the plan is for.
        plan: The centres, weights and groups to start from.
        steps: About how many solves the search may use, from 1 to 10,000.

    Returns:
        A plan with the best centres found and their weights. It is the object `plan` itself if
        that serves nobody or uses no beam, or if the search finds no feasible weights. The same
        holds if any user decodes several streams, so steer the beams before you add NOMA.

    Raises:
        InputError: If `steps` is out of range, or the plan does not suit the view.

    Example:
        >>> import simstn
        >>> with simstn.Simulation() as simulation:
        ...     view = simulation.next_view("delivery")
        >>> centres_deg = view.kmeans_deg + 1.0  # badly aimed
        >>> weights = view.solve(view.problem(centres_deg)).beamformers
        >>> plan = simstn.DeliveryPlan(centres_deg, weights)
        >>> moved = simstn.descend_beams(view, plan)
        >>> view.score(moved).power_w < view.score(plan).power_w
        True
    """
    check_number("steps", steps, 1, 10_000, whole=True)
    beam_count = len(view.beam_centers_deg)
    centres_deg = validation.checked_centres(plan.beam_centers_deg, beam_count)
    problem = view.problem(centres_deg, plan.user_group)
    streams = validation.streams_of_plan(plan, problem)

    plan_score = score_streams(problem, streams)
    uses_a_beam = plan_score.clusters[:, :beam_count].any()  # The beams are the first APs.
    decodes_several = any(len(order) > 1 for order in streams.layout.decodes)
    if not uses_a_beam or not plan_score.served.any() or decodes_several:
        return plan

    descent = BeamDescent(problem, streams, plan_score.served, view.channels, view.area)
    power_w, offsets_deg, moved_streams = descent.minimise(
        view.area.offsets_deg(centres_deg), view.steering_deg, steps
    )
    if math.isinf(power_w):
        return plan
    weights = group_weights(problem, moved_streams)
    return DeliveryPlan(view.area.position_deg(offsets_deg), weights, plan.user_group)


def check_whale_options(whales: int, iterations: int, spiral: float) -> None:
    """Check the options that a policy will pass to `simstn.steer_beams`.

    Call it when the policy is made, so that a bad option is refused before the run begins.

    Args:
        whales: The size of the population: a whole number, at least 1.
        iterations: How many times each whale moves: a whole number, at least 0. The number of
            evaluations, `whales * (iterations + 1)`, may be at most 10,000,000.
        spiral: The constant of the logarithmic spiral, from -100 to 100.

    Raises:
        InputError: If an option has the wrong type or is out of range.

    Example:
        >>> import simstn
        >>> from simstn import toolkit
        >>> toolkit.check_whale_options(whales=30, iterations=20, spiral=1.0)
        >>> try:
        ...     toolkit.check_whale_options(whales=30, iterations=20, spiral=500.0)
        ... except simstn.InputError as error:
        ...     print(error)
        spiral must be a number from -100 to 100.
    """
    counts_are_valid = (
        isinstance(whales, int | np.integer)
        and isinstance(iterations, int | np.integer)
        and whales >= 1
        and iterations >= 0
        and whales * (iterations + 1) <= _MAX_WHALE_EVALUATIONS
    )
    if not counts_are_valid:
        raise InputError(
            "whales (from 1) and iterations (from 0) must be whole numbers, "
            f"with a product of at most {_MAX_WHALE_EVALUATIONS:,}."
        )
    if not (isinstance(spiral, int | float) and abs(spiral) <= _MAX_SPIRAL):
        raise InputError(f"spiral must be a number from -{_MAX_SPIRAL} to {_MAX_SPIRAL}.")
