"""A table of old results as `initial`, and a cheaper model as `previous`."""

import json

import numpy as np
import pandas as pd
import pytest

from oracle_adapters import FunctionOracle, InputError, Outcome
from verifier import load_study, verify
from verifier.audit.replay import replay

pytestmark = pytest.mark.filterwarnings("ignore")

BOX = {"a": (0, 1), "b": (0, 1)}
LIMITS = {"hot": "temp < 60", "slow": "minutes < 50"}
GRID = pd.DataFrame(np.random.default_rng(9).random((2000, 2)), columns=["a", "b"])


def cell(t, ageing=0):
    return {"temp": 30 + 40 * t["a"] ** 2 + 20 * t["a"] * t["b"] + ageing, "minutes": 60 - 30 * t["a"] - 5 * t["b"]}


def sweep(rows=60, **keywords):
    return GRID[:rows].assign(**cell(GRID[:rows], **keywords))


def counting(calls, requirement=LIMITS):
    return FunctionOracle(lambda theta: calls.append(theta) or cell(theta), requirement)


def error_of(result):
    truth = cell(GRID)
    return np.mean((result.predict(GRID) > 0) != ((truth["temp"] < 60) & (truth["minutes"] < 50)))


def test_rows_are_judged_by_their_values_and_only_a_few_are_simulated_again(tmp_path):
    result = verify(counting(calls := []), BOX, initial=sweep(), budget=70, log=tmp_path / "run.h5")
    assert result.summary["imported"] == 57 and result.summary["simulations"] == len(calls) < 25
    assert error_of(result) < 0.01 and set(result.summary["requirements"]) == set(LIMITS)
    assert f"57 of them were imported, and {len(calls)} simulations were made" in str(result)
    again = verify(counting([]), BOX, initial=sweep(), budget=80, log=tmp_path / "run.h5", resume=True)
    assert again.summary["queries"] == 80 and replay(tmp_path / "run.h5")["ok"]


def test_a_design_search_learns_the_cost_from_the_table_and_names_only_what_it_simulated():
    result = verify(counting(calls := []), BOX, initial=sweep(), budget=75, batch=5, goal="design", minimize="minutes")
    truth = cell(GRID)
    assert result.summary["design"]["cost"] <= truth["minutes"][truth["temp"] < 60].min()
    assert result.summary["design"]["theta"] in calls


@pytest.mark.parametrize("columns", [["temp", "minutes"], ["label"]])
def test_a_stale_table_only_guides(columns, tmp_path):
    stale = sweep(ageing=-12)
    stale = stale.assign(label=np.where((stale.temp < 60) & (stale.minutes < 50), 1, -1))[["a", "b", *columns]]
    result = verify(counting(calls := []), BOX, initial=stale, budget=60, log=tmp_path / "run.h5")
    assert "are stale" in " ".join(result.summary["warnings"]) and not result.summary["doubts"]
    assert result.summary["imported"] == 0 and result.summary["simulations"] == len(calls)
    assert error_of(result) < 0.015 and result.summary["change"]["lost"] > 0.05
    verify(counting([]), BOX, initial=stale, budget=70, log=tmp_path / "run.h5", resume=True)
    assert replay(tmp_path / "run.h5")["ok"]


def test_an_export_starts_a_run_with_another_requirement(tmp_path, safeset):
    first = verify(counting([], {"hot": "temp < 45", "slow": "minutes < 58"}), BOX, budget=40, log=tmp_path / "old.h5")
    (tmp_path / "old.csv").write_text(safeset("export", "old.h5").out)
    assert list(first.to_dataframe()) == list(pd.read_csv(tmp_path / "old.csv"))
    for initial in (tmp_path / "old.csv", first.to_dataframe()):
        result = verify(counting([]), BOX, initial=initial, budget=50)
        assert result.summary["imported"] == 37 and error_of(result) < 0.01


def test_a_margin_for_each_requirement_serves_where_the_values_do_not():
    def traced(theta):
        return {"time": [0, 1], "y": [0, theta["a"]], "z": [0, theta["b"]]}

    table = GRID[:30].assign(robustness_low=0.7 - GRID.a, robustness_flat=0.8 - GRID.b, y=0.0)
    result = verify(
        FunctionOracle(traced, {"low": "always y < 0.7", "flat": "always z < 0.8"}), BOX, initial=table, budget=35
    )
    assert result.summary["imported"] == 27 and result.limiting([[0.9, 0.1], [0.1, 0.95]]).tolist() == ["low", "flat"]


def test_a_figure_of_a_trace_is_judged_from_its_column():
    def traced(limit):
        return FunctionOracle(lambda t: {"time": [0, 1], "y": [t["b"], t["a"]]}, f"max(y) < {limit} and mean(y) < 0.6")

    table = verify(traced(0.5), BOX, budget=20).to_dataframe()
    result = verify(traced(0.8), BOX, initial=table, budget=30)
    assert result.summary["imported"] == 17 and result.predict([[0.7, 0.1], [0.9, 0.1]]).tolist() == [1, -1]


def test_a_label_that_its_own_row_contradicts_is_refused():
    with pytest.raises(InputError, match="it says safe, but the row's own numbers say otherwise"):
        verify(counting([]), BOX, initial=sweep().assign(label="safe"), budget=70)


def wave(theta):
    return np.sin(7 * theta["a"]) * np.cos(5 * theta["b"]) + theta["a"] - 0.4


def test_a_cheap_model_on_another_scale_leaves_the_costly_one_few_queries():
    cheap, errors = GRID[:200].assign(robustness=3 * (wave(GRID) - 0.5 * GRID.b + 0.1)), []
    for previous in (None, cheap):
        result = verify(lambda theta: Outcome(robustness=wave(theta)), BOX, budget=15, batch=5, previous=previous)
        errors.append(np.mean((result.predict(GRID) > 0) != (wave(GRID) >= 0)))
    assert errors[1] < min(0.02, errors[0] / 4)


def test_a_cheap_model_guides_a_design_search_which_names_only_a_simulated_point():
    def model(theta, bias=0):
        return {"stress": bias - wave(theta), "mass": theta["a"] + theta["b"] * (1 + bias) + 0.2 * wave(theta)}

    cheap = GRID[:150].assign(**model(GRID[:150], 0.2))
    terms = {"goal": "design", "minimize": "mass", "budget": 20, "batch": 5, "previous": cheap}
    design, truth = verify(FunctionOracle(model, "stress < 0"), BOX, **terms).summary["design"], model(GRID)
    assert design["cost"] == pytest.approx(model(design["theta"])["mass"]) and wave(design["theta"]) > 0
    assert design["cost"] <= truth["mass"][truth["stress"] < 0].min() + 0.03


def test_a_study_runs_from_python_as_from_the_command(write_study, safeset, tmp_path):
    write_study()
    printed = json.loads(safeset("run", "study.toml", "--json").out)
    result = load_study("study.toml").run()
    assert result.summary | {"digest": None} == printed | {"digest": None}
    assert load_study("study.toml").run(log="study.h5", resume=True).summary["digest"] == printed["digest"]
