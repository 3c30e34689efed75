"""Inputs for the simulators that safeset does not step itself, and what comes back from them."""

import sys

import numpy as np
import pytest

from oracle_adapters import CommandOracle, FunctionOracle, InputError, OdeOracle, ZmqOracle
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.core.requirements.axis import Axis
from oracle_adapters.support.inputs.sampled import SampledInputs, logged_inputs, write_inputs

INPUTS = {
    "pedal": {"kind": "piecewise-constant", "points": 2, "min": 0, "max": 1},
    "wind": {"kind": "sine", "amplitude": "gust", "frequency": 0.25},
}
THETA = {"pedal_1": 0.25, "pedal_2": 1.0, "gust": 2.0}
REQUIREMENT = "always[0, 4] (pedal > 0.5 implies y <= 2)"
PROGRAM = """import csv, json, sys
rows = [dict(zip(row, map(float, row.values()))) for row in csv.DictReader(open(sys.argv[1]))]
later = [next(row for row in rows[::-1] if abs(row['time'] - now) < 1e-9) for now in range(5)]
print(json.dumps(dict(time=[*range(5)], y=[row['pedal'] + row['wind'] for row in later])))
"""
WORKER = """from oracle_adapters import serve
serve(lambda p: {'time': range(5), 'y': p['pedal'](range(5)) + p['wind'](range(5))})
"""


def model(theta):
    return {"time": range(5), "y": theta["pedal"](np.arange(5)) + [theta["wind"](now) for now in range(5)]}


@pytest.mark.parametrize(
    "make",
    [
        lambda: FunctionOracle(model, REQUIREMENT, inputs=INPUTS),
        lambda: CommandOracle([sys.executable, "-S", "-c", PROGRAM, "{inputs}"], REQUIREMENT, inputs=INPUTS),
        lambda: ZmqOracle(REQUIREMENT, command=[sys.executable, "-c", WORKER], inputs=INPUTS),
    ],
    ids=["function", "program", "worker"],
)
def test_every_simulator_gets_the_same_signals_and_the_requirement_reads_them(make):
    with make() as oracle:
        assert not oracle.prepare_for([Parameter("gust", 0, 3), *oracle.control_points()])
        outcome = oracle.evaluate(THETA)
    assert outcome.trace["y"] == pytest.approx([0.25, 2.25, 1, -1, 1]) and outcome.robustness == pytest.approx(0.25)


def test_a_querys_inputs_come_back_from_its_settings_as_a_file_that_replays_it(tmp_path):
    oracle = FunctionOracle(model, REQUIREMENT, inputs=INPUTS)
    write_inputs(tmp_path / "in.csv", logged_inputs(oracle.label_settings(), THETA, end=4))
    replay = FunctionOracle(
        model, REQUIREMENT, inputs={name: {"kind": "csv", "path": tmp_path / "in.csv"} for name in INPUTS}
    )
    assert replay.trace({})["y"] == pytest.approx(oracle.trace(THETA)["y"])


def test_inputs_that_cannot_reach_the_model_are_refused():
    with pytest.raises(InputError, match="Give it a `stop`"):
        FunctionOracle(model, "always y < 1", inputs=INPUTS)
    with pytest.raises(InputError, match=r"no .\{inputs\}"):
        CommandOracle([sys.executable], inputs={"u": 1}).prepare_for([])


@pytest.mark.parametrize(("at", "doubted"), [(30, True), ("t", True), (86_430, False), (86_400, False), (9e4, True)])
def test_an_input_that_misses_the_simulated_time_is_doubted(at, doubted):
    keys = {"start_time": 86_400, "inputs": {"u": {"kind": "step", "at": at, "after": 1}}}
    ode = OdeOracle(lambda t, x, p: [p["u"]], "always[0, 100] y <= 200", states={"y": 0}, **keys)
    for oracle in (ode, FunctionOracle(model, "always[0, 100] y <= 2", **keys)):
        assert [each.kind for each in oracle.prepare_for([Parameter("t", 0, 50)])] == ["input-time"] * doubted
    assert ode.trace({"t": 1})["y"][-1] == pytest.approx(np.clip(86_500 - (1 if at == "t" else at), 0, 100))


def test_a_workers_values_and_doubts_arrive_as_they_are():
    worker = (
        "from oracle_adapters import *\n"
        "serve(FunctionOracle(lambda p: {'time': [2, 3, 4, 5], 'y': [9, 0, 0, 0], 'mass': 7}, 'always[1, 2] y < 1'))"
    )
    with ZmqOracle("always[1, 2] y < 1", command=[sys.executable, "-c", worker]) as oracle:
        outcome = oracle.evaluate({})
    assert (outcome.label, outcome.values) == (1, {"mass": 7})
    assert [(each.kind, each.contests) for each in outcome.diagnostics] == [("start-time", True)]


@pytest.mark.parametrize(
    "given",
    [
        "sin(2 * pi * 50 * time)",
        "sin(6 * time^2)",
        "exp(-((time - 5.0031) / 0.001)^2)",
        "sign(sin(40 * time))",
        {"kind": "sine", "amplitude": "time", "frequency": 3},
        {"kind": "step", "at": 2, "after": "cos(30 * time)"},
    ],
)
def test_straight_lines_through_the_samples_follow_a_formula_whatever_it_holds(given):
    inputs = SampledInputs({"u": given}, None, Axis(), 10.0)
    table, times = inputs.table({}), np.append(np.random.default_rng(0).uniform(0, 10, 2000), 5.0031)
    truth = inputs.signals({})["u"](times)
    assert np.abs(np.interp(times, table["time"], table["u"]) - truth).max() < 0.002 * np.ptp(truth)


def test_a_formula_that_needs_too_many_samples_is_refused():
    with pytest.raises(InputError, match="limit of 100,000 samples"):
        SampledInputs({"u": "sin(2 * pi * 1e4 * time)"}, None, Axis(), 10.0).table({})
