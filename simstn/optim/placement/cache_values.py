"""Learn from past slots how much it saves to cache a content at any set of nodes.

The `priced` cache policy shows every past slot to `CacheValues`, which takes samples from it with
`cluster_prices`. The policy then asks for a model of the savings, and gives that to
`assign_contents`. The equations are in the docstring of `CacheValues`.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from simstn.optim.placement.prices import cluster_prices
from simstn.support.arrays import Bools, Complexes, Floats, Ints
from simstn.world.slot import SlotProblem

# Audience sizes are put into classes that grow by this ratio. The sizes 1 to 5 then each have a
# class of their own, and a larger size shares its class with nearby sizes.
_SIZE_CLASS_RATIO = 1.3

# Each class keeps its latest samples, up to this many priced clusters in all. That bounds the time
# of an evaluation. A large network has many clusters in one sample, so there is also a least count.
_MOST_CLUSTERS_PER_CLASS = 12_000
_FEWEST_SAMPLES_PER_CLASS = 10

# The sums of backhaul load and of overload are multiplied by this in each slot, so that they cover
# about the last 50 slots.
_LOAD_DECAY = 0.98

# rho may be infinite. It is capped where one stream costs this many times the power of all APs
# together, which is enough to put backhaul before power.
_RHO_CAP_FACTOR = 10


class _Sample(NamedTuple):
    """The priced clusters of one content in one past slot."""

    watts_per_mbps: Floats  # (clusters,) p
    node_aps: Floats  # (options, nodes) a
    region_users: Ints  # its users in each region, up to the last region that has any


class CacheValues:
    """An estimate of what it saves in a slot to cache a content at any set of nodes.

    Each content that was sent in an observed slot gives one sample k. For each of its possible
    clusters j, `simstn.cluster_prices` tells the priced power p[k, j], here divided by the
    content's rate, and the number a[k, j, m] of APs at node m. If the nodes in a set S had held the
    content, the best cluster would have cost, in W per Mbit/s::

        cost_k(S) = minimum over j of (p[k, j] + sum over m not in S of a[k, j, m] fetch_m(S))

        fetch_m(S) = rho peer_price + congestion_m     if m has a neighbour in S
                     rho + congestion_m                otherwise

        saving_k(S) = cost_k(no nodes) - cost_k(S)

    The congestion term stands in for the backhaul limits. It is the share of the node's recent load
    that was over its limit, times the mean power limit of an AP over the mean rate of a content.

    Contents are taken to differ only in their rate and in their audience, which is the number of
    users who ask in one slot. So samples are pooled into classes by their audience, and every slot
    teaches something about every content. Each of N users asks for content f with probability q[f],
    so its audience is binomial, and its expected saving per Mbit/s is::

        sum over n from 1 to N of  Binomial(n; N, q[f])  mean of saving_k(S) over the class of n

    If the class of n has no samples, the nearest class that has some is used. If regions differ in
    taste, the mean is weighted: a sample counts more for content f if its users live where f is
    popular. Its weight is the product over those users of f's relative popularity in their region.

    Args:
        user_region: Integer array (users,) of each user's region. Regions are numbered from 0, so
            `CacheView.user_region`, which has -1 for remote users, must be renumbered.

    Example:
        One user is served by one node. Caching saves a stream, which is worth rho = 2 W per Mbit/s,
        in each slot in which the user asks for the content.

        >>> import simstn.toolkit
        >>> import numpy as np
        >>> problem = simstn.SlotProblem(
        ...     channel=[[1.0]], noise_w=1.0, antenna_ap=[0], ap_node=[0],
        ...     user_group=[0], group_content=[0], sinr_target=[1.0, 1.0], rate_mbps=[1.0, 1.0],
        ...     cached=[[False], [False]], rho=2.0,
        ...     ap_power_w=[10], node_power_w=[10], node_backhaul_mbps=[5],
        ... )
        >>> values = simstn.toolkit.CacheValues(user_region=np.array([0]))
        >>> values.observe(problem, simstn.solve_slot(problem).beamformers)
        >>> request_probability = np.array([0.75, 0.25])
        >>> neighbours = np.array([[False]])
        >>> probability, saving = values.saving_model(request_probability, None, neighbours, 1.0)
        >>> at_the_node = saving(np.array([[True]]))[0]
        >>> (probability @ at_the_node).round(3).tolist()
        [1.5, 0.5]
    """

    def __init__(self, user_region: Ints) -> None:
        self._user_region = user_region
        self._samples: dict[int, deque[_Sample]] = defaultdict(deque)  # by size class
        self._congestion = _Congestion()
        self._rho = 0.0

    @property
    def rho(self) -> float:
        """The last observed slot's rho in W per Mbit/s, capped so that it is finite; at first 0."""
        return self._rho

    def observe(
        self, problem: SlotProblem, start: Complexes, user_region: Ints | None = None
    ) -> None:
        """Take samples from one past slot. This solves the slot again, with the native solver.

        Args:
            problem: The slot. All slots must have the same users and APs, and finite power limits.
            start: Complex array (groups, antennas) of weights to start from, in sqrt(W), such as
                the `beamformers` of the slot's plan.
            user_region: Each user's region in that slot, if users travel. It is numbered as in the
                constructor, whose regions are the default. It may have further regions.
        """
        if user_region is not None:
            self._user_region = user_region
        prices = cluster_prices(problem, start)
        if prices is None:
            return
        self._congestion.observe(problem, prices.load_mbps)
        rho_cap = (
            _RHO_CAP_FACTOR * _consumed_at_full_power_w(problem).sum() / problem.rate_mbps.min()
        )
        self._rho = min(problem.rho, rho_cap)

        # A user without a group has the group -1, and so gets the -1 that is appended here.
        user_content = np.append(problem.group_content, -1)[problem.user_group]
        for row, content in enumerate(prices.contents):
            audience = prices.audience[row]
            if audience == 0 or not np.isfinite(prices.watts[row]).any():
                continue
            regions = self._user_region[user_content == content]
            sample = _Sample(
                watts_per_mbps=prices.watts[row] / problem.rate_mbps[content],
                node_aps=prices.node_aps[row],
                region_users=np.bincount(regions),
            )
            self._add_sample(int(_size_class(audience)), sample)

    def saving_model(
        self,
        request_probability: Floats,
        relative_popularity: Floats | None,
        neighbours: Bools,
        peer_price: float,
    ) -> tuple[Floats, Callable[[Bools], Floats]] | None:
        """Build a model of the expected saving of some contents, for `PlacementValue`.

        The model is a sum over cases. A case is a class of audience sizes, or a single sample if
        regions differ in taste. What a case saves does not depend on the content, and how likely it
        is does not depend on the nodes, so the model has two factors.

        Args:
            request_probability: Array (contents,) of the probability q that one user asks for each
                content in one slot. These may be any contents, in any order.
            relative_popularity: Array (contents, regions) of how many times more popular each
                content is in each region than overall, from a `RegionalForecast`. None if the
                regions do not differ.
            neighbours: Boolean array (nodes, nodes), true where the first node may fetch from the
                second node's cache.
            peer_price: The cost of a stream from a neighbour, as a share of one from the origin.

        Returns:
            A pair `(probability, saving)`, or None if there are no samples yet. `probability` is an
            array (contents, cases). `saving` is a function from sets of nodes, as a boolean array
            (sets, nodes), to an array (sets, cases) in W per Mbit/s. Content f at the nodes of set
            s is expected to save `probability[f] @ saving(sets)[s]` times its rate in each slot.
        """
        if not self._samples:
            return None
        size_classes = np.array(sorted(self._samples))
        table = _SampleTable([self._samples[size_class] for size_class in size_classes])
        probability = _class_probability(request_probability, len(self._user_region), size_classes)
        if relative_popularity is not None:
            probability = table.sample_probability(probability, relative_popularity)

        rho = self._rho
        congestion = self._congestion.price()
        known_costs: dict[bytes, Floats] = {}  # The searches ask about the same sets many times.

        def cost(holders: Bools) -> Floats:
            """Return the cost of each case if the nodes in `holders` (nodes,) have the content."""
            key = holders.tobytes()
            if key not in known_costs:
                fetch_price = rho * np.where(neighbours @ holders, peer_price, 1.0) + congestion
                costs = table.least_costs(fetch_price * ~holders)
                known_costs[key] = (
                    table.class_means(costs) if relative_popularity is None else costs
                )
            return known_costs[key]

        uncached_cost = cost(np.zeros(len(neighbours), dtype=bool))

        def saving(node_sets: Bools) -> Floats:
            return uncached_cost - np.array([cost(holders) for holders in node_sets])

        return probability, saving

    def _add_sample(self, size_class: int, sample: _Sample) -> None:
        """Add a sample to its class, and drop the oldest one if the class is full."""
        samples = self._samples[size_class]
        samples.append(sample)
        option_count = len(sample.watts_per_mbps)
        if len(samples) > max(_MOST_CLUSTERS_PER_CLASS // option_count, _FEWEST_SAMPLES_PER_CLASS):
            samples.popleft()


class _Congestion:
    """Tracks how far each node's backhaul falls short, and turns that into a price.

    The samples ignore the backhaul limits. Without this price, a cache at a node with a weak
    backhaul would seem to be worth no more than one at any other node.
    """

    def __init__(self) -> None:
        # These two become (nodes,) by broadcasting, when the first slot is observed.
        self._load_mbps = np.zeros(1)
        self._overload_mbps = np.zeros(1)
        self._highest_price = 0.0

    def observe(self, problem: SlotProblem, load_mbps: Floats) -> None:
        """Note the load (nodes,) that a slot would put on the backhaul if that had no limits."""
        overload_mbps = np.maximum(load_mbps - problem.node_backhaul_mbps, 0)
        # A node without any backhaul counts as overloaded by 1 Mbit/s, even when it has no load.
        cut_off_mbps = np.where(problem.node_backhaul_mbps == 0, 1.0, 0.0)
        self._load_mbps = _LOAD_DECAY * self._load_mbps + load_mbps + cut_off_mbps
        self._overload_mbps = _LOAD_DECAY * self._overload_mbps + overload_mbps + cut_off_mbps
        # At this price, an average stream costs as much as an average AP's full power.
        self._highest_price = _consumed_at_full_power_w(problem).mean() / problem.rate_mbps.mean()

    def price(self) -> Floats:
        """Return what is added to rho at each node, (nodes,) in W per Mbit/s."""
        load_mbps = self._load_mbps + 1e-9  # A node may have had no load at all.
        return self._highest_price * self._overload_mbps / load_mbps


def _consumed_at_full_power_w(problem: SlotProblem) -> Floats:
    """Return what each AP consumes when it transmits at its limit, (APs,)."""
    consumed_w = problem.ap_power_w
    if problem.ap_amplifier_efficiency is not None:
        consumed_w = consumed_w / problem.ap_amplifier_efficiency
    if problem.ap_circuit_power_w is not None:
        consumed_w = consumed_w + problem.ap_circuit_power_w
    return consumed_w


class _SampleTable:
    """All samples in arrays, one size class after another, so that they are evaluated at once."""

    def __init__(self, samples_by_class: list[deque[_Sample]]) -> None:
        samples = [sample for of_class in samples_by_class for sample in of_class]
        self._watts_per_mbps = np.array([sample.watts_per_mbps for sample in samples])
        self._node_aps = np.array([sample.node_aps for sample in samples])
        self._samples = samples
        self._class_lengths = np.array([len(of_class) for of_class in samples_by_class])
        self._class_starts = self._class_lengths.cumsum() - self._class_lengths

    def least_costs(self, fetch_price: Floats) -> Floats:
        """Return each sample's cost (samples,) if an AP at node m pays `fetch_price[m]`."""
        # One flat product in single precision, as in `node_aps`, keeps this large step quick.
        node_aps = self._node_aps.reshape(-1, len(fetch_price))
        backhaul_cost = node_aps @ fetch_price.astype(np.float32)
        costs = self._watts_per_mbps + backhaul_cost.reshape(self._watts_per_mbps.shape)
        return costs.min(axis=1)

    def class_means(self, values: Floats) -> Floats:
        """Return the mean of `values` (samples,) over each class, (classes,)."""
        return np.add.reduceat(values, self._class_starts) / self._class_lengths

    def sample_probability(self, class_probability: Floats, relative_popularity: Floats) -> Floats:
        """Share the probability of each class among its samples, by where their users live.

        Args:
            class_probability: (contents, classes).
            relative_popularity: (contents, regions).

        Returns:
            (contents, samples).
        """
        region_users = np.zeros((len(self._samples), relative_popularity.shape[1]), dtype=np.int64)
        for row, sample in zip(region_users, self._samples, strict=True):
            row[: len(sample.region_users)] = sample.region_users
        log_weights = np.log(relative_popularity) @ region_users.T
        # Subtracting the largest of each class keeps exp from overflowing, and cancels out below.
        largest = np.maximum.reduceat(log_weights, self._class_starts, axis=1)
        weights = np.exp(log_weights - largest.repeat(self._class_lengths, axis=1))
        class_weights = np.add.reduceat(weights, self._class_starts, axis=1)
        return weights * (class_probability / class_weights).repeat(self._class_lengths, axis=1)


def _size_class(audience: Floats | Ints) -> Ints:
    return np.round(np.log(audience) / np.log(_SIZE_CLASS_RATIO)).astype(np.int64)


def _class_probability(request_probability: Floats, user_count: int, size_classes: Ints) -> Floats:
    """Return (contents, classes): the probability that a content's audience is in each class.

    Each audience size counts towards the nearest of the `size_classes`. An audience of 0 saves
    nothing and is left out, so a row adds up to less than 1.
    """
    audiences = np.arange(1, user_count + 1)
    nearest_class = np.abs(_size_class(audiences)[:, None] - size_classes).argmin(axis=1)
    is_in_class = nearest_class[:, None] == np.arange(len(size_classes))
    return _binomial_pmf(audiences, user_count, request_probability[:, None]) @ is_in_class


def _binomial_pmf(successes: Ints, trials: int, probability: Floats) -> Floats:
    """Return the binomial probabilities. Logarithms keep the factorials from overflowing."""
    failures = trials - successes
    log_ways = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    return np.exp(log_ways + xlogy(successes, probability) + xlog1py(failures, -probability))
