"""A new fit to all the labels: exact while they are few, and sparse once they are many.

Beyond 500 labels, most rounds are cheaper. About every other round only updates the last model with the new labels, and
does not use the robustness. The other rounds fit a sparse approximation (FITC). It uses up to 12,000 queries, mostly
those nearest the boundary, and rests on at most 1,400 of them, the centres. The kernel is tuned again each time the
labels have grown by 40%, up to 400 labels for each parameter or 1,500 in all.
"""

import math
from dataclasses import replace

import numpy as np

from verifier.learning.auto.blend import blended, measurements, regress, squashed, stacking_weight
from verifier.learning.auto.classification import fit_labels
from verifier.learning.auto.label_noise import likeliest_rate
from verifier.learning.auto.sparse import fit_sparsely
from verifier.learning.auto.tuning import Blending, Effort, Flips, Ridges
from verifier.learning.data_set import DataSet
from verifier.learning.distances import spread
from verifier.learning.gp import MaternPrior
from verifier.learning.model import Model
from verifier.learning.state import WarmStart
from verifier.space import Space


def fit_model(space: Space, known: DataSet, previous: Model | None) -> Model:
    """`known` holds labelled points of both classes."""
    warm, count, most_tuned = _warm_start(previous, space), len(known), _most_tuned(space)
    if previous and (count > most_tuned or Effort.most_exact < count < Effort.tuning_growth * warm.seen):
        fitted = receipt.fitted if (receipt := previous.state.receipt) else warm.seen
        if count <= Effort.longest_leap * fitted:
            return _fit_many(space, known, previous)
    if count > most_tuned:
        sample = _sample(known, max(count // (Effort.longest_leap - 1), min(Effort.sample, most_tuned * 2 // 3)))
        return _fit_many(space, known, fit_model(space, sample, previous))
    if count > Effort.quick and not warm.seen:
        # The kernel has far to go, and goes most of the way cheaply on a sample.
        warm = _warm_start(fit_model(space, _sample(known, count // 3), None), space)
        return _fit_and_tune(space, known, warm, Effort.fewest_steps)
    return _fit_and_tune(space, known, warm, tuning_steps(warm.seen, count))


def _warm_start(model: Model | None, space: Space) -> WarmStart:
    initial = MaternPrior.initial(space.width).values
    return (model.state.warm if model else None) or WarmStart(initial, initial)


def tuning_steps(seen: int, count: int) -> int:
    """Return the optimiser's steps for a kernel that was last tuned on `seen` of the `count` labels."""
    affordable = Effort.most_steps * min(1, (Effort.sample / count) ** 2)
    steps = min(Effort.steps_per_doubling * (1 - seen / count), affordable)
    return max(math.ceil(steps), Effort.fewest_steps)


def most_centres(width: int, count: int) -> int:
    """Return the most centres on which a sparse fit to `count` labels may rest."""
    return min(int(3 * width * math.sqrt(max(count, 2_500))), Effort.most_centres)


def _most_tuned(space: Space) -> int:
    return min(max(Effort.tuned_per_input * space.width, Effort.most_exact), Effort.most_tuned)


def _fit_and_tune(space: Space, known: DataSet, warm: WarmStart, steps: int) -> Model:
    unit, signs = space.to_unit(known.theta), known.labels.astype(float)
    surprises = 0 if warm.loo_scores is None else int(np.sum(warm.loo_scores < -Flips.surprise))
    # A robustness puts queries so near the boundary that their labels alone look like the toss of a coin.
    reconsider = passes(warm.seen, len(known), Flips.growth) and (not warm.share or surprises >= Flips.suspects)
    due = warm.share > 0 or passes(warm.seen, len(known), Blending.retry_growth)
    grown = passes(warm.seen, len(known), Ridges.growth)
    classifier, regressor = (MaternPrior(values, space.width) for values in (warm.classifier, warm.regressor))
    classified = fit_labels(classifier, unit, signs, warm.flip_rate, steps, reconsider)
    warm = replace(warm, classifier=classified.fit.prior.values, seen=len(known), share=0.0)
    blend = [(1.0, classified.fit)]
    if due and (found := regress(regressor, unit, signs, squashed(known), classified.flip_rate, steps, grown)):
        fit, amplitude = found
        share = stacking_weight(classified.fit, fit, signs)
        warm = replace(warm, regressor=fit.prior.values, share=share, amplitude=amplitude)
        blend = [(1 - share, classified.fit), (share, fit)]
    mean, sd = np.sum([share / fit.boundary_sd * np.array([fit.loo_mean, fit.loo_sd]) for share, fit in blend], axis=0)
    scores = signs * mean / sd
    flip_rate = min(classified.flip_rate, likeliest_rate(scores)[0]) if warm.share else classified.flip_rate
    return blended(unit, blend, replace(warm, flip_rate=flip_rate, loo_scores=scores))


def passes(before: int, count: int, growth: float) -> bool:
    """Whether a power of `growth` lies between the two counts."""
    return int(math.log(count, growth)) != int(math.log(before + 0.5, growth))


def _fit_many(space: Space, known: DataSet, previous: Model) -> Model:
    """Only the fit with the greater share goes on, from where it stood. On a part of the points, tuning would take the
    crowd at the boundary for noise, so its lengths stay as they are."""
    warm, unit, signs = _warm_start(previous, space), space.to_unit(known.theta), known.labels.astype(float)
    pinning = previous.state.pinning
    assert pinning is not None
    leading = Model(previous.centres, previous.weights[:1], previous.kernels[:1], float(previous.weights[0].sum()))
    mean = leading.decision(unit) / pinning.factor
    sd = max(warm.share, 1 - warm.share) / pinning.factor
    order = np.argsort(np.abs(mean) if warm.flip_rate else signs * mean, kind="stable")
    near = Effort.most_rows * 7 // 8
    rows = np.union1d(order[:near], spread(order[near:], Effort.most_rows - near))
    size, prior = most_centres(space.width, len(known)), MaternPrior(pinning.hyperparameters, space.width)
    # Once the centres are the limit, smooth functions bridge the gaps between them best, even round corners. In a plane
    # the corners are points, though, and values show them too sharply for that.
    if len(known) > max(2 * size, _most_tuned(space)) and (warm.share <= 0.5 or space.width > 2):
        prior = prior.smoothest()
    measured = measurements(prior, squashed(known)[rows], warm.amplitude) if warm.share > 0.5 else None
    fit = fit_sparsely(prior, unit[rows], signs[rows], (mean[rows], sd), size, warm.flip_rate, measured)
    tuned = replace(warm, regressor=fit.prior.values) if measured else replace(warm, classifier=fit.prior.values)
    return blended(unit[rows], [(1.0, fit)], replace(tuned, share=float(bool(measured)), loo_scores=None))


def _sample(known: DataSet, count: int) -> DataSet:
    """It takes from each class in proportion, and a few points even of a rare one."""
    classes = (np.flatnonzero(known.labels == label) for label in (1, -1))
    safe, unsafe = (spread(rows, max(count * len(rows) // len(known), count // 20)) for rows in classes)
    return known.take(np.union1d(safe, unsafe))
