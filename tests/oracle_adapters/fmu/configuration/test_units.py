"""The cruise controller's vehicle takes its mass in kg and its force in N, and gives its speed in m/s."""

import zipfile

import pytest

import fmus
from oracle_adapters import FmuOracle, InputError
from oracle_adapters.core.parameter import Parameter
from verifier import load_study


@pytest.fixture(scope="module")
def car(tmp_path_factory):
    return fmus.build("cruise_vehicle", tmp_path_factory.mktemp("car"))


def last_speed(car, theta, units=(), **keys):
    with FmuOracle(car, "always[0, 5] speed > 0", **keys) as oracle:
        oracle.use_units([Parameter(name, 0, 1, unit=unit) for name, unit in dict(units).items()])
        return oracle.evaluate(theta).trace["speed"][-1]


def test_parameters_inputs_and_tables_reach_the_fmu_in_its_units(car, tmp_path):
    step = {"kind": "step", "at": 2, "after": 3000}
    expected = pytest.approx(last_speed(car, {"mass": 2000}, inputs={"force": step}))
    named = {"force": step | {"at": "delay", "after": "push"}}
    units = {"mass": "t", "delay": "ms", "push": "kN"}
    assert last_speed(car, {"mass": 2, "delay": 2000, "push": 3}, units, inputs=named) == expected
    (tmp_path / "u.csv").write_text("time [ms],force [kN]\n0,0\n2000,0\n2000,3\n5000,3\n")
    table = {"kind": "csv", "path": tmp_path / "u.csv"}
    for written_out in ({}, {"scale": 1000}):
        assert last_speed(car, {"mass": 2000}, inputs={"force": table | written_out}) == expected
    with pytest.raises(InputError, match="it is converted twice"):
        last_speed(car, {}, inputs={"force": table | {"scale": "1000 * gust"}})


def test_a_study_reads_variables_in_its_own_units_and_logs_the_conversion(car, tmp_path):
    text = f"""requirement = "always[0, 0] speed + mass < 0"
        sampling.budget = 9
        parameters.mass = {{ min = 1, max = 3, unit = "t" }}
        oracle = {{ kind = "fmu", path = "{car.as_posix()}", step = 0.1, stop_time = 1, units.speed = "km/h" }}"""
    (tmp_path / "study.toml").write_text(text)
    with load_study(tmp_path).open_oracle() as oracle, FmuOracle(car, None, stop_time=1) as plain:
        assert oracle.evaluate({"mass": 2}).robustness == pytest.approx(-2 - 3.6 * plain.trace({})["speed"][0])
        assert oracle.label_settings()["converted"] == {"mass": [1000, 0]}
        assert "converted" not in plain.label_settings()
    (tmp_path / "study.toml").write_text(text.replace('"t"', '"m"'))
    with pytest.raises(InputError, match="cannot be converted from m to kg"):
        load_study(tmp_path).open_oracle()


def test_a_connection_between_two_units_converts(car, tmp_path):
    control = fmus.build("cruise_controller", tmp_path)

    def first_force(unit):
        with zipfile.ZipFile(car) as old, zipfile.ZipFile(tmp_path / "car.fmu", "w") as new:
            for name in old.namelist():
                new.writestr(name, old.read(name).replace(b'"N"', unit) if name.endswith("xml") else old.read(name))
        path, wires = {"control": control, "car": tmp_path / "car.fmu"}, ["control.force -> car.force"]
        with FmuOracle(path, None, connections=wires, record=["car.force"], stop_time=1) as oracle:
            trace = oracle.trace({"control.speed": 1})
        return trace["car.force"][0] / trace["control.force"][0]

    assert first_force(b'"kN"') == pytest.approx(0.001)
    with pytest.raises(InputError, match="cannot be converted from N to kg"):
        first_force(b'"kg"')


def test_a_formula_that_swings_between_the_steps_is_doubted(car):
    for formula, kinds in (("sin(200 * pi * time)", ["input-sampling"]), ("sin(time) + sign(time - 1)", [])):
        with FmuOracle(car, "always[0, 5] speed > 0", inputs={"force": formula}, step=0.01) as oracle:
            assert [each.kind for each in oracle.check_box([Parameter("mass", 1000, 2000)])] == kinds
