import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracle_adapters import InputError, Requirement, SimulationError
from oracle_adapters.core.requirements import Expression

TRACE = {"time": [0, 1, 2, 4], "y": [0, 1.5, 1, 1], "u": [0, 1, 2, 4]}


def value(figure, trace=TRACE):
    return Requirement(f"{figure} < 1e9").evaluate(trace).values[figure]


@pytest.mark.parametrize(
    ("figure", "expected"),
    [
        ("max(y)", 1.5),
        ("min[1, 4](y)", 1),
        ("final[0, 3](u)", 2),
        ("integral(u)", 8),
        ("integral[0.5, 3](u)", (9 - 0.25) / 2),
        ("mean[500 ms, 3 s](u)", 1.75),
        ("rms[2, 4](y)", 1),
        ("overshoot(y, 1)", 50),
        ("overshoot(-y, -1)", 50),
        ("overshoot(y, 2)", 0),
        ("overshoot(y + 3, final(y) + 3)", 50),
        ("rise_time(u, 4)", 3.2),
        ("settling_time(y, 1)", 1.96),
        ("settling_time(y, 1, 0.25)", 1.5),
        ("settling_time[1, 4](y, 1)", 0.98),
    ],
)
def test_each_figure_is_a_value_under_its_own_name(figure, expected):
    assert value(figure) == pytest.approx(expected)


@pytest.mark.parametrize("damping", [0.1, 0.4, 0.7, 1.5])
def test_the_figures_of_a_step_agree_with_python_control_to_a_sample(damping):
    import control

    time = np.linspace(0, 60, 6001)
    y = control.step_response(control.tf([-2], [1, 2 * damping, 1]), time).outputs
    theirs, trace = control.step_info(y, time, yfinal=-2), {"time": time, "y": y}
    assert value("overshoot(y, -2)", trace) == pytest.approx(theirs["Overshoot"], abs=1e-9)
    assert value("rise_time(y, -2)", trace) == pytest.approx(theirs["RiseTime"], abs=0.01)
    assert value("settling_time(y, -2)", trace) == pytest.approx(theirs["SettlingTime"], abs=0.01)


@pytest.mark.parametrize("formula", ["{} < 99", "{} > 1", "not {} < 1", "2 * {} + 1 < 99", "not {} > 1"])
@pytest.mark.parametrize("figure", ["rise_time(y, {})", "settling_time(y, {})"])
def test_a_response_that_never_rises_or_settles_violates_by_a_finite_margin(figure, formula):
    outcome = Requirement(formula.format(figure.format(3))).evaluate(TRACE)
    assert outcome.label == -1 and math.isfinite(outcome.robustness) and outcome.values[figure.format(3)] == math.inf
    assert Requirement(formula.format(figure.format(0))).evaluate(TRACE).label == -1  # there is no step


def test_a_trace_that_is_too_short_gives_only_a_violation_that_it_shows():
    for formula in ("rms[0, 5](u) < 99", "max[0, 5](y) < 2", "final[2.5, 3](y) < 2", "settling_time[0, 9](y, 3) < 8"):
        with pytest.raises(SimulationError, match="no verdict"):
            Requirement(formula).evaluate(TRACE)
    for results in ({"time": [0], "y": [1]}, {"y": 1}):
        with pytest.raises(SimulationError, match="no verdict"):
            Requirement("mean(y) < 2").evaluate(results)
    outcome = Requirement("overshoot(y, 1) < 10").evaluate(TRACE, ended_early=True)
    assert (outcome.label, outcome.values) == (-1, {})


FIGURES = ["max{}(y)", "min{}(y)", "final{}(y)", "rms{}(y)", "overshoot{}(y, 2)", "settling_time{}(y, 2, 0.5)"]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from([-1, 0, 1, 2, 3]), min_size=6, max_size=6),
    st.sampled_from([*FIGURES, "rise_time{}(y, 2)"]),
    st.sampled_from(["", "[1, 4]", "[0.5, 3.5]"]),
    st.sampled_from(["{} < 1", "{} >= 2", "not {} > 1", "not 2 > {}", "-{} < -1"]),
)
def test_a_verdict_on_a_part_of_a_trace_is_that_of_the_whole(samples, figure, window, formula):
    requirement = Requirement(formula.format(figure.format(window)))
    whole = requirement.evaluate({"time": range(6), "y": samples}).label
    assert {requirement.decided({"time": range(n), "y": samples[:n]}) for n in range(1, 7)} <= {None, whole}


def test_figures_stand_beside_temporal_operators_and_names_like_theirs():
    requirement = Requirement("always[2, 4] abs(y - final[0, 4](y)) < 0.1 and max(mean, rms[1,2]) < max(u)")
    outcome = pickle.loads(pickle.dumps(requirement)).evaluate({**TRACE, "mean": 1, "rms[1,2]": 2})
    assert (outcome.label, outcome.diagnostics, requirement.horizon) == (1, (), 4)


def test_each_figure_has_a_margin_and_a_mark_of_its_own():
    requirement = Requirement("overshoot(y, 1) < 10 and integral(u) < 9")
    assert requirement.part_margins(TRACE) == pytest.approx((-40, 1))
    witness = requirement.witness(TRACE)
    assert witness.in_words() == "overshoot(y, 1) is 50, against a limit of 10."
    assert [(mark.sample, mark.level) for mark in witness.marks] == [(1, 1)]


def test_mistakes_are_named():
    with pytest.raises(InputError, match="a signal and its target"):
        Requirement("overshoot(y) < 1")
    with pytest.raises(InputError, match="share between 0 and 1"):
        Requirement("settling_time(y, 1, 5) < 1")
    with pytest.raises(InputError, match="a window takes"):
        Requirement("always[0, max(y)] y < 1")
    with pytest.raises(InputError, match="figure of a trace"):
        Expression("rms(u)")
