"""The rules that say where a requirement fails, and the pictures that show it."""

import json
import re
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fmus
from oracle_adapters import FmuOracle, FunctionOracle, Outcome, Requirement
from oracle_adapters.core.domain import Domain
from verifier import verify
from verifier.assurance.rules import rules_for
from verifier.settings.box import parse_box

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.report]

ODD = {
    "R fan": {"min": 1, "max": 100, "scale": "log"},
    "poles": {"min": 2, "max": 12, "type": "int"},
    "paint": {"choices": ["red", "it's green", "blue", "grey"]},
    "always": {"min": -1, "max": 1, "step": 0.25},
    "sealed": {"choices": [False, True]},
    "gear": {"choices": [5, 1, 3]},
}
FAN = {"ambient": (-20, 50), "load": (0, 1), "dust": (0, 1), "voltage": {"min": 9, "max": 16, "unit": "V"}}


def fan(sag=0.0):
    def model(t):
        if t["dust"] > 0.85 and t["ambient"] < 10:
            raise ValueError("the mesh broke")
        return {"temp": 60 + sag * min(10.5 - t["voltage"], 4 * (t["load"] - 0.4)), "noise": t["ambient"] + t["dust"]}

    return FunctionOracle(model, {"temp": "temp <= 60.001", "noise": "noise < 44"})


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_a_rule_reads_as_a_constraint_that_holds_at_just_the_points_that_it_covers(seed):
    space, rng = parse_box(ODD), np.random.default_rng(seed)
    theta = space.measure.draw(3000, rng)
    unit = space.scale.to_unit(theta)
    some = rng.choice(6, 2, replace=False)
    inside = (unit[:, some] > rng.uniform(0.3, 0.5, 2)).all(axis=1) if seed % 2 else unit[:, [0, 1, 3]].sum(axis=1) > 2
    rules = rules_for(theta, inside, space.parameters)
    for rule in rules:
        read = Domain(space, [rule.formula(space.parameters)]).feasible(theta)
        assert np.array_equal(read, rule.covers(theta, space.parameters))
    covered = np.any([rule.covers(theta, space.parameters) for rule in rules], axis=0)
    assert (covered != inside).sum() < 0.15 * inside.sum()


def test_a_set_that_no_short_rule_describes_gets_none():
    result = verify(lambda theta: theta["a"] % 3 > 0, {"a": {"min": 0, "max": 29, "type": "int"}}, budget=30)
    assert "No short rule describes" in str(result) and all(
        each["precision"] > 0.7 for each in result.summary["causes"]
    )
    space = parse_box({"a": (0, 1), "b": (0, 1)})
    theta = space.measure.draw(4000, np.random.default_rng(0))
    assert rules_for(theta, np.sin(1e4 * theta[:, 0]) > 0.5, space.parameters) == []


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fan")
    first = verify(fan(), FAN, budget=100, log=folder / "v1.h5")
    return first, verify(fan(1), FAN, budget=100, log=folder / "v2.h5", previous=folder / "v1.h5")


def test_each_requirement_and_the_failures_get_a_rule_with_a_simulated_example(versions):
    causes = {each["requirement"]: each for each in reversed(versions[0].summary["causes"])}
    assert causes.keys() == {"noise", "failed simulations"}
    assert "dust" in causes["failed simulations"]["condition"] and causes["noise"]["precision"] > 0.85
    for cause in causes.values():
        assert Requirement(cause["condition"]).evaluate(cause["example"]["theta"]).label == 1
    assert "noise is predicted to fail where ambient" in str(versions[0])


def test_a_loss_is_put_down_to_its_requirement_and_its_parameters(versions):
    change = versions[1].summary["change"]
    cause = change["causes"][0]
    assert cause["requirement"] == "temp" and "voltage <" in cause["condition"] and "load >" in cause["condition"]
    assert change["requirements"]["temp"]["lost"] == pytest.approx(0.11, abs=0.04)
    assert change["requirements"]["noise"]["lost"] < 0.03


def test_a_loss_along_an_oblique_boundary_is_a_band(tmp_path):
    for limit, terms in ((1.3, {"log": tmp_path / "v1.h5"}), (1, {"previous": tmp_path / "v1.h5"})):
        oracle = FunctionOracle(lambda t: {"sum": t["load"] + 0.8 * t["dust"]}, f"sum < {limit}")
        result = verify(oracle, FAN, budget=30, **terms)
    cause = result.summary["change"]["causes"][0]
    assert (
        re.match(r"[\d.]+ < load \+ 0.[78]\d? \* dust.* < ", cause["condition"])
        and min(cause["share"], cause["precision"]) > 0.9
    )


def test_the_report_opens_on_the_loss_and_a_case_moves_the_slice(versions, chromium, tmp_path, safeset):
    safeset("report", versions[1]._found.log.path, "-o", tmp_path / "report.html")
    page, errors = chromium.new_page(viewport={"width": 380, "height": 800}), []
    page.on("pageerror", errors.append)
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("#overview svg").count() and page.evaluate("document.documentElement.scrollWidth") <= 380
    assert {each.input_value() for each in page.locator(".axis").all()} == {"voltage", "load"}
    purple = """() => { const { data } = pen.getImageData(0, 0, canvas.width, canvas.height); let count = 0;
        for (let at = 0; at < data.length; at += 4) count += data[at] === 0xc5 && data[at + 1] === 0x8a;
        return count / (FRAME.width * FRAME.height); }"""
    assert page.evaluate(purple) == pytest.approx(1.5 / 7 * 0.6, abs=0.06)
    (button := page.locator("button[data-theta]").last).click()
    assert page.evaluate("through") == json.loads(button.get_attribute("data-theta")) and not errors
    page.close()


def test_under_chance_a_rule_may_name_an_uncertain_parameter_and_the_signed_sentence_names_its_law():
    oracle = FunctionOracle(lambda t: {"drift": t["wind"] - 4 * t["gain"]}, "drift < 5")
    terms = {"uncertain": {"wind": {"distribution": "normal", "mean": 5, "sd": 1}}, "failure_probability": 0.1}
    summary = verify(oracle, {"gain": (0, 1)}, budget=30, safe_points=[[0.9]], **terms).summary
    assert {"wind", "gain"} <= set(re.findall("[a-z]+", summary["causes"][0]["condition"]))
    assert "wind (normal with mean 5 and sd 1" in summary["claims"][0]["text"]


def test_a_start_value_that_differs_between_two_fmus_is_named(tool, tmp_path):
    tool("cc", "gcc", "clang")
    old = fmus.build("van_der_pol", tmp_path)
    with zipfile.ZipFile(old) as source, zipfile.ZipFile(tmp_path / "new.fmu", "w") as new:
        description = ElementTree.fromstring(source.read("modelDescription.xml"))
        changed = next(each for each in description.iter("ScalarVariable") if each.get("name") == "x2_0")
        changed[0].set("start", "0.125")
        for name in source.namelist():
            new.writestr(
                name, ElementTree.tostring(description) if name == "modelDescription.xml" else source.read(name)
            )
    for path, terms in ((old, {"log": tmp_path / "v1.h5"}), (tmp_path / "new.fmu", {"previous": tmp_path / "v1.h5"})):
        with FmuOracle(path, "always[0, 5] r < 4") as oracle:
            result = verify(oracle, {"x1_0": (-3, 3)}, budget=10, **terms)
    assert re.fullmatch(r"x2_0 was \S+, and is now 0.125", result.summary["change"]["differences"][0])


def test_tolerances_leave_open_a_choice_that_makes_no_difference():
    box = {"a": (0, 1), "paint": {"choices": ["red", "green", "blue"]}, "mode": {"choices": ["on", "off"]}}
    ranges = verify(lambda t: Outcome(robustness=0.2 + 0.5 * (t["mode"] == "on") - t["a"]), box, budget=60).tolerances()
    assert (ranges["paint"], ranges["mode"]) == (("red", "blue"), ("on", "on")) and 0.6 < ranges["a"][1] <= 0.7


def test_a_healthy_certified_run_is_summed_up_in_120_words(safeset):
    safeset("init", ".", "--example", "pid_loop")
    printed = safeset("run", "study.toml", "--budget", 60).out
    assert "CERTIFIED" in printed and len(printed.split()) <= 120


@pytest.mark.parametrize(("point", "heading"), [(0.1, "Certified"), (0.9, "Predicted safe")])
def test_the_report_calls_ranges_certified_only_if_the_whole_run_is_signed(point, heading, tmp_path):
    terms = {"risk": 0.3, "around": {"a": 0.2}, "safe_points": [[point]], "log": tmp_path / "run.h5"}
    result = verify(lambda theta: theta["a"] < 0.5, {"a": (0, 1)}, budget=20, **terms)
    assert result.summary["claims"][0]["outcome"] == "shown"
    assert f"<th>Parameter</th><th>{heading}</th>" in (tmp_path / "run.html").read_text(encoding="utf-8")
