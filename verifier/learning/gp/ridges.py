"""Ridges: a few oblique directions along which a function of many inputs changes far faster than along any other.

A kernel with a length for each input cannot see them. They add a term of low rank to its squared distance, and start
from the directions in which a plain fit has most of its slope, its active subspace (Constantine, Dow and Wang, 2014).
"""

from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

import numpy as np

from verifier.learning.gp.prior import Prior
from verifier.space import Floats

# Chosen on the wide problems of benchmarks.learning.
WIDE, MOST_RIDGES = 8, 3
"""From this many inputs on, a prior has room for so many ridges."""
RIDGE_SPREAD, RIDGE_STEP = 4.0, 0.05
"""The usual length of a ridge, which is its rate, and the optimiser's first step in that length."""
RIDGE_STEPS = 40
"""The optimiser takes so many steps for new ridges."""
_FIRST_RATE = 1.5
"""A new ridge starts at this rate."""
SLOWER = 1.0
"""Beside new ridges, the logarithms of the inputs' own rates start this much lower than usual."""
_PRICE = 3.0
"""What each number in a ridge must add to the log marginal likelihood. A ridge that is not there adds 1 to 2.5."""


class Fitted(Protocol):
    @property
    def prior(self) -> Prior: ...

    @property
    def evidence(self) -> float: ...


F = TypeVar("F", bound=Fitted)


def with_best_ridges(rivals: Iterable[F], slopes: Floats, fit: Callable[[Floats], F]) -> F:
    """Return the likeliest of the rivals and of a new `fit` for each number of ridges. `slopes` are a plain fit's."""
    ridges = _FIRST_RATE * np.linalg.svd(slopes, full_matrices=False).Vh
    fits = [*rivals, *(fit(ridges[: last + 1]) for last in range(MOST_RIDGES))]
    return max(fits, key=lambda each: each.evidence - _PRICE * each.prior.ridges.size)


def with_ridges(metric: Floats, ridges: Floats) -> Floats:
    """Return a square metric whose squared distances are those of `metric` plus those along the ridges."""
    return np.asarray(np.linalg.qr(np.vstack([ridges, metric.T]), mode="r")).T if len(ridges) else metric
