"""Read the files that a run of a study needs, and make a fingerprint of the run's inputs.

The workers of a study may share no disk with the user. So each data file, and the source code of
each plug-in that is not built in, is read into a `Bundle` and sent to them.

The same bundles tell whether a run must be repeated. `fingerprint` hashes the scenario, its bundles
and simstn's own code, and the name of a run's trace depends on the result. When any of these
changes, the study finds no trace of that name, and does the run again.

The argument `key` is the scenario key that names the file or plug-in. Error messages begin with it.
"""

import ast
import functools
import hashlib
import importlib.util
import json
import sysconfig
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from simstn.files.in_memory.store import StoredData, is_placeholder, require_data
from simstn.plugins import loader
from simstn.scenario.dotted_keys import table_and_name
from simstn.scenario.kinds import kind_of_key, kinds_of
from simstn.scenario.named_files import input_files, is_file_key, plug_in_file
from simstn.scenario.scenario import Scenario
from simstn.support.errors import InputError

_MAX_FILE_GIB = 2  # A file is held in memory, and sent whole.
_PACKAGE = Path(__file__).parent.parent
# The parts of simstn that cannot change a trace. Editing them makes no study repeat its runs.
_NOT_PART_OF_A_RUN = {"analysis", "figures.py", "cli", "examples"}


@dataclass(frozen=True)
class Bundle:
    """The files behind one scenario key, which a worker writes into one folder.

    Attributes:
        entry: The path, within that folder, of the file that the key names. It is None if the key
            names a module, which the worker imports by its name, or if it was given `data`.
        files: The bytes of each file, by its path within the folder.
        identity: A hash to use as `digest`. It is needed for a pickle, whose bytes can differ
            between two processes although the pickled object is the same.
        imported: For a pickled plug-in, the user's modules that its methods import when they run.
        data: A DataFrame or an array that the key was given. It needs no file, since a worker's
            readers find it for as long as the worker has the bundle.
    """

    entry: str | None
    files: dict[str, bytes]
    identity: str | None = None
    imported: "Bundle | None" = None
    data: StoredData | None = None

    @functools.cached_property
    def digest(self) -> str:
        """A hash that changes with the bytes of the files, but not with their names."""
        if self.identity:
            return self.identity
        hashes = sorted(hashlib.sha256(data).hexdigest() for data in self.files.values())
        return hashlib.sha256("".join(hashes).encode()).hexdigest()


class BundleReader:
    """Makes the bundles for the scenarios of a study. It reads each input only once.

    Args:
        defined: The bundles of the plug-ins that were given as classes or objects, by the values
            that stand for them in the scenarios. They come from `simstn.plugins.defined`.
    """

    def __init__(self, defined: Mapping[str, Bundle]) -> None:
        self._defined = defined
        self._bundles: dict[tuple[str, str], Bundle] = {}  # by the key and its value

    def bundles_of(self, scenario: Scenario) -> dict[str, Bundle]:
        """Return a bundle for each key that names a data file or a plug-in that is not built in."""
        locations = {
            key: str(path) for key, path in input_files(scenario).items() if is_file_key(key)
        }
        for kind in kinds_of(scenario).values():
            name = loader.chosen_name(kind.name, scenario)
            if name is None:
                continue
            if loader.is_built_in(kind.name, name):
                # Workers have this code. Building it here finds a wrong option before any run.
                loader.load(scenario, [kind.name])
            else:
                locations[kind.key] = loader.target_of(kind.name, name)
        return {key: self._bundle(key, location) for key, location in locations.items()}

    def _bundle(self, key: str, location: str) -> Bundle:
        if location in self._defined:
            return self._defined[location]
        if (key, location) not in self._bundles:
            self._bundles[key, location] = _read_bundle(key, location)
        return self._bundles[key, location]


# Fingerprints


def fingerprint(scenario: Scenario, bundles: dict[str, Bundle]) -> str:
    """Return a hash of everything that decides the results of a run, except its seed.

    Each path is replaced by the digest of its bundle, so moving a file does not change the hash.
    """
    settings = scenario.model_dump(exclude={"seed"})
    for key, bundle in bundles.items():
        section, name = table_and_name(settings, key)
        class_name = ""
        if kind_of_key(key):  # One file can hold several plug-ins, so the class's name counts too.
            class_name = str(section[name]).rpartition(":")[2]
        section[name] = bundle.digest + class_name
    tier_order = list(scenario.tiers)  # Sorting the keys would lose it.
    text = json.dumps([settings, tier_order, simulator_digest()], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()


@functools.cache
def simulator_digest() -> str:
    """Return a hash of simstn's code that can affect a run, the built-in plug-ins included.

    A worker must have the same hash, so it does not depend on a system's paths or line endings.
    """
    names = sorted(path.relative_to(_PACKAGE).as_posix() for path in _PACKAGE.rglob("*.py"))
    digest = hashlib.sha256()
    for name in names:
        if name.partition("/")[0] not in _NOT_PART_OF_A_RUN:
            source = (_PACKAGE / name).read_bytes()
            digest.update(source.replace(b"\r\n", b"\n"))
    return digest.hexdigest()


# Reading files, and the modules that they import


def _read_bundle(key: str, location: str) -> Bundle:
    """Read the bundle for a data file's path, for `file.py:Class`, or for `module:Class`."""
    if is_placeholder(location):
        return _bundle_of_data(key, require_data(location, key))
    if is_file_key(key):
        path = Path(location)
        return Bundle(entry=path.name, files={path.name: _read_file(key, path)})
    plug_in = plug_in_file(location)
    if plug_in:
        path = Path(plug_in.path)
        return Bundle(entry=path.name, files=_read_with_imports(key, path.parent, [path]))
    module = location.rpartition(":")[0]
    return Bundle(entry=None, files=module_sources(key, module))


def _bundle_of_data(key: str, data: StoredData) -> Bundle:
    """Return the bundle of a DataFrame or an array. Its identity covers the placeholder too."""
    if len(data.content) > _MAX_FILE_GIB * 2**30:
        raise InputError(f"{key}: {data} takes over {_MAX_FILE_GIB} GiB. Use a part of it.")
    return Bundle(entry=None, files={}, identity=f"{data.description} {data.sha256}", data=data)


def module_sources(key: str, module: str) -> dict[str, bytes]:
    """Read the source of a module, and of the user's modules that it imports. No code is run.

    Returns:
        The bytes of each file, by its path from the folder that holds the top-level package.
    """
    top_package = module.partition(".")[0]
    spec = None
    if top_package.isidentifier() and top_package != "__main__":
        spec = importlib.util.find_spec(top_package)
    if spec is None:
        raise InputError(f"{key}: workers cannot import {module!r}. Give the class itself.")

    locations = list(spec.submodule_search_locations or [str(spec.origin)])
    root = Path(locations[0]).parent
    # The folder of an installed package also holds NumPy and all the others. Those are not sent.
    library_folders = [sysconfig.get_path("purelib"), sysconfig.get_path("stdlib")]
    is_installed = top_package == "simstn" or any(map(root.is_relative_to, library_folders))
    only_package = top_package if is_installed else None
    return _read_with_imports(key, root, list(_module_files(root, module)), only_package)


def _read_with_imports(
    key: str, root: Path, paths: list[Path], only_package: str | None = None
) -> dict[str, bytes]:
    """Read Python files, and every file under `root` that they import, directly or indirectly.

    Imports of simstn are not followed. With `only_package`, only imports of that package are.
    """
    files: dict[str, bytes] = {}
    to_read = list(paths)
    while to_read:
        path = to_read.pop()
        relative_path = path.relative_to(root)
        if relative_path.as_posix() in files:
            continue
        source = _read_file(key, path)
        files[relative_path.as_posix()] = source
        for module in _imported_modules(source, package=relative_path.parent.parts):
            top_package = module.partition(".")[0]
            if top_package != "simstn" and only_package in (None, top_package):
                to_read.extend(_module_files(root, module))
    return files


def _module_files(root: Path, module: str) -> Iterator[Path]:
    """Yield the source files under `root` of a module and of the packages that contain it."""
    path = root
    for part in filter(None, module.split(".")):
        path = path / part
        for file in (path.with_suffix(".py"), path / "__init__.py"):
            if file.is_file():
                yield file


def _imported_modules(source: bytes, package: tuple[str, ...]) -> Iterator[str]:
    """Yield the dotted names that the import statements of a file may load.

    For `from a import b` this is "a.b", because `b` may be a module.

    Args:
        source: The text of the file.
        package: The parts of the name of the file's package, for relative imports.
    """
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # The run itself will report the error.
    for statement in ast.walk(tree):
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            parts: list[str] = []
            if statement.level:  # One leading dot is this package, and each further dot goes up.
                levels_up = statement.level - 1
                parts += package[: len(package) - levels_up]
            if statement.module:
                parts.append(statement.module)
            yield from (".".join([*parts, alias.name]) for alias in statement.names)


def _read_file(key: str, path: Path) -> bytes:
    try:
        if path.is_file() and path.stat().st_size <= _MAX_FILE_GIB * 2**30:
            return path.read_bytes()
    except OSError as error:
        raise InputError(f"{key}: cannot read {path} ({error.strerror}).") from None
    raise InputError(f"{key}: {path} must be an existing file of at most {_MAX_FILE_GIB} GiB.")
