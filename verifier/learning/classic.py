"""The `classic` and `passive` strategies.

Both are from Quindlen, Topcu, Chowdhary and How, "Active Sampling-Based Binary Verification of Dynamical Systems".
"""

import math
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from typing import ClassVar, Literal

import numpy as np

from oracle_adapters.core.errors import InputError
from verifier.learning.batch import Batch
from verifier.learning.candidates import Grid, Pool
from verifier.learning.data_set import DataSet
from verifier.learning.kernel import Kernel
from verifier.learning.model import Model
from verifier.learning.svm import hinge_weights, train
from verifier.learning.threads import one_thread
from verifier.space import Floats, Space

MAX_GRID_POINTS = 10_000_000
_POOL = 16_384
_WORKING_SET = 2_500


@dataclass(frozen=True)
class ClassicSettings:
    """The settings of the `classic` strategy. `passive` shares all but the first.

    diversity_lambda: the weight of nearness to the boundary, against diversity within the batch.
    gamma: the width of the kernel exp(−‖a − b‖² / gamma²).
    C: the largest weight of one support vector.
    scaling: what the kernel sees. "standard" gives each parameter variance 1 over the box, "unit" the range 0 to 1,
        and "raw" leaves users' units, or their logarithm on a log scale.
    grid: candidates along each parameter, at most 10 million in all. Without it each round draws random candidates.
    """

    diversity_lambda: float = 0.7
    gamma: float = 1.0
    C: float = 100.0
    scaling: Literal["standard", "raw", "unit"] = "standard"
    grid: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        for name, low, high in (("diversity_lambda", 0, 1), ("gamma", 1e-12, 1e12), ("C", 1e-6, 1e6)):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
                raise InputError(f"{name} must be a number from {low:g} to {high:g}, but is {value!r}.")
        if self.scaling not in ("standard", "raw", "unit"):
            raise InputError(f'scaling must be "standard", "raw" or "unit", but is {self.scaling!r}.')
        if self.grid is not None:
            object.__setattr__(self, "grid", _checked_grid(self.grid))


def _checked_grid(grid: object) -> tuple[int, ...]:
    if not isinstance(grid, tuple | list) or not all(isinstance(n, Integral) and int(n) >= 2 for n in grid):
        raise InputError(f"grid must list a whole number of at least 2 for each parameter, but is {grid!r}.")
    counts = tuple(map(int, grid))
    if (size := math.prod(counts)) > MAX_GRID_POINTS:
        raise InputError(f"grid has {size:,} points, but at most {MAX_GRID_POINTS:,} are allowed. Make it coarser.")
    return counts


class BoundarySampling:
    """The paper's Algorithm 2, which with a batch of 1 is its Algorithm 1."""

    revision: ClassVar[int] = 1

    def __init__(self, space: Space, settings: ClassicSettings) -> None:
        self._space = space
        self._settings = settings
        self._grid = None if settings.grid is None else Grid(space, settings.grid)
        self._kernel = Kernel.gaussian(settings.gamma / _side_lengths(space, settings.scaling))

    @one_thread()
    def fit(self, data: DataSet, previous: Model | None) -> Model:
        known = data.labelled()
        unit = self._space.to_unit(known.theta)
        if not known.has_both_classes:
            return Model.of_one_class(unit, known.labels)
        solve = partial(hinge_weights, cost=self._settings.C)
        rows, weights = train(solve, self._kernel, unit, known.labels.astype(float), _WORKING_SET)
        support = weights != 0
        return Model(unit[rows[support]], weights[None, support], (self._kernel,))

    @one_thread()
    def propose(self, model: Model, data: DataSet, size: int, rng: np.random.Generator) -> Floats:
        """Take, one by one, the least of λ·|H| + (1 − λ)·(the greatest kernel value to a point of the batch)."""
        if not data.has_both_classes:
            return self._at_random(data, size, rng)
        candidates = self._grid or Pool(self._space, max(_POOL, 4 * size), rng)
        weight = self._settings.diversity_lambda
        nearness = weight * np.abs(candidates.expand(self._kernel, model.centres, model.weights[0]))
        score = np.where(candidates.feasible, nearness, np.inf)

        def keep_away_from(point: Floats) -> None:
            likeness = candidates.expand(self._kernel, self._space.to_unit(point[None]), np.array([1 - weight]))
            np.maximum(score, nearness + likeness, out=score)

        # Points without a label count as part of the batch, or the next batch would land beside them.
        for point in data.theta[data.labels == 0]:
            keep_away_from(point)
        batch = Batch(self._space, data.theta, size)
        while batch.missing > 0 and np.isfinite(score[best := int(np.argmin(score))]):
            score[best] = np.inf
            if batch.add(point := candidates.point(best)) and batch.missing:
                keep_away_from(point)
        return batch.theta if self._grid else batch.completed(rng)

    def _at_random(self, data: DataSet, size: int, rng: np.random.Generator) -> Floats:
        batch = Batch(self._space, data.theta, size)
        if self._grid is None:
            return batch.completed(rng)
        feasible = np.flatnonzero(self._grid.feasible)
        if not len(feasible):
            raise InputError("no point of sampling.classic.grid meets the constraints. Make it finer, or leave it out.")
        for index in rng.choice(feasible, min(len(data) + size, len(feasible)), replace=False):
            batch.add(self._grid.point(index))
        return batch.theta


class RandomSampling(BoundarySampling):
    """The paper's baseline: the same SVM, on points drawn at random."""

    def propose(self, model: Model, data: DataSet, size: int, rng: np.random.Generator) -> Floats:
        return self._at_random(data, size, rng)


def _side_lengths(space: Space, scaling: str) -> Floats:
    """How long each side of the unit cube is in the coordinates that the kernel sees."""
    if scaling != "raw":
        return np.full(space.width, math.sqrt(12) if scaling == "standard" else 1.0)
    spans = np.array([each.length for each in space.parameters])
    unordered = ~space.ordered[space.embedding.owners]
    sides = np.where(unordered, 1, space.to_unit(space.high) - space.to_unit(space.low))
    return np.where(unordered, math.sqrt(12), spans[space.embedding.owners] / sides)
