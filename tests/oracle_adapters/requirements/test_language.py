import math
import pickle

import numpy as np
import pytest

from oracle_adapters import InputError, Requirement, SimulationError
from oracle_adapters.requirements import Expression

TRACE = {"time": [0, 1, 2, 3], "x": [0, 1, 2, 3], "y": [3, 2, 1, 0]}


def verdict(text, trace=TRACE, theta=None, **options):
    outcome = Requirement(text).evaluate(trace, theta, **options)
    return outcome.label, outcome.robustness


@pytest.mark.parametrize(
    ("plain", "spellings"),
    [
        ("always[0, 2] x <= 5", ["G[0,2] x ≤ 5", "[][0:2](x<=5)", "□[0,2] 5 ≥ x", "ALWAYS [0, 2] x <= 5"]),
        ("eventually x > 1", ["F x > 1", "F(x>1)", "<> x > 1", "◇ x > 1", "F[0,inf] x > 1", "true U x > 1"]),
        ("x < 2 until[1, 3] y < 1.5", ["x < 2 U[1:3] y < 1.5", "(x<2)U[1,3](y<1.5)"]),
        ("not x > 1 and y > 1 or x > 7", ["!(x > 1) && y > 1 || x > 7", "((¬ x > 1) ∧ y > 1) ∨ x > 7"]),
        ("x > -1 implies y > 4", ["x>-1->y>4", "x > −1 → y > 4", "not x > -1 or y > 4"]),
        ("(always x < 9) and y > 2", ["always x < 9 and y > 2"]),
        ("always (-1 < x and x <= 3.5)", ["always -1 < x <= 3.5"]),
        ("y - 2 > -9", ["y - 2 > -y^2", "max(x, y, 1) - sqrt(4) > -3**2", "abs(-y) - 2^3^0 > -9 + min(x, y)"]),
    ],
)
def test_spellings_mean_the_same(plain, spellings):
    assert [verdict(text) for text in spellings] == [verdict(plain)] * len(spellings)


@pytest.mark.parametrize("name", ["Parameters.Gain", "a.b[1]", "m[1,2].x", "der(x)", "p.der(a.b)", "F", "G", "U", "θ"])
def test_fmu_names_need_no_quotes(name):
    assert verdict(f"always {name} - 1 <= 2", {"time": [0, 1], name: [0, 1]}) == (1, 2)


def test_any_name_can_be_quoted():
    assert verdict("always \"oil temp\" < 'and'", {"time": [0], "oil temp": [1], "and": [4]}) == (1, 3)


def test_parameters_and_time_can_be_read():
    assert verdict("always x <= gain * time + 1", theta={"gain": 1}) == (1, 1)


def test_strict_and_non_strict_comparisons_differ_at_equality():
    texts = ["always x <= 3", "always x < 3", "not eventually x > 3", "not eventually x >= 3", "x == 0", "x != 0"]
    assert [verdict(text) for text in texts] == [(1, 0), (-1, 0)] * 3


@pytest.mark.parametrize(
    "text", ["always x < 1", "not eventually x > 1", "always x != 1", "always (x > 1 -> false)", "G max(x, 0) < 1"]
)
def test_nan_is_never_safe(text):
    assert verdict(text, {"time": [0, 1, 2], "x": [0, math.nan, 0]})[0] == -1


def test_a_short_trace_gives_a_verdict_only_if_its_prefix_decides_it():
    assert verdict("always[0, 9] x < 2") == (-1, -1)
    assert verdict("eventually[0, 9] x > 2") == (1, 1)
    for text in ("always[0, 9] x < 5", "eventually[0, 9] x > 5"):
        with pytest.raises(SimulationError, match="ends at time 3"):
            verdict(text)
    with pytest.raises(SimulationError):
        verdict("always x < 5", ended_early=True)


def test_a_running_simulation_may_still_repeat_its_last_time_stamp():
    assert Requirement("always[0, 3] x < 5").decided(TRACE) is None
    assert Requirement("always[0, 2] x < 5").decided(TRACE) == 1


def test_a_window_without_a_sample_is_not_vacuously_safe():
    with pytest.raises(SimulationError, match=r"no sample lies between times 1\.2 and 1\.4"):
        verdict("always[1.2, 1.4] x < 0")


@pytest.mark.parametrize("time", [np.cumsum(np.full(2301, 0.01)) - 0.01, (np.arange(2301) * 0.01).astype("f4")])
def test_window_ends_tolerate_rounded_time_stamps(time):
    trace = {"time": time, "x": np.arange(2301)}
    assert verdict("always[22.4, 22.6] x >= 0", trace) == (1, 2240)
    assert verdict("eventually[22.4, 23] x >= 0", trace) == (1, 2300)


def test_each_named_requirement_gets_its_own_verdict():
    requirement = Requirement({"low": "always x < 5", "high": "always y > 1", "late": "always[0, 9] x < 5"})
    outcome = pickle.loads(pickle.dumps(requirement)).evaluate(TRACE)
    assert (outcome.label, outcome.robustness) == (-1, -1)
    assert {name: part.robustness for name, part in outcome.requirements.items()} == {"low": 2, "high": -1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("always x <= ", "column 12: the formula ends too soon"),
        ("always x $ 1", 'column 10: "\\$"'),
        ("always x = 1", "Equality is written =="),
        ("alway x < 1", 'Did you mean "always"'),
        ("always[3, 1] x < 1", "column 8: the window"),
        ("always x", "column 1: .* comparison"),
        ("(x < 1) + 1 < 2", "column 9: .* numbers"),
        ("sqr(x) < 1", 'Did you mean "sqrt"'),
        ("abs(x, y) < 1", "takes 1"),
        ("__import__('os').system('true') < 1", "syntax error"),
        ("not " * 1000 + "x < 1", "nested more than"),
        ("x" * 30_000, "limit"),
        ("always xx < 1", 'Did you mean "x"'),
    ],
    ids=lambda value: value[:24],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=message):
        verdict(text)


def test_the_deepest_allowed_formula_runs():
    assert verdict("eventually[0, 0] " * 190 + "x < 1") == (1, 1)


@pytest.mark.parametrize(
    ("trace", "message"),
    [({"x": [1]}, '"time"'), ({"time": [1, 0], "x": [0, 0]}, "decrease"), ({"time": [0, 1], "x": [0]}, "1 samples")],
)
def test_a_malformed_trace_is_refused(trace, message):
    with pytest.raises(InputError, match=message):
        verdict("x < 1", trace)


def test_an_expression_calculates_with_named_values():
    assert Expression("2 * n^-1 + cos(pi)")({"n": 4}) == -0.5
