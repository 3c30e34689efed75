"""The map between users' units and the unit cube, one parameter at a time."""

from collections.abc import Mapping, Sequence

import numpy as np

from oracle_adapters.core.arrays import Floats, Mask
from oracle_adapters.core.parameter import Parameter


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
