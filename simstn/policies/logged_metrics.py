"""The numbers that a policy records with `view.log`, on their way to the trace.

`ViewWithLog` gives the views their `log` method, which only collects. When the policy has
returned, the controller passes the view to `LoggedMetrics`, which checks the names and values.
"""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from simstn.plugins.guards import as_policy_error
from simstn.plugins.loader import LoadedPlugIn
from simstn.support import user_metrics
from simstn.support.errors import InputError


@dataclass(frozen=True, eq=False)
class ViewWithLog:
    """The base of the views in which a policy can log numbers.

    Attributes:
        slot: The slot under which the numbers are recorded.
        logged: The (name, value) pairs that `log` has collected.
    """

    slot: int
    logged: list[tuple[str, Any]] = field(default_factory=list, kw_only=True, repr=False)

    def log(self, /, *tables: Mapping[str, float], **values: float) -> None:
        """Record numbers of your own in the trace, as in `view.log(loss=0.3)`.

        `trace.logs()` then lists them by slot, and the summary has their mean after the warm-up,
        here as `log_loss`. A name may be used by only one policy. The names of a local policy get
        the prefix `local_`, as in `log_local_loss`.

        Args:
            *tables: Mappings from names to numbers, for names such as "val/loss".
            **values: Finite numbers, by name. An array or tensor of one number will do.

        Raises:
            InputError: If a number is given without a name.
        """
        for table in tables:
            if not isinstance(table, Mapping) or not all(isinstance(key, str) for key in table):
                raise InputError(
                    f"view.log got {reprlib.repr(table)}. Give each number a name, as in "
                    'view.log(loss=0.3) or view.log({"loss": 0.3}).'
                )
            self.log(**table)
        for name, value in values.items():
            self.logged.append((name, user_metrics.as_scalar(value)))


class LoggedMetrics:
    """Checks what the policies of one run log.

    The summary has one mean for each name. So a name belongs to the policy that uses it first.
    The local policy may be the same as the central one, so its names get the prefix `local_`.
    """

    def __init__(self) -> None:
        self._owner_of_name: dict[str, LoadedPlugIn] = {}

    def entries(self, policy: LoadedPlugIn, view: ViewWithLog) -> list[tuple[str, float]]:
        """Return the (name, number) pairs that the policy logged, or raise PolicyError."""
        if not view.logged:
            return []
        with as_policy_error(f"What {policy} logged in slot {view.slot}"):
            prefix = "local_" if policy.kind.name == "local" else ""
            for name, _ in view.logged:
                user_metrics.check_name(name)
                owner = self._owner_of_name.setdefault(prefix + name, policy)
                if owner.kind != policy.kind:
                    raise InputError(f"{name!r} clashes with that of {owner}. Rename one.")
            return [
                (prefix + name, user_metrics.finite_float(value, name))
                for name, value in view.logged
            ]
