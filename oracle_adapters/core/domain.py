"""The points that an oracle may be asked: the parameters, fixed ones included, and the constraints between them.

An `Encoding` maps them between users' units and the unit cube, one parameter at a time.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from oracle_adapters.core.parameter import Floats, Mask, Parameter, Theta
from oracle_adapters.core.requirements.expression import Constraint


class Encoding:
    """Linear on each parameter's own scale, where each whole number or step owns the stretch that rounds to it.

    For a column in `knots` it is the line through those values (first row) and positions (second row).
    """

    def __init__(self, parameters: Sequence[Parameter], knots: Mapping[int, Floats]) -> None:
        self.knots = knots
        self.low: Floats = np.array([each.min for each in parameters], dtype=float)
        self.high: Floats = np.array([each.max for each in parameters], dtype=float)
        self.spacings: Floats = np.array([each.spacing for each in parameters])
        self.integer: Mask = np.array([each.type == "int" for each in parameters], dtype=bool)
        self._log: Mask = np.array([each.scale == "log" for each in parameters], dtype=bool)
        self._stepped = {column: each for column, each in enumerate(parameters) if each.step}
        self.lowest, self.highest = np.reshape([each.reach for each in parameters], (-1, 2)).T
        self._origin = self._warp(self.lowest)
        self._span = self._warp(self.highest) - self._origin

    def to_unit(self, theta: Floats) -> Floats:
        unit = (self._warp(theta) - self._origin) / self._span
        for column, (values, positions) in self.knots.items():
            unit[..., column] = np.interp(theta[..., column], values, positions)
        return unit

    def from_unit(self, unit: Floats) -> Floats:
        theta = self._origin + unit * self._span
        theta[..., self._log] = np.exp(theta[..., self._log])
        for column, (values, positions) in self.knots.items():
            theta[..., column] = np.interp(unit[..., column], positions, values)
        return self.rounded(theta)

    def rounded(self, theta: Floats) -> Floats:
        """The nearest points of the box."""
        whole = np.where(self.integer, np.rint(theta), theta)
        for column, parameter in self._stepped.items():
            whole[..., column] = parameter.on_step(theta[..., column])
        return np.asarray(np.clip(whole, self.low, self.high) + 0.0)  # the sum turns -0.0 into 0.0

    def stretch(self, low: Floats, high: Floats) -> Floats:
        """The two corners of all that rounds to these ranges."""
        return np.array([np.maximum(low - self.spacings / 2, self.lowest), high + self.spacings / 2])

    def _warp(self, theta: Floats) -> Floats:
        warped = np.array(theta, dtype=float)
        warped[..., self._log] = np.log(warped[..., self._log])
        return warped


class Domain(Sequence[Parameter]):
    """As a sequence it holds every parameter. `parameters` are those that are not fixed: the columns of an array.

    `samples` are points spread over the feasible part, if there are constraints or measured conditions.
    """

    def __init__(
        self, declared: Sequence[Parameter], constraints: Sequence[str] = (), samples: Floats | None = None
    ) -> None:
        self._declared, self.constraints = tuple(declared), tuple(constraints)
        self.by_name = {each.name: each for each in declared}
        self.conditions = tuple(Constraint(text, self._declared) for text in constraints)
        self.parameters = tuple(each for each in declared if not each.is_fixed)
        self.names = tuple(each.name for each in self.parameters)
        self.units = {each.name: each.unit for each in self.parameters}
        self.dimension = len(self.parameters)
        self.fixed = {each.name: each.value_of(0) for each in declared if each.is_fixed}
        self.ordered: Mask = np.array([each.is_ordered for each in self.parameters], dtype=bool)
        self.scale = Encoding(self.parameters, {})
        """Each parameter from 0 to 1 on its own scale, whatever its distribution."""
        self.samples = np.empty((0, self.dimension)) if samples is None else samples

    @staticmethod
    def of(parameters: Sequence[Parameter]) -> "Domain":
        return parameters if isinstance(parameters, Domain) else Domain(parameters)

    def __len__(self) -> int:
        return len(self._declared)

    def __getitem__(self, index: Any) -> Any:
        return self._declared[index]

    def values(self, point: Floats | Sequence[float]) -> dict[str, Any]:
        """One row as readers see it, with a value for each column."""
        return {each.name: each.value_of(number) for each, number in zip(self.parameters, point, strict=True)}

    def named(self, point: Floats | Sequence[float]) -> dict[str, Any]:
        """One row as oracles receive it: with the fixed parameters, in the declared order."""
        values = self.fixed | self.values(point)
        return {name: values[name] for name in self.by_name}

    def row(self, theta: Theta) -> Floats:
        """The inverse of `named`."""
        return np.array([each.number_of(theta[each.name]) for each in self.parameters])

    def columns(self, theta: Floats) -> dict[str, Any]:
        """Rows as a formula reads them: by name, with the fixed parameters."""
        fixed = {name: self.by_name[name].as_read(0.0) for name in self.fixed}
        return fixed | {each.name: each.as_read(theta[..., at]) for at, each in enumerate(self.parameters)}

    def feasible(self, theta: Floats) -> Mask:
        """Which points of the box meet every constraint."""
        feasible, columns = np.ones(theta.shape[:-1], dtype=bool), self.columns(theta) if self.conditions else {}
        for condition in self.conditions:
            feasible &= condition.holds(columns)
        return feasible

    def broken_by(self, theta: Theta) -> str:
        """The first constraint that theta breaks, or nothing."""
        columns = self.columns(self.row(theta)) if self.conditions else {}
        return next((each.source for each in self.conditions if not each.holds(columns)), "")

    def at(self, positions: Floats | Sequence[float]) -> Theta:
        """The point at these positions on the parameters' scales, or else one near it that may be asked."""
        point = self.scale.from_unit(np.array(positions))
        if self.feasible(point) and not any(each.table for each in self.parameters):
            return self.named(point)
        apart = np.square(self.scale.to_unit(self.samples) - self.scale.to_unit(point))
        distances = np.where(self.ordered, apart, self.dimension * (self.samples != point)).sum(axis=1)
        return self.named(self.samples[distances.argmin()])
