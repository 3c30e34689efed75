"""A model for each part of the requirement whose margin is easier to learn than the label, and one for the rest.

A robustness is the least of its parts' margins, and so has kinks that they lack. The map is safe where all are.

Up to 10 parts get a Gaussian process of their own: first those that explain the violations, and then those that came
closest to one. A part loses its model if it predicts the labels clearly worse than the overall model does, as happens
when its margin jumps. The overall model then learns what is left, such as failed simulations, and runs that diverged so
far that their margins mean nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from verifier.learning.auto.blend import regress, squashed
from verifier.learning.auto.fitting import passes, tuning_steps
from verifier.learning.auto.tuning import Effort, Parts, Ridges
from verifier.learning.auto.update import is_update
from verifier.learning.data_set import DataSet
from verifier.learning.distances import spread
from verifier.learning.gp import Posterior
from verifier.learning.gp.expectation_propagation import Fit
from verifier.learning.gp.matern import MaternPrior
from verifier.learning.margins import by_urgency, credible
from verifier.learning.model import Model
from verifier.learning.state import PartStarts
from verifier.space import Floats, Mask, Rows, Space

_SURE = 1e3
"""The decision value of a rest that has nothing left to learn."""


@dataclass(frozen=True, eq=False)
class _Part:
    """The margin in this `column`, fitted on these `rows` of the data."""

    column: int
    rows: Rows
    fit: Fit

    def model(self, unit: Floats) -> Model:
        fit, used = self.fit, self.fit.weights != 0
        posterior = Posterior(fit.prior, unit[self.rows[used]], fit.weights[used], fit.precisions[used])
        return posterior.model(1 / fit.boundary_sd)


def with_parts(
    whole: Model, space: Space, data: DataSet, previous: Model | None, fit: Callable[[DataSet, Model], Model] | None
) -> Model:
    """`whole` itself, unless parts predict the labels better. `fit` is how it was made, and learns the rest.

    Without `fit`, the parts are guesses. They are all kept, but can only add to what the whole calls unsafe.
    """
    if not data.parts.size or not data.has_both_classes:
        return whole
    known, starts = credible(data.labelled()), previous.state.parts if previous else None
    if (values := _limiting_values(known)) is None:
        return whole
    if starts is None or len(starts.seen) != values.shape[1]:
        initial = np.tile(MaternPrior.initial(space.width).values, (values.shape[1], 1))
        starts, previous = PartStarts(initial, np.zeros(len(initial)), np.zeros(0)), None
    diverged = _diverged(known, values)
    if previous and is_update(whole):
        parts = previous.parts
    else:
        tried, starts = _fitted(space, known, values, diverged, starts)
        kept = _better_than(whole, tried, known, starts) if fit else tried
        parts = whole.with_parts([part.model(space.to_unit(known.theta)) for part in kept]).parts
        starts = replace(starts, columns=np.array([part.column for part in kept], dtype=float))
    if not parts:
        return whole.with_state(parts=starts)
    others = _rest(data, known, starts.columns.astype(np.intp), diverged, parts, space)
    if fit is None:
        rest = whole
    elif others.has_both_classes:
        start = previous if previous and previous.parts and previous.state.warm else whole
        rest = fit(others, replace(start, parts=()))
    elif np.isfinite(values).any(axis=0).sum() < 2:
        return whole.with_state(parts=starts)
    else:
        rest = Model(whole.centres[:1], np.zeros((1, 1)), whole.kernels[:1], _SURE)
    return replace(rest, parts=parts, whole=whole).with_state(parts=starts)


def _limiting_values(known: DataSet) -> Floats | None:
    """The compressed margins, with NaN for a part that is never the least, and so not worth its cost. None if one
    always is, as the whole has then learned it already, unless there are violations of another kind beside its own."""
    margins = np.where(np.isnan(known.parts), np.inf, known.parts)
    limiting, fails = np.unique(margins[(margins < np.inf).any(axis=1)].argmin(axis=1)), (margins < 0).any(axis=1)
    if len(limiting) < 2 and min(fails.sum(), np.sum(~fails & (known.labels < 0))) < Parts.fewest_violations:
        return None
    values = np.full(margins.shape, np.nan)
    values[:, limiting] = np.column_stack(
        [squashed(known.judged_by(known.parts[:, column])) for column in limiting.tolist()]
    )
    return values


def _better_than(whole: Model, tried: list[_Part], known: DataSet, starts: PartStarts) -> list[_Part]:
    """Without the whole's leave-one-out predictions to compare with, the last choice stands."""
    scores = whole.state.warm.loo_scores if whole.state.warm else None
    if scores is None or len(scores) != len(known):
        return [part for part in tried if part.column in starts.columns]
    return [part for part in tried if _is_better(part, known, scores)]


def _diverged(known: DataSet, values: Floats) -> Mask:
    """Some margin is so far below 0 that the others mean nothing. One model then learns this, and not every part."""
    with np.errstate(over="ignore", invalid="ignore"):
        scales = np.fmax.reduce(np.abs(known.parts / np.sinh(values)), axis=0)
        return np.asarray((known.parts < -np.sinh(Parts.diverged) * np.nan_to_num(scales, nan=np.inf)).any(axis=1))


def _fitted(
    space: Space, known: DataSet, values: Floats, diverged: Mask, before: PartStarts
) -> tuple[list[_Part], PartStarts]:
    """The parts that matter most, and the warm start of each column."""
    unit, starts, seen = space.to_unit(known.theta), before.hyperparameters.copy(), before.seen.copy()
    parts = []
    for column in by_urgency(np.where(diverged[:, None], np.nan, values), Parts.close)[: Parts.most]:
        rows = np.flatnonzero(~diverged & ((known.labels > 0) | ~np.isnan(known.parts[:, column])))
        if len(rows) > Effort.most_exact:
            rows = rows[np.argsort(np.abs(known.parts[rows, column]), kind="stable")]
            near = Effort.most_exact * 2 // 3
            rows = np.union1d(rows[:near], spread(np.sort(rows[near:]), Effort.most_exact - near))
        start, steps = MaternPrior(starts[column], space.width), tuning_steps(int(seen[column]), len(known))
        grown = passes(int(seen[column]), len(known), Ridges.growth)
        signs = np.where(known.parts[rows, column] < 0, -1.0, 1.0)
        if fitted := regress(start, unit[rows], signs, values[rows, column], 0.0, steps, grown):
            parts.append(_Part(column, rows, fitted[0]))
            starts[column], seen[column] = fitted[0].prior.values, len(known)
    return parts, PartStarts(starts, seen, before.columns)


def _is_better(part: _Part, known: DataSet, whole_scores: Floats) -> bool:
    """On the queries whose label this part decides, by leave-one-out predictions.

    The whole's loss on the safe side of this part's boundary is taken to equal that on its unsafe side.
    """
    margins = known.parts[part.rows]
    fails = margins[:, part.column] < 0
    alone = fails & ((margins < 0).sum(axis=1) == 1)
    z = np.where(fails, -1, 1) * part.fit.loo_mean / part.fit.loo_sd
    ours, theirs = (-np.log(0.01 + 0.99 * ndtr(each)) for each in (z, whole_scores[part.rows]))
    safe = known.labels[part.rows] > 0
    return bool(ours[alone | safe].sum() < 2 * Parts.allowance * theirs[alone].sum() + Parts.lenience)


def _rest(
    data: DataSet, known: DataSet, columns: Rows, diverged: Mask, parts: tuple[Model, ...], space: Space
) -> DataSet:
    """What the chosen parts leave to be learned. A violation that they explain has no label there."""
    chosen, others = known.parts[:, columns], np.delete(known.parts, columns, axis=1)
    explained = (chosen < 0).any(axis=1) & ~diverged & (known.labels < 0)
    for part, margin in zip(parts, chosen.T, strict=True):
        blank = np.isnan(margin) & ~diverged & (known.labels < 0)
        explained[blank] |= part.decision(space.to_unit(known.theta[blank])) < 0
    labels, robustness, rows = np.zeros_like(data.labels), np.full(len(data), np.nan), data.labels != 0
    labels[rows] = np.where(explained, 0, known.labels)
    robustness[rows] = np.fmin.reduce(others, axis=1, initial=np.inf)
    return DataSet(data.theta, labels, robustness)
