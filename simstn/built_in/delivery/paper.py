"""The delivery policy of Yuan, Sun and Peng (2024), and two of the paper's baselines.

`paper` optimises the weights and the beam centres in turn. Each baseline gives up one part of it:
`ucd` gives up multicast, and `fbd` gives up steering. The paper's Algorithm 1 (steering) is
`simstn.steer_beams`, and the problem of its Algorithm 2 (beamforming) is solved by `view.solve`.

`noma` and `rate-splitting` are not in the paper. They add one step to `paper`, and so differ from
it only in what the users may decode.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simstn import (
    DeliveryPlan,
    DeliveryView,
    InputError,
    SlotProblem,
    SlotSolution,
    steer_beams,
    toolkit,
)

_MAX_ROUNDS = 10  # unless the option `rounds` is given
# Rounds after the first need little search: they start from good clusters, and the steering has
# changed the channels only slightly.
_LATER_ROUND_EFFORT = 0.1


class _Round(NamedTuple):
    """The result of one round: beam centres, and the solution of the slot for them."""

    centres_deg: toolkit.Floats
    solution: SlotSolution


@dataclass
class PaperDelivery:
    """Multicast, with joint beamforming and whale steering in turn until the cost settles.

    This is the scheme of Yuan, Sun and Peng (2024). Users who want the same content share one
    stream. Every slot begins afresh, with the beams on a k-means of the users who ask.

    The first round chooses clusters and weights for those beams, with the scenario's solver. Each
    further round steers the beams for the last weights by whale optimisation (Algorithm 1), and
    then chooses clusters and weights again, at a tenth of the effort. The rounds stop when one
    serves no more users and saves less than 0.1%, or after ten rounds. The best round is sent, so
    steering never gives a worse plan than the first round's.

    Attributes:
        whales: The size of the whale search's population.
        iterations: How many times each whale moves in one search.
        spiral: The constant b of the spiral on which whales move (equation 22).
        rounds: A fixed number of rounds, from 1 to 1000. With 1, the beams stay on the k-means. By
            default the rounds stop when the cost settles.
        random_start: A seed. If it is given, the first round of each slot starts from random
            clusters and weights. This shows how much the result depends on the start.
        steer_first: Whether to steer the beams for those random weights before the first round.
            It needs `random_start`.
    """

    whales: int = 81
    iterations: int = 50
    spiral: float = 1.0
    rounds: int | None = None
    random_start: int | None = None
    steer_first: bool = False

    def __post_init__(self) -> None:
        toolkit.check_whale_options(self.whales, self.iterations, self.spiral)
        if self.rounds is not None:
            toolkit.check_number("rounds", self.rounds, 1, 1000, whole=True)
        if self.random_start is not None:
            toolkit.check_number("random_start", self.random_start, 0, 2**63, whole=True)
        if not isinstance(self.steer_first, bool):
            raise InputError(f"steer_first = {self.steer_first!r}: it must be true or false.")
        if self.steer_first and self.random_start is None:
            raise InputError("steer_first needs weights to steer for: set random_start too.")

    def plan(self, view: DeliveryView) -> DeliveryPlan:
        """Run the rounds, and return the plan of the best one."""
        user_group = self._user_group(view)
        results = [self._first_round(view, user_group)]
        while len(results) < (self.rounds or _MAX_ROUNDS):
            previous = results[-1]
            latest = self._next_round(view, user_group, previous)
            results.append(latest)
            settled = not toolkit.is_clearly_better(latest.solution, previous.solution)
            if settled and self.rounds is None:
                break

        best = min(results, key=lambda result: result.solution.rank)
        round_costs = [result.solution.cost for result in results]
        return DeliveryPlan(best.centres_deg, best.solution.beamformers, user_group, round_costs)

    def _user_group(self, view: DeliveryView) -> toolkit.Ints | None:
        """Return each user's group, or None for the default of one group for each content."""
        return None

    def _first_round(self, view: DeliveryView, user_group: toolkit.Ints | None) -> _Round:
        """Solve the slot with the beams on a k-means of the users, or from a random start."""
        # The last slot's centres are not used. The whale search raises the sum rate, which is not
        # the cost, so centres that were carried from slot to slot would drift away.
        centres_deg = view.kmeans_deg
        start_weights = None
        if self.random_start is not None:
            rng = np.random.default_rng([self.random_start, view.slot])
            start_weights = _random_weights(view.problem(centres_deg, user_group), rng)
            if self.steer_first:
                random_plan = DeliveryPlan(centres_deg, start_weights, user_group)
                centres_deg = self._steer(view, random_plan)
        problem = view.problem(centres_deg, user_group)
        return _Round(centres_deg, view.solve(problem, start=start_weights))

    def _next_round(
        self, view: DeliveryView, user_group: toolkit.Ints | None, previous: _Round
    ) -> _Round:
        """Steer the beams for the previous round's weights, and solve the slot again."""
        weights = previous.solution.beamformers
        centres_deg = self._steer(view, DeliveryPlan(previous.centres_deg, weights, user_group))
        if np.array_equal(centres_deg, previous.centres_deg):
            return previous
        problem = view.problem(centres_deg, user_group)
        return _Round(centres_deg, view.solve(problem, start=weights, effort=_LATER_ROUND_EFFORT))

    def _steer(self, view: DeliveryView, plan: DeliveryPlan) -> toolkit.Floats:
        return steer_beams(
            view, plan, view.rng, whales=self.whales, iterations=self.iterations, spiral=self.spiral
        )


class UnicastDelivery(PaperDelivery):
    """Unicast content delivery: as `paper`, but every user gets a stream of its own.

    This is the delivery of the baseline UCD of Yuan, Sun and Peng (2024). Users who want the same
    content now interfere with each other. An AP still fetches a content only once, even if it
    sends that content to several users.

    Attributes:
        whales: As for `paper`.
        iterations: As for `paper`.
        spiral: As for `paper`.
        rounds: As for `paper`.
        random_start: As for `paper`.
        steer_first: As for `paper`.
    """

    def _user_group(self, view: DeliveryView) -> toolkit.Ints:
        """Give the users who ask the groups 0, 1, 2 and so on."""
        asking = view.requests >= 0
        user_group = np.full(len(asking), -1)
        user_group[asking] = np.arange(np.count_nonzero(asking))
        return user_group


class NomaDelivery(PaperDelivery):
    """As `paper`, but a user may first decode and remove the streams of other groups (NOMA).

    The beams are steered as by `paper`. The slot is then solved once more for those beams, with a
    choice of who decodes which streams, in which order. The better of the two plans is sent. So
    with the same caches, this policy never serves fewer users than `paper`, nor costs more for as
    many.

    Attributes:
        whales: As for `paper`.
        iterations: As for `paper`.
        spiral: As for `paper`.
        rounds: As for `paper`.
        random_start: As for `paper`.
        steer_first: As for `paper`.
    """

    _access = "noma"

    def plan(self, view: DeliveryView) -> DeliveryPlan:
        """Plan the slot for multicast, and improve on that plan with this class's access."""
        multicast = super().plan(view)
        centres_deg = multicast.beam_centers_deg
        problem = view.problem(centres_deg)
        solution = view.solve(problem, access=self._access, start=multicast.beamformers)
        if view.score(multicast).rank <= solution.rank:
            return multicast
        round_costs = [*multicast.round_costs, solution.cost]
        return DeliveryPlan.of(centres_deg, solution.streams, solution.decodes, round_costs)


class RateSplittingDelivery(NomaDelivery):
    """As `paper`, but parts of several contents may share a common stream (rate splitting, RSMA).

    A user decodes and removes some common streams, and then decodes the private stream of its
    group. There may be several common streams, and `noma` is a special case.

    The beams are steered as by `paper`. The slot is then solved once more for those beams, with a
    choice of how each content is split. The better of the two plans is sent. So with the same
    caches, this policy never serves fewer users than `paper`, nor costs more for as many.

    Attributes:
        whales: As for `paper`.
        iterations: As for `paper`.
        spiral: As for `paper`.
        rounds: As for `paper`.
        random_start: As for `paper`.
        steer_first: As for `paper`.
    """

    _access = "rate-splitting"


class FixedBeamDelivery:
    """Fixed beam direction: multicast with joint beamforming, and all beams straight down.

    This is the delivery of the baseline FBD of Yuan, Sun and Peng (2024). Every beam points at the
    ground under its satellite. Users who want the same content share one stream, and the
    scenario's solver chooses the clusters and weights once.
    """

    def plan(self, view: DeliveryView) -> DeliveryPlan:
        """Solve the slot with each beam under its satellite."""
        centres_deg = view.subsatellite_deg
        solution = view.solve(view.problem(centres_deg))
        return DeliveryPlan(centres_deg, solution.beamformers)


def _random_weights(problem: SlotProblem, rng: np.random.Generator) -> toolkit.Complexes:
    """Return Gaussian weights on random clusters, scaled so that each AP uses all its power."""
    group_count = len(problem.group_content)
    # Each AP joins each cluster with probability 1/2.
    clusters = rng.random((group_count, len(problem.ap_node))) < 0.5
    real_and_imaginary = rng.normal(size=(group_count, len(problem.antenna_ap), 2))
    weights = real_and_imaginary.view(complex)[..., 0]
    weights *= clusters[:, problem.antenna_ap]

    # An AP may use its own limit, but no more than an equal share of its node's.
    aps_per_node = np.bincount(problem.ap_node)
    equal_share_w = (problem.node_power_w / aps_per_node)[problem.ap_node]
    allowed_w = np.minimum(problem.ap_power_w, equal_share_w)

    antenna_w = (np.abs(weights) ** 2).sum(axis=0)
    ap_w = np.bincount(problem.antenna_ap, antenna_w)
    power_scale = allowed_w / np.maximum(ap_w, 1e-100)  # An AP in no cluster has no power.
    return weights * np.sqrt(power_scale)[problem.antenna_ap]
