"""The fit to the labels alone: a Gaussian-process classifier, started from an SVM."""

import math
from dataclasses import dataclass

import numpy as np

from verifier.learning.auto.label_noise import is_suspected, likeliest_rate, log_score
from verifier.learning.auto.tuning import Flips, Svm
from verifier.learning.gp.expectation_propagation import Fit, Propagation, Sites
from verifier.learning.gp.matern import MaternPrior
from verifier.learning.svm import squared_hinge_weights
from verifier.space import Floats


@dataclass(frozen=True, eq=False)
class Classified:
    """`evidence` is the log of the marginal likelihood times the prior. Unlike a leave-one-out score, active sampling
    does not bias it.
    """

    fit: Fit
    flip_rate: float
    evidence: float


def fit_labels(
    prior: MaternPrior, unit: Floats, signs: Floats, flip_rate: float, steps: int, reconsider: bool
) -> Classified:
    """A fit that believes every label bends round the wrong ones until none stands out. So, if told to `reconsider`, it
    is weighed against a fresh one that expects wrong labels."""
    best = _propagate(prior, unit, signs, flip_rate, steps)
    z = signs * best.fit.loo_mean / best.fit.loo_sd
    if reconsider and not flip_rate and is_suspected(unit, signs, z):
        doubting = _propagate(MaternPrior.initial(unit.shape[1]), unit, signs, Flips.trial_rate, Flips.trial_steps)
        is_likelier = doubting.evidence > best.evidence + Flips.evidence
        if doubting.flip_rate and is_likelier and _keeps_both_classes(doubting.fit, signs):
            return doubting
    return best


def _keeps_both_classes(fit: Fit, signs: Floats) -> bool:
    """To put nearly a whole class down to wrong labels would explain a small region away."""
    return all(np.mean(label * fit.loo_mean[signs == label] > 0) > Flips.least_kept for label in (1, -1))


def _propagate(prior: MaternPrior, unit: Floats, signs: Floats, flip_rate: float, steps: int) -> Classified:
    propagation = Propagation(prior, unit, signs, _sites_of_svm(prior, unit, signs, flip_rate))
    for tunes in propagation.schedule(steps):
        z = propagation.scores()
        if flip_rate and tunes:
            flip_rate = max(likeliest_rate(z)[0], Flips.rates[1])
        propagation.advance(flip_rate, tunes)
    rate, score = likeliest_rate(z) if flip_rate else (0.0, log_score(z, 0.0))
    evidence = score + propagation.conditioned.coupling + propagation.prior.log_prior
    return Classified(propagation.fit(), rate, evidence)


def _sites_of_svm(prior: MaternPrior, unit: Floats, signs: Floats, flip_rate: float) -> Sites:
    """They hold the function near the SVM's, brought to the size that the prior expects."""
    gram, slack = prior.gram(unit), prior.noise + Svm.least_slack + Svm.slack_per_flip * flip_rate
    weights = squared_hinge_weights(gram, signs, slack=slack, steps=Svm.steps)
    size = math.sqrt(max(int(np.count_nonzero(weights)), 1) / max(abs(float(weights @ signs)), 1e-9))
    values = size * (gram @ weights)
    precisions = np.where(weights != 0, 1.0, Svm.off_support) / (prior.noise + values**2 + size**2)
    return Sites(precisions, precisions * values)
