"""The Gaussian-process posterior: Rasmussen and Williams, sections 2.2 and, for leaving one out, 5.4.2."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve, cholesky, lapack

from verifier.learning.gp.matern import MaternPrior
from verifier.learning.gp.prior import Prior
from verifier.learning.gp.trend import TrendPrior
from verifier.learning.kernel import squared_distances
from verifier.learning.model import Model
from verifier.learning.state import Pinning, State
from verifier.space import Floats

LEAST_VARIANCE = 1e-12
_CHUNK = 4_096


def inverse_root(gram: Floats, variances: Floats) -> Floats:
    """The lower triangular R with RᵀR = (gram + diag(variances))⁻¹."""
    system = gram.copy()
    system.flat[:: len(system) + 1] += variances
    lower = cholesky(system.T, lower=True, overwrite_a=True, check_finite=False)
    return _inverted(lower)


def bent(unit: Floats, bends: Floats | None) -> Floats:
    """Put each coordinate on the logarithmic scale of a range from 1 to 1 + bend. A bend of 0 changes nothing."""
    if bends is None:
        return unit
    bends = np.maximum(bends, 1e-9)
    return np.asarray(np.log1p(bends * unit.clip(0)) / np.log1p(bends))


def solve_ridge(gram: Floats, ridge: Floats | float, targets: Floats) -> Floats:
    """(gram + diag(ridge))⁻¹·targets. It overwrites `gram`."""
    gram.flat[:: len(gram) + 1] += ridge
    factor = cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
    return np.asarray(cho_solve(factor, targets, check_finite=False))


def _inverted(lower: Floats) -> Floats:
    """Invert a triangular matrix by halves, which at a few hundred rows is twice as fast as LAPACK alone."""
    if len(lower) <= 64:
        return np.asarray(lapack.dtrtri(lower, lower=1)[0])
    top, bottom = slice(len(lower) // 2), slice(len(lower) // 2, None)
    first, second = _inverted(lower[top, top]), _inverted(lower[bottom, bottom])
    corner = blas.dtrmm(1.0, first, lower[bottom, top], side=1, lower=1)
    lower[bottom, top] = blas.dtrmm(-1.0, second, corner, lower=1, overwrite_b=1)
    lower[top, top], lower[bottom, bottom] = first, second
    return lower


class Conditioned:
    """The prior, given one Gaussian observation at each training point.

    `loo_mean` and `loo_variance` describe each point as all the other points predict it.
    """

    def __init__(self, gram: Floats, targets: Floats, variances: Floats) -> None:
        self._root = inverse_root(gram, variances)
        self._targets = targets
        self._diagonal = diagonal = np.einsum("ij,ij->j", self._root, self._root)
        self.weights: Floats = self._root.T @ (self._root @ targets)
        self.loo_mean: Floats = targets - self.weights / diagonal
        self.loo_variance: Floats = np.maximum(1 / diagonal - variances, LEAST_VARIANCE)

    @property
    def evidence(self) -> float:
        """The log marginal likelihood, up to a constant, once the prior is scaled to fit the observations best."""
        count = len(self._targets)
        return float(
            np.log(np.diag(self._root)).sum() - count / 2 * np.log(self._targets @ self.weights / count + 1e-300)
        )

    @property
    def coupling(self) -> float:
        """The log marginal likelihood of the observations, less their log densities when each is left out in turn."""
        whole = np.log(np.diag(self._root)).sum() - self._targets @ self.weights / 2
        return float(whole - (np.log(self._diagonal) - self.weights**2 / self._diagonal).sum() / 2)

    def gram_gradient(self, amplitude: float = 1.0) -> Floats:
        """Twice the gradient of the log marginal likelihood in the Gram matrix."""
        return np.asarray(np.outer(self.weights, self.weights / amplitude) - self._root.T @ self._root)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The mean is `shift` + Σ weight·(the prior covariance with a centre). `precisions` says how firmly each centre
    pins the function."""

    prior: Prior
    centres: Floats
    weights: Floats
    precisions: Floats
    shift: float = 0.0
    bends: Floats | None = None
    """The prior sees the points as `bent` by these, which the centres are already. No `Model` can hold that."""

    @classmethod
    def behind(cls, model: Model) -> "Posterior | None":
        """Restore the posterior of the model's first kernel. A model of one class, or without its state, has none."""
        if (pinning := model.state.pinning) is None or not (used := pinning.precisions > 0).any():
            return None
        values, widths = pinning.hyperparameters, pinning.widths
        prior = MaternPrior(values, model.centres.shape[1]) if widths is None else TrendPrior(values, widths)
        weights = model.weights[0, used] / pinning.factor
        return cls(prior, model.centres[used], weights, pinning.precisions[used], pinning.shift)

    def model(self, factor: float) -> Model:
        """Return a model whose decision value is `factor` times the mean."""
        assert self.bends is None
        prior, (variances, kernels) = self.prior, zip(*self.prior.terms, strict=True)
        widths = prior.widths if isinstance(prior, TrendPrior) else None
        pinning = Pinning(prior.values, self.precisions, factor * variances[0], self.shift, widths)
        weights = np.outer(np.multiply(factor, variances), self.weights)
        return Model(self.centres, weights, kernels, factor * self._bias, State(pinning))

    def mean(self, unit: Floats) -> Floats:
        unit = bent(unit, self.bends)
        terms = (variance * kernel.expand(unit, self.centres, self.weights) for variance, kernel in self.prior.terms)
        return np.asarray(sum(terms) + self._bias)

    def tangent(self, unit: Floats) -> tuple[Floats, Floats]:
        """Return the mean and its gradient, in the coordinates that the prior sees."""
        mean, gradient = np.full(len(unit), self._bias), np.zeros(unit.shape)
        for variance, kernel in self.prior.terms:
            points, centres = kernel.embed(unit), kernel.embed(self.centres)
            values, slopes = kernel.with_slope(np.sqrt(squared_distances(points, centres)))
            slopes *= variance * self.weights
            gradient += (points * slopes.sum(axis=1)[:, None] - slopes @ centres) @ kernel.metric.T
            mean += values @ (variance * self.weights)
        return mean, gradient

    def at(self, unit: Floats) -> tuple[Floats, Floats, Floats]:
        """Mean, variance, and a matrix V, one column a point, such that the covariance is the prior's less VᵀV."""
        links = self.prior.covariance(bent(unit, self.bends), self.centres)
        mean = links @ self.weights + self.shift
        explained = blas.dtrmm(1.0, self._root, links.T, lower=1, overwrite_b=1)
        variance = self.prior.variance - np.einsum("ij,ij->j", explained, explained)
        return mean, np.maximum(variance, LEAST_VARIANCE), explained

    def moments(self, unit: Floats) -> tuple[Floats, Floats]:
        """Mean and variance, for any number of points."""
        mean, variance = np.hstack([self.at(rows)[:2] for rows in np.array_split(unit, len(unit) // _CHUNK + 1)])
        return mean, variance

    def covariance(self, left: Floats, right: Floats) -> Floats:
        before, explained = self.prior.covariance(bent(left, self.bends), bent(right, self.bends)), self.at(left)[2]
        return np.asarray(before - explained.T @ (explained if right is left else self.at(right)[2]))

    def left_out(self, targets: Floats) -> tuple[Floats, Floats]:
        """Return the leave-one-out errors of columns of other values at the centres, and the errors' precisions."""
        precisions = np.einsum("ij,ij->j", self._root, self._root)
        return self._root.T @ (self._root @ targets) / precisions[:, None], precisions

    def weights_for(self, explained: Floats) -> Floats:
        """The centres' weights in the function Vᵀ·`explained`, where V is that of `at`."""
        return np.asarray(self._root.T @ explained)

    @property
    def _bias(self) -> float:
        return self.shift + self.prior.offset * float(self.weights.sum())

    @cached_property
    def _root(self) -> Floats:
        return inverse_root(self.prior.gram(self.centres), 1 / self.precisions)
