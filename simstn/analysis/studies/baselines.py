"""Work out which runs of a study are the baseline of its paired differences.

A user names a baseline briefly, as in `study.differences("pac")`. `named_values` turns that into
values of varied keys. `completed` then adds the keys that go with them, such as the policy's
options. The result is what `statistics.differences` takes.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from simstn.analysis.studies.run_table import table_value
from simstn.analysis.studies.statistics import matching
from simstn.scenario.kinds import kind_of_key
from simstn.support.errors import InputError, SimstnWarning
from simstn.trace import study_folder

# Keys with their values, a policy's name or class, or None for the study's first scheme.
Baseline = Mapping[str, Any] | str | type | None
# The groups of plug-ins that decide something, in contrast to those that model the world.
_POLICY_GROUPS = ("delivery", "cache", "selection", "eviction")


def is_policy_key(key: str) -> bool:
    """Say whether the values of a scenario key are names of schemes, policies or eviction rules."""
    kind = kind_of_key(key)
    return key == "control.scheme" or (kind is not None and kind.group in _POLICY_GROUPS)


def named_values(baseline: Baseline, runs: pd.DataFrame, keys: list[str]) -> dict[str, Any]:
    """Return the keys and values that a baseline names, as the table of runs holds them.

    Raises:
        InputError: If no run has those values.
    """
    for values in _possible_meanings(baseline, keys):
        names_varied_keys = bool(values) and values.keys() <= set(keys)
        if names_varied_keys and matching(runs, values).any():
            return values
    values_taken = {key: runs[key].unique().tolist() for key in keys}
    raise InputError(f"The baseline must map keys to values that they take: {values_taken}.")


def completed(named: dict[str, Any], runs: pd.DataFrame, axes: list[list[str]]) -> dict[str, Any]:
    """Add to a baseline the keys that vary together with it and that runs cannot be paired on.

    Runs are paired on every key that the baseline leaves open. That cannot work for a policy's
    options, which mean nothing to another policy. Nor can it work for a key of which the baseline
    has only one value, as runs with other values would have no partner.
    """
    linked_keys = {key for axis in axes if named.keys() & set(axis) for key in axis}
    open_keys = sorted(linked_keys - named.keys())
    option_keys = [key for key in open_keys if "_options" in key]
    other_keys = [key for key in open_keys if key not in option_keys]

    baseline = dict(named)
    # Options come first, because choosing them can leave another key with only one value.
    for key in [*option_keys, *other_keys]:
        values = runs.loc[matching(runs, baseline), key].unique().tolist()
        if len(values) == 1:
            baseline[key] = values[0]
        elif key in option_keys:
            warnings.warn(
                f"The baseline {named} has several values of {key}; the first, {values[0]}, is "
                "used. Add that key to the baseline to choose another.",
                SimstnWarning,
                stacklevel=3,
            )
            baseline[key] = values[0]
    return baseline


def _possible_meanings(baseline: Baseline, keys: list[str]) -> list[dict[str, Any]]:
    """Return what a baseline may stand for. A bare name may be a value of any policy key."""
    if isinstance(baseline, type):
        baseline = baseline.__name__
    if isinstance(baseline, str):
        return [{key: baseline} for key in keys if is_policy_key(key)]
    if isinstance(baseline, Mapping):
        return [{key: _as_in_table(value) for key, value in baseline.items()}]
    return []


def _as_in_table(value: Any) -> Any:
    """Convert a user's value in the way that a sweep converts the values of its varied keys."""
    if isinstance(value, type):
        value = value.__name__
    elif isinstance(value, np.generic):
        value = value.item()
    return table_value(study_folder.as_cell_value(value))
