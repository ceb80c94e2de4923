"""Find what kept a user out of a slot's plan, by solving the slot again with limits relaxed.

`explanation.py` asks this for each user whose outcome was `not_planned`. The slot is posed on its
true channels, for that user and the users whom the plan served. Then these steps are tried in
order, and the first that serves them all gives the cause:

1. Change nothing, or point one beam at the user. The cause is "policy", or "local" if some nodes
   planned for themselves.
2. Drop the SINR margin: "margin".
3. Also use the nodes whose reports were not in time: "report".
4. Remove the backhaul limits, raise the power limits, or put all APs in sync: "backhaul", "power"
   or "cooperation", joined by "or" if several of them are enough. This and the later steps keep
   the margin, and leave those nodes out.
5. Relax both limits: "backhaul and power".
6. Do that, and leave out the other users: "interference".

If even the last step fails, no AP reaches the user with the beams as they point, so the cause is
"policy" again. The solver is a heuristic. A plan that it finds proves the cause, but when it finds
none, one may still exist. It tries multicast, unless the run's policy was "noma" or
"rate-splitting".
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simstn.analysis.explanations.disruptions import delivery_messages, local_planners, node_names
from simstn.analysis.traces.replay import slot_problem
from simstn.analysis.traces.streams import StreamReader
from simstn.optim.slot.solution import SlotSolution
from simstn.optim.slot.solve import solve_slot
from simstn.plugins.loader import chosen_name, is_built_in, load
from simstn.support.arrays import Bools, Complexes
from simstn.trace.reader import TraceFile, read_slot
from simstn.trace.schema import NodeState, Outcome
from simstn.world import geometry
from simstn.world.radio.calling import pattern_of
from simstn.world.radio.channels import BeamLayout, Channels
from simstn.world.scoring import score
from simstn.world.slot import SlotProblem

_EXTRA_POWER_DB = 30  # by which the power limits are raised, to see whether they are the cause
_MAX_BEAMS_TRIED = 4  # Each beam that is pointed at the user takes one more solve.
_MAX_VIOLATIONS_NAMED = 3  # to keep the sentence readable

# The built-in policies of these names solve their slots with the access of the same name.
_OTHER_ACCESSES = ("noma", "rate-splitting")

# The plan spent power and backhaul on these users, even if they were lost afterwards.
_PLANNED_OUTCOMES = [Outcome.SERVED, Outcome.LATE, Outcome.LOW_SINR]


class Obstacle(NamedTuple):
    """Why a user was not served: the `cause` as a short keyword, and the same in `words`."""

    cause: str
    words: str


class ObstacleFinder:
    """Solves one past slot again, for any of the users whom its plan left out."""

    def __init__(self, trace: TraceFile, slot: int) -> None:
        self._trace = trace
        self._slot = slot
        self._problem = slot_problem(trace, slot)
        columns = ["outcome", "beam_center_deg", "satellite_ecef_m", "user_ecef_m", "node_state"]
        self._row = read_slot(trace, slot, columns)
        self._node_names = node_names(trace, slot)
        delivery = trace.attributes["delivery"]
        self._access = delivery if delivery in _OTHER_ACCESSES else "multicast"
        self._reported = self._nodes_that_reported()
        self._has_local_plans = bool(local_planners(trace, slot))
        self._channels = self._steerable_channels()

    def obstacle(self, user: int) -> Obstacle:
        """Return what kept one user out, by the steps in the module's docstring."""
        included = np.isin(self._row["outcome"], _PLANNED_OUTCOMES)
        included[user] = True
        margin_db = self._trace.scenario.control.margin_db

        # Each of these problems is harder than the one before. The policy faced the last.
        with_all_nodes = _only_for(self._problem, included)
        without_margin = with_all_nodes.updated(
            node_power_w=with_all_nodes.node_power_w * self._reported  # No report, no power.
        )
        as_posed = without_margin.with_margin(margin_db)

        missed_plan = self._missed_plan(as_posed, user)
        if missed_plan is not None:
            return missed_plan
        if margin_db and self._serve_all(without_margin):
            words = f"it could be served without control.margin_db = {margin_db:g}"
            return Obstacle("margin", words)
        unreported = np.flatnonzero(~self._reported & (with_all_nodes.node_power_w > 0))
        if len(unreported) and self._serve_all(with_all_nodes):
            listed = ", ".join(self._node_names[node] for node in unreported)
            return Obstacle("report", f"it needed {listed}, whose report was not in time")
        return self._binding_limit(as_posed, user)

    def _serve_all(self, problem: SlotProblem) -> SlotSolution | None:
        """Return a solution that serves every user who has a group, or None if none is found."""
        solution = solve_slot(problem, access=self._access)
        return solution if solution.served[problem.user_group >= 0].all() else None

    def _missed_plan(self, problem: SlotProblem, user: int) -> Obstacle | None:
        """Look for a plan within all limits, which the policy could have found (step 1)."""
        for steering, channel in self._beam_choices(user):
            solution = self._serve_all(problem.updated(channel=channel))
            if solution is None:
                continue
            cause = "policy"
            words = "the policy missed a feasible plan"
            if self._has_local_plans:
                cause = "local"
                words = "nodes planned for themselves, and one plan for all would do better"
            words += (
                f": {steering}it can be served with the others at a cost of {solution.cost:.4g}"
            )
            if not self._trace.scenario.radio.is_exact():
                words += ", on the true channels, which the policy did not know"
            return Obstacle(cause, words)
        return None

    def _beam_choices(self, user: int) -> Iterator[tuple[str, Complexes]]:
        """Yield the channel as it was, and then with each of a few beams pointed at the user.

        Each channel, (users, antennas), comes with the words that say what was changed.
        """
        yield "", self._problem.channel
        if self._channels is None:
            return
        user_deg = geometry.degrees_of(geometry.normal_below(self._row["user_ecef_m"][user]))
        amplitude = abs(self._channels.beam_on_axis[user])
        strongest_first = np.argsort(-amplitude, kind="stable")
        beam_count = min(np.count_nonzero(amplitude), _MAX_BEAMS_TRIED)
        for beam in strongest_first[:beam_count]:
            centers_deg = self._row["beam_center_deg"].copy()
            centers_deg[beam] = user_deg
            yield f"with beam {beam} pointed at it, ", self._channels.at(centers_deg)

    def _binding_limit(self, problem: SlotProblem, user: int) -> Obstacle:
        """Relax the limits, first singly and then together (steps 4 to 6)."""
        relaxed = {
            "backhaul": _with_unlimited_backhaul(problem),
            "power": _with_more_power(problem),
        }
        remedies = {}
        for limit, relaxed_problem in relaxed.items():
            solution = self._serve_all(relaxed_problem)
            if solution is not None:
                remedies[limit] = f"with more {limit}: {self._broken_limits(problem, solution)}"
        if problem.ap_sync is not None and self._serve_all(problem.updated(ap_sync=None)):
            remedies["cooperation"] = 'with radio.cooperation = "all"'
        if remedies:
            words = "it could be served " + "; or ".join(remedies.values())
            return Obstacle(" or ".join(remedies), words)

        both_relaxed = _with_more_power(_with_unlimited_backhaul(problem))
        solution = self._serve_all(both_relaxed)
        if solution is not None:
            words = f"it needs more of both: {self._broken_limits(problem, solution)}"
            return Obstacle("backhaul and power", words)

        is_user = np.arange(len(problem.user_group)) == user
        if self._serve_all(_only_for(both_relaxed, is_user)):
            words = (
                "no plan for it and the others was found, "
                f"even with {_EXTRA_POWER_DB} dB more power"
            )
            if self._access == "multicast" and self._plan_had_several_steps():
                words += ". Unlike the policy, this search lets a user decode only one stream"
            return Obstacle("interference", words)
        words = "the policy pointed no beam near it, and no station reaches it"
        if self._trace.scenario.satellite.count == 0:
            words = "no station that reported in time reaches it"
        return Obstacle("policy", words)

    def _plan_had_several_steps(self) -> bool:
        """Say whether the plan let some user decode more than one stream."""
        _, on_air = StreamReader(self._trace).one_slot(self._slot)
        return bool(on_air.step_number.any())

    def _broken_limits(self, problem: SlotProblem, solution: SlotSolution) -> str:
        """Say which of a problem's limits the solution of a relaxed problem would break."""
        violations = score(problem, solution.beamformers).violations
        if not violations:
            # The relaxed problem happened to lead the solver to a plan within the true limits.
            return "the search then finds one"
        # The scoring writes such as "node 1 uses 8 Mbit/s, over its backhaul limit of 4 Mbit/s".
        words = ", and ".join(violations[:_MAX_VIOLATIONS_NAMED])
        for node, name in enumerate(self._node_names):
            words = words.replace(f"node {node} uses", f"{name} uses")
        cut_off = [
            name
            for name, state in zip(self._node_names, self._row["node_state"], strict=True)
            if state == NodeState.CACHE_ONLY and f"{name} uses" in words
        ]
        if cut_off:
            words += f". No route carried streams from the origin to {' or '.join(cut_off)}"
        return words.replace(" uses ", " would use ")

    def _nodes_that_reported(self) -> Bools:
        """Return (nodes,) whether each node's report was in time, or it planned for itself."""
        senders = {
            message.source
            for message in delivery_messages(self._trace, self._slot)
            if message.kind in ("report", "local_plan") and message.in_time
        }
        return np.array([name in senders for name in self._node_names])

    def _steerable_channels(self) -> Channels | None:
        """Recover the slot's channels in a form that gives them for any beam centres.

        The trace stores the channel h only for the centres that the policy chose. For each user and
        satellite, `h = on_axis * r`, where r is the known response of the satellite's feeds at
        those centres. The one unknown number follows by least squares::

            on_axis = (r^H h) / (r^H r)

        Returns:
            The channels, or None if the antenna is a user's plug-in. Reading a trace never runs
            such code, so its response is unknown. It is also None if there are no satellites.
        """
        scenario = self._trace.scenario
        if scenario.satellite.count == 0:
            return None
        antenna = self._trace.attributes["antenna"]
        if not is_built_in("antenna", antenna) or antenna != chosen_name("antenna", scenario):
            return None
        satellite = scenario.satellite
        pattern = pattern_of(load(scenario, ["antenna"])["antenna"])
        layout = BeamLayout(
            satellite.beams, satellite.feeds, satellite.feed_spacing_wavelengths, pattern
        )
        stored = self._problem.channel
        user_count = len(stored)
        feed_count = satellite.count * satellite.beams * satellite.feeds  # The first antennas.

        def channels_with(on_axis: Complexes) -> Channels:
            return Channels(
                terrestrial=stored[:, feed_count:],
                on_axis=on_axis,
                satellite_ecef_m=self._row["satellite_ecef_m"],
                user_ecef_m=self._row["user_ecef_m"],
                layout=layout,
                slot=self._slot,
            )

        def by_satellite(channel: Complexes) -> Complexes:
            """Return the feeds' part of a channel, as (users, satellites, feeds of a satellite)."""
            return channel[:, :feed_count].reshape(user_count, satellite.count, -1)

        unit_channels = channels_with(np.ones((user_count, satellite.count), complex))
        response = by_satellite(unit_channels.at(self._row["beam_center_deg"]))
        projection = (response.conj() * by_satellite(stored)).sum(axis=2)
        norm = (abs(response) ** 2).sum(axis=2) + 1e-300  # This avoids 0 / 0 in a beam's null.
        return channels_with(projection / norm)


def _only_for(problem: SlotProblem, users: Bools) -> SlotProblem:
    """Return the problem with all other users taken out of their groups."""
    return problem.updated(user_group=np.where(users, problem.user_group, -1))


def _with_unlimited_backhaul(problem: SlotProblem) -> SlotProblem:
    return problem.updated(node_backhaul_mbps=np.full(len(problem.node_backhaul_mbps), np.inf))


def _with_more_power(problem: SlotProblem) -> SlotProblem:
    factor = 10 ** (_EXTRA_POWER_DB / 10)
    return problem.updated(
        ap_power_w=factor * problem.ap_power_w, node_power_w=factor * problem.node_power_w
    )
