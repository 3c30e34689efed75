"""What to verify, apart from the oracle."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from oracle_adapters.core.oracle import Oracle
from oracle_adapters.core.requirements import Requirement
from verifier.goal import Goal
from verifier.learner import Strategy
from verifier.run.initial_data import InitialData, read_initial_data
from verifier.settings.plan import Plan
from verifier.space import Space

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

    def __post_init__(self) -> None:
        self.goal.check(self.plan, self.space)
        self.plan.check_against(self.space)

    def cost(self) -> str:
        """What the run will spend, in words."""
        return self.plan.cost(*self.goal.purposes)

    def cautions(self, oracle: Oracle) -> list[str]:
        source: Any = self.requirement or oracle.label_settings().get("requirement")
        cautions = Requirement(source).cautions([each.name for each in self.space.domain]) if source else []
        if self.plan.sampling.budget > USEFUL_BUDGET:
            cautions.append(
                f"the model's size is capped, so labels past about {USEFUL_BUDGET:,} may no longer move it. Further"
                " queries are better spent on validation and the guarantee."
            )
        return cautions

    def initial_data(self) -> InitialData | None:
        """From the table that `initial` names, if it names one."""
        path = self.file(self.plan.sampling.initial)
        return read_initial_data(path, self.space, self.plan.sampling.budget) if path and not is_log(path) else None

    def file(self, name: object) -> Path | None:
        """The path that a setting names, if it is text."""
        folder = self.study_path.parent if self.study_path else Path()
        return folder / Path(name).expanduser() if isinstance(name, str) else None


def is_log(path: Path) -> bool:
    return path.is_file() and bool(h5py.is_hdf5(path))
