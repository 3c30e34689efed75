import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu

import fmus
from fmus.packing import MODELS
from oracle_adapters import FmuOracle, InputError, OracleError

REQUIREMENTS = {
    "van_der_pol": "(r <= 10) until[0, 40] (r < 0.1)",
    "cl_mrac": "always[0, 40] abs(e1) <= 1",
    "cl_mrac_saturated": {
        "first": "eventually[2, 3] x1 >= 0.7 and eventually[2, 3] x1 <= 1.3",
        "second": "eventually[12, 13] x1 >= 1.1 and eventually[12, 13] x1 <= 1.7",
        "third": "always[22.4, 22.6] (x1 >= -1.6 and x1 <= -1.2)",
    },
}


@pytest.fixture(scope="module")
def built(tool, tmp_path_factory):
    tool("cc", "gcc", "clang")
    folder = tmp_path_factory.mktemp("examples")
    return {name: fmus.build(name, folder) for name in MODELS}


@pytest.mark.parametrize("name", REQUIREMENTS)
def test_an_example_agrees_with_the_independent_labels(built, truth, name):
    points, labels = truth(name)
    with FmuOracle(built[name], REQUIREMENTS[name]) as oracle:
        found = [oracle.label(theta) for theta in points[:200]]
    assert np.mean(found == labels[:200]) >= 0.995


@pytest.mark.parametrize("name", MODELS)
def test_an_example_is_a_valid_fmu_that_other_tools_run(built, name):
    assert validate_fmu(str(built[name])) == []
    assert fmpy.simulate_fmu(str(built[name]), stop_time=1)["time"][-1] == 1


@pytest.mark.posix  # MinGW stamps each library with the time
def test_two_builds_give_the_same_file(built, tmp_path):
    assert fmus.build("van_der_pol", tmp_path).read_bytes() == built["van_der_pol"].read_bytes()


def test_without_a_compiler_the_error_says_how_to_get_one(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(OracleError, match=r"cl_mrac\.fmu needs a C compiler.*Install one"):
        fmus.build("cl_mrac", tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_misspelt_example_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match='Did you mean "cl_mrac"'):
        fmus.build("cl_mrak", tmp_path)
