"""The queries that the checks of [accept] need, and the record of the verdict."""

from collections.abc import Sequence

import numpy as np

from verifier.assurance.share_test import ShareTest, decide, samples_to_pass
from verifier.findings.acceptance import checks_of, runs_at, unsafe_share
from verifier.goal import Goal, Points
from verifier.log.chain import Entry
from verifier.log.history import History
from verifier.log.query import Query
from verifier.log.reader import Log
from verifier.log.records import Verdict
from verifier.run.algorithms import made_by
from verifier.run.asking import ask
from verifier.run.logged_learner import findings_of
from verifier.settings.plan import Plan

_GROWTH = 8
"""A round adds one sample for so many that there are, and at least a batch. So a long test takes few rounds."""


def check_step(history: History) -> Entry | None:
    """None once every check is decided, or has used up its samples."""
    plan, space = history.plan, history.space
    if missing := [point for point, runs in runs_at(history).items() for _ in range(_runs_wanted(history, runs))]:
        return ask(history, "required", Points(np.array(missing), ["acceptance"]))
    if not (plan.accept and plan.accept.max_unsafe):
        return None
    test, limit = unsafe_share(history, plan.accept.max_unsafe), plan.accept.max_unsafe - space.measure.outside
    if test.under is not None or limit <= 0:
        return None
    if not (count := _next_count(plan, limit, test, sum(query.phase == "acceptance" for query in history.checks))):
        return None
    rng = np.random.default_rng(history.seed_for("acceptance", len(history.queries)))
    return ask(history, "acceptance", Points(space.measure.draw(count, rng), ["acceptance"]))


def _runs_wanted(history: History, runs: Sequence[Query]) -> int:
    """At one of the safe points."""
    if not (level := history.plan.level):
        return int(not runs)
    test = decide(~history.shown_safe(runs), level, history.plan.allowance)
    return _next_count(history.plan, level, test, len(runs)) if test.under is None else 0


def _next_count(plan: Plan, limit: float, test: ShareTest, spent: int) -> int:
    """No more than would pass it, if they were all safe."""
    hoped = max(1, samples_to_pass(limit, plan.allowance, test.violations) - test.samples)
    return max(0, min(max(plan.sampling.batch, test.samples // _GROWTH), hoped, plan.most_for(limit) - spent))


def verdict(log: Log, goal: Goal) -> Entry:
    found = findings_of(log, goal)
    checks = {check.name: check.passed for check in checks_of(found, goal.present(found).failure)}
    return Entry(Verdict(made_by=made_by(log.history, "acceptance"), checks=checks))
