"""What to verify, apart from the oracle."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import h5py

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.requirements import Expression
from oracle_adapters.support.running.runner import RunOptions
from oracle_adapters.support.tables import Table, read_table, table_of_frame
from verifier.claims.population import Criterion
from verifier.goal import Goal
from verifier.learner import Strategy
from verifier.settings.box import Box, parse_with_uncertain
from verifier.settings.plan import MAX_BUDGET, Plan
from verifier.space import Space, Uncertain
from verifier.space.space import names_in

USEFUL_BUDGET = 5000
A_FRAME = "a data frame"
"""A setting holds this text in the place of a path, where the user gave a data frame."""

Opener: TypeAlias = Callable[[], AbstractContextManager[tuple[Oracle, RunOptions]]]


@dataclass(frozen=True)
class Task:
    space: Space
    plan: Plan
    goal: Goal
    name: str = ""
    requirement: str | dict[str, str] | None = None
    study: str = ""
    """The study file's text."""
    study_path: Path | None = None
    strategy: Strategy | None = None
    """The user's own strategy, which chooses the points in place of the plan's."""
    uncertain: Uncertain = field(default_factory=Uncertain)
    baseline: Opener | None = None
    """Opens the last version's model."""
    frame: Any = None
    """The data frame that was given as `initial` or `previous`."""

    @classmethod
    def of(
        cls, plan: Plan, goal: Goal, parameters: Box, uncertain: Any, box: Mapping[str, Any], **fields: Any
    ) -> "Task":
        """Make a task from the tables of a study. `box` has the further keywords of `parse_with_uncertain`."""
        plan.check_claims()
        space, drawn = parse_with_uncertain(parameters, uncertain, plan.level, tails=goal.tails, **box)
        calls_safe = plan.regions or plan.sampling.minimize or "safe_points" in plan.claims
        if (
            uncertain is not None
            and len(uncertain)
            and not plan.level
            and (calls_safe or not (goal.about_single_runs or plan.claims))
        ):
            raise InputError(
                "uncertain parameters need a failure_probability here, which says how often a safe point may fail."
                ' Only goal = "probability", goal = "counterexample", max_unsafe and max_lost do without it.'
            )
        goal.check(plan, space)
        plan.check_against(space)
        return cls(space, plan, goal, uncertain=drawn, **fields)

    @cached_property
    def joint(self) -> Space:
        """All that the oracle is given: the box, and what chance decides."""
        return self.uncertain.joined_to(self.space)

    @cached_property
    def criterion(self) -> Criterion:
        return Criterion.of(self.plan.level, self.uncertain)

    @cached_property
    def read_by_cost(self) -> tuple[str, ...]:
        """The names of the parameters, values and figures that `minimize` reads."""
        cost = self.plan.sampling.minimize
        return Expression(cost, has_trace=True).names if cost else ()

    def check_budget_for_labels(self) -> None:
        """Refuse a budget that is too small for a random oracle that gives no robustness."""
        if not self.goal.about_single_runs:
            self.plan.check_budget_for_labels()

    def with_safe_points(self, points: Any = None) -> "Task":
        """This task with its safe points: these `points`, or else those of the table that the plan names."""
        if not (self.plan.accept and self.plan.accept.safe_points):
            return self
        table = self.table(self.plan.accept.safe_points, MAX_BUDGET) if points is None else None
        theta = self.space.read(table) if table else self.space.as_points(points)
        has = table.has if table else _names_of(points).__contains__
        for name in filter(has, self.uncertain.names):
            raise InputError(
                f'accept.safe_points gives a value for "{name}", which is uncertain. Each safe point is tested over all'
                " of its values, so leave that column out, or make it a parameter that is chosen."
            )
        for point in theta[~self.space.contains(theta) | ~self.space.askable(theta)][:1]:
            fault = self.space.fault_of(point)
            raise InputError(f"accept.safe_points: {self.space.in_words(point)} {fault}, so it cannot be simulated.")
        if not 1 <= len(theta) <= MAX_BUDGET:
            raise InputError(f"accept.safe_points must hold from 1 to {MAX_BUDGET:,} points, but has {len(theta)}.")
        return replace(self, plan=self.plan.with_safe_points((*dict.fromkeys(map(tuple, theta.tolist())),)))

    @property
    def room_for_trials(self) -> int:
        """How many trial simulations may serve as first queries. None may where those have to be random draws."""
        sampling = self.plan.sampling
        own_start = sampling.initial or sampling.previous or sampling.design != "sobol" or sampling.strategy != "auto"
        return 0 if own_start or self.goal.tails or self.criterion.stochastic else sampling.budget // 2

    def relevant(self, warnings: Iterable[Diagnostic]) -> list[Diagnostic]:
        """These diagnostics, less the doubt that the oracle is random if the study says so itself."""
        expected = None if self.criterion.repeatable else "not-repeatable"
        return [each for each in warnings if each.kind != expected]

    def cost(self) -> str:
        """What the run will spend, in words."""
        may_be_labels = (
            self.criterion.level and self.criterion.noisy and not (self.requirement or self.goal.about_single_runs)
        )
        queries = self.plan.cost(*self.goal.purposes)
        return f"{queries} If the oracle gives no robustness, {self.plan.labels_needed()}" if may_be_labels else queries

    def cautions(self) -> list[Diagnostic]:
        cautions = [
            Diagnostic(
                "fixed-seed",
                f'the parameter "{name}" is fixed at the text "seed". For a fresh seed in each run, move it to'
                " the uncertain parameters.",
            )
            for name, value in self.space.fixed.items()
            if value == "seed"
        ]
        if self.plan.sampling.budget > USEFUL_BUDGET:
            cautions.append(
                Diagnostic(
                    "large-budget",
                    f"the map's size is capped, so labels past about {USEFUL_BUDGET:,} may no longer improve it."
                    " Further queries are better spent on validation and the guarantee.",
                )
            )
        return cautions

    def table(self, name: object, limit: int) -> Table:
        """The table that a setting names. It has a column for each parameter."""
        if name == A_FRAME and self.frame is not None:
            return table_of_frame(self.frame, self.space.names)
        path = self.file(name)
        assert path is not None
        return read_table(path, self.space.names, limit)

    def file(self, name: object) -> Path | None:
        """The path that a setting names, if it is text."""
        folder = self.study_path.parent if self.study_path else Path()
        return folder / Path(name).expanduser() if isinstance(name, str) else None


def _names_of(points: Any) -> set[str]:
    rows = points if isinstance(points, list | tuple) else []
    return {name for each in (points, *rows) for name in names_in(each)}


def is_log(path: Path) -> bool:
    return path.is_file() and bool(h5py.is_hdf5(path))
