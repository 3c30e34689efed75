import io
import json

import numpy as np
import pytest

from oracle_adapters import HumanOracle, InputError, SimulationError
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.support.running.runner import Job, Outlook, RunOptions
from verifier import verify
from verifier.log.reader import Log

TERMINAL = 'interface = "terminal"\nlabeller = "scripted"'


@pytest.fixture
def typing(monkeypatch):
    return lambda *lines: monkeypatch.setattr("sys.stdin", io.StringIO("".join(f"{line}\n" for line in lines)))


def test_a_session_can_undo_correct_stop_and_resume(human_study, safeset, typing, tmp_path):
    human_study(TERMINAL)
    typing("s", "z", "U rattles badly", "what?", "", "c", "safe", "99 s", "s", "s", "2 u", "q")
    first = safeset("run", "study.toml")
    assert "Is it <b>smooth</b>?" in first.err and "m/s" in first.err and "--resume" in first.err
    assert "Case 99 has no answer" in first.err
    typing("z", "u", "s", "s", "s", "s", "z", "u", "")
    assert json.loads(safeset("run", "study.toml", "--resume", "--json").out)["skipped"] == 1
    queries = Log.read(tmp_path / "study.h5").history.queries
    assert [query.label for query in queries] == [-1, 0, -1, 1, 1, 1, 1, 1, -1]
    assert (queries[0].message, queries[0].by, queries[2].revisions) == ("rattles badly", "scripted", 2)
    safeset("replay", "study.h5")


def test_a_person_sees_a_choice_and_can_name_the_one_that_was_tested(typing, capsys):
    typing("s @ seal=Soft Rubber p=2.93 a bit wet", "s @ seal=cork", "u", "")
    box = {"seal": {"choices": ["steel", "soft rubber"]}, "p": {"min": 1, "max": 5, "step": 0.1}, "gear": 3}
    first = verify(HumanOracle(interface="terminal"), box, budget=2, initial=2)._found.history.queries[0]
    assert (list(first.theta), first.message) == ([1, 2.93], "a bit wet")
    shown = capsys.readouterr().err
    assert "seal = steel" in shown and "gear = 3" in shown and "seal has no choice 'cork'" in shown


def test_a_tested_value_is_never_taken_for_a_comment(typing):
    typing("s fine @ a=5", "s a=5", "s @ a=1 500", "s @ a=3 a=4", "u @ a=7, 3 knocks", "")
    with pytest.warns(UserWarning, match="one class"):
        (query,) = verify(HumanOracle(interface="terminal"), {"a": (0, 2000)}, budget=1)._found.history.queries
    assert (list(query.theta), query.label, query.message) == ([7], -1, "3 knocks")


def test_cant_tell_counts_against_a_guarantee(typing):
    def guarantee(word):
        typing(*["s"] * 5, "", *[word, ""] * 40)
        oracle = HumanOracle(interface="terminal")
        return verify(oracle, {"a": (0, 1)}, budget=5, risk=0.3, confidence=0.8).summary["guarantee"]

    with pytest.warns(UserWarning):
        assert guarantee("s")["holds"]
        assert not guarantee("c")["holds"]


def test_a_learned_label_can_be_corrected_once_validation_has_begun(human_study, safeset, typing, tmp_path):
    human_study(TERMINAL, budget=4, tables="[validation]\nsamples = 2")
    typing("s", "u", "s", "u", "", "0 u", "save", "s", "s", "")
    assert "corrected after learning had ended (id 0)" in safeset("run", "study.toml", "--json").out
    assert [query.label for query in Log.read(tmp_path / "study.h5").history.queries] == [-1, -1, 1, -1, 1, 1]


def test_an_undo_names_its_record_and_lets_the_answer_before_a_correction_stand(human_study, safeset, typing, tmp_path):
    human_study('interface = "terminal"\nlabeller = "first"')
    typing("s @ a=1 smooth", "q")
    safeset("run", "study.toml")
    human_study(TERMINAL)
    typing("z", "0 u @ a=2", "z", "new u @ a=1 b=2", "z", "z", "q")
    shown = safeset("run", "study.toml", "--resume").err
    assert "undo case 0 (unsafe)" in shown and "undo your own test 4 (unsafe)" in shown
    assert shown.count("no answer that can still be undone") == 2
    first, *_, own = Log.read(tmp_path / "study.h5").history.queries
    assert (first.label, first.by, first.message, first.theta[0], own.status) == (1, "first", "smooth", 1, "dropped")


def test_a_sample_is_moved_only_once_the_person_knows_what_that_costs(typing, capsys):
    typing("s @ a=0.25", "", "s @ a=0.75", "save")
    person = HumanOracle(interface="terminal")
    person.prepare_for([Parameter("a", 0, 1)])
    with person.open_runner(RunOptions(run_id="r", outlook=lambda: Outlook("validation", 1, 1))) as runner:
        assert [each.tested for each in runner.answer([Job(0, {"a": 0.5}, sample=True)])] == [{"a": 0.75}]
    shown = capsys.readouterr().err
    assert "Validation: 1 case left" in shown and shown.count("counts as a violation") == 2


def test_label_asks_one_case_and_sketches_its_trace(typing, capsys):
    typing("u", "c too dark")
    spike = np.where(np.arange(1000) == 500, 9.0, 0.0)
    with HumanOracle(interface="terminal", preview=lambda theta: {"time": np.arange(1000), "y": spike}) as person:
        assert person.label({"a": 1.5}) == -1
        with pytest.raises(SimulationError, match="too dark"):
            person.label({"a": 2.5})
    shown = capsys.readouterr().err
    assert "a = 1.5" in shown and "▁█▁" in shown


def test_wrong_settings_are_named(human_study, safeset, tmp_path):
    with pytest.raises(InputError, match="interface"):
        HumanOracle(interface="email")
    (tmp_path / "plots.py").write_text("def trace(theta): return {'time': [0, 1], 'height': [1, 2]}")
    human_study('preview = "plots.py:trace"\nsignals = ["hieght"]')
    assert 'Did you mean "height"' in safeset("check", "study.toml", status=2).err
    human_study('preview = { kind = "python", targt = "plots.py:trace" }')
    assert "oracle.preview" in safeset("check", "study.toml", status=2).err


def test_named_answers_tested_values_and_own_tests_reach_the_log(human_study, safeset, typing, tmp_path):
    human_study(TERMINAL)
    typing("yes", "OK", "q")
    assert '"yes" could mean safe or unsafe' in safeset("run", "study.toml").err
    human_study(f'{TERMINAL}\nanswers = {{ safe = "no", unsafe = "yes" }}')
    wrong = ["no idea", "s @ a=7", "s @ c=1", "new u @ a=1"]
    again = ["new s @ a=1 b=2", "new s @ a=1 b=2", "z"]
    typing("Yes: drips", *wrong, "no @ a=0,5 b=3 cold rig", "new u @ b=2 a=1", *again, "0 y @ b=9", "q")
    shown = safeset("run", "study.toml", "--resume").err
    for text in ("[s] no (safe)", "outside the range", '"c" is not a parameter', "for each parameter", "taken back"):
        assert text in shown
    queries = Log.read(tmp_path / "study.h5").history.queries
    assert [query.label for query in queries] == [-1, -1, 1, 0, -1, 1, 0]
    assert (queries[1].message, queries[2].message) == ("drips", "cold rig")
    assert (queries[0].theta[1], queries[2].theta, queries[4].theta) == (9, [0.5, 3], [1, 2])
    assert queries[2].asked != queries[2].theta and queries[4].volunteered
    safeset("replay", "study.h5")
    human_study(f'{TERMINAL}\nanswers = {{ safe = "yes", unsafe = "no" }}')
    assert "answers.safe was" in safeset("run", "study.toml", "--resume", status=2).err


def test_a_lone_label_is_never_that_of_another_point(typing):
    typing("s @ a=0.1", "u")
    with HumanOracle(interface="terminal") as person:
        assert person.label({"a": 1.5}) == -1


@pytest.mark.parametrize(
    ("question", "answers", "word", "label"),
    [
        ("Is this case safe?", None, "yes", 1),
        ("Does it leak?", None, "NOK", -1),
        ("Does it leak?", {"safe": "no", "unsafe": "yes"}, "wahr", -1),
        ("Does it leak?", {"safe": "0", "unsafe": "1"}, "1", -1),
        ("Does it leak?", {"safe": "dry", "unsafe": "a few drops"}, "A few  drops", -1),
        ("Does it leak?", {"safe": "dry", "unsafe": "wet"}, "yes", None),
        ("Does the fuse fail?", {"safe": "fail", "unsafe": "hold"}, "pass", None),
    ],
)
def test_a_word_has_one_meaning_or_is_refused(question, answers, word, label, typing):
    typing(word, "c")
    with HumanOracle(question, answers=answers, interface="terminal") as person:
        if label is None:
            with pytest.raises(SimulationError, match="could not tell"):
                person.label({"a": 1})
        else:
            assert person.label({"a": 1}) == label


@pytest.mark.parametrize(
    "answers", [{"safe": "no"}, {"safe": "No", "unsafe": "no"}, {"safe": "unsafe", "unsafe": "x"}, ["no", "yes"]]
)
def test_answers_that_could_mislead_are_refused(answers):
    with pytest.raises(InputError, match="answers"):
        HumanOracle(answers=answers)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_test_that_was_taken_back_leaves_no_mark(typing):
    def run(*lines):
        typing(*lines, "new s @ a=0.31", *["s"] * 7, "")
        result = verify(HumanOracle(interface="terminal"), {"a": (0, 1)}, budget=8, initial=4)
        counts = [result.summary[key] for key in ("queries", "skipped", "safe_fraction", "warnings")]
        return counts, result.predict([[0.31]]).tolist()

    plain = run()
    assert run("new u @ a=0.31", "z") == plain and plain[1] == [1]
