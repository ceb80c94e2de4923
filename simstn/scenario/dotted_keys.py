"""Find a setting by its dotted key, such as `time.slots`, and turn nested tables into such keys."""

from collections.abc import Mapping
from typing import Any

from simstn.scenario.sections import Settings
from simstn.support.errors import InputError

# The longest dotted key is an option of a plug-in, such as `control.cache_options.memory`. A table
# at that depth is the option's value, and is not taken apart.
_MAX_DOTS = 2


def value_of(scenario: Settings, dotted_key: str) -> Any:
    """Return the value of a key such as "time.slots" or "tiers.small.count"."""
    value: Any = scenario
    for name in dotted_key.split("."):
        value = value[name] if isinstance(value, dict) else getattr(value, name)
    return value


def default_of(scenario: Settings, dotted_key: str) -> Any:
    """Return the default of a key of one of the scenario's sections."""
    section, _, name = dotted_key.rpartition(".")
    return type(value_of(scenario, section)).model_fields[name].default


def table_and_name(settings: dict[str, Any], dotted_key: str) -> tuple[dict[str, Any], str]:
    """Find a dotted key in nested dicts. Return the dict that holds it, and its name there."""
    *parents, name = dotted_key.split(".")
    table = settings
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"{dotted_key}: {parent} is a value, not a section.")
    return table, name


def with_dotted_keys(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested tables into dotted keys as `flatten` does, but leave the values as they are."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        dotted_key = f"{prefix}{name}"
        is_table = isinstance(value, Mapping)
        # The keys of a tier have one more part, which is the tier's name.
        max_dots = _MAX_DOTS + 1 if dotted_key.startswith("tiers.") else _MAX_DOTS
        if is_table and value and dotted_key.count(".") < max_dots:
            entries = with_dotted_keys(value, prefix=f"{dotted_key}.")
        elif is_table and dotted_key in Settings.model_fields:
            entries = {}  # An empty section changes nothing.
        else:
            entries = {dotted_key: value}
        for entry_key, entry_value in entries.items():
            if entry_key in flat:
                raise InputError(f"{entry_key} is given twice; keep one.")
            flat[entry_key] = entry_value
    return flat
