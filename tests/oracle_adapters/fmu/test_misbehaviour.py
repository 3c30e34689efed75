"""FMUs that do what real exports have been seen to do."""

import os
import sys

import pytest

from oracle_adapters import InputError, OracleError, SimulationError
from oracle_adapters.core.errors import SimulationTimeout
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.fmu.binaries.selection import binary_path
from oracle_adapters.fmu.master.simulator import LOADS_PER_PROCESS
from oracle_adapters.support.trials import runner

BELOW = "always[0, 2] y <= 3"
BOX = [Parameter("rate", 0, 3)]
RATES = [1, 2, 0.5, 2.5, 1.2]
LABELS = [1, -1, 1, -1, 1]

linux = pytest.mark.skipif(sys.platform != "linux", reason="uses options of the Linux linker")


def sweep(oracle):
    return [oracle.label({"rate": rate}) for rate in RATES]


def test_an_fmu_that_freezes_after_a_reset_is_labelled_rightly_and_reported_by_check(tank, opened):
    oracle = opened(tank("frozen_after_reset"), BELOW)
    assert sweep(oracle) == LABELS
    assert "reset is unsafe" in oracle.diagnose(BOX)[0].text
    assert oracle.prepare_for(BOX) == []


def test_a_sound_fmu_draws_no_warning(tank, opened):
    oracle = opened(tank(), BELOW, inputs={"u": 0, "boost": False})
    assert oracle.diagnose(BOX) + oracle.prepare_for(BOX) == []


def test_asking_to_reuse_a_frozen_instance_is_overruled(tank, opened):
    oracle = opened(tank("frozen_after_reset"), BELOW, reuse="instance")
    assert sweep(oracle) == LABELS
    assert "none is reused" in oracle.prepare_for(BOX)[0].text
    assert sweep(oracle) == LABELS


def test_an_instance_is_reused_once_its_reset_has_given_fresh_traces(tank, opened, tmp_path, monkeypatch):
    tally = tmp_path / "instances"
    monkeypatch.setenv("TANK_TALLY", str(tally))
    oracle = opened(tank(), BELOW, reuse="instance")
    assert oracle.prepare_for(BOX) == []
    tally.write_text("")
    assert sweep(oracle) == LABELS
    assert tally.read_text() == "."


@pytest.mark.parametrize("fault", ["reset_fails", "reset_crashes"])
def test_a_broken_reset_falls_back_to_a_new_instance_or_process(tank, opened, fault):
    oracle = opened(tank(fault), BELOW, reuse="instance")
    oracle.prepare_for(BOX)
    assert sweep(oracle)[:3] == LABELS[:3]


@pytest.mark.parametrize("fault", ["dies_on_third_load", "refuses_third_load"])
def test_theta_is_not_blamed_for_a_worn_out_process(tank, opened, fault):
    assert sweep(opened(tank(fault), BELOW)) == LABELS


def test_a_crash_while_tidying_up_costs_no_answer(tank, opened):
    oracle = opened(tank("free_crashes"), BELOW)
    assert [oracle.label({"rate": 1}), oracle.label({"rate": 2})] == [1, -1]


def test_a_process_is_replaced_before_it_has_loaded_an_fmu_1020_times(tank, opened):
    oracle = opened(tank("counts_loads"), None, stop_time=0.1)
    loads = [oracle.trace({})["y"][0] for _ in range(LOADS_PER_PROCESS + 2)]
    assert max(loads) < 1020
    assert loads[-2:] == [0, 1]


@linux
@pytest.mark.parametrize("options", [(), ("-Wl,-z,nodelete",)], ids=["unloads", "stays loaded"])
def test_global_variables_do_not_outlive_a_query(tank, opened, compile_c, options):
    files = {binary_path(2, "tank"): compile_c("tank2.c", *options)}
    oracle = opened(tank("has_globals", files=files), None)
    assert [oracle.trace({})["y"][0] for _ in range(4)] == [0] * 4


def test_state_that_outlives_the_library_gets_each_query_a_new_process(tank, opened):
    oracle = opened(tank("counts_loads"), BELOW)
    (warning,) = map(str, oracle.prepare_for(BOX))
    assert "carries state" in warning
    assert [oracle.label({"rate": 1.4}) for _ in range(2)] == [1, 1]


def test_a_model_that_does_not_repeat_itself_is_reported(tank, opened):
    assert "does not repeat itself" in opened(tank("random"), BELOW).prepare_for(BOX)[0].text


def test_a_parameter_that_changes_no_trace_is_reported_before_a_run(tank, opened):
    oracle = opened(tank(), "always[0, 2] y <= limit")
    (warning,) = map(str, oracle.prepare_for([*BOX, Parameter("unused", 0, 1), Parameter("limit", 1, 2)]))
    assert 'parameter "unused" HAS NO EFFECT' in warning


def test_a_parameter_that_initialization_overwrites_is_reported(tank, opened):
    assert any("so the FMU overrides it" in each.text for each in opened(tank("overrides"), BELOW).prepare_for(BOX))


def test_a_variable_that_cannot_be_set_is_refused(tank, opened):
    with pytest.raises(InputError, match=r'parameters\."twice" cannot be set in tank\.fmu: the FMU calculates it'):
        opened(tank(), BELOW).prepare_for([Parameter("twice", 0, 1)])


def test_a_hung_simulation_costs_one_query(tank, opened):
    oracle = opened(tank("hangs"), BELOW)
    assert oracle.label({}) == 1
    oracle.timeout = 0.3
    with pytest.raises(SimulationTimeout):
        oracle.label({"trouble_at": 1})
    oracle.timeout = None
    assert oracle.label({"rate": 2}) == -1


def test_preparing_an_fmu_that_always_hangs_ends_and_says_what_is_unknown(tank, opened):
    (warning,) = map(str, opened(tank("hangs"), BELOW, fixed={"trouble_at": 0}, timeout=0.3).prepare_for(BOX))
    assert "failed in every trial simulation" in warning


def test_trials_that_hang_end_without_a_timeout_and_are_not_taken_for_an_unsafe_reset(tank, opened, monkeypatch):
    monkeypatch.setattr(runner, "_LEAST_PATIENCE_OF_A_PROBE", 1)
    monkeypatch.setattr(runner, "_PATIENCE_FACTOR", 1)
    oracle = opened(tank("hangs_at_whole_rates"), BELOW, inputs={"u": 0, "boost": False})
    (warning,) = map(str, oracle.diagnose(BOX))
    assert 'it is not known whether parameter "rate" takes effect' in warning


def test_a_crash_comes_with_the_last_message_of_the_fmu(tank, opened):
    with pytest.raises(SimulationError, match=r"(?s)(SIGABRT|0xC0000409|status 3).*about to burst at level 1"):
        opened(tank("crashes"), BELOW).label({"trouble_at": 1})


@pytest.mark.parametrize(("version", "fault"), [(1, "fails"), (2, "fails"), (3, "fails"), (2, "fails_quietly")])
def test_a_failed_step_comes_with_the_message_of_the_fmu(tank, opened, version, fault):
    with pytest.raises(SimulationError, match=r'DoStep returned "error" after time 1\. .* the valve stuck at 1$'):
        opened(tank(fault, version=version), BELOW).evaluate({"trouble_at": 1})


def test_a_failed_derivative_stops_the_solver(tank, simulated):
    with pytest.raises(SimulationError, match=r'fmi2GetDerivatives returned "error".*the valve stuck'):
        simulated(tank(exchange=True), BELOW).evaluate({"trouble_at": 1})


def test_a_violation_before_a_failure_is_still_unsafe_and_a_fatal_error_costs_one_query(tank, opened):
    oracle = opened(tank("fatal"), BELOW)
    assert oracle.evaluate({"rate": 5, "trouble_at": 1}).label == -1
    assert oracle.label({"rate": 1}) == 1


@pytest.mark.parametrize(("version", "exchange"), [(2, False), (3, False), (2, True)])
def test_an_fmu_that_ends_the_simulation_is_never_safe_for_the_time_that_it_skipped(tank, simulated, version, exchange):
    oracle = simulated(tank("ends", version=version, exchange=exchange), "always y <= 3")
    with pytest.raises(SimulationError, match=r"the FMU ended the simulation at time 0\.5"):
        oracle.label({"trouble_at": 0.5})
    assert oracle.evaluate({"rate": 9, "trouble_at": 0.5}).label == -1


def test_a_discarded_step_is_taken_again_in_halves(tank, simulated):
    trace = simulated(tank("discards"), None).trace({})
    assert trace["time"][1] == 0.025
    assert trace["x"][-1] == pytest.approx(2)


def test_a_discarded_step_of_fixed_size_is_a_failure(tank, simulated):
    with pytest.raises(SimulationError, match='fmi2DoStep returned "discard"'):
        simulated(tank("discards", capabilities=""), BELOW).label({})


def test_a_flawed_description_draws_a_warning_and_runs(tank, opened):
    def flawed(xml):
        return xml.replace('max="5" start="1"', 'unit="furlong"').replace('variability="fixed"', "", 1)

    oracle = opened(tank(edit=flawed), BELOW)
    assert "fails XML validation" in oracle.prepare_for(BOX)[0].text
    assert sweep(oracle) == LABELS


def test_what_an_fmu_prints_stays_off_stdout(tank, opened, capfd):
    assert sweep(opened(tank("prints"), BELOW)) == LABELS
    assert capfd.readouterr().out == ""


@pytest.mark.posix
def test_an_fmu_for_another_platform_names_the_ones_that_it_has(tank, opened):
    path = tank(files={"binaries/win32/tank.dll": "tank.h", "binaries/win64/tank.dll": "tank.h"})
    with pytest.raises(OracleError, match=r"no binary for this platform.*win32, win64 only"):
        opened(path, BELOW).prepare_for(BOX)


def test_a_binary_that_is_named_in_another_case_is_found(tank, opened, compile_c):
    assert opened(tank(files={binary_path(2, "Tank"): compile_c("tank2.c")}), BELOW).label({"rate": 2}) == -1


@linux
def test_a_missing_library_is_named_and_one_beside_the_binary_is_found(tank, opened, compile_c, tmp_path):
    (tmp_path / "runtime.c").write_text("int runtime_answer(void) { return 42; }")
    runtime = compile_c(tmp_path / "runtime.c", "-Wl,-soname,libancient.so.3")
    binary = binary_path(2, "tank")
    files = {binary: compile_c("tank2.c", "-DNEEDS_RUNTIME", os.fspath(runtime))}
    with pytest.raises(OracleError, match=r"needs the shared library libancient\.so\.3"):
        opened(tank(files=files), BELOW).prepare_for(BOX)
    files[binary.replace("tank.so", "libancient.so.3")] = runtime
    assert sweep(opened(tank(files=files), BELOW)) == LABELS
