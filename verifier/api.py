"""`verify`: a whole run in one call."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.requirements import Expression
from oracle_adapters.python.function import FunctionOracle
from oracle_adapters.support.capabilities import Measuring, control_points_of
from oracle_adapters.support.running.runner import RunOptions
from oracle_adapters.support.tables import is_frame
from verifier.goals import goal_named
from verifier.learner import Strategy
from verifier.result import Result, carry_out
from verifier.run.task import A_FRAME, Opener, Task
from verifier.settings.box import Box, Correlations
from verifier.settings.plan import Plan, Traces
from verifier.settings.schema import parse
from verifier.study.kinds.base import OracleSection
from verifier.study.loader import baseline_of

if TYPE_CHECKING:
    from pandas import DataFrame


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
    initial: "int | str | os.PathLike[str] | DataFrame | None" = None,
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
    previous: "str | os.PathLike[str] | DataFrame | None" = None,
    baseline: Oracle | Callable[[Any], Any] | str | os.PathLike[str] | None = None,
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
            distribution of `scipy.stats`; or its fixed value. Or a data frame of measured conditions, whose rows
            are then the only points that are asked.
        budget: how many labels to learn from, the initial ones included.
        goal: what to spend them on; see docs/goals.md.
        correlations: of pairs of parameters, as in `{"mass, wind": 0.3}`.
        constraints: conditions that every point meets, as in `["low < high"]`.
        batch: queries between two fits.
        overlap: choose the next queries while slow ones still run. The seed then no longer fixes them.
        target_error: stop learning once the map is expected to be this good, and at `budget` at the latest.
        seed: fixes every query.
        log: the HDF5 file to write, with the report beside it. Without it no file is written.
        initial: how many points to spread before the first fit; or a table of points, which may hold old results;
            or an earlier log.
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
        previous: the log or table of a related model: the last version, or a cheaper one. It guides the queries.
        baseline: that version's oracle, function or study, which `max_lost` may run.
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
    frame = next(filter(is_frame, (initial, previous)), None)
    initial, previous = (A_FRAME if is_frame(each) else each for each in (initial, previous))
    if not isinstance(initial, Integral | str | os.PathLike | None):
        raise InputError(f"initial must be a count, a data frame or a file's path, but is a {type(initial).__name__}.")
    own = strategy if isinstance(strategy, Strategy) else None
    guarantee = {"risk": risk, "confidence": confidence, "samples": guarantee_samples, "around": around}
    checks: dict[str, Any] = {"max_unsafe": max_unsafe, "min_certified": min_certified, "max_lost": max_lost}
    checks = _given({**checks, "safe_points": safe_points, "allow_doubts": allow_doubts})
    for key in checks.keys() & _given(accept or {}).keys():
        raise InputError(f"{key} is given twice: as a keyword, and in accept.")
    checks |= _given(accept or {})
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
            "baseline": None
            if baseline is None
            else os.fspath(baseline)
            if isinstance(baseline, str | os.PathLike)
            else "given",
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
    running = parse(OracleSection, {"kind": "", "workers": workers, "timeout": timeout})
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, but is {executor!r}.")
    path = None if log is None else Path(log)
    options = RunOptions(running.workers, running.timeout, executor, log=path)
    box = {"correlations": correlations, "constraints": constraints, "controls": control_points_of(oracle)}
    fields = {
        "name": str(name),
        "strategy": own,
        "frame": frame,
        "baseline": _opener(baseline, replace(options, log=None)),
    }
    task = Task.of(plan, goal_named(plan.sampling.goal), parameters, uncertain, box, **fields).with_safe_points(points)
    if minimize and isinstance(oracle, Measuring) and (figures := Expression(minimize, has_trace=True).figures):
        oracle.measure(figures)
    return carry_out(task, oracle, options, resume=resume)


def _opener(baseline: Any, options: RunOptions) -> Opener | None:
    if baseline is None:
        return None
    if isinstance(baseline, str | os.PathLike):
        return baseline_of(Path(baseline))
    oracle = baseline if isinstance(baseline, Oracle) else FunctionOracle(baseline)
    return lambda: nullcontext((oracle, options))


def _given(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that were left out, and with each path as text."""
    given = {key: value for key, value in keywords.items() if value is not None}
    return {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in given.items()}
