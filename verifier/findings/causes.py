"""Where the requirements fail, as short rules. They describe the map, and so are predictions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from verifier.assurance.rules import rules_for
from verifier.findings.findings import Findings
from verifier.findings.requirements import data_by_requirement, requirement_names
from verifier.learning import DataSet
from verifier.learning.auto import Auto
from verifier.learning.gp import Regression
from verifier.learning.scaling import compressed, usual_size
from verifier.log.query import FAILED, Query
from verifier.space import Floats, Mask, Space

FAILURES = "failed simulations"
"""A rule about failed simulations has this in the place of a requirement's name."""

_LEAST_POINTS = 20
"""A set of which the survey holds fewer points is too small to describe."""
_LEAST_FAILURES = 3
_RUNS, _MOST_FITTED = 8192, 300


@dataclass(frozen=True)
class Cause:
    condition: str
    in_words: str
    """The condition, with the parameters' units."""
    requirement: str
    share: float
    """The share of the unsafe set, or of the loss, that the rule covers."""
    precision: float
    """The share of the rule's own points that are unsafe, or lost."""
    example: Query
    columns: Sequence[int]
    """The columns of the parameters that the rule names."""


def causes_of(found: Findings) -> list[Cause]:
    """Rules for the unsafe set. With uncertain parameters, they describe the runs that violate instead."""
    history = found.history
    if is_about_runs(found):
        return _explained(found, history.joint, *_failing_runs(found), history.queries)
    theta, scores = found.map.survey
    return _explained(
        found, found.space, theta, _with_failures(found, theta, failing(found, scores <= 0)), history.queries
    )


def is_about_runs(found: Findings) -> bool:
    measured = sum(query.answer.robustness is not None for query in found.history.learning)
    return bool(found.history.uncertain.parameters) and measured >= _LEAST_POINTS


def causes_of_loss(found: Findings) -> list[Cause]:
    """Rules for the points that the last version's map called safe, and that this map does not."""
    if (change := found.change) is None:
        return []
    theta, sets = found.map.survey[0], failing(found, change.is_lost)
    sets = {name: each & change.is_lost for name, each in _with_failures(found, theta, sets).items()}
    return _explained(found, found.space, theta, sets, change.regressions, (found.map.survey[1] <= 0) & ~change.is_lost)


def change_by_requirement(found: Findings) -> dict[str, tuple[float, float | None]]:
    """The shares lost and gained. What was gained is None if the last version had no map of that requirement."""
    change, last = found.change, found.log.last_version()
    if change is None or last is None or not found.requirements:
        return {}
    before = last.failing(found.map.survey[0][change.is_gained])
    return {
        name: (float(lost.mean()), float(before[name].sum() / len(lost)) if name in before else None)
        for name, lost in failing(found, change.is_lost).items()
    }


def failing(found: Findings, among: Mask) -> dict[str, Mask]:
    """For each requirement, the points of the survey at which it is predicted to fail, `among` those."""
    if not found.requirements:
        return {_lone_name(found): among}
    maps = found.by_requirement
    return {name: among & (column <= 0) for name, column in zip(maps.names, maps.surveyed[0].T, strict=True)}


def _lone_name(found: Findings) -> str:
    return next(iter(requirement_names(found.history)), "requirement")


def _with_failures(found: Findings, theta: Floats, sets: dict[str, Mask]) -> dict[str, Mask]:
    """Add the set where simulations are predicted to fail, and take it out of each requirement's set."""
    queries = [query for query in found.history.queries if query.status in ("ok", *FAILED)]
    failed = np.array([query.status in FAILED for query in queries], dtype=bool)
    if failed.sum() < _LEAST_FAILURES or found.history.criterion.stochastic:
        return sets
    data = DataSet(found.history.theta(queries), np.where(failed, -1, 1).astype(np.int8), np.full(len(failed), np.nan))
    rows = np.sort(np.r_[np.flatnonzero(failed)[:_MOST_FITTED], np.flatnonzero(~failed)[:_MOST_FITTED]])
    fails = Auto(found.space).fit(data.take(rows), None).decision(found.space.to_unit(theta)) <= 0
    return {**{name: each & ~fails for name, each in sets.items()}, FAILURES: fails}


def _failing_runs(found: Findings) -> tuple[Floats, dict[str, Mask]]:
    """Random runs, and for each requirement those that a regression of its margin expects to violate it."""
    history, sets = found.history, {}
    runs = history.joint.measure.draw(_RUNS, np.random.default_rng(0))

    def to_unit(points: Floats) -> Floats:
        theta, uncertain = np.hsplit(points, [found.space.dimension])
        return np.hstack([found.space.to_unit(theta), history.uncertain.to_unit(uncertain)])

    own = data_by_requirement(history) if found.requirements else {_lone_name(found): found.learning.data_set()}
    for name, data in own.items():
        data = data.take(np.flatnonzero(np.isfinite(data.robustness))[-_MOST_FITTED:])
        if data.has_both_classes:
            margins = compressed(data.robustness, usual_size(np.abs(data.robustness), 0.5) or 1)
            unit = to_unit(np.hstack([data.theta, data.uncertain]))
            fitted = Regression.fit(unit, margins, noise="learned" if history.criterion.noisy else "none", steps=12)
            sets[name] = fitted.mean(to_unit(runs)) < 0
    return runs, sets


def _explained(
    found: Findings,
    space: Space,
    theta: Floats,
    sets: Mapping[str, Mask],
    queries: Sequence[Query],
    beyond: Mask | None = None,
) -> list[Cause]:
    """A rule is given only with a query that bears it out."""
    history, whole = found.history, np.any([np.zeros(len(theta), dtype=bool), *sets.values()], axis=0)
    parameters = [each for each in space.parameters if each.name not in history.uncertain.seeds]

    def causes() -> Iterator[Cause]:
        for name, inside in sets.items():
            shown = sorted((each for each in queries if _shows(each, name)), key=lambda each: _rank(each, name))
            points = np.hstack([history.theta(shown), history.uncertain_values(shown)])
            is_enough = shown and inside.sum() >= _LEAST_POINTS
            for rule in rules_for(theta[:, : len(parameters)], inside, parameters, beyond) if is_enough else ():
                if (borne_out := rule.covers(points, parameters)).any():
                    covered = rule.covers(theta, parameters)
                    yield Cause(
                        condition=rule.formula(parameters),
                        in_words=rule.formula(parameters, units=True),
                        requirement=name,
                        share=float(covered[whole].mean()),
                        precision=float(whole[covered].mean()),
                        example=shown[int(borne_out.argmax())],
                        columns=rule.columns,
                    )

    return sorted(causes(), key=lambda cause: -cause.share)


def _shows(query: Query, name: str) -> bool:
    if name == FAILURES or query.status != "ok":
        return name == FAILURES and query.status in FAILED
    return query.label < 0 and (name in query.violated or not query.answer.requirements)


def _rank(query: Query, name: str) -> tuple[bool, float]:
    """The model's own answers come first, and among those the worst."""
    return query.given, float(np.nan_to_num(query.margin(name) if query.answer.requirements else query.robustness))
