"""Call a policy for a controller, and record the call in the trace.

`simstn.policies.calling` makes the call and checks the answer. This module adds the rows of the
trace: how long the policy took, and the numbers that it gave to `view.log`.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from simstn.plugins.loader import LoadedPlugIn
from simstn.policies.logged_metrics import LoggedMetrics
from simstn.policies.views import CacheView, DeliveryView
from simstn.trace.schema import LogRow, Recorder, TimingRow

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class PolicyRunner:
    """One policy, with what is needed to record its calls.

    Attributes:
        policy: the delivery policy, the cache policy, or one node's copy of the local policy.
        logged_metrics: checks what the policy logs. All policies of a run share it, so that they
            cannot log under the same name.
        trace: takes the rows.
    """

    policy: LoadedPlugIn
    logged_metrics: LoggedMetrics
    trace: Recorder

    def ask(
        self, call: Callable[..., Answer], view: DeliveryView | CacheView, *arguments: object
    ) -> Answer:
        """Return `call(policy, view, *arguments)`, and record its duration and what was logged."""
        kind = self.policy.kind.name
        began_s = time.perf_counter()
        answer = call(self.policy, view, *arguments)
        wall_s = time.perf_counter() - began_s

        self.trace.append(TimingRow(view.slot, kind, wall_s))
        for name, value in self.logged_metrics.entries(self.policy, view):
            self.trace.append(LogRow(view.slot, kind, name, value))
        return answer
