"""Simple links, whose channels can be compared with published figures or worked out by hand.

The satellite is straight above the *reference point*, at latitude 0 and longitude 0. The base
station stands at that point. Both have one antenna without gain, unless a check changes that.
Places on the ground are given as their unit normals, (places, 3).

The checks in `radio` use these links, and so do the tests of the channel models.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import simstn
from simstn.plugins.loader import load
from simstn.support.arrays import Floats
from simstn.world import geometry
from simstn.world.places.motion import Motion
from simstn.world.radio.channels import Channels
from simstn.world.radio.model import ChannelModel, radio_kinds

# The equator is a circle of this radius, so distances and angles along it are easy to work out.
RADIUS_M = geometry.EQUATORIAL_RADIUS_M
REFERENCE_POINT = geometry.normal_of([[0.0, 0.0]])
LEO_ALTITUDE_KM = 600

_PLAIN_ANTENNAS = {
    "satellite.gain_dbi": 0.0,
    "satellite.feeds": 1,
    "satellite.beams": 1,
    "base_stations.count": 1,
    "base_stations.gain_dbi": 0.0,
    "base_stations.antennas": 1,
}
# With these options, a 3GPP channel model has no random part.
PATH_LOSS_ONLY = {"line_of_sight": True, "shadowing": False, "fading": False}


class _GivenMotion(Motion):
    """Users on the ground, whose places a function returns for a time in seconds."""

    def __init__(self, places_at: Callable[[float], Floats]) -> None:
        super().__init__(places_at(0.0))
        self._places_at = places_at

    def ecef_m(self, time_s: float) -> Floats:
        return geometry.ecef_of(self._places_at(time_s))


def channel_model(
    changes: dict[str, Any], users: Floats | Callable[[float], Floats] = REFERENCE_POINT
) -> ChannelModel:
    """Return the channel model of the simple network.

    Args:
        changes: The scenario keys to change.
        users: The users' places, or a function that returns them for a time in seconds.
    """
    scenario = simstn.Scenario().updated(_PLAIN_ANTENNAS | changes)
    plug_ins = load(scenario, radio_kinds(scenario))
    motion = _GivenMotion(users) if callable(users) else Motion(users)
    return ChannelModel(scenario, plug_ins, motion, {"base_station": Motion(REFERENCE_POINT)})


def true_channels(
    model: ChannelModel, altitude_km: float = LEO_ALTITUDE_KM, slot: int = 0
) -> Channels:
    """Draw a slot's true channels, with the satellite at this altitude."""
    satellite_ecef_m = REFERENCE_POINT * (RADIUS_M + 1000 * altitude_km)
    return model.draw(slot, satellite_ecef_m, satellite_ids=np.array([1])).true


def on_equator(east_m: Floats | Sequence[float]) -> Floats:
    """Return the places that lie these distances east of the reference point."""
    latitude_and_longitude_rad = np.outer(east_m, [0, 1 / RADIUS_M])
    return geometry.normal_of(np.degrees(latitude_and_longitude_rad))


def amplitude_db(amplitude: Any) -> Floats:
    """Return the power gain in dB of a real or complex amplitude."""
    return 20 * np.log10(abs(amplitude))


def ntn_keys(carrier_ghz: float, **options: Any) -> dict[str, Any]:
    """Return the scenario keys for 3GPP's satellite (NTN) channel, of TR 38.811.

    The channel has only its path loss, unless `options` turn more on.
    """
    radio = {
        "satellite_channel": "3gpp",
        "satellite_channel_options": PATH_LOSS_ONLY | options,
        "carrier_ghz": float(carrier_ghz),
    }
    return {"radio": radio}
