"""The model of a random simulator: the law of its noise, its size, and its mishaps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtri

from verifier.learning.chance.law import Law
from verifier.learning.chance.noise import fit_noisy
from verifier.learning.designs import sobol
from verifier.learning.gp.trend import UNIFORM_WIDTH
from verifier.learning.margins import Inputs

LEVEL = 0.02
OTHERS = sobol(512, 2, np.random.default_rng(0))


def fitted(margin, count, seed=0):
    rng = np.random.default_rng(seed)
    unit = sobol(count, 2, rng)
    return fit_noisy(Inputs(unit, np.full(2, UNIFORM_WIDTH)), 2, margin(*unit.T, rng))


def called_safe(posterior, noise, level=LEVEL):
    return posterior.mean(OTHERS) + noise.at(OTHERS, ndtri([level]))[:, 0] > 0


@given(st.lists(st.integers(-1000, 1000), min_size=4, max_size=80), st.floats(-9, 9), st.floats(0.01, 100))
def test_a_law_rises_and_follows_the_unit_of_its_sample(values, shift, scale):
    law, moved = Law.of(np.array(values, dtype=float)), Law.of(shift + scale * np.array(values))
    assert np.isfinite(law.quantiles).all() and (np.diff(law.quantiles) > -1e-9).all()
    np.testing.assert_allclose(moved.quantiles, shift + scale * law.quantiles, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("truth", [stats.norm(), stats.weibull_max(1), stats.gumbel_l(), stats.t(3)])
def test_a_common_law_has_its_tail_placed_better_than_by_the_sample_s_own_quantile(truth):
    samples = truth.rvs((60, 300), random_state=0)
    ours = np.array([Law.of(each).at(ndtri(LEVEL)) for each in samples]) - truth.ppf(LEVEL)
    theirs = np.quantile(samples, LEVEL, axis=1) - truth.ppf(LEVEL)
    assert np.mean(ours**2) < 0.8 * np.mean(theirs**2)


def test_a_law_that_is_none_of_the_common_ones_keeps_its_tail():
    rng = np.random.default_rng(0)
    sample = rng.normal(size=2000) - 6 * (rng.random(2000) < 0.04)
    assert Law.of(sample).at(ndtri(LEVEL)) == pytest.approx(-6, abs=0.6)


def test_the_density_s_derivatives_are_true():
    law, values = Law.of(np.random.default_rng(0).exponential(size=200)), np.linspace(-1, 6, 30)
    before, after = np.array(law.density(values - 1e-6)), np.array(law.density(values + 1e-6))
    np.testing.assert_allclose((after - before)[:2] / 2e-6, law.density(values)[1:], rtol=1e-4, atol=1e-6)


def test_a_long_tail_whose_size_varies_is_mapped():
    def margin(a, b, rng):
        return 1 - b - 0.03 * np.exp(2 * a) * rng.exponential(size=len(a))

    truth = 1 - OTHERS[:, 1] + 0.03 * np.exp(2 * OTHERS[:, 0]) * np.log(LEVEL) > 0
    fits = [fitted(margin, 400, seed) for seed in range(3)]
    assert np.median([np.mean(called_safe(*each) != truth) for each in fits]) < 0.06
    assert not any(noise.mishaps for _, noise in fits)


def test_mishaps_that_come_more_often_in_one_part_of_the_box_make_that_part_unsafe():
    def margin(a, b, rng):
        return 0.6 + 0.1 * b + 0.03 * rng.normal(size=len(a)) - 1.0 * (rng.random(len(a)) < 0.3 * a**2)

    safe = called_safe(*fitted(margin, 400), level=0.08)
    assert safe[OTHERS[:, 0] < 0.25].all() and not safe[OTHERS[:, 0] > 0.75].any()


def test_mishaps_that_fall_further_in_one_part_of_the_box_make_that_part_unsafe():
    def margin(a, b, rng):
        return 0.6 + 0.02 * rng.normal(size=len(a)) - (0.3 + 0.6 * a) * (rng.random(len(a)) < 0.1)

    safe = called_safe(*fitted(margin, 300))
    assert safe[OTHERS[:, 0] < 0.35].all() and not safe[OTHERS[:, 0] > 0.6].any()


def test_long_tails_on_both_sides_are_no_mishaps():
    assert fitted(lambda a, b, rng: a + 0.05 * rng.standard_cauchy(len(a)), 400)[1].mishaps is None


@pytest.mark.parametrize("count", [4, 7, 100])
@pytest.mark.parametrize(
    "noise",
    [lambda n: 0 * n, lambda n: 1e-12 * n, lambda n: 0.05 * np.sign(n), lambda n: 0.02 * n + 1e12 * (n > 1.5)],
    ids=["none", "tiny", "two values", "blows up"],
)
def test_odd_noise_gives_finite_quantiles_and_the_right_side(noise, count):
    posterior, found = fitted(lambda a, b, rng: a - 0.5 + noise(rng.normal(size=len(a))), count)
    assert np.isfinite(found.at(OTHERS, np.array([-3.0, 0, 3]))).all()
    assert np.isfinite(found.variance(OTHERS, LEVEL)).all()
    assert not called_safe(posterior, found)[OTHERS[:, 0] < (0.45 if count == 100 else 0.2)].any()
