"""The values that chance gives a run: uncertain parameters, and the seeds of a random simulator."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from oracle_adapters.core.parameter import Floats, Parameter
from verifier.space.measure import Correlation
from verifier.space.observed import Observed
from verifier.space.space import Space

LARGEST_SEED = 2**31 - 1
"""Every generator takes it, and so does an FMU's integer."""


class Uncertain:
    """A row of values has a column for each parameter, and then one for each seed. There may be none of either."""

    def __init__(
        self,
        parameters: Sequence[Parameter] = (),
        correlations: Sequence[Correlation] = (),
        seeds: Sequence[str] = (),
        tables: Sequence[Observed] = (),
    ) -> None:
        self.parameters, self.correlations, self.seeds = tuple(parameters), tuple(correlations), tuple(seeds)
        self.space = Space(parameters, correlations, tails=True, tables=tables) if parameters else None
        self.names = (*(each.name for each in parameters), *seeds)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def definition(self) -> dict[str, Any]:
        """What a log keeps of it, under the names of its fields there."""
        return {"uncertain": self.parameters, "uncertain_correlations": self.correlations, "seeds": self.seeds}

    def joined_to(self, box: Space) -> Space:
        """All that the oracle is given."""
        if not self:
            return box
        parameters = [*box, *self._columns]
        tables = [*box.tables, *(self.space.tables if self.space else ())]
        return Space(parameters, [*box.correlations, *self.correlations], box.constraints, tails=True, tables=tables)

    def named(self, row: Sequence[float]) -> dict[str, Any]:
        return {each.name: each.value_of(number) for each, number in zip(self._columns, row, strict=True)}

    def completed(self, values: Floats, rng: np.random.Generator) -> Floats:
        """These rows, with the columns that they lack drawn at random."""
        uniform = rng.random((len(values), len(self.parameters)))
        seeds = rng.integers(LARGEST_SEED + 1, size=(len(values), len(self.seeds)))
        drawn = np.hstack([self.space.measure.from_uniform(uniform) if self.space else uniform, seeds])
        return np.hstack([values, drawn[:, values.shape[1] :]])

    def from_normal(self, normal: Floats) -> Floats:
        """The parameters' values at independent standard normal points."""
        return self.space.measure.from_normal(normal) if self.space else normal

    def to_unit(self, values: Floats) -> Floats:
        """Where a model sees the parameters. A seed has no place there."""
        return self.space.to_unit(values[:, : len(self.parameters)]) if self.space else values[:, :0]

    @cached_property
    def _columns(self) -> tuple[Parameter, ...]:
        return *self.parameters, *(Parameter(name, 0, LARGEST_SEED, type="int") for name in self.seeds)
