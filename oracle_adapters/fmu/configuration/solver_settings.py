"""The step, tolerance and interface of a study's FMUs, as settings that can be made finer."""

import copy
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from oracle_adapters.core.numerics import Numerics, Settings, ladder
from oracle_adapters.fmu.configuration.experiment import MAX_STEPS, plan_experiment
from oracle_adapters.fmu.configuration.setup import MAX_RECORDED_VALUES, Setup
from oracle_adapters.fmu.model.description import Description, Interface

_USUAL_TOLERANCE = 1e-6
_FINEST_TOLERANCE = 1e-11


@dataclass(frozen=True)
class SolverSettings:
    setup: Setup
    """With the user's settings, and the defaults for the rest."""
    given: Collection[str]
    exchange: Mapping[str, Description]
    """The model-exchange side of each FMU that has one, and is in co-simulation in `setup`."""

    def numerics(self) -> Numerics | None:
        setup, experiment = self.setup, self.setup.experiment
        members = list(setup.members.values())
        as_delivered = all(
            member.internal_step and math.isclose(member.internal_step, experiment.step) for member in members
        )
        if setup.requirement is None or as_delivered:
            return None
        tolerance = experiment.tolerance or min(member.tolerance or _USUAL_TOLERANCE for member in members)
        ladders = {"step": self._steps(), "tolerance": ladder(tolerance, 10, _FINEST_TOLERANCE)}
        other = [self.exchange.get(name, member).interface for name, member in setup.members.items()]
        fixed_step = any(member.internal_step for member in members)
        return Numerics(
            settings_of(setup),
            frozenset(self.given),
            ladders,
            setup.requirement,
            {"interface": other} if self.exchange and not fixed_step else {},
            members[0].step if len(members) == 1 else None,
        )

    def setup_at(self, settings: Settings) -> Setup:
        setup, experiment = copy.copy(self.setup), self.setup.experiment
        pairs = zip(setup.members.items(), settings["interface"], strict=True)
        setup.members = {name: self._side(name, member, interface) for (name, member), interface in pairs}
        times = experiment.start, experiment.stop, settings["step"]
        setup.experiment = plan_experiment(
            list(setup.members.values()), None, *times, settings["tolerance"], experiment.duration
        )
        return setup

    def _side(self, name: str, member: Description, interface: Interface) -> Description:
        return member if member.interface == interface else self.exchange.get(name, member)

    def _steps(self) -> tuple[float, ...]:
        setup, step = self.setup, self.setup.experiment.step
        if internal := [member.internal_step for member in setup.members.values() if member.internal_step]:
            count = round(step / max(internal))
            return tuple(step / parts for parts in range(1, count + 1) if count % parts == 0)
        most = min(MAX_STEPS, MAX_RECORDED_VALUES / max(1, len(setup.recorded)))
        return ladder(step, 2, (setup.experiment.stop - setup.experiment.start) / most)


def settings_of(setup: Setup) -> Settings:
    return {
        "step": setup.experiment.step,
        "tolerance": setup.experiment.tolerance,
        "interface": [member.interface for member in setup.members.values()],
    }
