"""Moves one co-simulation FMU from a communication point to the next."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from oracle_adapters.fmu.catalogue import Slot
from oracle_adapters.fmu.curves import Curve
from oracle_adapters.fmu.experiment import Experiment
from oracle_adapters.fmu.instance import CallFailed, Instance

Sample: TypeAlias = Callable[[float], None]

MAX_EVENTS_IN_A_STEP = 100_000


class Stepper:
    """Inputs are set at the start of each step and held over it. `sample` is called at events inside a step."""

    def __init__(
        self, instance: Instance, experiment: Experiment, curves: Mapping[Slot, Curve], sample: Sample
    ) -> None:
        self._instance = instance
        self._curves = curves
        self._sample = sample
        self._slack = experiment.slack
        self._even_step = experiment.step if experiment.even else 0.0
        self._fed: dict[str, float] = {}

    def start(self) -> None:
        """Get from the end of initialization to the first step."""

    def feed(self, time: float, values: Mapping[Slot, float]) -> None:
        """Give inputs the values that they keep from `time` on."""
        for slot, value in self._news(values).items():
            self._instance.set(slot, value)

    def advance(self, time: float, target: float) -> None:
        if self._curves:
            self.feed(time, {slot: curve.at(time, time + self._slack) for slot, curve in self._curves.items()})
        reached = self._instance.do_step(time, self._even_step or target - time)
        if reached is not None:
            self.resume(time, reached, target)

    def close(self) -> None:
        """Release what `start` took."""

    def resume(self, time: float, reached: float | None, target: float) -> None:
        """Finish a step from which the FMU returned early."""
        for _ in range(MAX_EVENTS_IN_A_STEP):
            if reached is None or reached >= target - self._slack:
                return
            if not reached >= time - self._slack:
                break
            if reached > time:
                time = reached
                self._sample(time)
            reached = self._instance.do_step(time, target - time)
        raise CallFailed(f"{self._instance.description.file} keeps returning early without finishing its step")

    def _news(self, values: Mapping[Slot, float]) -> dict[Slot, float]:
        news = {slot: value for slot, value in values.items() if self._fed.get(slot.name) != value}
        self._fed.update((slot.name, value) for slot, value in news.items())
        return news
