import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from oracle_adapters import InputError, OdeOracle
from oracle_adapters.core.parameter import Parameter
from verifier import verify

HELD = {"kind": "piecewise-constant", "points": 4, "min": -1, "max": 1}


def integrator(u, requirement="always[0, 2] x <= 1.5", rhs=lambda t, x, p: [p["u"]]):
    return OdeOracle(rhs, requirement, states={"x": 0}, inputs={"u": u}, step=0.05)


@settings(max_examples=20)
@given(st.lists(st.floats(-1, 1), min_size=2, max_size=12), st.booleans())
def test_an_ode_integrates_its_control_points_exactly(values, linear):
    oracle = integrator({**HELD, "kind": f"piecewise-{'linear' if linear else 'constant'}", "points": len(values)})
    trace = oracle.trace({each.name: value for each, value in zip(oracle.control_points(), values, strict=True)})
    area = np.trapezoid(values, dx=2 / (len(values) - 1)) if linear else 2 * np.mean(values)
    assert trace["x"][-1] == approx(area, abs=1e-9)
    assert trace["u"][[0, -1]] == approx([values[0], values[-1]])


def test_control_points_can_span_a_part_of_the_time():
    trace = integrator({**HELD, "points": 2, "start": 1, "stop": "end"}).trace({"u_1": 1, "u_2": -1, "end": 1.5})
    assert trace["x"][-1] == approx(1.25 - 0.75)


@pytest.mark.parametrize(
    ("u", "area"), [("k * time^2", 8), ({"kind": "step", "at": 1, "after": "k * (time - 1)"}, 1.5)]
)
def test_an_input_reads_time(u, area):
    assert integrator(u).trace({"k": 3})["x"][-1] == approx(area)


@pytest.mark.parametrize(
    ("u", "message"),
    [
        ({**HELD, "points": 0}, "points must be a whole number from 1 to 100"),
        ({**HELD, "points": 2.5}, "points must be a whole number"),
        ({**HELD, "min": 1}, "min the lower"),
        ({**HELD, "max": "k"}, "must be finite numbers"),
        ({**HELD, "start": 2}, "start must come before stop"),
        ({**HELD, "kind": "piecewise"}, 'Did you mean "piecewise-'),
        ({"kind": "piecewise-linear", "points": 3, "min": 0}, "max is missing"),
        (HELD, 'from u_1 to u_4, but "u_1" is not a parameter'),
        ({"kind": "step", "at": "time", "after": 1}, "is a time itself"),
        ("k * tme", 'Did you mean "time"'),
    ],
)
def test_a_wrong_input_is_named(u, message):
    with pytest.raises(InputError, match=message):
        integrator(u).prepare_for([Parameter("k", 0, 1)])


def test_verify_adds_the_control_points_to_the_box_unless_they_are_in_it():
    result = verify(integrator(HELD, "always[0, 2] x <= 0.5"), {"u_3": (0, 2)}, budget=40)
    assert result.predict([[0, -1, -1, -1], [2, 1, 1, 1]]).tolist() == [1, -1]
    assert result.summary["doubts"] == []


@pytest.mark.parametrize(("slope", "doubted"), [("p['u'] * (t < 1)", False), ("0.1", True)])
def test_a_control_point_may_be_idle_but_a_whole_input_may_not(safeset, tmp_path, slope, doubted):
    (tmp_path / "model.py").write_text(f"def rhs(t, x, p):\n    return [{slope}]\n")
    (tmp_path / "study.toml").write_text(
        'requirement = "always[0, 2] x < 0.5"\nsampling.budget = 20\n'
        '[oracle]\nkind = "ode"\ntarget = "model.py:rhs"\nstates = { x = 0 }\n'
        'inputs.u = { kind = "piecewise-constant", points = 4, min = -1, max = 1 }\n'
    )
    out = safeset("check", "study.toml").out
    assert out.count("HAS NO EFFECT") == out.count('nput "u" HAS NO EFFECT') == doubted
