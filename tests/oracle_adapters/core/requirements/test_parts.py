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
    robustness = requirement.evaluate(TRACE, {"T": 7.7}).robustness
    mixes_quantities = isinstance(formula, str) and ("implies" in formula or "until" in formula)
    assert np.sign(min(margins)) == np.sign(robustness) if mixes_quantities else min(margins) == robustness


def test_a_clause_that_mixes_quantities_has_the_same_margin_in_any_units():
    margins = [
        Requirement(f"(always x < {2 * unit}) implies (always y < 0.5)").part_margins(TRACE | {"x": TRACE["x"] * unit})
        for unit in (1, 1000)
    ]
    assert margins[0] == pytest.approx(margins[1])


def gears(*shifts):
    return {"time": TIME, "gear": 1 + np.searchsorted(shifts, TIME, side="right")}


@pytest.mark.parametrize(
    ("formula", "nearer_and_nearer"),
    [
        ("eventually[0, 5] gear == 3", [(1, 2), (1, 3), (1, 4.5), (1, 6), (1, 9), (1,), ()]),
        ("always[0, 5] gear != 3", [(), (1,), (1, 9), (1, 6), (1, 4), (1, 2)]),
        ("always[0, 6] (rise(gear == 2) implies always[0, 2] gear == 2)", [(1, 9), (1, 5), (1, 3.5), (1, 2.5)]),
    ],
)
def test_a_discrete_signal_has_the_time_that_was_left_as_its_margin(formula, nearer_and_nearer):
    requirement = Requirement(formula)
    traces = [gears(*shifts) for shifts in nearer_and_nearer]
    margins = [min(requirement.part_margins(trace)) for trace in traces]
    assert np.sign(margins).tolist() == [requirement.evaluate(trace).label for trace in traces]
    assert margins == sorted(margins, reverse=True) and len(set(margins)) >= len(margins) - 1


def test_a_stretch_that_the_trace_does_not_reach_has_no_finite_margin():
    margins = Requirement("always[0, 24] x <= 1").part_margins(TRACE)
    assert [math.isfinite(margin) for margin in margins] == [True] * 4 + [False] * 4


def test_many_clauses_get_fewer_stretches_and_too_many_get_no_parts():
    def count(clauses):
        return len(Requirement({str(at): f"always x < {at}" for at in range(clauses)}).part_margins(TRACE))

    assert (count(20), count(65)) == (60, 0)
