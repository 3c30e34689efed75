"""The settings that steer a run. The study's tables and the keywords of `verify` both end up here."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.requirements import Expression
from verifier.assurance.binomial import samples_needed
from verifier.assurance.box_guarantee import CORNER_ALLOWANCE, MOST_CORNERS
from verifier.assurance.share_test import samples_to_pass
from verifier.learning import ClassicSettings
from verifier.settings.schema import Number, OnFailure, Section, Whole
from verifier.space import Space

Traces = Literal["none", "counterexamples", "requirement", "all"]

MAX_BUDGET = 100_000
MAX_SAMPLES = 1_000_000

# Enough for a pilot and a test that forgives two violations.
_GUARANTEE_ALLOWANCE = 3.3
# Enough to decide where the true share is under a third of the limit, or over twice the limit.
_ACCEPTANCE_ALLOWANCE = 6
# A first attempt then takes 7% more samples, and a second one 60% more.
_ATTEMPTS_SHARE = 0.8
# With so many runs for each violation at the level, benchmarks.chance has the panel's map wrong on about 1%.
_VIOLATIONS_FOR_A_MAP = 50


class ClassicSection(Section):
    diversity_lambda: Number = ClassicSettings.diversity_lambda
    gamma: Number = ClassicSettings.gamma
    C: Number = ClassicSettings.C
    scaling: Literal["standard", "raw", "unit"] = ClassicSettings.scaling
    grid: tuple[Whole, ...] | None = None

    def settings(self) -> ClassicSettings:
        return ClassicSettings(**self.model_dump())

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        self.settings()
        return self


class Lyapunov(Section):
    """For design = "simlfg": the user's V, or the order of a polynomial to fit to the traces of `states`."""

    function: str | None = None
    order: Literal[2, 4, 6] | None = None
    states: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.function is None) == (self.order is None) or bool(self.order) != bool(self.states):
            raise ValueError("give either function, or both order and states")
        return self


class Sampling(Section):
    budget: Annotated[Whole, Field(ge=1, le=MAX_BUDGET)]
    initial: Annotated[Whole, Field(ge=1)] | str | None = None
    design: Literal["sobol", "lhs", "random", "simlfg"] = "sobol"
    batch: Annotated[Whole, Field(ge=1, le=1000)] = 10
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    strategy: Literal["auto", "classic", "passive"] = "auto"
    classic: ClassicSection | None = None
    lyapunov: Lyapunov | None = None
    goal: str = "map"
    overlap: bool = False
    target_error: Annotated[Number, Field(gt=0, lt=0.5)] | None = None
    previous: str | None = None
    minimize: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.initial, int) and self.initial > self.budget:
            raise ValueError(f"initial = {self.initial} is more than the budget of {self.budget}, which includes it")
        if (self.design == "simlfg") != (self.lyapunov is not None):
            raise ValueError('design = "simlfg" and the lyapunov table go together')
        if self.design != "sobol" and isinstance(self.initial, str):
            raise ValueError("give either a design or a file of initial points")
        if self.previous and (isinstance(self.initial, str) or self.design != "sobol"):
            raise ValueError(
                "previous chooses the first points, so it goes with neither a design nor a file as initial"
            )
        if self.previous and self.target_error:
            raise ValueError("target_error does not go with previous, whose old labels would make the estimate too low")
        if self.classic is not None and self.strategy == "auto":
            raise ValueError('the classic table needs strategy = "classic" or "passive"; "auto" has no settings')
        return self


class Decision(Section):
    false_safe_cost: Annotated[Number, Field(gt=0)] = 1.0
    failure_probability: Annotated[Number, Field(ge=1e-5, le=0.5)] | None = None


class Validation(Section):
    samples: Annotated[Whole, Field(ge=0, le=MAX_SAMPLES)] = 0
    folds: Annotated[Whole, Field(ge=2)] | Literal["leave-one-out"] | None = None


class Guarantee(Section):
    risk: Annotated[Number, Field(ge=1e-5, lt=1)] = 0.01
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.95
    samples: Annotated[Whole, Field(le=MAX_SAMPLES)] | None = None
    around: dict[str, Number | str | StrictBool] | None = None

    @property
    def method(self) -> str:
        return "guarantee" if self.around is None else "ranges"

    @property
    def least(self) -> int:
        """The queries that it takes even if none is a violation."""
        return samples_needed(self.risk, self.confidence)

    @property
    def most(self) -> int:
        ample = int(self.least * _GUARANTEE_ALLOWANCE) + CORNER_ALLOWANCE * (self.around is not None)
        return min(ample, MAX_SAMPLES) if self.samples is None else self.samples

    @model_validator(mode="after")
    def _affordable(self) -> Self:
        if self.most < self.least:
            raise ValueError(
                f"this risk and confidence take at least {self.least} samples, but {self.most} are allowed"
            )
        return self


class Accept(Section):
    max_unsafe: Annotated[Number, Field(ge=1e-5, lt=1)] | None = None
    min_certified: Annotated[Number, Field(gt=0, le=1)] | None = None
    safe_points: str | None = None
    max_lost: Annotated[Number, Field(ge=0, lt=1)] | None = None
    allow_doubts: tuple[str, ...] = ()
    samples: Annotated[Whole, Field(ge=1, le=MAX_SAMPLES)] | None = None
    """The most for each test. No default suits a true share that lies just beside the limit."""


class Recording(Section):
    traces: Traces = "requirement"
    trace_megabytes: Annotated[Number, Field(ge=0)] = 128.0


class Plan(Section):
    sampling: Sampling
    decision: Decision = Decision()
    validation: Validation = Validation()
    guarantee: Guarantee | None = None
    log: Recording = Recording()
    on_failure: OnFailure = "unsafe"
    accept: Accept | None = None
    safe_points: tuple[tuple[float, ...], ...] = ()
    """Those that `accept.safe_points` names."""

    @field_validator("validation", mode="before")
    @classmethod
    def _an_empty_table_asks_for_samples(cls, values: Any) -> Any:
        return {"samples": 200} if values == {} else values

    @model_validator(mode="before")
    @classmethod
    def _the_level_is_the_usual_risk(cls, values: Any) -> Any:
        decision, guarantee = map(values.get, ("decision", "guarantee")) if isinstance(values, dict) else (None, None)
        if isinstance(decision, dict) and isinstance(guarantee, dict) and decision.get("failure_probability"):
            return values | {"guarantee": {"risk": decision["failure_probability"]} | guarantee}
        return values

    @model_validator(mode="after")
    def _fits_chance(self) -> Self:
        sampling = self.sampling
        without_meaning = {
            "sampling.strategy": sampling.strategy != "auto",
            'design = "simlfg"': sampling.lyapunov,
            "sampling.target_error": sampling.target_error,
            "validation.folds": self.validation.folds,
            "accept.max_unsafe": self.accept and self.accept.max_unsafe,
        }
        for key in (key for key, given in without_meaning.items() if given and self.level):
            raise ValueError(
                f"{key} takes one run to show whether a point is safe, and with decision.failure_probability it does"
                " not. Leave it out: min_certified, safe_points and [validation] work under chance"
            )
        return self

    @model_validator(mode="after")
    def _checks_can_pass(self) -> Self:
        if (accept := self.accept) is None:
            return self
        if accept.min_certified and not self.guarantee:
            raise ValueError("accept.min_certified needs a [guarantee], whose region it measures")
        if accept.max_lost is not None and not (self.sampling.previous or isinstance(self.sampling.initial, str)):
            raise ValueError("accept.max_lost needs sampling.previous, the run on the model's last version")
        if self.guarantee and self.guarantee.most < (least := samples_needed(self.guarantee.risk, 1 - self.chance())):
            raise ValueError(
                f"guarantee.samples must be at least {least}, as the checks of [accept] share its confidence"
            )
        return self

    @property
    def level(self) -> float | None:
        """Under chance, how often a run may violate at a safe point."""
        return self.decision.failure_probability

    @property
    def tests_a_share(self) -> bool:
        """A check of `accept` rests on random samples of its own."""
        return bool(self.accept and (self.accept.max_unsafe or (self.accept.safe_points and self.level)))

    @property
    def confidence(self) -> float:
        """Of the verdict, over all its statements."""
        return (self.guarantee or Guarantee()).confidence

    @property
    def allowance(self) -> float:
        """The chance of being wrong that each statistical statement may take. They share the whole equally."""
        statements = bool(self.guarantee) + self.tests_a_share
        return (1 - self.confidence) / max(statements, 1)

    def chance(self, spent: float = 0) -> float:
        """That of an attempt at the guarantee. Under a verdict, it leaves some of the allowance for later attempts."""
        left = self.allowance - spent
        return _ATTEMPTS_SHARE * left if self.accept and left > 1e-9 else 1 - self.confidence

    def most_for(self, limit: float) -> int:
        """The samples that a test of `accept` against this limit may take."""
        ample = min(_ACCEPTANCE_ALLOWANCE * samples_needed(limit, 1 - self.allowance), MAX_SAMPLES)
        return (self.accept and self.accept.samples) or ample

    def check_against(self, space: Space) -> None:
        """Raises InputError where the settings do not fit the box."""
        classic, lyapunov = self.sampling.classic, self.sampling.lyapunov
        lists = {"classic.grid": classic and classic.grid, "lyapunov.states": lyapunov and lyapunov.states}
        for key, entries in lists.items():
            if isinstance(entries, tuple) and entries and len(entries) != space.dimension:
                raise InputError(f"sampling.{key} needs one entry for each of the {space.dimension} parameters.")
        if lyapunov and lyapunov.function is not None:
            Expression(lyapunov.function).check_names([*space.by_name])
        read = Expression(lyapunov.function).names if lyapunov and lyapunov.function else space.names
        unordered = [each for each in space if each.has_texts or not (each.is_ordered or each.name in space.fixed)]
        if lyapunov and (choices := [each.name for each in unordered if each.name in read]):
            raise InputError(f'sampling.lyapunov: V cannot depend on "{choices[0]}", whose choices have no order.')
        if self.guarantee and self.guarantee.around is not None:
            if not space.contains(design := space.as_design(self.guarantee.around, "guarantee.around")[None])[0]:
                raise InputError(
                    f"guarantee.around must be a point that may be asked, but {space.fault_of(design[0])}."
                )
            if not space.on_steps(design)[0]:
                raise InputError("guarantee.around must lie on the parameters' steps, as it is simulated.")
            if self.guarantee.most <= (needed := self.guarantee.least + min(2**space.dimension, MOST_CORNERS)):
                raise InputError(f"guarantee.samples must be over {needed}, as the design and its corners come first.")

    def labels_needed(self) -> str:
        """What the level takes from a random oracle that gives labels alone, in words."""
        assert self.level
        least, ample = samples_needed(self.level, 0.95), round(_VIOLATIONS_FOR_A_MAP / self.level)
        return (
            f"From labels alone, a level of {100 * self.level:g}% takes {least:,} queries to show even one point safe,"
            f" and about {ample:,} for a good map of two parameters."
        )

    def check_budget_for_labels(self) -> None:
        if self.level and self.sampling.budget < samples_needed(self.level, 0.95):
            raise InputError(
                f"a budget of {self.sampling.budget} cannot reach the level, as the oracle gives no robustness."
                f" {self.labels_needed()} Raise the budget or the level, or have the oracle give a robustness."
            )

    def asks_the_same(self, other: Self) -> bool:
        """Which traces are kept has no bearing on the result."""
        return self == other.model_copy(update={"log": self.log})

    def cost(self, learning: str = "{} to learn from", validating: str = "{} to measure the error") -> str:
        """What the run will spend, in words. The arguments say what for, with a place for the count."""
        parts = [learning.format(f"{'up to ' * bool(self.sampling.target_error)}{self.sampling.budget}")]
        if self.validation.samples:
            parts.append(validating.format(self.validation.samples))
        if self.guarantee:
            parts.append(f"up to {self.guarantee.most} for the guarantee (which takes at least {self.guarantee.least})")
        if self.safe_points:
            parts.append(f"{'up to ' * bool(self.level)}{self._most_for_safe_points} for the safe points")
        if self.accept and (limit := self.accept.max_unsafe):
            least = samples_to_pass(limit, self.allowance)
            parts.append(f"up to {self.most_for(limit)} for max_unsafe (which takes at least {least} to pass)")
        return f"Queries: {', '.join(parts)}."

    @property
    def _most_for_safe_points(self) -> int:
        return len(self.safe_points) * (self.most_for(self.level) if self.level else 1)

    @property
    def most_queries(self) -> int:
        limit = self.accept and self.accept.max_unsafe
        checks = self._most_for_safe_points + (self.most_for(limit) if limit else 0)
        return self.sampling.budget + self.validation.samples + (self.guarantee.most if self.guarantee else 0) + checks
