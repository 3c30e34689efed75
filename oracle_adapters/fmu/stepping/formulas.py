"""Arithmetic on time, as a tree of objects that compiled loops can evaluate."""

import ctypes
import math
import sys
from collections.abc import Callable, Mapping
from ctypes import CFUNCTYPE, c_double
from functools import cache, reduce
from typing import Annotated, Any, TypeAlias

from oracle_adapters.core.requirements.syntax import Call, Name, Node, known_value
from oracle_adapters.fmu.jit import Native, compiled

_OfOne: TypeAlias = Annotated[Callable[[float], float], CFUNCTYPE(c_double, c_double)]
_OfTwo: TypeAlias = Annotated[Callable[[float, float], float], CFUNCTYPE(c_double, c_double, c_double)]

_OPERATORS = ("+", "-", "*", "/", "min", "max")
_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _MIN, _MAX = range(len(_OPERATORS))
_NAMES_IN_C = {"abs": "fabs", "ln": "log", "^": "pow", "mod": "fmod"}


class Formula(Native):
    """The simplest, which is time itself. Any may give NaN where it cannot tell, as for a division by 0."""

    @compiled
    def at(self, time: float) -> float:
        return time


class _Constant(Formula):
    _value: float

    def __init__(self, value: float) -> None:
        self._value = value

    @compiled
    def at(self, time: float) -> float:
        return self._value


class _Operation(Formula):
    _operator: int
    _left: Formula
    _right: Formula

    def __init__(self, operator: str, left: Formula, right: Formula) -> None:
        self._operator, self._left, self._right = _OPERATORS.index(operator), left, right

    @compiled
    def at(self, time: float) -> float:
        left, right = self._left.at(time), self._right.at(time)
        if self._operator == _ADD:
            return left + right
        if self._operator == _SUBTRACT:
            return left - right
        if self._operator == _MULTIPLY:
            return left * right
        if self._operator == _DIVIDE:
            return left / right if right else math.nan
        if right != right:  # min and max pass on only a NaN that comes first
            return right
        return min(left, right) if self._operator == _MIN else max(left, right)


class _Sign(Formula):
    _operand: Formula

    def __init__(self, operand: Formula) -> None:
        self._operand = operand

    @compiled
    def at(self, time: float) -> float:
        value = self._operand.at(time)
        return 1.0 if value > 0 else -1.0 if value < 0 else abs(value)


class _FunctionOfOne(Formula):
    _function: _OfOne
    _operand: Formula

    def __init__(self, function: Any, operand: Formula) -> None:
        self._function, self._operand = function, operand

    @compiled
    def at(self, time: float) -> float:
        return self._function(self._operand.at(time))


class _FunctionOfTwo(Formula):
    _function: _OfTwo
    _left: Formula
    _right: Formula

    def __init__(self, function: Any, left: Formula, right: Formula) -> None:
        self._function, self._left, self._right = function, left, right

    @compiled
    def at(self, time: float) -> float:
        return self._function(self._left.at(time), self._right.at(time))


class _Modulo(_FunctionOfTwo):
    """It has the sign of the divisor, where C's fmod has that of the dividend."""

    @compiled
    def at(self, time: float) -> float:
        divisor = self._right.at(time)
        rest = self._function(self._left.at(time), divisor)
        return rest + divisor if rest != 0 and (rest < 0) != (divisor < 0) else rest


def formula_of(term: Node, values: Mapping[str, float]) -> Formula | None:
    """`values` are all that the term reads beside time. None if it has a part that only Python can evaluate."""
    if (known := known_value(term, values)) is not None:
        return _Constant(known)
    if isinstance(term, Name):
        return Formula()
    operands = [formula for child in term.children if (formula := formula_of(child, values))]
    if not isinstance(term, Call) or len(operands) < len(term.children):
        return None
    name = term.function
    if name in _OPERATORS:
        return reduce(lambda left, right: _Operation(name, left, right), operands)
    if name == "negative":
        return _Operation("*", _Constant(-1), *operands)
    if name == "sign":
        return _Sign(*operands)
    if name == "hypot":
        squares: list[Formula] = [_Operation("*", each, each) for each in operands]
        name, operands = "sqrt", [reduce(lambda left, right: _Operation("+", left, right), squares)]
    if (function := getattr(_c_library(), _NAMES_IN_C.get(name, name), None)) is None:
        return None
    if len(operands) == 1:
        return _FunctionOfOne(function, *operands)
    return (_Modulo if name == "mod" else _FunctionOfTwo)(function, *operands)


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
