"""How kernels are compiled and cached."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels work in arrays that Python allocates, so numba's reference counting is switched off: it
# would cost more than the arithmetic of the small ones. Infinity keeps its meaning.
_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # numba's cache notices edits to this function's file only, not to the kernels that it calls.
    # The cache is filed under the qualified name, so that name carries a hash of them all.
    function.__qualname__ += f"_{_source_hash()}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        pass
    return cast(Function, compiled)


@functools.cache
def _source_hash() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    kernels = [source for source in sources if b"simstn.optim.jit" in source]
    layout = (Path(__file__).parent / "native" / "layout.py").read_bytes()
    return hashlib.sha256(b"".join([layout, *kernels])).hexdigest()[:12]
