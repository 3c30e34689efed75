"""The probability of a violation: the model's own figure, corrected by importance samples that check it.

The samples come from where the model predicts a violation, from where it finds one plausible, and for a fifth from far
and wide: a defensive mixture, as in Hesterberg (1995). The probability of each kind of error is a weighted count, with
the gamma interval of Fay and Feuer (1997).
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pydantic import BaseModel
from scipy.special import gammaincinv, ndtri

from verifier.assurance.gaussian_mixture import GaussianMixture
from verifier.assurance.validation import CONFIDENCE
from verifier.learning import DataSet, Model
from verifier.learning.belief import Belief
from verifier.learning.designs import sobol
from verifier.learning.reliability import PLAUSIBLE, Reliability, region_of
from verifier.learning.subset_simulation import Subset, subset_simulation
from verifier.space import Floats, Mask, Space
from verifier.space.measure import LEAST_SHARE, sift

REVISION = 3

_PREDICTED, _UNSURE, _DEFENSIVE = 0.5, 0.3, 0.2
_PLAIN, _RARE = 1.5, 0.02
"""The weight of plain samples beside those three, which they get unless the predicted probability is under this."""
_PARTICLES, _SURVEY, _THINNED = 2000, 2**16, 2**14
_MOST_SURVEYS = 16
_GOLDEN = (5**0.5 - 1) / 2
_SAME_MODE, _LEAST_SHARE = 1.0, 0.01
_STEPS_INSIDE, _SURE = np.geomspace(0.01, 0.5, 18), 4.0
"""How far past the boundary a failure point may be moved, in standard normal space, and how sure the model must be."""


class FailureMode(BaseModel, frozen=True):
    theta: list[float]
    """Its most likely failure point, by the model, moved just inside the failure region."""
    share: float


class Probability(BaseModel, frozen=True):
    estimate: float
    low: float
    high: float
    confidence: float
    samples: int
    misjudged: int = 0
    """The samples that the model had on the wrong side."""
    modes: list[FailureMode] = []
    contributions: list[float] = []
    """Each parameter's importance factor: its share of the squared distance to the modes, in standard normal space."""
    settling: list[tuple[int, float]] = []
    """The model's own estimate after so many queries."""


class Estimator:
    """For one frozen model, and the belief behind it."""

    def __init__(self, space: Space, model: Model, belief: Belief | None, seed: np.random.SeedSequence) -> None:
        self._space, self._model, self._belief = space, model, belief
        self._seeds = seed.spawn(4)

    def draw(self, count: int) -> tuple[Floats, Floats]:
        """Points to ask, and their weights. A larger count starts with the same ones."""
        rng = np.random.default_rng(self._seeds[0])
        measure, start, size = self._space.measure, rng.random(), _THINNED if self._space.constraints else count
        firsts = itertools.count(0, size)

        def chunk() -> Floats:
            choices = (start + _GOLDEN * (next(firsts) + np.arange(size))) % 1
            return self._proposal.sample(choices, rng.standard_normal((size, self._space.dimension)))

        normal = sift(chunk, measure.allows, count)
        # Both densities are given that a point is feasible.
        kept = len(self._survey[0]) / self._surveyed if self._space.constraints else 1
        return measure.from_normal(normal), self._proposal.weights(normal) * (kept / measure.feasible_share)

    def estimate(
        self, theta: Floats, weights: Floats, violated: Mask, earlier: Sequence[tuple[int, Model]]
    ) -> Probability:
        """From the answers at the points of `draw`, if any. `earlier` are the rounds' models, by their queries."""
        normal, unit, masses = self._survey
        predicted = self._model.decision(unit) <= 0
        own = float(masses @ predicted)
        called = self._model.decision(self._space.to_unit(theta)) <= 0
        if len(theta):
            unsure = self._scores(self._space.to_unit(theta)) < PLAUSIBLE
            estimate, low, high = _corrected(own, weights / len(theta), called, violated, unsure)
        else:
            scores = self._scores(unit)
            estimate, low, high = own, float(masses @ (scores < -PLAUSIBLE)), float(masses @ (scores < PLAUSIBLE))
        points, shares = self._modes(normal[predicted], masses[predicted])
        directions = np.square(points) / np.maximum(np.square(points).sum(axis=1, keepdims=True), 1e-300)
        thinned = masses[:_THINNED] * len(masses) / len(masses[:_THINNED])
        return Probability(
            estimate=min(estimate, 1),
            low=min(max(low, 0), estimate, 1),
            high=min(max(high, estimate) + self._space.measure.outside, 1),
            confidence=CONFIDENCE,
            samples=len(theta),
            misjudged=int((called != violated).sum()),
            modes=[
                FailureMode(theta=point.tolist(), share=share)
                for point, share in zip(self._space.measure.from_normal(points), shares.tolist(), strict=True)
            ],
            contributions=(shares @ directions).round(3).tolist(),
            settling=[(count, float(thinned @ (model.decision(unit[:_THINNED]) <= 0))) for count, model in earlier],
        )

    def unchecked(self) -> Probability:
        """By the model alone."""
        return self.estimate(np.empty((0, self._space.dimension)), np.empty(0), np.empty(0, dtype=bool), [])

    def _decision(self, normal: Floats) -> Floats:
        return self._model.decision(self._space.to_unit(self._space.measure.from_normal(normal)))

    def _scores(self, unit: Floats) -> Floats:
        """How many standard deviations each point lies on the safe side. With no belief, nothing is sure."""
        return np.zeros(len(unit)) if self._belief is None else self._belief.z_scores(unit).min(axis=0)

    @cached_property
    def _proposal(self) -> GaussianMixture:
        dimension, rng = self._space.dimension, np.random.default_rng(self._seeds[1])
        measure = self._space.measure
        regions: list[tuple[float, Subset]] = []
        if self._belief is not None:
            regions.append((_PREDICTED, subset_simulation(self._decision, measure, _PARTICLES, rng)))
            regions.append((_UNSURE, region_of(self._belief, PLAUSIBLE, self._space, _PARTICLES, rng)))
        reached = [(share, region) for share, region in regions if region.probability]
        # The wide part reaches as far out as the predicted violations lie.
        index = max(1.0, -ndtri(reached[0][1].probability)) if reached else 4.0
        wide = GaussianMixture.centred(dimension, math.sqrt(1 + index**2 / dimension))
        parts = [(share, GaussianMixture.around(region.points)) for share, region in reached]
        if self._belief is None or not _RARE > regions[0][1].probability > 0:
            # Where violations are common, or the model knows of none, the samples must do as well as plain ones.
            parts.append((_PLAIN, GaussianMixture.centred(dimension, 1.0)))
        # The shares are those among the feasible samples.
        parts = [(share / self._feasible_share(part), part) for share, part in [*parts, (_DEFENSIVE, wide)]]
        return GaussianMixture.blend(parts)

    def _feasible_share(self, mixture: GaussianMixture) -> float:
        if not self._space.constraints:
            return 1.0
        rng = np.random.default_rng(0)
        normal = mixture.sample(rng.random(_SURVEY), rng.standard_normal((_SURVEY, self._space.dimension)))
        return max(float(self._space.measure.allows(normal).mean()), LEAST_SHARE)

    @cached_property
    def _surveyed(self) -> int:
        """How many points the survey starts from."""
        return _SURVEY * min(int(1 / self._feasible_share(self._proposal)), _MOST_SURVEYS)

    @cached_property
    def _survey(self) -> tuple[Floats, Floats, Floats]:
        """Points for integrating a model, in normal space and in the unit cube, and the probability of each."""
        uniform = sobol(self._surveyed, self._space.dimension + 1, np.random.default_rng(self._seeds[2]))
        normal = self._proposal.sample(uniform[:, 0], ndtri(uniform[:, 1:].clip(1e-12, 1 - 1e-12)))
        measure = self._space.measure
        normal = normal[measure.allows(normal)]
        masses = self._proposal.weights(normal) / (self._surveyed * measure.feasible_share)
        return normal, self._space.to_unit(measure.from_normal(normal)), masses

    def _modes(self, failing: Floats, masses: Floats) -> tuple[Floats, Floats]:
        """Each mode's design point, the likeliest first, and the share of the probability that is owed to it."""
        if not len(failing):
            return failing, masses
        nearest_mean = np.argmin([np.square(failing - mean).sum(axis=1) for mean in self._proposal.means], axis=0)
        lengths = np.square(failing).sum(axis=1)
        points: list[Floats] = []
        starts = [min(np.flatnonzero(nearest_mean == each), key=lambda row: lengths[row]) for each in {*nearest_mean}]
        for point in sorted((self._design_point(failing[row]) for row in starts), key=lambda point: point @ point):
            if all(np.linalg.norm(point - other) > _SAME_MODE for other in points):
                points.append(point)
        # A mode's failure region is about the half-space beyond its design point.
        deepest = np.argmax([failing @ point / (point @ point + 1e-9) for point in points], axis=0)
        shares = np.bincount(deepest, masses, len(points)) / masses.sum()
        order = [mode for mode in np.argsort(-shares) if shares[mode] >= _LEAST_SHARE]
        return np.array([self._inside(points[mode]) for mode in order]).round(3), shares[order].round(3)

    def _design_point(self, start: Floats) -> Floats:
        """The point nearest to the origin at which the model predicts a violation, searched from one such point."""
        from scipy.optimize import minimize

        constraint = {"type": "ineq", "fun": lambda point: -self._decision(point[None])}
        options = {"maxiter": 30, "eps": 1e-4, "ftol": 1e-5}
        found = minimize(lambda u: u @ u, start, jac=lambda u: 2 * u, constraints=constraint, options=options)
        better = found.success and found.fun < start @ start and self._space.measure.allows(found.x[None])[0]
        return np.asarray(found.x if better else start)

    def _inside(self, point: Floats) -> Floats:
        """A design point lies on the model's boundary, where it fails only half the time. This is the nearest point
        further out that the model is sure fails, or else the one of which it is surest."""
        further = point + np.outer(_STEPS_INSIDE, point) / max(float(np.linalg.norm(point)), 1e-9)
        scores = self._scores(self._space.to_unit(self._space.measure.from_normal(further)))
        sureness = np.where(self._space.measure.allows(further), scores.clip(-_SURE), np.inf)
        return np.asarray(further[np.argmin(sureness)])


def _corrected(own: float, masses: Floats, called: Mask, violated: Mask, unsure: Mask) -> tuple[float, float, float]:
    """The estimate and its interval. An error that no sample met may weigh as much as the heaviest unsure sample."""
    typical = np.square(masses[called]).sum() / masses[called].sum() if called.any() else 0.0
    unseen = max(typical, masses[unsure & ~called].max(initial=0)) or masses.max()
    missed, missed_low, missed_high = _gamma_interval(masses[violated & ~called], unseen)
    spurious, spurious_low, spurious_high = _gamma_interval(masses[called & ~violated], typical)
    estimate = own + missed - spurious
    low = estimate - math.hypot(missed - missed_low, spurious_high - spurious)
    high = estimate + math.hypot(missed_high - missed, spurious - spurious_low)
    if spurious > own / 2:
        # The model is no help, and the samples do better alone.
        return _gamma_interval(masses[violated], unseen)
    return estimate, low, high


def _gamma_interval(masses: Floats, unseen: float) -> tuple[float, float, float]:
    def quantile(level: float, terms: Floats) -> float:
        mean, variance = terms.sum(), terms @ terms
        return float(gammaincinv(mean**2 / variance, level) * variance / mean) if variance else 0.0

    tail = (1 - CONFIDENCE) / 2
    return float(masses.sum()), quantile(tail, masses), quantile(1 - tail, np.append(masses, max([unseen, *masses])))


def estimator_of(space: Space, model: Model, data: DataSet, seed: np.random.SeedSequence) -> Estimator:
    """A model that has lost its state, as that of a retired revision has, gets its belief from a new fit."""
    return Estimator(space, model, Belief.of(model) or Belief.of(Reliability(space).fit(data, None)), seed)
