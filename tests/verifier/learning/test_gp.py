"""Regression and classification, as the goals use them."""

from functools import partial

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.special import ndtr
from scipy.stats import multivariate_normal

from verifier.learning import Model
from verifier.learning.gp import Conditioned, Posterior, Regression, TrendPrior, classify
from verifier.learning.gp.warping import Warp, fit_warped, logarithms

UNIT, OTHERS = np.split(np.random.default_rng(0).random((500, 3)), [200])
NORMAL = np.random.default_rng(1).standard_normal(200)


def wave(unit):
    return 5e3 + 300 * np.sin(5 * unit[:, 0]) * unit[:, 1]


@pytest.mark.parametrize("ridges", [[], [1.5, -0.7]])
def test_the_trend_s_hyperparameters_follow_the_true_gradient_of_the_likelihood(ridges):
    unit, targets, widths = UNIT[:12, :2], NORMAL[:12], np.array([0.3, 0.2])
    start = np.array([0, 1, -3, 0.2, -0.3, *ridges])

    def likelihood(values):
        trial = TrendPrior(values, widths)
        return multivariate_normal(cov=trial.gram(unit) + trial.noise * np.eye(12)).logpdf(targets)

    prior = TrendPrior(start, widths)
    by_gram = Conditioned(prior.gram(unit), targets, np.full(12, prior.noise)).gram_gradient()
    gradient = prior.gradient(unit, by_gram) - prior.gradient(unit, 0 * by_gram)
    np.testing.assert_allclose(gradient, approx_fprime(start, likelihood, 1e-6), rtol=1e-3)


def test_a_smooth_function_is_followed_and_an_idle_input_fades_out():
    regression = Regression.fit(UNIT[:60], wave(UNIT[:60]))
    mean, variance = regression.predict(OTHERS)
    assert np.std(mean - wave(OTHERS)) < 0.02 * wave(OTHERS).std()
    assert np.mean(np.abs(mean - wave(OTHERS)) < 3 * np.sqrt(variance)) > 0.9
    assert np.argmax(regression.hyperparameters[3:]) == 2
    np.testing.assert_allclose(np.diag(regression.covariance(OTHERS, OTHERS)), variance, atol=1e-4)


def test_the_tangent_is_that_of_the_mean():
    posterior = Regression.fit(UNIT[:30], wave(UNIT[:30])).posterior
    mean, gradient = posterior.tangent(OTHERS[:5])
    np.testing.assert_allclose(mean, posterior.mean(OTHERS[:5]))
    steps = [posterior.mean(OTHERS[:5] + each) - posterior.mean(OTHERS[:5] - each) for each in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(gradient, np.transpose(steps) / 2e-4, atol=1e-3)


def test_the_noise_is_learned_and_shows_in_the_residuals():
    values = wave(UNIT) + 60 * NORMAL
    regression = Regression.fit(UNIT, values, noise="learned")
    assert np.sqrt(regression.noise) == pytest.approx(60, rel=0.2)
    assert np.std(values - regression.loo_mean) == pytest.approx(60, rel=0.2)
    assert np.std(regression.mean(OTHERS) - wave(OTHERS)) < 25


def test_values_that_are_said_to_be_noisy_count_for_little():
    sd = np.where(np.arange(200) % 2, 1, 1000)
    regression = Regression.fit(UNIT, wave(UNIT) + sd * NORMAL, noise=sd**2.0)
    assert np.std(regression.mean(OTHERS) - wave(OTHERS)) < 3


@pytest.mark.parametrize("values", [wave(UNIT[:20]), np.zeros(20), np.full(20, 7.0)])
def test_a_stored_model_gives_back_the_mean_and_the_posterior(values):
    regression = Regression.fit(UNIT[:20], values)
    model = Model.from_arrays(regression.model().to_arrays())
    np.testing.assert_allclose(model.decision(OTHERS), regression.mean(OTHERS), rtol=1e-6)
    np.testing.assert_allclose(Posterior.behind(model).moments(OTHERS), regression.posterior.moments(OTHERS), atol=1e-6)


def test_the_classifier_finds_the_chance_of_a_random_label():
    posterior = classify(UNIT, np.sign(UNIT[:, 0] - 0.5 + 0.25 * NORMAL))
    mean, variance = posterior.moments(OTHERS)
    chances = ndtr(mean / np.sqrt(variance + posterior.prior.noise))
    assert np.abs(chances - ndtr((OTHERS[:, 0] - 0.5) / 0.25)).mean() < 0.12


def test_a_power_law_is_learned_on_logarithmic_scales():
    def margin(unit):
        return 1 - 8 * (1 + 9 * unit[:, 0]) / (1 + 9 * unit[:, 1]) ** 3

    unit, fresh = np.random.default_rng(0).random((2, 20, 2))
    values = margin(unit)
    warps = [Warp(100.0), *logarithms(values, 1.0)]
    warp, found = fit_warped(partial(Regression.fit, unit), values, warps, np.full(2, 9.0))
    assert warp.has_pole and warp.scale == pytest.approx(-1, abs=0.01) and found.posterior.bends is not None
    np.testing.assert_allclose(1 - warp.inverse(found.mean(fresh)), 1 - margin(fresh), rtol=0.1)


@pytest.mark.parametrize("warp", [Warp(2.0), Warp(3.0, has_pole=True), Warp(-3.0, has_pole=True)], ids=str)
def test_a_warp_keeps_the_sign_and_states_its_slope_and_its_inverse(warp):
    values = np.linspace(-2, 2, 9)
    assert (np.sign(warp(values)) == np.sign(values)).all()
    np.testing.assert_allclose(warp.inverse(warp(values)), values)
    np.testing.assert_allclose((warp(values + 1e-7) - warp(values)) / 1e-7, np.exp(warp.log_slope(values)), rtol=1e-5)
