"""Certifies one design under chance: at a given confidence, it fails in at most a share `risk` of its runs."""

import math

import numpy as np
from scipy.optimize import brentq

from verifier.assurance.procedure import Certificate, Procedure, Rounds, Terms
from verifier.assurance.sequential import SequentialTest
from verifier.assurance.tolerances import Ranges
from verifier.space import Floats, Space

_POWER = 0.93
"""How often the test should pass, if the model is right about the design."""
_ROUNDS = 6


def affordable_chance(terms: Terms) -> float:
    """The greatest chance of failure at which a design will most likely pass the test."""
    test = _test(terms)
    return float(brentq(lambda share: test.passing(share) - _POWER, 0, terms.risk))


class DesignTest(Procedure):
    def __init__(self, space: Space, design: Floats, terms: Terms) -> None:
        super().__init__(space, terms)
        self._design = design

    def _run(self) -> Rounds[Certificate]:
        test, runs, violations = _test(self._terms), 0, 0
        while violations < len(test.stages):
            if not (count := min(test.stages[violations] - runs, math.ceil(test.stages[0] / _ROUNDS))):
                return Certificate(
                    Ranges(self._design, self._design), tuple(range(runs)), violations, proved=test.proved
                )
            answers = yield np.tile(self._design, (count, 1))
            runs, violations = runs + count, violations + int((answers.labels < 0).sum())
        return Certificate(
            None, tuple(range(runs)), violations, f"{violations} of {runs} runs of the design were violations"
        )


def _test(terms: Terms) -> SequentialTest:
    return SequentialTest.within(terms.risk, 1 - terms.confidence, terms.samples, patient=True)
