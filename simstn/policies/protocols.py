"""The methods that a delivery policy, a cache policy and an eviction rule must have.

These classes are protocols: they serve as documentation and for type checkers. A policy need not
inherit from them. `calling` calls the two kinds of policy, and `reactive_cache` an eviction rule.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np

from simstn.policies.plan import DeliveryPlan
from simstn.policies.views import CacheView, DeliveryView


class DeliveryPolicy(Protocol):
    """Decides in every slot where the beams point, and what each antenna sends.

    Any object with a `plan` method is a delivery policy. Give the object or its class to
    `simstn.run`, or name the class as `file.py:Class` in a scenario or on the command line. The
    keys under `[control.delivery_options]` then become the arguments of the class.
    `simstn.check_policy` tries a policy on awkward scenarios.

    Example:
        This policy points the beams at the users who ask, and leaves the rest to the solver.

        >>> import simstn
        >>> class KMeansDelivery:
        ...     def plan(self, view):
        ...         centres_deg = view.kmeans_deg
        ...         solution = view.solve(view.problem(centres_deg))
        ...         return simstn.DeliveryPlan(centres_deg, solution.beamformers)
        >>> scenario = simstn.Scenario().updated({"time.slots": 3})
        >>> trace = simstn.run(scenario, delivery=KMeansDelivery(), cache="lru")
        >>> trace.summary()["served_share"]
        1.0
    """

    def plan(self, view: DeliveryView, /) -> DeliveryPlan:
        """Choose the beam centres and the beamformers for one slot.

        The delivery controller calls this once in every slot, when the nodes' reports have
        arrived or their deadline has passed. Most policies take three steps:

        1. Choose the beam centres, for example `view.kmeans_deg`.
        2. Get the channels and limits for those centres from `view.problem(centres)`.
        3. Compute the weights, with `view.solve(problem)` or by a method of your own.

        The usual aim is to serve every user who asks, at the least cost::

            cost = consumed power in W + rho * backhaul traffic in Mbit/s

        A user is served if its SINR reaches the target of its content. An AP causes backhaul
        traffic for each content that it sends and that its node has not cached.

        The plan must keep the power limit of every AP and node, and the backhaul limit of every
        node. Each stream must keep to APs that are in sync, and that may use its band.
        Otherwise, or if an array has the wrong shape or holds NaN, the run stops with a
        `PolicyError`. A plan may miss SINR targets: those users are then not served.
        `view.score(plan)` tells you both beforehand. It uses the reported channels, whereas the
        slot is scored on the true ones, which may differ.

        Any delivery policy can also be a node's local policy, under `control.local`. Each node then
        has its own copy, which is called only in the slots in which no plan has come. So its first
        call may be in any slot: set up its state in `__init__`.

        The method is also called when nobody asks, and the beamformers then have no rows. It may
        keep state from slot to slot. Reset that state when `view.slot` is 0, so that one object
        can serve several runs. Draw random numbers only from `view.rng`, so that a seed repeats
        its run. The computing time is recorded, but it takes no simulated time.

        Args:
            view: What the controller knows about this slot: the requests, the channels and the
                cached contents. It is read-only.

        Returns:
            A `DeliveryPlan`, with the beam centres, (beams, 2) as latitude and longitude in
            degrees, and the beamformers, complex (groups, antennas) in sqrt(W). If you gave a
            `user_group` to `view.problem`, give the same one to the plan. For streams and
            decoding orders of your own, use `DeliveryPlan.of`.
        """


class CachePolicy(Protocol):
    """Decides in every cache period which contents each node should hold.

    Any object with a `place` method is a cache policy. Give the object or its class to
    `simstn.run`, or name the class as `file.py:Class` in a scenario or on the command line. The
    keys under `[control.cache_options]` then become the arguments of the class.
    `simstn.check_policy` tries a policy on awkward scenarios.

    A policy normally has to learn the popularity from past requests. If its class sets
    `knows_popularity = True`, it finds the true one in `view.popularity`, and the trace records
    that it had this advantage.

    Example:
        This policy fills every cache with the contents that were requested most in the history.

        >>> import numpy as np
        >>> import simstn
        >>> class MostRequested:
        ...     def place(self, view):
        ...         counts = np.zeros(view.content_count)
        ...         for past in view.history:
        ...             np.add.at(counts, past.requests[past.requests >= 0], 1)
        ...         tie_breaks = view.rng.random(view.content_count)
        ...         ranked = np.lexsort([tie_breaks, -counts])  # The last key counts first.
        ...         return {node: room.fitting(ranked) for node, room in enumerate(view.rooms)}
        >>> scenario = simstn.Scenario().updated({"time.slots": 6, "time.cache_period_slots": 2})
        >>> trace = simstn.run(scenario, delivery="zf", cache=MostRequested())
        >>> trace.summary()["cache_hit_share"] > 0
        True
    """

    def place(self, view: CacheView, /) -> Mapping[Any, Iterable[int]]:
        """Choose the contents that each node should hold in the coming period.

        The cache controller calls this at the start of slot 0, and then every
        `time.cache_period_slots` slots. At the first call the history and the caches are empty.

        A cached content can be sent without backhaul traffic, so more APs can afford to join its
        cluster. To see what a past slot would have cost with other caches, solve it again::

            past = view.history[-1]
            cost = past.solve(past.problem(placement={0: [3, 4]})).cost

        A placement does not take effect at once. Each new content must first cross the node's
        backhaul as a fill, and it can be used from the next slot after it has arrived. So
        `view.placement`, which is what the nodes last reported, can differ from your last answer.
        Fills are not part of a run's `cost`, but they are part of its `cost_with_fills`.

        Each node's contents must fit its cache. Any `view.capacity[node]` contents do. If contents
        differ in size, `view.rooms[node].fitting(ranked)` takes as many as fit. If a cache is
        overfilled, or a node or content does not exist, the run stops with a `PolicyError`.

        Break ties with `view.rng`, and not by the contents' numbers: low numbers are the popular
        contents, which a real policy could not know. The method may keep state from period to
        period. Reset that state when `view.slot` is 0, so that one object can serve several runs.

        Args:
            view: What the controller knows: the past slots, the cached contents and the sizes of
                the caches. It is read-only.

        Returns:
            A mapping from a node's number to all the contents that it should hold, such as
            `{0: [3, 1], 1: []}`. Satellites are the first nodes, and base stations follow. An
            empty list empties a cache. A node that is left out keeps its last placement, so `{}`
            changes nothing.

            A key may also be a name. The placement of a node's number passes to each satellite that
            takes that node over. That of a name such as "satellite_66" stays with this satellite,
            wherever it serves, until you give that name another. It takes priority over the number.
            It is sent at once even if the satellite does not serve yet, unless `satellite.handover`
            is "cold". `view.passes` has the names of the satellites that will serve.
        """


class EvictionRule(Protocol):
    """Decides which content leaves a full cache, at a node that keeps what it has streamed.

    With an eviction rule, a node keeps each content that it has streamed, in the space that its
    placement leaves free. Most cache policies leave none, so use a rule with the cache policy
    `none`. Each node gets its own deep copy of the rule. The node counts the free space itself;
    the rule only has to remember the kept contents, and to choose among them.

    Example:
        This rule evicts the largest content first.

        >>> import simstn
        >>> class LargestFirst:
        ...     def __init__(self):
        ...         self.size_mbit = {}
        ...     def add(self, content, size_mbit):
        ...         self.size_mbit[content] = size_mbit
        ...     def hit(self, content):
        ...         pass
        ...     def victim(self, rng):
        ...         return max(self.size_mbit, key=self.size_mbit.get)
        ...     def remove(self, content):
        ...         del self.size_mbit[content]
        >>> scenario = simstn.Scenario().updated({"time.slots": 6})
        >>> trace = simstn.run(scenario, delivery="zf", cache="none", eviction=LargestFirst)
        >>> trace.summary()["cache_hit_share"] > 0
        True
    """

    def add(self, content: int, size_mbit: float, /) -> None:
        """Note that the node keeps a content that it has just streamed.

        The node has already made room for it.

        Args:
            content: The content's number.
            size_mbit: The content's size.
        """

    def hit(self, content: int, /) -> None:
        """Note that the node has sent a kept content again.

        This is called once for a slot, however many users received the content.

        Args:
            content: The content's number.
        """

    def victim(self, rng: np.random.Generator, /) -> int:
        """Choose the kept content that should leave next.

        Do not forget the content yet: the node calls `remove` for that. The node repeats both
        calls until it has enough room. It never asks while nothing is kept.

        Args:
            rng: The node's own random stream, for a rule that needs one.

        Returns:
            The number of a content that was added and has not been removed. Anything else stops
            the run with a `PolicyError`.
        """

    def remove(self, content: int, /) -> None:
        """Forget a content, because it was evicted or has become part of the node's placement.

        Args:
            content: The content's number.
        """
