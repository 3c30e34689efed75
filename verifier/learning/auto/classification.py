"""The fit to the labels alone: a Gaussian-process classifier, started from an SVM."""

import math
from dataclasses import dataclass

import numpy as np

from verifier.learning.auto.label_noise import LabelNoise, likeliest_rate, log_score
from verifier.learning.auto.tuning import Flips
from verifier.learning.gp.expectation_propagation import Fit, Propagation, Sites
from verifier.learning.gp.matern import MaternPrior
from verifier.learning.svm import squared_hinge_weights
from verifier.space import Floats

_SVM_STEPS = 12
"""An SVM that only starts expectation propagation need not have converged."""
_LEAST_SLACK, _SLACK_PER_FLIP = 1e-7, 5.0


@dataclass(frozen=True, eq=False)
class Classified:
    """`flip_rates` are those that were assumed for each point, and `flip_rate` is the new estimate.

    `evidence` is the log of the marginal likelihood times the prior. Unlike a leave-one-out score, active sampling
    does not bias it.
    """

    fit: Fit
    flip_rate: float
    flip_rates: Floats
    evidence: float


def fit_labels(
    prior: MaternPrior, unit: Floats, signs: Floats, flip_rate: float, steps: int, reconsider: bool
) -> Classified:
    """A fit that believes every label bends round the wrong ones until none stands out. So, if told to `reconsider`, it
    is weighed against a fresh one that expects wrong labels."""
    label_noise = LabelNoise(unit, signs)
    best = _propagate(prior, unit, signs, label_noise, flip_rate, steps)
    z = signs * best.fit.loo_mean / best.fit.loo_sd
    if reconsider and not flip_rate and label_noise.is_suspected(z):
        rival = _propagate(
            MaternPrior.initial(unit.shape[1]), unit, signs, label_noise, Flips.trial_rate, Flips.trial_steps
        )
        if (
            rival.flip_rate
            and rival.evidence > best.evidence + Flips.evidence
            and _keeps_both_classes(rival.fit, signs)
        ):
            return rival
    return best


def _keeps_both_classes(fit: Fit, signs: Floats) -> bool:
    """To put nearly a whole class down to wrong labels would explain a small region away."""
    return all(np.mean(label * fit.loo_mean[signs == label] > 0) > Flips.least_kept for label in (1, -1))


def _propagate(
    prior: MaternPrior, unit: Floats, signs: Floats, label_noise: LabelNoise, flip_rate: float, steps: int
) -> Classified:
    gram = prior.gram(unit)
    svm_weights = squared_hinge_weights(gram, signs, slack=_slack(prior, flip_rate), steps=_SVM_STEPS)
    propagation = Propagation(prior, unit, signs, _sites_of_svm(gram, signs, svm_weights, prior.noise))
    for tunes in propagation.schedule(steps):
        z = propagation.scores()
        if flip_rate and tunes:
            flip_rate = max(likeliest_rate(z)[0], Flips.rates[1])
        propagation.advance(rates := label_noise.by_point(z, flip_rate), tunes)
    rate, score = likeliest_rate(z) if flip_rate else (0.0, log_score(z, 0.0))
    evidence = score + propagation.conditioned.coupling + propagation.prior.log_prior
    return Classified(propagation.fit(), rate, rates, evidence)


def _slack(prior: MaternPrior, flip_rate: float) -> float:
    """The margin is hard unless labels are being flipped."""
    return prior.noise + _LEAST_SLACK + _SLACK_PER_FLIP * flip_rate


def _margin(signs: Floats, weights: Floats) -> float:
    """The factor that brings the SVM's function to the size that the prior expects."""
    return math.sqrt(max(int(np.count_nonzero(weights)), 1) / max(abs(float(weights @ signs)), 1e-9))


def _sites_of_svm(gram: Floats, signs: Floats, weights: Floats, noise: float) -> Sites:
    """Hold the function near the SVM's."""
    margin = _margin(signs, weights)
    values = margin * (gram @ weights)
    precisions = np.where(weights != 0, 1.0, 0.1) / (noise + values**2 + margin**2)
    return Sites(precisions, precisions * values)
