"""What a prior offers, and the optimiser that tunes its hyperparameters on the marginal likelihood."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, TypeVar

import numpy as np

from verifier.learning.kernel import Kernel
from verifier.space import Floats


@dataclass(frozen=True, eq=False)
class Prior(ABC):
    """Its covariance is `offset` + Σ variance·kernel over its `terms`. The constant stands in for a bias."""

    values: Floats
    """The hyperparameters."""
    offset: ClassVar[float]

    @property
    @abstractmethod
    def terms(self) -> tuple[tuple[float, Kernel], ...]: ...

    @property
    @abstractmethod
    def noise(self) -> float:
        """The variance of what is too fine for the kernels to follow."""

    @abstractmethod
    def gradient(self, unit: Floats, gram_gradient: Floats) -> Floats:
        """Of the log posterior of `values`, from twice the log likelihood's gradient in the Gram matrix."""

    @abstractmethod
    def search_box(self) -> tuple[Floats, Floats, Floats]:
        """For each of `values`: the optimiser's first step, and the least and the greatest value."""

    @property
    @abstractmethod
    def _ridges(self) -> Floats:
        """A view of `values`, with a row for each ridge that there is room for."""

    @property
    def is_wide(self) -> bool:
        """Whether it has room for ridges."""
        return self._ridges.size > 0

    @property
    def ridges(self) -> Floats:
        """A row for each ridge that is in use. The others are 0, where their gradient is 0 too."""
        return np.asarray(self._ridges[self._ridges.any(axis=1)])

    @property
    def kernel(self) -> Kernel:
        """The one whose lengths are tuned."""
        return self.terms[0][1]

    @property
    def variance(self) -> float:
        return sum(variance for variance, _ in self.terms) + self.offset

    def covariance(self, left: Floats, right: Floats) -> Floats:
        first, *others = (
            kernel(left, right) if variance == 1 else variance * kernel(left, right) for variance, kernel in self.terms
        )
        first += sum(others, start=np.float64(self.offset))
        return first

    def gram(self, unit: Floats) -> Floats:
        return self.covariance(unit, unit)


P = TypeVar("P", bound=Prior)


class Rprop(Generic[P]):
    """Resilient propagation (Riedmiller and Braun, 1993), with their factors of 1.2 and 0.5.

    It reads only the gradient's signs, so rounding errors do not pile up over the rounds.
    """

    def __init__(self, prior: P) -> None:
        self._prior = prior
        self._steps, self._lowest, self._highest = prior.search_box()
        self._signs = np.zeros_like(self._steps)

    def step(self, gradient: Floats) -> P:
        signs = np.sign(gradient.round(6))
        self._steps *= np.select([signs * self._signs > 0, signs * self._signs < 0], [1.2, 0.5], 1.0)
        self._signs = signs
        values = np.clip(self._prior.values + signs * self._steps, self._lowest, self._highest)
        self._prior = replace(self._prior, values=values)
        return self._prior
