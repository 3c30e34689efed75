"""The curves of inputs, in the form that compiled loops read."""

import math

import numpy as np

from oracle_adapters.fmu.jit import Doubles, Native, callback, compiled
from oracle_adapters.fmu.stepping.formulas import Formula, formula_of
from oracle_adapters.support.inputs.curves import Curve, Polyline


class Source(Native):
    """Of any curve."""

    def __init__(self, curve: Curve) -> None:
        self._curve = curve

    @callback
    def at(self, time: float, within: float) -> float:
        return self._curve.at(time, within)


class _PolylineSource(Source):
    _knots: Doubles
    _values: Doubles
    _count: int
    _linear: bool
    _after: int
    """The first knot after the last time that was read. The next time is seldom far from that."""

    def __init__(self, curve: Polyline) -> None:
        self._knots, self._values = np.array(curve.knots, float), np.array(curve.values, float)
        self._count, self._linear = len(curve.knots), curve.linear

    @compiled
    def at(self, time: float, within: float) -> float:
        knots, values, after = self._knots, self._values, self._after
        while after < self._count and knots[after] <= within:
            after += 1
        while after > 0 and knots[after - 1] > within:
            after -= 1
        self._after = after
        if after == 0 or after == self._count or not self._linear:
            return values[max(after - 1, 0)]
        share = (time - knots[after - 1]) / (knots[after] - knots[after - 1])
        return values[after - 1] + share * (values[after] - values[after - 1])


class _FormulaSource(Source):
    _formula: Formula

    def __init__(self, curve: Curve, formula: Formula) -> None:
        self._curve, self._formula = curve, formula

    @compiled
    def at(self, time: float, within: float) -> float:
        value = self._formula.at(time)
        return value if math.isfinite(value) else self._ask_the_curve(time, within)

    @callback
    def _ask_the_curve(self, time: float, within: float) -> float:
        """It has the value, or else says what is wrong."""
        return self._curve.at(time, within)


def source_of(curve: Curve, *, is_real: bool) -> Source:
    if isinstance(curve, Polyline):
        return _PolylineSource(curve)
    # The curve of an integer checks each of its values.
    if is_real and curve.formula and (formula := formula_of(*curve.formula)):
        return _FormulaSource(curve, formula)
    return Source(curve)
