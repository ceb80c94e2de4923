"""The summary, the tables, the explanations and the figures of runs with any streams."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import simstn
from simstn import figures
from simstn.analysis.audit import audit
from simstn.analysis.explanations import obstacles
from simstn.analysis.report.map_data import map_data
from simstn.analysis.traces.streams import StreamReader
from simstn.analysis.traces.summary_text import summary_in_words
from simstn.analysis.traces.tables import csv_text
from tests import support
from tests.analysis.stream_policies import TWO_STATIONS, Lossy, Scripted, stream

OWN, OTHER = 0, 1  # User 0 asks for the first of these contents, and user 1 for nothing.


class OnlyUserZero:
    def requests(self, view):
        return [(0, OWN)]


def run(*scripts, changes=None, cache="none", **arguments):
    """Run one slot for each script, which is a function of the slot's problem."""
    remaining = iter(scripts)
    delivery = Scripted(lambda problem, _: next(remaining)(problem))
    changes = TWO_STATIONS | (changes or {})
    return support.run(
        len(scripts), changes, delivery=delivery, cache=cache, arrivals=OnlyUserZero, **arguments
    )


def whole(problem):
    return [stream(problem, 7, {OWN: 4})], {0: [0]}


def layers(problem):
    """The signal of `whole`, cut into three layers. That makes more streams than users."""
    return [stream(problem, snr, {OWN: 4 / 3}) for snr in (4, 2, 1)], {0: [0, 1, 2]}


def after_anothers_stream(problem):
    streams = [stream(problem, 800, {OTHER: 4}, ap=1), stream(problem, 7, {OWN: 4})]
    return [*streams, stream(problem, 50, {})], {0: [2, 0, 1]}


def common(problem):
    return [stream(problem, 7, {OWN: 4, OTHER: 1})], {0: [0]}


def second_layer_fails(problem):
    snrs = (7, 0.02, 0.01)
    return [stream(problem, snr, {OWN: 2}) for snr in snrs], {0: [0, 1, 2]}


def nothing(problem):
    return [], {}


SCRIPTS = [whole, layers, after_anothers_stream, common, second_layer_fails, nothing]


@pytest.fixture(scope="module")
def scripted():
    return run(*SCRIPTS)


def test_these_runs_pass_the_audit(scripted):
    assert scripted.slots()["served"].tolist() == [1, 1, 1, 1, 0, 0]
    assert audit(scripted).mismatches == []


def test_capacity_counts_only_the_own_content_and_layers_add_nothing(scripted):
    until_the_failure = 10 * math.log2(8.03 / 1.01)
    expected = [30, 30, 30, 30 * 4 / 5, until_the_failure, 0]  # 10 MHz * log2(1 + 7) is 30.
    assert scripted.slots()["sum_rate_mbps"].tolist() == pytest.approx(expected)
    assert scripted.slots()["min_rate_mbps"].tolist() == pytest.approx(expected)
    assert scripted.users().query("user == 0")["rate_mbps"].tolist() == pytest.approx(expected)


def test_rates_add_across_bands_each_in_its_own_width():
    def in_both_bands(problem):
        streams = [stream(problem, 1, {OWN: 1}), stream(problem, 3, {OWN: 3}, ap=1, band=1)]
        return streams, {0: [0, 1]}

    trace = run(in_both_bands, changes={"radio.subbands": 2})
    assert trace.summary()["sum_rate_mbps"] == pytest.approx(5 * 1 + 5 * 2)
    assert trace.nodes()["backhaul_mbps"].tolist() == [1, 3]
    assert map_data(trace)["frames"][0]["serving"] == [[0, 1], []]
    assert audit(trace).mismatches == []


def test_a_hit_rests_on_the_own_content_but_a_common_stream_waits_for_all_its_contents():
    trace = run(
        *[nothing] * 2, whole, after_anothers_stream, common, cache=support.Script({0: [OWN]})
    )
    slots = trace.slots()[2:]
    assert slots["served_from_cache"].tolist() == [1, 1, 1]
    assert slots["backhaul_mbps"].tolist() == [0, 4, 1]

    messages = trace.messages().query("destination == 'base_station_0' and slot >= 2")
    arrived_s = (messages["arrived_s"] - messages["slot"]).groupby(messages["kind"]).agg(list)
    expected_s = [*arrived_s["plan"][:2], *arrived_s["stream"]]
    assert slots["ready_s"].tolist() == pytest.approx(expected_s)
    assert trace.explain(4).aps["source"].tolist() == ["its cache and the origin"]


def test_the_tables_list_streams_parts_and_steps(scripted):
    streams = scripted.table("streams")
    assert streams.groupby("slot").size().tolist() == [1, 3, 3, 1, 3, 1]  # The last is silent.
    assert streams.query("slot == 2")["aps"].tolist() == [[1], [0], [0]]
    power_w = streams.groupby("slot")["power_w"].sum()
    assert power_w.tolist() == pytest.approx(scripted.slots()["power_w"].tolist())

    parts = scripted.table("parts").query("slot == 3")
    assert parts[["content", "rate_mbps"]].to_numpy().tolist() == [[OWN, 4], [OTHER, 1]]
    decodes = scripted.table("decodes").query("slot == 2")
    assert decodes["stream"].tolist() == [2, 0, 1]
    assert decodes["sinr"].tolist() == pytest.approx([50 / 808, 100, 7])
    assert decodes["own_mbps"].tolist() == [0, 0, 4]
    assert csv_text(streams).startswith("slot,stream,band,rate_mbps,sinr_target,aps,power_w,warmup")
    assert scripted.to_xarray()["stream_beamformer"].dims == ("stream", "antenna")


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_trace_has_one_stream_for_each_group(version):
    trace = simstn.open_trace(support.ROOT / "tests" / "trace" / f"version{version}.h5")
    group_content = trace.read("slots/group_content")
    assert trace.table("parts")["content"].tolist() == group_content[group_content >= 0].tolist()
    assert len(trace.table("streams")) == len(trace.table("parts"))
    assert trace.table("decodes")["decoded"].sum() == trace.slots()["served"].sum()


def test_slots_read_in_steps_have_their_own_streams(scripted):
    read = StreamReader(scripted, weights=True).each_slot(slots=range(0, 6, 2))
    assert [on_air.stream_mbps.tolist() for _, _, on_air in read] == [[4], [4, 4, 0], [2, 2, 2]]


def test_an_explanation_splits_the_cost_by_stream_and_names_the_failed_step(scripted):
    explanation = scripted.explain(4)
    # The AP sends 6 Mbit/s of one content, but fetches only the whole, which is 4.
    assert explanation.groups["backhaul_mbps"].tolist() == pytest.approx([4 / 3] * 3)
    assert explanation.groups["cost"].sum() == pytest.approx(scripted.slots()["cost"][4])
    text = str(explanation)
    assert "Stream 1 in band 0, with content 0 at 2 Mbit/s, users 0 (unserved)" in text
    assert "gets 2 Mbit/s of its content; it fails at stream 1, with an SINR of -17.03 dB" in text
    assert "for a target of -8.28 dB" in text

    groups = scripted.explain(2).groups
    assert groups["content"].tolist() == [OTHER, OWN, -1]
    assert scripted.explain(2, user=1).groups.empty
    assert scripted.explain(5).unserved["cause"].tolist() == ["policy"]


def test_the_maps_join_a_user_only_to_the_aps_of_its_own_content(scripted):
    frames = map_data(scripted)["frames"]
    assert [frame["serving"][0] for frame in frames] == [[0], [0], [0], [0], [], []]
    assert frames[3]["groups"][0].content == "In band 0: content 0 at 4 Mbit/s and 1 at 1 Mbit/s"


def test_the_sinr_distribution_has_each_users_worst_needed_stream():
    def fails_after_it_is_served(problem):
        return [stream(problem, 7, {OWN: 4}), stream(problem, 0, {OTHER: 4})], {0: [0, 1]}

    trace = run(layers, second_layer_fails, fails_after_it_is_served, nothing)
    axes = figures.sinr_distribution(trace, Figure().subplots())
    ratios = [1e-3, 0.02 / 1.01 / (2**0.2 - 1), 1 / (2 ** (0.4 / 3) - 1), 7 / (2**0.4 - 1)]
    assert np.unique(axes.lines[-1].get_xdata()) == pytest.approx(10 * np.log10(ratios))


AIR = {
    "radio": {"cooperation": "tier", "subbands": 2, "link": "nr", "link_options": {"gap_db": 1}},
    "satellite": {"carrier_ghz": 2.0, "bandwidth_mhz": 30.0},
}


@pytest.mark.slow
@pytest.mark.parametrize("link", [None, Lossy()])
def test_a_past_problem_scores_the_slots_streams_as_the_run_did(link):
    plans = []

    def script(problem, requests):
        parts = [{requests[0]: 1.5}, {requests[0]: 2.5}]
        streams = [stream(problem, 1e-3, parts[band], ap=5, band=band) for band in (0, 1)]
        plans.append((problem, streams))
        return streams, {0: [0, 1]}

    changes = AIR | {"radio.link_options": {}} if link else AIR
    trace = support.run(1, changes, delivery=Scripted(script), cache="none", link=link)
    ((posed, streams),) = plans
    problem = trace.problem(0)
    assert problem.bands == posed.bands
    assert problem.ap_sync.tolist() == posed.ap_sync.tolist()
    wanted = [(each.carries, each.band) for each in streams] + [({0: 4.0}, 3)]
    for carries, band in wanted:
        expected = posed.stream_target(carries, band)
        assert problem.stream_target(carries, band) == pytest.approx(expected)
    assert audit(trace).mismatches == []
    words = dict(summary_in_words(trace))["Air interface"]
    assert "one tier" in words and "30 MHz at 2 GHz" in words and "2 sub-bands" in words


def test_the_papers_air_interface_is_not_mentioned(scripted):
    assert "Air interface" not in dict(summary_in_words(scripted))
    problem = scripted.problem(0)
    assert (problem.bands, problem.ap_sync, problem.link) == (None, None, None)


def test_nothing_that_reads_a_trace_runs_its_link_plug_in(tmp_path):
    mark = tmp_path / "ran"
    source = tmp_path / "modem.py"
    source.write_text(
        f"open({str(mark)!r}, 'w').close()\n"
        "class Modem:\n"
        "    def threshold(self, bits_per_hz):\n"
        "        return 3 * bits_per_hz\n"
    )
    changes = {"radio.link": f"{source}:Modem", "control.margin_db": 1.0}
    trace = run(layers, second_layer_fails, changes=changes)
    mark.unlink()

    result = audit(trace)
    assert result.passed
    assert any("link model" in phrase for phrase in result.unchecked)
    assert trace.explain(1).unserved["cause"].tolist() == ["policy"]
    assert isinstance(trace.problem(0).link, simstn.toolkit.LinkTable)
    summary_in_words(trace)
    map_data(trace)
    assert not mark.exists()


def gain_to_noise(changes):
    """Return (stations,) the SNR that 1 W of each station gives user 0."""
    problem = run(nothing, changes=changes).problem(0)
    noise_w = problem.noise_w if problem.bands is None else problem.bands[0].noise_w
    return np.bincount(problem.antenna_ap, abs(problem.channel[0]) ** 2) / noise_w


@pytest.mark.slow
def test_the_margin_is_named_as_the_cause_with_bands_and_a_link_table():
    changes = {"radio": {"subbands": 2, "link": "dvb-s2x"}, "control.margin_db": 3.0}
    target = 10 ** (0.22 / 10)  # QPSK 9/20 carries 4 Mbit/s in 5 MHz.
    # Together, the stations reach 1.5 times the target. That is less than the margin.
    power_w = 1.5 * target / np.sqrt(gain_to_noise(changes)).sum() ** 2
    changes["base_stations.power_dbm"] = 10 * np.log10(power_w) + 30
    assert run(nothing, changes=changes).explain(0).unserved["cause"].tolist() == ["margin"]


@pytest.mark.slow
def test_limited_cooperation_is_named_as_a_cause():
    class BothUsers:
        def requests(self, view):
            return [(0, OWN), (1, OTHER)]

    def first_user_only(problem, _):
        return [stream(problem, 1100, {OWN: 100.0})], {0: [0]}

    # Each needs 30 dB, which only zero forcing by both stations together can give.
    changes = TWO_STATIONS | {
        "radio.cooperation": "none",
        "content.rate_mbps": 100.0,
        "base_stations.antennas": 1,
        "base_stations.backhaul_mbps": 500.0,
    }
    delivery = Scripted(first_user_only)
    trace = support.run(1, changes, delivery=delivery, cache="none", arrivals=BothUsers)
    assert trace.explain(0).unserved["cause"].tolist() == ["cooperation"]


@pytest.mark.slow
def test_the_search_for_a_cause_uses_the_access_of_the_runs_policy(monkeypatch):
    accesses = set()

    def solve(problem, access):
        accesses.add(access)
        return simstn.solve_slot(problem)

    monkeypatch.setattr(obstacles, "solve_slot", solve)
    trace = run(nothing)
    trace.attributes["delivery"] = "noma"
    trace.explain(0)
    assert accesses == {"noma"}
