"""Load the source of an outside policy."""

import importlib
import sys
import types
from pathlib import Path

from simstn.errors import InputError

_neighbours: set[str] = set()  # modules that policy files have imported from beside them


def import_module(kind: str, name: str) -> types.ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"control.{kind}: {name!r} is neither a module nor a .py file.")
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):  # It exists, and its own import failed.
            raise
        raise InputError(
            f"control.{kind}: there is no module {name!r}. Install it, or name it as file.py:Class."
        ) from None


def run_file(kind: str, path: Path) -> types.ModuleType:
    """Run the file afresh, with the files beside it that it imports, so that edits take effect."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"control.{kind}: cannot read {path} ({error.strerror}).") from None
    module = types.ModuleType(f"_simstn_{kind}_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    while _neighbours:
        sys.modules.pop(_neighbours.pop(), None)
    importlib.invalidate_caches()

    folder, before, writing = str(path.parent), set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, folder)
    sys.dont_write_bytecode = True  # Bytecode can hide an edit made within the same second.
    try:
        exec(compile(source, path, "exec"), vars(module))
    finally:
        sys.dont_write_bytecode = writing
        sys.path.remove(folder)
        if folder not in sys.path:  # for imports inside its methods
            sys.path.append(folder)
        _neighbours.update(
            name for name in sys.modules.keys() - before if _is_in(name, path.parent)
        )
    return module


def _is_in(module: str, folder: Path) -> bool:
    top, file = module.partition(".")[0], getattr(sys.modules[module], "__file__", None)
    if not file or top == "simstn":
        return False
    return Path(file) == folder / f"{top}.py" or Path(file).is_relative_to(folder / top)
