"""Studies of kind "fmu", on the compiled examples."""

import json

import pytest

from oracle_adapters import InputError
from verifier import load_study
from verifier.examples import write_example

CAR = """
requirement = "always[0, 10] speed <= 26"
[parameters]
push = { min = 0, max = 5000 }
[sampling]
budget = 20
[oracle]
kind = "fmu"
path = "cruise_vehicle.fmu"
"""


@pytest.fixture(scope="module")
def cruise(tool, tmp_path_factory):
    tool("cc", "gcc", "clang")
    study = write_example("cruise_control_fmu", tmp_path_factory.mktemp("cruise"))
    # A shorter run, of which only the first requirement is left.
    study.write_text(study.read_text().replace("always[0, 60]", "always[0, 16]").replace("recovers =", "#"))
    return study


@pytest.fixture
def study(cruise):
    def write(text):
        path = cruise.with_name("other.toml")
        path.write_text(text)
        return load_study(path)

    return write


def test_the_coupled_example_holds_its_speed_on_the_flat_but_not_on_a_steep_hill(cruise):
    with load_study(cruise).open_oracle() as oracle:
        assert oracle.label({"car.mass": 1200, "control.kp": 2000, "hill": 0}) == 1
        assert oracle.label({"car.mass": 2500, "control.kp": 2000, "hill": 12}) == -1


def test_the_command_runs_the_coupled_example_to_its_budget(cruise, safeset):
    summary = json.loads(safeset("run", cruise, "--budget", 20, "--json", "-o", "run.h5").out)
    assert (summary["queries"], summary["failures"], summary["doubts"]) == (20, 0, [])
    assert 0 < summary["safe_fraction"] < 1


def test_an_input_file_is_found_beside_the_study_and_read_as_a_spreadsheet_saves_it(cruise, study):
    cruise.with_name("push.csv").write_text("time;force\r\n0;0,5\r\n10;0,5\r\n", encoding="utf-8-sig")
    driven = study(CAR + 'record = ["force"]\ninputs.force = { kind = "csv", path = "push.csv", scale = "push" }')
    with driven.open_oracle() as oracle:
        assert set(oracle.evaluate({"push": 5000}).trace["force"]) == {2500}
        assert cruise.with_name("push.csv") in oracle.model_files().values()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CAR + "stop_tim = 10", 'Did you mean "stop_time"'),
        (CAR + "stop_time = 5", "looks ahead to time 10, past oracle.stop_time = 5"),
        (CAR + "step = 0", r"oracle\.step"),
        (CAR + 'interface = "model-exchange"', 'offers only "co-simulation"'),
        (CAR + "fixed.mas = 1", 'Did you mean "mass"'),
        (CAR + 'inputs.force = { kind = "csv", path = "no.csv" }', r"oracle\.inputs\.force\.path: .* does not exist"),
        (CAR.replace("vehicle", "vehicel"), 'Did you mean "cruise_vehicle.fmu"'),
        (CAR.replace('"cruise_vehicle.fmu"', '["a.fmu"]'), r'oracle\.path.* must be "model\.fmu" or'),
        (CAR.replace("requirement", "name"), "an FMU needs a requirement"),
    ],
    ids=range(9),
)
def test_a_wrong_study_is_refused_with_its_cause(study, text, message):
    with pytest.raises(InputError, match=message):
        study(text).open_oracle()
