"""The parameter box, and its map to the unit cube in which learning happens.

    space = Space([Parameter("gain", 0.1, 100, scale="log"), Parameter("teeth", 10, 40, type="int")])
    theta = space.from_unit(rng.random((5, 2)))

A uniform point of the cube is what "a random point of the box" means everywhere: uniform in the logarithm of a
log-scaled parameter. Each value of an integer parameter owns the stretch that rounds to it.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oracle_adapters.errors import InputError
from oracle_adapters.parameter import Parameter

Floats: TypeAlias = NDArray[np.float64]
Labels: TypeAlias = NDArray[np.int8]
Mask: TypeAlias = NDArray[np.bool_]

MAX_PARAMETERS = 100


class Space:
    """An ordered set of parameters. Arrays of points have one row a point and one column a parameter."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        if not 1 <= len(parameters) <= MAX_PARAMETERS:
            raise InputError(
                f"parameters: the box needs from 1 to {MAX_PARAMETERS} parameters, but has {len(parameters)}."
            )
        self.parameters = tuple(parameters)
        self.names = tuple(parameter.name for parameter in parameters)
        self.dimension = len(parameters)
        self.low: Floats = np.array([parameter.min for parameter in parameters], dtype=float)
        self.high: Floats = np.array([parameter.max for parameter in parameters], dtype=float)
        self.integer: Mask = np.array([parameter.type == "int" for parameter in parameters])
        self._log: Mask = np.array([parameter.scale == "log" for parameter in parameters])
        self._origin = self._warp(self.low - 0.5 * self.integer)
        self._span = self._warp(self.high + 0.5 * self.integer) - self._origin

    @property
    def size(self) -> float:
        """How many distinct points the box holds: infinite unless every parameter is an integer."""
        return math.prod((self.high - self.low + 1).tolist()) if self.integer.all() else math.inf

    def to_unit(self, theta: Floats) -> Floats:
        return (self._warp(theta) - self._origin) / self._span

    def from_unit(self, unit: Floats) -> Floats:
        theta = self._origin + unit * self._span
        theta[..., self._log] = np.exp(theta[..., self._log])
        theta[..., self.integer] = np.rint(theta[..., self.integer])
        return np.clip(theta, self.low, self.high) + 0.0  # the sum turns -0.0 into 0.0

    def snap(self, unit: Floats) -> Floats:
        """Move points of the cube to where their integer parameters are whole."""
        return self.to_unit(self.from_unit(unit)) if self.integer.any() else unit

    def contains(self, theta: Floats) -> Mask:
        """Which rows are points of the box: within every range, and whole where they have to be."""
        whole = theta[:, self.integer]
        inside = ((theta >= self.low) & (theta <= self.high)).all(axis=1) & (whole == np.rint(whole)).all(axis=1)
        return np.asarray(inside)

    def as_points(self, points: ArrayLike) -> Floats:
        """Check a user's points at the door. A flat sequence is one point, or many if there is one parameter.

        Where the values have names, as in a dict or a data frame, those count and not their order.
        """
        expected = f"points must be numbers of shape (n, {self.dimension}), with columns {', '.join(self.names)}"
        try:
            theta = np.asarray(self._in_order(points), dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{expected}: {error}.") from None
        if theta.ndim == 1 and (self.dimension == 1 or len(theta) in (0, self.dimension)):
            return theta.reshape(-1, self.dimension)
        if theta.ndim != 2 or theta.shape[1] != self.dimension:
            raise InputError(f"{expected}, but came with shape {theta.shape}.")
        return theta

    def named(self, point: Floats | Sequence[float]) -> dict[str, float]:
        """One row as oracles receive it."""
        return {
            parameter.name: int(value) if parameter.type == "int" else float(value)
            for parameter, value in zip(self.parameters, point, strict=True)
        }

    def _in_order(self, points: Any) -> Any:
        if isinstance(points, list | tuple) and len(points) and _names_in(points[0]):
            return [np.ravel(self._in_order(point)) for point in points]
        if not (given := _names_in(points)):
            return points
        if missing := [name for name in self.names if name not in given]:
            raise ValueError(f'"{missing[0]}" is not among their names, {", ".join(given[:30])}')
        named = dict(zip(given, points, strict=True)) if isinstance(points, tuple) else points
        return np.column_stack([np.asarray(named[name], dtype=float) for name in self.names])

    def _warp(self, theta: Floats) -> Floats:
        warped = np.array(theta, dtype=float)
        warped[..., self._log] = np.log(warped[..., self._log])
        return warped


def _names_in(points: Any) -> list[str]:
    """Those of a mapping, a data frame or its row, a named tuple or a structured array."""
    keys = points.keys() if hasattr(points, "keys") else getattr(points, "columns", None)
    if keys is None:
        keys = getattr(points, "_fields", None) or getattr(getattr(points, "dtype", None), "names", None) or ()
    return [key for key in keys if isinstance(key, str)]
