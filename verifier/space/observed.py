"""A table of measured conditions as a population: its parameters take their values together, a row at a time."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from oracle_adapters.core.domain import Encoding
from oracle_adapters.core.parameter import Floats, Mask, Parameter, Rows

_MOST_SPLITS = 12
"""Rows are sorted into up to 2¹² cells of neighbours. A cell's own rows stay in any order."""
_ROUGHLY = 0.5
"""The row that is found may be this much farther than the nearest, which is far faster with many columns."""


class Observed:
    """`values` has a column for each parameter, in which a choice is its index."""

    def __init__(self, parameters: Sequence[Parameter], values: Floats) -> None:
        self.names, self.values = tuple(each.name for each in parameters), values
        self.title, self._scale = parameters[0].table, Encoding(parameters, {})
        self._splits = min(int(math.log2(len(values))), _MOST_SPLITS)

    @classmethod
    def stored_in(cls, arrays: Mapping[str, Any], parameters: Sequence[Parameter]) -> list["Observed"]:
        """The inverse of `arrays_of`."""
        titles = dict.fromkeys(each.table for each in parameters if each.table)
        return [
            cls([each for each in parameters if each.table == title], arrays[f"rows_{number}"])
            for number, title in enumerate(titles)
        ]

    @cached_property
    def distinct(self) -> Floats:
        """Each row once, in the order of the first column."""
        return np.asarray(self._sorted[np.r_[True, (self._sorted[1:] != self._sorted[:-1]).any(axis=1)]])

    def from_uniform(self, uniform: Floats) -> Floats:
        """Rows, each as likely as any other. Points that lie near each other give rows that do, as quantiles would."""
        left = uniform.clip(0, 1 - 1e-12)
        first, end = np.zeros(left.shape[:-1], dtype=np.intp), np.full(left.shape[:-1], len(self.values))
        for column in np.arange(self._splits) % len(self.names):
            middle = (first + end) // 2
            share = (middle - first) / (end - first)
            is_lower = left[..., column] < share
            left[..., column] = np.where(is_lower, left[..., column] / share, (left[..., column] - share) / (1 - share))
            first, end = np.where(is_lower, first, middle), np.where(is_lower, middle, end)
        rows = np.minimum(first + (left[..., self._splits % len(self.names)] * (end - first)).astype(np.intp), end - 1)
        return np.asarray(self.values[self._cell_order[rows]])

    def nearest(self, values: Floats) -> Floats:
        return np.asarray(self.distinct[self._tree.query(self._scale.to_unit(values), eps=_ROUGHLY)[1]])

    def holds(self, values: Floats) -> Mask:
        """Which of these are rows of the table."""
        found = np.isin(values[:, 0], self.distinct[:, 0])
        found[found] = np.isclose(self.nearest(values[found]), values[found], rtol=1e-13, atol=0).all(axis=1)
        return found

    def share_within(self, low: Floats, high: Floats) -> Floats:
        """The share of the rows in each box of ranges."""
        leading = self._sorted[:, 0]
        spans = zip(leading.searchsorted(low[:, 0]), leading.searchsorted(high[:, 0], "right"), low, high, strict=True)
        counts = [
            ((self._sorted[first:end] >= least) & (self._sorted[first:end] <= most)).all(axis=1).sum()
            for first, end, least, most in spans
        ]
        return np.asarray(np.divide(counts, len(self.values)))

    @cached_property
    def _sorted(self) -> Floats:
        return np.asfortranarray(self.values[np.lexsort(self.values.T[::-1])])

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self._scale.to_unit(self.distinct), balanced_tree=False)

    @cached_property
    def _cell_order(self) -> Rows:
        """The rows, halved again and again by each column in turn."""
        order, edges = np.arange(len(self.values)), np.array([0, len(self.values)])
        ranks = np.empty(self.values.shape[::-1], dtype=np.int64)
        for column in range(min(len(self.names), self._splits + 1)):
            ranks[column, np.argsort(self.values[:, column], kind="stable")] = order
        for column in (np.arange(self._splits + 1) % len(self.names)).tolist():
            cells = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
            order = order[np.argsort(cells * len(order) + ranks[column, order])]
            edges = np.sort(np.r_[edges, (edges[:-1] + edges[1:]) // 2])
        return order


def arrays_of(tables: Sequence[Observed]) -> dict[str, Floats]:
    """What a log keeps of the tables, which come in the order of their first parameters."""
    return {f"rows_{number}": each.values for number, each in enumerate(tables)}
