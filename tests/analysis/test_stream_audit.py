"""The audit finds an edit of any dataset of the streams, and a fault in how they are simulated."""

import numpy as np
import pytest

import simstn
from simstn.analysis.audit import audit
from simstn.world.link_table import LinkTable
from tests import support
from tests.analysis.stream_policies import TWO_STATIONS, Lossy, Scripted, stream
from tests.analysis.test_audit import audit_altered, change, times

AIR = TWO_STATIONS | {"radio": {"subbands": 2, "cooperation": "none"}}


def layered(problem, requests):
    """User 0 gets two layers in band 0 and a third in band 1. User 1 listens to a further one."""
    own = requests[0]
    streams = [
        stream(problem, 8, {own: 1, (own + 1) % 10: 0.5}),
        stream(problem, 2, {own: 1}),
        stream(problem, 3, {own: 2}, ap=1, band=1),
        stream(problem, 0.01, {(own + 2) % 10: 4}, ap=1, band=1),
    ]
    return streams, {0: [0, 1, 2], 1: [3]}


def run(changes=None, script=layered, slots=2, **arguments):
    changes = AIR | (changes or {})
    return support.run(slots, changes, delivery=Scripted(script), cache="none", **arguments)


@pytest.fixture(scope="module")
def trace(tmp_path_factory):
    trace = run(output=tmp_path_factory.mktemp("streams") / "run.h5")
    assert audit(trace).mismatches == []
    assert trace.read("slots/served")[:, 0].all()
    return trace


def plus(amount):
    return lambda values: values + amount


ALTERATIONS = [
    ("streams/slot", plus(1), "belongs to no slot"),
    ("streams/slot", np.flip, "slot is out of order"),
    ("streams/number", np.flip, "not numbered in order"),
    ("streams/band", times(0), "decodes/sinr"),
    ("streams/band", plus(1), "band does not exist"),
    ("streams/sinr_target", times(0.999), "streams/sinr_target[0]"),
    ("streams/sent", np.logical_not, "streams/sent"),
    ("streams/beamformer", times(1.001), "decodes/sinr"),
    ("parts/slot", times(0), "streams/sinr_target[0]"),
    ("parts/stream", plus(1), "stream does not exist"),
    ("parts/content", lambda content: (content + 5) % 10, "served"),
    ("parts/content", plus(10), "content does not exist"),
    ("parts/rate_mbps", times(0.9), "backhaul_mbps"),
    ("parts/rate_mbps", times(np.nan), "rate is not above 0"),
    ("parts/cached", np.logical_not, "parts/cached"),
    ("parts/from_peer", np.logical_not, "different sources"),
    ("decodes/slot", times(0), "decodes that stream twice"),
    ("decodes/user", np.flip, "user is out of order"),
    ("decodes/user", plus(1), "user does not exist"),
    ("decodes/stream", lambda number: np.where(number < 2, 1 - number, number), "decodes/sinr"),
    ("decodes/sinr", times(1.001), "decodes/sinr"),
    ("decodes/decoded", np.logical_not, "decodes/decoded"),
    ("slots/beamformer", np.zeros_like, "beamformer is not NaN"),
    ("slots/sinr", times(1.001), ": sinr[0]"),
    ("slots/group_sent", np.zeros_like, "group_sent"),
    ("slots/group_from_peer", np.logical_not, "different sources"),
    ("network/ap_sync", times(0), "network/ap_sync"),
    ("network/band_ap", np.logical_not, "network/band_ap"),
    ("network/band_bandwidth_mhz", times(2), "network/band_bandwidth_mhz"),
    ("network/band_noise_w", times(2), "network/band_noise_w"),
    ("network/band_sinr_target", times(2), "network/band_sinr_target"),
]


@pytest.fixture(autouse=True)
def _show_all_mismatches(monkeypatch):
    monkeypatch.setattr("simstn.analysis.audit._MAX_MISMATCHES_SHOWN", 10**6)


def assert_found(result, words):
    assert any(words in mismatch for mismatch in result.mismatches), result.mismatches[:5]


@pytest.mark.parametrize(("path", "how", "words"), ALTERATIONS)
@pytest.mark.slow
def test_an_edit_of_each_dataset_is_found(trace, tmp_path, path, how, words):
    assert_found(audit_altered(trace, tmp_path, change(path, how)), words)


@pytest.mark.parametrize(("factor", "words"), [(0.9, "of that rate"), (1.1, "fetches more")])
def test_a_stream_message_has_the_size_of_its_parts(trace, tmp_path, factor, words):
    alteration = change("messages/size_bytes", times(factor), kind=b"stream")
    assert_found(audit_altered(trace, tmp_path, alteration), words)


@pytest.mark.slow
def test_the_targets_of_a_plug_in_must_agree_with_each_other(tmp_path):
    trace = run({"trace.channels": False}, link=Lossy(), output=tmp_path / "run.h5")
    assert audit(trace).mismatches == []
    alteration = change("streams/sinr_target", times(1.01))
    assert_found(audit_altered(trace, tmp_path, alteration), "streams/sinr_target[3]")


@pytest.mark.parametrize("link", ["shannon", "nr"])
@pytest.mark.slow
def test_a_fault_in_the_link_model_is_found(link, monkeypatch):
    """The fault stays in place while the audit runs, as do those of the tests below."""
    threshold = LinkTable.threshold
    monkeypatch.setattr(LinkTable, "threshold", lambda *given: 0.9 * threshold(*given))
    result = audit(run({"radio.link": link}, slots=1))
    assert_found(result, "band_sinr_target does not follow from the rates")
    assert_found(result, "streams/sinr_target[1]")


def test_streams_that_the_scoring_should_have_forbidden_are_found(monkeypatch):
    def forbidden(problem, _):
        weights = np.full(len(problem.antenna_ap), 0.01)
        by_a_station = weights * (problem.antenna_ap == 5)
        in_the_satellites_band = simstn.Stream(by_a_station, {0: 1}, band=1)
        too_fast = simstn.Stream(by_a_station, {0: 70})
        return [simstn.Stream(weights, {0: 1}), in_the_satellites_band, too_fast], {}

    monkeypatch.setattr("simstn.world.scoring._forbidden_streams", lambda *_: [])
    changes = {"radio": {"cooperation": "tier", "link": "nr"}, "satellite.carrier_ghz": 20.0}
    result = audit(support.run(1, changes, delivery=Scripted(forbidden), cache="none"))
    assert_found(result, "stream 0 is sent by APs that are not in sync")
    assert_found(result, "stream 1 is sent by an AP that may not use its band")
    assert_found(result, "stream 2 is sent at a rate that no mode carries")


@pytest.mark.slow
def test_a_node_that_keeps_a_content_of_which_it_had_only_a_part_is_found(monkeypatch):
    changes = {"base_stations.eviction": "lru"}
    honest = run(changes)
    assert honest.row_count("caches") == 1  # Only the last stream carries a whole content.
    assert audit(honest).mismatches == []

    monkeypatch.setattr("simstn.actors.network.node.TOLERANCE", 0.9)
    assert_found(audit(run(changes)), "base_station_0 gains content")
