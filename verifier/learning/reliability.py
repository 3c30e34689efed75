"""Learns the part of the boundary that decides how likely a violation is.

It is adaptive kriging with subset simulation, as surveyed by Moustapha, Marelli and Sudret (arXiv 2106.01713). The
candidates are drawn where a violation is predicted or plausible, and a batch takes those that would most reduce the
probability that is on the wrong side. Each part of the requirement has a process of its own, as in system reliability.
Without a robustness, the belief is the classifier's of `auto`.
"""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from verifier.learning.auto.fitting import fit_model
from verifier.learning.batch import Batch, first_distinct
from verifier.learning.belief import Belief
from verifier.learning.data_set import DataSet
from verifier.learning.designs import sobol
from verifier.learning.gp import Regression
from verifier.learning.gp.acquisition import narrow
from verifier.learning.model import Model
from verifier.learning.scaling import EARLY, compressed, is_distance, on_own_scales, usual_size
from verifier.learning.subset_simulation import Subset, subset_simulation
from verifier.learning.threads import one_thread
from verifier.space import Floats, Space
from verifier.space.measure import sift

PLAUSIBLE = 2.0
"""A violation is plausible within this many standard deviations of the belief."""

# Chosen on benchmarks.reliability.
_WIDEST = 2.6
"""The first points are drawn up to this many times as wide as the distributions."""
_PARTICLES, _CANDIDATES = 600, 300
"""Of each subset simulation, and those of them that are weighed as queries."""
_FEWEST_VALUES, _MOST_VALUES, _MOST_PARTS = 5, 1000, 8
"""The values that a process needs, and the limits that bound a round's cost."""
_STEPS, _FULL_STEPS_UP_TO = 40, 150
"""Of the optimiser. With more queries than that, there are fewer."""
_LINEAR = 4.0
"""Margins stay nearly linear up to this many times their usual size, as the trend must carry them into the tails."""
_STAND_IN = 0.3
"""The size of the value, in usual sizes, that stands in for a label without one."""
_LEAST_NOISE = 8e-7
"""As a share of the values' variance. With less, the model is so sure of its tails that intervals miss the truth."""
_STREAM = 4096


def wide_design(space: Space, count: int, rng: np.random.Generator) -> Floats:
    """Points of the distribution, stretched by up to a factor of 2.6 so that they reach its tails."""
    return first_distinct(space, count, _wide_points(space, np.linspace(1, _WIDEST, count), rng)).completed(rng)


class Reliability:
    revision: ClassVar[int] = 5

    def __init__(self, space: Space) -> None:
        self._space = space

    @one_thread()
    def fit(self, data: DataSet, previous: Model | None) -> Model:
        known = on_own_scales(data).labelled()
        unit = self._space.to_unit(known.theta)
        if functions := _functions(known):
            rest, *parts = (self._krige(unit[-_MOST_VALUES:], values[-_MOST_VALUES:]) for values in functions)
            return replace(rest, parts=tuple(parts))
        if not known.has_both_classes:
            return Model.of_one_class(unit, known.labels)
        return fit_model(self._space, known, previous if previous and previous.state.warm else None)

    @one_thread()
    def propose(self, model: Model, data: DataSet, size: int, rng: np.random.Generator) -> Floats:
        space, batch = self._space, Batch(self._space, data.theta, size)
        if (belief := Belief.of(model)) is None:
            batch.extend(_wide_points(space, np.full(size, _WIDEST), rng))
            return batch.completed(rng)
        regions = [region_of(belief, deviations, space, _PARTICLES, rng) for deviations in (0, PLAUSIBLE)]
        theta = space.measure.from_normal(np.vstack([region.points[:_CANDIDATES] for region in regions]))
        unit = space.to_unit(theta)
        means = np.array([posterior.mean(unit) for posterior in belief.posteriors])
        covariances = np.array([posterior.covariance(unit, unit) for posterior in belief.posteriors])
        least = 1e-6 * np.abs(np.einsum("fii->fi", covariances)) + 1e-12
        for turn in range(2 * size):
            if not batch.missing:
                break
            # The two regions take turns: the second may hold far more probability, or a mode that the first lacks.
            rows = slice(turn % 2 * _CANDIDATES, (turn % 2 + 1) * _CANDIDATES)
            variances = np.maximum(np.einsum("fii->fi", covariances), least)
            best = int(np.argmax(_gains(means / np.sqrt(variances), variances, covariances, rows)))
            batch.add(theta[best])
            for covariance, variance in zip(covariances, variances, strict=True):
                narrow(covariance, best, variance[best])
        return batch.completed(rng)

    def _krige(self, unit: Floats, values: Floats) -> Model:
        """A missing value counts for nothing, but keeps its centre, which all the parts share."""
        missing, steps = np.isnan(values), max(8, int(_STEPS * min(1, (_FULL_STEPS_UP_TO / len(unit)) ** 2)))
        filled = np.where(missing, np.nanmean(values), values)
        noise = 1e9 * missing + _LEAST_NOISE * filled.var()
        return Regression.fit(unit, filled, noise=noise, widths=self._widths, steps=steps).model()

    @cached_property
    def _widths(self) -> Floats:
        uniform = sobol(1024, self._space.dimension, np.random.default_rng(0))
        unit = self._space.to_unit(self._space.measure.from_uniform(uniform))
        return np.asarray(np.maximum(unit.std(axis=0), 1e-3))


def _wide_points(space: Space, stretches: Floats, rng: np.random.Generator) -> Floats:
    normal = ndtri(sobol(len(stretches), space.dimension, rng).clip(1e-3, 1 - 1e-3))
    measure, normal = space.measure, normal * stretches[:, None]
    if (rows := ~measure.allows(normal)).any():
        shape = _STREAM, space.dimension
        # Every other draw is not stretched, as the feasible part may lie where stretched ones seldom fall.
        spreads = np.resize(np.column_stack([stretches, np.ones(len(stretches))]), _STREAM)[:, None]
        normal[rows] = sift(lambda: spreads * rng.standard_normal(shape), measure.allows, int(rows.sum()))
    return measure.from_normal(normal)


def region_of(belief: Belief, deviations: float, space: Space, count: int, rng: np.random.Generator) -> Subset:
    """Where a violation lies within so many standard deviations of the belief."""
    measure = space.measure
    return subset_simulation(
        lambda normal: belief.bound(space.to_unit(measure.from_normal(normal)), deviations), measure, count, rng
    )


def _gains(z: Floats, variances: Floats, covariances: Floats, targets: slice) -> Floats:
    """How far each candidate would narrow the doubt at the targets. A function counts there while the others hold."""
    holds, gains = ndtr(z), np.zeros(z.shape[1])
    for row, (own, variance, covariance) in enumerate(zip(z, variances, covariances, strict=True)):
        wrong = (ndtr(-np.abs(own)) * np.delete(holds, row, axis=0).prod(axis=0) + 1e-9) / variance
        gains += (covariance[:, targets] ** 2 @ wrong[targets]) / variance * np.exp(-(own**2) / 8).clip(1e-6)
    return gains


def _functions(known: DataSet) -> list[Floats]:
    """The values of each function that must be positive: the parts that came closest to failing, and the least of the
    others. It is the robustness alone if they leave a violation unexplained, and none if that is no distance."""
    lowest = np.fmin.reduce(known.parts, axis=0, initial=np.inf)
    first, others = np.split(np.argsort(lowest, kind="stable"), [_MOST_PARTS])
    margins = [*known.parts[:, first].T, np.fmin.reduce(known.parts[:, others], axis=1, initial=np.inf)]
    functions, explained = [], np.zeros(len(known), dtype=bool)
    for each in margins:
        if (values := _values(known.judged_by(each))) is not None:
            functions.append(np.where(np.isnan(each) | (each == np.inf), np.nan, values))
            explained |= each < 0
    if functions and (explained == (known.labels < 0)).all():
        return functions
    return [] if (values := _values(known)) is None else [values]


def _values(known: DataSet) -> Floats | None:
    """The robustness, scaled to about 1 and with its outliers drawn in. None if too little of it is a distance."""
    distinct = is_distance(known) & (known.robustness != 0)
    if distinct.sum() < max(_FEWEST_VALUES, len(known) / 3):
        return None
    scale = _LINEAR * usual_size(np.abs(known.robustness[distinct][:EARLY]), 0.7)
    values = _LINEAR * compressed(known.robustness, scale).clip(-5, 5)
    return np.where(np.isfinite(known.robustness) & known.agrees, values, _STAND_IN * known.labels)
