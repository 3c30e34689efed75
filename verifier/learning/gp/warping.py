"""Regression on the scales that make a function simplest: a warp of its values, and a bend of its inputs.

Physics is full of power laws, which are linear in the logarithms of their inputs and of their distance from some limit.
See Snelson, Rasmussen and Ghahramani, "Warped Gaussian Processes" (2003). Leave-one-out predictions choose the scales.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from verifier.learning.gp.regression import Regression
from verifier.learning.scaling import compressed
from verifier.space import Floats

# Chosen on benchmarks.design and benchmarks.chance.
_GAPS = np.geomspace(1e-4, 10, 31)
"""How far beyond the values the pole of a logarithm may lie, as a multiple of their reach from 0 on that side."""
_REFITS, _STEPS = 2, 10
"""How often the warp is chosen anew, and the optimiser's steps after each change."""
_HEAD_START = 4.0
"""With noise, another warp must beat the first by this much in log density. One of many is a little better by luck."""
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


def fit_warped(
    fit: Callable[..., Regression],
    values: Floats,
    warps: Sequence[Warp],
    bends: Sequence[Floats | None],
    *,
    noisy: bool,
) -> tuple[Warp, Regression]:
    """The best of the warps and the bends, and the regression on them. Each bend starts from the first warp.

    `fit` is `Regression.fit`, with the points given. The noise of `noisy` values may have any law. A warp is to make
    that law the same everywhere, and not to make it normal, which would hide a rare large noise.
    """
    warped = np.column_stack([warp(values) for warp in warps])
    slopes = np.array([warp.log_slope(values).sum() for warp in warps])
    slopes[0] += _HEAD_START * noisy

    def scores(found: Regression) -> Floats:
        """For each warp, the log density of the values themselves, if each is predicted from the others."""
        errors, precisions = found.posterior.left_out(warped - warped.mean(axis=0))
        standard = errors * np.sqrt(precisions[:, None])
        densities = [(own_law if noisy else _student)(column) for column in standard.T]
        return np.asarray(slopes + densities + np.log(precisions).sum() / 2)

    def best_for(bend: Floats | None) -> tuple[float, Warp, Regression]:
        at, found = 0, fit(warped[:, 0], bends=bend)
        for _ in range(_REFITS):
            if (better := int(np.argmax(scores(found)))) != at:
                at, found = better, fit(warped[:, better], bends=bend, start=found.hyperparameters, steps=_STEPS)
        return float(scores(found)[at]), warps[at], found

    return max(map(best_for, bends), key=lambda each: each[0])[1:]


def _student(errors: Floats) -> float:
    """Their log density, up to a constant, under Student's law with about the best scale."""
    squared = errors**2 + 1e-300
    size = np.exp(np.log(squared).mean() + 1)
    return float(-(np.log(size) + (_FREEDOM + 1) * np.log1p(squared / size / _FREEDOM)).sum() / 2)


def own_law(errors: Floats) -> float:
    """Their log density, up to a constant, if each is drawn from a kernel estimate of the others' law."""
    quartiles = np.quantile(errors, [0.25, 0.75])
    width = 0.6 * (quartiles[1] - quartiles[0]) * len(errors) ** -0.2 + 1e-100  # Silverman's rule, for this kernel
    kernel = 1 / np.square(1 + np.square(np.subtract.outer(errors, errors) / width) / 3)
    np.fill_diagonal(kernel, 1e-12)
    return float(np.log(kernel.sum(axis=1) / width).sum())
