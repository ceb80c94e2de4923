"""All that a command or a worker would load first. The fork server imports this once."""

import importlib

import simstn
from simstn.simulation import run_without_trace

for name in (
    "simstn.cli.running",
    "simstn.cli.sweeping",
    "simstn.analysis.report",
):
    importlib.import_module(name)
for scheme in ("paper", "priced"):  # This loads the compiled kernels of most runs.
    changes = {"time.slots": 2, "time.cache_period_slots": 1, "control.scheme": scheme}
    run_without_trace(simstn.Scenario().updated(changes))
