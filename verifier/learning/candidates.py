"""The finite sets from which the published algorithms pick: a fixed grid, or a fresh random pool."""

from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.linalg import khatri_rao

from oracle_adapters.core.errors import InputError
from verifier.learning.kernel import Kernel
from verifier.space import Floats, Mask, Space


class Pool:
    """Random points of the box."""

    def __init__(self, space: Space, size: int, rng: np.random.Generator) -> None:
        self._theta = space.spread(rng.random((size, space.dimension)))
        self._unit = space.to_unit(self._theta)
        self.size = size
        self.feasible = np.ones(size, dtype=bool)

    def point(self, index: int) -> Floats:
        return np.asarray(self._theta[index])

    def expand(self, kernel: Kernel, centres: Floats, weights: Floats) -> Floats:
        return kernel.expand(self._unit, centres, weights)


class Grid:
    """Evenly spaced values on each scale, ends included, and all choices. The points are never listed."""

    def __init__(self, space: Space, counts: tuple[int, ...]) -> None:
        if len(counts) != space.dimension:
            raise InputError(
                f"grid needs one count for each of {', '.join(space.names)}, but has {len(counts)}: {list(counts)}."
            )
        self._space = space
        self._axes = []
        self._unit_axes = []
        for column, (parameter, count) in enumerate(zip(space.parameters, counts, strict=True)):
            values = parameter.spread(count if parameter.is_ordered else int(parameter.count))
            line = np.tile(space.low, (len(values), 1))
            line[:, column] = values
            line = np.unique(space.scale.rounded(line), axis=0)
            self._axes.append(line[:, column])
            self._unit_axes.append(space.to_unit(line)[:, space.embedding.owners == column])
        self._shape = tuple(len(axis) for axis in self._axes)
        self.size = int(np.prod(self._shape))

    def point(self, index: Any) -> Floats:
        places = zip(self._axes, np.unravel_index(index, self._shape), strict=True)
        return np.stack([axis[at] for axis, at in places], axis=-1)

    @cached_property
    def feasible(self) -> Mask:
        if not self._space.constraints:
            return np.ones(self.size, dtype=bool)
        chunks = np.array_split(np.arange(self.size), self.size // 2**16 + 1)
        return np.concatenate([self._space.feasible(self.point(chunk)) for chunk in chunks])

    def expand(self, kernel: Kernel, centres: Floats, weights: Floats) -> Floats:
        """An expansion in an axis-aligned Gaussian kernel, which factors by axis into one matrix product."""
        split = int(np.argmin(np.abs(np.log(np.cumprod(self._shape)) - np.log(self.size) / 2))) + 1
        widest = max(int(np.prod(self._shape[:split])), int(np.prod(self._shape[split:])))
        step = max(2**22 // widest, 1)
        values, rates = np.zeros(self.size), np.diag(kernel.metric)
        owned = self._space.embedding.owners == np.arange(len(self._axes))[:, None]
        for start in range(0, len(centres), step):
            some = slice(start, start + step)
            factors = [
                np.exp(-(((axis[:, None] - centres[some, own]) * rates[own]) ** 2).sum(axis=2))
                for axis, own in zip(self._unit_axes, owned, strict=True)
            ]
            left = reduce(khatri_rao, factors[:split], weights[None, some])
            right = reduce(khatri_rao, factors[split:], np.ones_like(weights[None, some]))
            values += (left @ right.T).ravel()
        return values
