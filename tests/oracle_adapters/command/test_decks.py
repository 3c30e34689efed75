import json
import sys

import pytest

from oracle_adapters import CommandOracle, InputError, SimulationError
from verifier import load, load_study

POINT = {"a": 0.123456, "teeth": 12}
DECK = 'templates = { "in/case.inp" = "case.template" }\noutput = "case.out"'
SAFE = "open('case.out', 'w').write('safe')"


@pytest.fixture
def study(tmp_path):
    def write(code=SAFE, template="{a} {teeth}", oracle=DECK, arguments=()):
        (tmp_path / "solver.py").write_text(f"import os, shutil, sys\nHOME = {str(tmp_path)!r}\n{code}\n")
        (tmp_path / "case.template").write_bytes(template if isinstance(template, bytes) else template.encode())
        (tmp_path / "study.toml").write_text(
            '[parameters]\na = { min = -2, max = 2 }\nteeth = { min = 10, max = 40, type = "int" }\n[oracle]\n'
            f'kind = "command"\ncommand = {json.dumps([sys.executable, "-S", "solver.py", *arguments])}\n{oracle}\n'
            '[sampling]\nbudget = 4\nstrategy = "passive"\n'
        )
        return tmp_path / "study.toml"

    return write


def label(path):
    with load_study(path).open_oracle() as oracle:
        return oracle.label(POINT)


@pytest.mark.parametrize(
    ("saved", "written"), [("utf-8", "utf-8"), ("utf-8-sig", "utf-8"), ("utf-16", "utf-8"), ("cp1252", "cp1252")]
)
def test_only_the_placeholders_of_a_template_change(saved, written, study, tmp_path):
    template = "°C {a:10.4f}{teeth:3d}\r\n{a} {{a}} {2*a} $(touch x) { type wall; }\n"
    assert label(study(f"shutil.copy('in/case.inp', HOME); {SAFE}", template.encode(saved))) == 1
    expected = "°C     0.1235 12\r\n0.123456 {a} {2*a} $(touch x) { type wall; }\n"
    assert (tmp_path / "case.inp").read_bytes() == expected.encode(written)


def test_a_template_that_is_empty_or_was_pasted_with_odd_spaces_is_named(study, safeset):
    assert "case.template is empty" in safeset("check", study(template="\n"), status=2).err
    out = safeset("check", study(template="*\xa0note\nA\xa0\xa0{a}\nT {teeth}"), "--at", "a=1").out
    assert "Doubt: case.template, line 2, has a non-breaking space" in out


def test_a_query_gets_copies_of_the_models_files_and_never_an_old_output(study, tmp_path):
    (tmp_path / "mesh").mkdir()
    for name in ("mesh/nodes.txt", "steel.dat", "case.out"):
        (tmp_path / name).write_text("safe")
    code = "print(open('mesh/nodes.txt').read(), open(sys.argv[1]).read(), os.getcwd() != HOME); os.remove(sys.argv[1])"
    with pytest.raises(SimulationError, match=r"(?s)did not write case.out.*safe safe True"):
        label(study(code, oracle=f'{DECK}\nfiles = ["mesh"]', arguments=["steel.dat", "case.out"]))
    assert (tmp_path / "steel.dat").exists()


@pytest.mark.parametrize("place", ["sys.stdout", "sys.stderr", "open('case.msg', 'w', encoding='utf-16')"])
def test_a_failure_text_is_found_wherever_the_program_writes_it(place, study):
    oracle = f'{DECK}\nfails_if = ["NO CONVERGENCE"]'
    with pytest.raises(SimulationError, match='wrote "NO CONVERGENCE"'):
        label(study(f"print('NO CONVERGENCE', 'x' * 99999, file={place}, flush=True); {SAFE}", oracle=oracle))
    assert label(study(template="* beware of NO CONVERGENCE", oracle=oracle)) == 1


@pytest.mark.parametrize(
    ("template", "oracle", "complaint"),
    [
        ("{Teeth:3d}", DECK, 'Did you mean "teeth"'),
        ("{a.__class__}", DECK, "not a parameter"),
        ("{a:d}", DECK, "format does not suit"),
        ("{a:999999999f}", DECK, "format does not suit"),
        ("{a:6.4f}", DECK, "would shift the columns"),
        ("{a}", 'templates = { "../case.inp" = "case.template" }', "inside the folder"),
        ("{a}", 'templates = { "case.inp" = "case.templat" }', 'Did you mean "case.template"'),
        ("{a}", DECK.replace("case.out", "in/case.inp"), "of their own"),
        ("{a}", 'fails_if = [""]', "every query"),
    ],
)
def test_a_wrong_deck_is_named_before_any_query(template, oracle, complaint, study, safeset):
    assert complaint in safeset("check", study(template=template, oracle=oracle), status=2).err


def test_a_coarse_format_is_refused_and_a_changed_template_is_not_resumed(study, safeset):
    assert "more digits" in safeset("run", study(template="{a:4.0f} {teeth}"), status=2).err
    safeset("run", study(template="{a:.9f} {teeth}"))
    assert "case.template" in safeset("run", study(), "--resume", status=2).err


def test_the_example_maps_the_heater_and_counts_the_solvers_failures(safeset):
    safeset("init", "here", "--example", "heater_deck")
    summary = json.loads(safeset("run", "here/study.toml", "--budget", 30, "--json").out)
    assert summary["failures"] > 0 and not summary["doubts"]
    assert load("here/study.h5").predict([[100, 8], [300, 2]]).tolist() == [1, -1]


@pytest.mark.parametrize(("name", "files"), [("result.dat", ["limit"]), ("case/result.dat", ["case", "limit"])])
def test_a_reader_never_sees_a_result_that_is_left_from_a_run_by_hand(tmp_path, name, files):
    (tmp_path / "case").mkdir()
    (tmp_path / name).write_text("1")
    (tmp_path / "limit").write_text("5")

    def results(folder):
        return {"margin": float((folder / "limit").read_text()) - float((folder / name).read_text())}

    solver = "import sys; mode = sys.argv[1]; mode == 'none' or open(sys.argv[2], mode).write('1')"
    command = [sys.executable, "-S", "-c", solver, "{mode}", name]
    with CommandOracle(command, "margin > 0", folder=tmp_path, reader=results, files=files) as oracle:
        assert oracle.evaluate({"mode": "w"}).robustness == 4
        with pytest.raises(SimulationError, match="FileNotFoundError"):
            oracle.label({"mode": "none"})
        with pytest.raises(InputError, match="left from a run by hand"):
            oracle.label({"mode": "a"})
