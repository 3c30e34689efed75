"""Units as FMI and SSP define them, by their factor and offset from the SI's."""

from dataclasses import dataclass
from typing import Self
from xml.etree.ElementTree import Element

from oracle_adapters.core.errors import InputError
from oracle_adapters.support.tables import same_unit

_BASES = ("kg", "m", "s", "A", "K", "mol", "cd")
"""The radian is left out, as the standards allow: it is a ratio."""


@dataclass(frozen=True)
class Linear:
    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, value: float) -> float:
        return self.factor * value + self.offset

    def then(self, other: "Linear") -> "Linear":
        return Linear(other.factor * self.factor, other(self.offset))


SAME = Linear()


@dataclass(frozen=True)
class Unit:
    name: str
    exponents: tuple[int, ...] | None = None
    """None if only its name is known."""
    to_base: Linear = SAME

    @classmethod
    def of(cls, element: Element) -> Self:
        if (base := element.find("BaseUnit")) is None:
            return cls(element.get("name", ""))
        to_base = Linear(float(base.get("factor", 1)), float(base.get("offset", 0)))
        return cls(element.get("name", ""), tuple(int(base.get(each, 0)) for each in _BASES), to_base)

    def to(self, other: "Unit", place: str, *, relative: bool = False) -> Linear:
        """A `relative` quantity is a difference, which no offset moves."""
        if self.exponents is None or other.exponents is None:
            if same_unit(self.name, other.name):
                return SAME
            unknown = self if self.exponents is None else other
            raise InputError(f"{place} converts {self.name} to {other.name}, but nothing defines {unknown.name}.")
        if self.exponents != other.exponents or not other.to_base.factor:
            raise InputError(f"{place} converts {self.name} to {other.name}, which measure different things.")
        offset = 0.0 if relative else self.to_base.offset - other.to_base.offset
        return Linear(self.to_base.factor / other.to_base.factor, offset / other.to_base.factor)
