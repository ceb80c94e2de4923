"""Convert and check the fields of a `SlotProblem`.

Users may build a problem from their own arrays or lists. `slot` passes the fields here, so that a
mistake is reported by name at once, and does not appear later as a failure inside a solver.
"""

import math
import pkgutil
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from simstn.plugins.built_in_names import BUILT_IN
from simstn.support.arrays import frozen
from simstn.support.errors import InputError, suggest
from simstn.world.bands import Band


class _ArrayForm(NamedTuple):
    """What one array of a problem must look like."""

    dtype: type
    axes: tuple[str, ...]
    may_be_none: bool = False


# The first array with a certain axis sets the length of that axis, and the later ones must agree.
_ARRAY_FORMS = {
    "channel": _ArrayForm(np.complex128, ("users", "antennas")),
    "antenna_ap": _ArrayForm(np.int64, ("antennas",)),
    "ap_node": _ArrayForm(np.int64, ("APs",)),
    "user_group": _ArrayForm(np.int64, ("users",)),
    "group_content": _ArrayForm(np.int64, ("groups",)),
    "sinr_target": _ArrayForm(np.float64, ("contents",)),
    "rate_mbps": _ArrayForm(np.float64, ("contents",)),
    "ap_power_w": _ArrayForm(np.float64, ("APs",)),
    "node_power_w": _ArrayForm(np.float64, ("nodes",)),
    "node_backhaul_mbps": _ArrayForm(np.float64, ("nodes",)),
    "cached": _ArrayForm(np.bool_, ("contents", "nodes")),
    "neighbours": _ArrayForm(np.bool_, ("nodes", "nodes"), may_be_none=True),
    "nearby": _ArrayForm(np.bool_, ("contents", "nodes"), may_be_none=True),
    "ap_circuit_power_w": _ArrayForm(np.float64, ("APs",), may_be_none=True),
    "ap_amplifier_efficiency": _ArrayForm(np.float64, ("APs",), may_be_none=True),
    "ap_sync": _ArrayForm(np.int64, ("APs",), may_be_none=True),
}
_BOOLEAN_ARRAYS = {name for name, form in _ARRAY_FORMS.items() if form.dtype is np.bool_}
_SCALARS = ("noise_w", "rho", "peer_price")


class _IndexRange(NamedTuple):
    """The values that an array of indices may hold."""

    lowest: int  # -1 where that stands for "none"
    axis: str  # the axis that the indices point into


_INDEX_RANGES = {
    "antenna_ap": _IndexRange(0, "APs"),
    "ap_node": _IndexRange(0, "nodes"),
    "user_group": _IndexRange(-1, "groups"),
    "group_content": _IndexRange(-1, "contents"),
}


def convert_and_check(fields: dict[str, Any], new: Collection[str]) -> None:
    """Convert the new fields of a problem in place, and check that all fields go together.

    Args:
        fields: all fields of the problem, by name.
        new: the names of those that have not been converted and checked before.

    Raises:
        InputError: a field is wrong. The message names it.
    """
    axis_lengths: dict[str, int] = {}
    for name, form in _ARRAY_FORMS.items():
        if form.may_be_none and fields[name] is None:
            continue
        if name in new:
            fields[name] = read_only_array(name, fields[name], form.dtype)
        _check_shape(name, fields[name].shape, form.axes, axis_lengths)

    # Any values are allowed in the boolean arrays. So a search over placements, which changes
    # nothing else, is spared the remaining checks.
    if _BOOLEAN_ARRAYS.issuperset(new):
        return
    for name in _SCALARS:
        value = read_only_array(name, fields[name], np.float64)
        if value.ndim:
            raise InputError(f"{name} must be one number.")
        fields[name] = float(value)
    _check_indices(fields, axis_lengths)
    _check_values(fields)
    if fields["bands"] is not None:
        fields["bands"] = _checked_bands(fields["bands"], axis_lengths["APs"])
    if fields["bandwidth_mhz"] is not None:
        fields["bandwidth_mhz"] = Band(fields["bandwidth_mhz"], fields["noise_w"]).bandwidth_mhz
    if fields["link"] is not None:
        fields["link"] = _checked_link(fields)


def _checked_bands(bands: object, ap_count: int) -> tuple[Band, ...]:
    listed = tuple(bands) if isinstance(bands, Iterable) else ()
    if not listed or not all(isinstance(band, Band) for band in listed):
        raise InputError("bands must be a list of at least one simstn.Band.")
    for number, band in enumerate(listed):
        if max(band.aps or [0]) >= ap_count:
            raise InputError(f"Band {number} lists AP {max(band.aps)}; there are {ap_count} APs.")
    return listed


def _checked_link(fields: dict[str, Any]) -> object:
    """Return the problem's link model. The name of a built-in one is turned into its object."""
    link = fields["link"]
    if fields["bands"] is None and fields["bandwidth_mhz"] is None:
        raise InputError("link needs the width of the band: give bands or bandwidth_mhz.")
    if isinstance(link, str):
        if link not in BUILT_IN["link"]:
            raise InputError(f"There is no link {link!r}. {suggest(link, BUILT_IN['link'])}")
        return pkgutil.resolve_name(BUILT_IN["link"][link])()
    if isinstance(link, type) or not hasattr(link, "threshold"):
        raise InputError("link must be a name, or an object with a method threshold(bits_per_hz).")
    return link


def read_only_array(name: str, values: Any, dtype: type) -> Any:
    """Return the values of the field `name` as a read-only array of that type.

    Raises:
        InputError: they are no array of numbers, or the conversion would change them, as it would
            change 0.5 into the index 0.
    """
    try:
        if dtype not in (np.int64, np.bool_) or _converts_exactly(values, dtype):
            return frozen(values, dtype)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers, in rows of equal length.") from None
    allowed = "whole numbers" if dtype is np.int64 else "true or false"
    raise InputError(f"{name} must hold {allowed}.")


def _converts_exactly(values: Any, dtype: type) -> bool:
    array = np.asarray(values)
    if array.dtype == dtype:
        return True
    with np.errstate(invalid="ignore"):  # NumPy would warn as it turns NaN into an integer.
        return np.array_equal(array, array.astype(dtype))


def _check_shape(
    name: str, shape: tuple[int, ...], axes: tuple[str, ...], axis_lengths: dict[str, int]
) -> None:
    """Compare a shape with the lengths of the axes seen so far, and add those of new axes."""
    if len(shape) != len(axes):
        raise InputError(_shape_message(name, shape, axis_lengths))
    for axis, length in zip(axes, shape, strict=True):
        if axis_lengths.setdefault(axis, length) != length:
            raise InputError(_shape_message(name, shape, axis_lengths))


def _shape_message(name: str, shape: tuple[int, ...], axis_lengths: dict[str, int]) -> str:
    """Say which shape an array must have, and which earlier arrays that follows from.

    Either of two arrays that disagree may be the wrong one, so the message names both.
    """
    expected = []
    sources = []
    for axis in _ARRAY_FORMS[name].axes:
        source = next(other for other, form in _ARRAY_FORMS.items() if axis in form.axes)
        if source == name:
            expected.append(axis)
            continue
        expected.append(f"{axis_lengths[axis]} {axis}")
        if source not in sources:
            sources.append(source)
    reason = f", to go with {' and '.join(sources)}" if sources else ""
    return f"{name} has shape {shape}; it must be ({', '.join(expected)}){reason}."


def _check_indices(fields: dict[str, Any], axis_lengths: dict[str, int]) -> None:
    """Check that every index points at an AP, node, group or content that exists."""
    for name, (lowest, axis) in _INDEX_RANGES.items():
        indices = fields[name].tolist()
        count = axis_lengths[axis]
        if indices and (min(indices) < lowest or max(indices) >= count):
            raise InputError(
                f"{name} must lie between {lowest} and {count - 1}: there are {count} {axis}."
            )
    user_group = fields["user_group"]
    groups_with_users = user_group[user_group >= 0]
    if (fields["group_content"][groups_with_users] < 0).any():
        raise InputError("group_content is -1 for a group that has users; give its content.")


def _check_values(fields: dict[str, Any]) -> None:
    """Check the ranges of the real numbers. Each test is written so that NaN fails it."""
    if not np.isfinite(fields["channel"]).all():
        raise InputError("channel holds NaN or infinity; use 0 where there is no channel.")

    positive = np.concatenate([fields["sinr_target"], fields["rate_mbps"], [fields["noise_w"]]])
    if not (positive.min() > 0 and positive.max() < math.inf):
        raise InputError("sinr_target, rate_mbps and noise_w must be finite and above 0.")

    limits = [fields["ap_power_w"], fields["node_power_w"], fields["node_backhaul_mbps"]]
    if not np.concatenate([*limits, [fields["rho"]]]).min() >= 0:
        raise InputError("ap_power_w, node_power_w, node_backhaul_mbps and rho must be at least 0.")

    if not 0 <= fields["peer_price"] <= 1:
        raise InputError("peer_price must be from 0 to 1.")

    circuit_w = fields["ap_circuit_power_w"]
    if circuit_w is not None and not ((circuit_w >= 0) & (circuit_w < math.inf)).all():
        raise InputError("ap_circuit_power_w must be finite and at least 0.")

    efficiency = fields["ap_amplifier_efficiency"]
    if efficiency is not None and not ((efficiency > 0) & (efficiency <= 1)).all():
        raise InputError("ap_amplifier_efficiency must be above 0 and at most 1.")
