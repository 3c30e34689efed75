"""goal = "counterexample"."""

import json
import math
import shlex

import numpy as np
import pytest

from oracle_adapters import FunctionOracle, Outcome
from verifier import verify

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOX = dict.fromkeys("abcd", (0, 1))
GOAL, ROBUSTNESS = 'goal = "counterexample"', 'returns = "robustness"'


def pit(theta):
    return Outcome(robustness=math.dist(theta.values(), (0.7, 0.25, 0.6, 0.35)) - 0.07)


def test_the_run_stops_after_the_batch_of_the_first_violation():
    result = verify(pit, BOX, goal="counterexample", budget=250, validation=50, risk=0.1)
    summary, found = result.summary, result.summary["counterexample"]
    assert found["robustness"] == pit(found["theta"]).robustness < 0
    assert found["id"] == min(query.id for query in result._found.history.queries if query.label < 0)
    assert summary["queries"] == found["id"] // 10 * 10 + 10 <= 60
    assert summary["closest_call"] is summary["validation"] is summary["guarantee"] is found["command"] is None
    assert "its map is rough" in str(result)


def test_labels_alone_find_a_violation_too():
    found = verify(lambda theta: theta["a"] + theta["b"] < 1.8, BOX, goal="counterexample", budget=200).summary
    assert found["counterexample"]["robustness"] is None and found["queries"] < 200


def test_a_map_names_no_counterexample():
    assert verify(lambda theta: theta["a"] < 0.5, BOX, budget=4, initial=4).summary["counterexample"] is None


def test_a_violation_among_the_validation_samples_is_a_counterexample():
    seen = {}
    summary = verify(
        lambda theta: seen.setdefault(str(theta), len(seen)) != 7, BOX, goal="counterexample", budget=4, validation=9
    ).summary
    assert summary["counterexample"]["id"] == 7


@pytest.mark.parametrize("on_failure", ["unsafe", "skip"])
def test_a_failure_ends_the_search_unless_it_is_skipped(on_failure):
    def crashes(theta):
        return theta["a"] < 0.8 or 1 / 0 > 0

    result = verify(crashes, BOX, goal="counterexample", budget=20, on_failure=on_failure)
    if on_failure == "skip":
        assert result.summary["counterexample"] is None and result.summary["labels"]["safe"] == 20
    else:
        assert "division by zero" in result.summary["counterexample"]["failure"]
        assert "a failure counts as unsafe" in str(result)


@pytest.mark.report
def test_a_violation_exits_with_1_and_the_printed_command_repeats_it(write_study, safeset, tmp_path):
    write_study("return (a - 1) ** 2 + b * b - 0.01", budget=99, oracle=ROBUSTNESS, tables=GOAL)
    command = safeset("run", "study.toml", status=1).out.partition("Repeat:")[2].splitlines()[0]
    calls = (tmp_path / "calls.txt").read_text()
    found = json.loads(safeset("run", "study.toml", "--resume", "--budget", "200", "--json", status=1).out)
    assert set((tmp_path / "calls.txt").read_text().splitlines()) == set(calls.splitlines())
    assert f"unsafe, robustness {found['counterexample']['robustness']:.6g}" in safeset(*shlex.split(command)[1:]).out
    assert "comes out the same again" in safeset("replay", "study.h5").out
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "<h3>The counterexample</h3>" in page and "Tolerances" not in page


@pytest.mark.report
def test_without_a_violation_it_gives_the_closest_call_and_claims_nothing(write_study, safeset, tmp_path):
    write_study("return (a - 1) ** 2 + b * b + 0.5", oracle=ROBUSTNESS, tables=GOAL)
    assert "None was found in 20 tests. That proves nothing" in safeset("run", "study.toml").out
    found = json.loads(safeset("run", "study.toml", "--resume", "--budget", "40", "--json").out)
    assert found["counterexample"] is None and found["queries"] == 40
    assert found["closest_call"]["robustness"] == pytest.approx(0.5, abs=0.02)
    assert "<h3>The closest call</h3>" in (tmp_path / "study.html").read_text(encoding="utf-8")


def test_a_counterexamples_inputs_are_saved_for_a_study_to_replay(tmp_path):
    def car(theta):
        time = np.linspace(0, 5, 51)
        return {"time": time, "v": np.cumsum(theta["pedal"](time)) / 10}

    pedal = {"kind": "piecewise-constant", "points": 5, "min": 0, "max": 1}
    oracle = FunctionOracle(car, "always[0, 5] v < 4", inputs={"pedal": pedal})
    result = verify(oracle, {}, goal="counterexample", budget=40, log=tmp_path / "run.h5")
    saved = {"pedal": {"kind": "csv", "path": tmp_path / "run.counterexample.csv"}}
    again = FunctionOracle(car, "always[0, 5] v < 4", inputs=saved).evaluate({})
    assert again.robustness == pytest.approx(result.summary["counterexample"]["robustness"])
    assert (
        result.plot("pedal_1", "pedal_2").axes[0].get_title().startswith(f"at pedal_3 = {result._account.focus[2]:.4g}")
    )
