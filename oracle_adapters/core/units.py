"""Units, as people write them and as FMI and SSP define them, and the conversions between them.

conversion("km/h", "m/s", "the column speed").convert(36)   # 10.0

A model's own definition of a unit comes first. pint knows the rest, and is loaded only where two spellings differ.
"""

import math
import re
import threading
import unicodedata
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from oracle_adapters.core.errors import InputError
from oracle_adapters.core.rounding import without_noise

BASES = {
    "kg": "[mass]",
    "m": "[length]",
    "s": "[time]",
    "A": "[current]",
    "K": "[temperature]",
    "mol": "[substance]",
    "cd": "[luminosity]",
}
"""The SI's base units, as FMI names them, each with its dimension in pint."""

_LONGEST = 60
_TRAILING = re.compile(r"\[(?![\d,]+\])([^\[\]]*)\]$|(?<=\s)\[(1)\]$|\(((?:[^()]|\([^()]*\))*)\)$")
_SYMBOL = re.compile(
    r"[pnuμmcdhkMG]?(s|m|g|A|K|mol|cd|N|Nm|Ns|Pa|J|W|Wh|Ah|VA|V|C|F|H|T|S|Hz|Ω|[Oo]hms?|rad|bar|[lL]|t|eV|dB)"
    r"|(?i:°[CFK]?|deg(rees?)?_?[CFK]?|sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|d|days?|rpm|rev|psi|atm|ft|in|lbf?|mph|kph"
    r"|kts?|hp|pu|ppm|met(er|re)s?|volts?|watts?|kelvin|celsius|percent|%|‰)"
)
_SPELLINGS = (
    (r"^[-–]$", "1"),
    (r"(°|\bdeg(?:rees?)?)[ _]?([CF])\b", r"deg\2"),
    (r"(°|\bdeg)[ _]?K\b", "K"),
    (r"°", "deg"),
    (r"μ", "u"),
    (r"(Ohms?|ohms|Ω)\b", "ohm"),
    (r"\b(m?)sec(ond)?s?\b", r"\1s"),
    (r"\bRPM\b", "rpm"),
    (r"\brev\b", "turn"),
    (r"\b([mkM]?N)(m|s)(s?)\b", r"\1*\2 \3"),  # to pint, Nm is a measure of yarn
    (r"\s*(\*\*|\^)\s*", "^"),
    (r"(?<=[^\W\d_])(?=-?\d+(?!\w))", "^"),  # Modelica's m/s2 and s-1
    (r"\s*([/)])\s*|\s+$", r"\1"),
    (r"\s*[*·]\s*|\s+|\.(?!\d)", "*"),
)
"""Each pattern is replaced in turn, which gives a spelling that pint reads."""

_pint_in_use = threading.Lock()


@dataclass(frozen=True)
class Linear:
    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, value: Any) -> Any:
        return self.factor * value + self.offset

    def then(self, other: "Linear") -> "Linear":
        return Linear(other.factor * self.factor, other(self.offset))

    def inverse(self) -> "Linear":
        return Linear(1 / self.factor, -self.offset / self.factor)

    def convert(self, numbers: Any) -> Any:
        """Apply it to a number or an array so that round numbers stay round: 700 mm lies in a range up to 0.7 m."""
        if self == SAME:
            return numbers
        converted = without_noise(self(numbers), np.abs(self.factor * numbers) + abs(self.offset))
        return converted if converted.ndim else float(converted)


SAME = Linear()


@dataclass(frozen=True)
class Unit:
    name: str
    exponents: tuple[float, ...] | None = None
    """The power of each of `BASES`. None if the unit has no definition but its name."""
    to_base: Linear = SAME
    radians: float = 0
    """The power of the radian, which is a ratio and so has no dimension."""
    displays: tuple[tuple[str, Linear], ...] = ()
    """The units in which a model offers to show this one, each with the conversion to it."""


def conversion(source: Unit | str, target: Unit | str, place: str, *, relative: bool = False) -> Linear:
    """What turns a number in `source` into one in `target`. Nothing is converted unless both are stated.

    A `relative` quantity is a difference, which no offset moves. `place` names the quantity in an InputError.
    """
    one, other = (Unit(each) if isinstance(each, str) else each for each in (source, target))
    both_defined = one.exponents is not None and other.exponents is not None
    if not one.name or not other.name or one == other or (same_unit(one.name, other.name) and not both_defined):
        return SAME
    shown = [change for name, change in one.displays if same_unit(name, other.name)]
    shown += [change.inverse() for name, change in other.displays if same_unit(name, one.name)]
    change = shown[0] if shown else _by_definition(one, other, place)
    change = Linear(change.factor, 0.0 if relative else change.offset)
    return SAME if math.isclose(change.factor, 1, rel_tol=1e-12) and not change.offset else change


def same_unit(one: str, other: str) -> bool:
    """They differ at most in how they are written, or one is not given."""
    return not one or not other or _spelled(one) == _spelled(other)


def split_unit(title: str) -> tuple[str, str]:
    """The name and the unit in "speed [m/s]" or "speed (m/s)". The index in "x[1]" is no unit."""
    found = _TRAILING.search(title, max(1, len(title) - _LONGEST))
    return (title[: found.start()].rstrip(), found[found.lastindex or 0].strip()) if found else (title, "")


def without_brackets(text: str) -> str:
    return text[1:-1].strip() if re.fullmatch(r"\[.*\]|\((?:[^()]|\([^()]*\))*\)", text) else text


def is_common_unit(text: str) -> bool:
    """It is made of well-known symbols. That takes no pint, which knows many a plain word as a unit."""
    symbols = re.findall(r"[^\s\d/*·.^()−-]+", unicodedata.normalize("NFKC", text[: _LONGEST + 1]))
    return text == "-" or (len(text) <= _LONGEST and bool(symbols) and all(map(_SYMBOL.fullmatch, symbols)))


def is_known_unit(text: str) -> bool:
    return is_common_unit(text) or _from_pint(text) is not None


def _by_definition(one: Unit, other: Unit, place: str) -> Linear:
    refusal = f"{place} cannot be converted from {one.name} to {other.name}"
    source, target = _defined(one, refusal), _defined(other, refusal)
    if source.exponents != target.exponents or not source.to_base.factor * target.to_base.factor:
        raise InputError(f"{refusal}, which measure different things. Correct one of the two units.")
    factor = source.to_base.factor / target.to_base.factor
    is_rate = dict(zip(BASES, source.exponents or (), strict=True))["s"] == -1
    if source.radians != target.radians and (is_rate or factor != 1):
        raise InputError(
            f"{refusal}: only one of the two names an angle, and the other could count turns or radians. State both in"
            " the same unit."
        )
    return Linear(factor, (source.to_base.offset - target.to_base.offset) / target.to_base.factor)


def _defined(unit: Unit, refusal: str) -> Unit:
    known = _from_pint(unit.name)
    if unit.exponents is not None:
        return replace(unit, radians=known.radians) if known else unit  # many exporters leave the radian out
    if known is None:
        raise InputError(
            f"{refusal}, as {unit.name} is not a known multiple of the SI's units. State both in the same unit."
        )
    return known


def _spelled(unit: str) -> str:
    text = unicodedata.normalize("NFKC", without_brackets(unit.strip()).replace("º", "°")).replace("−", "-")
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text


@lru_cache(maxsize=1024)
def _from_pint(name: str) -> Unit | None:
    # pint would work out a tower of powers, however long that takes, and would take any word to the power of 0.
    if len(name) > _LONGEST or re.search(r"[\d)]\^[^*/]*\^|\d\)*\^|\^-?0(?!\.)|[^\w%‰^*/().-]", text := _spelled(name)):
        return None
    with _pint_in_use, np.errstate(all="ignore"):
        registry = _registry()
        try:
            zero, one, two = (registry.Quantity(x, registry.parse_units(text)).to_base_units() for x in (0.0, 1.0, 1e3))
        except Exception:  # pint passes on whatever its tokenizer and its arithmetic raise
            return None
        powers, radians = dict(one.dimensionality), dict(one.unit_items()).get("radian", 0)
    # The long stride keeps the digits of a factor that stands beside an offset.
    to_base = Linear((two.magnitude - zero.magnitude) / 1e3 if zero.magnitude else one.magnitude, zero.magnitude)
    if not math.isclose(to_base(1), one.magnitude) or not powers.keys() <= set(BASES.values()):  # such as dB
        return None
    return Unit(name, tuple(powers.get(each, 0) for each in BASES.values()), to_base, radians)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
