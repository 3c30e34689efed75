"""The share of the box that the default model itself expects to have wrong. It costs no query, and bounds nothing."""

import numpy as np
from scipy.special import ndtr

from verifier.assurance.ranking import confidence_at
from verifier.learning import DataSet, Model
from verifier.learning.designs import sobol
from verifier.learning.distances import thinned_far_off
from verifier.space import Space

REVISION = 1

_SURVEY, _NEAREST = 8192, 512
_UNSEEN, _UNSEEN_CLASS = 0.25, 2.0
"""A region that no query has hit is allowed for by this share, over the number of labels."""


def expected_error(model: Model, data: DataSet, space: Space) -> float:
    count = len(data.labelled()) + 1
    if not data.has_both_classes:
        return min(0.5, _UNSEEN_CLASS / count)
    unit = space.to_unit(space.measure.from_uniform(sobol(_SURVEY, space.dimension, np.random.default_rng(0))))
    decisions = model.decision(unit)
    rows, weights = thinned_far_off(decisions, _NEAREST)
    wrong = ndtr(-np.sign(decisions[rows]) * confidence_at(model, unit[rows]))
    return min(0.5, float(weights @ wrong) / _SURVEY + _UNSEEN / count)
