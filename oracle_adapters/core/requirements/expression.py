"""Arithmetic on named values, in the language of requirements: Expression("2 * gain + 1")({"gain": 3.0})."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.requirements.syntax import CONSTANTS, Value, calculate


class Expression:
    def __init__(self, source: str) -> None:
        from oracle_adapters.core.requirements.parser import parse_term  # most workers need no parser

        self.source = source
        self.tree = parse_term(source)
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

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        return type(self), (self.source,)
