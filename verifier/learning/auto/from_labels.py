"""The fit to the labels alone: an SVM, whose weights and kernel are then refined."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from verifier.learning.auto.flips import Flips
from verifier.learning.auto.refinement import Fit, Sites, label_sites
from verifier.learning.auto.shape import OFFSET, Climb, Shape
from verifier.learning.svm import squared_hinge_weights, train
from verifier.space import Floats

WORKING_SET = 1_500
_SWEEPS_BEFORE, _SWEEPS_AFTER = 5, 2
_SLACK_PER_FLIP = 0.2


def train_svm(shape: Shape, unit: Floats, signs: Floats, flip_rate: float) -> tuple[NDArray[np.intp], Floats]:
    """The rows worth refining, and the SVM's weights on them. The margin is hard unless labels are being flipped."""
    solve = partial(squared_hinge_weights, slack=shape.noise + 1e-7 + _SLACK_PER_FLIP * flip_rate)
    return train(solve, shape.kernel, unit, signs, WORKING_SET, OFFSET)


def refine(
    shape: Shape, unit: Floats, signs: Floats, svm_weights: Floats, flip_rate: float, steps: int
) -> tuple[Fit, float, Floats]:
    """Returns the fit, the new estimate of the flip rate, and the rate that was assumed for each point."""
    gram, flips, climb = shape.gram(unit), Flips(unit, signs), Climb(shape.dimension)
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


def _sites_of_svm(gram: Floats, signs: Floats, weights: Floats, noise: float) -> Sites:
    """Hold the function near the SVM's, rescaled to the size that the prior expects."""
    support = weights != 0
    margin = np.sqrt(max(int(support.sum()), 1) / max(abs(float(weights @ signs)), 1e-9))
    values = margin * (gram @ weights)
    precisions = np.where(support, 1.0, 0.1) / (noise + values**2 + margin**2)
    return Sites(precisions, precisions * values)
