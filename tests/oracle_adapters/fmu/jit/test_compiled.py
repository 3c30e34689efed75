"""A compiled method must do what the same method does as Python."""

import math
import sys
from ctypes import CFUNCTYPE, c_double, c_int, c_ssize_t, c_void_p
from itertools import product

import numpy as np
import pytest

from oracle_adapters.fmu.jit import Doubles, Ints, Native, callback, compiled, machine_code, why_interpreted

AWKWARD = [0.0, -0.0, 1.5, -2.25, 1e308, math.inf, -math.inf, math.nan]


class Sums(Native):
    wholes: Ints

    @compiled
    def fill(self, a: float, b: float, out: Doubles) -> None:
        out[0], out[1], out[2], out[3] = a + b, a - b, a * -b, a / 4
        out[4], out[5], out[6] = min(a, b), max(a, b), abs(a)
        out[7], out[8], out[9], out[10] = a < b, a >= b, a == b, a != b
        out[11] = a if not a or (math.isfinite(b) and b > 0) else b
        a, b = b, a
        out[12] = a

    @compiled
    def halve(self, number: float) -> float:
        self.wholes[1] = int(number)
        self.wholes[1] -= 1
        return self.wholes[1] / 2


class Part(Native):
    @compiled
    def weight(self, scale: float) -> float:
        return scale


class BrokenPart(Part):
    def weight(self, scale: float) -> float:
        raise KeyError(scale)


class Whole(Native):
    parts: list[Part]
    total: float

    def __init__(self, *parts):
        self.parts, self.noted = list(parts), []

    @compiled
    def add_up(self, scale: float) -> None:
        for part in self.parts:
            self.total += part.weight(scale)

    @compiled
    def try_to_add_up(self, scale: float) -> int:
        try:
            self.add_up(scale)
        except Exception as error:
            self._note("caught", error)
            return -1
        return 0

    @callback
    def _note(self, word: str, error: Exception) -> None:
        self.noted.append((word, repr(error)))


def test_arithmetic_is_that_of_python_on_awkward_numbers(loops):
    sums = Sums()
    for a, b in product(AWKWARD, repeat=2):
        found, expected = (c_double * 13)(), [0.0] * 13
        sums.fill(a, b, found)
        Sums.fill.__wrapped__(sums, a, b, expected)
        assert [*map(repr, found)] == [repr(float(each)) for each in expected]


def test_a_narrow_integer_keeps_its_sign_and_its_neighbours(loops):
    sums = Sums()
    sums.wholes = np.array([7, 7, 7], c_int)
    assert (sums.halve(-2.9), sums.wholes.tolist()) == (-1.5, [7, -3, 7])


def test_an_exception_of_an_override_in_python_passes_up_through_compiled_methods(loops):
    whole = Whole(Part(), BrokenPart(), Part())
    with pytest.raises(KeyError):
        whole.add_up(2)
    assert whole.total == 2
    assert (whole.try_to_add_up(0.5), whole.noted) == (-1, [("caught", "KeyError(0.5)")])
    assert Whole(Part()).try_to_add_up(1) == 0


def test_c_can_call_a_method(loops):
    whole = Whole(Part(), Part())
    function = CFUNCTYPE(c_ssize_t, c_double, c_void_p)(whole.c_function("try_to_add_up").value)
    assert (function(1.5, whole.address), whole.total) == (0, 3)


@pytest.mark.parametrize("loops", ["compiled"], indirect=True)
def test_what_cannot_be_compiled_is_named(loops):
    class Powers(Native):
        @compiled
        def square(self, number: float) -> float:
            return number**2

    class Drifting(Native):
        @compiled
        def count(self) -> float:
            total = 0
            total += 0.5
            return total

    with pytest.raises(TypeError, match=r"square cannot be compiled, because of: number \*\* 2"):
        Powers()
    with pytest.raises(TypeError, match="count puts a float where it has had another type"):
        Drifting()


def test_without_llvmlite_the_methods_run_as_python(monkeypatch, set_jit):
    set_jit("1")
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    monkeypatch.setattr(machine_code, "_engine", machine_code._engine.__wrapped__)
    assert "llvmlite" in why_interpreted() and Part().weight(2.5) == 2.5


@pytest.mark.parametrize(
    "array", [np.arange(4), np.zeros(4, "f4"), np.zeros(8)[::2], np.zeros(4, ">f8"), (c_int * 4)()]
)
def test_a_field_refuses_an_array_of_another_type_or_stride(array):
    class Holder(Native):
        values: Doubles

    with pytest.raises(TypeError, match="contiguous array of float64"):
        Holder().values = array
