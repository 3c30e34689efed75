"""What a run found, from its log alone.

result = load("run.h5")
result.predict([[0.5, 1.0]])
"""

import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from verifier.audit.log import Log
from verifier.findings import Findings
from verifier.space import Floats, Mask
from verifier.summary import summarise
from verifier.wording import closing_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """Points are (n, d) arrays in users' units, with columns in declared order. None outside the box is safe."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._space = findings.space
        self._map = findings.map

    def decision_function(self, points: ArrayLike) -> Floats:
        """Positive means safe."""
        return self._map.score(self._space.as_points(points))

    def predict(self, points: ArrayLike) -> NDArray[np.int64]:
        """+1 for safe, -1 for unsafe."""
        theta = self._space.as_points(points)
        scores = self._map.score(theta)
        if len(rows := np.flatnonzero(self._findings.contradicted(theta, scores))):
            warnings.warn(
                f"The map calls rows {rows[:10].tolist()} safe, but the log has found them not to be.", stacklevel=2
            )
        return np.where(scores > 0, 1, -1)

    def predict_proba(self, points: ArrayLike) -> Floats:
        """Two columns: the probability of unsafe, and of safe. The cost of a false safe does not change them."""
        theta = self._space.as_points(points)
        safe = self._findings.probability(theta, self._map.score(theta))
        return np.column_stack([1 - safe, safe])

    def certified(self, points: ArrayLike) -> Mask:
        """Whether each point lies in the region that the guarantee covers. All False without a guarantee."""
        theta = self._space.as_points(points)
        return self._findings.certified(theta, self._map.score(theta))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The dict that `safeset run --json` prints."""
        return summarise(self._findings)

    def plot(self, x: str | None = None, y: str | None = None, at: dict[str, float] | None = None) -> "Figure":
        """The map as a matplotlib figure. With three or more parameters, a slice in `x` and `y` through `at`."""
        from verifier.report.figure import plot_map

        return plot_map(self._findings, x, y, at or {})

    def __str__(self) -> str:
        return closing_summary(self.summary)

    def __repr__(self) -> str:
        return f"<Result of {self.summary['queries']} queries: {self.summary['safe_fraction']:.1%} predicted safe>"


def load(log: str | os.PathLike[str], *, false_safe_cost: float | None = None) -> Result:
    """Read a run's result from its log, at the run's own cost of a false safe or at another."""
    return Result(Findings(Log.read(Path(log)), false_safe_cost))
