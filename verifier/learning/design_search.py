"""The search for the safe design of least cost.

Without chance it is Bayesian optimisation under constraints (Gardner and others, 2014), with a Gaussian process for
each part of the requirement. Under chance, the runs go to the cheap stretch of the level's boundary.
"""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, TypeAlias

import numpy as np
from scipy.special import log_ndtr, ndtri

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.requirements import Expression
from verifier.learning.auto import Auto
from verifier.learning.batch import Batch
from verifier.learning.chance import Chance
from verifier.learning.chance.quantiles import paired
from verifier.learning.data_set import DataSet
from verifier.learning.designs import sobol
from verifier.learning.distances import farthest_points
from verifier.learning.evolution import evolved
from verifier.learning.gp.acquisition import expected_improvement, narrow
from verifier.learning.gp.regression import Regression
from verifier.learning.gp.trend import UNIFORM_WIDTH
from verifier.learning.gp.warping import Warp, fit_warped, logarithms
from verifier.learning.margins import MOST_TUNED, Inputs, bends_of, fit_margins, has_margins
from verifier.learning.model import Model
from verifier.learning.threads import one_thread
from verifier.space import Floats, Rows, Space, Uncertain

# Tuned on benchmarks.design.
_CAUTION = (2.5, 1.0, 0.0)
"""Three queries in ten, and at most three of a batch, go to the cheapest designs that are safe by so many standard
deviations."""
_PLAUSIBLE = 2.0
"""Under chance, a design is worth learning about within so many standard errors of the boundary."""
_ON_THE_CHEAP = 48
"""Of 64 designs that a batch serves, those that may be the best. The others keep the whole boundary right."""
_MOST_ROWS, _ROWS_PER_INPUT = 150, 12
"""Without chance, the models rest on the greater of these numbers of queries. That bounds the time of a round."""
_FINE, _ROUGH = 20, 10
"""The generations that optimise a model: without chance, and under chance, where it is less exact and costs more."""
_AVERAGED = 32
"""The uncertain values over which a cost is averaged."""

CostModel: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""From points of the cube to the mean cost and its standard deviation."""


def check_names(formula: Expression, known: list[str]) -> None:
    for name in (name for name in formula.names if name not in known):
        hint = suggest(name, known)
        if any(name == figure.name for figure in formula.figures):
            hint = " A figure needs an oracle with a requirement, and a trace that covers the figure's window."
        raise InputError(f'sampling.minimize reads "{name}", which is no parameter, nor a value of the model.{hint}')


class Cost:
    """A formula of parameters and of the simulator's values. Under chance, it is its mean."""

    def __init__(self, formula: str, space: Space, uncertain: Uncertain) -> None:
        self._formula, self._space, self._uncertain = Expression(formula, has_trace=True), space, uncertain
        self._known = [*space.by_name, *uncertain.names]
        self._values = [name for name in self._formula.names if name not in self._known]

    def observed(self, data: DataSet) -> Floats:
        """NaN for a query that did not give its values."""
        if data.values or (data.labels > 0).any():
            check_names(self._formula, [*self._known, *data.values])
        missing = np.full(len(data), np.nan)
        return self._of(data.theta, data.uncertain, {name: data.values.get(name, missing) for name in self._values})

    def model(self, data: DataSet, *, noisy: bool) -> CostModel:
        """Model the cost, with a regression for each of the simulator's values that it reads."""
        space, uncertain = self._space, self._uncertain
        data = data.take(np.flatnonzero(np.isfinite(self.observed(data)))[-400:])
        unit = np.hstack([space.to_unit(data.theta), uncertain.to_unit(data.uncertain)])
        bends = bends_of(space, unit.shape[1] - space.width)

        def fitted(values: Floats) -> tuple[Warp, Regression]:
            """The mean of noisy values is that of the values themselves, so they are not warped."""
            usual = float(np.abs(values).max()) or 1.0
            fit = partial(Regression.fit, unit, noise="learned" if noisy else "none", most_tuned=MOST_TUNED)
            warps = [Warp(1e3 * usual), *([] if noisy else logarithms(values, usual))]
            return fit_warped(fit, values, warps, bends)

        fits = {name: fitted(data.values[name]) for name in self._values if len(data)}
        count = _AVERAGED if uncertain.parameters else 1
        uniform = sobol(count, len(uncertain.parameters) + 1, np.random.default_rng(0))[:, 1:]
        drawn = uncertain.from_normal(ndtri(uniform.clip(1e-6, 1 - 1e-6)))

        def predict(points: Floats) -> tuple[Floats, Floats]:
            joint, theta = paired(points, uncertain.to_unit(drawn)), space.from_unit(points).repeat(count, axis=0)
            means, raised = dict.fromkeys(self._values, np.zeros(len(joint))), {}
            for name, (warp, fit) in fits.items():
                mean, variance = fit.predict(joint)
                means[name], raised[name] = warp.inverse(mean), warp.inverse(mean + np.sqrt(variance))
            given = np.tile(drawn, (len(points), 1))
            cost = self._of(theta, given, means)
            shifted = (means | {name: values} for name, values in raised.items())
            spread = np.linalg.norm(
                [np.zeros(len(cost)), *(self._of(theta, given, each) - cost for each in shifted)], axis=0
            )
            mean, spread = (each.reshape(-1, count).mean(axis=1) for each in (cost, np.nan_to_num(spread)))
            return np.nan_to_num(mean, nan=np.inf), spread

        return predict

    def _of(self, theta: Floats, uncertain: Floats, values: dict[str, Floats]) -> Floats:
        drawn = self._uncertain.space.columns(uncertain) if self._uncertain.space else {}
        return np.broadcast_to(self._formula(self._space.columns(theta) | drawn | values), len(theta)).astype(float)


class DesignSearch:
    revision: ClassVar[int] = 4

    def __init__(self, space: Space, cost: Cost, chance: Chance | None) -> None:
        self._space, self.cost, self.chance = space, cost, chance

    def fit(self, data: DataSet, previous: Model | None) -> Model:
        self.cost.observed(data)
        return (self.chance or Auto(self._space)).fit(data, previous)

    @one_thread()
    def propose(self, model: Model, data: DataSet, size: int, rng: np.random.Generator) -> Floats:
        space, known = self._space, data.labelled()
        pool = space.scatter(sobol(2048, space.dimension, rng), edges=True)
        if self.chance:
            cost = self.cost.model(known, noisy=self.chance.noisy)
            cheap = self._may_be_best(model, cost, pool, rng)
            designs = np.vstack([rng.choice(cheap, _ON_THE_CHEAP), self.chance.near_boundary(model, pool, rng)])
            return self.chance.runs_for(model, rng.permutation(designs[:64]), data, size, rng)
        batch, known = Batch(space, data.theta, size), self._most_telling(known)
        cost = self.cost.model(known, noisy=False)
        if has_margins(known) or known.has_both_classes:
            self._improve(batch, data, known, cost, pool, rng)
        else:
            batch.extend(space.from_unit(pool[np.argsort(cost(pool)[0], kind="stable")[:1]]))
            batch.extend(Auto(space).propose(model, data, size, rng))
        return batch.completed(rng)

    @one_thread()
    def best(self, model: Model, data: DataSet, chance: float) -> tuple[Floats, float, bool]:
        """Under chance: the cheapest design that fails at most so often, its cost, and whether there is one.

        If there is none, it is the safest design.
        """
        assert self.chance is not None
        space, rng, probit = self._space, np.random.default_rng(0), float(-ndtri(chance))
        cost, method = self.cost.model(data.labelled(), noisy=self.chance.noisy), self.chance

        def slack(unit: Floats) -> Floats:
            exact, mapped = method.slack(data, unit, probit), model.decision(unit)
            return mapped if exact is None else np.minimum(exact - 0.5, mapped - 1e-6)

        pool = space.scatter(sobol(512, space.dimension, rng), edges=True)
        found = evolved(self._space, pool, lambda unit: _ranked(cost(unit)[0], slack(unit)), _ROUGH, rng)[:1]
        return space.from_unit(found)[0], float(cost(found)[0][0]), bool(slack(found)[0] >= 0)

    def _may_be_best(self, model: Model, cost: CostModel, pool: Floats, rng: np.random.Generator) -> Floats:
        """The designs that are plausibly safe, and cost no more than one that is safe with room to step back."""

        def cheapest(level: float) -> Floats:
            return evolved(
                self._space, pool, lambda unit: _ranked(cost(unit)[0], model.decision(unit) - level), _ROUGH, rng
            )

        hopeful, sure = cheapest(-_PLAUSIBLE), cheapest(_PLAUSIBLE)
        between = hopeful[0] + rng.uniform(0, 1.5, (256, 1)) * (sure[0] - hopeful[0])
        between = self._space.snap((between + 0.03 * rng.standard_normal(between.shape)).clip(0, 1))
        rivals = pool[(model.decision(pool) > -_PLAUSIBLE) & (cost(pool)[0] < cost(sure[:1])[0])]
        return np.vstack([between, rivals[:256]])

    def _safe_costs(self, known: DataSet) -> Floats:
        """Infinite for a row that is unsafe, or only a prediction."""
        costs = np.nan_to_num(self.cost.observed(known), nan=np.inf, posinf=np.inf)
        return np.where((known.labels > 0) & ~known.stands_in, costs, np.inf)

    def _most_telling(self, known: DataSet) -> DataSet:
        """The rows nearest to the best design so far, and as many that are spread over the box."""
        if len(known) <= (most := max(_MOST_ROWS, _ROWS_PER_INPUT * self._space.width)):
            return known
        unit, nearness = self._space.to_unit(known.theta), np.nan_to_num(known.robustness, nan=-np.inf)
        best = np.lexsort((-nearness, self._safe_costs(known)))[0]
        order = np.argsort(np.linalg.norm(unit - unit[best], axis=1), kind="stable")
        near, others = np.split(order, [most // 2])
        return known.take(np.union1d(near, others[farthest_points(unit[others], most // 2)]))

    def _improve(
        self, batch: Batch, data: DataSet, known: DataSet, cost: CostModel, pool: Floats, rng: np.random.Generator
    ) -> None:
        """Fill the batch, from models of the `known` rows of the data."""
        space = self._space
        widths = np.full(space.width, UNIFORM_WIDTH)
        margins = fit_margins(Inputs(space.to_unit(known.theta), widths, bends_of(space)), known)
        best = self._safe_costs(known).min(initial=np.inf)
        pool = np.vstack([pool, space.to_unit(known.theta)])

        def scores(unit: Floats) -> Floats:
            moments = (each.moments(unit) for each in margins)
            return np.array([mean / np.sqrt(variance) for mean, variance in moments])

        def worth(unit: Floats, z: Floats) -> Floats:
            """The logarithm of the expected improvement."""
            mean, spread = cost(unit)
            improvement = expected_improvement(best - mean, spread + 1e-12).clip(1e-300) if np.isfinite(best) else 1
            return np.asarray(np.log(improvement) + log_ndtr(z).sum(axis=0))

        def by_cost(caution: float, unit: Floats) -> Rows:
            return _ranked(cost(unit)[0], scores(unit).min(axis=0) - caution)

        cautious = round(batch.missing * 0.3) or int(len(data) % 3 == 0)
        for caution in np.roll(_CAUTION, len(data) // 3)[:cautious].tolist():
            found = evolved(space, pool, partial(by_cost, caution), _FINE, rng)[:1]
            if cost(found)[0][0] < best:
                batch.add(space.from_unit(found)[0])
        promising = evolved(space, pool, lambda unit: np.argsort(-worth(unit, scores(unit)), kind="stable"), _FINE, rng)
        broad = pool[np.argsort(-worth(pool, scores(pool)), kind="stable")[:256]]
        taken = space.to_unit(np.vstack([batch.theta, data.theta[data.labels == 0][-64:]]))
        unit = np.vstack([taken, promising[:256], broad])
        means = np.array([each.mean(unit) for each in margins])
        covariances = np.array([each.covariance(unit, unit) for each in margins])
        prior, tried = np.einsum("kii->ki", covariances).clip(1e-12), np.zeros(len(unit), dtype=bool)
        gains = worth(unit, means / np.sqrt(prior))
        # Each further query goes where those before it will have left most in doubt.
        for row in [*range(len(taken)), *[-1] * 3 * batch.missing]:
            if row < 0:
                left = (np.einsum("kii->ki", covariances).clip(0) / prior).max(axis=0)
                row = int(np.argmax(np.where(tried, -np.inf, gains + 4 * np.log(left + 1e-12))))
                batch.add(space.from_unit(unit[[row]])[0])
            tried[row] = True
            for each in covariances if batch.missing else ():
                narrow(each, row, max(each[row, row], 0) + 1e-10)


def _ranked(cost: Floats, slack: Floats) -> Rows:
    """Sort the points that have slack by their cost, and after them the others by the slack that they lack."""
    return np.lexsort((cost, np.maximum(-slack, 0)))
