"""The learned map, and the arrays in which a log keeps it. docs/method.md states the format."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from verifier.learning.kernel import MATERN, Kernel
from verifier.learning.threads import one_thread
from verifier.space import Floats, Labels

_STATE = "state_"
_PART = "part_"
_MOST_CENTRES = 2_000


@dataclass(frozen=True, eq=False)
class Model:
    """decision(u) = bias + Σ_k Σ_j weights[k, j]·kernels[k](u, centres[j]), for u in the unit cube.

    `state` is what a strategy carries from one round to the next. It plays no part in a prediction.

    With `parts`, which share their centres, the decision is the least of that sum and theirs.
    """

    centres: Floats
    weights: Floats
    kernels: tuple[Kernel, ...]
    bias: float = 0.0
    state: Mapping[str, Floats] = field(default_factory=dict)
    parts: tuple["Model", ...] = ()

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

    def without_state(self) -> "Model":
        """The same map, on which no later fit can build."""
        return replace(self, state={})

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
            **{_STATE + name: values for name, values in self.state.items()},
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Model":
        floats = {name: np.array(values, dtype=np.float64, order="C") for name, values in arrays.items()}
        kernels = zip(floats["metrics"], floats["polynomials"], floats["powers"], strict=True)
        stacked = {name.removeprefix(_PART): values for name, values in floats.items() if name.startswith(_PART)}
        parts = tuple(
            cls.from_arrays({name: values if name == "centres" else values[row] for name, values in stacked.items()})
            for row in range(len(stacked.get("bias", ())))
        )
        return cls(
            floats["centres"],
            floats["weights"],
            tuple(Kernel(metric, polynomial, int(power)) for metric, polynomial, power in kernels),
            float(floats["bias"]),
            {name.removeprefix(_STATE): values for name, values in floats.items() if name.startswith(_STATE)},
            parts,
        )
