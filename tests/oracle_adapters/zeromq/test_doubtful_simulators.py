"""The same faulty models, as a program that runs once and as a worker."""

import json
import os
import sys

import numpy as np
import pytest

from oracle_adapters import SimulationError
from verifier import load, load_study, verify
from verifier.log.reader import Log

CUT_SHORT = "result = {'trace': {'time': [0, 7 if theta['a'] > 0.5 else 100], 'x': [theta['a'], theta['b']]}}"
LATE = "result = {'trace': {'time': [50 * (theta['a'] > 0.5), 150], 'x': [theta['a'], theta['b']]}}"
# Seeded by the count of calls so far.
NOISE = "__import__('random').Random(open('n', 'ab', 0).write(b'.') + len(open('n').read())).gauss(0, 1)"


@pytest.fixture(params=["command", "zeromq"])
def study(request, tmp_path, plain_worker):
    def write(code, oracle="", tables="", budget=8, requirement="always x <= 2"):
        program = f"import json\ntheta = json.loads(input())\n{code}\nprint(json.dumps(result))"
        (tmp_path / "program.py").write_text(program)
        command = plain_worker(code) if request.param == "zeromq" else [sys.executable, "-S", "program.py"]
        (tmp_path / "study.toml").write_text(
            (f'requirement = "{requirement}"\n' if requirement else "")
            + "[parameters]\na = { min = 0, max = 1 }\nb = { min = 0, max = 1 }\n"
            f'[oracle]\nkind = "{request.param}"\ncommand = {json.dumps(command)}\n{oracle}\n'
            f"[sampling]\nbudget = {budget}\n{tables}\n"
        )
        return tmp_path / "study.toml"

    return write


def kinds(summary):
    return [doubt["kind"] for doubt in summary["doubts"]]


@pytest.mark.parametrize("code", [CUT_SHORT, LATE], ids=["short", "late"])
def test_a_short_or_late_trace_is_doubted_and_counts_against_the_map(code, study, tmp_path):
    terms = {"budget": 8, "validation": 8, "risk": 0.2, "confidence": 0.9, "log": tmp_path / "study.h5"}
    with load_study(study(code)).open_oracle() as oracle:
        summary = verify(oracle, {"a": (0, 1), "b": (0, 1)}, **terms).summary
    queries = Log.read(tmp_path / "study.h5").history.queries
    suspect = sum(query.theta[0] > 0.5 for query in queries if query.phase == "validation")
    assert "short-trace" in kinds(summary) and all(query.label == 1 for query in queries)
    assert summary["validation"]["false_safe"] == suspect / 8 > 0
    certified = load(tmp_path / "study.h5").certified(points := np.random.default_rng(0).random((500, 2)))
    assert np.sum(points[certified, 0] > 0.5) <= 0.3 * certified.sum()


def test_a_duration_makes_a_short_trace_a_failure_and_any_settles_the_doubt(study, safeset, tmp_path):
    summary = json.loads(safeset("run", study(CUT_SHORT, "duration = 100"), "--json").out)
    for query in Log.read(tmp_path / "study.h5").history.queries:
        assert (query.label < 0) == (query.theta[0] > 0.5) == ("only 7 of duration = 100" in query.message)
    assert summary["failures"] and "short-trace" not in kinds(summary)
    assert not kinds(json.loads(safeset("run", study(CUT_SHORT, 'duration = "any"'), "-o", "any.h5", "--json").out))


def test_a_simulators_own_doubt_reaches_the_log_once(study, safeset):
    code = "result = {'values': {'x': theta['a'] + theta['b']}, 'doubts': [{'kind': 'mesh', 'text': 'too coarse'}]}"
    summary = json.loads(safeset("run", study(code, requirement="x <= 1"), "--json").out)
    assert kinds(summary) == ["mesh"] and "too coarse" in summary["doubts"][0]["text"]


@pytest.mark.parametrize("verdict", ["'label': 1", "'robustness': 0.5"])
def test_a_safe_verdict_that_ended_early_is_a_failure_with_the_last_output(verdict, study):
    code = f"print('NO CONVERGENCE'); import time; time.sleep(0.3); result = {{{verdict}, 'ended_early': True}}"
    with (
        load_study(study(code, requirement="")).open_oracle() as oracle,
        pytest.raises(SimulationError, match=r"(?s)ended early.*NO CONVERGENCE"),
    ):
        oracle.label({"a": 0, "b": 0})


@pytest.mark.parametrize(
    ("robustness", "kind", "text"),
    [
        ("0.5 - theta['a']", "no-effect", '"b" HAS NO EFFECT'),
        ("1", "no-effect", '"a" HAS NO EFFECT'),
        (NOISE, "not-repeatable", "does not repeat itself"),
    ],
)
def test_check_and_run_doubt_a_deaf_or_noisy_model(robustness, kind, text, study, safeset):
    path = study(f"result = {{'robustness': {robustness}}}", budget=70 if robustness == NOISE else 40, requirement="")
    assert text in safeset("check", path).out
    assert kind in kinds(json.loads(safeset("run", path, "--json").out))


@pytest.mark.parametrize("folder", ["", "bin"], ids=["beside", "on the PATH"])
@pytest.mark.posix
def test_a_changed_solver_behind_an_unchanged_wrapper_is_noticed(folder, safeset, tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    solver, name = tmp_path / folder / "solver", "solver" if folder else "./solver"
    solver.write_text("#!/bin/sh\necho safe\n")
    solver.chmod(0o755)
    (tmp_path / "wrapper.sh").write_text(f"echo called >> calls.txt\n{name} --fast\n")
    (tmp_path / "study.toml").write_text(
        '[parameters]\na = { min = 0, max = 1 }\n[oracle]\nkind = "command"\ncommand = ["sh", "wrapper.sh"]\n'
        "[sampling]\nbudget = 3\n"
    )
    assert f"{name}, " in safeset("check", "study.toml").out
    safeset("run", "study.toml")
    assert not kinds(json.loads(safeset("run", "study.toml", "--resume", "--budget", 4, "--json").out))
    solver.write_text("#!/bin/sh\necho unsafe\n")
    resumed = safeset("run", "study.toml", "--resume", "--budget", 5, "--json", status=2)
    assert ("The model has changed" if folder else "./solver has changed") in resumed.err
