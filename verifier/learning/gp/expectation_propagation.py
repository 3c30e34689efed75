"""Parallel, damped expectation propagation for a probit likelihood.

Each label is stood in for by a Gaussian observation, its site, and the sites are matched to the labels in sweeps. See
Minka, "Expectation Propagation for Approximate Bayesian Inference" (2001), and Rasmussen and Williams, section 3.6.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, ndtr

from verifier.learning.gp.matern import MaternPrior
from verifier.learning.gp.posterior import Conditioned, Posterior, solve_ridge
from verifier.learning.gp.prior import Rprop
from verifier.space import Floats, Mask

_DAMPING = 0.7
"""The share of its step that a site takes. All move at once, and would overshoot with a full one."""
_FLOOR = 0.3
"""The least curvature of a doubtful label, as a share of that of a believed one."""
_LEAST_LEFT = 1e-3
"""Of a point's precision once its site is removed, which rounding could make negative."""
_SWEEPS_BEFORE, _SWEEPS_AFTER = 5, 2
"""Sweeps that settle the sites before the hyperparameters move, and after they last did."""
_NOISIER = 4.5
"""How far above its usual value the logarithm of the noise starts, for labels that are random near the boundary."""

NEGLIGIBLE = 1e-3
"""A site that changes its own point's precision by less than this share is dropped."""


@dataclass(frozen=True, eq=False)
class Sites:
    """Gaussian observations in natural form: `shifts` is precision times value."""

    precisions: Floats
    shifts: Floats

    def __add__(self, other: "Sites") -> "Sites":
        return Sites(self.precisions + other.precisions, self.shifts + other.shifts)

    def condition(self, gram: Floats) -> Conditioned:
        return Conditioned(gram, self.shifts / self.precisions, 1 / self.precisions)

    def take(self, rows: Mask) -> "Sites":
        return Sites(self.precisions[rows], self.shifts[rows])

    def blurred(self, variances: Floats) -> "Sites":
        """The same values, with this much more noise."""
        kept = 1 / (1 + self.precisions * variances)
        return Sites(kept * self.precisions, kept * self.shifts)

    def removed_from(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The cavities: each point's mean and variance without its own site."""
        left = np.maximum(1 - self.precisions * variance, _LEAST_LEFT)
        return mean + variance * (self.precisions * mean - self.shifts) / left, variance / left

    def towards(self, other: "Sites") -> "Sites":
        """A damped step, as all sites move at once."""
        return Sites(
            self.precisions + _DAMPING * (other.precisions - self.precisions),
            self.shifts + _DAMPING * (other.shifts - self.shifts),
        )


def label_sites(signs: Floats, mean: Floats, variance: Floats, noise: Floats | float, flip_rate: float) -> Sites:
    """The sites that move each cavity N(mean, variance) as its label would, which is wrong at `flip_rate`."""
    spread = np.sqrt(variance + noise)
    z = signs * mean / spread
    hazard = np.sqrt(2 / np.pi) / erfcx(np.maximum(-z / np.sqrt(2), -20))
    agreement = (1 - 2 * flip_rate) * np.maximum(ndtr(z), 1e-300)
    believed = agreement / (agreement + flip_rate)
    slope = believed * signs * hazard / spread
    # A doubtful label's true curvature is negative. The floor keeps every precision positive, and so the sweeps stable.
    exact, least = believed * hazard * (believed * hazard + z), _FLOOR * believed * hazard * (hazard + z)
    curvature = np.clip(np.maximum(exact, least), 1e-6, 1 - 1e-9) / spread**2
    precisions = curvature / (1 - curvature * variance)
    return Sites(precisions, precisions * (mean + slope / curvature))


@dataclass(frozen=True, eq=False)
class Fit:
    """One weight and precision for each training point, and what the other points predict for it."""

    prior: MaternPrior
    weights: Floats
    precisions: Floats
    loo_mean: Floats
    loo_sd: Floats

    @classmethod
    def of(cls, prior: MaternPrior, gram: Floats, sites: Sites) -> "Fit":
        """Points that the others already explain get no weight, as in the SVM."""
        whole = sites.condition(gram)
        influence = sites.precisions * whole.loo_variance
        kept = influence >= min(NEGLIGIBLE, influence.max())
        weights = np.zeros(len(gram))
        if kept.all():
            weights = whole.weights
        else:
            left = sites.take(kept)
            weights[kept] = solve_ridge(gram[np.ix_(kept, kept)], 1 / left.precisions, left.shifts / left.precisions)
        spread = np.sqrt(whole.loo_variance + prior.noise)
        return cls(prior, weights, sites.precisions * kept, whole.loo_mean, spread)

    @property
    def boundary_sd(self) -> float:
        """The usual standard deviation at the most doubtful points."""
        order = np.argsort(np.abs(self.loo_mean) / self.loo_sd, kind="stable")
        return float(np.median(self.loo_sd[order[: max(10, len(order) // 3)]]))


class Propagation:
    """The sweeps of one fit. `sites` is where they start."""

    def __init__(self, prior: MaternPrior, unit: Floats, signs: Floats, sites: Sites) -> None:
        self.prior, self._unit, self._signs, self._sites = prior, unit, signs, sites
        self._gram, self._rprop = prior.gram(unit), Rprop(prior)

    @staticmethod
    def schedule(steps: int) -> list[bool]:
        """For each sweep, whether it also tunes the hyperparameters."""
        return [False] * _SWEEPS_BEFORE + [True, False] * steps + [False] * _SWEEPS_AFTER

    def scores(self) -> Floats:
        """Begin a sweep. Returns by how many standard deviations the other points predict each label."""
        self.conditioned = given = self._sites.condition(self._gram)
        return np.asarray(self._signs * given.loo_mean / np.sqrt(given.loo_variance + self.prior.noise))

    def advance(self, flip_rate: float, tunes: bool) -> None:
        """End the sweep."""
        given = self.conditioned
        matched = label_sites(self._signs, given.loo_mean, given.loo_variance, self.prior.noise, flip_rate)
        self._sites = self._sites.towards(matched)
        if tunes:
            self.prior = self._rprop.step(self.prior.gradient(self._unit, given.gram_gradient()))
            self._gram = self.prior.gram(self._unit)

    def fit(self) -> Fit:
        return Fit.of(self.prior, self._gram, self._sites)


def classify(
    unit: Floats, signs: Floats, *, noisy: bool = True, start: Floats | None = None, steps: int = 12
) -> Posterior:
    """A probit classifier of +1 and -1, `noisy` or not. The chance of +1 is Φ(mean / √(variance + prior.noise)).

    `start` is the `prior.values` of an earlier fit, from which a few `steps` are enough.
    """
    width = unit.shape[1]
    prior = MaternPrior.initial(width).noisier(_NOISIER * noisy) if start is None else MaternPrior(start, width)
    propagation = Propagation(prior, unit, signs, Sites(np.ones(len(signs)), signs))
    for tunes in propagation.schedule(steps):
        propagation.scores()
        propagation.advance(0.0, tunes)
    fit = propagation.fit()
    used = fit.precisions > 0
    return Posterior(fit.prior, unit[used], fit.weights[used], fit.precisions[used])
