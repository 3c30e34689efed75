"""The quantiles of a run's margin at each design, by importance sampling over all that chance decides."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.special import ndtr, ndtri

from verifier.learning.chance.margins import RunMargin
from verifier.learning.designs import sobol
from verifier.space import Floats, Uncertain

_SCENARIOS, _WORST_RUNS = 4096, 1024
_ANCHORS, _SKELETON = 32, 24
"""A margin is evaluated in every scenario at so many designs only. At the others it is interpolated from so many."""
_SMOOTHING = 0.25
"""A normal law of this width is added to the probits of the runs' noise, so that they reach beyond the worst run."""


class Scenarios:
    """The same draws of chance serve every design, so that the quantiles are smooth in it.

    They are drawn from a normal law that is wide enough to reach the level's tail, and `weights` undo that.
    """

    def __init__(self, uncertain: Uncertain, level: float, noises: int) -> None:
        self.uncertain, count = uncertain, len(uncertain.parameters)
        uniform = sobol(_SCENARIOS, count + noises + 1, np.random.default_rng(0)).clip(1e-9, 1 - 1e-9)
        self.place = uniform[:, 0]
        """Which of the residuals each takes, from 0 to 1."""
        width = widening(level, count + noises)
        normal = width * ndtri(uniform[:, 1:])
        weights = np.exp(-np.square(normal).sum(axis=1) * (1 - width**-2) / 2)
        self.weights: Floats = weights / weights.sum()
        self.values, self.noise = uncertain.from_normal(normal[:, :count]), normal[:, count:]
        self.unit = uncertain.to_unit(self.values)


def widening(level: float, dimension: int) -> float:
    return float(np.sqrt(1 + ndtri(min(level, 0.5)) ** 2 / max(dimension, 2)))


def paired(design: Floats, scenarios: Floats) -> Floats:
    """Each design with each scenario, the scenarios running fastest."""
    return np.hstack([design.repeat(len(scenarios), axis=0), np.tile(scenarios, (len(design), 1))])


class Quantiles:
    def __init__(self, margins: Sequence[RunMargin], uncertain: Uncertain, level: float, anchors: Floats) -> None:
        """`anchors` are designs that are spread over the unit cube."""
        self.margins = margins
        self.scenarios = Scenarios(uncertain, level, sum(each.is_random for each in margins))
        self._skeletons = [self._skeleton(each, anchors[:_ANCHORS]) for each in margins]
        self._noises = self._drawn_noises()
        self._shocks = [each.shock_at(self.scenarios.unit) for each in margins]
        spreads = [self._centred_spread(self._own(at, anchors[:_ANCHORS])) for at in range(len(margins))]
        self.units = [max(spread, each.least_unit) for spread, each in zip(spreads, margins, strict=True)]
        """How far chance moves each margin. In these units they are compared."""

    def each_margin(self, design: Floats) -> Floats:
        """By part, design and scenario."""
        return np.array([self._own(at, design) / np.float32(unit) for at, unit in enumerate(self.units)])

    def at(self, design: Floats, probits: Floats) -> Floats:
        """For each design and probit z, the margin that a run falls short of with the chance Φ(-z)."""
        found = np.empty((len(design), len(probits)))
        chunks = np.array_split(design, len(design) // 256 + 1)
        for row, runs in enumerate(np.concatenate([self.each_margin(each).min(axis=0) for each in chunks])):
            order = np.argsort(runs)
            weights = self.scenarios.weights[order]
            found[row] = np.interp(ndtr(-probits), np.cumsum(weights) - weights / 2, runs[order])
        return found

    def importance(self, design: Floats) -> Floats:
        """Of each uncertain parameter, and then of the noise: what the worst runs there gain if it is drawn anew."""
        runs, scenarios, rng = self.each_margin(design), self.scenarios, np.random.default_rng(0)
        least = runs.min(axis=0)
        failing = (least <= np.maximum(0, np.quantile(least, 0.01, axis=1))[:, None]) * scenarios.weights
        failing /= failing.sum(axis=1, keepdims=True) * len(design)
        rows, worst = np.divmod(rng.choice(failing.size, _WORST_RUNS, p=failing.ravel()), _SCENARIOS)
        usual = scenarios.values[rng.choice(_SCENARIOS, _WORST_RUNS, p=scenarios.weights)]
        parts, count = runs[:, rows, worst].argmin(axis=0), usual.shape[1]
        gains = np.zeros(count + 1)
        for at in np.unique(parts):
            margin, own, unit = self.margins[at], parts == at, self.units[at]
            for column in range(count):
                redrawn = np.where(np.arange(count) == column, usual[own], scenarios.values[worst[own]])
                before, after = (
                    margin.posterior.mean(np.hstack([design[rows[own]], each]))
                    for each in (scenarios.unit[worst[own]], scenarios.uncertain.to_unit(redrawn))
                )
                gains[column] += (after - before).sum() / unit
            noise = margin.noise_at(design, self._noises[at])
            gains[count] += ((noise @ scenarios.weights)[rows[own]] - noise[rows[own], worst[own]]).sum() / unit
        return np.asarray(gains.clip(0) / (gains.clip(0).sum() or 1))

    def _own(self, at: int, design: Floats) -> NDArray[np.float32]:
        margin, (columns, mixing) = self.margins[at], self._skeletons[at]
        mean = margin.posterior.mean(paired(design, columns)).reshape(len(design), -1) @ mixing
        return np.asarray(mean + self._shocks[at] + margin.noise_at(design, self._noises[at]), dtype=np.float32)

    def _centred_spread(self, runs: NDArray[np.float32]) -> float:
        weights = self.scenarios.weights
        return float(np.median(np.sqrt(np.square(runs - (runs @ weights)[:, None]) @ weights)))

    def _skeleton(self, margin: RunMargin, anchors: Floats) -> tuple[Floats, Floats]:
        """A few scenarios, and the matrix that gives all from them: an interpolative decomposition."""
        unit = self.scenarios.unit
        if not unit.shape[1]:
            return unit[:1], np.ones((1, len(unit)))
        table = margin.posterior.mean(paired(anchors, unit)).reshape(len(anchors), -1)
        chosen = qr(table, mode="r", pivoting=True)[1][:_SKELETON]
        return unit[chosen], np.asarray(np.linalg.lstsq(table[:, chosen], table, rcond=1e-7)[0], dtype=float)

    def _drawn_noises(self) -> list[Floats]:
        """A scenario takes the noise of one run for all parts, which keeps the way in which they go together."""
        known = [each.noise.probits for each in self.margins if each.noise]
        rows = np.flatnonzero(np.isfinite(known).all(axis=0)) if known else np.zeros(0, dtype=np.intp)
        if len(rows):
            rising = rows[np.argsort(np.min(known, axis=0)[rows], kind="stable")]
            rows = rising[(self.scenarios.place * len(rows)).astype(int)]
        normals, noises = iter(self.scenarios.noise.T), []
        for margin in self.margins:
            noise = next(normals) if margin.is_random else np.zeros(_SCENARIOS)
            if margin.noise and len(rows):
                noise = (margin.noise.probits[rows] + _SMOOTHING * noise) / np.hypot(1, _SMOOTHING)
            noises.append(noise)
        return noises
