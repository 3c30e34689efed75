import numpy as np
import pytest

from oracle_adapters import Requirement

TRACE = {"time": np.arange(7.0), "x": [0, 3, 1, 2, 0.5, 0.25, 0], "on": [0, 0, 1, 0, 0, 0, 0]}


@pytest.mark.parametrize(
    ("formula", "term", "limit", "time", "window"),
    [
        ("always[2, 5] abs(x - 0.5) * 2 <= k", "abs(x - 0.5) * 2", 1.5, 3, (2, 5)),
        ("always x < 9 and eventually[3, 6] 4 < x", "x", 4, 3, (3, 6)),
        ("always[0, 3] (on implies eventually[1, 2] x < 0)", "x", 0, 4, (3, 4)),
        ("(x < 2.5) until[4, 6] (x < 0.3)", "x", 2.5, 1, (4, 6)),
        ("eventually[6, 6] historically[1, 3] x < 1", "x", 1, 3, (3, 5)),
    ],
)
def test_the_witness_is_the_comparison_and_the_moment_that_give_the_robustness(formula, term, limit, time, window):
    found = Requirement(formula).witness(TRACE, {"k": 1.5})
    assert (found.term, found.limits[found.sample], found.sample, found.window) == (term, limit, time, window)
    assert -abs(found.values[time] - limit) == Requirement(formula).evaluate(TRACE, {"k": 1.5}).robustness


def test_a_boolean_signal_has_no_witness():
    assert Requirement("always not on").witness(TRACE) is None
