"""One quantity of a model, predicted from a few of its own values and many of a related model.

The related model is kriged once. Its prediction is the trend of a second regression, which is left only the
discrepancy to learn (Kennedy and O'Hagan, 2000). That regression may also take the prediction as one more input, and
so learn a relation that is not linear. Leave-one-out errors choose between the forms.
"""

from dataclasses import dataclass, replace

import numpy as np

from verifier.learning.gp.regression import Regression
from verifier.learning.gp.trend import UNIFORM_WIDTH
from verifier.learning.kernel import squared_distances
from verifier.space import Floats, Mask

_MOST_WARPED = 0.3
"""Of the cube's side, how far a parameter may be shifted or stretched between two versions."""
_CLEARLY_LESS = 0.4
"""A warp is kept only if it cuts what is left to explain to this share."""
_PLAINER_FIRST = 0.9
"""A richer form is taken only if it cuts the errors to this share, as a few points may favour it by luck."""
MOST_TUNED = 100
"""A regression on the new queries is tuned on at most so many of them, as it is made anew in every round."""


@dataclass(frozen=True, eq=False)
class Related:
    """The related model's values, and their regression. This model at u is like that one at slope·u + offset."""

    unit: Floats
    values: Floats
    fitted: Regression
    slope: Floats | float = 1.0
    offset: Floats | float = 0.0

    @classmethod
    def of(cls, unit: Floats, values: Floats) -> "Related":
        return cls(unit, values, Regression.fit(unit, values, steps=20))

    @property
    def is_warped(self) -> bool:
        return bool(np.any(self.slope != 1) or np.any(self.offset))

    @property
    def moved(self) -> Floats:
        """Where its own points fall in this model."""
        return np.asarray((self.unit - self.offset) / self.slope)

    def mean(self, unit: Floats) -> Floats:
        return self.fitted.mean(self.slope * unit + self.offset)

    def at(self, unit: Floats) -> tuple[Floats, Floats]:
        """The mean and variance, which are exact at its own points."""
        warped = self.slope * unit + self.offset
        gaps = squared_distances(warped, self.unit)
        (mean, variance), is_own = self.fitted.predict(warped), gaps.min(axis=1) <= 1e-14
        return np.where(is_own, self.values[gaps.argmin(axis=1)], mean), np.where(is_own, 0, variance)

    def warped_to(self, unit: Floats, values: Floats, free: Mask) -> "Related":
        """With the shift and stretch of each `free` coordinate under which it looks most like these values."""
        from scipy.optimize import least_squares

        def warped(numbers: Floats) -> Related:
            stretch, shift = np.zeros((2, len(free)))
            stretch[free], shift[free] = numbers[1:].reshape(2, -1)
            return replace(self, slope=1 + stretch, offset=shift - stretch / 2)

        def residuals(numbers: Floats) -> Floats:
            return np.asarray(warped(numbers).mean(unit) + numbers[0] - values)

        start = np.zeros(1 + 2 * int(free.sum()))
        plain = np.median(np.abs(residuals(start) - np.median(residuals(start))))
        if len(values) < 3 * len(start) or plain < 1e-3:
            return self

        def penalised(numbers: Floats) -> Floats:
            """A parameter on which the values do not depend is then left as it is."""
            return np.concatenate([residuals(numbers), plain * numbers[1:]])

        bounds = -_MOST_WARPED, _MOST_WARPED
        found = least_squares(penalised, start, loss="cauchy", f_scale=plain / 2, bounds=bounds, max_nfev=20).x
        return warped(found.round(5)) if np.median(np.abs(residuals(found))) < _CLEARLY_LESS * plain else self


@dataclass(frozen=True, eq=False)
class CoKriging:
    related: Related
    factor: float
    """The multiple of the related model that is the trend."""
    is_input: bool
    discrepancy: Regression
    errors: Floats
    """How far each of this model's own values is from what the others predict for it."""

    @classmethod
    def fit(cls, related: Related, unit: Floats, values: Floats) -> "CoKriging":
        mean, variance = related.at(unit)
        slope = float(np.polyfit(mean, values, 1)[0]) if np.ptp(mean) > 1e-9 else 1.0
        best = None
        for factor, is_input in ((1.0, False), (slope, False), (slope, True)):
            inputs, rest = _inputs(related, unit, mean, is_input), values - factor * mean
            discrepancy = Regression.fit(inputs, rest, noise=factor**2 * variance, most_tuned=MOST_TUNED)
            found = cls(related, factor, is_input, discrepancy, np.abs(rest - discrepancy.loo_mean))
            if best is None or usual_error(found.errors) < _PLAINER_FIRST * usual_error(best.errors):
                best = found
        assert best is not None
        return best

    def mean(self, unit: Floats, known: Floats | None = None) -> Floats:
        """`known` are the related model's values at these points, if they need no predicting."""
        related = self.related.mean(unit) if known is None else known
        return self.factor * related + self.discrepancy.mean(_inputs(self.related, unit, related, self.is_input))

    def joint(self, unit: Floats) -> tuple[Floats, Floats]:
        """The mean and the covariance at some points."""
        related = self.related
        mean, warped = related.mean(unit), related.slope * unit + related.offset
        inputs = _inputs(related, unit, mean, self.is_input)
        inherited = self.factor**2 * related.fitted.covariance(warped, warped)
        return self.mean(unit, mean), self.discrepancy.covariance(inputs, inputs) + inherited


def best_warp(related: Related, unit: Floats, values: Floats, free: Mask) -> Related:
    """A warp can mimic a smooth discrepancy, and would then displace all finer detail. So it has to predict better."""
    if (warped := related.warped_to(unit, values, free)) is related:
        return related
    plain, moved = (usual_error(CoKriging.fit(each, unit, values).errors) for each in (related, warped))
    return warped if moved < _PLAINER_FIRST * plain else related


def usual_error(errors: Floats) -> float:
    """Between the mean and the median, so that a few points of a new fault do not hide a model that fits elsewhere."""
    return float(np.sqrt(errors).mean() ** 2)


def _inputs(related: Related, unit: Floats, values: Floats, is_input: bool) -> Floats:
    if not is_input:
        return unit
    return np.column_stack([unit, UNIFORM_WIDTH * values / (related.values.std() or 1)])
