"""What policies are given: read-only views that hold only what their controller has been told.

The delivery controller builds a `DeliveryView` from each slot's reports. When the slot is planned,
it sends the view and the plan to the cache controller as a `PastSlot`. The cache controller keeps
those as the history in its `CacheView`. `SlotView` is what the first two have in common.
"""

# Annotations stay as text, so that help() shows `Floats` and not NumPy's long name for it.
from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from simstn.optim.slot.solution import SlotSolution
from simstn.optim.slot.solve import solve_slot
from simstn.policies import validation
from simstn.policies.logged_metrics import ViewWithLog
from simstn.policies.passes import Pass, passes_table
from simstn.policies.plan import DeliveryPlan
from simstn.policies.prior import PriorKnowledge
from simstn.scenario.tiers import BASE_STATION_TIER
from simstn.support.arrays import Bools, Floats, Ints, frozen
from simstn.support.errors import InputError
from simstn.world import geometry
from simstn.world.geometry import Area
from simstn.world.radio.channels import Channels
from simstn.world.room import Room
from simstn.world.scoring import Score, score_streams
from simstn.world.slot import SlotProblem

if TYPE_CHECKING:
    import pandas as pd

_MAX_EFFORT = 1000  # the most that `solve_slot` accepts

# The default of the fields that `CacheView` fills in by itself. It is typed as Any, so that a
# policy's type checker knows that those fields are never None.
_FILLED_IN_LATER: Any = None


@dataclass(frozen=True, eq=False)
class SlotView:
    """One slot as the delivery controller knows it. `DeliveryView` describes the public fields.

    Attributes:
        _backhaul_mbps: (nodes,) this slot's backhaul limits; 0 for a node that cannot fetch.
        _user_group: The groups that `problem` uses by default, or None for multicast.
        _nearby: For each node, the contents held by its neighbours that are not serving nodes.
        _link_error_variance: (users, nodes) the variance of the error for one antenna, or for one
            feed of a beam that points at the user. It is None if there are no errors.
    """

    slot: int
    time_s: float
    requests: Ints
    placement: tuple[frozenset[int], ...]
    beam_centers_deg: Floats
    _channels: Channels = field(repr=False)
    _backhaul_mbps: Floats = field(repr=False)
    _prior: PriorKnowledge = field(repr=False)
    _user_group: Ints | None = field(repr=False)
    last_outcome: Ints = field(default_factory=lambda: frozen([], np.int64), kw_only=True)
    last_sinr: Floats = field(default_factory=lambda: frozen([]), kw_only=True)
    backlog: Ints = field(default_factory=lambda: frozen([], np.int64), kw_only=True)
    waiting_s: Floats = field(default_factory=lambda: frozen([]), kw_only=True)
    _link_error_variance: Floats | None = field(default=None, kw_only=True, repr=False)
    _neighbours: Bools | None = field(default=None, kw_only=True, repr=False)
    _nearby: tuple[frozenset[int], ...] = field(default=(), kw_only=True, repr=False)

    @property
    def channels(self) -> Channels:
        """The reported channels, which can be evaluated for any beam centres."""
        return self._channels

    @property
    def node(self) -> int | None:
        """The number of the node that plans for itself, or None at the delivery controller."""
        return self._prior.node

    @property
    def error_variance(self) -> Floats:
        """(users, antennas) the variance of the error in each entry of `problem().channel`."""
        return self.error_variance_at(self.beam_centers_deg)

    @property
    def neighbours(self) -> Bools | None:
        """Bool (nodes, nodes), true where the first node may fetch from the second; or None."""
        return self._neighbours

    @property
    def area(self) -> Area:
        """The service area, which converts positions to and from offsets from its centre."""
        return self._prior.area

    @property
    def node_tier(self) -> tuple[str, ...]:
        """The name of each node's tier, such as "satellite" or "base_station"."""
        return self._prior.network.node_tier

    @property
    def band_count(self) -> int:
        """The number of frequency bands. `problem().bands` describes them if there are several."""
        return len(self._prior.network.bands)

    @property
    def user_region(self) -> Ints:
        """(users,) each user's nearest station, counted from 0 among the stations, or -1."""
        return self._prior.user_region

    @property
    def steering_deg(self) -> float:
        """The half-width, in degrees of arc, of the square in which searches move the beams."""
        return self._prior.steering_deg

    @property
    def user_positions_deg(self) -> Floats:
        """(users, 2) each user's latitude and longitude."""
        return frozen(geometry.degrees_of(geometry.normal_below(self.channels.user_ecef_m)))

    @property
    def kmeans_deg(self) -> Floats:
        """(beams, 2) the latitudes and longitudes of a k-means of the users who ask.

        With several satellites, each beam is centred among the users who see its satellite well.
        If nobody asks, these are the current beam centres.
        """
        asking = self.requests >= 0
        if not asking.any():
            return self.beam_centers_deg
        return self._prior.kmeans_centres_deg(self.channels, asking)

    @property
    def subsatellite_deg(self) -> Floats:
        """(beams, 2) the latitude and longitude of the point under each beam's satellite.

        A beam that has no satellite in this slot keeps its current centre.
        """
        below_satellite_deg = geometry.ground_below_deg(self.channels.satellite_ecef_m)
        below_beam_deg = below_satellite_deg.repeat(self.channels.layout.per_satellite, axis=0)
        return frozen(np.where(np.isnan(below_beam_deg), self.beam_centers_deg, below_beam_deg))

    def error_variance_at(self, beam_centers_deg: ArrayLike) -> Floats:
        """Return the variance of the errors in the reported channels, for any beam centres.

        The error is the reported channel less the true one at the start of transmission. It comes
        from `radio.estimate_error_db`, `radio.phase_error_deg` and `radio.ageing`. The errors of a
        station's antennas are independent under Rayleigh fading. All feeds of a satellite share
        one error, except that spaced feeds each have their own error of estimation.

        Args:
            beam_centers_deg: (beams, 2) the latitude and longitude at which each beam points.

        Returns:
            (users, antennas) the mean of the squared error, in the units of the channel's square.
            It is 0 where nothing was reported, and everywhere in a scenario without errors.
        """
        network = self._prior.network
        centres_deg = validation.checked_centres(beam_centers_deg, network.beam_count)
        if self._link_error_variance is None:
            return frozen(np.zeros((len(self.requests), len(network.antenna_ap))))
        ap_variance = self._link_error_variance[:, network.ap_node]
        ap_variance[:, : network.beam_count] *= np.abs(self.channels.pattern(centres_deg)) ** 2
        return frozen(ap_variance[:, network.antenna_ap])

    def problem(
        self,
        beam_centers_deg: ArrayLike | None = None,
        user_group: ArrayLike | None = None,
        placement: Mapping[int, Iterable[int]] | None = None,
    ) -> SlotProblem:
        """Return this slot's beamforming problem: its channels, groups, caches and limits.

        The channels are the reported ones, and those that were not reported are zero. The SINR
        targets include `control.margin_db`. The problem has `bands` if there are several, and
        `ap_sync` if `radio.cooperation` keeps some APs apart.

        Args:
            beam_centers_deg: (beams, 2) the latitude and longitude at which each beam points.
                Default: the view's `beam_centers_deg`.
            user_group: (users,) each user's group, or -1 to leave the user out. For unicast, give
                `np.arange(users)`. Default: one group for each requested content or, in a
                `PastSlot`, the groups of its plan.
            placement: Other cached contents to assume, by node, as in `{0: [3, 1]}`. They need
                not fit the cache. A node that is left out holds what it reported.

        Returns:
            The problem, for `solve` or for a method of your own.

        Raises:
            InputError: If an argument has the wrong form, or a group mixes two contents.
        """
        network = self._prior.network
        if beam_centers_deg is None:
            beam_centers_deg = self.beam_centers_deg
        channel = self.channels.at(validation.checked_centres(beam_centers_deg, network.beam_count))

        if user_group is None:
            user_group = self._user_group
        groups = validation.checked_groups(self.requests, user_group)

        held = self.placement
        if placement is not None:
            assumed = validation.checked_placement(placement, network)
            held = tuple(assumed.get(node, contents) for node, contents in enumerate(held))

        return network.problem(
            channel,
            groups.user_group,
            groups.group_content,
            network.cached(held),
            self._backhaul_mbps,
            self._neighbours,
            self._nearby,
        )

    def solve(
        self,
        problem: SlotProblem,
        *,
        access: str = "multicast",
        effort: float = 1.0,
        start: ArrayLike | None = None,
        clusters: Bools | None = None,
    ) -> SlotSolution:
        """Find clusters and weights that serve as many users as possible, at the least cost.

        This is `simstn.solve_slot` with the scenario's solver, effort and time limit.

        Args:
            problem: What `problem` returned, or a changed copy of it.
            access: "multicast", "noma" or "rate-splitting", as for `simstn.solve_slot`.
            effort: A factor on `control.effort`. With 0, the native solver stops at its first
                local optimum.
            start: Complex (groups, antennas) weights in sqrt(W), as a warm start.
            clusters: Bool (groups, APs). If given, only these APs may send to each group.

        Returns:
            The `beamformers`, which keep every limit, with their `cost` and the users `served`.
        """
        prior = self._prior
        return solve_slot(
            problem,
            prior.solver,
            access=access,
            effort=min(effort * prior.effort, _MAX_EFFORT),
            start=start,
            clusters=clusters,
            time_limit_s=prior.time_limit_s,
        )

    def score(self, plan: DeliveryPlan) -> Score:
        """Work out what a plan would achieve on the reported channels, without sending it.

        Args:
            plan: A candidate plan for this slot.

        Returns:
            Its SINRs, its cost and any broken limits. Of two scores, the lower `rank` is better.

        Raises:
            InputError: If an array of the plan has the wrong shape or holds NaN.
        """
        if not isinstance(plan, DeliveryPlan):
            raise InputError(f"view.score takes a simstn.DeliveryPlan, not {type(plan).__name__}.")
        problem = self.problem(plan.beam_centers_deg, plan.user_group)
        return score_streams(problem, validation.streams_of_plan(plan, problem))


@dataclass(frozen=True, eq=False)
class DeliveryView(SlotView, ViewWithLog):
    """What a delivery policy knows about the slot that it must plan.

    The simulator makes the view, and its arrays are read-only. It holds what the nodes reported in
    time, which can be less than the truth. A policy poses the slot with `problem`, gets weights
    from `solve`, compares plans with `score`, and records numbers of its own with `log`.

    A node that plans for itself, with `control.local`, gets a *local view*. That has the same
    shapes, but holds only the node's own report. It has the requests of the users who hear that
    node best, and the node's channels to all users who ask. The other nodes' channels and limits
    are zero, and their caches are empty.

    Attributes:
        node: The number of the node in a local view. At the delivery controller it is None.
        slot: The slot's number, from 0.
        time_s: The slot's start, in seconds from the start of the run.
        requests: (users,) the content that each user is known to want, or -1.
        backlog: (users,) how many requests each user has waiting, including that one. It is 0 for
            a user whose request is not known. With videos, each waiting video counts once.
        waiting_s: (users,) the age of each user's oldest request at the start of the slot, or 0.
        placement: For each node, the set of contents that it last reported to hold. Satellites
            are the first nodes. The base stations follow, and then each further tier.
        node_tier: For each node, the name of its tier: "satellite", "base_station" or your own.
        beam_centers_deg: (beams, 2) the latitude and longitude at which the last plan pointed
            each beam. In slot 0 it is a k-means of all users.
        kmeans_deg: (beams, 2) beam centres that are a k-means of the users who ask.
        subsatellite_deg: (beams, 2) beam centres that lie straight under the satellites.
        user_positions_deg: (users, 2) each user's latitude and longitude.
        user_region: (users,) each user's nearest station, or -1 for a remote user.
        band_count: The number of frequency bands.
        area: The `Area`, which converts such positions to and from offsets from its centre. With
            `users.mobility` or `users.track_file`, the centre moves along with the users.
        steering_deg: `satellite.steering_km` in degrees of arc. Searches keep offsets within it.
        channels: The reported `Channels`. For the channel matrix, use `problem().channel`.
        error_variance: (users, antennas) the variance of the error in each entry of that matrix.
            If you move the beams, use `error_variance_at` instead.
        neighbours: Bool (nodes, nodes), true where the first node may fetch from the second. It
            is None unless `backhaul.peer_price` is set, and in a local view.
        last_outcome: (users,) each user's `Outcome` in the slot that was scored last, or -1 if
            that was not reported.
        last_sinr: (users,) each user's linear SINR in that slot, or NaN if it was not reported.
        rng: The policy's own NumPy generator, which follows from the run's seed.
        logged: The (name, value) pairs that `log` has collected in this slot.

    Example:
        `Simulation.next_view` gives you a view to try things on.

        >>> import simstn
        >>> with simstn.Simulation() as simulation:
        ...     view = simulation.next_view("delivery")
        >>> view.slot, view.requests.shape, view.beam_centers_deg.shape
        (0, (12,), (2, 2))
        >>> problem = view.problem(view.kmeans_deg)
        >>> problem.channel.shape  # users, antennas
        (12, 24)
        >>> plan = simstn.DeliveryPlan(view.kmeans_deg, view.solve(problem).beamformers)
        >>> int(view.score(plan).served.sum())
        12
    """

    rng: np.random.Generator


@dataclass(frozen=True, eq=False)
class PastSlot(SlotView):
    """A slot of a cache policy's history, which the policy can solve again with other caches.

    It is that slot's `DeliveryView` with the plan that was made for it, and without `rng` and
    `log`. By default, `problem` uses the beam centres and the groups of that plan.

    Attributes:
        slot: The slot's number, from 0.
        time_s: The slot's start, in seconds from the start of the run.
        requests: (users,) the content that each user was known to want, or -1.
        backlog: (users,) how many requests each user was known to have waiting.
        waiting_s: (users,) the age of the oldest of those.
        placement: For each node, the set of contents that it had reported to hold.
        beam_centers_deg: (beams, 2) the latitude and longitude at which `plan` pointed each beam.
        plan: The `DeliveryPlan` that was made for the slot.
        last_outcome: (users,) each user's `Outcome` in the slot that had been scored last when
            this one was planned, or -1 if that was not reported. It is not the outcome of `plan`.
        last_sinr: (users,) each user's linear SINR in that earlier slot, or NaN.

    Example:
        If every node had held every content, the last slot would have needed no backhaul.

        >>> import simstn
        >>> scenario = simstn.Scenario().updated({"time.slots": 4, "time.cache_period_slots": 2})
        >>> with simstn.Simulation(scenario, delivery="zf", cache="none") as simulation:
        ...     first_view = simulation.next_view("cache")
        ...     view = simulation.next_view("cache")
        >>> past = view.history[-1]
        >>> past.score(past.plan).backhaul_mbps > 0
        True
        >>> everything = {node: range(view.content_count) for node in range(len(view.capacity))}
        >>> past.solve(past.problem(placement=everything)).backhaul_mbps
        0.0
    """

    plan: DeliveryPlan

    @classmethod
    def of(cls, view: SlotView, plan: DeliveryPlan) -> PastSlot:
        """Make an entry of the history from a delivery view and its plan.

        Args:
            view: The `DeliveryView` of the slot.
            plan: The plan that was made for it.

        Returns:
            The slot as a cache policy would see it.
        """
        known = {view_field.name: getattr(view, view_field.name) for view_field in fields(SlotView)}
        known["beam_centers_deg"] = plan.beam_centers_deg
        known["_user_group"] = plan.user_group
        return cls(**known, plan=plan)


@dataclass(frozen=True, eq=False)
class CacheView(ViewWithLog):
    """What a cache policy knows at the start of a cache period.

    The simulator makes the view, and its arrays are read-only. Wherever there is one entry for
    each node, the satellites come first, then the base stations, and then each further tier.

    To test a policy, you can make a view from its first nine fields, `slot` to `popularity`. Its
    contents are then single files, its caches are limited by count, no node has a neighbour, and
    there are no passes.

    Attributes:
        slot: The number of the period's first slot.
        period_slots: The length of a period, in slots.
        capacity: For each node, how many contents fit its cache. If the contents differ in size,
            this many fit even if they are the largest.
        content_count: The number of contents. They are numbered from 0.
        rate_mbps: (contents,) the rate at which each content is sent.
        placement: For each node, the set of contents that it last reported to hold.
        history: The latest slots, each as a `PastSlot`, with the newest last. There are at most
            `control.history_slots`, and none at the first call.
        rng: The policy's own NumPy generator, which follows from the run's seed.
        popularity: (contents,) each content's true share of the requests. It is None unless the
            policy's class sets `knows_popularity = True`.
        rooms: For each node, the exact limit of its cache, as a `Room`. Use it in place of
            `capacity` if caches are limited in Mbit, and contents differ in size.
        capacity_mbit: For each node, how many Mbit fit its cache, whichever the contents are.
        size_mbit: (contents,) the size of each content.
        item: (contents,) the file or video that each content belongs to.
        segment: (contents,) each content's position in its video, from 0. It is 0 for a file.
        user_region: (users,) each user's nearest station in the last slot, counted from 0 among
            the stations, or -1 for a remote user. Each `PastSlot` has its own, since users travel.
        node_tier: For each node, the name of its tier: "satellite", "base_station" or your own.
        neighbours: Bool (nodes, nodes), true where the first node could fetch from the second in
            the last slot. It is all false unless `backhaul.peer_price` is set.
        peer_price: The cost of fetching from a neighbour, as a fraction of that from the origin.
        passes: A pandas table of the satellites that serve in this period and the next. It has
            the columns `name`, `node`, `start_s` and `end_s`.
        logged: The (name, value) pairs that `log` has collected in this call.

    Example:
        `Simulation.next_view` gives you a view to try things on.

        >>> import simstn
        >>> scenario = simstn.Scenario().updated({"time.slots": 6, "time.cache_period_slots": 3})
        >>> with simstn.Simulation(scenario, delivery="zf", cache="lru") as simulation:
        ...     first_view = simulation.next_view("cache")
        ...     view = simulation.next_view("cache")
        >>> first_view.history
        ()
        >>> view.slot, [past.slot for past in view.history]
        (3, [0, 1, 2])
        >>> view.content_count, view.capacity  # one satellite and four base stations
        (10, (2, 1, 1, 1, 1))
    """

    slot: int
    period_slots: int
    capacity: tuple[int, ...]
    content_count: int
    rate_mbps: Floats
    placement: tuple[frozenset[int], ...]
    history: tuple[PastSlot, ...] = field(repr=False)
    rng: np.random.Generator
    popularity: Floats | None
    rooms: tuple[Room, ...] = field(default=(), kw_only=True, repr=False)
    item: Ints = field(default=_FILLED_IN_LATER, kw_only=True, repr=False)
    segment: Ints = field(default=_FILLED_IN_LATER, kw_only=True, repr=False)
    user_region: Ints = field(default=_FILLED_IN_LATER, kw_only=True, repr=False)
    neighbours: Bools = field(default=_FILLED_IN_LATER, kw_only=True, repr=False)
    peer_price: float = field(default=1.0, kw_only=True, repr=False)
    node_tier: tuple[str, ...] = field(default=(), kw_only=True, repr=False)
    _passes: Iterable[Pass] = field(default=(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        """Fill in the fields that were not given."""
        attributes = vars(self)  # The class is frozen, so plain assignment would be refused.
        if self.item is None:
            attributes["item"] = frozen(np.arange(self.content_count))
        if self.segment is None:
            attributes["segment"] = frozen(np.zeros(self.content_count, dtype=np.int64))
        if self.user_region is None:
            user_count = len(self.history[0].requests) if self.history else 0
            attributes["user_region"] = frozen(np.full(user_count, -1))
        if self.neighbours is None:
            node_count = len(self.capacity)
            attributes["neighbours"] = frozen(np.zeros((node_count, node_count), dtype=bool))
        if not self.node_tier:
            attributes["node_tier"] = (BASE_STATION_TIER,) * len(self.capacity)
        # The rooms must follow `capacity`, also after `dataclasses.replace` has changed only that.
        if tuple(room.sure_count for room in self.rooms) != self.capacity:
            attributes["rooms"] = tuple(
                Room(self.rate_mbps, count, by_size=False) for count in self.capacity
            )

    @property
    def passes(self) -> pd.DataFrame:
        """The satellites that serve in this period and the next, with one row for each pass.

        A satellite such as "satellite_66", in the column `name`, is the node `node` from `start_s`
        until just before `end_s`. The rows are in the order of their starts, and are cut off at
        both ends of the two periods. So the satellites that serve now start at the present time.
        The table follows from the orbits and the selection policy, and foresees no outages.
        """
        return passes_table(self._passes)

    @property
    def size_mbit(self) -> Floats:
        """(contents,) the size of each content: its rate times the length of a slot."""
        return self.rooms[0].size_mbit

    @property
    def capacity_mbit(self) -> tuple[float, ...]:
        """For each node, how many Mbit fit its cache, whichever the contents are."""
        return tuple(room.sure_mbit for room in self.rooms)
