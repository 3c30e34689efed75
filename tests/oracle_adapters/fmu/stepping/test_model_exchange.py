"""The rules of model exchange, on models whose solutions are known."""

import runpy
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from pytest import approx

from oracle_adapters import OracleError


@pytest.fixture
def trace(plant, simulated):
    def simulate(model, theta, **settings):
        return simulated(plant(model, exchange=True), None, record=["x", "v"], **settings).trace(theta)

    return simulate


@pytest.mark.parametrize(
    ("model", "level"), [("rises", 0), ("falls", 0), ("rises", 0.5), ("falls", -0.5), ("rises", 0.3)]
)
def test_an_indicator_that_starts_or_lands_on_zero_raises_its_event(trace, model, level):
    found = trace(model, {"p": level})
    assert found["time"][found["y"] == 1][0] == approx(abs(level), abs=1e-9)


def test_an_event_that_puts_its_indicator_back_on_zero_does_not_repeat_without_end(trace):
    assert len(trace("clamps", {"p": 0})["time"]) < 20


def test_a_time_event_at_the_start_is_handled(trace):
    assert trace("samples", {})["y"][[0, -1]].tolist() == [1, 4]


def test_a_time_event_that_is_never_withdrawn_does_not_stop_the_simulation(trace):
    assert trace("stale", {})["x"][-1] == approx(1)


def test_a_delay_learns_of_every_internal_step(trace):
    # x' = -x(t - 1) from a history of 1, by the method of steps.
    assert trace("delay", {}, step=0.5, stop_time=3, tolerance=1e-8)["x"][-1] == approx(-1 / 6, abs=0.01)


def test_a_tiny_unstable_state_grows(trace):
    found = trace("tiny", {"p": 3}, stop_time=2, tolerance=1e-5)
    assert np.hypot(found["x"][-1], found["v"][-1]) == approx(1e-8 * np.exp(6), rel=0.02)


def test_nominals_of_zero_do_no_harm(trace):
    assert trace("no_nominals", {})["x"][-1] == approx(1)


def test_a_peak_between_two_communication_points_is_recorded(trace):
    found = trace("swings", {"x": 1}, step=2 * np.pi / 50, stop_time=4 * np.pi / 50)
    assert found["x"].min() == approx(-1, abs=0.01)


def test_internal_steps_that_show_nothing_new_are_left_out(trace):
    assert trace("no_nominals", {})["time"] == approx(np.linspace(0, 1, 11))


def test_a_machine_without_sundials_is_told_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy.sundials", None)
    with pytest.raises(OracleError, match="needs the solver SUNDIALS"):
        runpy.run_path(find_spec("oracle_adapters.fmu.stepping.sundials").origin)
