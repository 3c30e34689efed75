"""The tree that a requirement is parsed into, and the arithmetic at its leaves."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from oracle_adapters.trace import Signal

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
CONSTANTS = {"pi": np.pi}


@dataclass(frozen=True)
class Node:
    children: tuple["Node", ...]
    depth: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "depth", 1 + max((child.depth for child in self.children), default=0))

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()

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
class Truth(Node):
    value: bool


@dataclass(frozen=True)
class Comparison(Node):
    operator: str


class Not(Node):
    pass


class And(Node):
    pass


class Or(Node):
    pass


@dataclass(frozen=True)
class Temporal(Node):
    """`left until[start, end] right` with two children; `eventually[start, end]` with one."""

    start: float
    end: float


def calculate(term: Node, values: Mapping[str, Value]) -> Any:
    if isinstance(term, Number):
        return term.value
    if isinstance(term, Name):
        return values[term.name]
    assert isinstance(term, Call)
    function = OPERATORS.get(term.function) or FUNCTIONS[term.function][0]
    return function(*(calculate(child, values) for child in term.children))
