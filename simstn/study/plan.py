"""Read and check a study file, and make a scenario for each setting that it describes.

A study file looks like this::

    scenario = "base.toml"    # The scenario to start from. It may be left out.
    seeds = 10

    [set]                     # These keys are the same in all runs.
    "time.slots" = 100

    [vary]                    # Each line is an axis, and the settings are their product.
    "control.scheme" = ["pac", "ucd"]
    "satellite.cache_share, base_stations.cache_share" = [0.0, [0.4, 0.2]]

`sweep` calls `read_study` before it writes anything, so that a mistake costs no time.
"""

import functools
import itertools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simstn.files import read_toml
from simstn.plugins.bundles import Bundle
from simstn.plugins.defined import PickledPlugIns
from simstn.scenario.dotted_keys import with_dotted_keys
from simstn.scenario.kinds import kind_of_key
from simstn.scenario.named_files import absolute_path, is_file_key, with_absolute_paths
from simstn.scenario.scenario import Scenario, flatten, overridden, plain_value_of
from simstn.support.errors import InputError, SimstnWarning, suggest
from simstn.support.outputs import StrPath

MAX_RUNS = 100_000
_DEFAULT_SEED_COUNT = 10
# A seed must fit in a signed 64-bit integer.
_SEED_LIMIT = 2**63
_TOP_LEVEL_KEYS = ("scenario", "seeds", "set", "vary")
# The types of ordinary values. Any other value of a plug-in's key is the plug-in itself, given
# from Python as a class or an object.
_PLAIN_TYPES = str | int | float | list | dict | None


@dataclass(frozen=True)
class Setting:
    """One combination of values of the varied keys.

    Attributes:
        values: Those values as the study gave them, but with a label for a class or an object,
            and a placeholder for a DataFrame or an array.
        scenario: The whole scenario, which lacks only the seed.
    """

    values: dict[str, Any]
    scenario: Scenario


@dataclass(frozen=True)
class StudyPlan:
    """A study that has been checked. Every setting is to be run with every seed.

    Attributes:
        axes: For each line under [vary], the keys that vary together.
        settings: The product of the axes, in which the last axis changes fastest.
        seeds: The seeds.
        fixed: The keys and values under [set].
        defined: The plug-ins that were given as classes or objects, packed for the workers. Each
            is under the text that stands for it in the scenarios.
    """

    axes: list[list[str]]
    settings: list[Setting]
    seeds: list[int]
    fixed: dict[str, Any]
    defined: dict[str, Bundle]


def read_study(study: StrPath | Mapping[str, Any]) -> StudyPlan:
    """Read a study file, or a dict of the same form.

    Paths in a file are relative to that file, and paths in a dict to the working directory.
    """
    if isinstance(study, Mapping):
        return _make_plan(study, Path())
    description = read_toml(Path(study))
    try:
        return _make_plan(description, Path(study).parent)
    except InputError as error:
        raise InputError(f"{study}: {error}") from None


def _make_plan(description: Mapping[str, Any], folder: Path) -> StudyPlan:
    """Check the contents of a study file, whose paths are relative to `folder`, and expand them."""
    _check_top_level_keys(description)
    fixed = flatten(_read_table(description, "set"))
    varied = with_dotted_keys(_read_table(description, "vary"))
    axes = [[key.strip() for key in joined_keys.split(",")] for joined_keys in varied]
    keys = [*fixed, *itertools.chain.from_iterable(axes)]
    _check_scenario_keys(keys)

    choices_by_axis = [
        _axis_choices(axis, values) for axis, values in zip(axes, varied.values(), strict=True)
    ]
    setting_count = math.prod(len(choices) for choices in choices_by_axis)
    seeds = _read_seeds(description.get("seeds", _DEFAULT_SEED_COUNT), setting_count)
    base = _base_scenario(description.get("scenario"), folder)

    defined = PickledPlugIns()
    settings = []
    for combination in itertools.product(*choices_by_axis):
        values = {key: value for choice in combination for key, value in choice.items()}
        changes = with_absolute_paths(_for_scenario(fixed | values, defined), folder)
        _refuse_options_of_objects(fixed | values)
        settings.append(Setting(_for_tables(values, defined), overridden(base, changes)))

    # The default warm-up depends on other keys, so varying those changes which slots are averaged.
    warmups = {setting.scenario.time.warmup() for setting in settings}
    if len(warmups) > 1 and "time.warmup_slots" not in keys:
        message = f"The runs have different warm-ups, {sorted(warmups)}. Set time.warmup_slots."
        warnings.warn(message, SimstnWarning, stacklevel=2)
    return StudyPlan(axes, settings, seeds, _for_tables(fixed, defined), defined.bundles)


def _check_top_level_keys(description: Mapping[str, Any]) -> None:
    for key in description:
        if key not in _TOP_LEVEL_KEYS:
            raise InputError(
                f"unknown key {key!r}. {suggest(key, _TOP_LEVEL_KEYS)} "
                "Scenario keys go under [set]."
            )


def _check_scenario_keys(keys: list[str]) -> None:
    """Refuse a key under [set] or [vary] that belongs at the top, or that is given twice."""
    for key in keys:
        if key == "seed" or key in _TOP_LEVEL_KEYS:
            raise InputError(
                f"{key} cannot be under [set] or [vary]. At the top, give seeds and scenario."
            )
        if keys.count(key) > 1:
            raise InputError(f"{key} is given twice under [set] and [vary]; keep one.")


def _read_table(description: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    """Return the table [set] or [vary]."""
    table = description.get(name, {})
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must be a table of scenario keys: write [{name}] above them.")
    return table


def _base_scenario(scenario: object, folder: Path) -> Scenario:
    """Return the scenario that all settings start from: the default, an object or a file."""
    if scenario is None:
        return Scenario()
    if isinstance(scenario, Scenario):
        return scenario
    if not isinstance(scenario, str | Path):
        raise InputError(f"scenario = {scenario!r}: it must be the path of a scenario file.")
    return Scenario.load(absolute_path("scenario", str(scenario), folder))


def _axis_choices(keys: list[str], values: object) -> list[dict[str, Any]]:
    """Return each choice along one axis, as a value for each of its keys.

    If the axis has several keys, an entry of `values` is either a list with one value for each
    key, or a single value that they all take.
    """
    name = ", ".join(keys)
    entries = _as_list(values)
    if not entries:
        raise InputError(
            f"[vary] {name} must be a list of values. One fixed value goes under [set]."
        )
    choices = []
    for entry in entries:
        key_values = _value_for_each_key(keys, entry)
        if len(key_values) != len(keys):
            raise InputError(f"[vary] {name}: {entry!r} must hold {len(keys)} values, one per key.")
        pairs = zip(keys, key_values, strict=True)
        choices.append({key: plain_value_of(key, value) for key, value in pairs})

    # Lists and dicts cannot be members of a set, so the choices are compared as text.
    distinct = {repr([_comparable(value) for value in choice.values()]) for choice in choices}
    if len(distinct) < len(choices):
        raise InputError(f"[vary] {name} lists a value twice; keep one.")
    return choices


def _as_list(values: Any) -> list[Any] | None:
    """Return the entries of a list, a tuple, a range, an array or a Series, and otherwise None."""
    if isinstance(values, list | tuple | range):
        return list(values)
    if isinstance(values, np.ndarray) and values.ndim > 0:
        return list(values)  # Its entries stay arrays, since each may be the data of a file key.
    entries = values.tolist() if hasattr(values, "tolist") else None
    return entries if isinstance(entries, list) else None


def _value_for_each_key(keys: list[str], entry: object) -> list[Any]:
    """Return the values that an entry of an axis lists, or else the entry once for each key."""
    is_table = isinstance(entry, np.ndarray) and (entry.ndim > 1 or bool(entry.dtype.names))
    is_one_value = len(keys) == 1 or (is_table and all(map(is_file_key, keys)))
    listed = None if is_one_value else _as_list(entry)
    return [entry] * len(keys) if listed is None else listed


def _comparable(value: object) -> object:
    """Return a form of a value in which 1 equals 1.0, and an object equals only itself."""
    if type(value) is int:
        return float(value)
    if isinstance(value, _PLAIN_TYPES):
        return value
    return id(value)


def _read_seeds(seeds: Any, setting_count: int) -> list[int]:
    """Return the seeds, which are given as a list or as a count from seed 0."""
    invalid = InputError(
        "seeds must be a count from 1, or a list of distinct whole numbers from 0."
    )
    if hasattr(seeds, "tolist"):  # A NumPy array or number.
        seeds = seeds.tolist()
    is_listed = isinstance(seeds, list | tuple | range)
    seed_count = len(seeds) if is_listed else seeds
    if type(seed_count) is not int or seed_count < 1:
        raise invalid

    # This check comes before any list is made, as a mistyped count could fill the memory.
    run_count = seed_count * setting_count
    if run_count > MAX_RUNS:
        raise InputError(f"the study has {run_count:,} runs; split it, to at most {MAX_RUNS:,}.")
    if not is_listed:
        return list(range(seed_count))

    all_valid = all(type(seed) is int and 0 <= seed < _SEED_LIMIT for seed in seeds)
    if not all_valid or len(set(seeds)) < seed_count:
        raise invalid
    return list(seeds)


def _plug_in_objects(values: dict[str, Any]) -> dict[str, Any]:
    """Return the values that are plug-ins given as classes or objects, and not by name."""
    return {
        key: value
        for key, value in values.items()
        if kind_of_key(key) and not isinstance(value, _PLAIN_TYPES)
    }


def _for_scenario(values: dict[str, Any], defined: PickledPlugIns) -> dict[str, Any]:
    """Replace each class or object by the text that stands for it in a scenario."""
    objects = _plug_in_objects(values)
    return values | {key: defined.names_for(key, plug_in).value for key, plug_in in objects.items()}


def _for_tables(values: dict[str, Any], defined: PickledPlugIns) -> dict[str, Any]:
    """Replace each class or object by its label in tables and figures."""
    objects = _plug_in_objects(values)
    return values | {key: defined.names_for(key, plug_in).label for key, plug_in in objects.items()}


def _refuse_options_of_objects(values: dict[str, Any]) -> None:
    """Options are the arguments of a constructor, so an object that exists cannot take any."""
    for key, plug_in in _plug_in_objects(values).items():
        has_options = any(values[name] for name in values if name.startswith(f"{key}_options"))
        if has_options and not isinstance(plug_in, type | functools.partial):
            raise InputError(f"{key}_options cannot apply to an object; give its class.")
