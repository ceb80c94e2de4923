"""Choose how much of each flow's rate goes in each of the streams that its users decode.

Let x = ln(1 + SINR target) for a stream. The prices say that the least power rises with x at the
slope m = V (1 + target) / target, where V is the stream's priced power. So the search moves rate
from one stream to another wherever that lowers this model of the cost::

    the sum over the streams of  m (dx + curvature dx^2 / 2),  plus rho times the change in backhaul

The curvature sets the length of the step, as in a trust-region method. It falls after a step that
has saved more than expected, and rises after one that has saved nothing.
"""

import bisect
import math
from itertools import permutations

import numpy as np

from simstn.optim.slot.superposition.estimates import priced_power
from simstn.optim.slot.superposition.plan import Plan
from simstn.optim.slot.superposition.search import Search
from simstn.world.scoring import TOLERANCE

# Without interference, the power is proportional to e^x - 1, whose curvature is 1.
_FIRST_CURVATURE = 1.0
# A step that saves this many times what the model expected was too short.
_UNDERESTIMATE = 1.3
_CURVATURE_AFTER_SUCCESS = 0.5
_CURVATURE_AFTER_FAILURE = 4.0
_MOST_FAILURES = 2
# A plan is given up if this many steps like the next would not make it the best.
_HOPED_STEPS = 8
# The model is minimised by this many passes over all flows.
_MODEL_PASSES = 2
# This many moves within the model take about as long as one trial.
_MOVES_PER_TRIAL = 6
# The model is tried for these shares of the rate that could move,
_SHARES = tuple(0.5**halvings for halvings in range(8))
# and for the rates that would take a stream to the limit of one of this many modes of a link table.
_NEAR_MODES = 4
# A step must be expected to save this share of the least gain of other moves. Small steps add up.
_LEAST_GAIN_SHARE = 0.2


def with_best_split(search: Search, plan: Plan) -> Plan:
    """Return a solved plan with a better split, or the same plan if none is found.

    A plan that costs more than the search's best is given up once it seems unable to catch up.
    """
    curvature = _FIRST_CURVATURE
    failures = 0
    while failures < _MOST_FAILURES and search.may_go_on:
        model = _SplitModel(plan, curvature)
        expected_w = model.minimise()
        search.trials_left -= model.moves_tried / _MOVES_PER_TRIAL
        behind_w = plan.cost.total - search.best.cost.total
        if expected_w < max(_LEAST_GAIN_SHARE * search.least_gain_w, behind_w / _HOPED_STEPS):
            break
        candidate = search.solve(plan.with_parts(model.parts_mbps), plan.cost.total)
        saving_w = plan.cost.total - candidate.cost.total
        if candidate.is_feasible and saving_w > 0:
            plan = candidate
            failures = 0
            if saving_w > _UNDERESTIMATE * expected_w:
                curvature *= _CURVATURE_AFTER_SUCCESS
        else:
            curvature *= _CURVATURE_AFTER_FAILURE
            failures += 1
    return plan


class _SplitModel:
    """The model of the cost around a solved plan, and the split that it has reached."""

    def __init__(self, plan: Plan, curvature: float) -> None:
        self._plan = plan
        self._curvature = curvature
        self._slope_w = (priced_power(plan) * (1 + plan.target) / plan.target).tolist()
        self._bits_per_mbps = plan.network.bits_per_mbps[plan.band][:, plan.flow_group]
        self._bits = (plan.parts_mbps * self._bits_per_mbps).sum(axis=1).tolist()
        self._first_x = [self._x(bits) for bits in self._bits]
        self._room_mbps = plan.room_mbps - TOLERANCE / 2 * plan.network.limit_mbps.clip(max=1)
        self.parts_mbps = plan.parts_mbps.copy()
        self.moves_tried = 0

    def minimise(self) -> float:
        """Move each flow's rate between each two of its streams. Return the saving, in W."""
        plan = self._plan
        flow_content = plan.network.group_content[plan.flow_group]
        all_decode = ~(~plan.decodes @ plan.members.T)  # (streams, flows)
        flows = np.flatnonzero(all_decode.sum(axis=0) > 1).tolist()
        saving_w = 0.0
        for _ in range(_MODEL_PASSES):
            moved_flows = []
            for flow in flows:
                # Two flows of one content in one stream would turn unicast into multicast.
                is_twin = flow_content == flow_content[flow]
                is_twin[flow] = False
                is_open = all_decode[:, flow] & ~self.parts_mbps[:, is_twin].any(axis=1)
                pairs = permutations(np.flatnonzero(is_open).tolist(), 2)
                flow_saving_w = sum(self._move(flow, *pair) for pair in pairs)
                if flow_saving_w > 0:
                    moved_flows.append(flow)
                    saving_w += flow_saving_w
            flows = moved_flows
        return saving_w

    def _move(self, flow: int, source: int, destination: int) -> float:
        """Move the best amount of a flow's rate to another stream. Return the saving, in W."""
        held_mbps = self.parts_mbps.item(source, flow)
        if held_mbps == 0:
            return 0.0
        self.moves_tried += 1
        plan = self._plan
        network = plan.network
        group = plan.flow_group[flow]
        more_senders = plan.cluster[destination].astype(float) - plan.cluster[source]
        backhaul_w_per_mbps = network.rho * float(more_senders @ network.billed_share[group])
        more_fetches = network.reduced.node_aps @ (more_senders * network.fetches[group])
        fetches_more = more_fetches > 0
        fits_mbps = self._room_mbps[fetches_more] / more_fetches[fetches_more]
        most_mbps = float(fits_mbps.min(initial=held_mbps))
        if most_mbps < min(TOLERANCE * network.group_mbps[group], held_mbps):
            return 0.0

        source_bits = self._bits_per_mbps.item(source, flow)
        destination_bits = self._bits_per_mbps.item(destination, flow)

        def cost_w(mbps: float) -> float:
            source_w = self._stream_w(source, self._bits[source] - mbps * source_bits)
            added_bits = mbps * destination_bits
            destination_w = self._stream_w(destination, self._bits[destination] + added_bits)
            return source_w + destination_w + mbps * backhaul_w_per_mbps

        amounts_mbps = [0.0, *(share * most_mbps for share in _SHARES)]
        amounts_mbps += [bits / source_bits for bits in self._to_lower_modes(source)]
        amounts_mbps += [bits / destination_bits for bits in self._to_higher_modes(destination)]
        costs_w = {amount: cost_w(amount) for amount in amounts_mbps if amount <= most_mbps}
        mbps = min(costs_w, key=costs_w.__getitem__)

        self.parts_mbps[source, flow] -= mbps
        self.parts_mbps[destination, flow] += mbps
        self._bits[source] -= mbps * source_bits
        self._bits[destination] += mbps * destination_bits
        self._room_mbps -= mbps * more_fetches
        return costs_w[0.0] - costs_w[mbps]

    def _stream_w(self, stream: int, bits: float) -> float:
        """Return the change in power if a stream carried so many bit/s/Hz."""
        change = self._x(bits) - self._first_x[stream]
        if math.isinf(change):
            return math.inf
        return self._slope_w[stream] * (change + self._curvature * change**2 / 2)

    def _x(self, bits: float) -> float:
        """Return ln(1 + SINR target). Rounding may leave a trace of bits in an empty stream."""
        return math.log1p(self._plan.network.link.threshold(bits)) if bits > TOLERANCE**2 else 0.0

    def _to_lower_modes(self, stream: int) -> list[float]:
        """Return the bit/s/Hz that a stream must lose to fit each of the next lower modes."""
        modes = self._plan.network.mode_bits
        place = bisect.bisect_left(modes, self._bits[stream] * (1 - TOLERANCE))
        return [self._bits[stream] - bits for bits in modes[:place][-_NEAR_MODES:]]

    def _to_higher_modes(self, stream: int) -> list[float]:
        """Return the bit/s/Hz that would fill a stream's own mode, and each of the next ones."""
        modes = self._plan.network.mode_bits
        place = bisect.bisect_right(modes, self._bits[stream] * (1 + TOLERANCE))
        return [bits - self._bits[stream] for bits in modes[place:][:_NEAR_MODES]]
