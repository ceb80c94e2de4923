"""Get the module that holds a plug-in's class, for `loader`.

A plug-in that is named as `module:Class` is imported as usual, and so only once in a process. One
that is named as `file.py:Class` is run again for every simulation. A user can therefore edit the
file, and see the effect without restarting a notebook.

The argument `key` is the scenario key that names the plug-in. Error messages begin with it.
"""

import contextlib
import importlib
import importlib.util
import sys
import types
from collections.abc import Iterator
from pathlib import Path

from simstn.support.errors import InputError

OBJECT_PREFIX = "<object "
"""The start of the placeholder that a scenario holds for an object that a study was given."""

# The modules that plug-in files have loaded from their own folders. They are removed from
# `sys.modules` before the next file is run, so that edits to them take effect too.
_local_modules: set[str] = set()


def import_module(key: str, name: str) -> types.ModuleType:
    """Import a module by its dotted name, and raise `InputError` if there is no such module."""
    if name.startswith(OBJECT_PREFIX):
        raise InputError(f"{key} stands for an object that was given in Python. Give it to run().")
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{key}: {name!r} is neither a module nor a .py file.")
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        module_is_missing = name == error.name or name.startswith(f"{error.name}.")
        if not module_is_missing:
            raise  # The module exists, but it imports something that does not.
        raise InputError(
            f"{key}: there is no module {name!r}. Install it, or name it as file.py:Class."
        ) from None


def run_file(key: str, path: Path) -> types.ModuleType:
    """Run a Python file as a new module, and return it. It may import the files beside it."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{key}: cannot read {path} ({error.strerror}).") from None

    _forget_local_modules()
    module = types.ModuleType(_module_name(key, path))
    module.__file__ = str(path)
    with _importing_from(path.parent):
        sys.modules[module.__name__] = module  # Dataclasses and pickle look for it there.
        exec(compile(source, path, "exec"), vars(module))
    return module


def _forget_local_modules() -> None:
    while _local_modules:
        sys.modules.pop(_local_modules.pop(), None)
    importlib.invalidate_caches()


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Put a folder first on the import path within the block, and note what is loaded from it."""
    modules_before = set(sys.modules)
    bytecode_setting = sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # A .pyc file can hide an edit made within the same second.
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.dont_write_bytecode = bytecode_setting
        sys.path.remove(str(folder))
        # The plug-in's methods may import from the folder later. At the end of the path, the
        # folder's files cannot hide installed packages.
        if str(folder) not in sys.path:
            sys.path.append(str(folder))
        new_modules = sys.modules.keys() - modules_before
        _local_modules.update(name for name in new_modules if _is_in_folder(name, folder))


def _module_name(key: str, path: Path) -> str:
    """Return the name for a file's module: the file's own, unless another module has that name.

    With the file's own name, a process that the plug-in starts can import the module too.
    """
    if path.stem.isidentifier() and path.stem not in sys.modules:
        spec = importlib.util.find_spec(path.stem)
        if spec is None or spec.origin == str(path):
            return path.stem
    return f"_simstn_{key.replace('.', '_')}_{path.stem}"


def _is_in_folder(module_name: str, folder: Path) -> bool:
    """Return whether a loaded module is a file, or is in a package, directly inside the folder."""
    top_package = module_name.partition(".")[0]
    file = getattr(sys.modules[module_name], "__file__", None)
    if not file or top_package == "simstn":
        return False
    path = Path(file)
    return path == folder / f"{top_package}.py" or path.is_relative_to(folder / top_package)
