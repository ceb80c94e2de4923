"""Read terrestrial channels that another tool made, such as a ray tracer, one slot at a time.

`simstn.world.radio` uses a `ChannelFile` in place of a channel model when the scenario sets
`radio.terrestrial_file`. Tools differ in how they store channels, so this module also warns of the
usual mistakes in converting them: values in dB, no path loss, and no phases.
"""

from pathlib import Path

import numpy as np

from simstn.files.array_file import StoredArray, open_arrays
from simstn.files.in_memory.store import is_placeholder
from simstn.files.messages import first_few, warn
from simstn.support.arrays import Complexes
from simstn.support.errors import InputError

# No radio path amplifies this much, so a larger value is probably in dB.
_MAX_AMPLITUDE = 10.0
# This is a loss of 20 dB. Even one metre of free space at 1 GHz loses 32 dB, so a file whose
# median amplitude is larger has probably been normalised.
_MAX_MEDIAN_AMPLITUDE = 0.1

Shape = tuple[int, ...]


class ChannelFile:
    """The channels between users and base stations that a file holds.

    The file's array has the shape (slots, users, stations, antennas). Without the first axis, it
    is one channel for all slots.

    Args:
        path: A .npy, .npz or .mat file, or the placeholder of an array.
        slots: The number of slots in the run. The file may hold more.
        shape: The shape of one slot's channel, (users, stations, antennas).
    """

    def __init__(self, path: Path, slots: int, shape: tuple[int, int, int]) -> None:
        if not is_placeholder(path) and not path.is_file():
            raise InputError(f"radio.terrestrial_file: {path} is no file. Check the path.")
        self._path = path
        self._shape = shape
        self._array = _find_channel_array(path, slots, shape)
        self._is_static = _is_same_shape(self._array.shape, shape)
        self._warn_if_implausible(slots)

    def at(self, slot: int) -> Complexes:
        """Return the channel of a slot as complex amplitudes, (users, stations, antennas)."""
        if self._is_static:
            values = self._array.read(...)
        else:
            # An RL environment looks one slot past the run, where the file may have ended.
            last_slot = self._array.shape[0] - 1
            values = self._array.read(min(slot, last_slot))
        if values.dtype.kind not in "fc":  # neither float nor complex
            raise InputError(f"{self._path} holds {values.dtype}; save complex numbers in it.")
        channel = np.array(values, dtype=complex).reshape(self._shape)
        if not np.isfinite(channel).all():
            raise InputError(
                f"{self._path} holds NaN or infinity in slot {slot}; use 0 for no path."
            )
        return channel

    def _warn_if_implausible(self, slots: int) -> None:
        """Warn if the first channel that is not all zero looks wrong, or if there is none."""
        for slot in range(1 if self._is_static else slots):
            channel = self.at(slot)
            if channel.any():
                _warn_of_conversion_mistake(self._path, channel)
                return
        warn(
            self._path,
            "it holds only zeros, so there is no signal. Check that the tool found any paths.",
        )


def advice_on_decibels(channel: Complexes) -> str | None:
    """Return advice if a channel's values are too large to be amplitudes, and otherwise None.

    The advice starts with the largest value, so that it can end a sentence such as "it holds ...".
    """
    if not channel.size:
        return None
    largest = channel.flat[np.abs(channel).argmax()]
    if abs(largest) <= _MAX_AMPLITUDE:
        return None
    # A negative number of dB is a gain, and a positive one is a loss.
    if largest.real < 0 and not largest.imag:
        return f"{largest.real:.3g}. If that is in dB, use 10 ** (x / 20)."
    return f"{abs(largest):.3g}. If that is in dB, use 10 ** (-x / 20)."


def _warn_of_conversion_mistake(path: Path, channel: Complexes) -> None:
    """Warn, and name the likely cause, if no real network could have this channel."""
    decibel_advice = advice_on_decibels(channel)
    if decibel_advice:
        warn(path, f"it holds {decibel_advice}")
        return
    median_amplitude = np.median(np.abs(channel[channel != 0]))
    # With one antenna at each station, a map of real path gains is a usable channel.
    needs_phases = channel.shape[-1] > 1
    if median_amplitude > _MAX_MEDIAN_AMPLITUDE:
        warn(
            path,
            f"it holds amplitudes near {median_amplitude:.2g}, so it seems to have no path loss. "
            "Save the channels with every gain in them, and not normalised.",
        )
    elif needs_phases and not channel.imag.any():
        warn(
            path,
            "it has no imaginary part, so it has no phases. If the last axis holds the real and "
            "imaginary parts, save x[..., 0] + 1j * x[..., 1].",
        )


def _find_channel_array(path: Path, slots: int, shape: Shape) -> StoredArray:
    """Return the one array in the file whose shape fits the scenario."""
    arrays = open_arrays(path)
    if not arrays:
        raise InputError(f"{path} holds no array of numbers. Save one, outside any struct or cell.")
    fitting = [name for name, array in arrays.items() if _fits(array.shape, slots, shape)]
    if len(fitting) > 1:
        raise InputError(
            f"{path} holds several arrays that could be the channel: {first_few(fitting)}. "
            "Save one complex array alone."
        )
    if not fitting:
        shapes = [f"{name} has the shape {array.shape}" for name, array in arrays.items()]
        raise InputError(
            f"{path}: {first_few(shapes)}. It must be (slots, users, stations, antennas) = "
            f"{(slots, *shape)}, or longer, or {shape} for all slots. Change it, or time.slots, "
            "the users, base_stations.count or base_stations.antennas. The stations are those of "
            "every tier that has no channel of its own."
        )
    return arrays[fitting[0]]


def _fits(array_shape: Shape, slots: int, channel_shape: Shape) -> bool:
    """Return whether an array is one channel for all slots, or has a channel for every slot."""
    if _is_same_shape(array_shape, channel_shape):
        return True
    has_enough_slots = len(array_shape) > 0 and array_shape[0] >= slots
    return has_enough_slots and _is_same_shape(array_shape[1:], channel_shape)


def _is_same_shape(first: Shape, second: Shape) -> bool:
    """Compare two shapes, but not their last axes of length 1, since MATLAB drops those."""
    return _without_trailing_ones(first) == _without_trailing_ones(second)


def _without_trailing_ones(shape: Shape) -> Shape:
    while shape and shape[-1] == 1:
        shape = shape[:-1]
    return shape
