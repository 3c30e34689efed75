"""What a run found, from its log alone."""

import logging
import os
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.support.running.runner import AwaitingLabels, Correctable, RunOptions
from verifier.goals import GOALS, goal_named
from verifier.log.reader import Log
from verifier.progress import is_watched, progress_bar
from verifier.report.export import data_frame
from verifier.report.figures import figures_of
from verifier.report.files import report_path, without_stale_results, write_report
from verifier.report.summary import Summary
from verifier.run.logged_learner import findings_of
from verifier.run.loop import run
from verifier.run.task import Task
from verifier.space import Floats, Mask

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_logger = logging.getLogger(__name__)


class UnsafeDesignError(InputError):
    def __init__(self, cause: str, nearest: Mapping[str, Any] | None) -> None:
        super().__init__(f"{cause}.")
        self.nearest = nearest


class Result:
    """A log, read at one cost of a false safe. `verify` and `load` give one.

    `points` are (n, d) arrays in users' units with columns in declared order, or dicts or data frames with the
    parameters' names. No point outside the box is safe.
    """

    def __init__(self, account: Summary) -> None:
        self._account, self._found = account, account.found

    def decision_function(self, points: ArrayLike, *, requirement: str | None = None) -> Floats:
        """A score for each point. Positive means safe; or that the `requirement` holds, if one is named."""
        theta = self._as_points(points)
        if requirement is None:
            return self._found.map.score(theta)
        return self._found.by_requirement.scores(theta)[0][:, self._found.by_requirement.column(requirement)]

    def predict(self, points: ArrayLike, *, requirement: str | None = None) -> NDArray[np.int64]:
        """+1 for safe, -1 for unsafe. A point is safe exactly where it is so for every named `requirement`."""
        return np.where(self.decision_function(points, requirement=requirement) > 0, 1, -1)

    def predict_proba(self, points: ArrayLike, *, requirement: str | None = None) -> Floats:
        """Two columns: the probability of unsafe, and of safe. The cost of a false safe does not change them."""
        theta = self._as_points(points)
        if requirement is None:
            safe = self._found.safe_set.p_safe(theta)
        else:
            safe = self._found.by_requirement.p_safe(theta)[:, self._found.by_requirement.column(requirement)]
        return np.column_stack([1 - safe, safe])

    def failure_probability(self, points: ArrayLike) -> Floats:
        """Under chance, the estimated probability that a run at each point violates. It is best near the level."""
        return self._found.p_fail(self._as_points(points))

    def limiting(self, points: ArrayLike) -> NDArray[np.str_]:
        """For each point, the name of the requirement that is likeliest to fail. Outside the box it is empty."""
        return self._found.limiting_at(self._as_points(points))

    def certified(self, points: ArrayLike) -> Mask:
        """Whether each point lies in the region that the guarantee covers. All False unless the run signed one.

        The guarantee bounds a share of that region, or under chance an average over it. It vouches for no single point.
        """
        return self._found.safe_set.certified(self._as_points(points, predicting=False))

    def _as_points(self, points: ArrayLike, *, predicting: bool = True) -> Floats:
        theta = self._found.space.as_points(points)
        if predicting:
            self._found.check_has_map()
        if self._account.goal.map_caveat:
            warnings.warn(self._account.goal.map_caveat, stacklevel=3)
        if names := self._found.space.mistakable(points, theta):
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
        self._found.check_has_map()
        search = self._found.range_search
        if self._account.goal.map_caveat:
            warnings.warn(self._account.goal.map_caveat, stacklevel=2)
        if nominal is None:
            if (ranges := search.anywhere()) is None:
                raise UnsafeDesignError("the map is confident of no design", None)
        elif (ranges := search.around(design := self._found.space.as_design(nominal, "the nominal design"))) is None:
            raise UnsafeDesignError(*search.refusal(design))
        return ranges.named(self._found.space)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The dict that `safeset run --json` prints."""
        keys = (key for name in GOALS for key in goal_named(name).keys)
        return {**figures_of(self._account), **dict.fromkeys(keys), **self._account.presentation.figures}

    def to_dataframe(self) -> Any:
        """Every query as a row of a pandas data frame, with the columns of `safeset export`."""
        return data_frame(self._found.history)

    def plot(self, x: str | None = None, y: str | None = None, at: dict[str, Any] | None = None) -> "Figure":
        """The map as a matplotlib figure.

        Args:
            x, y: the parameters on the axes; by default the two that matter most.
            at: values of the other parameters, through which the slice passes.
        """
        from verifier.report.figure import Slice, plot_map

        return plot_map(self._found, Slice.of(self._account, x, y, at))

    def _repr_html_(self) -> str:
        from verifier.report.page import render_for_notebook

        return render_for_notebook(self._account)

    def __str__(self) -> str:
        return str(self._account)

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
    return Result(summary_of(Log.read(Path(log)), false_safe_cost))


def carry_out(task: Task, oracle: Oracle, options: RunOptions, *, resume: bool) -> Result:
    """A whole run for a caller in Python, who is shown its progress, and warned of all that weighs against it."""
    path = options.log
    if task.plan.claims or task.plan.level:
        _logger.warning(task.cost())
    with without_stale_results(path):
        try:
            with progress_bar(enabled=is_watched() and not isinstance(oracle, Correctable)) as watch:
                summary = summary_of(run(task, oracle, options, resume=resume, watch=watch))
        except AwaitingLabels as waiting:
            if path is None:
                raise
            _logger.warning(f"{waiting}\nThen run it again, with resume=True.")
            summary = summary_of(Log.read(path))
    if path is not None:
        write_report(summary, report_path(path))
    # A caller who reads only the predictions would miss these.
    failed = [check.text for check in summary.found.verdict.checks.values() if not check.passed]
    verdict = [" ".join([summary.verdict, *failed])] if task.plan.claims and summary.found.verdict.failed else []
    for text in (*(each.text for each in summary.leading), *verdict):
        warnings.warn(text, stacklevel=3)
    return Result(summary)


def summary_of(log: Log, false_safe_cost: float | None = None) -> Summary:
    goal = goal_named(log.history.plan.sampling.goal)
    return Summary(findings_of(log, goal, false_safe_cost), goal)
