"""The files that a scenario names: which keys hold a path, and what those paths lead to."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from simstn.files.in_memory.store import find_data, is_placeholder, require_data
from simstn.scenario.dotted_keys import value_of
from simstn.scenario.kinds import kind_of_key, kinds_of
from simstn.scenario.sections import Settings
from simstn.support.errors import InputError
from simstn.support.file_names import unescaped

# The keys that name a data file, besides the `file` of each `[tiers.NAME]`.
_FILE_KEYS = (
    "constellation.file",
    "base_stations.file",
    "users.file",
    "users.track_file",
    "gateways.file",
    "requests.file",
    "radio.terrestrial_file",
)


class PlugInFile(NamedTuple):
    """The two parts of `file.py:Class`."""

    path: str
    class_name: str


def plug_in_file(name: object) -> PlugInFile | None:
    """Split `file.py:Class` into its parts. Return None for any other way to give a plug-in."""
    if not isinstance(name, str):
        return None
    path, _, class_name = name.rpartition(":")
    return PlugInFile(path, class_name) if path.endswith(".py") else None


def is_file_key(dotted_key: str) -> bool:
    """Say whether a key names a data file. Its path is made absolute, and a study sends it on."""
    match dotted_key.split("."):
        case ["tiers", _, "file"]:
            return True
    return dotted_key in _FILE_KEYS


def input_files(scenario: Settings) -> dict[str, Path]:
    """Return the data files and the plug-in files that a scenario names, by their dotted keys.

    For data from Python, the path is its placeholder, which the readers take like any other.
    """
    files = {dotted_key: Path(path) for dotted_key, path in _data_files(scenario).items()}
    for kind in kinds_of(scenario).values():
        plug_in = plug_in_file(value_of(scenario, kind.key))
        if plug_in:
            files[kind.key] = Path(plug_in.path)
    return files


def _data_files(scenario: Settings) -> dict[str, str]:
    """Return the values of the file keys that are set."""
    dotted_keys = (*_FILE_KEYS, *(f"tiers.{name}.file" for name in scenario.tiers))
    values = {dotted_key: value_of(scenario, dotted_key) for dotted_key in dotted_keys}
    return {dotted_key: path for dotted_key, path in values.items() if path}


def stored_inputs(scenario: Settings) -> dict[str, str]:
    """Return the scenario's placeholders by their keys. Each carries its data, if that is here."""
    return {
        dotted_key: find_data(path) or path
        for dotted_key, path in _data_files(scenario).items()
        if is_placeholder(path)
    }


def check_has_its_data(scenario: Settings) -> None:
    """Refuse a recorded scenario whose data from Python has not been given again."""
    for dotted_key, placeholder in stored_inputs(scenario).items():
        require_data(placeholder, dotted_key)


def with_absolute_paths(settings: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return dotted settings with their paths made absolute. Relative paths start at `folder`."""
    anchored = dict(settings)
    for dotted_key, value in settings.items():
        plug_in = plug_in_file(value) if kind_of_key(dotted_key) else None
        if plug_in:
            path = absolute_path(dotted_key, plug_in.path, folder)
            anchored[dotted_key] = f"{path}:{plug_in.class_name}"
        elif is_file_key(dotted_key) and isinstance(value, str) and not is_placeholder(value):
            anchored[dotted_key] = absolute_path(dotted_key, value, folder)
    return anchored


def absolute_path(name: str, path: str, folder: Path) -> str:
    """Return `path`, the value of the key `name`, as an absolute path. The file need not exist.

    A backslash can mean three things, which are tried in turn: a part of the file's name, a byte
    that `to_toml` spelt out, and a separator in a scenario that was written on Windows.
    """
    if not path.strip() or "\0" in path:
        raise InputError(f"{name} = {path!r} is not a path. Give a file, or leave the key out.")
    # The functions of `os.path` are used here because those of `Path` can raise an error, for an
    # unknown `~user` or a name that is too long.
    full_path = folder / os.path.expanduser(path)  # noqa: PTH111
    if "\\" in path and not os.path.exists(full_path):  # noqa: PTH110
        full_path = folder / unescaped(path)
        if not os.path.exists(full_path):  # noqa: PTH110
            full_path = folder / path.replace("\\", "/")
    return os.path.realpath(full_path)
