"""Expected error reduction: points on the boundary, each the one whose label should remove the most error.

The criterion is from Roy and McCallum, "Toward Optimal Active Learning through Sampling Estimation of Error Reduction"
(2001). Here a linear update of the posterior stands in for their refit.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import blas
from scipy.special import ndtr

from verifier.learning.auto.tuning import Boundary
from verifier.learning.belief import Belief
from verifier.learning.gp.dichotomised import DichotomisedGaussian
from verifier.learning.gp.posterior import Posterior
from verifier.space import Floats, Mask, Space


class LookAhead:
    """The targets are a sample of the expected error. A candidate gains by how much it would narrow their spread.

    The narrowing is that of the best linear estimate from the batch's labels. `links` holds the covariance of each
    target with each candidate's label, and `novelty` the label's variance, both less what the batch already explains.
    """

    def __init__(
        self,
        posterior: Posterior,
        space: Space,
        pool: Floats,
        z: Floats,
        open_to: Floats,
        answerable: Callable[[Floats], Floats],
        size: int,
        rng: np.random.Generator,
    ) -> None:
        """`answerable` weighs any points by how much their labels are wanted, and `open_to` is that of the pool."""
        count = min(max(Boundary.targets, 2 * size), Boundary.most_targets)
        self._posterior, self._space = posterior, space
        # Few points of the pool fall in a thin rim of doubt. So sample a wider rim, and then squeeze it.
        widening = 1.0
        while (doubt := open_to * ndtr(-np.abs(z) / widening)).sum() < Boundary.least_doubt and widening < 1e6:
            widening *= 1.25
        marks = (np.arange(count) + rng.random()) / count * doubt.sum()
        rows, repeats = np.unique(np.searchsorted(np.cumsum(doubt)[:-1], marks), return_counts=True)
        targets = pool[rows]
        if widening > 1:
            targets = self._moved(targets, posterior.mean(targets) / widening, 2)
        self._candidates = np.vstack([self._moved(targets, 0.0, 2), targets])

        mean, variance, self._explained = posterior.at(self._candidates)
        last = slice(-len(targets), None)
        self._variance = variance[last]
        spread = np.sqrt(self._variance)
        arrived = np.minimum(1, 2 * ndtr(-np.abs(mean[last]) / spread) / (doubt[rows] + 1e-300))
        self._stakes = repeats / count * doubt.mean() / widening * arrived / spread
        self._labels = DichotomisedGaussian(mean, variance + posterior.prior.noise)
        self._links = posterior.prior.covariance(targets, self._candidates)
        self._links -= self._explained[:, last].T @ self._explained
        self._links *= self._labels.sensitivity
        self._novelty = np.full(len(self._candidates), 1 + Boundary.jitter)
        self._open = answerable(self._candidates)
        self._updates = np.empty((min(size, len(self._candidates)), len(self._candidates)))
        self._taken = 0
        self._best: int = 0
        self._rank()

    @property
    def gain(self) -> float:
        """The share of the box that the best candidate is expected to set right."""
        return float(self._gains[self._best])

    @property
    def best(self) -> Floats:
        return np.asarray(self._candidates[self._best])

    def reject(self) -> None:
        self._open[self._best] = self._gains[self._best] = 0
        self._best = int(np.argmax(self._gains))

    def accept(self) -> None:
        """Narrow the posterior as the best candidate's label would, whichever it turns out to be."""
        at, done = self._best, self._updates[: self._taken]
        covariance = self._posterior.prior.covariance(self._candidates[at : at + 1], self._candidates)[0]
        covariance -= self._explained[:, at] @ self._explained
        scale = np.sqrt(self._novelty[at])
        update = (self._labels.correlation(at, covariance) - done[:, at] @ done) / scale
        link = self._links[:, at] / scale
        self._updates[self._taken] = update
        self._taken += 1
        self._links = blas.dger(-1.0, update, link, a=self._links.T, overwrite_a=1).T
        self._novelty = np.maximum(self._novelty - update**2, Boundary.jitter)
        self._variance = np.maximum(self._variance - link**2, 0.1 * self._variance)
        self._open[at] = 0
        self._rank()

    def _rank(self) -> None:
        narrowing = (self._stakes / np.sqrt(self._variance)) @ self._links**2
        self._gains = self._open * narrowing / (2 * self._novelty)
        self._best = int(np.argmax(self._gains))

    def _moved(self, unit: Floats, level: Floats | float, steps: int) -> Floats:
        """Points of the box near these, where the mean is near `level`."""
        integer = self._space.discrete
        unit = self._space.snap(self._newton(unit, level, steps, np.zeros_like(integer)))
        if not integer.any() or integer.all():
            return unit
        unit = self._newton(unit, level, steps, integer)
        return self._space.snap(unit) if self._space.constraints else unit

    def _newton(self, unit: Floats, level: Floats | float, steps: int, frozen: Mask) -> Floats:
        for _ in range(steps):
            mean, gradient = self._posterior.tangent(unit)
            excess = (mean - level)[:, None]
            gradient[frozen | ((unit <= 0) & (excess * gradient > 0)) | ((unit >= 1) & (excess * gradient < 0))] = 0
            steepness = np.linalg.norm(gradient, axis=1, keepdims=True) + 1e-30
            length = np.clip(excess / steepness, -Boundary.longest_move, Boundary.longest_move)
            unit = np.clip(unit - length * gradient / steepness, 0, 1)
        return unit


def look_aheads(
    belief: Belief,
    space: Space,
    pool: Floats,
    z: Floats,
    answerable: Callable[[Floats], Floats],
    size: int,
    rng: np.random.Generator,
) -> list[LookAhead]:
    """One for each function whose `z` on the pool leaves it in doubt where the others hold."""

    def matters(row: int, unit: Floats) -> Floats:
        others = [ndtr(model.decision(unit)) for at, model in enumerate(belief.models) if at != row]
        return np.asarray(answerable(unit) * np.prod(others, axis=0))

    holds, open_to = ndtr(z), answerable(pool)
    weights = [open_to * np.delete(holds, row, axis=0).prod(axis=0) for row in range(len(z))]
    stakes = np.sum(weights * ndtr(-np.abs(z) / 2), axis=1)
    return [
        LookAhead(belief.posteriors[row], space, pool, z[row], weights[row], partial(matters, row), size, rng)
        for row in np.flatnonzero(stakes >= Boundary.least_stake * stakes.max()).tolist()
    ]
