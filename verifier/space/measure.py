"""What "a random point" means, and so every share, error and bound.

A parameter without a distribution is uniform on its own scale. Correlations are those of a Gaussian copula. With
constraints, a point is random given that it meets them. Parameters from one table take the values of a random row.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice
from typing import Any, TypeAlias

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from oracle_adapters.core.domain import Domain
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.parameter import Floats, Mask, Rows
from verifier.space.observed import Observed

Correlation: TypeAlias = tuple[str, str, float]

LEAST_SHARE = 1e-4
"""Constraints must leave this much of the box."""

_CHUNK = 8192
_SURVEY_CHUNK, _MOST_CHUNKS, _ENOUGH_FEASIBLE = 2**16, 16, 20_000
_ENOUGH_FARTHER = 10
"""With fewer random points beyond it, a point's rarity is read from the chi-squared law."""
_TINY = 2.0**-53
_SCORES = np.linspace(-8, 8, 4097)


class Measure:
    def __init__(
        self, domain: Domain, correlations: Sequence[Correlation], observed: Sequence[tuple[Observed, list[int]]]
    ) -> None:
        """`observed` are the tables, each with its columns."""
        self._domain, self._observed = domain, observed
        self._parameters = parameters = domain.parameters
        self._scale = domain.scale
        self._root = _square_root(domain.names, correlations) if correlations else None
        self.is_uniform = not (correlations or observed or any(each.distribution for each in parameters))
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
        for observed, columns in self._observed:
            theta[..., columns] = observed.from_uniform(ndtr(scores[..., columns]))
        return self._scale.rounded(theta)

    def rarity(self, theta: Floats) -> Floats:
        """For each point, the share of all conditions that lie at least as far out from the usual ones.

        The distance is Mahalanobis', between the normal scores of the parameters that have a distribution or a table.
        """
        columns = [at for at, each in enumerate(self._parameters) if each.distribution or each.table]
        usual = self.draw(2**14, np.random.default_rng(0))
        points, scores = np.vstack([theta, usual]), []
        for column in columns:
            ordered, values = np.sort(usual[:, column]), points[:, column]
            below = (ordered.searchsorted(values) + ordered.searchsorted(values, "right") + 1) / (2 * len(usual) + 2)
            if column in self._marginals and not self._parameters[column].is_discrete:
                law, under, _, mass = self._marginals[column]
                below = (law.cdf(values) - under) / mass
            scores.append(ndtri(np.clip(below, _TINY, 1 - _TINY)))
        normal = np.column_stack(scores)
        precision = np.linalg.pinv(np.atleast_2d(np.cov(normal[len(theta) :].T)))
        own, others = np.split(np.einsum("ij,jk,ik->i", normal, precision, normal), [len(theta)])
        counted = len(others) - np.sort(others).searchsorted(own)
        return np.where(counted >= _ENOUGH_FARTHER, counted / len(others), chdtrc(len(columns), own))

    def share_at_most(self, low: Floats, high: Floats) -> Floats:
        """The probability of each box of ranges: exact if it is feasible and without correlations, else a bound."""
        below, upto = self._cumulative(low, high)
        shares = upto - below
        for observed, columns in self._observed:
            shares[:, columns] = 1
            shares[:, columns[0]] = observed.share_within(low[:, columns], high[:, columns])
        share = shares.prod(axis=-1) if self._root is None else shares.min(axis=-1)
        return np.asarray(np.minimum(share / self.feasible_share, 1))

    def from_uniform_within(self, uniform: Floats, low: Floats, high: Floats) -> Floats:
        """Points of the box, given that they lie in these ranges. If they depend on each other, fewer come out."""
        if self._root is not None or self._observed:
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


@dataclass(frozen=True, eq=False)
class FeasiblePart:
    share: float
    points: Floats
    """Spread over the feasible part, by no random generator, as the stored models' coordinates rest on them."""

    @classmethod
    def survey(cls, domain: Domain, from_uniform: Callable[[Floats], Floats]) -> "FeasiblePart":
        """Raises if too little is left to draw points from."""
        found: list[Floats] = []
        while len(found) < _MOST_CHUNKS and sum(map(len, found)) < _ENOUGH_FEASIBLE:
            theta = from_uniform(
                kronecker(len(found) * _SURVEY_CHUNK + np.arange(1, _SURVEY_CHUNK + 1), domain.dimension)
            )
            found.append(theta[domain.feasible(theta)])
        points, tried = np.concatenate(found), len(found) * _SURVEY_CHUNK
        if len(points) < LEAST_SHARE * tried:
            raise InputError(_too_little(domain, theta, len(points), tried))
        return cls(len(points) / tried, points)


def _too_little(domain: Domain, theta: Floats, hits: int, tried: int) -> str:
    if hits:
        return (
            f"constraints: they leave only {hits / tried:.4%} of the box, and at least {LEAST_SHARE:.2%} is needed to"
            " draw points from. Narrow the ranges round that part."
        )
    alone = [text for text in domain.constraints if not Domain(domain, [text]).feasible(theta).any()]
    if not alone:
        return f"constraints: none of {tried:,} points of the box meets them all, though each can be met alone."
    hint = " For an equality, compute one parameter from the others in the model." if "==" in alone[0] else ""
    return f'constraints: none of {tried:,} points of the box meets "{alone[0]}".{hint}'


def kronecker(numbers: Rows, dimension: int) -> Floats:
    """These points of a sequence that fills the unit cube evenly."""
    primes = (n for n in count(2) if all(n % factor for factor in range(2, int(n**0.5) + 1)))
    return np.asarray(np.modf(0.5 + numbers[:, None] * np.sqrt(np.fromiter(islice(primes, dimension), np.float64)))[0])
