"""Whole runs over choices, fixed values, steps and constraints, with each kind of oracle."""

import csv
import io
import json
import sys

import openpyxl
import pytest
from pytest import approx
from scipy import stats

from oracle_adapters import FunctionOracle, InputError, Outcome
from verifier import load, load_study, verify

BOX = {
    "low": (0, 1),
    "gear": 3,
    "high": (0, 1),
    "mode": {"choices": ["none", "clamp", "=back calc"]},
    "p": {"min": 1, "max": 5, "step": 0.1},
}
BAND = ["low < high", "high - low < 0.01"]
PARAMETERS = """
constraints = ["low < high", "high - low < 0.2"]
[parameters]
low = { min = 0, max = 1 }
gear = 3
high = { min = 0, max = 1 }
mode = { choices = ["none", "clamp", "=back calc"] }
p = { min = 1, max = 5, step = 0.1 }
"""
MODEL = """
def rhs(t, x, p):
    assert 0 < p["high"] - p["low"] < 0.2 and p["gear"] == 3 and p["p"] == round(p["p"], 1)
    return [p["low"] + p["high"] + p["p"] / 10 + (p["mode"] == "=back calc") / 2]

def outputs(t, x, p):
    return {"y": min(2 * x[0], 99) if p["mode"] != "off" else 0}
"""


def margin(theta):
    return 0.7 + (theta["mode"] == "clamp") * 0.3 - (theta["low"] + theta["high"]) / 2 - theta["p"] / 20


@pytest.mark.parametrize(
    "settings",
    [
        {"risk": 0.1, "validation": 40},
        {"strategy": "classic", "classic": {"grid": [30, 200, 2, 5]}, "design": "lhs"},
        {"strategy": "passive", "classic": {"scaling": "raw"}, "overlap": True},
        {"design": "simlfg", "lyapunov": {"function": "gear * low + p / 7"}},
        {"goal": "counterexample"},
        {"goal": "probability"},
        {"goal": "design", "minimize": "p - low"},
    ],
    ids=lambda settings: str(next(iter(settings.values()))),
)
def test_a_feasible_hundredth_is_learned_and_nothing_else_is_asked(settings):
    asked = []

    def model(theta):
        asked.append(theta)
        return Outcome(robustness=margin(theta))

    result = verify(model, BOX, constraints=BAND, budget=60, batch=15, **settings)
    assert all(list(theta) == list(BOX) and theta["gear"] == 3 for theta in asked)
    assert all(0 < theta["high"] - theta["low"] < 0.01 and theta["p"] == round(theta["p"], 1) for theta in asked)
    assert result.summary["doubts"] == []
    if settings.get("goal") not in ("counterexample", "design"):
        assert result.summary["safe_fraction"] == approx(0.65, abs=0.02 if "risk" in settings else 0.12)
    point = {"low": 0.1, "high": 0.105, "mode": "clamp", "p": 2.9}
    if "risk" in settings:
        points = [point, point | {"p": 2.95}, point | {"high": 0.2}]
        assert result.predict(points).tolist() == [1, 1, -1]
        assert result.certified(points).tolist() == [True, False, False]


def test_tolerances_keep_the_designs_choices_and_stay_feasible_and_on_the_steps(tmp_path):
    asked = []

    def model(theta):
        asked.append(theta)
        return Outcome(robustness=margin(theta) + theta["on"] / 10)

    design = {"low": 0.2, "high": 0.6, "mode": "clamp", "p": 2.9, "on": True}
    box, settings = BOX | {"on": {"choices": [False, True]}}, {"risk": 0.1, "around": design, "budget": 60, "batch": 20}
    ranges = verify(model, box, constraints="low < high", **settings).summary["guarantee"]["ranges"]
    assert (ranges["mode"], ranges["on"]) == (["clamp"] * 2, [True] * 2)
    assert ranges["low"][0] < 0.2 < ranges["low"][1] < ranges["high"][0] < 0.6 < ranges["high"][1]
    assert all(theta["low"] < theta["high"] and theta["p"] == round(theta["p"], 1) for theta in asked)
    with pytest.raises(InputError, match='breaks the constraint "low > high"'):
        verify(model, box, constraints="low > high", **settings)


def test_a_small_probability_is_that_given_the_constraints():
    box = {"a": stats.norm(), "b": stats.norm(), "mode": {"choices": ["x", "y", "z"]}}
    oracle = FunctionOracle(
        lambda theta: (3.5 if theta["mode"] == "y" else 9) - theta["a"] + theta["b"] / 1e4, returns="robustness"
    )
    found = verify(oracle, box, constraints=["b > 2"], budget=40, goal="probability", validation=50).summary
    truth = stats.norm.sf(3.5) / 3
    assert found["probability"]["estimate"] == approx(truth, rel=0.15)
    assert found["probability"]["low"] < truth < found["probability"]["high"]


@pytest.mark.report
def test_an_ode_study_is_checked_run_resumed_replayed_and_read_back(safeset, tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    study = (
        f'requirement = "always[0, 1] y < 3"\n{PARAMETERS}[oracle]\nkind = "ode"\ntarget = "model.py:rhs"\n'
        'states = { x = 0 }\noutputs = "model.py:outputs"\nstep = 0.1\non_failure = "stop"\n[sampling]\nbudget = 30\n'
    )
    (tmp_path / "study.toml").write_text(study)
    checked = safeset("check", "study.toml").out
    assert "mode = " in checked and not {"Warning:", "Doubt:"} & set(checked.split())
    assert 'constraint "low < high"' in safeset("check", "study.toml", "--at", "low=1", "--at", "high=0", status=2).err
    safeset("run", "study.toml")
    summary = json.loads(safeset("run", "study.toml", "--resume", "--budget", 50, "--json").out)
    assert (summary["queries"], summary["failures"], summary["doubts"]) == (50, 0, [])
    safeset("replay", "study.h5", "--oracle")
    with load_study(tmp_path).open_oracle() as oracle:
        assert oracle.evaluate({"low": 0.1, "high": 0.2, "mode": "none", "p": 2}).robustness == approx(2)
    exported = safeset("export", "study.h5").out
    rows = list(csv.DictReader(io.StringIO(exported)))
    assert {row["mode"] for row in rows} == {"none", "clamp", "'=back calc"} and "gear" not in rows[0]
    (tmp_path / "points.csv").write_text(exported)
    predicted = list(csv.reader(io.StringIO(safeset("predict", "study.h5", "points.csv").out)))[1:]
    assert [(row[3], row[-3]) for row in predicted] == [(row["mode"], row["label"]) for row in rows]
    assert "=back calc" in (tmp_path / "study.html").read_text(encoding="utf-8")


def test_a_gain_that_works_in_one_mode_only_draws_no_doubt_but_an_idle_mode_does(safeset, tmp_path):
    (tmp_path / "model.py").write_text("def margin(theta):\n    return 0.5 - theta['gain'] * (theta['mode'] == 'e')\n")
    (tmp_path / "study.toml").write_text(
        '[parameters]\ngain = { min = 0, max = 1 }\nmode = { choices = ["a", "b", "c", "d", "e", "f", "g", "h"] }\n'
        'idle = { choices = ["x", "y", "z"] }\n[oracle]\nkind = "python"\ntarget = "model.py:margin"\n'
        'returns = "robustness"\n[sampling]\nbudget = 10\n'
    )
    assert "mode = e, idle = y" in safeset("check", "study.toml", "--at", "mode=E").out
    out = safeset("check", "study.toml").out
    assert out.count("HAS NO EFFECT") == out.count('"idle" HAS NO EFFECT') == 1


def test_an_earlier_log_is_resumed_unchanged_only_and_else_gives_its_labels_by_their_text(tmp_path):
    def model(theta):
        return margin(theta) > 0

    verify(model, BOX, budget=30, log=tmp_path / "old.h5", strategy="passive")
    fewer = BOX | {"mode": {"choices": ["clamp", "none"]}}
    for box, constraints in ((fewer, []), (BOX | {"gear": 4}, []), (BOX, ["low < high"])):
        with pytest.raises(InputError, match="the study has changed"):
            verify(
                model, box, constraints=constraints, budget=30, log=tmp_path / "old.h5", strategy="passive", resume=True
            )
    result = verify(model, fewer, budget=30, initial=tmp_path / "old.h5", strategy="passive")
    given = [query for query in result._found.history.queries if query.given]
    assert {result._found.space.named(query.theta)["mode"] for query in given} == {"clamp", "none"}
    assert all((query.label > 0) == model(result._found.space.named(query.theta)) for query in given)
    with pytest.raises(InputError, match="no point of this box"):
        verify(model, BOX | {"gear": 4}, budget=30, initial=tmp_path / "old.h5")


def test_a_program_gets_the_text_of_a_choice(tmp_path):
    code = "import json, sys; print(sys.argv[1:] == ['a b', 'true', '3'] and json.load(sys.stdin)['on'] is True)"
    (tmp_path / "study.toml").write_text(
        '[parameters]\nmode = { choices = ["c", "a b"] }\non = { choices = [false, true] }\ngear = 3\n[oracle]\n'
        f'kind = "command"\ncommand = {json.dumps([sys.executable, "-S", "-c", code, "{mode}", "{on}", "{gear}"])}\n'
        "[sampling]\nbudget = 4\n"
    )
    study = load_study(tmp_path)
    with study.open_oracle() as oracle:
        assert oracle.prepare_for(study.task.space.domain) == []
        assert [oracle.label({"mode": mode, "on": True}) for mode in ("a b", "c")] == [1, -1]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_rig_is_asked_for_round_values_and_may_test_another_choice(safeset, tmp_path, suffix):
    (tmp_path / "study.toml").write_text(
        f'{PARAMETERS}[oracle]\nkind = "human"\ninterface = "spreadsheet"\n[sampling]\nbudget = 6\ninitial = 6\n'
    )
    safeset("run", "study.toml")
    path = tmp_path / f"study-labels.{suffix}"
    if suffix == "csv":
        header, *rows = csv.reader(io.StringIO(path.read_text(encoding="utf-8-sig")))
    else:
        sheet = openpyxl.load_workbook(path).worksheets[0]
        header, *rows = map(list, sheet.values)
        assert not any(cell.data_type == "f" for row in sheet for cell in row)
    rows = [dict(zip(header, row, strict=True)) | {"label": "safe"} for row in rows]
    assert {row["mode"].lstrip("'") for row in rows} == set(BOX["mode"]["choices"])
    assert all(len(str(row["p"])) <= 3 and str(row["gear"]) == "3" for row in rows)

    def resume(changes, status=0):
        with (tmp_path / "study-labels.csv").open("w", newline="") as file:
            csv.writer(file).writerows([header, *(row.values() for row in (rows[0] | changes, *rows[1:]))])
        return safeset("run", "study.toml", "--resume", status=status).err

    assert "break the constraint" in resume({"tested low": 1}, status=2)
    assert "gear is fixed at 3" in resume({"gear": 4}, status=2)
    resume({"tested mode": "Clamp", "tested p": 2.93})
    tested = load(tmp_path / "study.h5")._found.history.queries[0].theta
    assert list(tested[2:]) == [1, 2.93]


@pytest.mark.filterwarnings("error")
def test_an_index_that_could_be_meant_as_a_value_draws_a_warning():
    result = verify(lambda at: at["kp"] * at["gear"] < 12, {"kp": (1, 10), "gear": {"choices": [3, 2, 1]}}, budget=40)
    assert result.predict({"kp": 9, "gear": 2})[0] == result.predict([{"kp": 9, "gear": 2}])[0] == -1
    assert result.predict([[9, 0]])[0] == -1
    with pytest.warns(UserWarning, match="gear is read as the index"):
        result.certified([[9, 2]])
