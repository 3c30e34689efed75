import math

import numpy as np
import pytest

from oracle_adapters import Requirement

TIME = np.linspace(0, 10, 101)
TRACE = {"time": TIME, "x": np.sin(TIME) * TIME / 5, "y": np.cos(2 * TIME)}


@pytest.mark.parametrize(
    ("formula", "count"),
    [
        ("always abs(x) <= 1", 16),
        ("always[0, 10] x <= 1 and always[9, 10] 2 > abs(y)", 10),
        ("always[1, T] (x < 1 and y > -2)", 16),
        ("always[0, 8] (y > 0.5 implies (x < 1 and eventually[0, 2] y < 0))", 12),
        ("not (eventually[0, 5] x > 1 or y > 2)", 9),
        ("eventually[0, 5] (x > 0 and y > 0)", 1),
        ("x < 1 until[0, 9] abs(y) > 0.5", 1),
        ({"same": "x < 1", "again": "x < 1", "other": "y < 3"}, 2),
    ],
)
def test_the_least_margin_of_the_parts_is_the_robustness(formula, count):
    requirement = Requirement(formula)
    margins = requirement.part_margins(TRACE, {"T": 7.7})
    assert len(margins) == count
    assert min(margins) == requirement.evaluate(TRACE, {"T": 7.7}).robustness


def test_a_stretch_that_the_trace_does_not_reach_has_no_finite_margin():
    margins = Requirement("always[0, 24] x <= 1").part_margins(TRACE)
    assert [math.isfinite(margin) for margin in margins] == [True] * 4 + [False] * 4


def test_many_clauses_get_fewer_stretches_and_too_many_get_no_parts():
    def count(clauses):
        return len(Requirement({str(at): f"always x < {at}" for at in range(clauses)}).part_margins(TRACE))

    assert (count(20), count(65)) == (60, 0)
