"""Whole runs with limited cooperation, several bands, and plans of any streams."""

import numpy as np
import pytest

import simstn
from simstn import DeliveryPlan, InputError, PolicyError, SimstnWarning, Stream
from simstn.analysis.audit import audit
from tests import support

pytestmark = support.rough

ONE_STATION = {
    "satellite.count": 0,
    "base_stations.count": 1,
    "users.town": 1,
    "users.remote": 0,
    "users.town_radius_km": 0.3,
    "control.cache": "none",
}
AIRS = {
    "tier": {"radio.cooperation": "tier"},
    "none": {"radio.cooperation": "none"},
    "subbands": {"radio.subbands": 2, "radio.link": "dvb-s2x"},
    "carriers": {"satellite.carrier_ghz": 4.1, "radio.cooperation": "stations"},
}


class Parts:
    """Sends user 0 one part of its content in each band, with some of the power."""

    def __init__(self, rates_mbps):
        self.rates_mbps = rates_mbps

    def plan(self, view):
        channel = view.problem().channel[0]
        weights = 3 * channel / np.linalg.norm(channel)
        content = view.requests[0]
        streams = [Stream(weights, {content: r}, band) for band, r in enumerate(self.rates_mbps)]
        return DeliveryPlan.of(view.beam_centers_deg, streams, [range(len(streams))])


@pytest.mark.parametrize(
    ("rates_mbps", "fetched_mbps", "is_served"),
    [([1.0, 3.0], 4.0, True), ([1.0, 1.5], 2.5, False), ([3.0, 4.0], 4.0, True)],
)
@pytest.mark.slow
def test_a_node_fetches_the_parts_that_it_sends_and_keeps_only_a_whole(
    rates_mbps, fetched_mbps, is_served
):
    changes = {"radio.subbands": 2, "content.items": 1}
    changes |= {"base_stations.cache_share": 1.0, "base_stations.eviction": "lru"}
    trace = support.run(2, ONE_STATION | changes, delivery=Parts(rates_mbps))
    assert trace.read("slots/served").ravel().tolist() == [is_served] * 2
    expected_mbps = [fetched_mbps, 0 if is_served else fetched_mbps]
    assert trace.read("slots/backhaul_mbps").tolist() == expected_mbps
    streams = trace.messages().query("kind == 'stream'")
    assert streams["size_bytes"].sum() * 8e-6 == pytest.approx(sum(expected_mbps))
    assert trace.read("parts/rate_mbps").tolist() == rates_mbps * 2
    assert audit(trace).passed


def test_without_coherence_between_the_tiers_a_random_phase_loses_nobody():
    changes = {"radio.phase_error_deg": 360.0, "control.cache": "pac", "control.delivery": "fbd"}
    changes["users.remote"] = 0
    assert support.run(6, changes).read("slots/served").mean() < 0.9
    assert support.run(6, changes | AIRS["tier"]).read("slots/served").all()


@pytest.mark.slow
@pytest.mark.parametrize("delivery", support.PLANNING_POLICIES)
def test_every_delivery_policy_works_on_every_air_interface(delivery):
    for number, air in enumerate(AIRS.values()):
        changes = {"seed": number, "users.town": 4, "users.remote": 1, "control.effort": 0.1}
        changes |= {"time.cache_period_slots": 2, "satellite.gain_dbi": 25.0}
        cache = ["paper", "priced"][number % 2]
        trace = support.run(3, changes | air, delivery=delivery, cache=cache)
        assert trace.read("slots/served").mean() > 0.6
        assert audit(trace).passed


@pytest.mark.parametrize("delivery", ["noma", "rate-splitting"])
def test_superposition_is_never_worse_than_the_papers_delivery(delivery):
    changes = {"content.rate_mbps": 9.0, "control.cache": "pac", "control.effort": 0.2}
    ranks = []
    for policy in ("paper", delivery):
        slots = support.run(3, changes | {"users.town": 5}, delivery=policy)
        served = slots.read("slots/served").sum(axis=1)
        ranks.append(list(zip(-served, slots.read("slots/cost").round(9), strict=True)))
    assert all(new <= old for old, new in zip(*ranks, strict=True))
    assert ranks[0] != ranks[1]


@pytest.mark.parametrize("air", ["tier", "subbands", "carriers"])
def test_the_beams_descend_and_the_whales_lose_nobody_on_any_air_interface(air):
    (view,) = support.delivery_views(1, AIRS[air])
    centres_deg = view.kmeans_deg + 0.4
    plan = DeliveryPlan(centres_deg, view.solve(view.problem(centres_deg)).beamformers)
    before = view.score(plan)
    after = view.score(simstn.descend_beams(view, plan))
    assert after.power_w < 0.95 * before.power_w and after.violations == ()
    assert np.array_equal(after.served, before.served)
    steered_deg = simstn.steer_beams(view, plan, view.rng)
    steered = view.score(DeliveryPlan(steered_deg, plan.beamformers))
    assert steered.served.sum() >= before.served.sum()
    assert np.log1p(steered.sinr).sum() > np.log1p(before.sinr).sum()


class Released:
    """A policy that knows only of weights for each group."""

    def __init__(self, change=lambda weights: weights):
        self.change = change

    def plan(self, view):
        solution = view.solve(view.problem(view.kmeans_deg))
        return DeliveryPlan(view.kmeans_deg, self.change(solution.beamformers))


class General:
    def plan(self, view):
        solution = view.solve(view.problem(view.kmeans_deg))
        return DeliveryPlan.of(view.kmeans_deg, solution.streams, solution.decodes)


@pytest.mark.parametrize("air", [{}, *AIRS.values()])
def test_a_solutions_beamformers_stand_for_its_streams(air):
    plain = support.run(2, air, delivery=Released(lambda weights: weights.copy()), cache="none")
    general = support.run(2, air, delivery=General, cache="none")
    for name in ("slots/sinr", "slots/served", "slots/cost"):
        assert np.array_equal(plain.read(name), general.read(name))


def test_a_released_policy_that_cannot_work_is_told_what_to_change():
    with pytest.raises(PolicyError, match=r"Released.*slot 0.*were changed.*DeliveryPlan\.of"):
        support.run(1, AIRS["subbands"], delivery=Released(lambda weights: 1.01 * weights))
    with pytest.raises(PolicyError, match=r"Released.*slot 0.*not in sync.*DeliveryPlan\.of"):
        support.run(1, AIRS["tier"], delivery=Released(lambda w: np.full(w.shape, 1e-3)))
    with pytest.warns(SimstnWarning, match=r"all sent in band 0 of 2.*DeliveryPlan\.of"):
        support.run(1, AIRS["subbands"], delivery=Released(np.array))


ONES = np.full(24, 0.01)


@pytest.mark.parametrize(
    ("streams", "decodes", "words"),
    [
        ([Stream(ONES, {0: 4.0}, band=2)], {}, "stream 0 is in band 2"),
        ([Stream(ONES, {0: 4.0}, band=-1)], {}, "stream 0 is in band -1"),
        ([Stream(ONES, {0: 4.0}, band=None)], {}, "stream 0 is in band None"),
        ([Stream(ONES, {np.int64(10): 4.0})], {}, "unknown content 10"),
        ([Stream(ONES, {-1: 4.0})], {}, "unknown content -1"),
        ([Stream(ONES, {0: -1.0})], {}, "at -1.0 Mbit/s"),
        ([Stream(ONES, [0])], {}, "give each content's rate"),
        ([Stream(ONES[:3], {0: 4.0})], {}, "have the shape"),
        ([Stream(ONES * np.nan, {0: 4.0})], {}, "hold NaN"),
        ([Stream(ONES, {0: 4.0})], {}, "not in sync"),
        ([ONES], {}, "no simstn.Stream"),
        ([], {0: [0]}, "lists the stream 0, but there are 0"),
        ([], {12: []}, "names the user 12"),
        ([], [[]], "1 entries for 12 users"),
        ([], None, "decodes must"),
        ([Stream(0 * ONES, {})], {0: [0, 0]}, "a stream twice"),
        ([Stream(0 * ONES, {})], {0: 0}, "must be a list of stream numbers"),
    ],
)
def test_a_bad_plan_stops_the_run_with_the_policys_name_and_the_slot(streams, decodes, words):
    class Faulty:
        def plan(self, view):
            if view.slot == 0:
                return DeliveryPlan.of(view.beam_centers_deg, [], {})
            return DeliveryPlan.of(view.beam_centers_deg, streams, decodes)

    changes = {"radio.subbands": 2, "radio.cooperation": "tier", "control.cache": "none"}
    with pytest.raises(PolicyError, match=f"'Faulty' in slot 1.*{words}"):
        support.run(2, changes, delivery=Faulty)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"satellite.bandwidth_mhz": 50.0}, "Set satellite.carrier_ghz too"),
        ({"radio.subbands": 2, "control.solver": "gurobi"}, "gurobi.*radio.subbands"),
        ({"control.delivery": "noma", "control.solver": "cvxpy"}, "cvxpy.*noma"),
        ({"radio.subbands": 64, "content.rate_mbps": 10.0}, "with radio.subbands = 64"),
    ],
)
def test_keys_that_cannot_go_together_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        support.scenario(1, changes)


def test_bands_that_overlap_bring_a_warning():
    with pytest.warns(SimstnWarning, match="10 MHz apart"):
        support.world({"satellite.carrier_ghz": 4.005})
    assert len(support.world({"satellite.carrier_ghz": 4.01}).network.bands) == 2
