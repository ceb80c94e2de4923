"""How kernels are compiled and cached. Set NUMBA_DISABLE_JIT=1 to step through them in Python."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from simstn.optim.jit.deferred import KERNEL_COMPILER
from simstn.optim.jit.reference import by_reference

__all__ = ["announcing_compilation", "by_reference", "entry_point", "kernel"]

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels work in arrays that Python allocates, so numba's reference counting is switched off: it
# would cost more than the arithmetic of the small ones. Infinity keeps its meaning.
_njit = functools.partial(
    numba.njit,
    _nrt=False,
    error_model="numpy",
    fastmath={"contract", "reassoc", "nsz", "arcp"},
    no_cfunc_wrapper=True,
)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, _njit(no_cpython_wrapper=True, pipeline_class=KERNEL_COMPILER)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # numba's cache notices edits to this function's file only, not to the kernels that it calls.
    # The cache is filed under the qualified name, so that name carries a hash of them all.
    function.__qualname__ += f"_{_source_hash()}"
    try:
        return cast(Function, _njit(nogil=True, cache=True)(function))
    except RuntimeError:  # No folder is writable, so every process compiles for itself.
        return cast(Function, _njit(nogil=True)(function))


@contextlib.contextmanager
def announcing_compilation(announce: Callable[[], object]) -> Iterator[None]:
    """Call `announce` once if anything has to be compiled within the block."""

    class Listener(event.Listener):
        once = functools.cache(announce)

        def on_start(self, _: object) -> None:
            Listener.once()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


@functools.cache
def _source_hash() -> str:
    optim = Path(__file__).parent.parent
    paths = sorted(path for folder in ("jit", "native") for path in (optim / folder).glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]
