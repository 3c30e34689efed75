"""Chance is no second mode: what is asked of single runs needs no level, and estimates follow the log's own runs."""

import numpy as np
import pytest
from scipy.special import ndtr

from oracle_adapters import FunctionOracle, InputError, Outcome
from verifier import verify
from verifier.audit.replay import replay
from verifier.claims.exact_tests import interval

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}
RANDOM = {"parameters": {"x": NORMAL}, "uncertain": {"noise": "seed"}}


def noisy(theta):
    return Outcome(robustness=2.1 - 0.38 * theta["x"] - np.random.default_rng(theta["noise"]).standard_normal())


@pytest.mark.parametrize("level", [None, 0.1])
def test_the_failure_rate_of_a_random_simulator_counts_every_run(level, tmp_path):
    log = tmp_path / "run.h5"
    result = verify(noisy, budget=100, goal="probability", validation=300, failure_probability=level, log=log, **RANDOM)
    found, violations = result.summary["probability"], sum(each.label < 0 for each in result._found.history.queries)
    assert (found["low"], found["high"]) == pytest.approx(interval(violations, 400, 0.95), abs=1e-6)
    assert found["estimate"] == pytest.approx(0.025, abs=0.025) and replay(log)["ok"]


def test_a_random_simulator_is_bounded_and_falsified_but_no_point_is_called_safe():
    result = verify(noisy, budget=20, max_unsafe=0.2, **RANDOM)
    assert result.summary["acceptance"]["passed"] and "a random run violates" in str(result)
    with pytest.raises(InputError, match="calls no point safe"):
        result.predict([0])
    found = verify(noisy, budget=300, goal="counterexample", **RANDOM).summary["counterexample"]
    assert noisy(found["theta"]).label < 0


def test_a_rare_probability_takes_uncertain_parameters():
    model = FunctionOracle(lambda theta: 5 - theta["x"] - theta["u"], returns="robustness")
    found = verify(model, {"x": NORMAL}, uncertain={"u": NORMAL}, budget=30, goal="probability").summary
    assert found["probability"]["estimate"] == pytest.approx(ndtr(-5 / 2**0.5), rel=0.1)


def test_clean_samples_bound_a_probability_about_as_plain_ones_would():
    result = verify(
        lambda theta: Outcome(robustness=900 - theta["x"]), {"x": NORMAL}, budget=20, goal="probability", validation=100
    )
    assert result.summary["probability"]["high"] < 1.6 * interval(0, 100, 0.95)[1]


def test_a_far_less_likely_way_to_fail_gets_no_share_of_the_likely_one():
    laws = {
        name: NORMAL | {"mean": mean, "sd": sd} for name, mean, sd in (("r", 200, 20), ("s", 100, 20), ("k", 100, 5))
    }
    oracle = FunctionOracle(
        lambda t: {"room": t["r"] - t["s"], "sag": t["s"] / t["k"]}, {"strong": "room >= 0", "rigid": "sag <= 2.2"}
    )
    modes = verify(oracle, laws, budget=40, goal="probability").summary["probability"]["modes"]
    assert modes[0]["share"] > 0.99


def test_p_fail_allows_for_a_kind_of_run_that_the_surrogate_cannot_foresee():
    def model(theta):
        return Outcome(robustness=0.8 - theta["a"] - 0.1 * theta["u"] - 3 * (abs(theta["u"] - 0.3) < 0.15))

    result = verify(model, {"a": (0, 1)}, uncertain={"u": NORMAL}, failure_probability=0.01, budget=50)
    assert result.failure_probability([0.1])[0] > 0.002


def test_a_design_that_its_own_runs_speak_against_is_not_presented_as_nearly_certain():
    calls = []

    def model(theta):
        calls.append(theta)
        glitch = len(calls) > 60 and len(calls) % 4 == 0 and theta not in calls[:-1]
        return Outcome(robustness=0.8 - theta["a"] + 0.05 * np.random.default_rng(theta["s"]).normal() - 2 * glitch)

    terms = {
        "uncertain": {"s": "seed"},
        "failure_probability": 0.01,
        "goal": "design",
        "minimize": "-a",
        "confidence": 0.95,
    }
    summary = verify(model, {"a": (0, 1)}, budget=30, **terms).summary
    assert summary["design"] is None and summary["nearest_design"]["failure_probability"] > 0.05
