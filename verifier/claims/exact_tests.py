"""Exact statements about a share, from independent samples.

A significance level is the probability with which a test may pass although the share is above its limit.

Two sequential tests show that a share is under a limit. Both pass as soon as a number of samples that was fixed
beforehand holds at most k violations, for any k.

- `StagedTest` is Wald's probability ratio test (1945), cut off at a last sample. It needs fewer samples, but has to
  know how many it may take.
- The open-ended test of `samples_to_pass` is a mixture of such ratios. By Ville's inequality it is exact wherever
  sampling stops, so an undecided one can go on at no cost in confidence. `refuted_at` is the same test the other way.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import bdtr, betaincinv, gammaln, xlog1py, xlogy

from verifier.space import Floats, Mask

# These numbers set how fast the tests are, and have no bearing on how right they are.
_UNDER = {0.0: 0.6, 0.25: 0.25, 0.6: 0.15}
_OVER = {1.5: 0.25, 3.0: 0.25, 10.0: 0.25, 50.0: 0.25}
"""The true shares that the open-ended test expects, as multiples of the limit, each with its weight."""
_QUICK_HOPE, _PATIENT_HOPE, _DESIGN_HOPE, _MOST_HOPE = 0.15, 0.3, 0.36, 0.6
"""The true share at which a staged test is quickest, as a multiple of the limit."""
_MOST_STAGES = 100
_HOPELESS = -2.5
"""The logarithm of the likelihood ratio under which a staged test is not worth going on with."""
_POWER = 0.95
"""How often a staged test should pass at the share that it can afford."""
_MOST_FORESEEN = 10**8


def interval(count: int, samples: int, confidence: float) -> tuple[float, float]:
    """The two-sided Clopper–Pearson interval for a share of which `count` in `samples` were seen."""
    tail = (1 - confidence) / 2
    low = betaincinv(count, samples - count + 1, tail) if count else 0.0
    high = betaincinv(count + 1, samples - count, 1 - tail) if count < samples else 1.0
    return float(low), float(high)


def exceeds(violations: int, samples: int, limit: float, significance: float) -> bool:
    """Whether a fixed number of samples shows that the share is above the limit."""
    return violations > 0 and bool(1 - bdtr(violations - 1, samples, limit) <= significance)


def least_samples(limit: float, significance: float) -> int:
    """The fewest samples with which any test can show that the share is under the limit."""
    return _first(lambda samples: bool(bdtr(0, samples, limit) <= significance), 1)


def passing(stages: Sequence[int], share: float) -> float:
    """The probability that, for some k, the first `stages[k]` samples hold at most k violations."""
    counts, passed = np.arange(len(stages)), 0.0
    still_open = (counts == 0).astype(float)
    for forgiven, size in enumerate(np.diff(stages, prepend=0).tolist()):
        new = counts[: size + 1]
        ways = gammaln(size + 1) - gammaln(new + 1) - gammaln(size - new + 1)
        binomial = np.exp(ways + xlogy(new, share) + xlog1py(size - new, -share))
        still_open = np.convolve(still_open, binomial)[: len(counts)]
        passed, still_open[forgiven] = passed + still_open[forgiven], 0
    return passed


@dataclass(frozen=True)
class StagedTest:
    limit: float
    significance: float
    hope: float
    """The true share at which the test is quickest."""
    stages: tuple[int, ...]

    @classmethod
    def within(cls, limit: float, significance: float, samples: int, *, patient: bool = False) -> "StagedTest":
        """With more `samples`, or if `patient`, it forgives more violations. There must be enough to forgive none."""
        least = least_samples(limit, significance)
        hope = max(1 - 1.55 * math.sqrt(least / samples), _PATIENT_HOPE if patient else _QUICK_HOPE)
        return cls._hoping_for(limit * min(hope, _MOST_HOPE), limit, significance, samples)

    @classmethod
    def for_a_design(cls, limit: float, significance: float, samples: int) -> "StagedTest":
        """It is quick for a design well under the limit, and more `samples` let one nearer to the limit pass too."""
        return cls._hoping_for(limit * _DESIGN_HOPE, limit, significance, samples)

    @classmethod
    def _hoping_for(cls, hope: float, limit: float, significance: float, samples: int) -> "StagedTest":
        step = 1 + math.log(limit / hope) / math.log((1 - hope) / (1 - limit))

        def starting_at(first: int) -> tuple[int, ...]:
            stages = (first + math.ceil(count * step) for count in range(_MOST_STAGES))
            return tuple(stage for stage in stages if stage <= samples)

        firsts = range(least_samples(limit, significance), samples + 1)
        first = firsts[bisect_left(firsts, True, key=lambda n: passing(starting_at(n), limit) <= significance)]
        return cls(limit, significance, hope, starting_at(first))

    def looks_hopeless(self, samples: int, violations: int) -> bool:
        safe = (samples - violations) * math.log((1 - self.hope) / (1 - self.limit))
        return safe + violations * math.log(self.hope / self.limit) < _HOPELESS

    @property
    def proved(self) -> float:
        """The share that the test really rules out. Its stages are whole numbers, so this is just under the limit."""
        return self._passing_with(self.significance)

    @property
    def affordable(self) -> float:
        """The greatest true share at which the test will most likely pass."""
        return self._passing_with(_POWER)

    def _passing_with(self, probability: float) -> float:
        return float(brentq(lambda share: passing(self.stages, share) - probability, 0, self.limit, xtol=1e-14))


@lru_cache(maxsize=4096)
def samples_to_pass(limit: float, significance: float, violations: int = 0) -> int:
    """The fewest samples among which the open-ended test forgives so many violations."""
    return _first(lambda samples: bool(_is_under(violations, samples, limit, significance)), violations + 1)


def passed_at(violated: Mask, limit: float, significance: float, stages: Sequence[int] = ()) -> int:
    """After how many of these samples a test passes, or 0 if it never does. Without `stages` it is open-ended."""
    counts = np.cumsum(violated)
    if not stages:
        return _position(_is_under(counts, np.arange(1, len(counts) + 1), limit, significance))
    return next((size for k, size in enumerate(stages) if size <= len(counts) and counts[size - 1] <= k), 0)


def refuted_at(violated: Mask, limit: float, significance: float) -> int:
    """After how many of these samples it is shown that the share is above the limit, or 0 if it never is."""
    return _position(_is_over(np.cumsum(violated), np.arange(1, len(violated) + 1), limit, significance))


def samples_to_decide(violations: int, samples: int, limit: float, significance: float) -> int:
    """About how many further samples would decide either way, if violations went on at the rate seen so far."""
    rate = violations / max(samples, 1)
    decides = _is_under if rate < limit else _is_over
    total = _first(lambda n: n >= _MOST_FORESEEN or bool(decides(rate * n, n, limit, significance)), samples + 1)
    return total - samples


def _is_under(counts: ArrayLike, sizes: ArrayLike, limit: float, significance: float) -> Mask:
    shares = {limit * times: weight for times, weight in _UNDER.items()}
    return _log_ratio(counts, sizes, limit, shares) >= -math.log(significance)


def _is_over(counts: ArrayLike, sizes: ArrayLike, limit: float, significance: float) -> Mask:
    shares = {1 - (1 - limit) ** times: weight for times, weight in _OVER.items()}
    return _log_ratio(counts, sizes, limit, shares) >= -math.log(significance)


def _log_ratio(counts: ArrayLike, sizes: ArrayLike, limit: float, shares: Mapping[float, float]) -> Floats:
    def likelihood(share: float) -> Floats:
        return np.asarray(xlogy(counts, share) + xlog1py(np.subtract(sizes, counts), -share))

    terms = [math.log(weight) + likelihood(share) for share, weight in shares.items()]
    return np.asarray(np.logaddexp.reduce(terms, axis=0) - likelihood(limit))


def _position(reached: Mask) -> int:
    return int(reached.argmax()) + 1 if reached.any() else 0


def _first(holds: Callable[[int], bool], start: int) -> int:
    """The least whole number from `start` on for which a condition holds that, once it holds, goes on holding."""
    end = start
    while not holds(end):
        end *= 2
    return start + bisect_left(range(start, end + 1), True, key=holds)
