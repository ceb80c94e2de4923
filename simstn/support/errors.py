"""The exceptions and the warning that simstn raises on purpose, and how a failure is shown.

A `SimstnError` is a problem that the user can fix, so it is shown as a message alone. Any other
exception is shown with a traceback. The command line and the workers of a study both get that
text from `describe_failure`.
"""

import difflib
import traceback
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent

# The files of simstn that run users' code. A traceback is shown from the first frame after these.
# Add a file here if it imports, constructs or calls a plug-in.
_PLUG_IN_CALLERS = [
    _PACKAGE / "policies/calling.py",
    _PACKAGE / "policies/reactive_cache.py",
    _PACKAGE / "world/radio/calling.py",
    _PACKAGE / "world/places/mobility.py",
    _PACKAGE / "world/spectrum.py",
    _PACKAGE / "world/demand/plug_in.py",
    _PACKAGE / "plugins/loader.py",
    _PACKAGE / "plugins/sources.py",
]


class SimstnError(Exception):
    """The base class of the errors that simstn raises for a problem that you can fix.

    Catch it to handle `InputError`, `PolicyError` and `SolverError` together. The message says
    what is wrong and how to fix it. The command line prints that message without a traceback, and
    exits with the code 2.

    Example:
        >>> import simstn
        >>> try:
        ...     simstn.Scenario().updated({"time.slot": 50})
        ... except simstn.SimstnError as error:
        ...     print(error)
        unknown key 'time.slot'. Did you mean 'time.slots'?
    """


class InputError(SimstnError, ValueError):
    """A file, a scenario key or an argument is wrong.

    The message names the input and says how to fix it. This error is also a `ValueError`.
    """


class PolicyError(SimstnError):
    """A plug-in returned something that the network cannot use, such as a plan or a channel.

    For example, a plan breaks a power limit, a placement does not fit a cache, or an array has
    the wrong shape or holds NaN. The message names the plug-in and the slot.

    An exception that the plug-in itself raises keeps its own type, and gains a note that names
    the plug-in and the slot. Only `StopIteration` and `SystemExit` become a `PolicyError`, because
    they would look like a normal end of the run.
    """


class SolverError(SimstnError):
    """A solver cannot run, for example because Gurobi is not installed or has no licence.

    The message gives the cause, and says what you can use instead.
    """


class Terminated(SystemExit):
    """The process received SIGTERM. The command line raises this so that the trace is closed."""


class SimstnWarning(UserWarning):
    """Some input was left out, or a setting looks unintended. The run goes on.

    Use Python's `warnings` module to hide these warnings, or to turn them into errors.

    Example:
        >>> import warnings
        >>> import simstn
        >>> scenario = simstn.Scenario().updated({"requests.rate_per_s": 2.0})
        >>> with warnings.catch_warnings(action="error", category=simstn.SimstnWarning):
        ...     try:
        ...         simstn.run(scenario)
        ...     except simstn.SimstnWarning as warning:
        ...         print(warning)
        requests.rate_per_s has no effect with per-slot arrivals.
    """


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence for an error message about a misspelt name.

    The sentence offers the most similar of the known names. If none is similar, it lists them all.
    """
    choices = list(known)
    without_unit = [choice for choice in choices if choice.startswith(f"{name}_")]
    similar = without_unit or difflib.get_close_matches(name, choices, n=1)
    if similar:
        return f"Did you mean {similar[0]!r}?"
    return f"Choose from: {', '.join(choices)}."


def describe_failure(error: BaseException) -> str:
    """Return the text that tells a user why a command or a run failed.

    If the exception came from a plug-in, the text is a traceback that begins in the plug-in's own
    code. Otherwise a `SimstnError` gives only its message, and any other exception gives its whole
    traceback.
    """
    details = traceback.TracebackException.from_exception(error)
    files = [Path(frame.filename) for frame in details.stack]
    first_user_frame = _first_frame_of_plug_in(files)

    if first_user_frame is not None:
        del details.stack[:first_user_frame]
    elif isinstance(error, SimstnError):
        notes = getattr(error, "__notes__", ())
        return " ".join([str(error), *notes])
    elif files and files[-1] in _PLUG_IN_CALLERS:
        # The plug-in could not even be compiled or called, so none of the frames is the user's.
        details.stack.clear()
    return "".join(["an exception stopped the work.\n", *details.format()]).rstrip()


def _first_frame_of_plug_in(files: list[Path]) -> int | None:
    """Return the index of the frame at which a traceback enters a plug-in, or None if it does not.

    Args:
        files: The source file of each frame, from the outermost to the innermost.
    """
    callers = [index for index, file in enumerate(files) if file in _PLUG_IN_CALLERS]
    if not callers:
        return None
    for index in range(callers[-1] + 1, len(files)):
        file = files[index]
        # simstn's own `with` statements add frames of contextlib.
        if not file.is_relative_to(_PACKAGE) and file.name != "contextlib.py":
            return index
    return None
