"""Channels and antennas of one's own."""

import tracemalloc

import numpy as np
import pytest
from scipy import special

import simstn
from simstn import InputError, PolicyError
from simstn.analysis.audit import audit
from simstn.world import geometry
from tests import support
from tests.support import QUICK


class Flat:
    def __init__(self, level=1e-7):
        self.level, self.seen = level, []

    def draw(self, links):
        self.seen.append(links)
        return self.level


class Gauss:
    def __init__(self, half_angle_deg):
        self.half_angle_deg = half_angle_deg

    def amplitude(self, off_axis_deg):
        return 0.5 ** (0.5 * (off_axis_deg / self.half_angle_deg) ** 2)


class Isotropic:
    def amplitude(self, off_axis_deg):
        return 1.0


def test_a_channel_is_used_with_the_gains_around_it_and_recorded():
    sky, changes = Flat(2e-8j), QUICK | {"radio.terrestrial_channel_options.level": 3e-7}
    trace = support.run(
        2, changes, satellite_channel=sky, terrestrial_channel=Flat, antenna=Isotropic()
    )
    expected = [2e-8j * 10 ** (19 / 20)] * 16 + [3e-7 * 10 ** (10 / 20)] * 8
    assert trace.read("slots/channel") == pytest.approx(
        np.broadcast_to(expected, (2, 12, 24)), abs=0
    )
    about = trace.attributes
    assert (about["satellite_channel"], about["antenna"]) == ("Flat", "Isotropic")
    assert about["terrestrial_channel_parameters"] == {"level": 3e-7}
    links = sky.seen[1]
    assert (links.shape, links.slot, links.time_s, links.carrier_ghz) == ((12, 1, 1), 1, 1.0, 4.0)
    assert np.array_equal(links.node_ecef_m, trace.read("slots/satellite_ecef_m")[1])
    assert (links.elevation_deg > 25).all() and (links.distance_m >= 1e6).all()
    result = audit(trace)
    assert result.passed and any("satellite channel 'Flat'" in part for part in result.unchecked)


@pytest.mark.parametrize(
    ("kind", "answer", "words"),
    [
        ("satellite_channel", lambda links: links.distance_m, r"\(12, 1, 1\)\. Add the last axis"),
        ("terrestrial_channel", lambda links: np.ones((12, 4, 3)), r"shape is \(12, 4, 3\)"),
        ("terrestrial_channel", lambda links: np.nan, "NaN"),
        ("satellite_channel", lambda links: None, "numbers, not None"),
    ],
)
def test_a_bad_channel_stops_the_run_with_its_class_and_slot(kind, answer, words):
    class Spoilt:
        def draw(self, links):
            return answer(links) if links.slot else 1e-7

    with pytest.raises(PolicyError, match=f"'Spoilt' in slot 1.*{words}"):
        support.run(2, QUICK, **{kind: Spoilt})


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda a: a * np.nan, "NaN"),
        (lambda a: np.ones(3), "shape"),
        (lambda a: 5, "5 on the axis"),
    ],
)
def test_a_bad_antenna_stops_the_run_with_its_class_and_slot(answer, words):
    spoilt = type("Spoilt", (), {"amplitude": staticmethod(answer)})
    with pytest.raises(PolicyError, match=f"'Spoilt' in slot 0.*{words}"):
        support.run(1, QUICK, antenna=spoilt)


@pytest.mark.parametrize("spacing", [0.0, 0.5])
def test_both_searches_find_a_lone_user_with_any_antenna(spacing):
    changes = {"users.town": 0, "users.remote": 1, "satellite.beams": 1, "base_stations.count": 0}
    changes |= {"satellite.half_angle_deg": 6.0, "satellite.feed_spacing_wavelengths": spacing}
    support.run(1, changes, delivery=(idle := support.Idle()), antenna=Gauss)
    (view,) = idle.views
    astray = view.user_positions_deg + 0.7
    plan = simstn.DeliveryPlan(astray, view.solve(view.problem(astray)).beamformers)
    for found in (
        simstn.steer_beams(view, plan, view.rng),
        simstn.descend_beams(view, plan).beam_centers_deg,
    ):
        assert found == pytest.approx(view.user_positions_deg, abs=0.03)


def test_an_array_separates_users_whom_a_plain_beam_cannot():
    changes = {"users.town": 0, "users.remote": 4, "satellite.beams": 1, "base_stations.count": 0}
    changes |= {"satellite.feeds": 64, "content.rate_mbps": 15.0, "satellite.backhaul_mbps": 99.0}
    plain, array = (
        support.run(
            1, changes | {"satellite.feed_spacing_wavelengths": s}, delivery="ucd", cache="none"
        )
        for s in (0.0, 2.0)
    )
    assert (plain.read("slots/served").sum(), array.read("slots/served").sum()) == (1, 4)
    assert audit(array).passed


def test_a_channel_that_knows_nothing_of_ageing_still_ages_by_j0():
    class Rayleigh:
        def draw(self, links):
            return 1e-7 * np.exp(2j * np.pi * links.rng.random(links.shape))

    changes = {"radio.ageing": True, "users.speed_m_per_s": 0.2, "users.town": 400}
    idle = support.Idle()
    trace = support.run(1, changes, delivery=idle, terrestrial_channel=Rayleigh)
    measured, sent = idle.views[0].channels.terrestrial, trace.read("slots/channel")[0, :, 16:]
    found = np.vdot(measured, sent) / np.vdot(measured, measured)
    assert found == pytest.approx(special.j0(2 * np.pi * 0.2 * 0.1 / 0.07495), abs=0.04)


def test_a_file_of_channels_is_read_a_slot_at_a_time(tmp_path):
    path = tmp_path / "h.npy"
    stored = np.lib.format.open_memmap(path, "w+", complex, (100_000, 12, 4, 2))  # sparse, 154 MB
    stored[1], stored[2] = 1e-6j, np.nan
    stored.flush()
    changes = QUICK | {"radio.terrestrial_file": path}
    tracemalloc.start()
    world = support.world(changes)
    channel = world.channel_model.draw(1, np.full((1, 3), np.nan), [-1]).true.terrestrial
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (channel == 1e-6j).all() and peak_bytes < 1e7
    with pytest.raises(InputError, match="NaN or infinity in slot 2"):
        support.run(3, changes)


@pytest.mark.parametrize(
    ("shape", "changes", "words"),
    [
        ((3, 12, 4, 2), {}, r"\(4, 12, 4, 2\), or longer"),
        ((12, 8), {}, r"or \(12, 4, 2\) for all slots"),
        ((12, 4, 2), {"radio.ageing": True}, r"radio\.ageing .*radio\.terrestrial_file"),
        ((12, 4, 2), {"radio.terrestrial_channel": "uma"}, "not both"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(tmp_path, shape, changes, words):
    np.save(tmp_path / "h.npy", np.ones(shape, complex))
    with pytest.raises(InputError, match=words):
        support.run(4, changes | {"radio.terrestrial_file": tmp_path / "h.npy"})


def test_a_direct_path_turns_its_phase_as_the_user_moves():
    class Direct:
        def draw(self, links):
            return links.free_space[..., None] * (1 + 0 * links.fading())

    changes, idle = {"radio.ageing": True, "users.speed_m_per_s": 14.0}, support.Idle()
    trace = support.run(1, changes, delivery=idle, terrestrial_channel=Direct)
    turn = trace.read("slots/channel")[0, :, 16::2] / idle.views[0].channels.terrestrial[:, ::2]
    layout, stations_m = support.world(changes).layout, trace.read("network/base_station_ecef_m")
    before_m, after_m = (
        np.linalg.norm(geometry.ecef_of(layout.users.normals(at_s))[:, None] - stations_m, axis=2)
        for at_s in (0.0, 0.1)
    )
    expected = before_m / after_m * np.exp(-2j * np.pi * (after_m - before_m) * 4e9 / 299_792_458)
    assert turn == pytest.approx(expected, abs=1e-5)


def test_a_standard_channel_without_fading_does_not_fade_as_it_ages():
    changes = {"radio.ageing": True, "users.speed_m_per_s": 1.4, "radio.terrestrial_channel": "uma"}
    changes["radio.terrestrial_channel_options.fading"], idle = False, support.Idle()
    sent = support.run(1, changes, delivery=idle).read("slots/channel")[0, :, 16:]
    assert abs(sent) == pytest.approx(abs(idle.views[0].channels.terrestrial), rel=0.01, abs=0)


def test_two_channels_that_name_a_stream_alike_draw_apart():
    class PlugInNames(Flat):
        def draw(self, links):
            self.seen.append(links.stream("shadowing").random())
            return self.level

    sky, ground = PlugInNames(), PlugInNames()
    support.run(1, QUICK, satellite_channel=sky, terrestrial_channel=ground)
    assert sky.seen != ground.seen


class Restless(Flat):
    def draw(self, links):
        self.level *= 2
        return self.level * links.fading()


class Upended:
    def amplitude(self, off_axis_deg):
        return 1 + off_axis_deg


@pytest.mark.filterwarnings("ignore:With radio.ageing")
@pytest.mark.parametrize(
    ("changes", "plug_ins", "words"),
    [
        ({"radio.ageing": True}, {"terrestrial_channel": Restless}, "links.again"),
        ({}, {"terrestrial_channel": Flat(110.0)}, "110. If that is in dB"),
        ({}, {"antenna": Upended}, "sign of its dB"),
        ({"satellite.half_angle_deg": 2.0}, {"antenna": Gauss(4.0)}, "halves at 4 degrees"),
    ],
)
def test_likely_mistakes_are_warned_of(changes, plug_ins, words):
    with pytest.warns(simstn.SimstnWarning, match=words):
        support.run(1, changes, delivery=support.Idle(), **plug_ins)


def test_options_for_an_object_and_a_gain_in_decibels_are_refused():
    with pytest.raises(InputError, match="cannot apply to an object"):
        support.run(1, {"radio.satellite_channel_options.level": 1e-9}, satellite_channel=Flat())
    logarithmic = type("Logarithmic", (Flat,), {"mean_gain": lambda self, links: -140.0})
    with pytest.raises(PolicyError, match="not dB"):
        support.run(1, QUICK, terrestrial_channel=logarithmic)
