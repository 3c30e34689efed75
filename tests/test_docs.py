import json
import re
import shlex
import subprocess
import sys
import tomllib
import types
import zipfile
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import fmus
import oracle_adapters
import verifier
from verifier import goals
from verifier.goal import Goal, Presentation
from verifier.study.kinds import KINDS

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.report
@pytest.mark.filterwarnings("ignore:The run is not finished")
@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", "[1]"),
        ("docs/python.md", "[ 1 -1]"),
        ("docs/requirements.md", "1 1.0 1"),
        ("docs/people.md", "False"),
        ("docs/worked-example.md", "Next:       Result.certified says whether a point is certified."),
    ],
)
def test_the_python_in_the_manual_runs_and_prints_what_it_says(page, printed, safeset, capsys):
    safeset("init", ".")
    exec("\n".join(blocks(page, "python")), {})
    assert printed in capsys.readouterr().out.splitlines()


def test_the_oracle_that_the_guide_for_contributors_adds_runs_from_a_study(safeset, tmp_path, monkeypatch):
    module = types.ModuleType("verifier.study.kinds.threshold")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(KINDS, "threshold", "threshold:ThresholdSection")
    exec(blocks("CONTRIBUTING.md", "python")[1], vars(module))
    study = 'parameters.a = {min = 0, max = 4}\noracle = {kind = "threshold", limit = 2}\nsampling.budget = 20'
    (tmp_path / "study.toml").write_text(study)
    assert json.loads(safeset("run", "study.toml", "--json").out)["safe_fraction"] == pytest.approx(0.5, abs=0.02)


@pytest.fixture
def follow(safeset, tmp_path):
    """follow(page) saves each file that a guide names, runs its commands, and gives what they printed."""

    def run(page):
        printed, text = "", (ROOT / page).read_text(encoding="utf-8")
        for file, language, block in re.findall(r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", text, re.DOTALL):
            if file:
                with (tmp_path / file).open("a", encoding="utf-8") as stream:
                    print(block, file=stream)
            for line in block.splitlines() if language == "sh" else ():
                printed += safeset(*shlex.split(line, comments=True)[1:], status=int("exits with 1" in line)).out
        return printed

    return run


@pytest.mark.report
def test_the_goal_that_the_guide_for_contributors_adds_runs_reports_and_replays(
    write_study, safeset, tmp_path, monkeypatch
):
    (tmp_path / "first_safe.py").write_text(blocks("CONTRIBUTING.md", "python")[0])
    monkeypatch.setattr(goals, "__path__", [*goals.__path__, str(tmp_path)])
    monkeypatch.setitem(goals.GOALS, "first_safe", "first_safe:FirstSafe")
    write_study(tables='goal = "first_safe"', budget=60)
    summary = json.loads(safeset("run", "study.toml", "--json").out)
    assert summary["queries"] == 30 and summary["first_safe"]["a"] ** 2 + summary["first_safe"]["b"] ** 2 < 1
    assert "FOUND: query" in (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "every step" in safeset("replay", "study.h5").out


def test_a_new_goal_may_conclude_in_numpy_and_gets_its_validation_shown(monkeypatch):
    class Counting(Goal):
        def conclude(self, log):
            return {"labels": np.int64(len(log.history.learning)), "least": log.history.queries[0].robustness}, ()

        def present(self, found):
            return Presentation("COUNTED.", {"A rather long title": "Its text."})

    monkeypatch.setattr(goals, "resolve_name", lambda name: Counting)
    result = verifier.verify(lambda theta: theta["a"] < 0.5, {"a": (0, 1)}, budget=10, validation=10)
    assert result._found.history.result.goal == {"labels": 10, "least": None}
    assert "A rather long title: Its text." in str(result) and "of 10 independent samples" in str(result)


def test_the_guide_takes_a_vendors_fmu_from_version_1_to_version_2(follow, tool, tmp_path):
    tool("cc", "gcc", "clang")
    fmus.build("van_der_pol", tmp_path).rename(tmp_path / "plant.fmu")
    with zipfile.ZipFile(tmp_path / "plant.fmu") as old, zipfile.ZipFile(tmp_path / "plant-2.fmu", "w") as new:
        for name in (name for name in old.namelist() if not name.startswith("binaries")):
            new.writestr(name, old.read(name).replace(b"x[0] * x[0] - 1", b"1.2 * x[0] * x[0] - 1"))
    printed = follow("docs/release.md")
    assert re.findall(r"Verdict: +(\w+)", printed) == ["PASSED", "FAILED"]
    # The region of attraction covers 38.5% of the box, and shrinks by that factor.
    assert float(re.search(r"([\d.]+)% of the box lost", printed)[1]) == pytest.approx(38.5 - 38.5 / 1.2, abs=1.5)
    assert (tmp_path / "envelope.c").exists() and "<failure" in (tmp_path / "results.xml").read_text()


def test_the_guide_to_chance_maps_a_level_and_names_a_design(follow, tmp_path):
    try:
        printed = follow("docs/chance.md")
    except AssertionError:  # the design's test is meant to fail now and then
        printed = str(verifier.load(tmp_path / "design.h5"))
        assert "runs of the design were violations" in printed
    assert verifier.load(tmp_path / "map.h5").predict([[2500, 800], [900, 800]]).tolist() == [1, -1]
    assert "The best safe design" in printed and "Doubt" not in printed


def test_the_guide_to_falsification_finds_a_road(follow, tmp_path):
    assert "VIOLATED" in follow("docs/goals.md")
    assert (tmp_path / "road/study.counterexample.csv").read_text().startswith("time,road")


def test_the_tutorial_ends_with_a_signed_result(follow):
    printed = follow("docs/tutorial.md")
    assert "With 95% confidence, at most 2% of the certified region is unsafe." in printed
    assert re.search(r"^45,4,1,[\d.]+,true,.*\n80,1,-1,[\d.e-]+,false,gentle", printed.replace("\r", ""), re.MULTILINE)
    assert "Doubt" not in printed and "every step" in printed


def test_the_guide_to_matlab_signs_for_a_pid_loop_in_octave(follow, tool):
    tool("octave-cli")
    printed = follow("docs/matlab.md")
    assert "With 95% confidence, at most 2% of the certified region is unsafe." in printed and "Doubt" not in printed


def test_the_commands_of_the_readme_run(safeset, tool, tmp_path):
    """But for the demo and those that wait for people, which have tests of their own."""
    tool("cc", "gcc", "clang")
    safeset("init", "v2", "--example", "van_der_pol_fmu")
    (tmp_path / "plant.fmu").write_bytes((tmp_path / "v2/van_der_pol.fmu").read_bytes())
    (tmp_path / "points.csv").write_text("x1_0,x2_0\n0,0\n")
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines() if line.startswith("safeset")]
    digest, ran = "", set()
    for words in (shlex.split(line, comments=True)[1:] for line in lines if not re.search("run ride", line)):
        out = safeset(*(digest if word == "DIGEST" else word for word in words)).out
        digest, ran = "".join(re.findall(r"Digest: +(\w+)", out)) or digest, ran | {words[0]}
        if "--fmu" in words:  # as the reader is told to, choose the parameters and the requirement
            chosen = (tmp_path / "v2/study.toml").read_text().replace("budget = 250", "budget = 20")
            (tmp_path / "plant/study.toml").write_text(chosen.replace("van_der_pol.fmu", "../plant.fmu"))
    assert ran >= {"init", "check", "run", "predict", "replay"}


def test_the_published_schema_is_todays_and_takes_every_example_but_no_misspelt_key(safeset):
    schema = json.loads(safeset("schema").out)
    assert schema == json.loads((ROOT / "docs/study.schema.json").read_text())
    for study in ROOT.glob("verifier/examples/*/study.toml"):
        values = tomllib.loads(study.read_text(encoding="utf-8"))
        jsonschema.validate(values, schema)
        for table, wrong in (("oracle", {"time_out": 1}), ("sampling", {"budget": 0})):
            with pytest.raises(jsonschema.ValidationError):
                jsonschema.validate(values | {table: values[table] | wrong}, schema)


@pytest.mark.report
def test_the_site_builds_and_documents_every_export(tmp_path):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path], cwd=ROOT, check=True)
    page = (tmp_path / "api.html").read_text(encoding="utf-8")
    for package in (verifier, oracle_adapters):
        assert all(f'id="{package.__name__}.{name}"' in page for name in package.__all__)


def test_the_manuals_study_is_valid(safeset, tool, tmp_path):
    tool("cc", "gcc", "clang")
    safeset("init", ".", "--example", "cl_mrac_fmu")
    (tmp_path / "study.toml").write_text(blocks("docs/study.md", "toml")[0])
    assert "Warning" not in safeset("check", "study.toml").out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
