"""The prior of a map: a mixture of Matérn kernels, with a length for each input and a shear for each pair.

Among many inputs, the shears are too many to learn exactly. So the metric may also have ridges.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from verifier.learning.gp.prior import Prior
from verifier.learning.gp.ridges import MOST_RIDGES, RIDGE_SPREAD, RIDGE_STEP, SLOWER, WIDE, with_ridges
from verifier.learning.kernel import MATERN, Kernel, blocks, squared_distances
from verifier.space import Floats

_MIXTURE, _NOISE, _FAR_NOISE, _RATES = slice(0, 3), 3, 4, 5

# Normal priors on the hyperparameters, and the optimiser's first steps. All were chosen on benchmarks.learning.
_USUAL, _SPREAD, _FIRST_STEP = (-1.0, 0.0, -2.0, -6.0, -3.0), (1.5, 1.5, 1.5, 2.0, 2.0), (0.3, 0.3, 0.3, 0.45, 0.3)
"""These are for the three logits and the two noise levels. They expect Matérn 5/2, and next to no noise."""
_RATE, _RATE_SPREAD, _RATE_STEP, _COMMON_SPREAD = 4.0, 1.0, 0.15, 0.3
"""The rates may differ widely, but their geometric mean is held closer, as few labels say little of it."""
_SHEAR_SPREAD, _SHEAR_STEP = 0.3, 0.06
"""These hold for the shear of two inputs. Both shrink as the pairs grow in number."""
_PACE_SPREAD, _PACE_STEP = 2.0, 0.2
"""These are for the logarithm of the pace, which multiplies every rate. A slow function is all but linear."""
_REACH, _LEAST_NOISE = 10.0, -9.0
"""How far any value may stray, and the noise that keeps the Gram matrix well enough conditioned."""
_MOST_FAR_NOISE = -2.0
"""Left free, the far noise runs away: it would excuse every large robustness, and keep only the small ones."""
_SMOOTHEST = (-11.0, -9.0, 3.0)
"""The logits of Matérn 7/2 alone."""


@dataclass(frozen=True, eq=False)
class MaternPrior(Prior):
    """`values` holds three logits that mix Matérn 3/2, 5/2 and 7/2, the logarithms of two noise levels and of each
    input's rate (its inverse length), and the shears. With many inputs, the ridges and the logarithm of the
    pace follow."""

    dimension: int
    offset = 1.0

    @classmethod
    def initial(cls, dimension: int) -> "MaternPrior":
        """Points lie further apart in more dimensions, so the rates start lower there."""
        rate = np.log(_RATE * min(1.0, 1.7 / np.sqrt(dimension)))
        shears, ridges = dimension * (dimension - 1) // 2, (MOST_RIDGES * dimension + 1) * (dimension >= WIDE)
        return cls(np.concatenate([_USUAL, np.full(dimension, rate), np.zeros(shears + ridges)]), dimension)

    def with_ridges(self, ridges: Floats) -> "MaternPrior":
        """Return this prior with other ridges, and with a slower pace."""
        changed = replace(self, values=self.values.copy())
        changed.values[-1] -= SLOWER
        changed._ridges[:] = np.pad(ridges, ((0, MOST_RIDGES - len(ridges)), (0, 0)))
        return changed

    @cached_property
    def terms(self) -> tuple[tuple[float, Kernel], ...]:
        return ((1.0, Kernel(with_ridges(self._sheared, self.ridges), self._mixture @ MATERN[1:])),)

    @property
    def noise(self) -> float:
        return float(np.exp(2 * self.values[_NOISE]))

    @property
    def far_noise(self) -> float:
        """How fast the variance of a robustness grows with its size."""
        return float(np.exp(2 * self.values[_FAR_NOISE]))

    def noisier(self, step: float) -> "MaternPrior":
        values = self.values.copy()
        values[_NOISE] = max(values[_NOISE] + step, _LEAST_NOISE)
        return replace(self, values=values)

    def smoothest(self) -> "MaternPrior":
        values = self.values.copy()
        values[_MIXTURE] = _SMOOTHEST
        return replace(self, values=values)

    def gradient(self, unit: Floats, gram_gradient: Floats, far_variances: Floats | float = 0.0) -> Floats:
        """`far_variances` are the values' noise variances that grow with `far_noise`."""
        kernel, dimension = self.kernel, self.dimension
        embedded, centred = kernel.embed(unit), unit - 0.5
        by_power, scatter = np.zeros(4), np.zeros((dimension, dimension))
        for rows in blocks(len(unit), len(unit)):
            r = np.sqrt(squared_distances(embedded[rows], embedded))
            term = np.exp(-r) * gram_gradient[rows]
            slopes = kernel.slope(r, term)
            for power in range(4):
                by_power[power] += term.sum() / 2
                term *= r
            scatter += centred[rows].T @ (centred[rows] * slopes.sum(axis=1)[:, None] - slopes @ centred)
        by_metric, by_smoothness = scatter @ self._sheared, MATERN[1:] @ by_power
        by_shear = by_metric * self._rates[:, None]
        likelihood = [
            self._mixture * (by_smoothness - self._mixture @ by_smoothness),
            [self.noise * np.trace(gram_gradient), np.sum(far_variances * np.diag(gram_gradient))],
            (by_metric * self._sheared).sum(axis=1),
            (by_shear + by_shear.T)[np.triu_indices(dimension, 1)],
            (self._ridges @ scatter).ravel(),
            [np.vdot(by_metric, self._sheared)] * self.is_wide,
        ]
        return np.asarray(np.concatenate(likelihood) + self._prior_gradient())

    def search_box(self) -> tuple[Floats, Floats, Floats]:
        root = np.sqrt(max(self.dimension - 1, 1))
        steps = self._vector(_FIRST_STEP, _RATE_STEP, _SHEAR_STEP / root, RIDGE_STEP / root, _PACE_STEP)
        lowest, highest = self.initial(self.dimension).values + np.array([[-_REACH], [_REACH]])
        lowest[_NOISE], highest[_FAR_NOISE] = _LEAST_NOISE, _MOST_FAR_NOISE
        return steps, lowest, highest

    @property
    def log_prior(self) -> float:
        """The log density of the hyperparameters, less the log density of the initial ones."""
        return float(self._prior_gradient() @ (self.values - MaternPrior.initial(self.dimension).values)) / 2

    def _prior_gradient(self) -> Floats:
        dimension = self.dimension
        away = self.values - MaternPrior.initial(dimension).values
        rates = slice(_RATES, _RATES + dimension)
        away[rates] += away[rates].mean() * ((_RATE_SPREAD / _COMMON_SPREAD) ** 2 / dimension - 1)
        shear, ridge = _SHEAR_SPREAD / max(dimension - 1, 1) ** 0.25, RIDGE_SPREAD / np.sqrt(dimension)
        return -away / self._vector(_SPREAD, _RATE_SPREAD, shear, ridge, _PACE_SPREAD) ** 2

    @property
    def _shears(self) -> Floats:
        return self.values[_RATES + self.dimension : _RATES + self.dimension * (self.dimension + 1) // 2]

    @property
    def _ridges(self) -> Floats:
        return self.values[_RATES + self.dimension + len(self._shears) : -1].reshape(-1, self.dimension)

    @cached_property
    def _sheared(self) -> Floats:
        shear = np.zeros((self.dimension, self.dimension))
        shear[np.triu_indices(self.dimension, 1)] = self._shears
        return np.asarray(self._rates[:, None] * (np.eye(self.dimension) + shear + shear.T))

    @property
    def _rates(self) -> Floats:
        return np.asarray(np.exp(self.values[_RATES : _RATES + self.dimension] + self.is_wide * self.values[-1]))

    @property
    def _mixture(self) -> Floats:
        odds = np.exp(self.values[_MIXTURE])
        return np.asarray(odds / odds.sum())

    def _vector(self, head: tuple[float, ...], rate: float, shear: float, ridge: float, pace: float) -> Floats:
        counts = self.dimension, len(self._shears), self._ridges.size, self.is_wide
        return np.concatenate([head, np.repeat([rate, shear, ridge, pace], counts)])
