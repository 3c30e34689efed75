"""The language of requirements without time: arithmetic on named values, and conditions on parameters.

Expression("2 * gain + 1")({"gain": 3.0})
Constraint("low < high", box)
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, Self

import numpy as np

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.core.requirements import syntax
from oracle_adapters.core.requirements.syntax import CONSTANTS, Call, Comparison, Name, Node, Number, Value, calculate
from oracle_adapters.core.rounding import DOUBLE

_UNDEFINED = 0.5
"""The truth of a comparison with NaN. Neither it nor its negation holds, as in Kleene's logic."""
_MOST_PARTS = 100_000
_NO_TRACE = "is a figure of a trace, which serves in requirements and in minimize only."


class Expression:
    """With `has_trace` it may read figures, which it takes as values of their names."""

    def __init__(self, source: str, has_trace: bool = False) -> None:
        from oracle_adapters.core.requirements.parser import parse_term  # most workers need no parser

        self.source = source
        tree = parse_term(source)
        self.figures = syntax.figures_in(tree)
        if self.figures and not has_trace:
            raise InputError(f"{self.figures[0].name} {_NO_TRACE}")
        self.tree = with_figures_named(tree)
        self.names = tuple(name for name in self.tree.names() if name not in CONSTANTS)

    def __call__(self, values: Mapping[str, Value | str]) -> Any:
        self.check_names(values)
        numbers = {}
        for name in (name for name in (*self.names, *CONSTANTS) if name in values):
            if isinstance(value := values[name], str):
                raise InputError(f'"{self.source}" reads "{name}", which is text and not a number.')
            numbers[name] = value * 1.0
        with np.errstate(all="ignore"):
            return calculate(self.tree, CONSTANTS | numbers)

    def check_names(self, known: Iterable[str]) -> None:
        known = list(known)
        for name in self.names:
            if name not in known:
                raise InputError(f'"{self.source}" reads "{name}", which is not a parameter.{suggest(name, known)}')

    def __reduce__(self) -> tuple[type[Self], tuple[str, bool]]:
        return type(self), (self.source, bool(self.figures))


def with_figures_named(node: Node) -> Node:
    if isinstance(node, syntax.Figure):
        return Name((), node.name)
    return replace(node, children=tuple(map(with_figures_named, node.children))) if node.has_figure else node


class Constraint:
    """A choice of texts can only be compared with one of them, as in `mode == "clamp" implies gain < 2`."""

    def __init__(self, source: str, parameters: Sequence[Parameter]) -> None:
        from oracle_adapters.core.requirements.parser import parse_condition  # most workers need no parser

        self.source = source
        self._parameters = {each.name: each for each in parameters}
        self._texts = {each.name for each in parameters if each.has_texts}
        try:
            self.tree = _forgiving(self._resolved(parse_condition(source).tree))
            """Each text in it is replaced by its index, and each sum is compared with room for its rounding."""
        except InputError as error:
            raise InputError(f'constraints: "{source[:200]}": {error}') from None

    def holds(self, columns: Mapping[str, Value]) -> Any:
        """`columns` are those of `Domain.columns`."""
        with np.errstate(all="ignore"):
            return _truth(self.tree, {**CONSTANTS, **columns}) == 1

    def _resolved(self, node: Node) -> Node:
        if isinstance(node, syntax.Temporal | syntax.Neighbour | syntax.Shifted):
            raise InputError("it has a temporal operator, but a constraint reads only parameters.")
        if isinstance(node, syntax.Figure):
            raise InputError(f"{node.name} {_NO_TRACE}")
        if isinstance(node, Comparison) and node.operator in ("==", "!="):
            for one, other in (node.children, node.children[::-1]):
                if isinstance(one, Name) and one.name in self._texts:
                    return replace(node, children=(one, Number((), _index(self._parameters[one.name], other))))
        if isinstance(node, Name):
            self._check(node.name)
        return replace(node, children=tuple(map(self._resolved, node.children)))

    def _check(self, name: str) -> None:
        if name not in self._parameters and name not in CONSTANTS:
            raise InputError(f'it reads "{name}", which is not a parameter.{suggest(name, self._parameters)}')
        if name in self._texts:
            example = f"{name} == '{self._parameters[name].texts[0]}'"
            raise InputError(f"{name} is text, which can only be compared, as in {example}.")

    def __reduce__(self) -> tuple[type[Self], tuple[str, list[Parameter]]]:
        return type(self), (self.source, list(self._parameters.values()))


def _index(parameter: Parameter, node: Node) -> float:
    if not isinstance(node, Name | Number):
        raise InputError(f"{parameter.name} can only be compared with one of its choices.")
    try:
        return parameter.number_of(node.name if isinstance(node, Name) else node.value)
    except InputError:
        if parameter.is_fixed:  # a study keeps its constraints when one mode is picked from several
            return -1
        raise


def _forgiving(node: Node) -> Node:
    """The same condition, in which 0.1 + 0.2 equals 0.3.

    The room for rounding is written into the tree, so that the report's script and the envelope's C have it too.
    """
    node = replace(node, children=tuple(map(_forgiving, node.children)))
    if isinstance(node, Call) and node.function in ("floor", "ceil"):
        (term,) = node.children
        return _call(node.function, _call("+" if node.function == "floor" else "-", term, _slack(term)))
    if isinstance(node, Call) and node.function == "mod":
        left, right = node.children
        return _call("-", left, _call("*", right, _forgiving(_call("floor", _call("/", left, right)))))
    if not isinstance(node, Comparison) or not any(child.children for child in node.children):
        return node
    difference = _call("-", *(node.children[::-1] if node.operator[0] == ">" else node.children))
    slack = _slack(difference)
    if node.operator in ("==", "!="):
        return Comparison((_call("abs", difference), slack), "<=" if node.operator == "==" else ">")
    return (
        Comparison((difference, slack), "<=")
        if "=" in node.operator
        else Comparison((difference, _call("negative", slack)), "<")
    )


def _slack(term: Node) -> Node:
    """It stays finite, so that an infinite term is still larger than any other."""
    slack = _call("min", _call("*", Number((), DOUBLE), _size(term)), Number((), 1e300))
    if slack.size > _MOST_PARTS:
        raise InputError(
            f"it has more than {_MOST_PARTS:,} parts once rounding errors are allowed for, which is the limit. Write"
            " it as several shorter constraints."
        )
    return slack


def _size(term: Node) -> Node:
    if isinstance(term, Call) and term.function in ("+", "-", "negative", "abs", "*"):
        sizes = [*map(_size, term.children)]
        return sizes[0] if len(sizes) == 1 else _call("*" if term.function == "*" else "+", *sizes)
    return _call("abs", term)


def _call(function: str, *operands: Node) -> Node:
    return Call(operands, function)


def _truth(node: Node, values: Mapping[str, Value]) -> Any:
    if isinstance(node, syntax.Truth):
        return float(node.value)
    if isinstance(node, Comparison | syntax.Flag):
        left, right, *_ = *(calculate(child, values) for child in node.children), 0
        compare = syntax.COMPARISONS[node.operator if isinstance(node, Comparison) else "!="]
        return np.where(np.isnan(left) | np.isnan(right), _UNDEFINED, compare(left, right))
    parts = [_truth(child, values) for child in node.children]
    if isinstance(node, syntax.Not):
        return 1 - parts[0]
    return reduce(np.minimum if isinstance(node, syntax.And) else np.maximum, parts)
