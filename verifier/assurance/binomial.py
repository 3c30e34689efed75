"""Exact statements about a share, from independent samples."""

import math

import numpy as np
from scipy.special import bdtr, betaincinv


def interval(count: int, samples: int, confidence: float) -> tuple[float, float]:
    """The two-sided Clopper–Pearson interval for a share of which `count` in `samples` were seen."""
    tail = (1 - confidence) / 2
    low = betaincinv(count, samples - count + 1, tail) if count else 0.0
    high = betaincinv(count + 1, samples - count, 1 - tail) if count < samples else 1.0
    return float(low), float(high)


def upper_bound(samples: int, risk: float, confidence: float) -> float:
    """What a test of this fixed size proves, if it forgives all that it can. It is a little under `risk`."""
    forgiven = max(0, int((bdtr(np.arange(int(risk * samples) + 1), samples, risk) <= 1 - confidence).sum()) - 1)
    return float(betaincinv(forgiven + 1, samples - forgiven, confidence))


def samples_needed(risk: float, confidence: float, violations: int = 0) -> int:
    """The fewest samples among which `violations` still show, at this confidence, that the share is at most `risk`."""
    too_few, enough = violations, violations + 1
    while bdtr(violations, enough, risk) > 1 - confidence:
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = math.ceil((too_few + enough) / 2)
        if bdtr(violations, middle, risk) > 1 - confidence:
            too_few = middle
        else:
            enough = middle
    return enough


def exceeds(violations: int, samples: int, risk: float, confidence: float) -> bool:
    """Whether these samples show, at this confidence, that the share is above `risk`."""
    return violations > 0 and bool(1 - bdtr(violations - 1, samples, risk) <= 1 - confidence)
