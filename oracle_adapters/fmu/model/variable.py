"""A variable of an FMU, and the values that it can hold."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TypeAlias

import numpy as np

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.support.tables.table import SWITCHES

Value: TypeAlias = float | str | Sequence[float | str]
"""A scalar, or the elements of an array."""

_WHOLE = {f"{sign}Int{bits}": np.iinfo(f"{sign.lower()}int{bits}") for sign in ("", "U") for bits in (8, 16, 32, 64)}
_WHOLE_RANGES = {name: (int(limits.min), int(limits.max)) for name, limits in _WHOLE.items()}
_WHOLE_RANGES |= {"Integer": _WHOLE_RANGES["Int32"], "Enumeration": _WHOLE_RANGES["Int32"], "Boolean": (0, 1)}

TYPES = {"Real", "Float32", "Float64", "String", "Binary", "Clock", *_WHOLE_RANGES}


@dataclass(frozen=True)
class Variable:
    name: str
    reference: int
    type: str
    causality: str
    variability: str
    initial: str
    start: str | None
    min: float | None
    max: float | None
    unit: str
    description: str
    items: Mapping[str, int] = field(hash=False)
    """The values of an enumeration, by name."""
    negated: bool
    dimensions: tuple[int | str, ...] = ()
    """Each size of an FMI 3.0 array: a number, or the name of the variable that holds it."""
    clocks: frozenset[int] = frozenset()
    """The value references of the clocks at whose ticks alone it may be read or set."""
    interval_variability: str = ""
    """Of a clock, like the two below."""
    interval: float | None = None
    shift: float = 0.0
    relative: bool = False
    """It is a difference, such as one of temperatures."""

    @property
    def is_time_based(self) -> bool:
        """Whether it is an input clock that ticks at times which the FMU gives."""
        return self.type == "Clock" and self.causality == "input" and self.interval_variability != "triggered"

    @property
    def is_real(self) -> bool:
        return self.type in ("Real", "Float32", "Float64")

    @property
    def is_whole(self) -> bool:
        return self.type in _WHOLE_RANGES

    @property
    def is_number(self) -> bool:
        return self.is_real or self.is_whole

    @property
    def is_continuous(self) -> bool:
        return self.is_real and self.variability == "continuous" and not self.clocks

    @property
    def why_not_settable(self) -> str:
        """Empty if the standard allows the variable to be set before a simulation."""
        if self.type in ("Binary", "Clock"):
            return f"its type is {self.type}"
        if self.variability == "constant":
            return "it is a constant"
        if self.causality == "independent":
            return "it is the FMU's time"
        if self.causality != "input" and self.initial == "calculated":
            return f'the FMU calculates it (its causality is "{self.causality}")'
        return ""

    def start_numbers(self) -> list[float]:
        """The start value, or those of an array's elements. Empty if there is none that can be read."""
        words = (self.start or "").replace("true", "1").replace("false", "0").split()
        try:
            return [float(word) for word in words]
        except ValueError:
            return []

    def convert(self, value: object, place: str) -> float | str:
        """Check that the variable can hold `value` as it is. Nothing is rounded or wrapped around in silence."""
        if type(value) is float and self.is_real and math.isfinite(value):
            return value
        shown = reprlib.repr(value)
        if self.type == "String":
            if not isinstance(value, str):
                raise InputError(f"{place} is a String variable, so it takes text, but got {shown}.")
            return value
        if isinstance(value, str) and self.items:
            if value not in self.items:
                hint = suggest(value, self.items) or f" It has: {', '.join(self.items)}."
                raise InputError(f"{place} has no item {shown}.{hint}")
            return self.items[value]
        if isinstance(value, str) and self.type == "Boolean":
            value = SWITCHES.get(value.lower(), value)
        number = value.item() if isinstance(value, np.generic) else value
        if not isinstance(number, Real) or not math.isfinite(number):
            raise InputError(f"{place} takes a finite number, but got {shown}.")
        if self.is_real:
            return float(number)
        whole = number if isinstance(number, int) else math.floor(float(number))
        low, high = _WHOLE_RANGES[self.type]
        if self.items and (whole != number or whole not in self.items.values()):
            known = ", ".join(f"{item} = {code}" for item, code in self.items.items())
            raise InputError(f"{place} is an enumeration ({known}), but got {shown}.")
        if whole != number or not low <= whole <= high:
            raise InputError(f"{place} is of type {self.type}, a whole number from {low} to {high}, but got {shown}.")
        return whole

    def mirrored(self, value: float) -> float:
        """Turn a value of a negated alias into that of its base variable, or back."""
        return value if not self.negated else 1 - value if self.type == "Boolean" else -value
