"""Find the plug-ins that a scenario names, and build them with their options.

`Simulation` calls `load` once, before a run starts. For each kind of plug-in it takes four steps:

1. `chosen_name` reads the name from the scenario, or from its scheme: "lru".
2. `target_of` turns a short name into a *target*, which says where the class is. That is either
   `module:Class` or `file.py:Class`. A name that is already in one of these forms is kept.
3. `find_class` imports the module or runs the file, and takes the class from it.
4. The class is called with the scenario's options as its keyword arguments.

A plug-in that is given from Python as a class starts at step 4, and an object is used as it is.
Wherever a class is expected, any function that returns the object will also do.

The argument `kind` is the name of a kind in `simstn.scenario.kinds`, such as "cache", unless its
type is `PlugInKind`.
"""

import copy
import dataclasses
import importlib.metadata
import inspect
import json
import types
import warnings
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from simstn.plugins import sources
from simstn.plugins.built_in_names import BUILT_IN, SCHEMES
from simstn.plugins.parameters import parameters_of
from simstn.scenario.dotted_keys import value_of
from simstn.scenario.kinds import PlugInKind, kind_named, kinds_of
from simstn.scenario.named_files import plug_in_file
from simstn.scenario.scenario import Scenario
from simstn.scenario.sections.demand import ARRIVAL_MODES
from simstn.support.errors import InputError, SimstnWarning, suggest

_ModulesByFile = dict[Path, types.ModuleType]


@dataclasses.dataclass(frozen=True)
class LoadedPlugIn:
    """A plug-in that is ready to be called. Its `str` names it in messages: "cache policy 'lru'".

    Attributes:
        kind: The place in the simulator that it fills.
        instance: The object whose methods the simulator calls.
        name: The name that the scenario gave, or else the name of its class. The trace records it.
        parameters: Its options and other parameters, as JSON. The trace records them.
    """

    kind: PlugInKind
    instance: Any
    name: str
    parameters: str

    def __str__(self) -> str:
        return f"{self.kind.noun} {self.name!r}"

    def copy(self) -> "LoadedPlugIn":
        """Return the plug-in with a deep copy of its object, for another node or tier."""
        try:
            return dataclasses.replace(self, instance=copy.deepcopy(self.instance))
        except TypeError as error:
            raise InputError(
                f"The {self} is needed more than once, but cannot be copied ({error}). Let it "
                "open its files when it is first called, and not when it is made."
            ) from None


def load(
    scenario: Scenario, kinds: Iterable[str] | None = None, given: Mapping[str, Any] | None = None
) -> dict[str, LoadedPlugIn]:
    """Build the plug-ins of a run.

    Args:
        scenario: It names the plug-ins and holds their options.
        kinds: The kinds to load. The default is all of them.
        given: Classes or objects, by kind, which replace what the scenario names.

    Returns:
        The plug-ins by kind. A kind that is off, as eviction is by default, is left out.
    """
    given = given or {}
    modules: _ModulesByFile = {}  # A file is run only once, however many plug-ins it holds.
    plug_ins = {}
    for kind in kinds_of(scenario) if kinds is None else kinds:
        name = chosen_name(kind, scenario)
        replacement = given.get(kind)
        if isinstance(replacement, type):
            plug_ins[kind] = _from_class(
                kind_named(kind), replacement.__name__, replacement, scenario
            )
        elif replacement is not None:
            plug_ins[kind] = _from_object(kind_named(kind), replacement, scenario)
        elif name is not None:
            plug_in_class = find_class(kind, name, modules)
            plug_ins[kind] = _from_class(kind_named(kind), name, plug_in_class, scenario)
    return plug_ins


# From a scenario to a class


def chosen_name(kind: str, scenario: Scenario) -> str | None:
    """Return the name of the plug-in that a scenario chooses, or None if that kind is off."""
    scheme = scenario.control.scheme
    if scheme not in SCHEMES:
        advice = suggest(scheme, SCHEMES)
        raise InputError(f"control.scheme: there is no scheme {scheme!r}. {advice}")
    name = value_of(scenario, kind_named(kind).key)
    if kind == "arrivals" and name in ARRIVAL_MODES:
        return None
    if kind == "local" and not scenario.control.has_local():
        return None
    return SCHEMES[scheme].get(kind) if name is None else name


def is_built_in(kind: str, name: str) -> bool:
    """Return whether `name` is the short name of one of simstn's own plug-ins."""
    return name in BUILT_IN[kind_named(kind).group]


def registered(kind: str) -> dict[str, str]:
    """Return the target of every short name: the built-in ones, and installed packages' own.

    A package registers a name with an entry point. It cannot replace a built-in name.
    """
    group = kind_named(kind).group
    targets = dict(BUILT_IN[group])
    for entry_point in importlib.metadata.entry_points(group=f"simstn.{group}"):
        if entry_point.name in BUILT_IN[group]:
            warnings.warn(
                f"The entry point {entry_point.name!r} is hidden by a built-in one; rename it.",
                SimstnWarning,
                stacklevel=2,
            )
        else:
            targets[entry_point.name] = entry_point.value
    return targets


def target_of(kind: str, name: str) -> str:
    """Return the `module:Class` or `file.py:Class` that a name stands for."""
    if ":" in name:
        return name
    if is_built_in(kind, name):  # This spares most runs the search through installed packages.
        return BUILT_IN[kind_named(kind).group][name]
    targets = registered(kind)
    if name in targets:
        return targets[name]

    if kind == "cache" and name in BUILT_IN["eviction"]:
        advice = "That is an eviction rule: see satellite.eviction and base_stations.eviction."
    elif name.endswith(".py"):
        advice = f"Add the class: {name}:Class."
    else:
        advice = suggest(name, targets)
    raise InputError(
        f"{kind_named(kind).key}: there is no {kind_named(kind).noun} {name!r}. {advice}"
    )


def find_class(kind: str, name: str, modules: _ModulesByFile | None = None) -> Any:
    """Return the class that a name stands for. This runs the code of its module or file.

    `modules` holds the files that have been run already, and gains any file that is run now.
    """
    key = kind_named(kind).key
    target = target_of(kind, name)
    source, _, class_name = target.rpartition(":")
    if plug_in_file(target):
        modules = {} if modules is None else modules
        path = Path(source)
        if path not in modules:
            modules[path] = sources.run_file(key, path)
        module = modules[path]
    else:
        module = sources.import_module(key, source)

    plug_in_class = getattr(module, class_name, None)
    if not callable(plug_in_class):
        advice = _suggest_class(class_name, module, kind_named(kind).method)
        raise InputError(f"{key}: {source} has no class {class_name!r}. {advice}")
    return plug_in_class


def _suggest_class(class_name: str, module: types.ModuleType, method: str) -> str:
    suitable = [name for name, value in vars(module).items() if hasattr(value, method)]
    return suggest(class_name, suitable) if suitable else f"None has a {method} method."


# From a class or an object to a LoadedPlugIn


def _from_class(
    kind: PlugInKind, name: str, plug_in_class: Any, scenario: Scenario
) -> LoadedPlugIn:
    """Build a plug-in by calling its class with the options that the scenario has for it."""
    options = value_of(scenario, kind.options_key)
    signature = inspect.signature(plug_in_class)
    # The copy keeps a plug-in from changing a list or a table that belongs to the scenario.
    arguments = copy.deepcopy(options)
    for argument, value in _offered_arguments(kind, scenario).items():
        if argument in signature.parameters:
            arguments.setdefault(argument, value)

    _check_arguments(kind, name, signature, arguments)
    try:
        instance = plug_in_class(**arguments)
    except InputError as error:
        raise InputError(f"{kind.options_key}: {error}") from None
    return _checked_plug_in(kind, name, instance, options)


def _offered_arguments(kind: PlugInKind, scenario: Scenario) -> dict[str, Any]:
    """Return the values of the scenario that a class gets if it has arguments of these names."""
    offered: dict[str, Any] = {}
    if kind.name == "antenna":
        offered["half_angle_deg"] = scenario.satellite.half_angle_deg
    if kind.group == "mobility":
        # The key is a part of the seed, so that the users and each tier move independently.
        offered["seed"] = zlib.crc32(f"{scenario.seed} {kind.key}".encode())
    if kind.name == "mobility" and scenario.users.speed_m_per_s > 0:
        offered["speed_m_per_s"] = scenario.users.speed_m_per_s
    return offered


def _from_object(kind: PlugInKind, instance: object, scenario: Scenario) -> LoadedPlugIn:
    if value_of(scenario, kind.options_key):
        raise InputError(f"{kind.options_key} cannot apply to an object; pass its class.")
    return _checked_plug_in(kind, type(instance).__name__, instance, options={})


def _check_arguments(
    kind: PlugInKind, name: str, signature: inspect.Signature, arguments: Mapping[str, Any]
) -> None:
    """Raise `InputError` if an option is unknown to a class, or one that it needs is missing.

    This is checked before the call, where it could not be told from a `TypeError` in the class.
    """
    try:
        signature.bind(**arguments)
    except TypeError as error:
        unknown = [option for option in arguments if option not in signature.parameters]
        if not signature.parameters:
            advice = "It takes no options."
        elif unknown:
            advice = suggest(unknown[0], signature.parameters)
        else:
            advice = "Add it there."
        raise InputError(f"{kind.options_key} do not suit {name!r}: {error}. {advice}") from None


def _checked_plug_in(
    kind: PlugInKind, name: str, instance: object, options: Mapping[str, Any]
) -> LoadedPlugIn:
    """Check that an object has the method that its kind needs, and record its parameters."""
    if not callable(getattr(instance, kind.method, None)):
        method = f"{kind.method}(self, {kind.argument})"
        raise InputError(f"The {kind.noun} {name!r} needs a method {method}.")
    return LoadedPlugIn(kind, instance, name, json.dumps(parameters_of(instance, options)))
