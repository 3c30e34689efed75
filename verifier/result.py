"""What a run found, from its log alone."""

import os
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oracle_adapters.core.errors import InputError
from verifier.assurance.binomial import upper_bound
from verifier.assurance.calibration import Calibration
from verifier.assurance.holes import Spare
from verifier.assurance.requirement_maps import RequirementMaps
from verifier.assurance.safe_map import SafeMap, among
from verifier.assurance.tolerances import Ranges, RangeSearch
from verifier.log.margins import data_by_requirement
from verifier.log.reader import Log
from verifier.report.summary import summarise
from verifier.report.wording import closing_summary
from verifier.run.logged_learner import LoggedLearner
from verifier.settings.plan import Decision
from verifier.settings.schema import parse
from verifier.space import Floats, Mask

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class UnsafeDesignError(InputError):
    def __init__(self, cause: str, nearest: Mapping[str, Any] | None) -> None:
        super().__init__(f"{cause}.")
        self.nearest = nearest


class Result:
    """A log, read at one cost of a false safe. `verify` and `load` give one.

    `points` are (n, d) arrays in users' units with columns in declared order, or dicts or data frames with the
    parameters' names. No point outside the box is safe. The members that docs/python.md does not list serve the
    summary and the report, and may change.
    """

    def __init__(self, log: Log, false_safe_cost: float | None = None) -> None:
        self.log, self.history, self.space = log, log.history, log.history.space
        own, conclusion = self.history.plan.decision, self.history.result
        wanted = own if false_safe_cost is None else parse(Decision, {"false_safe_cost": false_safe_cost})
        self.cost = wanted.false_safe_cost
        self.as_stored = conclusion if wanted == own else None
        """The log's own figures, if the run is finished and is read at its own cost."""
        self._final_calibration = log.calibration()
        if self.as_stored is not None:
            threshold = self.as_stored.threshold
        else:
            threshold = 0.0 if self.cost == 1 else self.calibration.threshold(self.cost)
        self.frozen = log.safe_map(threshold)
        """The map as validation and the guarantee found it."""
        self.region = log.certified_region(conclusion, log.arrays(conclusion)) if conclusion else None
        """The certified region stays as it was tested, at any cost."""

    def decision_function(self, points: ArrayLike, *, requirement: str | None = None) -> Floats:
        """A score for each point. Positive means safe; or that the `requirement` holds, if one is named."""
        theta = self._as_points(points)
        if requirement is None:
            return self.map.score(theta)
        return self.by_requirement.scores(theta)[0][:, self.by_requirement.column(requirement)]

    def predict(self, points: ArrayLike, *, requirement: str | None = None) -> NDArray[np.int64]:
        """+1 for safe, -1 for unsafe. A point is safe exactly where it is so for every named `requirement`."""
        return np.where(self.decision_function(points, requirement=requirement) > 0, 1, -1)

    def predict_proba(self, points: ArrayLike, *, requirement: str | None = None) -> Floats:
        """Two columns: the probability of unsafe, and of safe. The cost of a false safe does not change them."""
        theta = self._as_points(points)
        if requirement is None:
            safe = self.map.p_safe(theta, self.map.score(theta), self.calibration)
        else:
            safe = self.by_requirement.p_safe(theta)[:, self.by_requirement.column(requirement)]
        return np.column_stack([1 - safe, safe])

    def limiting(self, points: ArrayLike) -> NDArray[np.str_]:
        """For each point, the name of the requirement that is likeliest to fail. Outside the box it is empty."""
        theta, maps = self._as_points(points), self.by_requirement
        return np.where(self.space.contains(theta), np.array(maps.names)[maps.scores(theta)[1]], "")

    def certified(self, points: ArrayLike) -> Mask:
        """Whether each point lies in the region that the guarantee covers. All False without a guarantee."""
        theta = self._as_points(points)
        if self.region is None:
            return np.zeros(len(theta), dtype=bool)
        askable = self.space.contains(theta) & self.space.on_steps(theta)
        return self.region.contain(theta) & askable & ~self._at_own_cost.map.rules_out(theta)

    def _as_points(self, points: ArrayLike) -> Floats:
        theta = self.space.as_points(points)
        if names := self.space.mistakable(points, theta):
            warnings.warn(
                f"In an array, a number for {', '.join(names)} is read as the index of a choice, counted from 0, and"
                " not as its value. To give values, pass a dict or a data frame.",
                stacklevel=3,
            )
        return theta

    def tolerances(self, nominal: Mapping[str, Any] | None = None) -> dict[str, tuple[Any, Any]]:
        """The widest ranges round a design, which apply together, in which the map is confident of every point.

        They are a prediction. `verify(around=)` certifies such ranges.

        Args:
            nominal: a value for each parameter; by default the design that has the most room.

        Raises:
            InputError: if the map is not confident of the design. Its `nearest` is the nearest design that would do.

        Examples:
            >>> from verifier import verify
            >>> result = verify(lambda theta: abs(theta["a"]) < 1, {"a": (-3, 3)}, budget=40)
            >>> [round(end, 1) for end in result.tolerances({"a": 0.5})["a"]]
            [-1.0, 1.0]
        """
        search = self.range_search
        if nominal is None:
            if (ranges := search.anywhere()) is None:
                raise UnsafeDesignError("the map is confident of no design", None)
        elif (ranges := search.around(design := self.space.as_design(nominal, "the nominal design"))) is None:
            raise UnsafeDesignError(*search.refusal(design))
        return ranges.named(self.space)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The dict that `safeset run --json` prints."""
        return summarise(self)

    def plot(self, x: str | None = None, y: str | None = None, at: dict[str, Any] | None = None) -> "Figure":
        """The map as a matplotlib figure.

        Args:
            x, y: the parameters on the axes; by default the two that matter most.
            at: values of the other parameters, through which the slice passes.
        """
        from verifier.report.figure import plot_map

        return plot_map(self, x, y, at or {})

    @cached_property
    def map(self) -> SafeMap:
        """The frozen map, less a hole round every known violation."""
        history = self.history
        violations, safe = history.violations(), history.theta([each for each in history.queries if each.label > 0])
        return self.frozen.carved(violations, safe[~among(safe, violations)], self._spare())

    @cached_property
    def _at_own_cost(self) -> "Result":
        return self if self.as_stored is not None else Result(self.log)

    def _spare(self) -> Spare | None:
        region, conclusion = self.region, self.history.result
        if region is None or conclusion is None or (guarantee := conclusion.guarantee) is None:
            return None
        if isinstance(region, Ranges):
            return Spare(0, lambda low, high, _: np.asarray(((high >= region.low) & (low <= region.high)).all(axis=1)))
        proved = guarantee.proved or upper_bound(guarantee.tested, guarantee.risk, guarantee.confidence)
        level = conclusion.threshold - self.frozen.threshold + (0 if region.ranking else region.level)
        # The region's share is an estimate, and half of it is a safe one.
        share = max(0, 1 - proved / guarantee.risk) * guarantee.certified_fraction / 2
        return Spare(share, lambda _, __, highest: highest > level)

    @cached_property
    def by_requirement(self) -> RequirementMaps:
        if not (data := data_by_requirement(self.history)):
            raise InputError(
                "this log has no verdicts on single requirements. They come from an oracle that is given a table of"
                " named requirements, and judges whole traces."
            )
        violated = {name for query in self.history.queries for name in query.violated}
        return RequirementMaps(self.map, self.calibration, data, violated)

    @cached_property
    def range_search(self) -> RangeSearch:
        return RangeSearch(self.map, self.calibration, self.map.refuted)

    @cached_property
    def calibration(self) -> Calibration:
        """The stored one. A run that is still learning has none yet, and gets a provisional one."""
        fitted = self.history.models[-1].queries if self.history.models else 0
        return self._final_calibration or LoggedLearner(self.log, count=fitted).calibration()

    def _repr_html_(self) -> str:
        from verifier.report.page import render_for_notebook

        return render_for_notebook(self)

    def __str__(self) -> str:
        return closing_summary(self.summary)

    def __repr__(self) -> str:
        return f"<Result of {self.summary['queries']} queries: {self.summary['safe_fraction']:.1%} predicted safe>"


def load(log: str | os.PathLike[str], *, false_safe_cost: float | None = None) -> Result:
    """Read a run's result from its log.

    Args:
        log: the HDF5 file of a run, finished or not.
        false_safe_cost: the cost of a false safe, relative to a false unsafe; by default the run's own.

    Examples:
        >>> from verifier import load, verify
        >>> _ = verify(lambda theta: theta["a"] < 0.3, {"a": (0, 1)}, budget=20, log="run.h5")
        >>> load("run.h5", false_safe_cost=10).predict([0.2, 0.4]).tolist()
        [1, -1]
    """
    return Result(Log.read(Path(log)), false_safe_cost)
