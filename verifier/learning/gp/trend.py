"""Kriging's prior: a Matérn 5/2 process with a length for each input, on top of a far smoother one.

The smoother one stands for a polynomial trend, which carries what the data shows out to where there is none.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from verifier.learning.gp.prior import Prior
from verifier.learning.gp.ridges import MOST_RIDGES, RIDGE_SPREAD, RIDGE_STEP, SLOWER, WIDE, with_ridges
from verifier.learning.kernel import MATERN, Kernel, squared_distances
from verifier.space import Floats

UNIFORM_WIDTH = 12**-0.5
"""The standard deviation of a coordinate that is uniform on the unit cube."""

_TREND_LENGTH = 20.0
"""In widths: so long that across the data the trend is a polynomial of low order."""
# Normal priors on the logarithms of the rough variance, the trend's variance, the noise variance, and each length, and
# on the ridges. They suit values of size 1, and were chosen on benchmarks.reliability.
_USUAL, _SPREAD = (-1, 3, -14, 1.3, 0), (4, 3, 3, 1.2)
_LOWEST, _HIGHEST, _FIRST_STEP = (-18, -6, -18, -1.5, -10), (7, 7, 1, 5, 10), (0.5, 0.5, 0.5, 0.2)
_USUAL_IF_NOISY = -3.0
"""The logarithm of the noise variance, where the values are known to scatter."""
_USUAL_IF_PLAIN = (-4.0, 5.0)
"""Those of the rough variance and the trend's, for a plain function. They were chosen on benchmarks.chance."""


@dataclass(frozen=True, eq=False)
class TrendPrior(Prior):
    """`values` holds the logarithms of three variances and of each input's length. With many inputs, ridges follow."""

    widths: Floats
    """Each input's standard deviation in the unit cube. Lengths are counted in them."""
    noisy: bool = False
    plain: bool = False
    """Whether the function is expected to be little more than its trend."""
    offset = 4.0

    @classmethod
    def initial(cls, widths: Floats, *, noisy: bool = False, plain: bool = False) -> "TrendPrior":
        room = MOST_RIDGES * (len(widths) >= WIDE)
        prior = cls(np.zeros(3 + (1 + room) * len(widths)), widths, noisy, plain)
        return replace(prior, values=prior._usual)

    def with_ridges(self, ridges: Floats) -> "TrendPrior":
        """Return this prior with longer lengths, and with ridges in coordinates that all have the uniform width."""
        changed = replace(self, values=self.values.copy())
        changed._log_lengths[:] += SLOWER + np.log(len(self.widths)) / 2
        changed._ridges[: len(ridges)] = ridges
        return changed

    def without_noise(self) -> "TrendPrior":
        return replace(self, values=np.where(np.arange(len(self.values)) == 2, _USUAL[2], self.values))

    @cached_property
    def terms(self) -> tuple[tuple[float, Kernel], ...]:
        metric = with_ridges(np.diag(self._rates), self.ridges * UNIFORM_WIDTH / self.widths)
        trend = Kernel.gaussian(_TREND_LENGTH * np.sqrt(len(self.widths)) * self.widths)
        return tuple(zip(np.exp(self.values[:2]).tolist(), (Kernel(metric, MATERN[2]), trend), strict=True))

    @property
    def noise(self) -> float:
        return float(np.exp(self.values[2]))

    def gradient(self, unit: Floats, gram_gradient: Floats) -> Floats:
        (rough_variance, rough), (trend_variance, trend) = self.terms
        points, centred = rough.embed(unit), (unit - 0.5) * UNIFORM_WIDTH / self.widths
        values, slopes = rough.with_slope(np.sqrt(squared_distances(points, points)))
        slopes *= rough_variance * gram_gradient
        by_variance = [
            rough_variance * np.vdot(gram_gradient, values),
            trend_variance * np.vdot(gram_gradient, trend(unit, unit)),
            self.noise * np.trace(gram_gradient),
        ]
        scatter = centred.T @ (centred * slopes.sum(axis=1)[:, None] - slopes @ centred)
        by_length = -np.diag(scatter) * (self._rates * self.widths / UNIFORM_WIDTH) ** 2
        likelihood = np.concatenate([np.divide(by_variance, 2), by_length, (self._ridges @ scatter).ravel()])
        spreads = self._vector((*_SPREAD, RIDGE_SPREAD / np.sqrt(len(self.widths))))
        return np.asarray(likelihood - (self.values - self._usual) / spreads**2)

    def search_box(self) -> tuple[Floats, Floats, Floats]:
        steps = self._vector((*_FIRST_STEP, RIDGE_STEP / np.sqrt(len(self.widths))))
        return steps, self._vector(_LOWEST), self._vector(_HIGHEST)

    @property
    def _usual(self) -> Floats:
        usual = self._vector(_USUAL)
        if self.noisy:
            usual[2] = _USUAL_IF_NOISY
        if self.plain:
            usual[:2] = _USUAL_IF_PLAIN
        return usual

    @property
    def _log_lengths(self) -> Floats:
        return self.values[3 : 3 + len(self.widths)]

    @property
    def _rates(self) -> Floats:
        return np.asarray(np.sqrt(5) / np.exp(self._log_lengths) / self.widths)

    @property
    def _ridges(self) -> Floats:
        return self.values[3 + len(self.widths) :].reshape(-1, len(self.widths))

    def _vector(self, row: tuple[float, ...]) -> Floats:
        return np.repeat(np.array(row, dtype=float), [1, 1, 1, len(self.widths), self._ridges.size])
