"""A discrete-event simulator of cache-aided satellite-terrestrial networks.

Satellites and base stations send contents to users. In each time slot, a delivery policy points the
beams and chooses the beamformers. Once in each period of slots, a cache policy fills the caches.
This runs four slots of the default network, with caches that hold 30% of the contents:

    >>> import simstn
    >>> changes = {"time.slots": 4, "base_stations.cache_share": 0.3}
    >>> trace = simstn.run(simstn.Scenario().updated(changes))
    >>> trace.summary()["served_share"]
    1.0

Each name below has a help of its own, as in `help(simstn.run)`.

To run the simulator::

    Scenario         The settings of a run.
    run              Run a scenario, and return its Trace.
    Simulation       A run that you can advance in steps.
    sweep            Run many settings and seeds, and return their Study.

To read results::

    Trace            The record of one run. `open_trace` opens one from a file.
    Study            Means, intervals and LaTeX tables. `open_study` opens one from a folder.
    write_report     Put a trace or a study on an HTML page.
    simstn.figures   Plots of traces and studies. Import it with `from simstn import figures`.

To write a plug-in::

    CachePolicy      Its method `place` gets a CacheView, and returns a placement.
    DeliveryPolicy   Its method `plan` gets a DeliveryView, and returns a DeliveryPlan.
    SelectionPolicy  Its method `select` gets a SelectionView, and returns the serving satellites.
    EvictionRule     It chooses which content leaves a full cache.
    Channel          Its method `draw` gets the Links, and returns their amplitudes.
    Antenna          It gives the pattern of a satellite's beam.
    Mobility         Its method `positions` says where the users or the stations are.
    DemandModel      Its method `requests` gets a DemandView, and says who asks for what.
    check_policy     Test a policy on unusual scenarios.
    simstn.toolkit   The parts that the built-in plug-ins are made of.
    simstn.rl        Gymnasium environments for learning agents. Import it with `import simstn.rl`.

To work on a single slot::

    SlotProblem      The channels, groups, caches and limits of one slot.
    solve_slot       Choose its clusters and beamformers.
    score            Compute the SINRs and the cost of any beamformers.

`dir(simstn)` lists all public names. The manual is in the folder `docs` of the repository.
"""

import sys
import traceback

import lazy_loader

# __init__.pyi lists the public names. Each is imported when it is first used, so that the command
# line starts at once.
__getattr__, _public_names, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    """Return the public names, except to `help(simstn)`.

    `help` would print the whole documentation of every name, which is thousands of lines. It finds
    the names in pydoc's method `docmodule`.
    """
    callers = [frame.f_code.co_name for frame, _ in traceback.walk_stack(sys._getframe())]
    return [] if "docmodule" in callers else _public_names()
