"""The chance of a violation at any design, as a log keeps it beside the map."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from verifier.learning.model import Model
from verifier.learning.state import below, prefixed
from verifier.space import Floats

_PREFIX = "chance_"


@dataclass(frozen=True, eq=False)
class FailureChance:
    """The map's decision value is the level's quantile of the margin. `gaps` lead from there to other quantiles."""

    probits: Floats
    """Falling. Each stands for the chance Φ(-probit)."""
    gaps: tuple[Model, ...]
    importance: Floats
    """Of each uncertain parameter, and then of the simulator's own noise. They add up to 1."""
    crashes: "FailureChance | None" = None
    """The chance of a crash alone. It belongs to the map's only part, which is the map of the crashes."""

    def probit(self, model: Model, unit: Floats) -> Floats:
        """The probit of a safe run, by the surrogate's best guess."""
        return np.asarray(np.min([probit for probit, _ in self._crossings(model, unit)], axis=0))

    def probability(self, model: Model, unit: Floats) -> Floats:
        """The probability of a violation, averaged over what the surrogate does not know."""
        probits = [probit / np.hypot(1, error) for probit, error in self._crossings(model, unit)]
        return np.asarray(ndtr(-np.min(probits, axis=0)))

    def _crossings(self, model: Model, unit: Floats) -> list[tuple[Floats, Floats]]:
        if not (self.crashes and model.parts):
            return [self._crossing(model, unit)]
        return [self._crossing(replace(model, parts=()), unit), self.crashes._crossing(model.parts[0], unit)]

    def _crossing(self, model: Model, unit: Floats) -> tuple[Floats, Floats]:
        """The probit at which the quantiles cross 0, and its standard error. Past the outer ones it is extrapolated."""
        gaps = np.column_stack([gap.decision(unit) for gap in self.gaps])
        level = int(np.argmin([np.abs(gap.weights).sum() + abs(gap.bias) for gap in self.gaps]))
        steps = np.diff(gaps, axis=1)
        steps = np.maximum(steps, 0.05 * np.abs(steps).mean(axis=1, keepdims=True) + 1e-12)
        rising = np.column_stack([np.zeros(len(unit)), steps.cumsum(axis=1)])
        quantiles = rising - rising[:, [level]] + model.decision(unit)[:, None]
        left, rows = ((quantiles <= 0).sum(axis=1) - 1).clip(0, len(self.probits) - 2), np.arange(len(unit))
        slope = np.diff(self.probits)[left] / steps[rows, left]  # the quantiles count standard errors
        return self.probits[left] - slope * quantiles[rows, left], slope

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        stacked = replace(self.gaps[0], parts=self.gaps).to_arrays()
        crashes = self.crashes.to_arrays() if self.crashes else {}
        return prefixed(_PREFIX, stacked | crashes | {"probits": self.probits, "importance": self.importance})

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "FailureChance":
        own = below(_PREFIX, arrays)
        crashes = cls.from_arrays(own) if below(_PREFIX, own) else None
        return cls(own["probits"], Model.from_arrays(own).parts, own["importance"], crashes)
