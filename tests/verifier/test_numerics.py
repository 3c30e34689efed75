"""The trials before a run and the second look after it, on ODEs whose solutions are known."""

import math

import h5py
import numpy as np
import pytest

from oracle_adapters import FunctionOracle, OdeOracle
from verifier import load, verify
from verifier.audit.replay import replay

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def spike(t, x, p):
    return [1.0]


def ringing(**settings):
    """Its peak is `height`, but samples at the default step of 0.001 all fall near its zeros."""
    outputs = {"y": f"height * sin({math.pi * 1000 * 0.98} * x) * exp(-1e6 * (x - 0.0005) * (x - 0.0005))"}
    return OdeOracle(spike, "always[0, 1] y < 1", states={"x": 0}, outputs=outputs, **settings)


def kinds(summary):
    return [doubt["kind"] for doubt in summary["doubts"]]


def test_a_peak_between_two_samples_makes_safeset_choose_a_finer_step(tmp_path):
    result = verify(ringing(), {"height": (0, 3)}, budget=20, log=tmp_path / "run.h5")
    assert list(result.summary["numerics"]["chosen"]) == ["step"]
    assert result.predict([0.9, 1.1]).tolist() == [1, -1]
    assert kinds(result.summary) == []
    assert "step" in result.summary["numerics"]["chosen"]


def test_a_resumed_run_keeps_the_chosen_settings_without_new_trials(tmp_path, caplog):
    first = verify(ringing(), {"height": (0, 3)}, budget=10, log=tmp_path / "run.h5")
    caplog.clear()
    second = verify(ringing(), {"height": (0, 3)}, budget=20, log=tmp_path / "run.h5", resume=True)
    assert second.summary["numerics"]["settings"] == first.summary["numerics"]["settings"]
    assert "Chose" not in caplog.text
    assert replay(tmp_path / "run.h5")["ok"]


@pytest.mark.report
def test_a_step_that_the_user_set_is_kept_and_the_doubt_reaches_log_guarantee_and_report(tmp_path):
    verify(ringing(step=0.001), {"height": (0, 3)}, budget=20, risk=0.2, log=tmp_path / "run.h5")
    result = load(tmp_path / "run.h5")
    assert result.summary["numerics"]["settings"]["step"] == 0.001
    assert "with step = 0.001, but" in result.summary["doubts"][-1]["text"]
    assert str(result).splitlines()[1].startswith("Doubt:")
    assert "which agrees with still finer settings" in (tmp_path / "run.html").read_text(encoding="utf-8")


def test_a_safe_label_that_flips_when_simulated_again_withholds_the_guarantee(tmp_path):
    # The short pulse lives where no trial point lies, and the map's boundary does.
    pulse = "3 * exp(-4e8 * (x - 0.50025) * (x - 0.50025)) * max(0, 1 - 400 * (a - 0.5) * (a - 0.5))"
    oracle = OdeOracle(spike, "always[0, 1] y < 0.5", states={"x": 0}, outputs={"y": f"a + {pulse}"})
    result = verify(oracle, {"a": (0, 1)}, budget=30, risk=0.1, log=tmp_path / "run.h5")
    assert not result.summary["guarantee"]["holds"]
    assert result.summary["guarantee"]["withheld"] and "turned out unsafe" in str(result)
    assert kinds(result.summary) == ["numerics"]
    assert not result.certified(np.linspace(0, 1, 50)).any()
    assert replay(tmp_path / "run.h5")["ok"]


def test_a_healthy_model_draws_no_doubt_and_few_further_simulations():
    starts = []

    class Counting(OdeOracle):
        def evaluate_with(self, theta, settings):
            starts.append(theta)
            return super().evaluate_with(theta, settings)

    oracle = Counting(lambda t, x, p: [p["rate"] * (1 - x[0])], "always[0, 1] x < 0.8", states={"x": 0})
    summary = verify(oracle, {"rate": (0.1, 4)}, budget=30).summary
    assert (kinds(summary), summary["numerics"]["chosen"]) == ([], {})
    assert len(starts) <= 30 + 20


def test_a_tolerance_that_the_user_set_too_loose_raises_a_doubt():
    def spring(t, x, p):
        return [x[1], -p["k"] * x[0]]

    oracle = OdeOracle(spring, "always[9, 10] x < 0.9", states={"x": 1, "v": 0}, rtol=0.3, atol=0.3, max_step=10)
    assert "numerics" in kinds(verify(oracle, {"k": (1, 30)}, budget=10).summary)


def test_a_chaotic_model_is_named_as_such_after_few_trials():
    def lorenz(t, x, p):
        return [10 * (x[1] - x[0]), x[0] * (p["rho"] - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]

    oracle = OdeOracle(lorenz, "always[19.9, 20] x < 0", states={"x": 1, "y": 5, "z": 20}, step=0.1, method="DOP853")
    summary = verify(oracle, {"rho": (50, 60)}, budget=4, initial=4).summary
    assert "chaos" in kinds(summary)
    assert summary["numerics"]["chosen"] == {}


def test_violations_that_grow_without_bound_raise_no_doubt():
    def unstable(t, x, p):
        return [p["growth"] * x[0] + 30 * x[1], p["growth"] * x[1] - 30 * x[0]]

    oracle = OdeOracle(unstable, "always[0, 2] x < 5", states={"x": 1, "v": 0}, rtol=1e-3, divergence=1e100)
    assert kinds(verify(oracle, {"growth": (10, 40)}, budget=4, initial=4).summary) == []


@pytest.mark.parametrize(("duration", "failures", "doubts"), [(None, False, ["short-trace"]), (10, True, [])])
def test_a_trace_that_was_cut_short_is_never_certified(tmp_path, duration, failures, doubts):
    def gives_up(theta):
        time = np.linspace(0, 1 if theta["load"] > 0.7 else 10, 11)
        return {"time": time, "heat": theta["load"] * time}

    oracle = FunctionOracle(gives_up, "always heat < 20", duration=duration)
    result = verify(oracle, {"load": (0, 1)}, budget=20, validation=40, risk=0.1, log=tmp_path / "run.h5")
    assert (bool(result.summary["failures"]), kinds(result.summary)) == (failures, doubts)
    assert not result.certified([0.9, 0.95]).any()
    with h5py.File(tmp_path / "run.h5") as log:
        cut = log["queries/theta"][20:60, 0] > 0.7
    assert result.summary["validation"]["safe_fraction"] == 1 - cut.mean()


def test_traces_may_end_when_they_like_if_the_study_says_so():
    def lands(theta):
        return {"time": [0, 1 + 9 * theta["a"]], "speed": [0, theta["a"]]}

    assert (
        kinds(verify(FunctionOracle(lands, "always speed < 0.5", duration="any"), {"a": (0, 1)}, budget=20).summary)
        == []
    )


def test_a_function_that_ignores_theta_or_does_not_repeat_itself_raises_a_doubt():
    box, rng = {"a": (0, 1), "b": (0, 1)}, np.random.default_rng(0)
    deaf = FunctionOracle(lambda theta: {"time": [0, 1], "y": [0, theta["a"]]}, "always y < 0.5")
    noisy = FunctionOracle(
        lambda theta: {"time": [0, 1], "y": [-9, theta["a"] + theta["b"] + rng.normal(0, 0.3)]}, "always y < 1"
    )
    (doubt,) = verify(deaf, box, budget=40).summary["doubts"]
    assert 'parameter "b" HAS NO EFFECT' in doubt["text"]
    assert kinds(verify(noisy, box, budget=60).summary) == ["not-repeatable"]
