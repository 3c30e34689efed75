"""Simulation-guided sampling on the level sets of a Lyapunov function (SimLFG).

    v = fit_polynomial(trajectories, order=4, space=space)
    theta = propose_on_level(v, space, data, 10, rng)
    beta = checked_level(v, space, data)

The region {V ≤ β} is simulation-checked, never proved: no query inside it was unsafe. The sampling follows Topcu,
Packard and Seiler, "Local Stability Analysis Using Simulations and Sum-of-Squares Programming" (2008).

With `order` (2, 4 or 6), two fifths of the queries are Sobol points, and a linear program fits V to the traces of the
safe ones. V grows along every ray from the point where the traces end, and falls along them as far as its order allows.
Each batch of the rest is spread round one level set. The level is bisected, and stays under the lowest V of an unsafe
query. β is the highest V of a safe query that lies below every unsafe one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import comb
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oracle_adapters.core.errors import InputError
from verifier.learning.batch import Batch
from verifier.learning.data_set import DataSet
from verifier.learning.designs import sobol
from verifier.learning.distances import squared_gaps
from verifier.learning.threads import one_thread
from verifier.space import Floats, Space

REVISION = 1

Lyapunov: TypeAlias = Callable[[Floats], ArrayLike]

_MAX_TERMS = 500
_STEPS, _STEPS_PER_RUN = 1_000, 200
_PROBES = 1_024
_FLOOR = 1e-2
_RISE_COST = 10.0
_POOL, _RING = 32_768, 150
_SHRINK = 0.97
_WITNESSES = 5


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
    """A polynomial that grows along every ray from the equilibrium, and falls along the trajectories of safe runs as
    far as its order allows. Each trajectory has one row a time and one column a parameter."""
    from sklearn.preprocessing import PolynomialFeatures

    if order not in (2, 4, 6):
        raise InputError(f"the order of a Lyapunov polynomial must be 2, 4 or 6, but is {order!r}.")
    dimension = space.dimension
    if (terms := comb(dimension + order, order) - dimension - 1) > _MAX_TERMS:
        raise InputError(f"order {order} in {dimension} parameters takes {terms} terms, over {_MAX_TERMS}. Lower it.")
    runs = [np.asarray(run, dtype=float) for run in trajectories]
    if any(run.shape[1:] != (dimension,) or not np.isfinite(run).all() for run in runs):
        raise InputError(f"a Lyapunov polynomial needs finite traces of {dimension} states, one for each parameter.")
    if not (runs := [run for run in runs if (run != run[:1]).any()]):
        raise InputError("a Lyapunov polynomial needs the trace of a safe run that moves, and there is none.")
    centre, scale = np.median([run[-1] for run in runs], axis=0), (space.high - space.low) / 2
    exponents = PolynomialFeatures((2, order), include_bias=False).fit(centre[None]).powers_.astype(np.int64)
    before, after = _steps([(run - centre) / scale for run in runs])
    probes = (space.spread(sobol(_PROBES, dimension, np.random.default_rng(0))) - centre) / scale
    return Polynomial(centre, scale, exponents, _coefficients(exponents, before, after, probes))


def _steps(runs: list[Floats]) -> tuple[Floats, Floats]:
    """Pairs of successive states, evenly spaced along the paths: in time, most would sit at the equilibrium."""
    before, after = np.vstack([run[:-1] for run in runs]), np.vstack([run[1:] for run in runs])
    travelled = np.cumsum(np.linalg.norm(after - before, axis=1))
    count = min(_STEPS, _STEPS_PER_RUN * len(runs))
    rows = np.unique(np.searchsorted(travelled, (np.arange(count) + 0.5) / count * travelled[-1]))
    return before[rows], after[rows]


def _coefficients(exponents: NDArray[np.int64], before: Floats, after: Floats, probes: Floats) -> Floats:
    """The linear program. With V's mean over the states fixed at 1, it lowers V's rises along the steps, and V's
    peak, which draws the level sets tight round the states. Its unknowns are the coefficients, rises and peak."""
    from scipy.optimize import linprog
    from scipy.sparse import block_array, eye_array

    probes = probes[probes.any(axis=1)]
    here, there, around = (np.column_stack([_monomial(x, e) for e in exponents]) for x in (before, after, probes))
    around /= (probes**2).sum(axis=1, keepdims=True)
    slopes = (there - here) / np.linalg.norm(after - before, axis=1, keepdims=True)
    steps = len(before)
    constraints = block_array(
        [
            [slopes, -eye_array(steps), None],  # V's slope along a step is at most its rise
            [here, None, -np.ones((steps, 1))],  # V is at most the peak
            [-around * (exponents.sum(axis=1) - 1), None, None],  # x·∇V ≥ V
            [-around, None, None],  # V ≥ floor·‖x‖²
        ]
    )
    result = linprog(
        np.concatenate([np.zeros(len(exponents)), np.full(steps, _RISE_COST / steps), [1.0]]),
        A_ub=constraints,
        b_ub=np.concatenate([np.zeros(2 * steps + len(probes)), np.full(len(probes), -_FLOOR)]),
        A_eq=np.concatenate([here.mean(axis=0), np.zeros(steps + 1)])[None],
        b_eq=[1.0],
        bounds=[(None, None)] * len(exponents) + [(0, None)] * (steps + 1),
    )
    if not result.success:
        raise InputError("no polynomial of this order fits the traces. Try another order, or give V.")
    return np.asarray(result.x[: len(exponents)])


def checked_level(v: Lyapunov, space: Space, data: DataSet) -> float | None:
    """β: the highest V of a safe query that lies below every unsafe one. None if there is no such query."""
    values = _values(v, data.theta)
    below = values[(data.labels > 0) & (values < values[data.labels < 0].min(initial=np.inf))]
    return float(below.max()) if len(below) else None


def propose_on_level(v: Lyapunov, space: Space, data: DataSet, size: int, rng: np.random.Generator) -> Floats:
    """Points spread round the next level to try.

    A level is measured by the share of the box below it, so V's own scale plays no part. The search bisects between
    a level that several safe queries reach and the lowest unsafe query, and always stays a little under the latter.
    """
    pool = space.spread(sobol(_POOL, space.dimension, rng))
    values = _values(v, pool)
    order = np.argsort(values, kind="stable")
    shares = np.searchsorted(values[order], _values(v, data.theta)) / _POOL
    failed = shares[data.labels < 0].min(initial=1.0)
    passed = np.sort(shares[(data.labels > 0) & (shares < failed)])
    level = min(_SHRINK * failed, (failed + (passed[-_WITNESSES] if len(passed) >= _WITNESSES else 0)) / 2)
    width = max(_RING, 2 * size)
    ring = pool[order[max(int(level * _POOL) - width, 0) :][:width]]

    unit, batch = space.to_unit(ring), Batch(space, data.theta, size)
    gaps = squared_gaps(unit, space.to_unit(data.theta[np.abs(shares - level) < 0.05 * level]))
    while batch.missing > 0 and gaps[best := int(np.argmax(gaps))] > 0:
        batch.add(ring[best])
        gaps = np.minimum(gaps, ((unit - unit[best]) ** 2).sum(axis=1))
    return batch.completed(rng)


def _values(v: Lyapunov, theta: Floats) -> Floats:
    """Where V is undefined, a point lies in none of its regions."""
    values = np.asarray(v(theta), dtype=float)
    return np.where(np.isnan(values), np.inf, values)
