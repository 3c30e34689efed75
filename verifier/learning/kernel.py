"""The one family of kernels: k(u, v) = P(r)·exp(−r^power), where r = ‖(u − v)·metric‖ and P is a cubic.

Power 2 with P = 1 is the Gaussian kernel. Power 1 gives the Matérn kernels, and any mixture of them.
"""

from dataclasses import dataclass

import numpy as np

from verifier.space import Floats

MATERN = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [1, 1, 1 / 3, 0], [1, 1, 2 / 5, 1 / 15]])
"""The coefficients of P for smoothness 1/2, 3/2, 5/2 and 7/2, the constant one first."""

_BLOCK = 2**15
"""Kernel values computed at a time: few enough to stay in the processor's cache."""


def squared_distances(left: Floats, right: Floats) -> Floats:
    """All pairs, as one matrix product."""
    wide = np.column_stack([-2 * left, np.einsum("ij,ij->i", left, left), np.ones(len(left))])
    tall = np.vstack([right.T, np.ones(len(right)), np.einsum("ij,ij->i", right, right)])
    squared: Floats = wide @ tall
    return np.abs(squared, out=squared)


def blocks(rows: int, columns: int) -> list[slice]:
    """Split the rows of a matrix into runs that fit the cache."""
    step = max(_BLOCK // max(columns, 1), 64)
    return [slice(start, start + step) for start in range(0, rows, step)]


def damped(polynomial: Floats, r: Floats, decay: Floats | None = None) -> Floats:
    """P(r)·exp(−r). `decay` is the second factor, if that is at hand."""
    highest, *lower = polynomial[::-1].tolist()
    if decay is None:
        decay = np.negative(r)
        np.exp(decay, out=decay)
    if not lower:
        return np.asarray(highest * decay)
    values: Floats = highest * r
    for coefficient in lower[:-1]:
        values += coefficient
        values *= r
    values += lower[-1]
    values *= decay
    return values


@dataclass(frozen=True, eq=False)
class Kernel:
    metric: Floats
    polynomial: Floats
    power: int = 1

    @classmethod
    def gaussian(cls, widths: Floats) -> "Kernel":
        return cls(np.diag(1 / widths), MATERN[0], power=2)

    def embed(self, unit: Floats) -> Floats:
        """Coordinates in which r is the plain distance. Centring keeps rounding errors small."""
        return (unit - 0.5) @ self.metric

    def __call__(self, left: Floats, right: Floats) -> Floats:
        left, right = self.embed(left), self.embed(right)
        values = np.empty((len(left), len(right)))
        for rows in blocks(*values.shape):
            values[rows] = self._profile(squared_distances(left[rows], right))
        return values

    def expand(self, unit: Floats, centres: Floats, weights: Floats) -> Floats:
        """Σ weight·k(point, centre) at each point, without holding the whole matrix."""
        centres = self.embed(centres)
        values = np.empty(len(unit))
        for rows in blocks(len(unit), len(centres)):
            values[rows] = self._profile(squared_distances(self.embed(unit[rows]), centres)) @ weights
        return values

    def slope(self, r: Floats, decay: Floats | None = None) -> Floats:
        """k′(r) / r, for a Matérn kernel of smoothness 3/2 or more."""
        _, first, second, third = self.polynomial
        return damped(np.array([2 * second - first, 3 * third - second, -third]), r, decay)

    def with_slope(self, r: Floats) -> tuple[Floats, Floats]:
        """k(r) and k′(r) / r, for the price of one exponential."""
        if self.power == 2:
            return (values := self._profile(r**2)), -2 * values
        decay = np.exp(-r)
        return damped(self.polynomial, r, decay), self.slope(r, decay)

    def _profile(self, squared: Floats) -> Floats:
        if self.power == 1:
            return damped(self.polynomial, np.sqrt(squared, out=squared))
        return damped(self.polynomial[:1], squared)
