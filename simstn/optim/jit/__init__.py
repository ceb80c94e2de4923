"""Just-in-time (JIT) compilation of the optimisers' inner loops, with numba.

A kernel is a plain Python function that numba compiles. Mark it with `@entry_point` if Python calls
it, and with `@kernel` if only other kernels do. An entry point is compiled, with all the kernels
that it calls, on its first call. The machine code is stored on disk for later runs. numba is not
imported until that first call, so a program that needs no kernel starts quickly.

A kernel must keep these rules:

- It allocates no array. Python allocates all arrays, scratch space too, and passes them in.
- An entry point is always called with arguments of the same types.
- An entry point passes each named tuple through `by_reference` before it hands it to a kernel.

Set NUMBA_DISABLE_JIT=1 to run the kernels as ordinary Python, for example in a debugger.

The modules, of which only the first two are needed to write a kernel:

- `marks`: `kernel` and `by_reference`.
- `arithmetic`: small kernels for complex numbers.
- `store`: loads the stored machine code, or compiles and stores it.
- `digest`: the hash that tells whether stored machine code is out of date.
- `compilers`: the tuned compiler, and the plain one that replaces it if it fails.
- `deferred` and `reference`: the two extensions of numba that the tuned compiler uses.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, cast

from simstn.optim.jit.marks import Function, by_reference, kernel
from simstn.support.interrupts import in_background

__all__ = ["announcing_compilation", "by_reference", "checking_types_once", "entry_point", "kernel"]

_announcers: list[Callable[[], object]] = []
_dispatchers: dict[Callable[..., Any], Any] = {}  # numba's object for each entry point in use


def entry_point(function: Function) -> Function:
    """Mark a kernel that Python calls. It is compiled for the argument types of its first call."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if call not in _dispatchers:
            from simstn.optim.jit.store import load_or_compile  # This imports numba, which is slow.

            # Compiling takes long. On another thread, it does not delay Ctrl-C.
            dispatcher = in_background(lambda: load_or_compile(function, arguments, _announce))
            _dispatchers[call] = dispatcher
        return _dispatchers[call](*arguments)

    return cast(Function, call)


def checking_types_once(entry: Function) -> Function:
    """Return a form of an entry point for several calls with the very same arrays.

    On each call, numba finds the type of every array, in order to choose the machine code. For a
    hundred arrays, that takes longer than a short kernel does. This form lets numba do so on the
    first call only. A later call with another kind of array would give wrong numbers.
    """
    machine_code = None

    def call(*arguments: Any) -> Any:
        nonlocal machine_code
        if machine_code is not None:
            return machine_code(*arguments)
        result = entry(*arguments)
        dispatcher = _dispatchers[entry]
        # numba does not document `overloads`, and with NUMBA_DISABLE_JIT it is missing.
        has_one_version = len(getattr(dispatcher, "overloads", ())) == 1
        machine_code = _first_version(dispatcher) if has_one_version else dispatcher
        return result

    return cast(Function, call)


@functools.cache  # Reading `overloads` takes longer than the types of a call do.
def _first_version(dispatcher: Any) -> Any:
    """Return the function that a dispatcher has compiled first, or else the dispatcher itself."""
    version = next(iter(dispatcher.overloads.values()))
    return getattr(version, "entry_point", dispatcher)


@contextlib.contextmanager
def announcing_compilation(announce: Callable[[], object]) -> Iterator[None]:
    """Call `announce` once if anything has to be compiled within the block.

    The command line uses this to tell the user why a first run is slow.
    """
    announce_once = functools.cache(announce)
    _announcers.append(announce_once)
    try:
        yield
    finally:
        _announcers.remove(announce_once)


def _announce() -> None:
    for announce in _announcers:
        announce()
