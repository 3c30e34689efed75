"""The map between users' units and the unit cube, one parameter at a time."""

from collections.abc import Mapping, Sequence

import numpy as np

from oracle_adapters.core.parameter import Parameter
from verifier.space.arrays import Floats, Mask


class Encoding:
    """Linear on each parameter's own scale, where each whole number or step owns the stretch that rounds to it.

    For a column in `knots` it is the line through those values (first row) and positions (second row).
    """

    def __init__(self, parameters: Sequence[Parameter], knots: Mapping[int, Floats]) -> None:
        self.knots = knots
        self._low, self._high = np.array([(each.min, each.max) for each in parameters], dtype=float).T
        self._integer: Mask = np.array([parameter.type == "int" for parameter in parameters])
        self._log: Mask = np.array([parameter.scale == "log" for parameter in parameters])
        self._stepped = {column: each for column, each in enumerate(parameters) if each.step}
        self.lowest, self.highest = np.array([parameter.reach for parameter in parameters]).T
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
        whole = np.where(self._integer, np.rint(theta), theta)
        for column, parameter in self._stepped.items():
            whole[..., column] = parameter.on_step(theta[..., column])
        return np.asarray(np.clip(whole, self._low, self._high) + 0.0)  # the sum turns -0.0 into 0.0

    def _warp(self, theta: Floats) -> Floats:
        warped = np.array(theta, dtype=float)
        warped[..., self._log] = np.log(warped[..., self._log])
        return warped
