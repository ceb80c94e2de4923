"""The passes that a cache policy can see, and placements that belong to one satellite."""

import numpy as np
import pytest

import simstn
from simstn.analysis.audit import audit
from simstn.analysis.traces.replay import CacheReplay
from tests import support
from tests.support import Idle, Script

pytestmark = support.rough
SHORT_PASSES = {"time.slot_s": 30.0, "time.cache_period_slots": 4, "time.selection_period_slots": 1}


def held(trace, node=0):
    """Return the name and the contents of a serving node in each slot."""
    replay = CacheReplay(trace)
    ids = trace.read("slots/satellite_id")
    return [
        (f"satellite_{row[node]}", set(replay.at(slot, row)[node])) for slot, row in enumerate(ids)
    ]


@pytest.fixture(scope="module")
def serving():
    """The names of the first four satellites that serve, each with its first slot."""
    names = [name for name, _ in held(support.run(20, SHORT_PASSES, delivery=Idle(), cache="none"))]
    return [(name, names.index(name)) for name in dict.fromkeys(names)][:4]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"satellite.count": 3, "satellite.handover": "cold"},
        {"constellation.min_elevation_deg": 70.0},
        {"satellite.count": 0},
    ],
)
def test_the_passes_are_what_then_happens(changes):
    tables = []

    class Looking:
        def place(self, view):
            tables.append(view.passes)
            return {}

    trace = support.run(24, SHORT_PASSES | changes, delivery=Idle(), cache=Looking)
    ids = trace.read("slots/satellite_id")
    for period, passes in enumerate(tables[:-1]):
        assert list(passes) == ["name", "node", "start_s", "end_s"]
        assert passes["start_s"].is_monotonic_increasing
        foreseen = np.full_like(ids, -1)
        for name, node, start_s, end_s in passes.itertuples(index=False):
            foreseen[round(start_s / 30) : round(end_s / 30), node] = name.partition("_")[2]
        expected = np.full_like(ids, -1)
        expected[4 * period : 4 * period + 8] = ids[4 * period : 4 * period + 8]
        assert np.array_equal(foreseen, expected)
    unseen = support.run(24, SHORT_PASSES | changes, delivery=Idle(), cache="none")
    assert support.same_slots(trace, unseen)


def test_a_name_keeps_its_placement_and_comes_before_the_number(serving):
    _, (second, _), (third, _), (fourth, _) = serving
    script = Script({0: [0], second: [1, 2], third: [5], fourth: []}, {0: [3], third: [4]})
    trace = support.run(20, SHORT_PASSES, delivery=Idle(), cache=script)
    last_held = dict(held(trace))
    assert [last_held[name] for name in (second, third, fourth)] == [{1, 2}, {4}, set()]
    assert list(last_held.values())[4] == {3} and audit(trace).passed


@pytest.mark.parametrize("handover", ["prefetched", "cold"])
def test_a_named_satellite_is_filled_at_once_unless_handovers_are_cold(serving, handover):
    name, first_slot = serving[3]
    changes = SHORT_PASSES | {"satellite.handover": handover}
    trace = support.run(first_slot + 2, changes, delivery=Idle(), cache=Script({name: [5]}))
    (fill,) = trace.messages().query("content == 5").itertuples()
    assert first_slot > 8 and (fill.kind, fill.destination) == ("handover_fill", name)
    assert fill.slot == (0 if handover == "prefetched" else first_slot)
    assert held(trace)[first_slot][1] == ({5} if handover == "prefetched" else set())
    assert audit(trace).passed


def test_the_name_of_a_station_or_a_serving_node_stands_for_its_number():
    by_number = support.run(3, delivery=Idle(), cache=Script({0: [1], 3: [2]}))
    by_name = support.run(
        3, delivery=Idle(), cache=Script({"serving_0": [1], "base_station_2": [2]})
    )
    assert len(by_name.table("caches")) == 2
    assert by_name.table("caches").equals(by_number.table("caches"))


@pytest.mark.parametrize(
    ("placement", "changes", "words"),
    [
        ({"satellite_0": [1]}, {}, "no node 'satellite_0'.*view.passes"),
        ({"satellite_5": [1]}, {"satellite.count": 0}, "no node 'satellite_5'"),
        ({"satellite_5": [1, 2, 3]}, {}, "satellite_5 is given 3 contents"),
        ({1: [1], "base_station_0": [2]}, {}, "twice"),
    ],
)
def test_a_bad_name_is_refused(placement, changes, words):
    with pytest.raises(simstn.PolicyError, match=words):
        support.run(1, changes, delivery=Idle(), cache=Script(placement))
