"""What a run leaves beside its log."""

from xml.etree import ElementTree

import pytest

from oracle_adapters import FunctionOracle
from verifier import load, verify

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ACCEPT = "[accept]\nmax_unsafe = 0.9"


@pytest.mark.parametrize("name", ["study.html", "pom.xml"])
def test_a_file_that_safeset_did_not_write_is_refused_before_any_simulation(name, write_study, safeset, tmp_path):
    write_study(tables=ACCEPT)
    (tmp_path / name).write_text("<project/>")
    assert name in safeset("run", "study.toml", "--junit", "pom.xml", status=2).err
    assert (tmp_path / name).read_text() == "<project/>" and not (tmp_path / "calls.txt").exists()


@pytest.mark.report
@pytest.mark.parametrize(
    ("body", "tables", "status"), [("raise ValueError('broken')", ACCEPT, 3), ("return 1", "[", 2)]
)
def test_a_run_that_breaks_leaves_an_error_and_no_green_report(body, tables, status, write_study, safeset, tmp_path):
    write_study("return a < 1.9", budget=8, tables=ACCEPT)
    safeset("run", "study.toml", "--junit", "r.xml")
    assert ">PASSED" in (tmp_path / "study.html").read_text(encoding="utf-8")
    (tmp_path / "study.h5").unlink()
    write_study(body, tables=tables)
    said = safeset("run", "study.toml", "--junit", "r.xml", status=status).err
    assert ElementTree.parse(tmp_path / "r.xml").find("*/testcase/error").get("message") in said
    assert "PASSED" not in (tmp_path / "study.html").read_text(encoding="utf-8")


def test_a_doubt_fails_the_command_and_its_test_result_until_it_is_allowed(write_study, safeset, tmp_path):
    body, top = "import random; return {'y': a + b + random.gauss(0, 0.01)}", 'requirement = "y < 3"'
    write_study(body, top=top, budget=8, tables="[guarantee]\nrisk = 0.2")
    assert "IN DOUBT" in safeset("run", "study.toml", "--junit", "r.xml", status=1).out
    assert (
        "<failure" in (tmp_path / "r.xml").read_text() and "IN DOUBT" in safeset("envelope", "study.h5", status=2).err
    )
    write_study(body, top=top, budget=8, tables='[guarantee]\nrisk = 0.2\n[accept]\nallow_doubts = ["not-repeatable"]')
    safeset("run", "study.toml", "--resume")
    assert load("study.h5").certified([[-1, -1]])[0]


def test_a_failed_run_hands_nothing_over(safeset):
    result = verify(
        lambda theta: theta["a"] < 0.8, {"a": (0, 1)}, budget=12, risk=0.2, safe_points=[[0.95]], log="run.h5"
    )
    assert result.summary["guarantee"]["holds"] and not result.certified([0.1]).any()
    assert "FAILED" in safeset("envelope", "run.h5", status=2).err


def test_with_around_and_min_certified_the_region_and_the_ranges_are_signed():
    model = FunctionOracle(lambda theta: 0.2 - abs(theta["a"] - theta["b"]), returns="robustness")
    box = {name: {"min": 0, "max": 1, "unit": "m"} for name in "ab"}
    result = verify(model, box, budget=40, risk=0.2, around={"a": 0.5, "b": 0.5}, min_certified=0.2)
    assert result.summary["acceptance"]["passed"] and result.summary["guarantee"]["ranges"]["a"][0] > 0.2
    assert result.certified([[0.15, 0.15]])[0] and " m, b " in result.summary["claims"][1]["text"]


@pytest.mark.report
def test_a_counterexamples_inputs_replace_only_those_of_an_earlier_run(tmp_path):
    def run(limit):
        pedal = {"pedal": {"kind": "piecewise-constant", "points": 2, "min": 0, "max": 1}}
        oracle = FunctionOracle(
            lambda t: {"time": [0, 1], "v": [0, t["pedal"](0.1) + t["pedal"](0.9)]},
            f"always[0, 1] v < {limit}",
            inputs=pedal,
        )
        (tmp_path / "run.h5").unlink(missing_ok=True)
        verify(oracle, {}, goal="counterexample", budget=10, log=tmp_path / "run.h5")
        return sorted(path.name for path in tmp_path.glob("*.csv"))

    assert run(0.1) == ["run.counterexample.csv"] and run(9) == []
    (tmp_path / "run.counterexample.csv").write_text("mine")
    assert len(run(0.1)) == 2 and (tmp_path / "run.counterexample.csv").read_text() == "mine"
