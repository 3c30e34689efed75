"""The settings that steer a run. The study's tables and the keywords of `verify` both end up here."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.requirements import Expression
from verifier.assurance.box_guarantee import CORNER_ALLOWANCE, MOST_CORNERS
from verifier.claims.claim import significance_of_attempt
from verifier.claims.exact_tests import least_samples, samples_to_pass
from verifier.claims.verdict import REGIONS
from verifier.learning import ClassicSettings
from verifier.settings.schema import Number, OnFailure, Section, Whole
from verifier.space import Space

Traces = Literal["none", "counterexamples", "requirement", "all"]

MAX_BUDGET = 100_000
MAX_SAMPLES = 1_000_000
MAX_QUERIES = 10_000_000
"""The most queries that a run may plan. Only a long table of safe points can add up to more."""
MIN_LIMIT = 1e-5

PURPOSES = {
    "guarantee": "the guarantee",
    "ranges": "the ranges",
    "design": "the design",
    "max_unsafe": "max_unsafe",
    "safe_points": "the safe points",
    "max_lost": "max_lost",
}
"""Every kind of claim, and what a message calls it."""

# Enough for a pilot and a test that forgives two violations.
_GUARANTEE_ALLOWANCE = 3.3
# Enough to sign a design that fails half as often as the limit allows.
_DESIGN_ALLOWANCE = 18
# Enough to decide where the true share is under a third of the limit, or over twice the limit.
_ACCEPTANCE_ALLOWANCE = 6
# A loose limit passes on a handful of clean samples, but needs far more where the true share is half of it.
_LEAST_ALLOWANCE = 200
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
    baseline: str | None = None
    minimize: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.initial, int) and self.initial > self.budget:
            raise ValueError(f"initial = {self.initial} is more than the budget of {self.budget}, which includes it")
        if (self.design == "simlfg") != (self.lyapunov is not None):
            raise ValueError('design = "simlfg" and the lyapunov table go together: give both, or neither')
        if self.design != "sobol" and isinstance(self.initial, str):
            raise ValueError("the file that initial names gives the first points, so leave out design")
        if self.previous and (isinstance(self.initial, str) or self.design != "sobol"):
            raise ValueError("previous chooses the first points. Leave out design, and give no file as initial")
        if self.baseline and not self.previous:
            raise ValueError("baseline is the last version's model, and needs that version's log as previous")
        if self.previous and self.target_error:
            raise ValueError("target_error does not go with previous, whose old labels would make the estimate too low")
        if self.classic is not None and self.strategy == "auto":
            raise ValueError('the classic table needs strategy = "classic" or "passive"; "auto" has no settings')
        return self


class Decision(Section):
    false_safe_cost: Annotated[Number, Field(gt=0)] = 1.0
    failure_probability: Annotated[Number, Field(ge=MIN_LIMIT, le=0.5)] | None = None


class Validation(Section):
    samples: Annotated[Whole, Field(ge=0, le=MAX_SAMPLES)] = 0
    folds: Annotated[Whole, Field(ge=2)] | Literal["leave-one-out"] | None = None


class Guarantee(Section):
    risk: Annotated[Number, Field(ge=MIN_LIMIT, lt=1)] = 0.01
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.95
    samples: Annotated[Whole, Field(le=MAX_SAMPLES)] | None = None
    around: dict[str, Number | str | StrictBool] | None = None

    @model_validator(mode="after")
    def _affordable(self) -> Self:
        least = least_samples(self.risk, 1 - self.confidence)
        if (allowed := MAX_SAMPLES if self.samples is None else self.samples) < least:
            raise ValueError(f"this risk and confidence take at least {least} samples, but {allowed} are allowed")
        return self


class Accept(Section):
    max_unsafe: Annotated[Number, Field(ge=MIN_LIMIT, lt=1)] | None = None
    min_certified: Annotated[Number, Field(gt=0, le=1)] | None = None
    safe_points: str | None = None
    max_lost: Annotated[Number, Field(ge=0, lt=1)] | None = None
    allow_doubts: tuple[str, ...] = ()
    samples: Annotated[Whole, Field(ge=1, le=MAX_SAMPLES)] | None = None
    """The most samples for each test. No default is enough if the true share lies just beside the limit."""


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
    """The points of the table that `accept.safe_points` names."""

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
        }
        for key in (key for key, given in without_meaning.items() if given and self.level):
            raise ValueError(
                f"{key} needs each label to say whether its point is safe. With a failure_probability, one run does"
                " not say that. Leave that key out, and use validation samples or a guarantee to judge the map"
            )
        return self

    @property
    def level(self) -> float | None:
        """How often a run may violate at a safe point. Without it, one violation makes a point unsafe."""
        return self.decision.failure_probability

    @property
    def allowed_doubts(self) -> tuple[str, ...]:
        return self.accept.allow_doubts if self.accept else ()

    @property
    def confidence(self) -> float:
        """The confidence with which all the claims of the run hold together."""
        return (self.guarantee or Guarantee()).confidence

    @property
    def regions(self) -> list[str]:
        """The names of the claims that [guarantee] asks for."""
        if self.guarantee is None:
            return []
        if self.sampling.minimize:
            return ["design"]
        if self.guarantee.around is None:
            return ["guarantee"]
        return ["guarantee", "ranges"] if self.accept and self.accept.min_certified else ["ranges"]

    @property
    def claims(self) -> list[str]:
        """The names of all the claims that the study asks for."""
        checks = ("max_unsafe", "safe_points", "max_lost") if self.accept else ()
        return [*self.regions, *(name for name in checks if getattr(self.accept, name) is not None)]

    @property
    def significance(self) -> float:
        """The significance level of each claim: an equal part of 1 - `confidence`. A claim that one run decides takes
        none.
        """
        sampled = [name for name in self.claims if self._repeats_points or name not in ("design", "safe_points")]
        return (1 - self.confidence) / max(len(sampled), 1)

    @property
    def _repeats_points(self) -> bool:
        return bool(self.level or "not-repeatable" in self.allowed_doubts)

    def limit_of(self, claim: str) -> float:
        """How often the claim's event may happen."""
        if claim in ("max_unsafe", "max_lost"):
            return float(getattr(self.accept, claim))
        risk = (self.guarantee or Guarantee()).risk
        if claim == "safe_points":
            return self.level or risk
        return min(risk, self.level or 1) if claim == "design" else risk

    def most_samples(self, claim: str, significance: float | None = None) -> int:
        """The most samples that a claim may take: for each attempt at a region, and for each of the safe points."""
        table = self.guarantee if claim in REGIONS else self.accept
        if table and table.samples:
            return table.samples
        least = least_samples(max(self.limit_of(claim), MIN_LIMIT), significance or self.significance)
        if claim == "design":
            return min(_DESIGN_ALLOWANCE * least, MAX_SAMPLES)
        if claim not in ("guarantee", "ranges"):
            return min(max(_ACCEPTANCE_ALLOWANCE * least, _LEAST_ALLOWANCE), MAX_SAMPLES)
        return min(int(least * _GUARANTEE_ALLOWANCE) + CORNER_ALLOWANCE * (claim == "ranges"), MAX_SAMPLES)

    def check_claims(self) -> None:
        """Refuse what could never be shown, or would show nothing. A stored plan is read without this check."""
        accept, sampling = self.accept, self.sampling
        if accept and accept.min_certified and not self.guarantee:
            raise InputError("accept.min_certified needs a [guarantee], whose region it measures.")
        if accept and not self.claims:
            raise InputError(
                "[accept] checks nothing, so it could only pass. Give it max_unsafe, safe_points or max_lost, or add a"
                " [guarantee]."
            )
        if "max_lost" in self.claims and not (sampling.previous or isinstance(sampling.initial, str)):
            raise InputError("accept.max_lost needs sampling.previous, the run on the model's last version.")
        if "max_lost" in self.claims and self.limit_of("max_lost") < MIN_LIMIT:
            raise InputError(f"accept.max_lost must be at least {MIN_LIMIT:g}, as samples cannot show a share of 0.")
        if self.guarantee and "design" in self.claims and self.guarantee.risk > self.limit_of("design"):
            raise InputError(
                f"guarantee.risk is {self.guarantee.risk:g}, which would sign a design that fails more often than"
                f" failure_probability = {self.level:g} allows. Lower the risk, or leave it out."
            )
        for claim in self.regions:
            if self.most_samples(claim) < (least := least_samples(self.limit_of(claim), self.significance)):
                raise InputError(
                    f"guarantee.samples must be at least {least}, as the run's other claims share its confidence."
                )

    def with_safe_points(self, points: tuple[tuple[float, ...], ...]) -> Self:
        """Raises InputError if they are too many to test."""
        plan = self.model_copy(update={"safe_points": points})
        if plan.most_queries > MAX_QUERIES:
            raise InputError(
                f"this study could take {plan.most_queries:,} queries, and the limit is {MAX_QUERIES:,}. Each of its"
                f" {len(plan.safe_points):,} safe points may take {plan.most_samples('safe_points'):,} runs. List fewer"
                " points, or lower accept.samples."
            )
        return plan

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
            design = space.as_design(self.guarantee.around, "guarantee.around")[None]
            if not (space.contains(design)[0] and space.askable(design)[0]):
                raise InputError(
                    f"guarantee.around must be a point that may be asked, but {space.fault_of(design[0])}."
                )
            needed = least_samples(self.guarantee.risk, self.significance) + min(2**space.dimension, MOST_CORNERS)
            if self.most_samples("ranges") <= needed:
                raise InputError(f"guarantee.samples must be over {needed}, as the design and its corners come first.")

    def labels_needed(self) -> str:
        """How many queries a random oracle that gives labels alone needs at this level, as the end of a sentence."""
        assert self.level
        least, ample = least_samples(self.level, 0.05), round(_VIOLATIONS_FOR_A_MAP / self.level)
        return (
            f"a level of {100 * self.level:g}% takes {least:,} queries to show even one point safe,"
            f" and about {ample:,} for a good map of two parameters."
        )

    def check_budget_for_labels(self) -> None:
        if self.level and self.sampling.budget < least_samples(self.level, 0.05):
            raise InputError(
                f"a budget of {self.sampling.budget} cannot reach the level, as the oracle gives no robustness."
                f" From labels alone, {self.labels_needed()} Raise the budget or the level, or have the oracle give a"
                " robustness."
            )

    def asks_the_same(self, other: Self) -> bool:
        """Whether two plans ask for the same result. They may differ in which traces they keep."""
        return self == other.model_copy(update={"log": self.log})

    def cost(self, learning: str = "{} to learn from", validating: str = "{} to measure the error") -> str:
        """What the run will spend, in words. Each argument names a purpose, and has a place for its count."""
        parts = [learning.format(f"{'up to ' * bool(self.sampling.target_error)}{self.sampling.budget}")]
        if self.validation.samples:
            parts.append(validating.format(self.validation.samples))
        for claim, least, most in self._costs():
            purpose = PURPOSES[claim]
            parts.append(f"{most} for {purpose}" if least == most else f"{least} to {most} for {purpose}")
        return f"Queries: {', '.join(parts)}."

    @property
    def most_queries(self) -> int:
        return self.sampling.budget + self.validation.samples + sum(most for _, _, most in self._costs())

    def _costs(self) -> Iterator[tuple[str, int, int]]:
        """Each claim that takes queries, with the least that can show it and the most that it may take."""
        for claim in self.claims:
            limit, most = max(self.limit_of(claim), MIN_LIMIT), self.most_samples(claim)
            count = len(self.safe_points) if claim == "safe_points" else 1
            if claim == "safe_points" and not self._repeats_points:
                yield claim, count, count
            elif claim not in REGIONS:
                yield claim, count * samples_to_pass(limit, self.significance), count * most
            elif claim != "design" or self._repeats_points:
                spent = significance_of_attempt(self.significance, limit, most) or self.significance
                yield claim, least_samples(limit, spent), most
