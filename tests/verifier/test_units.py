"""Units in whole studies."""

import sys

import pint
import pytest

from oracle_adapters import CommandOracle, FunctionOracle, InputError
from verifier import verify

RIPPLE = "r = 100 + 1900 * {a}; print('ripple =', *((r, 'mV') if r < 1000 else (r / 1000, 'V')))"


def printing(text, requirement, **keys):
    return CommandOracle([sys.executable, "-S", "-c", f"print({text!r})"], requirement, **keys)


def test_a_value_whose_unit_varies_stops_the_run_until_the_study_names_one():
    command = [sys.executable, "-S", "-c", RIPPLE]
    with pytest.raises(InputError, match=r'"ripple" came in m?V, and now in m?V'):
        verify(CommandOracle(command, "ripple < 500"), {"a": (0, 1)}, budget=10, workers=2)
    result = verify(CommandOracle(command, "ripple < 500", units={"ripple": "mV"}), {"a": (0, 1)}, budget=10)
    assert result.predict([0.1, 0.3, 0.9]).tolist() == [1, -1, -1]


@pytest.mark.parametrize(
    "text",
    ["v = 36 km/h", "v [km/h],m\n36,1", "time v\ns km/h\n0 36\n1 36", "v = 10", "v = 36 km/h\nv = 1000 cm/s"],
)
def test_a_printed_result_is_converted_in_every_form(text):
    assert printing(text, "v <= 12", units={"v": "m/s"}).evaluate({}).robustness == 2


def test_a_window_in_seconds_is_never_laid_over_milliseconds():
    text = "time [ms],temp\n0,20\n5,20\n5000,90"
    assert printing(text, "always[0, 5 s] temp < 60").evaluate({}).robustness == -30
    assert printing(text, "always[0, 5] temp < 60").evaluate({}).robustness == 40
    assert printing(text, "always[0, 5] temp < 60", units={"time": "s"}).evaluate({}).robustness == -30
    with pytest.raises(InputError, match="only some of the study's times have a unit"):
        printing(text, "always[0, 5] eventually[0, 1 ms] temp < 60").label({})


def test_a_functions_quantities_are_converted():
    oracle = FunctionOracle(lambda theta: {"v": pint.Quantity(36, "km/h")}, "v <= 12", units={"v": "m/s"})
    assert oracle.evaluate({}).robustness == 2


def test_a_unit_that_cannot_apply_is_refused():
    with pytest.raises(InputError, match="cannot be converted from A to mV"):
        printing("ripple = 2 A", "ripple < 500", units={"ripple": "mV"}).label({})
    with pytest.raises(InputError, match='Did you mean "ripple"'):
        printing("", "ripple < 500", units={"riple": "mV"})


def test_predict_and_initial_points_take_a_column_in_another_unit(safeset, tmp_path):
    (tmp_path / "points.csv").write_text("gap [mm]\n100\n700\n")
    box = {"gap": {"min": 0, "max": 0.7, "unit": "m"}}
    result = verify(lambda theta: theta["gap"] < 0.4, box, budget=12, initial="points.csv", log="run.h5")
    assert [query.theta[0] for query in result._found.history.queries[:2]] == [0.1, 0.7]
    rows = [line.split(",")[:2] for line in safeset("predict", "run.h5", "points.csv").out.splitlines()[1:]]
    assert rows == [["100", "1"], ["700", "-1"]]
