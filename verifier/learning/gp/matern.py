"""The prior of a map: a mixture of Matérn kernels, with a length for each input and a shear for each pair."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from verifier.learning.gp.prior import Prior
from verifier.learning.kernel import MATERN, Kernel, blocks, squared_distances
from verifier.space import Floats

_MIXTURE, _NOISE, _FAR_NOISE, _RATES = slice(0, 3), 3, 4, 5

# Normal priors on the hyperparameters, and the optimiser's first steps. All were chosen on benchmarks.learning.
_USUAL, _SPREAD, _FIRST_STEP = (-1.0, 0.0, -2.0, -6.0, -3.0), (1.5, 1.5, 1.5, 2.0, 2.0), (0.3, 0.3, 0.3, 0.45, 0.3)
"""Of the three logits and the two noise levels: mostly Matérn 5/2, and all but free of noise."""
_RATE, _RATE_SPREAD, _RATE_STEP, _COMMON_SPREAD = 4.0, 1.0, 0.15, 0.3
"""Of the rates. They may differ widely, but their geometric mean is held closer, as few labels say little of it."""
_SHEAR_SPREAD, _SHEAR_STEP = 0.3, 0.06
"""Of the shears, in a plane. Both shrink as the pairs grow in number."""
_REACH, _LEAST_NOISE = 10.0, -9.0
"""How far any value may stray, and the noise that keeps the Gram matrix well enough conditioned."""
_MOST_FAR_NOISE = -2.0
"""Left free, the far noise runs away: it would excuse every large robustness, and keep only the small ones."""
_SMOOTHEST = (-11.0, -9.0, 3.0)
"""The logits of Matérn 7/2 alone."""


@dataclass(frozen=True, eq=False)
class MaternPrior(Prior):
    """`values` holds three logits that mix Matérn 3/2, 5/2 and 7/2, the logarithms of two noise levels and of each
    input's rate (its inverse length), and the shears."""

    offset = 1.0

    @classmethod
    def initial(cls, dimension: int) -> "MaternPrior":
        """Points lie further apart in more dimensions, so the rates start lower there."""
        rate = np.log(_RATE * min(1.0, 1.7 / np.sqrt(dimension)))
        return cls(_vector(dimension, _USUAL, rate, 0.0))

    @property
    def dimension(self) -> int:
        return math.isqrt(2 * (len(self.values) - _RATES))

    @cached_property
    def terms(self) -> tuple[tuple[float, Kernel], ...]:
        shear = np.zeros((self.dimension, self.dimension))
        shear[np.triu_indices(self.dimension, 1)] = self.values[_RATES + self.dimension :]
        metric = self._rates[:, None] * (np.eye(self.dimension) + shear + shear.T)
        return ((1.0, Kernel(metric, self._mixture @ MATERN[1:])),)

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
        return MaternPrior(values)

    def smoothest(self) -> "MaternPrior":
        values = self.values.copy()
        values[_MIXTURE] = _SMOOTHEST
        return MaternPrior(values)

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
        by_metric, by_smoothness = scatter @ kernel.metric, MATERN[1:] @ by_power
        by_shear = by_metric * self._rates[:, None]
        likelihood = [
            self._mixture * (by_smoothness - self._mixture @ by_smoothness),
            [self.noise * np.trace(gram_gradient), np.sum(far_variances * np.diag(gram_gradient))],
            (by_metric * kernel.metric).sum(axis=1),
            (by_shear + by_shear.T)[np.triu_indices(dimension, 1)],
        ]
        return np.asarray(np.concatenate(likelihood) + self._prior_gradient())

    def search_box(self) -> tuple[Floats, Floats, Floats]:
        steps = _vector(self.dimension, _FIRST_STEP, _RATE_STEP, _SHEAR_STEP / np.sqrt(max(self.dimension - 1, 1)))
        lowest, highest = self.initial(self.dimension).values + np.array([[-_REACH], [_REACH]])
        lowest[_NOISE], highest[_FAR_NOISE] = _LEAST_NOISE, _MOST_FAR_NOISE
        return steps, lowest, highest

    @property
    def log_prior(self) -> float:
        """Less that of the initial values."""
        return float(self._prior_gradient() @ (self.values - MaternPrior.initial(self.dimension).values)) / 2

    def _prior_gradient(self) -> Floats:
        dimension = self.dimension
        away = self.values - MaternPrior.initial(dimension).values
        spread = _vector(dimension, _SPREAD, _RATE_SPREAD, _SHEAR_SPREAD / max(dimension - 1, 1) ** 0.25)
        rates = slice(_RATES, _RATES + dimension)
        common = away[rates].mean()
        away[rates] += common * ((_RATE_SPREAD / _COMMON_SPREAD) ** 2 / dimension - 1)
        return -away / spread**2

    @property
    def _rates(self) -> Floats:
        return np.exp(self.values[_RATES : _RATES + self.dimension])

    @property
    def _mixture(self) -> Floats:
        odds = np.exp(self.values[_MIXTURE])
        return np.asarray(odds / odds.sum())


def _vector(dimension: int, head: tuple[float, ...], rate: float, shear: float) -> Floats:
    return np.concatenate([head, np.full(dimension, rate), np.full(dimension * (dimension - 1) // 2, shear)])
