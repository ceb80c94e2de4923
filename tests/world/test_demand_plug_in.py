"""Requests that come from a plug-in."""

import itertools

import numpy as np
import pandas as pd
import pytest

import simstn
from simstn import PolicyError, SimstnWarning
from simstn.analysis.audit import audit
from tests import support
from tests.support import QUICK

pytestmark = support.rough


class Crowd:
    def requests(self, view):
        users = np.flatnonzero(view.rng.random(view.user_count) < 0.5)
        return zip(
            users, view.rng.choice(view.item_count, len(users), p=view.popularity), strict=True
        )


def answering(answer, slot=2):
    class Answering:
        def requests(self, view):
            return answer if view.slot == slot else []

    return Answering


@pytest.mark.parametrize(
    "form", [list, iter, np.array, pd.DataFrame, lambda pairs: np.array(pairs, float)]
)
def test_a_users_requests_queue_and_are_served_in_turn(form):
    changes = QUICK | {"requests.patience_s": 2.0}
    trace = support.run(7, changes, arrivals=answering(form([(3, 9), (3, 8), (3, 7), (3, 6)])))
    assert trace.read("slots/request")[:, 3].tolist() == [-1, -1, 9, 8, 7, -1, -1]
    requests = trace.requests()
    assert requests["latency_s"][:3].tolist() == pytest.approx([1.1, 2.1, 3.1])
    assert requests["reason"].tolist() == ["", "", "", "expired"] and audit(trace).passed


def test_a_request_for_a_video_plays_it_from_its_start():
    trace = support.run(7, QUICK | {"content.segments": 3}, arrivals=answering([(0, 2)]))
    assert trace.read("slots/request")[:, 0].tolist() == [-1, -1, 6, 7, 8, -1, -1]
    assert audit(trace).passed


def test_all_policies_meet_the_same_requests_and_each_seed_others():
    def asked(seed, delivery):
        changes = QUICK | {"seed": seed, "control.delivery": delivery}
        requests = support.run(5, changes, arrivals=Crowd).requests()
        return requests[["user", "content", "slot"]].to_numpy().tolist()

    assert asked(0, "zf") == asked(0, "mrt") != asked(1, "zf")


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "must be .user, item. pairs"),
        ((0, 3), "must be .user, item. pairs"),
        ([(0, 3), (1,)], "must be .user, item. pairs"),
        (np.zeros((2, 5), int), "must be .user, item. pairs"),
        ([(True, False)], "must be .user, item. pairs"),
        ([(12, 0)], "no user 12"),
        ([(-1, 0)], "no user -1"),
        ([(0, 10)], "no item 10"),
        ([(0, 1.5)], "no item 1.5"),
        ([(0, np.nan)], "no item nan"),
        (itertools.repeat((0, 0)), "over 100,000 requests"),
    ],
)
def test_a_bad_answer_stops_the_run_and_keeps_the_trace(answer, words, tmp_path):
    with pytest.raises(PolicyError, match=f"demand model 'Answering' in slot 2.*{words}"):
        support.run(5, QUICK, arrivals=answering(answer), output=tmp_path / "t.h5")
    with pytest.warns(SimstnWarning, match="unfinished"):
        assert len(simstn.open_trace(tmp_path / "t.h5")) == 2


@pytest.mark.slow
def test_a_study_varies_plug_ins_of_all_three_new_kinds(tmp_path):
    vary = {
        "requests.arrivals": [Crowd, "poisson"],
        "users.mobility, tiers.drone.count": [["none", 0], ["random-waypoint", 1]],
        "control.selection": ["highest", "longest"],
    }
    fixed = QUICK | {"time.slots": 3, "tiers.drone": {"height_m": 100.0, "channel": "free-space"}}
    study = simstn.sweep({"seeds": 1, "set": fixed, "vary": vary}, tmp_path / "study", workers=1)
    runs = study.runs()
    assert (runs["status"] == "complete").all() and runs["cost"].nunique() == 8
    assert len(study.differences("highest")) == 4
