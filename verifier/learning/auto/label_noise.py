"""Labels that are flipped at random: when to suspect them, how common they are, and which to believe all the same."""

import math

import numpy as np

from verifier.learning.auto.tuning import Flips
from verifier.learning.kernel import blocks, squared_distances
from verifier.space import Floats


class LabelNoise:
    def __init__(self, unit: Floats, signs: Floats) -> None:
        count = min(Flips.neighbours, len(unit) - 1)
        near = np.empty((len(unit), count), dtype=np.intp)
        for rows in blocks(len(unit), len(unit)):
            squared = squared_distances(unit[rows] - 0.5, unit - 0.5)
            own = np.arange(len(squared))
            squared[own, own + rows.start] = np.inf
            for rank in range(count):
                near[rows, rank] = np.argmin(squared, axis=1)
                squared[own, near[rows, rank]] = np.inf
        self._near, self._agrees = near, signs[near] == signs[:, None]
        self._lone = ~self._agrees.any(axis=1)

    def is_suspected(self, z: Floats) -> bool:
        """The other points predict each label by `z` standard deviations."""
        return bool(np.count_nonzero(self._lone & (z < -Flips.suspect)) >= Flips.suspects)

    def by_point(self, z: Floats, rate: float) -> Floats:
        """Surprises side by side are a region of their own, if wrong labels would seldom make so many."""
        if not rate:
            return np.zeros(len(z))
        needed = math.ceil(math.log(Flips.coincidence) / math.log(rate)) - 1
        backed = (self._agrees & (z[self._near] < -Flips.surprise))[:, : max(needed, 1)].all(axis=1)
        return np.where(backed, rate * 1e-6, rate)


def log_score(z: Floats, rate: float) -> float:
    """Of labels that are wrong at this rate, and that the other points predict by `z` standard deviations."""
    from scipy.special import ndtr

    return float(np.log(rate + (1 - 2 * rate) * ndtr(z) + 1e-12).sum())


def likeliest_rate(z: Floats) -> tuple[float, float]:
    """The share of wrong labels, and its score."""
    return max(((rate, log_score(z, rate)) for rate in Flips.rates), key=lambda each: each[1])
