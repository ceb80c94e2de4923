"""The passes of the serving satellites, which a cache policy finds in `view.passes`.

To find them, the selection policy must be asked further ahead than a run needs otherwise. So they
are worked out only if a cache policy looks at them.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

# pandas is slow to import and most runs never need it, so it is imported where it is used.
if TYPE_CHECKING:
    import pandas as pd


class Pass(NamedTuple):
    """One satellite serves as one node from `start_s`, until just before `end_s`."""

    name: str
    node: int
    start_s: float
    end_s: float


class ComingPasses:
    """Passes that are found when they are first read. A copy or a pickle of this is a tuple."""

    def __init__(self, find: Callable[[], list[Pass]]) -> None:
        self._find = find

    def __iter__(self) -> Iterator[Pass]:
        return iter(self._find())

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self._find(),)


def passes_table(passes: Iterable[Pass]) -> "pd.DataFrame":
    """Return a table with one row for each pass."""
    import pandas as pd

    table = pd.DataFrame(list(passes), columns=list(Pass._fields))
    return table.astype({"name": str, "node": "int64", "start_s": float, "end_s": float})
