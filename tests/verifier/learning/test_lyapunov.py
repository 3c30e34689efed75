import numpy as np
import pytest
from scipy.linalg import expm

from oracle_adapters.core.errors import InputError
from verifier.learning import DataSet
from verifier.learning.lyapunov import Polynomial, checked_level, fit_polynomial, propose_on_level
from verifier.settings.box import parse_box

SPACE = parse_box({"x": (-2, 4), "y": (-3, 3)})
EQUILIBRIUM = np.array([1.0, 0.0])


def spirals():
    """A damped oscillator, along whose paths the plain distance from the equilibrium rises and falls."""
    flow = np.array([expm(time * np.array([[0, 1], [-4, -0.6]])) for time in np.arange(0, 40, 0.05)])
    return [EQUILIBRIUM + flow @ start for start in ([1, 0.5], [-0.5, 2], [0.2, -1])]


def square(theta):
    return np.abs(theta - EQUILIBRIUM).max(axis=1)


def circle(theta):
    return ((theta - EQUILIBRIUM) ** 2).sum(axis=1)


def answered(theta):
    return DataSet(theta, np.where(square(theta) < 1.5, 1, -1).astype(np.int8), np.full(len(theta), np.nan))


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_polynomial_is_positive_and_falls_along_the_traces(order):
    runs = spirals()
    v = Polynomial.from_arrays(fit_polynomial(runs, order, SPACE).to_arrays())
    assert (v(SPACE.from_unit(np.random.default_rng(0).random((500, 2)))) > 0).all()
    for run in runs:
        assert np.diff(v(run)).max() < 0.005 * v(run)[0]
        assert v(run)[-1] < 1e-6


@pytest.mark.parametrize("v", [circle, lambda theta: np.log(circle(theta)) - 100])
def test_the_search_closes_in_on_the_largest_safe_level_at_any_scale_of_v(v):
    data, rng = answered(np.empty((0, 2))), np.random.default_rng(0)
    for _ in range(6):
        data = answered(np.vstack([data.theta, propose_on_level(v, SPACE, data, 10, rng)]))
    inner, outer = v(EQUILIBRIUM + np.array([[1.3, 0], [1.66, 0]]))
    assert inner < checked_level(v, SPACE, data) < outer
    assert len(np.unique(data.theta, axis=0)) == 60


def test_no_unsafe_query_lies_under_the_checked_level():
    data = answered(EQUILIBRIUM + np.array([[1, 0], [1.6, 0], [1.4, 1.4]]))
    assert checked_level(circle, SPACE, data) == 1
    assert checked_level(circle, SPACE, data.take(slice(1, None))) is None


def test_a_point_where_v_is_undefined_is_in_no_region():
    data = answered(EQUILIBRIUM + np.array([[1, 0], [-2, 0], [-0.1, 0]]))
    assert checked_level(lambda theta: np.where(theta[:, 0] < 1, np.nan, circle(theta)), SPACE, data) == 1


@pytest.mark.parametrize(
    ("runs", "order", "message"),
    [
        ([np.eye(2)], 3, "must be 2, 4 or 6"),
        ([], 2, "there is none"),
        ([np.ones((5, 2))], 2, "there is none"),
        ([np.eye(3)], 2, "traces of 2 states"),
        ([np.full((5, 2), np.nan)], 2, "finite traces"),
    ],
)
def test_traces_that_cannot_give_a_polynomial_are_refused(runs, order, message):
    with pytest.raises(InputError, match=message):
        fit_polynomial(runs, order, SPACE)
