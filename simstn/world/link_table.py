"""The SINR that a rate needs: Shannon's limit, or that of a table of modulations and codings.

A `SlotProblem` holds such a *link model*, and asks it for the SINR target of each stream. The
built-in tables are in `simstn.built_in.link_tables`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from simstn.plugins.options import check_number
from simstn.support.errors import InputError
from simstn.world.decibels import from_db

# A mode carries a rate that exceeds its own by only this fraction, which is a rounding error.
_ROUNDING = 1e-9
# Above this many bits in a symbol, 2^bits would overflow.
_MAX_BITS = 1000


class LinkModel(Protocol):
    """A link plug-in: it says which SINR a stream needs for its rate.

    Write any class with a method `threshold`; it need not inherit from this one. Give the class or
    an object of it to `simstn.run` as `link=`, or name it in the scenario's `radio.link`. The key
    `radio.link_options` holds the arguments for the class. For a table of your own modes, see
    `simstn.toolkit.LinkTable`.

    Example:
        A modem that reaches three quarters of Shannon's capacity, and at most 4 bit/s/Hz:

        >>> import math
        >>> import simstn
        >>> class Attenuated:
        ...     def threshold(self, bits_per_hz):
        ...         return 2 ** (bits_per_hz / 0.75) - 1 if bits_per_hz <= 4 else math.inf
        >>> scenario = simstn.Scenario().updated({"time.slots": 1})
        >>> trace = simstn.run(scenario, delivery="zf", cache="lru", link=Attenuated)
        >>> round(float(trace.problem(0).sinr_target[0]), 3)
        0.447
    """

    def threshold(self, bits_per_hz: float, /) -> float:
        """Return the least SINR at which a stream can be decoded.

        The answer must follow from the argument alone, and must not fall as the rate rises.

        Args:
            bits_per_hz: The stream's rate divided by the width of its band, in bit/s/Hz. It is
                above 0.

        Returns:
            The SINR as a ratio, not in dB. It is `math.inf` if no mode carries that rate.
        """


class LinkTable:
    """A link model made of modes (MODCODs), or Shannon's limit if there are none.

    A stream takes the mode with the lowest SINR among those that carry its rate. Without modes, a
    stream of b bits in each symbol needs an SINR of 2^b - 1.

    Args:
        modes: Pairs of a mode's bits in each symbol, and the least SINR that it needs in dB.
        gap_db: This is added to the SINR of every rate, as for a real modem's losses.
        roll_off: The pulses' roll-off factor, from 0 to 1. A band of the width W carries
            W / (1 + roll_off) symbols in a second. Its noise is still that of the whole width.

    Raises:
        InputError: If a mode is no pair of numbers, or an option is out of range.

    Example:
        >>> import simstn
        >>> table = simstn.toolkit.LinkTable([(1.0, 0.0), (2.0, 10.0)])
        >>> [table.threshold(bits_per_hz) for bits_per_hz in (0.4, 1.0, 1.5, 2.5)]
        [1.0, 1.0, 10.0, inf]
    """

    def __init__(
        self,
        modes: Iterable[tuple[float, float]] | None = None,
        gap_db: float = 0.0,
        roll_off: float = 0.0,
    ) -> None:
        check_number("gap_db", gap_db, -100, 200)
        check_number("roll_off", roll_off, 0, 1)
        self.gap_db = gap_db
        self.roll_off = roll_off
        self._modes = None if modes is None else _checked_modes(modes)

    def __repr__(self) -> str:
        modes = "Shannon" if self._modes is None else f"{len(self._modes)} modes"
        return f"LinkTable({modes}, gap_db={self.gap_db:g}, roll_off={self.roll_off:g})"

    @property
    def modes(self) -> tuple[tuple[float, float], ...] | None:
        """The pairs of bits in a symbol and SINR in dB, with the least demanding first; or None."""
        return self._modes

    def threshold(self, bits_per_hz: float) -> float:
        """Return the SINR that a rate needs.

        Args:
            bits_per_hz: The rate divided by the width of the band, in bit/s/Hz.

        Returns:
            The SINR as a ratio, or infinity if no mode carries the rate.
        """
        bits = bits_per_hz * (1 + self.roll_off)
        if self._modes is None:
            # This is 2^bits - 1, from equation 12 of Yuan, Sun and Peng (2024).
            sinr = math.expm1(math.log(2) * bits) if bits < _MAX_BITS else math.inf
            return sinr * from_db(self.gap_db)
        for mode_bits, sinr_db in self._modes:
            if bits <= mode_bits * (1 + _ROUNDING):
                return from_db(sinr_db + self.gap_db)
        return math.inf


SHANNON = LinkTable()


def _checked_modes(modes: Iterable[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """Return the modes as pairs of floats, in the order of their SINRs."""
    try:
        pairs = [(float(bits), float(sinr_db)) for bits, sinr_db in modes]
    except (TypeError, ValueError):
        pairs = []
    if not pairs or not all(0 < bits < math.inf and math.isfinite(db) for bits, db in pairs):
        raise InputError(
            "modes must list pairs of a mode's bits in a symbol and its SINR in dB, such as "
            "[(1.0, 1.0), (2.0, 6.6)]."
        )
    return tuple(sorted(pairs, key=lambda mode: mode[1]))


def as_table(link: LinkModel) -> LinkTable | None:
    """Return a link model if it is a plain table, whose attributes then describe it in full."""
    is_plain = isinstance(link, LinkTable) and type(link).threshold is LinkTable.threshold
    return link if isinstance(link, LinkTable) and is_plain else None


def is_shannon(link: LinkModel) -> bool:
    """Say whether a link model is known to be Shannon's limit itself."""
    table = as_table(link)
    return table is not None and (table.modes, table.gap_db, table.roll_off) == (None, 0, 0)


def with_margin(link: LinkModel, margin_db: float) -> LinkModel:
    """Return a link model whose every SINR is higher by the margin."""
    if margin_db == 0:
        return link
    table = as_table(link)
    if table is None:
        return _Raised(link, from_db(margin_db))
    return LinkTable(table.modes, table.gap_db + float(margin_db), table.roll_off)


@dataclass(frozen=True)
class _Raised:
    """Another link model's SINRs, multiplied by a factor."""

    link: LinkModel
    factor: float

    def threshold(self, bits_per_hz: float) -> float:
        return self.link.threshold(bits_per_hz) * self.factor
