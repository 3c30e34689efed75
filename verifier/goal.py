"""What a run is for. A goal is a subclass of `Goal` in `verifier/goals/`, which overrides what it does otherwise.

A goal keeps no state that matters: all that it knows is in the log. The run calls it for each step, and the report for
its `Presentation`.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.trace import Trace
from verifier.findings.findings import Findings
from verifier.learning import Method, default_initial, initial_design, make_method
from verifier.learning.batch import first_distinct
from verifier.learning.chance import Chance
from verifier.learning.transfer import nearest_to_violating
from verifier.log.history import History
from verifier.log.learning import Learning
from verifier.log.previous import LastVersion
from verifier.log.query import Query
from verifier.log.reader import Log
from verifier.log.records import Revisions
from verifier.settings.plan import Plan
from verifier.space import Floats, Space

T = TypeVar("T")


@dataclass(frozen=True)
class Points:
    """Queries to ask, and the names of the algorithms that chose them.

    Under chance, a row may go on with its uncertain values. Those that it lacks are drawn at random.
    """

    theta: Floats
    made_by: Sequence[str]
    weights: Sequence[float] = ()
    """The weights of importance samples."""


@dataclass(frozen=True)
class Bar:
    """A cell of a table that is drawn as a bar, from 0 to 1."""

    length: float


@dataclass(frozen=True)
class Chart:
    x: Floats
    y: Floats
    title: str
    x_title: str


@dataclass(frozen=True)
class Block:
    """A section of the report. All its text is escaped, and `backticks` in `text` mark code."""

    title: str
    text: str = ""
    id: str = ""
    table: Sequence[Sequence[str | Bar]] = ()
    """A table, whose first row is its header."""
    charts: Sequence[Chart] = ()
    case: Query | None = None
    """A query to show, with its trace."""
    before_map: bool = False


@dataclass(frozen=True)
class Presentation:
    """A goal's part of the summary and the report."""

    verdict: str
    """One plain sentence, which opens with a word or two in capitals. A claim or a doubt overrules it."""
    statements: Mapping[str, str]
    """A sentence or two under each title. None of them is signed."""
    figures: Mapping[str, Any] = field(default_factory=dict)
    """JSON values for the summary, under the goal's `keys`."""
    blocks: Callable[[], Sequence[Block]] = tuple
    """Makes the goal's sections of the report. It is called only for the report, as it may take time."""
    focus: Sequence[float] | None = None
    """A point that the map's first slice should show."""
    focus_name: str = ""
    """The name under which the map marks the focus. Without a name, the focus is not marked."""
    details: Mapping[str, str] = field(default_factory=dict)
    """Further statements, which only the report gives."""
    advice: str = ""
    """What to do next."""
    inputs: Trace | None = None
    """Signals to save beside the report, for a study to replay."""


class Goal:
    keys: ClassVar[tuple[str, ...]] = ()
    """The goal's own keys in the summary. They are null in the summaries of other goals."""
    revisions: ClassVar[Revisions] = {}
    """The goal's own algorithms, as {"name": 1}. A replay passes over any step that is `made_by` an unlisted name."""
    tails: ClassVar[bool] = False
    """Whether the rare values of distributions are what matters to the goal; see `Space`."""
    purposes: ClassVar[tuple[str, str]] = "{} to learn from", "{} to measure the error"
    """What the budget and the validation samples are spent on."""
    map_caveat: ClassVar[str] = ""
    """Why the goal's map is not to be trusted everywhere. All who read the map are told."""

    about_single_runs: ClassVar[bool] = False
    """The goal calls no point safe, and so needs no `failure_probability` where chance plays a part."""
    has_causes: ClassVar[bool] = True
    """The goal's map is good enough over the whole box to say where the requirements fail."""
    minimizes: ClassVar[bool] = False
    """The goal uses `minimize`. Its guarantee is then about its `design`, and not about a region."""

    def __init__(self) -> None:
        self._remembered: dict[str, tuple[object, Any]] = {}

    def remembered(self, name: str, key: object, make: Callable[[], T]) -> T:
        """A value that takes long to make. It is made again whenever the `key`, all that it rests on, has changed."""
        if name not in self._remembered or self._remembered[name][0] != key:
            self._remembered[name] = key, make()
        return cast(T, self._remembered[name][1])

    def check(self, plan: Plan, space: Space) -> None:
        """Raises InputError where the settings do not fit the goal."""
        if plan.sampling.minimize and not self.minimizes:
            raise InputError(
                f'goal = "{plan.sampling.goal}" has no use for minimize. Leave it out, or choose another goal.'
            )
        if plan.sampling.target_error and not self.estimates_error(plan):
            raise InputError(
                'sampling: target_error needs goal = "map" and strategy = "auto", whose model estimates its error.'
            )

    def check_values(self, plan: Plan, space: Space, values: Collection[str]) -> None:
        """Raise InputError if the goal needs a value that is not among those which the model gives."""

    def first_count(self, space: Space, budget: int) -> int:
        """How many points come before the first fit, unless the user says."""
        return default_initial(space, budget)

    def first_design(self, log: Log, count: int, rng: np.random.Generator) -> Points:
        theta = initial_design(log.history.plan.sampling.design, log.history.space, count, rng)
        if not log.history.criterion.level:
            return Points(theta, ["design"])
        repeated = np.resize(theta, (count, theta.shape[1]))  # a small box has fewer points than runs
        return Points(self.chance(log.history).with_values(repeated, rng), ["design", "chance"])

    def random_points(self, log: Log) -> Points | None:
        """Points to learn from that no model needs to choose. They take the place of a first design and of a batch."""
        return None

    def guided_design(self, log: Log, last: LastVersion, count: int, rng: np.random.Generator) -> Points:
        """The first design where a related model is known. By default, half of it is that model's closest calls."""
        space, own = log.history.space, self.first_design(log, count, rng)
        old = nearest_to_violating(space, last.data, last.score, count // 2)
        theta = first_distinct(space, count, old, own.theta[:, : space.dimension]).theta
        return Points(theta, [*own.made_by, "transfer"])

    def strategy(self, plan: Plan) -> str:
        """The built-in strategy behind `method`."""
        return plan.sampling.strategy

    def method(self, log: Log) -> tuple[Method, Sequence[str]]:
        """The method that fits the model and chooses the points, and the names of its algorithms."""
        if log.history.criterion.level:
            return self.chance(log.history), ["chance"]
        name, classic = self.strategy(log.history.plan), log.history.plan.sampling.classic
        return make_method(name, log.history.space, classic.settings() if classic else None), [name]

    def chance(self, history: History) -> Chance:
        """The method of a study with a level. It is kept, as it remembers its last fit."""
        plan = history.plan
        assert plan.level
        make = partial(
            Chance, history.space, history.uncertain, plan.level, plan.sampling.budget, noisy=history.criterion.noisy
        )
        return self.remembered("chance", plan, make)

    def estimates_error(self, plan: Plan) -> bool:
        """Whether each round says how much of the map it expects to be wrong."""
        return False

    def is_reached(self, history: History) -> bool:
        """Whether the goal is reached. Learning then ends, and neither validation nor a guarantee follows."""
        return False

    def validation_samples(self, log: Log, count: int) -> Points:
        """The points that measure the error. A larger count must start with the same points."""
        space, rng = log.history.space, Learning(log.history).rng("validation")
        return Points(space.measure.draw(count, rng), ["validation"])

    def confirmations(self, log: Log) -> Points | None:
        """Points that the goal wants to show, and so has simulated first. The run asks until there are none.

        Their queries have the phase "confirm".
        """
        return None

    def design(self, log: Log, failure_rate: float) -> list[float] | None:
        """The point that the claim "design" is about, if there is a safe one. It should fail at most at
        `failure_rate`.
        """
        return None

    def shown(self, log: Log) -> list[Query]:
        """The queries that the goal will present as safe. They are simulated again, to see that the model
        repeats them.
        """
        return []

    def conclude(self, log: Log) -> tuple[dict[str, Any], Sequence[str]]:
        """Figures that the log keeps as `history.result.goal`, and the algorithms behind them. A replay checks them.

        They are kept as JSON, with null for NaN and infinity. One named "estimate" is the probability of a violation,
        which the requirements' shares then add up to.
        """
        return {}, ()

    def failure(self, found: Findings) -> str:
        """How the goal has failed, if it has. The run then signs nothing, and the command exits with 1."""
        return ""

    def notes(self, history: History) -> Sequence[Diagnostic]:
        """The goal's own notes, which all who read the map are given."""
        return ()

    def present(self, found: Findings) -> Presentation:
        """The goal's part of the summary. For a run that is not finished, `found.history.result` is None."""
        raise NotImplementedError
