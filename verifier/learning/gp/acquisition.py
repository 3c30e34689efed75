"""What it takes to choose a batch: the worth of an observation, and the posterior once it is made."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from verifier.learning.gp.posterior import LEAST_VARIANCE
from verifier.learning.gp.prior import Prior
from verifier.space import Floats


class Imagined:
    """A posterior's `at` some points, narrowed by observations that are yet to be made there."""

    def __init__(self, prior: Prior, unit: Floats, mean: Floats, variance: Floats, explained: Floats) -> None:
        self._prior, self._unit, self._explained = prior, unit, explained
        self.mean, self.variance = mean, variance

    def observe(self, row: int, noise: float) -> Floats:
        """Returns how far each mean would move for each standard deviation by which the value surprises."""
        covariance = self._prior.covariance(self._unit[row : row + 1], self._unit)[0]
        update: Floats = (covariance - self._explained[:, row] @ self._explained) / np.sqrt(self.variance[row] + noise)
        self.variance = np.maximum(self.variance - update**2, LEAST_VARIANCE)
        self._explained = np.vstack([self._explained, update])
        return update


def narrow(covariance: Floats, row: int, variance: float) -> None:
    """Condition it, in place, on an observation of that row. `variance` is the observation's, noise included."""
    covariance -= np.outer(covariance[row], covariance[row]) / variance


def most_informative(functions: Sequence[tuple[Floats, Floats, Floats]], candidates: int, count: int) -> list[int]:
    """Greedily, the rows whose observation takes most weighted variance from the first rows, the targets.

    Each function has a covariance, which is narrowed in place, each row's noise variance, and each target's weight. The
    rows after the first `candidates` are being observed already.
    """
    chosen: list[int] = []
    for row in [*range(candidates, len(functions[0][0])), *[-1] * min(count, candidates)]:
        if row < 0:
            gains = sum(
                weights @ np.square(each[: len(weights), :candidates]) / (np.diag(each).clip(0) + noise)[:candidates]
                for each, noise, weights in functions
            )
            chosen.append(row := int(np.argmax(np.where(np.isin(np.arange(candidates), chosen), -1, gains))))
        for each, noise, _ in functions:
            narrow(each, row, max(each[row, row], 0) + noise[row])
    return chosen


def expected_improvement(lead: Floats, sd: Floats) -> Floats:
    """`lead` is how far each mean lies under the value to improve on."""
    z = np.maximum(lead / sd, -40)  # there it is 0 already, and a lead of -inf would make it NaN
    return np.asarray(sd * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)))
