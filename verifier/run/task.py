"""What to verify, apart from the oracle."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py

from oracle_adapters.core.diagnostics import Diagnostic
from oracle_adapters.core.errors import InputError
from verifier.goal import Goal
from verifier.learner import Strategy
from verifier.run.initial_data import InitialData, read_initial_data, read_safe_points
from verifier.settings.plan import MAX_BUDGET, Plan
from verifier.space import Space, Uncertain

USEFUL_BUDGET = 5000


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
    """The user's own, which chooses in place of the plan's."""
    uncertain: Uncertain = field(default_factory=Uncertain)

    @cached_property
    def joint(self) -> Space:
        """All that the oracle is given: the box, and what chance decides."""
        return self.uncertain.joined_to(self.space)

    @property
    def random_by_itself(self) -> bool:
        """The study says that no run of the oracle can be repeated."""
        return bool(self.plan.level and not self.uncertain)

    def __post_init__(self) -> None:
        self.goal.check(self.plan, self.space)
        self.plan.check_against(self.space)

    def with_safe_points(self, points: Any = None) -> "Task":
        """With the points of the table that `accept.safe_points` names, or else with these."""
        if not (self.plan.accept and (path := self.file(self.plan.accept.safe_points))):
            return self
        theta = read_safe_points(path, self.space) if points is None else self.space.as_points(points)
        for point in theta[~self.space.contains(theta) | ~self.space.on_steps(theta)][:1]:
            fault = "lies between two steps" if self.space.contains(point[None])[0] else self.space.fault_of(point)
            raise InputError(f"accept.safe_points: {self.space.in_words(point)} {fault}, so it cannot be simulated.")
        if not 1 <= len(theta) <= MAX_BUDGET:
            raise InputError(f"accept.safe_points must hold from 1 to {MAX_BUDGET:,} points, but has {len(theta)}.")
        return replace(
            self, plan=self.plan.model_copy(update={"safe_points": (*dict.fromkeys(map(tuple, theta.tolist())),)})
        )

    @property
    def room_for_trials(self) -> int:
        """How many of the trial simulations may count as initial queries. They lie at corners, and are no draws."""
        sampling = self.plan.sampling
        own_start = sampling.initial or sampling.previous or sampling.design != "sobol" or sampling.strategy != "auto"
        return 0 if own_start or self.goal.tails or self.plan.level else sampling.budget // 2

    def relevant(self, warnings: Iterable[Diagnostic]) -> list[Diagnostic]:
        """Without the doubt that the oracle is random, where the study says so itself."""
        expected = "not-repeatable" if self.random_by_itself else None
        return [each for each in warnings if each.kind != expected]

    def cost(self) -> str:
        """What the run will spend, in words."""
        may_be_labels = (self.random_by_itself or self.uncertain.seeds) and not self.requirement
        queries = self.goal.asked(self.plan).cost(*self.goal.purposes)
        return f"{queries} {self.plan.labels_needed()}" if may_be_labels else queries

    def cautions(self) -> list[Diagnostic]:
        cautions = [
            Diagnostic(
                "fixed-seed",
                f'the parameter "{name}" is fixed at the text "seed". For a fresh seed in each run, move it to'
                " [uncertain].",
            )
            for name, value in self.space.fixed.items()
            if value == "seed"
        ]
        if self.plan.sampling.budget > USEFUL_BUDGET:
            cautions.append(
                Diagnostic(
                    "large-budget",
                    f"the model's size is capped, so labels past about {USEFUL_BUDGET:,} may no longer move it."
                    " Further queries are better spent on validation and the guarantee.",
                )
            )
        return cautions

    def initial_data(self) -> InitialData | None:
        """From the table that `initial` names, if it names one."""
        path = self.file(self.plan.sampling.initial)
        return read_initial_data(path, self.space, self.joint, self.plan) if path and not is_log(path) else None

    def file(self, name: object) -> Path | None:
        """The path that a setting names, if it is text."""
        folder = self.study_path.parent if self.study_path else Path()
        return folder / Path(name).expanduser() if isinstance(name, str) else None


def is_log(path: Path) -> bool:
    return path.is_file() and bool(h5py.is_hdf5(path))
