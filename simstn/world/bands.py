"""A frequency band. `spectrum` makes the bands that a scenario describes."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstn.support.arrays import Bools
from simstn.support.errors import InputError


@dataclass(frozen=True)
class Band:
    """A frequency band. Streams interfere with each other only if they are in the same band.

    Attributes:
        bandwidth_mhz: Its width. A stream in this band takes all of it.
        noise_w: The noise power that every user receives in it.
        aps: The numbers of the APs that may use it, or None if all may.

    Raises:
        InputError: If the width or the noise is not above 0, or `aps` is no list of APs.

    Example:
        Two users share one antenna. In one band, they cannot both reach an SINR of 1. Each half of
        that band has half of the noise, and needs an SINR of 3 for the same rate.

        >>> import simstn
        >>> problem = simstn.SlotProblem(
        ...     channel=[[1.0], [1.0]], noise_w=1.0, antenna_ap=[0], ap_node=[0],
        ...     user_group=[0, 1], group_content=[0, 1],
        ...     sinr_target=[1.0, 1.0], rate_mbps=[10.0, 10.0], cached=[[True], [True]], rho=0.0,
        ...     ap_power_w=[100], node_power_w=[100], node_backhaul_mbps=[0],
        ... )
        >>> int(simstn.solve_slot(problem).served.sum())
        1
        >>> halves = [simstn.Band(bandwidth_mhz=5.0, noise_w=0.5)] * 2
        >>> solution = simstn.solve_slot(problem.updated(bands=halves))
        >>> int(solution.served.sum()), round(solution.power_w, 3)
        (2, 3.0)
    """

    bandwidth_mhz: float
    noise_w: float
    aps: Iterable[int] | None = None

    def __post_init__(self) -> None:
        attributes = vars(self)  # The class is frozen, so plain assignment would be refused.
        for name in ("bandwidth_mhz", "noise_w"):
            value = attributes[name]
            if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
                raise InputError(f"A band's {name} is {value!r}; it must be a number above 0.")
            attributes[name] = float(value)
        if self.aps is not None:
            attributes["aps"] = _checked_aps(self.aps)


def aps_of_bands(bands: Sequence[Band], ap_count: int) -> Bools:
    """Return bool (bands, APs), true where the AP may use the band."""
    allowed = np.zeros((len(bands), ap_count), dtype=bool)
    for number, band in enumerate(bands):
        allowed[number, slice(None) if band.aps is None else list(band.aps)] = True
    return allowed


def _checked_aps(aps: object) -> tuple[int, ...]:
    """Return the numbers of a band's APs in rising order."""
    listed: list[Any] = list(aps) if isinstance(aps, Iterable) else [None]
    for ap in listed:
        # True and False would pass for 1 and 0, but they mean that a mask was given by mistake.
        if isinstance(ap, bool) or not isinstance(ap, numbers.Integral) or int(ap) < 0:
            raise InputError(
                f"A band's aps is {aps!r}; it must list the numbers of APs, as in [0, 1]."
            )
    return tuple(sorted(set(map(int, listed))))
