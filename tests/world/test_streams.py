"""The scoring of streams and decoding orders, against a plain loop and against closed forms."""

import copy
import math
import pickle

import numpy as np
import pytest

import simstn
from simstn import Band, InputError, SimstnWarning, Stream, toolkit


def slot(channel, wanted, **changes):
    """Return a slot with one AP and node for each antenna, and contents of 10 Mbit/s in 10 MHz."""
    antennas = len(channel[0])
    fields = {
        "channel": channel,
        "noise_w": 1.0,
        "antenna_ap": range(antennas),
        "ap_node": range(antennas),
        "user_group": wanted,
        "group_content": range(3),
        "sinr_target": [1.0] * 3,
        "rate_mbps": [10.0] * 3,
        "cached": np.zeros((3, antennas), bool),
        "ap_power_w": [1e6] * antennas,
        "node_power_w": [1e6] * antennas,
        "node_backhaul_mbps": [1e6] * antennas,
        "rho": 1.0,
    }
    return simstn.SlotProblem(**(fields | changes))


def served_by_the_rule(problem, streams, order, user):
    removed, received_mbps = set(), 0.0
    power = [abs(np.vdot(problem.channel[user], stream.weights)) ** 2 for stream in streams]
    for number in order:
        stream, band = streams[number], problem.bands[streams[number].band]
        removed.add(number)
        rest = [j for j, other in enumerate(streams) if other.band == stream.band]
        noise = band.noise_w + sum(power[j] for j in rest if j not in removed)
        capacity_mbps = band.bandwidth_mhz * math.log2(1 + power[number] / noise)
        if capacity_mbps < sum(stream.carries.values()):
            break
        received_mbps += stream.carries.get(problem.user_group[user], 0)
    return received_mbps >= 10


def test_random_streams_are_scored_as_the_rule_says():
    rng = np.random.default_rng(1)
    served_count = 0
    for _ in range(150):
        channel = rng.normal(size=(6, 3, 2)).view(complex)[..., 0]
        bands = [Band(20.0, 0.1), Band(50.0, 0.4)]
        cached = rng.random((3, 3)) < 0.3
        problem = slot(channel, rng.integers(-1, 3, 6), bands=bands, cached=cached)
        streams = [
            Stream(
                rng.lognormal(0, 1.5) * rng.normal(size=3) * (rng.random(3) < 0.7),
                {f: rng.choice([3.0, 5.0, 10.0]) for f in rng.permutation(3)[: rng.integers(3)]},
                rng.integers(2),
            )
            for _ in range(5)
        ]
        decodes = [rng.permutation(5)[: rng.integers(5)] for _ in range(6)]
        result = simstn.score(problem, streams, decodes)
        expected = [served_by_the_rule(problem, streams, decodes[n], n) for n in range(6)]
        assert result.served.tolist() == expected
        fetched_mbps = sum(
            min(10, sum(s.carries.get(content, 0) for s in streams if s.weights[ap]))
            for content, ap in zip(*np.nonzero(~cached), strict=True)
        )
        assert result.backhaul_mbps == pytest.approx(fetched_mbps)
        assert result.power_w == pytest.approx(sum(np.sum(s.weights**2) for s in streams))
        served_count += sum(expected)
    assert served_count > 50


def test_the_papers_plan_is_the_same_in_either_form():
    rng = np.random.default_rng(2)
    problem = slot(rng.normal(size=(5, 4)), [0, 1, 1, -1, 2], sinr_target=[0.1, 0.3, 0.2])
    weights = rng.normal(size=(3, 4)) * (rng.random((3, 4)) < 0.6) + 0j
    streams = [Stream(row, {content: 10.0}) for content, row in enumerate(weights)]
    plain = simstn.score(problem, weights)
    general = simstn.score(problem, streams, {0: [0], 1: [1], 2: [1], 4: [2]})
    assert general.rank == plain.rank and 0 < plain.served.sum() < 4
    assert np.array_equal(general.sinr, plain.sinr)
    assert np.array_equal(general.clusters, plain.clusters)


@pytest.mark.parametrize("bands", [None, [Band(10.0, 1.0)]])
def test_the_closed_forms_of_noma_and_of_a_common_stream_are_just_enough(bands):
    gains = np.array([9.0, 4.0, 1.0])
    problem = slot(np.sqrt(gains)[:, None], [0, 1, 2], bands=bands)
    powers = []
    for gain in gains:
        powers.append(sum(powers) + 1 / gain)
    for factor, is_enough in [(1, True), (0.999, False)]:
        layers = [Stream([(factor * p) ** 0.5], {f: 10.0}) for f, p in enumerate(powers)]
        served = simstn.score(problem, layers, [[2, 1, 0], [2, 1], [2]]).served
        assert served.tolist() == [is_enough] * 3
        common = [Stream([(factor * 7) ** 0.5], dict.fromkeys(range(3), 10.0))]
        assert simstn.score(problem, common, [[0]] * 3).served.tolist() == [True, True, is_enough]


def test_a_user_stops_at_the_first_stream_that_it_cannot_decode():
    problem = slot([[1.0]], [0])
    streams = [Stream([10.0], {0: 10.0}), Stream([0.1], {1: 10.0})]
    assert not simstn.score(problem, streams, [[1, 0]]).served[0]
    assert simstn.score(problem, streams, [[0, 1]]).served[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ap_sync": [4, 7]}, "APs 0 and 1, which are not in sync"),
        ({"bands": [Band(10.0, 1.0, aps=[0])]}, "band 0, which AP 1 may not use"),
        ({"bands": [Band(1.0, 1.0)], "link": "nr"}, "10 Mbit/s, which no mode"),
    ],
)
def test_a_stream_can_break_a_limit_of_the_air_interface(changes, words):
    problem = slot([[1.0, 1.0]], [0], **changes)
    (violation,) = simstn.score(problem, [Stream([1, 1], {0: 10.0})], [[0]]).violations
    assert words in violation
    assert simstn.score(problem, [Stream([0, 0], {0: 10.0})], [[0]]).violations == ()


def test_with_bands_the_targets_follow_from_the_rates():
    problem = slot([[1.0]], [0], bands=[Band(5.0, 2.0)], sinr_target=[99.0] * 3, noise_w=99.0)
    assert simstn.solve_slot(problem).power_w == pytest.approx(6)
    assert simstn.solve_slot(problem.with_margin(10)).power_w == pytest.approx(60)
    with pytest.warns(SimstnWarning, match="with_margin"):
        problem.updated(sinr_target=[5.0] * 3)


def test_a_problem_with_an_air_interface_is_saved_and_copied_whole(tmp_path):
    bands = [Band(5.0, 2.0, [1]), Band(20.0, 3.0)]
    problem = slot([[1.0, 2.0]], [0], bands=bands, ap_sync=[0, 1], link="dvb-s2x").with_margin(1)
    problem.save(tmp_path / "slot.json")
    loaded = simstn.SlotProblem.load(tmp_path / "slot.json")
    for other in (loaded, copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert other.bands == tuple(bands) and other.ap_sync.tolist() == [0, 1]
        assert other.stream_target({0: 10.0}, 1) == pytest.approx(10 ** ((-2.03 + 1) / 10))

    class Own(toolkit.LinkTable):
        def threshold(self, bits_per_hz):
            return 1.0

    with pytest.raises(InputError, match="cannot hold a link plug-in"):
        problem.updated(link=Own()).save(tmp_path / "other.json")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Band(0, 1), "bandwidth_mhz is 0"),
        (lambda: Band(1, math.nan), "noise_w is nan"),
        (lambda: Band(1, 1, [True, False]), "must list the numbers of APs"),
        (lambda: slot([[1]], [0], bands=[]), "at least one simstn.Band"),
        (lambda: slot([[1]], [0], bands=[Band(1, 1, [1])]), "lists AP 1"),
        (lambda: slot([[1]], [0], ap_sync=[0, 0]), "ap_sync has shape"),
        (lambda: slot([[1]], [0], link="nr"), "give bands or bandwidth_mhz"),
        (lambda: slot([[1]], [0], link="dvb-s2", bandwidth_mhz=1), "Did you mean 'dvb-s2x'"),
        (lambda: toolkit.LinkTable([("QPSK", 1, 2)]), "modes must list pairs"),
        (lambda: simstn.solve_slot(slot([[1]], [0]), access="rsma"), "no access 'rsma'"),
        (lambda: simstn.solve_slot(slot([[1]], [0]), "cvxpy", access="noma"), "'cvxpy' does not"),
    ],
)
def test_bad_input_is_refused_by_name(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize("width", [{}, {"bandwidth_mhz": 10.0}, {"bandwidth_mhz": 100.0}])
def test_no_split_escapes_a_raised_target(width):
    problem = slot([[3.0], [0.5]], [0, 1], sinr_target=[3.0] * 3, rho=0.0, **width)
    assert problem.stream_target({0: 9.999999}) == pytest.approx(3, rel=1e-5)


def test_a_link_that_sinr_target_overrules_brings_a_warning():
    problem = slot([[1.0]], [0], bandwidth_mhz=10.0)
    with pytest.warns(SimstnWarning, match="takes priority"):
        problem.updated(link="nr")
