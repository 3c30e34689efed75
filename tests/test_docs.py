import json
import re
import shlex
import subprocess
import sys
import tomllib
import types
from pathlib import Path

import jsonschema
import pytest

import oracle_adapters
import verifier
from verifier.study.kinds import KINDS

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.filterwarnings("ignore:The run is not finished")
@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", "[1]"),
        ("docs/python.md", "[ 1 -1]"),
        ("docs/requirements.md", "1 1.0 1"),
        ("docs/people.md", "False"),
    ],
)
def test_the_python_in_the_manual_runs_and_prints_what_it_says(page, printed, safeset, capsys):
    safeset("init", ".")
    exec("\n".join(blocks(page, "python")), {})
    assert printed in capsys.readouterr().out.splitlines()


def test_the_oracle_that_the_architecture_page_adds_runs_from_a_study(safeset, tmp_path, monkeypatch):
    module = types.ModuleType("verifier.study.kinds.threshold")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(KINDS, "threshold", "threshold:ThresholdSection")
    exec(blocks("docs/architecture.md", "python")[0], vars(module))
    study = 'parameters.a = {min = 0, max = 4}\noracle = {kind = "threshold", limit = 2}\nsampling.budget = 20'
    (tmp_path / "study.toml").write_text(study)
    assert json.loads(safeset("run", "study.toml", "--json").out)["safe_fraction"] == pytest.approx(0.5, abs=0.02)


def test_the_tutorial_ends_with_a_signed_result(safeset, tmp_path):
    files, printed = {"python": "buffer.py", "toml": "study.toml", "csv": "points.csv"}, ""
    for language, text in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.DOTALL):
        if language == "sh":
            printed += "".join(safeset(*shlex.split(line)[1:]).out for line in text.splitlines())
        else:
            with (tmp_path / files[language]).open("a", encoding="utf-8") as file:
                print(text, file=file)
    assert "With 95% confidence, at most 2% of the certified region is unsafe." in printed
    assert re.search(r"^45,4,1,[\d.]+,true,.*\n80,1,-1,[\d.e-]+,false,gentle", printed.replace("\r", ""), re.MULTILINE)
    assert "Doubt" not in printed and "every step" in printed


def test_the_commands_of_the_readme_run(safeset, tool, tmp_path):
    """But for the demo and those that wait for Octave or for people, which have tests of their own."""
    tool("cc", "gcc", "clang")
    safeset("init", "v2", "--example", "van_der_pol_fmu")
    (tmp_path / "plant.fmu").write_bytes((tmp_path / "v2/van_der_pol.fmu").read_bytes())
    (tmp_path / "points.csv").write_text("x1_0,x2_0\n0,0\n")
    lines = [line for block in blocks("README.md", "sh") for line in block.splitlines() if line.startswith("safeset")]
    digest, ran = "", set()
    for words in (shlex.split(line, comments=True)[1:] for line in lines if not re.search("run (octave|ride)", line)):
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
