"""One row of a log: a point that was asked, and its latest answer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from oracle_adapters.support.running.runner import Status
from verifier.log.records import Answered, Origin
from verifier.space import Labels

LEARNING = ("initial", "active")
FAILED = ("error", "timeout")

_UNANSWERED = Answered(time=math.nan, id=-1, status="pending", label=0, by="")


@dataclass(slots=True, eq=False)
class Query:
    id: int
    theta: list[float]
    """The point that the label belongs to: the one that was asked, unless a person tested another."""
    asked: list[float]
    phase: str
    batch: int
    asked_at: float
    answer: Answered = field(default=_UNANSWERED)
    uncertain: Sequence[float] = ()
    """The values that chance gave it, or that a person tested in their place."""
    drawn: Sequence[float] = ()
    """The uncertain values that were asked."""
    weight: float | None = None
    """The weight of an importance sample."""
    revisions: int = 0
    """How often an answer was corrected or taken back."""
    volunteered: bool = False
    """The query is a person's own test."""
    given: bool = False
    """The label came with the query, and not from this run's oracle."""
    spare: bool = False
    """The query was carried from an earlier log, and does not count against the budget."""
    session: int = 0
    """The number of the session in which it was asked."""
    overturned: bool = False
    """The query was labelled safe, but violated when it was simulated again."""

    @property
    def status(self) -> Status:
        return self.answer.status

    @property
    def label(self) -> int:
        return self.answer.label

    @property
    def robustness(self) -> float:
        """The query's robustness, or NaN if it has none."""
        return math.nan if self.answer.robustness is None else self.answer.robustness

    @property
    def by(self) -> str:
        return self.answer.by

    @property
    def message(self) -> str:
        return self.answer.message

    @property
    def answered_at(self) -> float:
        return math.nan if self.status == "pending" else self.answer.time

    @property
    def violated(self) -> list[str]:
        """The named requirements that did not hold."""
        return [name for name, margin in self.answer.requirements.items() if margin.label < 0]

    def margin(self, name: str) -> float:
        """The margin of a named requirement, or NaN if the query has none."""
        part = self.answer.requirements.get(name)
        return math.nan if part is None or part.robustness is None else part.robustness

    @property
    def moved(self) -> bool:
        """Whether the query was tested at another point than was asked."""
        return (self.theta, self.uncertain) != (self.asked, self.drawn)

    @property
    def is_answered(self) -> bool:
        """Whether the query has an answer. A person's own test that was withdrawn has none."""
        return self.status not in ("pending", "dropped")

    @property
    def not_safe(self) -> bool:
        """Whether the query was answered, and was unsafe, failed or got no verdict."""
        return self.label <= 0 and self.is_answered

    @property
    def in_question(self) -> bool:
        """Whether there is evidence against the query's safe label, so that nothing may be built on it."""
        return self.overturned or self.answer.contested


def labels_of(queries: Sequence[Query]) -> Labels:
    return np.array([query.label for query in queries], dtype=np.int8)


def origins_of(queries: Sequence[Query]) -> list[Origin]:
    """Where the answers that were taken from an earlier log came from."""
    return [query.answer.origin for query in queries if query.answer.origin]
