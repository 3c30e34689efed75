"""The parameter box, with its encoding and its measure.

space = Space([Parameter("gain", 0.1, 100, scale="log"), Parameter("teeth", 10, 40, type="int")])
theta = space.measure.from_uniform(rng.random((5, 2)))
unit = space.to_unit(theta)
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from oracle_adapters.core.domain import Domain, Encoding
from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.parameter import Floats, Mask, Parameter, spelled
from oracle_adapters.core.units import conversion
from oracle_adapters.support.tables import Table
from verifier.space.embedding import Embedding
from verifier.space.measure import Correlation, Measure, kronecker
from verifier.space.observed import Observed

MAX_PARAMETERS = 100

_WIDER = 1.5
_ANCHORS, _HALVINGS, _AT_EDGE = 512, 10, 6
_MOST_COUNTED = 2**22


class Space(Domain):
    """A domain as the learner sees it.

    A point has `dimension` columns in users' units, and `width` columns in the unit cube, where choices take more.

    In the unit cube, a parameter with a distribution gets room by its probability, under a distribution half again as
    wide. With `tails`, its rare values are what matters, and it keeps its own scale, on which a simulator is smoothest.

    Of `tables`, it keeps those that its parameters are drawn from. Only their rows are asked.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        correlations: Sequence[Correlation] = (),
        constraints: Sequence[str] = (),
        *,
        tails: bool = False,
        tables: Sequence[Observed] = (),
    ) -> None:
        super().__init__(parameters, constraints)
        parameters = self.parameters
        self.width = sum(each.width for each in parameters)
        if not 1 <= self.width <= MAX_PARAMETERS:
            counted = " Each of three or more choices counts as one." if self.width > len(parameters) else ""
            raise InputError(
                f"parameters: the box needs from 1 to {MAX_PARAMETERS} parameters"
                f"{' that are not fixed' if self.fixed else ''}, but has {self.width}.{counted}"
            )
        self.low, self.high, self.integer = self.scale.low, self.scale.high, self.scale.integer
        self.correlations, self._tails = tuple(correlations), tails
        self.tables = tuple(each for name in self.names for each in tables if each.names[0] == name)
        self._observed = [(each, [*map(self.names.index, each.names)]) for each in self.tables]
        self.measure = Measure(self, correlations, self._observed)
        if part := self.measure.part:
            self.samples = part.points[:_ANCHORS]
        self._counts = np.array([each.count for each in parameters], dtype=float)
        self._stepped = np.array([each.step is not None for each in parameters])

    @cached_property
    def domain(self) -> Domain:
        """What an oracle is given. It is light enough to send to a worker, which need not import the learner."""
        rows = self.spread(kronecker(np.arange(_ANCHORS), self.dimension)) if self.tables else self.samples
        return Domain(self, self.constraints, rows)

    @property
    def definition(self) -> dict[str, Any]:
        """What a log keeps of it, under the names of its fields there."""
        return {"parameters": tuple(self), "correlations": self.correlations, "constraints": self.constraints}

    @cached_property
    def encoding(self) -> Encoding:
        columns = [at for at, each in enumerate(self.parameters) if each.distribution and each.type != "int"]
        return Encoding(self.parameters, {} if self._tails else {column: self._knots(column) for column in columns})

    @cached_property
    def embedding(self) -> Embedding:
        """A small feasible part fills the cube, with half its size to spare on each side."""
        if self.measure.part is None:
            return Embedding(self.parameters)
        positions = self.encoding.to_unit(self.measure.part.points)
        low, high = positions.min(axis=0), positions.max(axis=0)
        spare = (high - low) / 2 + 1 / self._counts
        window = np.array([np.floor(256 * (low - spare)), np.ceil(256 * (high + spare))]).clip(0, 256) / 256
        window[:, [bool(each.distribution) or not each.is_ordered for each in self.parameters]] = [[0], [1]]
        return Embedding(self.parameters, window)

    @property
    def size(self) -> float:
        """How many distinct points the box holds, feasible or not: infinite if a parameter is continuous."""
        return float(math.prod(self._digits))

    @property
    def discrete(self) -> Mask:
        """For each coordinate of the cube, whether it takes only some values."""
        return np.asarray(self.scale.spacings[self.embedding.owners] > 0)

    @property
    def strides(self) -> Floats:
        """For each coordinate of the cube, about how far it is to the next value. Choices have no next one."""
        window = self.embedding.window
        strides = self.ordered / self._counts / (1 if window is None else window[1] - window[0])
        return np.asarray(strides[self.embedding.owners])

    def to_unit(self, theta: Floats) -> Floats:
        return self.embedding.expand(self.encoding.to_unit(theta))

    def from_unit(self, unit: Floats) -> Floats:
        return self.on_rows(self.encoding.from_unit(self.embedding.collapse(unit)))

    def on_rows(self, theta: Floats) -> Floats:
        """These points, each with the nearest row of every table."""
        theta = theta.copy() if self.tables else theta
        for table, columns in self._observed:
            theta[..., columns] = table.nearest(theta[..., columns])
        return theta

    def spread(self, uniform: Floats) -> Floats:
        """Feasible points in users' units, from those of a design with one column for each parameter.

        Of a table's rows, two in three are as usual as the table makes them. The others reach out to its extremes.
        """
        theta = self.encoding.from_unit(self.embedding.spread(uniform))
        for table, columns in self._observed:
            far = table.nearest(theta[1::3, columns])
            theta[:, columns] = table.from_uniform(uniform[:, columns])
            theta[1::3, columns] = far
        return self.measure.replace_infeasible(theta, uniform)

    def scatter(self, uniform: Floats, *, edges: bool = False) -> Floats:
        """As `spread`, but in the cube. With `edges`, some lie where a constraint only just holds."""
        if not (self.constraints or self.tables or self.discrete.any()):
            return uniform
        unit = self.to_unit(self.spread(uniform))
        if self.constraints and edges:
            unit[::_AT_EDGE] = self.snap(self.embedding.expand(self.embedding.spread(uniform[::_AT_EDGE])))
        return unit

    def snap(self, unit: Floats) -> Floats:
        """Move points of the cube to ones nearby that may be asked."""
        if self.constraints and (rows := ~self.feasible(self.from_unit(unit))).any():
            unit = unit.copy()
            unit[rows] = self._at_edge(unit[rows])
        return self.to_unit(self.from_unit(unit)) if self.tables or self.discrete.any() else unit

    def first_points(self, count: int) -> Floats:
        """Count through a box that has no continuous parameter, and keep the feasible points."""
        found = [np.empty((0, self.dimension))]
        chunk, size = _MOST_COUNTED // 64 if self.constraints else count, int(min(self.size, _MOST_COUNTED + count))
        for start in range(0, size, max(chunk, 1)):
            rest = np.arange(start, min(start + chunk, size))
            offsets = np.empty((len(rest), self.dimension))
            for column, values in enumerate(self._digits):
                rest, offsets[:, column] = np.divmod(rest, int(values))
            theta = self.encoding.rounded(self.low + offsets * self.scale.spacings)
            for table, columns in self._observed:
                theta[:, columns] = table.distinct[offsets[:, columns[0]].astype(np.intp)]
            found.append(theta[self.feasible(theta)])
            if sum(map(len, found)) >= count:
                break
        return np.concatenate(found)[:count]

    def contains(self, theta: Floats) -> Mask:
        """Which rows are points of the box: within every range, whole where they have to be, and feasible.

        A point between two steps, or between the rows of a table, is never asked. It can be told, and predicted.
        """
        whole = theta[:, self.integer]
        inside = ((theta >= self.low) & (theta <= self.high)).all(axis=1) & (whole == np.rint(whole)).all(axis=1)
        if self.constraints:
            inside[inside] = self.feasible(theta[inside])
        return np.asarray(inside)

    def fault_of(self, point: Floats) -> str:
        """Why it is never asked, in words."""
        if self.contains(point[None])[0]:
            lacking = (table.title for table, columns in self._observed if not table.holds(point[None, columns])[0])
            return next((f"is no row of {title}" for title in lacking), "lies between two steps")
        boxed = np.array_equal(np.where(self.integer, np.rint(point), point).clip(self.low, self.high), point)
        return f'breaks the constraint "{self.broken_by(self.named(point))}"' if boxed else "is outside the box"

    def in_words(self, point: Floats | Sequence[float], form: str = ".6g") -> str:
        """With the units. The point need not be one of the box."""
        pairs = zip(self.parameters, point, strict=True)
        values = [(each, number if each.is_ordered and number % 1 else each.value_of(number)) for each, number in pairs]
        return ", ".join(f"{each.name} = {spelled(value, form)} {each.unit}".rstrip() for each, value in values)

    def askable(self, theta: Floats) -> Mask:
        """Which points lie neither between two steps, nor between the rows of a table."""
        found = (self.scale.rounded(theta) == theta)[:, self._stepped].all(axis=1)
        for table, columns in self._observed:
            found &= table.holds(theta[:, columns])
        return np.asarray(found)

    def read(self, table: Table) -> Floats:
        """A table's points. A column for a fixed parameter must hold its value."""
        fixed = [self.by_name[name] for name in self.fixed if table.has(name)]
        return self._tidy(table.points([*self.parameters, *fixed])[:, : self.dimension])

    def adopt(self, points: Sequence[Mapping[str, Any]], source: Domain) -> Floats:
        """Points of a `source` with the same names, in this space's units. NaN where a value is not here."""
        changes = {each.name: conversion(source.by_name[each.name].unit, each.unit, each.name) for each in self}
        rows = np.full((len(points), self.dimension), np.nan)
        for row, point in enumerate(points):
            with suppress(InputError, ValueError):
                numbers = {each.name: each.number_of(changes[each.name].convert(point[each.name])) for each in self}
                rows[row] = [numbers[name] for name in self.names]
        return self._tidy(rows)

    def as_points(self, points: ArrayLike | Mapping[str, Any]) -> Floats:
        """Check a user's points at the door. A flat sequence is one point, or many if there is one parameter.

        Where the values have names, as in a dict or a data frame, those count and not their order. A choice is then
        given by its text, and else by its index.
        """
        expected = f"points must be numbers of shape (n, {self.dimension}), with columns {', '.join(self.names)}"
        try:
            theta = np.asarray(self._with_indices(self._in_order(points)), dtype=float)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"{expected}: {error}.") from None
        if theta.ndim == 1 and (self.dimension == 1 or len(theta) in (0, self.dimension)):
            theta = theta.reshape(-1, self.dimension)
        if theta.ndim != 2 or theta.shape[1] != self.dimension:
            raise InputError(f"{expected}, but came with shape {theta.shape}.")
        return self._tidy(theta)

    def mistakable(self, points: Any, theta: Floats) -> list[str]:
        """The parameters whose index in `points`, read as `theta`, could as well be meant as another choice."""
        if names_in(points[0] if isinstance(points, list | tuple) and len(points) else None) or names_in(points):
            return []
        pairs = zip(self.parameters, theta.T, strict=True)
        return [each.name for each, column in pairs if each.is_mistakable(column)]

    def as_design(self, design: Any, what: str) -> Floats:
        """One point, which has a value for each parameter and for nothing else. `what` names it in an error."""
        for name in names_in(design):
            if name not in self.by_name:
                raise InputError(f'{what}: "{name}" is not a parameter.{suggest(name, self.names)}')
        if isinstance(design, Mapping) and (missing := [name for name in self.names if name not in design]):
            raise InputError(f"{what} needs a value for every parameter, but has none for {', '.join(missing)}.")
        if len(theta := self.as_points(design)) != 1 or not np.isfinite(theta).all():
            raise InputError(f"{what} must be one finite value for each of {', '.join(self.names)}.")
        return np.asarray(theta[0])

    @cached_property
    def _digits(self) -> list[float]:
        """How many values each column takes. A table's first column counts its rows, and its others none."""
        counts = self._counts.copy()
        for table, columns in self._observed:
            counts[columns] = [len(table.distinct), *[1] * len(columns[1:])]
        return list(counts.tolist())

    def _tidy(self, theta: Floats) -> Floats:
        """A value that misses a step by a rounding error is that step."""
        if not self._stepped.any():
            return theta
        with np.errstate(invalid="ignore"):
            rounded = self.encoding.rounded(theta)
            return np.where(self._stepped & (np.abs(rounded - theta) <= 1e-4 * self.scale.spacings), rounded, theta)

    def _at_edge(self, outside: Floats) -> Floats:
        """Bisect the way from each point to the nearest one that is known to be feasible."""
        anchors = self.to_unit(self.samples)
        inside = anchors[(np.square(anchors).sum(axis=1) - 2 * outside @ anchors.T).argmin(axis=1)]
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            feasible = self.feasible(self.from_unit(middle))[:, None]
            inside, outside = np.where(feasible, middle, inside), np.where(feasible, outside, middle)
        return np.asarray(inside)

    def _with_indices(self, points: Any) -> Any:
        """A text, True or False in a row can only be meant as a choice."""
        if self.ordered.all() or getattr(points, "dtype", np.dtype("O")).kind in "fiu":
            return points
        cells = np.array(points, dtype=object)
        if cells.size % self.dimension == 0:
            for at, cell in enumerate(cells.flat):
                if isinstance(cell, str | bool | np.bool_):
                    cells.flat[at] = self.parameters[at % self.dimension].number_of(cell)
        return cells

    def _in_order(self, points: Any) -> Any:
        if isinstance(points, list | tuple) and len(points) and names_in(points[0]):
            return [np.ravel(self._in_order(point)) for point in points]
        if not (given := names_in(points)):
            return points
        if missing := [name for name in self.names if name not in given]:
            raise ValueError(f'"{missing[0]}" is not among their names, {", ".join(given[:30])}')
        named = dict(zip(given, points, strict=True)) if isinstance(points, tuple) else points
        fixed = [self.by_name[name] for name in self.fixed if name in given]
        columns = [each.numbers_of(named[each.name]) for each in (*self.parameters, *fixed)]
        return np.column_stack(columns[: self.dimension])

    def _knots(self, column: int) -> Floats:
        scores = np.linspace(-5, 5, 201)
        values = np.r_[self.low[column], self.measure.quantiles(column, scores), self.high[column]]
        values, first = np.unique(values.clip(self.low[column], self.high[column]), return_index=True)
        return np.array([values, np.r_[0, ndtr(scores / _WIDER), 1][first]])


def names_in(points: Any) -> list[str]:
    """Those of a mapping, a data frame or its row, a named tuple or a structured array."""
    keys = points.keys() if hasattr(points, "keys") else getattr(points, "columns", None)
    if keys is None:
        keys = getattr(points, "_fields", None) or getattr(getattr(points, "dtype", None), "names", None) or ()
    return [key for key in keys if isinstance(key, str)]
