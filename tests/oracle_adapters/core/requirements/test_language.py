import math
import pickle
import re

import cloudpickle
import numpy as np
import pytest

from oracle_adapters import InputError, Requirement, SimulationError
from oracle_adapters.core.requirements import Expression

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


def test_a_deeply_nested_formula_can_be_sent_to_a_worker():
    requirement = Requirement(f"always {'abs(' * 190}x{')' * 190} < 5")
    assert cloudpickle.loads(cloudpickle.dumps(requirement)).evaluate(TRACE).robustness == 2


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
        ("always x", 'takes "x" for a boolean, but it is 2 at time 2'),
        ("always x + 1", "column 1: .* comparison"),
        ("histroically[0,2] x < 1", 'Did you mean "historically"'),
        ("x < 1 untl y < 1", 'Did you mean "until"'),
        ("x = 1", "no formula follows. Equality is written =="),
        ("a = 5\nalways x < a", "line 2, column 1.*semicolon"),
        ("a = always x < 1; b = always y < 9", '"a" would go unchecked'),
        ("always x < 1; always y < 9", "only the last formula"),
        ("a = 1; a = 2; always x < a", "has a meaning already"),
        ("a = b + 1; b = 2; always x < a", '"b" is read before it is defined'),
        ("always[-1, 0] x < 1", "0 or more"),
        ("always[0, y] x < 1", '"y", which changes with time'),
        ("# nothing", "no formula"),
        ("rise(" * 40 + "x < 1" + ")" * 40, "100,000 parts"),
        ("a0 = x;" + "".join(f"a{n + 1} = a{n} + a{n};" for n in range(60)) + "a60 < 1", "100,000 parts"),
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


@pytest.mark.parametrize(
    "name",
    [
        *("rise", "fall", "next", "prev", "once", "since", "iff", "historically", "alw", "ev", "ev_", "once[0,5]"),
        *("alw_[0,5]", "G_[1,2]", "X", "Y", "H", "O", "S", "R", "W", "s", "ms", "h", "const", "signal", "real", "inf"),
    ],
)
def test_the_name_of_an_operator_or_a_unit_is_still_a_signal(name):
    trace = {"time": [0, 1], name: [0, 1]}
    for text in ("always N - 1 <= 2", "G (N -1 <= 2)", "N != 9 and always 3 >= N", "always\n3 >= N\nand 9 > abs(N)"):
        assert verdict(text.replace("N", name), trace) == (1, 2)


def test_an_operator_applies_to_a_signal_of_its_own_name():
    trace = {"time": [0, 1], "next": [0, 1], "rise": [0, 1]}
    assert verdict("next next > 0.5 and eventually rise(rise)", trace) == (1, 0.5)


def test_a_boolean_signal_leaves_the_robustness_to_the_comparisons():
    trace = TRACE | {"armed": [False, True, True, False], "broken": [0, math.nan, 0, 0]}
    assert verdict("always (armed implies x < 50)", trace) == (1, 48)
    assert [verdict(text, trace)[0] for text in ("always not broken", "eventually broken", "next(armed)")] == [
        -1,
        -1,
        1,
    ]


def test_prev_and_next_of_a_number_are_the_neighbouring_values():
    assert verdict("always prev(x) - x >= -1") == (1, 0)
    assert verdict("always[1, 3] prev(x) - x < -0.5") == (1, 0.5)
    assert verdict("always[0, 2] next(x) - x > 0.5") == (1, 0.5)
    with pytest.raises(SimulationError, match=r"always\[0, 2\] fits"):
        verdict("always next(x) - x < 2")


def test_a_window_follows_theta():
    requirement = Requirement("always[T / 2, T] x < 2.5")
    assert [requirement.evaluate(TRACE, {"T": end}).robustness for end in (2, 3)] == [0.5, -0.5]
    assert requirement.names == ("T", "x")
    assert requirement.unbounded
    assert not requirement.rests_on_end(TRACE, {"T": 3})
    with pytest.raises(SimulationError, match=r"comes out as \[-0.5, -1\]"):
        requirement.evaluate(TRACE, {"T": -1})


def test_a_definition_never_hides_a_parameter():
    with pytest.raises(InputError, match='defines "limit", which is a parameter'):
        verdict("limit = 9; always x < limit", theta={"limit": 1})


@pytest.mark.parametrize(
    ("text", "horizon", "unbounded", "rests"),
    [
        ("always[0, 2] historically x < 9", 2, False, False),
        ("span = 0.05 min; always[0, span] once[0, 9] x < 9", 3, False, False),
        ("always[0, 1] next x < 9", 1, True, False),
        ("always (x < 9 since y > 2)", 0, True, True),
        ("x < 9 unless y > 5", 0, True, True),
    ],
)
def test_only_the_future_counts_towards_how_long_a_trace_must_be(text, horizon, unbounded, rests):
    requirement = Requirement(text)
    assert (requirement.horizon, requirement.unbounded) == (pytest.approx(horizon), unbounded)
    assert requirement.rests_on_end(TRACE) == rests


def test_a_past_operator_that_sees_only_the_first_sample_draws_a_doubt():
    trace = {"time": [0, 1], "x": [0, 0.5]}
    (doubt,) = Requirement("historically x < 1").evaluate(trace).diagnostics
    assert "Put always (...) round" in doubt.text
    assert not Requirement("always historically[0, T] x < 1").evaluate(trace, {"T": 1}).diagnostics


@pytest.mark.parametrize(
    ("text", "window"),
    [
        ("always (x > 2.5 implies eventually[0, 1] y > 1)", "always[0, 2]"),
        ("always[0, 1] eventually[0.5, inf] always[0, 0.5] x > 2.5", "eventually[0.5, 1.5]"),
    ],
)
def test_an_undecided_response_is_told_the_bound_that_fits(text, window):
    with pytest.raises(SimulationError, match=re.escape(f"Bound the outer one: {window} fits")):
        verdict(text)


@pytest.mark.parametrize(("reach", "early"), [(1, True), (5, False)])
def test_no_bound_is_offered_for_a_trace_that_is_too_short(reach, early):
    with pytest.raises(SimulationError, match=r"before it is decided\.$"):
        verdict(f"always (x > 2.5 implies eventually[0, {reach}] y > 1)", ended_early=early)
