"""Models of a run's margins, over the design and the uncertain values together."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from verifier.learning.data_set import DataSet
from verifier.learning.gp import Posterior, Regression, classify
from verifier.learning.gp.warping import Warp, fit_warped, logarithms, own_law
from verifier.learning.scaling import EARLY, is_distance, usual_size
from verifier.space import Floats, Rows, Space

# Chosen for speed: a batch takes about a second at 1,000 runs. Accuracy was checked on benchmarks.chance.
_MOST_PARTS, _MOST_NOISY_PARTS = 6, 3
"""Further parts are modelled together, as their least."""
_MOST_TUNED = 200
"""The runs on which hyperparameters are tuned."""
_MOST_EXACT, _MOST_NOISY, _MOST_CLASSIFIED = 300, 1200, 1500
"""The runs that a model is fitted to. Without noise, those nearest to violating are enough."""
_SCALES = (8.0, 0.7)
"""A margin is taken as it is up to these multiples of its usual size, and by its logarithm beyond. The data decide."""
_NOISY_SCALE = 30.0
"""With noise, this one tames nothing but a run that blows up. Either way, the logarithms of `gp.warping` compete."""
_SURPRISE = 2.0
"""A violation is a surprise if the other runs predict it to be safe, and are off by so many usual margins."""
_POWER = 1.5
"""The noise's size is fitted to this power of the residuals. At 1 it misses a rare large noise, and at 2 all else."""
SMOOTHING = 0.25
"""The bandwidth, in standard deviations, of the kernel that smooths the residuals and gives their law a tail."""
_SHARES = (1.0, 0.7, 0.4, 0.1)
"""Of the fitted variation in the noise's size, the shares that may be believed."""
_REWEIGHTINGS = 2
"""How often the mean is fitted again with less weight on outliers, while the noise has no smooth law."""
_MISFIT = 3.0
"""The standard errors by which a residual may differ from a smooth law of the noise."""
_LEAST_FOR_A_SCALE = 60
"""With fewer residuals, the noise is taken to be of one size everywhere."""


@dataclass(frozen=True, eq=False)
class MarginModel:
    """Its units are its own. Only its sign has a meaning outside."""

    posterior: Posterior
    noise: float = 0.0
    """The usual standard deviation of the simulator's own noise."""
    log_size: Regression | None = None
    """The logarithm of that noise over its usual size, as a function of the design."""
    residuals: Floats | None = None
    """Each run's noise in standard deviations, and NaN where it is unknown. Without them it is normal."""
    shocks: tuple[Floats, Floats] | None = None
    """Without noise: each run's uncertain values, and by how much it fell short if it was a surprise, or else 0."""

    def shock_at(self, uncertain: Floats) -> Floats:
        """The surrogate cannot say at which designs a surprise recurs. So it is expected at every one."""
        if self.shocks is None or not (self.shocks[1].any() and uncertain.shape[1]):
            return np.zeros(len(uncertain))
        return np.asarray(self.shocks[1][KDTree(self.shocks[0]).query(uncertain)[1]])

    def noise_at(self, design: Floats) -> Floats:
        if self.log_size is None:
            return np.full(len(design), self.noise)
        return np.asarray(self.noise * np.exp(self.log_size.mean(design).clip(-4, 4)))

    def noise_error(self, design: Floats, level: float) -> Floats:
        """The standard error of the noise's quantile at the level. Neither its size nor its tail is known exactly."""
        if self.residuals is None:
            return np.zeros(len(design))
        residuals, probit = self.residuals[np.isfinite(self.residuals)], float(ndtri(level))
        low, quantile, high = np.quantile(residuals, ndtr(probit + np.array([-0.5, 0, 0.5])))
        of_a_normal_tail = 2 * np.pi * level * (1 - level) / len(residuals) * np.exp(probit**2)
        of_the_size = np.maximum(self.log_size.predict(design)[1] if self.log_size else 0, 1 / len(residuals))
        variance = of_a_normal_tail * max(high - low, 1) ** 2 + of_the_size * max(-quantile, -probit) ** 2
        return np.asarray(self.noise_at(design) * np.sqrt(variance))


def bends_of(space: Space) -> Floats:
    """What puts each coordinate on a logarithmic scale. It is 0 unless the coordinate is linear in a positive range."""
    low, middle, high = space.from_unit(np.outer([0.25, 0.5, 0.75], np.ones(space.width)))[:, space.embedding.owners]
    start, length = 2 * low - middle, 2 * (high - low)
    is_ordered = np.array([each.is_ordered for each in space.parameters])[space.embedding.owners]
    can_bend = is_ordered & (start > 1e-6 * length) & (length > 0) & (np.abs(low + high - 2 * middle) < 0.02 * length)
    return np.asarray(np.divide(length, start, out=np.zeros(space.width), where=can_bend))


def has_margins(known: DataSet) -> bool:
    return bool(is_distance(known).sum() > max(len(known) / 2, 3))


def fit_margins(unit: Floats, bends: Floats, widths: Floats, known: DataSet, *, noisy: bool) -> list[MarginModel]:
    """`unit` has a column for each of the design's `bends`, and then the uncertain values. All have these `widths`.

    Violations that no margin explains, such as crashes, get a classifier of their own. From labels alone that is all.
    """
    margins, explained = [], np.zeros(len(known), dtype=bool)
    if has_margins(known):
        columns = _columns(known, _MOST_NOISY_PARTS if noisy else _MOST_PARTS)
        margins = [_regressed(unit, bends, widths, column, noisy) for column in columns.T]
        explained = np.nan_to_num(columns).min(axis=1) < 0
    signs = np.where((known.labels > 0) | explained, 1.0, -1.0)
    if not margins or (signs < 0).any():
        # Where a margin has already failed, it is not known whether the run would have crashed.
        margins.append(_classified(unit[~explained], signs[~explained], noisy))
    return margins


def _columns(known: DataSet, most: int) -> Floats:
    """The parts that come nearest to failing, each in units of its own spread."""
    parts = known.parts
    if not parts.size or np.isfinite(parts).all(axis=1).mean() < 0.5:
        parts = known.robustness[:, None]
    parts = np.where(np.isfinite(parts), parts, np.nan)
    parts = parts[:, [len(np.unique(column[np.isfinite(column)])) > 3 for column in parts.T]]
    if not parts.size:
        return np.where(np.isfinite(known.robustness), known.robustness, np.nan)[:, None]
    deviations = np.nanmedian(np.abs(parts - np.nanmedian(parts, axis=0)), axis=0)
    parts = parts / np.maximum(deviations, 1e-3 * np.nanstd(parts, axis=0))
    filled = np.nan_to_num(parts, nan=np.inf)
    least = filled.min(axis=1)
    wins = np.bincount(filled.argmin(axis=1), 1 / (1 + np.square(least.clip(-1e9, 1e9))), parts.shape[1])
    order = np.argsort(-wins, kind="stable")
    if len(order) <= most:
        return np.asarray(parts)
    return np.column_stack([parts[:, order[: most - 1]], np.fmin.reduce(parts[:, order[most - 1 :]], axis=1)])


def _regressed(unit: Floats, bends: Floats, widths: Floats, column: Floats, noisy: bool) -> MarginModel:
    rows, designs = np.flatnonzero(np.isfinite(column)), len(bends)
    if noisy:
        rows = _thinned(rows, _MOST_NOISY)
    else:
        later = rows[EARLY:][np.argsort(np.abs(column[rows[EARLY:]]), kind="stable")]
        rows = np.r_[rows[:EARLY], np.sort(later[: _MOST_EXACT - EARLY])]
    tuned, usual = _thinned(rows, _MOST_TUNED), usual_size(np.abs(column[rows[:EARLY]]), 0.5) or 1.0
    fit = partial(Regression.fit, noise="learned" if noisy else "none", widths=widths)
    warps = [Warp(usual * times) for times in ((_NOISY_SCALE,) if noisy else _SCALES)]
    # A pole just under 0 would say that a margin which has not yet failed never can.
    warps += logarithms(np.append(column[rows], -usual / 2 * (column[rows].min() >= 0)), usual)
    joint = np.pad(bends, (0, unit.shape[1] - designs))
    choices = [None, joint] if bends.any() else [None]
    warp, found = fit_warped(partial(fit, unit[tuned]), column[tuned], warps, choices, noisy=noisy)
    values, start, fit = warp(column[rows]), found.hyperparameters, partial(fit, bends=found.posterior.bends)
    if len(rows) > len(tuned):
        found = fit(unit[rows], values, start=start, steps=0)
    if not noisy:
        errors = values - found.loo_mean
        is_surprise = (values < 0) & (found.loo_mean > 0) & (errors < -_SURPRISE * np.median(np.abs(values)))
        shocks = np.where(is_surprise, errors / found.scale, 0)
        return MarginModel(found.posterior, shocks=(unit[rows, designs:], shocks))
    usual_noise = float(np.sqrt(np.mean(np.square(values - found.loo_mean)))) + 1e-150
    log_size, variances = None, np.full(len(rows), usual_noise**2)
    if len(rows) >= _LEAST_FOR_A_SCALE:
        log_size = _log_size(unit[rows, :designs], (values - found.loo_mean) / usual_noise)
        variances *= np.exp(2 * log_size.loo_mean.clip(-4, 4))  # a large residual must not explain itself away
        quiet = np.where(np.arange(len(start)) == 2, -14, start)  # the noise is now given
        found = fit(unit[rows], values, noise=variances, start=quiet, steps=0)
        for _ in range(_REWEIGHTINGS):
            if _cubic_law(standard := (values - found.loo_mean) / np.sqrt(variances)) is not None:
                break
            # A rare large noise would drag the mean about. These weights are those of Student's law.
            spread = np.subtract(*np.quantile(standard, [0.75, 0.25])) / 1.35
            given = variances * (4 * spread**2 + np.square(standard - np.median(standard))) / 5
            found = fit(unit[rows], values, noise=given, start=quiet, steps=0)
    residuals = np.full(len(column), np.nan)
    standard = (values - found.loo_mean) / np.sqrt(variances + found.loo_variance)
    residuals[rows] = standard if (smooth := _cubic_law(standard)) is None else smooth
    return MarginModel(found.posterior, usual_noise / found.scale, log_size, residuals)


def _cubic_law(residuals: Floats) -> Floats | None:
    """Each residual as a cubic in its normal score. None if they are few, or the cubic misfits their lower half.

    The few residuals beyond the level place its quantile poorly, and the cubic lets all the others help.
    """
    if (count := len(residuals)) < _LEAST_FOR_A_SCALE:
        return None
    shares = (residuals.argsort(kind="stable").argsort() + 0.5) / count
    scores = ndtri(shares)
    cubic = np.polynomial.Polynomial.fit(scores, residuals, 3)
    smooth, slopes = cubic(scores), cubic.deriv()(scores)
    errors = slopes * np.sqrt(2 * np.pi * shares * (1 - shares) / count) * np.exp(scores**2 / 2)
    if (np.abs(smooth - residuals) > _MISFIT * errors)[shares < 0.5].any():
        return None
    # The kernel will widen their law by about this much, and a smooth law needs it only for its tail.
    return np.asarray(smooth - SMOOTHING**2 * scores / (2 * np.maximum(slopes, 0.5)))


def _log_size(design: Floats, residuals: Floats) -> Regression:
    """The logarithm of the residuals' standard deviation, by Fisher scoring.

    A few large residuals that happen to lie together look like a larger noise there. So the fit is scaled down as far
    as gives the standardised residuals their highest density.
    """
    sizes = np.abs(residuals)
    start, estimate, tuned = None, np.zeros(len(sizes)), _thinned(np.arange(len(sizes)), 2 * _MOST_TUNED)
    for steps in (8, 0, 8, 0):
        ratios = (relative := sizes / np.exp(estimate)) ** _POWER / np.mean(relative**_POWER)
        working = estimate + (ratios - 1) / _POWER + np.log(np.mean(relative**2)) / 2
        noise = np.full(len(sizes), max(float(ratios.var()), 0.3) / _POWER**2)
        if steps:
            found = Regression.fit(design[tuned], working[tuned], noise=noise[tuned], start=start, steps=steps)
            start = found.hyperparameters
        found = Regression.fit(design, working, noise=noise, start=start, steps=0)
        estimate = found.mean(design).clip(-4, 4)
    left_out = found.loo_mean.clip(-4, 4)
    share = max(_SHARES, key=lambda each: own_law(residuals / np.exp(each * left_out)) - each * left_out.sum())
    return replace(found, scale=share * found.scale, loo_mean=share * found.loo_mean)


def _classified(unit: Floats, signs: Floats, noisy: bool) -> MarginModel:
    tuned, rows = (_thinned(np.arange(len(signs)), most) for most in (2 * _MOST_TUNED, _MOST_CLASSIFIED))
    posterior = classify(unit[tuned], signs[tuned])
    if len(rows) > len(tuned):
        posterior = classify(unit[rows], signs[rows], start=posterior.prior.values, steps=0)
    # What is not known of the latent function widens the chance of a violation as the noise does.
    unknown = np.median(posterior.moments(unit[rows[-_MOST_TUNED:]])[1])
    return MarginModel(posterior, float(np.sqrt(posterior.prior.noise + unknown)) * noisy)


def _thinned(rows: Rows, most: int) -> Rows:
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(np.intp)]
