"""Every scenario key has its documented effect.

A case sets one key, observes a run or its world, and expects a value worked out by hand. Without
the key, the observation must be another.
"""

import warnings
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
import pytest
from sgp4.exporter import export_tle

import simstn
from simstn.scenario.explain import walk_keys
from simstn.world import geometry
from simstn.world.randomness import random_stream
from tests import support
from tests.scenario.observing import (
    PLAIN,
    Subject,
    correlation,
    db,
    dish_db,
    farthest_whale_km,
    feed_turns,
    ground_db,
    hits,
    lenders,
    logged,
    mesh_degree,
    network,
    orbit_deg,
    pattern_db,
    places,
    popularity,
    radius_km,
    reported_error,
    share_down,
    sky_db,
    solver_argument,
    stored,
    to_satellite,
    transit_s,
)

FILES = {
    "sites.csv": "lat,lon,a,b\n10,20,30,40\n10,20.01,30,40.01\n10,20.02,30,40.02\n",
    "log.csv": "time,url,user,c4,c5,c6\n0,x,p,0,y,p\n2,x,q,1,x,p\n4,y,p,3,x,q\n",
    "numbers.csv": "time,url,user\n0,7,9\n1,3,4\n",
    "three.csv": "time,url\n0,x\n1,y\n2,x\n3,z\n4,x\n5,x\n",
    "rule.py": "from simstn.built_in.eviction import Fifo\nclass Rule(Fifo):\n"
    "  def __init__(self, last=False): super().__init__(); self.pick = max if last else min\n"
    "  def victim(self, rng): return self.pick(self._queue)\n",
    "models.py": "class North:\n"
    "  def __init__(self, deg=1.0): self.deg = deg\n"
    "  def positions(self, time_s, start_deg): return start_deg + [self.deg * time_s, 0]\n"
    "class Asking:\n"
    "  def __init__(self, item=0): self.item = item\n"
    "  def requests(self, view): return [(0, self.item)]\n"
    "from simstn.built_in.delivery.linear import MaximumRatioDelivery\n"
    "class Logging(MaximumRatioDelivery):\n"
    "  def __init__(self, count=1): self.count = count\n"
    "  def plan(self, view): view.log(count=self.count); return super().plan(view)\n"
    "class Taking:\n"
    "  def __init__(self, count=1): self.count = count\n"
    "  def select(self, view): return view.candidates[: self.count]\n",
    "track.csv": "time,lat,lon\n0,10,20\n4,12,20\n",
    "dates.csv": "time,url\n01/02/2024,x\n02/02/2024,x\n",
    "greek sites.csv": "πλάτος,lon\n10,20\n",
    "greek log.csv": "time,σελίδα\n0,x\n1,x\n",
}


class Case(NamedTuple):
    value: Any
    observe: Any
    expected: Any
    context: dict = {}  # noqa: RUF012
    rel: float = 1e-4


def site_cases(section, attribute):
    file, first = {f"{section}.file": "sites.csv"}, lambda s: places(attribute)(s)[0]
    greek = {f"{section}.file": "greek sites.csv", f"{section}.latitude_column": "πλάτος"}
    return {
        f"{section}.file": Case("sites.csv", first, [10, 20]),
        f"{section}.latitude_column": Case("a", first, [30, 20], file),
        f"{section}.longitude_column": Case("b", first, [10, 40], file),
        f"{section}.encoding": Case("cp1253", first, [10, 20], greek),
    }


# One user on the centre: -145.489 dB from 1,000 km overhead, -132.441 dB from 707 m away.
def cache_cases(section, node, alone):
    """One node with room for two contents is asked for x, y, x, z, x, x."""
    asked = alone | {f"{section}.cache_mbit": 8.0, "requests.file": "three.csv", "time.slots": 6}
    own = asked | {f"{section}.eviction": "rule.py:Rule"}
    return {
        f"{section}.cache_mbit": Case(13.0, lambda s: s.views.periods[0].capacity[node], 3),
        f"{section}.eviction": Case("fifo", hits, [0, 0, 1, 0, 0, 1], asked),
        f"{section}.eviction_options": Case({"last": True}, hits, [0, 0, 1, 0, 1, 1], own),
    }


def energy_cases(section, alone):
    """One AP sends to one user."""
    alone = alone | {"satellite.beams": 1}

    def extra_w(subject):
        return subject.trace.summary()["consumed_w"] - subject.trace.summary()["power_w"]

    def efficiency(subject):
        return subject.trace.summary()["power_w"] / subject.trace.summary()["consumed_w"]

    return {
        f"{section}.circuit_power_w": Case(7.0, extra_w, 7, alone),
        f"{section}.amplifier_efficiency": Case(0.4, efficiency, 0.4, alone),
    }


def mobility_cases(section, dataset):
    def moved_north_deg(subject):
        return np.diff(geometry.ground_below_deg(subject.trace.read(dataset)[:, 0])[:, 0])

    north = {f"{section}.mobility": "models.py:North"}
    return {
        f"{section}.mobility": Case("models.py:North", moved_north_deg, 1),
        f"{section}.mobility_options": Case({"deg": 0.25}, moved_north_deg, 0.25, north),
    }


def handover_slots(subject):
    return subject.trace.read("handovers/slot")


ONE = {"users.town": 1, "users.remote": 0, "users.town_radius_km": 0.0, "radio.shadowing_db": 0.0}
CROWD = {
    "users.town": 2000,
    "users.remote": 0,
    "users.town_radius_km": 0.0,
    "control.history_slots": 10,
}
LONE = {"users.town": 0, "users.remote": 1, "satellite.beams": 1, "base_stations.count": 0}
LOG, ORBITS = {"requests.file": "log.csv"}, {"constellation.file": "shell.tle"}
MIXED = str(support.SAMPLES / "mixed.tle")
EQUATOR = {"area": {"latitude_deg": 0.0, "longitude_deg": 0.0}}
POISSON = {"requests.arrivals": "poisson"}
FAR = {"gateways.sites_deg": [[30.0, 135.0]]}
UNHEARD = POISSON | {"backhaul.loss_probability": 1.0, "time.slots": 9}
STATION = ONE | {"base_stations.count": 1}
TEN_SECOND_SLOTS = {"time.slot_s": 10.0, "time.slots": 16}
TAIL = 1 / np.arange(4, 11)

CASES = {
    "seed": Case(
        5,
        lambda s: s.arrivals("item")[0],
        random_stream(5, "requests").choice(10, 12, p=[1 / 6] * 3 + [*TAIL / TAIL.sum() / 2]),
    ),
    "time.start": Case(
        "2020-02-03T04:05:06Z", lambda s: s.trace.attributes["start"], "2020-02-03T04:05:06Z"
    ),
    "time.start_spread_s": Case(
        1000.0,
        lambda s: (s.world.constellation.start - datetime(2024, 1, 1, tzinfo=UTC)).total_seconds(),
        1000 * random_stream(0, "start").random(),
    ),
    "time.slots": Case(3, lambda s: len(s.trace), 3),
    "time.slot_s": Case(2.5, stored("slots/time_s"), [0, 2.5]),
    "time.cache_period_slots": Case(
        2, lambda s: [v.slot for v in s.views.periods], [0, 2, 4], {"time.slots": 5}
    ),
    "time.warmup_slots": Case(0, lambda s: s.trace.summary()["requests"], 24),
    "time.report_deadline_s": Case(
        0.03,
        lambda s: s.messages("plan")["sent_s"].iloc[0],
        0.03,
        {"faults.outages": [{"node": "base_station_0", "start_s": 0, "duration_s": 9}]},
    ),
    "time.transmit_delay_s": Case(0.4, lambda s: s.trace.summary()["latency_s"], 1.4),
    "area.latitude_deg": Case(-12.0, lambda s: places("users.starts")(s)[0], [-12, 86.6513], ONE),
    "area.longitude_deg": Case(-12.0, lambda s: places("users.starts")(s)[0], [41.7642, -12], ONE),
    "constellation.file": Case("three.tle", lambda s: s.world.constellation.ids, [1, 2, 3]),
    "constellation.include": Case(
        ["SAT 2"], lambda s: s.world.constellation.ids, [2], {"constellation.file": "three.tle"}
    ),
    "constellation.exclude": Case(
        ["SAT 2"], lambda s: s.world.constellation.ids, [1, 3], {"constellation.file": "three.tle"}
    ),
    "constellation.max_altitude_km": Case(
        3e4, lambda s: len(s.world.constellation.ids), 330, {"constellation.file": MIXED}
    ),
    "constellation.planes": Case(12, orbit_deg("nodeo", 30), 30),
    "constellation.satellites_per_plane": Case(12, orbit_deg("mo", 1), 30),
    "constellation.altitude_km": Case(
        600.0,
        lambda s: geometry.length(s.world.constellation.positions_m(0)).mean(),
        6978e3,
        rel=1e-3,
    ),
    "constellation.inclination_deg": Case(70.0, orbit_deg("inclo", 5), 70),
    "constellation.phasing": Case(5, orbit_deg("mo", 30), 5 * 360 / 600),
    "constellation.pattern": Case("star", orbit_deg("nodeo", 30), 9),
    "constellation.min_elevation_deg": Case(89.9, lambda s: support.serving(s.world)[0], [-1]),
    "satellite.count": Case(2, stored("network/ap_node"), [0, 0, 1, 1, 2, 3, 4, 5]),
    "satellite.beams": Case(3, stored("network/ap_node"), [0, 0, 0, 1, 2, 3, 4]),
    "satellite.feeds": Case(
        3, lambda s: np.bincount(s.world.network.antenna_ap), [3, 3, 2, 2, 2, 2]
    ),
    "satellite.power_dbm": Case(
        40.0, lambda s: s.views.slots[0].problem().node_power_w, [10] + [19.953] * 4
    ),
    "satellite.beam_power_dbm": Case(
        30.0, lambda s: s.views.slots[0].problem().ap_power_w, [1, 1] + [19.953] * 4
    ),
    "satellite.gain_dbi": Case(25.0, sky_db, [-139.489], ONE),
    # 1,000 km up, a point 0.7907 degrees of arc away on the equator is 5.026 degrees off the axis.
    "satellite.half_angle_deg": Case(
        5.026,
        lambda s: abs(s.draw().true.beams([[0, 0.7907]] * 2) / s.draw().true.on_axis)[0] ** 2,
        [0.5, 0.5],
        ONE | {"area": {"latitude_deg": 0.0, "longitude_deg": 0.0}},
        1e-2,
    ),
    "satellite.antenna": Case(
        "aperture", pattern_db(27.03), -17.57, {"satellite.half_angle_deg": 8.224}, 1e-3
    ),
    "satellite.antenna_options": Case({"half_angle_deg": 4.0}, pattern_db(4.0), -3.0103),
    # For a user 45 degrees to the east, the feed half a wavelength east leads by 0.354 turns.
    "satellite.feed_spacing_wavelengths": Case(0.5, feed_turns, 0.5 * 0.5**0.5, ONE | EQUATOR),
    "users.min_elevation_deg": Case(90.0, lambda s: bool(s.draw().true.on_axis.any()), False),
    "radio.noise_figure_db": Case(7.0, lambda s: db(network("noise_w")(s)), -127),
    "radio.satellite_channel": Case(
        "shadowed-rician", lambda s: db(s.draw().mean_gain[0, 0] / 8), -145.489 + db(1.087), ONE
    ),
    "radio.satellite_channel_options": Case(
        {"shadowing": "light"},
        lambda s: db(s.draw().mean_gain[0, 0] / 8),
        -145.489 + db(1.606),
        ONE | {"radio.satellite_channel": "shadowed-rician"},
    ),
    # UMa without line of sight at 707 m and 4 GHz is 136.95 dB, and 6 dB of shadowing.
    "radio.terrestrial_channel": Case(
        "uma", lambda s: np.median(ground_db(s)), -126.8, CROWD, 0.005
    ),
    "radio.terrestrial_channel_options": Case(
        {"line_of_sight": False, "shadowing": False},
        ground_db,
        [-126.948],
        ONE | {"radio.terrestrial_channel": "uma"},
    ),
    "radio.terrestrial_file": Case(
        "h.npy", lambda s: s.trace.read("slots/channel")[:, 0, 16:].imag.ravel(), range(16), ONE
    ),
    "radio.ageing": Case(
        True, lambda s: correlation(s.draw()), 0.6062, CROWD | {"users.speed_m_per_s": 0.16}, 0.03
    ),
    "radio.phase_error_deg": Case(
        20.0,
        lambda s: np.angle(s.draw().true.on_axis / s.draw().estimated.on_axis, True).std(),
        20,
        CROWD,
        0.05,
    ),
    "satellite.cache_share": Case(0.55, lambda s: s.views.periods[0].capacity, [5, 1, 1, 1, 1]),
    **cache_cases("satellite", 0, LONE),
    **cache_cases(
        "base_stations",
        1,
        ONE | {"base_stations.count": 1, "constellation.min_elevation_deg": 90.0},
    ),
    "satellite.backhaul_mbps": Case(
        7.0, lambda s: s.views.slots[0].problem().node_backhaul_mbps, [7, 20, 20, 20, 20]
    ),
    "satellite.handover": Case(
        "cold",
        lambda s: s.messages("handover_fill")["slot"].unique(),
        [10],
        {"time": {"slot_s": 10.0}, "time.slots": 11, "control.cache": "pac"},
    ),
    **site_cases("base_stations", "station_starts"),
    "base_stations.count": Case(2, stored("network/ap_node"), [0, 0, 1, 2]),
    "base_stations.antennas": Case(
        3, lambda s: np.bincount(s.world.network.antenna_ap), [8, 8, 3, 3, 3, 3]
    ),
    "base_stations.pitch_km": Case(2 * 0.5**0.5, ground_db, [-138.1], ONE),
    "base_stations.power_dbm": Case(
        30.0,
        lambda s: [*network("ap_power_w")(s), *network("node_power_w")(s)],
        [31.623] * 2 + [1] * 4 + [39.811] + [1] * 4,
    ),
    "base_stations.gain_dbi": Case(13.0, ground_db, [-129.441], ONE),
    "base_stations.cache_share": Case(0.39, lambda s: s.views.periods[0].capacity, [2, 3, 3, 3, 3]),
    "base_stations.backhaul_mbps": Case(
        2.0, transit_s("fill"), 2.01, {"time.slots": 3, "control.cache": "pac"}
    ),
    "base_stations.sites_deg": Case(
        [[1, 2], [1, 2.5]], lambda s: places("station_starts")(s).ravel(), [1, 2, 1, 2.5]
    ),
    "base_stations.radius_km": Case(
        30.0,
        lambda s: (
            111.2
            * geometry.length(s.world.layout.area.offsets_deg(places("station_starts")(s))).mean()
        ),
        30 * 2 / 3,
        {"base_stations.count": 256},
        0.06,
    ),
    # 100 m above the user, the loss is one decade of distance less than at 1 km.
    "base_stations.height_m": Case(100.0, ground_db, [10 - 148.1 + 37.6], STATION),
    "base_stations.channel": Case("free-space", ground_db, [10 - 101.479], ONE),
    "base_stations.channel_options": Case(
        {"path_loss_db": 140.1}, ground_db, [-124.441], ONE | {"base_stations.channel": "paper"}
    ),
    "base_stations.backhaul_delay_s": Case(0.02, transit_s("placement"), 0.02 + 32 * 8 / 2e6),
    **energy_cases("base_stations", STATION | {"satellite.count": 0}),
    **energy_cases("satellite", LONE),
    # Ten times the carrier frequency loses 20 dB more in free space, and only from the satellite.
    "satellite.carrier_ghz": Case(
        40.0, lambda s: [*sky_db(s), *ground_db(s)], [-165.489, -132.441], ONE
    ),
    "satellite.bandwidth_mhz": Case(
        100.0,
        lambda s: db(s.trace.read("network/band_noise_w")) + 30,
        [-104, -94],
        {"satellite.carrier_ghz": 20.0},
    ),
    "radio.subbands": Case(2, stored("network/band_sinr_target"), [2**0.8 - 1] * 20),
    "radio.cooperation": Case("stations", stored("network/ap_sync"), [0, 1, 2, 2, 2, 2]),
    "radio.link": Case("dvb-s2x", lambda s: db(network("sinr_target")(s)), [-2.35] * 10),
    "radio.link_options": Case({"gap_db": 10}, network("sinr_target"), [10 * (2**0.4 - 1)] * 10),
    **mobility_cases("base_stations", "slots/station_ecef_m"),
    **mobility_cases("users", "slots/user_ecef_m"),
    "users.track_file": Case(
        "track.csv",
        lambda s: geometry.ground_below_deg(s.trace.read("slots/user_ecef_m")),
        [10, 20, 10.5, 20],
    ),
    "requests.arrivals_options": Case(
        {"item": 6}, logged("item"), [6] * 10, {"requests.arrivals": "models.py:Asking"}
    ),
    "time.selection_period_slots": Case(
        7, lambda s: handover_slots(s) % 7, [0, 0], TEN_SECOND_SLOTS
    ),
    "control.selection": Case("sticky", lambda s: len(handover_slots(s)), 0, TEN_SECOND_SLOTS),
    "control.selection_options": Case(
        {"count": 0},
        stored("slots/satellite_id"),
        [-1, -1],
        {"control.selection": "models.py:Taking"},
    ),
    **site_cases("users", "users.starts"),
    "users.count": Case(
        1, lambda s: places("users.starts")(s).ravel(), [10, 20.01], {"users.file": "sites.csv"}
    ),
    "users.town": Case(4, lambda s: len(s.world.layout.users.starts), 7),
    "users.remote": Case(4, lambda s: len(s.world.layout.users.starts), 13),
    "users.town_radius_km": Case(30.0, radius_km, 30, CROWD, 1e-2),
    "users.remote_radius_km": Case(30.0, radius_km, 30, {"users.remote": 1000}, 1e-2),
    "users.gain_dbi": Case(6.0, lambda s: [*sky_db(s), *ground_db(s)], [-139.489, -132.441], ONE),
    "users.half_angle_deg": Case(
        2.0, lambda s: dish_db(s, apart_deg=2.0), -3.0103, ONE | {"satellite.count": 2}
    ),
    "users.speed_m_per_s": Case(
        3.0,
        lambda s: np.median(geometry.length(np.diff(s.trace.read("slots/user_ecef_m"), axis=0))),
        3,
        rel=1e-2,
    ),
    **site_cases("gateways", "gateways"),
    "gateways.sites_deg": Case(
        [[1, 2], [3, 4]], lambda s: places("gateways")(s).ravel(), [1, 2, 3, 4]
    ),
    "gateways.min_elevation_deg": Case(90.0, lambda s: to_satellite(s) is None, True),
    "radio.carrier_ghz": Case(40.0, sky_db, [-165.489], ONE),
    "radio.bandwidth_mhz": Case(
        1.0, lambda s: [db(network("noise_w")(s)), network("sinr_target")(s)[0]], [-144, 15]
    ),
    "radio.noise_dbm_per_hz": Case(-170.0, lambda s: db(network("noise_w")(s)), -130),
    "radio.path_loss_db": Case(140.1, ground_db, [-124.441], ONE),
    "radio.path_loss_slope_db": Case(20.0, ground_db, [-135.090], ONE),
    "radio.min_distance_m": Case(1000.0, ground_db, [-138.1], ONE),
    "radio.shadowing_db": Case(3.0, lambda s: ground_db(s).std(), 3, CROWD, 0.05),
    # The power of a Rician link of unit mean has the variance (2 K + 1) / (K + 1)^2.
    "radio.rician_k_db": Case(
        10.0, lambda s: (10 ** ((sky_db(s) + 145.489) / 10)).var(), 21 / 121, CROWD, 0.1
    ),
    "radio.rain_median_db": Case(4.0, lambda s: np.median(-145.489 - sky_db(s)), 4, CROWD, 0.05),
    "radio.rain_spread": Case(
        0.2,
        lambda s: np.log(-145.489 - sky_db(s)).std(),
        0.2,
        CROWD | {"radio.rain_median_db": 4.0},
        0.05,
    ),
    "radio.estimate_error_db": Case(
        -10.0,
        lambda s: reported_error(s),
        [0.1, 0.1],
        CROWD | {"users.town": 400, "radio.shadowing_db": 0.0},
        0.15,
    ),
    "content.items": Case(
        40, lambda s: [len(popularity(s)), *network("capacity")(s)], [40, 8, 4, 4, 4, 4]
    ),
    "content.rate_mbps": Case(
        [10.0, 20.0] * 5,
        lambda s: [*network("sinr_target")(s)[:2], *network("rate_mbps")(s)[:2]],
        [1, 3, 10, 20],
    ),
    "content.head_share": Case(0.5, lambda s: popularity(s)[:5], [0.1] * 5),
    "content.head_request_share": Case(0.9, lambda s: popularity(s)[:3], [0.3] * 3),
    "content.zipf_exponent": Case(2.0, lambda s: popularity(s)[3] / popularity(s)[7], 4),
    "content.segments": Case(
        3, lambda s: np.diff(s.trace.read("slots/request"), axis=0) % 3, [1] * 12
    ),
    "content.regional_share": Case(
        1.0,
        lambda s: len(set(np.ravel(s.arrivals("item")))),
        2,
        {
            "content": {"items": 1000, "head_share": 0.001, "head_request_share": 1.0},
            "base_stations.count": 1,
        },
    ),
    "content.drift_swaps_per_slot": Case(
        3.0,
        lambda s: np.count_nonzero(np.diff(s.arrivals("popularity", 400), axis=0)) / 399,
        2 * 3,
        {"content.items": 1000, "content.head_share": 0.0},
        0.1,
    ),
    "content.shuffle_period_slots": Case(
        4, lambda s: np.diff(s.arrivals("popularity"), axis=0).any(axis=1).nonzero()[0] + 1, [4, 8]
    ),
    "requests.arrivals": Case(
        "poisson", lambda s: np.mean([*map(len, s.arrivals("user", 500))]), 6, rel=0.05
    ),
    "requests.rate_per_s": Case(
        2.0,
        lambda s: np.mean([*map(len, s.arrivals("user", 200))]),
        2 * 12 * 3,
        POISSON | {"time.slot_s": 3.0},
        0.05,
    ),
    "requests.patience_s": Case(2.0, lambda s: s.trace.requests()["attempts"].max(), 2, UNHEARD),
    "requests.file": Case("log.csv", logged("item"), [0, 0, 1], {"time.slots": 9}),
    "requests.speedup": Case(4.0, logged("time_s"), [0, 0.5, 1], LOG),
    "requests.skip_s": Case(1.5, logged("time_s"), [0.5, 2.5], LOG | {"time.slots": 9}),
    "requests.keep_ids": Case(True, logged("user"), [9, 4], {"requests.file": "numbers.csv"}),
    "requests.time_column": Case("c4", logged("time_s"), [0, 1, 3], LOG | {"time.slots": 9}),
    "requests.content_column": Case("c5", logged("item"), [1, 0, 0], LOG | {"time.slots": 9}),
    "requests.user_column": Case("c6", logged("user"), [0, 0, 1], LOG | {"time.slots": 9}),
    "requests.time_format": Case(
        "%d/%m/%Y",
        logged("time_s"),
        [0, 1],
        {"requests.file": "dates.csv", "requests.speedup": 86_400.0},
    ),
    "requests.encoding": Case(
        "cp1253",
        logged("time_s"),
        [0, 1],
        {"requests.file": "greek log.csv", "requests.content_column": "σελίδα"},
    ),
    # An empty placement is 32 bytes.
    "backhaul.terrestrial_delay_s": Case(0.02, transit_s("placement"), 0.02 + 32 * 8 / 2e6),
    "backhaul.loss_probability": Case(
        0.3,
        lambda s: (s.trace.messages()["outcome"] == "lost").mean(),
        0.3,
        {"time.slots": 25},
        0.2,
    ),
    "backhaul.control_mbps": Case(0.5, transit_s("placement"), 0.01 + 32 * 8 / 0.5e6),
    "backhaul.trunk_mbps": Case(
        0.1,
        lambda s: transit_s("placement", "satellite")(s) - sum(to_satellite(s).delays_s),
        32 * 8 / 2e6 + 2 * 32 * 8 / 0.1e6,
    ),
    "backhaul.inter_satellite_links": Case(False, lambda s: to_satellite(s) is None, True, FAR),
    "backhaul.neighbours": Case(7, mesh_degree, 7, FAR | ORBITS),
    "backhaul.peer_price": Case(0.3, lambda s: s.views.slots[0].problem().peer_price, 0.3),
    "backhaul.peer_hops": Case(
        2, lambda s: len(lenders("satellite_1")(s)), 12, {"constellation.planes": 60}
    ),
    "backhaul.peer_delay_s": Case(
        0.004, lambda s: lenders("base_station_0")(s)[0].delay_s, 0.004005
    ),
    "backhaul.control_relay": Case(
        True,
        lambda s: s.trace.summary()["satellite_slots"],
        {"cache_only": 1},
        FAR | {"backhaul.inter_satellite_links": False},
    ),
    "faults.outages": Case(
        [{"node": "base_station_2", "start_s": 1, "duration_s": 1}],
        stored("slots/node_state", slice(None), 3),
        [0, 4],
    ),
    "faults.node_uptime_s": Case(30.0, share_down("gateway_0"), 10 / 40, rel=0.1),
    "faults.link_uptime_s": Case(30.0, share_down("gateway_0 - origin"), 10 / 40, rel=0.1),
    "faults.repair_s": Case(
        30.0, share_down("gateway_0"), 30 / 60, {"faults.node_uptime_s": 30.0}, 0.1
    ),
    "satellite.steering_km": Case(10.0, farthest_whale_km, 10, LONE),
    "control.scheme": Case(
        "ucd",
        stored("slots/user_group", 0),
        range(12),
        {"control.delivery": None, "control.effort": 0.0},
    ),
    "control.delivery": Case(
        "fbd", lambda s: np.ptp(s.trace.read("slots/beam_center_deg"), axis=1).max(), 0
    ),
    "control.cache": Case("pac", lambda s: len(s.trace.table("caches")), 6),
    "control.solver": Case(
        "cvxpy", lambda s: s.views.slots[0].solve(support.slot([[0]], [0])).method, "cvxpy"
    ),
    "control.rho": Case(
        3.0, lambda s: ((t := s.trace.slots())["cost"] - t["power_w"]) / t["backhaul_mbps"], [3, 3]
    ),
    "control.effort": Case(7.0, solver_argument("effort"), 7),
    "control.time_limit_s": Case(7.0, solver_argument("time_limit_s"), 7),
    "control.planning_s": Case(
        0.02,
        lambda s: s.messages("plan")["sent_s"].min() - s.messages("report")["arrived_s"][:5].max(),
        0.02,
    ),
    "control.margin_db": Case(
        3.0, lambda s: db(s.trace.read("slots/sinr")[0] / (2**0.4 - 1)), [3], ONE
    ),
    "control.history_slots": Case(
        3, lambda s: [p.slot for p in s.views.periods[-1].history], [7, 8, 9], {"time.slots": 11}
    ),
    "control.location": Case(
        "base_station_1", lambda s: (s.messages("plan")["source"] == "base_station_1").mean(), 1
    ),
    "control.local": Case(
        "mrt", lambda s: len(s.messages("local_plan")), 10, {"backhaul.loss_probability": 1.0}
    ),
    "control.local_options": Case(
        {"count": 7},
        lambda s: s.trace.logs()["value"].mean(),
        7,
        {"control.delivery": "none", "control.local": "models.py:Logging"},
    ),
    "control.delivery_options": Case(
        {"rounds": 7},
        lambda s: s.trace.table("rounds")["round"].max(),
        7,
        ONE | {"control.delivery": "paper"},
    ),
    "control.cache_options": Case(
        {"slots": 1},
        lambda s: s.trace.table("caches")["content"].nunique(),
        1,
        ONE | {"control.cache": "paper", "time.slots": 12},
    ),
    "trace.channels": Case(False, lambda s: "slots/channel" in s.trace, False),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for name, text in FILES.items():
        (folder / name).write_text(text, encoding="cp1253")
    np.save(folder / "h.npy", 1j * np.arange(16).reshape(2, 1, 4, 2))
    lines = []
    for number, satrec in enumerate(support.world().constellation.satrecs, 1):
        satrec.classification, satrec.intldesg = "U", ""
        lines += [f"SAT {number}", *export_tle(satrec)]
    (folder / "shell.tle").write_text("\n".join(lines))
    (folder / "three.tle").write_text("\n".join(lines[:9]))
    return folder


def test_there_is_a_case_for_every_key():
    keys = {name for name, _ in walk_keys(simstn.Scenario) if name.count(".") == 1}
    assert CASES.keys() == keys | {"seed"}


@pytest.mark.parametrize("key", CASES)
def test_the_key_has_its_effect(key, folder, monkeypatch):
    monkeypatch.chdir(folder)
    case = CASES[key]

    def observed(changes):
        with warnings.catch_warnings(action="ignore"):
            found = case.observe(Subject(changes) if changes else PLAIN)
        return found if isinstance(found, str | dict | bool) else np.ravel(found).tolist()

    exact = isinstance(case.expected, str | dict | bool)
    expected = (
        case.expected
        if exact
        else pytest.approx(np.ravel(case.expected).tolist(), rel=case.rel, abs=1e-9)
    )
    assert observed(case.context | {key: case.value}) == expected
    try:
        assert observed(case.context) != expected
    except simstn.InputError:
        assert key.endswith(("encoding", "time_format"))  # The file is refused without it.


def test_the_default_power_limits_are_the_papers():
    limits = support.world().network
    assert limits.node_power_w == pytest.approx([39.811] + [19.953] * 4, rel=1e-4)
    assert limits.ap_power_w == pytest.approx([31.623] * 2 + [19.953] * 4, rel=1e-4)
