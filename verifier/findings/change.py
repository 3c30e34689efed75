"""What has changed since the model's last version."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from verifier.assurance.safe_map import SafeMap
from verifier.claims.claim import Claim
from verifier.claims.population import Population
from verifier.claims.verdict import decide_all
from verifier.log.evidence import Evidence
from verifier.log.history import History
from verifier.log.previous import LastVersion
from verifier.log.query import FAILED, Query

_SURVEYED = 2**14
_STATUSES = {"shown": "confirmed", "refuted": "refuted", "undecided": "untested"}


@dataclass(frozen=True)
class OldGuarantee:
    status: str
    risk: float
    samples: int
    """This run's random samples in its region."""
    violations: int
    unsafe_now: float
    """The share of its region that the new map calls unsafe."""


@dataclass(frozen=True)
class Change:
    lost: float
    gained: float
    """Both are shares of the box by the two maps, and count only what both boxes hold."""
    regressions: list[Query]
    guarantee: OldGuarantee | None


def regressions(history: History, last: LastVersion) -> list[Query]:
    """The queries that are unsafe now, where the last version's map said safe. Those deepest inside it come first."""
    unsafe = [query for query in history.queries if query.label < 0 or query.status in FAILED]
    scores = last.score(history.theta(unsafe))
    return [unsafe[row] for row in np.argsort(-scores, kind="stable").tolist() if scores[row] > 0]


def change_since(history: History, last: LastVersion, now: SafeMap, blocking: Sequence[str]) -> Change:
    """`blocking` are the kinds of doubt that are open."""
    theta, scores = (values[:_SURVEYED] for values in now.survey)
    before, old_guarantee = last.score(theta), None
    if last.record.guarantee:
        (risk, confidence), evidence = last.record.guarantee, Evidence(history)
        runs, population = evidence.runs(evidence.random_samples), Population(history.space, last)
        obstacle = "" if last.has_the_same_measure else "the box differs"
        claim = Claim("old_guarantee", "", population, risk, 1 - confidence, runs, obstacle=obstacle)
        decision, region = decide_all([claim], blocking)[claim.name], last.contain(theta)
        unsafe_now = float((scores[region] <= 0).mean()) if region.any() else 0.0
        counts = len(decision.evidence), len(decision.violations)
        old_guarantee = OldGuarantee(_STATUSES[decision.outcome], risk, *counts, unsafe_now)
    found = regressions(history, last)
    if history.criterion.level:  # a safe point fails now and then, too
        found = list(compress(found, now.score(history.theta(found)) <= 0))
    lost, gained = (before > 0) & (scores <= 0), np.isfinite(before) & (before <= 0) & (scores > 0)
    return Change(float(lost.mean()), float(gained.mean()), found, old_guarantee)
