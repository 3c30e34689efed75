import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracle_adapters import InputError
from oracle_adapters.core.units import Linear, Unit, conversion


@pytest.mark.parametrize(
    ("number", "source", "target", "expected"),
    [
        (36, "km/h", "m/s", 10),
        (700, "mm", "[m]", 0.7),
        (273.25, "K", "°C", 0.1),
        (212, "degF", "deg C", 100),
        (60, "degC/min", "K/s", 1),
        (1, "m.s-2", "cm/s²", 100),
        (1, "kg.m2", "g*cm^2", 1e7),
        (1, "W/(m2.K)", "kW/(m^2 K)", 0.001),
        (1, "kOhm", "Ω", 1000),
        (1000, "Nm", "kN.m", 1),
        (60, "rpm", "deg/s", 360),
        (11, "%", "-", 0.11),
        (5, "furlongs per whim", "", 5),
    ],
)
def test_units_convert_however_they_are_spelled(number, source, target, expected):
    assert conversion(source, target, "x").convert(number) == expected


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("ms", "m.s", "different things"),
        ("1/min", "rpm", "turns or radians"),
        ("Hz", "rad/s", "turns or radians"),
        ("dB", "1", "not a known multiple"),
        ("widgets", "m", "not a known multiple"),
        ("m**9**9**9", "m", "not a known multiple"),
    ],
)
def test_what_has_no_one_conversion_is_refused(source, target, message):
    with pytest.raises(InputError, match=message):
        conversion(source, target, "x")


def test_a_models_own_definition_comes_first():
    ton = Unit("ton", (1, 0, 0, 0, 0, 0, 0), Linear(1000))
    assert conversion(ton, "kg", "x").convert(1) == 1000
    assert conversion("sacks", Unit("kg", displays=(("sacks", Linear(0.02)),)), "x").convert(1) == 50
    assert conversion("degC", "K", "x", relative=True).convert(5) == 5


@given(st.integers(-(10**9), 10**9), st.integers(0, 6))
def test_a_round_number_stays_round(digits, places):
    millimetres, metres = (float(f"{digits}e-{places + more}") for more in (0, 3))
    assert conversion("mm", "m", "x").convert(np.array([millimetres])).tolist() == [metres]


def test_a_worker_imports_neither_pandas_nor_pint(tmp_path):
    (tmp_path / "u.csv").write_text("time [sec],u\n" + "".join(f"{time},0.5\n" for time in range(9000)))
    code = """import sys, oracle_adapters as o, oracle_adapters.fmu.master.simulator
inputs = {"u": {"kind": "csv", "path": "u.csv"}}
assert o.FunctionOracle(lambda theta: theta["u"](3) == 0.5, inputs=inputs).label({}) == 1
assert not {"pandas", "pint", "matio"} & sys.modules.keys()"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
