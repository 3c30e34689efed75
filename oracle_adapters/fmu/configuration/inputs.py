"""An input of an FMU: a curve that suits its variable, or the ticks of a clock."""

import math
from dataclasses import dataclass

from oracle_adapters.core.errors import InputError, SimulationError
from oracle_adapters.core.parameter import Theta
from oracle_adapters.fmu.configuration.experiment import Experiment
from oracle_adapters.fmu.model.catalogue import Slot
from oracle_adapters.support.inputs.input import Input, place_of
from oracle_adapters.support.inputs.parsing import InputTarget, parse_input

_MAX_TICKS = 10_000_000


@dataclass(frozen=True, kw_only=True)
class FmuInput(Input):
    slot: Slot

    @property
    def is_clock(self) -> bool:
        return self.kind == "ticks"

    def ticks(self, theta: Theta, stop: float) -> list[float]:
        """The times at which a triggered clock ticks."""
        numbers = self._numbers(theta)
        interval = numbers.pop("interval")
        counts = {at: (stop - at) / interval if interval else 0 for at in numbers.values()}
        if sum(counts.values()) > _MAX_TICKS:
            raise SimulationError(f"{self.place} has more than the limit of {_MAX_TICKS:,} ticks at this theta.")
        return sorted({at + n * interval for at, count in counts.items() for n in range(math.floor(count + 1e-9) + 1)})

    def _level(self, value: float) -> float:
        variable = self.slot.variable
        return int(variable.convert(value, self.place)) if variable.is_whole else value


def drive(slot: Slot, given: object, experiment: Experiment) -> FmuInput:
    variable = slot.variable
    if variable.causality != "input" and (variable.causality, variable.variability) != ("parameter", "tunable"):
        raise InputError(
            f"{place_of(slot.name)} is neither an input nor a tunable parameter. To give it a value, use oracle.fixed."
        )
    nature = variable.type, variable.is_real, variable.is_continuous, variable.unit
    return FmuInput(
        **vars(parse_input(InputTarget(slot.name, experiment.start, experiment.stop, *nature), given)), slot=slot
    )
