"""What has changed since the model's last version."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from verifier.assurance.safe_map import SafeMap, among
from verifier.claims.claim import Claim
from verifier.claims.population import Population
from verifier.claims.verdict import decide_all
from verifier.log.evidence import Evidence
from verifier.log.history import History
from verifier.log.previous import LastVersion
from verifier.log.provenance import differences
from verifier.log.query import FAILED, Query
from verifier.log.records import Previous
from verifier.space import Mask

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


@dataclass(frozen=True, eq=False)
class Change:
    is_lost: Mask
    is_gained: Mask
    """Both are of the points of the new map's survey, by the two maps. They count only what both boxes hold."""
    regressions: list[Query]
    guarantee: OldGuarantee | None
    differences: list[str]
    """The start values and settings in which the two models differ, each in words."""

    @property
    def lost(self) -> float:
        return float(self.is_lost.mean())

    @property
    def gained(self) -> float:
        return float(self.is_gained.mean())


def regressions(history: History, last: LastVersion) -> list[Query]:
    """The queries that are unsafe now, where the last version's map said safe.

    Those that the last version is known to have passed come first, and then those deepest inside its safe set.
    """
    unsafe = [query for query in history.queries if query.label < 0 or query.status in FAILED]
    scores = last.score(history.theta(unsafe))
    passed = np.zeros(len(unsafe), dtype=bool)
    if last.population.by_name.keys() == history.joint.by_name.keys():
        ran_safely = last.carried_over(last.runs[last.run_labels > 0], history.joint)[0]
        passed = among(np.hstack([history.theta(unsafe), history.uncertain_values(unsafe)]), ran_safely)
    paired = {pair.query for pair in history.pairs if pair.was_safe}
    passed |= np.array([query in paired for query in unsafe], dtype=bool)
    return [unsafe[row] for row in np.lexsort((-scores, ~passed)).tolist() if passed[row] or scores[row] > 0]


def change_since(history: History, last: LastVersion, now: SafeMap, blocking: Sequence[str]) -> Change:
    """`blocking` are the kinds of doubt that are open."""
    theta, scores = now.survey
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
    return Change(lost, gained, found, old_guarantee, [*_differences(history, last.record)])


def _differences(history: History, last: Previous) -> Iterator[str]:
    """The start value of a parameter that the study sets plays no part."""
    before, now = last.start_values, history.sessions[0].start_values
    for name in (name for name in now if before and name not in history.joint.by_name):
        if name in before and not _is_same(before[name], now[name]):
            yield f"{name} was {before[name]}, and is now {now[name]}"
    if last.oracle and last.oracle.kind == history.session.oracle.kind:
        yield from differences(last.oracle.settings, history.session.oracle.settings, "oracle.")


def _is_same(one: str, other: str) -> bool:
    try:
        return one == other or float(one) == float(other)
    except ValueError:
        return False
