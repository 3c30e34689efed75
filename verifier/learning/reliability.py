"""Learns the part of the boundary that decides how likely a violation is.

It is adaptive kriging with subset simulation, as surveyed by Moustapha, Marelli and Sudret (arXiv 2106.01713). The
candidates are drawn where a violation is predicted or plausible, and a batch takes those that would most reduce the
probability that is on the wrong side. Each part of the requirement has a process of its own, as in system reliability.
Without a robustness, the belief is the classifier's of `auto`.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from verifier.learning.auto.fitting import fit_model
from verifier.learning.batch import Batch, first_distinct
from verifier.learning.belief import Belief
from verifier.learning.data_set import DataSet
from verifier.learning.designs import sobol
from verifier.learning.gp.acquisition import narrow
from verifier.learning.margins import Inputs, fit_margins, has_margins
from verifier.learning.model import Model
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
_MOST_VALUES = 1000
"""A margin's process rests on at most so many queries, which bounds the cost of a round."""
_LEAST_NOISE = 8e-7
"""As a share of the values' variance. With less, the model is so sure of its tails that intervals miss the truth."""
_STREAM = 4096


def wide_design(space: Space, count: int, rng: np.random.Generator) -> Floats:
    """Points of the distribution, stretched by up to a factor of 2.6 so that they reach its tails."""
    return first_distinct(space, count, _wide_points(space, np.linspace(1, _WIDEST, count), rng)).completed(rng)


class Reliability:
    revision: ClassVar[int] = 6

    def __init__(self, space: Space) -> None:
        self._space = space

    @one_thread()
    def fit(self, data: DataSet, previous: Model | None) -> Model:
        known = data.labelled()
        unit = self._space.to_unit(known.theta)
        if has_margins(known):
            posteriors = fit_margins(Inputs(unit, self._widths), known, _MOST_VALUES, _LEAST_NOISE)
            *parts, rest = (each.model(1.0) for each in posteriors)
            return rest.with_parts(parts)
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
