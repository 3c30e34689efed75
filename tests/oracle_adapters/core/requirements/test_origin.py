"""Where windows count from, along what they run, and requirements on plain values."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracle_adapters import FunctionOracle, InputError, Requirement, SimulationError
from oracle_adapters.core.requirements.requirement import logged_requirement

LATE = {"time": np.arange(2.0, 11), "y": [0, 9, 0, 0, 0, 0, 0, 0, 0]}
FORMULAS = [
    "always[3, 5] y <= 1",
    "eventually[0, 4] always[0, 2] y > 0",
    "y < 1 until[1, 6] y > 0.5",
    "always (y > 1 implies once[0, 2] y < 0)",
]


def doubts(outcome):
    return [(each.kind, each.contests) for each in outcome.diagnostics]


@pytest.mark.parametrize(
    ("formula", "start_time", "label", "expected"),
    [
        ("always[3, 5] y <= 1", None, 1, [("start-time", True)]),
        ("always[4, 5] y <= 1", None, 1, [("start-time", False)]),
        ("always[3, 5] y <= 1", 0, -1, []),
        ("always[3, 5] y <= 1", "first", 1, []),
        ("always y <= 10", None, 1, []),
        ("always y <= 1", 4, 1, []),
    ],
)
def test_a_late_start_is_doubted_where_it_matters_until_the_key_settles_it(formula, start_time, label, expected):
    oracle = FunctionOracle(lambda theta: LATE, formula, start_time=start_time)
    outcome = pickle.loads(pickle.dumps(oracle.evaluate({})))
    assert (outcome.label, doubts(outcome)) == (label, expected)
    assert all("start_time" in text for text in outcome.warnings)
    again = logged_requirement(formula, oracle.label_settings())
    assert again.evaluate(outcome.trace).robustness == outcome.robustness == min(again.part_margins(outcome.trace))


def test_a_first_row_that_is_the_first_step_counts_from_zero():
    trace = {"time": np.arange(1, 401) / 1000, "force": np.ones(400)}
    oracle = FunctionOracle(lambda theta: trace, "always[0, 0.4] force <= 2 and always[0, 0] force > 0", duration=0.4)
    assert (oracle.label({}), oracle.evaluate({}).warnings) == (1, ())


def test_a_window_that_opens_before_the_trace_does_not_pass():
    with pytest.raises(SimulationError, match="starts at time 2, after a window has opened at 0"):
        Requirement("always[0, 5] y <= 10", start_time=0).evaluate(LATE)
    with pytest.raises(SimulationError, match="start_time"):
        Requirement("always[3, 10] y <= 10").evaluate(LATE)


@given(
    st.sampled_from(FORMULAS), st.sampled_from([-50, -0.25, 0.002, 3, 86_400]), st.integers(0, 3), st.integers(0, 999)
)
def test_the_verdict_is_the_same_from_any_origin_of_time_and_under_any_name_for_it(formula, origin, early, seed):
    time, y = np.arange(41) / 4, np.random.default_rng(seed).normal(0.5, 0.6, 41)
    plain = Requirement(formula).evaluate({"time": time, "y": y})
    before = origin - np.arange(early, 0, -1)
    moved = {"y": np.append(np.full(early, 99), y), "clock": np.append(before, origin + time)}
    outcome = Requirement(formula, "clock", origin).evaluate(moved)
    assert (outcome.label, outcome.robustness, outcome.warnings) == (plain.label, plain.robustness, ())


def test_windows_run_along_an_axis_and_count_from_zero():
    frequency = np.logspace(1, 5, 41)
    sweep = {"frequency": frequency[::-1], "gain": 1 / np.hypot(1, frequency / 1000)[::-1]}
    requirement = Requirement("always[0, 1000] gain >= 0.8 and always gain * frequency <= 1000", "frequency")
    outcome = requirement.evaluate(sweep)
    assert outcome.trace["time"].tolist() == frequency.tolist() and not outcome.warnings
    words = requirement.witness(outcome.trace).in_words("frequency")
    assert words == "At frequency 1000, gain is 0.707107, against a limit of 0.8."
    with pytest.raises(SimulationError, match="starts at frequency 10,"):
        Requirement("always[1, 100] gain >= 0.8", "frequency").evaluate(sweep)
    with pytest.raises(InputError, match='named "frequency"'):
        FunctionOracle(lambda theta: LATE, "always y < 1", axis="frequency").label({})


def test_an_axis_may_go_below_zero_and_have_time_beside_it():
    beam = {"x": [-1, 0, 1], "stress": [9, 1, 2], "time": [7, 7, 7]}
    formulas = ("always stress < 5", "always[0, 1] stress < 5", "always time > 6")
    assert [Requirement(formula, "x").evaluate(beam).robustness for formula in formulas] == [-4, 3, 1]


def test_values_are_judged_alone_or_beside_a_trace_without_a_warning():
    requirement = Requirement({"gain": "3.85 <= gain <= 4.16", "mass": "limit >= mass"})
    outcome = FunctionOracle(lambda theta: {"gain": 4.21, "mass": np.float32(2), "note": "ok"}, requirement).evaluate(
        {"limit": 3}
    )
    assert (outcome.values, outcome.trace, outcome.warnings) == ({"gain": 4.21, "mass": 2}, None, ())
    known = {"limit": 3, **outcome.values}
    assert requirement.part_margins(None, known) == pytest.approx((0.36, -0.05, 1))
    assert requirement.witness(None, known).in_words() == "gain is 4.21, against a limit of 4.16."
    assert requirement.witness(outcome.values, {"limit": 3}, "mass").in_words() == "mass is 2, against a limit of 3."
    both = Requirement("gain < 5 and always[0, 1] y >= 0.9 * gain").evaluate({"time": [0, 1], "y": [4, 3], "gain": 4})
    assert (both.label, both.values, both.warnings, list(both.trace)) == (-1, {"gain": 4}, (), ["time", "y"])


@pytest.mark.parametrize("results", [{}, {"gain": None}, {"gain": np.nan, "mass": 1}, {"time": [0, 1], "y": [0, 1]}])
def test_a_missing_value_fails_its_query_by_name(results):
    with pytest.raises(SimulationError, match='reads "gain"'):
        FunctionOracle(lambda theta: results, "gain <= 4").label({})


def test_a_signal_that_no_operator_covers_is_doubted():
    outcome = Requirement("always x < 1 and y < 1").evaluate({"time": [0, 1], "x": [0, 0], "y": [0, 5]})
    assert doubts(outcome) == [("first-sample", False)] and '"y"' in outcome.warnings[0]


def test_a_trace_too_short_for_nested_windows_is_told_the_length_that_would_do():
    requirement = Requirement("always[0, 72] eventually[0, 8] always[5, 20] y > 0")
    with pytest.raises(SimulationError, match="must reach time 100"):
        requirement.evaluate({"time": np.arange(81), "y": np.ones(81)})


def test_a_value_from_a_simulation_that_was_cut_short_can_fail_but_not_pass():
    oracle = FunctionOracle(lambda theta: {"time": [0, 1], "y": [0, 0], **theta}, "peak <= 1", duration=5)
    assert oracle.label({"peak": 2}) == -1
    with pytest.raises(SimulationError, match='"peak" does not count'):
        oracle.label({"peak": 0})
