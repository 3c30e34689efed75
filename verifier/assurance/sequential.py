"""Wald's sequential probability ratio test (1945) that a share is at most `risk`, cut off at a last sample.

It passes as soon as the first `stages[k]` samples hold at most k violations, for any k. Its chance of passing wrongly
is computed exactly, and stopping it early can only lower that.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, xlog1py, xlogy

from verifier.assurance.binomial import samples_needed
from verifier.space import Floats, Rows

_QUICK_HOPE, _PATIENT_HOPE, _MOST_HOPE = 0.15, 0.3, 0.6
_MOST_STAGES = 100
_HOPELESS = -2.5


@dataclass(frozen=True)
class SequentialTest:
    risk: float
    chance: float
    """Of passing where the share is above `risk`."""
    hope: float
    """The share at which the test is quickest."""
    stages: tuple[int, ...]

    @classmethod
    def within(cls, risk: float, chance: float, samples: int, *, patient: bool = False) -> "SequentialTest":
        """With more `samples`, or if `patient`, it forgives more violations. There must be enough to forgive none."""
        least = samples_needed(risk, 1 - chance)
        hope = max(1 - 1.55 * math.sqrt(least / samples), _PATIENT_HOPE if patient else _QUICK_HOPE)
        hope = risk * min(hope, _MOST_HOPE)
        step = 1 + math.log(risk / hope) / math.log((1 - hope) / (1 - risk))

        def starting_at(first: int) -> "SequentialTest":
            stages = (first + math.ceil(count * step) for count in range(_MOST_STAGES))
            return cls(risk, chance, hope, tuple(stage for stage in stages if stage <= samples))

        firsts = range(least, samples + 1)
        return starting_at(firsts[bisect_left(firsts, True, key=lambda n: starting_at(n).passing(risk) <= chance)])

    def passing(self, share: float) -> float:
        """The chance that it passes, if that share is unsafe."""
        counts, passed = np.arange(len(self.stages)), 0.0
        open_at = (counts == 0).astype(float)
        for forgiven, size in enumerate(np.diff(self.stages, prepend=0).tolist()):
            open_at = np.convolve(open_at, _binomial(counts[: size + 1], size, share))[: len(counts)]
            passed, open_at[forgiven] = passed + open_at[forgiven], 0
        return passed

    def looks_hopeless(self, samples: int, violations: int) -> bool:
        """Wald's lower bound on the likelihood ratio."""
        safe = (samples - violations) * math.log((1 - self.hope) / (1 - self.risk))
        return safe + violations * math.log(self.hope / self.risk) < _HOPELESS

    @property
    def proved(self) -> float:
        """Its stages are whole numbers, so it proves a little less than `risk`."""
        return float(brentq(lambda share: self.passing(share) - self.chance, 0, self.risk, xtol=1e-14))


def _binomial(counts: Rows, size: int, share: float) -> Floats:
    ways = gammaln(size + 1) - gammaln(counts + 1) - gammaln(size - counts + 1)
    return np.asarray(np.exp(ways + xlogy(counts, share) + xlog1py(size - counts, -share)))
