"""Make a scenario agree with the plug-ins that were given as arguments of `simstn.run`."""

from collections.abc import Mapping
from typing import Any

from simstn.plugins.sources import OBJECT_PREFIX
from simstn.scenario.kinds import kind_named
from simstn.scenario.scenario import Scenario, overridden

# Other keys change their meaning if a run has a model of mobility or of demand, or a local policy.
# So the scenario must show that it has one, even if that was given as a class or an object.
_KINDS_THAT_SHAPE_THE_SCENARIO = ("mobility", "arrivals", "local")


def with_given_plug_ins(
    scenario: Scenario, given: Mapping[str, Any]
) -> tuple[Scenario, dict[str, Any]]:
    """Return the changed scenario, and those of the given plug-ins that it cannot hold.

    Args:
        scenario: The scenario of the run.
        given: A name, a class, an object or None, by the kind of plug-in.
    """
    changes: dict[str, str | None] = {}
    classes_and_objects = {}
    for kind, plug_in in given.items():
        if plug_in is None:
            continue
        key = kind_named(kind).key
        if isinstance(plug_in, str):
            # A name goes into the scenario, so that the recorded scenario repeats the run.
            changes[key] = plug_in
        elif isinstance(plug_in, type):
            # A class leaves the scenario as it is, and is created with the options there.
            classes_and_objects[kind] = plug_in
        else:
            # An object takes the scenario's own plug-in out, and the options of that one with it.
            classes_and_objects[kind] = plug_in
            changes[key] = None
    scenario = _with_stand_ins(overridden(scenario, changes), classes_and_objects)
    return scenario, classes_and_objects


def _with_stand_ins(scenario: Scenario, classes_and_objects: dict[str, Any]) -> Scenario:
    """Return the scenario with a text in the key of each such plug-in that is given in Python."""
    stand_ins = {}
    for kind in _KINDS_THAT_SHAPE_THE_SCENARIO:
        if kind in classes_and_objects:
            given = classes_and_objects[kind]
            name = given.__name__ if isinstance(given, type) else type(given).__name__
            stand_ins[kind_named(kind).key] = f"{OBJECT_PREFIX}given>:{name}"
    return scenario.updated(stand_ins) if stand_ins else scenario
