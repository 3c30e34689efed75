"""Gaussian-process regression on the robustness, and its weight beside the classifier.

The weight comes from leave-one-out predictions, as in Wolpert, "Stacked Generalization" (1992).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr

from verifier.learning.auto.tuning import Blending, Effort, Ridges
from verifier.learning.data_set import DataSet
from verifier.learning.gp.expectation_propagation import Fit, Sites, label_sites
from verifier.learning.gp.matern import MaternPrior
from verifier.learning.gp.posterior import Conditioned, Posterior
from verifier.learning.gp.prior import Rprop
from verifier.learning.gp.ridges import RIDGE_STEPS, with_best_ridges
from verifier.learning.model import Model
from verifier.learning.scaling import EARLY, compressed, is_distance, usual_size
from verifier.learning.state import Pinning, State, WarmStart
from verifier.space import Floats

_SHARES = np.linspace(0, 1, 11)
_TIE = 1.0
"""Two shares predict equally well if their log likelihoods differ by less than this."""


def squashed(known: DataSet) -> Floats:
    """The robustness, compressed. NaN where it tells no more than the label."""
    size, usable = np.abs(known.robustness), is_distance(known)
    early = np.flatnonzero(usable & (size > 0))[:EARLY]
    if len(early) < Blending.fewest_values:
        return np.full(len(known), np.nan)
    # Where much of the box diverges, the small values and those of each class still show the scale.
    by_class = [size[early][known.labels[early] == label] for label in (1, -1)]
    smaller = [usual_size(size[early], 0.2), *(usual_size(sizes, 0.5) for sizes in by_class if len(sizes))]
    values = compressed(known.robustness, min(usual_size(size[early], Blending.quantile), 10 * min(smaller)))
    return np.where(usable & (np.abs(values) < Blending.largest), values, np.nan)


@dataclass(frozen=True, eq=False)
class Measured:
    """A process that was conditioned on values, each with more noise the further it lies from 0."""

    prior: MaternPrior
    conditioned: Conditioned
    variances: Floats
    amplitude: float
    """The prior variance that fits them best."""

    @classmethod
    def fit(cls, prior: MaternPrior, unit: Floats, targets: Floats, sizes: Floats, steps: int) -> "Measured":
        rprop = Rprop(prior)
        for step in range(steps + 1):
            far = prior.far_noise * sizes**Blending.far_power
            conditioned = Conditioned(prior.gram(unit), targets, prior.noise + far)
            amplitude = float(targets @ conditioned.weights) / len(targets)
            if step < steps:
                prior = rprop.step(prior.gradient(unit, conditioned.gram_gradient(amplitude), far))
        return cls(prior, conditioned, prior.noise + far, amplitude)

    @property
    def evidence(self) -> float:
        return self.conditioned.evidence

    def with_best_ridges(self, unit: Floats, targets: Floats, sizes: Floats) -> "Measured":
        """Return this fit, or a fresh one with another number of ridges if that is far likelier."""
        fit = partial(self.fit, unit=unit, targets=targets, sizes=sizes, steps=RIDGE_STEPS)
        initial = MaternPrior.initial(self.prior.dimension)
        plain = fit(initial) if len(self.prior.ridges) else self
        slopes = Posterior(plain.prior, unit, plain.conditioned.weights, 1 / plain.variances).tangent(unit)[1]
        return with_best_ridges([self, plain], slopes, lambda ridges: fit(initial.with_ridges(ridges)))


def regress(
    prior: MaternPrior, unit: Floats, signs: Floats, values: Floats, flip_rate: float, steps: int, reconsider: bool
) -> tuple[Fit, float] | None:
    """A Gaussian process on the values, held to the labels too, and its prior variance. None if they are too few.

    If told to `reconsider`, it chooses the number of ridges anew.
    """
    has = ~np.isnan(values)
    if np.count_nonzero(values[has]) < Blending.fewest_values:
        return None
    observed = unit[has], values[has], np.abs(values[has])
    tuned = Measured.fit(prior, *observed, max(steps, Ridges.warm_steps) if len(prior.ridges) else steps)
    if reconsider and prior.is_wide and prior.dimension < has.sum() <= Effort.most_exact:
        tuned = tuned.with_best_ridges(*observed)
    prior, gram, amplitude = tuned.prior, tuned.prior.gram(unit), tuned.amplitude
    measured = measurements(prior, values, amplitude)
    # Without the labels' sites, one unsafe value among safe ones could be written off as noise.
    labels = Sites(np.full(len(unit), 1e-3), 1e-3 * signs)
    for _ in range(Blending.sweeps if has.all() else 3 * Blending.sweeps):
        posterior = (measured + labels).condition(gram)
        variance = 1 / (1 / posterior.loo_variance + measured.precisions)
        mean = variance * (posterior.loo_mean / posterior.loo_variance + measured.shifts)
        labels = labels.towards(label_sites(signs, mean, variance, prior.noise, flip_rate))
    return Fit.of(prior, gram, measured + labels), amplitude


def measurements(prior: MaternPrior, values: Floats, amplitude: float) -> Sites:
    """The values as observations of a process whose prior variance is 1."""
    targets = np.nan_to_num(values)
    precisions = ~np.isnan(values) / (prior.noise + prior.far_noise * np.abs(targets) ** Blending.far_power)
    return Sites(precisions, precisions * targets / np.sqrt(amplitude))


def stacking_weight(by_labels: Fit, by_robustness: Fit, signs: Floats) -> float:
    """The share of the robustness fit in the blend that best predicts each label from the other points."""
    parts = np.column_stack([(1 - _SHARES) / by_labels.boundary_sd, _SHARES / by_robustness.boundary_sd])
    mean = parts @ [by_labels.loo_mean, by_robustness.loo_mean]
    z = signs * mean / (parts @ [by_labels.loo_sd, by_robustness.loo_sd])
    scores = np.log(0.01 + 0.98 * ndtr(z)).sum(axis=1)
    # Ridges can predict every label at almost any share. They must then lead, as the belief is that of the leader.
    return float(
        _SHARES[scores >= scores.max() - _TIE].max() if len(by_robustness.prior.ridges) else _SHARES[scores.argmax()]
    )


def blended(unit: Floats, blend: list[tuple[float, Fit]], warm: WarmStart) -> Model:
    """The fit with the greater share comes first. Each is scaled to a standard deviation of 1 near the boundary."""
    shares, fits = zip(*sorted((each for each in blend if each[0] > 0), key=lambda each: -each[0]), strict=True)
    factors = np.divide(shares, [fit.boundary_sd for fit in fits])
    weights = factors[:, None] * np.array([fit.weights for fit in fits])
    used, bias = weights.any(axis=0), MaternPrior.offset * float(weights.sum())
    state = State(Pinning(fits[0].prior.values, fits[0].precisions[used], float(factors[0])), warm)
    return Model(
        unit[used], np.ascontiguousarray(weights[:, used]), tuple(fit.prior.kernel for fit in fits), bias, state
    )
