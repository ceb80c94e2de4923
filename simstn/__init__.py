"""A discrete-event simulator of cache-aided satellite-terrestrial networks."""

import importlib
from typing import TYPE_CHECKING

from simstn._version import __version__

if TYPE_CHECKING:
    from simstn.checking import check_policy
    from simstn.errors import InputError, PolicyError, SimstnError, SimstnWarning, SolverError
    from simstn.optim.bound import power_lower_bound
    from simstn.optim.solve import SlotSolution, solve_slot
    from simstn.policies.protocols import CachePolicy, DeliveryPlan, DeliveryPolicy
    from simstn.policies.steering import steer_beams
    from simstn.policies.views import CacheView, DeliveryView, PastSlot
    from simstn.scenario.scenario import Scenario
    from simstn.simulation import Simulation, run
    from simstn.study.report import write_report
    from simstn.study.results import Study, open_study
    from simstn.study.sweep import sweep
    from simstn.trace.reader import Trace, open_trace
    from simstn.world.scoring import Score, score
    from simstn.world.slot import SlotProblem

__all__ = [
    "CachePolicy",
    "CacheView",
    "DeliveryPlan",
    "DeliveryPolicy",
    "DeliveryView",
    "InputError",
    "PastSlot",
    "PolicyError",
    "Scenario",
    "Score",
    "SimstnError",
    "SimstnWarning",
    "Simulation",
    "SlotProblem",
    "SlotSolution",
    "SolverError",
    "Study",
    "Trace",
    "__version__",
    "check_policy",
    "open_study",
    "open_trace",
    "power_lower_bound",
    "run",
    "score",
    "solve_slot",
    "steer_beams",
    "sweep",
    "write_report",
]

# Names are imported when first used, so that the command line starts at once.
_HOMES = {
    "checking": "check_policy",
    "errors": "InputError PolicyError SimstnError SimstnWarning SolverError",
    "optim.bound": "power_lower_bound",
    "optim.solve": "SlotSolution solve_slot",
    "policies.protocols": "CachePolicy DeliveryPlan DeliveryPolicy",
    "policies.steering": "steer_beams",
    "policies.views": "CacheView DeliveryView PastSlot",
    "scenario.scenario": "Scenario",
    "simulation": "Simulation run",
    "study.report": "write_report",
    "study.results": "Study open_study",
    "study.sweep": "sweep",
    "trace.reader": "Trace open_trace",
    "world.scoring": "Score score",
    "world.slot": "SlotProblem",
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"simstn.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'simstn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
