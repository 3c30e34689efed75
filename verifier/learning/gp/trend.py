"""Kriging's prior: a Matérn 5/2 process with a length for each input, on top of a far smoother one.

The smoother one stands for a polynomial trend, which carries what the data shows out to where there is none.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from verifier.learning.gp.prior import Prior
from verifier.learning.kernel import MATERN, Kernel, squared_distances
from verifier.space import Floats

_TREND_LENGTH = 20.0
"""In widths: so long that across the data the trend is a polynomial of low order."""
# Normal priors on the logarithms of the rough variance, the trend's variance, the noise variance, and each length. They
# suit values of size 1, and were chosen on benchmarks.reliability.
_USUAL, _SPREAD = (-1, 3, -14, 1.3), (4, 3, 3, 1.2)
_LOWEST, _HIGHEST, _FIRST_STEP = (-18, -6, -18, -1.5), (7, 7, 1, 5), (0.5, 0.5, 0.5, 0.2)
_USUAL_IF_NOISY = -3.0
"""The logarithm of the noise variance, where the values are known to scatter."""


@dataclass(frozen=True, eq=False)
class TrendPrior(Prior):
    widths: Floats
    """Each input's standard deviation in the unit cube. Lengths are counted in them."""
    noisy: bool = False
    offset = 4.0

    @classmethod
    def initial(cls, widths: Floats, *, noisy: bool = False) -> "TrendPrior":
        values = _per_input(_USUAL, len(widths))
        values[2] = _USUAL_IF_NOISY if noisy else values[2]
        return cls(values, widths, noisy)

    @cached_property
    def terms(self) -> tuple[tuple[float, Kernel], ...]:
        rough = Kernel(np.diag(np.sqrt(5) / np.exp(self.values[3:]) / self.widths), MATERN[2])
        trend = Kernel.gaussian(_TREND_LENGTH * np.sqrt(len(self.widths)) * self.widths)
        return tuple(zip(np.exp(self.values[:2]).tolist(), (rough, trend), strict=True))

    @property
    def noise(self) -> float:
        return float(np.exp(self.values[2]))

    def gradient(self, unit: Floats, gram_gradient: Floats) -> Floats:
        (rough_variance, rough), (trend_variance, trend) = self.terms
        points = rough.embed(unit)
        values, slopes = rough.with_slope(np.sqrt(squared_distances(points, points)))
        slopes *= rough_variance * gram_gradient
        by_variance = [
            rough_variance * np.vdot(gram_gradient, values),
            trend_variance * np.vdot(gram_gradient, trend(unit, unit)),
            self.noise * np.trace(gram_gradient),
        ]
        by_length = (points * (slopes @ points - slopes.sum(axis=1)[:, None] * points)).sum(axis=0)
        away = self.values - self.initial(self.widths, noisy=self.noisy).values
        by_prior = away / _per_input(_SPREAD, len(self.widths)) ** 2
        return np.asarray(np.append(np.divide(by_variance, 2), by_length) - by_prior)

    def search_box(self) -> tuple[Floats, Floats, Floats]:
        steps, lowest, highest = (_per_input(row, len(self.widths)) for row in (_FIRST_STEP, _LOWEST, _HIGHEST))
        return steps, lowest, highest


def _per_input(row: tuple[float, ...], dimension: int) -> Floats:
    return np.concatenate([row[:3], np.full(dimension, row[3])])
