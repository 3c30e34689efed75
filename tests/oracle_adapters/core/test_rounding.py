from itertools import product

import numpy as np
import pytest

from oracle_adapters import Requirement, SimulationError
from oracle_adapters.core.domain import Domain
from oracle_adapters.core.parameter import Parameter


@pytest.mark.parametrize(
    "spelled", [np.float32, lambda t: float(np.float32(t)), lambda t: float(f"{np.float32(t):.9g}")]
)
def test_single_precision_loses_no_sample_at_either_end_of_a_window(spelled):
    trace = {"time": np.array([spelled(step / 10) for step in range(101)]), "y": np.arange(101.0)}
    for step in range(1, 101):
        formulas = {"end": f"always[0, {step / 10}] y <= 0", "start": f"always[{step / 10}, 10] y >= 0"}
        formulas["read"] = f"always (time <= {step / 10} implies y < {step})"
        parts = Requirement(formulas).evaluate(trace).requirements
        assert (parts["end"].robustness, parts["start"].robustness) == (-step, step)
        assert parts["read"].label == -1


def test_a_large_time_does_not_widen_a_window_by_a_step():
    trace = {"time": 1.7e9 + np.arange(10), "y": np.arange(10.0)}
    assert Requirement("always[0, 3] y <= 0", start_time="first").evaluate(trace).robustness == -3


@pytest.mark.parametrize("sweep", [np.logspace(3, 6, 61), np.logspace(4, 6, 41), np.logspace(2.9, 6, 61), [1000, 2000]])
def test_a_sweep_that_starts_near_a_windows_end_cannot_pass(sweep):
    with pytest.raises(SimulationError, match="trace starts at f"):
        Requirement("always[0, 1000] g < 2", "f").evaluate({"f": sweep, "g": np.ones(len(sweep))})


@pytest.mark.parametrize(
    ("constraint", "in_tenths"),
    [
        ("a + b + c == 1", lambda a, b, c: a + b + c == 10),
        ("a + b - c != 0", lambda a, b, c: a + b != c),
        ("a + b <= c", lambda a, b, c: a + b <= c),
        ("3 * a > b + c", lambda a, b, c: 3 * a > b + c),
        ("not a - b >= c", lambda a, b, c: a - b < c),
        ("mod(a + b, 0.3) == 0", lambda a, b, c: (a + b) % 3 == 0),
        ("ceil((a + b) / 0.1) == floor(c / 0.1)", lambda a, b, c: a + b == c),
        ("1 / a <= 5", lambda a, b, c: a >= 2),
    ],
)
def test_a_constraint_holds_at_just_the_steps_at_which_it_does_on_paper(constraint, in_tenths):
    tenths = np.array([*product(range(11), repeat=3)])
    domain = Domain([Parameter(name, 0, 1, step=0.1) for name in "abc"], [constraint])
    assert domain.feasible(tenths / 10).tolist() == in_tenths(*tenths.T).tolist()
