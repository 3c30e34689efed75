import doctest

import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import verifier.classifier
from verifier import SafeSetClassifier

POINTS, OTHERS = np.split(np.random.default_rng(0).uniform(-3, 3, (2080, 2)), [80])


def margin(points):
    return 2 - np.hypot(*points.T)


SAFE = margin(POINTS) >= 0


def test_it_passes_the_checks_of_scikit_learn():
    results = check_estimator(SafeSetClassifier(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


def test_the_example_in_its_docstring_runs():
    results = doctest.testmod(verifier.classifier)
    assert results.attempted and not results.failed


def test_it_is_scored_in_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), SafeSetClassifier())
    assert cross_val_score(pipeline, POINTS, SAFE, cv=3, scoring="roc_auc").mean() > 0.93


def test_a_robustness_cuts_the_error():
    plain, told = (SafeSetClassifier().fit(POINTS, SAFE, robustness=values) for values in (None, margin(POINTS)))
    assert 1 - told.score(OTHERS, margin(OTHERS) >= 0) < (1 - plain.score(OTHERS, margin(OTHERS) >= 0)) / 3


def test_a_higher_cost_shrinks_the_safe_set():
    even, wary = (SafeSetClassifier(false_safe_cost=cost).fit(POINTS, SAFE).predict(OTHERS) for cost in (1, 20))
    assert (wary <= even).all() and wary.sum() < even.sum()


def test_a_point_seen_unsafe_or_outside_the_bounds_is_never_safe():
    points, safe = np.vstack([POINTS, np.zeros((4, 2))]), np.append(POINTS[:, 0] < 2, [True, True, True, False])
    classifier = SafeSetClassifier([(-3, 3), (-3, 3)], false_safe_cost=1e-9).fit(points, safe)
    assert classifier.predict([[0, 0], [-3.1, 0], [-2.9, 0]]).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("arguments", "robustness", "message"),
    [
        ({"bounds": [(-3, 3)]}, None, "each of 2 columns"),
        ({"bounds": [(-3, 3), (0, 3)]}, None, "column 1 of X"),
        ({"false_safe_cost": 0}, None, "positive number"),
        ({}, [1.0], "each of 80 rows"),
    ],
)
def test_a_wrong_argument_is_named(arguments, robustness, message):
    with pytest.raises(ValueError, match=message):
        SafeSetClassifier(**arguments).fit(POINTS, SAFE, robustness=robustness)
