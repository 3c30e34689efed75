"""[accept] says what passing means, and the verdict sets the exit status."""

import json
import shlex
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest

from oracle_adapters import FunctionOracle, InputError
from verifier import load, verify
from verifier.assurance.share_test import decide, samples_to_pass
from verifier.audit.replay import replay

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOX = {"a": (0, 1), "b": (0, 1)}
HOSTILE = '<b>&"]]>'


def checks(result):
    return {check["name"]: check["passed"] for check in result.summary["acceptance"]["checks"]}


def text_of(result, name):
    return next(check["text"] for check in result.summary["acceptance"]["checks"] if check["name"] == name)


def test_the_sequential_test_is_rarely_wrong_in_either_direction_and_stops_early():
    rng = np.random.default_rng(0)
    at_the_limit = [decide(rng.random(1500) < 0.05, 0.05, 0.05).under for _ in range(400)]
    assert at_the_limit.count(True) <= 30 and at_the_limit.count(False) <= 30
    assert 299 <= samples_to_pass(0.01, 0.05) == decide(np.zeros(2000, bool), 0.01, 0.05).samples < 340
    assert np.median([decide(rng.random(500) < 0.22, 0.01, 0.05).samples for _ in range(20)]) < 20


@pytest.mark.parametrize(("edge", "passes"), [(0.78, False), (0.999, True)])
def test_max_unsafe_decides_either_way_and_is_replayed(edge, passes, tmp_path):
    result = verify(lambda t: t["a"] < edge, BOX, budget=12, max_unsafe=0.05, log=tmp_path / "run.h5")
    assert checks(result) == {"max_unsafe": passes, "doubts": True} == result.history.verdict.checks
    assert str(result).startswith("Verdict:    PASSED" if passes else "Verdict:    FAILED")
    assert result.summary["phases"]["acceptance"] <= 200 and replay(tmp_path / "run.h5")["ok"]


def test_an_undecided_test_has_not_passed_and_goes_on_with_more_samples(tmp_path):
    run = partial(verify, lambda t: t["a"] < 0.9999, BOX, budget=12, log=tmp_path / "run.h5", resume=True)
    first = run(accept={"max_unsafe": 0.05, "samples": 30})
    assert not first.summary["acceptance"]["passed"] and "Set accept.samples to" in text_of(first, "max_unsafe")
    second = run(accept={"max_unsafe": 0.05, "samples": 200})
    assert second.summary["acceptance"]["passed"] and second.summary["phases"]["acceptance"] == samples_to_pass(
        0.05, 0.05
    )


def test_the_statements_and_attempts_of_a_run_share_its_confidence(tmp_path):
    run = partial(verify, lambda t: t["a"] < 0.99, BOX, risk=0.1, max_unsafe=0.2, min_certified=0.5, resume=True)
    for budget in (20, 25):
        result = run(budget=budget, log=tmp_path / "run.h5")
    spent = [attempt.spent for attempt in result.history.attempts]
    assert len(spent) == 2 and sum(spent) + result.history.plan.allowance <= 0.05
    assert result.summary["acceptance"]["passed"] and result.summary["acceptance"]["confidence"] == 0.95
    assert (1 - 0.1) ** result.summary["guarantee"]["tested"] <= spent[-1]


def test_attempts_that_have_used_up_the_confidence_leave_min_certified_undecided(tmp_path):
    run = partial(verify, lambda t: t["a"] < 0.9, BOX, risk=0.1, log=tmp_path / "run.h5", resume=True)
    run(budget=20)
    assert checks(run(budget=20, min_certified=0.5))["min_certified"]
    assert not checks(run(budget=20, min_certified=0.95))["min_certified"]
    assert "2 attempts" in text_of(run(budget=25, min_certified=0.5), "min_certified")


def test_each_safe_point_is_simulated_and_a_violation_there_is_carved_out():
    def pitted(theta):
        return theta["a"] < 0.8 and theta != {"a": 0.25, "b": 0.5}

    result = verify(pitted, BOX, budget=20, safe_points=[{"b": 0.5, "a": 0.25}, {"a": 0.1, "b": 0.1}])
    assert not checks(result)["safe_points"] and result.predict([0.25, 0.5]) == -1
    assert checks(verify(pitted, BOX, budget=20, safe_points=[[0.1, 0.1]]))["safe_points"]


def test_a_doubt_fails_the_run_unless_its_kind_is_allowed():
    rng = np.random.default_rng(0)
    noisy = FunctionOracle(lambda t: 0.5 - t["a"] + 0.1 * rng.normal(), returns="robustness")
    assert checks(verify(noisy, BOX, budget=12, accept={})) == {"doubts": False}
    assert checks(verify(noisy, BOX, budget=12, allow_doubts=["not-repeatable"])) == {"doubts": True}
    (check,) = verify(noisy, BOX, budget=12, allow_doubts=["not_repeatable"]).summary["acceptance"]["checks"]
    assert not check["passed"] and 'That has "not_repeatable". Did you mean "not-repeatable"?' in check["text"]


def test_a_verdict_never_passes_beside_a_counterexample_or_a_refused_guarantee():
    assert checks(verify(lambda t: t["a"] < 0.5, BOX, budget=12, goal="counterexample", accept={}))["goal"] is False
    assert checks(verify(lambda t: False, BOX, budget=12, risk=0.1, accept={}))["guarantee"] is False


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"min_certified": 0.5}, "needs a .guarantee"),
        ({"max_lost": 0.01}, "needs sampling.previous"),
        ({"max_unsafe": 1.5}, "accept.max_unsafe"),
        ({"safe_points": [[2, 0]]}, "outside the box"),
        ({"safe_points": "absent.csv"}, "absent.csv"),
        ({"accept": {"max_unsave": 0.1}}, "max_unsafe"),
        ({"risk": 0.01, "guarantee_samples": 300, "max_unsafe": 0.1}, "share its confidence"),
    ],
)
def test_a_check_that_could_never_pass_is_refused_before_the_run(keywords, message):
    with pytest.raises(InputError, match=message):
        verify(pytest.fail, BOX, budget=12, **keywords)


def test_the_verdict_sets_the_exit_status_and_is_written_for_ci(write_study, safeset, tmp_path):
    top = f"name = {json.dumps(HOSTILE + chr(27))}\n"
    top += f'requirement = {{ {json.dumps(HOSTILE)} = "gain <= 1", low = "gain < 9" }}'
    write_study("return {'gain': a}", budget=12, top=top, tables='[accept]\nsafe_points = "must.csv"')
    (tmp_path / "must.csv").write_text("b;a\n0;0,5\n1;1,5\n")
    safeset("run", "study.toml", "--junit", "out/results.xml", status=1)
    suite = ElementTree.parse(tmp_path / "out/results.xml").find("testsuite")
    failed = {case.get("name"): case.findtext("failure") for case in suite.iter("testcase")}
    assert (suite.get("tests"), suite.get("failures")) == ("4", "2") and suite.get("name").startswith(HOSTILE)
    assert [name for name, text in failed.items() if text] == ["safe_points", HOSTILE]
    assert "gain is 1.5, against a limit of 1." in failed[HOSTILE]
    assert "unsafe" in safeset(*shlex.split(failed[HOSTILE].partition("folder: safeset ")[2])).out
    (tmp_path / "must.csv").write_text("a,b\n0.5,0\n")
    assert "PASSED" in safeset("run", "study.toml", "--resume", "--junit", "out/results.xml").out
    assert ElementTree.parse(tmp_path / "out/results.xml").getroot().get("failures") == "0"
    assert load(tmp_path / "study.h5").summary["phases"]["required"] == 2 and safeset("replay", "study.h5")
    assert "ends in .xml" in safeset("run", "study.toml", "--resume", "--junit", "study.toml", status=2).err


def test_a_verdict_can_be_added_to_a_guarantee_that_used_its_validation_samples(tmp_path):
    run = partial(verify, lambda t: t["a"] < 0.9, BOX, budget=20, risk=0.1, validation=60, log=tmp_path / "run.h5")
    before = run().summary["guarantee"]
    result = run(min_certified=0.5, resume=True)
    assert result.summary["acceptance"]["passed"] and result.summary["guarantee"] == before
