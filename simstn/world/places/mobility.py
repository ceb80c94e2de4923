"""The interface of a mobility plug-in, and the `Motion` that calls one and checks its answers.

Keep every call into a mobility plug-in in this file. `support.errors` knows the file by name, and
shows users the part of a traceback that comes after it.
"""

import functools
import math
import reprlib
import warnings
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from simstn.plugins.guards import annotating_errors, as_policy_error
from simstn.plugins.loader import LoadedPlugIn
from simstn.scenario.sections.nodes import PER_STATION_KEYS
from simstn.support.arrays import Floats, frozen
from simstn.support.errors import InputError, SimstnWarning
from simstn.world import geometry
from simstn.world.places.motion import Motion

_MAX_HEIGHT_M = PER_STATION_KEYS["height_m"].le
# A slot asks several times for its own start, for the start before it, and for its transmission.
_REMEMBERED_TIMES = 8
_MAX_PLAUSIBLE_SPEED_M_PER_S = 1000.0
_JITTER_M = 100.0  # A step as short as this is plausible, however quick it is.
_SWAPPED_WITHIN_DEG = 1.0
_ROUNDING_SLOTS = 1e-9  # The start of a slot belongs to that slot, however it was rounded.


class Mobility(Protocol):
    """A mobility plug-in: it says where the users, or the stations of one tier, are at any time.

    Write any class with a method `positions`; it need not inherit from this one. For the users,
    give the class or an object of it to `simstn.run` as `mobility=`, or name it in the scenario's
    `users.mobility`. For stations, name it in their tier's `mobility`. The key `mobility_options`
    beside it holds the arguments for the class.

    If the class has an argument `seed`, it gets a number that follows from the scenario's seed. If
    the users' class has an argument `speed_m_per_s`, it gets `users.speed_m_per_s` where that is
    set. The options go before both.

    Example:
        All users travel north at 100 m/s. A degree of latitude is about 111 km.

        >>> import simstn
        >>> class Northwards:
        ...     def positions(self, time_s, start_deg):
        ...         return start_deg + [100 * time_s / 111_000, 0.0]
        >>> scenario = simstn.Scenario().updated({"time.slots": 3})
        >>> trace = simstn.run(scenario, delivery="zf", cache="lru", mobility=Northwards)
        >>> import numpy as np
        >>> positions_m = trace.read("slots/user_ecef_m")
        >>> round(float(np.linalg.norm(positions_m[2, 0] - positions_m[0, 0])))
        200
    """

    def positions(self, time_s: float, start_deg: Floats, /) -> ArrayLike:
        """Return where everyone is at a time.

        Times are asked for in any order, and some lie after the end of the run. So the answer must
        follow from the arguments alone, and not from earlier calls.

        Args:
            time_s: the time, in seconds from the start of the run.
            start_deg: (n, 2) the latitude and longitude at which the scenario places each user or
                station. The array is read-only, and is the same in every call.

        Returns:
            (n, 2) latitudes and longitudes in degrees. Or (n, 3), where the last column is the
            height above the ground, from 0 to 100,000 m. Without that column, users are on the
            ground, and stations keep their `height_m`. A wrong shape, NaN, or a number out of range
            stops the run with a `PolicyError`.
        """


class PlugInMotion(Motion):
    """A group whose positions come from a plug-in.

    Args:
        start: the group, standing at its starting places.
        plug_in: the mobility plug-in.
        slot_s: the length of a slot, for error messages.
    """

    travels = True

    def __init__(self, start: Motion, plug_in: LoadedPlugIn, slot_s: float) -> None:
        super().__init__(start.starts, start.heights_m)
        self._plug_in = plug_in
        self._slot_s = slot_s
        self._start_deg = frozen(geometry.degrees_of(start.starts))
        self._remembered_ecef_m = functools.lru_cache(_REMEMBERED_TIMES)(self._ask_plug_in)
        self._last_answer: tuple[float, Floats] | None = None  # a time, and the positions then
        self._has_warned = False

    def ecef_m(self, time_s: float) -> Floats:
        """Return the positions that the plug-in gives."""
        return self._remembered_ecef_m(time_s)

    def _ask_plug_in(self, time_s: float) -> Floats:
        slot = math.floor(time_s / self._slot_s + _ROUNDING_SLOTS)
        where = f"{self._plug_in} in slot {slot}"
        with annotating_errors(where):
            answer = self._plug_in.instance.positions(time_s, self._start_deg)
        with as_policy_error(f"What positions() returned for {where}"):
            positions = _checked_positions(answer, len(self))
        heights_m = positions[:, 2] if positions.shape[1] == 3 else self.heights_m
        ecef_m = frozen(geometry.ecef_above(geometry.normal_of(positions[:, :2]), heights_m))

        doubt = None if self._has_warned else self._doubt_about(time_s, positions, ecef_m)
        if doubt is not None:
            self._has_warned = True
            warnings.warn(f"The {where} {doubt}", SimstnWarning, stacklevel=2)
        self._last_answer = (time_s, ecef_m)
        return ecef_m

    def _doubt_about(self, time_s: float, positions: Floats, ecef_m: Floats) -> str | None:
        """Say why a valid answer looks like a mistake, or return None if it does not."""
        if self._last_answer is None:
            from_start_deg = np.abs(positions[:, :2] - self._start_deg).max()
            from_swapped_deg = np.abs(positions[:, :2] - self._start_deg[:, ::-1]).max()
            if from_swapped_deg < _SWAPPED_WITHIN_DEG < from_start_deg:
                return "seems to swap latitude and longitude. Give the latitude first."
            return None
        last_time_s, last_ecef_m = self._last_answer
        moved_m = geometry.length(ecef_m - last_ecef_m).max()
        if moved_m > _MAX_PLAUSIBLE_SPEED_M_PER_S * abs(time_s - last_time_s) + _JITTER_M:
            return (
                f"moves someone by {moved_m / 1000:,.1f} km in {abs(time_s - last_time_s):g} s. "
                "Positions are in degrees, and a degree of latitude is 111 km."
            )
        return None


def _checked_positions(answer: Any, count: int) -> Floats:
    """Return a plug-in's answer as an array (count, 2) or (count, 3), or raise `InputError`."""
    try:
        positions = np.asarray(answer).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(
            f"it must be an array of real numbers, not {reprlib.repr(answer)}."
        ) from None
    if positions.shape not in ((count, 2), (count, 3)):
        raise InputError(
            f"its shape is {positions.shape}; it must be ({count}, 2), as that of start_deg, or "
            f"({count}, 3) with heights."
        )
    if not np.isfinite(positions).all():
        raise InputError("it holds NaN or infinity.")
    if np.abs(positions[:, 0]).max() > 90:
        raise InputError("it has a latitude beyond 90; give latitude, then longitude.")
    heights_m = positions[:, 2:]
    if ((heights_m < 0) | (heights_m > _MAX_HEIGHT_M)).any():
        raise InputError(f"its heights must be from 0 to {_MAX_HEIGHT_M:,.0f} m above the ground.")
    return positions
