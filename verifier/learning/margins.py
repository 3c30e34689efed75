"""The margins that must all be positive for a run to be safe, and a Gaussian process for each. Every goal uses them.

A robustness is the least of its parts' margins, and so has kinks that they lack. So the parts that come nearest to
failing are modelled one by one, each on the scales and along the directions that make it simplest. Violations that no
margin explains, such as crashes, get a classifier.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from verifier.learning.data_set import DataSet
from verifier.learning.distances import spread
from verifier.learning.gp import Posterior, Regression, classify
from verifier.learning.gp.warping import Warp, fit_warped, logarithms
from verifier.learning.scaling import EARLY, is_distance, on_own_scales, usual_size
from verifier.space import Floats, Mask, Rows, Space

# Chosen for speed: a batch takes about a second at 1,000 runs. Accuracy was checked on benchmarks.chance,
# benchmarks.design and benchmarks.reliability.
_MOST_PARTS = 8
"""Further parts are modelled together, as their least."""
MOST_TUNED = 200
"""Hyperparameters are tuned on so many runs."""
_MOST_KRIGED, _MOST_CLASSIFIED = 300, 1500
"""A model is fitted to at most so many runs. For a margin, those nearest to violating are enough."""
_SCALES = (8.0, 0.7)
"""A margin is taken as it is up to these multiples of its usual size, and by its logarithm beyond. The data decide."""
_FEWEST_VALUES = 4
"""A margin needs so many different values."""
_ROUNDED, _COARSEST = 20, 0.1
"""Values that mostly come often are merely rounded if there are so many of them, and none has more than this share."""
_UNROUNDED, _ON_FACES = 0.95, 3
"""A margin counts as unrounded if this share of its distances are all different. `_ON_FACES` repeats are forgiven, as
points on a face of the box often share a value. Only in an unrounded margin does a frequent value mark a crash."""
_NEAR = 0.3
"""A value is about 0 within this share of the margin's usual size."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """The runs as the models see them."""

    unit: Floats
    widths: Floats
    """The standard deviation of each coordinate."""
    bends: Floats | None = None
    """These would put the coordinates on logarithmic scales, which a model takes if it then predicts better."""


@dataclass(frozen=True, eq=False)
class Kriged:
    """A regression on the warped `values` of a margin in these `rows`. Only its sign has a meaning outside."""

    rows: Rows
    values: Floats
    regression: Regression


def bends_of(space: Space, further: int = 0) -> Floats:
    """Return what puts each coordinate on a logarithmic scale. It is 0 unless the coordinate is linear in a positive
    range, and for so many `further` coordinates."""
    low, middle, high = space.from_unit(np.outer([0.25, 0.5, 0.75], np.ones(space.width)))[:, space.embedding.owners]
    start, length = 2 * low - middle, 2 * (high - low)
    is_ordered = np.array([each.is_ordered for each in space.parameters])[space.embedding.owners]
    can_bend = is_ordered & (start > 1e-6 * length) & (length > 0) & (np.abs(low + high - 2 * middle) < 0.02 * length)
    return np.pad(np.divide(length, start, out=np.zeros(space.width), where=can_bend), (0, further))


def credible(known: DataSet) -> DataSet:
    """Return the data with NaN for each margin that is no distance from failing.

    A margin never overrules a safe label. One that a violation's trace did not get as far as is unknown. A negative
    value that keeps coming back among distances only stands in for one, as when a model reports a crash as -1.
    """
    unknown = np.where(known.labels[:, None] > 0, known.parts < 0, known.parts == np.inf)
    for column, margin in enumerate(known.parts.T):
        distances = is_distance(known.judged_by(margin))
        if _prevail(distances) and len(np.unique(margin[distances])) + _ON_FACES >= _UNROUNDED * distances.sum():
            unknown[:, column] |= (margin < 0) & ~distances
    return replace(known, parts=np.where(unknown, np.nan, known.parts))


def as_one_part(data: DataSet) -> DataSet:
    """Return the data with the robustness as its only part."""
    return replace(data, parts=np.where(data.agrees, data.robustness, np.nan)[:, None])


def by_urgency(margins: Floats, close: float = np.inf) -> list[int]:
    """First come the columns that explain the most violations which those before them leave, and then those that came
    `close` to 0 in a safe run, the closest first."""
    violated, columns = margins < 0, []
    while violated.any():
        columns.append(int(np.argmax(violated.sum(axis=0))))
        violated = violated[~violated[:, columns[-1]]]
    lowest = np.fmin.reduce(margins[~(margins < 0).any(axis=1)], axis=0, initial=np.inf)
    closest = [int(column) for column in np.argsort(lowest, kind="stable") if lowest[column] <= close]
    return list(dict.fromkeys([*columns, *closest]))


def has_margins(known: DataSet) -> bool:
    return bool(margins_of(known))


def margins_of(known: DataSet, most: int = _MOST_PARTS) -> list[Floats]:
    """Return at most so many margins, each on its own scale and NaN where it is unknown. Labels alone give none."""
    if not known.parts.size or np.isfinite(known.parts).any(axis=1).mean() < 1 / 3:
        known = as_one_part(known)
    parts = on_own_scales(credible(known)).parts
    parts = np.where(np.isfinite(parts), parts, np.nan)
    parts = parts[:, [_can_be_regressed(known.judged_by(each).take(~np.isnan(each))) for each in parts.T]]
    parts = parts[:, by_urgency(parts)]
    return [*parts.T[: most - 1], *([np.fmin.reduce(parts[:, most - 1 :], axis=1)] if parts.shape[1] >= most else [])]


def fit_margins(inputs: Inputs, known: DataSet, most: int = _MOST_KRIGED, least_noise: float = 0.0) -> list[Posterior]:
    """Model a deterministic simulator, with these arguments of `krige`. Any classifier comes last."""
    margins = margins_of(known)
    kriged = [krige(inputs, margin, most, least_noise).regression.posterior for margin in margins]
    return [*kriged, *classify_the_rest(inputs.unit, known, margins, kriged)]


def krige(inputs: Inputs, margin: Floats, most: int = _MOST_KRIGED, least_noise: float = 0.0) -> Kriged:
    """Model a margin without noise, from at `most` so many runs.

    `least_noise` is a share of the margin's variance, and keeps the model from being too sure.
    """
    rows = np.flatnonzero(~np.isnan(margin))
    later = rows[EARLY:][np.argsort(np.abs(margin[rows[EARLY:]]), kind="stable")]
    rows = np.r_[rows[:EARLY], np.sort(later[: most - EARLY])]
    fit = partial(
        Regression.fit, inputs.unit[rows], widths=inputs.widths, most_tuned=MOST_TUNED, least_noise=least_noise
    )
    warp, found = fit_warped(fit, margin[rows], warps_for(margin[rows], _SCALES), inputs.bends)
    return Kriged(rows, warp(margin[rows]), found)


def warps_for(margin: Floats, scales: Sequence[float]) -> list[Warp]:
    """Return a warp that is linear up to each of these multiples of the margin's usual size, and then logarithms."""
    usual = usual_size(np.abs(margin[:EARLY]), 0.5) or 1.0
    # A pole just under 0 would say that a margin which has not yet failed never can.
    poles = logarithms(np.append(margin, -usual / 2 * (margin.min() >= 0)), usual)
    return [*(Warp(usual * times) for times in scales), *poles]


def classify_the_rest(
    unit: Floats, known: DataSet, margins: Sequence[Floats], models: Sequence[Posterior], *, noisy: bool = False
) -> list[Posterior]:
    """Return a classifier of the violations that the margins and their models do not explain, if there are any."""
    # Where a margin has already failed, it is not known whether the run would have crashed.
    explained = np.zeros(len(known), dtype=bool)
    for margin, model in zip(margins, models, strict=True):
        unknown = np.isnan(margin) & (known.labels < 0)
        explained |= margin < 0
        explained[unknown] |= model.mean(unit[unknown]) < 0
    unit, signs = unit[~explained], known.labels[~explained].astype(float)
    if len(margins) and (signs > 0).all():
        return []
    tuned, rows = (spread(np.arange(len(signs)), most) for most in (2 * MOST_TUNED, _MOST_CLASSIFIED))
    posterior = classify(unit[tuned], signs[tuned], noisy=noisy)
    if len(rows) > len(tuned):
        posterior = classify(unit[rows], signs[rows], start=posterior.prior.values, steps=0)
    return [posterior]


def _can_be_regressed(known: DataSet) -> bool:
    """Whether a smooth function through these margins would have their sign.

    It would not if they are a few steps, or level off at about 0, as a time in saturation does.
    """
    values, counts = np.unique(known.robustness, return_counts=True)
    if len(values) < _FEWEST_VALUES:
        return False
    if not _prevail(distances := is_distance(known)):
        return bool(len(values) >= _ROUNDED and counts.max() <= _COARSEST * len(known))
    is_near = np.abs(values) <= _NEAR * usual_size(np.abs(known.robustness[distances][:EARLY]), 0.5)
    is_plateau = counts > max(_COARSEST * len(known), _FEWEST_VALUES - 1)
    return bool(values[-1] != 0 and not (is_near & is_plateau).any())


def _prevail(distances: Mask) -> bool:
    """Whether enough of the values are distances that the others are the exceptions."""
    return bool(distances.sum() >= len(distances) / 3)
