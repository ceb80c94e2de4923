import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simstn
from simstn import InputError, SlotProblem, solve_slot
from tests import support


def test_a_saved_problem_is_strict_json_and_loads_exactly(tmp_path):
    problem = support.random_slot(1, rho=np.inf)
    problem.save(tmp_path / "slot.json")
    json.loads((tmp_path / "slot.json").read_text(), parse_constant=pytest.fail)
    loaded = SlotProblem.load(tmp_path / "slot.json")
    assert all(
        np.array_equal(value, getattr(loaded, name)) for name, value in vars(problem).items()
    )
    with pytest.raises(InputError, match="exists"):
        problem.save(tmp_path / "slot.json")


def test_its_arrays_cannot_be_changed():
    channel = support.random_slot(1).channel
    with pytest.raises(ValueError, match="WRITEABLE"):
        channel.flags.writeable = True


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"user_group": [0, 1]}, "it must be (4 users), to go with channel."),
        ({"sinr_target": 2.0}, "sinr_target has shape (); it must be (contents)."),
        ({"user_group": [0, 1, 2, 0]}, "there are 2 groups"),
        ({"user_group": [0, 0.5, 0, 0]}, "whole numbers"),
        ({"channel": np.full((4, 6), np.nan)}, "NaN"),
        ({"noise_w": 0}, "above 0"),
        ({"rho": -1}, "at least 0"),
    ],
)
def test_a_wrong_array_is_named(changes, words):
    with pytest.raises(InputError) as caught:
        support.random_slot(1).updated(**changes)
    assert words in str(caught.value)


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers(-3, 10**30) | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=6,
)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(place=st.integers(0, 13), junk=JUNK)
def test_any_file_is_solved_or_refused(tmp_path_factory, place, junk):
    path = tmp_path_factory.getbasetemp() / "fuzzed-slot.json"
    support.random_slot(1).save(path, force=True)
    fields = json.loads(path.read_text())
    path.write_text(json.dumps(fields | {list(fields)[place]: junk}))
    try:
        problem = SlotProblem.load(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert not solve_slot(problem, effort=0).violations


def test_an_index_out_of_range_is_refused_with_the_range():
    with pytest.raises(InputError, match="user_group must lie between -1 and 0: there are 1"):
        support.slot([[1]], [1], group_content=[0])


def test_weights_of_an_unused_group_cost_power_but_no_backhaul():
    problem = support.slot([[1]], [0], group_content=[0, -1], rho=0.5, cached=[[True]])
    found = simstn.score(problem, np.array([[2.0], [1.0]]))
    assert (found.cost, found.pairs_sent) == (5, 1)
