"""A condition on parameters, in the language of requirements but without time: Constraint("low < high", box)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, Self

import numpy as np

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.parameter import Parameter
from oracle_adapters.core.requirements import syntax
from oracle_adapters.core.requirements.syntax import CONSTANTS, Comparison, Name, Node, Number, Value, calculate

_UNDEFINED = 0.5
"""The truth of a comparison with NaN. Neither it nor its negation holds, as in Kleene's logic."""


class Constraint:
    """A choice of texts can only be compared with one of them, as in `mode == "clamp" implies gain < 2`."""

    def __init__(self, source: str, parameters: Sequence[Parameter]) -> None:
        from oracle_adapters.core.requirements.parser import parse_condition  # most workers need no parser

        self.source = source
        self._parameters = {each.name: each for each in parameters}
        self._texts = {each.name for each in parameters if each.has_texts}
        try:
            self.tree = self._resolved(parse_condition(source).tree)
            """Each text in it is replaced by its index."""
        except InputError as error:
            raise InputError(f'constraints: "{source[:200]}": {error}') from None

    def holds(self, columns: Mapping[str, Value]) -> Any:
        """`columns` are those of `Domain.columns`."""
        with np.errstate(all="ignore"):
            return _truth(self.tree, {**CONSTANTS, **columns}) == 1

    def _resolved(self, node: Node) -> Node:
        if isinstance(node, syntax.Temporal | syntax.Neighbour | syntax.Shifted):
            raise InputError("it has a temporal operator, but a constraint reads only parameters.")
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
