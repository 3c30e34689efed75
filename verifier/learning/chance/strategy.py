"""Turns the quantiles into a map, and chooses the runs that sharpen it most."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from verifier.learning.batch import quota_of
from verifier.learning.chance.failure_chance import FailureChance
from verifier.learning.chance.margins import fit_run_margins
from verifier.learning.chance.quantiles import Quantiles, widening
from verifier.learning.data_set import DataSet
from verifier.learning.designs import sobol
from verifier.learning.distances import farthest_points
from verifier.learning.gp.acquisition import most_informative
from verifier.learning.gp.regression import Regression
from verifier.learning.gp.trend import UNIFORM_WIDTH
from verifier.learning.kernel import squared_distances
from verifier.learning.margins import Inputs, bends_of, has_margins
from verifier.learning.model import Model
from verifier.learning.threads import one_thread
from verifier.space import Floats, Rows, Space, Uncertain

_RUNGS = np.array([1.0, 0.5, 0.0, -0.5, -1.2, -2.4, -4.0])
"""The quantiles that are kept, as probits about the level's."""
_LEVEL = 2

# Tuned on benchmarks.chance.
_SPREAD, _NEAR_BOUNDARY = 384, 256
"""The designs at which the quantiles are computed. The map is a regression through them."""
_TRIED = 200
"""For the map of crashes, up to so many of those designs are the latest runs' own."""
_NEAREST = 48
"""So many of those designs, the nearest to the boundary, show the usual error of the boundary."""
_REFIT_GROWTH = 1.2
"""A noisy simulator's map is fitted anew once its runs have grown by this factor."""
_BAND, _EXPLORING = 1.8, 0.1
"""Runs go within about so many standard errors of the boundary, but for this share, which goes anywhere."""
_STEADYING, _FAR = 0.55, 192
"""Of a noisy simulator's runs, this share is chosen among so many designs all over the box, with many on its faces."""
_COVERING = 0.2
"""This share of a noisy map's runs is spread over its safe side, where no other run would meet a patch of mishaps."""
_FROM_CRASHES = 1.5
"""A design keeps so many more standard errors away from crashes, as every run may fail just across their edge."""
_REVISITING, _REVISITS, _BESIDE = 0.25, 10, 0.05
"""Up to this share of a noisy batch goes beside violations at designs that the map is sure of, until each has so many
runs within this distance. They may be bad luck, or else all that has shown of a patch of mishaps."""
_CANDIDATES = 480
"""The runs among which a batch is chosen, where the uncertain values can be chosen too."""


@dataclass(frozen=True, eq=False)
class _Fit:
    quantiles: Quantiles
    design: Floats
    values: Floats
    """The quantiles at those designs, in units of their standard errors."""
    error: float
    """The usual standard error of the level's quantile at the boundary."""
    hyperparameters: Floats
    crashes: "_Fit | None" = None
    """A second fit, to the crashes alone. Their boundary is far less sure than a margin's, so it has its own errors."""

    def model(self) -> Model:
        parts = (self.crashes.model(),) if self.crashes else ()
        return replace(self.through(self.values[:, _LEVEL]), parts=parts)

    def failure_chance(self, probits: Floats) -> FailureChance:
        level = self.values[:, _LEVEL]
        nearest = self.design[np.argsort(np.abs(level), kind="stable")[:64]]
        gaps = tuple(self.through(column - level) for column in self.values.T)
        crashes = self.crashes.failure_chance(probits) if self.crashes else None
        return FailureChance(probits, gaps, self.quantiles.importance(nearest), crashes)

    def slack(self, unit: Floats, probit: float) -> Floats:
        own = self.quantiles.at(unit, np.array([probit]))[:, 0] / self.error
        return np.minimum(own, self.crashes.slack(unit, probit) - _FROM_CRASHES) if self.crashes else own

    def through(self, values: Floats) -> Model:
        return Regression.fit(self.design, values, start=self.hyperparameters, steps=0).model().without_state()


class Chance:
    """The map's decision value counts standard errors from the level. `noisy` says that the simulator is random even
    for given uncertain values. A batch has columns for those values too, where it pays to choose them."""

    revision: ClassVar[int] = 8

    def __init__(self, space: Space, uncertain: Uncertain, level: float, budget: int, *, noisy: bool) -> None:
        self.space, self.uncertain, self.level, self.noisy, self._budget = space, uncertain, level, noisy, budget
        self.probit = float(-ndtri(level))
        self._last: tuple[bytes, _Fit] | None = None

    def with_values(self, theta: Floats, rng: np.random.Generator) -> Floats:
        """A first design, with uncertain values that reach into the level's tails."""
        if self.noisy:
            return theta
        count = len(self.uncertain.parameters)
        uniform = sobol(len(theta), self.space.dimension + count, rng)[:, -count:].clip(1e-4, 1 - 1e-4)
        normal = widening(self.level, count) * ndtri(rng.permutation(uniform))
        return np.hstack([theta, self.uncertain.from_normal(normal)])

    def fit(self, data: DataSet, previous: Model | None) -> Model:
        known, runs = data.labelled(), previous and previous.state.chance_runs
        if previous and runs and self.noisy and runs < len(known) < min(self._budget, _REFIT_GROWTH * runs):
            return previous
        if (found := self._fit(known)) is None:
            return Model.of_one_class(self.space.to_unit(known.theta), known.labels)
        with one_thread():
            return found.model().with_state(chance_runs=len(known))

    @one_thread()
    def failure_chance(self, data: DataSet) -> FailureChance:
        probits, count = self.probit + _RUNGS, len(self.uncertain.parameters)
        if (found := self._fit(data.labelled())) is None:
            # Nothing is known but the side of the level, and the chance is put just there.
            flat = Model.of_one_class(np.zeros((1, self.space.width)), np.ones(1, dtype=np.int8)).scaled(0)
            gaps = tuple(replace(flat, bias=-1e3 * each) for each in _RUNGS)
            return FailureChance(probits, gaps, np.zeros(count + 1))
        return found.failure_chance(probits)

    @one_thread()
    def slack(self, data: DataSet, unit: Floats, probit: float) -> Floats | None:
        """The quantile at these designs, in standard errors. It has the corners that the map smooths."""
        found = self._fit(data.labelled())
        return None if found is None else found.slack(unit, probit)

    @one_thread()
    def propose(self, model: Model, data: DataSet, size: int, rng: np.random.Generator) -> Floats:
        pool = self.space.scatter(sobol(4096, self.space.dimension, rng))
        runs = self.runs_for(model, self.near_boundary(model, pool, rng), data, size, rng)
        if self.noisy and len(covering := pool[model.decision(pool) > 0][: quota_of(_COVERING, len(data), size)]):
            runs[-len(covering) :] = self.space.from_unit(covering)
        return runs

    def near_boundary(self, model: Model, pool: Floats, rng: np.random.Generator, count: int = 64) -> Floats:
        """Random designs of the pool, most of them where the map is unsure of its side."""
        decision = model.decision(pool)
        band = max(_BAND, float(np.quantile(np.abs(decision), 0.04)))
        weights = 1 / (1 + (decision / band) ** 4)
        chances = (1 - _EXPLORING) * weights / weights.sum() + _EXPLORING / len(pool)
        return np.asarray(rng.choice(pool, count, p=chances))

    def runs_for(self, model: Model, designs: Floats, data: DataSet, size: int, rng: np.random.Generator) -> Floats:
        """The runs that tell most about these designs, which are points of the cube."""
        fitted = np.flatnonzero(data.labels)[: model.state.chance_runs if self.noisy else None]
        if (found := self._fit(data.take(fitted))) is None or self.noisy:
            drawn = designs[: 2 * size] if 2 * size <= len(designs) else rng.choice(designs, 2 * size)
            drawn = drawn[farthest_points(drawn, size)]
            if found and (count := quota_of(_STEADYING, len(data), size)):
                since = self.space.to_unit(np.delete(data.theta, fitted, axis=0))
                steadying = self._steadying(found.quantiles, designs, np.vstack([since, drawn[count:]]), count, rng)
                drawn = np.vstack([steadying, drawn[len(steadying) :]])
            if found:
                revisits = self._revisits(model, data, rng)[: quota_of(_REVISITING, len(data), size)]
                drawn = np.vstack([revisits, drawn[: len(drawn) - len(revisits)]])
            return self.with_values(self.space.from_unit(drawn), rng)
        quantiles, scenarios = found.quantiles, found.quantiles.scenarios
        # The runs that decide a design's side are the likely ones whose margin lies near the level's quantile.
        margins = quantiles.each_margin(designs)
        apart = margins.min(axis=0) - quantiles.at(designs, np.array([self.probit]))
        weights = scenarios.weights / (1 + (apart / max(0.3, found.error)) ** 2) ** 2
        weights = (1 - _EXPLORING) * weights / weights.sum(axis=1, keepdims=True) + _EXPLORING / weights.shape[1]
        drawn = rng.choice(weights.size, max(_CANDIDATES, 2 * size), False, (weights / weights.sum()).ravel())
        rows, columns = np.divmod(drawn, weights.shape[1])
        unit = np.hstack([designs[rows], scenarios.unit[columns]])
        chosen = _most_informative(quantiles, unit, margins[:, rows, columns], self._unit(data)[data.labels == 0], size)
        return np.hstack([self.space.from_unit(designs[rows[chosen]]), scenarios.values[columns[chosen]]])

    def _revisits(self, model: Model, data: DataSet, rng: np.random.Generator) -> Floats:
        """Return designs beside the violations that the map does not expect, the least expected first."""
        asked = self.space.to_unit(data.theta)
        decisions = model.decision(violations := asked[data.labels < 0])
        unexpected = violations[np.argsort(-decisions, kind="stable")[: np.sum(decisions > _BAND)]]
        beside = (squared_distances(unexpected, asked) < _BESIDE**2).sum(axis=1)
        centres = unexpected.repeat((1 + _REVISITS - beside).clip(0), axis=0)
        steps = rng.uniform(-1, 1, centres.shape) * _BESIDE / np.sqrt(self.space.width)
        return self.space.snap((centres + steps).clip(0, 1))

    def _steadying(
        self, quantiles: Quantiles, designs: Floats, taken: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """Designs anywhere in the box, whose noisy runs take most variance from the quantiles at these `designs`.

        Where the noise outweighs the parameters, runs near the boundary say little of its slope, and far ones do.
        """
        spread = (1.6 * sobol(_FAR, self.space.dimension, rng) - 0.3).clip(0, 1)
        unit = np.vstack([designs, self.space.snap(self.space.scatter(spread)), taken := taken[-_CANDIDATES:]])
        usual = np.tile(quantiles.scenarios.weights @ quantiles.scenarios.unit, (len(unit), 1))
        margins, functions = quantiles.each_margin(designs), []
        lowest = np.quantile(margins, self.level, axis=2).argmin(axis=0)
        for at, (margin, scale) in enumerate(zip(quantiles.margins, quantiles.units, strict=True)):
            if noise := margin.noise:
                weights, runs = (lowest == at) / scale**2, np.hstack([unit, usual])
                of_mean = noise.of_mean * noise.usual.size(unit) ** 2
                functions.append((margin.posterior.covariance(runs, runs), of_mean, weights))
                for function, slope, variance in noise.influences(unit, self.level):
                    functions.append((function.covariance(unit, unit), variance, weights * slope[: len(designs)] ** 2))
        if not functions:
            return unit[:0]
        return unit[most_informative(functions, len(unit) - len(taken), count)]

    def _unit(self, data: DataSet) -> Floats:
        return np.hstack([self.space.to_unit(data.theta), self.uncertain.to_unit(data.uncertain)])

    def widths(self) -> Floats:
        """The standard deviation of each coordinate of the cube: the design's, and then the uncertain parameters'."""
        normal = np.random.default_rng(0).standard_normal((512, len(self.uncertain.parameters)))
        spread = self.uncertain.to_unit(self.uncertain.from_normal(normal)).std(axis=0)
        return np.concatenate([np.full(self.space.width, UNIFORM_WIDTH), np.maximum(1.5 * spread, 1e-3)])

    @one_thread()
    def _fit(self, known: DataSet) -> _Fit | None:
        """None while there is nothing to fit: a few runs, or labels of one class."""
        if len(known) < 4 or not (has_margins(known) or known.has_both_classes):
            return None
        key = known.theta.tobytes() + known.labels.tobytes() + known.robustness.tobytes()
        if self._last is None or self._last[0] != key:
            inputs = Inputs(self._unit(known), self.widths(), bends_of(self.space, len(self.uncertain.parameters)))
            margins = fit_run_margins(inputs, self.space.width, known, noisy=self.noisy)
            pool = self.space.scatter(sobol(8192, self.space.dimension, np.random.default_rng(0)))
            pool = pool[np.sort(np.unique(pool, axis=0, return_index=True)[1])]
            found = self._mapped(Quantiles(margins, self.uncertain, self.level, pool), pool)
            if len(margins) > 1 and margins[-1].is_classifier:
                # The designs that were tried come first, as a thin band of crashes may hold no other.
                tried = np.unique(self.space.to_unit(known.theta[-_TRIED:]), axis=0)
                alone = Quantiles(margins[-1:], self.uncertain, self.level, pool)
                found = replace(found, crashes=self._mapped(alone, np.vstack([tried, pool])))
            self._last = key, found
        return self._last[1]

    def _mapped(self, quantiles: Quantiles, pool: Floats) -> _Fit:
        design, rest, probits = pool[:_SPREAD], pool[_SPREAD:], self.probit + _RUNGS
        values = quantiles.at(design, probits)
        start = Regression.fit(design[:128], values[:128, _LEVEL], steps=15).hyperparameters
        if len(rest):
            rough = Regression.fit(design, values[:, _LEVEL], start=start, steps=0).mean(rest)
            near = rest[np.sort(np.argsort(np.abs(rough), kind="stable")[: 3 * _NEAR_BOUNDARY])[:_NEAR_BOUNDARY]]
            design, values = np.vstack([design, near]), np.vstack([values, quantiles.at(near, probits)])
        nearest = np.argsort(np.abs(values[:, _LEVEL]), kind="stable")[:_NEAREST]
        errors = self._standard_errors(quantiles, design, values[:, _LEVEL], nearest)
        return _Fit(quantiles, design, values / errors[:, None], float(np.median(errors[nearest])), start)

    def _standard_errors(self, quantiles: Quantiles, design: Floats, levels: Floats, nearest: Rows) -> Floats:
        """Each design's quantile is uncertain by the model's usual error at the deciding run, and by the noise's."""
        margins = quantiles.each_margin(design[nearest])
        scenario = np.abs(margins.min(axis=0) - levels[nearest, None]).argmin(axis=1)
        part = margins[:, np.arange(len(nearest)), scenario].argmin(axis=0)
        runs = np.hstack([design[nearest], quantiles.scenarios.unit[scenario]])
        parts = list(zip(quantiles.margins, quantiles.units, strict=True))
        of_model = np.median(np.choose(part, [each.posterior.moments(runs)[1] / size**2 for each, size in parts]))
        of_noise = [
            each.noise.variance(design, self.level) / size**2 if each.noise else 0 * levels for each, size in parts
        ]
        shares = np.bincount(part, minlength=len(parts)) / len(part)
        return np.asarray(np.maximum(np.sqrt(of_model + shares @ of_noise), 0.01))


def _most_informative(quantiles: Quantiles, unit: Floats, margins: Floats, unanswered: Floats, size: int) -> list[int]:
    """Greedily, the candidates that take most variance from the parts which decide the others.

    `unanswered` runs are pending or got no verdict, and count as taken already.
    """
    unanswered = unanswered[-_CANDIDATES:]
    points, functions = np.vstack([unit, unanswered]), []
    for margin, scale, own in zip(quantiles.margins, quantiles.units, margins, strict=True):
        covariance = margin.posterior.covariance(points, points) / scale**2
        reach = np.sqrt(np.diag(covariance)[: len(unit)].clip(1e-12)) + 0.3
        deciding = np.exp(-np.square((own - margins.min(axis=0)) / reach) / 2) / reach
        functions.append((covariance, np.full(len(points), 1e-6), deciding))
    return most_informative(functions, len(unit), size)
