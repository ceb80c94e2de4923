"""What a Dask worker does for one run of a sweep.

The worker has simstn, but may share no disk with the client (the process that called `sweep`). So
`execute` takes these steps:

1. It unpacks the run's input files and plug-in sources into a temporary folder.
2. It points the scenario at those copies, and runs it.
3. It puts the client's paths back into the trace and the messages, and returns them.

One worker does many runs, so each run must leave the process as it found it.
"""

import contextlib
import multiprocessing
import sys
import tempfile
import threading
import tomllib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from simstn.plugins.bundles import Bundle, simulator_digest
from simstn.scenario.dotted_keys import table_and_name
from simstn.scenario.kinds import kind_of_key
from simstn.scenario.named_files import plug_in_file
from simstn.scenario.scenario import Scenario, toml_text
from simstn.simulation import run
from simstn.support.errors import SimstnWarning, describe_failure
from simstn.support.file_names import escaped

# A run changes the import path and the warning filters, which belong to the whole process. So a
# worker with several threads must still do one run at a time.
_RUN_LOCK = threading.Lock()


@dataclass(frozen=True)
class Result:
    """What a worker sends back for one run.

    Attributes:
        trace: The bytes of the trace. It is unfinished if there is an error, and None if the run
            failed before it wrote a file.
        error: Why the run failed, or None if it succeeded.
        warnings: The messages of the run's warnings.
    """

    trace: bytes | None
    error: str | None
    warnings: list[str]

    @classmethod
    def failure(cls, error: str) -> "Result":
        """Return the result of a run that left nothing but this error."""
        return cls(trace=None, error=error, warnings=[])


class _Relocation(NamedTuple):
    """A scenario key that names a file, with its value on the client and on this worker."""

    key: str
    on_client: str
    on_worker: str


def execute(
    scenario_fields: dict[str, Any], bundles: dict[str, Bundle], client_digest: str
) -> Result:
    """Run one scenario on copies of its files. If the run fails, the result says why.

    Args:
        scenario_fields: The arguments of `Scenario`, with the client's paths.
        bundles: The files behind each key that names an input file or a user's plug-in.
        client_digest: The digest of the client's simstn code, which this worker's must equal.
    """
    if client_digest != simulator_digest():
        return Result.failure(
            "This worker has other simstn code. Install the same, and restart it."
        )
    with (
        _RUN_LOCK,
        _temporary_import_folder() as folder,
        _allowing_child_processes(),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", SimstnWarning)
        scenario = Scenario(**scenario_fields)
        relocations = _unpack_bundles(bundles, scenario_fields, folder)
        worker_values = {relocation.key: relocation.on_worker for relocation in relocations}

        output = folder / "trace.h5"
        error = None
        try:
            run(scenario.updated(worker_values), output=output)
        except (Exception, SystemExit) as failure:
            error = _with_client_paths(describe_failure(failure), relocations)

        trace = None
        if output.exists():
            _write_client_paths(output, relocations)
            trace = output.read_bytes()
        messages = [_with_client_paths(str(warning.message), relocations) for warning in caught]
        return Result(trace, error, messages)


@contextlib.contextmanager
def _temporary_import_folder() -> Iterator[Path]:
    """Yield a temporary folder. Afterwards, forget its modules and restore the import path."""
    previous_path = list(sys.path)
    with tempfile.TemporaryDirectory(prefix="simstn-") as name:
        folder = Path(name).resolve()
        try:
            yield folder
        finally:
            for module_name, module in list(sys.modules.items()):
                # Asking a lazy module for `__file__` as an attribute could make it import more.
                source_file = getattr(module, "__dict__", {}).get("__file__")
                if str(source_file).startswith(str(folder)):
                    del sys.modules[module_name]
            sys.path[:] = previous_path


@contextlib.contextmanager
def _allowing_child_processes() -> Iterator[None]:
    """Let a policy start processes, as it could in an ordinary script.

    A Dask worker is a daemon process, which may have no children. It also has a start method of
    Dask's choosing, in place of the platform's default.
    """
    process = multiprocessing.current_process()
    was_daemon = process.daemon
    previous_method = multiprocessing.get_start_method(allow_none=True)
    process.daemon = False
    multiprocessing.set_start_method(None, force=True)
    try:
        yield
    finally:
        process.daemon = was_daemon
        multiprocessing.set_start_method(previous_method, force=True)


def _unpack_bundles(
    bundles: dict[str, Bundle], scenario_fields: dict[str, Any], folder: Path
) -> list[_Relocation]:
    """Write each bundle to a subfolder, and return the keys that must now name the copies."""
    relocations = []
    for key, bundle in bundles.items():
        _write_files(bundle, folder / key)
        if kind_of_key(key):
            _make_importable(bundle, folder / key)
        # A module and data from Python have no entry file, and their keys keep their values.
        if bundle.entry is not None:
            relocations.append(_relocation(key, scenario_fields, folder / key / bundle.entry))

    # These are the modules that a class from a script or a notebook imports inside its methods.
    for key, bundle in bundles.items():
        if bundle.imported is not None:
            _write_files(bundle.imported, folder / "imported" / key)
            _make_importable(bundle.imported, folder / "imported" / key)
    return relocations


def _write_files(bundle: Bundle, folder: Path) -> None:
    for name, content in bundle.files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def _make_importable(bundle: Bundle, folder: Path) -> None:
    """Make the next import of a bundle's modules run the client's version of their source."""
    # If the worker has the very same modules, those are better: their data files are beside them.
    if bundle.entry or not _is_on_import_path(bundle):
        sys.path.insert(0, str(folder))
    _forget_modules(bundle)


def _is_on_import_path(bundle: Bundle) -> bool:
    """Say whether one folder of the import path has all of a bundle's files, byte for byte."""
    for root in sys.path:
        content_by_path = {Path(root, name): content for name, content in bundle.files.items()}
        if all(_has_content(path, content) for path, content in content_by_path.items()):
            return True
    return False


def _has_content(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def _forget_modules(bundle: Bundle) -> None:
    """Have a plug-in imported anew, so that no run inherits its modules' state from another.

    simstn itself and installed packages stay imported.
    """
    for file in bundle.files:
        name = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
        loaded_from = str(getattr(sys.modules.get(name), "__file__", "")).replace("\\", "/")
        is_loaded = loaded_from.endswith(f"/{file}")
        is_installed = name.startswith("simstn") or "site-packages" in loaded_from
        if is_loaded and not is_installed:
            del sys.modules[name]


def _relocation(key: str, scenario_fields: dict[str, Any], copy: Path) -> _Relocation:
    """Return the values of a key whose file was copied. A plug-in's value is "file.py:Class"."""
    section, name = table_and_name(scenario_fields, key)
    on_client = section[name]
    if not kind_of_key(key):
        return _Relocation(key, on_client, str(copy))
    class_name = on_client.rpartition(":")[2]
    return _Relocation(key, on_client, f"{copy}:{class_name}")


def _with_client_paths(message: str, relocations: list[_Relocation]) -> str:
    """Make a message name the client's files, since the copies will be gone when it is read."""
    for relocation in relocations:
        message = message.replace(_file_of(relocation.on_worker), _file_of(relocation.on_client))
    return message


def _file_of(value: str) -> str:
    """Return the value of a key without the class name that may follow its path."""
    file_and_class = plug_in_file(value)
    return file_and_class[0] if file_and_class else value


def _write_client_paths(trace: Path, relocations: list[_Relocation]) -> None:
    """Make the trace name the client's files, so that its scenario can be run again there."""
    if not relocations:
        return
    with h5py.File(trace, "r+") as file:
        scenario_fields = tomllib.loads(file.attrs["scenario"])
        for relocation in relocations:
            section, name = table_and_name(scenario_fields, relocation.key)
            section[name] = relocation.on_client
            kind = kind_of_key(relocation.key)
            if kind:
                file.attrs[kind.name] = escaped(relocation.on_client)
        file.attrs["scenario"] = toml_text(scenario_fields)
