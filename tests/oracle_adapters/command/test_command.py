import json
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracle_adapters import CommandOracle, InputError, SimulationError
from oracle_adapters.command.arguments import BRACES
from oracle_adapters.support.running.runner import Job, RunOptions
from verifier import load_study

POINT = {"a": 0.1, "teeth": 12}


@pytest.fixture
def study(tmp_path):
    """study(code, *arguments) wraps a Python program."""

    def write(code, *arguments, oracle="", top=""):
        (tmp_path / "program.py").write_text(f"import json, os, subprocess, sys, time\n{code}\n")
        (tmp_path / "study.toml").write_text(
            f'{top}\n[parameters]\na = {{ min = -2, max = 2 }}\nteeth = {{ min = 10, max = 40, type = "int" }}\n'
            f'[oracle]\nkind = "command"\ncommand = {json.dumps([sys.executable, "-S", "program.py", *arguments])}\n'
            f'{oracle}\n[sampling]\nbudget = 10\nstrategy = "passive"\n'
        )
        return tmp_path / "study.toml"

    return write


def evaluate(path):
    with load_study(path).open_oracle() as oracle:
        return oracle.evaluate(POINT)


def test_theta_arrives_as_arguments_and_on_stdin_and_no_shell_sees_the_words(study, tmp_path):
    words = ["$(touch made); *", '{"k": 1}']
    code = "json.dump([sys.argv[1:], json.load(sys.stdin)], open('seen.json', 'w')); print('safe')"
    assert evaluate(study(code, "--a={a}", "{teeth}", "{{a}}", *words)).label == 1
    assert json.loads((tmp_path / "seen.json").read_text()) == [["--a=0.1", "12", "{a}", *words], POINT]
    assert not (tmp_path / "made").exists()


@given(st.text(st.characters(categories=["L", "N", "P", "S"], exclude_characters="{}"), min_size=1), st.floats())
def test_any_name_is_a_placeholder_and_its_value_keeps_every_digit(name, value):
    assert BRACES.fill([f"-x={{{name}}};"], {name: value}) == [f"-x={value!r};"]


@pytest.mark.parametrize(
    ("printed", "oracle", "top", "expected"),
    [
        ("solving...\nUNSAFE\n\n", "", "", (-1, None)),
        ("+1\r\n", "", "", (1, None)),
        ("step 1\n-1e-17", 'returns = "robustness"', "", (-1, -1e-17)),
        ('hello\n{"label": 1, "robustness": 0.5}', "", "", (1, 0.5)),
        ('{\n "robustness": -2\n}', "", "", (-1, -2)),
        ("Solver 1.0\ntime,x\n0,0.5\n1,0.75\n", "", 'requirement = "always x <= 1"', (1, 0.25)),
        ("Time;x\n0;0,5\n1;1,5\n", "", 'requirement = "always x <= 1"', (-1, -0.5)),
    ],
)
def test_a_label_a_robustness_or_a_trace_comes_out(printed, oracle, top, expected, study):
    outcome = evaluate(study(f"sys.stdout.write({printed!r})", oracle=oracle, top=top))
    assert (outcome.label, outcome.robustness) == expected


@pytest.mark.parametrize(
    ("code", "oracle", "top", "cause"),
    [
        ("print('safe'); sys.exit('disk full')", "", "", r"(?s)status 1.*disk full"),
        ("print('safe', flush=True); os.abort()", "", "", "SIGABRT|0xC0000409"),
        ("pass", "", "", "wrote no label"),
        ("print(0)", "", "", 'but is "0"'),
        ("print('not safe')", "", "", "last line"),
        ("print('nan')", 'returns = "robustness"', "", "NaN"),
        ("print('1,5')", 'returns = "robustness"', "", "one number"),
        ("print(json.dumps(dict(label=1, robustness=-1)))", "", "", "contradicts"),
        ("print('safe')", "", 'requirement = "always x <= 1"', "no column .*reader ="),
        ("print('time,x\\n0,0')", "", 'requirement = "always[0, 5] x <= 1"', "no verdict"),
        ("while True: print('x' * 2**20); time.sleep(0.001)", "", "", "64 MiB"),
        ("sys.exit(os.environ['SAFESET_TOKEN'])", "", "", r"\[secret\]"),
    ],
)
def test_any_other_ending_is_a_failure(code, oracle, top, cause, study, monkeypatch):
    monkeypatch.setenv("SAFESET_TOKEN", "open-sesame")
    with pytest.raises(SimulationError, match=cause):
        evaluate(study(code, oracle=oracle, top=top))


def test_the_result_may_come_in_a_file_and_a_trace_needs_no_requirement(study):
    loaded = load_study(study("print('noise'); open(sys.argv[1], 'w').write('time,x\\n0,3')", "{output}"))
    preview = loaded.table.open(replace(loaded.context, preview=True))
    assert preview.trace(POINT)["x"].tolist() == [3]
    with pytest.raises(SimulationError, match="did not write"):
        evaluate(study("print('safe')", "{output}"))


@pytest.mark.parametrize("threads", [False, True])
def test_a_timeout_costs_one_query_and_ends_what_the_program_started(threads, study, tmp_path, eventually, is_gone):
    code = (
        "if sys.argv[1] == '1':\n"
        "    helper = subprocess.Popen([sys.executable, '-Sc', 'import time; time.sleep(1000)'])\n"
        "    print(helper.pid, file=open('pid', 'w'), flush=True)\n"
        "    print('stuck', file=sys.stderr, flush=True); time.sleep(1000)\n"
        "print('safe')"
    )
    oracle = load_study(study(code, "{a}")).open_oracle()
    with ThreadPoolExecutor(2) as pool, oracle.open_runner(RunOptions(2, 1.5, pool if threads else None)) as runner:
        answers = sorted(runner.answer([Job(a, {"a": a}) for a in range(4)]), key=lambda answer: answer.id)
    assert [answer.status for answer in answers] == ["ok", "timeout", "ok", "ok"] and "stuck" in answers[1].message
    assert eventually(lambda: is_gone(int((tmp_path / "pid").read_text())), 20)


@pytest.mark.posix
def test_an_interrupted_run_ends_its_programs(study, start, tmp_path, eventually, is_gone):
    run = start("run", study("open(f'{os.getpid()}.busy', 'w'); time.sleep(1000)", oracle="workers = 2"))
    eventually(lambda: len(list(tmp_path.glob("*.busy"))) == 2)
    run.terminate()
    assert run.wait(60) == 130 and all(is_gone(int(file.stem)) for file in tmp_path.glob("*.busy"))


def test_a_study_is_checked_run_and_asked_again_and_not_resumed_with_another_program(study, safeset):
    study("print(1 - abs(float(sys.argv[1])))", "{a}", oracle='returns = "robustness"\nworkers = 2')
    assert 'no "{teeth}"' in safeset("check", "study.toml").out
    assert json.loads(safeset("run", "study.toml", "--json").out)["failures"] == 0
    assert "0 of 10 labels changed" in safeset("replay", "study.h5", "--oracle").out
    study("print(2 - abs(float(sys.argv[1])))", "{a}", oracle='returns = "robustness"')
    assert "program.py" in safeset("run", "study.toml", "--resume", "--budget", 12, status=2).err


def test_a_wrong_set_up_is_named(study, safeset, tmp_path):
    assert 'Did you mean "teeth"' in safeset("check", study("", "{teth}"), status=2).err
    assert "needs a requirement" in safeset("check", study("", oracle='returns = "trace"'), status=2).err
    assert "no licence" in safeset("run", study("sys.exit('no licence')"), status=3).err
    path = study("")
    path.write_text(path.read_text().replace(json.dumps(sys.executable), '"program.py"'))
    assert '"./program.py"' in safeset("check", path, status=3).err


def test_a_deck_is_filled_and_judged_from_python(tmp_path):
    (tmp_path / "case.template").write_text("time,x\n0,0\n1,{a:.2f}\n")
    command = [sys.executable, "-S", "-c", "import shutil; shutil.copy('case.inp', 'case.out')"]
    deck = {"templates": {"case.inp": tmp_path / "case.template"}, "output": "case.out"}
    assert CommandOracle(command, "always x <= 1", **deck).evaluate({"a": 0.25}).robustness == 0.75


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"returns": "margin"}, "returns must be"),
        ({"returns": "label", "requirement": "always x < 1"}, "gives a trace or values"),
        ({"files": "table.csv"}, "list of paths"),
        ({"files": ["missing.csv"]}, "missing.csv does not exist"),
        ({"templates": ["case.template"]}, "templates must read like"),
        ({"templates": {"case.inp": "missing.template"}}, "missing.template cannot be read"),
        ({"fails_if": " "}, "blank"),
        ({"timeout": 0}, "positive number of seconds"),
    ],
)
def test_a_wrong_keyword_is_refused_with_its_cause(keywords, cause):
    with pytest.raises(InputError, match=cause):
        CommandOracle(["solver"], **keywords)
