"""What "a random point" means, and so every share, error and bound.

A parameter without a distribution is uniform on its own scale. Correlations are those of a Gaussian copula. With
constraints, a point is random given that it meets them.
"""

import hashlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

from oracle_adapters.core.domain import Domain
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import Floats, Mask
from verifier.space.feasible_part import FeasiblePart

Correlation: TypeAlias = tuple[str, str, float]

_CHUNK = 8192
_TINY = 2.0**-53
_SCORES = np.linspace(-8, 8, 4097)


class Measure:
    def __init__(self, domain: Domain, correlations: Sequence[Correlation] = ()) -> None:
        self._domain = domain
        self._parameters = parameters = domain.parameters
        self._scale = domain.scale
        self._root = _square_root(domain.names, correlations) if correlations else None
        self.is_uniform = not correlations and not any(each.distribution for each in parameters)
        self.part = FeasiblePart.survey(domain, self._of_box) if domain.constraints else None
        self.feasible_share = self.part.share if self.part else 1.0
        outside = sum(each.distribution.outside for each in parameters if each.distribution)
        self.outside = min(1.0, outside / self.feasible_share)
        """At least the probability of a point that lies past the limits, and is never simulated or called safe."""

    def from_uniform(self, uniform: Floats) -> Floats:
        """Random feasible points, from uniform ones of the unit cube."""
        return self.replace_infeasible(self._of_box(uniform), uniform)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self.from_uniform(rng.random((count, len(self._parameters))))

    def replace_infeasible(self, theta: Floats, source: Floats) -> Floats:
        """Put a random feasible point in the place of each that is not. The first row of `source` seeds them."""
        if self.part is None or not (rows := ~self._domain.feasible(theta)).any():
            return theta
        rng = np.random.default_rng(int.from_bytes(hashlib.sha256(source[0].astype("<f8").tobytes()).digest()))
        shape, theta = (_CHUNK, len(self._parameters)), theta.copy()
        theta[rows] = sift(lambda: self._of_box(rng.random(shape)), self._domain.feasible, int(rows.sum()))
        return theta

    def allows(self, normal: Floats) -> Mask:
        """Which standard normal points stand for feasible ones."""
        return self._domain.feasible(self.from_normal(normal)) if self.part else np.ones(len(normal), dtype=bool)

    def normal_points(self, count: int, rng: np.random.Generator) -> Floats:
        """Standard normal points, given that they are feasible."""
        shape = _CHUNK if self.part else count, len(self._parameters)
        return sift(lambda: rng.standard_normal(shape), self.allows, count)

    def from_normal(self, normal: Floats) -> Floats:
        """Points of the box, from independent standard normal ones: the inverse of the Nataf transform.

        It pays no heed to constraints.
        """
        scores = normal if self._root is None else normal @ self._root
        theta = self._scale.from_unit(ndtr(scores))
        for column in self._marginals:
            table, score = self._tables.get(column), scores[..., column]
            theta[..., column] = self.quantiles(column, score) if table is None else np.interp(score, _SCORES, table)
        return self._scale.rounded(theta)

    def share_at_most(self, low: Floats, high: Floats) -> Floats:
        """The probability of each box of ranges: exact if it is feasible and without correlations, else a bound."""
        below, upto = self._cumulative(low, high)
        share = (upto - below).prod(axis=-1) if self._root is None else (upto - below).min(axis=-1)
        return np.asarray(np.minimum(share / self.feasible_share, 1))

    def from_uniform_within(self, uniform: Floats, low: Floats, high: Floats) -> Floats:
        """Points of the box, given that they lie in these ranges. With correlations, fewer come out than went in."""
        if self._root is not None:
            theta = self._of_box(uniform)
            return np.asarray(theta[((theta >= low) & (theta <= high)).all(axis=1)])
        below, upto = self._cumulative(low, high)
        return np.asarray(self._of_box(below + uniform * (upto - below)).clip(low, high))

    def _cumulative(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """For each parameter alone, the probability of a value under `low`, and of one up to `high`."""
        ends = self._scale.stretch(low, high)
        shares = self._scale.to_unit(ends)
        for column, (law, below, _, mass) in self._marginals.items():
            shares[..., column] = (law.cdf(ends[..., column]) - below) / mass
        return shares[0], shares[1]

    def quantiles(self, column: int, scores: Floats) -> Floats:
        """One parameter's values at these normal scores. Each tail is counted from its own end, to keep its digits."""
        law, below, above, mass = self._marginals[column]
        lower, upper = below + mass * ndtr(scores), above + mass * ndtr(-scores)
        values = np.empty(np.shape(scores))
        left = lower < upper
        values[left], values[~left] = law.ppf(lower[left]), law.isf(upper[~left])
        return values

    def _of_box(self, uniform: Floats) -> Floats:
        if self.is_uniform:
            return self._scale.from_unit(uniform)
        return self.from_normal(ndtri(np.clip(uniform, _TINY, 1 - _TINY)))

    @cached_property
    def _tables(self) -> dict[int, Floats]:
        """Quantiles of the continuous parameters. Reading between them is much faster, and off by about 1e-6 sd."""
        columns = (column for column in self._marginals if self._parameters[column].type != "int")
        return {column: self.quantiles(column, _SCORES) for column in columns}

    @cached_property
    def _marginals(self) -> dict[int, tuple[Any, float, float, float]]:
        """By column: the distribution, and its mass below, above and within the range."""
        marginals = {}
        for column, parameter in enumerate(self._parameters):
            if parameter.distribution is not None:
                law = parameter.distribution.frozen()
                marginals[column] = law, *masses(law, *parameter.reach)
        return marginals


def sift(draw: Callable[[], Floats], keep: Callable[[Floats], Mask], count: int) -> Floats:
    """Rejection sampling: the first `count` rows that are kept, of one chunk from `draw` after another."""
    kept: list[Floats] = []
    found = 0
    while not kept or found < count:
        kept.append((chunk := draw())[keep(chunk)])
        found += len(kept[-1])
    return np.concatenate(kept)[:count]


def masses(law: Any, low: float, high: float) -> tuple[float, float, float]:
    """Below, above and within a range."""
    below, above = float(law.cdf(low)), float(law.sf(high))
    return below, above, float(law.sf(low) - above if below > above else law.cdf(high) - below)


def _square_root(names: Sequence[str], correlations: Sequence[Correlation]) -> Floats:
    """The symmetric root of the correlation matrix, under which the order of the parameters plays no part."""
    matrix = np.eye(len(names))
    for first, second, value in correlations:
        matrix[names.index(first), names.index(second)] = matrix[names.index(second), names.index(first)] = value
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < 1e-9:
        involved = ", ".join(name for name, weight in zip(names, vectors[:, 0], strict=True) if abs(weight) > 0.01)
        raise InputError(
            f"correlations: those between {involved} contradict each other, as their matrix is not positive definite."
            " A pair that is not listed has a correlation of 0."
        )
    return np.asarray(vectors * np.sqrt(values) @ vectors.T)
