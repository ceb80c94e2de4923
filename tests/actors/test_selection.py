"""The choice of the serving satellites, against the passes that Skyfield finds."""

import functools
from datetime import timedelta

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

import simstn
from simstn import PolicyError, SimstnWarning
from simstn.analysis.audit import audit
from tests import support
from tests.support import QUICK

pytestmark = support.rough

SHELL = {"constellation": {"planes": 10, "satellites_per_plane": 16}, "time.slot_s": 5.0}
SLOTS = 300
TIMESCALE = load.timescale(builtin=True)
CENTRE = wgs84.latlon(41.7642, 86.6513)
START = support.world().constellation.start


@functools.cache
def sky():
    """Return Skyfield's satellites by index, and each pass over the mask as (index, rise, set)."""
    satrecs = support.world(SHELL).constellation.satrecs
    satellites = [EarthSatellite.from_satrec(satrec, TIMESCALE) for satrec in satrecs]
    times = moment(np.arange(-900, 2500, 120))
    passes = []
    for index, satellite in enumerate(satellites):
        if (satellite - CENTRE).at(times).altaz()[0].degrees.max() < 15:
            continue
        found, events = satellite.find_events(CENTRE, moment(-1500), moment(3500), 25.0)
        found_s = (found - moment(0)) * 86_400
        if len(events) == 3:  # It rises, culminates and sets.
            passes.append((index, found_s[0], found_s[2]))
    return satellites, passes


def moment(time_s):
    return TIMESCALE.from_datetime(START) + np.divide(time_s, timedelta(days=1).total_seconds())


def sets_at_s(time_s):
    return {index: set_s for index, rise_s, set_s in sky()[1] if rise_s <= time_s < set_s}


def highest(time_s):
    return max(
        sets_at_s(time_s),
        key=lambda index: (sky()[0][index] - CENTRE).at(moment(time_s)).altaz()[0].degrees,
    )


def longest(time_s):
    return max(sets_at_s(time_s), key=sets_at_s(time_s).get)


@pytest.mark.parametrize(
    ("rule", "period", "best"),
    [
        ("highest", 3, highest),
        ("sticky", 3, highest),
        ("longest", 3, longest),
        ("longest", 999, longest),
    ],
)
def test_a_rule_hands_over_when_and_to_whom_skyfield_says(rule, period, best):
    expected = [None]
    for slot in range(SLOTS):
        in_view = sets_at_s(5.0 * slot)
        is_due = (slot % period == 0 and rule != "sticky") or expected[-1] not in in_view
        expected.append((best(5.0 * slot) if in_view else -1) if is_due else expected[-1])
    world = support.world(
        SHELL | {"control.selection": rule, "time.selection_period_slots": period}
    )
    assert [nodes[0] for nodes in support.serving(world, SLOTS)] == expected[1:]
    assert len(set(expected)) > 4


class Watching:
    def __init__(self):
        self.views = []

    def select(self, view):
        self.views.append(view)
        view.log(candidates=len(view.candidates))
        return view.candidates[view.range_m.argsort()[: view.count]]


def test_the_view_agrees_with_skyfield():
    support.serving(
        support.world(SHELL | {"time.selection_period_slots": 40}), SLOTS, policy := Watching()
    )
    assert [view.slot for view in policy.views if view.periodic] == list(range(0, SLOTS, 40))
    for view in policy.views:
        setting_s = sets_at_s(view.time_s)
        assert (view.candidates - 1).tolist() == sorted(setting_s)
        for column, index in enumerate(sorted(setting_s)):
            elevation, _, distance = (sky()[0][index] - CENTRE).at(moment(view.time_s)).altaz()
            assert view.elevation_deg[column] == pytest.approx(elevation.degrees, abs=0.01)
            assert view.range_m[column] == pytest.approx(distance.m, abs=100)
            assert view.time_s + view.remaining_s[column] == pytest.approx(setting_s[index], abs=1)


def test_a_satellite_that_never_sets_has_no_end():
    shell = {
        "planes": 1,
        "satellites_per_plane": 8,
        "altitude_km": 35_786.0,
        "inclination_deg": 0.0,
    }
    support.serving(support.world({"constellation": shell}), 1, policy := Watching())
    assert np.isinf(policy.views[0].remaining_s).all()


@pytest.mark.parametrize("rule", ["highest", "longest", "sticky", Watching])
@pytest.mark.slow
def test_a_satellite_is_filled_before_it_takes_over_under_any_rule(rule):
    changes = QUICK | {"time.slot_s": 15.0, "time.selection_period_slots": 3}
    changes |= {"time.cache_period_slots": 5, "users.town": 1, "users.remote": 1}
    for handover, held in (("prefetched", 2), ("cold", 0)):
        idle = support.Idle()
        keys = changes | {"satellite.handover": handover}
        trace = support.run(30, keys, delivery=idle, selection=rule)
        slots = trace.read("handovers/slot")
        assert [len(idle.views[slot].placement[0]) for slot in slots] == [held] * len(slots) != []
        assert audit(trace).passed


def test_the_policy_learns_the_holdings_and_logs_in_the_slots_of_its_choices():
    trace = support.run(
        21, QUICK | {"time.selection_period_slots": 15}, selection=(policy := Watching())
    )
    first, second, after_the_run = policy.views
    assert not any(first.holdings) and after_the_run.slot == 30
    holdings = dict(zip(second.candidates.tolist(), second.holdings, strict=True))
    assert {number for number, held in holdings.items() if held} == set(second.serving)
    assert trace.logs()[["slot", "policy"]].to_numpy().tolist() == [
        [0, "selection"],
        [15, "selection"],
    ]


def test_a_policy_that_takes_fewer_is_asked_again_only_when_a_satellite_rises():
    class Refusing(Watching):
        def select(self, view):
            return super().select(view)[:0]

    world = support.world(SHELL | {"time.selection_period_slots": 999})
    assert set(support.serving(world, SLOTS, policy := Refusing())) == {(-1,)}
    rises = {int(np.ceil(rise_s / 5)) for _, rise_s, _ in sky()[1] if 0 < rise_s < 5 * (SLOTS - 1)}
    assert [view.slot for view in policy.views] == [0, *sorted(rises)]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda view: [0], "0 is no satellite in view"),
        (lambda view: [np.nan], "nan is no satellite in view"),
        (lambda view: [view.candidates], "is no satellite in view"),
        (lambda view: view.candidates[0], "must be a list"),
        (lambda view: None, "must be a list"),
        (lambda view: view.candidates[[0, 0]], "twice"),
        (lambda view: view.candidates, "more satellites than view.count"),
    ],
)
def test_a_bad_answer_stops_the_run_in_its_own_slot_and_keeps_the_trace(answer, words, tmp_path):
    class Failing:
        def select(self, view):
            return answer(view) if view.slot == 6 else view.candidates[:1]

    changes = QUICK | {"time.selection_period_slots": 3}
    with pytest.raises(PolicyError, match=f"selection policy 'Failing' in slot 6.*{words}"):
        support.run(9, changes, selection=Failing, output=tmp_path / "t.h5")
    with pytest.warns(SimstnWarning, match="unfinished"):
        assert len(simstn.open_trace(tmp_path / "t.h5")) == 6
    assert support.run(6, changes, selection=Failing).complete
