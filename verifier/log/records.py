"""The kinds of record in a log. docs/log-format.md describes them for other readers.

A field at its default is not stored, so a default is part of the format, and a new field must have one. Any other
change needs a new `FORMAT_VERSION`, and a step in `upgrade.py`.
"""

import math
from typing import Annotated, Any, ClassVar, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.parameter import Choice, Parameter
from oracle_adapters.support.running.runner import Status
from verifier.assurance.validation import CrossValidation, ErrorRates, RunRates
from verifier.settings.plan import Plan
from verifier.space import Correlation

FORMAT_VERSION = 4

Phase: TypeAlias = Literal["initial", "active", "validation", "guarantee", "acceptance", "required", "pair", "confirm"]
Revisions: TypeAlias = dict[str, int]
"""Algorithms by name, each with its revision."""
# JSON has no infinity.
Robustness: TypeAlias = Annotated[float, PlainSerializer(lambda value: value if math.isfinite(value) else str(value))]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, populate_by_name=True)


class Record(Part):
    type: str
    arrays: dict[str, str] = {}
    """The digest of each of its arrays, by path in the HDF5 file."""
    about: ClassVar[str] = "the {type}"

    @property
    def title(self) -> str:
        """What it is about, for a message."""
        return self.about.format_map(vars(self))

    def stored_fields(self) -> dict[str, Any]:
        fields = type(self).model_fields
        stored = {name for name, field in fields.items() if name == "type" or getattr(self, name) != field.default}
        return self.model_dump(include=stored, by_alias=True)


class Derived(Record):
    """A record that follows from those before it, so that a replay can derive it again."""

    made_by: Revisions


class OracleIdentity(Part):
    kind: str = Field(validation_alias="class", serialization_alias="class")
    settings: dict[str, Any]
    files: dict[str, str]
    """The SHA-256 of each model file."""


class CheckedNumerics(Part):
    """What the trials settled on; see `oracle_adapters.support.trials.convergence.Convergence`."""

    settings: dict[str, Any]
    chosen: dict[str, Any]
    finer: dict[str, Any] | None
    robustness: tuple[float, ...]


class Margin(Part):
    label: int
    robustness: Robustness | None


class Origin(Part):
    """The query of an earlier log that an answer was taken from, with no simulation."""

    log: str
    digest: str
    query: int
    judged: bool = False
    """The label is this run's requirement on that query's trace, given the two fields below."""
    ended_early: bool = False
    constants: dict[str, float] = {}


class Answered(Record):
    """All that was observed at a query. A later one replaces it, and status "pending" takes it back."""

    type: Literal["answer"] = "answer"
    time: float
    id: int
    status: Status
    label: int
    by: str
    message: str = ""
    robustness: Robustness | None = None
    requirements: dict[str, Margin] = {}
    values: dict[str, Robustness] = {}
    parts: tuple[Robustness, ...] = ()
    """The margin of each part of the requirement, for a learning query."""
    triggered: tuple[bool, ...] = ()
    """For each implication in the requirement, whether its antecedent held. It is empty where that is not known."""
    diagnostics: tuple[Diagnostic, ...] = ()
    contested: bool = False
    """The label is safe, but another reading or a repeat says otherwise. It is never evidence of safety."""
    tested: list[float] | None = None
    """The point that a person really tested, followed by its uncertain values."""
    span: tuple[float, float] | None = None
    """The first and last time of its trace."""
    rests_on_end: bool = False
    """Its safe verdict would not stand if the trace had been cut short."""
    signals: tuple[str, ...] = ()
    """The rows of its trace, if that is kept."""
    samples: int = 0
    origin: Origin | None = None
    about: ClassVar[str] = "the answer to query {id}"


class Beyond(Part):
    """A violation of an earlier log that lies outside this box. It is kept for a later log, whose box may hold it."""

    theta: dict[str, Choice]
    answer: Answered


class Lineage(Part):
    """The earlier log that a run starts from, as it was then."""

    log: str
    digest: str
    salt: int
    """A number that enters the seeds, so that no sample of any earlier log is drawn again."""
    doubts: tuple[Diagnostic, ...] = ()
    beyond: tuple[Beyond, ...] = ()
    guides: bool = False
    """The earlier log or table is of another model, so its labels only guide this run."""


class Session(Record):
    """The start of a run, or its resumption. The records up to the next session have its `format_version`.

    The arrays of a log's first session are the tables of measured conditions.
    """

    type: Literal["session"] = "session"
    format_version: int
    time: float
    run: str
    name: str
    study: str
    study_file: str | None
    parameters: tuple[Parameter, ...]
    requirement: str | dict[str, str] | None
    plan: Plan
    given: str | None
    """The digest of the initial points that the user brought."""
    oracle: OracleIdentity
    algorithms: Revisions
    environment: dict[str, str]
    correlations: tuple[Correlation, ...] = ()
    constraints: tuple[str, ...] = ()
    programs: dict[str, str] = {}
    diagnostics: tuple[Diagnostic, ...] = ()
    simulations: int = 0
    """How many simulations checked the model before this session's first query, and are no queries themselves."""
    numerics: CheckedNumerics | None = None
    uncertain: tuple[Parameter, ...] = ()
    uncertain_correlations: tuple[Correlation, ...] = ()
    seeds: tuple[str, ...] = ()
    trials: tuple[tuple[float, ...], ...] = ()
    """Points that were simulated before the first query, as trials or to check a table. They are asked first."""
    lineage: Lineage | None = None
    start_values: dict[str, str] = {}
    """The values with which the model was exported. Only a log's first session has them."""
    by_people: bool = False
    tails: bool = False
    """The space is encoded for its rare values; see `Space`."""
    about: ClassVar[str] = "the study and provenance"


class Asked(Derived):
    """The points of one round. Those that the user brought, `given` or `volunteered`, are made by no algorithm."""

    type: Literal["ask"] = "ask"
    time: float
    phase: Phase
    batch: int
    first: int
    theta: list[list[float]]
    uncertain: list[list[float]] = []
    """The values that chance gave each point, the seeds last."""
    weights: tuple[float, ...] = ()
    """The weight of each importance sample: the true density, over the density from which it was drawn."""
    given: bool = False
    sources: tuple[int, ...] = ()
    """For points from an earlier log, their ids there. In the phase "pair", the number of each one's pair."""
    claim: str = ""
    """In the phase "guarantee", the claim whose latest attempt the points belong to."""
    spare: int = 0
    """So many points at the end are further violations of an earlier log. They do not count against the budget."""
    volunteered: bool = False
    answers: tuple[Answered, ...] = ()
    """Labels that came with the points are in the same record, so that a crash cannot part them."""
    about: ClassVar[str] = "the choice of round {batch} (from query {first})"


class Fitted(Derived):
    """The model of the first `queries` learning queries."""

    type: Literal["model"] = "model"
    batch: int
    queries: int
    error: float | None = None
    """The share of the box that the model is expected to have wrong."""
    about: ClassVar[str] = "the model of round {batch}"


class LyapunovFit(Derived):
    type: Literal["lyapunov"] = "lyapunov"
    problem: str = ""
    about: ClassVar[str] = "the Lyapunov function"


class Frozen(Derived):
    """Learning has ended, at this budget. Its arrays are the last model's calibration, and its chance of failure."""

    type: Literal["final"] = "final"
    budget: int
    on_target: bool = False
    """Learning ended early, as the expected error had reached its target."""
    about: ClassVar[str] = "the calibration"


class SecondAnswer(Margin):
    """The answer to a query that was simulated again. The label is 0 if that simulation failed."""

    id: int


class Recheck(Record):
    """Some queries, simulated again at finer `settings`. A robustness may move by `allowance` and do no harm."""

    type: Literal["recheck"] = "recheck"
    time: float
    simulations: int
    settings: dict[str, Any] = {}
    allowance: float = 0
    finer: tuple[SecondAnswer, ...] = ()
    repeated: tuple[SecondAnswer, ...] = ()
    """The queries that were simulated again at the run's own settings."""
    doubts: tuple[Diagnostic, ...] = ()


class Attempt(Derived):
    """The terms of a claim about a region, fixed before its first sample."""

    type: Literal["attempt"] = "attempt"
    claim: str
    risk: float
    confidence: float
    significance: float
    """The significance level that the attempt spends. It is a part of 1 - `confidence`."""
    samples: int
    false_safe_cost: float
    around: list[float] | None = None
    """The nominal design of the ranges, or the design itself."""


class Proposed(Part):
    """The region in which an attempt ended. Whether its claim is shown is decided whenever the log is read."""

    holds: bool = False
    """The attempt's samples passed its test."""
    certified_fraction: float = 0.0
    level: float | None = None
    """The region is where the map says safe, and the conclusion's model, or else the map's score, exceeds this."""
    box: tuple[list[float], list[float]] | None = None
    """The lower and upper ends of a region that is plain ranges. Such a region has no `level`."""
    exhaustive: bool = False
    """The region has few points, and is counted in full."""
    evidence: tuple[int, ...] = ()
    """The queries of the deciding test, in the order in which they were drawn."""
    stages: tuple[int, ...] = ()
    """That test passes if, for some k, the first `stages[k]` of them hold at most k violations."""
    proved: float | None = None
    """The risk that the test proves, which is a little under that of the attempt."""
    obstacle: str = ""
    """Why there is no region, unless the reason is a failed test."""


class Conclusion(Derived):
    """The run's result. If the guarantee has learned from its own samples, the arrays are the model that
    ranks regions.
    """

    type: Literal["result"] = "result"
    threshold: float
    safe_fraction: float
    validation: ErrorRates | RunRates | None
    cross_validation: CrossValidation | None
    proposed: dict[str, Proposed] = {}
    """The region in which each claim's attempt ended, by the claim's name."""
    goal: dict[str, Any] = {}
    """What the goal has found beside the map."""


class Verdict(Derived):
    """Whether each check of [accept] passed. It follows the result, whose figures it judges."""

    type: Literal["verdict"] = "verdict"
    checks: dict[str, bool]


class Previous(Record):
    """A run on a related model, such as the last version, or a table of its results.

    Its arrays are the queries that guide this run, as points of this box, and the `runs` that it simulated itself.
    """

    type: Literal["previous"] = "previous"
    parameters: tuple[Parameter, ...]
    correlations: tuple[Correlation, ...]
    constraints: tuple[str, ...]
    tails: bool
    requirement: str | dict[str, str] | None
    safe_set: dict[str, Any]
    guarantee: tuple[float, float] | None = None
    """The risk and the confidence of its certified region, if it signed one."""
    oracle: OracleIdentity | None = None
    uncertain: tuple[Parameter, ...] = ()
    uncertain_correlations: tuple[Correlation, ...] = ()
    seeds: tuple[str, ...] = ()
    doubts: tuple[Diagnostic, ...] = ()
    samples: int = 0
    """So many of the runs in its arrays, the first, were drawn at random from its whole box."""
    limits: dict[str, dict[str, Any]] = {}
    """The model of each named requirement, if there are several."""
    start_values: dict[str, str] = {}
    values: tuple[str, ...] = ()
    """The names of the rows of the array `values`, which are the values that the cost reads."""
    about: ClassVar[str] = "the last version's map"


class Pairs(Derived):
    """Random points of the last version's box, with their uncertain values, at which the two versions are compared."""

    type: Literal["pairs"] = "pairs"
    points: list[list[float]]
    was_safe: tuple[bool, ...] = ()
    """The last version's verdicts on the first points, which are its own random samples."""


class BaselineAnswer(Record):
    """The last version's model, run at a pair's point."""

    type: Literal["baseline"] = "baseline"
    time: float
    pair: int
    status: Status
    label: int
    robustness: Robustness | None = None
    message: str = ""


class PreviousTrace(Record):
    """The last version's trace at a regression, or else at its nearest safe query."""

    type: Literal["previous_trace"] = "previous_trace"
    id: int
    """The id of the regression in this run."""
    theta: dict[str, Choice]
    signals: tuple[str, ...]


AnyRecord: TypeAlias = Annotated[
    Session
    | Answered
    | Asked
    | Fitted
    | LyapunovFit
    | Frozen
    | Recheck
    | Attempt
    | Conclusion
    | Verdict
    | Previous
    | Pairs
    | BaselineAnswer
    | PreviousTrace,
    Field(discriminator="type"),
]
