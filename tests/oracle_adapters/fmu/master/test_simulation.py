"""Sound FMUs of each version and interface, against traces that are known in closed form."""

import pickle
import shutil
from contextlib import closing

import fmpy
import numpy as np
import pytest
from pytest import approx

import fmus
from oracle_adapters import FmuOracle, InputError
from oracle_adapters.core.parameter import Parameter

EVERY_KIND = pytest.mark.parametrize(
    "kind", [{"version": version, "exchange": exchange} for version in (1, 2, 3) for exchange in (False, True)], ids=str
)
BOTH_INTERFACES = pytest.mark.parametrize("exchange", [False, True])


@EVERY_KIND
def test_theta_sets_variables_of_every_type_in_the_modes_that_allow_it(tank, simulated, kind):
    oracle = simulated(tank(**kind), "always[0, 2] (y <= 5000 and der(x) > a.b[1])", fixed={"text": "abc"})
    theta = {"x": 0.25, "Parameters.Gain": 2, "u": 0.5, "a.b[1]": 0.5, "count": 7, "flag": 1, "mode": 2, "boost": 1}
    outcome = oracle.evaluate(theta)
    assert list(outcome.trace) == ["time", "y", "der(x)", "a.b[1]"]
    assert outcome.trace["y"] == approx(3117.75 + 4 * outcome.trace["time"])
    assert (outcome.label, outcome.robustness) == (1, 3.5)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_enumerations_booleans_and_strings_are_choices(tank, opened, version):
    choices = {"mode": ["fast", "slow"], "flag": [False, True], "text": ["a", "abc"], "count": [7]}
    oracle = opened(tank(version=version), "always[0, 2] y <= 5000")
    warnings = oracle.prepare_for([Parameter.of_choices(*each) for each in choices.items()])
    assert all("fails XML validation" in warning.text for warning in warnings)
    by_text, by_number = (oracle.trace({"mode": mode, "flag": on}) for mode, on in (("fast", True), (2, 1)))
    assert by_text["y"].tolist() == by_number["y"].tolist() != oracle.trace({})["y"].tolist()
    with pytest.raises(InputError, match='Did you mean "fast"'):
        oracle.prepare_for([Parameter.of_choices("mode", ["slow", "fats"])])


@pytest.mark.parametrize("version", [1, 2, 3])
def test_model_exchange_records_both_sides_of_state_and_time_events(tank, simulated, version):
    trace = simulated(tank(version=version, exchange=True), None, step=0.2).trace({"brim": 0.75})
    twice = trace["time"][1:][np.diff(trace["time"]) == 0]
    assert twice == approx([0.55, 0.75, 1.5])
    assert (trace["x"].max(), trace["x"][-1], trace["spills"][-1]) == approx((0.75, 0.5, 2))
    assert trace["late"][trace["time"] == 0.55].tolist() == [0, 1]


def test_a_step_from_which_the_fmu_returns_early_is_finished(tank, simulated):
    capabilities = 'canHandleVariableCommunicationStepSize="true" mightReturnEarlyFromDoStep="true"'
    trace = simulated(tank(version=3, capabilities=capabilities), None, step=0.5).trace({"brim": 0.7})
    assert trace["time"] == approx([0, 0.5, 0.7, 1, 1.4, 1.5, 2])
    assert trace["x"][-1] == approx(0.6)


def test_a_negated_alias_has_its_own_sign(tank, simulated):
    trace = simulated(tank(version=1), None, record=["depth"]).trace({"depth": 3})
    assert (trace["x"][0], trace["depth"][-1]) == approx((-3, 1))


def test_theta_sets_one_element_of_an_array_and_keeps_the_others(tank, simulated):
    trace = simulated(tank(version=3), None).trace({"weights[2]": 10})
    assert [trace[f"scaled[{at}]"][-1] for at in (1, 2, 3)] == approx([2, 20, 6])


def test_a_structural_parameter_resizes_arrays(tank, simulated):
    oracle = simulated(tank(version=3), "always scaled[4] < 99", fixed={"size": 4, "weights": [4, 3, 2, 7]})
    assert oracle.evaluate({"weights[1]": 0}).trace["scaled[4]"][-1] == approx(14)
    with pytest.raises(InputError, match="lies outside its array, which has 4 elements"):
        oracle.evaluate({"weights[5]": 0})


def test_an_fmu_with_a_fixed_step_gets_equal_steps_that_cover_the_horizon(tank, simulated):
    step = {"kind": "step", "at": 0.45, "after": 1}
    oracle = simulated(tank("even_steps", capabilities=""), "always[0, 1] x < 9", step=0.3, inputs={"u": step})
    assert oracle.evaluate({}).trace["x"] == approx([0, 0.3, 0.6, 1.2, 1.8])


def test_time_can_start_late(tank, simulated):
    trace = simulated(tank(), "always[0, 1] x < 9", start_time=5).evaluate({}).trace
    assert (trace["time"][0], trace["time"][-1], trace["x"][-1]) == approx((5, 6, 1))


@BOTH_INTERFACES
def test_a_step_input_acts_at_the_time_that_theta_gives(tank, simulated, exchange):
    inputs = {
        "u": {"kind": "step", "at": "onset", "after": "2 * height"},
        "boost": {"kind": "step", "at": 1.5, "after": True},
    }
    trace = simulated(tank(exchange=exchange), None, inputs=inputs).trace({"rate": 0, "onset": 0.333, "height": 1.5})
    assert trace["x"][-1] == approx(3 * (2 - 0.333) + 3 * 0.5, rel=1e-5)


@BOTH_INTERFACES
@pytest.mark.parametrize(
    ("given", "integral"),
    [
        ({"kind": "ramp", "start": 0.5, "duration": 1, "after": "size"}, 3),
        ({"kind": "sine", "amplitude": "size", "frequency": 0.25, "offset": 1}, 2 + 12 / np.pi),
    ],
)
def test_ramps_and_sines_take_their_numbers_from_theta(tank, simulated, exchange, given, integral):
    oracle = simulated(tank(exchange=exchange), None, step=0.1 if exchange else 0.001, inputs={"u": given})
    assert oracle.trace({"rate": 0, "size": 3})["x"][-1] == approx(integral, rel=1e-3)


@BOTH_INTERFACES
@pytest.mark.parametrize(
    ("given", "integral"),
    [
        ({"kind": "piecewise-constant", "points": 3, "min": 0, "max": 9}, 6),
        ({"kind": "piecewise-linear", "points": 3, "min": 0, "max": 9}, 8),
        ("u_1 + u_2 * time + u_3 * time^2", 14 + 16 / 3),
    ],
)
def test_an_input_follows_its_control_points_or_a_formula_of_time(tank, simulated, exchange, given, integral):
    oracle = simulated(tank(exchange=exchange), None, step=0.1 if exchange else 0.001, inputs={"u": given})
    assert oracle.trace({"rate": 0, "u_1": 0, "u_2": 7, "u_3": 2})["x"][-1] == approx(integral, rel=1e-3)


def test_a_switch_takes_whole_control_points_which_draw_no_warning(tank, opened):
    held = {"kind": "piecewise-constant", "points": 4, "min": 0, "max": 1}
    with pytest.raises(InputError, match='Add type = "int"'):
        opened(tank(), None, inputs={"boost": held})
    oracle = opened(tank(), "always[0, 2] x < 9", inputs={"boost": {**held, "type": "int"}, "u": 1})
    assert oracle.prepare_for(oracle.control_points()) == []


@BOTH_INTERFACES
def test_a_pulse_in_a_csv_is_not_lost_between_steps(tank, simulated, tmp_path, exchange):
    (tmp_path / "pulse.csv").write_text("time,flow\n0,0\n1.01,100\n1.02,0\n2,0\n")
    given = {"kind": "csv", "path": tmp_path / "pulse.csv", "column": "flow", "interpolation": "hold", "scale": "k"}
    oracle = simulated(tank(exchange=exchange), None, inputs={"u": given})
    assert oracle.trace({"rate": 0, "k": 2})["x"][-1] == approx(2, rel=1e-5)


def test_a_simulation_stops_once_the_verdict_is_decided_unless_the_robustness_is_wanted(tank, opened):
    # The tank would crash at time 50.
    theta, requirement = {"trouble_at": 50}, "always[0, 100] x <= 3"
    quick = opened(tank("crashes"), requirement, robustness=False).evaluate(theta)
    assert (quick.label, quick.robustness) == (-1, None)
    assert quick.trace["time"][-1] < 5
    thorough = opened(tank("crashes"), requirement)
    assert thorough.label(theta) == -1
    assert thorough.evaluate({}).robustness == approx(-97)


@BOTH_INTERFACES
def test_machine_code_and_python_give_the_same_trace_to_the_last_bit(tank, set_jit, exchange):
    inputs = {"u": {"kind": "sine", "amplitude": 3, "frequency": 1}, "boost": {"kind": "step", "at": 1, "after": True}}
    traces = []
    with FmuOracle(tank(exchange=exchange), None, inputs=inputs) as oracle, closing(oracle.inner()) as simulator:
        for setting in "01":
            set_jit(setting)
            traces.append({name: signal.tolist() for name, signal in simulator.trace({"brim": 0.7}).items()})
    assert traces[0] == traces[1]


def test_the_oracle_says_how_its_loops_run(tank, opened, loops):
    expected = {"compiled": "as machine code", "interpreted": "as Python, and so slowly: SAFESET_JIT is 0"}
    assert expected[loops] in opened(tank(), None).how_it_runs()


def test_a_trace_equals_that_of_fmpy_on_a_fresh_instance(tool, simulated, tmp_path):
    tool("cc", "gcc", "clang")
    path = fmus.build("cl_mrac", tmp_path)
    oracle = simulated(path, None)
    for theta in ({"theta1": 5.0, "theta2": -3.0}, {"theta1": -6.0, "theta2": 8.0}):
        expected = fmpy.simulate_fmu(str(path), start_values=theta, output_interval=0.01)
        for name, signal in oracle.trace(theta).items():
            np.testing.assert_array_equal(signal, expected[name])


@pytest.mark.parametrize("packed", [True, False])
def test_a_pickled_oracle_needs_none_of_its_files(tank, opened, tmp_path, packed):
    path = tank()
    if not packed:
        path = fmpy.extract(path, path.parent / "unpacked")
    table = path.parent / "u.csv"
    table.write_text("time,u\n0,1\n2,1\n")
    original = opened(path, "always[0, 2] x <= 3", inputs={"u": {"kind": "csv", "path": table}})
    assert original.model_files() == {path.name: path, "inputs.u": table}
    original.inner()
    carried = pickle.dumps(original)
    original.close()
    shutil.rmtree(path.parent)
    with pickle.loads(carried) as oracle:
        assert oracle.evaluate({"rate": 1}).robustness == approx(-1)
