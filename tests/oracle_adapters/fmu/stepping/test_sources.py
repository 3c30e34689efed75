"""What the loops read of an input must be what its curve says."""

import numpy as np
import pytest
from pytest import approx

from oracle_adapters import InputError, SimulationError
from oracle_adapters.core.requirements import Expression
from oracle_adapters.core.requirements.syntax import FUNCTIONS
from oracle_adapters.fmu.stepping.formulas import formula_of
from oracle_adapters.fmu.stepping.inputs import source_of
from oracle_adapters.support.inputs.curves import Polyline, Sine
from oracle_adapters.support.inputs.parsing import InputTarget, parse_input

TIMES = [0.0, 2.5, 1.0, -1.0, 0.5, 1.0, 9.0, 0.25, 2.0]


def test_lines_and_sines_are_read_in_any_order(loops):
    lines = [Polyline([0, 1, 1, 2], [1, 3, -2, 5], linear) for linear in (False, True)]
    for curve in (*lines, Polyline([], [4], False), Sine(2, 0.3, 1, -1)):
        source = source_of(curve, is_real=True)
        assert [source.at(time, time) for time in TIMES] == [curve.at(time, time) for time in TIMES]


def test_every_function_of_the_language_has_its_value(loops):
    calls = [
        f"{name}({'time - k' if count == 1 else 'time - k, sqrt(time) - 1'})" for name, (_, count) in FUNCTIONS.items()
    ]
    for text in (*calls, "-time^2 / (k + pi) * 3", "max(time, k, 1 - time)"):
        expression = Expression(text)
        formula = formula_of(expression.tree, {"k": 0.5})
        expected = [float(expression({"k": 0.5, "time": time})) for time in TIMES]
        assert [formula.at(time) for time in TIMES] == approx(expected, rel=1e-14, nan_ok=True), text


def test_a_division_by_zero_is_left_to_the_curve(loops):
    def source(text):
        return source_of(parse_input(InputTarget("u", 0, 2), text).curve({"k": 1}), is_real=True)

    assert source("atan(k / (time - 1))").at(1, 1) == approx(np.pi / 2)
    with pytest.raises(SimulationError, match="comes out as inf at this theta, at time 1"):
        source("k / (time - 1)").at(1, 1)


def test_a_formula_of_time_for_a_switch_must_give_whole_numbers(tank, simulated):
    assert simulated(tank(), None, step=0.25, inputs={"boost": "mod(floor(time), 2)"}).trace({})["x"][-1] == approx(3)
    with pytest.raises(InputError, match="a whole number from 0 to 1"):
        simulated(tank(), None, inputs={"boost": "time / 2"}).trace({})
