import pickle

import pytest

from oracle_adapters import Requirement

TRACE = {"time": [0, 1, 2, 3, 4], "a": [0, 0, 1, 0, 0], "b": [0, 0, 0, 1, 0], "y": [0, 0, 0, 0, 0]}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("always y < 1 or always not a", {}),
        ("y < 1 unless a", {}),
        ("always (a == 1 implies y < 1)", {"a == 1": True}),
        ("always[0, 1] (a implies y < 1)", {"a": False}),
        ("always[2, 3] (y < 1 or not (a  > 0))", {"a > 0": True}),
        ("always (a > 1 -> y < 1)", {"a > 1": False}),
        ("always (a >= 1 -> y < 1)", {"a >= 1": True}),
        ("always ((a) and (b) implies y < 1)", {"(a) and (b)": False}),
        ("always (not a or not b or y < 1)", {"(a) and (b)": False}),
        ("always (not a or not b)", {"a": True}),
        ("a implies always y < 1", {"a": False}),
        ("eventually[0, 2] a implies always y < 1", {"eventually[0, 2] a": True}),
        ("always (a implies (b implies y < 1))", {"a": True, "b": False}),
        ("always (a implies always[0, 1] (b implies y < 1))", {"a": True, "b": True}),
        ("always (a implies next (b implies y < 1))", {"a": True, "b": True}),
        ("always (b implies prev (a implies y < 1))", {"b": True, "a": True}),
        ("always (a implies historically (b implies y < 1))", {"a": True, "b": False}),
        ("always (b implies historically[1, 2] (a implies y < 1))", {"b": True, "a": True}),
        ("(b implies y < 1) until a", {"b": False}),
        ("(a implies y < 1) until b", {"a": True}),
        ("always[0, T] (a implies y < 1)", {"a": False}),
        ("fault = a > 0; always (fault implies y < 1)", {"fault": True}),
    ],
)
def test_an_implication_is_triggered_only_where_the_verdict_depends_on_it(formula, expected):
    requirement = pickle.loads(pickle.dumps(Requirement(formula)))
    assert requirement.implications == tuple(f'"{text}" in the requirement' for text in expected)
    assert requirement.triggered(TRACE, {"T": 1.5}) == tuple(expected.values())


def test_implications_of_plain_values_name_their_requirement():
    requirement = Requirement({"peak": "gain < 9", "recovery": "fault == 1 implies gain < 4"})
    assert requirement.implications == ('"fault == 1" in recovery',)
    assert requirement.triggered({"gain": 3, "fault": 1}) == (True,)
    assert requirement.triggered(None, {"gain": 3, "fault": 0}) == (False,)
