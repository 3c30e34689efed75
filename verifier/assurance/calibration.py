"""From decision values to probabilities, and from a cost to a threshold.

This is Platt scaling, mended for active sampling. The queries crowd the boundary and are separable, so a sigmoid
fitted to them says little of the box. It is fitted to points spread over the box instead, each with the chance of
being safe that the belief behind `auto` gives it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from verifier.assurance.validation import held_out_decisions
from verifier.learning import DataSet, Method, Model
from verifier.learning.auto import Auto
from verifier.learning.auto.tuning import Effort
from verifier.learning.belief import Belief
from verifier.learning.designs import sobol
from verifier.learning.distances import thinned_far_off
from verifier.learning.state import Stored
from verifier.learning.threads import one_thread
from verifier.space import Floats, Space

REVISION = 1

_TAIL = 2.0
_FOLDS = 5
_SLOPES = np.geomspace(1e-3, 1e6, 271)
_SURVEY, _NEAREST = 32_768, 2_048


@dataclass(frozen=True)
class Calibration(Stored):
    """The log odds of safe are tail·asinh(slope·decision / tail): a straight line at first, and then more cautious.

    No probability comes nearer than `floor` to 0 or 1, as an island that no query has hit could lie anywhere.
    """

    slope: float
    tail: float = _TAIL
    floor: float = 0.0

    def log_odds(self, decision_values: Floats) -> Floats:
        return self.tail * np.arcsinh(self.slope * decision_values / self.tail)

    def probability(self, decision_values: Floats) -> Floats:
        """Of being safe. A decision value of -inf stands for a point known to be unsafe, and gets 0."""
        safe = np.clip(0.5 + 0.5 * np.tanh(self.log_odds(decision_values) / 2), self.floor, 1 - self.floor)
        return np.where(decision_values == -np.inf, 0.0, safe)

    def threshold(self, false_safe_cost: float) -> float:
        """The decision value at which the odds of safe equal the cost, so that both calls risk the same."""
        return self.tail * math.sinh(math.log(false_safe_cost) / self.tail) / self.slope


@one_thread()
def calibrate(strategy: Method, model: Model, data: DataSet, space: Space, rng: np.random.Generator) -> Calibration:
    """Calibrate the model that `strategy` fitted to `data`. It costs no query."""
    known = data.labelled()
    floor = 0.5 / (len(known) + 1)
    if not known.has_both_classes:
        # There is no boundary, and only the number of labels speaks.
        return Calibration(float(_SLOPES[-1]), floor=floor)
    # With more labels the belief is only rough, but the folds are then large, and fitted in the way that the model was.
    if len(known) - math.ceil(len(known) / _FOLDS) <= Effort.most_tuned and (
        belief := Belief.of(model if isinstance(strategy, Auto) and Belief.of(model) else Auto(space).fit(data, None))
    ):
        unit = space.scatter(sobol(_SURVEY, space.dimension, rng))
        rows, weights = thinned_far_off(decisions := model.decision(unit), _NEAREST)
        decisions, safe = decisions[rows], ndtr(belief.confidence(unit[rows]))
    else:
        decisions = held_out_decisions(strategy, model, known, space, _FOLDS, rng)
        safe, weights = np.where(known.labels > 0, 1 - floor, floor), np.ones(len(known))
    return Calibration(_best_slope(decisions, safe, weights), floor=floor)


def _best_slope(decisions: Floats, safe: Floats, weights: Floats) -> float:
    """The slope with the least log loss, where `safe` is each point's chance of being safe."""

    def loss(slope: float) -> float:
        log_odds = Calibration(slope).log_odds(decisions)
        softplus = np.maximum(log_odds, 0) + np.log1p(np.exp(-np.abs(log_odds)))  # np.logaddexp is far slower
        return float(weights @ (softplus - safe * log_odds))

    return float(min(_SLOPES, key=loss))
