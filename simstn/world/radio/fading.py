"""Fast Rayleigh fading: independent draws, or a process that is correlated along the way.

A channel plug-in gets its fading from `links.fading()`. `calling` answers that with `gaussian`, or
with `ClarkeFading` if the scenario sets `radio.ageing`.
"""

import math

import numpy as np

from simstn.support.arrays import Complexes, Floats

# A sum of this many paths is close to Gaussian. The time and memory needed grow with the number.
_PATH_COUNT = 32


def gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Return circularly symmetric complex Gaussian numbers with mean 0 and variance 1."""
    real_and_imaginary = rng.normal(0, math.sqrt(0.5), (*shape, 2))
    return real_and_imaginary.view(complex)[..., 0]  # This joins each pair without a copy.


class ClarkeFading:
    """Rayleigh fading along a way, by Clarke's model, as a sum of sinusoids.

    Each link is the sum of N paths. Path k has a random phase, and arrives at a random angle to
    the direction of motion. After a way of x wavelengths::

        h(x) = 1 / sqrt(N) * sum over k of exp(j (phase_k + 2 pi cos(angle_k) x))

    The angles from 0 to pi are split into N equal sectors, and each path's angle is uniform within
    its own sector. So the correlation over x wavelengths is exactly J0(2 pi x), and the mean power
    of every link is 1. At an even speed, x is the largest Doppler shift times the time.

    Args:
        rng: draws the phases and the angles, once.
        shape: the shape of the array of links, which are independent of each other.
    """

    def __init__(self, rng: np.random.Generator, shape: tuple[int, ...]) -> None:
        paths_shape = (*shape, _PATH_COUNT)
        self._start_cycles = rng.random(paths_shape)  # each path's phase at the start, over 2 pi
        angles = math.pi * (np.arange(_PATH_COUNT) + rng.random(paths_shape)) / _PATH_COUNT
        self._cosines = np.cos(angles)

    def at(self, way_wavelengths: Floats) -> Complexes:
        """Return the fading after a way, which broadcasts to the links. This draws no numbers."""
        cycles = self._start_cycles + self._cosines * way_wavelengths[..., None]
        return np.exp(2j * math.pi * cycles).sum(axis=-1) / math.sqrt(_PATH_COUNT)
