"""What is settled, refused or warned of before any simulation."""

import json

import pytest

from oracle_adapters import FmuOracle, InputError
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.fmu.configuration.static_checks import check_setup

BELOW = "always[0, 1] x <= 3"


def without_experiment(xml):
    return xml.replace('<DefaultExperiment stopTime="2" stepSize="0.1"/>', "")


@pytest.mark.parametrize(
    ("requirement", "edit", "stop", "step"),
    [
        (BELOW, str, 1, 0.1),
        ("always[0, 4] eventually[0, 1] x > 0", str, 5, 0.1),
        ("always x > 0", str, 2, 0.1),
        ("always[0, 30] x > 0", without_experiment, 30, 0.02),
    ],
)
def test_the_time_axis_defaults_from_the_horizon_and_the_fmu(tank, requirement, edit, stop, step):
    settings = FmuOracle(tank(edit=edit), requirement).label_settings()
    assert (settings["stop_time"], settings["step"]) == (stop, step)


def test_a_stop_time_is_never_made_up(tank):
    with pytest.raises(InputError, match=r"oracle\.stop_time is missing"):
        FmuOracle(tank(edit=without_experiment), "always x > 0")


def test_the_step_must_suit_a_fixed_internal_step(tank):
    path = tank(version=3, capabilities='fixedInternalStepSize="0.04"')
    assert FmuOracle(path, BELOW).label_settings()["step"] == 0.04
    with pytest.raises(InputError, match=r"fixed internal step of 0\.04"):
        FmuOracle(path, BELOW, step=0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"stop_time": 0.5}, "looks ahead to time 1, past oracle.stop_time = 0.5"),
        ({"step": 1e-9}, "limit of 10,000,000 steps"),
        ({"step": float("nan")}, "oracle.step must be a finite number"),
        ({"reuse": "instanse"}, 'Did you mean "instance"'),
        ({"record": ["ecko"]}, 'not a variable of tank.fmu. Did you mean "echo"'),
        ({"record": "echo"}, "must be a list"),
        ({"record": ["text"]}, "is of type String"),
        ({"record": ["scaled"]}, "is an array. Name one element"),
        ({"record": ["scaled[0]"]}, "counted from 1"),
        ({"fixed": {"y": 1}}, "cannot be set"),
        ({"fixed": {"count": 1.5}}, "a whole number"),
        ({"fixed": {"count": 2**31}}, "a whole number"),
        ({"fixed": {"mode": "quick"}}, "has no item 'quick'"),
        ({"fixed": {"mode": 3}}, "slow = 1, fast = 2"),
        ({"fixed": {"rate": "high"}}, "takes a finite number"),
        ({"fixed": {"u": 1}, "inputs": {"u": 2}}, '"u" is set twice'),
        ({"inputs": {"rate": 1}}, "neither an input nor a tunable parameter"),
        ({"inputs": {"u": {"kind": "sinus"}}}, 'Did you mean "sine"'),
        ({"inputs": {"u": {"kind": "step", "after": 1}}}, '"u".at is missing'),
        ({"inputs": {"u": {"kind": "step", "at": 1, "aftr": 1}}}, 'Did you mean "after"'),
        ({"inputs": {"boost": {"kind": "ramp", "duration": 1, "after": 1}}}, "cannot follow a ramp"),
    ],
)
def test_a_wrong_setting_is_refused_at_once(tank, settings, message):
    with pytest.raises(InputError, match=message):
        FmuOracle(tank(version=3), BELOW, **settings)


@pytest.mark.parametrize(
    ("requirement", "parameter", "inputs", "message"),
    [
        (BELOW, Parameter("Parameter.Gain", 0, 1), {}, 'Did you mean "Parameters.Gain"'),
        (BELOW, Parameter("count", 0, 5), {}, 'Add type = "int"'),
        (BELOW, Parameter("flag", 0, 2, type="int"), {}, "from 0 to 1"),
        ("always ecko > 0", Parameter("rate", 0, 1), {}, 'Did you mean "echo"'),
        (BELOW, Parameter("height", 0, 1), {"u": "2 * hight"}, 'Did you mean "height"'),
    ],
)
def test_a_box_that_does_not_fit_the_fmu_is_refused_before_any_query(tank, requirement, parameter, inputs, message):
    with pytest.raises(InputError, match=message):
        FmuOracle(tank(), requirement, inputs=inputs).prepare_for([parameter])


def test_doubtful_settings_draw_warnings(tank, tmp_path):
    (tmp_path / "u.csv").write_text("time,u\n0,1\n0.01,2\n0.02,1\n0.2,1\n")
    oracle = FmuOracle(tank(), BELOW, step=0.25, inputs={"u": {"kind": "csv", "path": tmp_path / "u.csv"}})
    warnings = "\n".join(map(str, check_setup(oracle._setup, [Parameter("rate", 0, 6)])))
    for expected in ("past the max of 5", "from 0 to 0.2 only", "rows closer than the step", "only 5 samples"):
        assert expected in warnings


def test_a_smooth_table_with_more_rows_than_steps_draws_no_doubt(tank, tmp_path):
    (tmp_path / "u.csv").write_text("time,u\n" + "".join(f"{at / 100},{(at / 100) ** 2}\n" for at in range(201)))
    oracle = FmuOracle(tank(), BELOW, step=0.1, inputs={"u": {"kind": "csv", "path": tmp_path / "u.csv"}})
    assert not [each for each in check_setup(oracle._setup, [Parameter("rate", 0, 1)]) if each.is_doubt]


def test_a_step_other_than_that_of_a_fixed_step_fmu_draws_a_warning(tank, opened):
    oracle = opened(tank(capabilities=""), "always[0, 2] y <= 3", step=0.2)
    (warning,) = oracle.prepare_for([Parameter("rate", 0, 3)])
    assert "declares one of 0.1, but is run at 0.2" in warning.text and not warning.is_doubt


def test_a_csv_whose_time_runs_backwards_is_refused(tank, tmp_path):
    (tmp_path / "u.csv").write_text("time,u\n0,1\n2,2\n1,2\n")
    with pytest.raises(InputError, match="must never decrease"):
        FmuOracle(tank(), BELOW, inputs={"u": {"kind": "csv", "path": tmp_path / "u.csv"}})


@pytest.mark.parametrize(("rows", "message"), [("", "no rows"), ("0,1\n1,nan\n", "a row with time = 1, u = nan")])
def test_a_csv_without_finite_values_is_refused(tank, tmp_path, rows, message):
    (tmp_path / "u.csv").write_text(f"time,u\n{rows}")
    with pytest.raises(InputError, match=message):
        FmuOracle(tank(), "always[0, 2] y <= 3", inputs={"u": {"kind": "csv", "path": tmp_path / "u.csv"}})


def test_every_setting_that_can_change_a_label_shows_in_the_label_settings(tank):
    path = tank()
    variants = [{}, {"step": 0.05}, {"stop_time": 2}, {"tolerance": 1e-3}, {"interface": "model-exchange"}]
    variants += [{"fixed": {"rate": 2}}, {"inputs": {"u": "k"}}, {"inputs": {"u": "2 * k"}}, {"start_time": 1}]
    assert len({json.dumps(FmuOracle(path, BELOW, **each).label_settings()) for each in variants}) == len(variants)
