"""From decision values to probabilities, and from a cost to a threshold."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from verifier.assurance.cross_validation import held_out_decisions
from verifier.learning import Evidence, Model, Strategy
from verifier.space import Floats, Space


@dataclass(frozen=True)
class Calibration:
    slope: float

    def probability(self, decision_values: Floats) -> Floats:
        return 0.5 + 0.499 * np.tanh(self.slope * decision_values / 2)

    def threshold(self, false_safe_cost: float) -> float:
        return float(np.log(false_safe_cost) / self.slope)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {name: np.array(value, dtype=np.float64) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Calibration":
        return cls(float(arrays["slope"]))


def calibrate(
    strategy: Strategy, model: Model, evidence: Evidence, space: Space, rng: np.random.Generator
) -> Calibration:
    known = evidence.labelled()
    if not known.has_both_classes:
        return Calibration(1.0)
    margins = known.labels * held_out_decisions(strategy, model, known, space, 5, rng)
    slopes = np.geomspace(1e-2, 1e4, 121)
    return Calibration(float(slopes[np.argmin(np.logaddexp(0, -slopes[:, None] * margins).sum(axis=1))]))
