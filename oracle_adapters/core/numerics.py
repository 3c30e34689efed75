"""The numerical settings of a simulator, such as its step and tolerance, and the ways to make them finer."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias

if TYPE_CHECKING:
    from oracle_adapters.core.requirements import Requirement

Settings: TypeAlias = Mapping[str, Any]
"""JSON values, under the keys that the study and `Oracle.label_settings` use."""


@dataclass(frozen=True)
class Numerics:
    start: Settings
    """What the user set, and the defaults for the rest."""
    given: frozenset[str]
    """The keys that the user set. They are never changed."""
    ladders: Mapping[str, tuple[float, ...]]
    """For each key that can be refined, its values from that of `start` down to the finest that may be used."""
    requirement: "Requirement"
    other_solver: Settings = field(default_factory=dict)
    """The change that hands the model to another solver, if there is one."""
    own_step: float | None = None
    """The step that the model itself asks for."""

    def held_at(self, settings: Settings) -> Self:
        """As if the user had set every key to its value in `settings`."""
        return replace(self, start={key: settings[key] for key in self.start}, given=frozenset(self.start))

    def finer(self, settings: Settings, keys: Iterable[str] | None = None) -> Settings:
        """One rung down the ladder of each key, as far as there is one."""
        refined = dict(settings)
        for key in self.ladders if keys is None else keys:
            present = settings[key] or self.ladders[key][0]
            refined[key] = next((value for value in self.ladders[key] if value < 0.99 * present), settings[key])
        return refined


def ladder(start: float, factor: float, finest: float, rungs: int = 11) -> tuple[float, ...]:
    """`start`, and smaller values in round figures."""
    values = (float(f"{start / factor**rung:.12g}") for rung in range(1, rungs))
    return start, *(value for value in values if value >= finest * (1 - 1e-9))


def in_words(settings: Settings, keys: Iterable[str] | None = None) -> str:
    """As a study would set them: step = 0.01 and interface = "model-exchange"."""
    parts = [f"{key} = {_value(settings[key])}" for key in keys or settings if settings[key] is not None]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _value(value: Any) -> str:
    if isinstance(value, list):
        return " / ".join(f'"{each}"' for each in dict.fromkeys(value))
    return f"{value:.12g}"
