"""The learned map, and the arrays in which a log keeps it. docs/method.md states the format."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from verifier.learning.kernel import MATERN, Kernel
from verifier.learning.state import Arrays, State, below, prefixed
from verifier.learning.threads import one_thread
from verifier.space import Floats, Labels

_STATE, _PART, _WHOLE = "state_", "part_", "state_whole."
_MOST_CENTRES = 2_000


@dataclass(frozen=True, eq=False)
class Model:
    """decision(u) = bias + Σ_k Σ_j weights[k, j]·kernels[k](u, centres[j]), for u in the unit cube.

    With `parts`, which share their centres, the decision is the least of that sum and theirs.
    """

    centres: Floats
    weights: Floats
    kernels: tuple[Kernel, ...]
    bias: float = 0.0
    state: State = field(default_factory=State)
    parts: tuple["Model", ...] = ()
    whole: "Model | None" = None
    """The fit to the labels and the robustness alone, which a model with parts carries along as more state."""

    @classmethod
    def of_one_class(cls, unit: Floats, labels: Labels) -> "Model":
        """The class that was seen, everywhere, and most surely near its points. With no label, unsafe."""
        unit = unit[:: len(unit) // _MOST_CENTRES + 1]
        dimension = unit.shape[1]
        sign = 1.0 if (labels > 0).any() else -1.0
        spacing = np.sqrt(dimension) * max(len(unit), 1) ** (-1 / dimension)
        kernel = Kernel(np.eye(dimension) * 4 / spacing, MATERN[1])
        return cls(unit, np.full((1, len(unit)), sign), (kernel,), bias=sign * 1e-3)

    @one_thread()
    def decision(self, unit_points: Floats) -> Floats:
        """Positive is safe, and larger is more surely so."""
        values = np.full(len(unit_points), self.bias)
        for kernel, weights in zip(self.kernels, self.weights, strict=True):
            if (used := weights != 0).any():
                values += kernel.expand(unit_points, self.centres[used], weights[used])
        for part in self.parts:
            np.minimum(values, part.decision(unit_points), out=values)
        return values

    def with_parts(self, parts: Sequence["Model"]) -> "Model":
        """Return the least of this model and of posteriors' models, which are put on the same centres."""
        if not parts:
            return self
        centres, places = np.unique(np.vstack([part.centres for part in parts]), axis=0, return_inverse=True)
        shared, ends = [], np.cumsum([len(part.centres) for part in parts])
        for part, own in zip(parts, np.split(places, ends[:-1]), strict=True):
            pinning = part.state.pinning
            assert pinning is not None
            rows = *part.weights, pinning.precisions
            sums = np.array([np.bincount(own, row, len(centres)) for row in rows], dtype=float)
            state = State(replace(pinning, precisions=sums[-1]))
            shared.append(replace(part, centres=centres, weights=sums[:-1], state=state))
        return replace(self, parts=tuple(shared))

    def with_state(self, **changes: Any) -> "Model":
        return replace(self, state=replace(self.state, **changes))

    def without_state(self) -> "Model":
        """The same map, on which no later fit can build."""
        return replace(self, state=State(), parts=tuple(part.without_state() for part in self.parts), whole=None)

    def scaled(self, factor: float) -> "Model":
        """Without its state, and with every decision value multiplied by a positive factor."""
        parts = tuple(part.scaled(factor) for part in self.parts)
        return Model(self.centres, factor * self.weights, self.kernels, factor * self.bias, parts=parts)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        parts = [part.to_arrays() for part in self.parts]
        stacked = {name: np.stack([part[name] for part in parts]) for name in parts[0]} if parts else {}
        return {
            **{_PART + name: values[0] if name == "centres" else values for name, values in stacked.items()},
            "centres": self.centres,
            "weights": self.weights,
            "bias": np.array(self.bias, dtype=np.float64),
            "metrics": np.array([kernel.metric for kernel in self.kernels]),
            "polynomials": np.array([kernel.polynomial for kernel in self.kernels]),
            "powers": np.array([kernel.power for kernel in self.kernels], dtype=np.int64),
            **prefixed(_STATE, self.state.to_arrays()),
            **prefixed(_WHOLE, self.whole.to_arrays() if self.whole else {}),
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Model":
        floats = {name: np.array(values, dtype=np.float64, order="C") for name, values in arrays.items()}
        kernels = zip(floats["metrics"], floats["polynomials"], floats["powers"], strict=True)
        stacked = below(_PART, floats)
        parts = tuple(
            cls.from_arrays({name: values if name == "centres" else values[row] for name, values in stacked.items()})
            for row in range(len(stacked.get("bias", ())))
        )
        try:
            state = State.from_arrays(below(_STATE, floats))
        except TypeError:  # another revision kept other fields
            state = State()
        return cls(
            floats["centres"],
            floats["weights"],
            tuple(Kernel(metric, polynomial, int(power)) for metric, polynomial, power in kernels),
            float(floats["bias"]),
            state,
            parts,
            cls.from_arrays(whole) if (whole := below(_WHOLE, floats)) else None,
        )
