import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from verifier.assurance.calibration import Calibration, calibrate
from verifier.learning import DataSet, make_method
from verifier.settings.box import parse_box

SPACE = parse_box({"a": (0, 1), "b": (0, 1), "c": (0, 1)})
POINTS = np.random.default_rng(1).random((20_000, 3))


def is_safe(points):
    return points[:, 2] < 0.5 + 0.3 * np.sin(5 * points[:, 0]) * points[:, 1]


def evidence_of(theta, safe):
    return DataSet(theta, np.where(safe, 1, -1).astype(np.int8), np.full(len(theta), np.nan))


@pytest.fixture(scope="module", params=["auto", "classic", "passive"])
def learned(request):
    """The calibration and the decision values at POINTS, after 120 separable labels."""
    strategy, rng = make_method(request.param, SPACE), np.random.default_rng(0)
    theta, model = rng.random((30, 3)), None
    while True:
        data = evidence_of(theta, is_safe(theta))
        model = strategy.fit(data, model)
        if len(theta) == 120:
            return calibrate(strategy, model, data, SPACE, rng), model.decision(POINTS)
        theta = np.vstack([theta, strategy.propose(model, data, 15, rng)])


def test_the_probabilities_foretell_the_size_of_the_true_error(learned):
    calibration, decisions = learned
    safe = calibration.probability(decisions)
    assert 0.5 < np.minimum(safe, 1 - safe).mean() / np.mean((decisions > 0) != is_safe(POINTS)) < 4


def test_a_cost_of_10_halves_the_false_safes_though_the_labels_are_separable(learned):
    calibration, decisions = learned
    plain, careful = (np.sum((decisions > calibration.threshold(cost)) & ~is_safe(POINTS)) for cost in (1, 10))
    assert careful < plain / 2


@given(st.floats(1e-3, 1e6), st.floats(0.01, 100))
def test_the_threshold_lies_where_the_odds_equal_the_cost(slope, cost):
    calibration = Calibration.from_arrays(Calibration(slope, floor=0.001).to_arrays())
    assert calibration.threshold(1) == 0
    assert calibration.probability(np.array([calibration.threshold(cost)]))[0] == pytest.approx(cost / (1 + cost))


def test_only_a_known_unsafe_point_is_certain():
    safe = Calibration(3.0, floor=0.01).probability(np.array([-np.inf, -1e300, 0, 1e300]))
    assert safe.tolist() == [0, 0.01, 0.5, 0.99]


@pytest.mark.parametrize(("count", "safe", "expected"), [(0, True, 0.5), (4, True, 0.9), (49, False, 0.01)])
def test_with_one_class_the_probability_follows_the_number_of_labels(count, safe, expected):
    strategy, data = make_method("auto", SPACE), evidence_of(POINTS[:count], np.full(count, safe))
    model = strategy.fit(data, None)
    calibration = calibrate(strategy, model, data, SPACE, np.random.default_rng(0))
    np.testing.assert_allclose(calibration.probability(model.decision(POINTS[-50:])), expected)


def test_thousands_of_labels_still_give_sharp_probabilities():
    strategy, theta = make_method("auto", SPACE), np.random.default_rng(0).random((2000, 3))
    data = evidence_of(theta, is_safe(theta))
    model = strategy.fit(data, None)
    decisions = model.decision(POINTS)
    safe = calibrate(strategy, model, data, SPACE, np.random.default_rng(0)).probability(decisions)
    assert 0.5 < np.minimum(safe, 1 - safe).mean() / np.mean((decisions > 0) != is_safe(POINTS)) < 2.5
