"""goal = "probability", on problems whose probabilities are known exactly."""

import json

import numpy as np
import pytest
from scipy import stats

from oracle_adapters import InputError, Outcome
from verifier import verify
from verifier.learning.subset_simulation import subset_simulation
from verifier.settings.box import parse_box

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PLANE = {"a": stats.norm(), "b": stats.norm()}


def estimate(oracle, **settings):
    return verify(oracle, PLANE, goal="probability", **settings).summary["probability"]


def test_subset_simulation_reaches_a_rare_region():
    found = subset_simulation(
        lambda points: 5 - points[:, 0], parse_box(dict.fromkeys("abc", (0, 1))).measure, 2000, np.random.default_rng(0)
    )
    assert (found.points[:, 0] >= 5).all()
    assert 0.3 < found.probability / stats.norm.sf(5) < 3


def test_two_ways_to_fail_are_both_found_and_weighed():
    found = estimate(lambda theta: Outcome(robustness=min(4.5 - theta["a"], 4.7 + theta["a"])), budget=50)
    assert found["estimate"] == pytest.approx(stats.norm.sf(4.5) + stats.norm.sf(4.7), rel=0.1)
    assert [mode["theta"]["a"] for mode in found["modes"]] == pytest.approx([4.5, -4.7], abs=0.05)
    assert found["contributions"]["a"] > 0.95 and found["samples"] == 0


def test_crashes_beside_a_margin_are_weighed_as_a_second_way_to_fail():
    found = estimate(lambda theta: Outcome(robustness=3 - theta["a"] if theta["b"] > -2.6 else -1), budget=70)
    assert found["estimate"] == pytest.approx(stats.norm.sf(3) + stats.norm.sf(2.6), rel=0.1)
    assert found["high"] < 2 * found["low"]


def test_labels_alone_give_an_estimate():
    found = estimate(lambda theta: theta["a"] + theta["b"] < 4, budget=70)
    assert found["estimate"] == pytest.approx(stats.norm.sf(4 / 2**0.5), rel=0.25)


def test_validation_samples_correct_a_model_that_missed_a_way_to_fail():
    calls = []

    def hides_a_mode(theta):
        calls.append(theta)
        return Outcome(robustness=-1 if len(calls) > 20 and theta["b"] < -2 else 3 - theta["a"])

    found = estimate(hides_a_mode, budget=20, initial=20, validation=300)
    assert found["settling"][-1][1] == pytest.approx(stats.norm.sf(3), rel=0.1)
    assert 2 * stats.norm.sf(3) < found["low"] < stats.norm.sf(3) + stats.norm.sf(2) < found["high"]


def test_a_model_that_never_fails_claims_no_more_than_its_samples_show():
    found = estimate(lambda theta: True, budget=10, validation=50)
    assert found["estimate"] == 0 and found["high"] > 0.01


@pytest.mark.report
def test_a_study_is_logged_extended_replayed_and_reported(write_study, safeset, tmp_path):
    study = write_study("return 9 - a - b", oracle='returns = "robustness"', tables='goal = "probability"')
    text = study.read_text().replace("min = -2, max = 2", 'distribution = "normal", mean = 1, sd = 2')
    study.write_text(text.replace("min = -1.5, max = 1.5", 'distribution = "normal", mean = 0, sd = 1'))
    assert "rests on the model alone" in " ".join(safeset("run", "study.toml").out.split())
    study.write_text(study.read_text() + "\n[validation]\nsamples = 20")
    found = json.loads(safeset("run", "study.toml", "--resume", "--json").out)["probability"]
    assert found["samples"] == 20 and found["low"] < stats.norm.sf(8 / 5**0.5) < found["high"]
    assert "comes out the same again" in safeset("replay", "study.h5").out
    (tmp_path / "points.csv").write_text("a,b\n0,0")
    assert "good only near the likeliest" in safeset("predict", "study.h5", "points.csv").err
    assert "How it fails" in (tmp_path / "study.html").read_text(encoding="utf-8")


def test_the_goal_takes_no_other_strategy():
    with pytest.raises(InputError, match="a strategy and a design of its own"):
        estimate(lambda theta: True, budget=10, strategy="classic")
