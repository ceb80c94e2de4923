"""Make the errors and warnings about times fit a file of tracks.

The modules of `logs` read the times of tracks too. Their messages say what is wrong, and then which
key of `[requests]` would settle it. A file of tracks has no such keys, so here that advice gives
way to advice on how to write the times.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from simstn.support.errors import InputError, SimstnWarning

_SPACE_BETWEEN_SENTENCES = re.compile(r"(?<=\.) (?=[A-Z])")
_KEY_OF_REQUESTS = re.compile(r"requests\.time_(format|column)")
_ADVICE = (
    "Give the times in ISO 8601, such as 2024-01-31T08:00:00Z, in one column called time, "
    "or as seconds in a column called time_s."
)


def with_advice_for_tracks(message: str) -> str:
    """Return a message in which any sentence that names a key of `[requests]` is replaced."""
    sentences = _SPACE_BETWEEN_SENTENCES.split(message)
    kept = [sentence for sentence in sentences if not _KEY_OF_REQUESTS.search(sentence)]
    return message if kept == sentences else " ".join([*kept, _ADVICE])


@contextmanager
def advising_on_times_of_tracks(path: Path) -> Iterator[None]:
    """Reword the errors and warnings of the block, and add the path to those that lack it."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SimstnWarning)
            yield
    except InputError as error:  # It is a ValueError too, but has the path already.
        raise InputError(with_advice_for_tracks(str(error))) from None
    except ValueError as problem:
        raise InputError(f"{path}: {with_advice_for_tracks(str(problem))}") from None
    for warning in caught:
        warnings.warn(with_advice_for_tracks(str(warning.message)), warning.category, stacklevel=3)
