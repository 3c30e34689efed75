"""Regression on the scales that make a function simplest: a warp of its values, and a bend of its inputs.

Physics is full of power laws, which are linear in the logarithms of their inputs and of their distance from some limit.
See Snelson, Rasmussen and Ghahramani, "Warped Gaussian Processes" (2003). Leave-one-out predictions choose the scales.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from verifier.learning.gp.regression import Regression
from verifier.learning.gp.ridges import RIDGE_STEPS, with_best_ridges
from verifier.learning.gp.trend import TrendPrior
from verifier.learning.scaling import compressed
from verifier.space import Floats

# Chosen on benchmarks.design and benchmarks.chance.
_GAPS = np.geomspace(1e-4, 10, 31)
"""How far beyond the values the pole of a logarithm may lie, as a multiple of their reach from 0 on that side."""
_REFITS, _STEPS = 2, 10
"""How often the warp is chosen anew, and the optimiser's steps after each change."""
_VALUES_PER_INPUT = 1.5
"""With fewer values for each input, no ridge could pay its price."""
_FREEDOM = 4
"""The degrees of freedom of the law by which errors are scored. It has long tails, so that a kink decides nothing."""


@dataclass(frozen=True)
class Warp:
    """A rising function that keeps 0 where it is: asinh(value / scale), or a logarithm with its pole at -scale."""

    scale: float
    has_pole: bool = False

    def __call__(self, values: Floats) -> Floats:
        return np.sign(self.scale) * np.log1p(values / self.scale) if self.has_pole else compressed(values, self.scale)

    def inverse(self, warped: Floats) -> Floats:
        warped = warped.clip(-200, 200)
        return self.scale * (np.expm1(np.sign(self.scale) * warped) if self.has_pole else np.sinh(warped))

    def log_slope(self, values: Floats) -> Floats:
        return -np.log(np.abs(values + self.scale) if self.has_pole else np.hypot(self.scale, values))


def logarithms(values: Floats, usual: float) -> list[Warp]:
    """Warps whose poles lie below or above all the values, and 0. `usual` is the values' usual size."""
    below, above = max(-values.min(), 0), max(values.max(), 0)
    return [
        Warp(float(side * (reach + gap * (reach or usual))), has_pole=True)
        for side, reach in ((1, below), (-1, above))
        for gap in _GAPS
    ]


def _student(errors: Floats) -> float:
    """Their log density, up to a constant, under Student's law with about the best scale."""
    squared = errors**2 + 1e-300
    size = np.exp(np.log(squared).mean() + 1)
    return float(-(np.log(size) + (_FREEDOM + 1) * np.log1p(squared / size / _FREEDOM)).sum() / 2)


def fit_warped(
    fit: Callable[..., Regression],
    values: Floats,
    warps: Sequence[Warp],
    bends: Floats | None,
    log_density: Callable[[Floats], float] = _student,
) -> tuple[Warp, Regression]:
    """Return the best of the warps, and a regression on it that takes the bends and ridges only if they help.

    `fit` is `Regression.fit`, with the points given. The search starts at the first warp. `log_density` scores the
    errors with which each value is predicted from the others.
    """
    warped = np.column_stack([warp(values) for warp in warps])
    slopes = np.array([warp.log_slope(values).sum() for warp in warps])

    def scores(found: Regression) -> Floats:
        """For each warp, the log density of the values themselves."""
        errors, precisions = found.posterior.left_out(warped - warped.mean(axis=0))
        densities = [log_density(column) for column in errors.T * np.sqrt(precisions)]
        return np.asarray(slopes + densities + np.log(precisions).sum() / 2)

    def best_for(bend: Floats | None) -> tuple[float, int, Regression]:
        at, scored = 0, scores(found := fit(warped[:, 0], bends=bend))
        for _ in range(_REFITS):
            if (better := int(np.argmax(scored))) != at:
                at, found = better, fit(warped[:, better], bends=bend, start=found.hyperparameters, steps=_STEPS)
                scored = scores(found)
        return float(scored[at]), at, found

    choices = [None] if bends is None or not bends.any() else [None, bends]
    _, at, found = max(map(best_for, choices), key=lambda each: each[0])
    prior, posterior = found.prior, found.posterior
    if prior.is_wide and len(values) > _VALUES_PER_INPUT * len(prior.widths):
        refit = partial(fit, warped[:, at], bends=posterior.bends, steps=RIDGE_STEPS)
        initial = TrendPrior.initial(prior.widths, noisy=prior.noisy)
        gradients = posterior.tangent(posterior.centres)[1] * prior.widths
        found = with_best_ridges([found], gradients, lambda ridges: refit(start=initial.with_ridges(ridges).values))
    return warps[at], found
