"""All that a command or a worker would load first. The fork server imports this once."""

import importlib

import simstn
from simstn.simulation import rows_of

for name in (
    "simstn.cli.running",
    "simstn.cli.sweeping",
    "simstn.analysis.report",
):
    importlib.import_module(name)
for scheme in ("paper", "priced"):  # This loads every compiled kernel.
    changes = {"time.slots": 2, "time.cache_period_slots": 1, "control.scheme": scheme}
    rows_of(simstn.Scenario().updated(changes))
