"""Sizes, videos, tastes and eviction, in whole runs."""

import numpy as np
import pytest

import simstn
from simstn import InputError, PolicyError
from simstn.analysis.audit import audit
from simstn.plugins.built_in_names import BUILT_IN
from tests import support
from tests.support import QUICK, Idle, Script

pytestmark = support.rough
RATES = [1.0, 12.0, 2.0, 5.0, 3.0, 1.0, 7.0, 2.0, 4.0, 30.0]
SIZED = {"content.rate_mbps": RATES, "satellite.cache_mbit": 13.0, "base_stations.cache_mbit": 6.0}
LONE = {"users": {"town": 1, "remote": 0, "town_radius_km": 0.1}, "base_stations.count": 1}
LONE |= {"constellation.min_elevation_deg": 90.0, "time.warmup_slots": 0, "control.delivery": "mrt"}


@pytest.fixture
def asking(tmp_path):
    """Return the keys for a log of (time, user, item)."""

    def keys(*rows):
        users = ",user" * (len({row[1] for row in rows}) > 1)
        lines = [f"{t},{item}" + f",{user}" * bool(users) for t, user, item in rows]
        (tmp_path / "log.csv").write_text("\n".join([f"time,content{users}", *lines]))
        return {"requests.file": tmp_path / "log.csv", "requests.keep_ids": True}

    return keys


@pytest.mark.parametrize("cache", sorted(BUILT_IN["cache"].keys() - {"none"}))
@pytest.mark.slow
def test_every_policy_fills_room_by_size(cache):
    trace = support.run(7, QUICK | SIZED | {"time.cache_period_slots": 3}, cache=cache)
    held_mbit = np.array(RATES) @ trace.problem(6).cached
    assert (held_mbit <= [13, 6, 6, 6, 6]).all() and held_mbit.sum() > 16
    assert 9 not in trace.read("caches/content")
    assert audit(trace).passed


def test_the_view_tells_what_surely_fits_and_too_much_is_refused():
    changes = {"content.rate_mbps": [1.0, 2.0] * 5, "time.slot_s": 2.0, "satellite.cache_mbit": 9.0}
    with pytest.raises(PolicyError, match=r"given 10 Mbit.*capacity_mbit\) of 9"):
        support.run(1, changes, delivery=Idle(), cache=(script := Script({0: [0, 1, 3]})))
    (view,) = script.views
    assert view.capacity == (2, 1, 1, 1, 1) and view.capacity_mbit == (9, 2, 2, 2, 2)
    assert view.size_mbit.tolist() == [2, 4] * 5


def test_pac_takes_the_best_set_and_not_the_most_popular_first():
    changes = {"content": {"items": 3, "rate_mbps": [4.0, 3.0, 3.0], "head_share": 0.0}}
    changes |= {"content.zipf_exponent": 0.1, "satellite.cache_mbit": 6.0}
    trace = support.run(3, changes | {"base_stations.count": 0}, delivery=Idle(), cache="pac")
    assert sorted(trace.read("caches/content")) == [1, 2]


def test_a_session_plays_in_order_stalls_and_gives_up(asking):
    outages = [
        {"node": "base_station_0", "start_s": start_s, "duration_s": duration_s}
        for start_s, duration_s in ((2, 2), (7, 99))
    ]
    changes = (
        LONE | asking((0, 0, 1), (3.5, 0, 2), (4, 0, 0), (9, 0, 0)) | {"faults.outages": outages}
    )
    changes |= {"content.segments": [2, 4, 3] + [1] * 7, "requests.patience_s": 3.0}
    trace = support.run(12, changes, cache="none")
    assert trace.read("slots/request")[:, 0].tolist() == [2, 3, 4, 4, 4, 5, 6, 7, 7, 7, 7, 0]
    sessions = trace.sessions()
    assert sessions[["item", "played", "stalls", "outcome"]].to_numpy().tolist() == [
        [1, 4, 2, "completed"],
        [2, 1, 4, "abandoned"],
        [0, 0, 0, "abandoned"],
        [0, 0, 0, "pending"],
    ]
    assert sessions["startup_s"][:2].tolist() == pytest.approx([0.1, 2.6])
    summary = trace.summary()
    assert (summary["startup_s"], summary["stall_share"]) == pytest.approx((1.35, 6 / 11))
    assert audit(trace).passed


def test_users_on_one_segment_share_a_stream(asking):
    changes = LONE | asking((0, 0, 0), (0, 1, 0), (1, 2, 0)) | {"content.segments": 3}
    trace = support.run(
        4,
        changes
        | {"users": {"town": 3, "remote": 0, "town_radius_km": 0.1}, "base_stations.antennas": 4},
        cache="none",
    )
    assert trace.read("slots/backhaul_mbps").tolist() == [4, 8, 8, 4]
    assert trace.summary()["served_share"] == 1


def test_videos_are_refused_where_slots_overlap():
    with pytest.raises(InputError, match=r"content\.segments.*time\.transmit_delay_s"):
        support.scenario(1, {"content.segments": 2, "time.slot_s": 0.1})


def test_kept_ids_are_used_as_they_are_and_others_are_recorded(asking):
    changes = QUICK | asking((0, 9, 7), (0, 10, 0), (1, 11, 7))
    asked = support.run(2, changes).requests()
    assert asked[["user", "content"]].to_numpy().tolist() == [[9, 7], [10, 0], [11, 7]]
    changes = QUICK | asking((0, "zoë", "/a" * 99), (0, "=b", 5), (1, "zoë", 5))
    trace = support.run(2, changes | {"requests.keep_ids": False})
    assert trace.table("log_ids").to_numpy().tolist() == [
        ["content", "5", 0],
        ["content", "/a" * 99, 1],
        ["user", "zoë", 0],
        ["user", "=b", 1],
    ]
    assert audit(trace).passed


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ((1, 12, 0), "user 12.*0 to 11"),
        ((1, 1, 10), "content.items"),
        ((1, 1, -1), "no whole number"),
    ],
)
def test_ids_that_cannot_be_kept_are_refused(asking, row, words):
    with pytest.raises(InputError, match=rf"log\.csv.*{words}"):
        support.world(asking((0, 0, 0), row) | {"time.slots": 2})


def test_each_region_ranks_the_library_in_its_own_way():
    changes = {
        "content": {"head_share": 0.0, "zipf_exponent": 2.0},
        "users": {"town": 90, "remote": 30},
    }
    plain, mixed = (support.world(changes | {"content.regional_share": s}) for s in (0.0, 0.6))
    assert mixed.regions.at_start[90:].tolist() == [-1] * 30 and set(
        mixed.regions.at_start[:90]
    ) == {
        0,
        1,
        2,
        3,
    }
    common, slots = ([next(w.demand) for _ in range(300)] for w in (plain, mixed))
    asked, before = (np.array([slot.item for slot in each]) for each in (slots, common))
    favourites = [
        np.bincount(
            asked[:, mixed.regions.at_start == r][before[:, mixed.regions.at_start == r] == 0],
            minlength=10,
        )
        for r in range(-1, 4)
    ]
    assert len({counts.argmax() for counts in favourites}) > 2
    for counts in favourites:
        assert np.sort(counts)[-2:] / counts.sum() == pytest.approx(
            [0.4, 0.6] if counts.argmax() else [0, 1], abs=0.03
        )
    assert np.bincount(asked.ravel()) / asked.size == pytest.approx(slots[0].popularity, abs=0.01)


def test_priced_puts_a_regions_favourite_at_its_station():
    changes = {
        "content": {"items": 30, "head_share": 0.0, "zipf_exponent": 3.0, "regional_share": 1.0}
    }
    changes |= {"base_stations": {"pitch_km": 1.5, "cache_mbit": 4.0}, "satellite.cache_share": 0.0}
    changes |= {"users.town": 12, "radio.shadowing_db": 0.0, "control.delivery": "zf"}
    trace = support.run(22, changes, cache="priced")
    asked, region = trace.read("slots/request"), trace.read("network/user_region")
    favourites = [np.bincount(asked[:, region == station].ravel()).argmax() for station in range(4)]
    assert len(set(favourites)) > 2
    assert trace.problem(21).cached[:, 1:].argmax(axis=0).tolist() == favourites


def test_a_node_keeps_its_streams_only_in_the_room_that_the_placement_leaves(asking):
    changes = LONE | asking(*((t, 0, f) for t, f in enumerate([1, 2, 1, 3, 1, 2, 1, 1, 2, 2])))
    changes |= {"base_stations.cache_share": 0.3, "time.cache_period_slots": 6}
    trace = support.run(10, changes, eviction="lru", cache=Script({1: [9]}, {1: [9, 1, 8]}))
    assert trace.read("slots/pairs_cached").tolist() == [0, 0, 1, 0, 1, 0, 1, 1, 0, 0]
    assert sorted(trace.messages().query("kind == 'fill'")["content"]) == [8, 9]
    assert audit(trace).passed


class Largest:
    def __init__(self, answer=None):
        self.answer, self.sizes = answer, {}

    def add(self, content, size_mbit):
        self.sizes[content] = size_mbit

    def hit(self, content):
        pass

    def victim(self, rng):
        return self.answer or max(self.sizes, key=self.sizes.get)

    def remove(self, content):
        del self.sizes[content]


def test_a_rule_of_ones_own_is_used_recorded_and_checked(asking):
    changes = LONE | SIZED | asking(*((t, 0, f) for t, f in enumerate([0, 3, 2, 0, 1, 1])))
    trace = support.run(6, changes, eviction=Largest, cache="none")
    assert trace.table("caches")[["content", "added"]].to_numpy().tolist() == [
        [0, 1],
        [3, 1],
        [3, 0],
        [2, 1],
    ]
    assert trace.attributes["base_station_eviction"] == "Largest" and audit(trace).passed
    with pytest.raises(PolicyError, match="'Largest' in slot 3 chose 7"):
        support.run(6, changes, eviction=Largest(7), cache="none")
    with pytest.raises(InputError, match=r"needs a method add\(self"):
        simstn.Simulation(eviction=type("Half", (), {"victim": print}))


def segments_asked(trace):
    return trace.read("network/content_segment")[trace.read("slots/request")]


def test_viewers_are_staggered_from_the_first_slot_as_independent_ones_would_be():
    changes = {"content": {"segments": 10, "head_share": 1.0}, "users.town": 297}
    trace = support.run(1, changes, delivery=Idle(), cache="none")
    assert np.bincount(segments_asked(trace)[0]) == pytest.approx([30] * 10, abs=15)
    # 300 independent draws from 100 contents hit this many.
    streams = len(set(trace.read("slots/request")[0]))
    assert streams == pytest.approx(100 * (1 - 0.99**300), abs=6)


def test_viewers_stay_staggered_after_all_have_given_up_at_once():
    outage = {"node": "origin", "start_s": 2.5, "duration_s": 4}
    changes = {"content.segments": 10, "requests.patience_s": 2.0, "faults.outages": [outage]}
    trace = support.run(20, changes | {"control.effort": 0.0}, delivery="fbd", cache="none")
    assert trace.sessions().query("outcome == 'abandoned'")["user"].nunique() == 12
    assert min(len(set(row)) for row in segments_asked(trace)) > 3
    assert audit(trace).passed


def test_a_video_that_follows_a_finished_one_is_watched_from_its_start():
    trace = support.run(12, LONE | {"content.segments": 4}, cache="none")
    (joined_at,) = segments_asked(trace)[0]
    assert segments_asked(trace)[:, 0].tolist() == [(joined_at + slot) % 4 for slot in range(12)]
    assert trace.sessions()["segments"][:3].tolist() == [4 - joined_at, 4, 4]
