import math

import numpy as np
import pytest

from oracle_adapters import InputError, OdeOracle, SimulationError
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.support.running.runner import RunOptions
from oracle_adapters.support.trials.preparation import prepare


def test_states_constants_and_outputs_follow_theta():
    oracle = OdeOracle(
        lambda t, x, p: [-p["rate"] * x[0]],
        "eventually[0, 2] half < 0.1",
        states={"x": "2 * x0"},
        constants={"rate": "1 / tau"},
        outputs={"half": "x / 2"},
    )
    outcome = oracle.evaluate({"x0": 1, "tau": 0.5})
    np.testing.assert_allclose(outcome.trace["half"], np.exp(-2 * outcome.trace["time"]), rtol=1e-4)
    assert outcome.robustness == pytest.approx(0.1 - math.exp(-4), rel=1e-4)
    assert oracle.label({"x0": 1, "tau": 1}) == -1


@pytest.mark.parametrize("method", ["Radau", "BDF", "LSODA"])
def test_a_stiff_solver_takes_few_steps_on_a_stiff_problem(method):
    calls = []

    def rhs(t, x, p):
        calls.append(t)
        return [-1e7 * (x[0] - math.cos(t))]

    oracle = OdeOracle(rhs, "always[0.1, 1] abs(x - cos(time)) < 1e-3", states={"x": 0}, method=method)
    assert oracle.label({}) == 1
    assert len(calls) < 10_000


def test_a_divergence_is_unsafe_where_the_prefix_decides_and_a_failure_where_not():
    def blowing_up(requirement):
        return OdeOracle(lambda t, x, p: [x[0] ** 2], requirement, states={"x": 1})

    outcome = blowing_up("always[0, 5] x < 100").evaluate({})
    assert outcome.label == -1
    assert outcome.trace["time"][-1] == pytest.approx(1, abs=1e-3)
    with pytest.raises(SimulationError, match="diverged"):
        blowing_up("always[0, 5] x > 0").label({})


def test_a_derivative_that_turns_nan_is_never_safe():
    oracle = OdeOracle(lambda t, x, p: [math.nan if t > 1 else 0], "always[0, 2] x < 1", states={"x": 0})
    with pytest.raises(SimulationError):
        oracle.label({})


def test_a_boolean_signal_upsets_no_convergence_trial():
    def rhs(t, x, p):
        return [x[1], p["k"] * (1 - x[0]) - x[1]]

    oracle = OdeOracle(rhs, "always[0, 2] ok", states={"x": 0, "v": 0}, outputs={"ok": lambda s: s["x"] < 1.3})
    with prepare(oracle, [Parameter("k", 1, 9)], RunOptions(), oracle.numerics(), []) as prepared:
        assert (prepared.diagnostics, prepared.convergence.chosen) == ([], {})
    assert [oracle.evaluate({"k": k}).robustness for k in (1, 9)] == [math.inf, -math.inf]


def test_outputs_can_come_from_a_function_that_is_called_like_the_right_hand_side():
    def oracle(outputs):
        settings = {"states": {"x": 0}, "inputs": {"u": "2 * time"}, "outputs": outputs}
        return OdeOracle(lambda t, x, p: [p["u"]], "always[0, 2] y < 9", **settings)

    clamped = oracle(lambda t, x, p: {"y": min(x[0] + p["u"], 5) if p["mode"] == "clamp" else x[0] + p["u"]})
    assert [clamped.evaluate({"mode": mode}).robustness for mode in ("clamp", "none")] == pytest.approx([4, 1])
    for wrong, message in (([1], "the same names"), ({"x": 1}, "is taken"), ({"y": [1, 2]}, "one number")):
        with pytest.raises(InputError, match=message):
            oracle(lambda t, x, p, wrong=wrong: wrong).label({})


def test_a_short_pulse_is_not_stepped_over():
    oracle = OdeOracle(lambda t, x, p: [float(30 < t < 31)], "always[0, 40] x < 0.5", states={"x": 0})
    assert oracle.label({}) == -1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stop_time": 0.5}, "past stop_time"),
        ({"method": "Euler"}, "method must be"),
        ({"step": -1}, "positive"),
        ({"states": {"x": "gian"}}, 'Did you mean "gain"'),
        ({"states": {"y": 0}}, '"x"'),
        ({"states": {"x": 0, "v": 0}}, "1 values for 2 states"),
    ],
)
def test_a_wrong_set_up_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        oracle = OdeOracle(lambda t, x, p: [0], "always[0, 1] x < 1", **{"states": {"x": 0}} | settings)
        oracle.prepare_for([Parameter("gain", 0, 1)])
        oracle.label({"gain": 0.5})


def test_an_output_that_is_one_number_is_a_value_unless_the_integration_ended_early():
    keys = {"states": {"x": 1}, "outputs": {"low": lambda signals: signals["x"].min()}, "stop_time": 2}
    oracle = OdeOracle(lambda t, x, p: [p["k"] * x[0] ** 2], "low >= 0.25", **keys)
    outcome = oracle.evaluate({"k": -1})
    assert (outcome.values, outcome.warnings) == ({"low": pytest.approx(1 / 3, rel=1e-4)}, ())
    with pytest.raises(SimulationError, match="cannot show that it is safe"):
        oracle.evaluate({"k": 1})
