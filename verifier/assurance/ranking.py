"""A score that backs off where the model is unsure, for a guarantee that has had to learn more first.

It is the posterior's mean over its standard deviation. That is fitted by a sum of kernels, as which it is quick to
evaluate, and a log can keep it like any model.
"""

import numpy as np
from scipy.linalg import solve

from verifier.learning import Model
from verifier.learning.belief import Belief
from verifier.learning.threads import one_thread
from verifier.space import Floats

_CENTRES, _POINTS = 600, 4000
_RIDGE = 1e-7
_SURE = 4.0


@one_thread()
def confidence_at(model: Model, unit: Floats) -> Floats:
    """In standard deviations. A model that has seen one class knows of no boundary to be unsure of."""
    belief = Belief.of(model)
    return np.copysign(np.inf, model.decision(unit)) if belief is None else belief.confidence(unit)


@one_thread()
def rank_by_confidence(model: Model, unit: Floats, confidence: Floats) -> Model | None:
    """`unit` holds random points of the region to rank."""
    if not np.isfinite(confidence).all():
        return None
    points, centres, kernel = unit[:_POINTS], unit[:_CENTRES], model.kernels[0]
    confidence = np.arcsinh(confidence[:_POINTS] / _SURE)
    basis, bias = kernel(points, centres), float(confidence.mean())
    system = basis.T @ basis + _RIDGE * len(points) * (kernel(centres, centres) + 1e-4 * np.eye(len(centres)))
    return Model(centres, solve(system, basis.T @ (confidence - bias), assume_a="sym")[None], (kernel,), bias)
