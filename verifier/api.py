"""`verify`: a whole run in one call."""

import logging
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

from numpy.typing import ArrayLike

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.python.function import FunctionOracle
from oracle_adapters.support.capabilities import control_points_of
from oracle_adapters.support.running.runner import AwaitingLabels, RunOptions
from verifier.goals import goal_named
from verifier.learner import Strategy
from verifier.log.reader import Log
from verifier.result import Result, report_path
from verifier.run.loop import run
from verifier.run.task import Task
from verifier.settings.box import Box, Correlations, parse_with_uncertain
from verifier.settings.plan import Plan, Traces
from verifier.settings.schema import parse
from verifier.study.kinds.base import OracleSection

_logger = logging.getLogger(__name__)


def verify(
    oracle: Oracle | Callable[[Any], Any],
    parameters: Box,
    *,
    budget: int,
    goal: str = "map",
    correlations: Correlations | None = None,
    constraints: Sequence[str] = (),
    batch: int = 10,
    overlap: bool = False,
    target_error: float | None = None,
    seed: int = 0,
    log: str | os.PathLike[str] | None = None,
    initial: int | str | os.PathLike[str] | None = None,
    design: Literal["sobol", "lhs", "random", "simlfg"] = "sobol",
    strategy: Literal["auto", "classic", "passive"] | Strategy = "auto",
    classic: Mapping[str, object] | None = None,
    lyapunov: Mapping[str, object] | None = None,
    false_safe_cost: float = 1,
    validation: int | None = None,
    folds: int | Literal["leave-one-out"] | None = None,
    risk: float | None = None,
    confidence: float | None = None,
    guarantee_samples: int | None = None,
    around: Mapping[str, float | str] | None = None,
    traces: Traces = "requirement",
    workers: int = 1,
    timeout: float | None = None,
    on_failure: Literal["unsafe", "skip", "stop"] = "unsafe",
    resume: bool = False,
    executor: Executor | None = None,
    name: str = "",
    previous: str | os.PathLike[str] | None = None,
    max_unsafe: float | None = None,
    min_certified: float | None = None,
    safe_points: str | os.PathLike[str] | ArrayLike | None = None,
    max_lost: float | None = None,
    allow_doubts: Sequence[str] | None = None,
    accept: Mapping[str, Any] | None = None,
    uncertain: Box | None = None,
    failure_probability: float | None = None,
    minimize: str | None = None,
) -> Result:
    """Learn where in the box of `parameters` the oracle says safe, from `budget` labels.

    The keywords mirror the study's keys, which docs/study.md describes in full.

    Args:
        oracle: an `Oracle`, or a function of a dict of parameters that gives a bool, ±1 or an `Outcome`.
        parameters: each name's range, as `(min, max)`, a dict with the keys of `[parameters]`, or a frozen
            distribution of `scipy.stats`; or its fixed value.
        budget: how many labels to learn from, the initial ones included.
        goal: what to spend them on; see docs/goals.md.
        correlations: of pairs of parameters, as in `{"mass, wind": 0.3}`.
        constraints: conditions that every point meets, as in `["low < high"]`.
        batch: queries between two fits.
        overlap: choose the next queries while slow ones still run. The seed then no longer fixes them.
        target_error: stop learning once the map is expected to be this good, and at `budget` at the latest.
        seed: fixes every query.
        log: the HDF5 file to write, with the report beside it. Without it no file is written.
        initial: how many points to spread before the first fit; or a table of points; or an earlier log.
        design: how to spread them.
        strategy: how to choose the further points: a built-in one by name, or a `Strategy`.
        classic, lyapunov: the settings of the published method.
        false_safe_cost: the cost of a false safe, relative to a false unsafe.
        validation: how many further random queries measure the error.
        folds: asks for a cross-validation estimate.
        risk, confidence: either asks for a guarantee; the other is then 0.01 or 0.95.
        guarantee_samples: the most queries to spend on it.
        around: a nominal design. It asks for a guarantee whose region is plain ranges round it.
        traces: which traces the log keeps.
        workers: simulations at once.
        timeout: seconds for one query.
        on_failure: what a failed simulation means for learning.
        resume: continue or extend `log`.
        executor: runs the queries, in place of safeset's own processes.
        name: the title of the summary and the report.
        previous: the log of a run on the model's last version. It guides the queries, and is never evidence.
        max_unsafe, min_certified, safe_points, max_lost, allow_doubts: the checks of `[accept]`. Any of them asks for
            a verdict, which is `summary["acceptance"]`. The points may be a table's path, or be given as for `predict`.
        accept: the same as one table, which may also set `samples`.
        uncertain: parameters that the oracle gets too, but that nobody can choose; each as in `parameters`, or "seed".
        failure_probability: a point is safe if a run there violates no more often than this.
        minimize: for `goal="design"`, the cost, as a formula of parameters and of the simulator's values.

    Examples:
        >>> result = verify(lambda theta: theta["a"] < theta["b"], {"a": (0, 1), "b": (0, 1)}, budget=40)
        >>> result.predict([[0.2, 0.6], [0.6, 0.2]]).tolist()
        [1, -1]
    """
    if not isinstance(initial, Integral | str | os.PathLike | None):
        raise InputError(
            f"initial must be a count, or the path of a CSV file or a log, but is a {type(initial).__name__}."
        )
    own = strategy if isinstance(strategy, Strategy) else None
    guarantee = {"risk": risk, "confidence": confidence, "samples": guarantee_samples, "around": around}
    checks: dict[str, Any] = {"max_unsafe": max_unsafe, "min_certified": min_certified, "max_lost": max_lost}
    checks = _given({**checks, "safe_points": safe_points, "allow_doubts": allow_doubts}) | _given(accept or {})
    points = checks.get("safe_points") if not isinstance(checks.get("safe_points"), str) else None
    if points is not None:
        checks["safe_points"] = "given"
    settings = {
        "accept": checks if checks or accept is not None else None,
        "sampling": {
            "budget": budget,
            "goal": goal,
            "minimize": minimize,
            **_given({"initial": initial, "previous": previous}),
            "design": design,
            "batch": batch,
            "overlap": overlap,
            "target_error": target_error,
            "seed": seed,
            "strategy": "auto" if own else strategy,
            "classic": classic,
            "lyapunov": lyapunov,
        },
        "decision": {"false_safe_cost": false_safe_cost, "failure_probability": failure_probability},
        "validation": {"samples": 0 if validation is None else validation, "folds": folds},
        "guarantee": _given(guarantee) or None,
        "log": {"traces": traces},
        "on_failure": on_failure,
    }
    plan = parse(Plan, settings)
    oracle = oracle if isinstance(oracle, Oracle) else FunctionOracle(oracle)
    aim = goal_named(plan.sampling.goal)
    box = {"constraints": constraints, "controls": control_points_of(oracle), "tails": aim.tails}
    space, drawn = parse_with_uncertain(parameters, uncertain, correlations, plan.level, **box)
    task = Task(space, plan, aim, str(name), strategy=own, uncertain=drawn).with_safe_points(points)
    running = parse(OracleSection, {"kind": "", "workers": workers, "timeout": timeout})
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, but is {executor!r}.")
    path = None if log is None else Path(log)
    if plan.guarantee or plan.accept or plan.level:
        _logger.warning(task.cost())
    options = RunOptions(running.workers, running.timeout, executor, log=path)
    try:
        result = Result(run(task, oracle, options, resume=resume))
    except AwaitingLabels as waiting:
        if path is None:
            raise
        _logger.warning(f"{waiting}\nThen call verify again, with resume=True.")
        result = Result(Log.read(path))
    if path is not None:
        result.write_report(report_path(path))
    _warn(result)
    return result


def _given(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that were left out, and with each path as text."""
    given = {key: value for key, value in keywords.items() if value is not None}
    return {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in given.items()}


def _warn(result: Result) -> None:
    """Say what a caller who reads only the predictions would miss."""
    notes = [*map(str, result.doubts), *(each.text for each in result.account.notices if each.severity == "urgent")]
    if result.failures:
        notes.append(dict(result.account.weaknesses)["Failures"])
    if result.guarantee and not result.guarantee.holds:
        notes.append(f"No guarantee can be given: {result.guarantee.reason}.")
    if result.account.checks and result.account.failed:
        notes.append(result.account.verdict)
    for note in notes:
        warnings.warn(note, stacklevel=3)
