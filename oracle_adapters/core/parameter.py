"""One side of the parameter box, with its distribution as plain data that a log can keep."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from oracle_adapters.core.errors import InputError, suggest

Floats: TypeAlias = NDArray[np.float64]
Labels: TypeAlias = NDArray[np.int8]
Mask: TypeAlias = NDArray[np.bool_]
Rows: TypeAlias = NDArray[np.intp]

Choice: TypeAlias = bool | int | float | str

Theta: TypeAlias = Mapping[str, Choice]
"""One point of the box, by name. Integer parameters arrive as `int`, and choices as they were listed."""

_LARGEST_EXACT_INTEGER = 2**50
_MOST_STEPS = 10**9


@dataclass(frozen=True)
class Distribution:
    """`scipy.stats.<name>(*args, **keywords)`, truncated to the parameter's range."""

    name: str
    args: tuple[float, ...] = ()
    keywords: dict[str, float] = field(default_factory=dict, hash=False)
    outside: float = 0.0
    """The probability of a value past those ends of the range that safeset set, as the user gave none."""

    def frozen(self) -> Any:
        from scipy import stats

        family = getattr(stats, self.name, None)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise InputError(f'"{self.name}" is not one of the named distributions of scipy.stats.')
        return family(*self.args, **self.keywords)


@dataclass(frozen=True)
class Parameter:
    """A named range, both ends included, in the user's units.

    In an array of points a choice is its index, so its range is that of an integer. A fixed value is a choice of one.
    """

    name: str
    min: float
    max: float
    scale: Literal["linear", "log"] = "linear"
    type: Literal["float", "int"] = "float"
    unit: str = ""
    distribution: Distribution | None = None
    """Without one, it is uniform on its own scale."""
    input: str = ""
    """The input signal of which it is a control point, if it is one."""
    step: float | None = None
    """Only `min` and whole steps from there are asked."""
    choices: tuple[Choice, ...] = ()
    table: str = ""
    """The table of measured conditions from whose rows it is drawn, together with that table's other parameters."""
    digest: str = ""
    """The SHA-256 of its column there."""

    @classmethod
    def of_choices(cls, name: str, choices: Iterable[Choice], unit: str = "") -> "Parameter":
        choices = tuple(choices)
        return cls(name, 0, len(choices) - 1, type="int", unit=unit, choices=choices)

    def __post_init__(self) -> None:
        if problem := self._problem():
            raise InputError(f'parameter "{self.name}": {problem}.')

    @property
    def is_fixed(self) -> bool:
        return len(self.choices) == 1

    @property
    def has_texts(self) -> bool:
        return any(isinstance(choice, str) for choice in self.choices)

    @property
    def spacing(self) -> float:
        """Between neighbouring values that are asked. It is 0 for a continuous parameter."""
        return self.step or float(self.type == "int")

    @property
    def is_discrete(self) -> bool:
        return self.spacing > 0

    @property
    def texts(self) -> list[str]:
        """Its choices, as a study would write them."""
        return [*map(spelled, self.choices)]

    @property
    def is_ordered(self) -> bool:
        """Its values lie on a scale, as choices do not."""
        return not self.choices

    @property
    def count(self) -> float:
        """How many values may be asked. It is infinite for a continuous parameter."""
        return round((self.max - self.min) / self.spacing + 1) if self.spacing else math.inf

    @property
    def reach(self) -> tuple[float, float]:
        """Its range, with the stretches that round to its ends."""
        half = self.spacing / 2
        return self.min - (min(half, self.min / 2) if self.scale == "log" else half), self.max + half

    @property
    def width(self) -> int:
        """Its coordinates in a model: one, but for three or more choices, which get one each."""
        return len(self.choices) if len(self.choices) > 2 else 1

    @property
    def title(self) -> str:
        """For an axis or a column."""
        return f"{self.name} [{self.unit}]" if self.unit else self.name

    @property
    def extent(self) -> str:
        """The values that may be asked, in words."""
        values = ", ".join(self.texts) or f"{self.min:.12g} to {self.max:.12g}"
        return f"{values} {self.unit}".rstrip() + (f", in steps of {self.step:.12g}" if self.step else "")

    @property
    def law(self) -> str:
        """How its values are drawn, in words."""
        if self.distribution is None:
            uniform = "log-uniform" if self.scale == "log" else "uniform"
            return f"rows of {self.table}" if self.table else f"{uniform} over {self.extent}"
        law, names = self.distribution.frozen(), {"norm": "normal", "lognorm": "lognormal", "expon": "exponential"}
        name = names.get(self.distribution.name, self.distribution.name.removesuffix("_min").removesuffix("_r"))
        span = f"from {self.min:.4g} to {self.max:.4g} {self.unit}".rstrip()
        return f"{name} with mean {law.mean():.4g} and sd {law.std():.4g}, {span}"

    @property
    def decimals(self) -> int:
        """As many as its steps need."""
        return max(0, *(-int(Decimal(f"{each:.15g}").as_tuple().exponent) for each in (self.min, self.spacing)))

    @property
    def length(self) -> float:
        """Of its range, on its own scale."""
        return math.log(self.max / self.min) if self.scale == "log" else self.max - self.min

    def distance(self, one: float, other: float) -> float:
        """As a share of `length`."""
        if self.scale == "log":
            return abs(math.log(one / other)) / self.length if min(one, other) > 0 else math.inf
        return abs(one - other) / self.length

    def spread(self, count: int, between: tuple[float, float] | None = None) -> Floats:
        """Evenly spaced on its own scale, from min to max unless told otherwise. They are not rounded."""
        return (np.geomspace if self.scale == "log" else np.linspace)(*between or (self.min, self.max), count)

    def on_step(self, numbers: Any) -> Any:
        """The nearest whole steps, each the float that its decimals spell: 2.9, and not 2.9000000000000004."""
        return np.round(self.min + np.rint((numbers - self.min) / self.spacing) * self.spacing, self.decimals) + 0.0

    def examples(self, count: int = 2) -> list[Choice]:
        """Values that stand for all that may be asked: every choice, or up to `count` from min to max."""
        if self.choices:
            return list(self.choices)
        numbers = self.spread(count)
        numbers = self.on_step(numbers) if self.is_discrete else numbers
        return [*map(self.value_of, np.unique(numbers.clip(self.min, self.max)))]

    def value_of(self, number: float) -> Choice:
        """What an oracle gets for this entry of an array."""
        if self.choices:
            return self.choices[int(number)]
        return int(number) if self.type == "int" else float(number)

    def as_read(self, numbers: Any) -> Any:
        """What a formula gets for these entries of an array: a numeric choice's value, and a text's index."""
        if self.is_ordered or self.has_texts:
            return numbers
        return np.array(self.choices, dtype=float)[np.asarray(numbers, dtype=int)]

    def number_of(self, value: object) -> float:
        """The inverse of `value_of`. A choice is also known by its text, in any letter case."""
        if not self.choices:
            return float(value)  # type: ignore[arg-type]
        if (key := _key(value)) not in (keys := [*map(_key, self.choices)]):
            if self.is_fixed:
                raise InputError(f"{self.name} is fixed at {self.texts[0]}, and cannot be {reprlib.repr(value)}.")
            hint = suggest(str(value), self.texts) or f" It has: {', '.join(self.texts)}."
            raise InputError(f"{self.name} has no choice {reprlib.repr(value)}.{hint}")
        return float(keys.index(key))

    def numbers_of(self, values: Any) -> Floats:
        """`number_of`, for a column of values."""
        if not self.choices:
            return np.asarray(values, dtype=float)
        cells = np.ravel(np.asarray(values, dtype=object)).tolist()
        known = {cell: self.number_of(cell) for cell in dict.fromkeys(cells)}
        return np.array([known[cell] for cell in cells])

    def is_mistakable(self, indices: Floats) -> bool:
        """One of them could as well be meant as the value of another choice."""
        numeric = ((at, each) for at, each in enumerate(self.choices) if not isinstance(each, str | bool))
        return any(choice != at and choice in indices for at, choice in numeric)

    def _problem(self) -> str:
        span = f"min = {self.min:.15g} and max = {self.max:.15g}"
        if not self.name.strip() or not self.name.isprintable():
            return "the name must be printable and not blank"
        if self.choices:
            return _problem_with(self.choices)
        if not math.isfinite(self.max - self.min):
            return f"the range must be finite, but has {span}"
        if self.min >= self.max:
            return f"min must be less than max, but {span}"
        if self.scale == "log" and self.min <= 0:
            return f"a log scale needs min above 0, but has {span}"
        if self.type == "int" and any(end % 1 or abs(end) > _LARGEST_EXACT_INTEGER for end in (self.min, self.max)):
            return f"an integer parameter needs whole ends within ±2^50, but has {span}"
        if self.step is None:
            return ""
        if not 1 - 1e-9 <= (self.max - self.min) / (self.step or math.inf) <= _MOST_STEPS:
            return f"step must fit from 1 to {_MOST_STEPS:,} times between {span}, but is {self.step:g}"
        if self.type == "int" and self.step % 1:
            return f"an integer parameter needs a whole step, but has {self.step:g}"
        return ""


def spelled(value: Choice, form: str = "") -> str:
    """A value as a study would write it. `form` is the format of a number. A seed, or any integer, keeps its digits."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, str | int) else format(value, form)


def in_words(theta: Theta, form: str = ".6g") -> str:
    return ", ".join(f"{name} = {spelled(value, form)}" for name, value in theta.items())


def by_effect(parameters: Iterable[Parameter]) -> dict[str, list[Parameter]]:
    """The parameters that take effect together, under the words that name them in a message.

    One control point may rightly have no effect, as the last does behind a delay. A whole input must have one. The
    columns of a table cannot be moved apart, as only its rows are simulated.
    """
    groups: dict[str, list[Parameter]] = {}
    for each in (each for each in parameters if not each.is_fixed):
        alone = f'input "{each.input}"' if each.input else f'parameter "{each.name}"'
        groups.setdefault(f"the choice of a row of {each.table}" if each.table else alone, []).append(each)
    return groups


def _key(value: object) -> float | str:
    """Equal for a choice and for what a spreadsheet or a data frame makes of it: 2.0 for "2", and TRUE for true."""
    if isinstance(value, Real | np.bool_):
        return float(value)
    text = " ".join(str(value).casefold().split())
    try:
        number = float({"true": "1", "false": "0"}.get(text, text))
    except ValueError:
        return text
    return number if math.isfinite(number) else text


def _problem_with(choices: tuple[Choice, ...]) -> str:
    seen: dict[float | str, Choice] = {}
    for choice in choices:
        if not isinstance(choice, int | float | str) or (isinstance(choice, float) and not math.isfinite(choice)):
            return f"a value must be text, a finite number, true or false, but one is {reprlib.repr(choice)}"
        if isinstance(choice, str) and not (choice.isprintable() and (choice.strip() or len(choices) == 1)):
            return f"its text must be printable and not blank, but is {reprlib.repr(choice)}"
        if (key := _key(choice)) in seen:
            return f"a table could not tell the choices {seen[key]!r} and {choice!r} apart"
        seen[key] = choice
    return ""
