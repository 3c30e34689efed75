import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

from verifier import verify
from verifier.claims.exact_tests import interval, least_samples

BOX = {"a": (-2, 2), "b": (-2, 2)}


@given(st.integers(1, 3000), st.floats(0, 1))
def test_intervals_are_clopper_pearsons(samples, share):
    count = round(samples * share)
    assert interval(count, samples, 0.95) == pytest.approx(binomtest(count, samples).proportion_ci(0.95), abs=1e-9)


def test_the_cost_of_a_bound_is_the_textbooks():
    assert [least_samples(limit, 0.05) for limit in (0.05, 0.01, 0.001)] == [59, 299, 2995]


def test_validation_is_logged_counted_exactly_and_never_learned_from(tmp_path):
    def wavy(theta):
        return theta["b"] < np.sin(4 * theta["a"])

    result = verify(wavy, BOX, budget=20, validation=300, log=tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        chosen = file["queries/phase"][:] == b"validation"
        points, labels = file["queries/theta"][:][chosen], file["queries/label"][:][chosen]
    unchecked, found = verify(wavy, BOX, budget=20), result.summary["validation"]
    predicted = unchecked.predict(points)
    assert found["false_safe"] == np.mean(predicted > labels) > 0
    assert found["false_unsafe"] == np.mean(predicted < labels) > 0
    assert (found["samples"], found["error"]) == (300, np.mean(predicted != labels))
    assert all(low <= found[name] <= high for name, (low, high) in found["intervals"].items())
    np.testing.assert_array_equal(result.predict(points), np.minimum(predicted, labels))
