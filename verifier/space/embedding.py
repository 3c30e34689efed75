"""From one position for each parameter to the coordinates in which a model measures distance, and back."""

from collections.abc import Sequence

import numpy as np

from oracle_adapters.core.parameter import Floats, Parameter, Rows

SEPARATION = 0.5
"""How far apart any two choices lie, where a range has the length 1."""


class Embedding:
    """Each of three or more choices gets a coordinate of its own. So they have no order, and a model can learn which of
    them stand out. They are sorted by their text, so that no query depends on how they were listed.

    Any other parameter has one coordinate, which runs from 0 to 1 across its `window`: two rows of positions.
    """

    def __init__(self, parameters: Sequence[Parameter], window: Floats | None = None) -> None:
        self.window = window
        self._orders = {at: np.argsort(each.texts) for at, each in enumerate(parameters) if not each.is_ordered}
        self.owners = np.repeat(np.arange(len(parameters)), [each.width for each in parameters])
        """For each coordinate, the column of its parameter."""
        self._first = np.searchsorted(self.owners, np.arange(len(parameters)))

    def corners(self, column: int) -> Floats:
        """The coordinates of each choice of that parameter."""
        ranks = np.argsort(self._orders[column])
        if len(ranks) == 2:
            return np.asarray(0.5 + SEPARATION * (ranks[:, None] - 0.5))
        return np.asarray(0.5 + SEPARATION / np.sqrt(2) * (np.eye(len(ranks))[ranks] - 0.5))

    def expand(self, positions: Floats) -> Floats:
        if not self._orders:
            return self._zoomed(positions)
        unit = self._zoomed(positions)[..., self.owners]
        for column, order in self._orders.items():
            unit[..., self.owners == column] = self.corners(column)[_index(positions[..., column], len(order))]
        return unit

    def collapse(self, unit: Floats) -> Floats:
        """Any point of the cube stands for the choices that it is nearest to."""
        positions = unit[..., self._first] if self._orders else unit
        for column, order in self._orders.items():
            own = unit[..., self.owners == column]
            ranks = _index(own[..., 0], 2) if len(order) == 2 else own.argmax(axis=-1)
            positions[..., column] = (order[ranks] + 0.5) / len(order)
        return self._unzoomed(positions)

    def spread(self, uniform: Floats) -> Floats:
        """Positions from points of a design, which has one column for each parameter and so balances the choices."""
        positions = uniform.copy()
        for column, order in self._orders.items():
            positions[..., column] = (order[_index(uniform[..., column], len(order))] + 0.5) / len(order)
        return self._unzoomed(positions)

    def _zoomed(self, positions: Floats) -> Floats:
        return positions if self.window is None else (positions - self.window[0]) / (self.window[1] - self.window[0])

    def _unzoomed(self, shares: Floats) -> Floats:
        return shares if self.window is None else self.window[0] + shares * (self.window[1] - self.window[0])


def _index(positions: Floats, count: int) -> Rows:
    return np.clip(positions * count, 0, count - 1).astype(np.intp)
