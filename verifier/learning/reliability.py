"""Learns the part of the boundary that decides how likely a violation is.

It is adaptive kriging with subset simulation, as surveyed by Moustapha, Marelli and Sudret (arXiv 2106.01713). The
candidates are drawn where a violation is predicted or plausible, and a batch takes those that would most reduce the
probability that is on the wrong side. Without a robustness, the belief is the classifier's of `auto`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from verifier.learning.auto.fitting import fit_model
from verifier.learning.batch import Batch
from verifier.learning.data_set import DataSet
from verifier.learning.designs import sobol
from verifier.learning.gp import Posterior
from verifier.learning.kriging import Kriging
from verifier.learning.model import Model
from verifier.learning.state import Pinning
from verifier.learning.subset_simulation import subset_simulation
from verifier.learning.threads import one_thread
from verifier.space import Floats, Space
from verifier.space.measure import sift

PLAUSIBLE = 2.0
"""A violation is plausible within this many standard deviations of the belief."""

_WIDEST = 2.6
_PARTICLES, _CANDIDATES = 600, 300
_FEWEST_VALUES, _MOST_VALUES, _TIES = 5, 1000, 4
_TUNING = 40
_STREAM = 4096


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian process whose sign is the label, over standard normal space."""

    space: Space
    posterior: Callable[[Floats], tuple[Floats, Floats, Floats]]
    prior: Callable[[Floats, Floats], Floats]

    def unit(self, normal: Floats) -> Floats:
        return self.space.to_unit(self.space.measure.from_normal(normal))

    def bound(self, deviations: float) -> Callable[[Floats], Floats]:
        """The function that is negative where the mean lies less than so many standard deviations above 0."""

        def function(normal: Floats) -> Floats:
            mean, variance, _ = self.posterior(self.unit(normal))
            return mean - deviations * np.sqrt(variance)

        return function


def wide_design(space: Space, count: int, rng: np.random.Generator) -> Floats:
    """Points of the distribution, stretched by up to a factor of 2.6 so that they reach its tails."""
    batch = Batch(space, np.empty((0, space.dimension)), count)
    batch.extend(_wide_points(space, np.linspace(1, _WIDEST, count), rng))
    return batch.completed(rng)


class Reliability:
    revision: ClassVar[int] = 2

    def __init__(self, space: Space) -> None:
        self._space = space

    @one_thread()
    def fit(self, data: DataSet, previous: Model | None) -> Model:
        known = data.labelled()
        unit = self._space.to_unit(known.theta)
        if (values := _values(known)) is not None:
            rows = np.arange(len(known))[-_MOST_VALUES:]
            start = last.hyperparameters if (last := _kriged(previous)) else None
            steps = max(2, int(_TUNING * min(1, (150 / len(rows)) ** 2)))
            return Kriging.tuned(unit[rows], values[rows], self._widths, start, steps).model()
        if not known.has_both_classes:
            return Model.of_one_class(unit, known.labels)
        return fit_model(self._space, known, None if _kriged(previous) else previous)

    def belief(self, model: Model) -> Belief | None:
        """None for a model of one class, from labels alone."""
        if last := _kriged(model):
            kriging = Kriging(model.centres, last.precisions, self._widths, last.hyperparameters)
            return Belief(self._space, kriging.at, kriging.covariance)
        if (posterior := Posterior.behind(model)) is None:
            return None
        gram = posterior.prior.gram
        return Belief(
            self._space, posterior.at, lambda left, right: gram(np.vstack([left, right]))[: len(left), len(left) :]
        )

    @one_thread()
    def propose(self, model: Model, data: DataSet, size: int, rng: np.random.Generator) -> Floats:
        space, batch = self._space, Batch(self._space, data.theta, size)
        if (belief := self.belief(model)) is None:
            batch.extend(_wide_points(space, np.full(size, _WIDEST), rng))
            return batch.completed(rng)
        regions = [subset_simulation(belief.bound(each), space.measure, _PARTICLES, rng) for each in (0, PLAUSIBLE)]
        normal = np.vstack([region.points[:_CANDIDATES] for region in regions])
        unit, theta = belief.unit(normal), space.measure.from_normal(normal)
        mean, variance, explained = belief.posterior(unit)
        covariance = belief.prior(unit, unit) - explained.T @ explained
        least = 1e-6 * variance + 1e-12
        for turn in range(2 * size):
            if not batch.missing:
                break
            # The two regions take turns: the second may hold far more probability, or a mode that the first lacks.
            rows = slice(turn % 2 * _CANDIDATES, (turn % 2 + 1) * _CANDIDATES)
            variance = np.maximum(np.diag(covariance), least)
            wrong = (ndtr(-np.abs(mean) / np.sqrt(variance)) + 1e-9)[rows] / variance[rows]
            gains = (covariance[:, rows] ** 2 @ wrong) / variance * np.exp(-(mean**2) / variance / 8 - 1e-9).clip(1e-6)
            best = int(np.argmax(gains))
            batch.add(theta[best])
            covariance -= np.outer(covariance[best], covariance[best]) / variance[best]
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


def _values(known: DataSet) -> Floats | None:
    """The robustness, scaled to about 1 and with its outliers drawn in. None if too little of it is a distance."""
    robustness = known.robustness
    usable = np.isfinite(robustness) & (np.sign(robustness) * known.labels >= 0)
    # A value that keeps coming back is a cap or a stand-in for the label.
    _, which, counts = np.unique(robustness, return_inverse=True, return_counts=True)
    distinct = usable & (counts[which] < _TIES) & (robustness != 0)
    if distinct.sum() < max(_FEWEST_VALUES, len(known) / 3):
        return None
    scale = np.quantile(np.abs(robustness[distinct][:30]), 0.7)
    with np.errstate(over="ignore"):
        values = np.where(usable, robustness / scale, 0.3 * known.labels).clip(-1e9, 1e9)
    return np.asarray(
        np.where(np.abs(values) > 3, np.sign(values) * (3 + np.log1p(np.abs(np.abs(values) - 3))), values)
    )


def _kriged(model: Model | None) -> Pinning | None:
    pinning = model.state.pinning if model else None
    return pinning if pinning and pinning.widths is not None else None
