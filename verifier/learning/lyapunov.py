"""Simulation-guided sampling on the level sets of a Lyapunov function (SimLFG).

    v = fit_polynomial(trajectories, order=4, space=space)
    theta = propose_on_level(v, space, evidence, 10, rng)
    beta = checked_level(v, space, evidence)

The region {V ≤ β} is simulation-checked, never proved: no query inside it was unsafe.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oracle_adapters.errors import InputError
from verifier.learning.batch import Batch
from verifier.learning.designs import sobol
from verifier.learning.evidence import Evidence
from verifier.learning.threads import one_thread
from verifier.space import Floats, Space

Lyapunov: TypeAlias = Callable[[Floats], ArrayLike]

_MAX_TERMS = 500
_STATES = 3_000
_POOL = 8_192
_SHRINK = 0.95


@dataclass(frozen=True, eq=False)
class Polynomial:
    """V(theta) = Σ_j coefficients[j]·Π_i ((theta_i − centre_i) / scale_i)^exponents[j, i]."""

    centre: Floats
    scale: Floats
    exponents: NDArray[np.int64]
    coefficients: Floats

    def __call__(self, theta: Floats) -> Floats:
        scaled = (np.asarray(theta, dtype=float) - self.centre) / self.scale
        values = np.zeros(len(scaled))
        for exponents, coefficient in zip(self.exponents, self.coefficients, strict=True):
            values += coefficient * _monomial(scaled, exponents)
        return values

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return dict(vars(self))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Polynomial":
        return cls(*(np.asarray(arrays[name]) for name in ("centre", "scale", "exponents", "coefficients")))


def _monomial(scaled: Floats, exponents: NDArray[np.int64]) -> Floats:
    return np.asarray(np.repeat(scaled, exponents, axis=1).prod(axis=1))


@one_thread()
def fit_polynomial(trajectories: Sequence[Floats], order: int, space: Space) -> Polynomial:
    """A polynomial that is positive away from the equilibrium and falls along the trajectories of safe runs."""
    from scipy.optimize import linprog

    if order not in (2, 4, 6):
        raise InputError(f"the order of a Lyapunov polynomial must be 2, 4 or 6, but is {order!r}.")
    dimension = space.dimension
    if (terms := comb(dimension + order, order) - dimension - 1) > _MAX_TERMS:
        raise InputError(f"order {order} in {dimension} parameters takes {terms} terms, over {_MAX_TERMS}. Lower it.")
    runs = [run for run in (np.asarray(run, dtype=float) for run in trajectories) if len(run) > 1]
    if not runs or any(run.shape[1:] != (dimension,) or not np.isfinite(run).all() for run in runs):
        raise InputError(f"a Lyapunov polynomial needs the finite trace of a safe run, with {dimension} states.")
    centre, scale = np.median([run[-1] for run in runs], axis=0), (space.high - space.low) / 2
    exponents = np.array(
        [
            np.bincount(factors, minlength=dimension)
            for degree in range(2, order + 1)
            for factors in combinations_with_replacement(range(dimension), degree)
        ],
        dtype=np.int64,
    )
    before = (np.vstack([run[:-1] for run in runs]) - centre) / scale
    after = (np.vstack([run[1:] for run in runs]) - centre) / scale
    before, after = before[:: len(before) // _STATES + 1], after[:: len(before) // _STATES + 1]
    here, there = (np.column_stack([_monomial(x, e) for e in exponents]) for x in (before, after))
    size = (before**2).sum(axis=1)
    result = linprog((there - here).sum(axis=0) + here.mean(axis=0), A_ub=-here, b_ub=-size, bounds=(-1e3, 1e3))
    if not result.success:
        raise InputError(f"no polynomial of order {order} falls along the traces. Try another order, or give V.")
    return Polynomial(centre, scale, exponents, np.asarray(result.x))


def checked_level(v: Lyapunov, space: Space, evidence: Evidence) -> float | None:
    """β: the highest V of a safe query that lies below every unsafe one. None if there is no such query."""
    values = np.asarray(v(evidence.theta), dtype=float)
    below = values[(evidence.labels > 0) & (values < values[evidence.labels < 0].min(initial=np.inf))]
    return float(below.max()) if len(below) else None


def propose_on_level(v: Lyapunov, space: Space, evidence: Evidence, size: int, rng: np.random.Generator) -> Floats:
    """Points on the level that is next to be tried: just under the lowest V of an unsafe query."""
    pool = space.from_unit(sobol(_POOL, space.dimension, rng))
    values = np.asarray(v(pool), dtype=float)
    unsafe = evidence.theta[evidence.labels < 0]
    level = _SHRINK * np.min(v(unsafe)) if len(unsafe) else np.median(values)
    batch = Batch(space, evidence.theta, size)
    batch.extend(pool[np.argsort(np.abs(values - level))])
    return batch.completed(rng)
