"""What has changed since the model's last version."""

from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np
from scipy.special import bdtr

from verifier.assurance.binomial import exceeds
from verifier.assurance.safe_map import SafeMap
from verifier.log.history import History
from verifier.log.previous import LastVersion
from verifier.log.query import FAILED, Query

_SURVEYED = 2**14


@dataclass(frozen=True)
class OldGuarantee:
    status: Literal["refuted", "confirmed", "untested"]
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
    samples: int
    lost_samples: int
    guarantee: OldGuarantee | None
    same_measure: bool

    def shows_more_lost_than(self, limit: float, confidence: float) -> bool:
        return exceeds(self.lost_samples, self.samples, limit, confidence)


def regressions(history: History, last: LastVersion) -> list[Query]:
    """The queries that are unsafe now, where the last version's map said safe. Those deepest inside it come first."""
    unsafe = [query for query in history.queries if query.label < 0 or query.status in FAILED]
    scores = last.score(history.theta(unsafe))
    return [unsafe[row] for row in np.argsort(-scores, kind="stable").tolist() if scores[row] > 0]


def change_since(history: History, last: LastVersion, now: SafeMap) -> Change:
    theta, scores = (values[:_SURVEYED] for values in now.survey)
    before, samples = last.score(theta), history.random_samples
    violated, drawn = ~history.shown_safe(samples), history.asked(samples)
    verdict = None
    if (old := last.record.guarantee) and old.holds:
        certified, region = last.certified(drawn), last.certified(theta)
        fixed = np.array([query.phase == "validation" for query in samples], dtype=bool)
        inside, counted = violated[certified], violated[certified & fixed]  # only their number was fixed beforehand
        status: Literal["refuted", "confirmed", "untested"] = "untested"
        if exceeds(int(inside.sum()), len(inside), old.risk, old.confidence):
            status = "refuted"
        elif last.has_the_same_measure and bdtr(counted.sum(), len(counted), old.risk) <= 1 - old.confidence:
            status = "confirmed"
        unsafe_now = float((scores[region] <= 0).mean()) if region.any() else 0.0
        verdict = OldGuarantee(status, old.risk, len(inside), int(inside.sum()), unsafe_now)
    found = regressions(history, last)
    if history.plan.level:  # a safe point fails now and then, too
        found = list(compress(found, now.score(history.theta(found)) <= 0))
    return Change(
        lost=float(((before > 0) & (scores <= 0)).mean()),
        gained=float((np.isfinite(before) & (before <= 0) & (scores > 0)).mean()),
        regressions=found,
        samples=len(samples),
        lost_samples=0 if history.plan.level else int((violated & (last.score(drawn) > 0)).sum()),
        guarantee=verdict,
        same_measure=last.has_the_same_measure,
    )
