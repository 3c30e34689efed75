import pytest

from oracle_adapters import InputError
from verifier import load_study


def test_a_studys_oracle_answers_on_its_own(write_study):
    with load_study(write_study()).open_oracle() as oracle:
        assert (oracle.label({"a": 0.5, "b": 0.5}), oracle.evaluate({"a": 1.5, "b": 0}).label) == (1, -1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_reads_the_same_as_notepad_saves_it(write_study, encoding):
    path = write_study(top='name = "Prüfstand"')
    clean = load_study(path).task
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert (load_study(path).task.name, load_study(path).task.plan) == ("Prüfstand", clean.plan)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget = 20", "budgit = 20", 'unknown key "budgit". Did you mean "budget"'),
        ("budget = 20", "", "budget is missing"),
        ("budget = 20", "budget = 2.5", "sampling.budget"),
        ("budget = 20", "budget = 1000000000", "sampling.budget"),
        ("[sampling]", "", r"belongs under \[sampling\]"),
        ("[sampling]", "[accept]\nallow_doubts = true\n[sampling]", "allow_doubts: must be a list"),
        ("[sampling]", "[sampeling]", 'Did you mean "sampling"'),
        ("max = 2 ", "max = -2 ", 'parameter "a": min must be less than max'),
        ("max = 2 ", "max = nan ", "parameters.a.max"),
        ("max = 1.5", "max = 1,5", "Write decimals with a point"),
        ("max = 1.5", 'max = 1.5, type = "int"', "whole ends"),
        ("a = {", "plant.gain = {", "in quotes"),
        ('"python"', '"pyhton"', 'Did you mean "python"'),
        ('"model.py:simulate"', '"C:\\models\\model.py:simulate"', "single quotes"),
        ("[parameters]", 'requirement = "always (x <"\n[parameters]', "column"),
        ("budget = 20", 'budget = 20\nrequirement = "x < 1"', "above the first table"),
        ("budget = 20", "budget = 20\n[guarantee]\nsamples = 100", "at least 299"),
        ("budget = 20", "budget = " + "[" * 5000, "nested too deep"),
        ("budget = 20", "#" * 1_000_001, "limit"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named_with_its_place_and_the_way_out(write_study, old, new, message):
    path = write_study()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message) as error:
        load_study(path)
    assert "study.toml" in str(error.value)
