"""The model of a margin that the simulator's own noise scatters.

A usual run's margin is m(x, u) + s(x)·e, for the design x and the uncertain values u. The mean m and the logarithm of
the size s are Gaussian processes, and e has one law everywhere. They are fitted in turn by Fisher scoring, with the
scores of that law, as in Rigby and Stasinopoulos, "Generalized Additive Models for Location, Scale and Shape" (2005).
So a law with a sharp edge pins the mean down, and one with a long tail does not drag it about.

Some simulators also have mishaps: rare runs that fall far below the usual law, such as those that lose a packet. How
often they come and how far they fall are two further functions of the design.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit, ndtr, ndtri

from verifier.learning.chance.law import Law
from verifier.learning.distances import spread
from verifier.learning.gp import Posterior, Regression
from verifier.learning.gp.warping import fit_warped
from verifier.learning.margins import MOST_TUNED, Inputs, warps_for
from verifier.space import Floats, Mask

# Chosen on benchmarks.chance.
_MOST_RUNS, _MOST_TUNED = 1200, 300
"""The model is fitted to at most so many runs, and its hyperparameters to so many of those."""
_LINEAR = 30.0
"""Unless a logarithm suits a margin better, it is taken as it is up to this multiple of its usual size."""
_FIRST_STEPS = 16
"""The optimiser takes so many steps for the first mean, which takes the noise to have one size."""
_STEPS = (8, 0, 8, 0)
"""For each round of scoring, the steps that the optimiser of the hyperparameters takes."""
_VERY_FAR, _FAR = 5.0, 2.7
"""In interquartile ranges below the median. Once enough runs fall very far, all that fall far are mishaps."""
_FEWEST_MISHAPS, _RAREST_MISHAPS = 6, 0.015
"""Enough is this many, and this share of the runs. Even Student's law with 2 degrees of freedom has less."""
_UNHEARD_OF, _FEWEST_UNHEARD_OF = 10.0, 3
"""Three runs that fall ten interquartile ranges are also enough to show that there are mishaps."""
_LOPSIDED = 3
"""Unless one side has so many times the other's very far runs, they are just the tails of a law such as Cauchy's."""
_LEAST_RATE = 0.005
"""A run is taken to tell as much of the rate of mishaps as if it were at least this."""
_CONSTANT_ODDS = 2.0
"""These are the log odds, before any run, that the noise has one size everywhere."""
_ABSENT = 1e7
"""A run with this many times the variance of the others counts for nothing."""


@dataclass(frozen=True, eq=False)
class Scatter:
    """Draws from one law, times a size that depends on the design."""

    log_size: Regression
    law: Law

    def size(self, design: Floats) -> Floats:
        return np.asarray(np.exp(self.log_size.mean(design)))

    def at(self, design: Floats, probits: Floats) -> Floats:
        return self.size(design)[:, None] * self.law.at(probits)

    def error(self, design: Floats, probits: Floats) -> Floats:
        """Return the standard error that the law gives each design's quantile at its probit."""
        return self.size(design) * self.law.error(probits)


@dataclass(frozen=True, eq=False)
class Mishaps:
    log_odds: Regression
    falls: Scatter

    def rate(self, design: Floats) -> Floats:
        return np.asarray(expit(self.log_odds.mean(design)))


class Influence(NamedTuple):
    """A function of the design on which a quantile of the noise hangs. The arrays have a value for each design."""

    function: Regression
    slope: Floats
    """How far the quantile moves with the function."""
    variance: Floats
    """One run shows the function with this variance."""


@dataclass(frozen=True, eq=False)
class Noise:
    """The simulator's own noise at each design, in the units of the mean's posterior."""

    usual: Scatter
    mishaps: Mishaps | None
    probits: Floats
    """Where each run's noise ranks among all the runs', or NaN if that is unknown."""
    of_mean: float
    """One run shows the mean with this variance, in squared sizes."""
    of_size: float
    """One run shows the logarithm of the size with this variance."""

    def at(self, design: Floats, probits: Floats, raised: float = 0.0) -> Floats:
        """Return the quantiles, in a row for each design, with the log odds of a mishap `raised` by so much."""
        if self.mishaps is None:
            return self.usual.at(design, probits)
        rate, shares = expit(self.mishaps.log_odds.mean(design).clip(-20, 20) + raised)[:, None], ndtr(probits)
        within = ndtri(np.where(shares < rate, shares / rate, (shares - rate) / (1 - rate)))
        return np.where(shares < rate, self.mishaps.falls.at(design, within), self.usual.at(design, within))

    def influences(self, design: Floats, level: float) -> list[Influence]:
        """Return what the quantile at the level hangs on, beside the mean and the laws."""
        probit = ndtri([level])
        quantile, of_size = self.at(design, probit)[:, 0], np.full(len(design), self.of_size)
        if (mishaps := self.mishaps) is None:
            return [Influence(self.usual.log_size, quantile, of_size)]
        rate, falls = mishaps.rate(design).clip(_LEAST_RATE, 1 - _LEAST_RATE), mishaps.falls.log_size
        fewer, more = (self.at(design, probit, raised)[:, 0] for raised in (-0.5, 0.5))
        return [
            Influence(self.usual.log_size, quantile * (rate <= level), of_size),
            Influence(mishaps.log_odds, more - fewer, 1 / (rate * (1 - rate))),
            Influence(falls, quantile * (rate > level), (falls.noise + 1e-6) / rate),
        ]

    def variance(self, design: Floats, level: float) -> Floats:
        """Return the variance with which the quantile at the level is known."""
        errors = self.usual.error(design, ndtri(level))
        if self.mishaps:
            share = level / self.mishaps.rate(design).clip(_LEAST_RATE)
            errors = np.where(share < 1, self.mishaps.falls.error(design, ndtri(share.clip(max=0.9))), errors)
        of_functions = (each.slope**2 * each.function.predict(design)[1] for each in self.influences(design, level))
        return np.asarray(errors**2 + sum(of_functions))


def fit_noisy(inputs: Inputs, designs: int, margin: Floats) -> tuple[Posterior, Noise]:
    """Fit the margin as it is, and on the logarithmic scale that best evens out its noise. The likelier fit wins."""
    rows = spread(np.flatnonzero(~np.isnan(margin)), _MOST_RUNS)
    unit, values = inputs.unit[rows], margin[rows]
    fit = partial(Regression.fit, unit, widths=inputs.widths)
    # Noise hides the difference between neighbouring poles, so every other one is tried.
    warps = warps_for(values, [_LINEAR])[::2]
    rough = partial(fit, noise="learned", most_tuned=MOST_TUNED, steps=_FIRST_STEPS)
    starts = dict(
        fit_warped(rough, values, some, inputs.bends, lambda errors: Law.of(errors).evidence)
        for some in (warps, warps[:1])
    )
    bends = None if inputs.bends is None else inputs.bends[:designs]
    on_design = partial(Regression.fit, bends=bends, plain=True)
    fits = {
        warp: _Scoring(fit, start, on_design, unit[:, :designs], unit, warp(values)) for warp, start in starts.items()
    }
    best = fits[max(fits, key=lambda warp: fits[warp].log_density() + warp.log_slope(values).sum())]
    probits = np.full(len(margin), np.nan)
    probits[rows] = ndtri((best.residuals.argsort(kind="stable").argsort() + 0.5) / len(rows))
    return best.mean.posterior, best.noise(probits)


class _Scoring:
    """One fit by Fisher scoring. Each round regresses the mean and the log size on a step along their scores."""

    def __init__(
        self,
        fit: Callable[..., Regression],
        mean: Regression,
        on_design: Callable[..., Regression],
        design: Floats,
        unit: Floats,
        values: Floats,
    ) -> None:
        """`fit` regresses on `unit`, where it gave the first `mean`, and `on_design` on any rows of `design`."""
        self._fit, self._on_design = partial(fit, bends=mean.posterior.bends), on_design
        self._design, self._unit, self._values, self.mean = design, unit, values, mean
        self._is_usual = np.ones(len(values), dtype=bool)
        self._log_size = self._first_log_size()
        for steps in _STEPS:
            self._score(self._sort_out(), steps)
        self._law = self._sort_out()
        self._mishaps = None if self._is_usual.all() else self._fit_mishaps()

    @property
    def residuals(self) -> Floats:
        """Each run's noise in sizes, as the other runs predict its mean and its size."""
        return np.asarray((self._values - self.mean.loo_mean) / np.exp(self._log_size.loo_mean))

    def log_density(self) -> float:
        """Return the log density of the values, up to a constant, if each is predicted from the others."""
        usual = self._is_usual
        total = self._law.log_density(self.residuals[usual]) - self._log_size.loo_mean[usual].sum()
        if mishaps := self._mishaps:
            log_sizes = mishaps.falls.log_size.loo_mean
            total += mishaps.falls.law.log_density(-self._falls / np.exp(log_sizes))
            total -= (log_sizes + np.log(self.mean.scale)).sum()
            total += log_expit(np.where(usual, -1, 1) * mishaps.log_odds.loo_mean).sum()
        return float(total)

    def noise(self, probits: Floats) -> Noise:
        law, scale = self._law, self.mean.scale
        # The residuals hold the error of the mean too, which is no noise.
        of_mean = np.median(self.mean.loo_variance / np.exp(2 * self._log_size.loo_mean)) / (law.spread / 1.35) ** 2
        narrowed = law.at(0) + np.sqrt(max(1 - of_mean, 0.5)) * (law.quantiles - law.at(0))
        usual = Scatter(self._log_size, replace(law, quantiles=narrowed / scale))
        return Noise(usual, self._mishaps, probits, self._of_mean / scale**2, self._of_size)

    def _first_log_size(self) -> Regression:
        """Before the law is known, the size is that of the absolute residuals, of which no single one may pull far."""
        sizes = np.abs(self._values - self.mean.loo_mean) + 1e-9 * self.mean.scale
        log_size, found = np.full(len(sizes), np.log(sizes.mean())), None
        for steps in _STEPS[:2]:
            working = log_size + (sizes / np.exp(log_size) - 1).clip(max=3)
            found = _refitted(partial(self._on_design, self._design), working, np.full(len(sizes), 0.8), found, steps)
            log_size = found.mean(self._design)
        assert found is not None
        return found

    def _sort_out(self) -> Law:
        """Tell the mishaps from the usual runs, and return the law of the usual ones."""
        law = Law.of(residuals := self.residuals)
        falls = (law.at(0) - residuals) / law.spread
        below, above = np.sum(falls > _VERY_FAR), np.sum(falls < -_VERY_FAR)
        are_enough = below >= max(_FEWEST_MISHAPS, _RAREST_MISHAPS * len(falls))
        are_enough |= np.sum(falls > _UNHEARD_OF) >= _FEWEST_UNHEARD_OF
        is_symmetric = max(below, above) < _LOPSIDED * min(below, above)
        self._is_usual = (falls < _FAR) | (not are_enough) | is_symmetric
        return law if self._is_usual.all() else Law.of(residuals[self._is_usual])

    def _score(self, law: Law, steps: int) -> None:
        usual, residuals = self._is_usual, self.residuals[self._is_usual]
        _, slopes, bends = law.density(residuals)
        slopes -= slopes.mean()
        # Measured from this point of the law, the mean and the size say nothing of each other.
        origin = np.average(residuals, weights=slopes**2 + 1e-100)
        apart = residuals - origin
        spreads = np.array([np.var(slopes), np.var(apart * slopes)]) + 1e-100
        stiffness = np.maximum([-bends.mean(), -np.mean(apart * slopes + apart**2 * bends)], spreads)
        self._of_mean, self._of_size = (spreads / stiffness**2).tolist()

        mean, log_size = self.mean.mean(self._unit), self._log_size.mean(self._design)
        slopes = law.density(own := (self._values - mean) / np.exp(log_size))[1]
        slopes -= slopes[usual].mean()
        of_size = (own - origin) * slopes
        mean += np.exp(log_size) * (origin - usual * slopes / stiffness[0])
        log_size -= usual * (of_size - of_size[usual].mean()) / stiffness[1]
        weights = np.where(usual, 1, _ABSENT)
        # A large residual must not explain itself away, so each run is weighed by the size that the others give it.
        variances = self._of_mean * weights * np.exp(2 * self._log_size.loo_mean)
        self.mean = _refitted(self._fit, mean, variances, self.mean, steps)
        on_design = partial(self._on_design, self._design)
        found = _refitted(on_design, log_size, self._of_size * weights, self._log_size, steps)
        self._log_size = _shrunk(found, log_size, usual, self._of_size)

    def _fit_mishaps(self) -> Mishaps:
        is_mishap, found = ~self._is_usual, None
        log_odds = np.full(len(is_mishap), logit(is_mishap.mean()))
        for steps in 2 * _STEPS:
            information = (rate := expit(log_odds).clip(_LEAST_RATE, 1 - _LEAST_RATE)) * (1 - rate)
            working = log_odds + (is_mishap - expit(log_odds)) / information
            found = _refitted(
                partial(self._on_design, self._design, plain=False), working, 1 / information, found, steps
            )
            log_odds += (found.mean(self._design) - log_odds).clip(-1, 1)  # a full step overshoots in a patch of them
        assert found is not None
        signs, constant = np.where(is_mishap, 1, -1), float(logit(is_mishap.mean()))
        gain = (log_expit(signs * found.loo_mean) - log_expit(signs * constant)).sum() + 1  # the constant's own fit
        found = found.towards(constant, float(expit(gain - _CONSTANT_ODDS)))
        log_size = self._on_design(self._design[is_mishap], np.log(self._falls), noise="learned")
        return Mishaps(found, Scatter(log_size, Law.of(-self._falls / np.exp(log_size.loo_mean))))

    @property
    def _falls(self) -> Floats:
        """How far each mishap lies under the mean, in the units of the mean's posterior."""
        falls = np.maximum(self.mean.loo_mean - self._values, 1e-3 * np.exp(self._log_size.loo_mean))
        return np.asarray(falls[~self._is_usual] / self.mean.scale)


def _refitted(
    fit: Callable[..., Regression], working: Floats, variances: Floats, last: Regression | None, steps: int
) -> Regression:
    """Regress on working values of known variance, from the hyperparameters of the `last` such fit."""
    start = last and last.prior.without_noise().values
    return fit(working, noise=variances, start=start, steps=steps, most_tuned=_MOST_TUNED)


def _shrunk(found: Regression, working: Floats, rows: Mask, variance: float) -> Regression:
    """Large residuals that happen to lie together look like a larger noise there. So the fit is averaged with a
    constant, by how well each predicts the working values in these rows."""
    values, count = working[rows], int(rows.sum())
    constant = float(values.mean())
    of_constant, of_fit = (values - constant) * count / (count - 1), values - found.loo_mean[rows]
    gain = (of_constant @ of_constant - of_fit @ of_fit) / (2 * variance)
    return found.towards(constant, float(expit(gain - _CONSTANT_ODDS)))
