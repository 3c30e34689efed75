"""A Gaussian process on the robustness, for a space whose tails matter.

It is a Matérn 5/2 process with a length for each parameter, on top of a far smoother one that stands for a polynomial
trend. The trend carries what the bulk of the distribution shows out into its tails.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from verifier.learning.kernel import MATERN, Kernel, squared_distances
from verifier.learning.model import Model
from verifier.learning.state import Pinning, State
from verifier.space import Floats

_TREND_LENGTH = 20.0
_OFFSET = 4.0
# The logarithms of the two variances and of the noise's, then of each length: their start, spread and bounds.
_START, _SPREAD, _LOWEST, _HIGHEST = np.array([[-1, 3, -14, 1.3], [4, 3, 3, 1.2], [-14, -6, -15, -1.5], [7, 7, -1, 5]])


@dataclass(frozen=True, eq=False)
class Kriging:
    """Lengths are counted in `widths`: each parameter's standard deviation in the unit cube."""

    unit: Floats
    values: Floats
    widths: Floats
    hyperparameters: Floats

    @classmethod
    def tuned(cls, unit: Floats, values: Floats, widths: Floats, start: Floats | None, steps: int) -> "Kriging":
        """With the likeliest hyperparameters that L-BFGS-B finds in so many steps."""
        from scipy.optimize import minimize

        usual, spread, lowest, highest = (_per_length(row, len(widths)) for row in (_START, _SPREAD, _LOWEST, _HIGHEST))

        def loss(hyperparameters: Floats) -> tuple[float, Floats]:
            value, gradient = cls(unit, values, widths, hyperparameters)._negative_log_likelihood()
            away = (hyperparameters - usual) / spread
            return value + float(away @ away) / 2, gradient + away / spread

        options: dict[str, Any] = {"jac": True, "bounds": np.column_stack([lowest, highest])}
        starts = [usual] if start is None else [usual, start]
        found = [minimize(loss, each, method="L-BFGS-B", options={"maxfun": steps}, **options) for each in starts]
        # Rounding keeps a replay on another processor from drifting off.
        return cls(unit, values, widths, min(found, key=lambda each: each.fun).x.round(2))

    def model(self) -> Model:
        weights = self._variances[:2, None] * self._weights
        state = State(Pinning(self.hyperparameters, self.values, 1.0, widths=self.widths))
        return Model(self.unit, weights, self._kernels, _OFFSET * float(self._weights.sum()), state)

    def covariance(self, left: Floats, right: Floats) -> Floats:
        """Of the prior."""
        rough, trend = (kernel(left, right) for kernel in self._kernels)
        return np.asarray(self._variances[0] * rough + self._variances[1] * trend + _OFFSET)

    def at(self, unit: Floats) -> tuple[Floats, Floats, Floats]:
        """Mean, variance, and a matrix V, one column a point, such that the covariance is the prior's less VᵀV."""
        prior = self.covariance(unit, self.unit)
        explained = solve_triangular(self._root, prior.T, lower=True, check_finite=False)
        variance = self._variances[:2].sum() + _OFFSET - np.einsum("ij,ij->j", explained, explained)
        return prior @ self._weights, np.maximum(variance, 1e-12), explained

    @property
    def _variances(self) -> Floats:
        return np.exp(self.hyperparameters[:3])

    @cached_property
    def _kernels(self) -> tuple[Kernel, Kernel]:
        rates = np.sqrt(5) / np.exp(self.hyperparameters[3:]) / self.widths
        return Kernel(np.diag(rates), MATERN[2]), Kernel.gaussian(_TREND_LENGTH * np.sqrt(len(rates)) * self.widths)

    @cached_property
    def _root(self) -> Floats:
        gram = self.covariance(self.unit, self.unit) + self._variances[2] * np.eye(len(self.unit))
        return np.asarray(cholesky(gram, lower=True, check_finite=False))

    @cached_property
    def _weights(self) -> Floats:
        return np.asarray(cho_solve((self._root, True), self.values))

    def _negative_log_likelihood(self) -> tuple[float, Floats]:
        """And its gradient: Rasmussen and Williams, "Gaussian Processes for Machine Learning", equation 5.9."""
        rough, trend = self._kernels
        by_gram = (cho_solve((self._root, True), np.eye(len(self.unit))) - np.outer(self._weights, self._weights)) / 2
        by_variance = [np.vdot(by_gram, kernel(self.unit, self.unit)) for kernel in (rough, trend)]
        points = rough.embed(self.unit)
        slopes = self._variances[0] * by_gram * rough.slope(np.sqrt(squared_distances(points, points)))
        by_length = 2 * (points * (slopes @ points - slopes.sum(axis=1)[:, None] * points)).sum(axis=0)
        value = self.values @ self._weights / 2 + np.log(np.diag(self._root)).sum()
        return float(value), np.concatenate([self._variances * [*by_variance, np.trace(by_gram)], by_length])


def _per_length(row: Floats, dimension: int) -> Floats:
    return np.concatenate([row[:3], np.full(dimension, row[3])])
