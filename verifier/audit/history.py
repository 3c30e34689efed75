"""Where a run stands, built up from its records one at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from oracle_adapters.parameter import Parameter
from oracle_adapters.running.runner import Status
from verifier.audit.chain import Record
from verifier.learning import Evidence
from verifier.space import Floats, Labels, Space
from verifier.study.plan import Plan
from verifier.study.schema import parse

LEARNING = ("initial", "active")
FAILED = ("error", "timeout")


@dataclass(slots=True)
class Query:
    id: int
    theta: list[float]
    phase: str
    batch: int
    asked_at: float
    status: Status = "pending"
    label: int = 0
    robustness: float = math.nan
    answered_at: float = math.nan
    by: str = ""
    message: str = ""
    violated: tuple[str, ...] = ()
    """The named requirements that did not hold."""
    revisions: int = 0
    """How often an answer was corrected or taken back."""

    @property
    def not_safe(self) -> bool:
        """It was answered, and was unsafe, failed or got no verdict."""
        return self.label <= 0 and self.status != "pending"


@dataclass
class Assessment:
    """What has been learned about one frozen model. Further learning voids it."""

    final: Record
    validation: list[Query] = field(default_factory=list)
    trials: dict[int, list[Query]] = field(default_factory=dict)
    """The guarantee's queries, by attempt."""


class History:
    def __init__(self, opening: Record) -> None:
        self.space = Space([Parameter(**parameter) for parameter in opening["parameters"]])
        self.sessions: list[Record] = []
        self.queries: list[Query] = []
        self.learning: list[Query] = []
        self.pending: dict[int, Query] = {}
        self.rounds = 0
        self.models: list[Record] = []
        self.unfitted = False
        """Learning labels have come or changed since the last model."""
        self.lyapunov: Record | None = None
        self.assessment: Assessment | None = None
        self.attempts: list[Record] = []
        self.result: Record | None = None
        self.traces: dict[int, Record] = {}
        self.trace_bytes = 0
        self.apply(opening)

    def apply(self, record: Record) -> None:
        kind = record["type"]
        if kind == "session":
            self._start_session(record)
            return
        self.result = None
        if kind == "ask":
            self._ask(record)
        elif kind == "answer":
            self._answer(self.queries[record["id"]], record)
        elif kind == "model":
            self.models.append(record)
            self.unfitted = False
        elif kind == "lyapunov":
            self.lyapunov = record
        elif kind == "final":
            self.assessment = Assessment(record)
        elif kind == "attempt" and self.assessment:
            self.attempts.append(record)
            self.assessment.trials[len(self.attempts)] = []
        elif kind == "result":
            self.result = record
        else:
            raise ValueError(f"a record of type {kind!r} is out of place")

    def theta(self, queries: Sequence[Query]) -> Floats:
        return np.array([query.theta for query in queries], dtype=float).reshape(-1, self.space.dimension)

    def evidence(self, count: int | None = None) -> Evidence:
        """The learning queries, or the first `count` of them."""
        queries = self.learning[:count]
        return Evidence(self.theta(queries), labels_of(queries), np.array([query.robustness for query in queries]))

    def _start_session(self, record: Record) -> None:
        if self.sessions and record["plan"] != self.sessions[-1]["plan"]:
            self.result = None
        self.sessions.append(record)
        self.plan = parse(Plan, record["plan"])

    def _ask(self, record: Record) -> None:
        if record["first"] != len(self.queries):
            raise ValueError("queries are missing before this round")
        asked = [
            Query(number, theta, record["phase"], record["batch"], record["time"])
            for number, theta in enumerate(record["theta"], record["first"])
        ]
        self.queries += asked
        self.pending |= {query.id: query for query in asked}
        self.rounds = record["batch"] + 1
        if record["phase"] in LEARNING:
            self.learning += asked
            self.assessment = None
        elif self.assessment is None:
            raise ValueError("samples were drawn before the model was frozen")
        elif record["phase"] == "validation":
            self.assessment.validation += asked
        else:
            self.assessment.trials[len(self.attempts)] += asked
        # Labels that came with the points are in the same record, so that a crash cannot part them.
        for given in record.get("answers", ()):
            self._answer(self.queries[given["id"]], given | {"time": record["time"]})

    def _answer(self, query: Query, record: Record) -> None:
        query.revisions += query.status != "pending"
        query.status, query.label, query.by = record["status"], record["label"], record["by"]
        query.robustness = float(record.get("robustness", math.nan))
        query.message = record.get("message", "")
        query.answered_at = math.nan if query.status == "pending" else record["time"]
        query.violated = tuple(name for name, part in record.get("requirements", {}).items() if part["label"] < 0)
        if query.status == "pending":
            self.pending[query.id] = query
        else:
            self.pending.pop(query.id, None)
        if "signals" in record:
            self.traces[query.id] = record
            self.trace_bytes += 8 * len(record["signals"]) * record["samples"]
        if query.phase in LEARNING:
            self.unfitted = True
            self.assessment = None


def labels_of(queries: Sequence[Query]) -> Labels:
    return np.array([query.label for query in queries], dtype=np.int8)
