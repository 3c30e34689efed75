"""The tree that a requirement is parsed into, the arithmetic at its leaves, and how far ahead it looks."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, Literal, TypeAlias

import numpy as np

from oracle_adapters.core.trace import Signal

Value: TypeAlias = Signal | float

OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
}
# name: (function, number of arguments); 0 stands for two or more
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in ("abs", "sqrt", "exp", "log", "log2", "log10", "sign", "floor")},
    **{name: (getattr(np, name), 1) for name in ("ceil", "sin", "cos", "tan", "asin", "acos", "atan")},
    **{name: (getattr(np, name), 1) for name in ("sinh", "cosh", "tanh")},
    "ln": (np.log, 1),
    "atan2": (np.atan2, 2),
    "pow": (np.power, 2),
    "mod": (np.mod, 2),
    "min": (lambda *values: reduce(np.minimum, values), 0),
    "max": (lambda *values: reduce(np.maximum, values), 0),
    "hypot": (lambda *values: np.sqrt(sum(np.square(value) for value in values)), 0),
}
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
CONSTANTS = {"pi": np.pi}


@dataclass(frozen=True)
class Node:
    children: tuple["Node", ...]
    depth: int = field(init=False, compare=False, repr=False)
    size: int = field(init=False, compare=False, repr=False)
    has_figure: bool = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", 1 + max((child.depth for child in self.children), default=0))
        object.__setattr__(self, "size", 1 + sum(part.size for part in self.parts()))
        has_figure = isinstance(self, Figure) or any(child.has_figure for child in self.children)
        object.__setattr__(self, "has_figure", has_figure)

    def parts(self) -> tuple["Node", ...]:
        return self.children

    def walk(self) -> Iterator["Node"]:
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting.extend(reversed(node.parts()))

    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(node.name for node in self.walk() if isinstance(node, Name)))


class Term(Node):
    """A node that stands for a number at each sample. Every other node is a condition."""


@dataclass(frozen=True)
class Number(Term):
    value: float


@dataclass(frozen=True)
class Name(Term):
    name: str


@dataclass(frozen=True)
class Call(Term):
    function: str


@dataclass(frozen=True)
class Seconds(Term):
    """An amount of time with a unit. `scale` is that unit in seconds, as a fraction."""

    scale: tuple[float, float]
    unit: str = field(default="s", compare=False)


@dataclass(frozen=True)
class Shifted(Term):
    """A value at the next sample (step 1) or the previous one (-1). Beyond the trace, the outermost sample holds."""

    step: int
    is_strong: bool = False
    """It is written Y. If it turns out to be a condition, that is false at the first sample."""


@dataclass(frozen=True)
class Truth(Node):
    value: bool


@dataclass(frozen=True)
class Comparison(Node):
    operator: str


class Flag(Node):
    """A boolean signal."""


@dataclass(frozen=True)
class Not(Node):
    operand_text: str = field(default="", compare=False, repr=False)
    """The operand as the user wrote it, after `not` or before `implies`. Empty where another operator implies a Not."""


class And(Node):
    pass


class Or(Node):
    @property
    def antecedents(self) -> list[Not]:
        """The conditions that must all hold for this to be put to the test as an implication, each under its Not.

        `not a or not b or c` has two. In `not a or not b`, which is `a implies not b`, the last is the consequent.
        """
        negated = [child for child in self.children if isinstance(child, Not) and child.operand_text]
        return negated[: len(self.children) - 1]


@dataclass(frozen=True)
class Neighbour(Node):
    """A condition at the next sample (step 1) or the previous one (-1)."""

    step: int


@dataclass(frozen=True)
class Discrete(Node):
    """A condition on equalities and boolean signals, whose distance in space says nothing. Only parts have these."""

    margin: Literal["none", "nearest change", "time left"]
    """With "none", its neighbours give the margin. "time left" is positive by as long as it has held, and negative by
    as long as it takes to hold. In a window that an event opens, the nearest change would be that event itself."""


@dataclass(frozen=True)
class Window:
    start: Node
    end: Node

    def ends(self, values: Mapping[str, Value]) -> tuple[float | None, float | None]:
        return known_value(self.start, values), known_value(self.end, values)


@dataclass(frozen=True)
class Temporal(Node):
    """`left until right` with two children, and `eventually` with one. Into the past, they are `since` and `once`."""

    window: Window
    word: str
    """The operator that the user wrote, such as `always` for `not eventually not`."""
    past: bool = False

    def parts(self) -> tuple[Node, ...]:
        return (self.window.start, self.window.end, *self.children)


@dataclass(frozen=True)
class Figure(Term):
    """One number that sums up its first child over a window. The window always counts from the origin."""

    window: Window
    word: str

    def parts(self) -> tuple[Node, ...]:
        return (self.window.start, self.window.end, *self.children)

    @cached_property
    def name(self) -> str:
        """Its value is logged under this name."""
        is_whole = self.window.ends({}) == (0, math.inf)
        window = "" if is_whole else f"[{spelled(self.window.start)}, {spelled(self.window.end)}]"
        return f"{self.word}{window}({', '.join(map(spelled, self.children))})"


def figures_in(*nodes: Node) -> list[Figure]:
    """The figures that these nodes read, but not those inside another figure."""
    found: list[Figure] = []
    for node in nodes:
        if node.has_figure:
            found += [node] if isinstance(node, Figure) else figures_in(*node.children)
    return found


def spelled(term: Node, *, nested: bool = False) -> str:
    if isinstance(term, Number | Name | Figure):
        return f"{term.value:.15g}" if isinstance(term, Number) else term.name
    if isinstance(term, Seconds):
        return f"{spelled(term.children[0], nested=True)} {term.unit}"
    if isinstance(term, Call) and term.function in OPERATORS:
        parts = [spelled(child, nested=True) for child in term.children]
        text = f"-{parts[0]}" if term.function == "negative" else f" {term.function} ".join(parts)
        return f"({text})" if nested else text
    name = term.function if isinstance(term, Call) else ""
    if isinstance(term, Shifted):
        name = "next" if term.step > 0 else "prev"
    return f"{name}({', '.join(map(spelled, term.children))})"


def calculate(term: Node, values: Mapping[str, Value]) -> Any:
    """`values` has each figure under its name."""
    if isinstance(term, Number):
        return term.value
    if isinstance(term, Name | Figure):
        return values[term.name]
    operands = [calculate(child, values) for child in term.children]
    if isinstance(term, Seconds):
        return operands[0] * term.scale[0] / term.scale[1]
    if isinstance(term, Shifted):
        signal = np.atleast_1d(operands[0])
        return signal.take(np.arange(len(signal)) + term.step, mode="clip")
    assert isinstance(term, Call)
    return (OPERATORS.get(term.function) or FUNCTIONS[term.function][0])(*operands)


def known_value(term: Node, values: Mapping[str, Value] = CONSTANTS) -> float | None:
    """The value of a term that reads no signal, or None if it reads what is not among the `values`."""
    if isinstance(term, Number):
        return term.value
    known = {**CONSTANTS, **values}
    if any(name not in known for name in term.names()) or term.has_figure:
        return None
    with np.errstate(all="ignore"):
        return float(calculate(term, known))


def reach(node: Node, values: Mapping[str, Value], step: float = 0.0) -> float:
    """In time, where `next` takes `step`. A window counts up to the last of its ends that is finite and known."""
    figures = (each for each in node.walk() if isinstance(each, Figure)) if node.has_figure else ()
    return max([_ahead(node, values, step), *(_known_length(each.window, values) for each in figures)])


def _ahead(node: Node, values: Mapping[str, Value], step: float) -> float:
    inner = max((_ahead(child, values, step) for child in node.children), default=0.0)
    if isinstance(node, Neighbour | Shifted) and node.step > 0:
        return inner + step
    if isinstance(node, Temporal) and not node.past:
        return inner + _known_length(node.window, values)
    return inner


def is_open_ended(node: Node) -> bool:
    if isinstance(node, Figure) or (isinstance(node, Temporal) and not node.past):
        return node.window.ends({})[1] == math.inf
    return False


def bounded(node: Node, values: Mapping[str, Value], room: float, step: float) -> tuple[Node, list[str]]:
    """The formula with a window on each outer operator that carries an inner one past the end, and those as text."""
    if isinstance(node, Term):
        return node, []
    if isinstance(node, Temporal) and is_open_ended(node):
        inner = max(_ahead(child, values, step) for child in node.children)
        start, end = _known_length(node.window, values), float(f"{room - inner:.10g}")
        if inner > 0 and end >= start:
            window = Window(node.window.start, Number((), end))
            return replace(node, window=window), [f"{node.word}[{start:.10g}, {end:.10g}]"]
    elif isinstance(node, Temporal) and not node.past:
        room -= _known_length(node.window, values)
    parts = [bounded(child, values, room, step) for child in node.children]
    changes = [change for _, changes in parts for change in changes]
    return (replace(node, children=tuple(child for child, _ in parts)) if changes else node), changes


def _known_length(window: Window, values: Mapping[str, Value]) -> float:
    return max((end for end in window.ends(values) if end is not None and math.isfinite(end)), default=0.0)
