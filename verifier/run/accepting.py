"""The queries that the checks of [accept] need, and the record of the verdict."""

import numpy as np

from verifier.assurance.share_test import samples_to_pass
from verifier.findings.acceptance import checks_of, runs_at, unsafe_share
from verifier.goal import Goal, Points
from verifier.log.chain import Entry
from verifier.log.history import History
from verifier.log.reader import Log
from verifier.log.records import Verdict
from verifier.run.algorithms import made_by
from verifier.run.asking import ask
from verifier.run.logged_learner import findings_of

_GROWTH = 8
"""A round adds one sample for so many that there are, and at least a batch. So a long test takes few rounds."""


def check_step(history: History) -> Entry | None:
    """None once every check is decided, or has used up its samples."""
    plan, space = history.plan, history.space
    if missing := [point for point, runs in runs_at(history).items() if not runs]:
        return ask(history, "required", Points(np.array(missing), ["acceptance"]))
    if (
        not (plan.accept and (limit := plan.accept.max_unsafe))
        or (test := unsafe_share(history, limit)).under is not None
    ):
        return None
    if (limit := limit - space.measure.outside) <= 0:
        return None
    left = plan.most_for(limit) - sum(query.phase == "acceptance" for query in history.checks)
    hoped = max(1, samples_to_pass(limit, plan.allowance, test.violations) - test.samples)
    if (count := min(max(plan.sampling.batch, test.samples // _GROWTH), hoped, left)) <= 0:
        return None
    uniform = np.random.default_rng(history.seed_for("acceptance", len(history.queries))).random(
        (count, space.dimension)
    )
    return ask(history, "acceptance", Points(space.measure.from_uniform(uniform), ["acceptance"]))


def verdict(log: Log, goal: Goal) -> Entry:
    found = findings_of(log, goal)
    checks = {check.name: check.passed for check in checks_of(found, goal.present(found).failure)}
    return Entry(Verdict(made_by=made_by(log.history, "acceptance"), checks=checks))
