"""The errors and the warning that simstn raises on purpose."""

import difflib
from collections.abc import Iterable


class SimstnError(Exception):
    """A problem that the user can fix. The command line prints it and exits with 2."""


class InputError(SimstnError, ValueError):
    """A file, key or argument is wrong. The message names it and says how to fix it."""


class PolicyError(SimstnError):
    """A policy returned a plan or placement that the network cannot carry out."""


class SolverError(SimstnError):
    """A solver back end cannot run. The message names the cause and the alternative."""


class SimstnWarning(UserWarning):
    """Something was left out or looks unintended, and the run goes on."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to `name`, or else all of them."""
    choices = list(known)
    nearest = difflib.get_close_matches(name, choices, n=1, cutoff=0.6)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(choices)}."
