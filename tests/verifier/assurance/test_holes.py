import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from verifier import load, verify
from verifier.assurance.safe_map import Spare, carve
from verifier.settings.box import parse_box

SQUARE = {"a": (0, 1), "b": (0, 1)}


def speckled(theta):
    """A half-plane, with unsafe specks that no model can learn."""
    return theta["a"] < 0.7 and np.sin(997 * theta["a"]) * np.sin(991 * theta["b"]) < 0.97


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """The first run whose guarantee holds although one of its samples fell on a speck, well inside the safe side."""
    for seed in range(20):
        log = tmp_path_factory.mktemp("holes") / "run.h5"
        run = verify(speckled, SQUARE, budget=40, validation=100, risk=0.04, guarantee_samples=900, log=log, seed=seed)
        specks = run._found.history.theta(
            [query for query in run._found.history.attempt("guarantee").samples if query.label < 0]
        )
        if run.summary["guarantee"]["holds"] and (load(log, false_safe_cost=20)._found.frozen.score(specks) > 0).any():
            return load(log)
    raise AssertionError("no run met a speck")


@pytest.mark.parametrize("cost", [1, 0.05, 20])
def test_no_known_violation_is_safe_or_certified_even_when_it_is_rounded(result, cost):
    result = load(result._found.log.path, false_safe_cost=cost)
    unsafe = [query for query in result._found.history.queries if query.label < 0]
    missed = [query.theta for query in unsafe if result._found.frozen.score(np.array([query.theta]))[0] > 0]
    assert result.summary["guarantee"]["holds"]
    assert "guarantee" in {query.phase for query in unsafe if query.theta in missed}
    points = np.round(missed, 5)
    assert (result.predict(points) == -1).all()
    assert not result.certified(points).any()
    assert not result.predict_proba(points)[:, 1].any()


def test_the_holes_spare_every_safe_query_and_are_told_of(result):
    safe = result._found.history.theta([query for query in result._found.history.queries if query.label > 0])
    np.testing.assert_array_equal(result.decision_function(safe), result._found.frozen.score(safe))
    assert 0 < result.summary["carved"]["share"] <= 1e-3
    assert "A small hole round each" in dict(result._account.titled(leading=False))["Holes"]


@given(st.integers(0, 2**32), st.integers(1, 3), st.sampled_from([1e-4, 1e-3]))
def test_holes_take_no_more_of_a_region_than_it_can_spare(seed, dimension, share):
    space = parse_box(
        {"x": {"distribution": "normal", "mean": 0, "sd": 1}} | dict.fromkeys("yz"[: dimension - 1], (0, 1))
    )
    rng = np.random.default_rng(seed)
    violations, points = (space.measure.from_uniform(rng.random((count, dimension))) for count in (30, 20_000))
    spare = Spare(share, lambda low, high, highest: highest > 0)
    holes = carve(space, lambda theta: np.ones(len(theta)), violations, violations[:0], spare)
    assert holes.contain(violations).all()
    assert (holes.low < holes.high).all()
    assert holes.contain(points).sum() <= binom.isf(1e-6, len(points), share)
