"""The fit to the labels alone: an SVM, whose weights and kernel are then refined."""

import math
from functools import partial

import numpy as np

from verifier.learning.auto.flips import Flips
from verifier.learning.auto.refinement import Fit, Sites, label_sites
from verifier.learning.auto.shape import OFFSET, Climb, Shape
from verifier.learning.svm import Rows, squared_hinge_weights, train
from verifier.space import Floats

_WORKING_SET = 2_500
_SVM_STEPS = 12
"""An SVM that is to be refined need not have converged."""
_SWEEPS_BEFORE, _SWEEPS_AFTER = 5, 2
_LEAST_SLACK, _SLACK_PER_FLIP = 1e-7, 0.2


def refine(shape: Shape, unit: Floats, signs: Floats, flip_rate: float, steps: int) -> tuple[Fit, float, Floats]:
    """Returns the fit, the new estimate of the flip rate, and the rate that was assumed for each point."""
    gram, flips, climb = shape.gram(unit), Flips(unit, signs), Climb(shape.dimension)
    svm_weights = squared_hinge_weights(gram, signs, slack=_slack(shape, flip_rate), steps=_SVM_STEPS)
    sites = _sites_of_svm(gram, signs, svm_weights, shape.noise)
    climbing = [False] * _SWEEPS_BEFORE + [True, False] * steps + [False] * _SWEEPS_AFTER
    for climbs in climbing:
        belief = sites.condition(gram)
        z = signs * belief.left_out_mean / np.sqrt(belief.left_out_variance + shape.noise)
        rates = flips.by_point(z, flip_rate)
        sites = sites.towards(label_sites(signs, belief.left_out_mean, belief.left_out_variance, shape.noise, rates))
        if climbs:
            shape = climb.step(shape, shape.gradient(unit, belief.pull()))
            gram = shape.gram(unit)
    return Fit.of(shape, gram, sites), flips.rate(z, flip_rate), rates


def train_svm(shape: Shape, unit: Floats, signs: Floats, start: Rows) -> tuple[Rows, Floats]:
    """The support vectors among any number of points, and their weights. `start` is a guess at the former."""
    solve = partial(squared_hinge_weights, slack=_slack(shape, 0.0))
    rows, weights = train(solve, shape.kernel, unit, signs, _WORKING_SET, OFFSET, start)
    return rows[weights != 0], weights[weights != 0]


def svm_as_fit(shape: Shape, support: Floats, signs: Floats, weights: Floats) -> Fit:
    """The SVM unrefined, with a rough belief around it."""
    gram = shape.gram(support)
    sites = _sites_of_svm(gram, signs, weights, shape.noise)
    belief = sites.condition(gram)
    spread = np.sqrt(belief.left_out_variance + shape.noise)
    return Fit(shape, _margin(signs, weights) * weights, sites.precisions, belief.left_out_mean, spread)


def _slack(shape: Shape, flip_rate: float) -> float:
    """The margin is hard unless labels are being flipped."""
    return shape.noise + _LEAST_SLACK + _SLACK_PER_FLIP * flip_rate


def _margin(signs: Floats, weights: Floats) -> float:
    """The factor that brings the SVM's function to the size that the prior expects."""
    return math.sqrt(max(int(np.count_nonzero(weights)), 1) / max(abs(float(weights @ signs)), 1e-9))


def _sites_of_svm(gram: Floats, signs: Floats, weights: Floats, noise: float) -> Sites:
    """Hold the function near the SVM's."""
    margin = _margin(signs, weights)
    values = margin * (gram @ weights)
    precisions = np.where(weights != 0, 1.0, 0.1) / (noise + values**2 + margin**2)
    return Sites(precisions, precisions * values)
