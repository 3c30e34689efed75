"""One round's fit, and what it keeps in the model for the next round."""

import math

import numpy as np

from verifier.learning.auto.from_labels import refine, train_svm
from verifier.learning.auto.from_robustness import regress, squashed, trust
from verifier.learning.auto.posterior import Posterior
from verifier.learning.auto.refinement import Fit
from verifier.learning.auto.shape import OFFSET, Shape
from verifier.learning.evidence import Evidence
from verifier.learning.model import Model
from verifier.space import Floats, Space

_STEPS_PER_DOUBLING, _FEWEST_STEPS, _MOST_STEPS = 40, 2, 12
_QUICK = 400


def fit_model(space: Space, known: Evidence, previous: Model | None) -> Model:
    """`known` holds labelled points of both classes."""
    state = previous.state if previous else {}
    if len(known) > 2 * max(_QUICK, int(state.get("seen", 0))):
        # The kernel has far to go, and goes most of the way cheaply on a sample.
        sample = known.take(slice(None, None, math.ceil(len(known) / _QUICK)))
        state = fit_model(space, sample, previous).state if sample.has_both_classes else state
    news = 1 - int(state.get("seen", 0)) / len(known)
    affordable = _MOST_STEPS * min(1, (2 * _QUICK / len(known)) ** 2)
    steps = max(math.ceil(min(_STEPS_PER_DOUBLING * news, affordable)), _FEWEST_STEPS)
    start = Shape.initial(space.dimension).values
    label_shape, robustness_shape = (Shape(space.dimension, row) for row in state.get("shapes", (start, start)))
    flip_rate = float(state.get("flip_rate", 0))

    unit, signs = space.to_unit(known.theta), known.labels.astype(float)
    rows, svm_weights = train_svm(label_shape, unit, signs, flip_rate)
    unit, signs = unit[rows], signs[rows]
    by_labels, flip_rate, flip_rates = refine(label_shape, unit, signs, svm_weights, flip_rate, steps)
    blend = [(1.0, by_labels)]
    if by_robustness := regress(robustness_shape, unit, signs, squashed(known)[rows], flip_rates, steps):
        share, robustness_shape = trust(by_labels, by_robustness, signs), by_robustness.shape
        blend = [(1 - share, by_labels), (share, by_robustness)]
    carried = {
        "seen": np.array(float(len(known))),
        "shapes": np.array([by_labels.shape.values, robustness_shape.values]),
        "flip_rate": np.array(flip_rate),
        "shares": np.array([share for share, _ in blend]),
    }
    return _blended(unit, blend, carried)


def _blended(unit: Floats, blend: list[tuple[float, Fit]], carried: dict[str, Floats]) -> Model:
    """The fit with the greater share comes first. Each is scaled to a standard deviation of 1 near the boundary."""
    parts = sorted((part for part in blend if part[0] > 0), key=lambda part: -part[0])
    factors = np.array([share / fit.rim_spread for share, fit in parts])
    weights = factors[:, None] * np.array([fit.weights for _, fit in parts])
    used = weights.any(axis=0)
    state = {**carried, "precisions": parts[0][1].precisions[used], "factor": np.array(factors[0])}
    kernels = tuple(fit.shape.kernel for _, fit in parts)
    return Model(unit[used], np.ascontiguousarray(weights[:, used]), kernels, OFFSET * float(weights.sum()), state)


def leading_posterior(model: Model) -> Posterior | None:
    """The belief behind the fit that has the greater share. None for a model of one class."""
    state = model.state
    if "precisions" not in state or not (used := state["precisions"] > 0).any():
        return None
    shape = Shape(model.centres.shape[1], state["shapes"][np.argmax(state["shares"])])
    return Posterior(shape, model.centres[used], model.weights[0, used] / state["factor"], state["precisions"][used])
