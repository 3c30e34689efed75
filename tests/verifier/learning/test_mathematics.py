"""The fast formulas, each against a slow and plain one."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize
from scipy.stats import multivariate_normal
from sklearn.gaussian_process.kernels import RBF, Matern
from threadpoolctl import threadpool_info, threadpool_limits

from verifier.learning import Model
from verifier.learning.auto.exploration import count_components
from verifier.learning.designs import sobol
from verifier.learning.gp import Conditioned, MaternPrior, Posterior
from verifier.learning.gp.dichotomised import DichotomisedGaussian
from verifier.learning.kernel import MATERN, Kernel
from verifier.learning.svm import hinge_weights, squared_hinge_weights, train
from verifier.learning.threads import one_thread

generators = st.integers(0, 10_000).map(np.random.default_rng)


def some_hyperparameters(rng, dimension):
    start = MaternPrior.initial(dimension).values
    start[3] = -2
    return MaternPrior(start + 0.2 * rng.standard_normal(len(start)), dimension)


def test_the_kernels_are_the_textbook_ones():
    points = np.random.default_rng(0).random((20, 3))
    for polynomial, smoothness in zip(MATERN, (0.5, 1.5, 2.5, 3.5), strict=True):
        kernel = Kernel(np.eye(3) * np.sqrt(2 * smoothness), polynomial)
        np.testing.assert_allclose(kernel(points, points), Matern(nu=smoothness)(points), atol=1e-6)
    np.testing.assert_allclose(Kernel.gaussian(np.full(3, np.sqrt(2)))(points, points), RBF()(points))


@given(generators)
def test_a_stored_model_follows_the_documented_formula(rng):
    kernels = (some_hyperparameters(rng, 3).kernel, Kernel.gaussian(rng.random(3) + 0.1))
    arrays = Model(rng.random((7, 3)), rng.standard_normal((2, 7)), kernels, 0.3).to_arrays()
    points, expected = rng.random((5, 3)), arrays["bias"]
    for weights, metric, polynomial, power in zip(
        *(arrays[name] for name in ("weights", "metrics", "polynomials", "powers")), strict=True
    ):
        r = np.linalg.norm((points[:, None] - arrays["centres"]) @ metric, axis=2)
        expected = expected + (np.polyval(polynomial[::-1], r) * np.exp(-(r**power))) @ weights
    np.testing.assert_allclose(Model.from_arrays(arrays).decision(points), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("solve", "ridge", "most"),
    [(partial(hinge_weights, cost=3), 0, 3), (partial(squared_hinge_weights, slack=0.1), 0.1, None)],
)
def test_the_svms_solve_their_duals_without_a_bias(solve, ridge, most):
    rng = np.random.default_rng(0)
    points = rng.random((30, 2))
    signs = np.sign(points[:, 0] - 0.6 + 0.2 * rng.standard_normal(30))
    gram = Kernel.gaussian(np.full(2, 0.3))(points, points)
    matrix = gram * np.outer(signs, signs) + ridge * np.eye(30)
    best = minimize(
        lambda a: (a @ matrix @ a / 2 - a.sum(), matrix @ a - 1),
        np.zeros(30),
        jac=True,
        bounds=[(0, most)] * 30,
        tol=1e-14,
    )
    np.testing.assert_allclose(gram @ solve(gram, signs), gram @ (signs * best.x), atol=2e-3)


def test_a_working_set_gives_the_svm_of_all_the_points():
    points = np.random.default_rng(0).random((500, 2))
    signs, kernel = np.sign(points[:, 0] ** 2 - points[:, 1]), Kernel(3 * np.eye(2), MATERN[2])
    solve = partial(squared_hinge_weights, slack=1e-6)
    rows, weights = train(solve, kernel, points, signs, 80)
    gram = kernel(points, points)
    assert len(rows) <= 80
    np.testing.assert_allclose(gram[:, rows] @ weights, gram @ solve(gram, signs), rtol=0.01, atol=0.01)


@pytest.mark.parametrize("count", [5, 150])
def test_left_out_predictions_equal_those_of_a_refit(count):
    rng = np.random.default_rng(0)
    gram, targets, noise = (
        some_hyperparameters(rng, 2).gram(rng.random((count, 2))),
        rng.random(count),
        rng.random(count) + 0.01,
    )
    posterior = Conditioned(gram, targets, noise)
    reach = np.linalg.solve(gram[1:, 1:] + np.diag(noise[1:]), gram[0, 1:])
    assert posterior.loo_mean[0] == pytest.approx(reach @ targets[1:])
    assert posterior.loo_variance[0] == pytest.approx(gram[0, 0] - reach @ gram[0, 1:])


@pytest.mark.parametrize("width", [3, 9])
def test_the_hyperparameters_follow_the_true_gradient_of_the_likelihood(width):
    rng = np.random.default_rng(0)
    hyperparameters, points = some_hyperparameters(rng, width), rng.random((15, width))
    targets = rng.standard_normal(15)

    def likelihood(values):
        trial = MaternPrior(values, width)
        return multivariate_normal(cov=trial.gram(points) + trial.noise * np.eye(15)).logpdf(targets)

    gram_gradient = Conditioned(
        hyperparameters.gram(points), targets, np.full(15, hyperparameters.noise)
    ).gram_gradient()
    gradient = hyperparameters.gradient(points, gram_gradient) - hyperparameters.gradient(points, 0 * gram_gradient)
    np.testing.assert_allclose(gradient, approx_fprime(hyperparameters.values, likelihood, 1e-6), rtol=1e-3, atol=1e-3)


@given(generators)
def test_the_gradient_of_the_mean_matches_differences(rng):
    posterior = Posterior(some_hyperparameters(rng, 3), rng.random((9, 3)), rng.standard_normal(9), np.ones(9))
    point = rng.random(3)
    differences = approx_fprime(point, lambda x: posterior.mean(x[None])[0], 1e-7)
    np.testing.assert_allclose(posterior.tangent(point[None])[1][0], differences, atol=1e-4)


@pytest.mark.parametrize(("means", "link"), [((0, 0), 1.0), ((0, 0), 0.5), ((0.3, -1), 0.99), ((1, 0.5), -0.7)])
def test_the_correlation_of_two_signs_matches_sampling(means, link):
    values = np.random.default_rng(0).multivariate_normal(means, [[1, link], [link, 1]], 100_000)
    correlation = DichotomisedGaussian(np.array(means, dtype=float), np.ones(2)).correlation(0, np.array([1, link]))[1]
    assert correlation == pytest.approx(np.corrcoef(np.sign(values).T)[0, 1], abs=0.015)


def test_separate_discs_count_as_separate_components():
    points = sobol(1024, 2, np.random.default_rng(0))
    inside = np.linalg.norm(points[:, None] - [[0.2, 0.2], [0.7, 0.3], [0.5, 0.8]], axis=2).min(axis=1) < 0.1
    assert count_components(points, ~inside) == (1, 3)


def test_blas_keeps_to_one_thread_and_is_then_given_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        before = threads()
        with one_thread():
            assert threads() == {1}
        assert threads() == before
