"""What an FMU reports without failing a step, and what is said of one that hangs."""

import pytest

from oracle_adapters import SimulationError
from oracle_adapters.support.running.runner import Job, RunOptions


@pytest.mark.parametrize("robustness", [True, False])
@pytest.mark.parametrize(
    ("model", "said"), [("complains", "too hot at time 0"), ("frowns", 'tank.fmu: fmi2DoStep returned "warning"')]
)
def test_an_outcome_carries_each_warning_of_its_own_simulation_once(plant, simulated, model, said, robustness):
    oracle = simulated(plant(model), "always y < 9", robustness=robustness)
    assert [oracle.evaluate({"p": p}).warnings for p in (2, 1)] == [(said,), ()]


def test_an_error_from_terminate_voids_a_safe_verdict_but_not_a_violation(plant, simulated):
    with pytest.raises(SimulationError, match='fmi2Terminate returned "error"'):
        simulated(plant("objects"), "always[0, 1] y < 3").evaluate({"p": 2})
    assert simulated(plant("objects"), "always[0, 1] y < 3").evaluate({"p": 4}).label == -1


def test_an_fmu_that_objects_to_an_early_stop_is_simulated_to_the_end(plant, simulated):
    assert simulated(plant("objects"), "eventually[0, 1] y > 0.05").label({"p": 1}) == 1


def test_a_query_that_runs_far_longer_than_those_before_it_gets_a_notice(tank, opened, monkeypatch, on_note):
    monkeypatch.setattr("oracle_adapters.support.running.pool._NEVER_LONG", 0)
    monkeypatch.setattr("oracle_adapters.support.running.pool._TIMES_THE_LONGEST", 1)
    oracle = opened(tank("hangs"), "always x < 9")
    oracle.label({})

    @on_note
    def interrupt(text):
        raise InterruptedError(text)

    expected = pytest.raises(InterruptedError, match=r"Query 1 has run .* none before it took .* set a `timeout`")
    with expected, oracle.open_runner(RunOptions()) as runner:
        list(runner.answer([Job(0, {}), Job(1, {"trouble_at": 1})]))
