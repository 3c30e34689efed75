"""[accept] says what passing means, and the verdict sets the exit status."""

import json
import shlex
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest

from oracle_adapters import FunctionOracle, InputError
from verifier import load, verify
from verifier.audit.replay import replay
from verifier.claims.exact_tests import passed_at, refuted_at, samples_to_pass

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOX = {"a": (0, 1), "b": (0, 1)}
HOSTILE = '<b>&"]]>'


def checks(result):
    return {check["name"]: check["passed"] for check in result.summary["acceptance"]["checks"]}


def text_of(result, name):
    return next(check["text"] for check in result.summary["acceptance"]["checks"] if check["name"] == name)


def test_the_sequential_test_is_rarely_wrong_in_either_direction_and_stops_early():
    rng = np.random.default_rng(0)
    at_the_limit = rng.random((400, 1500)) < 0.05
    for test in (passed_at, refuted_at):
        assert sum(bool(test(each, 0.05, 0.05)) for each in at_the_limit) <= 30
    assert 299 <= samples_to_pass(0.01, 0.05) == passed_at(np.zeros(2000, bool), 0.01, 0.05) < 340
    assert np.median([refuted_at(rng.random(500) < 0.22, 0.01, 0.05) for _ in range(20)]) < 20


@pytest.mark.parametrize(("edge", "passes"), [(0.78, False), (0.999, True)])
def test_max_unsafe_decides_either_way_and_is_replayed(edge, passes, tmp_path):
    result = verify(lambda t: t["a"] < edge, BOX, budget=12, max_unsafe=0.05, log=tmp_path / "run.h5")
    assert checks(result) == {"max_unsafe": passes, "doubts": True} == result._found.history.verdict.checks
    assert str(result).startswith("Verdict:    PASSED" if passes else "Verdict:    FAILED")
    assert result.summary["phases"]["acceptance"] <= 200 and replay(tmp_path / "run.h5")["ok"]


def test_an_undecided_test_has_not_passed_and_goes_on_with_more_samples(tmp_path):
    run = partial(verify, lambda t: t["a"] < 0.9999, BOX, budget=12, log=tmp_path / "run.h5", resume=True)
    first = run(accept={"max_unsafe": 0.05, "samples": 30})
    assert not first.summary["acceptance"]["passed"] and 'accept={"samples": 130}' in text_of(first, "max_unsafe")
    second = run(accept={"max_unsafe": 0.05, "samples": 200})
    assert second.summary["acceptance"]["passed"] and second.summary["phases"]["acceptance"] == samples_to_pass(
        0.05, 0.05
    )


def test_the_claims_of_a_run_share_its_confidence_with_the_attempts_that_failed(tmp_path):
    run = partial(verify, lambda t: t["a"] < 0.9, BOX, risk=0.1, max_unsafe=0.3, log=tmp_path / "run.h5", resume=True)
    assert not checks(run(budget=20, min_certified=0.99))["min_certified"]
    result = run(budget=25, min_certified=0.5)
    first, second = (attempt.terms.significance for attempt in result._found.history.attempts)
    assert result.summary["acceptance"]["passed"] and first + second + 0.025 <= 0.05
    assert (1 - 0.1) ** result.summary["guarantee"]["tested"] <= second


def test_an_attempt_that_took_all_the_confidence_and_failed_leaves_the_claim_undecided(tmp_path):
    run = partial(verify, lambda t: t["a"] < 0.9, BOX, risk=0.1, log=tmp_path / "run.h5", resume=True)
    assert not run(budget=20, guarantee_samples=29, min_certified=0.99).summary["acceptance"]["passed"]
    assert "too little of the run's confidence" in text_of(run(budget=25, min_certified=0.5), "guarantee")


def test_each_safe_point_is_simulated_and_a_violation_there_is_carved_out():
    def pitted(theta):
        return theta["a"] < 0.8 and theta != {"a": 0.25, "b": 0.5}

    result = verify(pitted, BOX, budget=20, safe_points=[{"b": 0.5, "a": 0.25}, {"a": 0.1, "b": 0.1}])
    assert not checks(result)["safe_points"] and result.predict([0.25, 0.5]) == -1
    assert checks(verify(pitted, BOX, budget=20, safe_points=[[0.1, 0.1]]))["safe_points"]


def test_a_doubt_fails_the_run_unless_its_kind_is_allowed():
    rng = np.random.default_rng(0)
    noisy = FunctionOracle(lambda t: 1.5 - t["a"] - 0.1 * t["b"] + 0.01 * rng.normal(), returns="robustness")
    run = partial(verify, noisy, BOX, budget=12, max_unsafe=0.2)
    assert checks(run()) == {"max_unsafe": False, "doubts": False}
    assert checks(run(allow_doubts=["not-repeatable"])) == {"max_unsafe": True, "doubts": True}
    assert 'has "not_repeatable". Did you mean "not-repeatable"?' in text_of(
        run(allow_doubts=["not_repeatable"]), "doubts"
    )


def test_a_verdict_never_passes_beside_a_counterexample_or_a_refused_guarantee():
    assert (
        checks(verify(lambda t: t["a"] < 0.5, BOX, budget=12, goal="counterexample", max_unsafe=0.9))["goal"] is False
    )
    assert checks(verify(lambda t: False, BOX, budget=12, risk=0.1, accept={}))["guarantee"] is False


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"min_certified": 0.5}, "needs a .guarantee"),
        ({"max_lost": 0.01}, "needs sampling.previous"),
        ({"accept": {}}, "checks nothing"),
        ({"allow_doubts": ["chaos"]}, "checks nothing"),
        ({"max_unsafe": 0.01, "accept": {"max_unsafe": 0.5}}, "max_unsafe is given twice"),
        ({"max_lost": 0, "previous": "v1.h5"}, "cannot show a share of 0"),
        ({"max_unsafe": 1.5}, "accept.max_unsafe"),
        ({"safe_points": [[2, 0]]}, "outside the box"),
        ({"safe_points": [[a / 99, 0] for a in range(99)], "failure_probability": 1e-4}, "the limit is 10,000,000"),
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
    write_study("return {'gain': a, 'other': b}", budget=12, top=top, tables='[accept]\nsafe_points = "must.csv"')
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
