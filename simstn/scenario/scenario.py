"""The `Scenario` class: all settings of a run, loaded from TOML and changed by dotted keys.

Every way of giving settings ends in `Scenario.updated`: a scenario file, a flag such as `--set`,
and the tables of a study. It works in three steps:

1. `flatten` turns nested tables into dotted keys, such as `time.slots`.
2. `with_absolute_paths` makes file paths absolute, so that a scenario means the same in any folder.
3. The changes are merged with the keys that were set before, and the result is validated.

A scenario remembers which of its keys were set. Those that were not keep following their defaults.

A key that names a data file may be given a DataFrame or an array. Step 1 replaces that by a
placeholder, which is text that describes the data. The scenario keeps a copy of the data beside it.
"""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import tomli_w
from pydantic import PrivateAttr, ValidationError

from simstn.files import read_toml
from simstn.scenario import sections
from simstn.scenario.consistency import check_consistency
from simstn.scenario.dotted_keys import default_of, table_and_name, value_of, with_dotted_keys
from simstn.scenario.explain import explain_errors
from simstn.scenario.fields import Section
from simstn.scenario.kinds import kinds_of
from simstn.scenario.named_files import input_files, is_file_key, stored_inputs, with_absolute_paths
from simstn.scenario.python_data import is_python_data, store_for_key
from simstn.scenario.tiers import warn_of_misspelt_tiers
from simstn.support.errors import InputError
from simstn.support.file_names import escaped, unescaped
from simstn.support.notebooks import html_table


class Scenario(sections.Settings):
    """All settings of a run: the network, the demand, the policies and the seed.

    `Scenario()` is the network of Yuan, Sun and Peng (2024). Every key has a default, so you give
    only what differs. Use `load` to read a file, `updated` to change keys, and `to_toml` to save.
    A scenario cannot be changed in place.

    Read a key as an attribute of its section, as in `scenario.time.slots`. To see the keys of a
    section with their meanings, call `help(scenario.time)`. The command `simstn init` prints all
    of them.

    Args:
        **settings: The seed, and a dict of keys for any section, as in
            `Scenario(seed=1, time={"slots": 20})`. Prefer `updated`, which also takes dotted keys,
            NumPy values and `pathlib` paths.

    Attributes:
        seed: The seed of all random numbers.
        time: The start and length of the run, and the timeline of a slot.
        area: The centre of the service area.
        constellation: The orbits of all satellites.
        satellite: The beams, power, cache and backhaul of each serving satellite.
        base_stations: Their positions, antennas, power, caches and backhaul.
        tiers: Further tiers of stations by name, each with the keys of `base_stations`.
        users: Their number, positions, antennas and motion.
        gateways: The ground stations that link satellites to the origin server.
        radio: The frequency band and the channel models.
        content: The library of files or videos, and their popularity.
        requests: When requests arrive.
        backhaul: The delays, rates and losses of the links behind the nodes.
        faults: Outages of nodes and links.
        control: The policies for delivery, caching and handover, the cost and the solver.
        trace: What the trace records.

    Raises:
        InputError: If a key is unknown, a value is not allowed, or keys contradict each other.

    Example:
        >>> import simstn
        >>> paper = simstn.Scenario()
        >>> paper.time.slots, paper.satellite.beams
        (100, 2)
        >>> short = paper.updated({"time.slots": 20, "control.scheme": "pac"})
        >>> short
        Scenario().updated({'time.slots': 20, 'control.scheme': 'pac'})
    """

    # Readers can find the data of a placeholder only while something holds it. This does.
    _stored_inputs: dict[str, str] = PrivateAttr(default={})

    def __init__(self, /, **settings: Any) -> None:
        settings = _with_data_stored(settings)
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError(explain_errors(error, type(self))) from None
        check_consistency(self)
        self._stored_inputs = stored_inputs(self)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        r"""Read a scenario from a TOML file.

        Args:
            path: The scenario file. Any paths inside it are relative to its folder.

        Returns:
            The scenario. Keys that the file leaves out have their defaults.

        Raises:
            InputError: If the file cannot be read, or does not hold a valid scenario.

        Example:
            >>> from pathlib import Path
            >>> import simstn
            >>> _ = Path("busy.toml").write_text("[users]\ntown = 14\n")
            >>> simstn.Scenario.load("busy.toml").users.town
            14
        """
        tables = read_toml(Path(path))
        if "vary" in tables or "seeds" in tables:
            raise InputError(f"{path} is a study, not a scenario. Run it with `simstn sweep`.")
        try:
            settings = with_absolute_paths(flatten(tables), Path(path).parent)
            return cls().updated(settings)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy of this scenario with some keys changed.

        Args:
            changes: The new values, by dotted keys as in `{"time.slots": 50}`, or in nested dicts
                as in `{"time": {"slots": 50}}`. The value None puts a key back to its default,
                or removes a tier. Paths are relative to the working directory. In place of the
                path of sites, tracks, a request log or channels, you may give a pandas DataFrame
                or a NumPy array. The scenario keeps a copy of it.

        Returns:
            A new scenario. This one stays as it is.

        Raises:
            InputError: If a key is unknown, a value is not allowed, or keys contradict each other.

        Example:
            >>> import simstn
            >>> short = simstn.Scenario().updated({"time.slots": 20})
            >>> short.time.slots
            20
            >>> short.updated({"time.slots": None}).time.slots
            100
            >>> import pandas as pd
            >>> users = pd.DataFrame({"lat": [41.76, 41.77], "lon": [86.65, 86.66]})
            >>> short.updated({"users.file": users}).users.file
            '<DataFrame 2x2, SHA-256: 540ec2d67f7c0a0c>'
        """
        settings = self.model_dump(exclude_unset=True)
        for dotted_key, value in with_absolute_paths(flatten(changes), Path()).items():
            _set_nested(settings, dotted_key, value)
        requests = settings.get("requests")
        if isinstance(requests, dict):
            _match_arrivals_to_log(requests, previous=self.requests)
        scenario = type(self)(**_without_none(settings, type(self)))
        warn_of_misspelt_tiers(self, scenario)
        return scenario

    def to_toml(self) -> str:
        """Return the scenario as the text of a TOML file, which `load` can read.

        Returns:
            The text, with the defaults written out too. Keys whose value is None are left out,
            because TOML has no such value. A DataFrame or an array is described, but not written.

        Raises:
            InputError: If an option of a plug-in is an object that TOML cannot hold.

        Example:
            >>> from pathlib import Path
            >>> import simstn
            >>> scenario = simstn.Scenario().updated({"users.town": 14})
            >>> _ = Path("busy.toml").write_text(scenario.to_toml(), encoding="utf-8")
            >>> simstn.Scenario.load("busy.toml")
            Scenario().updated({'users.town': 14})
        """
        try:
            settings = self.model_dump(exclude_none=True)
            if not self.tiers:
                del settings["tiers"]
            return toml_text(settings)
        except TypeError as error:
            raise InputError(
                f"A plug-in's options must be what TOML can hold ({error}). "
                "To pass anything else, build the object yourself and give it to run()."
            ) from None

    def __repr__(self) -> str:
        changes = self._changes_from_defaults()
        return f"Scenario().updated({changes!r})" if changes else "Scenario()"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        """Show the scenario in a notebook, as a table of what differs from the defaults."""
        changes = self._changes_from_defaults()
        caption = "The paper's network, with these changes:" if changes else "The paper's network."
        return html_table(caption, changes.items())

    def _changes_from_defaults(self) -> dict[str, Any]:
        default_tiers: dict[str, Any] = {name: {} for name in self.tiers}
        default_settings = sections.Settings(tiers=default_tiers)
        defaults = flatten(default_settings.model_dump())
        changes = {
            dotted_key: value
            for dotted_key, value in flatten(self.model_dump()).items()
            if dotted_key not in defaults or value != defaults[dotted_key]
        }
        # An empty table keeps each tier in its place, even if it has only defaults.
        return {f"tiers.{name}": {} for name in self.tiers} | changes


def overridden(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Apply changes that take priority over a scenario, such as flags or the keys of a study.

    This differs from `Scenario.updated` in two ways. A `control.scheme` among the changes replaces
    the policies that the scenario names. And when a plug-in is replaced, its options are removed,
    because they would not suit the new one.
    """
    anchored_changes = with_absolute_paths(changes, Path())
    resets: dict[str, None] = {}
    for kind in kinds_of(scenario).values():
        old = value_of(scenario, kind.key)
        if kind.key in changes:
            new = anchored_changes[kind.key]
        elif kind.is_part_of_scheme and "control.scheme" in changes:
            new = None
        else:
            continue
        # If the scenario names no plug-in of its own, its options are meant for the new one.
        if new != old and old != default_of(scenario, kind.key):
            resets[kind.key] = None
            resets[kind.options_key] = None
    return scenario.updated(resets).updated(changes)


def flatten(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Turn nested tables into dotted keys, and turn their values into plain Python values.

    For example, `{"time": {"slots": 5}}` becomes `{"time.slots": 5}`.

    Raises:
        InputError: If a key is given twice, such as once dotted and once in a table.
    """
    return {
        dotted_key: plain_value_of(dotted_key, value)
        for dotted_key, value in with_dotted_keys(settings).items()
    }


def plain_value_of(dotted_key: str, value: Any) -> Any:
    """Return a key's value in a type that TOML would give. A file's data becomes a placeholder."""
    if is_file_key(dotted_key) and is_python_data(value):
        return store_for_key(dotted_key, value)
    return _plain_value(value)


def _with_data_stored(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings with a placeholder for each file key's DataFrame or array."""
    stored = dict(settings)
    for name, value in settings.items():
        dotted_key = f"{prefix}{name}"
        if is_file_key(dotted_key) and is_python_data(value):
            stored[name] = store_for_key(dotted_key, value)
        elif isinstance(value, dict) and prefix in ("", "tiers."):  # a section, or a tier
            stored[name] = _with_data_stored(value, prefix=f"{dotted_key}.")
    return stored


def _plain_value(value: Any) -> Any:
    """Turn paths, tuples, ranges and NumPy values into the types that TOML would give."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return [_plain_value(element) for element in value]
    if isinstance(value, Mapping):
        return {name: _plain_value(element) for name, element in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def _set_nested(settings: dict[str, Any], dotted_key: str, value: Any) -> None:
    """Set a dotted key in nested dicts, creating the dicts that are missing."""
    table, name = table_and_name(settings, dotted_key)
    is_empty_tier = dotted_key == f"tiers.{name}" and isinstance(value, dict) and not value
    if is_empty_tier:  # Like any empty section, it changes nothing that is there.
        table.setdefault(name, value)
    else:
        table[name] = value


def _match_arrivals_to_log(requests: dict[str, Any], previous: sections.RequestsSection) -> None:
    """Set `requests.arrivals` to "trace" when a log is named, and unset it when the log goes."""
    has_log = requests.get("file") is not None
    if has_log and requests.get("arrivals") is None:
        requests["arrivals"] = "trace"
    elif previous.file and not has_log and requests.get("arrivals") == "trace":
        del requests["arrivals"]


def _without_none(settings: dict[str, Any], section: type[Section] | None) -> dict[str, Any]:
    """Return nested settings without the keys that are None, so that those get their defaults.

    A misspelt key is kept even if it is None, so that validation reports it.

    Args:
        settings: The whole scenario, a section, or a table of options.
        section: The class that declares these keys, or None if any key is allowed here.
    """
    kept = {}
    for name, value in settings.items():
        field = section.model_fields.get(name) if section else None
        is_misspelt = section is not None and field is None
        if isinstance(value, dict) and name == "tiers" and field:
            kept[name] = {
                tier: _without_none(keys, sections.TierSection) if isinstance(keys, dict) else keys
                for tier, keys in value.items()
                if keys is not None
            }
        elif isinstance(value, dict):
            default = field.default if field else None
            inner_section = type(default) if isinstance(default, Section) else None
            kept[name] = _without_none(value, inner_section)
        elif value is not None or is_misspelt:
            kept[name] = value
    return kept


# TOML text, as a trace stores it


def toml_text(settings: Mapping[str, Any]) -> str:
    """Return nested settings as TOML, with any file name that is not UTF-8 spelt out."""
    return escaped(tomli_w.dumps(settings), backslash="\\\\")  # A TOML string doubles it.


def from_toml_text(text: str) -> Scenario:
    """Return the scenario that `Scenario.to_toml` wrote. Its files need not exist any more."""
    scenario = Scenario(**tomllib.loads(text))
    restored_paths = {}
    for dotted_key in input_files(scenario):
        written = value_of(scenario, dotted_key)
        original = unescaped(written)
        if original != written:
            restored_paths[dotted_key] = original
    return scenario.updated(restored_paths) if restored_paths else scenario
