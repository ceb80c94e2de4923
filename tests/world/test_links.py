"""Link tables and link plug-ins: the SINR that a rate needs."""

import math

import numpy as np
import pytest

from simstn import InputError, PolicyError, SimstnWarning
from simstn.built_in.link_tables import DvbS2x, NewRadio, Shannon
from tests import support
from tests.support import QUICK


@pytest.mark.parametrize(
    ("link", "bits_per_hz", "sinr_db"),
    [
        (Shannon(), 0.4, -4.955),
        (Shannon(gap_db=2), 1.0, 2.0),
        (Shannon(roll_off=1), 0.5, 0.0),
        (DvbS2x(), 0.4, -2.35),
        (DvbS2x(), 0.988858, 1.0),  # exactly QPSK 1/2
        (DvbS2x(), 0.99, 1.45),
        (DvbS2x(), 1.78, 5.97),  # 16APSK 1/2-L carries more than QPSK 9/10, and needs less.
        (DvbS2x(roll_off=0.25), 0.4, -2.03),
        (DvbS2x(gap_db=1), 5.9, 20.57),
        (NewRadio(), 0.4, -1.6),
        (NewRadio(), 2.568, 9.1),
    ],
)
def test_a_rate_takes_the_least_demanding_mode_that_carries_it(link, bits_per_hz, sinr_db):
    assert 10 * math.log10(link.threshold(bits_per_hz)) == pytest.approx(sinr_db, abs=1e-3)


@pytest.mark.parametrize("link", [DvbS2x(), NewRadio()])
def test_no_mode_beats_shannon_and_none_is_far_from_it(link):
    for bits, sinr_db in link.modes:
        assert 0 < sinr_db - 10 * math.log10(2**bits - 1) < 4
    assert (np.diff([link.threshold(bits) for bits in np.linspace(0.01, 5.5, 500)]) >= 0).all()
    assert link.threshold(6.0) == math.inf


@pytest.mark.parametrize(("link", "fitting"), [("shannon", 4), ("dvb-s2x", 2), ("nr", 2)])
def test_fewer_groups_fit_on_one_beam_with_real_modes(link, fitting):
    changes = {"radio.link": link, "base_stations.count": 0, "satellite.beams": 1}
    changes |= {"users.remote": 0, "users.town": 30, "satellite.gain_dbi": 60.0}
    trace = support.run(1, changes, delivery="fbd", cache="none")
    assert trace.read("slots/group_sent").sum() == fitting


def test_a_rate_that_no_mode_carries_is_refused_unless_another_band_carries_it():
    changes = QUICK | {"radio.link": "nr", "content.rate_mbps": 30.0, "radio.subbands": 2}
    with pytest.raises(InputError, match=r'rate_mbps = 30 needs 6 bit/s/Hz.*link = "nr"'):
        support.run(1, changes)
    wide = {"satellite.carrier_ghz": 4.2, "satellite.bandwidth_mhz": 100.0}
    with pytest.warns(SimstnWarning, match="band 0 cannot send a whole content of 30 Mbit/s"):
        trace = support.run(1, changes | wide | {"satellite.gain_dbi": 40.0})
    assert set(trace.read("streams/band")) <= {2, 3} and trace.read("slots/served").any()


@pytest.mark.parametrize("answer", [math.nan, -2.35, "high", [1.0, 2.0]])
def test_a_bad_answer_of_a_plug_in_is_refused(answer):
    class Broken:
        def threshold(self, bits_per_hz):
            return answer

    with pytest.raises(PolicyError, match=r"link model 'Broken' for 0.05 bit/s/Hz.*not in dB"):
        support.run(1, QUICK, link=Broken)


def test_a_plug_in_and_the_margin_set_the_sinr_that_users_get():
    class Linear:
        def threshold(self, bits_per_hz):
            return bits_per_hz / 4

    trace = support.run(1, {"control.margin_db": 3.0}, delivery="fbd", link=Linear)
    assert trace.read("slots/sinr").min() == pytest.approx(0.1 * 10**0.3, rel=1e-4)
    assert trace.attributes["link"] == "Linear"
