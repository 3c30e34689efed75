"""The figures of a trace in whole runs: as a cost, in the log and in the report."""

import json

import numpy as np
import pytest

import fmus
from oracle_adapters import FmuOracle, FunctionOracle, OdeOracle
from verifier import verify


def lag(theta):
    time = np.linspace(0, 4, 81)
    return {"time": time, "y": 1 - np.exp(-theta["k"] * time), "u": theta["k"] * np.exp(-theta["k"] * time)}


def slope(t, x, p):
    return [p["k"] * (1 - x[0])]


@pytest.mark.report
@pytest.mark.parametrize("kind", ["function", "ode"])
def test_the_least_effort_that_settles_in_time_is_found_logged_and_plotted(kind, safeset, tmp_path):
    requirement = "settling_time[0, 4](y, 1) <= 2"
    ode = {"states": {"y": 0}, "outputs": {"u": "k * (1 - y)"}, "step": 0.05}
    oracle = FunctionOracle(lag, requirement) if kind == "function" else OdeOracle(slope, requirement, **ode)
    result = verify(oracle, {"k": (0.1, 5)}, goal="design", minimize="rms(u / 2)", budget=24, log="run.h5")
    assert result.summary["design"]["cost"] == pytest.approx(np.sqrt(np.log(50) / 2 / 8) / 2, rel=0.03)
    assert "rms(u / 2)" in safeset("export", "run.h5").out
    assert "y, with settling_time[0, 4](y, 1) = " in next(tmp_path.glob("run*.html")).read_text()
    safeset("replay", "run.h5")


@pytest.mark.filterwarnings("ignore:Only one class")
def test_an_fmus_design_minimises_a_signal_that_the_requirement_does_not_read(safeset, tool, tmp_path):
    tool("cc")
    fmus.build("van_der_pol", tmp_path)
    (tmp_path / "study.toml").write_text(
        'requirement = "eventually[0, 1] x1 < 9"\n[parameters]\nx1_0 = { min = 0.2, max = 1 }\n'
        '[oracle]\nkind = "fmu"\npath = "van_der_pol.fmu"\nstep = 0.01\nrobustness = false\n'
        '[sampling]\nbudget = 6\ngoal = "design"\nminimize = "rms(x2)"\n'
    )
    design = json.loads(safeset("run", "study.toml", "--json").out)["design"]
    with FmuOracle(tmp_path / "van_der_pol.fmu", "eventually[0, 1] x1 < 9", step=0.01) as oracle:
        own = verify(oracle, {"x1_0": (0.2, 1)}, goal="design", minimize="rms(x2)", budget=6).summary["design"]
        for each in (design, own):
            trace = oracle.trace(each["theta"])
            assert each["cost"] == pytest.approx(np.sqrt(np.trapezoid(trace["x2"] ** 2, trace["time"])))


@pytest.mark.report
def test_a_figure_with_no_level_or_no_finite_value_is_still_plotted(tmp_path):
    def model(theta):
        return {"time": [0, 1, 2], "y": [0, np.inf if theta["k"] > 0.5 else 1, 1], "u": [0, theta["k"], 0]}

    oracle = FunctionOracle(model, {"peak": "max(y) < 2", "effort": "integral(u) < 0.5"})
    verify(oracle, {"k": (0, 1)}, budget=8, log=tmp_path / "run.h5")
    page = (tmp_path / "run.html").read_text()
    assert "y, with max(y) = inf" in page and "u, with integral(u) = " in page
